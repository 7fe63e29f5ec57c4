"""Fitting a Markov model to scenarios, for methods to plan on.

Each season's total inflow is taken to a normal score z, and the drought index u is a moving average
of the scores. The next score is a regression on both:

    z' = a z + b (1 - r) u + e,  with a such that z' and z keep their correlation r

Classes are equal steps of the score, so the tails get as many as the middle. Their transitions are
read from the regression and its errors, and not counted, so a short record gives smooth ones.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from reservoir_cli.arrays import Floats, Ints
from reservoir_cli.inflows.fitting import at_mean_length, season_pools
from reservoir_cli.inflows.markov import Markov
from reservoir_cli.inflows.scores import Scale, place_among, rank_scores
from reservoir_cli.model.calendar import Time
from reservoir_cli.model.scenarios import Scenarios

# Days and weeks borrow from so many on either side: for their mean, and for their distribution.
_NEAR, _FAR = {"day": 15, "week": 2}, {"day": 45, "week": 6}
_ENOUGH = 500  # years, from which on nothing is borrowed
_WETTEST = {"day": 4.0, "week": 1.0}  # samples in the top class; a flood lasts some days
_SCORES = np.linspace(-4.5, 4.5, 361)
_DENSITY = np.exp(-0.5 * _SCORES**2) / np.exp(-0.5 * _SCORES**2).sum()
# What rivers have in common, since one record tells it poorly. See docs/inflows.md.
_MEMORY, _SHORT_MEMORY = 0.8, 1 / 6  # of the index, in years; the second for days and weeks
_SLOPE, _SLOPE_DOUBT, _LEAST_SLOPE = 0.25, 0.03, 0.1
_UNKNOWN_SLOPE = 0.65  # in a drought beyond any in the record, which may be a lasting change
# Errors are counted in these bins, in deviations. So many imagined ones draw all errors towards the
# normal distribution, a class's towards the next one's inward, and a season's towards its class's.
_BINS = np.sinh(np.linspace(-5.5, 5.5, 111)) / 8
_NORMAL_PRIOR, _CLASS_PRIOR, _SEASON_PRIOR = 200.0, 3.0, 10.0
_COARSE_DOUBT = 300  # times as many for longer steps, whose errors are nearly normal


def reach_of(time: Time, years: int, reaches: dict[str, int] = _FAR) -> int:
    reach = reaches.get(time.step or "", 0)
    is_long = time.cyclic or (years > 1 and time.periods > _FAR.get(time.step or "", 0))
    return reach if is_long and years < _ENOUGH else 0


def index_memory(time: Time) -> float:
    """In periods."""
    years = _SHORT_MEMORY if time.step in _FAR else _MEMORY
    return max(years * (time.per_year or time.periods), 3.0)


def _doubt(time: Time) -> float:
    return 1.0 if time.step in _FAR else _COARSE_DOUBT


def _around(values: Floats, reach: int, cyclic: bool) -> Floats:
    """The sum over the seasons within reach, along the first axis."""
    from scipy.ndimage import convolve1d

    return np.asarray(
        convolve1d(values, np.ones(2 * reach + 1), axis=0, mode="wrap" if cyclic else "constant")
    )


def _quantiles(sample: Floats) -> Floats:
    """(scores, reservoirs), from a sample that is sorted by its total. Each site's mean is kept.

    Droughts go on below the record's driest, as its driest quarter leads.
    """
    count, total = len(sample), sample.sum(axis=1)
    own = rank_scores(count)
    table = np.column_stack([np.interp(_SCORES, own, site) for site in sample.T])
    if (inner := min(count // 4, 25)) > 1 and total[0] > 0:
        beyond = np.maximum((own[0] - _SCORES) / (own[inner] - own[0]), 0)
        table *= ((total[0] / total[inner]) ** beyond)[:, None]
    size = _DENSITY @ np.abs(table)
    missing = sample.mean(axis=0) - _DENSITY @ table
    return np.asarray(table + np.abs(table) * missing / np.where(size > 0, size, 1))


def _marginals(
    time: Time, season: Ints, flow: Floats, years: int, cuts: Floats
) -> tuple[Floats, Floats]:
    """The mean inflow (seasons, slices, reservoirs) between the `cuts` of the score, and the score
    (n, T) of each period. A neighbour's flows are scaled to the season that borrows them."""
    near, far = (season_pools(time, season, reach_of(time, years, r)) for r in (_NEAR, _FAR))
    size = np.array([np.abs(flow[:, pool]).mean() for pool in near])
    relative = flow / np.where(size > 0, size, 1)[season][:, None]
    half = 0.5 * (_SCORES[1] - _SCORES[0])
    share = np.diff(np.clip((cuts[:, None] - _SCORES + half) / (2 * half), 0, 1), axis=0) * _DENSITY
    share /= share.sum(axis=1, keepdims=True)
    inflow, score = np.empty((time.periods, len(share), flow.shape[2])), np.zeros(flow.shape[:2])
    for t, pool in enumerate(far):
        most = np.abs(flow[:, pool]).max(axis=(0, 1))  # scaling must not make up a flood
        sample = np.minimum(size[t] * relative[:, pool], most).reshape(-1, flow.shape[2])
        if sample.shape[1] == 1:  # many times as fast
            sample = np.sort(sample, axis=0)
        else:
            sample = sample[np.argsort(sample.sum(axis=1), kind="stable")]
        inflow[t] = share @ _quantiles(sample)
        own = pool[season[pool] == t]
        totals = (size[t] * relative[:, own]).sum(axis=2)
        score[:, own] = place_among(totals, sample.sum(axis=1), rank_scores(len(sample)))
    return inflow, score


