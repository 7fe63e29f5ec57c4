"""Chance limits and hard limits as conditions on simulated scenarios.

A limit's *excess* is the volume by which a scenario lies beyond it, and is below zero within it.
A condition is that, in one period, a quantile of that excess is at most zero.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from reservoir_cli.arrays import Floats, Ints
from reservoir_cli.engines.risk.network import goal_of
from reservoir_cli.engines.risk.sample import Sample
from reservoir_cli.evaluation.metrics import VIOLATED
from reservoir_cli.evaluation.policy import Decision
from reservoir_cli.evaluation.risk import unforced_storage
from reservoir_cli.evaluation.trace import Flows
from reservoir_cli.model.problem import Problem

_BAND = 0.3  # a quantile is averaged over this share of its tail, to either side


@dataclass(frozen=True)
class Quantiles:
    """Each condition's quantile, as a weighted sum of the excess in a few scenarios."""

    value: Floats  # (conditions,)
    condition: Ints  # (terms,)
    scenario: Ints
    weight: Floats


def _must_move(problem: Problem, i: int) -> bool:
    return any(transfer.source == i and transfer.minimum.any() for transfer in problem.transfers)


class Conditions:
    """The chance limits come first, and then one limit for each node that has hard ones."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.chances = problem, goal_of(problem).limits
        applies = [np.isfinite(limit.low) | np.isfinite(limit.high) for limit in self.chances]
        self.hard: list[int] = []
        for i, node in enumerate(problem.reservoirs):
            is_bound = node.must_release or node.required.any() or not node.can_spill or node.ramp
            if is_bound or _must_move(problem, i):
                empty, full = goal_of(problem).waived(i, node, problem.time.periods)
                is_free = ~empty & (node.can_spill | ~full)
                if is_free.any():
                    self.hard.append(i)
                    applies.append(is_free)
        self.count = len(applies)
        self.limit, self.period = np.nonzero(np.reshape(applies, (-1, problem.time.periods)))
        self.is_hard = self.limit >= len(self.chances)
        stated = [limit.reliability for limit in self.chances]
        self.reliability = np.array(stated + [1.0] * len(self.hard))[self.limit]

    def __len__(self) -> int:
        return len(self.limit)

    def excess(
        self, flows: Flows, start: Floats, rows: Ints, asked: Decision, first: int
    ) -> Floats:
        """(limits, n, periods), for flows that begin in period `first` at the storages `start`."""
        found = np.empty((self.count, *rows.shape))
        periods = slice(first, first + rows.shape[1])
        storages = {
            i: unforced_storage(self.problem, i, flows, start, rows, asked)
            for i in {limit.reservoir for limit in self.chances}
        }
        for k, limit in enumerate(self.chances):
            storage = storages[limit.reservoir]
            np.maximum(limit.low[periods] - storage, storage - limit.high[periods], out=found[k])
        for k, i in enumerate(self.hard, len(self.chances)):
            violation = flows.violation[..., i]
            found[k] = violation - self._room(i, flows, rows)
        return np.maximum(found, -self.problem.volume_scale, out=found)

    def _room(self, i: int, flows: Flows, rows: Ints) -> Floats:
        """How much water could go or come before a hard limit fails. A violation alone would give a
        search no warning. It is 0 wherever a limit can fail, so that the excess has no jump."""
        node, end = self.problem.reservoirs[i], flows.storage[..., i]
        outflow = flows.release[..., i] + flows.spill[..., i]
        room = np.full(end.shape, np.inf)
        if node.required.any():
            room = np.where(node.required[rows] > 0, end - node.required[rows], room)
        if node.release_min.any():
            least = node.release_min[rows]
            spare = np.maximum(end - node.low[rows], 0) + outflow - least
            room = np.minimum(room, np.where(least > 0, spare, np.inf))
        if node.ramp or node.min_curve is not None or _must_move(self.problem, i):
            room = np.minimum(room, end - node.low[rows])
        if not node.can_spill:
            room = np.minimum(room, node.high[rows] - end + node.release_max[rows] - outflow)
        # A violation of some other kind must not hide behind this room.
        is_violated = flows.violation[..., i] > VIOLATED * self.problem.volume_scale
        return np.where(is_violated, 0.0, np.maximum(room, 0.0))

    def of(self, excess: Floats) -> Floats:
        """(conditions, n), from the excess of a whole horizon."""
        return excess[self.limit, :, self.period]

    def aimed(self, sample: Sample, errors: float) -> Floats:
        """The reliabilities, raised by so many standard errors if the sample is drawn."""
        stated = self.reliability
        error = np.sqrt(stated * (1 - stated) / len(sample.weight)) * sample.drawn
        return np.minimum(stated + errors * error, 1.0)


def quantiles(excess: Floats, weight: Floats, share: Floats, smooth: bool = False) -> Quantiles:
    """Of (conditions, n). A single scenario's would make a jagged function of the schedule, so a
    `smooth` one is the mean of those near it."""
    count = len(weight)
    if not smooth and np.ptp(weight) == 0:  # this spares sorting a large sample
        rank = np.ceil(share * count - 1e-9).astype(int).clip(1, count) - 1
        chosen = np.array(
            [row.argpartition(k)[k] for row, k in zip(excess, rank, strict=True)], int
        )
        own = np.arange(len(share))
        return Quantiles(excess[own, chosen], own, chosen, np.ones(len(own)))
    order = excess.argsort(axis=1)
    top = np.cumsum(weight[order], axis=1)
    half = (_BAND * np.minimum(share, 1 - share) * smooth)[:, None]
    low, high = share[:, None] - half, share[:, None] + half
    part = np.maximum(np.minimum(top, high) - np.maximum(top - weight[order], low), 0.0)
    sharp = np.flatnonzero(half == 0)
    rank = np.where(share < 1, (top < low - 1e-12).sum(axis=1), count)
    part[sharp, rank[sharp].clip(max=count - 1)] = 1.0
    condition, place = np.nonzero(part)
    scenario, term = order[condition, place], part[condition, place] / part.sum(axis=1)[condition]
    value = np.bincount(condition, term * excess[condition, scenario], len(share))
    return Quantiles(value.astype(float), condition, scenario, term)
