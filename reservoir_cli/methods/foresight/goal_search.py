"""The best operation of known inflows under a goal, by programs that improve on a rule."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from reservoir_cli.arrays import Bools, Floats
from reservoir_cli.engines.lp.goal_stage import GoalStage
from reservoir_cli.engines.lp.solvers import solve
from reservoir_cli.engines.lp.support import CONVEX, KINKED
from reservoir_cli.engines.lp.tree import Targets, Trajectory, Tree, follow
from reservoir_cli.engines.search.targets import target_ceiling
from reservoir_cli.evaluation.metrics import SHORT, VIOLATED
from reservoir_cli.evaluation.yields import ROUNDING, firm_benefit
from reservoir_cli.model.packing import pack
from reservoir_cli.model.problem import LEAVES, Problem
from reservoir_cli.model.scenarios import Scenarios
from reservoir_cli.model.yields import (
    FirmEnergy,
    Reliable,
    ReliableYield,
    has_target,
    is_shortage,
    periods_in_year,
    with_target,
    years_in,
)

MOST_CELLS = 3000  # periods times reservoirs, for choosing which trials fail
_SETTLED = 1e-6


@dataclass(frozen=True)
class Attempt:
    """An operation, as the physics has carried it out."""

    target: float
    trajectory: Trajectory
    value: float  # more is better, so a cost is below zero
    excess: float  # how far constraints are missed
    shares: Floats  # (nodes, demands) of the demands that it supplied
    reliability: float = 1.0

    def beats(self, other: Attempt) -> bool:
        return (-self.excess, self.value) > (-other.excess, other.value)


class Hindsight:
    def __init__(self, problem: Problem, scenarios: Scenarios, fixed: float | None = None) -> None:
        """With a `fixed` target, only the operation is sought."""
        goal, line, count = problem.goal, scenarios.timeline, len(scenarios)
        # Only the goal counts, so water left at the end has no other value.
        self.problem, self.fixed = problem.without_end_values(), fixed
        years, tree = years_in(problem.time, line), Tree.of_scenarios(problem, scenarios)
        weight = np.repeat(scenarios.weight / scenarios.weight.sum(), len(line)) / years
        self.tree, self.is_last = replace(tree, weight=weight), tree.period == len(line) - 1
        most, self.is_ceiling_proved = target_ceiling(problem, scenarios), True
        if isinstance(goal, Reliable):
            trial = goal.trials(line)
            _, first, index = np.unique(trial, return_index=True, return_inverse=True)
            opening = first[index] + len(line) * np.arange(count)[:, None]
            self.opening = np.where(trial >= 0, opening, -1).ravel()
        if isinstance(goal, ReliableYield):  # the years that do not fail may take all the water
            is_used_up = all(problem.demands[d].consumed == 1 for d in goal.demands)
            self.is_ceiling_proved = is_used_up and goal.basis == "years" and line.year.max() >= 0
            most *= 1.01 / goal.reliability
            most *= years / (line.year.max() + 1) if self.is_ceiling_proved else 1 + problem.size
        self.most = most

    def attempt(self, targets: Targets, target: float | None) -> Attempt:
        """Without a `target`, the energy target is the one that pays best."""
        problem, goal, tree = self.problem, self.problem.goal, self.tree
        if isinstance(goal, ReliableYield):
            assert target is not None
            problem = with_target(problem, target)
        costs = replace(problem, terms=tuple(t for t in problem.terms if not is_shortage(t)))
        trajectory = follow(costs, pack(costs), tree, targets)
        supply, amount = np.zeros((2, len(tree), len(problem.demands)))
        for k, (_, d) in enumerate(problem.links):
            supply[:, d] += trajectory.draw[:, k] * (1 - problem.demands[d].loss)
            amount[:, d] = problem.demands[d].amount[tree.row]
        shares = np.divide(
            supply, amount, out=np.ones(amount.shape), where=supply < amount * (1 - SHORT)
        )
        violated = trajectory.flows["violation"] / problem.volume_scale
        excess, ends = float(violated[violated > VIOLATED].sum()), tree.weight[self.is_last]
        gain = float(
            ends @ (trajectory.flows["end"][self.is_last].sum(axis=1) - problem.initial.sum())
        )
        if isinstance(goal, FirmEnergy):
            per_year = periods_in_year(problem.time)
            each = self._best_firm(trajectory.energy) if target is None else target / per_year
            firm = each * tree.weight[trajectory.energy >= each * (1 - SHORT)].sum()
            value = float(firm_benefit(goal, tree.weight @ trajectory.energy, firm))
            excess += goal.keep_storage * max(
                -gain / ends.sum() / problem.volume_scale - VIOLATED, 0
            )
            return Attempt(each * per_year, trajectory, value, excess, shares)
        assert isinstance(goal, Reliable)
        opens, value = self.opening == np.arange(len(tree)), trajectory.value
        reliability = 1 - np.average(self._failed(shares)[opens], weights=tree.weight[opens])
        excess += max(goal.reliability - ROUNDING - reliability, 0.0)
        if isinstance(goal, ReliableYield):
            value = float(tree.weight @ supply[:, goal.demands].sum(axis=1)) + gain
            value = value if goal.measure == "release" else float(target or 0.0)
        return Attempt(target or 1.0, trajectory, value, excess, shares, float(reliability))

    def _best_firm(self, energy: Floats) -> float:
        order = np.argsort(-energy, kind="stable")
        return float(energy[order][np.argmax(energy[order] * np.cumsum(self.tree.weight[order]))])

    def _failed(self, shares: Floats) -> Bools:
        """(nodes,): whether the trial that each belongs to has failed, or it belongs to none."""
        return np.isin(self.opening, [-1, *self.opening[(shares < 1).any(axis=1)]])

    def _stage(self, along: Attempt, radius: float, margin: float = 0.0) -> GoalStage:
        tree = replace(self.tree, inflow=self.tree.inflow - margin * np.abs(self.tree.inflow))
        span = (0.0, max(self.most, 1.5 * along.target * (along.target > self.most)))
        span = span if self.fixed is None else (self.fixed, self.fixed)
        return GoalStage(self.problem, tree, along.trajectory, radius, self.is_last, span)

    def _carry_out(self, posed: GoalStage, solution: Floats) -> Attempt:
        """By its storages; or by its releases, which keeps the supply whole if losses differ."""
        problem, stage = self.problem, posed.stage
        exact, target = stage.targets(solution), self.fixed
        if target is None and isinstance(problem.goal, ReliableYield):
            target = max(posed.share.value(solution)[0] * (1 - SHORT), 1e-9) * posed.most
        feeds = [max(r.to, r.spill_to) != LEAVES and not r.spillway for r in problem.reservoirs]
        release = exact.release + stage.values(stage.spill, solution) * feeds
        by_release = exact._replace(release=release, storage=np.full(release.shape, np.nan))
        first, second = self.attempt(by_release, target), self.attempt(exact, target)
        return second if second.beats(first) else first

    def improve(
        self,
        start: Attempt,
        withhold: bool,
        max_rounds: int,
        max_nodes: int,
        advance: Callable[[int], None] = lambda done: None,
    ) -> tuple[Attempt, float | None]:
        """The best operation that the physics confirms, and a bound if one is proved."""
        problem, goal, owed, bound = self.problem, self.problem.goal, start.shares, None
        is_exact = CONVEX.bounds(replace(problem, terms=()) if has_target(problem) else problem)
        is_exact &= isinstance(goal, Reliable)
        is_proved = is_exact and self.is_ceiling_proved
        is_exact &= not problem.features.keys() & KINKED  # a hull gives a bound, but no operation
        if withhold and isinstance(goal, Reliable):
            failed = self._failed(start.shares)
            if self.tree.inflow.size <= MOST_CELLS and max_nodes:
                choice = self._stage(start, np.inf).choose_failures(self.opening, failed, max_nodes)
                if choice is not None:
                    failed = choice.failed
                    bound = choice.bound if is_proved else None
            owed = np.where(failed[:, None], 0.0, np.ones(owed.shape))
        best = along = start
        radius, margin = 1.0 if isinstance(goal, Reliable) else 0.1, 0.0
        for done in range(max_rounds):
            posed = self._stage(along, np.inf if is_exact else radius, margin)
            posed.owe(owed)
            if isinstance(goal, FirmEnergy):
                each = along.target / periods_in_year(problem.time)
                posed.hold_firm(along.trajectory.energy >= each * (1 - SHORT))
            if (optimum := solve(posed.program)) is None:
                break
            trial = self._carry_out(posed, optimum.values)
            if (
                withhold
                and isinstance(goal, Reliable)
                and goal.reliability == 1
                and not margin
                and is_exact
            ):
                bound = float(optimum.bound.sum()) if is_proved else None
            promised, gained = optimum.objective - best.value, trial.value - best.value
            advance(done + 1)
            if trial.beats(best):
                best = along = trial
                margin = 0.0 if gained <= 0 else margin
                if is_exact or 0 <= gained <= _SETTLED * abs(best.value):
                    break
                radius *= 0.5 if gained < 0.5 * promised else 1.0
            elif promised <= _SETTLED * abs(best.value) and not best.excess:
                break
            elif trial.excess > best.excess and isinstance(goal, Reliable) and margin < 0.01:
                # The losses were misestimated. Estimate them along this trajectory, and keep more
                # in hand.
                along, margin = trial, max(4 * margin, 1e-7)
            else:
                along, radius = best, 0.3 * radius
        if along is not best:  # no bold step was confirmed, so take a safe one
            posed = self._stage(best, radius)
            posed.owe(owed)
            posed.keep_dry(best.trajectory)
            if (optimum := solve(posed.program)) is not None:
                trial = self._carry_out(posed, optimum.values)
                best = trial if trial.beats(best) else best
        return best, bound
