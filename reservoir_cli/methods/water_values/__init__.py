"""`water-values`: the subproblems of `aggregate`, used for their values and not their releases.

In each period, each reservoir's value is read along its own storage, with the others where they
are expected to end. One linear program then chooses all releases together:

    max over x of r_t(h, x) + sum over i of E v_i,t+1(h'_i | the others' expected storages)

Its answer is a better guess of where they will end, so the step is repeated and averaged.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from reservoir_cli.engines.dp.decomposition import (
    decompose,
    decomposition_cost,
    decomposition_fit,
    restore_decomposition,
)
from reservoir_cli.engines.dp.planner import PlannerOptions, finest_levels
from reservoir_cli.engines.inflow_state import chain_shape
from reservoir_cli.engines.lp.batches import seconds_per_solve
from reservoir_cli.engines.lp.costs import program_size
from reservoir_cli.engines.lp.support import KINKED, NOT_LINEAR, UNKNOWN_INFLOW
from reservoir_cli.evaluation.costs import SECONDS_PER_CALL, calls_to_evaluate, distinct_share
from reservoir_cli.evaluation.method import Context, Estimate, Fit, Method, Solution
from reservoir_cli.evaluation.policy import Policy
from reservoir_cli.methods.water_values.correction import ROUNDS, correct
from reservoir_cli.methods.water_values.policy import WaterValuesPolicy
from reservoir_cli.model import features as uses
from reservoir_cli.model.feature_table import BY_STORAGE_ALONE, FeatureTable, noting
from reservoir_cli.model.problem import Problem

_PATIENCE = 20.0  # seconds on one core that the default correction may take


class WaterValuesOptions(PlannerOptions):
    passes: int = Field(default=3, ge=1, le=100)
    """Times that each decision is made, each from a better guess of the end storages."""
    samples: int | None = Field(default=None, ge=0, le=100_000)
    """Simulated scenarios along which the subproblems' values are corrected; 0 leaves them as they
    are. Default: 300, or fewer where they would take long."""


def _seconds_per_decision(problem: Problem, options: WaterValuesOptions) -> float:
    (rows, columns), stores = program_size(problem), len(problem.storing)
    columns += stores * ((options.levels or finest_levels(problem)) - 2)
    return (options.passes if stores > 1 else 1) * (2e-6 + seconds_per_solve(rows, columns, False))


def _correction(problem: Problem, options: WaterValuesOptions) -> tuple[int, float]:
    """Its samples and its seconds. One reservoir's subproblem is the whole, and needs none."""
    if len(problem.storing) < 2:
        return 0, 0.0
    decisions = problem.time.periods * (chain_shape(problem, options)[1] + 1) * len(ROUNDS)
    each = decisions * _seconds_per_decision(problem, options)
    samples = options.samples
    if samples is None:
        samples = int(np.clip(_PATIENCE / each, 50, 300))
    return samples, samples * each


class WaterValues(Method[WaterValuesOptions]):
    name = "water-values"
    summary = "The aggregate subproblems' values in one joint decision; near-optimal, for networks"
    options = WaterValuesOptions
    has_storage_grid = True
    feature_table = FeatureTable(
        uses.COMMON,
        approximated={uses.unmodelled_inflows: ""}
        | BY_STORAGE_ALONE
        | noting("values water as if transfers followed the default rule: {}", *uses.TRANSFERS)
        | noting(
            "decides on a convex model, though {}",
            uses.moving_head,
            uses.non_concave,
            uses.bent_levels,
            uses.unbounded_penalties,
            *NOT_LINEAR,
        ),
        refused=UNKNOWN_INFLOW,
    )

    def preference(self, problem: Problem) -> int:
        return 65

    def fit(self, problem: Problem, options: WaterValuesOptions) -> Fit:
        return decomposition_fit(problem, options, draws=False)

    def estimate(self, problem: Problem, options: WaterValuesOptions) -> Estimate:
        solving = decomposition_cost(problem, options)
        (rows, columns), calls = program_size(problem), calls_to_evaluate(problem)
        building = min(problem.time.rows, calls + problem.time.periods) * (2e-3 + 3e-4 * rows)
        deciding = _seconds_per_decision(problem, options)
        deciding += 8e-5 * bool(problem.features.keys() & KINKED)
        return replace(
            solving,
            seconds=solving.seconds + _correction(problem, options)[1] + building,
            bytes=solving.bytes + 8.0 * problem.time.rows * rows * (columns + 10 * problem.size),
            per_decision=distinct_share(problem) * deciding,
            per_call=SECONDS_PER_CALL * (options.passes if len(problem.storing) > 1 else 1),
        )

    def solve(self, problem: Problem, options: WaterValuesOptions, context: Context) -> Solution:
        parts, details = decompose(problem, options, context)
        policy = WaterValuesPolicy(parts, options.passes)
        if samples := _correction(problem, options)[0]:
            details["corrections"] = correct(policy, samples, context)
        return Solution(policy, details | {"samples": samples})

    def restore(
        self, problem: Problem, options: WaterValuesOptions, arrays: Mapping[str, NDArray[Any]]
    ) -> Policy:
        parts = restore_decomposition(problem, {**arrays, "release": arrays["value"][:, :0]})
        return WaterValuesPolicy(parts, options.passes)
