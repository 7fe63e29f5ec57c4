"""What simulating a policy will take, in the seconds of an `Estimate`."""

from __future__ import annotations

from reservoir_cli.evaluation.method import Estimate
from reservoir_cli.evaluation.trace import widths
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.scenarios import ScenarioSet


def values_per_period(problem: Problem) -> int:
    """In a trace, with the inflows and the shortages."""
    return sum(widths(problem).values()) + problem.size + len(problem.demands)


def simulation_seconds(problem: Problem, scenario_set: ScenarioSet, estimate: Estimate) -> float:
    """To make the inflows, ask the policy, follow its targets and add up the metrics."""
    length = len(scenario_set.timeline)
    batches = -(-scenario_set.count // scenario_set.batch_size(problem.size))
    each = 1.5e-8 * values_per_period(problem) + estimate.per_decision
    return length * (scenario_set.count * each + batches * estimate.per_call) + 2e-3 * batches


def simulation_bytes(problem: Problem, scenario_set: ScenarioSet) -> float:
    """One batch is simulated while the one before it is written, and all totals are kept."""
    together = min(scenario_set.count, scenario_set.batch_size(problem.size))
    batch = 8.0 * together * len(scenario_set.timeline) * values_per_period(problem)
    return batch * (2 if together == scenario_set.count else 3) + 48.0 * scenario_set.count
