"""The water that a rule must not touch, if it is to reach a required storage."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from reservoir_cli.arrays import Floats, Ints
from reservoir_cli.inflows.markov import Markov
from reservoir_cli.jit.compiler import kernel
from reservoir_cli.model.losses import drains
from reservoir_cli.model.packing import pack
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.records import Physics
from reservoir_cli.model.scenarios import Scenarios


def find_reserve(problem: Problem, scenarios: Scenarios) -> Floats:
    """(periods, reservoirs): enough on each reservoir's own inflow, in all of these scenarios or,
    under a Markov model, in the driest that it has."""
    if isinstance(chain := problem.inflows, Markov):
        driest = chain.inflow.min(axis=1)[scenarios.timeline.season]
        scenarios = replace(scenarios.take(slice(1)), inflow=driest[None])
    reserve, rows = np.zeros((problem.time.periods, problem.size)), scenarios.rows
    physics = pack(problem)
    for i, reservoir in enumerate(problem.reservoirs):
        need = np.zeros(len(scenarios))
        for t in reversed(range(rows.shape[1] * bool(reservoir.required.any()))):
            row, season = rows[:, t], scenarios.timeline.season[t]
            need = np.minimum(np.maximum(need, reservoir.required[row]), reservoir.high[row])
            reserve[season, i] = max(reserve[season, i], need.max())
            net = reservoir.release_min[row] - scenarios.inflow[:, t, i]
            need = np.where(need > 0, _needed_before(physics, i, row.copy(), need, net), 0.0)
    return reserve


@kernel
def _needed_before(physics: Physics, i: int, rows: Ints, need: Floats, net: Floats) -> Floats:
    """The start from which a lake ends at `need`, with a `net` outflow and without rain."""
    start = need + net
    for n in range(len(start)):
        for _ in range(200):  # the losses grow with the storage that has to make up for them
            evaporation, leakage, overflow = drains(
                physics, rows[n], i, max(start[n], 0.0), need[n]
            )
            last, start[n] = start[n], need[n] + net[n] + max(evaporation, 0.0) + leakage + overflow
            if start[n] <= last:
                break
    return start
