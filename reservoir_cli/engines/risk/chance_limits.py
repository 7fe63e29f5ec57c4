"""Chance limits as bounds on the mean storage (eqs. 24 to 26)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import ndtr, ndtri

from reservoir_cli.arrays import Floats
from reservoir_cli.engines.risk.sample import Sample
from reservoir_cli.model.risk import ChanceLimit

Quantiles = Literal["normal", "empirical"]


@dataclass(frozen=True)
class Spread:
    """How one reservoir's storage scatters about its mean, whatever the schedule."""

    sample: Sample
    noise: Floats  # (scenarios or 1, periods)
    quantiles: Quantiles
    slack: float  # a limit counts as kept within this volume

    @property
    def deviation(self) -> Floats:
        return self.sample.deviation(self.noise)

    def above(self, chance: float) -> Floats:
        """(periods,): what the noise stays at or below with this probability."""
        if self.quantiles == "normal":
            return np.asarray(ndtri(chance) * self.deviation)
        return self.sample.quantile(self.noise, chance)

    def below(self, chance: float) -> Floats:
        """(periods,): what the noise stays at or above with this probability."""
        if self.quantiles == "normal":
            return -self.above(chance)
        return -self.sample.quantile(-self.noise, chance)

    def chance(self, limit: ChanceLimit, mean: Floats) -> float:
        """Of keeping a limit about this mean storage, in the worst period."""
        low, high = limit.low - mean - self.slack, limit.high - mean + self.slack
        if self.quantiles == "empirical":
            return float(self.sample.mean(1.0 * ((self.noise >= low) & (self.noise <= high))).min())
        deviation = np.maximum(self.deviation, 1e-3 * self.slack)
        return float((ndtr(high / deviation) - ndtr(low / deviation)).min())

    def bounds(self, limit: ChanceLimit) -> tuple[Floats, Floats]:
        """The least and the greatest mean storage that keep a limit. They cross if none does."""
        low = limit.low - self.below(limit.reliability)
        high = limit.high - self.above(limit.reliability)
        window = self._normal_window if self.quantiles == "normal" else self._empirical_window
        for t in np.flatnonzero(
            np.isfinite(low) & np.isfinite(high) & (self.deviation > 0)
        ).tolist():
            under, over = window(t, limit.high[t] - limit.low[t], limit.reliability)
            low[t], high[t] = limit.low[t] - under, limit.high[t] - over
        return low, high

    def _normal_window(self, t: int, width: float, chance: float) -> tuple[float, float]:
        """The noises that may just reach the bottom and the top of a window of this width."""
        from scipy.optimize import brentq

        deviation = self.deviation[t]
        span, margin = width / deviation, ndtri(0.5 + chance / 2)
        if 2 * margin < span:  # the far side then takes less than half of the risk
            one_sided = ndtri(chance) - 1
            margin = brentq(lambda z: ndtr(span - z) - ndtr(-z) - chance, one_sided, span / 2)
        return -margin * deviation, margin * deviation

    def _empirical_window(self, t: int, width: float, chance: float) -> tuple[float, float]:
        """Each run of scenarios that has weight enough allows a range of means. The ranges need not
        join up, so this takes the longest stretch of them; if none fits, the narrowest run."""
        order = np.argsort(self.noise[:, t], kind="stable")
        noise, weight = self.noise[order, t], self.sample.weight[order]
        total = np.cumsum(weight)
        last = np.searchsorted(total, total - weight + chance - 1e-12)
        first, last = noise[last < len(noise)], noise[last[last < len(noise)]]
        if not (fits := last - first <= width).any():
            best = (last - first).argmin()
            return first[best], last[best]
        first, last = first[fits], last[fits]
        starts = np.flatnonzero(np.append(True, last[1:] - first[:-1] > width))
        ends = np.append(starts[1:], len(first)) - 1
        best = (first[ends] - last[starts]).argmax()
        return first[ends[best]], last[starts[best]]
