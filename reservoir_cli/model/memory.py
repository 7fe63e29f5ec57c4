"""The state beside the storages: water in transit, last releases, and licences used.

It is one vector of volumes, so that the simulator, the programs and the cuts carry it alike.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from reservoir_cli.arrays import Floats
from reservoir_cli.model.problem import LEAVES, Problem
from reservoir_cli.model.works import Licence


@dataclass(frozen=True)
class Reach:
    """A stretch of river with a travel time. Its first slot arrives in the coming period."""

    node: int
    to: int
    delay: float
    first: int
    takes_main: bool  # the route `to`
    takes_side: bool  # the route `spill_to`

    @property
    def slots(self) -> range:
        return range(self.first, self.first + math.ceil(self.delay))

    def share(self, lag: int) -> float:
        """The part of an outflow that arrives so many periods later."""
        return max(1 - abs(lag - self.delay), 0.0)


@dataclass(frozen=True)
class Memory:
    reaches: list[Reach]
    ramps: dict[int, int]  # by reservoir, the slot of its last release
    licences: dict[int, int]  # by demand, the slot of what it has drawn in this year
    labels: list[str]
    initial: Floats  # (slots,) NaN for a last release that is not known

    def __len__(self) -> int:
        return len(self.labels)

    def under_way(self, memory: Floats, size: int) -> Floats:
        """(reservoirs,): all that is in transit to each."""
        found = np.zeros(size)
        for reach in self.reaches:
            found[reach.to] += memory[reach.slots].sum()
        return found


def lay_out(problem: Problem) -> Memory:
    reaches, ramps, licences = list[Reach](), dict[int, int](), dict[int, int]()
    slots: list[tuple[str, float]] = []
    for i, node in enumerate(problem.reservoirs):
        for to in dict.fromkeys((node.to, node.spill_to) if node.delay else ()):
            if to != LEAVES:
                reach = Reach(i, to, node.delay, len(slots), to == node.to, to == node.spill_to)
                reaches.append(reach)
                given = node.in_transit * reach.takes_main + (0.0,) * len(reach.slots)
                for k in range(len(reach.slots)):
                    name = f"in transit: {node.name} to {problem.names[to]}, due in {k + 1}"
                    slots.append((name, given[k]))
        if node.ramp:
            ramps[i] = len(slots)
            slots.append((f"last release: {node.name}", node.ramp.initial))
    for d, demand in enumerate(problem.demands):
        if demand.licence:
            licences[d] = len(slots)
            slots.append((f"licence used: {demand.name}", demand.licence.used))
    initial = np.array([value for _, value in slots], float)
    if problem.remembered is not None:
        initial = problem.remembered
    return Memory(reaches, ramps, licences, [name for name, _ in slots], initial)


def without_memory(problem: Problem) -> Problem:
    """Water then arrives at once, a release may jump, and no licence runs out."""
    if not len(problem.memory):
        return problem
    reservoirs = tuple(replace(r, ramp=None, delay=0.0, in_transit=()) for r in problem.reservoirs)
    demands = tuple(replace(demand, licence=None) for demand in problem.demands)
    return replace(problem, reservoirs=reservoirs, demands=demands, remembered=None)


def licence_of(problem: Problem, d: int) -> Licence:
    licence = problem.demands[d].licence
    assert licence is not None
    return licence
