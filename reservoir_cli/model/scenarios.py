"""Scenarios of inflow, and what every inflow model can give."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Protocol

import numpy as np

from reservoir_cli.arrays import Bools, Dates, Floats, Ints, fingerprint
from reservoir_cli.model.calendar import Time, Timeline, starts_of

BATCH_CELLS = 100_000  # periods times reservoirs in a batch, unless one scenario is longer
_BY_SCENARIO = ("inflow", "weight", "state", "pattern", "final_state", "forecast", "start")
_CHANGES = ("factor", "source")


@dataclass(frozen=True)
class Scenarios:
    """A batch of scenarios. `state`, `pattern` and `final_state` exist under a Markov model."""

    timeline: Timeline
    inflow: Floats  # (n, T, reservoirs)
    weight: Floats  # (n,) probabilities within the whole set
    state: Ints | None = None  # (n, T) at the start of each period
    pattern: Ints | None = None  # (n, T)
    final_state: Floats | None = None  # (n, states) probabilities after the last period
    forecast: Floats | None = None  # (n, T) as issued at the start of each period; NaN if none
    start: Dates | None = None  # (n,) where scenarios are windows of a record
    clipped: int = 0  # generated flows that were below zero
    # (n, T), where they were changed from a record's: each inflow is `factor` times that of the
    # period `source`.
    factor: Floats | None = None
    source: Ints | None = None

    def __len__(self) -> int:
        return len(self.weight)

    @property
    def rows(self) -> Ints:
        """(n, T): the row of the problem's tables in each period."""
        return np.broadcast_to(self.timeline.row, self.inflow.shape[:2])

    @property
    def final_probabilities(self) -> Floats:
        """(n, states): `final_state`, or certainty of the one state where there is none."""
        return np.ones((len(self), 1)) if self.final_state is None else self.final_state

    final_odds = final_probabilities  # an older name, which plugins may use

    @property
    def key(self) -> str:
        """Equal for equal batches."""
        return fingerprint(self.inflow, self.timeline.row, self.weight)

    def take(self, index: slice | Ints) -> Scenarios:
        parts: dict[str, Any] = {
            name: value[index]
            for name in _BY_SCENARIO + _CHANGES
            if (value := getattr(self, name)) is not None
        }
        line = self.timeline
        if len(line.row) > 1:
            line = replace(line, row=line.row[index])
        return replace(self, timeline=line, **parts)

    def period_starts(self, time: Time) -> Dates | None:
        """(n, T), if these are parts of a dated record."""
        if self.start is not None:
            return starts_of(self.start, time.row_days[self.rows])
        edges = self.timeline.edges
        return None if edges is None else np.broadcast_to(edges[:-1], self.rows.shape)

    def scaled(self, factor: Floats) -> Scenarios:
        """With each period's inflow and forecast times its `factor` (n, T). Losses stay."""
        inflow = np.where(self.inflow > 0, self.inflow * factor[..., None], self.inflow)
        forecast = None if self.forecast is None else self.forecast * factor
        return replace(self, inflow=inflow, forecast=forecast, factor=factor)

    def rearranged(self, source: Ints, time: Time) -> Scenarios:
        """With each period's inflow taken from its `source` (n, T), at the same rate of flow."""
        own, stretch = (np.arange(len(self))[:, None], source), time.row_stretch[self.rows]
        parts: dict[str, Any] = {
            name: value[own]
            for name in ("state", "pattern", "forecast", "factor")
            if (value := getattr(self, name)) is not None
        }
        parts["inflow"] = self.inflow[own] * (stretch / stretch[own])[..., None]
        if time.cases > 1:  # what varies with the outcome goes with it
            usual = time.usual_row[self.rows]
            parts["timeline"] = replace(self.timeline, row=usual + (self.rows - usual)[own])
        return replace(self, source=source, **parts)

    @staticmethod
    def joined(batches: Sequence[Scenarios]) -> Scenarios:
        """Of batches on one calendar, each with the weights that it has."""
        first, line = batches[0], batches[0].timeline
        parts: dict[str, Any] = {
            name: np.concatenate([getattr(batch, name) for batch in batches])
            for name in _BY_SCENARIO
            if getattr(first, name) is not None
        }
        for name, same in zip(_CHANGES, (1.0, np.arange(len(line))), strict=True):
            if any(getattr(batch, name) is not None for batch in batches):
                own: list[Any] = [
                    same if (part := getattr(b, name)) is None else part for b in batches
                ]
                parts[name] = np.concatenate([np.broadcast_to(p, first.rows.shape) for p in own])
        if len(line.row) > 1 or any((batch.rows != line.row).any() for batch in batches):
            line = replace(line, row=np.concatenate([batch.rows for batch in batches]))
        return replace(first, timeline=line, **parts)

    def name_period(self, n: int, t: int) -> str:
        if self.timeline.edges is not None:
            return f"period {t + 1} ({self.timeline.edges[t]})"
        window = "" if self.start is None else f" of the horizon from {self.start[n]}"
        return f"period {t + 1}{window}"

    def year_index(self, periods: int) -> Ints:
        """(years, periods): where each whole year's seasons lie. A leap day is passed over.

        With no whole year, the parts on either side of the year's start are joined into one.
        """
        year, season = self.timeline.year, self.timeline.season
        starts = np.flatnonzero((year >= 0) & (np.diff(year, prepend=-1) != 0))
        if not len(starts):
            seasons, first = np.unique(season, return_index=True)
            return first[np.searchsorted(seasons, np.arange(periods)) % len(first)][None]
        # A season that a year of seven-day weeks skips borrows the period after it.
        order = np.maximum.accumulate(np.where(year >= 0, year * periods + season, -1))
        wanted = year[starts, None] * periods + np.arange(periods)
        return np.minimum(np.searchsorted(order, wanted), len(year) - 1)


