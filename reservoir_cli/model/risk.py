"""The goal of trading the mean of the reward against its variance, under chance limits."""

from __future__ import annotations

from dataclasses import dataclass, replace

from reservoir_cli.arrays import Floats
from reservoir_cli.model.problem import Goal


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

    def capped(self, ceiling: float) -> MeanVariance:
        """The same with no reliability above `ceiling`."""
        limits = (replace(one, reliability=min(one.reliability, ceiling)) for one in self.limits)
        return replace(self, limits=tuple(limits))
