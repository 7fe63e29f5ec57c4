"""The storages on which values are tabulated.

An axis holds one reservoir, or a group that is kept equally full. `full` gives each reservoir an
axis, and `aggregate` has at most three. States are numbered with the last axis running fastest.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from reservoir_cli.arrays import Floats, Ints
from reservoir_cli.model.problem import Problem


class Lattice(NamedTuple):
    axis: Ints  # (reservoirs,) -1 without storage
    base: Floats  # (reservoirs,) the storage at level 0
    spacing: Floats  # (reservoirs,) between levels
    weight: Floats  # (reservoirs,) an axis's coordinate is the sum of weight * (storage - base)
    levels: Ints  # (axes,)
    stride: Ints  # (axes,)
    first: Ints  # (axes,) the first reservoir of each
    alone: Ints  # (axes,) 1 if it is the only one


def make_lattice(
    problem: Problem, groups: Sequence[Sequence[int]], levels: Sequence[int]
) -> Lattice:
    """A group's coordinate is its potential: the water released if all of it were emptied."""
    axis = np.full(problem.size, -1)
    spacing, weight = np.zeros((2, problem.size))
    base, top = problem.spans.copy()
    for a, (group, count) in enumerate(zip(groups, levels, strict=True)):
        members = np.array(group)
        axis[members], spacing[members] = a, (top - base)[members] / (count - 1)
        passes = problem.reaches[np.ix_(members, members)].sum(axis=1)
        weight[members] = passes / (np.sum(passes * spacing[members]) or np.inf)
    counts = np.array(levels, np.int64)
    stride = np.array([math.prod(levels[a + 1 :]) for a in range(len(levels))], np.int64)
    first = np.array([min(group) for group in groups], np.int64)
    alone = np.array([len(group) == 1 for group in groups], np.int64)
    return Lattice(axis, base, spacing, weight, counts, stride, first, alone)


def state_count(lattice: Lattice) -> int:
    return math.prod(lattice.levels.tolist())


def count_of(shape: Sequence[float]) -> float:
    """Their product, kept within what a float can hold."""
    return math.exp(min(sum(map(math.log, shape)), 300))


def levels_at(lattice: Lattice, states: Ints) -> Ints:
    """(..., reservoirs); 0 without storage."""
    stride, levels = (np.append(part, 1)[lattice.axis] for part in (lattice.stride, lattice.levels))
    return np.asarray(states[..., None] // stride % levels)


def storages_at(lattice: Lattice, states: Ints) -> Floats:
    """(..., reservoirs)"""
    return lattice.base + levels_at(lattice, states) * lattice.spacing


def coordinates(lattice: Lattice, storage: Floats) -> Floats:
    """(n, axes): where storages (n, reservoirs) lie, in levels."""
    weights = (lattice.axis == np.arange(len(lattice.levels))[:, None]) * lattice.weight
    found = np.einsum("ni,ai->na", storage - lattice.base, weights)
    return np.clip(found, 0, lattice.levels - 1)


def equally_full(lattice: Lattice, storage: Floats) -> Floats:
    """The storages of the same coordinates in which each group is equally full."""
    level = np.pad(coordinates(lattice, storage), ((0, 0), (0, 1)))[:, lattice.axis]
    alone = np.append(lattice.alone, 1)[lattice.axis]
    return np.where(alone, storage, lattice.base + level * lattice.spacing)


def interpolate(lattice: Lattice, table: Floats, row: Ints, at: Floats) -> Floats:
    """(n,): `table[row]`, of shape (rows, states), read multilinearly at coordinates (n, axes)."""
    below = np.minimum(at.astype(np.int64), lattice.levels - 2)
    index, share = (below * lattice.stride).sum(axis=1)[:, None], np.ones((len(at), 1))
    for part, stride in zip((at - below).T, lattice.stride, strict=True):
        index = np.hstack([index, index + stride])
        share = np.hstack([share * (1 - part[:, None]), share * part[:, None]])
    return np.asarray((table[row[:, None], index] * share).sum(axis=1))


def slopes(lattice: Lattice, table: Floats, row: Ints, storage: Floats, i: int) -> Floats:
    """(n,): the table's rise per unit stored in reservoir `i`, over one level around `storage`."""
    a, at = lattice.axis[i], coordinates(lattice, storage)
    low, high = at.copy(), at.copy()
    low[:, a] = np.clip(at[:, a] - 0.5, 0, lattice.levels[a] - 2)
    high[:, a] = low[:, a] + 1
    rise = interpolate(lattice, table, row, high) - interpolate(lattice, table, row, low)
    return np.asarray(rise * lattice.weight[i])


def terminal_table(problem: Problem, lattice: Lattice, states: int) -> Floats:
    """(hydrological states, lattice states)"""
    table = np.zeros((states, *lattice.levels))
    for i, reservoir in enumerate(problem.reservoirs):
        if reservoir.terminal_value is not None:
            a = lattice.axis[i]
            storage = lattice.base[i] + np.arange(lattice.levels[a]) * lattice.spacing[i]
            worth = reservoir.terminal_value(storage, np.arange(states)[:, None])
            table += worth.reshape(-1, *np.where(np.arange(table.ndim - 1) == a, len(storage), 1))
    return table.reshape(states, -1)
