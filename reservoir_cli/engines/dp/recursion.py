"""The backward recursion, over a finite horizon or round the year until it settles."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from reservoir_cli.arrays import Floats
from reservoir_cli.engines.dp.grid import Grid, terminal_table
from reservoir_cli.engines.outcomes import Outcomes
from reservoir_cli.model.problem import Problem

TYPICAL_SWEEPS = 8  # for estimates


class Bellman(Protocol):
    grid: Grid

    def step(
        self, season: int, outcomes: Outcomes, values: Floats, threaded: bool = True
    ) -> tuple[Floats, Floats | None]:
        """The values at a period's start, from those at its end."""


@dataclass(frozen=True)
class Recursion:
    values: Floats  # (seasons, hydrological states, grid states) at each period's end
    releases: list[Floats | None]  # by season: the focus's, if the stage has one
    sweeps: int = 1
    converged: bool = True
    gain: float | None = None  # the long-run mean reward of a cycle, if it is not discounted


def recurse(
    problem: Problem,
    stage: Bellman,
    seasons: list[Outcomes],
    tolerance: float,
    max_sweeps: int,
    progress: Callable[[int, int], None] | None = None,
) -> Recursion:
    """Without `progress` it keeps to the calling thread, so that recursions can run side by
    side."""
    last = terminal_table(problem, stage.grid, len(seasons[0].index))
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
        last = last + _stride(rise, before, count) * rise
        last, before = last - last.max(), rise
    gain = float(np.median(rise)) if problem.time.discount == 1 else None
    return Recursion(values, releases, count, bool(converged), gain)


def _stride(rise: Floats, before: Floats, count: int) -> float:
    """How far to follow a sweep's change; 1 is plain value iteration.

    Changes that shrink by a steady ratio are summed as a geometric series, on every third sweep.
    Changes that turn about, as a nearly deterministic cycle keeps them doing, are halved.
    """
    if count == 1:
        return 1.0
    now, then = (change - change.mean() for change in (rise, before))
    along, size, size_before = np.sum(now * then), np.sum(now**2), np.sum(then**2)
    if along < 0.7 * np.sqrt(size * size_before) and size > 0.5 * size_before:
        return 0.5
    ratio = float(along / size_before)
    is_steady = along > 0.995 * np.sqrt(size * size_before) and 0.3 < ratio < 0.97
    return min(1 / (1 - ratio), 10.0) if is_steady and count % 3 == 0 else 1.0
