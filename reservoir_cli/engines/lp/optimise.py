"""The best operation on a tree: one program if the problem is convex, a sequence if not."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from reservoir_cli.arrays import Floats
from reservoir_cli.engines.lp.solvers import Optimum, solve
from reservoir_cli.engines.lp.stage import Stage, can_mix
from reservoir_cli.engines.lp.support import CONVEX, KINKED, MIXED
from reservoir_cli.engines.lp.tree import Targets, Trajectory, Tree, follow, holding
from reservoir_cli.errors import InfeasibleError
from reservoir_cli.evaluation.metrics import VIOLATED
from reservoir_cli.model import features as uses
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.records import Physics
from reservoir_cli.model.stakes import least_water_value, violation_cost

Namer = Callable[[int], str]  # a node's period, in words
_ROUNDS = 40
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
    max_rounds: int = _ROUNDS,
    whole: bool = True,
) -> Best:
    """`starts` are operations worth improving on where the problem is not convex. Whole numbers are
    used only on a tree that is taken as a `whole`, since their bound has no parts."""
    mixes = whole and MIXED.bounds(problem) and can_mix(problem, len(tree))
    best = None
    for mixed in (False,) * CONVEX.bounds(problem) + (True,) * mixes:
        stage = Stage(problem, tree, mixed=mixed)
        stage.keep_water()
        if (optimum := solve(stage.program)) is not None:
            best = Best(
                _carry_out(stage, physics, optimum),
                _water_values(stage, optimum),
                _bound(stage, optimum),
            )
            if _is_reached(stage, optimum, best.trajectory):
                return best
            # The physics did not follow the program, so look for what it does follow.
            starts = (best.trajectory.targets, *starts)
        elif tree.closing is not None and best is None:
            tree = replace(tree, closing=None)
            return optimise(problem, physics, tree, name, starts, max_rounds, whole)
        elif not mixed:
            check_feasible(problem, physics, tree, name)
            if not problem.features.keys() & {uses.ramps, *KINKED}:
                raise InfeasibleError(
                    "the hard limits cannot all be kept, if only by a rounding error"
                )
            break
    better = improve(problem, physics, tree, starts, max_rounds)
    if (better.trajectory.flows["violation"] > VIOLATED * problem.volume_scale).any():
        check_feasible(problem, physics, tree, name)
    if best is None or problem.features.keys() & KINKED:  # a hull's prices are not the system's
        return replace(better, bound=None if best is None else best.bound)
    return replace(best, trajectory=better.trajectory)


def _bound(stage: Stage, optimum: Optimum) -> Floats | None:
    """It is that of any operation, so it leaves out what must be left in store."""
    closing = stage.closing.values()
    if not closing or not (stage.mixed or any(optimum.prices[rows].any() for rows in closing)):
        return optimum.bound
    free = Stage(stage.problem, replace(stage.tree, closing=None), mixed=stage.mixed)
    return None if (found := solve(free.program)) is None else found.bound


def _is_reached(stage: Stage, optimum: Optimum, trajectory: Trajectory) -> bool:
    problem, promised = stage.problem, optimum.bound.sum() if stage.mixed else optimum.objective
    slight = 1e-9 * least_water_value(problem) * problem.volume_scale
    lost = promised - _merit(problem, stage.tree, trajectory)
    return bool(lost <= _SETTLED * np.abs(trajectory.earned).sum() + slight)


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
    for k, rows in enumerate(stage.loads):
        exact.price[:, k] = -optimum.prices[rows] / np.maximum(tree.weight, 1e-300)
    amounts = np.array([problem.demands[d].asked[tree.row] for _, d in problem.links]).T
    if problem.links:  # a solver's rounding is no shortage
        exact.supply[:] = np.where(exact.supply > amounts * (1 - 1e-7), amounts, exact.supply)
    trajectory = follow(problem, physics, tree, exact)
    if not problem.demands:
        return trajectory
    release = exact.release + stage.values(stage.spill, optimum.values) * [
        not r.spillway for r in problem.reservoirs
    ]
    for i in {source for source, _ in problem.release_links}:
        links = enumerate(problem.links)
        own = [k for k, (source, d) in links if source == i and i not in problem.demands[d].sills]
        release[:, i] = np.maximum(release[:, i], exact.supply[:, own].sum(axis=1))
    by_release = exact._replace(release=release, storage=np.full(release.shape, np.nan))
    other = follow(problem, physics, tree, by_release)
    merit = _merit(problem, tree, trajectory)
    return other if _merit(problem, tree, other) >= merit - 1e-10 * abs(merit) else trajectory


def _water_values(stage: Stage, optimum: Optimum) -> Floats:
    prices = optimum.prices[np.array(stage.balance).T]
    return prices / np.maximum(stage.tree.weight, 1e-300)[:, None]


def improve(
    problem: Problem,
    physics: Physics,
    tree: Tree,
    starts: tuple[Targets, ...] = (),
    max_rounds: int = _ROUNDS,
) -> Best:
    """Successive linear programming in a trust region. Only what the physics confirms is kept.
    Hard limits that cannot be kept are violated as little as it finds."""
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
        "minimum transfer": (
            sum(t.minimum[row] for t in problem.transfers if t.source == violation.reservoir),
            "shortfall",
            "lower the minimum of the transfers from it",
        ),
        "minimum release": (
            max(reservoir.release_min[row], trajectory.flows["owed"][node, violation.reservoir]),
            "shortfall",
            "lower it, or make it a demand with consumed: false, which may fall short at a cost",
        ),
        "required storage": (
            reservoir.low[row],
            "shortfall",
            "lower it, or make it a target under rewards.storage",
        ),
        "maximum release": (reservoir.release_max[row], "excess", "raise it, or allow spill"),
    }[violation.limit]
    more = f", and {len(nodes) - 1:,} more limits are violated after it" if len(nodes) > 1 else ""
    raise InfeasibleError(
        f"infeasible: '{reservoir.name}' cannot keep its {violation.limit} of {limit:g} in "
        f"{name(node)}; the {miss} is "
        f"{f'{violated[node, kinds[first]]:.6g} {unit}'.strip()}{more}; {remedy}"
    )
