"""A system as a linear response to fixed releases and random inflows (eqs. 2 to 9).

Storage is then its mean, which the releases move, plus a noise that they do not. Curves that are
not straight are replaced by lines through a reference: storages that a schedule was seen to reach.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from reservoir_cli.arrays import Floats
from reservoir_cli.engines.risk.algebra import Affine, Program
from reservoir_cli.engines.risk.piecewise import Shape
from reservoir_cli.engines.risk.sample import Sample
from reservoir_cli.model.curves import Curve
from reservoir_cli.model.packing import usable_release
from reservoir_cli.model.problem import LEAVES, Problem, Quantity
from reservoir_cli.model.risk import MeanVariance
from reservoir_cli.model.works import Transfer

_BLUR = 0.002  # of the capacity
_OF_A_LAKE = (Quantity.STORAGE, Quantity.LEVEL, Quantity.OUTFLOW, Quantity.SPILL)


@dataclass(frozen=True)
class Reference:
    storage: Floats  # (n, periods + 1, reservoirs), the start included
    weight: Floats  # (n,)

    @classmethod
    def at_rest(cls, problem: Problem) -> Reference:
        return cls(np.tile(problem.initial, (1, problem.time.periods + 1, 1)), np.ones(1))


@dataclass
class Node:
    """One node's quantities in every period."""

    unit: float  # a typical flow
    start: Affine
    end: Affine
    target: Affine  # the outflow that is scheduled; all of it where nothing is stored
    outflow: Affine
    release: Affine  # the part of the target that is not called spill
    turbine: Affine | None = None
    bypass: Affine | None = None  # where a scheduled release can exceed the turbine's capacity
    forced: Affine | None = None  # spill from a full reservoir
    kept: Floats | float = 1.0  # the balance is: taken * end = kept * start + inflow - target
    taken: Floats | float = 1.0


def goal_of(problem: Problem) -> MeanVariance:
    """An ordinary problem is one without chance limits."""
    return problem.goal if isinstance(problem.goal, MeanVariance) else MeanVariance()


