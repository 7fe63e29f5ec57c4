"""What it will take to simulate a policy and to check its grid, in the units of an `Estimate`."""

from __future__ import annotations

import math
from collections import Counter
from typing import Any

from reservoir_cli.evaluation.method import Estimate, Method, Options
from reservoir_cli.evaluation.trace import widths
from reservoir_cli.evaluation.validation import GRID_PERIODS, GRID_SECONDS, validation_scenarios
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.scenarios import ScenarioSet

SECONDS_PER_CALL = 1.6e-4  # of a policy that decides each period in NumPy


def values_per_period(problem: Problem) -> int:
    """In a trace, with the inflows, the shortages and the dispatch."""
    count = sum(widths(problem).values()) + problem.size + len(problem.demands)
    if power := problem.power:
        count += (5 * len(power.buses) + len(power.thermal) + len(power.lines)) * len(power.share.T)
    return count


def crowding(problem: Problem) -> float:
    """What many demands at one node add to a period, in about the time that one node takes.

    Measured: sharing a shortage takes a little more than in proportion. A node's own time covers
    the first three.
    """
    counts = Counter(node for node, _ in problem.links).values()
    return 0.8 * sum(math.pow(max(count - 3, 0), 1.2) for count in counts)


def _batches(problem: Problem, scenario_set: ScenarioSet) -> int:
    return -(-scenario_set.count // scenario_set.batch_size(problem.size))


def calls_to_evaluate(problem: Problem) -> int:
    """How often an evaluation asks the policy."""
    scenario_set = problem.inflows.evaluation(problem.sampling, 0)
    return len(scenario_set.timeline) * _batches(problem, scenario_set)


def drawing_seconds(problem: Problem, count: int) -> float:
    """A generator starts a random stream for each scenario, however short that is."""
    return 4e-5 * count * (problem.inflows.model == "par")


def simulation_seconds(problem: Problem, scenario_set: ScenarioSet, estimate: Estimate) -> float:
    """To make the inflows, ask the policy, follow its targets and add up the metrics."""
    length = len(scenario_set.timeline)
    batches = _batches(problem, scenario_set)
    drawing = 1.5e-7 * int(problem.inflows.sites.sum()) * (scenario_set.kind == "sample")
    each = drawing + 2e-8 * values_per_period(problem) + estimate.per_decision
    each += problem.dispatch_seconds + (2 * problem.power.seconds if problem.power else 0.0)
    fixed = 3e-3 * batches + drawing_seconds(problem, scenario_set.count)
    return length * (scenario_set.count * each + batches * estimate.per_call) + fixed


def simulation_bytes(problem: Problem, scenario_set: ScenarioSet) -> float:
    """One batch is simulated while the one before it is written, and all totals are kept."""
    together = min(scenario_set.count, scenario_set.batch_size(problem.size))
    batch = 8.0 * together * len(scenario_set.timeline) * values_per_period(problem)
    return batch * (2 if together == scenario_set.count else 3) + 48.0 * scenario_set.count


def distinct_share(problem: Problem) -> float:
    """Of an evaluation's decisions. Listed scenarios share their past, and so may those."""
    is_listed = problem.inflows.evaluation(problem.sampling, 0).kind == "exact"
    return min(1.5 / problem.time.periods, 1.0) if is_listed else 1.0


def checking_seconds(
    problem: Problem, method: Method[Any], options: Options, estimate: Estimate
) -> float:
    """To solve on a coarser grid and simulate both policies, as `experiments/grids.py` does."""
    if not method.has_storage_grid or not problem.storing.size:
        return 0.0
    if getattr(options, "storages", None) or getattr(options, "levels_of", None):
        return 0.0
    if (scenarios := validation_scenarios(problem, 0, GRID_PERIODS)) is None:
        return 0.0
    coarse = estimate.seconds * (0.55 if len(problem.storing) == 1 else 0.3)
    return coarse + 1.7 * simulation_seconds(problem, scenarios, estimate)


def refining_seconds(
    problem: Problem, method: Method[Any], options: Options, estimate: Estimate, rest: float
) -> float:
    """For finer grids, where the `rest` of a run takes so many seconds.

    Only the check can tell whether there will be any. Two take some twenty times as long as the
    first grid, so this counts a quarter of that, and not so much that it would mislead if none is.
    """
    is_free = method.has_storage_grid and getattr(options, "levels", 0) is None
    if not is_free or estimate.seconds * 4.0 ** min(len(problem.storing), 4) > GRID_SECONDS:
        return 0.0
    most = rest * (1.4 if problem.time.cyclic else 0.7)
    return min(5 * estimate.seconds + 0.3 * rest, most)
