"""The storages on which values are tabulated.

An axis holds one reservoir, or a group that is kept equally full. `full` and the nested methods
give each reservoir an axis, and `aggregate` has at most three. States are numbered with the last
axis running fastest.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from reservoir_cli.arrays import Floats, Ints, packed
from reservoir_cli.model.problem import Problem


class Grid(NamedTuple):
    axis: Ints  # (reservoirs,) -1 without storage
    storage: Floats  # (reservoirs, most levels) at each level of its axis
    base: Floats  # (reservoirs,) the storage at level 0
    spacing: Floats  # (reservoirs,) between levels, on average
    weight: Floats  # (reservoirs,) an even axis's coordinate sums weight * (storage - base)
    levels: Ints  # (axes,)
    stride: Ints  # (axes,)
    first: Ints  # (axes,) the first reservoir of each
    alone: Ints  # (axes,) 1 if it is the only one
    even: Ints  # (axes,) 1 if its levels are evenly spaced

    @property
    def shape(self) -> list[int]:
        return list(self.levels.tolist())

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def storages(self) -> Floats:
        """(states, reservoirs)"""
        return storages_at(self, np.arange(self.size))

    def levels_of(self, i: int) -> Floats:
        """The storages of reservoir `i` along its axis."""
        return self.storage[i, : self.levels[self.axis[i]]]


def make_grid(
    problem: Problem,
    groups: Sequence[Sequence[int]],
    levels: Sequence[int],
    given: Mapping[int, Floats] = {},
) -> Grid:
    """A group's coordinate is its potential: the water released if all of it were emptied.

    `given` holds, for reservoirs that are alone on an axis, storages at any spacing.
    """
    axis, even = np.full(problem.size, -1), np.ones(len(groups), np.int64)
    spacing, weight = np.zeros((2, problem.size))
    base, top = problem.spans.copy()
    for a, (group, count) in enumerate(zip(groups, levels, strict=True)):
        members = np.array(group)
        axis[members], spacing[members] = a, (top - base)[members] / (count - 1)
        passes = problem.reaches[np.ix_(members, members)].sum(axis=1)
        weight[members] = passes / (np.sum(passes * spacing[members]) or np.inf)
    storage = base[:, None] + np.arange(max(levels, default=1)) * spacing[:, None]
    for i, own in given.items():
        even[axis[i]] = np.allclose(own, storage[i, : len(own)], rtol=1e-13, atol=0)
        storage[i, : len(own)] = own
    counts = np.array(levels, np.int64)
    stride = np.array([math.prod(levels[a + 1 :]) for a in range(len(levels))], np.int64)
    first = np.array([min(group) for group in groups], np.int64)
    alone = np.array([len(group) == 1 for group in groups], np.int64)
    return Grid(axis, storage, base, spacing, weight, counts, stride, first, alone, even)


def count_of(shape: Sequence[float]) -> float:
    """Their product, kept within what a float can hold."""
    return math.exp(min(sum(map(math.log, shape)), 300))


def levels_at(grid: Grid, states: Ints) -> Ints:
    """(..., reservoirs); 0 without storage."""
    stride, levels = (np.append(part, 1)[grid.axis] for part in (grid.stride, grid.levels))
    return np.asarray(states[..., None] // stride % levels)


def storages_at(grid: Grid, states: Ints) -> Floats:
    """(..., reservoirs)"""
    return packed(grid.storage[np.arange(len(grid.axis)), levels_at(grid, states)])


def coordinates(grid: Grid, storage: Floats) -> Floats:
    """(n, axes): where storages (n, reservoirs) lie, in levels."""
    weights = (grid.axis == np.arange(len(grid.levels))[:, None]) * grid.weight
    found = np.einsum("ni,ai->na", storage - grid.base, weights)
    for a in np.flatnonzero(grid.even == 0):
        i = grid.first[a]
        found[:, a] = np.interp(storage[:, i], grid.levels_of(i), np.arange(grid.levels[a]))
    return np.clip(found, 0, grid.levels - 1)


def nearest_state(grid: Grid, storage: Floats) -> Ints:
    return np.asarray(np.rint(coordinates(grid, storage)).astype(np.int64) @ grid.stride)


def equally_full(grid: Grid, storage: Floats) -> Floats:
    """The storages of the same coordinates in which each group is equally full."""
    level = np.pad(coordinates(grid, storage), ((0, 0), (0, 1)))[:, grid.axis]
    alone = np.append(grid.alone, 1)[grid.axis]
    return np.where(alone, storage, grid.base + level * grid.spacing)


def interpolate(grid: Grid, table: Floats, row: Ints, at: Floats) -> Floats:
    """(n,): `table[row]`, of shape (rows, states), read multilinearly at coordinates (n, axes)."""
    below = np.minimum(at.astype(np.int64), grid.levels - 2)
    index, share = (below * grid.stride).sum(axis=1)[:, None], np.ones((len(at), 1))
    for part, stride in zip((at - below).T, grid.stride, strict=True):
        index = np.hstack([index, index + stride])
        share = np.hstack([share * (1 - part[:, None]), share * part[:, None]])
    return np.asarray((table[row[:, None], index] * share).sum(axis=1))


def slopes(
    grid: Grid, table: Floats, row: Ints, storage: Floats, only: int | None = None
) -> Floats:
    """(n, reservoirs): the rise of `table[row]` per unit stored, over one level around `storage`.

    It is NaN for a node without storage, and for all but reservoir `only` if that is given.
    """
    at, found = coordinates(grid, storage), np.full(storage.shape, np.nan)
    for i in np.flatnonzero(grid.axis >= 0).tolist() if only is None else [only]:
        a, low, high, own = grid.axis[i], at.copy(), at.copy(), grid.levels_of(i)
        low[:, a] = np.clip(at[:, a] - 0.5, 0, len(own) - 2)
        high[:, a] = low[:, a] + 1
        rise = interpolate(grid, table, row, high) - interpolate(grid, table, row, low)
        bottom, top = (np.interp(side[:, a], np.arange(len(own)), own) for side in (low, high))
        found[:, i] = rise * grid.weight[i] if grid.even[a] else rise / (top - bottom)
    return found


def terminal_table(problem: Problem, grid: Grid, states: int) -> Floats:
    """(hydrological states, grid states)"""
    table = np.zeros((states, *grid.levels))
    for i, reservoir in enumerate(problem.reservoirs):
        if reservoir.terminal_value is not None:
            value = reservoir.terminal_value(grid.levels_of(i), np.arange(states)[:, None])
            shape = np.where(np.arange(table.ndim - 1) == grid.axis[i], value.shape[-1], 1)
            table += value.reshape(-1, *shape)
    table = table.reshape(states, -1)
    if (stored := problem.stored_energy) is not None:
        energy = np.zeros(grid.shape)
        for i in problem.storing:
            shape = np.where(np.arange(energy.ndim) == grid.axis[i], -1, 1)
            energy += stored.rates[i] * grid.levels_of(i).reshape(shape)
        table += [stored.value(energy.ravel(), state) for state in range(states)]
    return table


def grid_details(grid: Grid) -> dict[str, Any]:
    return {
        "levels": grid.shape[0] if len(set(grid.shape)) == 1 else grid.shape,
        "states": grid.size,
    }
