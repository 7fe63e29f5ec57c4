"""The standard operating policy's rule for one period."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from reservoir_cli.arrays import Bools, Floats, Ints
from reservoir_cli.engines.search.order_kernels import ordered_release
from reservoir_cli.jit.compiler import helper, inlined, only_with
from reservoir_cli.model.needs import called_for, controlled
from reservoir_cli.model.physics import advance, begin, drawn
from reservoir_cli.model.records import Part, Physics, Work
from reservoir_cli.model.rewards import net_energy


class Calls(NamedTuple):
    """A *caller* is a demand or, numbered on from the demands, a node's minimum release and then a
    transfer's minimum."""

    first: Ints  # (callers + 1,) where each one's helpers begin
    helpers: Ints  # (n, 2): a reservoir, and the demand's source that its water reaches at once
    running: Floats  # (rows, reservoirs) the release that fills the plant
    energy_target: Floats  # (rows,)
    always_run: Bools  # (reservoirs,)
    order: Ints  # in which they call
    plants: Ints  # (n, 2): one with a target of its own, and the reservoir that feeds it
    plant_target: Floats  # (rows, n)
    has_orders: bool = False  # of a stated rule


@helper
def rewalk(
    physics: Physics,
    work: Work,
    row: int,
    first: int,
    start: Floats,
    inflow: Floats,
    release: Floats,
) -> None:
    """Take the turns again, from number `first` on."""
    if not first:
        begin(physics, work, row, start, inflow)
    for turn in range(first, len(physics.order)):
        i = physics.order[turn]
        advance(physics, work, row, i, start[i], inflow, release[i], np.nan)


@inlined
def _wanted_and_got(physics: Physics, work: Work, row: int, d: int) -> tuple[float, float]:
    i = d - len(physics.demands)
    if i < 0:
        licence = work.draws[physics.demands[d].last_link].licence
        return min(physics.needs[row, d].amount, licence), drawn(physics, work, d)
    if i < len(physics.nodes):
        return max(physics.limits[row, i].release_min, work.flows[i].owed), work.flows[i].release
    k = i - len(physics.nodes)
    return physics.allowances[row, k].minimum, work.moves[k].taken


@inlined
def wanted_by(physics: Physics, work: Work, row: int, d: int) -> float:
    return _wanted_and_got(physics, work, row, d)[0]


@inlined
def shortage(physics: Physics, work: Work, row: int, d: int) -> float:
    amount, got = _wanted_and_got(physics, work, row, d)
    return amount - got if amount - got > 1e-11 * amount else 0.0


@inlined
def all_shortages(physics: Physics, work: Work, calls: Calls, row: int) -> float:
    total = 0.0
    for d in calls.order:
        total += shortage(physics, work, row, d)
    return total


@inlined
def is_shut(work: Work, i: int) -> bool:
    """Whether a rule has set its outflow, so that it passes no call on. One that is held at a
    storage does, once it is there."""
    flows = work.flows[i]
    is_held = flows.aims > 0.0 and flows.end >= flows.aim * (1 - 1e-9)
    return bool(flows.locked > 0.0 and not is_held)


@inlined
def _unfilled(physics: Physics, work: Work, row: int, i: int, last: int) -> float:
    """What the reservoirs below node `i`, down to `last`, keep before they pass anything on."""
    total = 0.0
    while i != last:
        i = physics.nodes[i].to
        room = max(physics.limits[row, i].low - work.flows[i].end, 0.0)
        total += np.inf if is_shut(work, i) else room
    return total


@only_with(Part.DEMANDS)
@helper
def call_upstream(
    physics: Physics,
    work: Work,
    calls: Calls,
    row: int,
    d: int,
    start: Floats,
    inflow: Floats,
    release: Floats,
    saved: Floats,
    for_all: bool,
) -> None:
    """Ask each helper in turn for what is missing, and keep only the water that arrives.

    Other demands that are short take part of it, so a second call asks `for_all` of them.
    """
    for h in range(calls.first[d], calls.first[d + 1]):
        helper_node, source = calls.helpers[h, 0], calls.helpers[h, 1]
        extra = shortage(physics, work, row, d)
        if extra == 0.0:
            return
        before = all_shortages(physics, work, calls, row)
        spare = work.flows[helper_node].end - physics.limits[row, helper_node].low
        unfilled = _unfilled(physics, work, row, helper_node, source)
        asked = extra = min(before if for_all else extra, spare - unfilled)
        if extra <= 0.0 or work.flows[helper_node].locked > 0.0:
            continue
        for i in range(len(release)):
            saved[i] = max(release[i], work.flows[i].release) if i == helper_node else release[i]
        # A reservoir that is spilling must first be asked for that water, before it gives more.
        flows = work.flows[helper_node]
        spilling = flows.spill if physics.nodes[helper_node].spillway < 0 else 0.0
        spilling = max(flows.release + spilling - saved[helper_node], 0.0)
        for attempt in range(2):
            i = helper_node
            release[i] = saved[i] + extra + (spilling + unfilled if extra > 0.0 else 0.0)
            while i != source:
                i = physics.nodes[i].to
                if physics.nodes[i].stores and (i != source or work.flows[i].locked > 0.0):
                    if attempt:
                        release[i] = release[i] - (asked - extra) if extra > 0.0 else saved[i]
                    else:
                        release[i] += extra + _unfilled(physics, work, row, i, source)
            rewalk(physics, work, row, physics.nodes[helper_node].turn, start, inflow, release)
            gained = before - all_shortages(physics, work, calls, row)
            if attempt or gained >= extra * (1 - 1e-9):
                break
            extra = max(gained, 0.0)


