"""From the rows' dates to periods of one step."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from reservoir_cli.arrays import Dates, Ints
from reservoir_cli.errors import FaultError
from reservoir_cli.model.calendar import (
    DAY_SECONDS,
    Time,
    from_date,
    is_leap_day,
    step_edges,
    to_date,
)
from reservoir_cli.series.dates import DAYS_360, DAYS_365, stretched
from reservoir_cli.series.options import FileOptions
from reservoir_cli.series.plausibility import NOT_UNDERSTOOD, spacing_name, step_change
from reservoir_cli.series.text import refuse
from reservoir_cli.series.zones import local_starts, within_periods

MAX_PERIODS = 40_000_000
MODEL_DAY = "day of a 360-day year"
_EVEN_DAYS = {"day": 1, "pentad": 5, "week": 7, "dekad": 10, "fortnight": 14}
_PARTS_OF_MONTH = {"pentad": (6, 5), "dekad": (3, 10), "half month": (2, 15)}  # count, and days


@dataclass(frozen=True)
class Dating:
    """The dates of a file's rows, in their order."""

    label: str
    times: Dates
    lines: Ints
    step: str | None = None  # where the way that they are written tells it
    closing: bool = False
    calendar: str | None = None
    zone: str | None = None  # as `zones.py` names them, if the dates state one


@dataclass(frozen=True)
class Placed:
    period: Ints  # of each row
    edges: Dates  # in seconds
    step: str
    notices: list[str] = field(default_factory=list)


def place(dating: Dating, options: FileOptions, time: Time) -> Placed:
    times, step, label = dating.times, dating.step, dating.label
    if step == "year":  # rows that have only a year begin with the problem's
        year = times.astype("datetime64[Y]").astype(np.int64) + 1970
        ends = options.year_label == "end" and time.month > 1
        times = to_date(year - ends, time.month).astype("datetime64[s]")
    if step == "week":
        return _numbered_weeks(times)
    step = "year" if step == "water year" else step
    distinct = np.sort(times.astype(np.int64))
    gaps = np.diff(distinct)
    spacings, counts = np.unique(gaps[gaps > 0], return_counts=True)
    spacing = int(spacings[counts.argmax()]) if len(spacings) else 0
    if dating.closing:
        times, notices = within_periods(label, times, spacing, options.start)
    elif dating.calendar == DAYS_360:
        notices = []
    else:
        times, notices = local_starts(label, times, spacing, dating.zone, options.start)
    step = step or options.step or (_step_of(spacing) if spacing else time.step or "day")
    dating = replace(dating, times=times)
    if dating.calendar == DAYS_360 and step in ("hours", "day"):
        return _model_days(
            dating, max(1, round(DAY_SECONDS / max(spacing, 1))) if step == "hours" else 1
        )
    if step in (None, "dekad") and (placed := _parts_of_months(dating, step, spacing)):
        return replace(placed, notices=notices)
    if step is None and counts.max() >= 0.8 * counts.sum():
        step = next(
            (name for name, days in _EVEN_DAYS.items() if days * DAY_SECONDS == spacing), None
        )
        notices += [f"{label}: each row is taken to cover {spacing // DAY_SECONDS} days"] * bool(
            step
        )
    if step is None:
        reason = f"its rows are mostly {spacing / DAY_SECONDS:g} days apart, which is no known step"
        remedy = "if rows are missing, state the file's step"
        raise refuse(label, None, f"{NOT_UNDERSTOOD}: {reason}; {remedy}")
    placed = _evenly(dating, step, spacing)
    if step in ("day", "hours") and (dating.calendar == DAYS_365 or options.gaps == "refuse"):
        placed = _without_leap_days(placed, dating)
    return replace(placed, notices=notices + placed.notices)


def _step_of(seconds: int) -> str | None:
    days = seconds / DAY_SECONDS
    if days < 0.9:
        return "hours"
    spans = {"day": (0.9, 1.1), "week": (6.9, 7.1), "month": (27, 32), "year": (359, 367)}
    return next((step for step, (low, high) in spans.items() if low <= days <= high), None)


