"""A file's forecasts, one issue at a time, summed to a problem's periods."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from reservoir_cli.arrays import Dates, Floats
from reservoir_cli.collector import without_collecting
from reservoir_cli.errors import FaultError
from reservoir_cli.series.columns import plain
from reservoir_cli.series.ensembles.entries import Entries, Layout, after, date_in_name
from reservoir_cli.series.ensembles.tables import read_table
from reservoir_cli.series.formats import content_of, is_netcdf, opened
from reservoir_cli.series.options import FileOptions
from reservoir_cli.series.resampling import is_coarser, lengths_in_days
from reservoir_cli.series.sheet import MAX_CELLS
from reservoir_cli.series.text import refuse
from reservoir_cli.series.units import Conversion

_COVERED = 0.85  # of a period, for it to count: six days of a week, or 21 hours of a day
_SPACINGS = {"hours": 0.9, "day": 1.1, "week": 7.1, "month": 31.1, "year": 366.1}  # most days


@dataclass(frozen=True)
class Issue:
    issued: np.datetime64  # in seconds
    starts: Dates  # (leads,) of consecutive periods
    members: list[str]
    flow: Floats  # (members, leads)
    has_gaps: bool = False


@without_collecting()
def read_entries(file: Path, layout: Layout, options: FileOptions) -> Entries:
    (data, label), named = content_of(file, options), date_in_name(file)
    if is_netcdf(data):
        from reservoir_cli.series.ensembles.netcdf import read_netcdf

        return read_netcdf(data, label, layout, named)
    if not isinstance(sheets := opened(data, label, options), list):
        raise refuse(label, None, f"is {sheets.kind}; forecasts are read from tables and NetCDF")
    names = {plain(layout.site), plain(layout.column or layout.site)}
    if own := [sheet for sheet in sheets if plain(sheet.name) in names]:
        column = None if plain(own[0].name) == plain(layout.column or "") else layout.column
        sheets, layout = own[:1], replace(layout, column=column, is_shared=False)
    found, errors = [], list[FaultError]()
    for sheet in sheets:
        if plain(sheet.name) in map(plain, layout.others) and not (own or options.sheet):
            errors.append(refuse(file, None, f"has no sheet '{layout.site}'"))
            continue
        try:
            found.append((sheet.name, read_table(sheet, layout, options, named)))
        except FaultError as error:
            errors.append(error)
    if len(found) > 1:
        listed = ", ".join(name for name, _ in found)
        raise refuse(file, None, f"several sheets would do; set sheet to one of {listed}")
    if not found:
        raise errors[0] if errors else refuse(file, None, "is empty")
    return found[0][1]


def _by_issue(entries: Entries) -> Iterator[tuple[np.datetime64, Dates, list[str], Floats]]:
    """Each one's times, its members' names, and their numbers (members, times)."""
    issued = entries.issued
    assert issued is not None
    order = np.argsort(issued, kind="stable")
    for own in np.split(order, np.flatnonzero(np.diff(issued[order])) + 1):
        own = own[~np.isnan(entries.values[own])]
        if not len(own):
            continue
        times, when = np.unique(entries.valid[own], return_inverse=True)
        members, who = np.unique(entries.member[own], return_inverse=True)
        if len(members) * len(times) > MAX_CELLS:
            raise refuse(entries.label, None, f"an issue passes the limit of {MAX_CELLS:,} values")
        table = np.full((len(members), len(times)), np.nan)
        table[who, when] = entries.values[own]
        if len(twice := np.flatnonzero(table[who, when] != entries.values[own])):
            day = str(times[when[twice[0]]]).removesuffix("T00:00:00")
            raise refuse(
                entries.label,
                None,
                f"gives a member two flows for {day} in one issue; name the columns issued and "
                "member, or choose one site with column or where",
            )
        yield issued[own[0]], times, [entries.members[m] for m in members], table


def _step_of(label: str, spacings: list[Floats], stated: str | None, usual: str) -> str:
    days = np.concatenate([np.empty(0), *spacings])
    if stated is not None or not len(days):
        return stated or usual
    spacing = float(np.median(days))
    if spacing <= _SPACINGS["day"] and days.min() <= _SPACINGS["hours"]:
        return "hours"  # rows may grow longer with the lead
    step = next((name for name, most in _SPACINGS.items() if spacing <= most), None)
    if step is None or (step != "hours" and spacing < 0.88 * _SPACINGS[step]):
        reason = (
            f"its rows lie {spacing:g} days apart; hours, days, weeks, months and years are read"
        )
        raise refuse(label, None, reason)
    return step


def _spans(times: Dates, step: str, closing: bool) -> tuple[Dates, Dates]:
    """Where each row's period starts and ends."""
    if step == "hours":
        gaps = np.diff(times) if len(times) > 1 else np.array([3600], "timedelta64[s]")
        beside = np.pad(gaps, 1, "edge")
        gaps = np.minimum(gaps, np.maximum(beside[:-2], beside[2:]))  # a longer one is a hole
        if closing:
            return times - np.append(gaps[:1], gaps), times
        return times, times + np.append(gaps, gaps[-1:])
    starts = times.astype("datetime64[M]" if step == "month" else "datetime64[D]")
    starts = after(starts.astype("datetime64[s]"), np.array(-1.0 * closing), step)
    return starts, after(starts, np.array(1.0), step)


