"""Planes that lie above the value of the water left, and the outlooks that each belongs to."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from reservoir_cli.arrays import Bools, Floats, Ints, packed
from reservoir_cli.engines.lp.cuts.kernels import find_lowest, insert, select
from reservoir_cli.engines.lp.period import Period
from reservoir_cli.engines.outcomes import Outcomes, outcomes_of
from reservoir_cli.inflows.markov import Markov
from reservoir_cli.model.problem import Problem
from reservoir_cli.simplex.tableau import Planes, padded

# The two kinds of cut. A guard is at most 0, and below that by the violation that lies ahead.
VALUE, GUARD = 0, 1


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
    seasons, known = [], {}
    for outcomes in outcomes_of(problem, chain):
        if (key := id(outcomes.following)) not in known:
            known[key] = np.unique(outcomes.following, axis=0, return_inverse=True)
        following, outlook = known[key]
        seasons.append(Season(outcomes, outlook.ravel(), following))
    return seasons


class Cuts:
    """Those on the end of one period, by kind and outlook.

    A cut is its slopes and then its intercept. The slopes are on the *state*: the storages, the
    memory, and the period's own inflow at the `lagged` nodes.
    """

    def __init__(self, outlooks: int, stocks: int, lagged: Ints) -> None:
        self.stocks, self.lagged = stocks, lagged
        self.table: Floats = np.zeros((2, outlooks, stocks + len(lagged) + 1, 0))
        self.count = np.zeros((2, outlooks), np.int64)

    def of(self, outlook: int, kind: int = VALUE) -> Floats:
        """(cuts, state + 1)"""
        return self.table[kind, outlook, :, : self.count[kind, outlook]].T

    def add(self, cuts: Floats, chosen: Bools | None = None, kind: int = VALUE) -> None:
        """The `chosen` (outlooks, n) of the cuts (outlooks, n, state + 1)."""
        self._make_room(self.count[kind].max() + cuts.shape[1])
        chosen = np.ones(cuts.shape[:2], bool) if chosen is None else chosen
        insert(self.table[kind], self.count[kind], packed(cuts), packed(chosen))

    def add_to(self, outlook: int, cuts: Floats, kind: int) -> None:
        """Cuts (n, state + 1) for one outlook."""
        first = self.count[kind, outlook]
        self._make_room(first + len(cuts))
        self.table[kind, outlook, :, first : first + len(cuts)] = cuts.T
        self.count[kind, outlook] += len(cuts)

    def _make_room(self, needed: int) -> None:
        if needed > (room := self.table.shape[3]):
            table = np.zeros((*self.table.shape[:3], padded(max(needed, room * 3 // 2))))
            table[:, :, -1] = np.inf
            table[..., :room], self.table = self.table, table

    def clear(self, kind: int = VALUE) -> None:
        self.table[kind, :, -1], self.count[kind] = np.inf, 0

    def lowest(self, states: Floats, kind: int = VALUE) -> tuple[Ints, Floats]:
        """(outlooks, n) twice: the lowest cut at each state, and its height."""
        return find_lowest(self.table[kind], self.count[kind], packed(states))

    def keep(self, visited: Floats, most: int) -> None:
        """Only the cuts that are the lowest at some state visited; of too many, at the latest."""
        select(self.table[VALUE], self.count[VALUE], self.lowest(visited)[0], most)

    def planes(self, period: Period, guarded: bool = True) -> Planes:
        """As the period's program takes them."""
        kinds, last = 1 + guarded, len(period.cost) - 2
        scale = np.ones((2, self.table.shape[2]))
        scale[VALUE], scale[:, -1] = (
            period.volume / period.money,
            (1 / period.money, 1 / period.volume),
        )
        columns = np.append(period.ends, period.given[self.stocks + self.lagged])
        return Planes(self.table, self.count, scale, columns, np.arange(last, last + kinds))
