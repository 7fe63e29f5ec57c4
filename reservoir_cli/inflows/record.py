"""An observed record of inflows, with a part to learn from and a part to be evaluated on."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from reservoir_cli.arrays import Bools, Dates, Floats, Ints
from reservoir_cli.errors import UnfitError
from reservoir_cli.inflows.ensembles import Archive
from reservoir_cli.model.calendar import Time, Timeline
from reservoir_cli.model.scenarios import Sampling, Scenarios, ScenarioSet


@dataclass(frozen=True)
class Span:
    """Consecutive periods of a record. NaN marks a gap that no scenario may touch."""

    inflow: Floats  # (T, reservoirs)
    edges: Dates | None = None  # (T + 1,)
    forecast: Floats | None = None  # (T,)

    def __len__(self) -> int:
        return len(self.inflow)

    def cut(self, first: int, last: int) -> Span:
        return Span(
            self.inflow[first:last],
            None if self.edges is None else self.edges[first : last + 1],
            None if self.forecast is None else self.forecast[first:last],
        )

    def window_starts(self, time: Time) -> Ints:
        """Where a finite horizon fits: once in each year, or end to end without a calendar."""
        if self.edges is None:
            return np.arange(len(self) // time.periods) * time.periods
        years = time.water_year(self.edges[[0, -1]])
        wanted = time.start_in(np.arange(years[0], years[1] + 2))
        # A record's own weeks may begin up to three days from the stated start.
        slack = np.timedelta64(3 if time.step == "week" else 0, "D")
        first = np.searchsorted(self.edges, wanted - slack)
        fits = first + time.periods <= len(self)
        first, wanted = first[fits], wanted[fits]
        return first[self.edges[first] - wanted <= 2 * slack].astype(np.int64)

    def scenarios(self, time: Time) -> Scenarios:
        """The whole span under a cyclic horizon; each window of it under a finite one."""
        if time.cyclic:
            line = time.undated(len(self)) if self.edges is None else time.dated(self.edges)
            if self.edges is not None:
                line = replace(line, row=time.own_rows(line.row, self.edges[:-1]))
            forecast = None if self.forecast is None else self.forecast[None]
            return Scenarios(line, self.inflow[None], np.ones(1), forecast=forecast)
        first = self.window_starts(time)
        index = first[:, None] + np.arange(time.periods)
        line, start = time.timeline(), None
        if self.edges is not None:
            windows = [self.edges[k : k + time.periods + 1] for k in first]
            rows = np.array([time.rows_of(line.season, edges) for edges in windows])
            rows = time.own_rows(rows, self.edges[index])
            line = Timeline(line.season, rows, line.year, windows[0] if len(first) == 1 else None)
            start = self.edges[first]
        forecast = None if self.forecast is None else self.forecast[index]
        weight = np.full(len(first), 1 / len(first))
        return Scenarios(line, self.inflow[index], weight, forecast=forecast, start=start)


@dataclass(frozen=True)
class Record:
    time: Time
    sites: Bools
    whole: Span
    train: Span
    test: Span
    ensemble: Archive | None = None
    model = "record"

    @property
    def is_certain(self) -> bool:
        if self.time.cyclic or len(self.train.window_starts(self.time)) != 1:
            return False
        lengths = [
            np.diff(() if span.edges is None else span.edges) for span in (self.train, self.test)
        ]
        is_same = np.array_equal(self.train.inflow, self.test.inflow, equal_nan=True)
        return (
            is_same
            and np.array_equal(lengths[0], lengths[1])
            and len(self.test.window_starts(self.time)) == 1
        )

    @property
    def typical(self) -> Floats:
        return np.asarray(np.nansum(self.train.inflow, axis=0) / len(self.train))

    @cached_property
    def normal(self) -> Floats:
        """A season that the record lacks takes the mean of all."""
        scenarios, periods = self.train.scenarios(self.time), self.time.periods
        season, sums = scenarios.timeline.season, np.zeros((periods, len(self.sites)))
        flows = scenarios.inflow / self.time.row_stretch[scenarios.rows][..., None]
        np.add.at(sums, season, flows.mean(axis=0))
        counts = np.bincount(season, minlength=periods)[:, None]
        return np.where(counts > 0, sums / np.maximum(counts, 1), self.typical)

    @cached_property
    def losing(self) -> Bools:
        return np.asarray((self.whole.inflow < 0).any(axis=0))

    def evaluation(self, sampling: Sampling, seed: int) -> ScenarioSet:
        return ScenarioSet.of("record", self.test.scenarios(self.time))

    def training(self, seed: int, years: int) -> Scenarios:
        if len(self.train) < self.time.periods:
            raise UnfitError(
                f"the record has {len(self.train)} periods to learn from, less than one cycle of "
                f"{self.time.periods}; sop and foresight need none"
            )
        return self.train.scenarios(self.time)
