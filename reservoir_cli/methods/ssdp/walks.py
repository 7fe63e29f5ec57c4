"""Many walks from one storage: one decision in all scenarios, or all targets in one scenario."""

from __future__ import annotations

from reservoir_cli.arrays import Floats
from reservoir_cli.compiled import helper
from reservoir_cli.lanes import WIDTH, higher, lane, load, lower, splat, store
from reservoir_cli.methods.ssdp.targets import Pool, Scratch, share_out, walk
from reservoir_cli.model.batch import Batch
from reservoir_cli.model.lockstep import step_all
from reservoir_cli.model.needs import controlled
from reservoir_cli.model.packing import Physics, Work


@helper
def _walk_batch(
    physics: Physics,
    batch: Batch,
    pool: Pool,
    row: int,
    start: Floats,
    earned: Floats,
    place: Floats,
) -> None:
    """What `walk` returns, for as many situations as `earned` holds."""
    blocks, flows = (len(earned) + WIDTH - 1) // WIDTH, batch.flows
    step_all(physics, batch, blocks, row, start)
    for b in range(blocks):
        held, totals, first = splat(0.0), batch.totals[b], b * WIDTH
        for i in range(len(start)):
            held += load(flows[i, b].end, 0) - pool.base[i]
        now = load(totals.reward, 0) - pool.penalty * load(totals.violation, 0)
        then = lower(higher(held * pool.per_volume, 0.0), pool.top)
        if first + WIDTH <= len(earned):
            store(earned, first, now)
            store(place, first, then)
        else:
            for n in range(first, len(earned)):
                earned[n], place[n] = lane(now, n - first), lane(then, n - first)


@helper
def lay_scenarios(batch: Batch, pool: Pool, inflow: Floats) -> None:
    """Put the inflows (scenarios, reservoirs) where `walk_scenarios` reads them."""
    for j in range(len(inflow) if pool.lockstep else 0):
        for i in range(inflow.shape[1]):
            batch.given[i, j // WIDTH].inflow[j % WIDTH] = inflow[j, i]


@helper
def walk_scenarios(
    physics: Physics,
    work: Work,
    batch: Batch,
    pool: Pool,
    scratch: Scratch,
    row: int,
    start: Floats,
    inflow: Floats,
    earned: Floats,
    place: Floats,
) -> None:
    """Fill `earned` and `place` (scenarios,), for the decision in `scratch`."""
    if not pool.lockstep or len(inflow) == 1:
        for j in range(len(inflow)):
            earned[j], place[j] = walk(physics, work, pool, scratch, row, start, inflow[j])
        return
    given = batch.given
    for i in range(len(start)):
        release, storage = splat(scratch.release[i]), splat(scratch.storage[i])
        for b in range((len(inflow) + WIDTH - 1) // WIDTH if physics.nodes[i].stores else 0):
            store(given[i, b].release, 0, release)
            store(given[i, b].storage, 0, storage)
    _walk_batch(physics, batch, pool, row, start, earned, place)


@helper
def walk_targets(
    physics: Physics,
    work: Work,
    batch: Batch,
    pool: Pool,
    scratch: Scratch,
    row: int,
    start: Floats,
    inflow: Floats,
    water: float,
) -> None:
    """Fill the `earned` and `place` of `scratch` for all its targets, in lockstep."""
    count = len(scratch.targets)
    for c in range(count):
        share_out(pool, scratch, water, scratch.targets[c])
        for i in range(len(start)):
            given, n = batch.given[i, c // WIDTH], c % WIDTH
            given.inflow[n] = inflow[i]
            given.release[n], given.storage[n] = scratch.release[i], scratch.storage[i]
    _walk_batch(physics, batch, pool, row, start, scratch.earned[:count], scratch.place[:count])


@helper
def aim_all(
    physics: Physics,
    work: Work,
    batch: Batch,
    pool: Pool,
    scratch: Scratch,
    row: int,
    start: Floats,
    expected: Floats,
    water: float,
) -> None:
    """Fill `scratch.releases` with those that `aim` would name for each target, in lockstep."""
    walk_targets(physics, work, batch, pool, scratch, row, start, expected, water)
    for c in range(len(scratch.targets)):
        for i in range(len(start)):
            flows, n = batch.flows[i, c // WIDTH], c % WIDTH
            work.flows[i].release, work.flows[i].spill = flows.release[n], flows.spill[n]
            scratch.releases[c, i] = controlled(physics, work, row, i)
        scratch.releases[c, pool.main] = scratch.targets[c]
