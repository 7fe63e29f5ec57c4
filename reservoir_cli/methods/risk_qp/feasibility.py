"""A frontier whose chance limits are kept; or what was tried, and a reliability that does solve."""

from __future__ import annotations

import math
from dataclasses import replace

from reservoir_cli.engines.risk.frontier import Frontier, fit_model
from reservoir_cli.engines.risk.network import goal_of
from reservoir_cli.engines.risk.options import RiskOptions
from reservoir_cli.engines.risk.sample import Sample, checking_size, draw
from reservoir_cli.engines.risk.settling import SettledFrontier
from reservoir_cli.errors import InfeasibleError
from reservoir_cli.evaluation.method import Context
from reservoir_cli.model.memory import without_memory
from reservoir_cli.model.problem import Problem

_STEPS, _STEPS_IF_SETTLED = 1000, 200  # reliabilities are searched to one part in these


def feasible_frontier(
    problem: Problem, options: RiskOptions, context: Context
) -> tuple[Frontier | SettledFrontier, Sample, int]:
    """Also the scenarios that it promises on, and the rounds of its linear model."""
    sample = whole = draw(problem, options.scenarios, context.seed)
    if options.settle and sample.drawn:
        whole = draw(problem, checking_size(problem, options), context.seed)

    def attempt(case: Problem, context: Context) -> tuple[Frontier | SettledFrontier, int]:
        model, rounds = fit_model(without_memory(case), sample, options, context)
        return SettledFrontier(case, model, whole, options) if options.settle else model, rounds

    frontier, rounds = attempt(problem, context)
    if frontier.feasible:
        return frontier, whole, rounds

    def solves(ceiling: float) -> bool:
        if isinstance(frontier, Frontier) and rounds == 1:
            return frontier.limits.allows(ceiling)
        # Other limits lead to other lines and starts, so only a whole trial can tell.
        capped = replace(problem, goal=goal_of(problem).capped(ceiling))
        return attempt(capped, Context())[0].feasible

    low, steps = 0, _STEPS_IF_SETTLED if options.settle else _STEPS
    high = top = math.ceil(steps * max(limit.reliability for limit in goal_of(problem).limits))
    while high - low > 1:
        context.progress("seeking the highest reliability", top - high + low, top)
        middle = (low + high) // 2
        low, high = (middle, high) if solves(middle / steps) else (low, middle)
    raise InfeasibleError(_refusal(frontier, options, low / steps))


def _refusal(frontier: Frontier | SettledFrontier, options: RiskOptions, ceiling: float) -> str:
    """It claims no more than was tried: one kind of rule, in a model or by a local search."""
    if isinstance(frontier, Frontier):
        tried = f"in the linear model of a fixed schedule, {frontier.limits.conflict()}"
        verb, other = "that model can meet", "The simulator may allow more: set settle: true"
    else:
        kind = "fixed schedule" if options.rule == "fixed" else "affine rule"
        tried = f"the search found no {kind} that keeps {frontier.conflict()} with the other limits"
        verb, other = "the search met", "The search is local, and another method may do better"
        if options.rule == "fixed":
            other = "A rule that answers to the storage may meet more: try --option rule=affine"
    if ceiling == 0:
        return f"{tried}. There is no reliability that {verb}; widen these limits. {other}"
    return (
        f"{tried}. The highest reliability that {verb} is {ceiling:g}: lower those above it under "
        f"goal.limits, or widen the limits. {other}"
    )
