"""Holding what a method claims against what the simulator measured. No other code decides that."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from reservoir_cli.evaluation.evaluate import Evaluation, evaluate
from reservoir_cli.evaluation.method import Method, Solution, table_of
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.scenarios import Sampling
from reservoir_cli.model.stakes import least_water_value

_RELATIVE = 2e-7  # of the value at stake
_MOST_LISTED = 1_000_000


def at_stake(problem: Problem, found: Evaluation) -> float:
    """The gains and the costs that the policy really met, or a small amount if it met none."""
    if problem.goal is not None and not problem.goal.beyond_reward:
        least = 1e-2 * least_water_value(problem) * (not problem.goal.maximise)
        least += 1e-6 * (problem.goal.kind == "yield")  # a yield of none still has rounding
        return 5 * abs(found.value) + least * problem.volume_scale
    gross = sum(map(abs, found.metrics["terms"].values()))
    return float(gross + 1e-3 * least_water_value(problem) * problem.volume_scale)


def tolerance(problem: Problem, found: Evaluation) -> float:
    return _RELATIVE * at_stake(problem, found)


def checked_bound(
    problem: Problem, bound: float, found: Evaluation, notice: Callable[[str], None]
) -> float | None:
    """The bound, unless the policy has passed it on the very scenarios that it holds for."""
    sign = 1 if problem.goal is None or problem.goal.maximise else -1
    if found.first_violation is not None or sign * (found.value - bound) <= 0:
        return bound
    if abs(found.value - bound) <= tolerance(problem, found):
        return found.value
    notice(
        f"the simulated value {found.value:.10g} passes the bound {bound:.10g}, so that bound is "
        "dropped; this is a fault of the method, and not of your problem"
    )
    return None


def endless_bound(
    problem: Problem, bound: float, found: Evaluation, notice: Callable[[str], None]
) -> float | None:
    """A bound on a cycle without end, if the scenarios are long enough to be set against it."""
    discount, noise = problem.time.discount, (found.std_error or 0.0) + tolerance(problem, found)
    left_out = discount ** found.metrics["periods"]
    if left_out * abs(bound) > noise:
        years = math.ceil(math.log(noise / abs(bound)) / math.log(discount) / problem.time.periods)
        notice(
            f"no policy earns more than {bound:.7g} over an endless horizon, but these scenarios "
            f"end with {100 * left_out:.2g}% of its weight still to come, so no gap is given; "
            f"raise evaluation.years to {years + 1:,}"
        )
        return None
    # It holds for periods of their mean length, and the calendar's differ a little.
    return bound if found.value <= bound + 4 * noise else None


def check_claims(
    problem: Problem,
    method: Method[Any],
    solution: Solution,
    found: Evaluation,
    notice: Callable[[str], None],
) -> Solution:
    """The solution with only the bound and the claim that its evaluation `found` bears out."""
    bound, claim = solution.bound, solution.claim
    if not table_of(method).bounds(problem):
        return replace(solution, bound=None, claim=None)
    if problem.time.cyclic and bound is not None and not solution.policy.clairvoyant:
        return replace(solution, bound=endless_bound(problem, bound, found, notice), claim=None)
    is_whole = found.kind != "sample" or solution.policy.clairvoyant
    if claim is not None and not is_whole and not problem.time.cyclic:
        every = problem.inflows.evaluation(Sampling(exact_limit=_MOST_LISTED), 0)
        if claim != "grid" and every.kind == "exact":
            found, is_whole = evaluate(problem, solution.policy, every), True
    if bound is not None and is_whole:
        bound = checked_bound(problem, bound, found, notice)
        claim = None if bound is None else claim
    promised = solution.details.get("estimate") if claim == "grid" else bound
    if found.first_violation is not None or (
        bound is not None and claim != "grid" and not is_whole
    ):
        claim = None
    elif (
        is_whole
        and promised is not None
        and abs(found.value - promised) > tolerance(problem, found)
    ):
        is_amended = any(demand.smallest_cut for demand in problem.demands)
        is_missed = claim == "optimal" and not is_amended
        if is_missed and abs(found.value - promised) > 1e-3 * at_stake(problem, found):
            notice(
                f"{method.name}'s optimum is a bound that its policy does not reach: a program may "
                "spill early, idle a turbine or release below a minimum, and the simulator does not"
            )
        claim = None
    return replace(solution, bound=bound, claim=claim)
