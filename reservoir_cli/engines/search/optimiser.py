"""The searches that tune any simulated rule: over a cube of parameters, and along one number."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from reservoir_cli.arrays import Floats


@dataclass(frozen=True)
class Scores:
    """(rules,) each."""

    value: Floats  # more is better, so a cost is below zero
    excess: Floats  # how far the goal's constraint is missed; 0 where it is kept
    violated: Floats  # the volume by which hard limits are
    reliability: Floats


@dataclass(frozen=True)
class Effort:
    starts: int
    population: int
    generations: int
    patience: int
    tolerance: float


def evolve(
    score: Callable[[Floats], Scores],
    starts: Floats,
    effort: Effort,
    random: np.random.Generator,
    advance: Callable[[int], None],
) -> tuple[Floats, Floats]:
    """The best point of the unit cube by differential evolution, and each generation's best value.

    `score` takes points (rules, parameters). `starts` are points to include from the first.
    """
    from scipy.optimize import differential_evolution

    size, count = starts.shape[1], effort.population
    points = (random.permuted(np.indices((size, count))[1], axis=1).T + 0.5) / count
    points[: len(starts)] = starts
    scale = float(np.abs(score(starts).value).max()) or 1.0
    best: list[float] = []

    def loss(columns: Floats) -> Floats:
        """Below 2 where the constraint is kept, so that any such rule beats all others."""
        scores = score(np.clip(columns.T, 0, 1))
        losses = np.where(scores.excess > 0, 2 + scores.excess, np.arctan(-scores.value / scale))
        return losses.round(11)  # so that rounding, which differs with the unit, steers nothing

    def is_settled(intermediate_result: Any) -> bool:
        least = float(intermediate_result.fun)
        best.append(-scale * np.tan(least) if least < 2 else np.nan)
        advance(len(best))
        past = best[-1 - effort.patience] if len(best) > effort.patience else np.nan
        return bool(best[-1] - past <= effort.tolerance * abs(past))

    found = differential_evolution(
        loss,
        [(0.0, 1.0)] * size,
        strategy="randtobest1bin",
        maxiter=effort.generations,
        tol=0.0,
        recombination=0.9,
        seed=random,
        callback=is_settled,
        polish=False,
        init=points,
        updating="deferred",
        vectorized=True,
    )
    return np.clip(found.x, 0, 1), np.array(best)


def bisect(holds: Callable[[float], bool], good: float, bad: float, precision: float) -> float:
    """The number nearest to `bad` for which `holds` is true, as it is for `good`."""
    while abs(bad - good) > precision * max(good, bad):
        middle = 0.5 * (good + bad)
        good, bad = (middle, bad) if holds(middle) else (good, middle)
    return good
