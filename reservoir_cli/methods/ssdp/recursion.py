"""Backward through the scenarios, and round the year until the boundary settles."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from reservoir_cli.arrays import Floats
from reservoir_cli.methods.ssdp.options import SamplingOptions
from reservoir_cli.methods.ssdp.outlook import Outlook
from reservoir_cli.methods.ssdp.stage import Stage
from reservoir_cli.methods.ssdp.years import Sample
from reservoir_cli.model.calendar import Time

KEPT_BYTES = 256e6  # of periods' tables, which spare later sweeps the physics
_JOINT_BYTES = 16e6  # of small tables that are made in one go, so that threads have enough to share


@dataclass(frozen=True)
class Settled:
    changes: list[float]  # by sweep: how unevenly it added to the states, as a share of its gain
    converged: bool
    gain: float  # what the last sweep added


class Recursion:
    """Values are (scenarios i, levels k, hydrological states l or v)."""

    def __init__(
        self,
        time: Time,
        stage: Stage,
        sample: Sample,
        outlook: Outlook,
        progress: Callable[[int, int], None] = lambda done, total: None,
    ) -> None:
        self.time, self.stage, self.sample, self.outlook = time, stage, sample, outlook
        self.progress, self._sweeps = progress, 0
        self._tables: dict[int, Floats] = {}
        _, states, count = outlook.probabilities.shape
        self.shape = (count, len(stage.storages), states)
        # What the policy decides on, discounted: by scenario and present state or, where the
        # inflow is seen, the mean over scenarios by next state.
        self.ahead = np.empty((time.periods, 1 if stage.seen else count, *self.shape[1:]))

    def _table(self, t: int) -> Floats:
        if t in self._tables:
            return self._tables[t]
        size = 16 * self.shape[0] * self.shape[1] * self.stage.targets
        room = int(KEPT_BYTES // size) - len(self._tables) if self.time.cyclic else 0
        count = max(min(room, int(_JOINT_BYTES // size), t + 1), 1)
        seasons = range(t, t - count, -1)
        tables = self.stage.tabulate(seasons, self.sample.inflow, self.sample.weight)
        if room > 0:
            self._tables.update(zip(seasons, tables, strict=True))
        return np.asarray(tables[0])

    def sweep(self, values: Floats) -> Floats:
        """From the values after the last period to those before the first."""
        outlook, periods, after = self.outlook, self.time.periods, self.outlook.closing
        for t in reversed(range(periods)):
            values = self.stage.discounts[t] * values
            future = evaluated = values @ outlook.own_moves[t].transpose(1, 2, 0)
            if self.stage.seen:  # equation 7: all that is known of the future is the next state
                self.ahead[t] = np.einsum("vj,jkv->kv", after, values)
                evaluated = self.ahead[t] @ outlook.moves[t].transpose(1, 2, 0)
            else:
                self.ahead[t] = future
            after = outlook.probabilities[t]
            values = self.stage.back_up(self._table(t), after, future, evaluated)
            done = (self._sweeps + 1) * periods
            self.progress(done - t, done + periods * self.time.cyclic)
        self._sweeps += 1
        return values

    def settle(self, succession: Floats, options: SamplingOptions) -> Settled:
        """Iterate the year-end boundary; `succession` is (v, i, j)."""
        boundary = np.zeros((succession.shape[1], *self.shape[1:]))
        changes: list[float] = []
        before, stride = np.zeros(boundary.shape), 1.0
        for _ in range(options.max_sweeps):
            values = self.sweep(np.broadcast_to(boundary, self.shape))
            opening = np.einsum("vij,jkv->ikv", succession, values)
            rise = opening - boundary
            gain = float(np.median(rise))
            size = np.abs(rise).min() if self.time.discount == 1 else 0.0
            size = max(size, 0.1 * np.median(opening.max() - opening), 1e3 * self.stage.pool.tie)
            # A scenario's value jumps when a shared target changes, so sweeps can swing to and
            # fro for ever. Shorter strides then close in on the middle.
            stride *= 0.5 if np.sum((rise - gain) * before) < 0 else 1.0
            changes.append(float(stride * np.ptp(rise) / size))
            # Where water cannot move between some states, each gains the same as last year.
            repeats = np.abs(rise - gain - before).max() <= 0.01 * options.tolerance * size
            if converged := bool(changes[-1] <= options.tolerance or repeats):
                break
            boundary = boundary + stride * rise
            boundary, before = boundary - boundary.max(), rise - gain
        return Settled(changes, converged, gain)
