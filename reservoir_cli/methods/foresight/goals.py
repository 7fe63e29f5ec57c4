"""`foresight` for reliable yield, least cost and firm energy.

It starts from the rule that `pso` finds on the same inflows, and so is never worse than that rule.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reservoir_cli.arrays import Floats, Ints, Labelled, fingerprint
from reservoir_cli.engines.lp.tree import Targets
from reservoir_cli.engines.search.parametric.rule import RulePolicy, Rules
from reservoir_cli.engines.search.parametric.search import Search
from reservoir_cli.engines.search.parametric.tuning import (
    PsoOptions,
    find_rule,
    space_of,
    tuning_cost,
)
from reservoir_cli.engines.search.targets import unreliable
from reservoir_cli.errors import UnfitError
from reservoir_cli.evaluation.goals import Reframing
from reservoir_cli.evaluation.method import Context, Estimate, Fit, Solution
from reservoir_cli.evaluation.policy import Decision, Observation, by_period
from reservoir_cli.methods.foresight.goal_search import MOST_CELLS, Attempt, Hindsight
from reservoir_cli.model import features as uses
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.scenarios import Scenarios
from reservoir_cli.model.yields import FirmEnergy, Reliable, has_target, target_unit, with_target

_RULE = PsoOptions(train_on="evaluation")
NO_BOUND = "gives the best found and no bound, since {}"


@dataclass(frozen=True)
class Limits:
    withhold: bool
    max_rounds: int
    max_nodes: int


def _keys(scenarios: Scenarios) -> Ints:
    pairs = zip(scenarios.inflow, scenarios.rows, strict=True)
    return np.array([int(fingerprint(*pair)[:15], 16) for pair in pairs], np.int64)


def _following(
    hindsight: Hindsight, problem: Problem, rule: Rules, scenarios: Scenarios
) -> Attempt:
    targets = Targets.of_plan(problem, hindsight.tree, RulePolicy(problem, rule).plan(scenarios))
    return hindsight.attempt(targets, float(rule.target[0]))


def _by_scenario(attempt: Attempt, scenarios: Scenarios) -> list[Floats]:
    tables = attempt.trajectory.targets
    return [table.reshape(*scenarios.inflow.shape[:2], table.shape[1]) for table in tables]


class GoalSchedule(Reframing):
    """The schedules that it has found. On other inflows it keeps its target, and finds new ones."""

    clairvoyant = True

    def __init__(self, problem: Problem, limits: Limits, stored: Mapping[str, NDArray[Any]]):
        self.limits, self.stored, self.target = limits, stored, float(stored["target"])
        self.problem = with_target(problem, self.target) if has_target(problem) else problem
        self.places = {int(key): n for n, key in enumerate(stored["key"])}

    def decide(self, seen: Observation) -> Decision:
        raise UnfitError("foresight needs all future inflows, so it gives no rule for one period")

    def plan(self, scenarios: Scenarios) -> Decision:
        places = [self.places.get(int(key), -1) for key in _keys(scenarios)]
        if min(places) >= 0:
            return Decision(*(part[places] for part in Targets.stored(self.stored)))
        problem, hindsight = self.problem, Hindsight(self.problem, scenarios, self.target)
        search = Search(space_of(problem, _RULE), scenarios)
        rule = replace(search.rules(search.starts[:1]), target=np.array([self.target]))
        start = _following(hindsight, problem, rule, scenarios)
        return Decision(*_by_scenario(hindsight.improve(start, **vars(self.limits))[0], scenarios))

    def table(self) -> dict[str, NDArray[Any]]:
        release, names = self.stored["release"], self.problem.names
        columns = {f"release: {names[i]}": release[..., i] for i in self.problem.listed}
        return by_period(columns, release.shape[:2])

    def arrays(self) -> dict[str, Labelled]:
        units, stored, dims = self.problem.units, self.stored, ("scenario", "period")
        return {
            "target": Labelled(np.array(self.target), (), target_unit(self.problem)),
            "key": Labelled(stored["key"], dims[:1]),
        } | Targets.stored(stored).labelled(units, *dims)


def _cells(problem: Problem) -> int:
    scenario_set = problem.inflows.evaluation(problem.sampling, 0)
    return scenario_set.count * len(scenario_set.timeline) * problem.size


def fit_goal(problem: Problem, limits: Limits) -> Fit:
    goal, parts = problem.goal, []
    if not isinstance(goal, Reliable):
        parts = ["the benefit jumps at the energy target"]
    elif not limits.withhold:
        parts = ["it supplies in each period at least the share that the rule does"]
    elif goal.reliability < 1 and (_cells(problem) > MOST_CELLS or not limits.max_nodes):
        parts = [f"it keeps to the {goal.basis} in which the rule fails, as on any long series"]
    notes = [NO_BOUND.format(part) for part in parts]
    if isinstance(goal, Reliable) and limits.withhold and goal.reliability < 1:
        notes.append(
            f"may supply nothing in {goal.basis} that fail anyway (see its option withhold)"
        )
    return Fit(approximations=tuple(notes))


def estimate_goal(problem: Problem, limits: Limits) -> Estimate:
    cells, rounds = (
        _cells(problem),
        min(limits.max_rounds, 5 if uses.curved_losses in problem.features else 1),
    )
    if isinstance(problem.goal, FirmEnergy):
        rounds = limits.max_rounds
    seconds = rounds * 6e-5 * cells * max(1, cells / 2000) ** 0.6
    seconds += 5e-4 * cells * (cells <= MOST_CELLS and limits.withhold)
    seconds += tuning_cost(problem, _RULE).seconds
    return Estimate(seconds, 12_000.0 * cells, f"one program of {cells // problem.size:,} periods")


def solve_goal(problem: Problem, limits: Limits, context: Context) -> Solution:
    goal, scenarios = problem.goal, problem.inflows.evaluation(problem.sampling, context.seed).all()
    assert goal is not None
    hindsight, sign = Hindsight(problem, scenarios), 1 if goal.maximise else -1
    rule = find_rule(problem, scenarios, _RULE, context).rule
    start = _following(hindsight, problem, rule, scenarios)
    best, bound = hindsight.improve(
        start,
        **vars(limits),
        advance=lambda done: context.progress("programs", done, limits.max_rounds),
    )
    if isinstance(goal, Reliable) and best.reliability < goal.reliability - 1e-9:
        raise unreliable(problem, best.reliability, "the best operation found")
    stored: dict[str, Any] = dict(zip(Targets._fields, _by_scenario(best, scenarios), strict=True))
    stored |= {"target": np.array(best.target), "key": _keys(scenarios)}
    policy = GoalSchedule(problem, limits, stored)
    details = {"rule_value": sign * start.value}
    if bound is None:
        return Solution(policy, details)
    return Solution(policy, details, bound=sign * bound, claim="bound")
