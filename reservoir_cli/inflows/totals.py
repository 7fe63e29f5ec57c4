"""The totals of years and of months, which a generator draws first and then splits.

An autoregression of days forgets within weeks, so its years are all alike. A level above it has a
memory of its own, and so each time scale keeps its variance.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from reservoir_cli.arrays import Bools, Floats, Ints
from reservoir_cli.inflows.autoregression import Percentiles, Statistics, hermite
from reservoir_cli.inflows.droughts import RUNS, run_means, storage_for
from reservoir_cli.inflows.fitting import at_mean_length, fit_par
from reservoir_cli.inflows.marginals import SCORES, tabulated_quantiles
from reservoir_cli.model.calendar import Time, step_edges
from reservoir_cli.model.scenarios import Scenarios

LEVELS = ("years", "months")
MAX_SCORES = 300  # sites times lags
_YEAR_LAGS = 10
_LAG1 = np.arange(-0.2, 0.81, 0.05)
_DECAYS = (0.0, 0.5, 0.8)  # of the correlation, with each further year
_SIMULATED_YEARS, _TOLERANCE = 50_000, 0.07


def blocks(time: Time, level: str) -> Ints:
    """(periods,): the year or the month in which each season lies, counted from the start."""
    season = np.arange(time.periods)
    if level == "years":
        return season // (time.per_year or time.periods)
    if time.step is None:
        return season * 12 // time.periods
    edges = time.nominal_edges
    months = step_edges("month", edges[0], time.periods // 4 + 1)
    month = np.searchsorted(months, edges[:-1] + np.diff(edges) // 2, "right") - 1
    return np.minimum(month, 12 * blocks(time, "years") + 11).clip(12 * blocks(time, "years"))


def has_months(time: Time) -> bool:
    """Whether periods are so short that months lie between them and the year."""
    return time.step in ("day", "week") or (time.step is None and time.periods > 36)


def block_means(time: Time, level: str, mean: Floats) -> Floats:
    """(blocks, sites), from the mean of each season."""
    return np.add.reduceat(mean, np.flatnonzero(np.diff(blocks(time, level), prepend=-1)))


def block_totals(time: Time, level: str, scenarios: Scenarios) -> Floats:
    """(n, blocks of all whole years, reservoirs), for periods of mean length."""
    flow = at_mean_length(time, scenarios)
    if time.cyclic:
        flow = flow[:, scenarios.year_index(time.periods)]
    starts = np.flatnonzero(np.diff(blocks(time, level), prepend=-1))
    return np.add.reduceat(flow, starts, axis=-2).reshape(len(scenarios), -1, flow.shape[-1])


def _severity(years: Floats) -> Floats:
    """(..., 3): the logarithms of the longer droughts, and of the storage for a draft."""
    mean = np.maximum(years.mean(axis=-1), 1e-300)
    found = [run_means(years, length).min(axis=-1) for length in RUNS[1:]]
    # A little is added for the storage that the seasons need, which years do not show.
    return np.log(np.stack([*found, storage_for(years) + 0.2 * mean], -1) / mean[..., None] + 0.01)


def _persistence(years: Floats, table: Percentiles | None, order: int, simulated: int) -> Floats:
    """(order,): the correlations of one site's years.

    A record's own correlations are too uncertain to carry its droughts. So of the curves
    lag1 * decay ** (lag - 1), that one is taken whose simulated droughts are most like the
    record's, while its lag 1 stays near the record's.
    """
    from scipy.signal import lfilter

    if table is None or np.ptp(years) <= 1e-9 * years.max():
        return np.zeros(order)
    variation, standard = tabulated_quantiles(*table)
    count, terms = len(years), hermite(standard[0])
    shape = (max(simulated // count, 20), count + 20)
    own, shared = np.random.default_rng(0).standard_normal((2, *shape))
    apart = years - years.mean()
    lag1 = apart[1:] @ apart[:-1] / (apart @ apart) + 1 / count
    wanted, best, least = _severity(years), np.zeros(order), np.inf
    for decay in _DECAYS if order > 1 else _DECAYS[:1]:
        for first in _LAG1[np.abs(_LAG1 - np.clip(lag1, -0.2, 0.8)) < 3 / count**0.5 + 0.05]:
            if decay and not 0 < first < decay:
                continue
            # White noise and a slow autoregression add up to this curve.
            slow, share = (decay, first / decay) if decay else (first, 1.0)
            score = lfilter([np.sqrt(share * (1 - slow**2))], [1, -slow], shared)
            score = (score + np.sqrt(1 - share) * own)[:, 20:]
            flows = 1 + variation[0] * np.interp(score, SCORES, standard[0])
            curve = share * slow ** np.arange(1, order + 1)
            curve *= np.polynomial.polynomial.polyval(curve, terms**2)  # as flows have it
            errors = (np.median(_severity(flows), axis=0) - wanted) / _TOLERANCE
            misfit = np.sum(errors**2 + errors**4 / 4) + count * (curve[0] - lag1) ** 2
            if misfit < least:
                best, least = curve, misfit
    return best


def _fit_level(time: Time, level: str, record: Scenarios, sites: Bools, mean: Floats) -> Statistics:
    totals, mean = block_totals(time, level, record), block_means(time, level, mean)
    own = Time(len(mean), time.cyclic)
    series = Scenarios(own.undated(totals.shape[1]), totals, record.weight)
    found = fit_par(own, series, sites)
    deviation = mean * found.deviation / np.maximum(found.mean, 1e-300)
    found, years = replace(found, mean=mean, deviation=deviation), totals[0][:, sites].T
    if not found.percentiles:  # a few years can have any correlation by chance
        count = totals[..., 0].size // len(mean)
        return replace(found, autocorrelation=found.autocorrelation * (count - 2) / (count + 2))
    if level == "months" or not time.cyclic:
        return found
    order = int(np.clip(MAX_SCORES // len(years), 1, _YEAR_LAGS))
    simulated = max(_SIMULATED_YEARS // len(years), _SIMULATED_YEARS // 5)
    lags = [
        _persistence(site, table, order, simulated)
        for site, table in zip(years, found.percentiles, strict=True)
    ]
    return replace(found, autocorrelation=np.array([lags]))


def fit_totals(time: Time, record: Scenarios, sites: Bools, mean: Floats) -> dict[str, Statistics]:
    """By level, the coarsest first. Their means are the sums of the seasons' `mean`."""
    levels = LEVELS[: 1 + has_months(time)]
    return {level: _fit_level(time, level, record, sites, mean) for level in levels}
