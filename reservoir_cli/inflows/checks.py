"""A fitted generator beside its record, in the statistics that a reservoir feels.

The record is one series of its length. So the generator draws many of that length, and the record
is placed among them.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from reservoir_cli.arrays import Floats
from reservoir_cli.inflows.droughts import DRAFT, RUNS, run_means, storage_for
from reservoir_cli.inflows.fitting import at_mean_length
from reservoir_cli.inflows.par import Par
from reservoir_cli.inflows.streams import CHECK
from reservoir_cli.model.calendar import Time
from reservoir_cli.model.scenarios import InflowModel, Scenarios

BAND, RANGE = (0.8, 1.25), (0.025, 0.975)
_FEWEST, _MOST, _FLOWS = 60, 400, 8e6  # series that are drawn, and the flows in all of them
_SLIGHT, _MOST_TOLD, _FEW_YEARS = 0.1, 3, 20

# A flood is too uncertain for `BAND`, and a low flow too certain for the range.
Kind = Literal["supply", "low flow", "flood", "correlation"]


@dataclass(frozen=True)
class Comparison:
    site: int | None  # among the sites with inflow; None is their sum
    statistic: str
    kind: Kind
    record: float
    median: float  # of the generated series
    low: float
    high: float
    slight: float  # a difference that is no fault, even if it is beyond chance

    @property
    def ratio(self) -> float | None:
        return self.median / self.record if self.record and self.kind != "correlation" else None

    @property
    def is_kept(self) -> bool:
        is_chance = self.low <= self.record <= self.high or self.kind == "low flow"
        in_band = BAND[0] * self.record <= self.median <= BAND[1] * self.record
        in_band |= self.kind in ("flood", "correlation")
        return abs(self.median - self.record) <= self.slight or (is_chance and in_band)


@dataclass(frozen=True)
class Check:
    comparisons: list[Comparison]
    years: int
    series: int
    # Each pair is the record's (k, sites and sum), and the generator's (series, k, sites and sum).
    totals: tuple[Floats, Floats]  # of the years, from dry to wet
    floods: tuple[Floats, Floats]  # each year's largest flow, likewise
    droughts: tuple[Floats, Floats]  # the driest run of 1, 2, ... years
    seasons: tuple[Floats, Floats]  # the mean of each


def _years(time: Time, scenarios: Scenarios, model: Par, count: int) -> Floats:
    """(series, sites and their sum, years, seasons)"""
    flow = at_mean_length(time, scenarios)[..., model.sites]
    if time.cyclic:
        flow = flow[:, scenarios.year_index(time.periods)]
    flow = np.moveaxis(flow.reshape(count, -1, time.periods, flow.shape[-1]), -1, 1)
    return np.concatenate([flow, flow.sum(axis=1, keepdims=True)], 1) if flow.shape[1] > 1 else flow


def _correlation(first: Floats, second: Floats) -> Floats:
    first, second = (part - part.mean(axis=-1, keepdims=True) for part in (first, second))
    size = np.sqrt(np.square(first).sum(axis=-1) * np.square(second).sum(axis=-1))
    return np.asarray((first * second).sum(axis=-1) / np.maximum(size, 1e-300))


def _statistics(time: Time, flow: Floats) -> dict[tuple[str, Kind], Floats]:
    """Each is (series, sites and their sum)."""
    totals, count = flow.sum(axis=-1), flow.shape[2]
    year = "year" if time.cyclic else "horizon"
    found: dict[tuple[str, Kind], Floats] = {
        (f"mean {year}", "supply"): totals.mean(axis=-1),
        (f"variance of {year}s", "supply"): totals.var(axis=-1, ddof=1),
    }
    for length in RUNS if time.cyclic else RUNS[:1]:
        if length <= count // 2:
            name = f"mean of the driest {length} years" if length > 1 else f"driest {year}"
            found[name, "supply"] = run_means(totals, length).min(axis=-1)
    if time.cyclic:
        storage = storage_for(flow.reshape(*flow.shape[:2], -1))
        found[f"storage for a draft of {DRAFT:.0%}", "supply"] = storage
    if time.periods > 1:
        peaks, period = flow.max(axis=-1), time.step or "period"
        found[f"deviation of {period}s", "supply"] = np.sqrt(flow.var(axis=2).mean(axis=-1))
        week = 7 if time.step == "day" and time.periods >= 14 else 1
        lows = np.median(run_means(flow, week).min(axis=-1), axis=-1)
        found[f"low flow of a median {year}", "low flow"] = lows
        found[f"wettest {period} of a median {year}", "flood"] = np.median(peaks, axis=-1)
        if count >= 20:
            found[f"wettest {period} in 10 {year}s", "flood"] = np.quantile(peaks, 0.9, axis=-1)
        found[f"wettest {period} of all", "flood"] = peaks.max(axis=-1)
    if totals.shape[1] > 1:
        others = totals[:, -1:] - totals
        found[f"correlation of {year}s with the other sites", "correlation"] = _correlation(
            totals, others
        )
    return found


def _curves(time: Time, flow: Floats) -> list[Floats]:
    totals = flow.sum(axis=-1)
    longest = min(10, flow.shape[2] // 2) if time.cyclic else 1
    droughts = [run_means(totals, length + 1).min(axis=-1) for length in range(longest)]
    curves = np.sort(totals), np.sort(flow.max(axis=-1)), np.stack(droughts, -1), flow.mean(axis=2)
    return [curve.swapaxes(1, 2) for curve in curves]


def check_fit(model: Par) -> Check:
    """It draws from a stream of its own, so it says the same under every seed."""
    time, record = model.time, model.record
    assert record is not None
    own = _years(time, record, model, 1)
    years, sites = own.shape[2], int(model.sites.sum())
    series = int(np.clip(_FLOWS // own.size, _FEWEST, _MOST))
    each = 1 if time.cyclic else years
    drawn = model.sample(time.timeline(years), series * each, 0, CHECK)
    together = max(int(_FLOWS / 8 // own.size), 1)
    statistics, curves = [], []
    for first in range(0, series, together):
        count = min(together, series - first)
        flow = _years(time, drawn.batch(first * each, (first + count) * each), model, count)
        statistics.append(_statistics(time, flow))
        curves.append(_curves(time, flow))
    comparisons, recorded = [], _statistics(time, own)
    for k in range(own.shape[1]):
        for (name, kind), observed in recorded.items():
            if k < sites or kind != "correlation":
                sample = np.concatenate([part[name, kind][:, k] for part in statistics])
                found = [observed[0, k], *np.quantile(sample, [0.5, *RANGE])]
                # Where a river nearly dries up, ratios of its droughts mean little.
                least = 0.1 * own[0, k].sum(axis=-1).mean() * name.startswith("driest")
                least += 0.3 * own[0, k].mean() * (kind == "low flow")
                found.append(_SLIGHT * max(found[0], least, kind == "correlation") + 1e-12)
                site = k if k < sites else None
                comparisons.append(Comparison(site, name, kind, *map(float, found)))
    pairs = zip(_curves(time, own), zip(*curves, strict=True), strict=True)
    return Check(comparisons, years, series, *((a[0], np.concatenate(b)) for a, b in pairs))


def fit_warnings(model: InflowModel, names: list[str], check: Check | None = None) -> list[str]:
    """What a generator fails to keep of its record; nothing, for other inflows."""
    if not isinstance(model, Par) or model.record is None:
        return []
    check = check or check_fit(model)
    listed = [f"at '{name}'" for name, site in zip(names, model.sites, strict=True) if site]
    faults = [
        f"{'over all sites' if one.site is None else listed[one.site]} the {one.statistic} is "
        + (
            f"{one.ratio:.2f} times the record's"
            if one.ratio
            else f"{one.median:.3g}, not {one.record:.3g}"
        )
        for one in sorted(check.comparisons, key=lambda one: one.site is not None)
        if not one.is_kept
    ]
    found = []
    if faults:
        more = f"; and {len(faults) - _MOST_TOLD} more" * (len(faults) > _MOST_TOLD)
        found.append(
            f"the generator departs from its record: {'; '.join(faults[:_MOST_TOLD])}{more}. "
            "See reso inflows --check"
        )
    if check.years < _FEW_YEARS:
        found.append(
            f"the generator is fitted to only {check.years} years, so its droughts and floods may "
            "be far from the river's, however many years it draws"
        )
    return found
