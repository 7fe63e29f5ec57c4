"""A schedule as a vector of numbers that a search can move, each in a unit of its own."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from reservoir_cli.arrays import Floats
from reservoir_cli.engines.risk.policy import Feedback, Schedule
from reservoir_cli.evaluation.policy import Decision
from reservoir_cli.model.problem import Problem

_GAIN_UNITS = 0.2, 1.0  # of the gains on storage and on inflow
_GREATEST_GAINS = 1.0, 3.0


class Parameters:
    """The *controls* of a period are its releases, its limits on supplies, and its transfers.
    The vector holds those of each period in turn, and then the two gains of each release."""

    def __init__(
        self, problem: Problem, starts: Sequence[Schedule], flow: Floats, usual: Feedback | None
    ) -> None:
        """`flow` (reservoirs,) is a typical flow. `usual` gives an affine rule its centre."""
        self.problem, self.usual, self.first = problem, usual, starts[0]
        periods, storing = problem.time.periods, problem.storing
        # A supply is a control only if one of the starts holds it back on purpose.
        self.links = np.flatnonzero(np.isfinite([one.supply for one in starts]).any(axis=(0, 1)))
        lakes = [problem.reservoirs[i] for i in storing]
        asked = [problem.demands[problem.links[k][1]].asked for k in self.links]
        ranges = [
            *((lake.release_min, lake.release_max) for lake in lakes),
            *((0 * most, most) for most in asked),
            *((transfer.minimum, transfer.capacity) for transfer in problem.transfers),
        ]
        self.least, self.most = np.empty((2, periods, len(ranges)))
        for c, (least, most) in enumerate(ranges):
            self.least[:, c], self.most[:, c] = least[:periods], most[:periods]
        self.releases = slice(len(lakes))
        self.supplies = slice(len(lakes), len(lakes) + len(asked))
        for c, most in enumerate(asked, len(lakes)):  # a demand may vary with the outcome or date
            np.maximum.at(self.most[:, c], problem.time.row_season, most)
        if usual is not None:  # the feedback may bring any planned release back within its limits
            self.least[:, self.releases], self.most[:, self.releases] = -np.inf, np.inf
        self.control_unit = np.array(
            [
                *flow[storing],
                *(most.max() or 1.0 for most in asked),
                *(flow[transfer.source] for transfer in problem.transfers),
            ]
        )
        self.gains = len(lakes) * (usual is not None)
        gains = np.repeat(_GREATEST_GAINS, self.gains)
        self.unit = np.append(
            np.tile(self.control_unit, periods), np.repeat(_GAIN_UNITS, self.gains)
        )
        self.low = np.append(self.least, -gains) / self.unit
        self.high = np.append(self.most, gains) / self.unit

    def of(self, schedule: Schedule) -> Floats:
        """Of a fixed schedule, which is an affine rule with no gain."""
        parts = (
            schedule.release[:, self.problem.storing],
            schedule.supply[:, self.links],
            schedule.transfer,
        )
        vector = np.append(np.hstack(parts), np.zeros(2 * self.gains)) / self.unit
        return vector.clip(self.low, self.high)

    def split(self, vector: Floats) -> tuple[Floats, Floats]:
        """The controls (periods, controls) and the gains (2, releases or 0), in their own units."""
        values, count = vector * self.unit, self.least.size
        return values[:count].reshape(self.least.shape), values[count:].reshape(2, self.gains)

    def decision(self, controls: Floats) -> Decision:
        """From (..., controls)."""
        problem, shape = self.problem, controls.shape[:-1]
        release = np.zeros((*shape, problem.size))
        release[..., problem.storing] = controls[..., self.releases]
        supply = None
        if len(self.links):
            supply = np.full((*shape, len(problem.links)), np.inf)
            supply[..., self.links] = controls[..., self.supplies]
        moved = controls[..., self.supplies.stop :] if problem.transfers else None
        return Decision(release, None, supply, moved)

    def schedule(self, vector: Floats) -> Schedule:
        (controls, gains), problem = self.split(vector), self.problem
        # Dividing by a unit and multiplying again must not take a release off its limit.
        for bound in (self.least, self.most):
            controls = np.where(
                np.abs(controls - bound) < 1e-7 * self.control_unit, bound, controls
            )
        release, supply = self.first.release.copy(), np.full(self.first.supply.shape, np.inf)
        release[:, problem.storing] = controls[:, self.releases]
        limits = controls[:, self.supplies]
        supply[:, self.links] = np.where(limits < self.most[:, self.supplies], limits, np.inf)
        feedback = None
        if self.usual is not None:
            whole = np.zeros((2, problem.size))
            whole[:, problem.storing] = gains
            feedback = replace(self.usual, storage_gain=whole[0], inflow_gain=whole[1])
        return Schedule(problem, release, supply, controls[:, self.supplies.stop :], feedback)
