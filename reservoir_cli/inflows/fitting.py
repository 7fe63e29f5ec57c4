"""Statistics of scenarios, season by season."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from reservoir_cli.arrays import Bools, Floats, Ints
from reservoir_cli.inflows.autoregression import Percentiles, Statistics
from reservoir_cli.inflows.forecasts import total_at
from reservoir_cli.inflows.marginals import skew_of, tabulated_quantiles
from reservoir_cli.model.calendar import Time
from reservoir_cli.model.scenarios import Scenarios

# Days and weeks borrow from their neighbours, since a record has few of each.
_POOLED = {"day": 7, "week": 1}
_PERCENTILES, _FEWEST_RANKS = 17, 15


def _reach(time: Time, pooled: bool) -> int:
    return _POOLED.get(time.step or "", 0) * pooled


def season_pools(time: Time, season: Ints, reach: int) -> list[Ints]:
    """For each season, the periods of it and of those within `reach`."""
    order = np.argsort(season, kind="stable")
    own = np.split(order, np.searchsorted(season[order], np.arange(1, time.periods)))
    pools = []
    for p in range(time.periods):
        near = np.arange(p - reach, p + reach + 1)
        near = near % time.periods if time.cyclic else near[(near >= 0) & (near < time.periods)]
        pools.append(np.concatenate([own[k] for k in near]))
    return pools


def class_pools(time: Time, season: Ints) -> list[Ints]:
    """For each season, the periods that its inflow classes are cut from."""
    return season_pools(time, season, _reach(time, time.cyclic and time.step == "day"))


def class_samples(time: Time, years: int) -> int:
    """How many periods each of those pools holds."""
    return years * (2 * _POOLED["day"] + 1 if time.cyclic and time.step == "day" else 1)


def at_mean_length(time: Time, scenarios: Scenarios) -> Floats:
    if time.step is None:
        return scenarios.inflow
    days = time.row_days
    return scenarios.inflow * (days[scenarios.timeline.season] / days[scenarios.rows])[..., None]


def _correlation(first: Floats, second: Floats) -> Floats:
    """Along the first axis; 0 where either never varies."""
    if len(first) < 2:
        return np.zeros(np.broadcast_shapes(first.shape, second.shape)[1:])
    first, second = first - first.mean(axis=0), second - second.mean(axis=0)
    spread = np.sqrt(np.square(first).sum(axis=0) * np.square(second).sum(axis=0))
    product = np.einsum("n...,n...->...", first, second)
    return np.asarray(np.divide(product, spread, out=np.zeros(product.shape), where=spread > 0))


def statistics(
    time: Time, scenarios: Scenarios, sites: Bools, order: int = 1, pooled: bool = False
) -> Statistics:
    """Sample statistics by season. `pooled` smooths those of days and weeks."""
    flow = at_mean_length(time, scenarios)[..., sites]
    count = int(sites.sum())
    mean, deviation, skew = np.zeros((3, time.periods, count))
    auto, cross = np.zeros((time.periods, count, order)), np.zeros((time.periods, count, count))
    for p, periods in enumerate(
        season_pools(time, scenarios.timeline.season, _reach(time, pooled))
    ):
        sample = flow[:, periods].reshape(-1, count)
        if not (n := len(sample)):
            continue
        mean[p], varies = sample.mean(axis=0), np.ptp(sample, axis=0) > 0
        if n > 2:
            deviation[p] = np.where(varies, sample.std(axis=0, ddof=1), 0.0)
            third = ((sample - mean[p]) ** 3).sum(axis=0) * n / ((n - 1) * (n - 2))
            np.divide(third, deviation[p] ** 3, out=skew[p], where=varies)
        cross[p] = _correlation(sample[:, :, None], sample[:, None, :])
        np.fill_diagonal(cross[p], 1.0)
        for lag in range(1, order + 1):
            later = periods[periods >= lag]
            if pooled and len(later) < len(periods) and not time.cyclic:
                # A horizon's first periods have no past of their own, and borrow the next ones'.
                later = np.arange(lag, min(lag + len(periods), time.periods))
            pairs = (flow[:, t].reshape(-1, count) for t in (later, later - lag))
            auto[p, :, lag - 1] = _correlation(*pairs)
    return Statistics(mean, deviation, skew, auto, cross)


def _percentiles(time: Time, scenarios: Scenarios, sites: Bools) -> tuple[Percentiles, ...]:
    """By site; none where there are too few flows. Each rank stands at its median probability, so
    the driest year of a series as long as the record is as often below the record's as above it."""
    from scipy.special import ndtr, ndtri

    flow = at_mean_length(time, scenarios)[..., sites]
    pools = season_pools(time, scenarios.timeline.season, _reach(time, True))
    count = int(np.median([len(pool) for pool in pools])) * len(flow)
    if min(map(len, pools)) * len(flow) < _FEWEST_RANKS:
        return ()

    def places(count: int) -> Floats:
        return (np.arange(count) + 0.6825) / (count + 0.365)

    even = ndtr(np.linspace(-1, 1, _PERCENTILES) * ndtri(places(count)[-1]))
    ranks = np.unique(np.rint(np.interp(even, places(count), np.arange(count))).astype(int))
    probability, shares = places(count)[ranks], np.empty((flow.shape[2], len(pools), len(ranks)))
    for p, pool in enumerate(pools):
        sample = np.sort(flow[:, pool].reshape(-1, flow.shape[2]), axis=0)
        for i, site in enumerate((sample / np.maximum(sample.mean(axis=0), 1e-300)).T):
            shares[i, p] = np.interp(probability, places(len(site)), site)
    return tuple((probability, site) for site in shares)


