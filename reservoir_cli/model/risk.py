"""The goal of trading the mean of the reward against its variance, under chance limits."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from reservoir_cli.arrays import Bools, Floats
from reservoir_cli.model.problem import Goal, Reservoir


@dataclass(frozen=True)
class ChanceLimit:
    """In each period, the end storage lies from `low` to `high` with at least this probability."""

    name: str
    reservoir: int
    low: Floats  # (periods,), infinite where there is no limit
    high: Floats
    reliability: float


@dataclass(frozen=True)
class MeanVariance(Goal):
    """Its measure is the mean reward, so the policy of any method can be evaluated under it."""

    kind = "mean-variance"
    beyond_reward = "the variance of the reward and any chance limits"

    limits: tuple[ChanceLimit, ...] = ()
    straight_spillways: bool = False  # a linear model carries their rising part on below the crest

    def waived(self, i: int, reservoir: Reservoir, periods: int) -> tuple[Bools, Bools]:
        """(periods,) each: where a chance limit stands at the reservoir's own least storage, and
        where at its greatest. What fails there is held to the stated reliability, and no more."""
        empty, full = np.zeros((2, periods), bool)
        for limit in (limit for limit in self.limits if limit.reservoir == i):
            empty |= np.isclose(limit.low, reservoir.low[:periods], 1e-9, 0)
            full |= np.isclose(limit.high, reservoir.high[:periods], 1e-9, 0)
        return empty, full

    def capped(self, ceiling: float) -> MeanVariance:
        """The same with no reliability above `ceiling`."""
        limits = (replace(one, reliability=min(one.reliability, ceiling)) for one in self.limits)
        return replace(self, limits=tuple(limits))
