"""What happened in each period of a batch of scenarios."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from reservoir_cli.arrays import Floats, Ints
from reservoir_cli.evaluation.dispatch import Dispatch, dispatch
from reservoir_cli.model.power import Kind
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
    draw: Floats  # by link, where some demand has several sources or a loss
    reward: Floats  # by term, not discounted
    system_energy: Floats  # (n, T, 1), with the plants on demands' pipelines
    withdrawal: Floats  # by reservoir: what its lake intakes and its transfers took
    untaken: Floats  # by reservoir: the part of an inflow below zero that found no water
    transfer: Floats  # by transfer, before its loss
    memory: Floats  # by slot, at the end of the period


def widths(problem: Problem) -> dict[str, int]:
    reservoirs, demands, size = problem.reservoirs, problem.demands, problem.size
    turbines, pumps = any(r.turbine for r in reservoirs), any(t.energy for t in problem.transfers)
    return {
        "storage": size,
        "arrival": size * (any(problem.receivers) or bool(problem.transfers)),
        "release": size,
        "spill": size,
        "turbine": size * turbines,
        "energy": size * turbines,
        "evaporation": size * any(r.evaporation is not None for r in reservoirs),
        "leakage": size * any(r.leakage is not None for r in reservoirs),
        "violation": size * has_hard_limits(problem),
        "supply": len(problem.demands),
        "draw": len(problem.links)
        * (len(problem.links) > len(demands) or any(d.loss for d in demands)),
        "reward": len(problem.terms),
        "system_energy": int(
            turbines or pumps or bool(problem.power) or any(d.productivity for d in demands)
        ),
        "withdrawal": size * (bool(problem.transfers) or any(d.sills for d in demands)),
        "untaken": size * bool(problem.inflows.losing.any()),
        "transfer": len(problem.transfers),
        "memory": len(problem.memory),
    }


def new_flows(problem: Problem, count: int, length: int) -> Flows:
    return Flows(**{name: np.empty((count, length, n)) for name, n in widths(problem).items()})


def _pumping(problem: Problem, flows: Flows) -> Floats:
    return flows.transfer * np.array([transfer.energy for transfer in problem.transfers])


def dispatched(problem: Problem, flows: Flows, rows: Ints, prices: Floats) -> Dispatch:
    """How these flows meet the load, in these rows (n, T), and at the policy's `prices`."""
    assert problem.power is not None
    piped = flows.supply.copy()
    for d, demand in enumerate(problem.demands):
        most = np.inf if demand.turbine_capacity is None else demand.turbine_capacity[rows]
        piped[..., d] = demand.productivity * np.minimum(piped[..., d], most)
    energies = {Kind.DAM: flows.energy, Kind.PIPELINE: piped, Kind.PUMP: _pumping(problem, flows)}
    return dispatch(problem.power, rows, energies, prices)


@dataclass(frozen=True)
class Trace:
    scenarios: Scenarios
    flows: Flows
    terminal: Floats  # (n,) the value of the water left, discounted to the start
    total: Floats  # (n,) the discounted reward, with the terminal value
    dispatch: Dispatch | None = None  # where there is a load to meet

    def take(self, index: slice) -> Trace:
        flows = Flows(*(part[index] for part in self.flows))
        met = self.dispatch and Dispatch(*(part[index] for part in self.dispatch))
        return Trace(
            self.scenarios.take(index), flows, self.terminal[index], self.total[index], met
        )

    def demand(self, problem: Problem) -> Floats:
        """(n or 1, T, demands)"""
        amounts = np.array([d.amount for d in problem.demands]).reshape(-1, problem.time.rows)
        return amounts.T[self.scenarios.timeline.row]

    def pumping(self, problem: Problem) -> Floats:
        """(n, T, transfers): the energy that each used."""
        return _pumping(problem, self.flows)

    def net_energy(self, problem: Problem) -> Floats:
        """(n, T): what counts towards a target."""
        energy = self.flows.system_energy[..., 0]
        return energy - self.pumping(problem).sum(axis=2) if problem.transfers else energy
