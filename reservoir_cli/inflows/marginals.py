"""The distribution of one season's flow, from its mean, deviation and skew.

It is a shifted power of a gamma variate. A power of 1 is the usual Pearson III, but under a high
skew that has a floor well above zero, and so no droughts. The power is then raised, towards a
lognormal, until the floor is at zero. The three moments are kept throughout.

Three moments say little of the tails, so a table of percentiles can give the shape instead.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from reservoir_cli.arrays import Floats

SCORE_RANGE = 6.0
SCORES = np.linspace(-SCORE_RANGE, SCORE_RANGE, 1025)  # at which distributions are tabulated
_DENSITY = np.exp(-0.5 * SCORES**2) / np.exp(-0.5 * SCORES**2).sum()
_MOST_POWER = 30.0
_NEARLY_NORMAL, _SLIGHT = 1e-3, 0.3  # skews


def bisect(
    rises_past: Callable[[Floats], np.ndarray], low: Floats, high: Floats, steps: int = 40
) -> Floats:
    """For each entry, the point from which `rises_past` holds; an end, if there is none between."""
    for _ in range(steps):
        middle = 0.5 * (low + high)
        past = rises_past(middle)
        low, high = np.where(past, low, middle), np.where(past, middle, high)
    return 0.5 * (low + high)


def _moments(shape: Floats, power: Floats) -> tuple[Floats, Floats, Floats]:
    """Of gamma(shape) ** power: the log of its mean, its coefficient of variation, and its skew."""
    from scipy.special import gammaln

    first, second, third = (gammaln(shape + r * power) - gammaln(shape) for r in (1, 2, 3))
    variance = np.expm1(second - 2 * first)
    return first, np.sqrt(variance), (np.expm1(third - 3 * first) - 3 * variance) / variance**1.5


def _shape_and_power(variation: Floats, skew: Floats) -> tuple[Floats, Floats]:
    def shape_at(power: Floats) -> Floats:
        least = np.log(4 / skew**2)
        return np.exp(
            bisect(lambda log: _moments(np.exp(log), power)[2] < skew, least, least + 9, 32)
        )

    ones = np.ones(len(skew))
    power = bisect(lambda p: _moments(shape_at(p), p)[1] < variation, ones, _MOST_POWER * ones, 14)
    return shape_at(power), power


def standard_quantiles(variation: Floats, skew: Floats, score: Floats) -> Floats:
    """(..., points): variates of mean 0 and deviation 1, at normal scores symmetric about 0."""
    from scipy.special import gammainccinv, gammaincinv, ndtr

    has_floor = skew > np.maximum(2 * variation * (1 + 1e-6), _SLIGHT)
    pairs = np.stack([skew, np.where(has_floor, variation, np.inf)], axis=-1).reshape(-1, 2)
    distinct, index = np.unique(pairs, axis=0, return_inverse=True)
    skews, bent = distinct[:, 0], np.isfinite(distinct[:, 1])
    shape = 4 / np.maximum(np.abs(skews), _NEARLY_NORMAL) ** 2
    power, log_mean, spread = np.ones(len(shape)), np.log(shape), shape**-0.5
    if bent.any():
        shape[bent], power[bent] = _shape_and_power(distinct[bent, 1], skews[bent])
        log_mean[bent], spread[bent], _ = _moments(shape[bent], power[bent])
    tail, lower = ndtr(-np.abs(score)), score < 0
    gamma = np.empty((len(shape), len(score)))
    gamma[:, lower] = gammaincinv(shape[:, None], tail[lower])
    gamma[:, ~lower] = gammainccinv(shape[:, None], tail[~lower])
    logs = power[:, None] * np.log(np.maximum(gamma, 1e-300)) - log_mean[:, None]
    table = np.expm1(logs) / spread[:, None]
    table = np.where(skews[:, None] < 0, -table[:, ::-1], table)
    table = np.where(np.abs(skews[:, None]) < _NEARLY_NORMAL, score, table)
    return np.asarray(table[index.reshape(skew.shape)])


def _standardised(table: Floats) -> tuple[Floats, Floats]:
    apart = table / np.maximum(table @ _DENSITY, 1e-300)[:, None] - 1
    variation = np.sqrt(apart**2 @ _DENSITY) * (np.ptp(table, axis=1) > 0)
    varies = variation[:, None] > 0
    return variation, np.where(varies, apart / np.where(varies, variation[:, None], 1), SCORES)


def tabulated_quantiles(
    probability: Floats, flow: Floats, *, variation: Floats | None = None
) -> tuple[Floats, Floats]:
    """From the flows (seasons, k) at rising probabilities: the coefficients of variation, and
    variates (seasons, points) as above. A power of the flows gives them another `variation`.

    Each tail goes on as its outermost unit of the score leads: the wet one in a straight line, and
    the dry one by equal ratios, so that it stays above zero.
    """
    from scipy.special import ndtri

    own, table = ndtri(probability), np.empty((len(flow), len(SCORES)))
    reach = min(1.0, own[-1] - own[0])
    for p, values in enumerate(flow):
        inner = np.interp([own[0] + reach, own[-1] - reach], own, values)
        table[p] = np.interp(SCORES, own, values)
        table[p] += (values[-1] - inner[1]) * np.maximum(SCORES - own[-1], 0) / reach
        ratio = values[0] / inner[0] if inner[0] > 0 else 1.0
        table[p] *= ratio ** (np.maximum(own[0] - SCORES, 0) / reach)
    found = _standardised(table)
    if variation is None or not (off := np.abs(found[0] - variation) > 0.002 * variation).any():
        return found
    shares, wanted = table[off] / np.maximum(table[off, -1:], 1e-300), variation[off]

    def is_wider(log_power: Floats) -> np.ndarray:
        return _standardised(shares ** np.exp(log_power)[:, None])[0] > wanted

    ends = np.full(len(wanted), 4.0)
    table[off] = shares ** np.exp(bisect(is_wider, -ends, ends, 16))[:, None]
    return _standardised(table)


def skew_of(standard: Floats) -> Floats:
    return np.asarray(standard**3 @ _DENSITY)
