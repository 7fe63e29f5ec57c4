"""`aggregate`: the decomposition of Archibald, McKinnon and Thomas (1997), section 4.

Each reservoir has a subproblem of at most three dimensions: the reservoirs upstream of it, itself,
and all the others, with each group kept equally full. A subproblem gives target releases for its
own reservoir. These are interpolated on the groups' potentials (equation 5), and the simulator's
walk downstream is the paper's top-down correction.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reservoir_cli.arrays import Floats, Labelled
from reservoir_cli.evaluation.policy import Decision, Observation, Policy
from reservoir_cli.methods.base import Context, Estimate, Fit, Method, Solution
from reservoir_cli.methods.chains import chain_arrays, chain_shape, make_chain, restore_chain
from reservoir_cli.methods.dp.lattice import (
    coordinates,
    equally_full,
    interpolate,
    make_lattice,
    slopes,
    state_count,
)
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
from reservoir_cli.methods.dp.recursion import Recursion, Stage, recurse
from reservoir_cli.model.problem import Problem
from reservoir_cli.threads import each, thread_count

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
    values: Floats  # (seasons, hydrological states, lattice states) at each period's end
    releases: Floats  # (seasons, cases, lattice states); no cases under a fitted chain


class AggregatePolicy(Policy):
    def __init__(self, planner: Planner, levels: int, subproblems: list[Subproblem]) -> None:
        self.planner, self.levels, self.subproblems = planner, levels, subproblems

    def decide(self, seen: Observation) -> Decision:
        planner, t = self.planner, seen.season
        release: Floats = np.zeros(seen.storage.shape)
        case = planner.case(seen)
        is_first = t == 0 and not planner.problem.time.cyclic
        for sub in self.subproblems:
            lattice = sub.stage.lattice
            if is_first or not sub.releases.size:
                # The first period starts from the actual storages. A fitted chain has no pattern
                # for the actual inflow, so there the subproblem is asked afresh.
                storage = seen.storage if is_first else equally_full(lattice, seen.storage)
                targets = planner.look_ahead(sub.stage, sub.values[t], seen, storage)[1].release
                assert targets is not None
                release[:, sub.focus] = targets[:, sub.focus]
            else:
                at = coordinates(lattice, seen.storage)
                release[:, sub.focus] = interpolate(lattice, sub.releases[t], case, at)
        if not planner.grid and len(self.subproblems) > 1:
            # Each subproblem may count on the others to meet a shared demand, and then none does.
            for sub in self.subproblems:
                release = planner.respond(sub.stage, sub.values[t], seen, release)
        return Decision(release)

    def water_values(self, seen: Observation) -> Floats:
        case, found = self.planner.case(seen), np.full(seen.storage.shape, np.nan)
        for sub in self.subproblems:
            futures = self.planner.futures(seen.season, sub.values[seen.season])
            found[:, sub.focus] = slopes(sub.stage.lattice, futures, case, seen.storage, sub.focus)
        return found

    def arrays(self) -> dict[str, Labelled]:
        """Subproblems lie end to end along the dimension `node`."""
        problem, subs = self.planner.problem, self.subproblems
        own = [sub.stage.lattice.levels[sub.stage.lattice.axis[sub.focus]] for sub in subs]
        values = np.concatenate([sub.values for sub in subs], axis=2)
        releases = np.concatenate([sub.releases for sub in subs], axis=2)
        return chain_arrays(problem, self.planner.chain) | {
            "value": Labelled(values, ("season", "state", "node"), problem.units.money),
            "release": Labelled(releases, ("season", "case", "node"), problem.units.volume),
            "group_levels": Labelled(np.array(self.levels), ()),
            "focus_levels": Labelled(np.array(own), ("subproblem",)),
            "on_grid": Labelled(np.array(self.planner.grid), ()),
        }


def _cost(problem: Problem, options: LatticeOptions, levels: int) -> Estimate:
    own = levels_by_reservoir(problem, options, levels)
    parts = [partition(problem, focus, levels, own[focus]) for focus in problem.storing]
    seconds, kept, working = np.array([lattice_cost(problem, options, *part) for part in parts]).T
    states, _, outcomes = chain_shape(problem, options)
    tables = 1 + (outcomes / states if problem.inflows.model == "markov" else 0)
    largest = max(math.prod(counts) for _, counts in parts)
    size = f"{len(parts)} subproblems of up to {largest:,} states at {levels} levels"
    layouts = 40.0 * len(parts) * problem.size * levels**2
    return Estimate(seconds.sum(), 2 * tables * kept.sum() + working.max() + layouts, size)


def _levels(problem: Problem, options: LatticeOptions) -> int:
    return default_levels(problem, options, lambda levels: _cost(problem, options, levels))


def _stack(found: Recursion, cases: int) -> Floats:
    """Seasons differ in their number of cases, and the first of a finite horizon has none."""
    table = np.zeros((len(found.releases), cases, found.values.shape[2]))
    for t, releases in enumerate(found.releases):
        if releases is not None and cases:
            table[t, : len(releases)] = releases
    return table


class Aggregate(Method[LatticeOptions]):
    name = "aggregate"
    summary = "Stochastic DP on a three-dimensional subproblem per reservoir; for large networks"
    options = LatticeOptions

    def preference(self, problem: Problem) -> int:
        return 30

    def fit(self, problem: Problem, options: LatticeOptions) -> Fit:
        if not problem.storing.size:
            return Fit("no reservoir has any storage, so there is no subproblem to solve")
        return lattice_fit(problem, options)

    def estimate(self, problem: Problem, options: LatticeOptions) -> Estimate:
        return _cost(problem, options, _levels(problem, options))

    def solve(self, problem: Problem, options: LatticeOptions, context: Context) -> Solution:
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
        solved: list[tuple[Subproblem, Recursion]] = []

        def advance(done: int, total: int) -> None:
            context.progress(
                "subproblems", 100 * len(solved) + 100 * done // total, 100 * len(focuses)
            )

        def solve_one(focus: int) -> tuple[Subproblem, Recursion]:
            stage = planner.stage(
                make_lattice(problem, *partition(problem, focus, levels, own[focus])), focus
            )
            found = recurse(
                problem,
                stage,
                planner.seasons,
                options.tolerance,
                options.max_sweeps,
                None if side_by_side else advance,
            )
            releases = _stack(found, cases)
            found.releases.clear()
            return Subproblem(focus, stage, found.values, releases), found

        wave = 16 * thread_count() if side_by_side else 1
        for first in range(0, len(focuses), wave):
            solved += each(solve_one, focuses[first : first + wave])
            advance(0, 1)

        subproblems = [sub for sub, _ in solved]
        details: dict[str, Any] = {
            "levels": levels,
            "decisions": "grid" if planner.grid else "interpolated",
        } | convergence([found for _, found in solved], problem, context)
        if not problem.time.cyclic:
            optima = {sub.focus: planner.start_value(sub.stage, sub.values) for sub in subproblems}
            listed = [i for i in problem.listed or focuses if i in optima]
            details["subproblem_values"] = {problem.names[i]: optima[i] for i in listed}
        return Solution(AggregatePolicy(planner, levels, subproblems), details)

    def restore(
        self, problem: Problem, options: LatticeOptions, arrays: Mapping[str, NDArray[Any]]
    ) -> Policy:
        planner = Planner(problem, restore_chain(problem, arrays), bool(arrays["on_grid"]))
        levels, subproblems, first = int(arrays["group_levels"]), [], 0
        for focus, own in zip(
            problem.storing.tolist(), arrays["focus_levels"].tolist(), strict=True
        ):
            lattice = make_lattice(problem, *partition(problem, focus, levels, own))
            nodes = slice(first, first := first + state_count(lattice))
            values, releases = arrays["value"][..., nodes], arrays["release"][..., nodes]
            subproblems.append(Subproblem(focus, planner.stage(lattice, focus), values, releases))
        if arrays["value"].shape != (problem.time.periods, len(planner.chain.states), first):
            raise ValueError("the values do not fit the problem")
        return AggregatePolicy(planner, levels, subproblems)
