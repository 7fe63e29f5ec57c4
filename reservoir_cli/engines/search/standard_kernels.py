"""The standard operating policy's rule, and its loop."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from reservoir_cli.arrays import Floats, Ints
from reservoir_cli.jit.compiler import helper, inlined, leaf
from reservoir_cli.jit.references import refer
from reservoir_cli.model.needs import called_for
from reservoir_cli.model.packing import Physics, Work
from reservoir_cli.model.physics import advance, supplied
from reservoir_cli.model.rewards import system_energy


class Calls(NamedTuple):
    """A *caller* is a demand or, numbered on from the demands, a node's minimum release."""

    first: Ints  # (callers + 1,) where each one's helpers begin
    helpers: Ints  # (n, 2): a reservoir, and the demand's source that its water reaches
    running: Floats  # (rows, reservoirs) the release that fills the plant
    energy_target: Floats  # (rows,)
    always_run: bool
    order: Ints  # in which they call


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
    for turn in range(first, len(physics.order)):
        i = physics.order[turn]
        advance(physics, work, row, i, start[i], inflow, release[i], np.nan)


@inlined
def shortage(physics: Physics, work: Work, row: int, d: int) -> float:
    i = d - len(physics.demands)
    if i < 0:
        amount, got = physics.needs[row, d].amount, supplied(physics, work, d)
    else:
        amount, got = physics.limits[row, i].release_min, work.flows[i].release
    return amount - got if amount - got > 1e-11 * amount else 0.0


@inlined
def all_shortages(physics: Physics, work: Work, calls: Calls, row: int) -> float:
    total = 0.0
    for d in calls.order:
        total += shortage(physics, work, row, d)
    return total


@inlined
def _unfilled(physics: Physics, work: Work, row: int, i: int, last: int) -> float:
    """What the reservoirs below node `i`, down to `last`, keep before they pass anything on."""
    total = 0.0
    while i != last:
        i = physics.nodes[i].to
        total += max(physics.limits[row, i].low - work.flows[i].end, 0.0)
    return total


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
        if extra <= 0.0:
            continue
        for i in range(len(release)):
            saved[i] = max(release[i], work.flows[i].release) if i == helper_node else release[i]
        # A reservoir that is spilling must first be asked for that water, before it gives more.
        spilling = work.flows[helper_node].spill if physics.nodes[helper_node].spillway < 0 else 0.0
        for attempt in range(2):
            i = helper_node
            release[i] = saved[i] + extra + (spilling + unfilled if extra > 0.0 else 0.0)
            while i != source:
                i = physics.nodes[i].to
                if physics.nodes[i].stores and i != source:
                    if attempt:
                        release[i] = release[i] - (asked - extra) if extra > 0.0 else saved[i]
                    else:
                        release[i] += extra + _unfilled(physics, work, row, i, source)
            rewalk(physics, work, row, physics.nodes[helper_node].turn, start, inflow, release)
            gained = before - all_shortages(physics, work, calls, row)
            if attempt or gained >= extra * (1 - 1e-9):
                break
            extra = max(gained, 0.0)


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
            release[i] = max(saved[i], share * min(calls.running[row, i], water))
        rewalk(physics, work, row, 0, start, inflow, release)
        if system_energy(physics, work, row) >= calls.energy_target[row]:
            high = share
        elif attempt == 0:
            return
        else:
            low = share


@leaf
def run_standard(
    physics: Physics,
    work: Work,
    calls: Calls,
    rows: Ints,
    initial: Floats,
    inflow: Floats,
    known: bool,
    scratch: Floats,
    releases: Floats,
    first: int,
    last: int,
) -> None:
    """Fill releases (n, T, reservoirs). Where the inflow is not known, none is counted on.

    scratch is (3, reservoirs or more), of zeros.
    """
    physics, work, calls = refer(physics), refer(work), refer(calls)
    nodes = initial.shape[1]
    start, saved, nothing = scratch[0], scratch[1], scratch[2]
    for n in range(first, last):
        for i in range(nodes):
            start[i] = initial[n, i]
        for t in range(inflow.shape[1]):
            row = rows[min(n, len(rows) - 1), t]
            seen, release = inflow[n, t] if known else nothing, releases[n, t]
            for turn in range(nodes):
                i = physics.order[turn]
                wanted = called_for(physics, work, row, i, seen)
                release[i] = max(calls.running[row, i], wanted) if calls.always_run else wanted
                advance(physics, work, row, i, start[i], seen, release[i], np.nan)
            for again in range(1 + (len(calls.order) > 1)):
                for d in calls.order:
                    if shortage(physics, work, row, d) > 0.0:
                        call_upstream(
                            physics, work, calls, row, d, start, seen, release, saved, again > 0
                        )
            target = calls.energy_target[row]
            if target > 0.0 and system_energy(physics, work, row) < target:
                _run_plants(physics, work, calls, row, start, seen, release, saved)
            if not known:
                rewalk(physics, work, row, 0, start, inflow[n, t], release)
            for i in range(nodes):
                start[i] = work.flows[i].end
