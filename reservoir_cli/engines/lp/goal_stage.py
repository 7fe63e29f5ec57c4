"""A stage with the rows of a goal: a common target, and the years or periods that may miss it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from reservoir_cli.arrays import Bools, Floats, Ints
from reservoir_cli.engines.lp.program import Linear
from reservoir_cli.engines.lp.solvers import solve_mixed
from reservoir_cli.engines.lp.stage import Stage
from reservoir_cli.engines.lp.tree import Trajectory, Tree
from reservoir_cli.evaluation.yields import ROUNDING
from reservoir_cli.jit.threads import interruptible
from reservoir_cli.model.convexity import has_linear_losses
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.yields import (
    FirmEnergy,
    LeastCost,
    Reliable,
    ReliableYield,
    is_shortage,
    periods_in_year,
    with_target,
)


@dataclass(frozen=True)
class Choice:
    failed: Bools  # (nodes,)
    bound: float  # on the objective, whichever trials fail


class GoalStage:
    """Its objective is the goal's value, with a cost below zero.

    The tree's weights are those of an annual mean. `is_last` marks each scenario's last period,
    and `targets` is the range in which the annual target may lie.
    """

    def __init__(
        self,
        problem: Problem,
        tree: Tree,
        trajectory: Trajectory,
        radius: float,
        is_last: Bools,
        targets: tuple[float, float],
    ) -> None:
        goal = self.goal = problem.goal
        self.tree, self.most = tree, targets[1]
        if isinstance(goal, ReliableYield):
            problem = with_target(problem, self.most)
        terms = tuple(term for term in problem.terms if not is_shortage(term))
        self.problem = replace(problem, terms=terms)
        is_cost = isinstance(goal, LeastCost)
        self.stage = stage = Stage(self.problem, tree, trajectory, radius, with_rewards=is_cost)
        self.program = program = stage.program
        if is_cost:
            stage.keep_water()
        # The target, as a share of the most that it may be.
        self.share = _shared(program.variables(1.0, targets[0] / self.most, 1.0), 0 * tree.row)
        gain = (sum(stage.end, Linear()) - problem.initial.sum()) * (is_last * tree.weight)
        if isinstance(goal, ReliableYield):
            supply = sum((stage.supply[d] for d in goal.demands), Linear())
            for d in goal.demands:
                program.require(stage.supply[d] - self.share * self._amount(d), high=0.0)
            if goal.measure == "release":
                program.earn(supply * tree.weight + gain)
            else:
                program.earn(self.share * (self.most / len(tree)))
        elif isinstance(goal, FirmEnergy):
            program.earn(stage.net_energy * (goal.secondary_price * tree.weight))
            if goal.keep_storage:
                self._limit_sum(gain * (-1 / tree.weight.max()), stage.unit, 0.0)

    def _amount(self, d: int) -> Floats:
        return self.problem.demands[d].amount[self.tree.row]

    def _asked(self, d: int) -> Linear:
        is_scaled = isinstance(self.goal, ReliableYield) and d in self.goal.demands
        return self.share * self._amount(d) if is_scaled else Linear(constant=self._amount(d))

    def _limit_sum(self, parts: Linear, unit: float, most: float) -> None:
        """Bound a sum over all nodes, by way of a running total."""
        node = np.arange(len(self.tree))
        total = self.program.variables(unit, -np.inf, np.where(node == node[-1], most, np.inf))
        before = _shared(total, np.maximum(node - 1, 0)) * (node > 0)
        self.program.require(total - before - parts, 0.0, 0.0)

    def owe(self, shares: Floats) -> None:
        """Supply at least these shares (nodes, demands) of the demands."""
        for d, supply in enumerate(self.stage.supply):
            self.program.require(supply - self._asked(d) * shares[:, d], low=0.0)

    def keep_dry(self, trajectory: Trajectory) -> None:
        """A lake that ran dry lost only what it had, so it may begin that period with no more."""
        for i, reservoir in enumerate(self.problem.reservoirs):
            if not has_linear_losses(reservoir):
                most = np.where(trajectory.flows["end"][:, i] > 0, np.inf, trajectory.start[:, i])
                self.program.require(self.stage.start[i], high=most)

    def hold_firm(self, met: Bools) -> None:
        """Reach the energy target in these periods, and be paid for it."""
        goal = self.goal
        assert isinstance(goal, FirmEnergy)
        firm = self.share * (met * self.most / periods_in_year(self.problem.time))
        self.program.require(self.stage.net_energy - firm, low=np.where(met, 0.0, -np.inf))
        self.program.earn(firm * ((goal.firm_price - goal.secondary_price) * self.tree.weight))

    def choose_failures(self, opening: Ints, start: Bools, max_nodes: int) -> Choice | None:
        """By a mixed-integer program. `opening` is the first node of each node's trial, or -1,
        and `start` is a choice to begin from. None if it found no choice, or has curved costs."""

        goal, node = self.goal, np.arange(len(self.tree))
        assert isinstance(goal, Reliable)
        opens, counted = opening == node, opening >= 0
        block = self.program.switches(1.0 * opens)
        fails = _shared(block, np.maximum(opening, 0))
        for d, supply in enumerate(self.stage.supply):
            excused = supply - self._asked(d) + fails * self._amount(d)
            self.program.require(excused, low=np.where(counted, 0.0, -np.inf))
        weight = self.tree.weight * opens / self.tree.weight[opens].max()
        self._limit_sum(block * weight, 1.0, (1 - goal.reliability + ROUNDING) * weight.sum())
        scaled = self.program.scaled()
        if scaled.weight.any():
            return None
        found = interruptible(lambda: solve_mixed(scaled, max_nodes, 1.0 * (start & opens)))
        if found is None:
            return None
        return Choice(
            (fails.value(found[0]) > 0.5) | ~counted, scaled.offset - scaled.money * found[1]
        )


def _shared(block: Linear, node: Ints) -> Linear:
    """For each node, the variable of the node that it names."""
    return Linear(((1.0, block.columns[node]),))
