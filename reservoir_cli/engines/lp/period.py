"""One period as a linear program whose start storages and inflows are left open.

`sddp` solves it under cuts on the future, and `water-values` under a price for each block of
storage. It is always feasible: a limit can be violated, and water can be borrowed, at a penalty.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from reservoir_cli.arrays import Bools, Floats, Ints
from reservoir_cli.engines.lp.envelopes import concave_rewards, convex_envelope
from reservoir_cli.engines.lp.kinks import Deferred, Kinks
from reservoir_cli.engines.lp.pieces import in_blocks, merged
from reservoir_cli.engines.lp.program import Linear
from reservoir_cli.engines.lp.ranges import Ranges
from reservoir_cli.engines.lp.relaxation import Relaxed
from reservoir_cli.engines.lp.stage import Stage
from reservoir_cli.engines.lp.tree import Tree
from reservoir_cli.engines.lp.withdrawals import untaken
from reservoir_cli.model import features as uses
from reservoir_cli.model.convexity import has_linear_losses
from reservoir_cli.model.curves import Curve
from reservoir_cli.model.problem import Problem, Reservoir, Turbine
from reservoir_cli.model.stakes import (
    has_hard_limits,
    keeping_weights,
    least_water_value,
    max_water_value,
    moving_weights,
    typical_water_value,
    violation_cost,
)
from reservoir_cli.simplex.tableau import Shape, make_shape

# bound: a relaxation. plan: the same, but close where that would be loose. decide: as plan, with
# each head left to be filled in.
Purpose = Literal["bound", "plan", "decide"]

_KEEP = 1e-7  # the cost that breaks ties, by `keeping_weights`
_FIXED, _AT_MOST_0 = ((np.array([[low, 0.0]]), np.zeros((1, 1))) for low in (0.0, -np.inf))


@dataclass(kw_only=True)
class _Open(Relaxed):
    purpose: Purpose
    loan_cost: float
    inflows: list[Linear] = field(default_factory=list)
    slack: list[Linear] = field(default_factory=list)  # water borrowed
    overflow: dict[int, Linear] = field(default_factory=dict)
    heads: list[tuple[int, int, int]] = field(default_factory=list)  # reservoir, row, column

    def _choose_kinks(self) -> Kinks:
        if self.purpose == "decide":
            return Deferred(self.program, self.unit, self.loan_cost)
        return super()._choose_kinks()

    def _before(self, block: Linear, initial: float) -> Linear:
        return self.volumes()

    def known_start(self, i: int) -> Floats:
        low, high = self.extent.start[:, i].T
        return np.where(low == high, low, np.nan)

    def is_unknown(self, slot: int) -> Bools:
        return np.zeros(1, bool)

    def _untaken(self, i: int, water: Linear) -> Linear:
        """A plan lets no loss take the storage below its minimum, and a decision is given the
        water that it lacks."""
        if self.purpose == "decide":
            return Linear()
        return untaken(self, i, water, self.problem.reservoirs[i].low[self.tree.row])

    def drained(self, i: int, lost: Linear) -> Linear:
        return super().drained(i, lost) if self.purpose == "bound" else lost

    def excuse(self) -> Linear:
        return self.program.variables(self.unit, weight=self.loan_cost)

    def _add_storage(self, i: int, reservoir: Reservoir) -> None:
        (Relaxed if self.purpose == "bound" else Stage)._add_storage(self, i, reservoir)

    def _add_node(self, i: int, reservoir: Reservoir) -> None:
        self.inflows.append(self.volumes())
        self.slack.append(self.program.variables(self.unit, weight=self.loan_cost))
        self.arrival[i] += self.inflows[-1] + self.slack[-1]
        super()._add_node(i, reservoir)

    def _limit_energy(
        self, i: int, turbine: Turbine, energy: Linear, flow: Linear, most: Floats
    ) -> None:
        if self.purpose != "decide":
            super()._limit_energy(i, turbine, energy, flow, most)
        elif flow.terms:
            rows = self.program.require(energy - flow * turbine.productivity.y.max(), high=0.0)
            self.heads.append((i, int(rows[0]), int(flow.columns[0])))
        else:
            self.program.require(energy, high=0.0)

    def _add_losses(self, i: int, reservoir: Reservoir) -> tuple[Linear, Linear]:
        """Unless a bound is wanted, by the lines that fit best over the range of operation."""
        if self.purpose == "bound" or has_linear_losses(reservoir):
            return super()._add_losses(i, reservoir)
        row, start, end = int(self.tree.row[0]), self.start[i], self.end[i]
        points, lost = np.linspace(*reservoir.span, 21), Linear()

        def line(curve: Curve, storage: Linear) -> Linear:
            values, away = curve(points, row), points - points.mean()
            slope = np.sum(away * values) / (np.sum(away**2) or 1.0)
            return (storage - points.mean()) * slope + values.mean()

        if reservoir.leakage is not None:
            lost += line(reservoir.leakage, start)
        if reservoir.evaporation is not None and reservoir.area is not None:
            lost += line(reservoir.area, (start + end) * 0.5) * reservoir.evaporation[row]
        # Losses go on at the minimum storage, and that is no violation. So they can be waived
        # there, at a price that makes this no source of water.
        most = lost.constant + sum(c for c, _ in lost.terms) * reservoir.low[row]
        waived = self.program.variables(
            self.unit, high=np.maximum(most, 0.0), weight=max_water_value(self.problem)
        )
        if reservoir.spillway is not None:
            weir = convex_envelope(reservoir.spillway.rows(row), reservoir.capacity)
            self.overflow[i] = self._piecewise(weir, (start + end) * 0.5, self.unit, None)
        return lost - waived, self.overflow.get(i, Linear())


@dataclass(frozen=True)
class Period:
    """It earns `offset` less `money` times its least cost. Volumes are in units of `volume`.

    Its last two columns are the value of the future, and the violation that lies ahead.
    """

    shape: Shape
    cost: Floats  # by column, beside the shape's pieces
    keeping: Floats  # more cost, which breaks the ties of a decision
    row_bounds: Floats  # (2, rows)
    money: float
    offset: float
    volume: float
    given: Ints  # columns: the start storages and the memory, each node's inflow, and the readings
    ends: Ints  # those that add up to each storing reservoir's end storage, and then each slot
    slack: Ints  # columns of violated limits and borrowed water
    heads: Ints  # (turbines, 4): reservoir, row, column and entry of each productivity to fill in
    per_rate: Floats  # (turbines,) from a productivity to its entry
    priced: Ints  # the rows whose duals are read: those of the heads, and then of the loads
    per_dual: Floats  # (loads,) from a dual to a price of energy
    readout: Any  # sparse: x to the outflows, end storages, draws, transfers and memory
    constant: Floats  # added to the readout
    ramps: dict[int, Ints]  # by slot: the rows that do not hold if the last release is not known
    branches: Ints  # (kinks, 2 or more): rows of which one must hold; the last is repeated to fill
    readings: list[tuple[int, Curve]]  # each is a curve of a reservoir's start storage

    def free_of(self, slots: Iterable[int]) -> Period:
        """Without the ramps of these slots."""
        bounds = self.row_bounds.copy()
        for slot in slots:
            bounds[:, self.ramps[slot]] = [[-np.inf], [np.inf]]
        return replace(self, row_bounds=bounds)


def money_scale(problem: Problem) -> float:
    """A sum at which costs come out near 1, the same in every period."""
    most = violation_cost(problem) if has_hard_limits(problem) else 0.0
    return max(plain_money(problem), 1e-8 * most * problem.volume_scale)


def plain_money(problem: Problem) -> float:
    """The same, were there no violations to pay for."""
    return 0.01 * typical_water_value(problem) * problem.volume_scale


class Periods:
    """Makes the program of any period of a problem."""

    def __init__(self, problem: Problem, purpose: Purpose) -> None:
        farthest = np.inf if purpose == "bound" else problem.volume_scale
        self.problem, self.purpose = concave_rewards(problem, farthest), purpose
        self.rounding = 1e-10 * least_water_value(problem) * problem.volume_scale
        self.money, self.violation_cost = money_scale(problem), violation_cost(problem)
        # Borrowing is more expensive than violating every limit that the water could meet on its
        # way down.
        limits = sum(bool(r.must_release or r.required.any()) for r in problem.reservoirs)
        limits += len(problem.memory.ramps) + sum(bool(t.minimum.any()) for t in problem.transfers)
        self.loan_cost = (1.0 + limits) * self.violation_cost
        stored, supplied = keeping_weights(problem)
        drawn, idle = supplied[[d for _, d in problem.links]], np.zeros(len(problem.memory))
        self._keeping = np.concatenate([0 * stored, stored, drawn, -moving_weights(problem), idle])

    def _any_period(self, row: int) -> Ranges:
        """For a decision, which needs of them only that a loss may be of any size."""
        wettest = np.zeros((1, self.problem.size))
        driest = np.where(self.problem.inflows.losing, -np.inf, wettest)
        return Ranges.widest(self.problem, np.array([row]), driest, wettest)

    def make(
        self,
        row: int,
        ending: Floats | None = None,
        ranges: Ranges | None = None,
        edges: Mapping[int, Floats] = {},
    ) -> Period:
        """`ending` weights each state's terminal value. `edges` cut end storages into blocks."""
        problem, zero = self.problem, np.zeros(1, np.int64)
        weights = np.zeros((1, 1)) if ending is None else ending[None]
        tree = Tree(
            zero - 1, zero, zero + row, np.zeros((1, problem.size)), np.ones(1), weights, np.ones(1)
        )
        floor = np.array([[r.low[row] for r in problem.reservoirs]])
        if (
            ranges is not None
            and uses.below_minimum in problem.features
            and not problem.time.cyclic
        ):
            floor = np.where([r.is_lossy for r in problem.reservoirs], floor, ranges.end[..., 0])
        stage = _Open(
            problem,
            tree,
            violation_cost=self.violation_cost,
            floor=floor,
            ranges=ranges or self._any_period(row),
            purpose=self.purpose,
            loan_cost=self.loan_cost,
        )
        return self._lay_out(stage, edges)

    def _lay_out(self, stage: _Open, edges: Mapping[int, Floats]) -> Period:
        problem, unit, kinks = self.problem, stage.unit, stage.kinks
        branches, readings = (
            (kinks.branches, kinks.readings) if isinstance(kinks, Deferred) else ([], [])
        )

        def columns(parts: list[Linear]) -> list[int]:
            return [int(part.columns[0]) for part in parts]

        starts = [stage.start[i] for i in problem.storing] + stage.brought
        given = columns(starts + stage.inflows + [value for value, _, _ in readings])
        ends = columns([stage.end[i] for i in problem.storing] + stage.carried)
        slack = columns(stage.slack + [violation.amount for violation in stage.violations])
        heads = np.array(stage.heads, np.int64).reshape(-1, 3)
        whole = stage.program.scaled(self.money)
        readout, constant = _readout(stage, whole.unit)
        origin: Ints = np.arange(len(whole.cost))
        if edges:
            blocks = {
                k: (edges[i] / unit, np.zeros(len(edges[i]) - 1))
                for i, k in zip(problem.storing.tolist(), ends, strict=False)
            }
            whole, origin = in_blocks(whole, blocks)
            readout = readout[:, origin]
        alone = np.flatnonzero(np.isin(origin, [*given, *ends, *slack, *heads[:, 2]]))
        kept, costs = merged(whole, readout, set(alone.tolist()), self.purpose == "decide")
        place = np.searchsorted(origin[kept], np.arange(origin[-1] + 2))
        cost = np.append(np.zeros(len(kept)), [-1.0, -self.violation_cost * unit / self.money])
        for k in place[given].tolist():  # its bounds will change, so its cost has no pieces
            cost[k], costs[k] = costs[k][1][0, 0], _FIXED
        matrix, readout = whole.matrix[:, kept].tocsr(), readout[:, kept].tocsr()
        readout.resize(readout.shape[0], len(cost))
        heads[:, 2] = place[heads[:, 2]]
        entries = [
            matrix.indptr[row] + matrix.indices[matrix.indptr[row] :].tolist().index(column)
            for _, row, column in heads.tolist()
        ]
        loads = np.array(stage.loads, np.int64).ravel()
        width = max([2, *map(len, branches)])
        filled = [(rows + rows[-1:] * width)[:width] for rows in branches]
        return Period(
            make_shape(matrix.indptr, matrix.indices, matrix.data, [*costs, _FIXED, _AT_MOST_0]),
            cost,
            -_KEEP / unit * (self._keeping @ readout),
            np.array([whole.row_low, whole.row_high]),
            whole.money,
            whole.offset,
            unit,
            place[given],
            np.array([k for end in ends for k in range(place[end], place[end + 1])], np.int64),
            place[slack],
            np.column_stack([heads, np.array(entries, np.int64)]),
            -whole.unit[kept[heads[:, 2]]] / whole.row_unit[heads[:, 1]],
            np.append(heads[:, 1], loads),
            whole.money / whole.row_unit[loads],
            readout,
            constant,
            {slot: np.concatenate(rows) for slot, rows in stage.ramp_rows.items()},
            np.array(filled, np.int64).reshape(-1, width),
            [
                ([s is start for s in stage.start].index(True), curve)
                for _, curve, start in readings
            ],
        )


def _readout(stage: _Open, unit: Floats) -> tuple[Any, Floats]:
    from scipy import sparse

    outflows = [
        stage.release[i] + stage.spill[i] - stage.overflow.get(i, 0.0)
        for i in range(stage.problem.size)
    ]
    read = [*outflows, *stage.end, *stage.draws, *stage.transfers, *stage.carried]
    readout = np.zeros((len(read), len(unit)))
    for line, part in zip(readout, read, strict=True):
        for coefficient, column in part.terms:
            line[column] += coefficient * unit[column]
    return sparse.csc_array(readout), np.array([np.sum(part.constant) for part in read])
