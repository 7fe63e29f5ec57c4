"""The tightest bound that can be proved for a run, and how far its policy is from it.

The program over the whole scenario tree is the tightest. SDDP approaches the same figure from
above where the tree is too large. Both need the problem's own Markov model: one that was fitted
proves nothing about the inflows that it was fitted to. Perfect foresight needs no model at all.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from reservoir_cli.arrays import Floats
from reservoir_cli.engines.inflow_state import ChainOptions
from reservoir_cli.engines.lp.costs import (
    foresight_cost,
    limits_of,
    relaxation_cost,
    sddp_cost,
    tree_cost,
)
from reservoir_cli.engines.lp.cuts.guards import guard
from reservoir_cli.engines.lp.cuts.inflow_plan import InflowPlan
from reservoir_cli.engines.lp.cuts.options import SDDPOptions
from reservoir_cli.engines.lp.cuts.passes import Passes
from reservoir_cli.engines.lp.cuts.risk import Risk
from reservoir_cli.engines.lp.cuts.training import train_finite
from reservoir_cli.engines.lp.envelopes import concave_rewards
from reservoir_cli.engines.lp.ranges import Ranges
from reservoir_cli.engines.lp.relaxation import Relaxed
from reservoir_cli.engines.lp.solvers import solve
from reservoir_cli.engines.lp.stage import can_mix, scenarios_together
from reservoir_cli.engines.lp.support import CONVEX, KINKED, RELAXATION
from reservoir_cli.engines.lp.tree import Tree
from reservoir_cli.evaluation.claims import checked_bound
from reservoir_cli.evaluation.costs import simulation_seconds
from reservoir_cli.evaluation.distribution import gap_closed, half_interval
from reservoir_cli.evaluation.evaluate import Evaluation
from reservoir_cli.evaluation.goals import as_operated
from reservoir_cli.evaluation.method import Context, Estimate, Options, Solution
from reservoir_cli.inflows.markov import Markov
from reservoir_cli.jit.threads import each, thread_count
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.scenarios import ScenarioSet

_PATIENCE = 30.0  # seconds on one core, for a bound that has a cheaper rival


@dataclass(frozen=True)
class Bound:
    """No policy that keeps the hard limits has a higher expected value."""

    value: float
    source: str
    by_scenario: Floats | None = None  # if it holds in each of the evaluation's scenarios

    def details(self, found: Evaluation, baseline: Evaluation) -> dict[str, Any]:
        """The gap is in percent, below zero when worse; its interval is half of a 95% one.

        `baseline` is the standard operating policy on the same scenarios.
        """
        # Against foresight, the luck of a scenario cancels.
        gaps = found.total - (self.value if self.by_scenario is None else self.by_scenario)
        error = half_interval(gaps, found.weight, found.kind)
        scale = 100 / abs(self.value) if self.value else None
        return {
            "bound": self.value,
            "bound_source": self.source,
            "gap_percent": scale and scale * (found.value - self.value),
            "gap_interval_percent": None if error is None else scale and scale * error,
            "gap_closed_percent": None
            if baseline.first_violation
            else gap_closed(found.value, baseline.value, self.value),
        }


def _source(problem: Problem, name: str) -> str:
    return (
        name
        if CONVEX.bounds(problem) and not problem.features.keys() & KINKED
        else f"{name} on a concave relaxation"
    )


def _by_node(problem: Problem, tree: Tree, whole: bool = True) -> Floats | None:
    """The parts of the relaxation's optimum; None if the hard limits cannot all be kept.

    Only if the tree is taken as a `whole` may whole numbers tighten it.
    """
    ranges = Ranges.along(problem, tree)
    for mixed in (True, False) if can_mix(problem, len(tree)) and whole else (False,):
        if optimum := solve(Relaxed(problem, tree, mixed=mixed, ranges=ranges).program):
            return optimum.bound
    return None


def tree_bound(problem: Problem, chain: Markov) -> Bound | None:
    parts = _by_node(concave_rewards(problem), Tree.of_layers(chain, chain.tree()))
    if parts is None:
        return None
    return Bound(float(parts.sum()), _source(problem, "the scenario tree"))


def sddp_bound(problem: Problem, chain: Markov, context: Context) -> tuple[Bound | None, bool]:
    """Also whether it had settled."""
    passes = Passes(problem, InflowPlan.of_chain(chain), "bound", Risk())
    limits = limits_of(problem, SDDPOptions())
    training = train_finite(passes, limits, context, guard(passes, None, Context(context.seed)))
    if training.bound is None:
        return None, False
    return Bound(training.bound, _source(problem, "SDDP")), training.stopped != "limit"


def foresight_bound(problem: Problem, scenario_set: ScenarioSet, context: Context) -> Bound | None:
    concave, length = concave_rewards(problem), len(scenario_set.timeline)
    together = scenarios_together(problem, length, scenario_set.count)

    def part(first: int) -> tuple[Floats, Floats] | None:
        scenarios = scenario_set.batch(first, min(first + together, scenario_set.count))
        parts = _by_node(concave, Tree.of_scenarios(problem, scenarios), together == 1)
        return None if parts is None else (parts.reshape(-1, length).sum(axis=1), scenarios.weight)

    firsts = range(0, scenario_set.count, together)
    found = each(part, firsts, progress=lambda done: context.progress("bound", done, len(firsts)))
    if None in found:
        return None
    best, weight = np.hstack([np.array(pair) for pair in found])
    return Bound(float(np.sum(weight * best)), _source(problem, "perfect foresight"), best)


def _has_tree(problem: Problem) -> bool:
    return isinstance(problem.inflows, Markov) and not problem.time.cyclic


def _is_too_long(foresight: float, seconds: float) -> bool:
    return foresight / thread_count() > seconds


def bound_cost(problem: Problem, method: str, options: Options, max_hours: float) -> Estimate:
    """What `find_bound` adds to a run of this method, if all goes as it usually does."""
    if problem.goal is not None or method == "equivalent" or RELAXATION.refusal(problem):
        return Estimate(0.0, 0.0)
    scenario_set = problem.inflows.evaluation(problem.sampling, 0)
    found = Estimate(0.0, 0.0)  # where the method proves its own
    if _has_tree(problem) and method != "foresight":
        tree = tree_cost(problem, ChainOptions())
        if method != "lp" and tree.seconds < _PATIENCE:
            found = tree
        elif method not in ("lp", "sddp") or getattr(options, "max_iterations", None):
            # An sddp that is cut short has no settled bound of its own.
            found = sddp_cost(problem, SDDPOptions())
    elif method != "foresight":
        if _is_too_long(foresight_cost(problem, 6).seconds, 3600 * max_hours):
            return found
        found = relaxation_cost(problem)
    standard = simulation_seconds(problem, scenario_set, Estimate(0.0, 0.0))
    return Estimate(found.seconds + standard, found.bytes, found.size)


def _candidates(
    problem: Problem,
    solution: Solution,
    scenario_set: ScenarioSet,
    context: Context,
    seconds: float,
) -> list[Bound | None]:
    chain, found = problem.inflows, []
    foresight = foresight_cost(problem, 6).seconds
    if _has_tree(problem) and not solution.policy.clairvoyant:
        assert isinstance(chain, Markov)
        if tree_cost(problem, ChainOptions()).seconds < _PATIENCE:
            return [tree_bound(problem, chain)]
        if solution.bound is not None and "stopped_by" in solution.details:
            is_settled = solution.details["stopped_by"] != "limit"
            if is_settled or foresight > _PATIENCE:
                return []
        bound, settled = sddp_bound(problem, chain, context)
        if bound is not None and (settled or foresight > _PATIENCE):
            return [bound]
        found.append(bound)
    if _is_too_long(foresight, seconds):
        context.notice(
            "a bound by perfect foresight would take too long; "
            "lower evaluation.scenarios or evaluation.years, or raise --max-hours"
        )
        return found
    return [*found, foresight_bound(problem, scenario_set, context)]


def find_bound(
    problem: Problem,
    method: str,
    solution: Solution,
    scenario_set: ScenarioSet,
    found: Evaluation,
    context: Context,
    max_hours: float = np.inf,
) -> Bound | None:
    """For a method's solution and its evaluation. Where there is none, a notice says why."""
    if problem.goal is not None:
        context.notice(f"no bound is known for the goal {problem.goal.kind}, only for reward")
        return None
    if as_operated(problem, solution.policy).names != problem.names:
        context.notice(f"no gap is given, since {method} simulates another system")
        return None
    if (refusal := RELAXATION.refusal(problem)) is not None:
        context.notice(f"no bound is known, since {refusal}")
        return None
    if found.first_violation is not None:
        context.notice("no bound is given, since bounds hold for policies that keep all limits")
        return None
    bounds: list[Bound | None] = []
    if solution.bound is not None:
        by_scenario = found.total if solution.claim == "bound" else None
        bounds.append(Bound(solution.bound, _source(problem, method), by_scenario))
    if not bounds or solution.claim not in ("optimal", "bound"):
        bounds += _candidates(problem, solution, scenario_set, context, 3600 * max_hours)
    if bounds and not any(bounds):
        context.notice("no bound is given, since some scenario forces a hard limit to be violated")
    for bound in sorted(filter(None, bounds), key=lambda bound: bound.value):
        if found.kind == "sample" and bound.by_scenario is None:
            return bound  # luck may take a sample past it
        if (value := checked_bound(problem, bound.value, found, context.notice)) is not None:
            return replace(bound, value=value)
    return None