@dataclass(frozen=True)
class _Regression:
    on_score: Floats  # (seasons,)
    on_index: Floats  # for a slope of 1
    slope: float
    deviation: Floats  # of the error
    index: Floats  # (n, T - 1) before each period but the last
    errors: Floats  # (n, T - 1) of each period but the first, in deviations


def _index_weights(time: Time, inflow: Floats, share: Floats) -> Floats:
    """(seasons,). A season counts for more, the more its inflow varies."""
    mean = inflow @ share
    spread = (np.square(inflow - mean[:, None]) @ share) ** 0.5
    spread = spread / spread.mean() if spread.any() else np.ones(len(spread))
    return np.asarray(np.minimum(spread / index_memory(time), 0.9))


def _regress(
    time: Time, season: Ints, score: Floats, weight: Floats, years: int, is_record: bool
) -> _Regression:
    """With a `weight` of zero there is no index."""
    from reservoir_cli.inflows.kernels import moving_average

    now, last, when = score[:, 1:], score[:, :-1], season[1:]
    index = moving_average(score, weight[season])[:, :-1]

    def mean(values: Floats) -> Floats:
        sums = np.bincount(when, values.sum(axis=0), time.periods).astype(float)
        counts = np.bincount(when, minlength=time.periods) * float(len(values))
        reach = reach_of(time, years)
        return _around(sums, reach, time.cyclic) / np.maximum(
            _around(counts, reach, time.cyclic), 1
        )

    variance = mean(last**2)
    lag1 = mean(now * last) / np.maximum(np.sqrt(mean(now**2) * variance), 1e-9)
    angle, own = np.arctanh(np.clip(lag1, -0.999, 0.999)), years / (years + 100)
    if time.cyclic and time.periods > 3:
        angle = own * angle + (1 - own) * 0.5 * (np.roll(angle, 1) + np.roll(angle, -1))
    lag1 = np.tanh(angle * years / (years + 1))
    overlap = mean(index * last) / np.maximum(variance, 1e-9)
    news, surprise = (1 - lag1[when]) * (index - overlap[when] * last), now - lag1[when] * last
    trust = 1 / (1.01 - lag1[when] ** 2)
    prior = _SLOPE_DOUBT**-2 if is_record else 1.0
    slope = (np.sum(trust * news * surprise) + prior * _SLOPE) / (np.sum(trust * news**2) + prior)
    slope = min(slope, 1.0) * (slope > _LEAST_SLOPE and weight.any())
    errors = surprise - slope * news
    deviation = np.sqrt(np.maximum(1 - lag1**2 - slope**2 * mean(news**2), 1e-4))
    on_score = lag1 - slope * (1 - lag1) * overlap
    return _Regression(on_score, 1 - lag1, slope, deviation, index, errors / deviation[when])


