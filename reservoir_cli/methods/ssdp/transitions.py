"""Many walks from one storage: one decision in all scenarios, or all targets in one scenario."""

from __future__ import annotations

from reservoir_cli.arrays import Floats
from reservoir_cli.jit.compiler import helper
from reservoir_cli.jit.simd import entry, store, vectors
from reservoir_cli.methods.ssdp.targets import Pool, Tools, share_out, walk
from reservoir_cli.model.needs import controlled
from reservoir_cli.model.vectorised import BLOCK, Batch, step_block


@helper
def _walk_block(
    tools: Tools, b: int, row: int, start: Floats, earned: Floats, place: Floats
) -> None:
    """What `walk` returns, for the situations of block `b`."""
    physics, batch, pool = tools.physics, tools.batch, tools.pool
    now, violated = step_block(physics, batch, b, row, start)
    flows, held, first = vectors(batch.flows), 0.0, b * BLOCK
    for i in range(len(start)):
        held += flows[i].end - pool.base[i]
    now, then = now - pool.penalty * violated, min(max(held * pool.per_volume, 0.0), pool.top)
    if first + BLOCK <= len(earned):
        store(earned, first, now)
        store(place, first, then)
    else:
        for n in range(first, len(earned)):
            earned[n], place[n] = entry(now, n - first), entry(then, n - first)


@helper
def lay_scenarios(batch: Batch, pool: Pool, inflow: Floats) -> None:
    """Put the inflows (scenarios, reservoirs) where `walk_scenarios` reads them."""
    for j in range(len(inflow) if pool.vectorised else 0):
        for i in range(inflow.shape[1]):
            batch.inflow[j // BLOCK, i].each[j % BLOCK] = inflow[j, i]


@helper
def walk_scenarios(
    tools: Tools, row: int, start: Floats, inflow: Floats, earned: Floats, place: Floats
) -> None:
    """Fill `earned` and `place` (scenarios,), for the decision in `scratch`."""
    physics, batch, pool, scratch = tools.physics, tools.batch, tools.pool, tools.scratch
    if not pool.vectorised or len(inflow) == 1:
        for j in range(len(inflow)):
            earned[j], place[j] = walk(tools, row, start, inflow[j])
        return
    release, storage = vectors(batch.release), vectors(batch.storage)
    for b in range((len(inflow) + BLOCK - 1) // BLOCK):
        for i in range(len(start)):
            if physics.nodes[i].stores:
                release[b, i], storage[b, i] = scratch.release[i], scratch.storage[i]
        _walk_block(tools, b, row, start, earned, place)


@helper
def walk_targets(tools: Tools, row: int, start: Floats, inflow: Floats, water: float) -> None:
    """Fill the `earned` and `place` of `scratch` for all its targets at once and, where the
    followers must name them, the `releases` that `aim` would."""
    physics, work, batch, pool, scratch = (
        tools.physics,
        tools.work,
        tools.batch,
        tools.pool,
        tools.scratch,
    )
    count = len(scratch.targets)
    for b in range((count + BLOCK - 1) // BLOCK):
        first, last = b * BLOCK, min(count, (b + 1) * BLOCK)
        for c in range(first, last):
            share_out(pool, scratch, water, scratch.targets[c])
            for i in range(len(start)):
                batch.inflow[b, i].each[c - first] = inflow[i]
                batch.release[b, i].each[c - first] = scratch.release[i]
                batch.storage[b, i].each[c - first] = scratch.storage[i]
        _walk_block(tools, b, row, start, scratch.earned[:count], scratch.place)
        for c in range(first, last if pool.by_release else first):
            for i in range(len(start)):
                flows, own = batch.flows[i], work.flows[i]
                own.release, own.spill = flows.release[c - first], flows.spill[c - first]
                scratch.releases[c, i] = controlled(physics, work, row, i)
            scratch.releases[c, pool.main] = scratch.targets[c]
