"""Ensemble forecasts that were really issued, and which of them a decision may see."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from reservoir_cli.arrays import Bools, Dates, Floats, Ints
from reservoir_cli.model.calendar import Time
from reservoir_cli.model.scenarios import Scenarios

# For a period of a batch: each scenario's members (members, leads, reservoirs) from that period on.
Forecaster = Callable[[int], list[Floats | None]]

_DAYS = {"day": 1.0, "week": 7.0, "month": 30.44, "year": 365.25}


def usual_age(time: Time) -> int:
    """In days: an issue serves the first period that starts on or after its date."""
    return {"day": 0, "week": 6, "month": 30, "year": 365}[time.step or "day"]


@dataclass(frozen=True)
class Archive:
    time: Time
    sites: Bools  # (reservoirs,) those that are forecast
    issued: Dates  # (issues,) rising days
    starts: Dates  # (issues, leads) of the periods; NaT beyond an issue's last
    flow: Floats  # (issues, members, leads, forecast sites); NaN beyond an issue's last

    @cached_property
    def sizes(self) -> tuple[Ints, Ints]:
        """Each issue's number of members, and of leads."""
        return (~np.isnan(self.flow[:, :, 0, 0])).sum(axis=1), (~np.isnat(self.starts)).sum(axis=1)

    @property
    def reach(self) -> int:
        """The most periods that an issue tells of, after the first one that it serves."""
        served = self.issued + np.timedelta64(usual_age(self.time), "D")
        return int((self.starts > served[:, None]).sum(axis=1).max())

    def latest(self, days: Dates, max_age: int) -> Ints:
        """For decisions on these days, the last issue that is out and reaches beyond the day; -1
        if there is none that is at most `max_age` days old. This is the only way to an issue."""
        k = np.searchsorted(self.issued, days, "right") - 1
        is_fresh = (days - self.issued[k]).astype(np.int64) <= max_age
        return np.where((k >= 0) & is_fresh & (self.starts[k, self.sizes[1][k] - 1] >= days), k, -1)

    def members(self, k: int, day: np.datetime64, season: int, normal: Floats) -> Floats:
        """(members, leads, reservoirs) of issue `k`, from the period that starts on `day`.

        Periods before its first are taken from the issue before, or else repeat it. A site that
        is not forecast follows the others, as a share of the `normal` inflows
        (seasons, reservoirs).
        """
        starts = self.starts[k, : self.sizes[1][k]]
        periods = (starts - day).astype(float) / _DAYS[self.time.step or "day"]
        first = int(np.rint(periods[0]))
        seasons = self.time.seasons_ahead(season, first + len(starts))
        own = self.flow[k, : self.sizes[0][k]][:, np.maximum(np.arange(len(seasons)) - first, 0)]
        if first > 0 and k > 0 and len(at := np.flatnonzero(self.starts[k - 1] == day)):
            before = np.sort(self.flow[k - 1, : self.sizes[0][k - 1], at[0]], axis=0)
            ranks = own[:, 0].argsort(axis=0).argsort(axis=0)  # a wet member stays a wet one
            own[:, 0] = np.take_along_axis(
                before, (2 * ranks + 1) * len(before) // (2 * len(own)), 0
            )
        usual = np.maximum(normal[seasons][:, self.sites].sum(axis=1), 0.0)
        wetness = np.divide(own.sum(axis=2), usual, out=np.ones(own.shape[:2]), where=usual > 0)
        found = np.maximum(wetness, 0.0)[..., None] * normal[seasons]
        found[..., self.sites] = own
        return np.asarray(found)

    def issues_for(self, scenarios: Scenarios, max_age: int) -> tuple[Ints, Dates]:
        """(n, T) twice: each decision's issue, and the day that its inflow is taken from."""
        days = scenarios.period_starts(self.time)
        assert days is not None
        if scenarios.source is not None:
            days = np.take_along_axis(days, scenarios.source, axis=1)
        return self.latest(days, max_age), days

    def forecaster(self, scenarios: Scenarios, max_age: int, normal: Floats) -> Forecaster:
        issue, days = self.issues_for(scenarios, max_age)

        def members(n: int, t: int) -> Floats:
            season = int(scenarios.timeline.season[t])
            found = self.members(int(issue[n, t]), days[n, t], season, normal)
            factor = 1.0 if scenarios.factor is None else scenarios.factor[n, t]
            return np.where(found > 0, found * factor, found)

        return lambda t: [members(n, t) if k >= 0 else None for n, k in enumerate(issue[:, t])]
