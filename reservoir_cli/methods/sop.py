"""`sop`: the standard operating policy. It meets every demand whenever the water is there."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from numpy.typing import NDArray

from reservoir_cli.engines.search.standard import StandardPolicy, is_for_power
from reservoir_cli.engines.search.targets import tune_policy
from reservoir_cli.engines.search.training import TrainingOptions, training_scenarios, warn_if_short
from reservoir_cli.evaluation.costs import simulation_seconds
from reservoir_cli.evaluation.method import Context, Estimate, Fit, Method, Options, Solution
from reservoir_cli.evaluation.policy import Policy
from reservoir_cli.model import features as uses
from reservoir_cli.model.feature_table import FeatureTable
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.yields import KINDS, ReliableYield, has_target, with_target

_FREE = Estimate(0.0, 0.0)


class StandardOperation(Method[Options]):
    name = "sop"
    summary = "The standard operating policy: meet the demand whenever possible; a baseline"
    options = Options
    feature_table = FeatureTable(
        uses.EVERY,
        approximated={uses.required_storage: "does not save water ahead for a required storage"},
    )
    goals = ("reward", *KINDS)

    def preference(self, problem: Problem) -> int:
        return 1

    def fit(self, problem: Problem, options: Options) -> Fit:
        notes = []
        if problem.power is not None and not has_target(problem):
            notes.append("meets all the load that it can with water, and saves none for a drought")
        elif is_for_power(problem):
            notes.append(
                "has no use to save water for, so it meets the energy "
                "target or runs every plant flat out"
            )

        return Fit(approximations=tuple(notes))

    def estimate(self, problem: Problem, options: Options) -> Estimate:
        if not has_target(problem):
            return _FREE
        scenario_set = training_scenarios(problem, TrainingOptions(), Context())
        cells = scenario_set.count * len(scenario_set.timeline) * problem.size
        # It bisects for a yield, and tries ever finer grids for an energy target.
        runs = 35 if isinstance(problem.goal, ReliableYield) else 145
        seconds = simulation_seconds(problem, replace(scenario_set, kind="exact"), _FREE)
        return Estimate(runs * (seconds + 4e-3), 200.0 * cells)

    def solve(self, problem: Problem, options: Options, context: Context) -> Solution:
        if has_target(problem):
            scenario_set = training_scenarios(problem, TrainingOptions(), context)
            warn_if_short(problem, scenario_set, context)
            problem = with_target(problem, tune_policy(problem, StandardPolicy, scenario_set.all()))
        return Solution(StandardPolicy(problem))

    def restore(
        self, problem: Problem, options: Options, arrays: Mapping[str, NDArray[Any]]
    ) -> Policy:
        if has_target(problem):
            problem = with_target(problem, float(arrays["target"]))
        return StandardPolicy(problem)
