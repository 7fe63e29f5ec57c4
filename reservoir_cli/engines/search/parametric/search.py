"""Scoring rules on a series of inflows, and the search for the best."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from reservoir_cli.arrays import Floats, packed
from reservoir_cli.engines.search.family import (
    Family,
    Measured,
    terminal_value,
    tuning_discount,
    violated_share,
)
from reservoir_cli.engines.search.gauges import concluded
from reservoir_cli.engines.search.optimiser import Effort, Scores, evolve
from reservoir_cli.engines.search.parametric.kernels import Series
from reservoir_cli.engines.search.parametric.parameters import Space, mean_inflow, space_shares
from reservoir_cli.engines.search.parametric.rule import Machine, Rules
from reservoir_cli.engines.search.targets import best_target, target_ceiling
from reservoir_cli.evaluation.metrics import VIOLATED
from reservoir_cli.evaluation.yields import ROUNDING, firm_benefit
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.scenarios import Scenarios
from reservoir_cli.model.stakes import violation_cost
from reservoir_cli.model.yields import FirmEnergy, Reliable, ReliableYield, years_in


class Scorer:
    """Equations 14, 15 and 17 to 19 on one set of scenarios."""

    def __init__(
        self,
        problem: Problem,
        scenarios: Scenarios,
        reserve: Floats | None = None,
        holds_back: bool = False,
    ) -> None:
        goal, time, line = problem.goal, problem.time, scenarios.timeline
        self.problem, self.scenarios, self.years = problem, scenarios, years_in(time, line)
        self.machine = Machine(problem, reserve, holds_back)
        trial = goal.trials(line) if isinstance(goal, Reliable) else np.full(len(line), -1)
        self.trials = max(int(trial.max()) + 1, 1)
        discount = tuning_discount(problem)
        arrays = (line.row, scenarios.inflow, problem.initial[None], scenarios.weight, trial)
        rows, inflow, initial, weight, trial = map(packed, arrays)
        self.series = Series(
            rows, inflow, initial, problem.memory.initial[None], weight, trial, float(discount)
        )
        self.violation_cost = violation_cost(self.problem)

    def __call__(self, rules: Rules) -> Scores:
        problem, goal, weight = self.problem, self.problem.goal, self.scenarios.weight
        totals, end, *_ = self.machine.run(rules, self.series)
        violated = np.where(
            totals["violated"] > VIOLATED * problem.volume_scale, totals["violated"], 0.0
        )
        gain = (end.sum(axis=2) * weight).sum(axis=1) - problem.initial.sum()
        value, excess = totals["reward"] - self.violation_cost * violated, np.zeros(len(rules))
        reliability = 1 - totals["failed"] / self.trials
        if isinstance(goal, Reliable):
            # A count of failures is flat, so the one that was most nearly met counts in part.
            over = goal.reliability - ROUNDING - reliability
            excess = np.where(over > 0, over * self.trials * len(weight) + totals["nearest"], 0.0)
            value = value / self.years
        if isinstance(goal, ReliableYield):
            released = (totals["supply"] + gain) / self.years
            value = released if goal.measure == "release" else rules.target
        elif isinstance(goal, FirmEnergy):
            value = firm_benefit(goal, totals["energy"], totals["firm"]) / self.years
            excess = goal.keep_storage * np.maximum(
                -gain / problem.volume_scale - 0.5 * VIOLATED, 0
            )
        elif goal is None:
            value = value + terminal_value(problem, self.scenarios, end)
        return Scores(value, excess, violated, reliability)


@dataclass(frozen=True)
class Found:
    rule: Rules
    scores: Scores
    history: Floats  # (generations,) the best value so far; NaN until the constraint is kept
    evaluations: int


class Search(Family):
    def __init__(self, space: Space, scenarios: Scenarios, reserve: Floats | None = None) -> None:
        problem = space.problem
        self.space, self.scorer = space, Scorer(problem, scenarios, reserve, space.holds_back)
        self.by_inflow = space_shares(problem, scenarios)[space.order]
        self.inflow = float(mean_inflow(scenarios).sum())
        self.targets, self.unavoidable, self.evaluations = (0.0, 0.0), np.inf, 0
        self.starts = np.array([space.plain(s) for s in (self.by_inflow, space.by_capacity)])
        if space.aims:
            self.ceiling = target_ceiling(problem, scenarios)
            least = replace(self.rules(self.starts[:1]), target=np.array([1e-9 * self.ceiling]))
            # A higher target may break no more hard limits than the least one does.
            self.unavoidable = float(self.scorer(least).violated[0]) * (1 + 1e-6)

    def rules(self, points: Floats) -> Rules:
        return self.space.rules(points, self.by_inflow, self.inflow, self.targets)

    def measure(self, points: Floats) -> Measured:
        problem, scorer = self.space.problem, self.scorer
        out = scorer.machine.run(self.rules(points), scorer.series, measures=True)
        value = out.totals["reward"] + terminal_value(problem, scorer.scenarios, out.end)
        objectives = concluded(problem, scorer.scenarios, out.sums, out.kept)
        return Measured(value, violated_share(problem, out.totals["violated"]), objectives)

    def options_at(self, point: Floats) -> dict[str, Any]:
        return {"parameters": point.tolist()}

    def score(self, rules: Rules) -> Scores:
        self.evaluations += len(rules)
        scores = self.scorer(rules)
        broken = np.maximum(scores.violated - self.unavoidable, 0) / self.space.problem.volume_scale
        return replace(scores, excess=scores.excess + broken)

    def aimed(self, rule: Rules, near: float | None = None) -> Rules:
        """One rule, with the best target that it can keep."""

        def outcome(targets: Floats) -> tuple[Floats, Floats]:
            scores = self.score(replace(rule.take([0] * len(targets)), target=targets))
            return scores.value, scores.excess

        target = best_target(self.space.problem, outcome, self.ceiling, near)
        return replace(rule, target=np.array([target]))

    def _thrifty(self, rule: Rules) -> Rules:
        """The rule with each season's rate as low as it can be without any loss."""
        least = (best := float(self.score(rule).value[0])) - 1e-11 * abs(best)
        for part in range(rule.rate.shape[1]):
            low, high = 0.0, float(rule.rate[0, part])
            for _ in range(4):
                tried = rule.take([0] * 9)
                tried.rate[:, part] = rates = np.linspace(low, high, 9)
                first = int(np.append(self.score(tried).value[:-1] >= least, True).argmax())
                low, high = rates[max(first - 1, 0)], rates[first]
                if not first:
                    break
            rule.rate[0, part] = high
        return rule

    def run(
        self, effort: Effort, random: np.random.Generator, advance: Callable[[int], None]
    ) -> Found:
        space = self.space
        history: Floats = np.empty(0)
        rivals = [self.rules(self.starts[:1])]
        if space.aims:
            rivals = [self.aimed(rivals[0])]
            first = float(rivals[0].target[0])
            # The space rule is one of the rules, so the best target is seldom much below its own.
            low = 0.97 if isinstance(space.problem.goal, ReliableYield) else 0.7
            is_sound = first > 0.01 * self.ceiling
            self.targets = (low * first, min(1.3 * first if is_sound else np.inf, self.ceiling))
            place = float(np.interp(first, self.targets, [0, 1]))
            self.starts[:, sum(space.sizes[:2])] = place
        for start in range(effort.starts if len(space) > space.aims else 0):
            before = start * effort.generations
            point, more = evolve(
                lambda points: self.score(self.rules(points)),
                self.starts,
                effort,
                random,
                lambda done, before=before: advance(before + done),  # type: ignore[misc]
            )
            history = np.fmax.accumulate(np.append(history, more))
            rivals.append(rule := self.rules(point[None]))
            if space.aims:
                rivals.append(self.aimed(rule, near=float(rule.target[0])))
        evaluated = [(rule, self.score(rule)) for rule in rivals]
        rule, scores = min(evaluated, key=lambda pair: (pair[1].excess[0], -pair[1].value[0]))
        if space.releases:
            scores = self.score(rule := self._thrifty(rule))
        return Found(rule, scores, history, self.evaluations)
