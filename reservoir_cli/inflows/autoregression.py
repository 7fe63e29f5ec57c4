"""A periodic autoregression for several sites, with skew and cross-correlation.

Each site's flow in each season has a distribution (see `marginals.py`) with the stated
mean, deviation and skew. The flows are images of normal scores, and the scores follow the
autoregression. That mapping weakens correlation, so the scores' correlations are raised until the
flows' are the stated ones (the Nataf construction). Unlike skewed innovations, this keeps every
marginal exact however strong the persistence.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from reservoir_cli.arrays import Bools, Floats
from reservoir_cli.inflows.marginals import SCORES, bisect, standard_quantiles, tabulated_quantiles

_HERMITE_TERMS = 20
_RIDGES = (1e-6, 1e-3, 1e-2, 0.1, 1.0)  # tried in turn, until the scores keep their variance
_DRIFT = 0.05  # of that variance


# Probabilities (k,), and the flows (seasons, k) that are not exceeded with them, over their mean.
Percentiles = tuple[Floats, Floats]


@dataclass(frozen=True)
class Statistics:
    """Of the flows in periods of mean length."""

    mean: Floats  # (seasons, sites)
    deviation: Floats
    skew: Floats
    autocorrelation: Floats  # (seasons, sites, order): with the flow 1, 2, ... periods before
    correlation: Floats  # (seasons, sites, sites): within a period
    percentiles: tuple[Percentiles | None, ...] = ()  # by site: its shape, in place of its skew


class Process(NamedTuple):
    quantiles: Floats  # (seasons, sites, points)
    deviation: Floats  # (seasons, sites)
    lags: Floats  # (seasons, sites, order)
    mixing: Floats  # (seasons, sites, sites)
    opening: Floats  # a root of the covariance of the scores before the first season


def hermite(table: Floats) -> Floats:
    """(..., terms): the expansion of each tabulated function in orthonormal Hermite polynomials."""
    score, weight = SCORES, np.exp(-0.5 * SCORES**2)
    basis = [np.ones_like(score), score]
    for k in range(1, _HERMITE_TERMS):
        basis.append((score * basis[k] - np.sqrt(k) * basis[k - 1]) / np.sqrt(k + 1))
    terms = table @ (np.array(basis[1:]) * weight / weight.sum()).T
    return np.asarray(terms / np.linalg.norm(terms, axis=-1, keepdims=True))


def score_correlation(target: Floats, first: Floats, second: Floats) -> Floats:
    """The scores' correlation that gives the flows `target`, or the nearest that they can have."""
    series = np.moveaxis(first * second, -1, 0)

    def reaches(rho: Floats) -> Bools:
        return np.asarray(
            rho * np.polynomial.polynomial.polyval(rho, series, tensor=False) >= target
        )

    return bisect(reaches, np.full(target.shape, -1.0), np.ones(target.shape))


def _root(covariance: Floats) -> Floats:
    """The symmetric root of the nearest covariance with the same diagonal. It is unique, so
    every linear algebra library gives the same flows."""
    values, vectors = np.linalg.eigh(covariance)
    root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
    wanted, got = np.maximum(np.diag(covariance), 0), np.square(root).sum(axis=1)
    return np.asarray(root * np.sqrt(wanted / np.maximum(got, 1e-300))[:, None])


def _advanced(past: Floats, lags: Floats) -> Floats:
    """The covariance of the last scores one period later, before that period's own noise."""
    sites, order = lags.shape

    def moved(matrix: Floats) -> Floats:
        newest = np.einsum("ik,kic->ic", lags, matrix.reshape(order, sites, -1))
        return np.vstack([newest, matrix[:-sites]])

    return moved(moved(past).T)


def _coefficients(
    auto: Floats, cross: Floats, cyclic: bool, ridge: float
) -> tuple[Floats, Floats, Floats]:
    """Lags, mixing, and the covariance before the first season.

    The covariance of the last `order` scores is carried through the seasons. Each season's
    coefficients are solved against it, so the scores keep a variance of 1 even where the stated
    correlations contradict each other.
    """
    seasons, sites, order = auto.shape
    lags, mixing = np.zeros((seasons, sites, order)), np.zeros((seasons, sites, sites))
    opening = past = np.kron(np.eye(order), _root(cross[0]) @ _root(cross[0]).T)
    own = np.arange(order) * sites + np.arange(sites)[:, None]
    for t in range(-max(60, 4 * order, seasons if cyclic else 0), seasons):
        p = t % seasons if cyclic else max(t, 0)
        if t == 0:
            opening = past
        block = past[own[:, :, None], own[:, None, :]] + ridge * np.eye(order)
        lags[p] = np.linalg.solve(block, auto[p][..., None])[..., 0]
        explained = np.einsum("ik,ik->i", lags[p], auto[p])
        lags[p] /= np.sqrt(np.maximum(explained / 0.9999, 1))[:, None]
        past = _advanced(past, lags[p])
        mixing[p] = _root(cross[p] - past[:sites, :sites])
        past[:sites, :sites] += mixing[p] @ mixing[p].T
    return lags, mixing, opening


def _is_steady(lags: Floats, mixing: Floats, past: Floats, cyclic: bool) -> bool:
    """Whether the scores keep their variance when the same coefficients serve year after year."""
    seasons, sites, _ = lags.shape
    for t in range(max(3 * seasons, 200) if cyclic else seasons):
        past = _advanced(past, lags[t % seasons])
        past[:sites, :sites] += mixing[t % seasons] @ mixing[t % seasons].T
        if np.abs(np.diag(past)[:sites] - 1).max() > _DRIFT:
            return False
    return True


def _standard(statistics: Statistics) -> Floats:
    """(seasons, sites, points): the quantiles of variates of mean 0 and deviation 1."""
    variation = statistics.deviation / np.maximum(statistics.mean, 1e-30)
    tables = statistics.percentiles or (None,) * variation.shape[1]
    standard, plain = np.empty((*variation.shape, len(SCORES))), [t is None for t in tables]
    if any(plain):
        own = variation[:, plain], statistics.skew[:, plain]
        standard[:, plain] = standard_quantiles(*own, SCORES)
    for i, table in enumerate(tables):
        if table is not None:
            standard[:, i] = tabulated_quantiles(*table, variation=variation[:, i])[1]
    return standard


def prepare(statistics: Statistics, cyclic: bool) -> Process:
    standard, deviation = _standard(statistics), np.ascontiguousarray(statistics.deviation)
    quantiles = statistics.mean[..., None] + deviation[..., None] * standard
    for i, table in enumerate(statistics.percentiles):
        if table is not None:  # only rounding can take these below zero
            quantiles[:, i] = np.maximum(quantiles[:, i], 0.0)
    terms = hermite(standard)
    seasons, sites, order = statistics.autocorrelation.shape
    season = np.arange(seasons)[:, None] - np.arange(1, order + 1)
    earlier = terms[season % seasons if cyclic else np.maximum(season, 0)].swapaxes(1, 2)
    auto = score_correlation(statistics.autocorrelation, terms[:, :, None], earlier)
    cross = score_correlation(statistics.correlation, terms[:, :, None], terms[:, None])
    cross[:, np.arange(sites), np.arange(sites)] = 1.0
    for ridge in _RIDGES:
        lags, mixing, opening = _coefficients(auto, cross, cyclic, ridge)
        if order == 1 or _is_steady(lags, mixing, opening, cyclic):
            break
    else:  # one lag is always steady
        lags, mixing, opening = _coefficients(auto[..., :1], cross, cyclic, _RIDGES[0])
    return Process(quantiles, deviation, lags, mixing, _root(opening))
