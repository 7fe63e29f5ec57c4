"""The orders that a stated rule or radial basis functions give as a period starts.

They are written for numbers and for vectors alike, so that a population advances side by side.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from reservoir_cli.arrays import Bools, Floats, Ints, Records
from reservoir_cli.jit.compiler import inlined
from reservoir_cli.jit.simd import Number, by_form, some, where
from reservoir_cli.model.curve_kernels import curve_at
from reservoir_cli.model.losses import drained
from reservoir_cli.model.physics import at_hand
from reservoir_cli.model.records import NONE, Physics, Work, record

STORAGE, LEVEL, INFLOW = range(3)  # what a condition reads
SUPPLY, RELEASE, SHARE, TARGET, BY_STORAGE, BY_LEVEL, TRANSFER = range(7)  # what an action sets
# A condition sums a run of `members`. An action's `index` is a demand, a reservoir or a transfer,
# and a curve has `points` operands along each axis.
ENTRY = record(ints="node first_condition last_condition first_action last_action")
CONDITION = record("side", "reads first last operand")
ACTION = record(ints="sets index operand points")


class Book(NamedTuple):
    """A stated rule. Each number in it is an *operand*, which is linear in the tuned parameters."""

    entries: Records  # ENTRY, in runs by reservoir
    conditions: Records
    actions: Records
    members: Ints
    base: Floats  # (rows, operands)
    first: Ints  # (operands + 1,) where each one's terms begin
    parameter: Ints  # (terms,)
    weight: Floats  # (rows, terms)


class Basis(NamedTuple):
    """Radial basis functions. Each has its centres, its inverse radii and its weights in a run of
    the parameters, after a bias for each output."""

    size: int
    stores: Ints  # each is an input, and has two outputs: a share of the demands, and a release
    offset: Floats  # (stores,) an input is (storage - offset) * scale
    scale: Floats
    season: Floats  # (rows, inputs that tell the time)
    flow: float  # at which the inflow's input is a half
    serves: Bools  # (stores, demands)
    running: Floats  # (rows, stores) the release that fills the plant, or 0


@inlined
def ordered_release(
    physics: Physics, work: Work, row: int, i: int, start: Number, inflow: Floats
) -> Number:
    """What a stated rule has `ordered`, with its `part` of the water at hand; or, if it `aims` at a
    storage, what leads there. Unless the release is `locked`, it is only the least."""
    flows = work.flows[i]
    if not some(flows.part + flows.aims > 0.0):
        return flows.ordered
    water = at_hand(physics, work, row, i, start, inflow)
    lost = drained(physics, row, i, start, flows.aim) if physics.nodes[i].lossy else 0.0
    return where(
        flows.aims > 0.0, max(water - lost - flows.aim, 0.0), flows.ordered + flows.part * water
    )


@inlined
def _operand(book: Book, theta: Floats, row: int, s: int) -> Number:
    value = book.base[row, s]
    for term in range(book.first[s], book.first[s + 1]):
        value += book.weight[row, term] * theta[book.parameter[term]]
    return value


@inlined
def _curve(book: Book, theta: Floats, row: int, action: Records, at: Number) -> Number:
    x = _operand(book, theta, row, action.operand)
    value = y = _operand(book, theta, row, action.operand + action.points)
    for s in range(action.operand + 1, action.operand + action.points):
        next_x, next_y = (
            _operand(book, theta, row, s),
            _operand(book, theta, row, s + action.points),
        )
        value += (next_y - y) * min(max((at - x) / (next_x - x), 0.0), 1.0)
        x, y = next_x, next_y
    return value


@inlined
def _reading(
    physics: Physics, book: Book, row: int, c: int, start: Floats, inflow: Floats
) -> Number:
    condition, total = book.conditions[c], 0.0
    for m in range(condition.first, condition.last):
        i = book.members[m]
        if condition.reads == INFLOW:
            total += inflow[i]
        elif condition.reads == STORAGE:
            total += start[i]
        else:
            total += curve_at(physics.knots, row, physics.nodes[i].level, start[i])
    return total


@inlined
def _move(work: Work, k: int, flow: Number, holds: float) -> None:
    work.moves[k].ordered = flow


@inlined
def _no_move(work: Work, k: int, flow: Number, holds: Number) -> None:
    """Transfers are never vectorised."""


_order_transfer = by_form(_move, _no_move)


@inlined
def _act(
    physics: Physics,
    work: Work,
    book: Book,
    theta: Floats,
    row: int,
    a: int,
    start: Floats,
    share: Floats,
    holds: Number,
) -> None:
    action, is_on = book.actions[a], holds > 0.0
    i = action.index
    if action.sets == BY_STORAGE:
        value = _curve(book, theta, row, action, start[i])
    elif action.sets == BY_LEVEL:
        value = _curve(
            book, theta, row, action, curve_at(physics.knots, row, physics.nodes[i].level, start[i])
        )
    else:
        value = _operand(book, theta, row, action.operand)
    if action.sets == SUPPLY:
        share[i] = where(is_on, min(share[i], value), share[i])
    elif action.sets == TRANSFER:
        _order_transfer(work, i, value, holds)
    else:
        flows = work.flows[i]
        flows.locked += holds
        if action.sets == SHARE:
            flows.part = where(is_on, value, flows.part)
        elif action.sets == TARGET:
            flows.aims, flows.aim = flows.aims + holds, where(is_on, value, flows.aim)
        else:
            flows.ordered = where(is_on, value, flows.ordered)


@inlined
def follow_book(
    physics: Physics,
    work: Work,
    book: Book,
    theta: Floats,
    row: int,
    start: Floats,
    inflow: Floats,
    inflow_row: int,
    share: Floats,
) -> None:
    """At each reservoir, the first entry whose conditions all hold gives the orders. An inflow
    meets the threshold of its own period, whose length may be another."""
    for k in range(len(work.moves)):
        work.moves[k].ordered = math.nan
    node, undecided = NONE, where(True, 1.0, start[0])
    for e in range(len(book.entries)):
        entry = book.entries[e]
        if entry.node != node:
            node, undecided, flows = entry.node, where(True, 1.0, start[0]), work.flows[entry.node]
            flows.ordered = flows.part = flows.aims = flows.locked = 0.0
        holds = undecided
        for c in range(entry.first_condition, entry.last_condition):
            own = inflow_row if book.conditions[c].reads == INFLOW else row
            limit = _operand(book, theta, own, book.conditions[c].operand)
            beyond = book.conditions[c].side * (
                _reading(physics, book, row, c, start, inflow) - limit
            )
            # A storage that a rule has steered to a threshold is on it, whatever the rounding.
            holds = where(beyond > 1e-11 * max(limit, 0.0 - limit), holds, 0.0)
        if some(holds > 0.0):
            undecided -= holds
            for a in range(entry.first_action, entry.last_action):
                _act(physics, work, book, theta, row, a, start, share, holds)


@inlined
def follow_basis(
    work: Work,
    basis: Basis,
    theta: Floats,
    row: int,
    start: Floats,
    inflow: Floats,
    share: Floats,
    room: Floats,
) -> None:
    """`room` holds the inputs, and then the outputs."""
    stores, total = len(basis.stores), 0.0
    inputs = stores + basis.season.shape[1] + 1
    for i in range(len(inflow)):
        total += inflow[i]
    for k in range(stores):
        room[k] = (start[basis.stores[k]] - basis.offset[k]) * basis.scale[k]
    for k in range(basis.season.shape[1]):
        room[stores + k] = basis.season[row, k]
    room[inputs - 1] = max(total, 0.0) / (max(total, 0.0) + basis.flow)
    for k in range(2 * stores):
        room[inputs + k] = theta[k]
    for b in range(basis.size):
        first, distance = 2 * stores + 2 * b * (inputs + stores), 0.0
        for k in range(inputs):
            apart = (room[k] - theta[first + k]) * theta[first + inputs + k]
            distance += apart * apart
        height = max(1.0 - 0.125 * distance, 0.0)  # its eighth power is close to exp(-distance)
        height *= height
        height *= height
        for k in range(2 * stores):
            room[inputs + k] += theta[first + 2 * inputs + k] * height * height
    for k in range(stores):
        for d in range(basis.serves.shape[1]):
            if basis.serves[k, d]:
                share[d] = min(share[d], max(room[inputs + 2 * k], 0.0))
        flows, opening, running = (
            work.flows[basis.stores[k]],
            room[inputs + 2 * k + 1],
            basis.running[row, k],
        )
        beyond = min(max(opening - (1.0 if running > 0.0 else 0.0), 0.0), 1.0)
        flows.ordered, flows.part = running * min(max(opening, 0.0), 1.0), beyond * beyond
