"""The decomposition of Archibald, McKinnon and Thomas (1997), section 4.

Each reservoir has a subproblem of at most three dimensions: the reservoirs upstream of it, itself,
and all the others, with each group kept equally full.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reservoir_cli.arrays import Floats, Labelled
from reservoir_cli.engines.dp.grid import make_grid, slopes
from reservoir_cli.engines.dp.planner import (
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
from reservoir_cli.engines.dp.recursion import Recursion, recurse
from reservoir_cli.engines.inflow_state import chain_shape, make_chain
from reservoir_cli.evaluation.method import Context, Estimate, Fit
from reservoir_cli.evaluation.policy import Observation
from reservoir_cli.jit.threads import each
from reservoir_cli.model.problem import Problem

_SIDE_BY_SIDE = 0.5  # seconds: subproblems shorter than this get a thread each


def partition(
    problem: Problem, focus: int, levels: int, own: int
) -> tuple[list[list[int]], list[int]]:
    """The upstream reservoirs, the focus and the rest, without empty groups; and their levels."""
    others = problem.storing[problem.storing != focus]
    upstream = problem.reaches[others, focus]
    groups = [others[upstream].tolist(), [focus], others[~upstream].tolist()]
    return [g for g in groups if g], [own if g == [focus] else levels for g in groups if g]


@dataclass(frozen=True)
class Subproblem:
    focus: int
    stage: Stage
    values: Floats  # (seasons, hydrological states, grid states) at each period's end
    releases: Floats  # (seasons, cases, grid states); no cases under a fitted chain


@dataclass
class Decomposition:
    planner: Planner
    levels: int
    subproblems: list[Subproblem]

    def water_values(self, seen: Observation) -> Floats:
        found = np.full(seen.storage.shape, np.nan)
        for sub in self.subproblems:
            ahead, case = self.planner.values_ahead(sub.values[seen.season], seen)
            found[:, sub.focus] = slopes(sub.stage.grid, ahead, case, seen.storage, sub.focus)[
                :, sub.focus
            ]
        return found

    def arrays(self) -> dict[str, Labelled]:
        """Subproblems lie end to end along the dimension `node`."""
        problem, subs = self.planner.problem, self.subproblems
        own = [sub.stage.grid.levels[sub.stage.grid.axis[sub.focus]] for sub in subs]
        values = np.concatenate([sub.values for sub in subs], axis=2)
        releases = np.concatenate([sub.releases for sub in subs], axis=2)
        return self.planner.arrays() | {
            "value": Labelled(values, ("season", "state", "node"), problem.units.money),
            "release": Labelled(releases, ("season", "case", "node"), problem.units.volume),
            "group_levels": Labelled(np.array(self.levels), ()),
            "focus_levels": Labelled(np.array(own), ("subproblem",)),
        }


def _cost(problem: Problem, options: PlannerOptions, levels: int) -> Estimate:
    own = levels_by_reservoir(problem, options, levels)
    parts = [partition(problem, focus, levels, own[focus]) for focus in problem.storing]
    costs = grid_costs(problem, options, parts)
    states, _, outcomes = chain_shape(problem, options)
    tables = 1 + (outcomes / states if problem.inflows.model == "markov" else 0)
    largest = max(math.prod(counts) for _, counts in parts)
    size = f"{len(parts)} subproblems of up to {largest:,} states at {levels} levels"
    layouts = 40.0 * len(parts) * problem.size * levels**2
    stored = tables * sum(cost.stored for cost in costs)
    # Off the grid, each subproblem decides and then replies to the others.
    asked = 1 if on_grid(problem, options) or len(parts) == 1 else 2
    return Estimate(
        sum(cost.seconds + 5e-3 for cost in costs),
        2 * stored + max(cost.bytes for cost in costs) + layouts,
        size,
        asked * sum(cost.per_decision for cost in costs),
        asked * sum(cost.per_call for cost in costs),
        stored,
    )


def _levels(problem: Problem, options: PlannerOptions) -> int:
    return default_levels(problem, options, lambda levels: _cost(problem, options, levels))


def _stack(found: Recursion, cases: int) -> Floats:
    """Seasons differ in their number of cases, and the first of a finite horizon has none."""
    table = np.zeros((len(found.releases), cases, found.values.shape[2]))
    for t, releases in enumerate(found.releases):
        if releases is not None and cases:
            table[t, : len(releases)] = releases
    return table


def decomposition_fit(problem: Problem, options: PlannerOptions, draws: bool = True) -> Fit:
    if not problem.storing.size:
        return Fit("no reservoir has any storage, so there is no subproblem to solve")
    return grid_fit(problem, options, draws)


def decomposition_cost(problem: Problem, options: PlannerOptions) -> Estimate:
    return _cost(problem, options, _levels(problem, options))


def decompose(
    problem: Problem, options: PlannerOptions, context: Context
) -> tuple[Decomposition, dict[str, Any]]:
    """The solved subproblems, and the details of solving them."""
    options = with_index(problem, options)
    levels = _levels(problem, options)
    own = levels_by_reservoir(problem, options, levels)
    chain = make_chain(problem, options, context)
    planner = Planner(problem, chain, on_grid(problem, options))
    cases = len(chain.states)
    if problem.inflow_known:
        cases = max(len(outcomes.pattern) for outcomes in planner.seasons)
    cases *= chain.class_edges is None
    focuses = problem.storing.tolist()
    side_by_side = len(focuses) > 3 and _cost(
        problem, options, levels
    ).seconds < _SIDE_BY_SIDE * len(focuses)

    def advance(focus: int, done: int, total: int) -> None:
        steps = 100 * focuses.index(focus) + 100 * done // total
        context.progress("subproblems", steps, 100 * len(focuses))

    def solve_one(focus: int) -> tuple[Subproblem, Recursion]:
        stage = planner.stage(
            make_grid(problem, *partition(problem, focus, levels, own[focus])), focus
        )
        found = recurse(
            problem,
            planner.bellman(stage, options),
            planner.seasons,
            options.tolerance,
            options.max_sweeps,
            None if side_by_side else partial(advance, focus),
        )
        releases = _stack(found, cases)
        found.releases.clear()
        return Subproblem(focus, stage, found.values, releases), found

    solved = each(solve_one, focuses, side_by_side, lambda done: advance(focuses[done - 1], 1, 1))

    subproblems = [sub for sub, _ in solved]
    details: dict[str, Any] = {
        "levels": levels,
        "decisions": "grid" if planner.on_grid else "interpolated",
    } | convergence([found for _, found in solved], problem, context)
    if not problem.time.cyclic:
        optima = {sub.focus: planner.start_value(sub.stage, sub.values) for sub in subproblems}
        listed = [i for i in problem.listed or focuses if i in optima]
        details["subproblem_values"] = {problem.names[i]: optima[i] for i in listed}
    return Decomposition(planner, levels, subproblems), details


def restore_decomposition(problem: Problem, arrays: Mapping[str, NDArray[Any]]) -> Decomposition:
    planner = Planner.restore(problem, arrays)
    levels, subproblems, first = int(arrays["group_levels"]), [], 0
    for focus, own in zip(problem.storing.tolist(), arrays["focus_levels"].tolist(), strict=True):
        grid = make_grid(problem, *partition(problem, focus, levels, own))
        nodes = slice(first, first := first + grid.size)
        values, releases = arrays["value"][..., nodes], arrays["release"][..., nodes]
        subproblems.append(Subproblem(focus, planner.stage(grid, focus), values, releases))
    if arrays["value"].shape != (problem.time.periods, len(planner.chain.states), first):
        raise ValueError("the values do not fit the problem")
    return Decomposition(planner, levels, subproblems)
