"""The best operation on a tree: one program if the problem is convex, a sequence if not."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from reservoir_cli.arrays import Floats
from reservoir_cli.engines.lp.solvers import Optimum, solve
from reservoir_cli.engines.lp.stage import Stage, can_mix
from reservoir_cli.engines.lp.support import CONVEX, MIXED
from reservoir_cli.engines.lp.tree import Targets, Trajectory, Tree, follow, holding
from reservoir_cli.errors import InfeasibleError
from reservoir_cli.evaluation.metrics import VIOLATED
from reservoir_cli.model import features as uses
from reservoir_cli.model.packing import Physics
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.stakes import least_water_value, violation_cost

Namer = Callable[[int], str]  # a node's period, in words
_SETTLED = 1e-7


@dataclass(frozen=True)
class Best:
    trajectory: Trajectory
    water_values: Floats  # (nodes, reservoirs): of one more unit of inflow, in that period's money
    bound: Floats | None = None  # by node, if one program holds the problem; `closing` left aside


def optimise(
    problem: Problem,
    physics: Physics,
    tree: Tree,
    name: Namer,
    starts: tuple[Targets, ...] = (),
    max_rounds: int = 40,
) -> Best:
    """`starts` are operations worth improving on where the problem is not convex."""
    mixed = MIXED.bounds(problem) and can_mix(problem, tree)
    if not (mixed or CONVEX.bounds(problem)):
        return _improve(problem, physics, tree, name, starts, max_rounds)
    stage = Stage(problem, tree, mixed=mixed)
    stage.keep_water()
    if (optimum := solve(stage.program)) is None:
        if tree.closing is not None:
            return optimise(problem, physics, replace(tree, closing=None), name, starts, max_rounds)
        if mixed:
            return _improve(problem, physics, tree, name, starts, max_rounds)
        check_feasible(problem, physics, tree, name)
        raise InfeasibleError("the hard limits cannot all be kept, if only by a rounding error")
    bound: Floats | None = optimum.bound
    if stage.closing and (mixed or any(optimum.prices[k].any() for k in stage.closing.values())):
        # The bound is that of any operation, so it leaves out what must be left in store.
        free = solve(Stage(problem, replace(tree, closing=None), mixed=mixed).program)
        bound = None if free is None else free.bound
    best = Best(_carry_out(stage, physics, optimum), _water_values(stage, optimum), bound)
    lost = (optimum.bound.sum() if mixed else optimum.objective) - _merit(
        problem, tree, best.trajectory
    )
    if (
        lost
        > _SETTLED * np.abs(best.trajectory.earned).sum()
        + 1e-9 * least_water_value(problem) * problem.volume_scale
    ):
        # The physics did not follow the program, so look for what it does follow.
        better = _improve(
            problem, physics, tree, name, (best.trajectory.targets, *starts), max_rounds
        )
        best = replace(best, trajectory=better.trajectory)
    return best


def _merit(problem: Problem, tree: Tree, trajectory: Trajectory) -> float:
    violated = trajectory.flows["violation"].sum(axis=1)
    if tree.closing is not None:
        violated = violated + 1e-2 * np.maximum(tree.closing - trajectory.flows["end"], 0).sum(
            axis=1
        )
    violated = np.where(violated > 1e-9 * problem.volume_scale, violated, 0.0)
    return trajectory.value - violation_cost(problem) * float(np.sum(tree.chance * violated))


def _carry_out(stage: Stage, physics: Physics, optimum: Optimum) -> Trajectory:
    """The solution as the physics runs it: by its storages or, where the losses or the spill turn
    out otherwise and this does better, by its releases."""
    problem, tree = stage.problem, stage.tree
    exact = stage.targets(optimum.values)
    amounts = np.array([problem.demands[d].amount[tree.row] for _, d in problem.links]).T
    if problem.links:  # a solver's rounding is no shortage
        exact.supply[:] = np.where(exact.supply > amounts * (1 - 1e-7), amounts, exact.supply)
    trajectory = follow(problem, physics, tree, exact)
    if not problem.demands:
        return trajectory
    release = exact.release + stage.values(stage.spill, optimum.values) * [
        not r.spillway for r in problem.reservoirs
    ]
    for i in {source for source, _ in problem.links}:
        own = [k for k, (source, _) in enumerate(problem.links) if source == i]
        release[:, i] = np.maximum(release[:, i], exact.supply[:, own].sum(axis=1))
    other = follow(
        problem, physics, tree, Targets(release, np.full(release.shape, np.nan), exact.supply)
    )
    merit = _merit(problem, tree, trajectory)
    return other if _merit(problem, tree, other) >= merit - 1e-10 * abs(merit) else trajectory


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
        if (optimum := solve(stage.program, rough=True)) is None:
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
    for reach in (1.0, radius):  # ties are broken last, in a step that loses nothing
        stage = Stage(problem, tree, trajectory, reach, violation_cost(problem))
        stage.keep_water()
        if optimum := solve(stage.program):
            trial = _carry_out(stage, physics, optimum)
            if _merit(problem, tree, trial) >= merit - _SETTLED * abs(merit):
                trajectory = trial
                break
    if (trajectory.flows["violation"] > VIOLATED * problem.volume_scale).any():
        check_feasible(problem, physics, tree, name)
    return Best(trajectory, values)


def check_feasible(problem: Problem, physics: Physics, tree: Tree, name: Namer) -> None:
    """Raise, naming the first limit violated, if no operation keeps all the hard limits."""
    tree = replace(tree, closing=None)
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
    if (
        not len(nodes)
        or not (trajectory.flows["violation"] > VIOLATED * problem.volume_scale).any()
    ):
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
