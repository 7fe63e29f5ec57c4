"""`water-values`: the subproblems of `aggregate`, used for their values and not their releases.

In each period, each reservoir's value is read along its own storage, with the others where they
are expected to end. One linear programme then chooses all releases together:

    max over x of r_t(h, x) + sum over i of E v_i,t+1(h'_i | the others' expected storages)

Its answer is a better guess of where they will end, so the step is repeated and averaged.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from reservoir_cli.arrays import Floats, Labelled, packed
from reservoir_cli.evaluation.policy import Decision, Observation, Policy
from reservoir_cli.methods.aggregate import Aggregate, AggregatePolicy, Subproblem
from reservoir_cli.methods.base import Context, Estimate, Fit, Method, Solution
from reservoir_cli.methods.dp.planning import LatticeOptions
from reservoir_cli.methods.programming.convexity import UNKNOWN_INFLOW, curved_parts
from reservoir_cli.methods.programming.lookahead import (
    Choice,
    LookAhead,
    alike,
    decisions_to_judge,
    empty_decision,
    programme_size,
)
from reservoir_cli.methods.programming.period import Periods
from reservoir_cli.methods.water_values.kernels import Tables, read_prices
from reservoir_cli.model.problem import Problem


class WaterValuesOptions(LatticeOptions):
    passes: int = Field(default=3, ge=1, le=100)
    """Times that each decision is made, each from a better guess of the end storages."""


def _tables(problem: Problem, subproblems: list[Subproblem]) -> Tables:
    count = len(subproblems)
    levels, stride = np.full((count, 3), 2), np.zeros((count, 3), np.int64)
    weight, spacing = np.zeros((count, 2, problem.size)), np.empty(count)
    for k, sub in enumerate(subproblems):
        lattice = sub.stage.lattice
        own = lattice.axis[sub.focus]
        groups = [axis for axis in range(len(lattice.levels)) if axis != own]
        for g, axis in [*enumerate(groups), (2, own)]:
            levels[k, g], stride[k, g] = lattice.levels[axis], lattice.stride[axis]
        for g, axis in enumerate(groups):
            weight[k, g] = np.where(lattice.axis == axis, lattice.weight, 0.0)
        spacing[k] = lattice.spacing[sub.focus] or np.inf
    first = np.cumsum([0] + [sub.values.shape[2] for sub in subproblems[:-1]])
    return Tables(first, levels, stride, weight, subproblems[0].stage.lattice.base, spacing)


class WaterValuesPolicy(Policy):
    def __init__(self, parts: AggregatePolicy, passes: int) -> None:
        self.parts, self.passes, self.problem = parts, passes, parts.planner.problem
        subproblems = parts.subproblems
        self.tables = _tables(self.problem, subproblems)
        self.values = packed(np.concatenate([sub.values for sub in subproblems], axis=2))
        self.edges = {
            sub.focus: np.linspace(*self.problem.reservoirs[sub.focus].span, levels)
            for sub, levels in zip(subproblems, self.tables.levels[:, 2], strict=True)
        }
        self.periods = Periods(self.problem, "decide")
        self._steps: dict[int, LookAhead] = {}

    def prices(self, season: int, following: Floats, ends: Floats) -> Floats:
        """(n, blocks): the worth of a unit in each block of each reservoir's storage."""
        prices = np.empty((len(ends), int(np.sum(self.tables.levels[:, 2] - 1))))
        read_prices(self.tables, self.values[season], following, packed(ends), prices)
        return prices

    def _choose(
        self, season: int, row: int, storage: Floats, inflow: Floats, following: Floats
    ) -> Choice:
        if row not in self._steps:
            period = self.periods.make(row, edges=self.edges)
            self._steps[row] = LookAhead(self.problem, row, period)
        step = self._steps[row]
        choice = step.choose(storage, inflow, self.prices(season, following, storage))
        is_settled = len(self.edges) == 1 and not step.heads_move
        for k in range(1, 1 if is_settled else self.passes):
            new = step.choose(
                storage, inflow, self.prices(season, following, choice.end), last=choice
            )
            # Every reservoir reacts to the same guess, so together they overshoot.
            share = 2 / (k + 2)
            choice = Choice(
                choice.outflow + share * (new.outflow - choice.outflow),
                choice.end + share * (new.end - choice.end),
                choice.draws + share * (new.draws - choice.draws),
            )
        return choice

    def decide(self, seen: Observation) -> Decision:
        assert seen.inflow is not None
        planner, t = self.parts.planner, seen.season
        case = planner.case(seen)
        decision, release, draws = empty_decision(self.problem, len(seen))
        for own, members, back in alike(seen, case, 0 * case):
            following = planner.seasons[t].following[case[own]]
            row = int(seen.row[own[0]])
            choice = self._choose(t, row, seen.storage[own], seen.inflow[own], following)
            release[members], draws[members] = choice.outflow[back], choice.draws[back]
        return decision

    def water_values(self, seen: Observation) -> Floats:
        return self.parts.water_values(seen)

    def arrays(self) -> dict[str, Labelled]:
        arrays = self.parts.arrays()
        del arrays["release"]
        return arrays


class WaterValues(Method[WaterValuesOptions]):
    name = "water-values"
    summary = "The aggregate subproblems' values in one joint decision; near-optimal, for networks"
    options = WaterValuesOptions

    def fit(self, problem: Problem, options: WaterValuesOptions) -> Fit:
        if not problem.inflow_known:
            return Fit(UNKNOWN_INFLOW)
        fit = Aggregate().fit(problem, options)
        if fit.refusal is not None:
            return fit
        notes = (f"decides on a convex model, though {part}" for part in curved_parts(problem)[:1])
        return Fit(approximations=(*fit.approximations, *notes))

    def estimate(self, problem: Problem, options: WaterValuesOptions) -> Estimate:
        solving = Aggregate().estimate(problem, options)
        (rows, columns), stores = programme_size(problem), len(problem.storing)
        columns += stores * ((options.levels or {1: 101, 2: 21}.get(stores, 11)) - 2)
        decisions, calls = decisions_to_judge(problem)
        each = 1e-6 + 1.2e-8 * rows * columns
        judging = (options.passes if stores > 1 else 1) * (decisions * each + 1e-4 * calls)
        building = problem.time.rows * (2e-3 + 3e-4 * rows)
        memory = solving.bytes + 8.0 * problem.time.rows * rows * columns
        return Estimate(solving.seconds + judging + building, memory, solving.size)

    def solve(self, problem: Problem, options: WaterValuesOptions, context: Context) -> Solution:
        found = Aggregate().solve(problem, options, context)
        assert isinstance(found.policy, AggregatePolicy)
        return Solution(WaterValuesPolicy(found.policy, options.passes), found.details)

    def restore(
        self, problem: Problem, options: WaterValuesOptions, arrays: Mapping[str, NDArray[Any]]
    ) -> Policy:
        parts = Aggregate().restore(problem, options, {**arrays, "release": arrays["value"][:, :0]})
        assert isinstance(parts, AggregatePolicy)
        return WaterValuesPolicy(parts, options.passes)
