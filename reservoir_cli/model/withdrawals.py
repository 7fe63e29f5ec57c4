"""What is taken from a node before its release: by lake intakes, and then by transfers.

Neither takes the storage below its minimum, nor what the period's losses and minimum release need.
"""

from __future__ import annotations

import math

from reservoir_cli.arrays import Floats
from reservoir_cli.jit.compiler import helper, inlined, only_with
from reservoir_cli.jit.simd import Number, by_form
from reservoir_cli.model.allocation import allocate
from reservoir_cli.model.curve_kernels import curve_at
from reservoir_cli.model.losses import drained
from reservoir_cli.model.records import NONE, Part, Physics, Work
from reservoir_cli.model.supply import drawn_before, list_user
from reservoir_cli.model.transfer_rule import by_default, find_wants


@inlined
def _kept_back(physics: Physics, row: int, i: int, start: float) -> float:
    low = physics.limits[row, i].low
    return low + (max(drained(physics, row, i, start, low), 0.0) if physics.nodes[i].lossy else 0.0)


@helper
def _draw_from_lake(
    physics: Physics, work: Work, row: int, i: int, water: float, floor: float
) -> float:
    """Each intake is a place of its own, from the highest sill down. Returns all that is drawn."""
    node, users = physics.nodes[i], work.users
    count, drawn, returned = node.first_link - node.first_intake, 0.0, 0.0
    for u in range(count):
        k = physics.links[node.first_intake + u].ranked
        list_user(physics, work, row, k, node.balanced, u, u)
        users[u].consumed, users[u].first, users[u].below = 1.0, 0, u + 1 if u + 1 < count else NONE
        users[u].water = max(water - max(physics.links[k].sill, floor), 0.0)
        drawn += users[u].asked
    if drawn > users[0].water:
        allocate(users, count, count)
    drawn = 0.0
    for u in range(count):
        k, taken = users[u].link, users[u].share
        work.draws[k].taken = taken
        work.draws[k].total = drawn_before(physics, work, k, node.balanced) + taken
        drawn, returned = drawn + taken, returned + taken * (1.0 - physics.links[k].consumed)
    work.flows[i].returned = returned
    return drawn


@helper
def _move(
    physics: Physics,
    work: Work,
    row: int,
    span: tuple[int, int],
    inflow: Floats,
    water: float,
    spare: float,
    flow: float,
) -> float:
    """Let a run of one node's transfers take from what it can `spare`, and return their sum.

    `water` is all that the node will have, and `flow` is the part that comes in.
    """
    moved = owed = 0.0
    for own in range(span[0], span[1]):
        work.moves[physics.outgoing[own]].taken = 0.0
        owed += physics.allowances[row, physics.outgoing[own]].minimum
    for own in range(span[0], span[1]):
        k = physics.outgoing[own]
        terms, move, target = physics.allowances[row, k], work.moves[k], work.moves[k].target
        owed -= terms.minimum
        most = min(terms.capacity, spare - moved)
        if terms.share < math.inf:
            most = min(most, terms.share * (flow - terms.hands_off), flow - terms.hands_off - moved)
        if math.isnan(target):
            now, target = physics.transfers[k].time, 0.0
            if most > 0.0:
                target = by_default(physics, work, row, k, now, inflow, water - moved)
        move.taken = max(min(max(min(target, spare - moved - owed), terms.minimum), most), 0.0)
        move.most, moved = most, moved + move.taken
    return moved


@only_with(Part.WORKS)
@helper
def _open(physics: Physics, work: Work, row: int, start: Floats, inflow: Floats, _: float) -> None:
    for i in range(len(physics.nodes)):
        work.flows[i].start = start[i]
    find_wants(physics, work, row, inflow)
    for turn in range(len(physics.order)):
        i = physics.order[turn]
        node = physics.nodes[i]
        if node.first_onward > node.first_transfer:
            span, spare = (node.first_transfer, node.first_onward), start[i]
            spare -= _kept_back(physics, row, i, start[i])
            water = start[i] + inflow[i] + work.flows[i].landing
            work.flows[i].pumped = _move(physics, work, row, span, inflow, water, spare, 0.0)


@only_with(Part.WORKS)
@helper
def _withdraw(
    physics: Physics, work: Work, row: int, i: int, start: float, inflow: Floats, water: float
) -> float:
    """Returns the water that is left."""
    node, flows, owed = physics.nodes[i], work.flows[i], physics.limits[row, i].release_min
    flows.untaken = max(flows.pumped - water, 0.0)
    flows.water = water = max(water - flows.pumped, 0.0)
    if node.min_curve != NONE:
        owed = curve_at(physics.knots, row, node.min_curve, start)
    floor, taken = _kept_back(physics, row, i, start) + owed, 0.0
    span, promised = (node.first_onward, node.last_transfer), 0.0
    if node.first_link > node.first_intake:
        for own in range(span[0], span[1]):
            promised += physics.allowances[row, physics.outgoing[own]].minimum
        taken = _draw_from_lake(physics, work, row, i, water, floor + promised)
    if span[1] > span[0]:
        left, flow = water - taken, inflow[i] + flows.arrival
        taken += _move(physics, work, row, span, inflow, left, left - floor, flow)
    flows.withdrawn, flows.unmoved = flows.pumped + taken, 0.0
    for own in range(node.first_transfer, node.last_transfer):
        k = physics.outgoing[own]
        flows.unmoved += max(physics.allowances[row, k].minimum - work.moves[k].taken, 0.0)
    return max(water - taken, 0.0)


@inlined
def _stay_shut(
    physics: Physics, work: Work, row: int, start: Floats, inflow: Floats, _: Number
) -> None:
    """Transfers are never vectorised."""


@inlined
def _take_none(
    physics: Physics, work: Work, row: int, i: int, start: float, inflow: Floats, water: Number
) -> Number:
    """Nor are lake intakes."""
    return max(water, 0.0)


open_transfers, withdraw = by_form(_open, _stay_shut), by_form(_withdraw, _take_none)
