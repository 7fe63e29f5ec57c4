"""Synthetic forecasts of the inflow that is left in a season, with a stated skill."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from reservoir_cli.arrays import Bools, Floats
from reservoir_cli.model.scenarios import Scenarios


def total_at(inflow: Floats, sites: Bools | None) -> Floats:
    """The sum of inflows (..., reservoirs) over these sites, or over all."""
    return np.asarray((inflow if sites is None else inflow[..., sites]).sum(axis=-1))


def rest_of_season(flow: Floats, ends: Bools) -> Floats:
    """The sum of flows (n, T) from each period to the next that `ends` (T,); NaN after the last."""
    closes = np.flatnonzero(ends)
    stop = np.append(closes + 1, -1)[np.searchsorted(closes, np.arange(len(ends)))]
    total = np.pad(np.cumsum(flow, axis=1), ((0, 0), (1, 0)))
    return np.where(stop > 0, total[:, stop] - total[:, :-1], np.nan)


@dataclass(frozen=True)
class Forecasts:
    """A forecast is the regression of the truth on a noisy view of it, so it has no bias.

    Its errors are normal, and independent from one period to the next.
    """

    correlation: Floats  # (seasons,) with the truth; 0 where none is issued
    ends: Bools  # (seasons,)
    sites: Bools | None = None  # (reservoirs,) whose inflows are forecast; None for all

    def truth(self, scenarios: Scenarios) -> Floats:
        flow = total_at(scenarios.inflow, self.sites)
        return rest_of_season(flow, self.ends[scenarios.timeline.season])

    def climate(self, scenarios: Scenarios) -> Floats:
        """(2, seasons): the truth's mean and deviation."""
        truth = self.truth(scenarios)
        known = ~np.isnan(truth)
        season, truth = np.broadcast_to(scenarios.timeline.season, truth.shape)[known], truth[known]
        count = np.maximum(np.bincount(season, minlength=len(self.ends)), 1)
        mean = np.bincount(season, truth, len(count)) / count
        variance = np.bincount(season, (truth - mean[season]) ** 2, len(count)) / count
        return np.array([mean, np.sqrt(variance)])

    def issue(self, scenarios: Scenarios, climate: Floats, errors: Floats) -> Floats:
        """(n, T), from standard normal errors of that shape."""
        season = scenarios.timeline.season
        (mean, deviation), skill = climate[:, season], self.correlation[season]
        view = skill * (self.truth(scenarios) - mean) + np.sqrt(1 - skill**2) * deviation * errors
        return np.where(skill > 0, np.maximum(mean + skill * view, 0.0), np.nan)
