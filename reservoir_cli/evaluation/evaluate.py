"""A policy's value on a whole set of scenarios."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterator, Sequence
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
from reservoir_cli.model.scenarios import Scenarios, ScenarioSet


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


class _Tally:
    """What the traces of one set add up to."""

    def __init__(self, problem: Problem, policy: Policy, scenario_set: ScenarioSet) -> None:
        self.problem, self.scenario_set = problem, scenario_set
        self.metrics = Metrics(problem, scenario_set.timeline)
        self.meter = None if problem.goal is None else goal_meter(problem, policy, scenario_set)
        self.total, self.weight = np.empty((2, scenario_set.count))
        self.inflows, self.done = hashlib.sha256(), 0
        self.violation: str | None = None

    def add(self, trace: Trace) -> None:
        self.metrics.add(trace)
        if self.meter is not None:
            trace.total[:] = self.meter.add(trace)
        self.inflows.update(trace.scenarios.inflow.data)
        count, own = self.scenario_set.count, slice(self.done, self.done + len(trace.total))
        self.violation = self.violation or _first_violation(self.problem, trace, self.done, count)
        self.total[own], self.weight[own], self.done = trace.total, trace.scenarios.weight, own.stop

    def finish(self) -> Evaluation:
        total, weight, kind = self.total, self.weight, self.scenario_set.kind
        self.inflows.update(weight.data)
        value, error = float(np.sum(weight * total)) + 0.0, standard_error(total, weight, kind)
        measured = self.metrics.summary()
        if self.meter is not None:
            value, error, measured["goal"] = self.meter.finish(value, error)
        notice, digest = measured.get("goal", {}).pop("notice", None), self.inflows.hexdigest()[:16]
        return Evaluation(
            value, error, total, weight, kind, digest, measured, self.violation, notice
        )


def evaluate(
    problem: Problem,
    policy: Policy,
    scenario_set: ScenarioSet,
    keep: Callable[[Trace, int], None] = lambda trace, first: None,
) -> Evaluation:
    """Simulate a batch at a time. `keep` gets each trace with the index of its first scenario."""
    problem = as_operated(problem, policy)
    simulator, tally = Simulator(problem), _Tally(problem, policy, scenario_set)
    for scenarios in scenario_set.batches(problem.size):
        trace, first = simulator.run(policy, scenarios), tally.done
        tally.add(trace)
        keep(trace, first)
    return tally.finish()


def evaluate_together(
    problem: Problem, policy: Policy, sets: Sequence[ScenarioSet]
) -> Iterator[Evaluation]:
    """Of sets that differ only in their inflows. Small ones share a batch, since a policy pays for
    each period of a batch and hardly for each scenario."""
    problem = as_operated(problem, policy)
    count, simulator = sets[0].count, Simulator(problem)
    together = sets[0].batch_size(problem.size) // count
    if together < 2:
        yield from (evaluate(problem, policy, one) for one in sets)
        return
    for first in range(0, len(sets), together):
        group = sets[first : first + together]
        trace = simulator.run(policy, Scenarios.joined([one.all() for one in group]))
        for k, one in enumerate(group):
            tally = _Tally(problem, policy, one)
            tally.add(trace.take(slice(k * count, (k + 1) * count)))
            yield tally.finish()


def _first_violation(problem: Problem, trace: Trace, first: int, count: int) -> str | None:
    broken = np.argwhere(trace.flows.violation > VIOLATED * problem.volume_scale)
    if not len(broken):
        return None
    n, t, i = broken[0]
    amount = f"{trace.flows.violation[n, t, i]:.6g} {problem.units.volume}".strip()
    scenario = f" of scenario {first + n + 1}" if count > 1 else ""
    return f"by {amount} at '{problem.names[i]}' in {trace.scenarios.name_period(n, t)}{scenario}"
