"""`full`: stochastic dynamic programming over every combination of storage levels.

Archibald, McKinnon and Thomas (1997), equations 1 and 2:

    v_t(h, s) = sum over j of P(j | s) * max over x of [r_t(h, x) + beta * E v_t+1(h', s')]

Only values are kept. The policy looks one period ahead from wherever it finds the reservoirs.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reservoir_cli.arrays import Floats, Labelled
from reservoir_cli.evaluation.policy import Decision, Observation, Policy
from reservoir_cli.methods.base import Context, Estimate, Fit, Method, Solution
from reservoir_cli.methods.chains import chain_arrays, is_exact, make_chain, restore_chain
from reservoir_cli.methods.dp.lattice import make_lattice, slopes
from reservoir_cli.methods.dp.planning import (
    LatticeOptions,
    Planner,
    convergence,
    default_levels,
    lattice_cost,
    lattice_fit,
    levels_by_reservoir,
    on_grid,
)
from reservoir_cli.methods.dp.recursion import Stage, recurse
from reservoir_cli.model.problem import Problem


class FullPolicy(Policy):
    def __init__(self, planner: Planner, stage: Stage, values: Floats) -> None:
        self.planner, self.stage, self.values = planner, stage, values

    def decide(self, seen: Observation) -> Decision:
        return self.planner.look_ahead(self.stage, self.values[seen.season], seen)[1]

    def water_values(self, seen: Observation) -> Floats:
        futures = self.planner.futures(seen.season, self.values[seen.season])
        case, found = self.planner.case(seen), np.full(seen.storage.shape, np.nan)
        for i in self.planner.problem.storing:
            found[:, i] = slopes(self.stage.lattice, futures, case, seen.storage, i)
        return found

    def arrays(self) -> dict[str, Labelled]:
        problem, levels = self.planner.problem, self.stage.lattice.levels
        dims = ("season", "state", *(f"level_{i + 1}" for i in problem.storing))
        values = self.values.reshape(*self.values.shape[:2], *levels)
        return chain_arrays(problem, self.planner.chain) | {
            "value": Labelled(values, dims, problem.units.money),
            "on_grid": Labelled(np.array(self.planner.grid), ()),
        }


def _axes(
    problem: Problem, options: LatticeOptions, default: int
) -> tuple[list[list[int]], list[int]]:
    levels = levels_by_reservoir(problem, options, default)
    return [[i] for i in problem.storing], [levels[i] for i in problem.storing]


def _cost(problem: Problem, options: LatticeOptions, default: int) -> Estimate:
    groups, levels = _axes(problem, options, default)
    seconds, kept, working = lattice_cost(problem, options, groups, levels)
    digits = sum(map(math.log10, levels))
    states = f"{math.prod(levels):,}" if digits < 15 else f"about 1e{digits:.0f}"
    grid = f" at {default} levels" if not options.levels_of else ""
    return Estimate(seconds, kept + working, f"{states} storage states{grid}")


def _levels(problem: Problem, options: LatticeOptions) -> int:
    return default_levels(problem, options, lambda levels: _cost(problem, options, levels))


class Full(Method[LatticeOptions]):
    name = "full"
    summary = "Exact stochastic DP on a storage grid; up to four or five reservoirs"
    options = LatticeOptions

    def preference(self, problem: Problem) -> int:
        # Its grid is fine for one reservoir, and coarser with each that is added.
        return {0: 90, 1: 90, 2: 60}.get(len(problem.storing), 45)

    def fit(self, problem: Problem, options: LatticeOptions) -> Fit:
        return lattice_fit(problem, options)

    def estimate(self, problem: Problem, options: LatticeOptions) -> Estimate:
        return _cost(problem, options, _levels(problem, options))

    def solve(self, problem: Problem, options: LatticeOptions, context: Context) -> Solution:
        groups, levels = _axes(problem, options, _levels(problem, options))
        planner = Planner(problem, make_chain(problem, options, context), on_grid(problem, options))
        stage = planner.stage(make_lattice(problem, groups, levels))
        found = recurse(
            problem,
            stage,
            planner.seasons,
            options.tolerance,
            options.max_sweeps,
            lambda done, total: context.progress("periods", done, total),
        )
        details: dict[str, Any] = {
            "levels": levels[0] if len(set(levels)) == 1 else levels,
            "states": math.prod(levels),
            "decisions": "grid" if planner.grid else "interpolated",
        } | convergence([found], problem, context)
        if not problem.time.cyclic:
            details["estimate"] = planner.start_value(stage, found.values)
        elif found.gain is not None:
            details["reward_per_cycle"] = found.gain
        exact = planner.grid and is_exact(problem) and found.converged
        policy = FullPolicy(planner, stage, found.values)
        return Solution(policy, details, claim="grid" if exact else None)

    def restore(
        self, problem: Problem, options: LatticeOptions, arrays: Mapping[str, NDArray[Any]]
    ) -> Policy:
        values = arrays["value"]
        planner = Planner(problem, restore_chain(problem, arrays), bool(arrays["on_grid"]))
        lattice = make_lattice(problem, [[i] for i in problem.storing], values.shape[2:])
        shape = (problem.time.periods, len(planner.chain.states), math.prod(values.shape[2:]))
        return FullPolicy(planner, planner.stage(lattice), values.reshape(shape))
