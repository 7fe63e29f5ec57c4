"""The storage grid of the nested methods, whose levels need not be evenly spaced."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from reservoir_cli.arrays import Floats, Labelled
from reservoir_cli.engines.dp.grid import Grid, count_of, make_grid
from reservoir_cli.errors import InputError, suggest
from reservoir_cli.evaluation.method import Estimate, Options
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


def nested_grid(problem: Problem, options: GridOptions, levels: int) -> Grid:
    """An axis for each reservoir that stores."""
    low, high = problem.spans
    even = {i: np.linspace(low[i], high[i], levels) for i in problem.storing.tolist()}
    return _through(problem, even | _given(problem, options))


def _through(problem: Problem, axes: Mapping[int, Floats]) -> Grid:
    return make_grid(problem, [[i] for i in axes], [len(axis) for axis in axes.values()], axes)


def restore_grid(problem: Problem, arrays: Mapping[str, NDArray[Any]]) -> Grid:
    return _through(problem, {i: arrays[f"storage_{i + 1}"] for i in problem.storing.tolist()})


def grid_arrays(problem: Problem, grid: Grid) -> dict[str, Labelled]:
    return {
        f"storage_{i + 1}": Labelled(grid.levels_of(i), (f"level_{i + 1}",), problem.units.volume)
        for i in problem.storing
    }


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
