"""The arrays on which lockstep.py takes many situations through a period.

Situation n is lane n % WIDTH of block n // WIDTH.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from reservoir_cli.arrays import Records
from reservoir_cli.lanes import WIDTH
from reservoir_cli.model.packing import KNOT, Physics


def _block(names: str) -> np.dtype:
    return np.dtype([(name, "f8", WIDTH) for name in names.split()], align=True)


GIVEN = _block("inflow release storage")  # a storage of NaN makes the release the target
FLOWS = _block("arrival end release spill")
DRAW = _block("taken total")
TOTALS = _block("energy violation reward")


class Batch(NamedTuple):
    """The situations, and what the period leaves behind in them. Each thread needs its own."""

    given: Records  # GIVEN (reservoirs, blocks)
    flows: Records  # FLOWS (reservoirs, blocks)
    draws: Records  # DRAW (links, blocks)
    totals: Records  # TOTALS (blocks,)
    left: Records  # KNOT (1, knots): scratch for a lossy node's end storage


def _aligned(kind: np.dtype, *shape: int) -> Records:
    """Zeros, with each vector on a cache line of its own."""
    size, line = math.prod(shape) * kind.itemsize, 8 * WIDTH
    room = np.zeros(size + line, np.uint8)
    return np.ndarray(shape, kind, room, -room.ctypes.data % line)


def new_batch(physics: Physics, situations: int) -> Batch:
    nodes, blocks = len(physics.nodes), -(-situations // WIDTH)
    return Batch(
        _aligned(GIVEN, nodes, blocks),
        _aligned(FLOWS, nodes, blocks),
        _aligned(DRAW, len(physics.links), blocks),
        _aligned(TOTALS, blocks),
        np.zeros((1, physics.knots.shape[1] + 1), KNOT),
    )
