"""One period's physics and rewards as rows and columns, for every node of a tree at once.

Where the problem is concave this relaxes the simulator a little: it may spill before a reservoir
is full, and pass water by an idle turbine. Its optimum is thus a bound, and the simulator shows
whether the bound is reached. What is not concave is replaced by its tangent along a given
trajectory.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from itertools import pairwise
from operator import mul

import numpy as np

from reservoir_cli.arrays import Bools, Floats, Ints
from reservoir_cli.engines.lp.envelopes import samples
from reservoir_cli.engines.lp.program import Linear, Program
from reservoir_cli.engines.lp.tree import Targets, Trajectory, Tree, least_storage
from reservoir_cli.model import features as uses
from reservoir_cli.model.convexity import has_linear_losses, is_bent, penalised_levels
from reservoir_cli.model.curves import Curve
from reservoir_cli.model.packing import usable_release
from reservoir_cli.model.problem import LEAVES, Penalty, Problem, Quantity, Reservoir, Term, Turbine
from reservoir_cli.model.stakes import keeping_weights


@dataclass(frozen=True)
class Violation:
    """The amount by which a hard limit is violated."""

    reservoir: int
    limit: str
    amount: Linear


@dataclass
class Stage:
    problem: Problem
    tree: Tree
    trajectory: Trajectory | None = None  # needed unless the problem is concave with linear losses
    radius: float = np.inf  # how far storages may stray from the trajectory, as a share of capacity
    violation_cost: float | None = None  # per unit; None keeps the limits hard
    with_rewards: bool = True
    mixed: bool = False  # whole numbers follow a bent level exactly
    floor: Floats | None = (
        None  # (nodes, reservoirs) the least storage, where that is not the minimum
    )

    program: Program = field(init=False)
    balance: list[Ints] = field(init=False, default_factory=list)  # rows, by reservoir
    violations: list[Violation] = field(init=False, default_factory=list)
    closing: dict[int, Ints] = field(init=False, default_factory=dict)  # rows, by reservoir

    def __post_init__(self) -> None:
        problem, size = self.problem, self.problem.size
        self.program = Program(len(self.tree))
        self.unit = problem.volume_scale
        self.start, self.end, self.release, self.spill, self.arrival = (
            [Linear()] * size for _ in range(5)
        )
        self.energy = Linear()
        self.energy_unit = 0.0
        if self.floor is None and uses.below_minimum in problem.features:
            self.floor = least_storage(problem, self.tree)
        self._add_demands()
        for i, reservoir in enumerate(problem.reservoirs):
            self._add_node(i, reservoir)
        if self.with_rewards:
            for term in problem.terms:
                self._add_term(term)
            self._add_terminal_values()

    def _volumes(self, low: Floats | float = 0.0, high: Floats | float = np.inf) -> Linear:
        return self.program.variables(self.unit, low, high)

    def _violation(self, i: int, limit: str) -> Linear:
        if self.violation_cost is None:
            return Linear()
        # With no rewards the aim is to name a violation, so it is put off until it is forced.
        period = self.tree.period
        weight = self.tree.chance if self.with_rewards else 2 - period / (period.max() + 1)
        amount = self.program.variables(self.unit, weight=self.violation_cost * weight)
        self.violations.append(Violation(i, limit, amount))
        return amount

    def _along(self, part: str, i: int) -> Floats:
        assert self.trajectory is not None
        return self.trajectory.start[:, i] if part == "start" else self.trajectory.flows[part][:, i]

    def _add_demands(self) -> None:
        problem, row = self.problem, self.tree.row
        self.draws, self.supply = [], [Linear()] * len(problem.demands)
        for source, d in problem.links:
            demand = problem.demands[d]
            most = np.minimum(demand.amount, demand.conduits[demand.sources.index(source)])
            self.draws.append(self._volumes(high=most[row]))
            self.supply[d] += self.draws[-1]
        for demand, supply in zip(problem.demands, self.supply, strict=True):
            if len(demand.sources) > 1:
                self.program.require(supply, high=demand.amount[row])
            if demand.productivity:
                flow = supply
                if demand.turbine_capacity is not None:
                    flow = self._volumes(high=demand.turbine_capacity[row])
                    self.program.require(flow - supply, high=0.0)
                self.energy += flow * demand.productivity
                self.energy_unit += self.unit * demand.productivity

    def _add_storage(self, i: int, reservoir: Reservoir) -> None:
        tree, row = self.tree, self.tree.row
        low, high = reservoir.low[row], reservoir.high[row]
        required = reservoir.required[row]
        kept = low = low if self.floor is None else np.minimum(low, self.floor[:, i])
        if self.violation_cost is not None and required.any():
            # Once a rising minimum has been missed, the storage may stay below it for a while.
            low = np.minimum(low, reservoir.span[0])
        if self.trajectory is not None:
            end, reach = self._along("end", i), self.radius * reservoir.capacity
            if not has_linear_losses(reservoir):  # losses alone may take it below its minimum
                low = np.where(required > 0, low, np.minimum(low, end))
            elif self.radius < np.inf:  # it stays above its minimum wherever it has reached that
                low = np.maximum(low, np.minimum(reservoir.low[row], end) * (required == 0))
            low, high = np.clip(end - reach, low, high), np.clip(end + reach, low, high)
        self.end[i] = self.program.variables(self.unit, low, np.maximum(high, 1e-300))
        if self.violation_cost is not None and required.any():
            floor = np.where(kept > reservoir.span[0], kept, required)
            self.program.require(self.end[i] + self._violation(i, "required storage"), low=floor)
        if tree.closing is not None:
            self.closing[i] = self.program.require(self.end[i], low=tree.closing[:, i])
        is_first = tree.parent < 0
        before = self.end[i].columns[np.maximum(tree.parent, 0)]
        self.start[i] = Linear(((1.0 - is_first, before),), is_first * reservoir.initial)

    def _add_node(self, i: int, reservoir: Reservoir) -> None:
        problem, program, row = self.problem, self.program, self.tree.row
        if reservoir.stores:
            self._add_storage(i, reservoir)
        usable = usable_release(problem, i)[row]
        is_shut = np.zeros(len(row), bool)  # nothing leaves a reservoir that is below its minimum
        if self.floor is not None and self.radius < np.inf:
            is_shut = self._along("end", i) < reservoir.low[row] - 1e-9 * self.unit
        if reservoir.turbine is None:
            main = release = self._volumes(high=usable)
        else:
            main, most = self._add_turbine(i, reservoir.turbine, usable)
            bypass = np.subtract(usable, most, out=np.zeros(len(row)), where=usable > most)
            release = main + self._volumes(high=bypass)
        spill = Linear()
        if np.isfinite(usable).any():
            spill = (
                self._volumes(high=np.where(np.isfinite(usable), np.inf, 0.0))
                if reservoir.can_spill
                else self._violation(i, "maximum release")
            )
        if reservoir.stores and reservoir.can_spill and _may_dump(problem, i):
            self._limit_spill(i, reservoir, spill)
        if reservoir.release_min.any():
            least = reservoir.release_min[row]
            program.require(release + self._violation(i, "minimum release"), low=least)
        if is_shut.any():
            program.require(release + spill, high=np.where(is_shut, 0.0, np.inf))
        lost, overflow = self._add_losses(i, reservoir)
        spill += overflow
        self.release[i], self.spill[i] = release, spill
        leaving = self.end[i] + release + spill + lost - self.start[i] - self.arrival[i]
        self.balance.append(
            program.require(leaving, self.tree.inflow[:, i], self.tree.inflow[:, i])
        )

        own = [k for k, (source, _) in enumerate(problem.links) if source == i]
        drawn = sum((self.draws[k] for k in own), Linear())
        consumed = sum(
            (self.draws[k] * problem.demands[problem.links[k][1]].consumed for k in own), Linear()
        )
        if own:
            program.require(drawn - release, high=0.0)
        passed, diverted = main - consumed, release - main + spill
        if own and reservoir.turbine and reservoir.to != reservoir.spill_to:
            from_bypass = self._volumes(high=np.where(self._spares_bypass(i), 0.0, np.inf))
            passed, diverted = passed + from_bypass, diverted - from_bypass
            program.require(passed, low=0.0)
            program.require(release - main - from_bypass, low=0.0)
            program.require(consumed - from_bypass, low=0.0)
        for receiver, flow in ((reservoir.to, passed), (reservoir.spill_to, diverted)):
            if receiver != LEAVES:
                self.arrival[receiver] += flow

    def _spares_bypass(self, i: int) -> Bools:
        """Demands take the turbine's water first. A search keeps to that alone wherever its
        trajectory does, or violates a limit."""
        if self.trajectory is None or self.radius == np.inf:
            return np.zeros(len(self.tree), bool)
        is_violated = self.trajectory.flows["violation"].sum(axis=1) > 1e-9 * self.unit
        return np.asarray((self._along("passed", i) > 1e-9 * self.unit) | is_violated)

    def _limit_spill(self, i: int, reservoir: Reservoir, spill: Linear) -> None:
        """Stored water cannot pass the outlet's limit as spill: only what comes in can, and what
        began above the maximum, which is at most this share of the start."""
        row, rain = self.tree.row, np.zeros(len(self.tree))
        if reservoir.evaporation is not None and reservoir.area is not None:
            rain = np.maximum(-reservoir.evaporation[row], 0.0) * reservoir.area.y.max()
        above = self.start[i] * (1 - reservoir.high[row] / reservoir.capacity)
        most = np.where(np.isfinite(reservoir.release_max[row]), self.tree.inflow[:, i], np.inf)
        self.program.require(spill - self.arrival[i] - above, high=most + rain)

    def _add_turbine(self, i: int, turbine: Turbine, usable: Floats) -> tuple[Linear, Floats]:
        """The flow through it, and the most that this can be."""
        row, curve, share = self.tree.row, turbine.productivity, turbine.head_weight
        rate: Floats = curve(np.zeros(len(row)))
        shift = Linear()
        if self.trajectory is not None:
            start, end = self._along("start", i), self._along("end", i)
            outflow = self._along("release", i) + self._along("spill", i)
            rate = turbine.rate(start, end, outflow, row)
            if not curve.is_constant:
                # At the top of the curve, the slope that matters is the one below.
                rises = [curve.gradient(storage * (1 - 1e-9)) for storage in (start, end)]
                shift = (self.start[i] - start) * ((1 - share) * rises[0]) + (self.end[i] - end) * (
                    share * rises[1]
                )
                shift *= np.divide(
                    self._along("energy", i), rate, out=np.zeros(len(row)), where=rate > 0
                )
        most = np.minimum(turbine.capacity[row], usable)
        if turbine.max_energy is not None and turbine.power is None:
            most = np.minimum(most, turbine.max_energy[row] / np.maximum(rate, 1e-300))
            if self.trajectory is not None:  # at its rating, a plant gains nothing from more head
                shift *= self._along("energy", i) < turbine.max_energy[row] * (1 - 1e-9)
        if turbine.power is None:
            useful = flow = self._volumes(high=most)
        else:
            power = turbine.power.from_zero
            at = None if power.is_concave else self._along("turbine", i)
            flow = self._volumes(high=most)
            useful = self._piecewise(power.rows(row), flow, self.unit, at)
        energy = useful * rate + shift
        unit = self.unit * turbine.best_rate
        if turbine.max_energy is not None and turbine.power is not None:
            capped = self.program.variables(unit or 1.0, high=turbine.max_energy[row])
            self.program.require(capped - energy, high=0.0)
            energy = capped
        self.energy += energy
        self.energy_unit += unit
        return flow, most

    def _add_losses(self, i: int, reservoir: Reservoir) -> tuple[Linear, Linear]:
        """What is lost, and what goes over the spillway."""
        row, start, end = self.tree.row, self.start[i], self.end[i]
        if has_linear_losses(reservoir):
            leak = reservoir.leakage
            return Linear() if leak is None else start * leak.rows(row).slope[:, 0], Linear()
        before, after = self._along("start", i), self._along("end", i)
        lost, overflow = (
            Linear(constant=self._along("evaporation", i) + self._along("leakage", i)),
            Linear(),
        )
        wet = after > 0  # a dry lake has lost all that it could
        if reservoir.leakage is not None:
            lost += (start - before) * (wet * reservoir.leakage.gradient(before * (1 - 1e-9), row))
        if reservoir.evaporation is not None and reservoir.area is not None:
            for storage, at in ((start, before), (end, after)):
                rise = reservoir.area.gradient(at * (1 - 1e-9))
                lost += (storage - at) * (0.5 * wet * reservoir.evaporation[row] * rise)
        if (weir := reservoir.spillway) is not None:
            mean = 0.5 * (before + after)
            flow = np.minimum(weir(mean, row), self._along("spill", i))
            overflow = ((start + end) * 0.5 - mean) * weir.gradient(mean, row) + flow
        return lost, overflow

    def _piecewise(self, curve: Curve, amount: Linear, unit: float, at: Floats | None) -> Linear:
        """A curve of an amount, with a row for each node: by blocks, or by its tangent `at`."""
        if at is not None:
            nodes = np.arange(len(at))
            return (amount - at) * curve.gradient(at, nodes) + curve(at, nodes)
        if curve.knots == 1:
            return amount * curve.slope[:, 0] + curve.y[:, 0]
        widths = np.diff(curve.x, append=np.inf)
        blocks = [self.program.variables(unit, high=width) for width in widths.T]
        self.program.require(sum(blocks, Linear()) - amount, 0.0, 0.0)
        parts = (block * slope for block, slope in zip(blocks, curve.slope.T, strict=True))
        return sum(parts, Linear(constant=curve.y[:, 0]))

    def _amount(self, term: Term) -> tuple[Linear, Floats | None]:
        """What a term is a function of, and its value along the trajectory."""
        i, trajectory, quantity = term.index, self.trajectory, term.quantity
        if quantity == Quantity.ENERGY:
            return self.energy, None if trajectory is None else trajectory.energy
        if quantity == Quantity.SUPPLY:
            own = [k for k, (_, d) in enumerate(self.problem.links) if d == i]
            return self.supply[i], None if trajectory is None else trajectory.draw[:, own].sum(
                axis=1
            )
        if quantity == Quantity.DRAW:
            return self.draws[i], None if trajectory is None else trajectory.draw[:, i]
        if quantity in (Quantity.STORAGE, Quantity.LEVEL):
            return self.end[i], None if trajectory is None else self._along("end", i)
        parts = {Quantity.RELEASE: ["release"], Quantity.SPILL: ["spill"]}.get(
            quantity, ["release", "spill"]
        )
        amount = sum((getattr(self, part)[i] for part in parts), Linear())
        return amount, None if trajectory is None else np.sum(
            [self._along(part, i) for part in parts], axis=0
        )

    def _add_term(self, term: Term) -> None:
        tree, function = self.tree, term.function
        amount, at = self._amount(term)
        unit = (self.energy_unit or 1.0) if term.quantity == Quantity.ENERGY else self.unit
        if isinstance(function, Curve):
            at = None if function.is_concave else at
            self.program.earn(
                self._piecewise(function.rows(tree.row), amount, unit, at) * tree.weight
            )
            return
        target, weight = function.target[tree.row], function.weight[tree.row] * tree.weight
        side = 1.0 if function.above else -1.0
        measures = [amount]
        if term.quantity == Quantity.LEVEL:
            level = self.problem.reservoirs[term.index].level
            assert level is not None
            measures = self._levels(term, function, amount, at)
            unit, at = float(np.ptp(level.y)) or 1.0, None if at is None else level(at)
        elif target.max() > 0:
            unit = float(target.max())
        exponent = function.exponent
        if exponent < 1:  # a chord from no miss to the present one, or to the greatest
            assert at is not None
            missed = side * (at - target)
            weight = weight * np.where(missed > 1e-3 * unit, missed, 1e-3 * unit) ** (exponent - 1)
        miss = self.program.variables(unit, weight=weight, exponent=max(exponent, 1.0))
        for measure in measures:
            self.program.require(miss - (measure - target) * side, low=0.0)

    def _levels(
        self, term: Term, penalty: Penalty, storage: Linear, at: Floats | None
    ) -> list[Linear]:
        """Lines that stand for the level on the penalised side of its target."""
        reservoir = self.problem.reservoirs[term.index]
        if not is_bent(self.problem, term):
            lines = penalised_levels(reservoir, penalty)
            parts = zip(lines.x[0], lines.y[0], lines.slope[0], strict=True)
            return [(storage - x) * slope + y for x, y, slope in parts]
        if not self.mixed:
            return self._bent_levels(term.index, penalty, storage, at)
        assert reservoir.level is not None
        (x,), (y,) = samples(reservoir.level, 0.0, reservoir.capacity)
        shares = [self.program.variables(1.0, high=1.0) for _ in x[1:]]  # of each segment
        for lower, upper in pairwise(shares):  # one fills before the next begins
            is_full = self.program.switches()
            self.program.require(lower - is_full, low=0.0)
            self.program.require(upper - is_full, high=0.0)
        held, level = (sum(map(mul, shares, np.diff(z)), Linear(constant=z[0])) for z in (x, y))
        self.program.require(held - storage, 0.0, 0.0)
        return [level]

    def _bent_levels(
        self, i: int, penalty: Penalty, storage: Linear, at: Floats | None
    ) -> list[Linear]:
        """The chord from the target to the trajectory, or the tangent at the target."""
        level = self.problem.reservoirs[i].level
        assert level is not None
        meets = np.interp(penalty.target[self.tree.row], level.y[0], level.x[0])
        rise = level.gradient(meets * (1.0 if penalty.above else 1 - 1e-9))
        if at is not None:
            beyond = (at - meets) * (1.0 if penalty.above else -1.0) > 1e-9 * self.unit
            rise = np.divide(level(at) - level(meets), at - meets, out=rise, where=beyond)
        return [(storage - meets) * rise + level(meets)]

    def keep_water(self) -> None:
        """Break ties by `keeping_weights`. A supply counts for all the periods that remain, as its
        water would in store, so that no demand is put off without a gain."""
        tree, (stored, supplied) = self.tree, keeping_weights(self.problem)
        share = tree.chance / (self.unit * tree.chance[tree.parent < 0].max())
        for end, weight in zip(self.end, stored, strict=True):
            self.program.prefer(end * (weight * share))
        for supply, weight in zip(self.supply, supplied, strict=True):
            self.program.prefer(supply * ((weight + 3 * (tree.period.max() - tree.period)) * share))

    def _add_terminal_values(self) -> None:
        ending = self.tree.ending
        is_last = ending.any(axis=1)
        for i, reservoir in enumerate(self.problem.reservoirs):
            if (curve := reservoir.terminal_value) is None or not is_last.any():
                continue
            by_state = curve.rows(np.arange(ending.shape[1]))
            x = np.broadcast_to(curve.x[0], (len(ending), curve.knots))
            expected = Curve(x, ending @ by_state.y, ending @ by_state.slope)
            at = None if curve.is_concave else self._along("end", i)
            # Only the last periods have any blocks to fill.
            self.program.earn(self._piecewise(expected, self.end[i] * is_last, self.unit, at))

    def targets(self, solution: Floats) -> Targets:
        """The end storages and draws of a solution."""
        return Targets(*(self.values(p, solution) for p in (self.release, self.end, self.draws)))

    def values(self, parts: list[Linear], solution: Floats) -> Floats:
        """(nodes, parts)"""
        table = np.zeros((len(self.tree), len(parts)))
        for k, part in enumerate(parts):
            table[:, k] = part.value(solution)
        return table


def _may_dump(problem: Problem, i: int) -> bool:
    """Whether a demand or a minimum release below could want more than the outlet lets through."""
    reservoir = problem.reservoirs[i]
    if reservoir.spill_to == LEAVES or not np.isfinite(reservoir.release_max).any():
        return False
    wanting = [source for source, _ in problem.links]
    wanting += [k for k, node in enumerate(problem.reservoirs) if node.release_min.any()]
    return bool(problem.reaches[reservoir.spill_to, wanting].any())


def can_mix(problem: Problem, tree: Tree) -> bool:
    """Whether whole numbers for its bent levels leave a program that HiGHS solves quickly."""
    if uses.bent_levels not in problem.features or uses.curved_penalties in problem.features:
        return False
    knots = sum(r.level.knots for r in problem.reservoirs if r.level)
    return len(tree) * knots <= 200
