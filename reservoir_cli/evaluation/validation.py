"""Comparing policies on inflows that are not those of the test."""

from __future__ import annotations

import numpy as np

from reservoir_cli.evaluation.claims import tolerance
from reservoir_cli.evaluation.evaluate import Evaluation
from reservoir_cli.inflows.record import Record
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.scenarios import Sampling, ScenarioSet

_PERIODS = 10_000  # in all the scenarios that are drawn
GRID_PERIODS = 4000  # on which a storage grid is checked
GRID_SECONDS = 10.0  # on one core, for all the finer grids that are then tried
_SEED_OFFSET = 0x5EED << 40


def validation_scenarios(
    problem: Problem, seed: int, periods: float = np.inf
) -> ScenarioSet | None:
    """A record's training part, or its driest run of about so many `periods`; every scenario of a
    model, if they can be listed; or else fresh draws. None if there is nothing to learn from."""
    inflows, time = problem.inflows, problem.time
    if isinstance(inflows, Record):
        span = inflows.train
        if time.cyclic and len(span) < time.periods:
            return None
        if time.cyclic and len(span) > periods:
            length = max(int(periods) // time.periods, 1) * time.periods
            total = np.append(0.0, np.nancumsum(span.inflow.sum(axis=1)))
            first = time.periods * int((total[length:] - total[:-length])[:: time.periods].argmin())
            span = span.cut(first, first + length)
        return ScenarioSet.of("record", span.scenarios(time))
    usual = inflows.evaluation(problem.sampling, seed)
    if usual.kind == "exact":
        return usual
    years = (
        min(max(300 // time.periods, 2), len(usual.timeline) // time.periods or 1)
        if time.cyclic
        else 1
    )
    count = int(np.clip(min(periods, _PERIODS) // (years * time.periods), 10, 500))
    return inflows.evaluation(Sampling(count, years if time.cyclic else None), seed ^ _SEED_OFFSET)


def is_better(problem: Problem, found: Evaluation, other: Evaluation) -> bool:
    """By the hard limits, then by the goal's reliability, and then by value beyond rounding."""

    def shortfall(one: Evaluation) -> float:
        goal = one.metrics.get("goal", {})
        if "storage_gain" in goal:
            return float(one.notice is not None)
        return max(goal.get("required_reliability", 0.0) - goal.get("reliability", 0.0), 0.0)

    violations = [
        one.metrics.get("violation", 0.0) / problem.volume_scale for one in (found, other)
    ]
    for own, theirs in (violations, (shortfall(found), shortfall(other))):
        if abs(own - theirs) > 1e-6 * max(own, theirs) + 1e-8:
            return bool(own < theirs)
    sign = 1 if problem.goal is None or problem.goal.maximise else -1
    return sign * (found.value - other.value) > 1e-2 * tolerance(problem, found)
