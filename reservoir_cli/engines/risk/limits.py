"""Which schedules are allowed, and what is in conflict when none is."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from reservoir_cli.arrays import Floats
from reservoir_cli.engines.risk.algebra import Affine
from reservoir_cli.engines.risk.chance_limits import Quantiles, Spread
from reservoir_cli.engines.risk.network import Network
from reservoir_cli.engines.risk.solver import Box, Region
from reservoir_cli.errors import InfeasibleError
from reservoir_cli.evaluation.risk import KEPT
from reservoir_cli.model.risk import ChanceLimit

_MISS = 1e-6  # of a typical flow


class Limits:
    """Three ranks of limit. The mean storage stays within the reservoir's own limits; then come
    the chance limits; then hard limits get a margin for the worst scenario of the sample."""

    def __init__(self, network: Network, quantiles: Quantiles) -> None:
        self.network, self.goal, self.region = network, network.goal, Region(network.program)
        sample, slack = network.program.sample, KEPT * network.problem.volume_scale
        self.spreads = [Spread(sample, node.end.noise, quantiles, slack) for node in network.nodes]
        self.own, self.hard = self.region.free, self.region.free
        for i in range(network.problem.size):
            self._add_own(i)

    def _bound(self, box: Box, variable: Affine, low: Floats, high: Floats) -> None:
        if variable.weights.any():
            columns, unit = variable.columns[0], variable.weights[0]
            box.low[columns] = np.maximum(box.low[columns], (low - variable.centre) / unit)
            box.high[columns] = np.minimum(box.high[columns], (high - variable.centre) / unit)

    def _add_own(self, i: int) -> None:
        reservoir, node = self.network.problem.reservoirs[i], self.network.nodes[i]
        rows = self.network.rows
        least, most = reservoir.release_min[rows], reservoir.release_max[rows]
        overtops = np.isfinite(most) & (not reservoir.can_spill)
        if reservoir.stores:
            variable, low, high = node.end, reservoir.low[rows], reservoir.high[rows]
            needed = np.where(least > 0, low, np.where(reservoir.required[rows] > 0, low, -np.inf))
        else:
            variable, high = node.target, np.where(overtops, most, np.inf)
            low = needed = np.where(least > 0, least, -np.inf)
        self._bound(self.own, variable, low, high)
        empty, full = self.goal.waived(i, reservoir, len(rows))
        needed, overtops = np.where(empty, -np.inf, needed), overtops & ~full
        room = np.where(overtops, high - variable.noise.max(axis=0), np.inf)
        self._bound(self.hard, variable, needed - variable.noise.min(axis=0), room)

    def _stated(self, limits: tuple[ChanceLimit, ...]) -> Box:
        box = self.region.free
        for limit in limits:
            bounds = self.spreads[limit.reservoir].bounds(limit)
            self._bound(box, self.network.nodes[limit.reservoir].end, *bounds)
        return box

    def _toward(self, box: Box, wanted: Box) -> tuple[Box, bool]:
        """The box, tightened as far toward `wanted` as it can be, and whether that is all the
        way."""
        tight = box & wanted
        if np.array_equal(tight.low, box.low) and np.array_equal(tight.high, box.high):
            return box, True
        y = self.region.nearest(box, wanted)
        if y is None:
            raise InfeasibleError(
                "no fixed schedule keeps the release limits on the mean inflows; loosen them, "
                "or use a method that adapts to the storage"
            )
        reached = bool(np.maximum(wanted.low - y, y - wanted.high).max() <= _MISS)
        give = _MISS * (0.1 if reached else 100)  # a solver needs some room inside the bounds
        low = np.where(y < wanted.low, y - give, wanted.low)
        return box & Box(low, np.where(y > wanted.high, y + give, wanted.high)), reached

    @cached_property
    def _within_own(self) -> Box:
        return self._toward(self.region.box, self.own)[0]

    def strict(self) -> Box:
        return self.region.box & self.own & self._stated(self.goal.limits) & self.hard

    def eased(self) -> tuple[Box, bool]:
        """Each rank in turn, as nearly as it can be kept; and whether the chance limits are."""
        box, kept = self._toward(self._within_own, self._stated(self.goal.limits))
        return self._toward(box, self.hard)[0], kept

    def _allows(self, box: Box, limits: tuple[ChanceLimit, ...]) -> bool:
        wanted = self._stated(limits)
        return bool((wanted.low <= wanted.high + _MISS).all()) and self._toward(box, wanted)[1]

    def allows(self, ceiling: float) -> bool:
        """Whether a schedule exists once no reliability is above `ceiling`."""
        return self._allows(self._within_own, self.goal.capped(ceiling).limits)

    def conflict(self) -> str:
        """A set of limits that cannot all hold, though they can once any one is dropped."""
        problem, limits = self.network.problem, self.goal.limits
        box = self._within_own
        for limit in self.goal.limits:
            others = tuple(other for other in limits if other is not limit)
            limits = limits if self._allows(box, others) else others
        names = [f"'{limit.name}' at {limit.reliability:g}" for limit in limits]
        i, volume = limits[0].reservoir, f" {problem.units.volume}".rstrip()
        bounds = np.array([self.spreads[limit.reservoir].bounds(limit) for limit in limits])
        overlap = bounds[:, 0].max(axis=0) - bounds[:, 1].min(axis=0)
        if all(limit.reservoir == i for limit in limits) and overlap.max() > 0:
            t = int(overlap.argmax())
            room = min(one.high[t] for one in limits) - max(one.low[t] for one in limits)
            return (
                f"{' and '.join(names)} cannot be kept: in {problem.time.season_name(t)} the "
                f"storage has a deviation of {self.spreads[i].deviation[t]:.4g}{volume}, which "
                f"needs a range of {room + overlap[t]:.4g}{volume}, and there is {room:.4g}{volume}"
            )
        return f"{' and '.join(names)} cannot be kept {self._blocked_by(box, limits)}"

    def _blocked_by(self, box: Box, limits: tuple[ChanceLimit, ...]) -> str:
        """The release and storage limits that take part in a conflict."""
        problem, names = self.network.problem, []
        for i in problem.storing:
            if not any(problem.reaches[i, limit.reservoir] for limit in limits):
                continue
            node, reservoir = self.network.nodes[i], problem.reservoirs[i]
            for what, variable, side in (
                ("minimum storage", node.end, 0),
                ("maximum storage", node.end, 1),
                ("minimum release", node.target, 0),
                ("maximum release", node.target, 1),
            ):
                sides, columns = [box.low.copy(), box.high.copy()], variable.columns[0]
                sides[side][columns] = np.inf if side else -np.inf
                if variable is node.target and not side:  # no release runs backward
                    sides[0][columns] = -variable.centre / node.unit
                if self._allows(Box(*sides), limits):
                    names.append(f"the {what} of '{reservoir.name}'")
                else:
                    box = Box(*sides)
        return f"together with {' and '.join(names)}" if names else "with the water that there is"
