"""The inflows that a simulated rule is tuned on."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Literal

from pydantic import Field

from reservoir_cli.evaluation.method import Context, Options
from reservoir_cli.evaluation.yields import years_needed
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.scenarios import Sampling, ScenarioSet
from reservoir_cli.model.yields import Reliable, periods_in_year, years_in
from reservoir_cli.spec.schema import MAX_YEARS

# Periods that are drawn by default. Failures are rare, so counting them takes more.
_PERIODS, _PERIODS_FOR_RELIABILITY, _LEAST_YEARS = 6_000, 120_000, 50


class TrainingOptions(Options):
    years: int | None = Field(default=None, ge=1, le=MAX_YEARS)
    """Years, or finite horizons, to draw for tuning. Default: as the goal's reliability needs."""
    train_on: Literal["training", "evaluation"] = "training"
    """Tune on inflows that are kept apart for it, or on the very ones that evaluate the result."""


def _default_years(problem: Problem) -> int:
    goal, periods = problem.goal, problem.time.periods
    years = _PERIODS / periods
    if isinstance(goal, Reliable):
        horizon = periods / periods_in_year(problem.time)
        needed = years_needed(goal.reliability) / max(int(horizon), 1)
        years = min(max(years, needed), _PERIODS_FOR_RELIABILITY / periods)
    return max(math.ceil(years), _LEAST_YEARS)


def training_scenarios(problem: Problem, options: TrainingOptions, context: Context) -> ScenarioSet:
    """Drawn inflows come in runs as long as those that evaluate, so the start weighs alike in
    both."""
    inflows, evaluated = problem.inflows, problem.inflows.evaluation(problem.sampling, context.seed)
    if options.train_on == "evaluation":
        return evaluated
    years = options.years or _default_years(problem)
    if inflows.model == "record":
        return ScenarioSet.of("record", inflows.training(context.seed, years))
    if evaluated.kind == "exact" and evaluated.count <= 2 * years:
        return evaluated
    sampling = Sampling(scenarios=years)
    if problem.time.cyclic:
        runs = max(round(years / years_in(problem.time, evaluated.timeline)), 1)
        sampling = replace(sampling, scenarios=runs, years=math.ceil(years / runs))
    return inflows.evaluation(sampling, int(context.random(1).integers(2**62)))


def warn_if_short(problem: Problem, scenario_set: ScenarioSet, context: Context) -> None:
    goal = problem.goal
    if not isinstance(goal, Reliable) or scenario_set.kind == "exact":
        return
    years = scenario_set.count * max(years_in(problem.time, scenario_set.timeline), 1)
    needed = years_needed(goal.reliability)
    if needed == math.inf:
        context.notice(
            f"a reliability of 100% holds for these {years:,.0f} years only: a longer series "
            "would hold a worse drought"
        )
    elif years < 0.95 * needed:
        error = 0.1 * math.sqrt(needed / years)
        context.notice(
            f"{years:,.0f} years are few for a reliability of {100 * goal.reliability:g}%: they "
            f"tell the chance of failure to within {error:.0%} of itself, and 10% takes "
            f"{needed:,.0f} years"
        )
