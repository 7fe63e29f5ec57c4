"""A local search on simulated scenarios: sequential quadratic programming with damped steps."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from reservoir_cli.arrays import Floats
from reservoir_cli.engines.risk.conditions import Quantiles, quantiles
from reservoir_cli.engines.risk.sample import Sample
from reservoir_cli.engines.risk.solver import Box
from reservoir_cli.engines.risk.steps import Linear, Model
from reservoir_cli.engines.risk.trials import Derivatives, Trial, run
from reservoir_cli.evaluation.risk import KEPT

_RANK = 16  # directions in which a curvature is kept
_LOWER_RANK = 0.03  # a hard limit, and a mean, beside a chance limit
_ON_MEAN, _ON_VARIANCE = 2e-5, 5e-4  # a step must promise this share of each
_ROUGHER = 4  # times those on a sample, whose own error is far greater
_PATIENCE = 5  # steps over which the gains are averaged
_SURPRISE = 3  # the cost of an unforeseen miss of a typical flow, in steepest gains
_SLOW = 2e-3  # a step that takes off less than this share of what is missed is the last
_PROBE = 0.05  # of the longest step that is allowed
_LONGEST, _FINE, _SHORTEST = 4.0, 0.02, 1e-5


class Measured(Protocol):
    @property
    def mean(self) -> float: ...
    @property
    def deviation(self) -> float: ...


@dataclass(frozen=True)
class Aim:
    """To make `on_mean` times the mean less `on_variance` times the variance greatest. With
    neither, the aim is only to keep the limits."""

    on_mean: float = 0.0
    on_variance: float = 0.0
    least_mean: float = -np.inf
    leeway: float = 0.0  # by which the mean may fall short of that in the end

    def loss(self, trial: Measured) -> float:
        return self.on_variance * trial.deviation**2 - self.on_mean * trial.mean

    def tolerance(self, trial: Measured) -> float:
        by_variance = _ON_VARIANCE * self.on_variance * trial.deviation**2
        return by_variance + _ON_MEAN * self.on_mean * abs(trial.mean)


@dataclass(frozen=True)
class _Standing:
    """The last of the `misses` is that of the mean."""

    vector: Floats
    trial: Trial
    quantiles: Quantiles
    misses: Floats


class Descent:
    def __init__(self, derivatives: Derivatives, sample: Sample, share: Floats, smooth: bool):
        """`share` is the quantile that each condition is taken at."""
        self.derivatives, self.sample, self.share, self.smooth = derivatives, sample, share, smooth
        self.parameters, self.conditions = derivatives.parameters, derivatives.conditions
        self.slack = 0.5 * KEPT * derivatives.problem.volume_scale
        self.flow = self.parameters.control_unit.max(initial=0.0)
        self.rank = np.append(np.where(self.conditions.is_hard, _LOWER_RANK, 1.0), _LOWER_RANK)

    def measured(self, vector: Floats) -> tuple[Trial, Quantiles]:
        schedule = self.parameters.schedule(vector)
        trial = run(self.derivatives.simulator, self.conditions, schedule, self.sample)
        return trial, quantiles(trial.excess, self.sample.weight, self.share, self.smooth)

    def __call__(
        self, vector: Floats, aim: Aim, allowed: Floats, reach: float, most_steps: int
    ) -> tuple[Floats, float]:
        """A better vector whose quantiles are at most `allowed`, as nearly as they can be; and the
        price of its mean. No parameter moves more than `reach` in the first step."""
        if not len(vector):
            return vector, 0.0
        search = _Search(self, vector, aim, allowed, reach)
        for _ in range(most_steps):
            if not search.advance():
                break
        return search.here.vector, search.price

    def model(self, here: _Standing, aim: Aim, reach: float) -> Model:
        probe = np.full(len(here.vector), _PROBE * min(reach, 1.0))
        slopes = self.derivatives(here.trial, here.quantiles, probe)
        by_mean = np.einsum("n,np->p", self.sample.weight, slopes.total)
        slope, curvature = -aim.on_mean * by_mean, np.zeros((0, len(probe)))
        if aim.on_variance:
            exposure = np.sqrt(self.sample.spread_weight)[:, None] * (slopes.total - by_mean)
            slope = slope + 2 * aim.on_variance * here.trial.noise @ exposure
            curvature = np.sqrt(2 * aim.on_variance) * _factor(exposure)
        change = Linear(
            np.vstack([slopes.condition, -by_mean]), np.vstack([0 * slopes.condition, slopes.kink])
        )
        unit = np.abs(change.split).max(axis=1)
        # The conditions are all volumes, and so share a unit.
        unit[:-1] = np.where(unit[:-1] > 1e-3 * self.slack, self.flow, 0.0)
        loss = Linear(slope, aim.on_mean * slopes.kink)
        return Model(loss, curvature, here.misses, change, unit, self.rank)


class _Search:
    """One descent. A step is kept if it lowers the loss plus a penalty on what is missed."""

    def __init__(
        self, descent: Descent, vector: Floats, aim: Aim, allowed: Floats, reach: float
    ) -> None:
        self.descent, self.aim, self.allowed, self.reach = descent, aim, allowed, reach
        self.restores = aim == Aim()  # it only has to get within the limits
        self.here = self._standing(vector)
        self._remodel()
        self.learnt: Floats = np.zeros((0, len(vector)))  # the curvature that the model lacks
        self.damping = (0.1 * np.abs(self.model.loss.slope).max() or 1e-3) / reach
        self.weights: Floats = np.zeros(len(self.here.misses))  # of each miss in the penalty
        self.price, self.rejected, self.gains = 0.0, 0, list[float]()

    def advance(self) -> bool:
        """Try one step. False once the search has ended."""
        here, slack = self.here, self.descent.slack
        if self.reach < _SHORTEST or (self.restores and (here.misses <= slack).all()):
            return False
        model = replace(self.model, curvature=np.vstack([self.model.curvature, self.learnt]))
        if (solved := model.step(self._box(), self.damping)) is None:
            return False
        step, prices = solved
        self._reweigh(prices)
        penalty, foreseen = self._penalty(here.misses), here.misses + model.change(step)
        expected = penalty - self._penalty(foreseen)
        expected -= model.loss(step) + 0.5 * np.square(model.curvature @ step).sum()
        enough = self.aim.tolerance(here.trial) * (_ROUGHER if self.descent.smooth else 1)
        if expected <= enough * (here.misses[:-1] <= slack).all() + _SLOW * penalty:
            return self._loosen(step, expected)
        there = self._standing(here.vector + step)
        self.gains.append(max(gain := self._gain(there, foreseen), 0.0))
        is_crawling = len(self.gains) >= _PATIENCE and 0 < np.mean(self.gains[-_PATIENCE:]) < enough
        if is_crawling and penalty < _PATIENCE * enough:
            self.here = there if gain > 0 else here
            return False
        if gain > 0:
            self._accept(there, step, prices, gain / expected)
        else:
            self._reject(step)
        return True

    def _standing(self, vector: Floats) -> _Standing:
        trial, found = self.descent.measured(vector)
        short = max(self.aim.least_mean - trial.mean, -1e300)  # finite, so that 0 times it is 0
        return _Standing(vector, trial, found, np.append(found.value - self.allowed, short))

    def _remodel(self) -> None:
        self.model = self.descent.model(self.here, self.aim, self.reach)

    def _box(self) -> Box:
        parameters, vector, reach = self.descent.parameters, self.here.vector, self.reach
        return Box(
            (parameters.low - vector).clip(-reach, 0), (parameters.high - vector).clip(0, reach)
        )

    def _reweigh(self, prices: Floats) -> None:
        """Powell's weights: a miss costs more than its price, and that falls only slowly."""
        weights = np.maximum(1.5 * prices, 0.5 * (self.weights + prices))
        self.weights, self.price = self.descent.rank if self.restores else weights, prices[-1]

    def _penalty(self, misses: Floats) -> float:
        return float(self.weights @ np.maximum(misses, 0))

    def _gain(self, there: _Standing, foreseen: Floats) -> float:
        here, model = self.here, self.model
        gain = self.aim.loss(here.trial) - self.aim.loss(there.trial) + self._penalty(here.misses)
        gain -= self._penalty(there.misses)
        # A limit that the step was not seen to reach has no price, but must not be free.
        is_unseen = (foreseen < -self.descent.slack) | (model.unit == 0)
        surprise = np.maximum(there.misses - np.maximum(here.misses, 0), 0) * is_unseen
        steepest = np.abs(model.loss.slope).max()
        return float(gain - _SURPRISE * steepest * surprise[:-1].sum() / self.descent.flow)

    def _loosen(self, step: Floats, expected: float) -> bool:
        """Where a step promises too little: whether anything but the optimum may be to blame."""
        if expected > 0 and self.damping * step @ step >= 0.3 * expected and not self.rejected:
            self.damping /= 10
        elif self.reach > _FINE and not self.descent.smooth and self.model.change.kink.any():
            self.reach = _FINE  # wide probes take a curve for a kink
            self._remodel()
        else:
            return False
        return True

    def _reject(self, step: Floats) -> None:
        self.reach, self.damping = 0.35 * np.abs(step).max(), 3 * self.damping
        self.rejected += 1
        if self.rejected % 2 == 0:  # shorter probes may show what the step met
            self._remodel()

    def _accept(self, there: _Standing, step: Floats, prices: Floats, share: float) -> None:
        """`share` is that of the expected gain which came true."""
        longest, before = np.abs(step).max(), self.model
        if share > 0.6:
            self.reach, self.damping = min(max(self.reach, 2 * longest), _LONGEST), self.damping / 4
        elif share < 0.25:
            self.reach, self.damping = 0.7 * longest, 2 * self.damping
        self.here, self.rejected = there, 0
        self._remodel()
        if not self.restores:
            known = (before.curvature @ step) @ before.curvature
            turn = self.model.loss.slope - before.loss.slope - known
            turn += prices @ (self.model.change.slope - before.change.slope)
            self.learnt = _learn(self.learnt, step, turn, self.damping)


def _learn(factor: Floats, step: Floats, turn: Floats, damping: float) -> Floats:
    """The BFGS update, after the slope has changed by `turn`. Only the part of the curvature that
    the damping does not stand for is kept, as the rows of a factor."""
    seen = factor @ step
    if (square := seen @ seen) > 0:
        kept = np.sqrt(damping * (step @ step) / (square + damping * (step @ step)))
        factor = factor - (1 - kept) / square * np.outer(seen, seen @ factor)
    if (along := turn @ step) > 0.02 * np.linalg.norm(turn) * np.linalg.norm(step):
        factor = np.vstack([factor, turn / np.sqrt(along)])
    return factor[-_RANK:]


def _factor(exposure: Floats) -> Floats:
    """A few rows whose squares add up to most of those of (n, parameters)."""
    if min(exposure.shape) <= _RANK:
        return np.asarray(np.linalg.qr(exposure, mode="r"))
    probes = np.random.default_rng(0).standard_normal((len(exposure), _RANK))
    basis = np.linalg.qr(exposure @ (exposure.T @ probes))[0]
    return np.asarray(basis.T @ exposure)
