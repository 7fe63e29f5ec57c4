"""The rule's free parameters, as a point in the unit cube."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from reservoir_cli.arrays import Floats, Ints
from reservoir_cli.engines.search.parametric.rule import Rules, active_storage
from reservoir_cli.model.problem import LEAVES, Problem
from reservoir_cli.model.scenarios import Scenarios

Form = Literal["full", "homogeneous", "symmetric", "space"]


def season_of_period(periods: int, seasons: int | list[int]) -> Ints:
    """From a count of equal seasons, or the first period of each, counted from 1."""
    if isinstance(seasons, int):
        return np.arange(periods) * min(seasons, periods) // periods
    return (np.searchsorted(sorted(seasons), np.arange(periods) + 1, "right") - 1) % len(seasons)


def shares_at(point: Floats) -> Floats:
    """(..., n + 1) shares that sum to 1. A uniform point (..., n) gives uniform shares."""
    left = np.cumprod((1 - point) ** (1 / np.arange(point.shape[-1], 0, -1)), axis=-1)
    return -np.diff(left, prepend=1.0, append=0.0, axis=-1)


def point_of(shares: Floats) -> Floats:
    left = np.cumsum(shares[::-1])[::-1]
    kept = np.divide(left[1:], left[:-1], out=np.ones_like(left[1:]), where=left[:-1] > 0)
    return np.asarray(1 - kept ** np.arange(len(kept), 0, -1))


def _proportions(sizes: Floats) -> Floats:
    return sizes / sizes.sum() if sizes.sum() > 0 else np.ones(len(sizes)) / max(len(sizes), 1)


def mean_inflow(scenarios: Scenarios) -> Floats:
    """(reservoirs,) in a period."""
    return np.asarray(scenarios.weight @ scenarios.inflow.mean(axis=1))


def space_shares(problem: Problem, scenarios: Scenarios) -> Floats:
    """(stores,) of the mean inflow, a junction's being counted at the reservoir below it."""
    inflow = mean_inflow(scenarios)
    for i, reservoir in enumerate(problem.reservoirs):
        if not reservoir.stores and reservoir.to != LEAVES:
            inflow[reservoir.to] += inflow[i]
    return _proportions(inflow[problem.storing])


@dataclass(frozen=True)
class Space:
    """In order: a, b, the target, the floor and the triggers, the guides and the rates."""

    problem: Problem
    form: Form
    season: Ints
    hedging_season: Ints
    hedges: bool
    releases: bool
    aims: bool
    holds_back: bool = False

    @property
    def sizes(self) -> list[int]:
        lines = (int(self.season.max()) + 1) * max(len(self.problem.storing) - 1, 0)
        parts = int(self.hedging_season.max()) + 1
        return [
            lines * (self.form == "full"),
            lines * (self.form in ("full", "homogeneous")),
            int(self.aims),
            int(self.hedges),
            parts * self.hedges,
            parts * self.releases,
            parts * self.releases,
        ]

    def __len__(self) -> int:
        return sum(self.sizes)

    @property
    def order(self) -> Ints:
        """Of the storing reservoirs among the parameters, whatever their names."""
        return np.argsort(self.problem.ranks[0][self.problem.storing])

    @property
    def by_capacity(self) -> Floats:
        return _proportions(active_storage(self.problem)[1][self.problem.storing[self.order]])

    def plain(self, shares: Floats, target: float = 0.0) -> Floats:
        """The point at which a and b are these shares, with no hedging and no more release."""
        line, sizes = point_of(shares), self.sizes
        rest = np.repeat([target, 1.0, 0.0, 1.0, 0.0], sizes[2:])
        return np.concatenate([np.resize(line, sizes[0]), np.resize(line, sizes[1]), rest])

    def rules(
        self, points: Floats, by_inflow: Floats, inflow: float, targets: tuple[float, float]
    ) -> Rules:
        """From points (rules, parameters). `inflow` is the system's mean in a period."""
        problem, count = self.problem, len(points)
        a, b, target, floor, trigger, guide, rate = np.split(points, np.cumsum(self.sizes)[:-1], 1)
        seasons, parts = int(self.season.max()) + 1, int(self.hedging_season.max()) + 1

        def shares(free: Floats) -> Floats:
            table = np.zeros((count, seasons, problem.size))
            fixed = by_inflow if self.form == "space" else self.by_capacity
            table[..., problem.storing[self.order]] = (
                shares_at(free.reshape(count, seasons, -1)) if free.size else fixed
            )
            return table

        def by_part(free: Floats) -> Floats:
            return free if free.size else np.zeros((count, parts))

        dead, active = (part.sum() for part in active_storage(problem))
        # The rate is drawn to a power, since in a short period it is a small share of the storage.
        power = max(1.0, np.log2(max(active, inflow) / inflow)) if inflow > 0 else 1.0
        return Rules(
            self.season,
            self.hedging_season,
            shares(a),
            shares(b),
            np.interp(target[:, 0], [0, 1], targets) if self.aims else np.ones(count),
            floor[:, 0] if self.hedges else np.ones(count),
            by_part(trigger) * 2 * (active + inflow),
            dead + (1.5 * by_part(guide) - 0.5) * active,
            by_part(rate) ** power,
        )
