"""The simulator's compiled loop."""

from __future__ import annotations

from typing import NamedTuple

from reservoir_cli.arrays import Floats, Ints
from reservoir_cli.evaluation.trace import Flows
from reservoir_cli.jit.compiler import helper, leaf
from reservoir_cli.jit.references import refer
from reservoir_cli.model.memory_kernels import recall, remember
from reservoir_cli.model.physics import step, supplied
from reservoir_cli.model.records import Physics, Work
from reservoir_cli.model.rewards import system_energy, term_reward


class Run(NamedTuple):
    """Targets are (n, end - begin, ...), or of length 1 along an axis on which they do not vary."""

    rows: Ints
    inflow: Floats
    initial: tuple[Floats, Floats]  # storage and memory
    targets: tuple[Floats, Floats, Floats, Floats]  # release, storage, supply and transfer
    discount: float
    begin: int  # periods
    end: int


@helper
def _keep_works(physics: Physics, work: Work, row: int, out: Flows, n: int, t: int) -> None:
    for i in range(out.withdrawal.shape[2]):
        out.withdrawal[n, t, i] = work.flows[i].withdrawn
    for i in range(out.untaken.shape[2]):
        out.untaken[n, t, i] = work.flows[i].untaken
    for k in range(out.transfer.shape[2]):
        out.transfer[n, t, k] = work.moves[k].taken
    if physics.slots:
        remember(physics, work, row, out.memory[n, t])


@leaf
def follow(
    physics: Physics, work: Work, run: Run, out: Flows, earned: Floats, first: int, last: int
) -> None:
    """Follow targets in scenarios `first` to `last`, and add each one's reward to `earned`."""
    rows, inflow, (initial, memory), (release, storage, supply, transfer), discount, begin, end = (
        run
    )
    physics, work, out = refer(physics), refer(work), refer(out)
    has_works = physics.slots + out.withdrawal.shape[2] + out.untaken.shape[2] > 0
    for n in range(first, last):
        weight, total = discount**begin, 0.0
        for t in range(begin, end):
            row = rows[min(n, len(rows) - 1), t]
            for k in range(supply.shape[2]):
                work.draws[k].limit = supply[n, t - begin, k]
            for k in range(transfer.shape[2]):
                work.moves[k].target = transfer[n, t - begin, k]
            if physics.slots:
                before = out.memory[n, t - 1] if t else memory[min(n, len(memory) - 1)]
                recall(physics, work, row, before)
            start = out.storage[n, t - 1] if t else initial[min(n, len(initial) - 1)]
            releases = release[min(n, len(release) - 1), min(t - begin, release.shape[1] - 1)]
            storages = storage[min(n, len(storage) - 1), min(t - begin, storage.shape[1] - 1)]
            step(physics, work, row, start, inflow[n, t], releases, storages)
            for i in range(initial.shape[1]):
                flows = work.flows[i]
                out.storage[n, t, i] = flows.end
                out.release[n, t, i], out.spill[n, t, i] = flows.release, flows.spill
            for i in range(out.arrival.shape[2]):
                out.arrival[n, t, i] = work.flows[i].arrival
            for i in range(out.turbine.shape[2]):
                out.turbine[n, t, i], out.energy[n, t, i] = (
                    work.flows[i].turbine,
                    work.flows[i].energy,
                )
            for i in range(out.evaporation.shape[2]):
                out.evaporation[n, t, i] = work.flows[i].evaporation
            for i in range(out.leakage.shape[2]):
                out.leakage[n, t, i] = work.flows[i].leakage
            for i in range(out.violation.shape[2]):
                out.violation[n, t, i] = work.flows[i].violation
            for d in range(out.supply.shape[2]):
                out.supply[n, t, d] = supplied(physics, work, d)
            for k in range(out.draw.shape[2]):
                out.draw[n, t, k] = work.draws[k].taken
            if has_works:
                _keep_works(physics, work, row, out, n, t)
            if out.system_energy.shape[2]:
                out.system_energy[n, t, 0] = system_energy(physics, work, row)
            for k in range(out.reward.shape[2]):
                out.reward[n, t, k] = term_reward(physics, work, row, k)
                total += weight * out.reward[n, t, k]
            weight *= discount
        earned[n] += total
