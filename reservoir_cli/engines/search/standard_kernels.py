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
    first: Ints  # (demands + 1,) where each demand's helpers begin
    helpers: Ints  # (n, 2): a reservoir, and the demand's source that its water reaches
    running: Floats  # (rows, reservoirs) the release that fills the plant
    energy_target: Floats  # (rows,)
    always_run: bool
    order: Ints  # (demands,) in which they call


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
    amount = physics.needs[row, d].amount
    short = amount - supplied(physics, work, d)
    return short if short > 1e-11 * amount else 0.0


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
        for other in range(len(physics.demands) * for_all):
            extra += shortage(physics, work, row, other) * (other != d)
        extra = min(extra, work.flows[helper_node].end - physics.limits[row, helper_node].low)
        if extra <= 0.0:
            continue
        before = 0.0
        for other in range(len(physics.demands)):
            before += supplied(physics, work, other)
        for i in range(len(release)):
            saved[i] = max(release[i], work.flows[i].release) if i == helper_node else release[i]
        # A reservoir that is spilling must first be asked for that water, before it gives more.
        spilling = work.flows[helper_node].spill if physics.nodes[helper_node].spillway < 0 else 0.0
        for attempt in range(2):
            i = helper_node
            release[i] = saved[i] + extra + (spilling if extra > 0.0 else 0.0)
            while i != source:
                i = physics.nodes[i].to
                release[i] = saved[i] + extra * (physics.nodes[i].stores and i != source)
            rewalk(physics, work, row, physics.nodes[helper_node].turn, start, inflow, release)
            gained = -before
            for other in range(len(physics.demands)):
                gained += supplied(physics, work, other)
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
