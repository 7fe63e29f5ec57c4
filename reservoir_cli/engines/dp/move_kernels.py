"""The moves from one storage to the next, through the simulated physics.

A *move* makes one choice on each axis of the grid, from upstream down. A lone reservoir's choices
are, in order: release nothing; the release that meets the demands; equal steps up to the useful
release; each level, the fullest first; release all. Those that repeat another or are out of reach
are left out. A group holds its water, meets its uses, or ends on one of its levels.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from reservoir_cli.arrays import Floats, Ints
from reservoir_cli.engines.dp.grid import Grid
from reservoir_cli.jit.compiler import helper, inlined, leaf
from reservoir_cli.jit.references import refer
from reservoir_cli.model.needs import called_for, useful_release
from reservoir_cli.model.outlets import release_range
from reservoir_cli.model.physics import advance, at_hand, begin, end_storage, violation
from reservoir_cli.model.records import Physics, Work
from reservoir_cli.model.rewards import reward

_MEET_USES = -1.0  # a release that is worked out when the node's turn comes


class Menu(NamedTuple):
    """What there is to choose from."""

    releases: int  # the choices before the levels; 1 keeps to the grid
    sparse: bool  # leave out the equal steps where the levels are as fine
    is_last: Ints  # (reservoirs,) 1 where a release beyond the useful one is sure to be a loss
    penalty: float  # per unit by which a hard limit is violated
    blind: bool  # the inflow is not known
    by_release: bool  # choices are releases, and not the end storages under the listed inflow
    polish: bool  # refine the best move by a pattern search
    order: Ints  # (axes,) in which they are chosen
    turn: Ints  # (axes,) the first of each axis's reservoirs
    keeping: Floats  # (reservoirs + demands,) the `keeping_weights`
    tie: float  # a gain that is only rounding
    contested: Ints  # the links that may be held back, the least valuable first
    only: int = -1  # unless -1: refine this reservoir's release alone, beside the others' as given


class Cursor(NamedTuple):
    """The move that is being tried, and room to work in. Each thread needs its own."""

    choices: Floats  # (axes, most choices) the target of each, or NaN
    tried: Ints  # (axes,)
    position: Floats  # (1, axes) the end storages, in levels
    release: Floats  # (reservoirs,) the move's targets
    storage: Floats
    trial: Floats  # (reservoirs,) the releases that stand for the move under any inflow
    absent: Floats  # (reservoirs,) NaN
    best: Floats  # (3,) the best value so far, what its move keeps, and what the last move keeps


class Tools(NamedTuple):
    physics: Physics
    work: Work  # holds the move that is being listed
    spare: Work  # holds it under other inflows
    grid: Grid
    menu: Menu
    cursor: Cursor


@inlined
def value_at(stride: Ints, values: Floats, position: Floats, m: int) -> float:
    """`values` by grid state, read multilinearly where move `m` ends."""
    if len(stride) == 1:
        level = min(np.uint64(position[m, 0]), np.uint64(len(values) - 2))
        below = values[level]
        return below + (position[m, 0] - level) * (values[level + np.uint64(1)] - below)
    return _blend(stride, values, position, m)


@inlined
def _blend(stride: Ints, values: Floats, position: Floats, m: int) -> float:
    corner = between = 0  # a bit for each axis that is between two levels
    for a in range(len(stride)):
        corner += int(position[m, a]) * stride[a]
        between |= (position[m, a] > int(position[m, a])) << a
    if not between:
        return values[corner]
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
def walk_turns(
    physics: Physics,
    work: Work,
    row: int,
    first: int,
    last: int,
    start: Floats,
    inflow: Floats,
    release: Floats,
    storage: Floats,
) -> None:
    if not first:
        begin(physics, work, row, start, inflow)
    for turn in range(first, last):
        i = physics.order[turn]
        target = release[i]
        if target == _MEET_USES:
            target = useful_release(physics, work, row, i, inflow)
        advance(physics, work, row, i, start[i], inflow, target, storage[i])


@inlined
def score_move(tools: Tools, work: Work, row: int) -> float:
    """The reward of the period just walked. Where it ends goes into `cursor.position`."""
    physics, grid, menu, cursor = tools.physics, tools.grid, tools.menu, tools.cursor
    for a in range(len(grid.levels)):
        i, low, high, at = grid.first[a], 0, grid.levels[a] - 1, 0.0
        if grid.even[a]:
            for member in range(i, i + 1 if grid.alone[a] else len(grid.axis)):
                if grid.axis[member] == a:
                    at += grid.weight[member] * (work.flows[member].end - grid.base[member])
        else:
            end = work.flows[i].end
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (middle, high) if grid.storage[i, middle] <= end else (low, middle)
            at = low + (end - grid.storage[i, low]) / (grid.storage[i, high] - grid.storage[i, low])
        at = min(max(at, 0.0), grid.levels[a] - 1.0)
        level = int(at + 1e-9)
        cursor.position[0, a] = at if at - level > 1e-9 else level
    return reward(physics, work, row) - menu.penalty * violation(work)


@helper
def _offer(tools: Tools, row: int, i: int, start: float, inflow: Floats, choices: Floats) -> None:
    """The target of each of reservoir `i`'s choices, once those above have had their turn."""
    physics, work, grid, menu = tools.physics, tools.work, tools.grid, tools.menu
    levels, releases, spacing = grid.levels[grid.axis[i]], menu.releases, grid.spacing[i]
    water = at_hand(physics, work, row, i, start, inflow)
    close, useful = 1e-10 * (water + spacing), useful_release(physics, work, row, i, inflow)
    last = releases + levels
    for k in range(releases + 1):
        release = 0.0
        if k == releases:
            release = useful if menu.is_last[i] else np.inf
        elif k == 1:
            release = called_for(physics, work, row, i, inflow)
        elif k > 1 and menu.sparse and k == releases - 1:
            release = useful
        elif k > 1 and menu.sparse and spacing * (releases - 3) <= useful:
            choices[k] = np.nan
            continue
        elif k > 1:
            release = (useful if useful > 0.0 else spacing) * (k - 1) / (releases - 2)
        if menu.by_release:
            least, greatest = release_range(physics, work, row, i)
            target = min(max(release, least), greatest)
        else:
            target = end_storage(physics, work, row, i, start, water, release, np.nan)
        if k == releases:
            most = target
        for j in range(k):
            if abs(choices[j] - target) <= close:
                target = np.nan
        choices[last if k == releases else k] = target
    low, high = min(choices[0], most), max(choices[0], most)
    margin, reached = -close if releases == 1 else close, False
    for level in range(levels):
        target = water - grid.storage[i, level] if menu.by_release else grid.storage[i, level]
        is_open = low + margin <= target <= high - margin
        choices[last - 1 - level] = target if is_open else np.nan
        reached |= is_open
    if releases == 1 and reached:  # the grid is left only where no level can be reached
        choices[0] = choices[last] = np.nan


