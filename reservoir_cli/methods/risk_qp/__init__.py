"""`risk-qp`: trace the frontier of mean against variance, and adopt one schedule on it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from reservoir_cli.arrays import Labelled
from reservoir_cli.engines.lp.support import KINKED, NOT_CONVEX
from reservoir_cli.engines.risk.frontier import knee
from reservoir_cli.engines.risk.network import Network, Reference, goal_of
from reservoir_cli.engines.risk.options import RiskOptions
from reservoir_cli.engines.risk.policy import OUTLOOK, Schedule
from reservoir_cli.engines.risk.rewards import add_rewards
from reservoir_cli.engines.risk.sample import draw, sample_size, stand_in
from reservoir_cli.errors import InfeasibleError
from reservoir_cli.evaluation.method import Context, Estimate, Fit, Method, Solution
from reservoir_cli.evaluation.risk import Promise
from reservoir_cli.methods.risk_qp.notices import remark_on_ends, remark_on_limits, remark_on_sample
from reservoir_cli.model import features as uses
from reservoir_cli.model.feature_table import BY_STORAGE_ALONE, OUTCOME_MEANS, FeatureTable, noting
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.risk import MeanVariance
from reservoir_cli.model.stakes import has_hard_limits

if TYPE_CHECKING:
    from reservoir_cli.engines.risk.algebra import Program
    from reservoir_cli.engines.risk.frontier import Frontier, Point

_BAND = 0.95  # each edge of a storage band holds with this probability


class RiskQP(Method[RiskOptions]):
    name = "risk-qp"
    summary = "A fixed schedule that trades the mean reward against its variance; finite horizons"
    options = RiskOptions
    feature_table = FeatureTable(
        uses.COMMON,
        # Its `fit` names the parts that the linear model approximates in the problem at hand.
        approximated=noting(
            "",
            *NOT_CONVEX,
            uses.moving_head,
            uses.spill_route,
            uses.unmodelled_inflows,
            uses.outlet_curves,
            uses.guide_curves,
            *KINKED,
        )
        | BY_STORAGE_ALONE
        | OUTCOME_MEANS
        | {uses.power_network: "plans on one bus and one block, without pumps, though {}"}
        | noting("fixes each transfer in advance, on the mean flows: {}", *uses.TRANSFERS),
        refused={
            uses.cyclic: "its releases never answer to the storage, whose variance then grows "
            "for ever, so it needs a finite horizon"
        },
    )
    goals = ("reward", MeanVariance.kind)

    def preference(self, problem: Problem) -> int:
        return 80 if problem.goal else 0

    def fit(self, problem: Problem, options: RiskOptions) -> Fit:

        notes = []
        if not problem.inflows.is_certain:
            notes.append("fixes every release in advance, whatever the storage and inflow")
            if problem.goal is None:
                notes.append(
                    "has no chance limits to keep, so it holds the mean storage within the "
                    "reservoirs' limits; to state reliabilities, set the goal mean-variance"
                )
            if has_hard_limits(problem) and not goal_of(problem).limits:
                notes.append("keeps hard limits only as far as one schedule can in all scenarios")
        if goal_of(problem).straight_spillways and any(r.spillway for r in problem.reservoirs):
            notes.append(
                "takes a spillway as one line, which adds water below its crest; to avoid "
                "that, set goal.spillway to fitted"
            )
        if parts := list(_outline(problem).approximated):
            more = f" and {len(parts) - 4} more parts" if len(parts) > 5 else ""
            shown = ", ".join(parts[:4] if more else parts)
            notes.append(f"approximates {shown}{more} near the storages that it reaches")
        return Fit(approximations=tuple(notes))

    def estimate(self, problem: Problem, options: RiskOptions) -> Estimate:
        program, scenario_set = _outline(problem), sample_size(problem, options.scenarios)
        cells = scenario_set * problem.time.periods * problem.size
        rows = program.width + sum(len(row.centre) for row in program.positive)
        exposed = sum(len(columns) for columns, _ in program.exposures) if scenario_set > 1 else 0
        rank = min(exposed, scenario_set)
        rounds = options.max_rounds if program.approximated else 1
        plain = 1e-3 + 2e-5 * rows
        risky = plain + 3e-6 * rank * exposed + 4e-10 * rank**2 * exposed if rank else 0.0
        solves = options.points + (2 * rounds if problem.goal else 0)
        return Estimate(
            rounds * (3e-7 * cells + 2 * plain) + solves * risky,
            150.0 * cells + 2e3 * rows + 150.0 * rank * exposed + 64.0 * options.points * rows,
            f"{program.width:,} variables on {scenario_set:,} scenarios",
        )

    def solve(self, problem: Problem, options: RiskOptions, context: Context) -> Solution:
        from reservoir_cli.engines.risk.frontier import feasible_frontier

        sample = draw(problem, options.scenarios, context.seed)
        remark_on_sample(problem, options, sample, context)
        frontier, rounds = feasible_frontier(problem, sample, options, context)
        points = frontier.trace(options.points, context)
        chosen, number, how = _choose(frontier, points, options)
        if frontier.safest is frontier.richest and problem.goal:
            context.notice("no schedule has less variance than the one with the greatest mean")
        policy, *others = _schedules(frontier, [chosen, *points])
        remark_on_limits(frontier.network, chosen.y, context)
        if frontier.safest is not frontier.richest and (problem.goal or chosen is not points[-1]):
            remark_on_ends(problem, sample, others, context)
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
    network = Network(problem, stand_in(problem), Reference.at_rest(problem))
    add_rewards(network)
    return network.program


def _choose(
    frontier: Frontier, points: list[Point], options: RiskOptions
) -> tuple[Point, int | None, str]:
    """The point, its number if it is one of those traced, and what chose it."""
    if options.risk_aversion is not None:
        return frontier.at_aversion(options.risk_aversion), None, "risk aversion"
    if (required := options.required_mean) is not None:
        greatest, money = points[-1].mean, frontier.network.problem.units.money
        if required > greatest + 1e-7 * abs(greatest):
            raise InfeasibleError(
                f"no schedule has the required mean of {required:,.10g}: the greatest within the "
                f"limits is {f'{greatest:,.9g} {money}'.strip()}; lower required_mean"
            )
        return frontier.at_mean(required), None, "required mean"
    if options.point is not None:
        return points[options.point - 1], options.point, "point"
    if frontier.network.problem.goal is None:
        return points[-1], len(points), "default: the greatest mean"
    k = knee(*np.array([(point.mean, point.deviation) for point in points]).T)
    return points[k], k + 1, "default: the knee of the frontier"


def _schedules(frontier: Frontier, points: list[Point]) -> list[Schedule]:
    """Each point's schedule, with what the linear model expects of it."""
    nodes, spreads = frontier.network.nodes, frontier.limits.spreads
    below = np.column_stack([spread.below(_BAND) for spread in spreads])
    above = np.column_stack([spread.above(_BAND) for spread in spreads])
    spills = [node.outflow.expected - node.target.expected for node in nodes]
    schedules = []
    for point in points:
        storage = np.column_stack([node.end.at(point.y) for node in nodes])
        spill = np.column_stack([spill.at(point.y) for spill in spills])
        outlook = dict(
            zip(OUTLOOK, (spill, storage, storage + below, storage + above), strict=True)
        )
        chances = [
            spreads[limit.reservoir].chance(limit, storage[:, limit.reservoir])
            for limit in frontier.limits.goal.limits
        ]
        promise = Promise(point.mean, point.deviation, np.array(chances))
        schedules.append(replace(frontier.schedule(point.y), outlook=outlook, promise=promise))
    return schedules


def _diagnostics(
    problem: Problem, points: list[Point], schedules: list[Schedule]
) -> dict[str, Labelled]:
    money, volume = problem.units.money, problem.units.volume
    figures = np.array([(point.mean, point.deviation, point.aversion) for point in points]).T
    found = {
        "frontier_mean": Labelled(figures[0], ("point",), money),
        "frontier_deviation": Labelled(figures[1], ("point",), money),
        "frontier_risk_aversion": Labelled(figures[2], ("point",), money and f"1/{money}"),
    }
    volumes = [{"release": schedule.release, **schedule.outlook} for schedule in schedules]
    for name in volumes[0]:
        values = np.array([one[name] for one in volumes])
        found[f"frontier_{name}"] = Labelled(values, ("point", "season", "reservoir"), volume)
    return found
