"""Calling for water along `routes.py`, and the standard operating policy's loop.

The periods up to the longest travel time are played through by the plain rule. Where a caller is
then short, the controls on its routes are opened, the nearest first, by just what arrives.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from reservoir_cli.arrays import Floats, Ints, Records
from reservoir_cli.engines.search.routes import Routes
from reservoir_cli.engines.search.standard_kernels import (
    Calls,
    all_shortages,
    is_shut,
    operate,
    rewalk,
    shortage,
    wanted_by,
)
from reservoir_cli.jit.compiler import helper, inlined, leaf, only_with
from reservoir_cli.jit.references import refer
from reservoir_cli.model.memory_kernels import recall, remember
from reservoir_cli.model.needs import controlled
from reservoir_cli.model.outlets import release_range
from reservoir_cli.model.records import NONE, Part, Physics, Work


class Plan(NamedTuple):
    """By lag. Each thread needs its own."""

    row: Ints
    start: Floats  # (lags, reservoirs)
    inflow: Floats
    memory: Floats  # (lags, slots)
    asked: Floats  # (lags, controls) the least release, or a transfer's target
    kept: Floats  # `asked` before the call that is being tried
    flow: Floats  # (lags, controls) as last played
    base: Floats  # `flow` before that call
    spare: Floats  # (lags, controls) how much more each could give
    release: Floats  # (lags, reservoirs) the targets that were played
    saved: Floats  # (reservoirs,)
    share: Floats  # (demands,) of each that a stated rule supplies


def new_plan(physics: Physics, routes: Routes) -> Plan:
    nodes, lags = len(physics.nodes), routes.depth + 2
    controls = nodes + len(physics.transfers)
    widths = (nodes, nodes, physics.slots, *[controls] * 5, nodes)
    # Spare rows keep two threads' arrays off one cache line.
    tables = [np.zeros((lags + 8, width)) for width in widths]
    return Plan._make(
        [
            np.zeros(lags + 8, np.int64),
            *tables,
            np.zeros(nodes + 8),
            np.ones(len(physics.demands) + 8),
        ]
    )


@inlined
def load_period(physics: Physics, work: Work, plan: Plan, lag: int) -> None:
    if physics.slots:
        recall(physics, work, plan.row[lag], plan.memory[lag])
    for k in range(len(work.moves)):
        work.moves[k].target = plan.asked[lag, len(physics.nodes) + k]


@helper
def cut_demands(physics: Physics, work: Work, plan: Plan, row: int) -> None:
    """Once the period is loaded. A cut acts as a licence for this one period."""
    for k in range(len(physics.links)):
        d = physics.links[k].demand
        left = np.inf if physics.demands[d].slot == NONE else work.draws[k].licence
        work.draws[k].licence = min(left, plan.share[d] * physics.needs[row, d].amount)


@helper
def _play(
    physics: Physics, work: Work, calls: Calls, plan: Plan, first: int, last: int, is_ruled: bool
) -> float:
    """Returns the shortages at the last lag."""
    nodes = len(physics.nodes)
    for lag in range(first, last + 1):
        row, release = plan.row[lag], plan.release[lag]
        load_period(physics, work, plan, lag)
        if calls.has_orders:
            cut_demands(physics, work, plan, row)
        for i in range(nodes):
            release[i] = plan.asked[lag, i]
        start, inflow, ruled = plan.start[lag], plan.inflow[lag], is_ruled and lag == 0
        operate(physics, work, calls, row, start, inflow, release, plan.saved, ruled)
        for i in range(nodes):
            flows = work.flows[i]
            plan.flow[lag, i], plan.start[lag + 1, i] = controlled(physics, work, row, i), flows.end
            room = release_range(physics, work, row, i)[1] - flows.release
            plan.spare[lag, i] = min(
                flows.end - physics.limits[row, i].low, 0.0 if flows.locked > 0.0 else room
            )
        for k in range(len(work.moves)):
            move = work.moves[k]
            plan.flow[lag, nodes + k] = move.taken
            plan.spare[lag, nodes + k] = (move.most - move.taken) * np.isnan(move.ordered)
        if physics.slots:
            remember(physics, work, row, plan.memory[lag + 1])
    return all_shortages(physics, work, calls, plan.row[last])


@inlined
def _periods(step: Records, lag: int) -> range:
    """Those in which a control sends water that arrives at this lag."""
    return range(max(lag - step.lag, 0), lag - step.soonest + 1)


@inlined
def _brought(routes: Routes, plan: Plan, s: int, lag: int, flow: float) -> tuple[float, float]:
    """What more arrives if a step's control is raised to this flow, and how fast that rises."""
    step, more, rise = routes.steps[s], 0.0, 0.0
    for at in _periods(step, lag):
        if flow > plan.base[at, step.control]:
            share = routes.shares[s, lag - at]
            more, rise = more + share * (flow - plan.base[at, step.control]), rise + share
    return more, rise