@inlined
def next_move(tools: Tools, row: int, start: Floats, inflow: Floats, fresh: bool) -> bool:
    """Walk the next move through the period, or the first if `fresh`. False after the last."""
    physics, work, grid, menu, cursor = (
        tools.physics,
        tools.work,
        tools.grid,
        tools.menu,
        tools.cursor,
    )
    nodes, axes, tried = len(start), len(grid.levels), cursor.tried
    release, storage = cursor.release, cursor.storage
    depth, walked = (0, 0) if fresh else (axes - 1, nodes)  # turns before `walked` are up to date
    for i in range(nodes if fresh else 0):
        release[i], storage[i] = 0.0, np.nan
    while 0 <= depth < axes:
        a = menu.order[depth]
        i, levels = grid.first[a], grid.levels[a]
        if fresh and grid.alone[a]:
            walk_turns(physics, work, row, walked, menu.turn[a], start, inflow, release, storage)
            _offer(tools, row, i, start[i], inflow, cursor.choices[a])
            walked = menu.turn[a]
        k, last = 0 if fresh else tried[a] + 1, levels + (menu.releases if grid.alone[a] else 1)
        while grid.alone[a] and k <= last and np.isnan(cursor.choices[a, k]):
            k += 1
        tried[a], fresh = k, k <= last
        if not fresh:
            depth -= 1
            continue
        if grid.alone[a]:
            release[i] = cursor.choices[a, k]
            storage[i] = np.nan if menu.by_release else release[i]
        for member in range(i, i if grid.alone[a] else nodes):
            if grid.axis[member] == a:
                release[member] = _MEET_USES if k == 1 else 0.0
                storage[member] = np.nan if k < 2 else grid.storage[member, last - k]
        depth, walked = depth + 1, min(walked, menu.turn[a])
    if depth == axes:
        walk_turns(physics, work, row, walked, nodes, start, inflow, release, storage)
    return depth == axes


@inlined
def action_of(tools: Tools) -> int:
    """The move's choices, as one number."""
    grid, menu, cursor = tools.grid, tools.menu, tools.cursor
    action = 0
    for a in range(len(grid.levels)):
        action = action * (menu.releases + grid.levels[a] + 1) + cursor.tried[a]
    return action


@leaf
def tabulate(
    tools: Tools,
    row: int,
    starts: Floats,
    all_listed: Floats,
    inflows: Floats,
    counts: Ints,
    action: Ints,
    rewards: Floats,
    position: Floats,
) -> int:
    """The moves from each start under its inflow, end to end; they may be listed under another."""
    tools = refer(tools)
    physics, spare, menu, cursor, done = tools.physics, tools.spare, tools.menu, tools.cursor, 0
    for s in range(len(starts)):
        start, counts[s] = starts[s], 0
        listed, inflow = all_listed[min(s, len(all_listed) - 1)], inflows[min(s, len(inflows) - 1)]
        while next_move(tools, row, start, listed, counts[s] == 0):
            if menu.blind:
                walk_turns(
                    physics, spare, row, 0, len(start), start, inflow, cursor.release, cursor.absent
                )
            rewards[done] = score_move(tools, spare if menu.blind else tools.work, row)
            action[done] = action_of(tools)
            for a in range(position.shape[1]):
                position[done, a] = cursor.position[0, a]
            counts[s], done = counts[s] + 1, done + 1
    return done
