"""`pso`: a rule of a few parameters, simulated and tuned by a global optimiser."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from numpy.typing import NDArray

from reservoir_cli.engines.search.parametric.tuning import (
    TUNED,
    PsoOptions,
    restore_rule,
    rule_fit,
    tune_rule,
    tuning_cost,
)
from reservoir_cli.evaluation.method import Context, Estimate, Fit, Method, Solution
from reservoir_cli.evaluation.policy import Policy
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.yields import KINDS


class Parametric(Method[PsoOptions]):
    name = "pso"
    summary = "A rule of a few parameters, tuned by simulation; for yield, cost and firm energy too"
    options = PsoOptions
    feature_table = TUNED
    goals = ("reward", *KINDS)

    def preference(self, problem: Problem) -> int:
        return 80 if problem.goal else 10

    def fit(self, problem: Problem, options: PsoOptions) -> Fit:
        return rule_fit(problem, options)

    def estimate(self, problem: Problem, options: PsoOptions) -> Estimate:
        return tuning_cost(problem, options)

    def solve(self, problem: Problem, options: PsoOptions, context: Context) -> Solution:
        return tune_rule(problem, options, context)

    def restore(
        self, problem: Problem, options: PsoOptions, arrays: Mapping[str, NDArray[Any]]
    ) -> Policy:
        return restore_rule(problem, options, arrays)