@helper
def _open(routes: Routes, plan: Plan, s: int, lag: int, extra: float) -> None:
    """Ask the controls from step `s` on for so much more at the caller. Above a split delay they
    are raised to one steady flow, since making up for a single period would swing ever wider."""
    while s != NONE:
        step = routes.steps[s]
        c, flow = step.control, 0.0
        for at in _periods(step, lag):
            flow = max(flow, plan.base[at, c] + extra)
        for _ in _periods(step, lag):  # Newton's steps, each of which passes a kink
            more, rise = _brought(routes, plan, s, lag, flow)
            flow += (extra - more) / rise if rise > 0.0 else 0.0
        for at in _periods(step, lag):
            plan.asked[at, c] = (
                flow if extra > 0.0 and flow > plan.base[at, c] else plan.kept[at, c]
            )
        s = step.parent


@helper
def _most_asked(
    physics: Physics, work: Work, routes: Routes, plan: Plan, s: int, lag: int, wanted: float
) -> float:
    """Note where a route stands, and return the most that it could bring."""
    first, giver, most, is_full = s, routes.steps[s], 0.0, False
    while s != NONE:
        step, has_room = routes.steps[s], False
        c, k = step.control, step.control - len(physics.nodes)
        for at in _periods(step, lag):
            plan.kept[at, c], plan.base[at, c] = plan.asked[at, c], plan.flow[at, c]
            has_room |= k < 0 or plan.flow[at, c] < physics.allowances[plan.row[at], k].capacity
        is_full |= not has_room or (k < 0 and is_shut(work, c))
        s = step.parent
    for at in _periods(giver, lag):
        most = max(most, plan.base[at, giver.control] + plan.spare[at, giver.control])
    if lag < giver.half:  # most of it would come too late, so it is no more than a steady flow
        most = min(most, wanted / giver.arrives)
    return 0.0 if is_full else _brought(routes, plan, first, lag, most)[0]


@helper
def _call(
    physics: Physics,
    work: Work,
    calls: Calls,
    routes: Routes,
    plan: Plan,
    d: int,
    s: int,
    lag: int,
    is_ruled: bool,
) -> None:
    """Find what a route can gain, and then the least water that gains it. The gain rises no faster
    than the water, so a step of what is lacking never goes too far. A longer one, along a chord,
    may pass a bend; that and a sill need halving."""
    short = shortage(physics, work, plan.row[lag], d)
    wanted = wanted_by(physics, work, plan.row[lag], d)
    most = _most_asked(physics, work, routes, plan, s, lag, wanted)
    first, slight = max(lag - routes.steps[s].lag, 0), 1e-10 * short
    if most <= slight:
        return
    before, high, best = all_shortages(physics, work, calls, plan.row[lag]), 0.0, 0.0
    played = 0.0
    for extra in (min(short, most), most):
        if best < short - slight and extra > played:
            played = extra
            _open(routes, plan, s, lag, played)
            gain = before - _play(physics, work, calls, plan, first, lag, is_ruled)
            high, best = (extra, gain) if gain > best + slight else (high, best)
    low, got, slope, is_stalled = 0.0, 0.0, 1.0, False
    for _ in range(60):
        if low + best - got >= high - slight:
            break
        extra = low + (best - got) / slope
        is_check = extra >= high - slight  # the chord says that no less will do
        if is_check:
            played = max(high - 1e-6 * short, low)
        else:
            played = max(extra, is_stalled * 0.5 * (low + high))
        _open(routes, plan, s, lag, played)
        gain = before - _play(physics, work, calls, plan, first, lag, is_ruled)
        if gain >= best - slight:
            high = played
            if is_check:
                slope, is_stalled = 1.0, True
        elif is_check:
            break
        else:
            is_stalled = gain <= got + slight
            slope = 1.0 if is_stalled or got <= slight else (gain - got) / (played - low)
            low, got = played, max(gain, 0.0)
    if played != high:
        _open(routes, plan, s, lag, high)
        _play(physics, work, calls, plan, first, lag, is_ruled)