@only_with(Part.TARGETS)
@helper
def _run_plants(
    physics: Physics,
    work: Work,
    calls: Calls,
    row: int,
    start: Floats,
    inflow: Floats,
    release: Floats,
    saved: Floats,
) -> None:
    """Open every plant by one share, just enough for the energy target."""
    water = 0.0
    for i in range(len(release)):
        saved[i] = release[i]
        water += start[i] + inflow[i]
    low, high = 0.0, 1.0
    for attempt in range(46):
        share = high if attempt in (0, 45) else 0.5 * (low + high)
        for i in range(len(release)):
            running = 0.0 if work.flows[i].locked > 0.0 else min(calls.running[row, i], water)
            release[i] = max(saved[i], share * running)
        rewalk(physics, work, row, 0, start, inflow, release)
        if net_energy(physics, work, row) >= calls.energy_target[row]:
            high = share
        elif attempt == 0:
            return
        else:
            low = share


@only_with(Part.TARGETS)
@helper
def _run_plant(
    physics: Physics,
    work: Work,
    calls: Calls,
    row: int,
    p: int,
    start: Floats,
    inflow: Floats,
    release: Floats,
) -> None:
    """Release just enough for one plant's own target."""
    plant, i, target = calls.plants[p, 0], calls.plants[p, 1], calls.plant_target[row, p]
    low = controlled(physics, work, row, i)
    more = physics.limits[row, plant].turbine - work.flows[plant].turbine
    high = low + min(more, work.flows[i].end)
    lacking, beyond = target - work.flows[plant].energy, 0.0
    for attempt in range(50):  # energy is nearly linear in the flow, so a chord soon finds it
        share = min(lacking / (lacking + beyond) + 1e-13, 1.0) if attempt < 10 else 0.5
        release[i] = high if attempt == 49 else low + share * (high - low)
        rewalk(physics, work, row, physics.nodes[i].turn, start, inflow, release)
        miss = work.flows[plant].energy - target
        if 0.0 <= miss <= 1e-10 * target or (miss < 0.0 and not attempt):
            return
        if miss > 0.0:
            high, beyond = release[i], miss
        else:
            low, lacking = release[i], -miss


@inlined
def operate(
    physics: Physics,
    work: Work,
    calls: Calls,
    row: int,
    start: Floats,
    inflow: Floats,
    release: Floats,
    saved: Floats,
    is_ruled: bool,
) -> None:
    """Walk a period, and raise each `release` to what is called for. If they follow another
    rule, only a shortage raises them."""
    begin(physics, work, row, start, inflow)
    for turn in range(len(physics.order)):
        i = physics.order[turn]
        if not is_ruled:
            running = calls.running[row, i] if calls.always_run[i] else 0.0
            release[i] = max(release[i], running, called_for(physics, work, row, i, inflow))
            if calls.has_orders:
                ordered = ordered_release(physics, work, row, i, start[i], inflow)
                release[i] = ordered if work.flows[i].locked > 0.0 else max(release[i], ordered)
        advance(physics, work, row, i, start[i], inflow, release[i], np.nan)
    for again in range(1 + (len(calls.order) > 1)):
        for d in calls.order:
            if shortage(physics, work, row, d) > 0.0:
                call_upstream(
                    physics, work, calls, row, d, start, inflow, release, saved, again > 0
                )
    for p in range(0 if is_ruled else len(calls.plants)):
        is_free = work.flows[calls.plants[p, 1]].locked == 0.0
        if is_free and work.flows[calls.plants[p, 0]].energy < calls.plant_target[row, p]:
            _run_plant(physics, work, calls, row, p, start, inflow, release)
    target = 0.0 if is_ruled else calls.energy_target[row]
    if target > 0.0 and net_energy(physics, work, row) < target:
        _run_plants(physics, work, calls, row, start, inflow, release, saved)
