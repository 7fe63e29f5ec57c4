"""The units of an export: flows as rates, volumes in another unit, and storages as levels."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reservoir_cli.arrays import Dates, Floats
from reservoir_cli.errors import InputError
from reservoir_cli.inflows.record import Record
from reservoir_cli.model.calendar import starts_of, step_edges
from reservoir_cli.reporting.columns import Columns
from reservoir_cli.reporting.summaries import with_unit
from reservoir_cli.series.units import UnitError, factor, is_flow, per_period
from reservoir_cli.store.reader import Result

_FLOWS = {
    "inflow", "arrival", "untaken", "withdrawal", "release", "spill", "turbine", "evaporation",
    "leakage", "supply", "shortage", "draw", "transfer", "outflow", "most supplied",
}  # fmt: skip
_STOCKS = {"storage", "end storage", "violation"}


class ExportUnits:
    """`asked` holds the words of `--unit`. With any of them, each storage gets its level."""

    def __init__(self, result: Result, asked: Iterable[str] = ()) -> None:
        self.result, self.own = result, result.summary.units["volume"]
        self.volume, self.rate, self.level = self.own, "", ""
        words = [word.strip() for text in asked for word in text.split(",") if word.strip()]
        for word in words:
            try:
                self._take(word)
            except UnitError as error:
                remedy = "give a rate, as m3/s or cfs, a volume, as TAF, or m or ft for levels"
                raise InputError(f"--unit {word}: {error}; {remedy}") from None
        if words:
            self.level = self.level or result.problem.units.level

    def _take(self, word: str) -> None:
        problem, name = self.result.problem, f"--unit {word}: {self.result.path}"
        if not is_flow(word):
            self.level = problem.units.level if word.casefold() in ("level", "levels") else word
            factor(self.level, "m")
            if not any(reservoir.level for reservoir in problem.reservoirs):
                raise InputError(f"{name} has no reservoir with a curve of level by storage")
        elif not self.own:
            raise InputError(f"{name} has abstract volumes; its problem states no units.volume")
        elif not per_period(word, self.own).is_rate:
            self.volume = word
        elif problem.time.step is None:
            raise InputError(f"{name} has periods of no known length; its problem has no time.step")
        else:
            self.rate = word

    @cached_property
    def days(self) -> Floats:
        """(1 or scenarios, periods): the length of each period of the trace."""
        result = self.result
        if "length" in (stored := result.trace_names()):
            return result.trace("length").astype(float)[None]
        problem = result.evaluated.problem
        if "start" in stored and isinstance(problem.inflows, Record):
            return problem.time.row_days[problem.inflows.test.scenarios(problem.time).rows]
        return np.asarray(problem.time.row_days[result.trace("season") - 1][None])

    def dates(self, scenarios: slice) -> Dates | None:
        """(scenarios, periods), where each scenario is a window of the record."""
        if "start" not in self.result.trace_names():
            return None
        start = self.result.trace("start", scenarios).astype("datetime64[D]")
        return starts_of(start, self.days_of(scenarios))

    def days_of(self, scenarios: slice | NDArray[Any]) -> Floats:
        return self.days[scenarios] if len(self.days) > 1 else self.days

    def converted(
        self, part: str, values: Floats, days: Floats | None
    ) -> tuple[Floats, str] | None:
        """None if `part` is no volume of water. Rates need the `days` of each value."""
        if part in _FLOWS and self.rate:
            assert days is not None
            return values / per_period(self.rate, self.own).over(days, self._step), self.rate
        if part in _FLOWS | _STOCKS:
            return values * (factor(self.own, self.volume) if self.own else 1.0), self.volume
        return None

    @cached_property
    def _step(self) -> str | None:
        return self.result.problem.time.step

    def levels(self, name: str, storage: Floats) -> Floats | None:
        problem = self.result.problem if self.level else None
        if problem is None or name not in problem.names:
            return None
        if (curve := problem.reservoirs[problem.names.index(name)].level) is None:
            return None
        level = np.interp(storage, curve.x[0], curve.y[0])
        return np.asarray(level * factor(problem.units.level, self.level))

    def block(self, block: Columns) -> Columns:
        """In these units, and with the unit in every heading."""
        days, found = self._days_of_rows(block) if self.rate else None, {}
        for heading, column in block.items():
            part, _, name = heading.partition(": ")
            name = name.removesuffix(f" ({self.own})")
            if name and (converted := self.converted(part, column, days)) is not None:
                found[with_unit(f"{part}: {name}", converted[1])] = converted[0]
            elif part == "water value":
                price = self.result.problem.units.price
                found[with_unit(heading.removesuffix(f" ({price})"), price)] = column
            else:
                found[heading] = column
            if part.endswith("storage") and (level := self.levels(name, column)) is not None:
                found[f"{part.replace('storage', 'level')}: {name} ({self.level})"] = level
        return found

    def _days_of_rows(self, block: Columns) -> Floats:
        time = self.result.problem.time
        if "period" not in block:
            raise InputError("--unit: this table has no periods, so its flows have no rates")
        period = block["period"] - 1
        if "scenario" in block and period.max() < self.days.shape[1]:
            return self.days[(block["scenario"] - 1) % len(self.days), period]
        if "date" in block and time.step is not None:
            dates = block["date"].astype("datetime64[D]")
            return np.diff(dates, append=step_edges(time.step, dates[-1], 1)[1:]).astype(float)
        return np.asarray(time.row_days[period % time.periods])
