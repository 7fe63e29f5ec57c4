"""The `par` inflows of a problem file, and a fitted generator written back as such."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from reservoir_cli.arrays import Bools, Floats
from reservoir_cli.inflows.fitting import fit_par
from reservoir_cli.inflows.forecasts import Forecasts
from reservoir_cli.inflows.par import Par, Statistics
from reservoir_cli.model.calendar import Time, from_date
from reservoir_cli.series.dates import month_named
from reservoir_cli.spec.document import Key
from reservoir_cli.spec.patterns import is_series
from reservoir_cli.spec.quantities import CORRELATION, FACTOR, FLOW, SHARE, Kind
from reservoir_cli.spec.records import build_record
from reservoir_cli.spec.schema.inflows import ForecastSpec, ParSpec
from reservoir_cli.spec.values import Values

MAX_SCORES = 300  # sites times lags
_KEY: Key = ("inflows",)
_SKEW = Kind(low=-30, high=30)


def build_par(values: Values, spec: ParSpec, names: list[str]) -> Par | None:
    model, forecasts = _flows(values, spec, names), _forecasts(values, spec.forecast)
    return model and replace(model, forecasts=forecasts, in_sample=spec.in_sample)


def season_ends(time: Time, end: object) -> Bools:
    """(periods,): where a season closes, from a month's name or a period's number."""
    ends, text = np.zeros(time.periods, bool), str(end).strip()
    has_months = time.step in ("day", "week", "month")
    if text.isdecimal() and len(text) < 10 and 1 <= int(text) <= time.periods:
        ends[int(text) - 1] = True
    elif has_months and not text.isdecimal() and (month := month_named(text)):
        edges = time.nominal_edges
        within = from_date(edges[:-1] + np.diff(edges) // 2)[1] == month
        ends = within & ~np.append(within[1:], time.cyclic and within[0])
    if not ends.any():
        month_or = "a month within the horizon or " * has_months
        raise ValueError(f"must be {month_or}a period from 1 to {time.periods}, not '{text[:60]}'")
    return ends


def _forecasts(values: Values, spec: ForecastSpec | None) -> Forecasts | None:
    time, key = values.time, (*_KEY, "forecast")
    if spec is None or not values.report.is_sound(*key) or not values.report.is_sound("time"):
        return None
    correlation = values.series(spec.correlation, SHARE, (*key, "correlation"))[: time.periods]
    try:
        ends = season_ends(time, time.periods if spec.season_end is None else spec.season_end)
    except ValueError as error:
        values.report.add((*key, "season_end"), str(error))
        return None
    return Forecasts(correlation, ends)


def _flows(values: Values, spec: ParSpec, names: list[str]) -> Par | None:
    report, seasons = values.report, values.time.periods
    if bool(spec.sites) == (spec.fit is not None):
        if report.is_sound(*_KEY):
            report.add(_KEY, "needs either sites, with their statistics, or a record to fit")
        return None
    if spec.fit is not None:
        return _fitted(values, spec, names)
    found = {
        i: name
        for name in spec.sites
        if (i := report.find(name, names, (*_KEY, "sites", name), "reservoir")) is not None
    }
    listed = [found[i] for i in sorted(found)]
    order = 1 + max(len(site.higher_lags) for site in spec.sites.values())
    if not _is_small(values, len(listed), order):
        return None
    mean, deviation, skew = np.zeros((3, seasons, len(listed)))
    lags = np.zeros((seasons, len(listed), order))
    for k, name in enumerate(listed):
        site, key = spec.sites[name], (*_KEY, "sites", name)
        mean[:, k] = values.series(site.mean, FLOW, (*key, "mean"))[:seasons]
        skew[:, k] = values.series(site.skew, _SKEW, (*key, "skew"))[:seasons]
        if (site.deviation is None) == (site.cv is None):
            if report.is_sound(*key):
                report.add(key, "needs either a deviation or a cv")
        elif site.cv is None:
            deviation[:, k] = values.series(site.deviation, FLOW, (*key, "deviation"))[:seasons]
        else:
            deviation[:, k] = mean[:, k] * values.series(site.cv, FACTOR, (*key, "cv"))[:seasons]
        lags[:, k, 0] = values.series(site.lag1, CORRELATION, (*key, "lag1"))[:seasons]
        for lag, raw in enumerate(site.higher_lags):
            lags[:, k, lag + 1] = values.series(raw, CORRELATION, (*key, "higher_lags", lag))[
                :seasons
            ]
        for lag in range(len(site.higher_lags) + 1, order):  # unstated lags fade as at order 1
            lags[:, k, lag] = lags[:, k, 0] * np.roll(lags[:, k, lag - 1], 1)
    cross = _correlation(values, spec.correlation, listed)
    sites = np.isin(np.arange(len(names)), list(found))
    return Par(values.time, sites, Statistics(mean, deviation, skew, lags, cross))


def _is_small(values: Values, sites: int, order: int) -> bool:
    if sites * order > MAX_SCORES:
        values.report.add(_KEY, f"sites times lags is above the limit of {MAX_SCORES}")
        return False
    values.reserve(sites * (sites + 100), _KEY)
    return True


def _fitted(values: Values, spec: ParSpec, names: list[str]) -> Par | None:
    assert spec.fit is not None
    record = build_record(values, spec.fit, names, (*_KEY, "fit"))
    if record is None or not _is_small(values, int(record.sites.sum()), spec.order):
        return None
    if record.losing.any():
        reason = "cannot be keep here, since a generator draws no flow below zero"
        values.report.add((*_KEY, "fit", "negative"), f"{reason}; clip them, or use model: record")
        return None
    training = record.train.scenarios(values.time)
    if training.inflow[..., 0].size < 3 * values.time.periods:
        values.report.add(
            (*_KEY, "fit"), "has under three years, too few to fit; use a longer record"
        )
        return None
    return Par(values.time, record.sites, fit_par(values.time, training, record.sites, spec.order))


def _correlation(values: Values, raw: Any, sites: list[str]) -> Floats:
    key, report, seasons = (*_KEY, "correlation"), values.report, values.time.periods
    cross = np.zeros((seasons, len(sites), len(sites)))
    if is_series(raw, sites):
        cross += values.series(raw, CORRELATION, key)[:seasons, None, None]
    else:
        for first, others in raw.items():
            a = report.find(first, sites, (*key, first), "site")
            if not isinstance(others, dict):
                report.add(
                    (*key, first), "must give a correlation for each other site, as {b: 0.8}"
                )
                continue
            for second, value in others.items():
                b = report.find(second, sites, (*key, first, second), "site")
                series = values.series(value, CORRELATION, (*key, first, second))[:seasons]
                if a is not None and b is not None:
                    cross[:, a, b] = cross[:, b, a] = series
    cross[:, np.arange(len(sites)), np.arange(len(sites))] = 1.0
    if len(sites) and np.isfinite(cross).all() and np.linalg.eigvalsh(cross).min() < -0.02:
        report.add(key, "no flows can have all these correlations at once; lower the strongest")
    return cross


def describe_par(statistics: Statistics, sites: Bools, names: list[str]) -> dict[str, Any]:
    """The `inflows` section that states these statistics."""

    def rounded(series: Floats, form: str) -> Any:
        numbers = [float(format(value, form)) + 0.0 for value in series]
        return numbers[0] if len(set(numbers)) == 1 else numbers

    listed = [name for name, has_inflow in zip(names, sites, strict=True) if has_inflow]
    section: dict[str, Any] = {"model": "par", "sites": {}}
    for k, name in enumerate(listed):
        first, *higher = (rounded(lag, ".3f") for lag in statistics.autocorrelation[:, k].T)
        section["sites"][name] = {
            "mean": rounded(statistics.mean[:, k], ".4g"),
            "deviation": rounded(statistics.deviation[:, k], ".4g"),
            "skew": rounded(statistics.skew[:, k], ".2f"),
            "lag1": first,
        } | ({"higher_lags": higher} if higher else {})
    if len(listed) > 1:
        section["correlation"] = {
            listed[a]: {
                listed[b]: rounded(statistics.correlation[:, a, b], ".3f")
                for b in range(a + 1, len(listed))
            }
            for a in range(len(listed) - 1)
        }
    return section