def fit_par(time: Time, scenarios: Scenarios, sites: Bools, order: int = 1) -> Statistics:
    """Statistics for a generator that keeps the record's means, and the shape of its flows."""
    found = statistics(time, scenarios, sites, order, pooled=True)
    if not (tables := _percentiles(time, scenarios, sites)):
        return _without_clipping(found)
    variation, standard = zip(*(tabulated_quantiles(*table) for table in tables), strict=True)
    deviation, skew = found.mean * np.array(variation).T, skew_of(np.array(standard)).T
    return replace(found, deviation=deviation, skew=skew, percentiles=tables)


def _without_clipping(found: Statistics) -> Statistics:
    """A Pearson III distribution reaches below zero when its skew is under twice its coefficient of
    variation, and clipping would then add water. Skews are raised until under 1% is clipped."""
    from scipy.special import gammainc

    varies = (found.deviation > 0) & (found.mean > 0)
    variation = np.divide(found.deviation, found.mean, out=np.ones(varies.shape), where=varies)
    skew = found.skew.copy()
    for _ in range(40):
        positive = np.maximum(skew, 1e-2)
        shape = 4 / positive**2
        below_zero = gammainc(shape, np.maximum(shape - 2 / (positive * variation), 0))
        skew = np.where(varies & (below_zero > 0.01), skew + 0.1 * (2 * variation - skew), skew)
    return replace(found, skew=skew)


def typical_inflows(
    time: Time, scenarios: Scenarios, count: int, sites: Bools | None = None
) -> Floats:
    """(seasons, at most `count`, reservoirs): the means of equal slices, from dry to wet at the
    `sites`, or else in all."""
    flow, pools = at_mean_length(time, scenarios), class_pools(time, scenarios.timeline.season)
    count = max(min(count, min(map(len, pools)) * len(scenarios)), 1)
    samples = (flow[:, periods].reshape(-1, flow.shape[-1]) for periods in pools)
    ranked = (sample[np.argsort(total_at(sample, sites), kind="stable")] for sample in samples)
    return np.array([[part.mean(axis=0) for part in np.array_split(own, count)] for own in ranked])


def class_transitions(
    time: Time, season: Ints, label: Ints, frequency: Floats, smoothing: float = 1.0
) -> Floats:
    """(seasons, the last period's class, pattern), from each period's class `label` (n, T) and the
    `frequency` (seasons, classes, points) of each pattern."""
    seasons, classes, points = frequency.shape
    share = frequency.sum(axis=2)
    within = frequency / np.maximum(share, 1e-300)[..., None]
    probabilities = np.zeros((seasons, classes, classes, points))
    for t, periods in enumerate(season_pools(time, season, _reach(time, time.cyclic))):
        later = periods[periods > 0]
        # Imagined observations of the season's own probabilities keep every row a distribution.
        counts = np.tile(max(smoothing, 1e-12) * share[t], (classes, 1))
        np.add.at(counts, (label[:, later - 1].ravel(), label[:, later].ravel()), 1)
        counts *= share[t] > 0
        probabilities[t] = (counts / counts.sum(axis=1, keepdims=True))[..., None] * within[t]
    return probabilities.reshape(seasons, classes, -1)
