"""`sddp`: the future's worth as the least of many planes, which are found where operation leads.

    Q_t(h, j) = max over x of r_t(h, x) + theta,  theta <= a_c + b_c . h'  for each cut c

Every cut lies above the true worth, so the first period's optimum is a bound.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from reservoir_cli.arrays import Labelled
from reservoir_cli.evaluation.judging import evaluate
from reservoir_cli.evaluation.policy import Policy
from reservoir_cli.inflows.markov import Markov
from reservoir_cli.methods.base import Context, Estimate, Fit, Method, Solution
from reservoir_cli.methods.chains import (
    ChainOptions,
    chain_note,
    chain_shape,
    is_certain,
    make_chain,
)
from reservoir_cli.methods.programming.convexity import UNKNOWN_INFLOW, non_concave_parts
from reservoir_cli.methods.programming.lookahead import decisions_to_judge, programme_size
from reservoir_cli.methods.programming.optimise import is_convex
from reservoir_cli.methods.programming.period import unrelaxed_parts
from reservoir_cli.methods.sddp.passes import Passes, Risk
from reservoir_cli.methods.sddp.policy import CutPolicy
from reservoir_cli.methods.sddp.training import Limits, train_cyclic, train_finite, trials_by_sweep
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.rewards import is_reached

_PATIENCE = 60.0  # seconds on one core that the default limits may take


class SDDPOptions(ChainOptions):
    max_iterations: int | None = Field(default=None, ge=1, le=1_000_000)
    """The most forward and backward passes; on a cyclic horizon, the most sweeps round the year.
    Default: 1,000 passes or 20 sweeps; fewer passes where they would take minutes."""
    max_cuts: int | None = Field(default=None, ge=1, le=100_000)
    """The most cuts kept for each period and outlook. Default: 300, or on a cyclic horizon 60;
    fewer there if they would take minutes."""
    tolerance: float = Field(default=1e-4, ge=0, lt=1)
    """Stop once the policy is within this share of the bound or, where that cannot be computed,
    once the estimate moves by less than this share."""
    cvar_weight: float = Field(default=0.0, ge=0, le=1)
    """The weight of the worst outcomes of each period against the mean of them all."""
    cvar_share: float = Field(default=0.1, gt=0, le=1)
    """The share of outcomes that count as the worst."""


def _seconds_per_path(problem: Problem, options: SDDPOptions) -> float:
    """To go forward once, and to solve every outcome on the way back."""
    rows, columns = programme_size(problem)
    solves = problem.time.periods * (chain_shape(problem, options)[2] + 1)
    return solves * (3e-5 + 1e-7 * columns + 1e-6 * rows * len(problem.storing) ** 0.5)


def limits_of(problem: Problem, options: SDDPOptions) -> Limits:
    paths = _PATIENCE / _seconds_per_path(problem, options)
    if problem.time.cyclic:
        iterations = options.max_iterations or 20
        cuts = options.max_cuts or int(np.clip(paths / 14, 15, 60))
    else:
        iterations = options.max_iterations or int(np.clip(paths, 50, 1000))
        cuts = options.max_cuts or 300
    return Limits(iterations, cuts, options.tolerance)


def _has_true_chain(problem: Problem) -> bool:
    """Whether the chain is the problem's own, or one known future in periods of mean length."""
    if not is_certain(problem):
        return isinstance(problem.inflows, Markov)
    rows = problem.inflows.evaluation(problem.sampling, 0).timeline.row
    return bool((problem.time.row_stretch[rows] == 1).all())


def _is_measurable(problem: Problem, options: SDDPOptions) -> bool:
    """Whether the policy's exact value can be had, and can be hoped to reach the bound."""
    chain = problem.inflows
    is_listed = (
        chain.is_listable(problem.sampling)
        if isinstance(chain, Markov)
        else _has_true_chain(problem)
    )
    return is_listed and is_convex(problem) and not options.cvar_weight


class SDDP(Method[SDDPOptions]):
    name = "sddp"
    summary = "Stochastic dual DP: cuts from linear programmes, for many reservoirs and periods"
    options = SDDPOptions

    def preference(self, problem: Problem) -> int:
        return 70 if is_convex(problem) else 40

    def fit(self, problem: Problem, options: SDDPOptions) -> Fit:
        if not problem.inflow_known:
            return Fit(UNKNOWN_INFLOW)
        notes = chain_note(problem, options)
        if parts := unrelaxed_parts(problem):
            notes += (f"linearises and gives no bound, since {parts[0]}",)
        if parts := [part for part in non_concave_parts(problem) if part not in parts[:1]]:
            notes += (f"plans on a concave relaxation, since {parts[0]}",)
        if any(getattr(term.function, "exponent", 1) > 1 for term in problem.terms):
            notes += ("follows curved penalties by 60 straight pieces",)
        return Fit(approximations=notes)

    def estimate(self, problem: Problem, options: SDDPOptions) -> Estimate:
        limits, time, stores = limits_of(problem, options), problem.time, len(problem.storing)
        # Measured: a finite horizon settles after some fifteen paths for each reservoir.
        paths = min(limits.iterations, 30 + 15 * stores + 4 * time.periods)
        if time.cyclic:
            paths = sum(trials_by_sweep(limits))
        (rows, columns), (states, _, outcomes) = (
            programme_size(problem),
            chain_shape(problem, options),
        )
        decisions, calls = decisions_to_judge(problem)
        cuts, outlooks = min(limits.cuts, paths), states if outcomes > 3 * states else outcomes
        each = 2e-6 + 2e-8 * rows * columns + 1e-8 * cuts * stores
        judging = decisions * each + 1e-4 * min(calls * outlooks, decisions)
        building = 2 * time.periods * (3e-3 + 4e-4 * rows)
        memory = time.periods * outlooks * (3e5 + 2e3 * rows + 100 * cuts * (stores + 4))
        return Estimate(
            paths * _seconds_per_path(problem, options) + judging + building,
            memory + 8.0 * time.rows * rows * columns,
            f"{paths * time.periods * (outcomes + 1):,} programmes of about {rows:,} rows",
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
        bounds = _has_true_chain(problem) and not problem.time.cyclic
        bounds &= not (options.cvar_weight or training.misses or unrelaxed_parts(problem))
        reached = bounds and training.stopped == "gap" and is_reached(problem, values[-1], estimate)
        if values and training.stopped == "stall":
            context.notice(
                "the bound has stopped falling before the policy came within the tolerance of it; "
                "a programme may spill early, idle a turbine or undercharge a curved penalty"
            )
        course = Labelled(training.estimates, ("iteration",), problem.units.money)
        return Solution(
            policy,
            details,
            {"estimate": course},
            estimate if bounds else None,
            "optimal" if reached else None,
        )

    def restore(
        self, problem: Problem, options: SDDPOptions, arrays: Mapping[str, NDArray[Any]]
    ) -> Policy:
        return CutPolicy.of_arrays(problem, arrays)
