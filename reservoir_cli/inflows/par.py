"""A periodic autoregression for several sites, with skew and cross-correlation.

Each site's flow in each season has a distribution (see `marginals.py`) with the stated
mean, deviation and skew. The flows are images of normal scores, and the scores follow the
autoregression. That mapping weakens correlation, so the scores' correlations are raised until the
flows' are the stated ones (the Nataf construction). Unlike skewed innovations, this keeps every
marginal exact however strong the persistence.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from reservoir_cli.arrays import Bools, Floats
from reservoir_cli.inflows.forecasts import Forecasts
from reservoir_cli.inflows.marginals import bisect, standard_quantiles
from reservoir_cli.inflows.streams import EVALUATION, TRAINING, stream
from reservoir_cli.model.calendar import Time, Timeline
from reservoir_cli.model.scenarios import Sampling, Scenarios, ScenarioSet

SAMPLED_HORIZONS = 2000
SAMPLED_RUNS, SAMPLED_YEARS = 20, 50
_POINTS, _HERMITE_TERMS = 1025, 20
_CLIMATE_PERIODS = 200_000  # drawn once, for the mean and spread of what is forecast


@dataclass(frozen=True)
class Statistics:
    """Of the flows in periods of mean length."""

    mean: Floats  # (seasons, sites)
    deviation: Floats
    skew: Floats
    autocorrelation: Floats  # (seasons, sites, order): with the flow 1, 2, ... periods before
    correlation: Floats  # (seasons, sites, sites): within a period


@dataclass(frozen=True)
class _Process:
    quantiles: Floats  # (seasons, sites, points)
    lags: Floats  # (seasons, sites, order)
    mixing: Floats  # (seasons, sites, sites)
    opening: Floats  # a root of the covariance of the scores before the first season


@dataclass(frozen=True)
class Par:
    time: Time
    sites: Bools
    statistics: Statistics
    forecasts: Forecasts | None = None
    in_sample: bool = False
    model = "par"
    is_certain = False

    def evaluation(self, sampling: Sampling, seed: int) -> ScenarioSet:
        line = self.time.timeline(sampling.years or SAMPLED_YEARS)
        runs = 1 if sampling.years else SAMPLED_RUNS
        count = sampling.scenarios or (runs if self.time.cyclic else SAMPLED_HORIZONS)
        purpose = TRAINING if self.in_sample else EVALUATION
        return ScenarioSet(
            "sample", count, line, lambda a, b: self._draw(line, seed, purpose, a, b, count)
        )

    def training(self, seed: int, years: int) -> Scenarios:
        count = 1 if self.time.cyclic else years
        return self._draw(self.time.timeline(years), seed, TRAINING, 0, count, count)

    @property
    def typical(self) -> Floats:
        found = np.zeros(len(self.sites))
        found[self.sites] = self.statistics.mean.mean(axis=0)
        return found

    @property
    def normal(self) -> Floats:
        found = np.zeros((self.time.periods, len(self.sites)))
        found[:, self.sites] = self.statistics.mean
        return found

    @property
    def losing(self) -> Bools:
        return np.zeros(len(self.sites), bool)

    @cached_property
    def _process(self) -> _Process:
        return _prepare(self.statistics, self.time.cyclic)

    @cached_property
    def _climate(self) -> Floats:
        assert self.forecasts is not None
        years = min(max(_CLIMATE_PERIODS // self.time.periods, 100), 5000)
        return self.forecasts.climate(replace(self, forecasts=None).training(0, years))

    def _draw(
        self, line: Timeline, seed: int, purpose: int, first: int, last: int, count: int
    ) -> Scenarios:
        from reservoir_cli.inflows.kernels import autoregress

        process = self._process
        _, sites, order = process.lags.shape
        history = np.empty((last - first, order, sites))
        noise = np.empty((last - first, len(line), sites))
        for n in range(last - first):
            random = stream(seed, purpose, first + n)
            history[n] = (process.opening @ random.standard_normal(order * sites)).reshape(
                order, -1
            )
            random.standard_normal(out=noise[n])
        stretch = self.time.row_stretch[line.row[0]]
        inflow = np.zeros((last - first, len(line), len(self.sites)))
        clipped = autoregress(
            noise,
            history,
            line.season,
            process.lags,
            process.mixing,
            process.quantiles,
            stretch,
            np.flatnonzero(self.sites),
            inflow,
        )
        drawn = Scenarios(line, inflow, np.full(last - first, 1 / count), clipped=clipped)
        if self.forecasts is None:
            return drawn
        # Errors have streams of their own, so that the flows are the same with and without them.
        streams = (stream(seed, purpose, n).spawn(1)[0] for n in range(first, last))
        errors = np.array([random.standard_normal(len(line)) for random in streams])
        return replace(drawn, forecast=self.forecasts.issue(drawn, self._climate, errors))


def _hermite(table: Floats, score: Floats) -> Floats:
    """(..., terms): the expansion of each tabulated function in orthonormal Hermite polynomials."""
    weight = np.exp(-0.5 * score**2)
    basis = [np.ones_like(score), score]
    for k in range(1, _HERMITE_TERMS):
        basis.append((score * basis[k] - np.sqrt(k) * basis[k - 1]) / np.sqrt(k + 1))
    terms = table @ (np.array(basis[1:]) * weight / weight.sum()).T
    return np.asarray(terms / np.linalg.norm(terms, axis=-1, keepdims=True))


def _score_correlation(target: Floats, first: Floats, second: Floats) -> Floats:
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


def _prepare(statistics: Statistics, cyclic: bool) -> _Process:
    from reservoir_cli.inflows.kernels import SCORE_RANGE

    score = np.linspace(-SCORE_RANGE, SCORE_RANGE, _POINTS)
    variation = statistics.deviation / np.maximum(statistics.mean, 1e-30)
    standard = standard_quantiles(variation, statistics.skew, score)
    quantiles = statistics.mean[..., None] + statistics.deviation[..., None] * standard
    terms = _hermite(standard, score)
    seasons, sites, order = statistics.autocorrelation.shape
    season = np.arange(seasons)[:, None] - np.arange(1, order + 1)
    earlier = terms[season % seasons if cyclic else np.maximum(season, 0)].swapaxes(1, 2)
    auto = _score_correlation(statistics.autocorrelation, terms[:, :, None], earlier)
    cross = _score_correlation(statistics.correlation, terms[:, :, None], terms[:, None])
    cross[:, np.arange(sites), np.arange(sites)] = 1.0

    # Carry the covariance of the last `order` scores through the seasons. Each season's
    # coefficients are solved against it, so the scores keep a variance of 1 even where the
    # stated correlations contradict each other.
    lags, mixing = np.zeros((seasons, sites, order)), np.zeros((seasons, sites, sites))
    past = np.kron(np.eye(order), _root(cross[0]) @ _root(cross[0]).T)
    own = np.arange(order) * sites + np.arange(sites)[:, None]
    warm_up = np.arange(-max(60, 4 * order, seasons if cyclic else 0), 0)
    opening = past
    for t in (*warm_up, *range(seasons)):
        p = t % seasons if cyclic else max(t, 0)
        if t == 0:
            opening = past
        block = past[own[:, :, None], own[:, None, :]] + 1e-6 * np.eye(order)
        lags[p] = np.linalg.solve(block, auto[p][..., None])[..., 0]
        explained = np.einsum("ik,ik->i", lags[p], auto[p])
        lags[p] /= np.sqrt(np.maximum(explained / 0.9999, 1))[:, None]
        advance = np.eye(order * sites, k=-sites)
        advance[np.arange(sites)[:, None], own] = lags[p]
        past = advance @ past @ advance.T
        mixing[p] = _root(cross[p] - past[:sites, :sites])
        past[:sites, :sites] += mixing[p] @ mixing[p].T
    return _Process(quantiles, lags, mixing, _root(opening))
