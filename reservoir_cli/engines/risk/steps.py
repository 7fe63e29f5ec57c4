"""One step of the local search: a quadratic program on the derivatives at hand."""

from __future__ import annotations

from dataclasses import dataclass

import clarabel
import numpy as np
from scipy import sparse

from reservoir_cli.arrays import Floats
from reservoir_cli.engines.risk.solver import Box, Cones, minimise
from reservoir_cli.errors import ResoError

_ELASTIC = 1e3  # the cost of a miss of the first rank, beside the steepest slope of the loss


@dataclass(frozen=True)
class Linear:
    """Functions that change by slope . step + kink . |step|."""

    slope: Floats  # (..., parameters)
    kink: Floats

    def __call__(self, step: Floats) -> Floats:
        return np.asarray(self.slope @ step + self.kink @ np.abs(step))

    @property
    def split(self) -> Floats:
        """By each parameter's rise, and then by each one's fall."""
        return np.concatenate([self.kink + self.slope, self.kink - self.slope], axis=-1)


@dataclass(frozen=True)
class Model:
    """The loss changes by loss(step) + |curvature step|^2 / 2, and each miss by change(step)."""

    loss: Linear
    curvature: Floats  # (rank, parameters)
    misses: Floats  # (conditions,) none should be above zero
    change: Linear
    unit: Floats  # (conditions,) of each miss; 0 for one that no step changes
    rank: Floats  # (conditions,) what a unit of each costs, if they cannot all be kept

    def step(self, within: Box, damping: float) -> tuple[Floats, Floats] | None:
        """The best step, at a further cost of damping |step|^2 / 2, and each miss's price."""
        count = len(self.loss.slope)
        room = np.append(within.high, -within.low)
        reach, free = room.max(), np.flatnonzero(room > 1e-9 * room.max())
        rows = self.change.split
        used = np.flatnonzero((self.misses + np.maximum(rows, 0) @ room > 0) & (self.unit > 0))
        if not len(free):
            return None
        # The variables are the rises and falls, the curvature's factors, and what is still missed.
        linear, unit = reach * self.loss.split[free], reach * self.unit[used]
        factor = reach * np.hstack([self.curvature, -self.curvature])[:, free]
        scale = max(np.abs(linear).max(), damping * reach**2) or 1.0
        moved, extra, missed = (sparse.eye_array(n) for n in (len(free), len(factor), len(used)))
        blocks = [
            [factor / np.sqrt(scale), -extra, None],
            [reach * rows[used][:, free] / unit[:, None], None, -missed],
            [None, None, -missed],
            [-moved, None, None],
            [moved, None, None],
        ]
        bounds = [np.zeros(len(factor)), -self.misses[used] / unit, np.zeros(len(used) + len(free))]
        bound = np.concatenate([*bounds, room[free] / reach])
        cones = [
            clarabel.ZeroConeT(len(factor)),
            clarabel.NonnegativeConeT(len(bound) - len(factor)),
        ]
        square = np.repeat([damping * reach**2 / scale, 1, 0], [len(free), len(factor), len(used)])
        costs = np.concatenate([linear / scale, np.zeros(len(factor)), _ELASTIC * self.rank[used]])
        region = Cones(sparse.block_array(blocks, format="csc"), bound, cones)
        try:
            found = minimise(sparse.diags_array(square, format="csc"), costs, region)
        except ResoError:  # the schedule so far stands
            return None
        if found is None:
            return None
        moves, prices = np.zeros(2 * count), np.zeros(len(rows))
        moves[free] = reach * found[0][: len(free)]
        prices[used] = found[1][len(factor) :][: len(used)] * scale / unit
        return (moves[:count] - moves[count:]).clip(within.low, within.high), prices
