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
    return Axis(np.arange(time.periods) + 1.0, count_title(time), is_whole=True)


def count_title(time: Time) -> str:
    """Of an axis that counts periods, where month 1 need not be January."""
    if time.step is None or (time.month, time.day) == (1, 1):
        return time.step or "period"
    day = f"{time.day} " * (time.step in ("day", "week"))
    return f"{time.step}, from {day}{MONTHS[time.month - 1].title()}"


def is_water_year(axis: Axis) -> bool:
    """Whether its periods are years that each lie in two calendar years."""
    if axis.calendar is None or axis.step != "year":
        return False
    first = np.array(int(axis.values[0]), "M8[D]")
    return bool(first != first.astype("M8[Y]"))


def period_name(axis: Axis, period: int, is_last: bool = False) -> str:
    """A week or a water year goes by its start, or by its end if it `is_last`."""
    if axis.calendar is None:
        return f"{axis.title.split()[-1]} {period + 1}"
    is_end = is_last and axis.step in ("week", "year")
    days = axis.values[period + 1] - 1 if is_end else axis.values[period]
    year, month, day = (int(n) for n in from_date(np.array(int(days), "M8[D]")))
    own_year = f"year {year - SYNTHETIC_ERA}" if axis.calendar == "synthetic" else str(year)
    if axis.step == "year" and not is_water_year(axis):
        return own_year
    within = f"{day} " * (axis.step in ("day", "week")) + MONTHS[month - 1].title()
    return f"{within} {'of ' * (axis.calendar == 'synthetic')}{own_year}"
