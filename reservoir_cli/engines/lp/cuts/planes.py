"""Planes that lie above the value of the water left, and the outlooks that each belongs to."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from reservoir_cli.arrays import Floats, Ints
from reservoir_cli.engines.outcomes import Outcomes, outcomes_of
from reservoir_cli.inflows.markov import Markov
from reservoir_cli.model.problem import Problem


@dataclass(frozen=True)
class Season:
    """An outlook is what is known of the future once a period's pattern has been seen: the
    probabilities of the next state. Outcomes with one outlook share their cuts."""

    outcomes: Outcomes
    outlook: Ints  # (outcomes,)
    following: Floats  # (outlooks, next states), discounted

    def probabilities(self, states: Floats) -> Floats:
        """(n, outcomes), from the probabilities of the states (n, states)."""
        return np.asarray(np.einsum("ns,sk->nk", states, self.outcomes.probabilities))


def seasons_of(problem: Problem, chain: Markov) -> list[Season]:
    seasons = []
    for outcomes in outcomes_of(problem, chain):
        following, outlook = np.unique(outcomes.following, axis=0, return_inverse=True)
        seasons.append(Season(outcomes, outlook.ravel(), following))
    return seasons


@dataclass(frozen=True)
class Cuts:
    """The future is worth at most intercept + slope @ the end storages and the memory, for every
    cut."""

    intercept: Floats  # (cuts,)
    slope: Floats  # (cuts, storing reservoirs + slots)

    @classmethod
    def none(cls, size: int) -> Cuts:
        return cls(np.empty(0), np.empty((0, size)))

    def __len__(self) -> int:
        return len(self.intercept)

    def __add__(self, other: Cuts) -> Cuts:
        return Cuts(
            np.append(self.intercept, other.intercept), np.vstack([self.slope, other.slope])
        )

    def take(self, index: Ints) -> Cuts:
        return Cuts(self.intercept[index], self.slope[index])

    def heights(self, storage: Floats) -> Floats:
        """(n, cuts)"""
        return np.asarray(self.intercept + np.einsum("ni,ci->nc", storage, self.slope))

    def value(self, storage: Floats) -> Floats:
        """(n,)"""
        return np.asarray(self.heights(storage).min(axis=1, initial=np.inf))

    def select(self, visited: Floats, most: int) -> Ints:
        """The cuts that are the lowest at some storage visited; of too many, at the latest."""
        lowest = self.heights(visited[::-1]).argmin(axis=1)
        chosen, first = np.unique(lowest, return_index=True)
        return np.sort(chosen[np.argsort(first)[:most]])


def averse(probabilities: Floats, values: Floats, weight: float, share: float) -> Floats:
    """Probabilities (n, outcomes) under which the mean of the values (outcomes,) is their mean
    mixed with their CVaR: the mean of the worst `share`."""
    if not weight:
        return probabilities
    order = np.argsort(values, kind="stable")
    total = probabilities.sum(axis=1, keepdims=True)
    worst = np.empty(probabilities.shape)
    worst[:, order] = np.diff(
        np.minimum(probabilities[:, order].cumsum(axis=1) / share, total), prepend=0
    )
    return (1 - weight) * probabilities + weight * worst
