"""A policy's value on a whole set of scenarios."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from reservoir_cli.arrays import Floats
from reservoir_cli.evaluation.distribution import standard_error
from reservoir_cli.evaluation.goals import as_operated, goal_meter
from reservoir_cli.evaluation.metrics import VIOLATED, Metrics
from reservoir_cli.evaluation.policy import Policy
from reservoir_cli.evaluation.simulator import Simulator
from reservoir_cli.evaluation.trace import Trace
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.scenarios import ScenarioSet


@dataclass(frozen=True)
class Evaluation:
    value: float
    std_error: float | None  # None where one drawn scenario cannot tell
    total: Floats  # (scenarios,)
    weight: Floats
    kind: str
    inflows: str  # a hash: equal for two evaluations on the same scenarios
    metrics: dict[str, Any]
    first_violation: str | None
    notice: str | None = None  # from the goal's meter


def evaluate(
    problem: Problem,
    policy: Policy,
    scenario_set: ScenarioSet,
    keep: Callable[[Trace, int], None] = lambda trace, first: None,
) -> Evaluation:
    """Simulate a batch at a time. `keep` gets each trace with the index of its first scenario."""
    problem = as_operated(problem, policy)
    simulator, metrics = Simulator(problem), Metrics(problem, scenario_set.timeline)
    meter = None if problem.goal is None else goal_meter(problem, policy, scenario_set)
    total, weight = np.empty((2, scenario_set.count))
    inflows, first, violation = hashlib.sha256(), 0, None
    for scenarios in scenario_set.batches(problem.size):
        trace = simulator.run(policy, scenarios)
        metrics.add(trace)
        if meter is not None:
            trace.total[:] = meter.add(trace)
        keep(trace, first)
        inflows.update(trace.scenarios.inflow.data)
        violation = violation or _first_violation(problem, trace, first, scenario_set.count)
        total[first : first + len(scenarios)] = trace.total
        weight[first : first + len(scenarios)] = scenarios.weight
        first += len(scenarios)
    inflows.update(weight.data)
    value, error = (
        float(np.sum(weight * total)) + 0.0,
        standard_error(total, weight, scenario_set.kind),
    )
    measured = metrics.summary()
    if meter is not None:
        value, error, measured["goal"] = meter.finish(value, error)
    notice = measured.get("goal", {}).pop("notice", None)
    digest = inflows.hexdigest()[:16]
    return Evaluation(
        value, error, total, weight, scenario_set.kind, digest, measured, violation, notice
    )


def _first_violation(problem: Problem, trace: Trace, first: int, count: int) -> str | None:
    broken = np.argwhere(trace.flows.violation > VIOLATED * problem.volume_scale)
    if not len(broken):
        return None
    n, t, i = broken[0]
    amount = f"{trace.flows.violation[n, t, i]:.6g} {problem.units.volume}".strip()
    scenario = f" of scenario {first + n + 1}" if count > 1 else ""
    return f"by {amount} at '{problem.names[i]}' in {trace.scenarios.name_period(n, t)}{scenario}"
