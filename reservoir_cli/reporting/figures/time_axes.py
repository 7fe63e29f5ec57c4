"""Axes of time: through a scenario, and through the year."""

from __future__ import annotations

import numpy as np

from reservoir_cli.model.calendar import MONTHS, Time, from_date
from reservoir_cli.reporting.figures.plot import SYNTHETIC_ERA, Axis
from reservoir_cli.reporting.samples import Sample

_YEARS = (1, 9990)  # those that both renderers can show


def scenario_axis(time: Time, sample: Sample, scenario: int) -> Axis:
    """The bounds of the periods: one more than there are periods."""
    edges = sample.edges(scenario)
    if edges is not None and _YEARS[0] < min(years := from_date(edges[[0, -1]])[0]):
        is_made_up = sample.result.summary.evaluation != "record" and time.year is None
        if years[1] < _YEARS[1] and not (is_made_up and years[0] <= SYNTHETIC_ERA):
            days = edges.astype(np.int64).astype(float)
            return Axis(days, "", "synthetic" if is_made_up else "real", time.step)
    starts = np.arange(sample.periods + 1) + 1.0
    return Axis(starts, f"start of {time.step or 'period'}", is_whole=True)


def season_axis(time: Time) -> Axis:
    """A point for each period of the cycle or of the horizon."""
    if time.cyclic and time.step in ("day", "week", "month"):
        return Axis(time.nominal_edges[:-1].astype(np.int64).astype(float), "", "season", time.step)
    return Axis(np.arange(time.periods) + 1.0, time.step or "period", is_whole=True)


def period_name(axis: Axis, period: int, is_last: bool = False) -> str:
    """A week goes by its first day, or by its last if it `is_last`."""
    if axis.calendar is None:
        return f"{axis.title.split()[-1]} {period + 1}"
    days = axis.values[period + 1] - 1 if is_last and axis.step == "week" else axis.values[period]
    year, month, day = (int(n) for n in from_date(np.array(int(days), "M8[D]")))
    own_year = f"year {year - SYNTHETIC_ERA}" if axis.calendar == "synthetic" else str(year)
    if axis.step == "year":
        return own_year
    within = f"{day} " * (axis.step != "month") + MONTHS[month - 1].title()
    return f"{within} {'of ' * (axis.calendar == 'synthetic')}{own_year}"
