"""A stage with the rows of a goal: a common target, and the years or periods that may miss it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from reservoir_cli.arrays import Bools, Floats, Ints
from reservoir_cli.engines.lp.program import Linear
from reservoir_cli.engines.lp.solvers import highs_model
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

# The program is long and its integers few, so branching is far cheaper than these aids to it.
_PLAIN_BRANCHING: dict[str, float] = {
    "mip_rel_gap": 1e-7,
    "mip_pscost_minreliable": 0,
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_allow_restart": False,
}


@dataclass(frozen=True)
class Choice:
    failed: Bools  # (nodes,)
    bound: float  # on the objective, whichever trials fail


class Aiming:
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
            program.earn(stage.energy * (goal.secondary_price * tree.weight))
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
        self.program.require(self.stage.energy - firm, low=np.where(met, 0.0, -np.inf))
        self.program.earn(firm * ((goal.firm_price - goal.secondary_price) * self.tree.weight))

    def choose_failures(self, opening: Ints, start: Bools, max_nodes: int) -> Choice | None:
        """By a mixed-integer program. `opening` is the first node of each node's trial, or -1,
        and `start` is a choice to begin from. None if it found no choice, or has curved costs."""
        import highspy

        goal, node = self.goal, np.arange(len(self.tree))
        assert isinstance(goal, Reliable)
        opens, counted = opening == node, opening >= 0
        block = self.program.variables(1.0, high=1.0 * opens)
        fails = _shared(block, np.maximum(opening, 0))
        for d, supply in enumerate(self.stage.supply):
            excused = supply - self._asked(d) + fails * self._amount(d)
            self.program.require(excused, low=np.where(counted, 0.0, -np.inf))
        weight = self.tree.weight * opens / self.tree.weight[opens].max()
        self._limit_sum(block * weight, 1.0, (1 - goal.reliability + ROUNDING) * weight.sum())
        scaled = self.program.scaled()
        if scaled.weight.any():
            return None
        highs, columns = highs_model(scaled), block.columns[opens].astype(np.int32)
        kinds = np.full(len(columns), highspy.HighsVarType.kInteger)
        highs.changeColsIntegrality(len(columns), columns, kinds)
        highs.setSolution(len(columns), columns, 1.0 * start[opens])
        for name, value in (_PLAIN_BRANCHING | {"mip_max_nodes": max_nodes}).items():
            highs.setOptionValue(name, value)
        interruptible(highs.run)
        if not highs.getSolution().value_valid:
            return None
        failed = fails.value(np.array(highs.getSolution().col_value)) > 0.5
        return Choice(
            failed | ~counted, scaled.offset - scaled.money * highs.getInfo().mip_dual_bound
        )


def _shared(block: Linear, node: Ints) -> Linear:
    """For each node, the variable of the node that it names."""
    return Linear(((1.0, block.columns[node]),))
