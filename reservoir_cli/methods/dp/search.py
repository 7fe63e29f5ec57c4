"""Decisions under any physics, with values interpolated between the lattice's levels."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from reservoir_cli.arrays import Floats, Ints
from reservoir_cli.methods.dp.lattice import Lattice, state_count, storages_at
from reservoir_cli.methods.dp.outcomes import Outcomes
from reservoir_cli.methods.dp.search_kernels import EXTRA_CANDIDATES, Rules, Scratch, search_all
from reservoir_cli.model.curves import Curve
from reservoir_cli.model.packing import Physics, new_work
from reservoir_cli.model.problem import Problem, Quantity
from reservoir_cli.model.rewards import breach_cost
from reservoir_cli.threads import spread


def releases_between(problem: Problem, axes: int) -> int:
    """Under linear rewards the best release is at a limit or a level; otherwise it may be
    between."""
    is_linear = all(
        term.function.knots == 1
        if isinstance(term.function, Curve)
        else term.function.exponent == 1
        for term in problem.terms
    )
    return 0 if is_linear else {1: 15, 2: 5}.get(axes, 2)


def last_users(problem: Problem) -> Ints:
    """(reservoirs,): 1 where more water in store can do no harm, and none below can use it."""
    reservoirs = problem.reservoirs
    turbines = [r.turbine for r in reservoirs if r.turbine]
    curves = [r.terminal_value for r in reservoirs] + [t.productivity for t in turbines]
    harms = any(r.is_lossy or not r.can_spill for r in reservoirs) or any(
        t.tailwater for t in turbines
    )
    harms |= any(curve.slope.min() < 0 for curve in curves if curve)
    for term in problem.terms:
        if isinstance(term.function, Curve):
            harms |= term.function.slope.min() < 0 or term.quantity == Quantity.RELEASE
        else:
            harms |= term.function.above
    has_use = np.array(
        [
            r.stores or bool(r.turbine) or r.release_min.any() or r.to != r.spill_to
            for r in reservoirs
        ]
    )
    used_below = np.triu(problem.reaches, 1) @ has_use
    is_open = [
        r.to != r.spill_to or bool(r.turbine and np.isinf(r.turbine.capacity).any())
        for r in reservoirs
    ]
    shared = any(len(demand.sources) > 1 for demand in problem.demands)
    return (~used_below & ~np.array(is_open) & (not harms and not shared)).astype(np.int64)


def seconds_per_search(
    problem: Problem, groups: Sequence[Sequence[int]], levels: Sequence[int], patterns: int
) -> float:
    """From one state, under one case."""
    actions = 1.0
    for group, count in zip(groups, levels, strict=True):
        tried = count + 2.0
        if len(group) == 1:
            reservoir = problem.reservoirs[group[0]]
            low, high = reservoir.span
            reach = min(reservoir.release_max.max() / (high - low or math.inf), 0.6)
            tried = reach * count + 2 + releases_between(problem, len(levels)) / 2
        actions = min(actions * tried, 1e150)
    alone = all(len(group) == 1 for group in groups)
    walked = problem.size - (max(groups[-1]) if alone and groups else 0)
    lossy = 1 + any(reservoir.is_lossy for reservoir in problem.reservoirs)
    if not problem.inflow_known:
        walked = 3 * patterns * (problem.size + 2)
    return actions * (5e-8 + 2.5e-8 * walked * lossy)


class SearchStage:
    """The Bellman step on one lattice."""

    def __init__(
        self, problem: Problem, physics: Physics, lattice: Lattice, focus: int | None = None
    ) -> None:
        self.physics, self.lattice, self.focus = physics, lattice, focus
        self.is_last = last_users(problem)
        self.blind = not problem.inflow_known
        axes = len(lattice.levels)
        self.rules = Rules(
            breach_cost(problem), releases_between(problem, axes), self.blind, False, -1
        )
        groups = [np.flatnonzero(lattice.axis == a).tolist() for a in range(axes)]
        self.seconds = seconds_per_search(problem, groups, lattice.levels.tolist(), 5)

    def _scratch(self) -> Scratch:
        nodes, axes = len(self.lattice.axis), len(self.lattice.levels)
        most = self.lattice.levels.max(initial=0) + self.rules.between + EXTRA_CANDIDATES
        # Small arrays are cut from blocks, so that two threads' do not share a cache line.
        whole, real = np.zeros((3, axes + 16), np.int64), np.zeros((5, nodes + 16))
        real[3] = np.nan
        return Scratch(
            np.zeros((axes, most)),
            whole[0, :axes],
            whole[1, :axes],
            real[0, :nodes],
            real[1, :nodes],
            real[2, :nodes],
            real[3, :nodes],
            real[4, :axes],
            whole[2, :axes],
            self.is_last,
        )

    def _blind_cases(self, outcomes: Outcomes) -> tuple[Floats, Floats, Ints, Floats]:
        """A case for each state. Candidates come from its mean, driest and wettest inflow."""
        odds, total = outcomes.probability, outcomes.inflow.sum(axis=1)
        driest = np.where(odds > 0, total, np.inf).argmin(axis=1)
        wettest = np.where(odds > 0, total, -np.inf).argmax(axis=1)
        mean = np.einsum("sj,ji->si", odds, outcomes.inflow)
        nominal = np.stack([outcomes.inflow[driest], mean, outcomes.inflow[wettest]], axis=1)
        return np.tile(outcomes.inflow, (len(odds), 1, 1)), odds, outcomes.index, nominal

    @staticmethod
    def _known_cases(inflow: Floats, outcome: Ints) -> tuple[Floats, Floats, Ints, Floats]:
        inflow = inflow[:, None].copy()
        return inflow, np.ones((len(outcome), 1)), outcome[:, None].copy(), inflow

    def step(
        self, season: int, outcomes: Outcomes, values: Floats, threaded: bool = True
    ) -> tuple[Floats, Floats | None]:
        """Values at the period's start, and the focus's releases (cases, states) if it has one."""
        if self.blind:
            cases = self._blind_cases(outcomes)
        else:
            cases = self._known_cases(
                outcomes.inflow[outcomes.pattern], np.arange(len(outcomes.pattern))
            )
        futures, count, states = outcomes.futures(values), len(cases[0]), state_count(self.lattice)
        best = np.empty((count, states))
        release = None if self.focus is None else np.empty((count, states))

        def part(first: int, last: int) -> None:
            starts = storages_at(self.lattice, np.arange(first, last))
            found, chosen = np.empty((count, last - first)), np.empty((count, *starts.shape))
            search_all(
                self.physics,
                new_work(self.physics),
                new_work(self.physics),
                np.full(last - first, season),
                self.lattice,
                self._scratch(),
                self.rules,
                starts,
                *cases,
                futures,
                found,
                chosen,
                False,
            )
            best[:, first:last] = found
            if release is not None:
                release[:, first:last] = chosen[..., self.focus]

        spread(part, states, count * states * self.seconds if threaded else 0.0)
        return best if self.blind else outcomes.expected(best), release

    def decide(
        self,
        rows: Ints,
        storage: Floats,
        inflow: Floats | None,
        outcomes: Outcomes,
        futures: Floats,
        case: Ints,
        given: Floats | None = None,
    ) -> tuple[Floats, Floats]:
        """From any storages (n, nodes): the best value and its releases.

        `case` is each one's outcome or, where the inflow is not known, its state. With releases
        `given`, only the focus's is improved.
        """
        if inflow is None:
            parts: tuple[Any, ...] = self._blind_cases(outcomes)
            flows, odds, outcome, nominal = (np.take(part, case, axis=0) for part in parts)
        else:
            flows, odds, outcome, nominal = self._known_cases(inflow, case)
        best, chosen = np.empty(len(storage)), np.empty(storage.shape)
        rules = self.rules._replace(polish=True)
        if given is not None and self.focus is not None:
            chosen[:], rules = given, rules._replace(only=self.focus)

        def part(first: int, last: int) -> None:
            own = slice(first, last)
            search_all(
                self.physics,
                new_work(self.physics),
                new_work(self.physics),
                rows[own],
                self.lattice,
                self._scratch(),
                rules,
                storage[own],
                flows[own],
                odds[own],
                outcome[own],
                nominal[own],
                futures,
                best[own].reshape(1, -1),
                chosen[own].reshape(1, last - first, -1),
                True,
            )

        spread(part, len(storage), len(storage) * (self.seconds + 3e-6))
        return best, chosen
