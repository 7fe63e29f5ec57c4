"""Targets for the reservoirs as one, and where the shared water balance takes them.

A *target* is one number, the main reservoir's release. It fixes the fraction of their useful
storage at which all reservoirs should end. A *place* is their total storage, counted in levels.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from reservoir_cli.arrays import Floats
from reservoir_cli.jit.compiler import helper
from reservoir_cli.model.needs import called_for, controlled
from reservoir_cli.model.physics import step, violation
from reservoir_cli.model.records import Physics, Work
from reservoir_cli.model.rewards import reward
from reservoir_cli.model.vectorised import Batch

SPECIAL_TARGETS = 2


class Pool(NamedTuple):
    """The reservoirs as one, and the targets that are tried."""

    main: int
    base: Floats  # (reservoirs,) the storage at a fraction of 0
    span: Floats  # (reservoirs,) useful storage
    feeds: Floats  # (reservoirs,) 1 at the main reservoir and wherever water flows into it
    pooled: float  # the useful storage of those
    per_volume: float  # levels
    top: float  # the highest place
    useful: Floats  # (rows,) the release beyond which no plant or demand gains
    within: Floats  # targets as shares of the way to that release
    beyond: Floats  # and of the way from it to all the water
    penalty: float  # per unit by which a hard limit is violated
    tie: float  # a gain that is only rounding
    by_storage: bool  # steer to the storage that the target gives under the expected inflow
    by_release: bool  # the followers, too, must name a release ahead of the inflow
    refinements: int
    vectorised: bool  # many walks can be taken at once


class Scratch(NamedTuple):
    release: Floats  # (reservoirs,)
    storage: Floats
    targets: Floats
    earned: Floats  # by scenario or by target
    place: Floats
    releases: Floats  # (targets, reservoirs)


class Tools(NamedTuple):
    """All that a kernel works with. Each thread needs its own."""

    physics: Physics
    work: Work
    batch: Batch
    pool: Pool
    scratch: Scratch


@helper
def walk(tools: Tools, row: int, start: Floats, inflow: Floats) -> tuple[float, float]:
    """Equations 2 and 4: the period's reward, and the place at which it ends."""
    physics, work, pool, scratch = tools.physics, tools.work, tools.pool, tools.scratch
    step(physics, work, row, start, inflow, scratch.release, scratch.storage)
    held = 0.0
    for i in range(len(start)):
        held += work.flows[i].end - pool.base[i]
    earned = reward(physics, work, row) - pool.penalty * violation(work)
    return earned, min(max(held * pool.per_volume, 0.0), pool.top)


@helper
def list_targets(tools: Tools, row: int, start: Floats, expected: Floats, inflow: Floats) -> float:
    """List the targets, the least first, and return the water that they draw on."""
    physics, work, pool, scratch = tools.physics, tools.work, tools.pool, tools.scratch
    main, limit = pool.main, physics.limits[row, pool.main]
    for i in range(len(start)):
        scratch.storage[i] = start[i]
    walk(tools, row, start, expected)
    own = work.flows[main]
    lost = own.evaporation + own.leakage + own.withdrawn
    water = start[main] + expected[main] + own.arrival - lost - own.end
    for i in range(len(start)):
        water += pool.feeds[i] * (work.flows[i].end - pool.base[i])
    wetter = drier = 0.0
    for j in range(len(inflow)):
        more = 0.0
        for i in range(len(start)):
            more += pool.feeds[i] * (inflow[j, i] - expected[i])
        wetter, drier = max(wetter, more), max(drier, -more)

    least, useful = limit.release_min, pool.useful[row]
    most = min(limit.release_max, water + wetter + abs(lost))
    if pool.by_storage:
        least, useful = max(least - wetter, water - pool.pooled), useful + drier
        most = min(limit.release_max + drier, water)
    most = max(most, least)
    useful = min(max(useful, least), most)
    count = len(pool.within)
    for c in range(count):
        scratch.targets[c] = least + pool.within[c] * (useful - least)
    scratch.targets[count] = min(max(called_for(physics, work, row, main, expected), least), most)
    scratch.targets[count + 1] = min(max(limit.turbine, least), most)
    for c in range(len(pool.beyond)):
        scratch.targets[count + SPECIAL_TARGETS + c] = useful + pool.beyond[c] * (most - useful)
    return water


@helper
def share_out(pool: Pool, scratch: Scratch, water: float, target: float) -> None:
    """Give the main reservoir a target, and the others the storage that goes with it."""
    fraction = min(max((water - target) / pool.pooled, 0.0), 1.0)
    for i in range(len(pool.base)):
        scratch.release[i], scratch.storage[i] = 0.0, pool.base[i] + fraction * pool.span[i]
    if not pool.by_storage:
        scratch.release[pool.main], scratch.storage[pool.main] = target, np.nan


@helper
def aim(
    tools: Tools, row: int, start: Floats, expected: Floats, water: float, target: float
) -> None:
    """Give every reservoir its part of a target."""
    physics, work, pool, scratch = tools.physics, tools.work, tools.pool, tools.scratch
    share_out(pool, scratch, water, target)
    if pool.by_release:
        walk(tools, row, start, expected)
        for i in range(len(start)):
            scratch.release[i], scratch.storage[i] = controlled(physics, work, row, i), np.nan
        scratch.release[pool.main] = target
