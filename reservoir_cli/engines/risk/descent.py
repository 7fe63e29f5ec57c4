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

        def standing(vector: Floats) -> _Standing:
            trial, found = self.measured(vector)
            misses = np.append(found.value - allowed, max(aim.least_mean - trial.mean, -1e300))
            return _Standing(vector, trial, found, misses)

        if not len(vector):
            return vector, 0.0
        here, low, high = standing(vector), self.parameters.low, self.parameters.high
        model = self._model(here, aim, reach)
        learnt: Floats = np.zeros((0, len(vector)))
        damping = (0.1 * np.abs(model.loss.slope).max() or 1e-3) / reach
        weights, price, rejected, gains = np.zeros(len(here.misses)), 0.0, 0, list[float]()
        for _ in range(most_steps):
            if reach < _SHORTEST or (aim == Aim() and (here.misses <= self.slack).all()):
                break
            whole = replace(model, curvature=np.vstack([model.curvature, learnt]))
            box = Box((low - here.vector).clip(-reach, 0), (high - here.vector).clip(0, reach))
            if (solved := whole.step(box, damping)) is None:
                break
            step, prices = solved
            # Powell's weights: a miss costs more than its price, and that falls only slowly.
            weights, price = np.maximum(1.5 * prices, 0.5 * (weights + prices)), prices[-1]
            weights = self.rank if aim == Aim() else weights
            penalty = weights @ np.maximum(here.misses, 0)
            foreseen = here.misses + model.change(step)
            expected = penalty - weights @ np.maximum(foreseen, 0)
            expected -= model.loss(step) + 0.5 * np.square(whole.curvature @ step).sum()
            is_kept = (here.misses[:-1] <= self.slack).all()
            enough = aim.tolerance(here.trial) * (_ROUGHER if self.smooth else 1)
            if expected <= enough * is_kept + _SLOW * penalty:
                if expected > 0 and damping * step @ step >= 0.3 * expected and not rejected:
                    damping /= 10  # that alone may be holding a step back
                elif reach > _FINE and not self.smooth and model.change.kink.any():
                    reach = _FINE  # wide probes take a curve for a kink
                    model = self._model(here, aim, reach)
                else:
                    break
                continue
            there = standing(here.vector + step)
            gain = aim.loss(here.trial) - aim.loss(there.trial) + penalty
            gain -= weights @ np.maximum(there.misses, 0)
            # A limit that the step was not seen to reach has no price, but must not be free.
            is_unseen = (foreseen < -self.slack) | (model.unit == 0)
            surprise = np.maximum(there.misses - np.maximum(here.misses, 0), 0) * is_unseen
            gain -= _SURPRISE * np.abs(model.loss.slope).max() * surprise[:-1].sum() / self.flow
            longest = np.abs(step).max()
            gains.append(max(float(gain), 0.0))
            is_crawling = len(gains) >= _PATIENCE and 0 < np.mean(gains[-_PATIENCE:]) < enough
            if is_crawling and penalty < _PATIENCE * enough:
                return (there if gain > 0 else here).vector, price
            if gain <= 0:
                reach, damping, rejected = 0.35 * longest, 3 * damping, rejected + 1
                if rejected % 2 == 0:  # shorter probes may show what the step met
                    model = self._model(here, aim, reach)
                continue
            if gain > 0.6 * expected:
                reach, damping = min(max(reach, 2 * longest), _LONGEST), damping / 4
            elif gain < 0.25 * expected:
                reach, damping = 0.7 * longest, 2 * damping
            after = self._model(there, aim, reach)
            if aim != Aim():
                turn = (
                    after.loss.slope - model.loss.slope - (model.curvature @ step) @ model.curvature
                )
                turn += prices @ (after.change.slope - model.change.slope)
                learnt = _learn(learnt, step, turn, damping)
            here, model, rejected = there, after, 0
        return here.vector, price

    def _model(self, here: _Standing, aim: Aim, reach: float) -> Model:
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
