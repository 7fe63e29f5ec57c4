"""A schedule: releases that are planned before the horizon starts, with or without feedback."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reservoir_cli.arrays import Floats, Ints, Labelled
from reservoir_cli.evaluation.policy import Decision, Observation
from reservoir_cli.evaluation.risk import Committed, Promise
from reservoir_cli.evaluation.trace import Trace
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.scenarios import Scenarios

BAND = 0.95  # each edge of a storage band holds with this probability
OUTLOOK = {
    "spill": "expected spill",
    "storage": "expected end storage",
    "storage_low": "end storage, 5%",
    "storage_high": "end storage, 95%",
}


@dataclass(frozen=True)
class Feedback:
    """What makes a schedule an affine rule. Each release rises with its reservoir's storage at the
    period's start, and with the latest natural inflow of its whole catchment that is known."""

    storage_gain: Floats  # (reservoirs,)
    inflow_gain: Floats
    usual_storage: Floats  # (periods, reservoirs)
    usual_inflow: Floats

    @classmethod
    def idle(cls, problem: Problem, trace: Trace) -> Feedback:
        """With no gain, about the means of a run."""
        weight, inflow = trace.scenarios.weight, trace.scenarios.inflow
        ends, flows = (np.einsum("n,nti->ti", weight, a) for a in (trace.flows.storage, inflow))
        flows = flows @ problem.reaches
        if not problem.inflow_known:
            flows = np.vstack([0 * flows[:1], flows[:-1]])
        storage = np.vstack([problem.initial, ends[:-1]])
        return cls(np.zeros(problem.size), np.zeros(problem.size), storage, flows)

    @classmethod
    def restored(cls, arrays: Mapping[str, NDArray[Any]]) -> Feedback | None:
        parts = [arrays[part.name] for part in fields(cls) if part.name in arrays]
        return cls(*parts) if parts else None

    @staticmethod
    def inflow_seen(problem: Problem, inflow: Floats, t: int) -> Floats | None:
        """In period `t` of the inflows (n, periods, reservoirs)."""
        t -= not problem.inflow_known
        return inflow[:, t] @ problem.reaches if t >= 0 else None

    def departures(self, t: int, storage: Floats, inflow: Floats | None) -> tuple[Floats, Floats]:
        rise = storage - self.usual_storage[t]
        return rise, 0 * rise if inflow is None else inflow - self.usual_inflow[t]

    def correction(self, t: int, storage: Floats, inflow: Floats | None) -> Floats:
        fuller, wetter = self.departures(t, storage, inflow)
        return self.storage_gain * fuller + self.inflow_gain * wetter


