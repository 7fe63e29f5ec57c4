"""`nsdp`: nested stochastic dynamic programming, the paper's Algorithms 1 and 3.

    V_t(s, i) = sum over j of P_t(j | i) * max over s' of [g_t(s, s', q_j) + gamma * V_t+1(s', j)]

The reward g holds the allocation among the users. It is tabulated once, for all the sweeps.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from reservoir_cli.arrays import Floats, Labelled, packed
from reservoir_cli.engines.dp.grid import Grid, count_of, grid_details
from reservoir_cli.engines.dp.nested.classes import (
    ClassOptions,
    Hydrology,
    all_sites,
    chain_size,
    fit_classes,
    training_set,
)
from reservoir_cli.engines.dp.nested.options import choose_levels, nested_grid, shape_of, size_text
from reservoir_cli.engines.dp.nested.policy import (
    Cases,
    NestedPolicy,
    action_values,
    nested_fit,
    table_bytes,
)
from reservoir_cli.engines.dp.nested.table import (
    NESTED,
    Moves,
    move_table,
    nested_search,
    release_choices,
    seconds_per_decision,
    table_cost,
)
from reservoir_cli.engines.dp.nested.table_kernels import best_expected, best_values
from reservoir_cli.engines.dp.planner import convergence
from reservoir_cli.engines.dp.recursion import TYPICAL_SWEEPS, recurse
from reservoir_cli.engines.outcomes import Outcomes, outcomes_of
from reservoir_cli.evaluation.costs import SECONDS_PER_CALL
from reservoir_cli.evaluation.method import Context, Estimate, Fit, Method, Solution
from reservoir_cli.evaluation.policy import Policy
from reservoir_cli.inflows.markov import Markov
from reservoir_cli.model.problem import Problem


class NsdpOptions(ClassOptions):
    tolerance: float = Field(default=1e-4, gt=0, lt=1)
    """A cyclic horizon has converged when a year adds the same to every state, within this
    share."""
    max_sweeps: int = Field(default=200, ge=1)
    """The most years that a cyclic horizon is iterated."""


class NestedStage:
    """The Bellman step on a table of moves."""

    def __init__(self, moves: Moves, grid: Grid, blind: bool) -> None:
        self.moves, self.grid, self.blind = moves, grid, blind
        self.spreads: list[float] = []  # of what each sweep added to the states

    def step(
        self, season: int, outcomes: Outcomes, values: Floats, threaded: bool = True
    ) -> tuple[Floats, None]:
        if season == len(self.moves.first) - 1:
            self.year_end = values
        ahead = outcomes.ahead(values)
        if self.blind:
            found: Floats = np.empty(values.shape)
            for probabilities, outcome, best in zip(
                outcomes.probability, outcomes.index, found, strict=True
            ):
                best_expected(self.moves, season, packed(probabilities), outcome, ahead, best)
        else:
            found = np.empty(ahead.shape)
            for pattern, future, best in zip(outcomes.pattern.tolist(), ahead, found, strict=True):
                best_values(self.moves, season, pattern, future, best)
            found = outcomes.expected(found)
        if season == 0:
            self.spreads.append(float(np.ptp(found - self.year_end)))
        return found, None


def _cost(problem: Problem, options: NsdpOptions, levels: int) -> Estimate:
    shape, (states, patterns) = shape_of(problem, options, levels), chain_size(problem, options, 1)
    releases = release_choices(problem, options.decisions)
    moves, seconds, size = table_cost(problem, shape, releases, patterns)
    reads = TYPICAL_SWEEPS if problem.time.cyclic else 1
    if isinstance(problem.inflows, Markov) or not problem.inflow_known:
        reads *= states
    seconds += moves * reads * 2e-9 * max(len(shape), 1) ** 2 + 3e-3 * problem.time.periods
    deciding = seconds_per_decision(problem, shape, options.decisions, states, patterns)
    stored = 8 * problem.time.periods * states * count_of(shape)
    if options.policy == "table":
        table = table_bytes(problem, shape, releases, states, patterns)
        size, stored = size + table, stored + table
    return Estimate(seconds, size, size_text(shape), deciding, SECONDS_PER_CALL, stored)


def _levels(problem: Problem, options: NsdpOptions) -> int:
    return choose_levels(options, lambda levels: _cost(problem, options, levels))


class NestedSDP(Method[NsdpOptions]):
    name = "nsdp"
    summary = "Nested stochastic DP on inflow classes; a reservoir with many users"
    options = NsdpOptions
    has_storage_grid = True
    feature_table = NESTED

    def fit(self, problem: Problem, options: NsdpOptions) -> Fit:
        notes = []
        if options.discount not in (None, problem.time.discount):
            notes.append(
                f"plans with a discount of {options.discount:.4g} a period, and is evaluated with "
                f"the problem's {problem.time.discount:g}"
            )
        return nested_fit(problem, options, 1, *notes)

    def estimate(self, problem: Problem, options: NsdpOptions) -> Estimate:
        return _cost(problem, options, _levels(problem, options))

    def solve(self, problem: Problem, options: NsdpOptions, context: Context) -> Solution:
        grid, blind = (
            nested_grid(problem, options, _levels(problem, options)),
            not problem.inflow_known,
        )
        if isinstance(problem.inflows, Markov):
            hydrology = Hydrology(problem.inflows)
        else:
            training = training_set(problem, options, context)
            hydrology, _ = fit_classes(problem, options, [all_sites(problem)], training)
        if options.discount is not None:
            hydrology = hydrology.discounted(options.discount)
        chain = hydrology.chain
        releases = release_choices(problem, options.decisions)
        search = nested_search(problem, grid, releases, blind, chain.time.discount)
        stage = NestedStage(move_table(problem, search, chain, context.progress), grid, blind)
        found = recurse(
            problem,
            stage,
            outcomes_of(problem, chain),
            options.tolerance,
            options.max_sweeps,
            lambda done, total: context.progress("periods", done, total),
        )
        details = grid_details(grid) | convergence([found], problem, context)
        diagnostics = {}
        if problem.time.cyclic:
            if found.gain is not None and chain.time.discount == 1:
                details["reward_per_cycle"] = found.gain
            spreads = np.array(stage.spreads)
            diagnostics["convergence"] = Labelled(spreads, ("sweep",), problem.units.money)
        q = None
        if options.policy == "table":
            q = action_values(stage.moves, Cases(problem, hydrology), found.values, search.actions)
        policy = NestedPolicy(problem, grid, hydrology, options.decisions, found.values, q)
        return Solution(policy, details, diagnostics)

    def restore(
        self, problem: Problem, options: NsdpOptions, arrays: Mapping[str, NDArray[Any]]
    ) -> Policy:
        return NestedPolicy.restore(problem, options.decisions, arrays)
