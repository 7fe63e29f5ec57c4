"""The moves from one storage state to the next, each with the allocation nested in its reward.

A move picks one *choice* for each reservoir. In order, these are: release nothing; where decisions
are interpolated, the release that meets the demands and equal steps up to the useful one; each
level, the fullest first; release all. Choices that repeat another or are out of reach are left out.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from reservoir_cli.arrays import Floats, Ints
from reservoir_cli.compiled import helper, inlined, leaf
from reservoir_cli.model.needs import called_for, useful_release
from reservoir_cli.model.packing import Physics, Work
from reservoir_cli.model.physics import advance, arriving, end_storage, violation
from reservoir_cli.model.rewards import reward
from reservoir_cli.references import refer


class Menu(NamedTuple):
    """What there is to choose from."""

    storage: Floats  # (axes, most levels)
    levels: Ints  # (axes,)
    stride: Ints  # (axes,)
    node: Ints  # (axes + 1,) each axis's reservoir, and then the number of reservoirs
    is_last: Ints  # (axes,) 1 where a release beyond the useful one is sure to be a loss
    releases: int  # the choices before the levels; 1 keeps to the grid
    penalty: float  # per unit by which a hard limit is broken
    blind: bool  # the inflow is not known, so a target is a release and not an end storage


class Listing(NamedTuple):
    """The moves from one state, and room to work in. Each thread needs its own."""

    target: Floats  # (moves, axes)
    action: Ints  # (moves,) the choices, as one number
    reward: Floats  # (moves,)
    position: Floats  # (moves, axes) the end storages, in levels
    worth: Floats  # (moves,)
    choices: Floats  # (axes, most choices) the target of each, or NaN
    tried: Ints  # (axes,)
    aim: Floats  # (reservoirs,)


@inlined
def value_at(stride: Ints, values: Floats, position: Floats, m: int) -> float:
    """`values` by storage state, read multilinearly where move `m` ends."""
    if len(stride) == 1:
        level = min(np.uint64(position[m, 0]), np.uint64(len(values) - 2))
        below = values[level]
        return below + (position[m, 0] - level) * (values[level + np.uint64(1)] - below)
    return _blend(stride, values, position, m)


@helper
def _blend(stride: Ints, values: Floats, position: Floats, m: int) -> float:
    corner = between = 0  # a bit for each axis that is between two levels
    for a in range(len(stride)):
        corner += int(position[m, a]) * stride[a]
        between |= (position[m, a] > int(position[m, a])) << a
    total, upper = 0.0, between
    while True:
        share, state = 1.0, corner
        for a in range(len(stride)):
            part = float(position[m, a] - int(position[m, a]))
            share *= part if (upper >> a) & 1 else 1.0 - part
            state += ((upper >> a) & 1) * stride[a]
        total += share * values[state]
        if upper == 0:
            return total
        upper = (upper - 1) & between


@helper
def _walk(
    physics: Physics,
    work: Work,
    row: int,
    menu: Menu,
    aim: Floats,
    start: Floats,
    inflow: Floats,
    first: int,
    last: int,
) -> None:
    for i in range(first, last):
        advance(physics, work, row, i, start[i], inflow, aim[i], np.nan if menu.blind else aim[i])


@helper
def _score(physics: Physics, work: Work, row: int, menu: Menu, listing: Listing, m: int) -> None:
    """Record the period just walked as move `m`."""
    listing.reward[m] = reward(physics, work, row) - menu.penalty * violation(work)
    for a in range(len(menu.levels)):
        end, low, high = work.flows[menu.node[a]].end, 0, menu.levels[a] - 1
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if menu.storage[a, middle] <= end else (low, middle)
        width = menu.storage[a, high] - menu.storage[a, low]
        part = (end - menu.storage[a, low]) / width if width > 0.0 else 0.0
        listing.position[m, a] = low + (0.0 if part < 1e-9 else 1.0 if part > 1 - 1e-9 else part)


@helper
def _offer(
    physics: Physics,
    work: Work,
    row: int,
    menu: Menu,
    a: int,
    start: float,
    inflow: Floats,
    choices: Floats,
) -> None:
    """The target of each choice on axis `a`, once the reservoirs above have had their turn."""
    i, levels, releases = menu.node[a], menu.levels[a], menu.releases
    water = start + inflow[i] + arriving(physics, work, i, i)
    spacing = (menu.storage[a, levels - 1] - menu.storage[a, 0]) / (levels - 1)
    close, useful = 1e-10 * (water + spacing), useful_release(physics, work, row, i, inflow)
    last = releases + levels
    for k in range(releases + 1):
        release = 0.0
        if k == releases:
            release = useful if menu.is_last[a] else np.inf
        elif k == 1:
            release = called_for(physics, work, row, i, inflow)
        elif k > 1:
            release = (useful if useful > 0.0 else spacing) * (k - 1) / (releases - 2)
        if menu.blind:
            limit = physics.limits[row, i]
            target = min(max(release, limit.release_min), limit.release_max)
        else:
            target = end_storage(physics, row, i, start, water, release, np.nan)
        if k == releases:
            most = target
        for j in range(k):
            if abs(choices[j] - target) <= close:
                target = np.nan
        choices[last if k == releases else k] = target
    low, high = min(choices[0], most), max(choices[0], most)
    margin, reached = -close if releases == 1 else close, False
    for level in range(levels):
        target = water - menu.storage[a, level] if menu.blind else menu.storage[a, level]
        is_open = low + margin <= target <= high - margin
        choices[last - 1 - level] = target if is_open else np.nan
        reached |= is_open
    if releases == 1 and reached:  # the grid is left only where no level can be reached
        choices[0] = choices[last] = np.nan


@helper
def _list_moves(
    physics: Physics,
    work: Work,
    row: int,
    menu: Menu,
    listing: Listing,
    start: Floats,
    inflow: Floats,
) -> int:
    """Every move from `start`, from upstream down; returns how many there are."""
    axes, tried, aim = len(menu.levels), listing.tried, listing.aim
    _walk(physics, work, row, menu, aim, start, inflow, 0, menu.node[0])
    count, a, fresh = 0, 0, True
    while a >= 0:
        if a == axes:
            action = 0
            for b in range(axes):
                listing.target[count, b] = aim[menu.node[b]]
                action = action * (menu.releases + menu.levels[b] + 1) + tried[b]
            listing.action[count] = action
            _score(physics, work, row, menu, listing, count)
            count, a, fresh = count + 1, a - 1, False
            continue
        i = menu.node[a]
        if fresh:
            _offer(physics, work, row, menu, a, start[i], inflow, listing.choices[a])
            tried[a], fresh = -1, False
        tried[a] += 1
        if tried[a] > menu.releases + menu.levels[a]:
            a -= 1
        elif not np.isnan(listing.choices[a, tried[a]]):
            aim[i] = listing.choices[a, tried[a]]
            _walk(physics, work, row, menu, aim, start, inflow, i, menu.node[a + 1])
            a, fresh = a + 1, True
    return count


@helper
def _rescore(
    physics: Physics,
    work: Work,
    row: int,
    menu: Menu,
    listing: Listing,
    start: Floats,
    inflow: Floats,
    count: int,
) -> None:
    """The listed moves under another inflow."""
    for m in range(count):
        for a in range(len(menu.levels)):
            listing.aim[menu.node[a]] = listing.target[m, a]
        _walk(physics, work, row, menu, listing.aim, start, inflow, 0, len(start))
        _score(physics, work, row, menu, listing, m)


@leaf
def tabulate(
    physics: Physics,
    work: Work,
    row: int,
    menu: Menu,
    listing: Listing,
    starts: Floats,
    expected: Floats,
    inflow: Floats,
    counts: Ints,
    action: Ints,
    rewards: Floats,
    position: Floats,
) -> int:
    """The moves from each start under one inflow, end to end; they are listed for `expected`."""
    physics, work, menu, listing = refer(physics), refer(work), refer(menu), refer(listing)
    done = 0
    for s in range(len(starts)):
        counts[s] = _list_moves(physics, work, row, menu, listing, starts[s], expected)
        if menu.blind:
            _rescore(physics, work, row, menu, listing, starts[s], inflow, counts[s])
        for m in range(counts[s]):
            action[done], rewards[done] = listing.action[m], listing.reward[m]
            for a in range(len(menu.levels)):
                position[done, a] = listing.position[m, a]
            done += 1
    return done


class Outlook(NamedTuple):
    """What may follow a decision. A *case* is what is known when it is taken."""

    futures: Floats  # (rows, storage states): the worth of each end storage
    inflow: Floats  # (patterns, reservoirs) that may come, if the inflow is not known
    odds: Floats  # (cases, patterns)
    future: Ints  # (cases, patterns) a row of `futures`; with a known inflow, the case is that row


@leaf
def look_ahead(
    physics: Physics,
    work: Work,
    rows: Ints,
    menu: Menu,
    listing: Listing,
    starts: Floats,
    inflow: Floats,
    case: Ints,
    outlook: Outlook,
    learnt: Floats,
    best: Floats,
    chosen: Floats,
    first: int,
    last: int,
) -> None:
    """From each start, the best worth of a move, and that move's targets.

    Where `learnt` (starts, actions) has the worth of some open move, only such moves count.
    """
    physics, work, menu, listing = refer(physics), refer(work), refer(menu), refer(listing)
    for n in range(first, last):
        count = _list_moves(physics, work, rows[n], menu, listing, starts[n], inflow[n])
        worth, is_learnt = listing.worth, False
        for m in range(count if learnt.size else 0):
            worth[m] = learnt[n, listing.action[m]]
            is_learnt |= not np.isnan(worth[m])
        for m in range(0 if is_learnt else count):
            worth[m] = 0.0
        for p in range(0 if is_learnt else len(outlook.inflow) if menu.blind else 1):
            odds, future = 1.0, case[n]
            if menu.blind:
                odds, future = outlook.odds[case[n], p], outlook.future[case[n], p]
                if odds == 0.0:
                    continue
                _rescore(physics, work, rows[n], menu, listing, starts[n], outlook.inflow[p], count)
            values = outlook.futures[future]
            for m in range(count):
                ahead = value_at(menu.stride, values, listing.position, m)
                worth[m] += odds * (listing.reward[m] + ahead)
        best[n], pick = -np.inf, 0
        for m in range(count):
            if worth[m] - 1e-13 * abs(worth[m]) > best[n]:  # of equals, the first keeps most water
                best[n], pick = worth[m], m
        for a in range(len(menu.levels)):
            chosen[n, menu.node[a]] = listing.target[pick, a]