def _index_levels(found: _Regression, count: int, is_short: bool) -> tuple[Floats, Floats]:
    """The levels, and each times its slope. Where the record `is_short` beside the index's memory,
    the lowest lies below all that it has seen."""
    spread = float(np.sqrt(np.mean(found.index**2))) if found.slope else 0.0
    if not spread:
        return np.zeros(1), np.zeros(1)
    has_unknown = is_short and count > 4
    low = min(found.index.min(), -2 * spread) if is_short else -2.5 * spread
    steps = np.linspace(-1, 1, count - has_unknown)
    levels = steps * np.where(steps < 0, -low, 2.5 * spread)
    if not has_unknown:
        return levels, found.slope * levels
    beyond = low - 1.5 * spread
    pull = np.append(max(found.slope, _UNKNOWN_SLOPE) * beyond, found.slope * levels)
    return np.append(beyond, levels), pull


def _class_slopes(
    time: Time, found: _Regression, label: Ints, levels: Floats, classes: int
) -> tuple[Floats, Floats]:
    """The mean error (classes, levels) that is left, and the errors without it. A low flow after a
    wet spell soon recovers, so the index tells more in some classes than in others."""
    index = np.clip(found.index, levels[0], levels[-1])

    def sums(values: Floats) -> Floats:
        return np.bincount(label.ravel(), values.ravel(), classes).astype(float)

    usual = sums(index) / np.maximum(sums(np.ones(index.shape)), 1)
    apart = index - usual[label]
    along, size = (_around(sums(apart * other), 1, False) for other in (found.errors, apart))
    slope = along / (size + 5 * _doubt(time))
    return slope[:, None] * (levels - usual[:, None]), found.errors - slope[label] * apart


def _error_distributions(
    time: Time, season: Ints, label: Ints, errors: Floats, classes: int, years: int
) -> Floats:
    """(seasons, the last period's class, bin edges), cumulative. Floods rise fast and fall slowly,
    which normal errors would miss."""
    from scipy.special import ndtr

    shape = (time.periods, classes, len(_BINS) - 1)
    place = np.searchsorted(_BINS[1:-1], errors)
    cell = np.ravel_multi_index((np.broadcast_to(season[1:], place.shape), label, place), shape)
    counts = np.bincount(cell.ravel(), minlength=np.prod(shape)).reshape(shape).astype(float)

    def towards(own: Floats, prior: Floats, weight: float) -> Floats:
        return np.asarray((own + weight * prior) / (own.sum(axis=-1, keepdims=True) + weight))

    usual, middle = counts.sum(axis=0), classes // 2
    overall = towards(usual.sum(axis=0), np.diff(ndtr(_BINS)), _NORMAL_PRIOR)
    for k in (*range(middle, classes), *range(middle - 1, -1, -1)):
        inner = overall if k == middle else usual[k - 1 if k > middle else k + 1]
        usual[k] = towards(usual[k], inner, _CLASS_PRIOR * _doubt(time))
    counts = _around(counts, reach_of(time, years), time.cyclic)
    counts = towards(counts, usual, _SEASON_PRIOR * _doubt(time))
    total = np.pad(counts.cumsum(axis=2), ((0, 0), (0, 0), (1, 0)))
    return np.asarray(total / total[..., -1:])


