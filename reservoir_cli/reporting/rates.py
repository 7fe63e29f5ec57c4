"""Flows as rates, in the unit that goes with the problem's volumes."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from reservoir_cli.series.units import factor

if TYPE_CHECKING:
    from reservoir_cli.arrays import Floats
    from reservoir_cli.model.problem import Problem


def rate_unit(volume: str) -> str:
    """m3/s where the unit of volume is a round number of cubic metres, and else cfs."""
    size = factor(volume, "m3")
    return "m3/s" if math.isclose(size, float(f"{size:.4g}"), rel_tol=1e-9) else "cfs"


@dataclass(frozen=True)
class Rates:
    """Where volumes or periods are abstract, a flow stays the volume of a period."""

    unit: str
    per_day: float | None  # the rate of one unit of volume a day
    row_days: Floats

    @classmethod
    def of(cls, problem: Problem) -> Rates:
        volume, time = problem.units.volume, problem.time
        if not volume or time.step is None:
            return cls(f"{volume or 'volume units'} a {time.step or 'period'}", None, time.row_days)
        unit = rate_unit(volume)
        return cls(unit, factor(f"{volume}/day", unit), time.row_days)

    @property
    def symbol(self) -> str:
        """The unit, as it follows a number where room is short."""
        return self.unit.removeprefix("volume units ")

    def over(self, volumes: Floats, days: Floats) -> Floats:
        return volumes if self.per_day is None else volumes * self.per_day / days

    def of_rows(self, volumes: Floats) -> Floats:
        """Of one of the problem's tables."""
        return self.over(volumes, self.row_days)
