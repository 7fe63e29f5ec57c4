"""Probabilities of scenarios and of hydrological states: Kelman et al., equations 10 and 11.

Flows are skewed, so every variable is taken to its normal score before it is called normal.
"""

from __future__ import annotations

import functools

import numpy as np

from reservoir_cli.arrays import Floats

_STRONGEST = 0.995  # a correlation of 1 would leave some scenarios no class to belong to


@functools.cache
def normal_classes(count: int) -> tuple[Floats, Floats]:
    """The values that stand best for a standard normal variable, and their probabilities."""
    from scipy.special import ndtr, ndtri

    values = np.sqrt(3) * ndtri((np.arange(count) + 0.5) / count)
    for _ in range(500):  # Lloyd's iteration: each value is the mean of what is nearest to it
        edges = np.concatenate([[-np.inf], (values[1:] + values[:-1]) / 2, [np.inf]])
        share = np.diff(ndtr(edges))
        values = -np.diff(np.exp(-(edges**2) / 2)) / np.sqrt(2 * np.pi) / share
    return values, share


def normal_scores(values: Floats, weight: Floats) -> Floats:
    """By rank, with one score for equal values. NaN stays."""
    from scipy.special import ndtri

    known, scores = ~np.isnan(values), np.full(len(values), np.nan)
    _, rank = np.unique(values[known], return_inverse=True)
    share = np.bincount(rank, weight[known])
    middle = (np.cumsum(share) - share / 2) / (share.sum() or 1.0)
    scores[known] = ndtri(np.clip(middle, 1e-12, 1 - 1e-12))[rank]
    return scores


def regress(predictors: Floats, target: Floats, weight: Floats) -> tuple[Floats, float]:
    """Slopes through the means, and the share of variance explained, on the rows without NaN."""
    table = np.column_stack([predictors, target])
    known = ~np.isnan(table).any(axis=1)
    table, weight = table[known], weight[known]
    if len(table) < 2:
        return np.zeros(table.shape[1] - 1), 0.0
    table = table - np.average(table, axis=0, weights=weight)
    products = np.einsum("n,na,nb->ab", weight / weight.sum(), table, table)
    if products[-1, -1] < 1e-20:
        return np.zeros(table.shape[1] - 1), 0.0
    ridge = 1e-9 * np.eye(len(products) - 1)  # for a predictor that is constant, or repeats another
    slopes = np.linalg.solve(products[:-1, :-1] + ridge, products[:-1, -1])
    return slopes, float(slopes @ products[:-1, -1] / products[-1, -1])


def correlation(first: Floats, second: Floats, weight: Floats) -> float:
    slope, explained = regress(first, second, weight)
    return float(np.sign(slope[0]) * np.sqrt(explained))


def is_significant(found: float, pairs: int) -> bool:
    """At the 5% level, by Student's t."""
    from scipy.special import stdtrit

    return pairs > 3 and found**2 * (pairs - 2) > stdtrit(pairs - 2, 0.975) ** 2 * (1 - found**2)


def _normalised(logarithm: Floats) -> Floats:
    probabilities = np.exp(logarithm - logarithm.max(axis=-1, keepdims=True))
    return np.asarray(probabilities / probabilities.sum(axis=-1, keepdims=True))


def posterior(
    signal: Floats, share: Floats, outcome: Floats, weight: Floats, skill: float
) -> Floats:
    """Equation 10: (signals, scenarios), the probabilities of each scenario given each signal.

    `signal` and `outcome` are normal scores with the correlation `skill`. The priors are adjusted
    until, over the signals' probabilities `share`, each scenario has its own weight again.
    """
    skill = float(np.clip(skill, -_STRONGEST, _STRONGEST))
    likelihood = -0.5 * (signal[:, None] - skill * outcome) ** 2 / (1 - skill**2)
    # A scenario's prior absorbs any factor on its column.
    likelihood = np.maximum(np.exp(likelihood - likelihood.max(axis=0)), 1e-100)
    prior = weight
    for _ in range(2000):
        probabilities = likelihood * prior
        probabilities /= probabilities.sum(axis=1, keepdims=True)
        excess = np.einsum("l,li->i", share, probabilities) / weight
        if np.abs(excess - 1).max() < 1e-6:
            break
        prior = prior / excess
        prior /= prior.max()
    return probabilities


def transition(expected: Floats, variance: float, classes: int) -> Floats:
    """Equation 11: (..., classes), the probabilities of the next state, whose regression gives
    `expected`.

    The likelihood of what was seen, given a next state, is that state's density given what was
    seen over its own density.
    """
    values, share = normal_classes(classes)
    miss = (values - expected[..., None]) ** 2 / max(variance, 1 - _STRONGEST**2)
    return _normalised(0.5 * (values**2 - miss) + np.log(share))


def between(score: Floats, classes: int) -> Floats:
    """(..., classes): the weights that interpolate between the two values around each score."""
    place = np.interp(score, normal_classes(classes)[0], np.arange(classes))
    return np.asarray(np.maximum(1 - np.abs(place[..., None] - np.arange(classes)), 0.0))
