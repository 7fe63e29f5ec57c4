"""`sddp`: the future's value as the least of many planes, which are found where operation leads.

    Q_t(h, j) = max over x of r_t(h, x) + theta,  theta <= a_c + b_c . h'  for each cut c

Every cut lies above the true value, so the first period's optimum is a bound.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reservoir_cli.arrays import Labelled
from reservoir_cli.engines.inflow_state import chain_from, chain_note, make_chain, training_for
from reservoir_cli.engines.lp.costs import is_lagged, limits_of, outcomes_to_solve, sddp_cost
from reservoir_cli.engines.lp.cuts.cycles import train_cyclic
from reservoir_cli.engines.lp.cuts.guards import guard
from reservoir_cli.engines.lp.cuts.inflow_plan import InflowPlan, fit_autoregression
from reservoir_cli.engines.lp.cuts.options import SDDPOptions
from reservoir_cli.engines.lp.cuts.passes import Passes
from reservoir_cli.engines.lp.cuts.planes import VALUE
from reservoir_cli.engines.lp.cuts.policy import CutPolicy
from reservoir_cli.engines.lp.cuts.risk import Risk
from reservoir_cli.engines.lp.cuts.training import train_finite
from reservoir_cli.engines.lp.support import CONVEX, KINKED, NOT_CONCAVE, NOT_LINEAR, UNKNOWN_INFLOW
from reservoir_cli.evaluation.evaluate import evaluate
from reservoir_cli.evaluation.method import Context, Estimate, Fit, Method, Solution, table_of
from reservoir_cli.evaluation.policy import Policy
from reservoir_cli.inflows.markov import Markov
from reservoir_cli.model import features as uses
from reservoir_cli.model.feature_table import SEASONAL_MEANS, FeatureTable, noting
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.scenarios import Scenarios


def _is_measurable(problem: Problem, options: SDDPOptions) -> bool:
    """Whether the policy's exact value can be had, and can be hoped to reach the bound."""
    chain = problem.inflows
    is_listed = (
        chain.is_listable(problem.sampling) if isinstance(chain, Markov) else chain.is_certain
    )
    return is_listed and CONVEX.bounds(problem) and not options.cvar_weight


def _plan(
    problem: Problem, options: SDDPOptions, context: Context
) -> tuple[InflowPlan, Scenarios | None]:
    """The inflows to plan on, and the scenarios that they were fitted to, if they only stand in."""
    if uses.unmodelled_inflows not in problem.features:
        return InflowPlan.of_chain(make_chain(problem, options, context)), None
    learnt = training_for(problem, context)
    if is_lagged(problem, options):
        return fit_autoregression(problem, learnt, outcomes_to_solve(problem, options)), learnt
    return InflowPlan.of_chain(chain_from(problem, options, learnt)), learnt


class SDDP(Method[SDDPOptions]):
    name = "sddp"
    summary = "Stochastic dual DP: cuts from linear programs, for many reservoirs and periods"
    options = SDDPOptions
    feature_table = FeatureTable(
        CONVEX.exact,
        relaxed=noting(
            "plans on a concave relaxation, since {}",
            uses.varying_head,
            uses.non_concave,
            uses.bent_levels,
            *KINKED,
        )
        | noting("", uses.below_minimum, uses.cyclic)
        | {uses.curved_penalties: "follows curved penalties by 60 straight pieces"},
        approximated={uses.unmodelled_inflows: ""}
        | SEASONAL_MEANS
        | noting("linearises and gives no bound, since {}", *NOT_LINEAR, uses.unbounded_penalties),
        refused=UNKNOWN_INFLOW,
    )

    def preference(self, problem: Problem) -> int:
        return 40 if problem.features.keys() & NOT_CONCAVE else 70

    def fit(self, problem: Problem, options: SDDPOptions) -> Fit:
        if options.inflow_state == "last" and uses.unmodelled_inflows not in problem.features:
            return Fit("its inflows need no fitting; leave out the option inflow_state")
        if not is_lagged(problem, options):
            return Fit(approximations=chain_note(problem, options))
        if uses.negative_inflows in problem.features:
            return Fit("its autoregression has no inflows below zero; use inflow_state=class")
        count = outcomes_to_solve(problem, options)
        return Fit(
            approximations=(f"plans on a linear autoregression with {count} outcomes a period",)
        )

    def estimate(self, problem: Problem, options: SDDPOptions) -> Estimate:
        return sddp_cost(problem, options)

    def solve(self, problem: Problem, options: SDDPOptions, context: Context) -> Solution:
        (plan, learnt), limits = _plan(problem, options, context), limits_of(problem, options)
        passes = Passes(problem, plan, "plan", Risk(options.cvar_weight, options.cvar_share))
        policy = CutPolicy(problem, plan.chain, passes.cuts)
        is_measurable = _is_measurable(problem, options)
        proves = not options.cvar_weight and table_of(self).bounds(problem)

        def achieved() -> float:
            found = evaluate(
                problem, policy, problem.inflows.evaluation(problem.sampling, context.seed)
            )
            return found.value if found.first_violation is None else -np.inf

        if problem.time.cyclic:
            training = train_cyclic(passes, limits, context, proves)
        else:
            # Elsewhere the passes' own programs decide as the policy does.
            leader = policy if is_measurable or not CONVEX.covers(problem) else None
            guards, measure = guard(passes, learnt, context), achieved if is_measurable else None
            training = train_finite(passes, limits, context, guards, leader, measure)
        estimate = float(training.estimates[-1])
        details: dict[str, Any] = {
            "iterations": len(training.estimates),
            "stopped_by": training.stopped,
            "cuts": sum(int(cuts.count[VALUE].sum()) for cuts in passes.cuts),
            "programmes": passes.solves,
        }
        if not problem.time.cyclic:
            details["estimate"] = estimate
        elif problem.time.discount == 1:
            details["reward_per_cycle"] = estimate
        bound = None if options.cvar_weight else training.bound
        if problem.time.cyclic and bound is not None:
            details["endless_bound"] = bound
        reached = bound is not None and training.stopped == "gap"
        if is_measurable and training.stopped == "stall":
            context.notice(
                "the bound has stopped falling before the policy came within the tolerance of it; "
                "a program may spill early, idle a turbine or undercharge a curved penalty"
            )
        trajectory = Labelled(training.estimates, ("iteration",), problem.units.money)
        return Solution(
            policy, details, {"estimate": trajectory}, bound, "optimal" if reached else None
        )

    def restore(
        self, problem: Problem, options: SDDPOptions, arrays: Mapping[str, NDArray[Any]]
    ) -> Policy:
        return CutPolicy.of_arrays(problem, arrays)
