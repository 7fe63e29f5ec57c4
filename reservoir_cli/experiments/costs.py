"""What a whole run will cost: solving, simulating, storing and bounding."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from reservoir_cli.evaluation.costs import (
    checking_seconds,
    refining_seconds,
    simulation_bytes,
    simulation_seconds,
    values_per_period,
)
from reservoir_cli.evaluation.method import Estimate, Method, Options
from reservoir_cli.inflows.record import Record
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.scenarios import ScenarioSet
from reservoir_cli.store.traces import Traces, kept

_BYTES_PER_SECOND = 1e9  # into the system's buffers; a slow disk takes longer to empty them


@dataclass(frozen=True)
class Cost:
    """Times are on one core of the machine that estimates are made for, and sizes are in bytes."""

    solving: float = 0.0
    checking: float = 0.0  # of a storage grid
    simulating: float = 0.0  # with writing the result
    memory: float = 0.0
    disk: float = 0.0
    size: str = ""  # what makes it so
    bounding: float = 0.0

    @property
    def seconds(self) -> float:
        return self.solving + self.checking + self.simulating + self.bounding


def trace_bytes(problem: Problem, scenario_set: ScenarioSet, traces: Traces) -> float:
    count, length = scenario_set.count, len(scenario_set.timeline)
    each = values_per_period(problem) + (problem.inflows.model == "markov")
    return 8.0 * kept(traces, count) * length * each + 32.0 * count + 28.0 * length


def _input_bytes(problem: Problem) -> float:
    """A result keeps the record and the forecasts that were read."""
    inflows, archive = problem.inflows, getattr(problem.inflows, "ensemble", None)
    record = 2 * inflows.whole.inflow.nbytes if isinstance(inflows, Record) else 0
    return 5e4 + record + (archive.flow.nbytes if archive else 0)


def _extent(scenario_set: ScenarioSet) -> str:
    return f"{scenario_set.count:,} scenarios of {len(scenario_set.timeline):,} periods"


def cost_of(
    problem: Problem, method: Method[Any], options: Options, traces: Traces = "all"
) -> Cost:
    estimate = method.estimate(method.posed(problem), options)
    scenario_set = problem.inflows.evaluation(problem.sampling, 0)
    disk = trace_bytes(problem, scenario_set, traces) + estimate.stored + _input_bytes(problem)
    deciding = replace(estimate, per_decision=0.0) if estimate.foresees else estimate
    simulating = simulation_seconds(problem, scenario_set, deciding) + disk / _BYTES_PER_SECOND
    checking = checking_seconds(problem, method, options, estimate)
    rest = estimate.seconds + checking + simulating
    checking += refining_seconds(problem, method, options, estimate, rest)
    memory = simulation_bytes(problem, scenario_set)
    size = estimate.size or "it"
    if simulating > estimate.seconds and memory > estimate.bytes:
        size = _extent(scenario_set)
    return Cost(estimate.seconds, checking, simulating, estimate.bytes + memory, disk, size)


def replay_cost(problem: Problem, scenario_set: ScenarioSet, traces: Traces) -> Cost:
    """The least that it takes, since it leaves out the policy's own time."""
    disk = trace_bytes(problem, scenario_set, traces)
    return Cost(
        simulating=simulation_seconds(problem, scenario_set, Estimate(0.0, 0.0)),
        memory=simulation_bytes(problem, scenario_set),
        disk=disk,
        size=_extent(scenario_set),
    )


def with_bound(
    cost: Cost, problem: Problem, method: Method[Any], options: Options, max_hours: float
) -> Cost:
    """The solution and its evaluation are still held while the bound is found."""
    from reservoir_cli.experiments.bounds import bound_cost

    own = bound_cost(problem, method.name, options, max_hours)
    is_most = own.seconds > cost.seconds and own.size
    size = f"the run and its bound ({own.size})" if is_most else cost.size
    return replace(cost, bounding=own.seconds, memory=cost.memory + own.bytes, size=size)
