"""Random streams. Each scenario has its own, so neither batching nor threads can change it."""

from __future__ import annotations

import numpy as np

EVALUATION, TRAINING, METHOD, CHECK, FORECAST = range(5)


def stream(seed: int, purpose: int, index: int = 0) -> np.random.Generator:
    return np.random.default_rng([seed, purpose, index])
