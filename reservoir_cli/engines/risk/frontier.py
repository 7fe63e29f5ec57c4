"""The frontier of mean against variance: fit the linear model, then trace it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from reservoir_cli.arrays import Floats
from reservoir_cli.engines.risk.limits import Limits
from reservoir_cli.engines.risk.network import Network, Reference
from reservoir_cli.engines.risk.options import RiskOptions
from reservoir_cli.engines.risk.policy import BAND, OUTLOOK, Schedule
from reservoir_cli.engines.risk.printed import add_printed_rewards
from reservoir_cli.engines.risk.rewards import add_rewards
from reservoir_cli.engines.risk.sample import Sample
from reservoir_cli.engines.risk.solver import Box, LeastVariance, Moments, Solver
from reservoir_cli.errors import ResoError
from reservoir_cli.evaluation.method import Context
from reservoir_cli.evaluation.risk import Promise
from reservoir_cli.evaluation.simulator import Simulator
from reservoir_cli.jit.threads import each
from reservoir_cli.model.problem import Problem

_TIE_BREAK = 1e-7  # the weight of the other aim at each end of the frontier
_NIL = 1e-5  # of a typical flow
_SETTLED = 1e-3  # of the capacity


@dataclass(frozen=True)
class Point:
    y: Floats
    mean: float
    deviation: float
    aversion: float


def _solved(y: Floats | None) -> Floats:
    if y is None:
        raise ResoError("Clarabel lost a schedule that it had found; loosen a limit a little")
    return y


class Frontier:
    """Of one linear model. If the chance limits cannot be kept, `feasible` is false and the
    frontier is that of the schedules which come nearest."""

    def __init__(
        self, problem: Problem, sample: Sample, reference: Reference, options: RiskOptions
    ) -> None:
        self.network = Network(problem, sample, reference)
        (add_rewards if options.objective == "exact" else add_printed_rewards)(self.network)
        self.limits = Limits(self.network, options.quantiles)
        self.moments, region = Moments(self.network.program), self.limits.region
        box, self.feasible, y = self.limits.strict(), True, None
        if (box.low <= box.high + 1e-12).all():
            try:
                y = Solver(self.moments, region.cones(box), risky=False).thrifty()
            except ResoError:  # on the very edge of feasibility the solver can tell neither way
                y = None
        if y is None:
            box, self.feasible = self.limits.eased()
            y = _solved(Solver(self.moments, region.cones(box), risky=False).thrifty())
        self.greatest, self.box = y, self._pinned(box, y)

    def _pinned(self, box: Box, y: Floats) -> Box:
        """Water spills or passes a turbine by only when there is no room for it. The greatest mean
        sees to that itself, but a low variance would not, so the periods that do so stay fixed."""
        low, high = box.low.copy(), box.high.copy()
        for node in self.network.nodes:
            if node.forced is not None:
                spill = node.forced.columns[0]
                high[spill] = np.maximum(y[spill], low[spill]) + _NIL
            if node.turbine is not None and node.bypass is not None:
                flow, bypass = node.turbine.columns[0], node.bypass.columns[0]
                idle = y[bypass] < low[bypass] + _NIL
                full = ~idle & (y[flow] > high[flow] - _NIL)
                high[bypass[idle]] = low[bypass[idle]] + 2 * _NIL
                low[flow[full]] = high[flow[full]] - 2 * _NIL
        return Box(low, high)

    @cached_property
    def solver(self) -> Solver:
        return Solver(self.moments, self.limits.region.cones(self.box))

    def _point(self, y: Floats | None, aversion: float) -> Point:
        y = _solved(y)
        return Point(y, self.moments.mean(y), self.moments.deviation(y), aversion)

    @cached_property
    def richest(self) -> Point:
        if not self.solver.is_risky:
            return self._point(self.greatest, 0.0)
        return self._point(self.solver.weighted(1, _TIE_BREAK), 0.0)

    @cached_property
    def safest(self) -> Point:
        if not self.solver.is_risky:
            return self.richest
        point = self._point(self.solver.weighted(_TIE_BREAK, 1), np.inf)
        differs = self.richest.mean - point.mean > 10 * self._rounding
        is_safer = point.deviation < self.richest.deviation * (1 - 1e-7)
        return point if differs and is_safer else self.richest

    @property
    def _rounding(self) -> float:
        return 1e-5 * self.solver.mean_unit

    @cached_property
    def _least_variance(self) -> LeastVariance:
        return LeastVariance(self.solver, self.richest.mean - self.safest.mean)

    def at_aversion(self, aversion: float) -> Point:
        if aversion == 0 or self.safest is self.richest:
            return self.richest
        return self._point(self.solver.utility(aversion), aversion)

    def at_mean(self, mean: float) -> Point:
        """The nearer end, if the mean lies beyond the frontier."""
        if mean >= self.richest.mean - self._rounding:
            return self.richest
        if mean <= self.safest.mean:
            return self.safest
        y, aversion = self._least_variance(mean) or (None, 0.0)
        return self._point(y, aversion)

    def trace(self, count: int, context: Context) -> list[Point]:
        """From the least variance to the greatest mean, at even steps of the mean."""
        means = np.linspace(self.safest.mean, self.richest.mean, count)
        return each(
            self.at_mean,
            means,
            progress=lambda done: context.progress("tracing the frontier", done, count),
        )

    def following(self, release: Floats) -> Point | None:
        """The model's view of given releases (periods, reservoirs), chance limits or not."""
        region = self.limits.region
        box = Box(region.box.low.copy(), region.box.high.copy())
        for i in self.network.problem.storing:
            target = self.network.nodes[i].target
            step = (release[:, i] - target.centre) / target.weights[0]
            box.low[target.columns[0]] = box.high[target.columns[0]] = step
        y = Solver(self.moments, region.cones(box), risky=False).thrifty()
        return None if y is None else self._point(y, np.nan)

    def schedule(self, y: Floats) -> Schedule:
        network, problem = self.network, self.network.problem
        release = np.column_stack([node.target.at(y) for node in network.nodes])
        for i in problem.storing:  # an interior-point answer stops just short of its bounds
            reservoir, flows, nil = (
                problem.reservoirs[i],
                release[:, i],
                _NIL * network.nodes[i].unit,
            )
            for bound in (reservoir.release_max[network.rows], reservoir.release_min[network.rows]):
                np.copyto(flows, bound, where=np.abs(flows - bound) < nil)
            # A squared shortage is flat at the demand, so there it stops much shorter.
            own = (problem.demands[d] for source, d in problem.release_links if source == i)
            wanted = sum(demand.asked[network.rows] for demand in own)
            np.copyto(flows, wanted, where=(flows < wanted) & (flows > wanted - 30 * nil))
        supply = np.full((network.periods, len(problem.links)), np.inf)
        drawn = np.zeros(release.shape)
        for (i, d), draw in zip(problem.links, network.draws, strict=True):
            drawn[:, i] += draw.at(y) * (i not in problem.demands[d].sills)
        for k, ((i, d), draw) in enumerate(zip(problem.links, network.draws, strict=True)):
            # A demand is limited only where the plan sends water past it on purpose.
            nil = 100 * _NIL * network.nodes[i].unit
            unmet = problem.demands[d].asked[network.rows] - draw.at(y) > nil
            if not draw.is_random:
                withheld = unmet & (
                    (release[:, i] - drawn[:, i] > nil) | (i in problem.demands[d].sills)
                )
                supply[withheld, k] = np.maximum(draw.at(y), 0.0)[withheld]
        moved = np.reshape([flow.at(y) for flow in network.transfers], (-1, network.periods)).T
        return Schedule(problem, release, supply, np.maximum(moved, 0.0))

    def promised(self, point: Point) -> Schedule:
        """Its schedule, with what the linear model expects of it."""
        nodes, spreads, y = self.network.nodes, self.limits.spreads, point.y
        storage = np.column_stack([node.end.at(y) for node in nodes])
        spill = np.column_stack([node.outflow.at(y) - node.target.at(y) for node in nodes])
        below, above = self._band
        outlook = dict(
            zip(OUTLOOK, (spill, storage, storage + below, storage + above), strict=True)
        )
        chances = [
            spreads[limit.reservoir].chance(limit, storage[:, limit.reservoir])
            for limit in self.limits.goal.limits
        ]
        promise = Promise(point.mean, point.deviation, np.array(chances))
        return replace(self.schedule(y), outlook=outlook, promise=promise)

    @cached_property
    def _band(self) -> tuple[Floats, Floats]:
        spreads = self.limits.spreads
        below = np.column_stack([spread.below(BAND) for spread in spreads])
        return below, np.column_stack([spread.above(BAND) for spread in spreads])


