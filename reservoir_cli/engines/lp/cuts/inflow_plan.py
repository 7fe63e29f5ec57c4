"""The inflows that the passes plan on: a Markov chain, or a periodic autoregression.

In the autoregression, each outcome gives each site's inflow as a line in its last inflow, which
thus becomes part of the state that the cuts are planes in. The lines have slopes of their own, as
in quantile autoregression (Koenker and Xiao 2006). One slope with added noise would give flows
below zero, and one with a random factor far too much spread.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from reservoir_cli.arrays import Bools, Floats, Ints
from reservoir_cli.inflows.fitting import at_mean_length
from reservoir_cli.inflows.marginals import bisect
from reservoir_cli.inflows.markov import Markov
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.scenarios import Scenarios

_FEWEST = 100  # samples for a slope
_MOST_CARRIED = 0.99  # of the mean inflow; the rest lets a river that has run dry flow again


@dataclass(frozen=True)
class InflowPlan:
    chain: Markov  # its inflows are those that follow `usual` ones
    extremes: Floats  # (2, seasons, reservoirs): the driest and the wettest
    lagged: Ints  # the nodes whose last inflow is part of the state
    gain: Floats  # (seasons, patterns, lagged): the inflow that a unit more of the last one brings
    usual: Floats  # (seasons, lagged): the mean inflow of the period before

    @classmethod
    def of_chain(cls, chain: Markov) -> InflowPlan:
        extremes = np.array([chain.inflow.min(axis=1), chain.inflow.max(axis=1)])
        return cls(
            chain, extremes, np.empty(0, np.int64), chain.inflow[..., :0], extremes[0, :, :0]
        )

    @property
    def before(self) -> Floats:
        """(lagged,): stands for the inflow before the first period, which no problem states."""
        return self.usual[0]

    def inflow(self, t: int, pattern: Ints, last: Floats) -> Floats:
        """(n, reservoirs)"""
        inflow = self.chain.inflow[t, pattern]
        if len(self.lagged):
            inflow[:, self.lagged] += self.gain[t, pattern] * (last - self.usual[t])
        return inflow


def fit_autoregression(problem: Problem, training: Scenarios, outcomes: int) -> InflowPlan:
    """No line has a slope or an intercept below zero."""
    time, flows = problem.time, at_mean_length(problem.time, training)
    season, lagged = training.timeline.season, np.flatnonzero(problem.inflows.sites)
    edges = 0.5 - 0.5 * np.cos(np.linspace(0, np.pi, outcomes + 1))  # finer in both tails
    inflow = np.zeros((time.periods, outcomes, problem.size))
    extremes, gain = np.zeros((2, time.periods, problem.size)), inflow[..., lagged].copy()
    usual = np.zeros((time.periods, len(lagged)))
    for t in range(time.periods):
        own = np.flatnonzero(season == t)
        own = own[own > 0] if time.cyclic and len(own) > 1 else own
        now, last = (flows[:, k].reshape(-1, problem.size)[:, lagged] for k in (own, own - 1))
        last = last * bool(own[0])  # nothing is known of the time before a horizon
        usual[t], extremes[1, t, lagged] = last.mean(axis=0), 2 * now.max(axis=0)
        inflow[t][:, lagged], gain[t] = _lines(last, now, edges)
    probability = np.tile(np.diff(edges), (time.periods, 1, 1))
    chain = Markov.of_classes(time, np.empty((time.periods, 0)), inflow, probability)
    return InflowPlan(chain, extremes, lagged, gain, usual)


def _ratio(top: Floats, bottom: Floats, otherwise: float) -> Floats:
    top, bottom = np.broadcast_arrays(top, bottom)
    return np.divide(top, bottom, out=np.full(top.shape, otherwise), where=bottom > 0)


def _surprises(last: Floats, now: Floats) -> Floats:
    """(samples,): how much wetter the system was than its last inflows foretold."""
    from scipy.special import ndtri

    before, after = (
        ndtri((f.argsort(axis=0, kind="stable").argsort(axis=0) + 0.5) / len(f))
        for f in (last, now)
    )
    before = before * (np.ptp(last, axis=0) > 0)
    lag = _ratio((before * after).sum(axis=0), (before**2).sum(axis=0), 0.0)
    return np.asarray((after - lag * before) @ now.std(axis=0))


def _lines(last: Floats, now: Floats, edges: Floats) -> tuple[Floats, Floats]:
    """(outcomes, sites) twice: the inflow after a usual one, and its slope in the last.

    The samples are sliced by their surprise. A thin slice takes its slope from its neighbours too.
    """
    count, usual, mean = len(now), last.mean(axis=0), now.mean(axis=0)
    order = np.argsort(_surprises(last, now), kind="stable")
    last, now = _ratio(last[order], usual, 1.0), now[order]
    first = np.minimum(np.rint(edges[:-1] * count).astype(int), count - 1)
    stop = np.maximum(np.append(first[1:], count), first + 1)
    width = min(max(int((stop - first).max()), _FEWEST), count)
    window = np.clip((first + stop - width) // 2, 0, count - width)[:, None] + np.arange(width)
    carried = _carried(last[window], now[window])
    level = np.empty(carried.shape)
    for k, own in enumerate(map(slice, first, stop)):
        shape = 1 + carried[k] * (last[own] - 1)
        middle, each = now[own].sum(axis=0) / shape.sum(axis=0), now[own] / shape
        # A slice's mean would move all sites together, so it takes on a typical sample's spread.
        sample = each[np.argsort(np.abs(each - middle).sum(axis=1), kind="stable")[len(each) // 2]]
        level[k] = sample * middle.sum() / sample.sum() if sample.any() else middle
    level *= _ratio(mean, np.diff(edges) @ level, 1.0)
    return level, _ratio(level * carried, usual, 0.0)


def _carried(last: Floats, now: Floats) -> Floats:
    """(outcomes, sites): the share of a usual inflow that the last one accounts for.

    Both are (outcomes, samples, sites), and `last` is a share of its mean. An error's variance
    is taken to grow with the line, since plain least squares would miss the droughts.
    """

    def is_too_high(carried: Floats) -> Bools:
        shape = 1 + carried[:, None] * (last - 1)
        errors = now - shape * (now.sum(axis=1) / shape.sum(axis=1))[:, None]
        return np.asarray((errors * (last - 1) / shape).sum(axis=1) <= 0)

    return bisect(is_too_high, 0 * now[:, 0], 0 * now[:, 0] + _MOST_CARRIED, steps=12) * (
        np.ptp(last, axis=1) > 0
    )
