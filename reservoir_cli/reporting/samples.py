"""A result's traces as the report reads them: in batches, as a sample, or a scenario at a time."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from reservoir_cli.arrays import Dates, Floats, Ints
from reservoir_cli.model.calendar import Timeline
from reservoir_cli.model.problem import Problem
from reservoir_cli.reporting.export_units import ExportUnits
from reservoir_cli.reporting.rates import Rates
from reservoir_cli.store.reader import Result

_MOST_CELLS = 4_000_000  # read at once from one array of a trace
_ROUNDING = 1e-10  # a smaller share of a typical volume is no flow
_SUMS = {"outflow": ("release", "spill"), "arriving": ("inflow", "arrival")}
_FLOWS = ("inflow", "arriving", "outflow", "supply", "shortage", "transfer")


class Sample:
    """Flows are given as rates. Arrays are (scenarios, periods, places)."""

    def __init__(self, name: str, result: Result, problem: Problem) -> None:
        self.name, self.result, self.rates = name, result, Rates.of(problem)
        self._noise = _ROUNDING * problem.volume_scale
        self.kept, self.periods = result.summary.kept, int(result.metrics["periods"])
        self._units = ExportUnits(result)
        self._held: dict[tuple[str, int | None], Floats] = {}

    @cached_property
    def stored(self) -> list[str]:
        return self.result.trace_names()

    @cached_property
    def season(self) -> Ints:
        return self.result.trace("season") - 1

    @cached_property
    def timeline(self) -> Timeline:
        year = self.result.trace("year") - 1
        return Timeline(self.season, self.season[None], year, self.edges(0))

    @property
    def stands_for_all(self) -> bool:
        """Whether its traces do. The first draws are a sample, but the first of a list are not."""
        summary = self.result.summary
        return not summary.thinning or (summary.kept > 0 and summary.evaluation == "sample")

    def has(self, part: str) -> bool:
        return _SUMS.get(part, (part,))[0] in self.stored

    def days(self, scenarios: slice) -> Floats:
        """(1 or scenarios, periods)"""
        return self._units.days_of(scenarios)

    def edges(self, scenario: int) -> Dates | None:
        """(periods + 1,), where the periods have dates."""
        if "start" in self.stored:
            first = self.result.trace("start", slice(scenario, scenario + 1))[0]
        elif "date" in self.stored:
            first = self.result.trace("date")[0]
        else:
            return None
        days = np.cumsum(np.append(0, self.days(slice(scenario, scenario + 1))[0]))
        return np.asarray(first + np.rint(days).astype(np.int64)).astype("datetime64[D]")

    def amounts(self, part: str, scenarios: slice) -> Floats:
        """As they are stored: flows are volumes."""
        names = [name for name in _SUMS.get(part, (part,)) if name in self.stored] or [part]
        return np.atleast_3d(sum(self.result.trace(name, scenarios) for name in names))

    def read(self, part: str, scenarios: slice) -> Floats:
        values = self.amounts(part, scenarios)
        if part not in _FLOWS:
            return values
        values[np.abs(values) < self._noise] = 0.0
        return self.rates.over(values, self.days(scenarios)[..., None])

    @cached_property
    def _at_once(self) -> int:
        metrics = self.result.metrics
        units = len(metrics.get("power", {}).get("units", ()))
        width = max(len(metrics["reservoirs"]), len(metrics["demands"]), units)
        return max(1, _MOST_CELLS // (self.periods * width))

    def batches(self, count: int | None = None) -> Iterator[slice]:
        """Of the first so many scenarios, or of all that are kept."""
        count = self.kept if count is None else count
        return (slice(k, min(k + self._at_once, count)) for k in range(0, count, self._at_once))

    @cached_property
    def chosen(self) -> slice:
        """All the scenarios, or an even choice of them if there are too many to hold."""
        stride = -(-self.kept // self._at_once)
        # Listed scenarios repeat their last branches, so the stride shares no factor with them.
        while stride > 1 and not all(stride % factor for factor in (2, 3, 5, 7)):
            stride += 1
        return slice(0, self.kept, stride)

    @cached_property
    def weight(self) -> Floats:
        return self.result.trace("weight", self.chosen)

    def part(self, name: str) -> Floats:
        """Of the chosen scenarios."""
        return self.read(name, self.chosen)

    def scenario(self, part: str, number: int) -> Floats:
        """(periods, places). It is kept, since each reservoir's figure asks for it."""
        if (part, number) not in self._held:
            self._held[part, number] = self.read(part, slice(number, number + 1))[0]
        return self._held[part, number]

    def forget(self) -> None:
        self._held.clear()

    def seasonal_quantiles(self, values: Floats, shares: Sequence[float]) -> Floats:
        """(shares, seasons, places), of the chosen scenarios. NaN for a season that has none."""
        found = np.full((len(shares), self.season.max() + 1, values.shape[2]), np.nan)
        for season in np.unique(self.season):
            found[:, season] = quantiles(values[:, self.season == season], self.weight, shares)
        return found


def quantiles(values: Floats, weight: Floats, shares: Sequence[float] | Floats) -> Floats:
    """(shares, places), of values (scenarios, periods, places) where each scenario has a weight."""
    rows = values.reshape(-1, values.shape[2])
    order = np.argsort(rows, axis=0)
    reached = np.cumsum(np.repeat(weight, values.shape[1])[order], axis=0)
    wanted = np.asarray(shares) * reached[-1, 0] * (1 - 1e-12)
    ranks = np.array([np.searchsorted(own, wanted) for own in reached.T]).T
    picked = np.take_along_axis(order, np.minimum(ranks, len(rows) - 1), axis=0)
    return np.take_along_axis(rows, picked, axis=0)
