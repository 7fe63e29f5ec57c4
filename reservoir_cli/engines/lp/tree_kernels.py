"""The shared physics, walked over a tree."""

from __future__ import annotations

from reservoir_cli.arrays import Floats, Ints, Records
from reservoir_cli.jit.compiler import leaf
from reservoir_cli.jit.references import refer
from reservoir_cli.model.packing import Physics, Work
from reservoir_cli.model.physics import step
from reservoir_cli.model.rewards import reward, system_energy


@leaf
def walk_tree(
    physics: Physics,
    work: Work,
    parent: Ints,
    row: Ints,
    inflow: Floats,
    initial: Floats,
    release: Floats,
    storage: Floats,
    supply: Floats,
    start: Floats,
    flows: Records,
    draw: Floats,
    energy: Floats,
    earned: Floats,
) -> None:
    physics, work = refer(physics), refer(work)
    for n in range(len(parent)):
        for i in range(len(initial)):
            start[n, i] = initial[i] if parent[n] < 0 else flows[parent[n], i].end
        for k in range(supply.shape[1]):
            work.draws[k].limit = supply[n, k]
        step(physics, work, row[n], start[n], inflow[n], release[n], storage[n])
        for i in range(len(initial)):
            flows[n, i] = work.flows[i]
        for k in range(supply.shape[1]):
            draw[n, k] = work.draws[k].taken
        energy[n], earned[n] = system_energy(physics, work, row[n]), reward(physics, work, row[n])
