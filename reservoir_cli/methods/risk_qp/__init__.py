"""`risk-qp`: trace the frontier of mean against variance, and adopt one schedule on it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from reservoir_cli.arrays import Labelled
from reservoir_cli.engines.lp.support import KINKED, NOT_CONVEX
from reservoir_cli.engines.risk.frontier import knee
from reservoir_cli.engines.risk.network import Network, Reference, goal_of
from reservoir_cli.engines.risk.options import RiskOptions
from reservoir_cli.engines.risk.policy import OUTLOOK as OUTLOOK
from reservoir_cli.engines.risk.policy import Schedule
from reservoir_cli.engines.risk.printed import why_not_printed
from reservoir_cli.engines.risk.rewards import add_rewards
from reservoir_cli.engines.risk.sample import draw as draw
from reservoir_cli.engines.risk.sample import stand_in
from reservoir_cli.errors import InfeasibleError
from reservoir_cli.evaluation.method import Context, Estimate, Fit, Method, Solution
from reservoir_cli.evaluation.risk import Promise as Promise
from reservoir_cli.methods.risk_qp.costs import estimate
from reservoir_cli.methods.risk_qp.notices import (
    remark_on_doubt,
    remark_on_ends,
    remark_on_limits,
    remark_on_sample,
    remark_on_single_point,
)
from reservoir_cli.model import features as uses
from reservoir_cli.model.feature_table import BY_STORAGE_ALONE, OUTCOME_MEANS, FeatureTable, noting
from reservoir_cli.model.memory import without_memory
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.risk import MeanVariance
from reservoir_cli.model.stakes import has_hard_limits

if TYPE_CHECKING:
    from reservoir_cli.engines.risk.algebra import Program
    from reservoir_cli.engines.risk.frontier import Frontier, Point
    from reservoir_cli.engines.risk.settling import SettledFrontier

_LINEAR_MODEL = FeatureTable(
    uses.COMMON,
    approximated=BY_STORAGE_ALONE
    | OUTCOME_MEANS
    | {uses.power_network: "plans on one bus and one block, without pumps, though {}"}
    # `fit` names those of these that it approximates in the problem at hand.
    | noting(
        "",
        *NOT_CONVEX,
        uses.moving_head,
        uses.spill_route,
        uses.unmodelled_inflows,
        uses.outlet_curves,
        uses.guide_curves,
        *(feature for feature in KINKED if feature not in BY_STORAGE_ALONE),
        *uses.TRANSFERS,
    ),
)


class RiskQP(Method[RiskOptions]):
    name = "risk-qp"
    summary = (
        "A schedule or an affine rule that trades mean reward against variance; finite horizons"
    )
    options = RiskOptions
    # The search sees every feature but is local, so its `fit` says what applies in each mode.
    feature_table = FeatureTable(
        uses.COMMON,
        approximated=noting("", *_LINEAR_MODEL.approximated)
        | noting("fixes each transfer in advance: {}", *uses.TRANSFERS),
        refused={
            uses.cyclic: "it weighs the total reward of a horizon, and so needs a finite horizon"
        },
    )
    goals = ("reward", MeanVariance.kind)

    def posed(self, problem: Problem) -> Problem:
        return problem  # the simulator needs the memory, which only the linear model goes without

    def preference(self, problem: Problem) -> int:
        return 80 if problem.goal else 0

    def fit(self, problem: Problem, options: RiskOptions) -> Fit:
        if options.rule == "affine" and not options.settle:
            return Fit("an affine rule is found on the simulator, so it needs settle: true")
        if options.objective == "printed" and (reason := why_not_printed(problem)):
            return Fit(reason)
        notes, goal = [], goal_of(problem)
        if not problem.inflows.is_certain:
            if options.rule == "fixed":
                notes.append("fixes every release in advance, whatever the storage and inflow")
            if problem.goal is None and not options.settle:
                notes.append(
                    "has no chance limits to keep, so it holds the mean storage within the "
                    "reservoirs' limits; to state reliabilities, set the goal mean-variance"
                )
            if has_hard_limits(problem) and not goal.limits:
                notes.append("keeps hard limits only as far as one policy can in all scenarios")
        if options.settle:
            is_linear = not (_outline(problem).approximated or _LINEAR_MODEL.notices(problem))
            if not (is_linear and problem.inflows.is_certain):
                notes.append(
                    "improves a linear model's schedules on the simulator, by local search"
                )
            return Fit(approximations=tuple(notes))
        if goal.straight_spillways and any(r.spillway for r in problem.reservoirs):
            notes.append(
                "takes a spillway as one line, which adds water below its crest; to avoid "
                "that, set goal.spillway to fitted"
            )
        if options.objective == "printed":
            notes.append("maximises the paper's equation 11, which is not the problem's reward")
        if parts := list(_outline(problem).approximated):
            more = f" and {len(parts) - 4} more parts" if len(parts) > 5 else ""
            shown = ", ".join(parts[:4] if more else parts)
            notes.append(f"approximates {shown}{more} near the storages that it reaches")
        return Fit(approximations=(*notes, *_LINEAR_MODEL.notices(problem)))

    def estimate(self, problem: Problem, options: RiskOptions) -> Estimate:
        return estimate(problem, options, _outline(problem))

    def solve(self, problem: Problem, options: RiskOptions, context: Context) -> Solution:
        from reservoir_cli.engines.risk.frontier import Frontier
        from reservoir_cli.methods.risk_qp.feasibility import feasible_frontier

        frontier, sample, rounds = feasible_frontier(problem, options, context)
        remark_on_sample(problem, options, sample, context)
        points = frontier.trace(options.points, context)
        chosen, number, how = _choose(problem, frontier, points, options)
        if is_single := points[0].mean == points[-1].mean:
            remark_on_single_point(problem, options, context)
        policy, *others = (frontier.promised(point) for point in (chosen, *points))
        if isinstance(frontier, Frontier):
            remark_on_limits(frontier.network, chosen.y, context)
            if not is_single and (problem.goal or chosen is not points[-1]):
                remark_on_ends(problem, sample, others, context)
        else:
            remark_on_doubt(problem, frontier.doubt(chosen), context)
        details = {
            "chosen_by": how,
            "point": number,
            "risk_aversion": chosen.aversion if chosen.aversion < np.inf else None,
            "promised_mean": chosen.mean,
            "promised_deviation": chosen.deviation,
            "frontier_means": [points[0].mean, points[-1].mean],
            "frontier_deviations": [points[0].deviation, points[-1].deviation],
            "futures": len(sample.weight),
            "rounds": rounds,
        }
        details = {name: value for name, value in details.items() if value is not None}
        return Solution(policy, details, _diagnostics(problem, points, others))

    def restore(
        self, problem: Problem, options: RiskOptions, arrays: Mapping[str, NDArray[Any]]
    ) -> Schedule:
        return Schedule.restored(problem, arrays)


def _outline(problem: Problem) -> Program:
    """The program's form, without the cost of real scenarios."""
    network = Network(without_memory(problem), stand_in(problem), Reference.at_rest(problem))
    add_rewards(network)
    return network.program


