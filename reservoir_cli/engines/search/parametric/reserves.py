"""The water that a rule must not touch, if it is to reach a required storage."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from reservoir_cli.arrays import Floats, Ints
from reservoir_cli.inflows.markov import Markov
from reservoir_cli.model.problem import Problem, Reservoir
from reservoir_cli.model.scenarios import Scenarios


def find_reserve(problem: Problem, scenarios: Scenarios) -> Floats:
    """(periods, reservoirs): enough on each reservoir's own inflow, in all of these scenarios or,
    under a Markov model, in the driest that it has."""
    if isinstance(chain := problem.inflows, Markov):
        driest = chain.inflow.min(axis=1)[scenarios.timeline.season]
        scenarios = replace(scenarios.take(slice(1)), inflow=driest[None])
    reserve, rows = np.zeros((problem.time.periods, problem.size)), scenarios.rows
    for i, reservoir in enumerate(problem.reservoirs):
        need = np.zeros(len(scenarios))
        for t in reversed(range(rows.shape[1] * bool(reservoir.required.any()))):
            row, season = rows[:, t], scenarios.timeline.season[t]
            need = np.minimum(np.maximum(need, reservoir.required[row]), reservoir.high[row])
            reserve[season, i] = max(reserve[season, i], need.max())
            before = end = need + reservoir.release_min[row] - scenarios.inflow[:, t, i]
            for _ in range(4):  # the losses grow with the storage that has to make up for them
                before = end + _losses(reservoir, np.maximum(before, need), row)
            need = np.where(need > 0, before, 0.0)
    return reserve


def _losses(reservoir: Reservoir, storage: Floats, row: Ints) -> Floats:
    lost = sum(curve(storage, row) for curve in (reservoir.leakage, reservoir.spillway) if curve)
    if reservoir.evaporation is not None and reservoir.area is not None:
        lost = lost + np.maximum(reservoir.evaporation[row], 0) * reservoir.area(storage)
    return np.asarray(lost)
