"""What a method's storage grid costs: measured against another grid, and then refined or told.

The error of a grid about halves with its spacing. So what a grid gains over one with half of its
levels is about what it still loses.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from reservoir_cli.engines.dp.recursion import TYPICAL_SWEEPS
from reservoir_cli.engines.search.standard import StandardPolicy
from reservoir_cli.evaluation.claims import at_stake
from reservoir_cli.evaluation.distribution import half_interval
from reservoir_cli.evaluation.evaluate import Evaluation, evaluate
from reservoir_cli.evaluation.method import Context, Method, Options, Solution, table_of
from reservoir_cli.evaluation.validation import (
    GRID_PERIODS,
    GRID_SECONDS,
    is_better,
    validation_scenarios,
)
from reservoir_cli.model import features as uses
from reservoir_cli.model.problem import Penalty, Problem

_NOTICED = 0.01  # of the value at stake
_MOST_LEVELS = 2000


def check_grid(
    problem: Problem, method: Method[Any], options: Options, solution: Solution, context: Context
) -> tuple[Options, Solution]:
    """The options and the solution to keep, with `grid_cost` among its details."""
    levels, posed = solution.details.get("levels"), method.posed(problem)
    if (
        not method.has_storage_grid
        or not isinstance(levels, int)
        or levels < 3
        or not problem.storing.size
    ):
        return options, solution
    # What a `smallest_cut` costs is no fault of the grid.
    posed = replace(posed, demands=tuple(replace(d, smallest_cut=0.0) for d in posed.demands))
    given = options.model_dump()
    scenarios = validation_scenarios(posed, context.seed, GRID_PERIODS)
    if scenarios is None or given.get("storages") or given.get("levels_of"):
        return options, solution
    decisions = solution.details.get("decisions")
    quiet = Context(
        context.seed, lambda task, done, total: context.progress("checking the grid", done, total)
    )

    def at(count: int) -> Options:
        return options.model_copy(
            update={"levels": count} | ({"decisions": decisions} if decisions else {})
        )

    def cost(fine: Evaluation, coarse: Evaluation) -> float:
        luck = half_interval(fine.total - coarse.total, fine.weight, fine.kind) or 0.0
        return max(abs(fine.value - coarse.value) - luck, 0.0)

    def evident_loss() -> float:
        """Two grids can lose alike. On an exact model, the recursion then misjudges its own policy,
        or the standard one does better."""
        if (
            not table_of(method).bounds(posed)
            or uses.unmodelled_inflows in problem.features
            or found.first_violation
        ):
            return 0.0
        behind = cost(standard, found) * is_better(posed, standard, found)
        if found.kind == "sample" or "estimate" not in solution.details:
            return behind
        return max(behind, abs(solution.details["estimate"] - found.value))

    def is_costly() -> bool:
        is_flawless = not found.value and all(
            isinstance(term.function, Penalty) for term in problem.terms
        )
        return not is_flawless and max(loss, evident_loss()) > _NOTICED * at_stake(posed, found)

    found = evaluate(posed, solution.policy, scenarios)
    standard = evaluate(posed, StandardPolicy(posed), scenarios)
    coarse = method.solve(posed, at((levels + 1) // 2), quiet)
    loss, seconds = cost(found, evaluate(posed, coarse.policy, scenarios)), GRID_SECONDS
    can_refine, tried = given["levels"] is None and decisions != "grid", levels
    while can_refine and is_costly():
        tried = 2 * tried - 1
        estimate = method.estimate(posed, at(tried))
        seconds -= estimate.seconds * max(solution.details.get("sweeps", 0) / TYPICAL_SWEEPS, 1)
        if seconds < 0 or estimate.bytes > 1e9 or tried > _MOST_LEVELS:
            break
        finer = method.solve(method.posed(problem), at(tried), quiet)
        achieved = evaluate(posed, finer.policy, scenarios)
        loss = cost(achieved, found)
        if not is_better(posed, found, achieved):
            options, solution, found, levels = at(tried), finer, achieved, tried
    loss, stake = max(loss, evident_loss()), at_stake(posed, found)
    if is_costly():
        context.notice(
            f"{method.name}'s grid of {levels} levels may cost about {loss:.2g}, where "
            f"{stake:.3g} is at stake; try --option levels={2 * levels - 1}, or another method"
        )
    return options, replace(solution, details=solution.details | {"grid_cost": loss})