def _choose(
    problem: Problem,
    frontier: Frontier | SettledFrontier,
    points: list[Point],
    options: RiskOptions,
) -> tuple[Point, int | None, str]:
    """The point, its number if it is one of those traced, and what chose it."""
    if options.risk_aversion is not None:
        return frontier.at_aversion(options.risk_aversion), None, "risk aversion"
    if (required := options.required_mean) is not None:
        greatest, money = points[-1].mean, problem.units.money
        if required > greatest + 1e-7 * abs(greatest):
            more = ", or try --option rule=affine" * (options.rule == "fixed" and options.settle)
            raise InfeasibleError(
                f"no policy was found with the required mean of {required:,.10g}: the greatest "
                f"found within the limits is {f'{greatest:,.9g} {money}'.strip()}; lower "
                f"required_mean{more}"
            )
        return frontier.at_mean(required), None, "required mean"
    if options.point is not None:
        return points[options.point - 1], options.point, "point"
    if problem.goal is None:
        return points[-1], len(points), "default: the greatest mean"
    k = knee(*np.array([(point.mean, point.deviation) for point in points]).T)
    return points[k], k + 1, "default: the knee of the frontier"


def _diagnostics(
    problem: Problem, points: list[Point], schedules: list[Schedule]
) -> dict[str, Labelled]:
    money = problem.units.money
    figures = np.array([(point.mean, point.deviation, point.aversion) for point in points]).T
    found = {
        "frontier_mean": Labelled(figures[0], ("point",), money),
        "frontier_deviation": Labelled(figures[1], ("point",), money),
        "frontier_risk_aversion": Labelled(figures[2], ("point",), money and f"1/{money}"),
    }
    arrays = [schedule.arrays() for schedule in schedules]
    for name, first in arrays[0].items():
        if name not in ("promised_mean", "promised_deviation"):
            values = np.array([one[name].values for one in arrays])
            key = f"frontier_{name.removeprefix('promised_')}"
            found[key] = Labelled(values, ("point", *first.dims), first.unit)
    return found
