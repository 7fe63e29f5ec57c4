"""`full`: stochastic dynamic programming over every combination of storage levels.

Archibald, McKinnon and Thomas (1997), equations 1 and 2:

    v_t(h, s) = sum over j of P(j | s) * max over x of [r_t(h, x) + beta * E v_t+1(h', s')]

Only values are kept. The policy looks one period ahead from wherever it finds the reservoirs.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from numpy.typing import NDArray

from reservoir_cli.arrays import Floats, Labelled
from reservoir_cli.engines.dp.grid import Grid, grid_details, make_grid, slopes
from reservoir_cli.engines.dp.planner import (
    PLANNED,
    Planner,
    PlannerOptions,
    Stage,
    convergence,
    default_levels,
    grid_costs,
    grid_fit,
    levels_by_reservoir,
    on_grid,
    with_index,
)
from reservoir_cli.engines.dp.recursion import recurse
from reservoir_cli.engines.inflow_state import make_chain
from reservoir_cli.evaluation.method import Context, Estimate, Fit, Method, Solution
from reservoir_cli.evaluation.policy import Decision, Observation, Policy
from reservoir_cli.model import features as uses
from reservoir_cli.model.problem import Problem


class FullPolicy(Policy):
    def __init__(self, planner: Planner, stage: Stage, values: Floats) -> None:
        self.planner, self.stage, self.values = planner, stage, values

    def decide(self, seen: Observation) -> Decision:
        return self.planner.look_ahead(self.stage, self.values[seen.season], seen)[1]

    def water_values(self, seen: Observation) -> Floats:
        ahead, case = self.planner.values_ahead(self.values[seen.season], seen)
        return slopes(self.stage.grid, ahead, case, seen.storage)

    def end_values(self, grid: Grid, seen: Observation) -> Floats | None:
        """(n, grid states): the value of each end storage, if that is its own grid."""
        if grid.shape != self.stage.grid.shape:
            return None
        ahead, case = self.planner.values_ahead(self.values[seen.season], seen)
        return ahead[case]

    def arrays(self) -> dict[str, Labelled]:
        problem, levels = self.planner.problem, self.stage.grid.levels
        dims = ("season", "state", *(f"level_{i + 1}" for i in problem.storing))
        values = self.values.reshape(*self.values.shape[:2], *levels)
        return self.planner.arrays() | {"value": Labelled(values, dims, problem.units.money)}


def _axes(
    problem: Problem, options: PlannerOptions, default: int
) -> tuple[list[list[int]], list[int]]:
    levels = levels_by_reservoir(problem, options, default)
    return [[i] for i in problem.storing], [levels[i] for i in problem.storing]


def _cost(problem: Problem, options: PlannerOptions, default: int) -> Estimate:
    groups, levels = _axes(problem, options, default)
    (cost,) = grid_costs(problem, options, [(groups, levels)])
    digits = sum(map(math.log10, levels))
    states = f"{math.prod(levels):,}" if digits < 15 else f"about 1e{digits:.0f}"
    each = f" at {default} levels" if not options.levels_of else ""
    return replace(cost, bytes=cost.bytes + cost.stored, size=f"{states} storage states{each}")


def _levels(problem: Problem, options: PlannerOptions) -> int:
    return default_levels(problem, options, lambda levels: _cost(problem, options, levels))


class Full(Method[PlannerOptions]):
    name = "full"
    summary = "Exact stochastic DP on a storage grid; up to four or five reservoirs"
    options = PlannerOptions
    has_storage_grid = True
    feature_table = PLANNED

    def preference(self, problem: Problem) -> int:
        # Its grid is fine for one reservoir, and coarser with each that is added.
        return {0: 90, 1: 90, 2: 60}.get(len(problem.storing), 45)

    def fit(self, problem: Problem, options: PlannerOptions) -> Fit:
        return grid_fit(problem, options)

    def estimate(self, problem: Problem, options: PlannerOptions) -> Estimate:
        return _cost(problem, options, _levels(problem, options))

    def solve(self, problem: Problem, options: PlannerOptions, context: Context) -> Solution:
        options = with_index(problem, options)
        groups, levels = _axes(problem, options, _levels(problem, options))
        planner = Planner(problem, make_chain(problem, options, context), on_grid(problem, options))
        stage = planner.stage(make_grid(problem, groups, levels))
        found = recurse(
            problem,
            planner.bellman(stage, options),
            planner.seasons,
            options.tolerance,
            options.max_sweeps,
            lambda done, total: context.progress("periods", done, total),
        )
        details = (
            grid_details(stage.grid)
            | {"decisions": "grid" if planner.on_grid else "interpolated"}
            | ({"drought_levels": planner.chain.levels} if planner.chain.scale else {})
            | convergence([found], problem, context)
        )
        if not problem.time.cyclic:
            details["estimate"] = planner.start_value(stage, found.values)
        elif found.gain is not None:
            details["reward_per_cycle"] = found.gain
        exact = (
            planner.on_grid and uses.unmodelled_inflows not in problem.features and found.converged
        )
        policy = FullPolicy(planner, stage, found.values)
        return Solution(policy, details, claim="grid" if exact else None)

    def restore(
        self, problem: Problem, options: PlannerOptions, arrays: Mapping[str, NDArray[Any]]
    ) -> Policy:
        values = arrays["value"]
        planner = Planner.restore(problem, arrays)
        grid = make_grid(problem, [[i] for i in problem.storing], values.shape[2:])
        shape = (problem.time.periods, len(planner.chain.states), math.prod(values.shape[2:]))
        return FullPolicy(planner, planner.stage(grid), values.reshape(shape))
