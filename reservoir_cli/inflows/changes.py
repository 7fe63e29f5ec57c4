"""The same river, made drier or wetter, more variable, or with a longer drought."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from reservoir_cli.arrays import Floats, Ints
from reservoir_cli.errors import UnfitError
from reservoir_cli.inflows.droughts import run_means
from reservoir_cli.inflows.marginals import bisect
from reservoir_cli.model.calendar import Time
from reservoir_cli.model.scenarios import Scenarios, ScenarioSet

SPELL = 3  # years: the length of the drought that is made longer
_MOST_POWER = 12.0


@dataclass(frozen=True)
class Change:
    mean: float = 1.0  # a factor on every inflow
    variability: float = 1.0  # on the coefficient of variation of the years
    drought: int = 0  # years that are added to the driest spell
    demand: float = 1.0  # on every demand

    def __bool__(self) -> bool:
        return self != Change()

    def __str__(self) -> str:
        changed = [axis for axis in AXES if getattr(self, axis) != getattr(Change, axis)]
        return ", ".join(f"{a} {written(a, getattr(self, a))}" for a in changed) or "no change"


AXES = tuple(field.name for field in fields(Change))


def written(axis: str, value: float) -> str:
    if axis == "drought":
        return f"+{value:g} year{'s' * (value != 1)}"
    return f"{round(100 * (value - 1), 6) + 0.0:+g}%"


class Changer:
    """Changes one set of scenarios. Markov states and patterns stay as they were."""

    def __init__(self, time: Time, scenario_set: ScenarioSet, reservoirs: int) -> None:
        self.time, self.original, self.reservoirs = time, scenario_set, reservoirs
        year = scenario_set.timeline.year
        self.years = int(year.max()) + 1
        # A part year goes with the whole one beside it, and a short horizon is one year.
        self.year = np.maximum(np.maximum.accumulate(year), 0)
        self.whole = year >= 0 if self.years else np.ones(len(year), bool)
        self._power = cache(self._find_power)  # a grid asks for the same few again and again

    def _totals(self, scenarios: Scenarios) -> Floats:
        """(n, years)"""
        flow = np.maximum(scenarios.inflow[:, self.whole], 0.0).sum(axis=2)
        starts = np.flatnonzero(np.diff(self.year[self.whole], prepend=-1))
        return np.add.reduceat(flow, starts, axis=1)

    @cached_property
    def _all_totals(self) -> tuple[Floats, Floats]:
        """Of the whole set, with their weights."""
        parts = [(self._totals(s), s.weight) for s in self.original.batches(self.reservoirs)]
        totals, weight = (np.concatenate(part) for part in zip(*parts, strict=True))
        weight = np.repeat(weight, totals.shape[1])
        return totals.ravel(), weight / weight.sum()

    def refusal(self, change: Change) -> str | None:
        if change.drought and self.years < SPELL + change.drought:
            return (
                f"a drought of {SPELL} years that is made {change.drought} longer needs "
                f"{SPELL + change.drought} whole years in a scenario, and these have {self.years}"
            )
        if change.variability != 1 and self._power(change.variability) is None:
            return (
                f"the years of these inflows are too few or too alike for their variability to "
                f"change by {written('variability', change.variability)}"
            )
        return None

    def _find_power(self, factor: float) -> tuple[float, float, float] | None:
        """Years become gain * largest * (total / largest) ** power, which keeps their mean and
        takes none below zero. Returns those three."""
        totals, weight = self._all_totals
        shares = totals / max(totals.max(), 1e-300)

        def variation(power: Any) -> Any:
            raised = shares**power
            mean = max(weight @ raised, 1e-300)
            return np.sqrt(weight @ (raised / mean - 1) ** 2)

        wanted = factor * variation(1.0)
        if np.ptp(shares) < 1e-9 or not variation(1e-9) - 1e-6 <= wanted <= variation(_MOST_POWER):
            return None
        ends = np.array(1e-9), np.array(_MOST_POWER)
        power = float(bisect(lambda tried: variation(tried) > wanted, *ends))
        return power, float(weight @ shares / (weight @ shares**power)), float(totals.max())

    def _longer(self, scenarios: Scenarios, more: int) -> Ints:
        """(n, T): the period that each takes its inflow from. The driest spell goes on by repeating
        itself, or begins earlier where the scenario ends too soon. No year gets wetter."""
        per_year = self.time.per_year or self.time.periods
        line, source = scenarios.timeline, np.tile(np.arange(len(self.year)), (len(scenarios), 1))
        index = replace(scenarios, timeline=replace(line, season=line.season % per_year))
        periods = index.year_index(per_year)
        totals = self._totals(scenarios)
        for n, first in enumerate(run_means(totals, SPELL).argmin(axis=1)):
            begin = min(first, self.years - SPELL - more)
            own = np.flatnonzero((line.year >= begin) & (line.year < begin + SPELL + more))
            repeated = first + (line.year[own] - first) % SPELL
            is_drier = totals[n, repeated] < totals[n, line.year[own]]
            source[n, own[is_drier]] = periods[repeated, line.season[own] % per_year][is_drier]
        return source

    def changed(self, change: Change) -> ScenarioSet:
        if (reason := self.refusal(change)) is not None:
            raise UnfitError(reason)
        if not replace(change, demand=1.0):
            return self.original
        spread = self._power(change.variability) if change.variability != 1 else None

        def batch(first: int, last: int) -> Scenarios:
            scenarios = unchanged = self.original.batch(first, last)
            factor = np.full(scenarios.inflow.shape[:2], change.mean)
            if spread is not None:
                shares = self._totals(scenarios) / spread[2]
                factor *= spread[1] * np.where(shares > 0, shares, 1.0)[:, self.year] ** (
                    spread[0] - 1
                )
            scenarios = scenarios.scaled(factor)
            if not change.drought:
                return scenarios
            source = self._longer(unchanged, change.drought)
            return scenarios.rearranged(source, self.time)

        return replace(self.original, batch=batch)