def _summed(volume: Floats, starts: Dates, ends: Dates, edges: Dates) -> Floats:
    """(members, periods); NaN where too little of a period is covered."""
    low, high, bounds = (
        part.astype("datetime64[s]").astype(float) for part in (starts, ends, edges)
    )
    last = np.maximum(np.searchsorted(low, bounds, "right") - 1, 0)
    share = np.clip((bounds - low[last]) / (high - low)[last], 0, 1)

    def within(amounts: Floats) -> Floats:
        before = np.cumsum(amounts, axis=1) - amounts
        return np.diff(before[:, last] + share * amounts[:, last], axis=1)

    known = ~np.isnan(volume)
    covered = within(known * (high - low)) / np.diff(bounds)
    total = within(np.where(known, volume, 0.0))
    total[np.abs(total) <= 1e-12 * np.nansum(np.abs(volume), axis=1)[:, None]] = 0.0  # rounding
    return np.where(covered >= _COVERED, total / np.maximum(covered, _COVERED), np.nan)


def _mended(flow: Floats) -> tuple[slice, Floats, bool]:
    """The leads that are kept, their flows without gaps, and whether there were any.

    A lead is kept if half the members have it, or if both its neighbours are kept. Any other gap
    takes the mean of the members, since to drop a member could be to drop the one flood.
    """
    is_known = ~np.isnan(flow)
    is_told = 2 * is_known.sum(axis=0) >= len(flow)
    told = np.flatnonzero(is_told)
    for k in np.flatnonzero(is_told[:-2] & ~is_told[1:-1] & is_told[2:]) + 1:
        flow[:, k] = np.where(is_known[:, k], flow[:, k], 0.5 * (flow[:, k - 1] + flow[:, k + 1]))
        is_told[k] = not np.isnan(flow[:, k]).all()
    leads = slice(told[0], told[0] + int(np.append(is_told[told[0] :], False).argmin()))
    kept = np.where(np.isnan(flow[:, leads]), np.nanmean(flow[:, leads], axis=0), flow[:, leads])
    return leads, kept, not is_known[:, told[0] : told[-1] + 1].all()


def issues_of(
    entries: Entries,
    conversion: Conversion,
    options: FileOptions,
    step: str,
    edges: Dates,
    closing: bool = False,
) -> Iterator[Issue]:
    """In periods of the `step`, between the `edges`. A `closing` time ends its row's period."""
    label, every = entries.label, list(_by_issue(entries))
    spacings = [lengths_in_days(times) for _, times, _, _ in every]
    own_step = _step_of(label, spacings, options.step, step)
    if is_coarser(own_step, step) and not options.spread:
        reason = f"its rows are by the {own_step}, and the problem's periods by the {step}"
        raise refuse(label, None, f"{reason}; set spread: true to divide them evenly")
    for issued, times, members, table in every:
        starts, ends = _spans(times, own_step, closing)
        if (starts[1:] == starts[:-1]).any():
            raise refuse(
                label, None, f"has several rows for one {own_step}; leave out the key step"
            )
        if ends[-1] <= issued.astype("datetime64[D]"):
            reason = f"the issue of {issued.astype('datetime64[D]')} is all for earlier dates"
            raise refuse(label, None, f"{reason}; name the columns issued and valid")
        days = (ends - starts) / np.timedelta64(1, "D")
        first = np.searchsorted(edges, max(starts[0], issued).astype("datetime64[D]"), "right") - 1
        own = edges[max(first, 0) : np.searchsorted(edges, ends[-1]) + 1]
        flow = _summed(table * conversion.over(days, own_step), starts, ends, own)
        counts = np.count_nonzero(~np.isnan(flow), axis=1)
        whole = np.flatnonzero(2 * counts >= max(counts.max(), 1))
        if len(whole) and (2 * (~np.isnan(flow[whole])).sum(axis=0) >= len(whole)).any():
            leads, flow, has_gaps = _mended(flow[whole])
            has_gaps |= len(whole) < len(members)
            yield Issue(issued, own[leads], [members[m] for m in whole], flow, has_gaps)
