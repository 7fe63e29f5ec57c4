"""The works and rules beside a plain outlet: ramps, guide curves, transfers and licences."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from reservoir_cli.arrays import Bools, Floats


@dataclass(frozen=True)
class Ramp:
    """A release is held against the last one, which is kept per unit of `length`."""

    up: Floats  # (rows,)
    down: Floats
    length: Floats  # (rows,) in usual periods if rates are compared, and 1 if volumes are
    initial: float = math.nan  # NaN leaves the first release free


@dataclass(frozen=True)
class GuideCurve:
    storage: Floats  # (rows,) the top of the conservation pool
    drawdown: Floats  # (rows,) the share of the water above it that must be released


@dataclass(frozen=True)
class Licence:
    volume: float  # that may be drawn in a year
    renews: Bools  # (rows,) at the start of these periods
    used: float = 0.0  # at the start


@dataclass(frozen=True)
class Transfer:
    """A canal, a pipe or a pump. Its volumes are those that it takes, before the loss."""

    name: str
    source: int
    to: int
    capacity: Floats  # (rows,)
    minimum: Floats
    hands_off: Floats  # it takes only from the flow into its source that is above this
    share: Floats  # and no more than this part of that flow; infinite if none is stated
    loss: float = 0.0
    energy: float = 0.0  # used per volume
    from_store: bool = False  # it points upstream, and so moves its water as the period starts

    @property
    def follows_flow(self) -> bool:
        return bool(np.isfinite(self.share).any())
