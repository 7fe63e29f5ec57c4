"""How far a yield or a storage may be from the river's own, given the length of its record."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from reservoir_cli.evaluation.method import Context
from reservoir_cli.inflows.par import Par
from reservoir_cli.inflows.record import Record
from reservoir_cli.inflows.totals import MAX_SCORES
from reservoir_cli.inflows.variants import with_variants
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.scenarios import Sampling, Scenarios
from reservoir_cli.model.yields import Reliable, years_in

_SERIES, _FEWEST_YEARS = 80, 5
_LONG_YEARS, _LONG_PERIODS = 4000, 400_000


@dataclass(frozen=True)
class Doubt:
    series: Callable[[int], Scenarios]  # others that the river might as well have given
    long_run: Scenarios | None  # of the same model, where the answer is that of a short record
    years: float

    def interval(
        self, found: float, measure: Callable[[Scenarios], float], context: Context
    ) -> tuple[float, float | None] | None:
        """At 95%. The answer is as far from the truth as the other series are from theirs."""
        values = []
        for k in range(_SERIES):
            values.append(measure(self.series(k)))
            context.progress("interval", k + 1, _SERIES)
        if not 0 < (middle := float(np.median(values))) < np.inf:
            return None
        ends = np.quantile(values, [0.025, 0.975], method="nearest") / middle
        # It is not known on which side the record lies. And its own spread, from which the others
        # are made, is less sure the shorter it is.
        with np.errstate(divide="ignore"):
            reach = max(1 / ends[0], ends[1]) ** (1 + 8 / self.years)
        # A short record flatters: it starts with its storage, and seldom holds a rare drought.
        centre = found * (1.0 if self.long_run is None else measure(self.long_run) / middle)
        if reach == np.inf or centre == np.inf:
            return float(found / reach), None
        return float(min(centre / reach, found)), float(max(centre * reach, found))


def doubt_of(problem: Problem, own: Scenarios, context: Context) -> Doubt | None:
    """`own` are the inflows that give the answer. The doubt is that of the record behind them or,
    under a stated model, of the draws."""
    model, time, goal = problem.inflows, problem.time, problem.goal
    assert isinstance(goal, Reliable)
    is_record, record = isinstance(model, Record), getattr(model, "record", None) or own
    length = round(years_in(time, record.timeline)) if time.cyclic else 1
    if (years := len(record) * length) < _FEWEST_YEARS:
        return None
    if is_record and (model.losing.any() or time.dates or model.sites.sum() > MAX_SCORES):
        # A generator has neither losses nor dates, so the record's own years are drawn again.
        def variants(count: int, k: int) -> Scenarios:
            made = with_variants(time, own, count, context.random(100 + k))
            return replace(
                made.take(slice(len(own), None)), weight=np.tile(own.weight / count, count)
            )

        count = int(np.clip(_LONG_PERIODS // own.inflow[..., 0].size, 1, _SERIES))
        pooled = variants(count, _SERIES) if goal.reliability < 1 else None
        return Doubt(lambda k: variants(1, k), pooled, years)
    source = Par.fitted(time, model.sites, own) if is_record else model

    def drawn(count: int, length: int, k: int) -> Scenarios:
        seed = int(context.random(100 + k).integers(2**62))
        return source.evaluation(Sampling(count, length if time.cyclic else None), seed).all()

    long_run, most = None, min(_LONG_YEARS, _LONG_PERIODS // time.periods + 1)
    if is_record and goal.reliability < 1:  # without any failure, a longer run only yields less
        long_run = drawn(*((1, most) if time.cyclic else (most, 1)), _SERIES)
    return Doubt(lambda k: drawn(len(record), length, k), long_run, years)
