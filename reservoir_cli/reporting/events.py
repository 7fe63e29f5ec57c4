"""The worst drought and the worst flood among a study's scenarios."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from reservoir_cli.arrays import Floats
from reservoir_cli.model.calendar import Time
from reservoir_cli.reporting.samples import Sample

_NEGLIGIBLE = 1e-7  # of what was wanted
_LACKS = {"shortage": "supply", "lost_load": "load"}
_AROUND_A_FLOOD = {"day": 20, "week": 10}  # periods on each side; 6 for longer ones


@dataclass(frozen=True)
class Event:
    kind: str  # drought or flood
    reason: str  # what makes it the worst
    scenario: int
    periods: range
    shown: range  # with what led up to it and what followed


def _worst_run(sample: Sample, part: str, sign: int, length: int, count: int) -> tuple[int, int]:
    """The scenario and the first period of the run in which `sign` times the total is largest."""
    best = (-np.inf, 0, 0)
    for batch in sample.batches(count):
        values = (sample.read if length == 1 else sample.amounts)(part, batch).sum(axis=2)
        sums = np.cumsum(np.pad(sign * values, ((0, 0), (1, 0))), axis=1)
        runs = sums[:, length:] - sums[:, :-length]
        n, t = np.unravel_index(runs.argmax(), runs.shape)
        if runs[n, t] > best[0]:
            best = (runs[n, t], batch.start + int(n), int(t))
    return best[1], best[2]


def _total(sample: Sample, part: str, scenario: int) -> Floats:
    return np.asarray(sample.amounts(part, slice(scenario, scenario + 1))[0].sum(axis=1))


def _around(periods: range, before: int, after: int, length: int) -> range:
    return range(max(periods.start - before, 0), min(periods.stop + after, length))


def worst_drought(time: Time, samples: Sequence[Sample], count: int) -> Event | None:
    """The year that lacks the most under the first policy that lacks any, or else the driest."""
    length = samples[0].periods
    year = min(time.per_year or time.periods, length)
    span = "" if year == length else f" within one {'year' if time.step else 'cycle'}"
    before, after = max(year, 3), max(year // 12, 2)
    for sample in samples:
        for part in (part for part in _LACKS if part in sample.stored):
            n, t = _worst_run(sample, part, 1, year, count)
            lack, wanted = (_total(sample, p, n)[t : t + year] for p in (part, _LACKS[part]))
            if len(short := np.flatnonzero(lack > _NEGLIGIBLE * wanted)):
                periods = range(t + short[0], t + short[-1] + 1)
                reason = f"the most {part.replace('_', ' ')}{span} under {sample.name}"
                return Event("drought", reason, n, periods, _around(periods, before, after, length))
    n, t = _worst_run(samples[0], "inflow", -1, year, count)
    if (n, t) == _worst_run(samples[0], "inflow", 1, year, count):
        return None
    periods, reason = range(t, t + year), f"the least inflow{span}"
    return Event("drought", reason, n, periods, _around(periods, before, after, length))


def worst_flood(time: Time, sample: Sample, count: int) -> Event | None:
    """The period of the highest inflow to the whole system; None if the inflow never changes."""
    n, t = _worst_run(sample, "inflow", 1, 1, count)
    flows = sample.scenario("inflow", n).sum(axis=1)
    if count == 1 and np.ptp(flows) <= _NEGLIGIBLE * abs(flows[t]):
        return None
    periods, side = range(t, t + 1), _AROUND_A_FLOOD.get(time.step or "", 6)
    shown = _around(periods, side, side, sample.periods)
    return Event("flood", "the highest inflow", n, periods, shown)


def median_scenario(sample: Sample, count: int) -> int:
    """By its total inflow."""
    batches = sample.batches(count)
    totals = np.concatenate([sample.amounts("inflow", own).sum(axis=(1, 2)) for own in batches])
    order = np.argsort(totals, kind="stable")
    reached = np.cumsum(sample.result.trace("weight", slice(count))[order])
    return int(order[np.searchsorted(reached, reached[-1] / 2)])
