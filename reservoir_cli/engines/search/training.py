"""The inflows that a simulated rule is tuned on."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import Field

from reservoir_cli.engines.search.standard import StandardPolicy
from reservoir_cli.evaluation.evaluate import evaluate
from reservoir_cli.evaluation.method import Context, Options
from reservoir_cli.evaluation.policy import Policy
from reservoir_cli.evaluation.validation import is_better
from reservoir_cli.evaluation.yields import years_needed
from reservoir_cli.inflows.record import Record
from reservoir_cli.inflows.variants import with_variants
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.scenarios import Sampling, Scenarios, ScenarioSet
from reservoir_cli.model.stakes import has_hard_limits
from reservoir_cli.model.yields import Reliable, periods_in_year, years_in
from reservoir_cli.spec.schema import MAX_YEARS

# Periods that are drawn by default. Failures are rare, so counting them takes more.
_PERIODS, _PERIODS_FOR_RELIABILITY, _LEAST_YEARS = 6_000, 120_000, 50


_GENERATED_PERIODS, _MOST_COPIES = 12_000, 30


class TrainingOptions(Options):
    years: int | None = Field(default=None, ge=1, le=MAX_YEARS)
    """Years, or finite horizons, to draw for tuning. Default: as the goal's reliability needs."""
    train_on: Literal["training", "evaluation"] = "training"
    """Tune on inflows that are kept apart for it, or on the very ones that evaluate the result."""
    generated_years: int | None = Field(default=None, ge=0, le=MAX_YEARS)
    """Years that are made from a record's training part, and tuned on with it. Default: up to 30
    times its own if years are held out and the goal is the reward; else none."""


def _default_years(problem: Problem) -> int:
    goal, periods = problem.goal, problem.time.periods
    years = _PERIODS / periods
    if isinstance(goal, Reliable):
        horizon = periods / periods_in_year(problem.time)
        needed = years_needed(goal.reliability) / max(int(horizon), 1)
        years = min(max(years, needed), _PERIODS_FOR_RELIABILITY / periods)
    return max(math.ceil(years), _LEAST_YEARS)


def is_held_out(problem: Problem) -> bool:
    """Whether the inflows that evaluate a policy are other than those it may learn from."""
    model = problem.inflows
    if not isinstance(model, Record):
        return model.evaluation(problem.sampling, 0).kind == "sample"
    return not np.array_equal(model.train.inflow, model.test.inflow, equal_nan=True)


def _copies(problem: Problem, options: TrainingOptions, record: Scenarios) -> int:
    """How many variants of the record are added to it."""
    periods = record.inflow[..., 0].size
    if options.generated_years is not None:
        return math.ceil(options.generated_years * problem.time.periods / periods)
    is_guarded = problem.goal is None and is_held_out(problem)
    return int(np.clip(_GENERATED_PERIODS // periods, 1, _MOST_COPIES)) * is_guarded


def check_overfitting(
    problem: Problem, options: TrainingOptions, policy: Policy, context: Context
) -> dict[str, float]:
    """Details of how a rule that was tuned on a record alone does on years that are made from
    it."""
    model, time = problem.inflows, problem.time
    if not isinstance(model, Record) or problem.goal is not None or model.is_certain:
        return {}
    record = model.training(context.seed, 0)
    if options.train_on == "training" and _copies(problem, options, record):
        return {}
    copies = int(np.clip(_GENERATED_PERIODS // record.inflow[..., 0].size, 1, _MOST_COPIES))
    made = with_variants(time, record, copies, context.random(3)).take(slice(len(record), None))
    scenarios = ScenarioSet.of("record", replace(made, weight=made.weight / made.weight.sum()))
    own, standard = (evaluate(problem, one, scenarios) for one in (policy, StandardPolicy(problem)))
    if is_better(problem, standard, own):
        context.notice(
            f"the rule is tuned on the record alone, and on years made from it does worse than sop "
            f"({own.value:.6g} against {standard.value:.6g}); try --option generated_years=500"
        )
    return {"generated_value": own.value, "generated_value_of_sop": standard.value}


def training_scenarios(problem: Problem, options: TrainingOptions, context: Context) -> ScenarioSet:
    """Drawn inflows come in runs as long as those that evaluate, so the start weighs alike in
    both."""
    inflows, evaluated = problem.inflows, problem.inflows.evaluation(problem.sampling, context.seed)
    if options.generated_years and (options.train_on == "evaluation" or inflows.model != "record"):
        context.notice("generated_years has no effect: it adds to the training years of a record")
    if options.train_on == "evaluation":
        return evaluated
    years = options.years or _default_years(problem)
    if inflows.model == "record":
        record = inflows.training(context.seed, years)
        copies = _copies(problem, options, record)
        # Where only the worst counts, a drought that is barely likely would decide everything.
        is_extreme = any(o.statistic in ("min", "max") for o in problem.objectives)
        droughts = not (is_extreme or has_hard_limits(problem) or problem.goal)
        made = with_variants(problem.time, record, copies, context.random(2), droughts)
        return ScenarioSet.of("record", made)
    if evaluated.kind == "exact" and evaluated.count <= 2 * years:
        return evaluated
    sampling = Sampling(scenarios=years)
    if problem.time.cyclic:
        runs = max(round(years / years_in(problem.time, evaluated.timeline)), 1)
        sampling = replace(sampling, scenarios=runs, years=math.ceil(years / runs))
    return inflows.evaluation(sampling, int(context.random(1).integers(2**62)))


def describe_training(problem: Problem, options: TrainingOptions, scenario_set: ScenarioSet) -> str:
    """The inflows that a rule is tuned on, in words; none if they are those that evaluate it."""
    model, count = problem.inflows, scenario_set.count
    if options.train_on == "evaluation" or scenario_set.kind == "exact":
        return ""
    years = years_in(problem.time, scenario_set.timeline)
    if not isinstance(model, Record):
        return (
            f"{count * years:,.0f} drawn years"
            if problem.time.cyclic
            else f"{count:,} drawn scenarios"
        )
    own = len(model.train.scenarios(problem.time))
    if count == own and not is_held_out(problem):
        return ""
    size, what = (years, "years") if problem.time.cyclic else (1, "windows")
    made = f", and {(count - own) * size:,.0f} made from them" * (count > own)
    return f"{own * size:,.0f} training {what} of the record{made}"


def warn_if_short(problem: Problem, scenario_set: ScenarioSet, context: Context) -> None:
    goal = problem.goal
    if not isinstance(goal, Reliable) or scenario_set.kind == "exact":
        return
    years = scenario_set.count * max(years_in(problem.time, scenario_set.timeline), 1)
    needed = years_needed(goal.reliability)
    if needed == math.inf:
        span = f"{years:,.0f} years" if round(years) > 1 else "one year"
        context.notice(
            f"a reliability of 100% holds only for the {span} that the search saw: a longer "
            "series would hold a worse drought"
        )
    elif years < 0.95 * needed:
        error = 0.1 * math.sqrt(needed / years)
        context.notice(
            f"{years:,.0f} years are few for a reliability of {100 * goal.reliability:g}%: they "
            f"tell the chance of failure to within {error:.0%} of itself, and 10% takes "
            f"{needed:,.0f} years"
        )
