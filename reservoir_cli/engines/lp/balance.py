"""One period's physics as rows and columns, for every node of a tree at once.

It relaxes the simulator a little: it may spill before a reservoir is full, and pass water by an
idle turbine. Losses and heads that are not linear follow their tangents along a given trajectory.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from reservoir_cli.arrays import Bools, Floats, Ints
from reservoir_cli.engines.lp.kinks import Kinks, Local, Range, Switched
from reservoir_cli.engines.lp.outlets import regulate
from reservoir_cli.engines.lp.program import Linear, Program
from reservoir_cli.engines.lp.ranges import Ranges, extremes
from reservoir_cli.engines.lp.support import MAY_SINK
from reservoir_cli.engines.lp.tree import Trajectory, Tree, least_storage
from reservoir_cli.engines.lp.withdrawals import (
    add_transfers,
    draw_from_lake,
    take_from_store,
    take_onward,
    untaken,
)
from reservoir_cli.model.convexity import has_linear_losses
from reservoir_cli.model.curves import Curve
from reservoir_cli.model.memory import licence_of
from reservoir_cli.model.packing import usable_release
from reservoir_cli.model.problem import LEAVES, Problem, Reservoir, Turbine
from reservoir_cli.model.ranking import transfer_order


@dataclass(frozen=True)
class Violation:
    """The amount by which a hard limit is violated."""

    reservoir: int
    limit: str
    amount: Linear


@dataclass
class Balance:
    problem: Problem
    tree: Tree
    trajectory: Trajectory | None = None  # needed unless the problem is concave with linear losses
    radius: float = np.inf  # how far storages may stray from the trajectory, as a share of capacity
    violation_cost: float | None = None  # per unit; None keeps the limits hard
    with_rewards: bool = True
    mixed: bool = False  # whole numbers follow bent levels and kinks exactly
    # (nodes, reservoirs): the least storage, where that is not the minimum
    floor: Floats | None = None
    ranges: Ranges | None = None  # by default, those of any operation on the tree

    program: Program = field(init=False)
    balance: list[Ints] = field(init=False, default_factory=list)  # rows, by reservoir
    violations: list[Violation] = field(init=False, default_factory=list)
    closing: dict[int, Ints] = field(init=False, default_factory=dict)  # rows, by reservoir
    ramp_rows: dict[int, list[Ints]] = field(init=False, default_factory=dict)  # by slot

    def __post_init__(self) -> None:
        problem, size = self.problem, self.problem.size
        self.program, self.unit = Program(len(self.tree)), problem.volume_scale
        self.kinks = self._choose_kinks()
        self.start, self.end, self.release, self.spill, self.arrival, self.plants = (
            [Linear()] * size for _ in range(6)
        )
        self.energy, self.energy_unit = Linear(), 0.0
        if self.floor is None and problem.features.keys() & MAY_SINK:
            self.floor = least_storage(problem, self.tree)
        self._add_memory()
        self._add_demands()
        self.transfer_order, self.transfers = transfer_order(problem), add_transfers(self)
        for i, reservoir in enumerate(problem.reservoirs):
            self._add_node(i, reservoir)
        self.energy += sum(self.plants, Linear())
        used = (flow * t.energy for flow, t in zip(self.transfers, problem.transfers, strict=True))
        self.net_energy = self.energy - sum(used, Linear())

    def _choose_kinks(self) -> Kinks:
        kind = Switched if self.mixed else Local if self.radius < np.inf else Kinks
        return kind(self.program, self.unit, excuse=self.excuse)

    @cached_property
    def extent(self) -> Ranges:
        return self.ranges or Ranges.along(self.problem, self.tree)

    def start_range(self, i: int) -> Range:
        reservoir = self.problem.reservoirs[i]
        if not self.kinks.needs_ranges:
            return np.zeros(len(self.tree)), np.full(len(self.tree), reservoir.capacity)
        low, high = self.extent.start[:, i].T
        may_sink = reservoir.required.any() or reservoir.is_lossy
        return low * (self.violation_cost is None or not may_sink), high

    def inflow_range(self, i: int) -> Range:
        if self.ranges is None:
            return self.tree.inflow[:, i], self.tree.inflow[:, i]
        return self.ranges.inflow[:, i, 0], self.ranges.inflow[:, i, 1]

    def flow_range(self, i: int) -> Range:
        """Of all that comes in."""
        low, high = self.inflow_range(i)
        if not self.kinks.needs_ranges:
            return low, high
        return low + self.extent.arrival[:, i, 0], high + self.extent.arrival[:, i, 1]

    def water_range(self, i: int) -> Range:
        (low, high), (least, most) = self.start_range(i), self.flow_range(i)
        return low + least, high + most

    def traced(self, part: str, i: int) -> Floats:
        """Along the trajectory, or 0 without one."""
        return np.zeros(len(self.tree)) if self.trajectory is None else self._along(part, i)

    def known_start(self, i: int) -> Floats:
        """The storage that the program can count on a node starting near; NaN for none."""
        if self.radius < np.inf:
            return self._along("start", i)
        return np.where(self.tree.parent < 0, self.problem.reservoirs[i].initial, np.nan)

    def is_unknown(self, slot: int) -> Bools:
        return np.asarray((self.tree.parent < 0) & np.isnan(self.problem.memory.initial[slot]))

    def drained(self, i: int, lost: Linear) -> Linear:
        """What counts as gone before a guide curve is read."""
        return lost

    def excuse(self) -> Linear:
        """What may go beyond all that is possible, in a program that must stay feasible."""
        return Linear()

    def _before(self, block: Linear, initial: float) -> Linear:
        """What each node starts with, of a block that it ends with."""
        is_first = self.tree.parent < 0
        columns = block.columns[np.maximum(self.tree.parent, 0)]
        return Linear(((1.0 - is_first, columns),), is_first * np.nan_to_num(initial))

    def _add_memory(self) -> None:
        problem, memory = self.problem, self.problem.memory
        most = np.full(len(memory), np.inf)
        for d, slot in memory.licences.items():
            most[slot] = max(licence_of(problem, d).volume, 1e-300)
        self.carried = [self.volumes(high=high) for high in most]
        self.brought = list(map(self._before, self.carried, memory.initial))
        for reach in memory.reaches:
            self.arrival[reach.to] += self.brought[reach.first]

    def volumes(self, low: Floats | float = 0.0, high: Floats | float = np.inf) -> Linear:
        return self.program.variables(self.unit, low, high)

    def violation(self, i: int, limit: str) -> Linear:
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
            most = np.minimum(demand.asked, demand.most_drawn(source))
            self.draws.append(self.volumes(high=most[row]))
            self.supply[d] += self.draws[-1] * (1 - demand.loss)
        for d, slot in problem.memory.licences.items():
            before = self.brought[slot] * ~licence_of(problem, d).renews[row]
            drawn = self.supply[d] * (1 / (1 - problem.demands[d].loss))
            self.program.require(self.carried[slot] - before - drawn, 0.0, 0.0)
        self.pipelines = [Linear()] * len(problem.demands)  # the energy of each
        for d, (demand, supply) in enumerate(zip(problem.demands, self.supply, strict=True)):
            if len(demand.sources) > 1:
                self.program.require(supply, high=demand.amount[row])
            if demand.productivity:
                flow = supply
                if demand.turbine_capacity is not None:
                    flow = self.volumes(high=demand.turbine_capacity[row])
                    self.program.require(flow - supply, high=0.0)
                self.pipelines[d] = flow * demand.productivity
                self.energy += self.pipelines[d]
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
            self.program.require(self.end[i] + self.violation(i, "required storage"), low=floor)
        if tree.closing is not None:
            self.closing[i] = self.program.require(self.end[i], low=tree.closing[:, i])
        self.start[i] = self._before(self.end[i], reservoir.initial)

    def _add_node(self, i: int, reservoir: Reservoir) -> None:
        program = self.program
        if reservoir.stores:
            self._add_storage(i, reservoir)
        main, release, spill = self._add_outflow(i, reservoir)
        lost, overflow = self._add_losses(i, reservoir)
        water = self.start[i] + self.arrival[i] + self.tree.inflow[:, i]
        pumped = take_from_store(self, i, lost)
        water -= pumped
        if self.problem.inflows.losing[i]:
            water += self._untaken(i, water - lost if has_linear_losses(reservoir) else water)
        drawn, returned = draw_from_lake(self, i, water)
        taken = drawn + take_onward(self, i)
        if reservoir.is_regulated:
            regulate(self, i, release, spill, water - taken - self.drained(i, lost + overflow))
        if self.floor is not None and reservoir.low.any():
            self._keep_shut(i, release + spill + taken, water - lost)
        spill += overflow
        self.release[i], self.spill[i] = release, spill
        self.balance.append(
            program.require(self.end[i] + release + spill + lost + taken - water, 0, 0)
        )
        passed, diverted = self._serve(i, main, release, spill)
        self._send(i, passed + returned, diverted)

    def _untaken(self, i: int, water: Linear) -> Linear:
        return untaken(self, i, water)

    def _add_outflow(self, i: int, reservoir: Reservoir) -> tuple[Linear, Linear, Linear]:
        """What takes the main route, the whole release, and the spill."""
        row = self.tree.row
        usable = usable_release(self.problem, i)[row]
        if reservoir.turbine is None:
            main = release = self.volumes(high=usable)
        else:
            main, most = self._add_turbine(i, reservoir.turbine, usable)
            bypass = np.subtract(usable, most, out=np.zeros(len(row)), where=usable > most)
            release = main + self.volumes(high=bypass)
        spill, is_limited = Linear(), np.isfinite(usable) | (reservoir.ramp is not None)
        if is_limited.any():
            spill = (
                self.volumes(high=np.where(is_limited, np.inf, 0.0))
                if reservoir.can_spill
                else self.violation(i, "maximum release")
            )
        if reservoir.stores and reservoir.can_spill and spill.terms and _may_dump(self.problem, i):
            self._limit_spill(i, reservoir, spill)
        if reservoir.release_min.any() and reservoir.min_curve is None:
            least = reservoir.release_min[row]
            self.program.require(release + self.violation(i, "minimum release"), low=least)
        return main, release, spill

    def _keep_shut(self, i: int, leaving: Linear, water: Linear) -> None:
        """Nothing leaves a reservoir that is below its minimum. A plain program lets it."""
        reservoir = self.problem.reservoirs[i]
        low = reservoir.low[self.tree.row]
        if self.radius < np.inf:
            if (is_shut := self._along("end", i) < low - 1e-9 * self.unit).any():
                self.program.require(leaving, high=np.where(is_shut, 0.0, np.inf))
        elif self.mixed and has_linear_losses(reservoir):
            most = np.maximum(self.water_range(i)[1], 0.0)
            self.kinks.at_most_surplus(leaving, water - low, most, (-low, most - low), low)

    def _serve(self, i: int, main: Linear, release: Linear, spill: Linear) -> tuple[Linear, Linear]:
        """What the demands on the release leave for each of the two routes."""
        problem, program, reservoir = self.problem, self.program, self.problem.reservoirs[i]
        own = {k: problem.demands[d] for k, (source, d) in enumerate(problem.links) if source == i}
        own = {k: demand for k, demand in own.items() if i not in demand.sills}
        consumed = sum((self.draws[k] * demand.used_up for k, demand in own.items()), Linear())
        if own:
            program.require(sum((self.draws[k] for k in own), Linear()) - release, high=0.0)
        passed, diverted = main - consumed, release - main + spill
        if own and reservoir.turbine and reservoir.to != reservoir.spill_to:
            from_bypass = self.volumes(high=np.where(self._spares_bypass(i), 0.0, np.inf))
            passed, diverted = passed + from_bypass, diverted - from_bypass
            program.require(passed, low=0.0)
            program.require(release - main - from_bypass, low=0.0)
            program.require(consumed - from_bypass, low=0.0)
        return passed, diverted

    def _send(self, i: int, passed: Linear, diverted: Linear) -> None:
        reservoir = self.problem.reservoirs[i]
        for receiver, flow in ((reservoir.to, passed), (reservoir.spill_to, diverted)):
            if receiver != LEAVES and reservoir.delay < 1:
                self.arrival[receiver] += flow * (1 - reservoir.delay)
        for reach in (reach for reach in self.problem.memory.reaches if reach.node == i):
            sent = passed * reach.takes_main + diverted * reach.takes_side
            for lag, slot in enumerate(reach.slots, 1):
                coming = self.brought[slot + 1] if slot + 1 in reach.slots else Linear()
                coming += sent * reach.share(lag) if reach.share(lag) else 0.0
                self.program.require(self.carried[slot] - coming, 0.0, 0.0)

    def _spares_bypass(self, i: int) -> Bools:
        """Demands take the turbine's water first. A search keeps to that alone wherever its
        trajectory does, or violates a limit."""
        if self.trajectory is None or self.radius == np.inf:
            return np.zeros(len(self.tree), bool)
        is_violated = self.trajectory.flows["violation"].sum(axis=1) > 1e-9 * self.unit
        passed = self._along("sent" if self.problem.reservoirs[i].delay else "passed", i)
        return np.asarray((passed - self._along("returned", i) > 1e-9 * self.unit) | is_violated)

    def _limit_spill(self, i: int, reservoir: Reservoir, spill: Linear) -> None:
        """Stored water cannot pass the outlet's limit as spill: only what comes in can, and what
        began above the maximum, which is at most this share of the start."""
        row = self.tree.row
        above = self.start[i] * (1 - reservoir.high[row] / reservoir.capacity)
        is_limited = np.isfinite(reservoir.release_max[row]) | (reservoir.ramp is not None)
        most = self.tree.inflow[:, i] + np.maximum(-self.inflow_range(i)[0], 0.0)
        most = np.where(is_limited, most + extremes(reservoir, row)[0], np.inf)
        self.program.require(spill - self.arrival[i] - above, high=most)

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
            useful = flow = self.volumes(high=most)
        else:
            power = turbine.power.from_zero
            at = None if power.is_concave else self._along("turbine", i)
            flow = self.volumes(high=most)
            useful = self._piecewise(power.rows(row), flow, self.unit, at)
        energy = useful * rate + shift
        unit = self.unit * turbine.best_rate
        if turbine.max_energy is not None and turbine.power is not None:
            capped = self.program.variables(unit or 1.0, high=turbine.max_energy[row])
            self.program.require(capped - energy, high=0.0)
            energy = capped
        self.plants[i] = energy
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


def _may_dump(problem: Problem, i: int) -> bool:
    """Whether a demand or a minimum release below could want more than the outlet lets through."""
    reservoir = problem.reservoirs[i]
    if reservoir.is_regulated:
        return True
    if reservoir.spill_to == LEAVES or not np.isfinite(reservoir.release_max).any():
        return False
    wanting = [source for source, _ in problem.links] + [t.source for t in problem.transfers]
    wanting += [k for k, node in enumerate(problem.reservoirs) if node.must_release]
    return bool(problem.reaches[reservoir.spill_to, wanting].any())