@dataclass
class Schedule(Committed):
    problem: Problem
    release: Floats  # (periods, reservoirs)
    supply: Floats  # (periods, links): the most that may be drawn
    transfer: Floats  # (periods, transfers)
    feedback: Feedback | None = None
    outlook: dict[str, Floats] = field(default_factory=dict)  # by OUTLOOK, shaped as `release`
    promise: Promise | None = None

    is_literal = True  # its reliabilities are those of these very releases

    @classmethod
    def restored(cls, problem: Problem, arrays: Mapping[str, NDArray[Any]]) -> Schedule:
        mean, deviation = (float(arrays[f"promised_{name}"]) for name in ("mean", "deviation"))
        promise = Promise(mean, deviation, arrays.get("promised_reliability", np.zeros(0)))
        supply = arrays.get("supply", np.zeros((problem.time.periods, 0)))
        outlook = {name: arrays[name] for name in OUTLOOK}
        moved = arrays.get("transfer", np.zeros((problem.time.periods, 0)))
        feedback = Feedback.restored(arrays)
        return cls(problem, arrays["release"], supply, moved, feedback, outlook, promise)

    def _targets(self, row: Ints, correction: Floats | float = 0.0) -> Decision:
        time = self.problem.time
        # A leap day must not cut the rate of flow.
        season, stretch = time.row_season[row], np.maximum(time.row_stretch[row], 1)[..., None]
        supply = self.supply[season] * stretch if np.isfinite(self.supply).any() else None
        moved = self.transfer[season] * stretch if self.transfer.size else None
        release = np.maximum(self.release[season] * stretch + correction, 0.0)
        return Decision(release, None, supply, moved)

    def decide(self, seen: Observation) -> Decision:
        if self.feedback is None:
            return self._targets(seen.row)
        inflow = seen.inflow
        if not self.problem.inflow_known:
            inflow = seen.past_inflow[:, -1] if seen.season and len(seen.past_season) else None
        natural = None if inflow is None else inflow @ self.problem.reaches
        return self._targets(seen.row, self.feedback.correction(seen.season, seen.storage, natural))

    def plan(self, scenarios: Scenarios) -> Decision | None:
        return self._targets(scenarios.timeline.row) if self.feedback is None else None

    def asked(self, trace: Trace) -> Decision:
        scenarios = trace.scenarios
        correction: Floats = np.zeros(1)
        if (feedback := self.feedback) is not None:
            correction = np.empty(scenarios.inflow.shape)
            for t in range(len(scenarios.timeline)):
                start = trace.flows.storage[:, t - 1] if t else self.problem.initial[None]
                inflow = feedback.inflow_seen(self.problem, scenarios.inflow, t)
                correction[:, t] = feedback.correction(t, start, inflow)
        return self._targets(scenarios.timeline.row, correction)

    def centred(self, trace: Trace) -> Schedule:
        """The same rule, stated about the mean storages of its own run."""
        time, feedback = self.problem.time, self.feedback
        if feedback is None or time.row_stretch.max() > 1:  # a leap day would stretch the change
            return self
        usual = Feedback.idle(self.problem, trace).usual_storage
        release = self.release + feedback.storage_gain * (usual - feedback.usual_storage)
        return replace(self, release=release, feedback=replace(feedback, usual_storage=usual))

    def arrays(self) -> dict[str, Labelled]:
        assert self.promise is not None
        units, promise = self.problem.units, self.promise
        volumes = {"release": self.release, **self.outlook}
        arrays = {
            **{
                name: Labelled(v, ("season", "reservoir"), units.volume)
                for name, v in volumes.items()
            },
            "supply": Labelled(self.supply, ("season", "link"), units.volume),
            "transfer": Labelled(self.transfer, ("season", "route"), units.volume),
            "promised_mean": Labelled(np.array(promise.mean), (), units.money),
            "promised_deviation": Labelled(np.array(promise.deviation), (), units.money),
            "promised_reliability": Labelled(promise.reliability, ("chance_limit",)),
        }
        for name, part in vars(self.feedback).items() if self.feedback else ():
            dims, unit = ("season", "reservoir")[-part.ndim :], units.volume * (part.ndim - 1)
            arrays[name] = Labelled(part, dims, unit)
        return {name: array for name, array in arrays.items() if array.values.size}

    def table(self) -> dict[str, NDArray[Any]]:
        problem, time = self.problem, self.problem.time
        unit = f" ({problem.units.volume})" if problem.units.volume else ""
        table: dict[str, NDArray[Any]] = {"period": np.arange(1, time.periods + 1)}
        if time.step is not None and time.year is not None:
            table["date"] = time.nominal_edges[:-1]
        for i in problem.listed or range(problem.size):
            if problem.reservoirs[i].stores:
                # An export converts a release to a rate, but a rule's numbers must share a unit.
                part = "release" if self.feedback is None else "planned release"
                table[f"{part}: {problem.names[i]}{unit}"] = self.release[:, i]
                table |= self._feedback_columns(i, unit)
                for name, heading in OUTLOOK.items():
                    table[f"{heading}: {problem.names[i]}{unit}"] = self.outlook[name][:, i]
        for (i, d), most in zip(problem.links, self.supply.T, strict=True):
            if np.isfinite(most).any():
                heading = f"most supplied: {problem.names[i]} to {problem.demands[d].name}{unit}"
                table[heading] = np.where(np.isfinite(most), most, np.nan)
        for transfer, moved in zip(problem.transfers, self.transfer.T, strict=True):
            table[f"transfer: {transfer.name}{unit}"] = moved
        return table

    def _feedback_columns(self, i: int, unit: str) -> dict[str, Floats]:
        if (feedback := self.feedback) is None:
            return {}
        name, periods = self.problem.names[i], self.problem.time.periods
        inflow = "inflow" if self.problem.inflow_known else "last inflow"
        return {
            f"storage gain: {name}": np.full(periods, feedback.storage_gain[i]),
            f"usual start storage: {name}{unit}": feedback.usual_storage[:, i],
            f"inflow gain: {name}": np.full(periods, feedback.inflow_gain[i]),
            f"usual {inflow}: {name}{unit}": feedback.usual_inflow[:, i],
        }
