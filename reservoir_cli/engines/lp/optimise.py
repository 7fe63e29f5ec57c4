"""The best operation on a tree: one program if the problem is convex, a sequence if not."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from reservoir_cli.arrays import Floats
from reservoir_cli.engines.lp.solvers import Optimum, solve
from reservoir_cli.engines.lp.stage import Stage
from reservoir_cli.engines.lp.support import CONVEX
from reservoir_cli.engines.lp.tree import Targets, Trajectory, Tree, follow, holding
from reservoir_cli.errors import InfeasibleError
from reservoir_cli.evaluation.metrics import VIOLATED
from reservoir_cli.model import features as uses
from reservoir_cli.model.packing import Physics, usable_release
from reservoir_cli.model.problem import Problem, Quantity
from reservoir_cli.model.rewards import violation_cost

Namer = Callable[[int], str]  # a node's period, in words
_SETTLED = 1e-7


@dataclass(frozen=True)
class Best:
    trajectory: Trajectory
    bound: float | None  # the program's optimum, if the problem is convex
    water_values: Floats  # (nodes, reservoirs): of one more unit of inflow, in that period's money
    rounds: int = 1
    bound_by_node: Floats | None = None


def optimise(
    problem: Problem,
    physics: Physics,
    tree: Tree,
    name: Namer,
    starts: tuple[Targets, ...] = (),
    max_rounds: int = 40,
) -> Best:
    """`starts` are operations worth improving on where the problem is not convex."""
    if not CONVEX.covers(problem):
        return _improve(problem, physics, tree, name, starts, max_rounds)
    stage = Stage(problem, tree)
    if (optimum := solve(stage.program)) is None:
        check_feasible(problem, physics, tree, name)
        raise InfeasibleError("the hard limits cannot all be kept, if only by a rounding error")
    trajectory = _carry_out(stage, physics, optimum)
    parts = stage.program.by_node(optimum.values)
    return Best(trajectory, optimum.objective, _water_values(stage, optimum), 1, parts)


def _merit(problem: Problem, tree: Tree, trajectory: Trajectory) -> float:
    violated = trajectory.flows["violation"].sum(axis=1)
    violated = np.where(violated > 1e-9 * problem.volume_scale, violated, 0.0)
    return trajectory.value - violation_cost(problem) * float(np.sum(tree.weight * violated))


def _carry_out(stage: Stage, physics: Physics, optimum: Optimum) -> Trajectory:
    """The solution as the physics runs it.

    A solver is free to waste water that has no use, and leaves demands short by its tolerance.
    So releasing just what is used is tried too, and kept if it does as well.
    """
    problem, tree = stage.problem, stage.tree
    exact = stage.targets(optimum.values)
    trajectory = follow(problem, physics, tree, exact)
    if not problem.demands:
        return trajectory
    supply, release = exact.supply.copy(), exact.release + stage.values(stage.spill, optimum.values)
    amounts = np.array([demand.amount for demand in problem.demands]).T[tree.row]
    met = stage.values(stage.supply, optimum.values) >= amounts * (1 - 1e-4)
    drawn = np.zeros(release.shape)
    sells_energy = any(term.quantity == Quantity.ENERGY for term in problem.terms)
    for k, (source, d) in enumerate(problem.links):
        if len(problem.demands[d].sources) == 1:
            supply[met[:, d], k] = amounts[met[:, d], d]
        drawn[:, source] += supply[:, k]
    for i in {source for source, _ in problem.links}:
        reservoir = problem.reservoirs[i]
        is_bare = (
            not (reservoir.turbine and sells_energy) and max(reservoir.to, reservoir.spill_to) < 0
        )
        wanted = drawn[:, i] if is_bare else np.maximum(drawn[:, i], exact.release[:, i])
        release[:, i] = np.minimum(wanted, usable_release(problem, i)[tree.row])
    tidy = follow(problem, physics, tree, Targets(release, np.full(release.shape, np.nan), supply))
    merit = _merit(problem, tree, trajectory)
    return tidy if _merit(problem, tree, tidy) >= merit - 1e-8 * abs(merit) else trajectory


def _water_values(stage: Stage, optimum: Optimum) -> Floats:
    prices = optimum.prices[np.array(stage.balance).T]
    return prices / np.maximum(stage.tree.weight, 1e-300)[:, None]


def _improve(
    problem: Problem,
    physics: Physics,
    tree: Tree,
    name: Namer,
    starts: tuple[Targets, ...],
    max_rounds: int,
) -> Best:
    """Successive linear programming in a trust region. Only what the physics confirms is kept."""
    trajectories = [
        follow(problem, physics, tree, targets) for targets in (holding(problem, tree), *starts)
    ]
    trajectory = max(trajectories, key=lambda trajectory: _merit(problem, tree, trajectory))
    merit, radius = _merit(problem, tree, trajectory), 1.0
    values: Floats = np.zeros(tree.inflow.shape)
    rounds = 0
    while rounds < max_rounds and radius > 1e-4:
        rounds += 1
        stage = Stage(problem, tree, trajectory, radius, violation_cost(problem))
        if (optimum := solve(stage.program)) is None:
            radius *= 0.3
            continue
        values, trial = _water_values(stage, optimum), _carry_out(stage, physics, optimum)
        promised, gained = optimum.objective - merit, _merit(problem, tree, trial) - merit
        if gained > 0:
            trajectory, merit = trial, merit + gained
        if abs(promised) <= _SETTLED * abs(merit) or 0 < gained <= _SETTLED * abs(merit):
            break
        if gained < 0.5 * abs(promised):
            radius *= 0.5 if gained > 0 else 0.25
    if (trajectory.flows["violation"] > VIOLATED * problem.volume_scale).any():
        check_feasible(problem, physics, tree, name)
    return Best(trajectory, None, values, rounds)


def check_feasible(problem: Problem, physics: Physics, tree: Tree, name: Namer) -> None:
    """Raise, naming the first limit violated, if no operation keeps all the hard limits."""
    trajectory = follow(problem, physics, tree, holding(problem, tree))
    for _ in range(4 if uses.curved_losses in problem.features else 1):
        if not (trajectory.flows["violation"] > VIOLATED * problem.volume_scale).any():
            return
        stage = Stage(problem, tree, trajectory, violation_cost=1.0, with_rewards=False)
        if (optimum := solve(stage.program)) is None:
            return
        trajectory = follow(problem, physics, tree, stage.targets(optimum.values))
        violated = stage.values(
            [violation.amount for violation in stage.violations], optimum.values
        )
    nodes, kinds = np.nonzero(violated > VIOLATED * problem.volume_scale)
    if not len(nodes):
        return
    first = tree.period[nodes].argmin()
    node, violation = int(nodes[first]), stage.violations[kinds[first]]
    reservoir, row, unit = (
        problem.reservoirs[violation.reservoir],
        tree.row[node],
        problem.units.volume,
    )
    limit, miss, remedy = {
        "minimum release": (
            reservoir.release_min,
            "shortfall",
            "lower it, or make it a demand with consumed: false, which may fall short at a cost",
        ),
        "required storage": (
            reservoir.low,
            "shortfall",
            "lower it, or make it a target under rewards.storage",
        ),
        "maximum release": (reservoir.release_max, "excess", "raise it, or allow spill"),
    }[violation.limit]
    more = f", and {len(nodes) - 1:,} more limits are violated after it" if len(nodes) > 1 else ""
    raise InfeasibleError(
        f"infeasible: '{reservoir.name}' cannot keep its {violation.limit} of {limit[row]:g} in "
        f"{name(node)}; the {miss} is "
        f"{f'{violated[node, kinds[first]]:.6g} {unit}'.strip()}{more}; {remedy}"
    )
