"""The cases that one period's decision has to tell apart."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from reservoir_cli.arrays import Floats, Ints
from reservoir_cli.inflows.markov import Markov
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.stakes import planning_discounts


@dataclass(frozen=True)
class Outcomes:
    """An outcome is a pattern with its row and the probabilities of the next state. States that
    share these, as all do in a fitted model, share the work. Outcomes are sorted by pattern."""

    inflow: Floats  # (patterns, reservoirs)
    probability: Floats  # (states, patterns)
    index: Ints  # (states, patterns) the outcome of each pair
    pattern: Ints  # (outcomes,)
    following: Floats  # (outcomes, next states), discounted
    row: Ints  # (outcomes,) of the problem's tables

    @cached_property
    def probabilities(self) -> Floats:
        """(states, outcomes)"""
        if len(self.pattern) == self.probability.shape[1]:
            return self.probability
        probabilities = np.zeros((len(self.index), len(self.pattern)))
        np.add.at(
            probabilities, (np.arange(len(probabilities))[:, None], self.index), self.probability
        )
        return probabilities

    def ahead(self, values: Floats) -> Floats:
        """(outcomes, grid states): the expected value of each end storage."""
        return np.asarray(np.einsum("ks,sx->kx", self.following, values, order="C"))

    def expected(self, best: Floats) -> Floats:
        """(states, grid states), from the best value under each outcome."""
        return np.asarray(np.einsum("sk,kx->sx", self.probabilities, best, order="C"))


def outcomes_of(problem: Problem, chain: Markov) -> list[Outcomes]:
    """For each season."""
    seasons, states, patterns = chain.probability.shape
    found, discounts = [], planning_discounts(problem, chain.time.discount)
    transition, following = chain.transition, dict[float, Floats]()
    for t in range(seasons):
        if t == 0 or (transition.strides[0] and (transition[t] != transition[t - 1]).any()):
            # A fitted model's transitions are one table, seen from every season and state.
            own = transition[t] if transition.strides[1] else transition[t, :1]
            state, pattern = np.indices(own.shape[:2])
            pairs = np.dstack([pattern, own, chain.row_of(0, state, pattern)])
            pairs = pairs.reshape(-1, states + 2)
            distinct, index = np.unique(pairs, axis=0, return_inverse=True)
            index, following = np.resize(index, (states, patterns)), {}
        if discounts[t] not in following:
            following[discounts[t]] = discounts[t] * distinct[:, 1:-1]
        found.append(
            Outcomes(
                np.ascontiguousarray(chain.inflow[t]),
                np.ascontiguousarray(chain.probability[t]),
                index,
                distinct[:, 0].astype(np.int64),
                following[discounts[t]],
                t + distinct[:, -1].astype(np.int64),
            )
        )
    return found
