"""`rule`: zones, rule curves, hedging steps and triggers, as an agency states them.

Each reservoir has a list, and the first entry whose conditions hold decides. What the rule leaves
open is done as by `sop`. Any of its numbers may be a range, which is then tuned by simulation.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from reservoir_cli.arrays import Floats, Labelled
from reservoir_cli.engines.search import order_kernels as orders
from reservoir_cli.engines.search.family import Family, Measured, Tunable
from reservoir_cli.engines.search.population import OrderPolicy, Runner
from reservoir_cli.engines.search.training import check_overfitting, training_scenarios
from reservoir_cli.engines.search.tuning import Aim, TuningOptions, read_aim, tune, tuning_estimate
from reservoir_cli.evaluation.method import Context, Estimate, Fit, Solution
from reservoir_cli.evaluation.policy import Policy
from reservoir_cli.methods.rule.book import StatedRule, read_rule
from reservoir_cli.model import features as uses
from reservoir_cli.model.feature_table import FeatureTable
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.scenarios import Scenarios
from reservoir_cli.spec.document import dump
from reservoir_cli.spec.values import Values


class RuleOptions(TuningOptions):
    rules: dict[str, Any] = Field(default_factory=dict)
    """By reservoir, a list of entries: each has a `when`, and a `supply`, `release`, `storage` or
    `transfer`. Any number may be `{tune: [low, high]}`."""

    def build(self, values: Values, problem: Problem) -> tuple[StatedRule, Aim]:
        rule, aim = read_rule(values, problem, self.rules), read_aim(values, problem, self)
        if not rule.parameters and (self.objective or self.limits) and values.report.is_sound():
            key = ("objective" if self.objective else "limits",)
            values.report.notice(key, "has no effect, since no number of the rule is tuned")
        return rule, aim


@dataclass
class _Rules(Family):
    rule: StatedRule
    runner: Runner
    scenarios: Scenarios

    def __post_init__(self) -> None:
        self.starts = np.tile([[0.5], [0.0], [1.0]], len(self.rule.parameters))

    def measure(self, points: Floats) -> Measured:
        return self.runner.measure(self.rule.theta(points), self.scenarios)

    def options_at(self, point: Floats) -> dict[str, Any]:
        return {"rules": self.rule.written(point), "objective": None, "limits": {}}


def _runner(problem: Problem, options: RuleOptions) -> tuple[StatedRule, Runner]:
    rule = options.reading(problem).built[0]
    return rule, Runner(problem, rule.book, rule.always_locked)


def _policy(problem: Problem, options: RuleOptions, point: Floats) -> OrderPolicy:
    rule, runner = _runner(problem, options)
    tuned = {"point": Labelled(point, ("parameter",))} if len(point) else {}
    return OrderPolicy(runner, rule.theta(point[None])[0], options.file_arrays(problem) | tuned)


def _as_yaml(rules: dict[str, Any]) -> str:
    """An entry to a line, as people write it."""
    text = "rules:\n" if rules else "rules: {}\n"
    for name, entries in rules.items():
        text += f"  {dump([name], True).strip()[1:-1]}:\n"
        for entry in entries if isinstance(entries, list) else [entries]:
            text += f"    - {dump(entry, True)}"
    return text


def _zones(problem: Problem, rule: StatedRule, theta: Floats) -> dict[str, Labelled]:
    """For the chart: each entry's storages and levels, as curves of its own reservoir's storage."""
    book, curves, found = rule.book, [], []
    operands = book.base[: problem.time.periods].copy()
    np.add.at(
        operands.T,
        np.repeat(np.arange(operands.shape[1]), np.diff(book.first)),
        (book.weight[: len(operands)] * theta[book.parameter]).T,
    )
    for e, entry in enumerate(book.entries):
        number = int(np.count_nonzero(book.entries["node"][: e + 1] == entry["node"]))
        for c in book.conditions[entry["first_condition"] : entry["last_condition"]]:
            at, curve = book.members[c["first"] : c["last"]], operands[:, c["operand"]]
            if c["reads"] != orders.INFLOW:
                level = problem.reservoirs[at[0]].level
                curves.append(
                    np.interp(curve, level.y[0], level.x[0])
                    if level and c["reads"] == orders.LEVEL
                    else curve
                )
                found.append(
                    (at[0] + 1 if len(at) == 1 else 0, entry["node"] + 1, number, c["side"])
                )
        for a in book.actions[entry["first_action"] : entry["last_action"]]:
            if a["sets"] == orders.TARGET:
                curves.append(operands[:, a["operand"]])
                found.append((entry["node"] + 1, entry["node"] + 1, number, 0))
    if not curves:
        return {}
    names = ("rule_curve_of", "rule_curve_for", "rule_curve_entry", "rule_curve_side")
    parts = zip(names, np.array(found, np.int64).reshape(-1, 4).T, strict=True)
    drawn = {"rule_curve": Labelled(np.array(curves), ("curve", "season"), problem.units.volume)}
    return drawn | {name: Labelled(part, ("curve",)) for name, part in parts}


class Rule(Tunable[RuleOptions]):
    name = "rule"
    summary = "Your own zones, rule curves, hedging steps and triggers; any number can be tuned"
    options = RuleOptions
    feature_table = FeatureTable(
        uses.EVERY, approximated={uses.unknown_inflow: "reads the last period's inflow, since {}"}
    )

    def fit(self, problem: Problem, options: RuleOptions) -> Fit:
        return Fit(approximations=("has no rules, and so does as sop does",) * (not options.rules))

    def estimate(self, problem: Problem, options: RuleOptions) -> Estimate:
        rule, runner = _runner(problem, options)
        return tuning_estimate(problem, options, len(rule.parameters), runner.step_seconds())

    def family(self, problem: Problem, options: RuleOptions, context: Context) -> Family:
        family = _Rules(
            *_runner(problem, options), training_scenarios(problem, options, context).all()
        )
        family.limits = options.reading(problem).built[1].limits
        return family

    def solve(self, problem: Problem, options: RuleOptions, context: Context) -> Solution:
        rule, aim = options.reading(problem).built
        point: Floats = np.empty(0)
        details, diagnostics = dict[str, Any](), dict[str, Labelled]()
        if rule.parameters:
            point, details, diagnostics = tune(
                problem, self.family(problem, options, context), aim, options, context
            )
        policy = _policy(problem, options, point)
        if rule.parameters and aim == Aim(None, {}):
            details |= check_overfitting(problem, options, policy, context)
        details["rule"] = _as_yaml(rule.written(point))
        return Solution(policy, details, diagnostics | _zones(problem, rule, policy.theta))

    def restore(
        self, problem: Problem, options: RuleOptions, arrays: Mapping[str, NDArray[Any]]
    ) -> Policy:
        return _policy(problem, options.restored(problem, arrays), arrays.get("point", np.empty(0)))
