"""The driest runs of a series of flows, and the storage that a draft needs."""

from __future__ import annotations

import numpy as np

from reservoir_cli.arrays import Floats

RUNS = (1, 3, 5)  # years
DRAFT = 0.85  # of the mean inflow


def run_means(years: Floats, length: int) -> Floats:
    """The mean of each run of so many years, along the last axis."""
    total = np.cumsum(years, axis=-1)
    total = np.concatenate([np.zeros_like(total[..., :1]), total], axis=-1)
    return np.asarray(total[..., length:] - total[..., :-length]) / length


def storage_for(flow: Floats, share: float = DRAFT) -> Floats:
    """The sequent peak along the last axis, for a steady draft of this share of each mean."""
    deficit = np.cumsum(share * flow.mean(axis=-1, keepdims=True) - flow, axis=-1)
    lowest = np.minimum(np.minimum.accumulate(deficit, axis=-1), 0.0)
    return np.asarray((deficit - lowest).max(axis=-1))
