"""Planes that lie above the worth of the water left, and the outlooks that each belongs to."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from reservoir_cli.arrays import Floats, Ints
from reservoir_cli.inflows.markov import Markov
from reservoir_cli.methods.dp.outcomes import Outcomes, outcomes_of


@dataclass(frozen=True)
class Season:
    """An outlook is what is known of the future once a period's pattern has been seen: the odds of
    the next state. Outcomes with one outlook share their cuts."""

    outcomes: Outcomes
    outlook: Ints  # (outcomes,)
    following: Floats  # (outlooks, next states), discounted

    def odds(self, states: Floats) -> Floats:
        """(n, outcomes), from the odds of the states (n, states)."""
        return np.asarray(np.einsum("ns,sk->nk", states, self.outcomes.odds))


def seasons_of(chain: Markov) -> list[Season]:
    seasons = []
    for outcomes in outcomes_of(chain):
        following, outlook = np.unique(outcomes.following, axis=0, return_inverse=True)
        seasons.append(Season(outcomes, outlook.ravel(), following))
    return seasons


@dataclass(frozen=True)
class Cuts:
    """The future is worth at most intercept + slope @ the end storages, for every cut."""

    intercept: Floats  # (cuts,)
    slope: Floats  # (cuts, storing reservoirs)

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

    def worth(self, storage: Floats) -> Floats:
        """(n,)"""
        return np.asarray(self.heights(storage).min(axis=1, initial=np.inf))

    def select(self, visited: Floats, most: int) -> Ints:
        """The cuts that are the lowest at some storage visited; of too many, at the latest."""
        lowest = self.heights(visited[::-1]).argmin(axis=1)
        chosen, first = np.unique(lowest, return_index=True)
        return np.sort(chosen[np.argsort(first)[:most]])


def averse(odds: Floats, values: Floats, weight: float, share: float) -> Floats:
    """Odds (n, outcomes) under which the mean of the values (outcomes,) is their mean mixed with
    their CVaR: the mean of the worst `share`."""
    if not weight:
        return odds
    order = np.argsort(values, kind="stable")
    total = odds.sum(axis=1, keepdims=True)
    worst = np.empty(odds.shape)
    worst[:, order] = np.diff(np.minimum(odds[:, order].cumsum(axis=1) / share, total), prepend=0)
    return (1 - weight) * odds + weight * worst