def fit_model(
    problem: Problem, sample: Sample, options: RiskOptions, context: Context
) -> tuple[Frontier, int]:
    """Fit the model's lines to the storages that its own schedules reach, until the two agree.

    Under the goal both ends of the frontier count, and otherwise the greatest mean alone. The point
    that is asked for never does, so every choice is made on the same frontier.
    """
    reference, releases = Reference.at_rest(problem), None
    capacity = np.array([reservoir.capacity or np.inf for reservoir in problem.reservoirs])
    for rounds in range(1, options.max_rounds + 1):
        context.progress("fitting the linear model", rounds - 1, options.max_rounds)
        frontier = Frontier(problem, sample, reference, options)
        if not frontier.network.program.approximated or rounds == options.max_rounds:
            break
        ends = [frontier.safest.y, frontier.richest.y] if problem.goal else [frontier.greatest]
        schedules = [frontier.schedule(y) for y in ends]
        found = np.array([schedule.release for schedule in schedules])
        if releases is None:
            releases = found
        elif np.abs(np.cumsum(found - releases, axis=1) / capacity).max() < _SETTLED:
            break
        else:  # ever shorter steps, since a full one can swing between two schedules for ever
            releases = releases + (found - releases) * min(1, 2 / rounds)
        tried = [replace(s, release=r) for r, s in zip(releases, schedules, strict=True)]
        reference = _reached(problem, sample, tried)
    return frontier, rounds


def _reached(problem: Problem, sample: Sample, schedules: list[Schedule]) -> Reference:
    simulator = Simulator(problem)
    ends = np.concatenate([simulator.run(one, sample.scenarios).flows.storage for one in schedules])
    storage = np.concatenate([np.tile(problem.initial, (len(ends), 1, 1)), ends], axis=1)
    return Reference(storage, np.tile(sample.weight, len(schedules)) / len(schedules))


def knee(mean: Floats, deviation: Floats) -> int:
    """The point that lies farthest from the straight line between the frontier's ends."""
    lead = (mean - mean[0]) * (deviation[-1] - deviation[0])
    return int((lead - (deviation - deviation[0]) * (mean[-1] - mean[0])).argmax())
