"""Bringing the memory into a period, and carrying it on to the next."""

from __future__ import annotations

from reservoir_cli.arrays import Floats
from reservoir_cli.jit.compiler import helper, only_with
from reservoir_cli.model.records import NONE, Part, Physics, Work


@only_with(Part.WORKS)
@helper
def recall(physics: Physics, work: Work, row: int, memory: Floats) -> None:
    """Call it before the period's first turn."""
    for m in range(len(work.memory)):
        work.memory[m] = memory[m]
    for r in range(len(physics.reaches)):
        work.flows[physics.reaches[r].to].landing = 0.0
    for r in range(len(physics.reaches)):
        work.flows[physics.reaches[r].to].landing += memory[physics.reaches[r].first]
    for k in range(len(physics.links)):
        d = physics.links[k].demand
        slot = physics.demands[d].slot
        if slot != NONE:
            if physics.needs[row, d].renews:
                work.memory[slot] = 0.0
            work.draws[k].licence = max(physics.demands[d].licence - work.memory[slot], 0.0)


@only_with(Part.WORKS)
@helper
def remember(physics: Physics, work: Work, row: int, memory: Floats) -> None:
    """Write what the period just walked leaves to the next."""
    for r in range(len(physics.reaches)):
        reach = physics.reaches[r]
        flows, slots = work.flows[reach.node], reach.last - reach.first
        sent = reach.takes_main * flows.sent + reach.takes_side * flows.sent_aside
        for k in range(slots):
            behind = work.memory[reach.first + k + 1] if k + 1 < slots else 0.0
            memory[reach.first + k] = behind + sent * max(1.0 - abs(k + 1 - reach.delay), 0.0)
    for i in range(len(physics.nodes)):
        slot = physics.nodes[i].slot
        if slot != NONE:
            memory[slot] = work.flows[i].release / physics.rules[row, i].length
    for d in range(len(physics.demands)):
        slot = physics.demands[d].slot
        if slot != NONE:
            memory[slot] = work.memory[slot] + work.draws[physics.demands[d].last_link].total
