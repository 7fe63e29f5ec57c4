"""The backward recursion, over a finite horizon or round the year until it settles."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from reservoir_cli.arrays import Floats
from reservoir_cli.methods.dp.grid import GridStage
from reservoir_cli.methods.dp.lattice import terminal_table
from reservoir_cli.methods.dp.outcomes import Outcomes
from reservoir_cli.methods.dp.search import SearchStage
from reservoir_cli.model.problem import Problem

Stage = GridStage | SearchStage
_DAMP_AFTER = 20


class Bellman(Protocol):
    def step(
        self, season: int, outcomes: Outcomes, values: Floats, threaded: bool = True
    ) -> tuple[Floats, Floats | None]:
        """The values at a period's start, from those at its end."""


@dataclass(frozen=True)
class Recursion:
    values: Floats  # (seasons, hydrological states, lattice states) at each period's end
    releases: list[Floats | None]  # by season: the focus's, if the stage has one
    sweeps: int = 1
    converged: bool = True
    gain: float | None = None  # the long-run mean reward of a cycle, if it is not discounted


def recurse(
    problem: Problem,
    stage: Stage,
    seasons: list[Outcomes],
    tolerance: float,
    max_sweeps: int,
    progress: Callable[[int, int], None] | None = None,
) -> Recursion:
    """Without `progress` it keeps to the calling thread, so that recursions can run side by
    side."""
    last = terminal_table(problem, stage.lattice, len(seasons[0].index))
    return recurse_from(last, problem, stage, seasons, tolerance, max_sweeps, progress)


def recurse_from(
    last: Floats,
    problem: Problem,
    stage: Bellman,
    seasons: list[Outcomes],
    tolerance: float,
    max_sweeps: int,
    progress: Callable[[int, int], None] | None = None,
) -> Recursion:
    """The same on any grid, from the values `last` at the end of the horizon."""
    periods = len(seasons)
    values = np.empty((periods, *last.shape))
    releases: list[Floats | None] = [None] * periods

    def sweep(ahead: Floats, down_to: int, done: int, total: int) -> Floats:
        for t in range(periods - 1, down_to - 1, -1):
            values[t] = ahead
            ahead, releases[t] = stage.step(t, seasons[t], ahead, progress is not None)
            if progress is not None:
                progress(done + periods - t, total)
        return ahead

    if not problem.time.cyclic:
        # The first period is decided from the actual start, so its table is never needed.
        values[0] = sweep(last, 1, 0, periods - 1)
        return Recursion(values, releases)

    before = np.full(last.shape, np.inf)
    for count in range(1, max_sweeps + 1):
        first = sweep(last, 0, (count - 1) * periods, (count + 1) * periods)
        rise = first - last
        # A policy has settled once a year adds the same to every state, or the same as last year.
        scale = tolerance * max(np.abs(rise).min(), 1e-3 * np.median(first.max() - first))
        converged = np.ptp(rise) <= scale or np.abs(rise - before).max() <= 0.01 * scale
        if converged:
            break
        # Averaging stops the oscillation that a nearly deterministic cycle can keep up.
        last = first if count < _DAMP_AFTER else 0.5 * (first + last)
        last, before = last - last.max(), rise
    gain = float(np.median(rise)) if problem.time.discount == 1 else None
    return Recursion(values, releases, count, bool(converged), gain)