@helper
def look_ahead(
    physics: Physics, work: Work, calls: Calls, routes: Routes, plan: Plan, is_ruled: bool
) -> None:
    """From the first row, start, inflow and memory of the plan, settle its first releases and
    transfers. Those of a rule are in `plan.asked`, and are only raised."""
    nodes = len(physics.nodes)
    for k in range(len(work.moves)):
        work.moves[k].waits = routes.on_call[k]
    for lag in range(routes.depth + 1):
        if lag:
            row = routes.next_row[plan.row[lag - 1]]
            if row == NONE:
                break
            plan.row[lag] = row
            for i in range(nodes):
                plan.inflow[lag, i] = routes.assured[row, i]
        for control in range(nodes if is_ruled and not lag else 0, plan.asked.shape[1]):
            plan.asked[lag, control] = (
                0.0 if control < nodes else work.moves[control - nodes].ordered
            )
        if _play(physics, work, calls, plan, lag, lag, is_ruled) == 0.0 or not len(routes.steps):
            continue
        for d in calls.order:
            for paid in range(2):
                for s in range(routes.first[d], routes.first[d + 1]):
                    step = routes.steps[s]
                    if step.gives and step.paid == paid and step.soonest <= lag:
                        if shortage(physics, work, plan.row[lag], d) == 0.0:
                            break
                        _call(physics, work, calls, routes, plan, d, s, lag, is_ruled)
    for k in range(len(work.moves)):
        work.moves[k].waits = False
        if routes.known or routes.on_call[k]:
            plan.asked[0, nodes + k] = plan.flow[0, nodes + k]


@only_with(Part.WORKS)
@inlined
def _look_along_routes(
    physics: Physics, work: Work, calls: Calls, routes: Routes, plan: Plan
) -> None:
    look_ahead(physics, work, calls, routes, plan, False)


class Situations(NamedTuple):
    rows: Ints  # (1 or n, T)
    storage: Floats  # (n, reservoirs) at the start
    memory: Floats
    inflow: Floats  # (n, T, reservoirs)
    known: bool  # if not, none is counted on


@leaf
def run_standard(
    physics: Physics,
    work: Work,
    calls: Calls,
    routes: Routes,
    plan: Plan,
    given: Situations,
    out: tuple[Floats, Floats],
    first: int,
    last: int,
) -> None:
    """Fill the releases and the transfers (n, T, ...) of scenarios `first` to `last`."""
    physics, work, calls = refer(physics), refer(work), refer(calls)
    routes, plan, given, (releases, transfers) = refer(routes), refer(plan), refer(given), out
    nodes, start = len(physics.nodes), plan.start[0]
    is_plain = not (len(routes.steps) or physics.slots)
    for n in range(first, last):
        for i in range(nodes):
            start[i] = given.storage[n, i]
        for m in range(physics.slots):
            plan.memory[0, m] = given.memory[n, m]
        for t in range(given.inflow.shape[1]):
            row, inflow = given.rows[min(n, len(given.rows) - 1), t], given.inflow[n, t]
            seen, release = inflow if given.known else routes.losses[row], releases[n, t]
            if is_plain:
                operate(physics, work, calls, row, start, seen, release, plan.saved, False)
            else:
                plan.row[0] = row
                for i in range(nodes):
                    plan.inflow[0, i] = seen[i]
                _look_along_routes(physics, work, calls, routes, plan)
                for i in range(nodes):
                    release[i] = plan.release[0, i]
                for k in range(len(work.moves)):
                    transfers[n, t, k] = plan.asked[0, nodes + k]
            if routes.depth or not given.known:
                if not is_plain:
                    load_period(physics, work, plan, 0)
                rewalk(physics, work, row, 0, start, inflow, release)
            for i in range(nodes):
                start[i] = work.flows[i].end
            if physics.slots:
                remember(physics, work, row, plan.memory[0])
