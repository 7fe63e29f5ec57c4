"""The inflows that a simulated rule is tuned on."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Literal

from pydantic import Field

from reservoir_cli.evaluation.yields import years_needed
from reservoir_cli.methods.base import Context, Options
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.scenarios import Futures, Sampling
from reservoir_cli.model.yields import Reliable, periods_in_year, years_in
from reservoir_cli.spec.schema import MAX_YEARS

# Periods that are drawn by default. Failures are rare, so counting them takes more.
_PERIODS, _PERIODS_FOR_RELIABILITY, _LEAST_YEARS = 6_000, 120_000, 50


class TrainingOptions(Options):
    years: int | None = Field(default=None, ge=1, le=MAX_YEARS)
    """Years, or finite horizons, to draw for tuning. Default: as the goal's reliability needs."""
    train_on: Literal["training", "evaluation"] = "training"
    """Tune on inflows that are kept apart for it, or on the very ones that judge the result."""


def _default_years(problem: Problem) -> int:
    goal, periods = problem.goal, problem.time.periods
    years = _PERIODS / periods
    if isinstance(goal, Reliable):
        horizon = periods / periods_in_year(problem.time)
        needed = years_needed(goal.reliability) / max(int(horizon), 1)
        years = min(max(years, needed), _PERIODS_FOR_RELIABILITY / periods)
    return max(math.ceil(years), _LEAST_YEARS)


def training_futures(problem: Problem, options: TrainingOptions, context: Context) -> Futures:
    """Drawn inflows come in runs as long as those that judge, so the start weighs alike in both."""
    inflows, judged = problem.inflows, problem.inflows.evaluation(problem.sampling, context.seed)
    if options.train_on == "evaluation":
        return judged
    years = options.years or _default_years(problem)
    if inflows.model == "record":
        return Futures.of("record", inflows.training(context.seed, years))
    if judged.kind == "exact" and judged.count <= 2 * years:
        return judged
    sampling = Sampling(scenarios=years)
    if problem.time.cyclic:
        runs = max(round(years / years_in(problem.time, judged.timeline)), 1)
        sampling = replace(sampling, scenarios=runs, years=math.ceil(years / runs))
    return inflows.evaluation(sampling, int(context.random(1).integers(2**62)))


def warn_if_short(problem: Problem, futures: Futures, context: Context) -> None:
    goal = problem.goal
    if not isinstance(goal, Reliable) or futures.kind == "exact":
        return
    years = futures.count * max(years_in(problem.time, futures.timeline), 1)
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
