"""A schedule: releases that are fixed before the horizon starts."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reservoir_cli.arrays import Floats, Ints, Labelled
from reservoir_cli.evaluation.policy import Decision, Observation
from reservoir_cli.evaluation.risk import Committed, Promise
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.scenarios import Scenarios

OUTLOOK = {
    "spill": "expected spill",
    "storage": "expected end storage",
    "storage_low": "end storage, 5%",
    "storage_high": "end storage, 95%",
}


@dataclass
class Schedule(Committed):
    problem: Problem
    release: Floats  # (periods, reservoirs)
    supply: Floats  # (periods, links): the most that may be drawn
    transfer: Floats  # (periods, transfers)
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
        return cls(problem, arrays["release"], supply, moved, outlook, promise)

    def _targets(self, row: Ints) -> Decision:
        time = self.problem.time
        # A leap day must not cut the rate of flow.
        season, stretch = time.row_season[row], np.maximum(time.row_stretch[row], 1)[..., None]
        supply = self.supply[season] * stretch if np.isfinite(self.supply).any() else None
        moved = self.transfer[season] * stretch if self.transfer.size else None
        return Decision(self.release[season] * stretch, None, supply, moved)

    def decide(self, seen: Observation) -> Decision:
        return self._targets(seen.row)

    def plan(self, scenarios: Scenarios) -> Decision:
        return self._targets(scenarios.timeline.row)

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
        return {name: array for name, array in arrays.items() if array.values.size}

    def table(self) -> dict[str, NDArray[Any]]:
        problem, time = self.problem, self.problem.time
        unit = f" ({problem.units.volume})" if problem.units.volume else ""
        table: dict[str, NDArray[Any]] = {"period": np.arange(1, time.periods + 1)}
        if time.step is not None and time.year is not None:
            table["date"] = time.nominal_edges[:-1]
        for i in problem.listed or range(problem.size):
            if problem.reservoirs[i].stores:
                table[f"release: {problem.names[i]}{unit}"] = self.release[:, i]
                for name, heading in OUTLOOK.items():
                    table[f"{heading}: {problem.names[i]}{unit}"] = self.outlook[name][:, i]
        for (i, d), most in zip(problem.links, self.supply.T, strict=True):
            if np.isfinite(most).any():
                heading = f"most supplied: {problem.names[i]} to {problem.demands[d].name}{unit}"
                table[heading] = np.where(np.isfinite(most), most, np.nan)
        for transfer, moved in zip(problem.transfers, self.transfer.T, strict=True):
            table[f"transfer: {transfer.name}{unit}"] = moved
        return table
