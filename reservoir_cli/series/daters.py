"""A way to date a table's rows, and whether the dates that it gives run evenly."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from reservoir_cli.arrays import Dates, Ints
from reservoir_cli.model.calendar import DAY_SECONDS
from reservoir_cli.series.dates import DAY_FIRST, Stamps, parse_stamp, read_stamps
from reservoir_cli.series.sheet import Row
from reservoir_cli.series.stamps import each
from reservoir_cli.series.table import whole_number

CLOCK = re.compile(r"(\d\d?:\d\d(:\d\d)?( ?[AP]M)?)( ?[-–] ?\d\d?:\d\d)?", re.IGNORECASE)

Dater = Callable[[list[Row]], Stamps]


@dataclass(frozen=True)
class Scheme:
    keys: tuple[int, ...]
    stamps: Dater
    step: str | None = None
    notice: str | None = None
    parts: dict[str, int] = field(default_factory=dict)  # where they are guessed


def evenness(times: Dates) -> float:
    """The share of the span that the times fill, at their own commonest spacing."""
    gaps = np.diff(np.sort(times.astype(np.int64)))
    gaps = np.sort(gaps[gaps > 0]).astype(float)
    return float(min(1.0, len(gaps) * gaps[(len(gaps) - 1) // 2] / gaps.sum())) if len(gaps) else 1


def regular_times(sample: list[Row], dater: Dater) -> Dates | None:
    """The sample's dates, if numbers that need not be dates do run like them."""
    stamps = dater(sample)
    if stamps.found.sum() < max(2, 0.6 * len(sample)):
        return None
    reading = read_stamps(stamps[stamps.found], DAY_FIRST)
    times = reading.times[reading.valid]
    steps = np.diff(times).astype(np.int64)
    if reading.valid.mean() < 0.9 or not steps.any():
        return None
    return times if abs(np.sign(steps).mean()) > 0.8 and evenness(times) > 0.6 else None


def is_regular(sample: list[Row], dater: Dater) -> bool:
    return regular_times(sample, dater) is not None


def seconds_of_day(cells: list[str]) -> Ints:
    """Times of day: as 13:30, as 1330, as hours, or as half or quarter hours counted from 1."""
    counts = each(cells, lambda cell: None if ":" in cell else whole_number(cell))
    if (counts >= 0).sum() <= len(cells) // 2:
        return each(cells, _clock)
    top = np.percentile(counts, 99.9, method="lower")
    if top <= 25:
        return np.where(counts <= 24, 3600 * counts, -1)
    if top in (48, 96) and (counts == top - 1).any():
        return np.where(counts <= top, counts * (DAY_SECONDS // int(top)), -1)
    hour, minute = np.divmod(counts, 100)
    return np.where((counts <= 2400) & (minute < 60), 3600 * hour + 60 * minute, -1)


def _clock(cell: str) -> int | None:
    match = CLOCK.fullmatch(cell)
    stamp = parse_stamp(f"2001-01-01 {match[1] if match else cell}".strip())
    return None if stamp is None else stamp.seconds