def _transitions(
    found: _Regression, pull: Floats, within: Floats, cuts: Floats, shift: Floats, errors: Floats
) -> Floats:
    """(seasons, states, slices), from the scores `within` each class and the slices' `cuts`."""
    apart = 3 * _BINS[-1] * np.arange(len(within))[:, None]  # so that one table serves all classes
    table, probability = (_BINS + apart).ravel(), []
    for t, deviation in enumerate(found.deviation):
        expected = found.on_score[t] * within[:, None] + found.on_index[t] * pull[:, None]
        error = (cuts - expected[..., None]) / deviation - shift[..., None, None]
        place = np.clip(error, _BINS[0], _BINS[-1]) + apart[..., None, None]
        below = np.interp(place, table, errors[t].ravel()).mean(axis=2)
        probability.append(np.maximum(np.diff(below, axis=2), 0).reshape(-1, len(cuts) - 1))
    return np.array(probability)


def _keep_shares(time: Time, scale: Scale, probability: Floats, share: Floats) -> None:
    """Adjust `probability` (seasons, states, slices) in place, until each slice comes as often as
    its `share` and so each season keeps its mean."""
    from reservoir_cli.inflows.kernels import fit_shares

    classes, levels = len(scale.score), len(scale.levels)
    first = np.outer(
        share.reshape(classes, -1).sum(axis=1), np.arange(levels) == scale.normal % levels
    )
    moves = np.array([scale.index_moves(t) for t in range(time.periods)])
    cycles = 1 + 3 * (time.cyclic and levels > 1)
    fit_shares(probability, moves, share, np.tile(first.ravel(), (2, 1)), cycles)


def fit_chain(
    time: Time, scenarios: Scenarios, classes: int, points: int, levels: int, is_record: bool
) -> Markov:
    """Each of the `classes` has `points` inflows, and the drought index has so many `levels`. The
    index is left out if the inflows show no use for it."""
    from scipy.special import ndtr, ndtri

    flow, season = at_mean_length(time, scenarios), scenarios.timeline.season
    years = max(flow[..., 0].size // time.periods, 1)
    samples = years * (2 * reach_of(time, years) + 1)
    # A few classes cannot spare any for the far tails.
    rarest = _WETTEST.get(time.step or "", 0.15) / samples
    top = min(-ndtri(min(rarest, 0.1)), 0.9 * np.sqrt(max(classes - 2, 0)))
    edges = np.linspace(-min(top, 2.75), top, classes - 1)
    chances = ndtr(np.concatenate([[-np.inf], edges, [np.inf]]))
    chances = np.interp(np.arange(classes * points + 1) / points, np.arange(classes + 1), chances)
    cuts, share = ndtri(chances), np.diff(chances)
    inflow, score = _marginals(time, season, flow, years, cuts)
    # Five scores stand for each class, so that a slow recession can carry one into the next.
    starts = chances[::points]
    within = ndtri(starts[:-1, None] + np.diff(starts)[:, None] * np.linspace(0.1, 0.9, 5))
    totals = inflow.sum(axis=2)
    weight = _index_weights(time, totals, share) * (levels > 1)
    found = _regress(time, season, score, weight, years, is_record)
    index_levels, pull = _index_levels(found, levels, is_record and time.step not in _FAR)
    by_class = totals.reshape(time.periods, classes, points).mean(axis=2)
    scale = Scale(
        np.maximum.accumulate(by_class, axis=1), within.mean(axis=1), index_levels, weight
    )
    label = np.searchsorted(edges, score[:, :-1])
    shift, errors = _class_slopes(time, found, label, scale.levels, classes)
    errors = _error_distributions(time, season, label, errors, classes, years)
    probability = _transitions(found, pull, within, cuts, shift, errors)
    _keep_shares(time, scale, probability, share)
    return Markov.of_scale(time, scale, inflow, probability)
