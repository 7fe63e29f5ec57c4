"""`aggregate`: the heuristic of Archibald, McKinnon and Thomas (1997), section 4.

Each reservoir's subproblem gives target releases for that reservoir. These are interpolated on the
groups' potentials (equation 5), and the simulator's walk downstream is the paper's top-down
correction.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reservoir_cli.arrays import Floats
from reservoir_cli.engines.dp.decomposition import (
    Decomposition,
    decompose,
    decomposition_cost,
    decomposition_fit,
    restore_decomposition,
)
from reservoir_cli.engines.dp.grid import coordinates, equally_full, interpolate
from reservoir_cli.engines.dp.planner import PLANNED, PlannerOptions
from reservoir_cli.evaluation.method import Context, Method, Solution
from reservoir_cli.evaluation.policy import Decision, Observation, Policy
from reservoir_cli.model.problem import Problem


class AggregatePolicy(Decomposition, Policy):
    def decide(self, seen: Observation) -> Decision:
        planner, t = self.planner, seen.season
        release: Floats = np.zeros(seen.storage.shape)
        case = planner.case(seen)
        is_first = t == 0 and not planner.problem.time.cyclic
        for sub in self.subproblems:
            grid = sub.stage.grid
            if is_first or not sub.releases.size:
                # The first period starts from the actual storages. A fitted chain has no pattern
                # for the actual inflow, so there the subproblem is asked afresh.
                storage = seen.storage if is_first else equally_full(grid, seen.storage)
                targets = planner.look_ahead(sub.stage, sub.values[t], seen, storage)[1].release
                assert targets is not None
                release[:, sub.focus] = targets[:, sub.focus]
            else:
                at = coordinates(grid, seen.storage)
                release[:, sub.focus] = interpolate(grid, sub.releases[t], case, at)
        decision = Decision(release)
        if not planner.on_grid and (len(self.subproblems) > 1 or planner.holds):
            # Each subproblem may count on the others to meet a shared demand, and then none does.
            turns = planner.problem.schedule.order
            for sub in sorted(self.subproblems, key=lambda sub: turns.index(sub.focus)):
                decision = planner.respond(sub.stage, sub.values[t], seen, decision)
        return decision


class Aggregate(Method[PlannerOptions]):
    name = "aggregate"
    summary = "Stochastic DP on a three-dimensional subproblem per reservoir; for large networks"
    options = PlannerOptions
    has_storage_grid = True
    feature_table = PLANNED

    def preference(self, problem: Problem) -> int:
        return 30

    fit = staticmethod(decomposition_fit)
    estimate = staticmethod(decomposition_cost)

    def solve(self, problem: Problem, options: PlannerOptions, context: Context) -> Solution:
        parts, details = decompose(problem, options, context)
        return Solution(AggregatePolicy(**vars(parts)), details)

    def restore(
        self, problem: Problem, options: PlannerOptions, arrays: Mapping[str, NDArray[Any]]
    ) -> Policy:
        return AggregatePolicy(**vars(restore_decomposition(problem, arrays)))
