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
from reservoir_cli.engines.inflow_state import chain_note, chain_shape, make_chain
from reservoir_cli.engines.lp.costs import (
    decisions_to_evaluate,
    limits_of,
    program_size,
    seconds_per_path,
)
from reservoir_cli.engines.lp.cuts.options import SDDPOptions
from reservoir_cli.engines.lp.cuts.passes import Passes, Risk
from reservoir_cli.engines.lp.cuts.policy import CutPolicy
from reservoir_cli.engines.lp.cuts.training import train_cyclic, train_finite, trials_by_sweep
from reservoir_cli.engines.lp.support import CONVEX, KINKED, NOT_CONCAVE, NOT_LINEAR, UNKNOWN_INFLOW
from reservoir_cli.evaluation.evaluate import evaluate
from reservoir_cli.evaluation.method import Context, Estimate, Fit, Method, Solution
from reservoir_cli.evaluation.policy import Policy
from reservoir_cli.inflows.markov import Markov
from reservoir_cli.model import features as uses
from reservoir_cli.model.feature_table import SEASONAL_MEANS, FeatureTable, noting
from reservoir_cli.model.problem import Problem


def _is_measurable(problem: Problem, options: SDDPOptions) -> bool:
    """Whether the policy's exact value can be had, and can be hoped to reach the bound."""
    chain = problem.inflows
    is_listed = (
        chain.is_listable(problem.sampling) if isinstance(chain, Markov) else chain.is_certain
    )
    return is_listed and CONVEX.bounds(problem) and not options.cvar_weight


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
        | {uses.below_minimum: ""}
        | {uses.curved_penalties: "follows curved penalties by 60 straight pieces"},
        approximated=noting("", uses.cyclic, uses.unmodelled_inflows)
        | SEASONAL_MEANS
        | noting("linearises and gives no bound, since {}", *NOT_LINEAR, uses.unbounded_penalties),
        refused=UNKNOWN_INFLOW,
    )

    def preference(self, problem: Problem) -> int:
        return 40 if problem.features.keys() & NOT_CONCAVE else 70

    def fit(self, problem: Problem, options: SDDPOptions) -> Fit:
        return Fit(approximations=chain_note(problem, options))

    def estimate(self, problem: Problem, options: SDDPOptions) -> Estimate:
        limits, time, stores = (
            limits_of(problem, options),
            problem.time,
            len(problem.storing) + len(problem.memory),
        )
        # Measured: a finite horizon settles after some fifteen paths for each reservoir.
        paths = min(limits.iterations, 30 + 15 * stores + 4 * time.periods)
        if time.cyclic:
            paths = sum(trials_by_sweep(limits))
        (rows, columns), (states, _, outcomes) = (
            program_size(problem),
            chain_shape(problem, options),
        )
        decisions, calls = decisions_to_evaluate(problem)
        cuts, outlooks = min(limits.cuts, paths), states if outcomes > 3 * states else outcomes
        each = 2e-6 + 2e-8 * rows * columns + 1e-8 * cuts * stores
        evaluating = decisions * each + 1e-4 * min(calls * outlooks, decisions)
        building = (2 * time.periods + min(len(time.dates), calls)) * (3e-3 + 4e-4 * rows)
        memory = time.periods * outlooks * (3e5 + 2e3 * rows + 100 * cuts * (stores + 4))
        return Estimate(
            paths * seconds_per_path(problem, options) + evaluating + building,
            memory + 8.0 * time.rows * rows * columns,
            f"{paths * time.periods * (outcomes + 1):,} programs of about {rows:,} rows",
        )

    def solve(self, problem: Problem, options: SDDPOptions, context: Context) -> Solution:
        chain, limits = make_chain(problem, options, context), limits_of(problem, options)
        passes = Passes(problem, chain, "plan", Risk(options.cvar_weight, options.cvar_share))
        policy = CutPolicy(problem, chain, [])
        values: list[float] = []

        def achieved() -> float:
            policy.use(passes.all_cuts())
            found = evaluate(
                problem, policy, problem.inflows.evaluation(problem.sampling, context.seed)
            )
            values.append(found.value if found.first_violation is None else -np.inf)
            return values[-1]

        if problem.time.cyclic:
            training = train_cyclic(passes, limits, context)
        else:
            measure = achieved if _is_measurable(problem, options) else None
            training = train_finite(passes, limits, context, policy, measure)
        cuts, estimate = passes.all_cuts(), float(training.estimates[-1])
        policy.use(cuts)
        details: dict[str, Any] = {
            "iterations": len(training.estimates),
            "stopped_by": training.stopped,
            "cuts": sum(len(own) for season in cuts for own in season),
            "programmes": passes.solves,
        }
        if not problem.time.cyclic:
            details["estimate"] = estimate
        elif problem.time.discount == 1:
            details["reward_per_cycle"] = estimate
        bound = None if options.cvar_weight or training.violates else passes.bound(estimate)
        reached = bound is not None and training.stopped == "gap"
        if values and training.stopped == "stall":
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