class Network:
    """Walks downstream, and leaves each node's balance in the program."""

    def __init__(self, problem: Problem, sample: Sample, reference: Reference) -> None:
        self.problem, self.reference, self.goal = problem, reference, goal_of(problem)
        self.program, self.periods = Program(sample), problem.time.periods
        self.rows = np.arange(self.periods)
        self.nothing = Affine.given(np.zeros(self.periods))
        self.nodes: list[Node] = []
        self.draws: list[Affine] = []  # by link
        self.supply = [self.nothing] * len(problem.demands)
        self.arrivals = [self.nothing] * problem.size
        natural = sample.scenarios.inflow.mean(axis=(0, 1)) @ problem.reaches
        self.transfers = [self._transfer(transfer, natural) for transfer in problem.transfers]
        for i, reservoir in enumerate(problem.reservoirs):
            inflow = sample.scenarios.inflow[..., i]
            mean = sample.mean(inflow)
            water = Affine.given(mean, inflow - mean if np.ptp(inflow, axis=0).any() else None)
            water = self._less_untaken(i, water + self.arrivals[i])
            unit = max(natural[i], 0.1 * reservoir.capacity / self.periods) or problem.volume_scale
            taken, returned = self._withdraw(i, water, unit)
            water -= taken
            if reservoir.stores:
                node = self._reservoir(i, water, unit)
                self._regulate(i, node)
            else:
                node = self._junction(water, unit)
            self.nodes.append(node)
            self._divide(i, node)
            self._route(i, node, self._serve(i, node))
            if reservoir.to != LEAVES:
                self.arrivals[reservoir.to] += returned
        for demand, supply in zip(problem.demands, self.supply, strict=True):
            if len(demand.sources) > 1:
                self.program.positive.append(supply * -1.0 + demand.amount[self.rows])

    def line(self, i: int, curve: Curve, weight: float, part: str) -> tuple[Floats, Floats]:
        """The base and slope of a curve of storage, read `weight` of the way through a period."""
        reservoir, seen = self.problem.reservoirs[i], self.reference.storage[..., i]
        shape = Shape.of_curve(curve, self.rows, *reservoir.span)
        if shape.is_straight:
            return shape.base, shape.slope
        self.program.approximates(f"the {part} of '{reservoir.name}'")
        points = seen[:, :-1] + weight * np.diff(seen)
        mean, slope = shape.fitted(points, self.reference.weight, _BLUR * reservoir.capacity)
        return mean - slope * np.einsum("n,nt->t", self.reference.weight, points), slope

    def _less_untaken(self, i: int, water: Affine) -> Affine:
        """A junction loses no more than comes. Only a lake above it can be planned to make good
        the rest."""
        problem = self.problem
        if not problem.inflows.losing[i] or problem.reservoirs[i].stores:
            return water
        most = np.zeros(self.periods)
        for k in problem.storing[problem.reaches[problem.storing, i] > 0]:
            most += problem.reservoirs[k].release_max[self.rows]
        untaken = np.maximum(-water.centre - most, 0.0)
        if untaken.any():
            self.program.approximates(f"the loss at '{problem.names[i]}'")
        return water + untaken

    def _transfer(self, transfer: Transfer, natural: Floats) -> Affine:
        unit = max(natural[transfer.source], 0.01 * self.problem.volume_scale)
        least = transfer.minimum[self.rows]
        flow = self.program.variable(least, unit, least, transfer.capacity[self.rows])
        self.program.surplus.append(flow * (0.1 / unit))
        self.arrivals[transfer.to] += flow * (1 - transfer.loss)
        return flow

    def _withdraw(self, i: int, coming: Affine, unit: float) -> tuple[Affine, Affine]:
        """What lake intakes and transfers take, and what the intakes give back."""
        problem, program, rows = self.problem, self.program, self.rows
        taken = returned = self.nothing
        for d, demand in enumerate(problem.demands):
            if i in demand.sills:
                most = np.minimum(demand.asked, demand.most_drawn(i))[rows]
                if demand.sills[i] > problem.reservoirs[i].span[0]:
                    program.approximates(f"the sill of '{demand.name}'")
                    seen = self.reference.storage[:, :-1, i] + coming.centre - demand.sills[i]
                    most = np.einsum("n,nt->t", self.reference.weight, np.clip(seen, 0.0, most))
                self.draws.append(draw := program.variable(most, most.max() or unit, 0.0, most))
                program.surplus.append(draw * (-1 / unit))
                self.supply[d] += draw * (1 - demand.loss)
                taken, returned = taken + draw, returned + draw * (1 - demand.used_up)
        for transfer, flow in zip(problem.transfers, self.transfers, strict=True):
            if transfer.source == i:
                taken += flow
                if transfer.follows_flow:
                    above = coming.expected - transfer.hands_off[rows]
                    is_open = above.centre > 0
                    program.positive.append(
                        above * (transfer.share[rows] * is_open) - flow + transfer.minimum[rows]
                    )
        if taken is not self.nothing and not problem.reservoirs[i].stores:
            program.positive.append((coming - taken).expected + np.maximum(-coming.centre, 0.0))
        return taken, returned

    def _regulate(self, i: int, node: Node) -> None:
        """Outlet curves as lines. What the outlet cannot draw down is planned as a spill."""
        reservoir, program, rows = self.problem.reservoirs[i], self.program, self.rows
        for curve, side in ((reservoir.max_curve, 1.0), (reservoir.min_curve, -1.0)):
            if curve is not None:
                base, slope = self.line(i, curve, 0.0, "outlet")
                program.positive.append((node.start.expected * slope + base - node.target) * side)
        if (guide := reservoir.guide) is not None:
            leaving = node.target + (node.forced or self.nothing)
            excess = (node.end.expected + leaving - guide.storage[rows]) * guide.drawdown[rows]
            if node.forced is not None or np.isinf(reservoir.release_max).all():
                program.positive.append(leaving - excess)

    def spillway(self, i: int) -> tuple[Floats, Floats]:
        curve = self.problem.reservoirs[i].spillway
        if curve is None:
            return np.zeros(self.periods), np.zeros(self.periods)
        if not self.goal.straight_spillways or curve.is_constant:
            return self.line(i, curve, 0.5, "spillway")
        rising = np.flatnonzero(curve.slope.any(axis=0))
        crest, top = curve.x[0, rising[0]], curve.x[0, rising[-1] + 1]
        least, most = (curve(np.full(self.periods, at), self.rows) for at in (crest, top))
        slope = (most - least) / (top - crest)
        return least - slope * crest, slope

    def _reservoir(self, i: int, water: Affine, unit: float) -> Node:
        reservoir, program, rows = self.problem.reservoirs[i], self.program, self.rows
        # All that drains away is base + by_start * start + by_end * end.
        spill_base, spill_slope = self.spillway(i)
        base, by_start, by_end = spill_base, spill_slope / 2, spill_slope / 2
        if reservoir.evaporation is not None and reservoir.area is not None:
            depth = reservoir.evaporation[rows]
            area, slope = self.line(i, reservoir.area, 0.5, "area")
            base, by_start = base + depth * area, by_start + depth * slope / 2
            by_end = by_end + depth * slope / 2
        if reservoir.leakage is not None:
            leak, slope = self.line(i, reservoir.leakage, 0.0, "leakage")
            base, by_start = base + leak, by_start + slope
        kept, taken = 1 - by_start, 1 + by_end

        noise = water.noise / taken
        for t in range(1, self.periods):  # eq. 4
            noise[:, t] += kept[t] / taken[t] * noise[:, t - 1]
        usual = np.einsum("n,nt->t", self.reference.weight, self.reference.storage[:, 1:, i])
        end = replace(program.variable(usual, unit), noise=noise)
        start = end.lagged(reservoir.initial)
        leaving = (start * kept + water - end * taken - base).expected

        most, forced = reservoir.release_max[rows], self.nothing
        if self._may_overtop(i):
            usual = np.maximum(leaving.centre - most, 0)
            forced = program.variable(usual, unit, 0.0)
            program.surplus.append(forced * ((1 - rows / self.periods / 2) / 2 / unit))  # late
        least = reservoir.release_min[rows]
        target = program.variable(leaving.centre - forced.centre, unit, least, most)
        program.zero.append(leaving - target - forced)
        overflow = self.nothing
        if reservoir.spillway is not None:
            overflow = (start + end) * (spill_slope / 2) + spill_base
        outflow = target + forced + overflow
        spilt = None if forced is self.nothing else forced
        return Node(unit, start, end, target, outflow, target, None, None, spilt, kept, taken)

    def _may_overtop(self, i: int) -> bool:
        """Whether the plan may count on spill from a full reservoir, which no schedule commands."""
        problem, reservoir = self.problem, self.problem.reservoirs[i]
        limits = [limit for limit in self.goal.limits if limit.reservoir == i]
        if not reservoir.can_spill or any(np.isfinite(limit.high).any() for limit in limits):
            return False
        if np.isfinite(reservoir.release_max).any():
            return True
        # A schedule that released the mean surplus instead would empty the lake in a dry year.
        is_last = reservoir.to == reservoir.spill_to == LEAVES
        is_rewarded = any(term.index == i and term.quantity in _OF_A_LAKE for term in problem.terms)
        return is_last and not is_rewarded and any(i in d.sources for d in problem.demands)

    def _junction(self, water: Affine, unit: float) -> Node:
        # A variable of its own takes limits, and keeps the rows of the nodes below it short.
        flow = replace(self.program.variable(water.centre, unit), noise=water.noise)
        self.program.zero.append(water - flow)
        flow = flow if water.weights.any() else water
        return Node(unit, self.nothing, self.nothing, flow, flow, flow)

    def _divide(self, i: int, node: Node) -> None:
        """Set the parts of the target that are released and that generate."""
        problem, program, rows = self.problem, self.program, self.rows
        reservoir, usable = problem.reservoirs[i], usable_release(problem, i)[rows]
        high = reservoir.release_max[rows] if reservoir.stores else np.inf
        part = f"the limit on the flow at '{reservoir.name}'"
        priced = (Quantity.RELEASE, Quantity.SPILL)
        is_priced = any(term.index == i and term.quantity in priced for term in problem.terms)
        if is_priced or np.isfinite(reservoir.release_max).any():
            node.release = program.through(Shape.cap(usable, high), node.target, part, 0.0)
        if reservoir.turbine is None:
            return
        capacity = np.minimum(reservoir.turbine.capacity[rows], usable)
        if not reservoir.stores or Shape.cap(capacity, high).is_straight:
            node.turbine = program.through(Shape.cap(capacity, high), node.target, part, 0.0)
            return
        usual = np.minimum(node.target.centre, capacity)
        node.turbine = program.variable(usual, node.unit, 0.0, capacity)
        node.bypass = program.variable(node.target.centre - usual, node.unit, 0.0)
        program.zero.append(node.target - node.turbine - node.bypass)

    def _serve(self, i: int, node: Node) -> Affine:
        """Give the node's demands their draws, and return what they consume."""
        problem, program, rows = self.problem, self.program, self.rows
        wanted = {
            d: np.minimum(demand.asked, demand.most_drawn(i))[rows]
            for d, demand in enumerate(problem.demands)
            if i in demand.sources and i not in demand.sills
        }
        if problem.reservoirs[i].stores:
            program.surplus.append(node.target * (1 / node.unit))
        if not wanted:
            return self.nothing
        total, consumed = np.sum(list(wanted.values()), axis=0), self.nothing
        part = f"the supply from '{problem.names[i]}'"
        left = there = program.through(Shape.cap(total), node.release, part)
        # The noise of a junction is unbounded, so its mean supply can fall a little below zero.
        least = -np.abs(node.release.noise).max() if node.release.weights.any() else 0.0
        for d, most in wanted.items():
            share = most / np.where(total > 0, total, 1)
            unmet = problem.demands[d].amount[rows] - self.supply[d].centre
            usual = np.clip(share * there.centre, 0, np.maximum(unmet, 0))
            draw = program.variable(usual, min(node.unit, most.max()) or node.unit, least, most)
            draw = replace(draw, noise=there.noise * share)
            self.draws.append(draw)
            if problem.reservoirs[i].stores:
                program.surplus.append(draw * (-1 / node.unit))
            self.supply[d] += draw * (1 - problem.demands[d].loss)
            left, consumed = left - draw, consumed + draw * problem.demands[d].used_up
        program.positive.append(left)
        return consumed

    def _route(self, i: int, node: Node, consumed: Affine) -> None:
        reservoir = self.problem.reservoirs[i]
        main, side = node.outflow - consumed, self.nothing
        if reservoir.to != reservoir.spill_to:
            self.program.approximates(f"the division of the outflow of '{reservoir.name}'")
            first = node.turbine or node.release
            main = first - consumed
            if consumed.weights.any():  # what the main route lacks is drawn from the other
                main += (lent := self.program.variable(np.maximum(-main.centre, 0), node.unit, 0))
                self.program.positive += [main + np.abs(main.noise).max(), consumed - lent]
            side = node.outflow - consumed - main
        for receiver, flow in ((reservoir.to, main), (reservoir.spill_to, side)):
            if receiver != LEAVES:
                self.arrivals[receiver] += flow
