"""`pso`: a rule of a few parameters, simulated and tuned by a global optimiser."""

from __future__ import annotations

from reservoir_cli.engines.search.family import Family, Tunable
from reservoir_cli.engines.search.parametric.search import Search
from reservoir_cli.engines.search.parametric.tuning import (
    TUNED,
    PsoOptions,
    restore_rule,
    rule_fit,
    space_of,
    tune_rule,
    tuning_cost,
)
from reservoir_cli.engines.search.training import training_scenarios
from reservoir_cli.evaluation.method import Context
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.yields import KINDS


class Parametric(Tunable[PsoOptions]):
    name = "pso"
    summary = "A rule of a few parameters, tuned by simulation; for yield, cost and firm energy too"
    options = PsoOptions
    feature_table = TUNED
    goals = ("reward", *KINDS)

    def preference(self, problem: Problem) -> int:
        return 80 if problem.goal else 10

    def family(self, problem: Problem, options: PsoOptions, context: Context) -> Family:
        scenarios = training_scenarios(problem, options, context).all()
        return Search(space_of(problem, options), scenarios)

    fit = staticmethod(rule_fit)
    estimate = staticmethod(tuning_cost)
    solve = staticmethod(tune_rule)
    restore = staticmethod(restore_rule)
