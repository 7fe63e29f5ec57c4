"""The physics of one period, compiled for vectors of situations that start from one storage.

Situation n is entry n % BLOCK of block n // BLOCK.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from reservoir_cli.arrays import Floats, Records
from reservoir_cli.jit.compiler import inlined
from reservoir_cli.jit.references import refer
from reservoir_cli.jit.simd import Number, aligned_zeros, vectors
from reservoir_cli.model import features as uses
from reservoir_cli.model.feature_table import FeatureTable, noting
from reservoir_cli.model.physics import step, violation
from reservoir_cli.model.records import DRAW, FLOWS, KNOT, MOVE, USER, Physics, Work
from reservoir_cli.model.rewards import reward

BLOCK = 16  # several registers wide, so that their arithmetic overlaps
VECTORISED = FeatureTable(
    uses.COMMON,
    refused=noting(
        "", uses.competing_demands, uses.erratic_losses, uses.lake_intakes, uses.power_network
    ),
)


class Batch(NamedTuple):
    """The situations, and what the last block walked left behind. Each thread needs its own."""

    inflow: Records  # (blocks, reservoirs), with the one field `each`
    release: Records
    storage: Records  # NaN makes the release the target
    flows: Records  # FLOWS (reservoirs,)
    draws: Records  # DRAW (links,)
    users: Records
    inverse: Records
    moves: Records
    memory: Floats


def new_batch(physics: Physics, situations: int) -> Batch:
    nodes, blocks = len(physics.nodes), -(-situations // BLOCK)
    inflow, release, storage = (aligned_zeros(["each"], BLOCK, blocks, nodes) for _ in range(3))
    flows = aligned_zeros(FLOWS.names or (), BLOCK, nodes)
    draws = aligned_zeros(DRAW.names or (), BLOCK, len(physics.links))
    draws["limit"] = draws["licence"] = np.inf
    inverse = np.zeros(
        (nodes, physics.knots.shape[1] + 2 if physics.nodes["lossy"].any() else 0), KNOT
    )
    return Batch(
        inflow,
        release,
        storage,
        flows,
        draws,
        np.zeros(0, USER),
        inverse,
        np.zeros(0, MOVE),
        np.zeros(0),
    )


@inlined
def step_block(
    physics: Physics, batch: Batch, b: int, row: int, start: Floats
) -> tuple[Number, Number]:
    """Walk block `b` through one period, and return its reward and its violation."""
    plain = batch.users, batch.inverse, batch.moves, batch.memory, None
    work = refer(Work(vectors(batch.flows), vectors(batch.draws), *plain))
    given = vectors(batch.inflow[b]), vectors(batch.release[b]), vectors(batch.storage[b])
    step(physics, work, row, start, given[0], given[1], given[2])
    return reward(physics, work, row), violation(work)
