"""The loops of the inflow generators."""

from __future__ import annotations

import numpy as np

from reservoir_cli.arrays import Floats, Ints
from reservoir_cli.jit.compiler import kernel, leaf

SCORE_RANGE = 6.0  # marginal distributions are tabulated for normal scores within this


@leaf
def _pick(cumulative: Floats, chance: float) -> int:
    chance *= cumulative[-1]
    k = 0
    while cumulative[k] <= chance and k < len(cumulative) - 1:
        k += 1
    return k


@kernel
def walk_chain(
    initial: Floats, first: int, patterns: Floats, states: Floats, season: Ints, chance: Floats
) -> tuple[Ints, Ints]:
    """States and patterns (n, T) from cumulative probabilities and uniform numbers (n, T, 2)."""
    count, length, _ = chance.shape
    state = np.empty((count, length), np.int64)
    pattern = np.empty((count, length), np.int64)
    for n in range(count):
        probabilities = initial
        for t in range(length):
            s = _pick(probabilities, chance[n, t, 0])
            j = first if t == 0 and first >= 0 else _pick(patterns[season[t], s], chance[n, t, 1])
            state[n, t], pattern[n, t] = s, j
            probabilities = states[season[t], s, j]
    return state, pattern


@kernel
def autoregress(
    noise: Floats,
    history: Floats,
    season: Ints,
    lags: Floats,
    mixing: Floats,
    quantiles: Floats,
    stretch: Floats,
    columns: Ints,
    inflow: Floats,
) -> int:
    """Fill `inflow` (n, T, reservoirs) and return how many flows were raised to zero.

    noise (n, T, sites); history (n, order, sites), the latest first, is overwritten;
    lags (seasons, sites, order); mixing (seasons, sites, sites);
    quantiles (seasons, sites, points).
    """
    count, length, sites = noise.shape
    order, points = lags.shape[2], quantiles.shape[2]
    clipped = 0
    for n in range(count):
        for t in range(length):
            p = season[t]
            for i in range(sites):
                score = 0.0
                for k in range(sites):
                    score += mixing[p, i, k] * noise[n, t, k]
                for lag in range(order - 1, -1, -1):
                    score += lags[p, i, lag] * history[n, lag, i]
                    if lag > 0:
                        history[n, lag, i] = history[n, lag - 1, i]
                history[n, 0, i] = score
                place = (score + SCORE_RANGE) / (2 * SCORE_RANGE) * (points - 1)
                k = min(max(int(place), 0), points - 2)
                below = quantiles[p, i, k]
                flow = below + (place - k) * (quantiles[p, i, k + 1] - below)
                clipped += flow < 0.0
                inflow[n, t, columns[i]] = max(flow, 0.0) * stretch[t]
    return clipped
