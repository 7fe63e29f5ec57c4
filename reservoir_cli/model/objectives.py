"""Named measures of a trace, which a study compares policies by."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal

from reservoir_cli.arrays import Floats

Measure = Literal["shortage", "supply", "outflow", "spill", "storage", "level", "energy"]
Statistic = Literal[
    "mean", "annual", "total", "min", "max", "count", "reliability", "quantile", "cvar"
]
OF_DEMANDS = ("shortage", "supply")


@dataclass(frozen=True)
class Objective:
    """In each period: the measure, or its distance beyond a threshold, to the power `exponent`."""

    name: str
    of: Measure
    at: tuple[int, ...]  # the demands or reservoirs that are summed; none is the system's energy
    side: int  # 1 above the threshold, -1 below it, and 0 for the measure itself
    threshold: Floats  # (rows,)
    exponent: float
    statistic: Statistic
    share: float  # of the periods: below a quantile, or the worst for a CVaR
    maximise: bool
    unit: str

    @property
    def needs_series(self) -> bool:
        return self.statistic in ("quantile", "cvar")

    def conclude(self, sums: Any, periods: int, years: float) -> Any:
        """From a scenario's expected `total` and `count`, and the `low` and `high` of them all."""
        total, count = sums["total"], sums["count"]
        found = {"mean": total / periods, "annual": total / years, "total": total, "count": count}
        found |= {"reliability": 1 - count / periods, "min": sums["low"], "max": sums["high"]}
        return found[self.statistic]
