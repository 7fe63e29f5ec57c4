"""The loops of the periodic autoregression."""

from __future__ import annotations

import numpy as np

from reservoir_cli.arrays import Floats, Ints
from reservoir_cli.inflows.autoregression import Process
from reservoir_cli.inflows.marginals import SCORE_RANGE
from reservoir_cli.jit.compiler import inlined, kernel, leaf

_CLOSE, _MOST_STEPS, _LONGEST_STEP = 0.01, 12, 1.0


@inlined
def _flow(quantiles: Floats, p: int, i: int, score: float) -> tuple[float, float]:
    """The flow at a score, and its slope there."""
    points = quantiles.shape[2]
    place = (score + SCORE_RANGE) / (2 * SCORE_RANGE) * (points - 1)
    k = min(max(int(place), 0), points - 2)
    rise = quantiles[p, i, k + 1] - quantiles[p, i, k]
    return quantiles[p, i, k] + (place - k) * rise, rise * ((points - 1) / (2 * SCORE_RANGE))


@leaf
def _meet(
    process: Process,
    season: Ints,
    stretch: Floats,
    i: int,
    total: float,
    score: Floats,
    work: Floats,
) -> float:
    """Move one site's scores (periods,) until their flows nearly sum to `total`, and return the
    factor that does the rest.

    They move as an autoregression does when it is told its sum: by each one's covariance with that
    sum, given the periods before. A dry year so loses its wet months, and not its base flow.
    """
    lags, length = process.lags, len(season)
    order = lags.shape[2]
    slope, move = work[0], work[1]
    for step in range(_MOST_STEPS + 1):
        found = 0.0
        for t in range(length):
            flow, rise = _flow(process.quantiles, season[t], i, score[t])
            found += max(flow, 0.0) * stretch[t]
            slope[t] = rise * stretch[t] * (flow > 0.0)
        if step == _MOST_STEPS or abs(found - total) <= _CLOSE * total or total <= 0.0:
            break
        for t in range(length - 1, -1, -1):
            move[t] = slope[t] + 0.05 * process.deviation[season[t], i]  # so that zeros can rise
            for lag in range(min(order, length - 1 - t)):
                move[t] += lags[season[t + lag + 1], i, lag] * move[t + lag + 1]
        gain, largest = 1e-300, 1e-300
        for t in range(length):
            variance = 0.0
            for k in range(lags.shape[1]):
                variance += process.mixing[season[t], i, k] ** 2
            move[t] *= variance
            for lag in range(min(order, t)):
                move[t] += lags[season[t], i, lag] * move[t - lag - 1]
            gain, largest = gain + slope[t] * move[t], max(largest, abs(move[t]))
        wanted = found * np.log(total / found) if found > 0.0 else total
        size = np.sign(wanted) * min(abs(wanted) / max(gain, 1e-300), _LONGEST_STEP / largest)
        for t in range(length):
            score[t] = min(max(score[t] + size * move[t], -SCORE_RANGE), SCORE_RANGE)
    return total / found if found > 0.0 else 0.0


@kernel
def autoregress(
    process: Process,
    past: Floats,
    season: Ints,
    stretch: Floats,
    starts: Ints,
    totals: Floats,
    flows: Floats,
    scores: Floats,
) -> int:
    """Turn `flows` (T, sites) from normal noise into flows, and count those raised to zero.

    `past` (order, sites) holds the scores before them, the latest first. The periods from each of
    `starts` to the next sum to `totals` (blocks, sites), unless there are none. `scores`
    gets the flows' scores, unless it is empty.
    """
    sites, order = process.lags.shape[1:]
    longest = np.max(starts[1:] - starts[:-1])
    score, work = np.empty((sites, order + longest)), np.empty((2, longest))
    for lag in range(order):
        for i in range(sites):
            score[i, order - 1 - lag] = past[lag, i]
    clipped = 0
    for b in range(len(starts) - 1):
        first, last = starts[b], starts[b + 1]
        for t in range(first, last):
            for i in range(sites):
                own = 0.0
                for k in range(sites):
                    own += process.mixing[season[t], i, k] * flows[t, k]
                for lag in range(order - 1, -1, -1):
                    own += process.lags[season[t], i, lag] * score[i, order + t - first - lag - 1]
                score[i, order + t - first] = own
        for i in range(sites):
            factor = 1.0
            if len(totals):
                block = season[first:last], stretch[first:last]
                factor = _meet(process, *block, i, totals[b, i], score[i, order:], work)
            for t in range(first, last):
                flow = _flow(process.quantiles, season[t], i, score[i, order + t - first])[0]
                clipped += flow < 0.0
                flows[t, i] = max(flow, 0.0) * stretch[t] * factor
            for t in range(first, last if len(scores) else first):
                scores[t, i] = score[i, order + t - first]
            for lag in range(order):
                score[i, lag] = score[i, last - first + lag]
    return clipped
