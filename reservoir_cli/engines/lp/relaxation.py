"""A convex stage that admits every operation of any problem, and never pays it less.

Its optimum is thus a bound. Energy is productivity times flow, and is held under the two planes of
McCormick's envelope of that product. A loss may be anything between a line below it and its most.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from reservoir_cli.arrays import Floats, Ints
from reservoir_cli.engines.lp.envelopes import convex_envelope, envelope, samples
from reservoir_cli.engines.lp.program import Linear
from reservoir_cli.engines.lp.ranges import extremes
from reservoir_cli.engines.lp.stage import Stage
from reservoir_cli.model.convexity import has_head_effect, has_linear_losses
from reservoir_cli.model.curves import Curve
from reservoir_cli.model.problem import Penalty, Reservoir, Turbine


def _least_share(curve: Curve | None, capacity: float, row: Ints) -> Floats:
    """(nodes,): the slope of the steepest line from the origin that stays below the curve."""
    if curve is None or not capacity:
        return np.zeros(len(row))
    x, y = samples(curve, 0.0, capacity)
    share = np.divide(y, x, out=np.full(x.shape, np.inf), where=x > 0).min(axis=1)
    return np.asarray(share[row if len(share) > 1 else 0 * row])


def _values_within(curve: Curve, ranges: Floats) -> Floats:
    """(2, nodes): the curve's least and greatest value on each of the ranges (nodes, 2)."""
    values = curve(np.hstack([ranges, np.clip(curve.x[0], ranges[:, :1], ranges[:, 1:])]))
    return np.array([values.min(axis=1), values.max(axis=1)])


class Relaxed(Stage):
    """The problem's rewards must be concave already: see `concave_rewards`."""

    def _add_storage(self, i: int, reservoir: Reservoir) -> None:
        least = self.extent.end[:, i, 0]
        if has_linear_losses(reservoir):
            super()._add_storage(i, reservoir)
        else:  # losses may take it below its minimum
            super()._add_storage(i, replace(reservoir, low=reservoir.required))
            self.program.require(self.end[i], low=least * (reservoir.required[self.tree.row] == 0))

    def _add_turbine(self, i: int, turbine: Turbine, usable: Floats) -> tuple[Linear, Floats]:
        if not has_head_effect(self.problem.reservoirs[i]):
            return super()._add_turbine(i, turbine, usable)
        assert turbine.power is None  # a file gives a power curve or a head, never both
        row = self.tree.row
        most = np.minimum(turbine.capacity[row], usable)
        flow, unit = self.volumes(high=most), self.unit * turbine.productivity.y.max()
        rating = np.inf if turbine.max_energy is None else turbine.max_energy[row]
        energy = self.program.variables(unit or 1.0, high=rating)
        self._limit_energy(i, turbine, energy, flow, most)
        self.plants[i] = energy
        self.energy_unit += unit
        return flow, most

    def _limit_energy(
        self, i: int, turbine: Turbine, energy: Linear, flow: Linear, most: Floats
    ) -> None:
        curve, capacity = turbine.productivity, self.problem.reservoirs[i].capacity
        above = envelope(curve, capacity).rows(self.tree.row)
        tail = 0.0 if turbine.tailwater is None else min(turbine.tailwater.y.min(), curve.y.min())
        rate, reach = Linear(constant=-tail), np.full((2, len(self.tree)), -tail)
        for share, storage, ranges in (
            (1 - turbine.head_weight, self.start[i], self.extent.start[:, i]),
            (turbine.head_weight, self.end[i], self.extent.end[:, i]),
        ):
            if share:
                rate += self._piecewise(above, storage, self.unit, None) * share
                reach += share * _values_within(curve, ranges)
        lowest, highest = reach
        self.program.require(energy - flow * highest, high=0.0)
        if np.isfinite(most).all():
            self.program.require(energy - flow * lowest - (rate - lowest) * most, high=0.0)

    def _add_losses(self, i: int, reservoir: Reservoir) -> tuple[Linear, Linear]:
        if has_linear_losses(reservoir):
            return super()._add_losses(i, reservoir)
        row, capacity = self.tree.row, reservoir.capacity
        rain, loss, most_overflow = extremes(reservoir, row)
        lost, overflow = self.volumes(-rain, loss), self.volumes(high=most_overflow)
        depth = 0.0 if reservoir.evaporation is None else reservoir.evaporation[row]
        half = 0.5 * np.maximum(depth, 0.0) * _least_share(reservoir.area, capacity, row)
        # A line through the origin holds even when the lake dries up before the period is over.
        share = np.minimum(half + _least_share(reservoir.leakage, capacity, row), 1.0)
        least = self.start[i] * share + self.end[i] * half
        self.program.require(lost + overflow - least, low=-rain)
        return lost, overflow

    def drained(self, i: int, lost: Linear) -> Linear:
        if has_linear_losses(reservoir := self.problem.reservoirs[i]):
            return lost
        return Linear(constant=extremes(reservoir, self.tree.row)[1:].sum(axis=0))

    def _bent_levels(
        self, i: int, penalty: Penalty, storage: Linear, at: Floats | None
    ) -> list[Linear]:
        """The lines of the curve's hull, and the steepest through the target that the curve
        allows."""
        reservoir, hull = self.problem.reservoirs[i], convex_envelope if penalty.above else envelope
        level = reservoir.level
        assert level is not None
        lines = hull(level, reservoir.capacity)
        own = np.unique(lines.slope[0], return_index=True)[1]
        found = [(storage - lines.x[0, k]) * lines.slope[0, k] + lines.y[0, k] for k in own]
        meets = np.interp(penalty.target[self.tree.row], level.y[0], level.x[0])
        x, y = samples(level, 0.0 if reservoir.is_lossy else reservoir.span[0], reservoir.capacity)
        apart = (x - meets[:, None]) * (1.0 if penalty.above else -1.0)
        rise = np.divide(
            np.abs(y - level(meets)[:, None]),
            apart,
            out=np.full(apart.shape, np.inf),
            where=apart > 0,
        )
        slope = np.where(np.isinf(rise.min(axis=1)), 0.0, rise.min(axis=1))
        return [*found, (storage - meets) * slope + level(meets)]