@dataclass(frozen=True)
class ScenarioSet:
    """A set of scenarios that is made a batch at a time, so that its size costs no memory.

    `exact` lists every scenario, `sample` draws them, and `record` replays what was observed.
    """

    kind: Literal["exact", "sample", "record"]
    count: int
    timeline: Timeline
    batch: Callable[[int, int], Scenarios]

    @classmethod
    def of(cls, kind: Literal["exact", "sample", "record"], scenarios: Scenarios) -> ScenarioSet:
        return cls(
            kind, len(scenarios), scenarios.timeline, lambda a, b: scenarios.take(slice(a, b))
        )

    def batch_size(self, reservoirs: int) -> int:
        # Policies that decide in Python pay for each period of each batch, so batches stay wide.
        cells = len(self.timeline) * reservoirs
        return max(1, BATCH_CELLS // cells, min(256, 10 * BATCH_CELLS // cells))

    def batches(self, reservoirs: int) -> Iterator[Scenarios]:
        size = self.batch_size(reservoirs)
        for first in range(0, self.count, size):
            yield self.batch(first, min(first + size, self.count))

    def all(self) -> Scenarios:
        return self.batch(0, self.count)


@dataclass(frozen=True)
class Sampling:
    """How many scenarios evaluate a policy. None takes the inflow model's default."""

    scenarios: int | None = None
    years: int | None = None
    exact_limit: int = 20_000


class InflowModel(Protocol):
    """A source of scenarios: Markov patterns, a record or a generator."""

    @property
    def model(self) -> str: ...

    @property
    def time(self) -> Time: ...

    @property
    def sites(self) -> Bools:
        """(reservoirs,): which of them have an inflow of their own."""

    @property
    def losing(self) -> Bools:
        """(reservoirs,): where the inflow can be below zero."""

    @property
    def typical(self) -> Floats:
        """(reservoirs,): about the mean inflow of a period, in what may be learnt from."""

    @property
    def normal(self) -> Floats:
        """(seasons, reservoirs): the same for each season, at its mean length."""

    @property
    def is_certain(self) -> bool:
        """Whether the one scenario to learn from is also the one to be evaluated on."""

    def evaluation(self, sampling: Sampling, seed: int) -> ScenarioSet:
        """The scenarios on which every method is evaluated."""

    def training(self, seed: int, years: int) -> Scenarios:
        """Scenarios to learn from: a record's training part, or `years` fresh years or horizons.

        A cyclic problem gets one long scenario; a finite one gets a scenario for each horizon.
        """