def _evenly(dating: Dating, step: str, spacing: int) -> Placed:
    times = dating.times
    days = times.astype("datetime64[D]")
    if step == "hours":
        first, size = times.min() - np.timedelta64((spacing - 1) * dating.closing, "s"), spacing
        offsets = (times - times.min()).astype(np.int64)
    elif step in _EVEN_DAYS:
        size = _EVEN_DAYS[step]
        days = days - np.timedelta64((size - 1) * dating.closing, "D")
        first, offsets = days.min(), (days - days.min()).astype(np.int64)
        if step == "week" and (offsets % 7).any() and _restart_each_year(days):
            return _anchored_weeks(days)
    else:
        # A year that is dated by the last day of a month ends there.
        if step == "year" and (from_date(days + np.timedelta64(1, "D"))[2] == 1).all():
            days = (days.astype("datetime64[M]") - np.timedelta64(11, "M")).astype("M8[D]")
        months = days.astype("datetime64[M]")
        first, size = months.min().astype("datetime64[D]"), 12 if step == "year" else 1
        offsets = (months - months.min()).astype(np.int64)
    if (astray := np.flatnonzero(offsets % size)).size:
        raise _out_of_step(dating, astray, offsets, spacing)
    period = _near_together(dating, offsets // size)
    if step in ("month", "year"):
        edges = step_edges(step, first, period.max() + 1)
    else:
        unit = "s" if step == "hours" else "D"
        edges = first + (np.arange(period.max() + 2) * size).astype(f"timedelta64[{unit}]")
    return Placed(period, edges.astype("datetime64[s]"), step)


def _out_of_step(dating: Dating, astray: Ints, offsets: Ints, spacing: int) -> FaultError:
    remedy = (
        "to sum each day's volumes or average its rates over time, set step: day and repeats: mean"
    )
    keys = {"step": "day", "repeats": "mean"} if spacing < DAY_SECONDS else {}
    if change := step_change(dating.times, dating.lines):
        reason = f"{NOT_UNDERSTOOD}: {change.text}; {remedy if keys else 'split the file there'}"
        return refuse(dating.label, change.line, reason, **keys)
    k = astray[0] if 2 * len(astray) <= len(offsets) else int(offsets.argmin())
    reason = f"this date is out of step with the others, which are {spacing_name(spacing)} apart"
    return refuse(dating.label, int(dating.lines[k]), reason + f"; {remedy}" * bool(keys), **keys)


def _near_together(dating: Dating, period: Ints) -> Ints:
    if period.max() >= min(MAX_PERIODS, 1000 * len(period) + 1000, 20 * len(period) + 10**6):
        k = int(np.abs(period - np.median(period)).argmax())
        raise refuse(dating.label, int(dating.lines[k]), "this date is far from all the others")
    return period


def _parts_of_months(dating: Dating, step: str | None, spacing: int) -> Placed | None:
    """Dekads, pentads or halves, of which the last takes the rest of its month. Each row is dated
    by the same day in its part: the first, the last or the middle."""
    days = dating.times.astype("datetime64[D]")
    year, month, day = from_date(days)
    for name, (count, size) in _PARTS_OF_MONTH.items():
        if step not in (None, name) or (step is None and abs(spacing / DAY_SECONDS - size) > 1.5):
            continue
        part = np.minimum((day - 1) // size, count - 1)
        within, is_last = day - size * part, from_date(days + np.timedelta64(1, "D"))[2] == 1
        usual = within[part < count - 1]
        if step is None and (len(usual) == 0 or np.ptp(usual) > 0):
            continue
        if step is None and (np.abs(within - usual[0]) > 2 * (usual[0] > 1))[~is_last].any():
            continue
        index = (12 * year + month - 1) * count + part
        period = _near_together(dating, index - index.min())
        months, parts = np.divmod(index.min() + np.arange(period.max() + 2), count)
        return Placed(period, to_date(0, months + 1, 1 + size * parts).astype("M8[s]"), name)
    return None


def _model_days(dating: Dating, per_day: int) -> Placed:
    """Each month's 30 days are laid over the true month, so no water moves between months."""
    year, month, _ = from_date(dating.times.astype("datetime64[D]"))
    start, count = to_date(year, month), 30 * per_day
    length = (to_date(year, month + 1) - start).astype(np.int64) * DAY_SECONDS
    index = (12 * year + month - 1) * count + (dating.times - start).astype(
        np.int64
    ) * count // length
    period = _near_together(dating, index - index.min())
    months, parts = np.divmod(index.min() + np.arange(period.max() + 2), count)
    edges = stretched(0 * months, months + 1, 1 + 0 * parts, parts * (DAY_SECONDS // per_day), 30)
    notice = (
        f"{dating.label}: its years have 360 days; each month's 30 are spread over the true month"
    )
    return Placed(period, edges, MODEL_DAY if per_day == 1 else "hours", [notice])


def _without_leap_days(placed: Placed, dating: Dating) -> Placed:
    """Where no year has a 29 February, the period before it lasts until March."""
    leap = is_leap_day(placed.edges[:-1].astype("datetime64[D]"))
    if not leap.any() or leap[placed.period].any():
        return placed
    after = np.flatnonzero(leap[:-1] & ~leap[1:]) + 1
    if dating.calendar != DAYS_365 and (len(after) < 2 or not np.isin(after, placed.period).all()):
        return placed
    period, edges = (np.cumsum(~leap) - 1)[placed.period], placed.edges[np.append(~leap, True)]
    notice = f"{dating.label}: its years have 365 days; in a leap year, 28 February lasts for two"
    return Placed(period, edges, placed.step, [notice])


def _restart_each_year(days: Dates) -> bool:
    return bool(np.isin(np.diff(np.unique(days)).astype(np.int64), (7, 8, 9)).all())


def _anchored_weeks(days: Dates) -> Placed:
    """Dated weeks of which one in each year takes the days left over."""
    starts, period = np.unique(days, return_inverse=True)
    last = np.timedelta64(7, "D")
    if len(starts) > 52:
        _, month, day = from_date(starts[-52:-51])
        last = to_date(from_date(starts[-52:-51])[0] + 1, month, day)[0] - starts[-1]
        last = np.clip(last, np.timedelta64(7, "D"), np.timedelta64(9, "D"))
    return Placed(period, np.append(starts, starts[-1] + last).astype("datetime64[s]"), "week")


def _numbered_weeks(times: Dates) -> Placed:
    """Weeks counted within each year: ISO weeks if any is the 53rd, and else 52 from 1 January."""
    days = times.astype("datetime64[D]")
    year = from_date(days)[0]
    week = (days - to_date(year)).astype(np.int64) // 7
    if week.max() == 52:
        fourth = to_date(year, 1, 4)
        monday = fourth - ((fourth.astype(np.int64) + 3) % 7).astype("timedelta64[D]")
        days = monday + (7 * week).astype("timedelta64[D]")
        period = (days - days.min()).astype(np.int64) // 7
        edges = step_edges("week", days.min(), period.max() + 1)
        return Placed(period, edges.astype("M8[s]"), "week")
    period = (year - year.min()) * 52 + week
    edges = Time(52, True, step="week").edges(year.min(), year.max() - year.min() + 1)
    edges = edges[period.min() : period.max() + 2].astype("M8[s]")
    return Placed(period - period.min(), edges, "week")


def consecutive_dekads(start: tuple[int, int, int], count: int) -> Dates:
    months, parts = np.divmod(min((start[2] - 1) // 10, 2) + np.arange(count + 1), 3)
    return to_date(start[0], start[1] + months, 1 + 10 * parts)
