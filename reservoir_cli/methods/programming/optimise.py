"""The best operation on a tree: one programme if the problem is convex, a sequence if not."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from reservoir_cli.arrays import Floats
from reservoir_cli.errors import InfeasibleError
from reservoir_cli.evaluation.metrics import BROKEN
from reservoir_cli.methods.programming.convexity import curved_losses, non_concave_parts
from reservoir_cli.methods.programming.solvers import Optimum, solve
from reservoir_cli.methods.programming.stage import Stage
from reservoir_cli.methods.programming.tree import Course, Targets, Tree, follow, holding
from reservoir_cli.model.packing import Physics, usable_release
from reservoir_cli.model.problem import Problem, Quantity
from reservoir_cli.model.rewards import breach_cost

Namer = Callable[[int], str]  # a node's period, in words
_SETTLED = 1e-7


@dataclass(frozen=True)
class Best:
    course: Course
    bound: float | None  # the programme's optimum, if the problem is convex
    water_values: Floats  # (nodes, reservoirs): of one more unit of inflow, in that period's money
    rounds: int = 1
    bound_by_node: Floats | None = None


def is_convex(problem: Problem) -> bool:
    return not non_concave_parts(problem) and not curved_losses(problem)


def optimise(
    problem: Problem,
    physics: Physics,
    tree: Tree,
    name: Namer,
    starts: tuple[Targets, ...] = (),
    max_rounds: int = 40,
) -> Best:
    """`starts` are operations worth improving on where the problem is not convex."""
    if not is_convex(problem):
        return _improve(problem, physics, tree, name, starts, max_rounds)
    stage = Stage(problem, tree)
    if (optimum := solve(stage.programme)) is None:
        check_feasible(problem, physics, tree, name)
        raise InfeasibleError("the hard limits cannot all be kept, if only by a rounding error")
    course = _carry_out(stage, physics, optimum)
    parts = stage.programme.by_node(optimum.values)
    return Best(course, optimum.objective, _water_values(stage, optimum), 1, parts)


def _merit(problem: Problem, tree: Tree, course: Course) -> float:
    missed = course.flows["violation"].sum(axis=1)
    missed = np.where(missed > 1e-9 * problem.volume_scale, missed, 0.0)
    return course.value - breach_cost(problem) * float(np.sum(tree.weight * missed))


def _carry_out(stage: Stage, physics: Physics, optimum: Optimum) -> Course:
    """The solution as the physics runs it.

    A solver is free to waste water that has no use, and leaves demands short by its tolerance.
    So releasing just what is used is tried too, and kept if it does as well.
    """
    problem, tree = stage.problem, stage.tree
    exact = stage.targets(optimum.values)
    course = follow(problem, physics, tree, exact)
    if not problem.demands:
        return course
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
    merit = _merit(problem, tree, course)
    return tidy if _merit(problem, tree, tidy) >= merit - 1e-8 * abs(merit) else course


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
    courses = [
        follow(problem, physics, tree, targets) for targets in (holding(problem, tree), *starts)
    ]
    course = max(courses, key=lambda course: _merit(problem, tree, course))
    merit, radius = _merit(problem, tree, course), 1.0
    values: Floats = np.zeros(tree.inflow.shape)
    rounds = 0
    while rounds < max_rounds and radius > 1e-4:
        rounds += 1
        stage = Stage(problem, tree, course, radius, breach_cost(problem))
        if (optimum := solve(stage.programme)) is None:
            radius *= 0.3
            continue
        values, trial = _water_values(stage, optimum), _carry_out(stage, physics, optimum)
        promised, gained = optimum.objective - merit, _merit(problem, tree, trial) - merit
        if gained > 0:
            course, merit = trial, merit + gained
        if abs(promised) <= _SETTLED * abs(merit) or 0 < gained <= _SETTLED * abs(merit):
            break
        if gained < 0.5 * abs(promised):
            radius *= 0.5 if gained > 0 else 0.25
    if (course.flows["violation"] > BROKEN * problem.volume_scale).any():
        check_feasible(problem, physics, tree, name)
    return Best(course, None, values, rounds)


def check_feasible(problem: Problem, physics: Physics, tree: Tree, name: Namer) -> None:
    """Raise, naming the first limit missed, if no operation keeps all the hard limits."""
    course = follow(problem, physics, tree, holding(problem, tree))
    for _ in range(4 if curved_losses(problem) else 1):
        if not (course.flows["violation"] > BROKEN * problem.volume_scale).any():
            return
        stage = Stage(problem, tree, course, breach_cost=1.0, with_rewards=False)
        if (optimum := solve(stage.programme)) is None:
            return
        course = follow(problem, physics, tree, stage.targets(optimum.values))
        missed = stage.values([breach.amount for breach in stage.breaches], optimum.values)
    nodes, kinds = np.nonzero(missed > BROKEN * problem.volume_scale)
    if not len(nodes):
        return
    first = tree.period[nodes].argmin()
    node, breach = int(nodes[first]), stage.breaches[kinds[first]]
    reservoir, row, unit = (
        problem.reservoirs[breach.reservoir],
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
    }[breach.limit]
    more = f", and {len(nodes) - 1:,} more limits are missed after it" if len(nodes) > 1 else ""
    raise InfeasibleError(
        f"infeasible: '{reservoir.name}' cannot keep its {breach.limit} of {limit[row]:g} in "
        f"{name(node)}; the {miss} is "
        f"{f'{missed[node, kinds[first]]:.6g} {unit}'.strip()}{more}; {remedy}"
    )
