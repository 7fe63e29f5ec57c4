"""The inflows that the passes plan on: a Markov chain, or a periodic autoregression.

In the autoregression, each site's inflow is a line in its last inflow, times a random factor
(Shapiro, Tekaya, da Costa and Soares 2013). It is thus never below zero, and yet linear in the last
inflow, which becomes part of the state that the cuts are planes in.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from reservoir_cli.arrays import Floats, Ints
from reservoir_cli.inflows.fitting import at_mean_length
from reservoir_cli.inflows.markov import Markov
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.scenarios import Scenarios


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
    """By least squares, with neither the slope nor the intercept below zero."""
    time, flows = problem.time, at_mean_length(problem.time, training)
    season, lagged = training.timeline.season, np.flatnonzero(problem.inflows.sites)
    edges = _slices(outcomes)
    inflow, extremes = (
        np.zeros((time.periods, outcomes, problem.size)),
        np.zeros((2, time.periods, problem.size)),
    )
    gain, usual = (
        np.zeros((time.periods, outcomes, len(lagged))),
        np.zeros((time.periods, len(lagged))),
    )
    for t in range(time.periods):
        own = np.flatnonzero(season == t)
        own = own[own > 0] if time.cyclic else own
        now = flows[:, own].reshape(-1, problem.size)[:, lagged]
        last = flows[:, own - 1].reshape(-1, problem.size)[:, lagged] if own[0] else 0 * now
        mean, usual[t] = now.mean(axis=0), last.mean(axis=0)
        slope = _ratio(((last - usual[t]) * now).mean(axis=0), last.var(axis=0), 0.0)
        slope = np.clip(slope, 0.0, _MOST_CARRIED * _ratio(mean, usual[t], 0.0))
        factor = _factors(now, mean + slope * (last - usual[t]), edges)
        inflow[t][:, lagged], gain[t] = factor * mean, factor * slope
        extremes[1, t, lagged] = 2 * now.max(axis=0)
    probability = np.broadcast_to(np.diff(edges), (time.periods, 1, outcomes))
    chain = Markov.of_classes(time, np.empty((time.periods, 0)), inflow, probability.copy())
    return InflowPlan(chain, extremes, lagged, gain, usual)


_MOST_CARRIED = 0.999  # of the mean inflow; the rest lets a river that has run dry flow again


def _ratio(top: Floats, bottom: Floats, otherwise: float) -> Floats:
    return np.divide(top, bottom, out=np.full(top.shape, otherwise), where=bottom > 0)


def _slices(count: int) -> Floats:
    """The edges of so many shares of probability, which are finer in both tails."""
    return np.asarray(0.5 - 0.5 * np.cos(np.linspace(0, np.pi, count + 1)))


def _factors(flows: Floats, expected: Floats, edges: Floats) -> Floats:
    """(outcomes, sites), whose mean is 1, from flows (samples, sites) and their expectations.

    The samples are sliced by how wet the whole system was. A slice's mean would move all sites
    together, so each also takes the departures of one of its own samples.
    """
    ratio, mean = _ratio(flows, expected, 1.0), flows.mean(axis=0)
    order = np.argsort(ratio @ mean, kind="stable")
    first = np.minimum((edges[:-1] * len(order)).astype(int), len(order) - 1)
    last = np.maximum(np.append(first[1:], len(order)), first + 1)
    factor = np.empty((len(first), flows.shape[1]))
    for k, own in enumerate(order[a:b] for a, b in zip(first, last, strict=True)):
        middle = _ratio(flows[own].sum(axis=0), expected[own].sum(axis=0), 1.0)
        sample = ratio[
            own[np.argsort(np.abs(ratio[own] - middle) @ mean, kind="stable")[len(own) // 2]]
        ]
        factor[k] = sample * (middle @ mean) / (sample @ mean) if sample @ mean > 0 else middle
    return _ratio(factor, np.broadcast_to(np.diff(edges) @ factor, factor.shape), 1.0)
