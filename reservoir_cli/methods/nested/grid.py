"""The storage levels of the nested methods, which need not be evenly spaced."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from reservoir_cli.arrays import Floats, Ints, Labelled
from reservoir_cli.errors import InputError, suggest
from reservoir_cli.methods.base import Estimate, Options
from reservoir_cli.methods.dp.lattice import count_of
from reservoir_cli.model.problem import Problem

MAX_LEVELS = 10_000
_DEFAULTS = (201, 101, 73, 51, 31, 21, 15, 11, 9, 7, 5, 4, 3, 2)
_PATIENCE, _ROOM = 20.0, 5e8  # the seconds and bytes that a default grid may take


class GridOptions(Options):
    levels: int | None = Field(default=None, ge=2, le=MAX_LEVELS)
    """Evenly spaced storage levels of each reservoir. Default: 101; fewer where that is slow."""
    storages: dict[str, list[float]] = Field(default_factory=dict)
    """By reservoir, levels of its own as volumes, at any spacing. Empty and full are added."""
    decisions: Literal["grid", "interpolated"] = "interpolated"
    """End every period on a level, as the paper does, or also try releases that end between."""


@dataclass(frozen=True)
class Grid:
    """An axis for each reservoir that stores. States count the last axis fastest."""

    problem: Problem
    axes: tuple[Floats, ...]

    @classmethod
    def of(cls, problem: Problem, options: GridOptions, levels: int) -> Grid:
        given = _given(problem, options)
        spans = (problem.reservoirs[i].span for i in problem.storing)
        even = (np.linspace(low, high, levels) for low, high in spans)
        return cls(problem, tuple(map(given.get, problem.storing.tolist(), even)))

    @classmethod
    def restore(cls, problem: Problem, arrays: Mapping[str, NDArray[Any]]) -> Grid:
        return cls(problem, tuple(arrays[f"storage_{i + 1}"] for i in problem.storing))

    def arrays(self) -> dict[str, Labelled]:
        unit, parts = self.problem.units.volume, zip(self.problem.storing, self.axes, strict=True)
        return {f"storage_{i + 1}": Labelled(axis, (f"level_{i + 1}",), unit) for i, axis in parts}

    @property
    def dims(self) -> tuple[str, ...]:
        return tuple(f"level_{i + 1}" for i in self.problem.storing)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def strides(self) -> Ints:
        return np.array([math.prod(self.shape[a + 1 :]) for a in range(len(self.axes))], np.int64)

    @cached_property
    def storages(self) -> Floats:
        """(states, reservoirs)"""
        found = np.zeros((self.size, self.problem.size))
        for i, axis, stride in zip(self.problem.storing, self.axes, self.strides, strict=True):
            found[:, i] = axis[np.arange(self.size) // stride % len(axis)]
        return found

    def position(self, storage: Floats) -> Floats:
        """(n, axes): where storages (n, reservoirs) lie, counted in levels."""
        found = np.empty((len(storage), len(self.axes)))
        for a, (i, axis) in enumerate(zip(self.problem.storing, self.axes, strict=True)):
            found[:, a] = np.interp(storage[:, i], axis, np.arange(len(axis)))
        return found

    def nearest(self, storage: Floats) -> Ints:
        return np.asarray(np.rint(self.position(storage)).astype(np.int64) @ self.strides)

    def terminal(self, states: int) -> Floats:
        """(hydrological states, storage states)"""
        return np.ascontiguousarray(self.problem.terminal_values(self.storages, states).T)

    def slopes(self, table: Floats, row: Ints, storage: Floats) -> Floats:
        """(n, reservoirs): the rise of `table[row]` per unit stored, over one level's width."""
        from scipy.ndimage import map_coordinates

        table = table.reshape(-1, *self.shape)
        at, found = np.vstack([row, self.position(storage).T]), np.full(storage.shape, np.nan)
        for a, (i, axis) in enumerate(zip(self.problem.storing, self.axes, strict=True)):
            low, high = at.copy(), at.copy()
            low[a + 1] = np.clip(at[a + 1] - 0.5, 0, len(axis) - 2)
            high[a + 1] = low[a + 1] + 1
            below, above = (map_coordinates(table, p, order=1, mode="nearest") for p in (low, high))
            first, last = (np.interp(p[a + 1], np.arange(len(axis)), axis) for p in (low, high))
            found[:, i] = (above - below) / np.where(last > first, last - first, np.inf)
        return found

    def details(self) -> dict[str, Any]:
        levels = self.shape[0] if len(set(self.shape)) == 1 else list(self.shape)
        return {"levels": levels, "states": self.size}


def _given(problem: Problem, options: GridOptions) -> dict[int, Floats]:
    names, found = {problem.names[i]: int(i) for i in problem.storing}, {}
    for name, listed in options.storages.items():
        if name not in names:
            raise InputError(f"storages: no reservoir '{name}' has storage; {suggest(name, names)}")
        low, high = problem.reservoirs[names[name]].span
        if outside := [storage for storage in listed if not low <= storage <= high]:
            raise InputError(
                f"storages.{name}: {outside[0]:g} is out of range; use {low:g} to {high:g}"
            )
        inner = np.setdiff1d(listed, [low, high])
        found[names[name]] = np.concatenate([[low], inner, [high]])
    return found


def shape_of(problem: Problem, options: GridOptions, levels: int) -> list[int]:
    given = _given(problem, options)
    return [len(given[i]) if i in given else levels for i in problem.storing]


def size_text(shape: Sequence[int]) -> str:
    states = count_of(shape)
    return f"{round(states):,} storage states" if states < 1e12 else f"{states:.0e} storage states"


def choose_levels(options: GridOptions, cost: Callable[[int], Estimate], finest: int = 101) -> int:
    if options.levels is not None:
        return options.levels
    for levels in (count for count in _DEFAULTS if count <= finest):
        if (found := cost(levels)).seconds <= _PATIENCE and found.bytes <= _ROOM:
            break
    return levels
