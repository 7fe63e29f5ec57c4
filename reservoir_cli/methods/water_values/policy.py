"""All releases of a period in one program, under a price for each block of each storage."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from reservoir_cli.arrays import Floats, Ints, Labelled, packed
from reservoir_cli.engines.dp.decomposition import Decomposition, Subproblem
from reservoir_cli.engines.lp.lookahead import Choice, LookAhead, choose_apart, decision_for
from reservoir_cli.engines.lp.period import Periods
from reservoir_cli.evaluation.policy import Decision, Observation, Policy
from reservoir_cli.methods.water_values.kernels import Tables, read_prices
from reservoir_cli.model.problem import Problem


def _tables(problem: Problem, subproblems: list[Subproblem]) -> Tables:
    count = len(subproblems)
    levels, stride = np.full((count, 3), 2), np.zeros((count, 3), np.int64)
    weight, spacing = np.zeros((count, 2, problem.size)), np.empty(count)
    for k, sub in enumerate(subproblems):
        grid = sub.stage.grid
        own = grid.axis[sub.focus]
        groups = [axis for axis in range(len(grid.levels)) if axis != own]
        for g, axis in [*enumerate(groups), (2, own)]:
            levels[k, g], stride[k, g] = grid.levels[axis], grid.stride[axis]
        for g, axis in enumerate(groups):
            weight[k, g] = np.where(grid.axis == axis, grid.weight, 0.0)
        spacing[k] = grid.spacing[sub.focus] or np.inf
    first = np.cumsum([0] + [sub.values.shape[2] for sub in subproblems[:-1]])
    return Tables(first, levels, stride, weight, subproblems[0].stage.grid.base, spacing)


class WaterValuesPolicy(Policy):
    def __init__(self, parts: Decomposition, passes: int) -> None:
        self.parts, self.passes, self.problem = parts, passes, parts.planner.problem
        subproblems = parts.subproblems
        self.tables = _tables(self.problem, subproblems)
        self.values = packed(np.concatenate([sub.values for sub in subproblems], axis=2))
        # The subproblems see the same values, so that a correction to them holds for both.
        views = np.split(self.values, self.tables.first[1:], axis=2)
        parts.subproblems = [
            replace(sub, values=view, releases=view[:, :0])
            for sub, view in zip(subproblems, views, strict=True)
        ]
        self.edges = {
            sub.focus: np.linspace(*self.problem.reservoirs[sub.focus].span, levels)
            for sub, levels in zip(subproblems, self.tables.levels[:, 2], strict=True)
        }
        self.periods = Periods(self.problem, "decide")
        self._steps: dict[int, LookAhead] = {}

    def prices(self, season: int, following: Floats, ends: Floats) -> Floats:
        """(n, blocks): the value of a unit in each block of each reservoir's storage."""
        prices = np.empty((len(ends), int(np.sum(self.tables.levels[:, 2] - 1))))
        read_prices(self.tables, self.values[season], following, packed(ends), prices)
        return prices

    def step(self, row: int) -> LookAhead:
        if row not in self._steps:
            if (
                len(self._steps) > 4 * self.problem.time.periods * self.problem.time.cases + 100
            ):  # rows by date come once
                self._steps = {}
            period = self.periods.make(row, edges=self.edges)
            self._steps[row] = LookAhead(self.problem, row, period)
        return self._steps[row]

    def choose(
        self, season: int, row: Ints, storage: Floats, inflow: Floats, following: Floats
    ) -> Choice:
        """`following` (n, states) are the probabilities of the next state, discounted."""

        def in_one_row(own: Ints) -> Choice:
            return self._choose(season, int(row[own[0]]), storage[own], inflow[own], following[own])

        return choose_apart(row, in_one_row)

    def _choose(
        self, season: int, row: int, storage: Floats, inflow: Floats, following: Floats
    ) -> Choice:
        step = self.step(row)
        choice = step.choose(storage, inflow, self.prices(season, following, storage))
        is_settled = len(self.edges) == 1 and not step.heads_move
        for k in range(1, 1 if is_settled else self.passes):
            new = step.choose(
                storage, inflow, self.prices(season, following, choice.end), last=choice
            )
            # Every reservoir reacts to the same guess, so together they overshoot.
            choice = choice.towards(new, 2 / (k + 2))
        return choice

    def decide(self, seen: Observation) -> Decision:
        assert seen.inflow is not None
        planner, t = self.parts.planner, seen.season
        case = planner.case(seen)
        parts: tuple[Any, ...] = (
            seen.row,
            seen.storage,
            seen.inflow,
            planner.seasons[t].following[case],
        )
        return decision_for(seen, case, lambda own: self.choose(t, *(part[own] for part in parts)))

    def water_values(self, seen: Observation) -> Floats:
        return self.parts.water_values(seen)

    def arrays(self) -> dict[str, Labelled]:
        arrays = self.parts.arrays()
        del arrays["release"]
        return arrays
