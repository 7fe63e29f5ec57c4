"""The `par` inflows of a problem file, and a fitted generator written back as such."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from reservoir_cli.arrays import Bools, Floats
from reservoir_cli.inflows.autoregression import Percentiles, Statistics
from reservoir_cli.inflows.forecasts import Forecasts
from reservoir_cli.inflows.marginals import skew_of, tabulated_quantiles
from reservoir_cli.inflows.par import Par
from reservoir_cli.inflows.totals import LEVELS, MAX_SCORES, block_means, has_months
from reservoir_cli.model.calendar import Time, from_date
from reservoir_cli.series.dates import month_named
from reservoir_cli.spec.document import Key
from reservoir_cli.spec.patterns import is_series
from reservoir_cli.spec.quantities import CORRELATION, FACTOR, FLOW, SHARE, Kind
from reservoir_cli.spec.records import build_record
from reservoir_cli.spec.schema.inflows import ForecastSpec, ParSpec, SpreadSpec, TotalsSpec
from reservoir_cli.spec.values import Values

_KEY: Key = ("inflows",)
_SKEW = Kind(low=-30, high=30)


def build_par(values: Values, spec: ParSpec, names: list[str]) -> Par | None:
    model, forecasts = _flows(values, spec, names), _forecasts(values, spec.forecast)
    if model and forecasts and spec.forecast and spec.forecast.sites:
        sites = _forecast_sites(values, spec.forecast.sites, names, model.sites)
        forecasts = replace(forecasts, sites=sites)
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


def _forecast_sites(values: Values, listed: list[str], names: list[str], fed: Bools) -> Bools:
    key, sites = (*_KEY, "forecast", "sites"), np.zeros(len(names), bool)
    for name in listed:
        if (i := values.report.find(name, names, key, "reservoir")) is not None:
            sites[i] = True
            if not fed[i]:
                values.report.add(key, f"'{name}' has no inflow of its own; name those above it")
    return sites


def _flows(values: Values, spec: ParSpec, names: list[str]) -> Par | None:
    report = values.report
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
    mean = np.zeros((values.time.periods, len(listed)))
    for k, name in enumerate(listed):
        key = (*_KEY, "sites", name, "mean")
        mean[:, k] = values.series(spec.sites[name].mean, FLOW, key)[: len(mean)]
    sites = {name: spec.sites[name] for name in listed}
    if (statistics := _stated(values, sites, spec.correlation, mean, _KEY)) is None:
        return None
    totals = {
        level: own
        for level in LEVELS
        if (own := _totals(values, getattr(spec, level), level, listed, mean)) is not None
    }
    has_inflow = np.isin(np.arange(len(names)), list(found))
    return Par(values.time, has_inflow, statistics, stated_totals=totals)


def _totals(
    values: Values, spec: TotalsSpec | None, level: str, listed: list[str], mean: Floats
) -> Statistics | None:
    time, report, key = values.time, values.report, (*_KEY, level)
    if spec is None or not report.is_sound("time") or not report.is_sound(*key):
        return None
    if level == "months" and not has_months(time):
        report.add(key, "needs periods of a day or a week; here they are stated under sites")
        return None
    places = {report.find(name, listed, (*key, "sites", name), "site"): name for name in spec.sites}
    if lacking := [name for k, name in enumerate(listed) if k not in places]:
        if report.is_sound(*key):
            report.add((*key, "sites"), f"lacks {', '.join(lacking)}; give every site")
        return None
    mean = block_means(time, level, mean)
    is_named = level == "months" and time.step and len(mean) <= 12
    own = Time(len(mean), time.cyclic, step="month" if is_named else None, month=time.month)
    sites = {places[k]: spec.sites[places[k]] for k in range(len(listed))}
    return _stated(
        Values(report, own, values.units, values.files), sites, spec.correlation, mean, key
    )


def _stated(
    values: Values, sites: Mapping[str, SpreadSpec], correlation: Any, mean: Floats, at: Key
) -> Statistics | None:
    """Of periods, months or years: whichever `values` has for its seasons."""
    report, seasons = values.report, len(mean)
    order = 1 + max((len(site.higher_lags) for site in sites.values()), default=0)
    if not _is_small(values, len(sites), order):
        return None
    deviation, skew = np.zeros((2, *mean.shape))
    lags, tables = np.zeros((*mean.shape, order)), list[Percentiles | None]()
    for k, (name, site) in enumerate(sites.items()):
        key, stated = (*at, "sites", name), getattr(site, "deviation", None)
        skew[:, k] = values.series(site.skew, _SKEW, (*key, "skew"))[:seasons]
        tables.append(table := _percentiles(values, site, key, skew[:, k]))
        if stated is not None and site.cv is None:
            deviation[:, k] = values.series(stated, FLOW, (*key, "deviation"))[:seasons]
        elif stated is None and site.cv is not None:
            deviation[:, k] = mean[:, k] * values.series(site.cv, FACTOR, (*key, "cv"))[:seasons]
        elif stated is None and table is not None:
            deviation[:, k] = mean[:, k] * tabulated_quantiles(*table)[0]
        elif report.is_sound(*key):
            report.add(key, "needs either a deviation or a cv" if at == _KEY else "needs a cv")
        lags[:, k, 0] = values.series(site.lag1, CORRELATION, (*key, "lag1"))[:seasons]
        for lag, raw in enumerate(site.higher_lags):
            place = (*key, "higher_lags", lag)
            lags[:, k, lag + 1] = values.series(raw, CORRELATION, place)[:seasons]
        for lag in range(len(site.higher_lags) + 1, order):  # unstated lags fade as at order 1
            lags[:, k, lag] = lags[:, k, 0] * np.roll(lags[:, k, lag - 1], 1)
    cross = _correlation(values, correlation, list(sites), (*at, "correlation"))
    return Statistics(mean, deviation, skew, lags, cross, tuple(tables))


def _percentiles(values: Values, site: SpreadSpec, at: Key, skew: Floats) -> Percentiles | None:
    report, key, points = values.report, (*at, "percentiles"), {}
    if not site.percentiles:
        return None
    for name, raw in site.percentiles.items():
        try:
            percentage = float(name.strip().removesuffix("%"))
        except ValueError:
            percentage = 0.0
        if not 1e-6 <= percentage <= 100 - 1e-6 or percentage in points:
            report.add((*key, name), "must be a percentage above 0 and below 100, given once")
        points[percentage] = values.series(raw, FACTOR, (*key, name))[: len(skew)]
    probability, flow = (
        np.array(sorted(points)) / 100,
        np.array([points[p] for p in sorted(points)]),
    )
    if report.is_sound(*key) and (len(points) < 3 or (np.diff(flow, axis=0) < 0).any()):
        report.add(key, "needs three or more flows that never fall, as {5: 0.4, 50: 0.9, 95: 2}")
    if not report.is_sound(*key):
        return None
    own = skew_of(tabulated_quantiles(probability, flow.T)[1])
    if "skew" in site.model_fields_set and (np.abs(skew - own) > 0.3 + 0.2 * np.abs(own)).any():
        report.notice((*at, "skew"), "has no effect beside percentiles, which give another skew")
    return probability, flow.T


def _is_small(values: Values, sites: int, order: int) -> bool:
    if sites * order > MAX_SCORES:
        values.report.add(_KEY, f"sites times lags is above the limit of {MAX_SCORES}")
        return False
    values.reserve(sites * (sites + 100), _KEY)
    return True


def _fitted(values: Values, spec: ParSpec, names: list[str]) -> Par | None:
    assert spec.fit is not None
    for level in LEVELS:
        if getattr(spec, level) is not None:
            reason = (
                "is fitted to the record; to change it, write the fit out with reso inflows --fit"
            )
            values.report.add((*_KEY, level), reason)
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
    return Par.fitted(values.time, record.sites, training, spec.order)


def _correlation(values: Values, raw: Any, sites: list[str], key: Key) -> Floats:
    report, seasons = values.report, values.time.periods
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


def _rounded(series: Floats, form: str) -> Any:
    numbers = [float(format(value, form)) + 0.0 for value in series]
    return numbers[0] if len(set(numbers)) == 1 else numbers


def _described(statistics: Statistics, listed: list[str], is_total: bool) -> dict[str, Any]:
    section: dict[str, Any] = {"sites": {}}
    for k, name in enumerate(listed):
        mean, deviation = statistics.mean[:, k], statistics.deviation[:, k]
        site = {"mean": _rounded(mean, ".4g"), "deviation": _rounded(deviation, ".4g")}
        if is_total:
            site = {"cv": _rounded(deviation / np.maximum(mean, 1e-300), ".4g")}
        first, *higher = (_rounded(lag, ".3f") for lag in statistics.autocorrelation[:, k].T)
        site |= {"skew": _rounded(statistics.skew[:, k], ".2f"), "lag1": first}
        site |= {"higher_lags": higher} if any(higher) or (higher and first) else {}
        if statistics.percentiles and (table := statistics.percentiles[k]) is not None:
            site["percentiles"] = {
                float(f"{100 * share:.{4 + 2 * (share > 0.9)}g}"): _rounded(flow, ".4g")
                for share, flow in zip(table[0].tolist(), table[1].T, strict=True)
            }
        section["sites"][name] = site
    if len(listed) > 1:
        section["correlation"] = {
            listed[a]: {
                listed[b]: _rounded(statistics.correlation[:, a, b], ".3f")
                for b in range(a + 1, len(listed))
            }
            for a in range(len(listed) - 1)
        }
    return section


def describe_par(model: Par, names: list[str]) -> dict[str, Any]:
    """The `inflows` section that states this generator, without any record."""
    listed = [name for name, has_inflow in zip(names, model.sites, strict=True) if has_inflow]
    totals = {level: _described(own, listed, True) for level, own in model.totals.items()}
    return {"model": "par"} | totals | _described(model.statistics, listed, False)
