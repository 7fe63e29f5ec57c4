"""A generator of inflows: a periodic autoregression, under the totals of years and months."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from reservoir_cli.arrays import Bools, Floats, Ints
from reservoir_cli.inflows.autoregression import Process, Statistics, prepare
from reservoir_cli.inflows.fitting import fit_par
from reservoir_cli.inflows.forecasts import Forecasts
from reservoir_cli.inflows.streams import EVALUATION, TRAINING, stream
from reservoir_cli.inflows.totals import blocks, fit_totals
from reservoir_cli.model.calendar import Time, Timeline
from reservoir_cli.model.scenarios import Sampling, Scenarios, ScenarioSet

SAMPLED_HORIZONS = 2000
SAMPLED_RUNS, SAMPLED_YEARS = 20, 50
_BLOCK = 4096  # periods that are drawn together, where there are no totals to meet
_CLIMATE_PERIODS = 200_000  # drawn once, for the mean and spread of what is forecast


@dataclass(frozen=True)
class _Level:
    """One time scale on a timeline."""

    process: Process
    season: Ints  # (T,)
    stretch: Floats  # (T,) each period's length over its season's mean length
    starts: Ints  # of the periods of the level above, and the end
    gain: Floats | None  # (those periods, sites): what a leap day adds to their totals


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
        return [prepare(own, self.time.cyclic) for own in (*self.totals.values(), self.statistics)]

    @cached_property
    def _climate(self) -> Floats:
        assert self.forecasts is not None
        years = min(max(_CLIMATE_PERIODS // self.time.periods, 100), 5000)
        count, line = 1 if self.time.cyclic else years, self.time.timeline(years)
        return self.forecasts.climate(self._draw(line, 0, TRAINING, 0, count, count))

    def _levels(self, line: Timeline) -> list[_Level]:
        """The coarsest first."""
        season, stretch = line.season, self.time.row_stretch[line.row[0]]
        year, own_season, mean = np.maximum.accumulate(line.year), season, self.statistics.mean
        levels = []
        for process, (name, above) in zip(
            self._processes[:0:-1], reversed(self.totals.items()), strict=True
        ):
            block = blocks(self.time, name)[season]
            first = np.flatnonzero(np.append(True, np.diff(year) | np.diff(block)))
            usual = np.add.reduceat(mean[own_season] * stretch[:, None], first)
            gain = usual / np.maximum(above.mean[block[first]], 1e-300)
            levels.append(_Level(process, own_season, stretch, np.append(first, len(block)), gain))
            season, year, own_season = season[first], year[first], block[first]
            stretch, mean = np.ones(len(first)), above.mean
        starts = np.append(np.arange(0, len(season), _BLOCK), len(season))
        return [_Level(self._processes[0], own_season, stretch, starts, None), *levels[::-1]]

    def _draw(
        self, line: Timeline, seed: int, purpose: int, first: int, last: int, count: int
    ) -> Scenarios:
        from reservoir_cli.inflows.par_kernels import autoregress

        levels, sites = self._levels(line), int(self.sites.sum())
        inflow = np.zeros((last - first, len(line), len(self.sites)))
        clipped = 0
        for n in range(last - first):
            # Each level has a stream of its own, so a longer run begins like a shorter one.
            own = stream(seed, purpose, first + n)
            streams = [*own.spawn(len(levels))[1:], own] if len(levels) > 1 else [own]
            flows = np.empty((0, sites))
            for level, random in zip(levels, streams, strict=True):
                opening = level.process.opening
                past = (opening @ random.standard_normal(len(opening))).reshape(-1, sites)
                totals = flows if level.gain is None else flows * level.gain
                flows = random.standard_normal((len(level.season), sites))
                periods = level.season, level.stretch, level.starts
                raised = autoregress(level.process, past, *periods, totals, flows)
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
