"""A generator of inflows: a periodic autoregression, under the totals of years and months."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from reservoir_cli.arrays import Bools, Floats
from reservoir_cli.inflows.autoregression import Process, Statistics
from reservoir_cli.inflows.cascade import draw, levels_on, prepare_all
from reservoir_cli.inflows.fitting import fit_par
from reservoir_cli.inflows.forecasts import Forecasts
from reservoir_cli.inflows.streams import EVALUATION, TRAINING, stream
from reservoir_cli.inflows.totals import fit_totals
from reservoir_cli.model.calendar import Time, Timeline
from reservoir_cli.model.scenarios import Sampling, Scenarios, ScenarioSet

SAMPLED_HORIZONS = 2000
SAMPLED_RUNS, SAMPLED_YEARS = 20, 50
_CLIMATE_PERIODS = 200_000  # drawn once, for the mean and spread of what is forecast


@dataclass(frozen=True)
class Par:
    time: Time
    sites: Bools
    statistics: Statistics
    forecasts: Forecasts | None = None
    in_sample: bool = False
    stated_totals: dict[str, Statistics] = field(default_factory=dict)
    record: Scenarios | None = None  # that it is fitted to
    model = "par"
    is_certain = False

    @classmethod
    def fitted(cls, time: Time, sites: Bools, record: Scenarios, order: int = 1) -> Par:
        return cls(time, sites, fit_par(time, record, sites, order), record=record)

    def evaluation(self, sampling: Sampling, seed: int) -> ScenarioSet:
        line = self.time.timeline(sampling.years or SAMPLED_YEARS)
        runs = 1 if sampling.years else SAMPLED_RUNS
        count = sampling.scenarios or (runs if self.time.cyclic else SAMPLED_HORIZONS)
        purpose = TRAINING if self.in_sample else EVALUATION
        return self.sample(line, count, seed, purpose)

    def sample(self, line: Timeline, count: int, seed: int, purpose: int) -> ScenarioSet:
        return ScenarioSet(
            "sample", count, line, lambda a, b: self._issue(line, seed, purpose, a, b, count)
        )

    def training(self, seed: int, years: int) -> Scenarios:
        count = 1 if self.time.cyclic else years
        return self.sample(self.time.timeline(years), count, seed, TRAINING).all()

    @property
    def typical(self) -> Floats:
        found = np.zeros(len(self.sites))
        found[self.sites] = self.statistics.mean.mean(axis=0)
        return found

    @property
    def normal(self) -> Floats:
        found = np.zeros((self.time.periods, len(self.sites)))
        found[:, self.sites] = self.statistics.mean
        return found

    @property
    def losing(self) -> Bools:
        return np.zeros(len(self.sites), bool)

    @cached_property
    def totals(self) -> dict[str, Statistics]:
        """Of years and months, the coarsest first. They are fitted only when flows are needed."""
        if self.record is None:
            return self.stated_totals
        return fit_totals(self.time, self.record, self.sites, self.statistics.mean)

    @cached_property
    def _processes(self) -> list[Process]:
        return prepare_all(self.time, self.statistics, self.totals)

    @cached_property
    def _climate(self) -> Floats:
        assert self.forecasts is not None
        years = min(max(_CLIMATE_PERIODS // self.time.periods, 100), 5000)
        count, line = 1 if self.time.cyclic else years, self.time.timeline(years)
        return self.forecasts.climate(self._draw(line, 0, TRAINING, 0, count, count))

    def _draw(
        self, line: Timeline, seed: int, purpose: int, first: int, last: int, count: int
    ) -> Scenarios:
        levels, clipped = levels_on(self.time, line, self.statistics.mean, self.totals), 0
        inflow = np.zeros((last - first, len(line), len(self.sites)))
        for n in range(last - first):
            flows, raised = draw(self._processes, levels, stream(seed, purpose, first + n))
            inflow[n][:, self.sites], clipped = flows, clipped + raised
        return Scenarios(line, inflow, np.full(last - first, 1 / count), clipped=clipped)

    def _issue(
        self, line: Timeline, seed: int, purpose: int, first: int, last: int, count: int
    ) -> Scenarios:
        """The flows, with their forecasts."""
        drawn = self._draw(line, seed, purpose, first, last, count)
        if self.forecasts is None:
            return drawn
        # Errors have streams of their own, so that the flows are the same with and without them.
        streams = (stream(seed, purpose, n).spawn(1)[0] for n in range(first, last))
        errors = np.array([random.standard_normal(len(line)) for random in streams])
        return replace(drawn, forecast=self.forecasts.issue(drawn, self._climate, errors))
