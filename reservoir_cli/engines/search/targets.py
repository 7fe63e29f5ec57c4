"""The best annual target of a given way of operating: a search in one dimension."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from reservoir_cli.arrays import Floats
from reservoir_cli.engines.search.optimiser import bisect
from reservoir_cli.errors import InfeasibleError
from reservoir_cli.evaluation.evaluate import evaluate
from reservoir_cli.evaluation.metrics import VIOLATED
from reservoir_cli.evaluation.policy import Policy
from reservoir_cli.evaluation.yields import ROUNDING
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.scenarios import Scenarios, ScenarioSet
from reservoir_cli.model.yields import FirmEnergy, Reliable, ReliableYield, with_target, years_in

# From targets to their values, and how far each misses the goal's constraint.
Outcome = Callable[[Floats], tuple[Floats, Floats]]
_LEAST, _PRECISION = 1e-9, 1e-10
_SLIGHT = 1e-3  # of the ceiling: next to nothing, yet well above the rounding of a full reservoir


def target_ceiling(problem: Problem, scenarios: Scenarios) -> float:
    """A year's supply or energy if no water were ever lost: where a search begins."""
    water = scenarios.weight @ np.maximum(scenarios.inflow, 0.0).sum(axis=1) + problem.initial
    water += problem.memory.under_way(problem.memory.initial, problem.size)
    value = np.ones(problem.size)
    if isinstance(problem.goal, FirmEnergy):
        rates = np.array([r.turbine.best_rate if r.turbine else 0.0 for r in problem.reservoirs])
        value = problem.reaches @ rates + sum(demand.productivity for demand in problem.demands)
    return float(water @ value) / years_in(problem.time, scenarios.timeline) or 1.0


def best_target(
    problem: Problem, outcome: Outcome, ceiling: float, near: float | None = None
) -> float:
    if isinstance(problem.goal, ReliableYield):
        return _largest_kept(outcome, ceiling, near)
    return _most_valuable(outcome, ceiling, near)


def _largest_kept(outcome: Outcome, ceiling: float, near: float | None) -> float:
    def is_kept(target: float) -> bool:
        return not outcome(np.array([target]))[1][0]

    low, high = _LEAST * ceiling, ceiling
    if near is not None and is_kept(near):
        low, high = near, 1.001 * near
    for _ in range(60):  # a low reliability, or water that is used twice, can pass the ceiling
        if not is_kept(high):
            break
        low, high = high, 2 * high
    low = bisect(is_kept, low, high, _PRECISION)
    # A step back from the very edge, which another order of rounding could fall over.
    return low * (1 - 10 * _PRECISION)


def _most_valuable(outcome: Outcome, ceiling: float, near: float | None) -> float:
    """The benefit drops at each period that is missed, so ever finer grids are tried."""
    best, reach = (0.5 * ceiling, 0.5 * ceiling) if near is None else (near, 0.02 * near)
    for points in (41, 21, *[9] * 9):
        targets = np.maximum(best + reach * np.linspace(-1, 1, points), _LEAST * ceiling)
        value, excess = outcome(targets)
        best, reach = float(targets[np.lexsort((-value, excess))[0]]), 2 * reach / (points - 1)
    return best


def unreliable(problem: Problem, reached: float, by: str) -> InfeasibleError:
    goal = problem.goal
    assert isinstance(goal, Reliable)
    even = "even at the slightest yield, " if isinstance(goal, ReliableYield) else ""
    remedy = "lower the demands or goal.reliability (see `reso yield`)"
    if dry := [r.name for r in problem.reservoirs if r.delay and not any(r.in_transit)]:
        remedy = f"the river below '{dry[0]}' starts dry; give it in_transit, or {remedy}"
    return InfeasibleError(
        f"infeasible: {even}{by} meets the demands in {reached:.2%} of {goal.basis}, short of "
        f"{goal.reliability:.2%}; {remedy}"
    )


def tune_policy(
    problem: Problem, policy_for: Callable[[Problem], Policy], scenarios: Scenarios
) -> float:
    """The best target of any policy that follows the problem's own, by the simulator."""
    goal, scenario_set = problem.goal, ScenarioSet.of("exact", scenarios)
    ceiling = target_ceiling(problem, scenarios)

    def evaluated(target: float) -> tuple[float, float, float]:
        aimed = with_target(problem, target)
        found = evaluate(aimed, policy_for(aimed), scenario_set)
        measures = found.metrics["goal"]
        if isinstance(goal, FirmEnergy):
            excess = goal.keep_storage * (
                -measures["storage_gain"] / problem.volume_scale - VIOLATED
            )
        else:
            excess = measures["required_reliability"] - ROUNDING - measures["reliability"]
        return found.value, max(excess, 0.0), found.metrics.get("violation", 0.0)

    _, excess, unavoidable = evaluated(_SLIGHT * ceiling)
    if excess and isinstance(goal, Reliable):
        raise unreliable(problem, goal.reliability - excess, "this policy")

    def outcome(targets: Floats) -> tuple[Floats, Floats]:
        value, excess, violated = np.array([evaluated(target) for target in targets]).T
        return value, excess + np.maximum(violated - unavoidable * (1 + 1e-6), 0)

    return best_target(problem, outcome, ceiling)
