"""How forecasts compare with the inflows that then came, lead by lead."""

from __future__ import annotations

import numpy as np

from reservoir_cli.arrays import Floats
from reservoir_cli.inflows.fitting import typical_inflows
from reservoir_cli.model.calendar import Time
from reservoir_cli.model.scenarios import Scenarios

MEASURES = ("count", "bias", "correlation", "skill", "coverage")


def crps(members: Floats, truth: Floats) -> Floats:
    """The continuous ranked probability score, of members along the first axis."""
    count = len(members)
    weight = (2 * np.arange(count) + 1 - count) / count**2
    spread = np.tensordot(weight, np.sort(members, axis=0), 1)
    return np.asarray(np.abs(members - truth).mean(axis=0) - spread)


class Verification:
    def __init__(self, time: Time, past: Scenarios, leads: int, reservoirs: int) -> None:
        self.usual = typical_inflows(time, past, 50).swapaxes(0, 1)
        self.sums = np.zeros((9, leads, reservoirs))

    def add(self, members: Floats, scenarios: Scenarios, n: int, t: int) -> None:
        """A forecast (members, leads, reservoirs) from period `t` of scenario `n` on."""
        truth = scenarios.inflow[n, t : t + min(members.shape[1], self.sums.shape[1])]
        members, seasons = members[:, : len(truth)], scenarios.timeline.season[t : t + len(truth)]
        mean, (low, high) = members.mean(axis=0), np.quantile(members, [0.1, 0.9], axis=0)
        scores = crps(members, truth), crps(self.usual[:, seasons], truth)
        within = (low <= truth) & (truth <= high)
        parts = np.ones(mean.shape), mean, truth, mean**2, truth**2, mean * truth, *scores, within
        self.sums[:, : len(truth)] += np.array(parts)

    def measures(self) -> dict[str, Floats]:
        """By `MEASURES`, each (leads, reservoirs); NaN where it has no meaning."""
        with np.errstate(divide="ignore", invalid="ignore"):
            _, mean, truth, own, true, both, score, usual, within = self.sums / self.sums[0]
            spread = np.sqrt((own - mean**2) * (true - truth**2))
            found = mean / truth - 1, (both - mean * truth) / spread, 1 - score / usual, within
        finite = (np.where(np.isfinite(part), part, np.nan) for part in found)
        return dict(zip(MEASURES, (self.sums[0], *finite), strict=True))
