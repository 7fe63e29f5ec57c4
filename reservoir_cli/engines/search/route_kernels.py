"""Calling for water along `routes.py`, and the standard operating policy's loop.

The periods up to the longest travel time are played through by the plain rule. Where a caller is
then short, the controls on its routes are opened, the nearest first, by just what arrives.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from reservoir_cli.arrays import Floats, Ints
from reservoir_cli.engines.search.routes import Routes
from reservoir_cli.engines.search.standard_kernels import (
    Calls,
    all_shortages,
    operate,
    rewalk,
    shortage,
)
from reservoir_cli.jit.compiler import helper, inlined, leaf
from reservoir_cli.jit.references import refer
from reservoir_cli.model.memory_kernels import recall, remember
from reservoir_cli.model.needs import controlled
from reservoir_cli.model.outlets import release_range
from reservoir_cli.model.records import NONE, Physics, Work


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


def new_plan(physics: Physics, routes: Routes) -> Plan:
    nodes, lags = len(physics.nodes), routes.depth + 2
    controls = nodes + len(physics.transfers)
    widths = (nodes, nodes, physics.slots, *[controls] * 5, nodes)
    # Spare rows keep two threads' arrays off one cache line.
    tables = [np.zeros((lags + 8, width)) for width in widths]
    return Plan._make([np.zeros(lags + 8, np.int64), *tables, np.zeros(nodes + 8)])


@inlined
def load_period(physics: Physics, work: Work, plan: Plan, lag: int) -> None:
    if physics.slots:
        recall(physics, work, plan.row[lag], plan.memory[lag])
    for k in range(len(work.moves)):
        work.moves[k].target = plan.asked[lag, len(physics.nodes) + k]


@helper
def _play(
    physics: Physics, work: Work, calls: Calls, plan: Plan, first: int, last: int, is_ruled: bool
) -> float:
    """Returns the shortages at the last lag."""
    nodes = len(physics.nodes)
    for lag in range(first, last + 1):
        row, release = plan.row[lag], plan.release[lag]
        load_period(physics, work, plan, lag)
        for i in range(nodes):
            release[i] = plan.asked[lag, i]
        start, inflow, ruled = plan.start[lag], plan.inflow[lag], is_ruled and lag == 0
        operate(physics, work, calls, row, start, inflow, release, plan.saved, ruled)
        for i in range(nodes):
            flows = work.flows[i]
            plan.flow[lag, i], plan.start[lag + 1, i] = controlled(physics, work, row, i), flows.end
            room = release_range(physics, work, row, i)[1] - flows.release
            plan.spare[lag, i] = min(flows.end - physics.limits[row, i].low, room)
        for k in range(len(work.moves)):
            move = work.moves[k]
            plan.flow[lag, nodes + k], plan.spare[lag, nodes + k] = (
                move.taken,
                move.most - move.taken,
            )
        if physics.slots:
            remember(physics, work, row, plan.memory[lag + 1])
    return all_shortages(physics, work, calls, plan.row[last])


@helper
def _open(routes: Routes, plan: Plan, s: int, lag: int, extra: float) -> None:
    """Ask the controls from step `s` on for so much more at the caller."""
    while s != NONE:
        step = routes.steps[s]
        at = lag - step.lag, step.control
        plan.asked[at] = plan.base[at] + extra / step.arrives if extra > 0.0 else plan.kept[at]
        s = step.parent


@helper
def _most_asked(physics: Physics, routes: Routes, plan: Plan, s: int, lag: int) -> float:
    """Note where a route stands, and return the most that it could bring."""
    step = routes.steps[s]
    at = lag - step.lag, step.control
    most = plan.spare[at] * step.arrives
    while s != NONE:
        step = routes.steps[s]
        at = lag - step.lag, step.control
        plan.kept[at], plan.base[at], s = plan.asked[at], plan.flow[at], step.parent
        k, row = step.control - len(physics.nodes), plan.row[at[0]]
        if k >= 0 and plan.flow[at] >= physics.allowances[row, k].capacity:
            most = 0.0
    return most


@helper
def _call(
    physics: Physics,
    work: Work,
    calls: Calls,
    routes: Routes,
    plan: Plan,
    s: int,
    lag: int,
    short: float,
    is_ruled: bool,
) -> None:
    """Find what a route can gain, and then the least water that gains it. The gain rises no faster
    than the water, so a step from below never goes too far; a sill needs halving."""
    step, most = routes.steps[s], _most_asked(physics, routes, plan, s, lag)
    first, slight = lag - step.lag, 1e-10 * short
    if step.cap != NONE:  # no more than a steady flow would need
        steady = (short + work.flows[step.cap].landing) * step.arrives
        most = min(most, steady - plan.flow[first, step.control] * step.arrives)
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
        extra = low + (best - got) / slope
        if extra >= high - slight:
            break
        played = max(extra, is_stalled * 0.5 * (low + high))
        _open(routes, plan, s, lag, played)
        gain = before - _play(physics, work, calls, plan, first, lag, is_ruled)
        if gain >= best - slight:
            high = played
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
    for lag in range(routes.depth + 1):
        if lag:
            row = routes.next_row[plan.row[lag - 1]]
            if row == NONE:
                return
            plan.row[lag] = row
            for i in range(nodes):
                plan.inflow[lag, i] = routes.assured[row, i]
        for control in range(nodes if is_ruled and not lag else 0, plan.asked.shape[1]):
            plan.asked[lag, control] = 0.0 if control < nodes else np.nan
        if _play(physics, work, calls, plan, lag, lag, is_ruled) == 0.0 or not len(routes.steps):
            continue
        for d in calls.order:
            for s in range(routes.first[d], routes.first[d + 1]):
                if routes.steps[s].gives and routes.steps[s].lag <= lag:
                    short = shortage(physics, work, plan.row[lag], d)
                    if short == 0.0:
                        break
                    _call(physics, work, calls, routes, plan, s, lag, short, is_ruled)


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
    nodes, start, nothing = len(physics.nodes), plan.start[0], plan.inflow[routes.depth + 1]
    is_plain = not (len(routes.steps) or physics.slots)
    for n in range(first, last):
        for i in range(nodes):
            start[i] = given.storage[n, i]
        for m in range(physics.slots):
            plan.memory[0, m] = given.memory[n, m]
        for t in range(given.inflow.shape[1]):
            row, inflow = given.rows[min(n, len(given.rows) - 1), t], given.inflow[n, t]
            seen, release = inflow if given.known else nothing, releases[n, t]
            if is_plain:
                operate(physics, work, calls, row, start, seen, release, plan.saved, False)
            else:
                plan.row[0] = row
                for i in range(nodes):
                    plan.inflow[0, i] = seen[i]
                look_ahead(physics, work, calls, routes, plan, False)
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
