"""Dates whose time of day may put them in the period next to their own."""

from __future__ import annotations

import re

import numpy as np

from reservoir_cli.arrays import Dates
from reservoir_cli.model.calendar import DAY_SECONDS, from_date
from reservoir_cli.series.text import refuse

UTC, LOCAL = "UTC", "local"
_UTC = re.compile(r"(\dZ|UTC|GMT|\+00(:?00)?)$")
_OFFSET = re.compile(r":\d\d(\.\d+)? ?[+-]\d\d(:?\d\d)?$")
_HOUR = 3600

Start = tuple[int, int, int] | None


def zone_of(written: str) -> str | None:
    return UTC if _UTC.search(written) else LOCAL if _OFFSET.search(written) else None


def local_starts(
    label: str, times: Dates, spacing: int, zone: str | None, start: Start
) -> tuple[Dates, list[str]]:
    """East of Greenwich, the midnight that begins a period falls on the day before in UTC. `start`
    settles whether that is what these times are."""
    days = times.astype("datetime64[D]")
    clocks = np.unique((times - days).astype(np.int64))
    # Midnights lie from 10:00 on, on a quarter hour, and move only with summer time.
    are_midnights = clocks[0] >= 10 * _HOUR and np.ptp(clocks) <= _HOUR and not (clocks % 900).any()
    if spacing < 0.9 * DAY_SECONDS or zone == LOCAL or not are_midnights:
        return times, []
    following = days + np.timedelta64(1, "D")
    moved, first = following.astype("datetime64[s]"), following.min()
    stamp, is_long = str(times.min())[:-3].replace("T", " "), spacing >= 27 * DAY_SECONDS
    if is_long and (from_date(following)[2] > 1).any():
        return times, []
    kept = days.min()
    if is_long:
        months = 12 if spacing > 300 * DAY_SECONDS else 1
        kept = (first.astype("datetime64[M]") - np.timedelta64(months, "M")).astype("datetime64[D]")
    if (stated := _date(start)) == first:
        return moved, []
    if stated is not None and kept <= stated < first:
        return times, []
    is_noon = clocks.tolist() == [12 * _HOUR]
    is_sure = clocks.tolist() == [22 * _HOUR, 23 * _HOUR]
    if is_sure or (is_long and (len(clocks) > 1 or (zone == UTC and not is_noon))):
        notice = f"{stamp} is taken as a local midnight in UTC, which begins {first} (see start)"
        return moved, [f"{label}: {notice}"]
    doubt = f"{stamp} may be a local midnight in UTC, which begins {first}"
    if is_long and from_date(np.array([kept]))[1][0] != 1:
        reason = f"{doubt}; say when its first row begins, as start: {first} or start: {kept}"
        raise refuse(label, None, reason, start=str(first))
    if is_long or (zone == UTC and not is_noon):
        notice = f"{doubt}; its row is taken to begin {kept}, and start: {first} moves all rows"
        return times, [f"{label}: {notice}"]
    return times, []


def within_periods(label: str, times: Dates, spacing: int, start: Start) -> tuple[Dates, list[str]]:
    """Times that end their periods, moved inside them. A month that is read at 09:00 on the first
    is the month before."""
    days, second = times.astype("datetime64[D]"), np.timedelta64(1, "s")
    clocks = (times - days).astype(np.int64)
    if spacing >= 27 * DAY_SECONDS:
        return times - (clocks * (from_date(days)[2] == 1) + 1).astype("timedelta64[s]"), []
    if (
        not 0.9 * DAY_SECONDS <= spacing <= 1.1 * DAY_SECONDS
        or clocks.min() == 0
        or clocks.max() >= 12 * _HOUR
    ):
        return times - second, []
    first = days.min()
    before = first - np.timedelta64(1, "D")
    if _date(start) == before:
        return days - second, []
    notice = (
        f"the day that ends {str(times.min())[:-3].replace('T', ' ')} is counted as {first}; "
        f"start: {before} counts each day by its beginning"
    )
    return times - second, [f"{label}: {notice}"] * (_date(start) != first)


def _date(start: Start) -> np.datetime64 | None:
    return None if start is None else np.datetime64("{:04}-{:02}-{:02}".format(*start))
