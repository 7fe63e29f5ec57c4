"""Measuring a goal other than the expected reward."""

from __future__ import annotations

from dataclasses import replace
from importlib import import_module
from typing import Any, Protocol

from reservoir_cli.arrays import Floats
from reservoir_cli.evaluation.policy import Policy
from reservoir_cli.evaluation.trace import Trace
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.scenarios import ScenarioSet

# By kind, the module that measures it. Each has meter(problem, policy, scenarios) -> Meter.
METERS: dict[str, str] = {
    **dict.fromkeys(("yield", "cost", "firm-energy"), "reservoir_cli.evaluation.yields"),
    "mean-variance": "reservoir_cli.evaluation.risk",
}


class Meter(Protocol):
    def add(self, trace: Trace) -> Floats:
        """(n,): the goal's measure in each scenario of a batch."""

    def finish(
        self, mean: float, error: float | None
    ) -> tuple[float, float | None, dict[str, Any]]:
        """From the mean of those measures and its error: the value, its error, and more metrics.

        Text under the key `notice` is told to the user, and is no metric.
        """


class Reframing(Policy):
    """A policy that comes with its own form of the problem, as when it has chosen the demand."""

    problem: Problem


def as_operated(problem: Problem, policy: Policy) -> Problem:
    """The problem that a policy is to be simulated on, under the given one's inflows."""
    if not isinstance(policy, Reframing):
        return problem
    goal = policy.problem.goal or problem.goal
    return replace(policy.problem, inflows=problem.inflows, sampling=problem.sampling, goal=goal)


def goal_meter(problem: Problem, policy: Policy, scenario_set: ScenarioSet) -> Meter:
    assert problem.goal is not None
    meter: Meter = import_module(METERS[problem.goal.kind]).meter(problem, policy, scenario_set)
    return meter
