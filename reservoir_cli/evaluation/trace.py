"""What happened in each period of a batch of scenarios."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from reservoir_cli.arrays import Floats
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.scenarios import Scenarios
from reservoir_cli.model.stakes import has_hard_limits


class Flows(NamedTuple):
    """Each is (n, T, ...). A part that the problem cannot have is empty along its last axis."""

    storage: Floats  # by reservoir, at the end of the period
    arrival: Floats  # from upstream
    release: Floats
    spill: Floats
    turbine: Floats  # the part of the release that generates
    energy: Floats
    evaporation: Floats
    leakage: Floats
    violation: Floats  # the volume by which hard limits were violated
    supply: Floats  # by demand
    draw: Floats  # by link, where some demand has several sources
    reward: Floats  # by term, not discounted
    system_energy: Floats  # (n, T, 1), with the plants on demands' pipelines


def widths(problem: Problem) -> dict[str, int]:
    reservoirs, size = problem.reservoirs, problem.size
    turbines = any(r.turbine for r in reservoirs)
    return {
        "storage": size,
        "arrival": size * any(max(r.to, r.spill_to) >= 0 for r in reservoirs),
        "release": size,
        "spill": size,
        "turbine": size * turbines,
        "energy": size * turbines,
        "evaporation": size * any(r.evaporation is not None for r in reservoirs),
        "leakage": size * any(r.leakage is not None for r in reservoirs),
        "violation": size * has_hard_limits(problem),
        "supply": len(problem.demands),
        "draw": len(problem.links) * (len(problem.links) > len(problem.demands)),
        "reward": len(problem.terms),
        "system_energy": int(turbines or any(d.productivity for d in problem.demands)),
    }


def new_flows(problem: Problem, count: int, length: int) -> Flows:
    return Flows(**{name: np.empty((count, length, n)) for name, n in widths(problem).items()})


@dataclass(frozen=True)
class Trace:
    scenarios: Scenarios
    flows: Flows
    terminal: Floats  # (n,) the value of the water left, discounted to the start
    total: Floats  # (n,) the discounted reward, with the terminal value

    def demand(self, problem: Problem) -> Floats:
        """(n or 1, T, demands)"""
        amounts = np.array([d.amount for d in problem.demands]).reshape(-1, problem.time.rows)
        return amounts.T[self.scenarios.timeline.row]
