"""Gaps, repeats and negative flows: refused by name, or fixed as the user has said."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from reservoir_cli.arrays import Bools, Dates, Floats, Ints
from reservoir_cli.errors import Fault, FaultError
from reservoir_cli.model.calendar import day_of_year, from_date
from reservoir_cli.series.options import FileOptions
from reservoir_cli.series.plausibility import NOT_UNDERSTOOD, PERHAPS, gap_mark
from reservoir_cli.series.reader import Series

_LISTED = 5  # of each kind in each column
_MUCH, _MOST = 0.1, 0.5  # shares of a record
_GAP_REMEDY = (
    "fix the file, choose a range without it, or set gaps to interpolate, seasonal or zero"
)


@dataclass
class _Findings:
    series: Series
    used: Bools
    faults: list[Fault] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)

    def fault(self, line: Any, name: str, reason: str, **remedy: Any) -> None:
        self.faults.append(Fault(self.series.label, int(line or 0) or None, name, reason, remedy))

    def notice(self, name: str, text: str) -> None:
        self.notices.append(": ".join(filter(None, (self.series.label, name, text))))

    def share(self, mask: Bools) -> float:
        """Of the periods that are used; 0 for so few that a share means nothing."""
        count = int((mask & self.used).sum())
        return count / int(self.used.sum()) if count > 3 else 0.0

    def runs(self, name: str, mask: Bools, line: Ints, reason: str, **remedy: Any) -> None:
        """A fault for each of the first few runs of periods."""
        runs, when = _runs(mask), self.series.when
        for k, (first, stop) in enumerate(runs[:_LISTED]):
            span = when(first) + (f" to {when(stop - 1)}" if stop - first > 1 else "")
            if k == _LISTED - 1 and len(runs) > _LISTED:
                span += f" and {int(mask[stop:].sum()):,} later"
            self.fault(line[first], name, reason.format(span), **remedy)


def clean(
    series: Series,
    options: FileOptions,
    matters: Callable[[Dates], Bools] | None = None,
    learnt: Callable[[Any], Bools] | None = None,
    clips_later: bool = False,
) -> tuple[Floats, list[str]]:
    """A value for each period (periods, columns), and a notice of each change.

    `matters` picks, from their bounds, the periods that will be used. Faults in the others are let
    be, and leave NaN. `learnt` picks those that methods learn from, whose gaps no other may fill.
    A caller that `clips_later` gets the values below zero, so that it can sum them first.
    """
    count = int(series.period[-1]) + 1
    used = np.ones(count, bool)
    if matters is not None and series.edges is not None:
        used = matters(series.edges)
    is_learnt = np.ones(count, bool)
    if learnt is not None:
        is_learnt = learnt(np.arange(count + 1) if series.edges is None else series.edges)
    found = _Findings(series, used)
    values, line, rows = _merged(series, options, count)
    _check_rows(found, options, rows)
    for column, name in enumerate(series.names):
        flow = values[:, column]
        _check_negatives(found, options, name, flow, line, clips_later)
        gap = np.isnan(flow)
        if options.gaps == "keep" or not (gap & used).any():
            continue
        if gap.all():
            found.fault(None, name, "has no values")
        elif options.gaps == "refuse":
            remedy = _gap_remedy(found, gap)
            reason = "no value for {}; " + _GAP_REMEDY
            found.runs(name, gap & used & (rows > 0), line, reason, **remedy)
        else:
            _fill(found, options.gaps, name, flow, is_learnt)
    if found.faults:
        raise FaultError(found.faults)
    return values, found.notices


def _merged(series: Series, options: FileOptions, count: int) -> tuple[Floats, Ints, Ints]:
    """Each period's values, its line, and its count of rows."""
    rows = np.bincount(series.period, minlength=count)
    periods = np.flatnonzero(rows)
    first = (np.cumsum(rows) - rows)[periods]
    chosen = first + rows[periods] - 1 if options.repeats == "last" else first
    values, line = np.full((count, series.values.shape[1]), np.nan), np.zeros(count, np.int64)
    values[periods], line[periods] = series.values[chosen], series.lines[chosen]
    if options.repeats == "mean":
        known = np.add.reduceat(~np.isnan(series.values), first, dtype=float)
        sums = np.add.reduceat(np.nan_to_num(series.values), first)
        values[periods] = sums / np.where(known > 0, known, np.nan)
    return values, line, rows


def _check_rows(found: _Findings, options: FileOptions, rows: Ints) -> None:
    """Periods with several rows or none. Where they are many, the cause comes before any remedy."""
    series, doubt = found.series, found.series.doubt
    twice, absent = (rows > 1) & found.used, (rows == 0) & found.used
    asks_repeats = twice.any() and options.repeats == "refuse"
    asks_gaps = absent.any() and options.gaps == "refuse"
    if doubt is not None and not doubt.remedy and (twice | absent).any() and options.gaps != "keep":
        if doubt.is_grave or asks_repeats or asks_gaps:
            found.fault(doubt.line, "", f"{NOT_UNDERSTOOD}: {doubt.text}; {doubt.advice}")
            raise FaultError(found.faults)
        found.notice("", f"{PERHAPS}: {doubt.text}")
    if twice.any():
        _check_repeats(found, options, rows, twice)
    if asks_gaps:
        following = series.lines[np.searchsorted(series.period, np.arange(len(rows)))]
        if (share := found.share(absent)) <= _MOST:
            remedy_keys = _gap_remedy(found, absent)
            found.runs("", absent, following, "no row for {}; " + _GAP_REMEDY, **remedy_keys)
            return
        first, stop = max(_runs(absent), key=lambda run: run[1] - run[0])
        reason = (
            f"{PERHAPS}: {share:.0%} of its periods have no row, the longest run being "
            f"{series.when(first)} to {series.when(stop - 1)}; check the dates here, and the "
            f"step ({series.step}). If they are right, choose a range, or set gaps"
        )
        found.fault(following[first], "", reason, **_gap_remedy(found, absent))


def _check_repeats(found: _Findings, options: FileOptions, rows: Ints, twice: Bools) -> None:
    series = found.series
    doubt = series.doubt if series.doubt is not None and series.doubt.remedy else None
    starts = np.cumsum(rows) - rows
    spread = np.abs(series.values - series.values[starts[series.period]])[twice[series.period]]
    differ = bool((spread > 0).any())
    is_crowded = 2 * rows[rows > 2].sum() > rows.sum() > 6  # a file pasted twice is not
    share = (
        twice.sum() / np.count_nonzero(rows[found.used]) if is_crowded or twice.sum() > 3 else 0.0
    )
    is_odd = options.step is None and (is_crowded or (differ and (share > _MUCH or bool(doubt))))
    extent = f"{share:.0%} of its dates are" if share else f"{series.when(int(twice.argmax()))} is"
    cause = f"{extent} given more than once" + ", with different values" * differ
    cause += (
        f", and {doubt.text}" if doubt else "; a column of the date or of stations may be unread"
    )
    if options.repeats != "refuse":
        found.notice("", f"{_counted(series, twice)} given twice (repeats: {options.repeats})")
        if is_odd:
            found.notice("", f"{PERHAPS}: {cause}")
    elif is_odd:
        cause += "" if doubt else ". If each is truly a repeat, set repeats to first, last or mean"
        line = series.lines[starts[twice.argmax()] + 1]
        found.fault(line, "", f"{NOT_UNDERSTOOD}: {cause}", **(doubt.remedy if doubt else {}))
        raise FaultError(found.faults)
    else:
        for period in np.flatnonzero(twice)[:_LISTED]:
            first, again = series.lines[starts[period] : starts[period] + 2]
            reason = (
                f"{series.when(period)} is given again{f', after line {first}' * bool(first)}; "
                "delete one, set repeats to first, last or mean, or pick rows with where"
            )
            found.fault(again, "", reason, repeats="mean" if differ else "first")


def _check_negatives(
    found: _Findings, options: FileOptions, name: str, flow: Floats, line: Ints, clips_later: bool
) -> None:
    below = (flow < 0) & found.used
    if below.any() and (options.negative != "keep" or clips_later):
        mark, count, dwarfs = gap_mark(flow) or (0.0, 0, False)
        sign = f"{mark:g} stands {count:,} times, so it seems to mark a gap and not a flow"
        if count and (options.negative == "refuse" or (dwarfs and options.negative == "clip")):
            reason = f"{sign}; say missing: {mark:g}, and then how gaps are filled"
            reason += "" if dwarfs else " (if it is a true loss, set negative: keep)"
            marks = [*options.missing, int(mark) if mark.is_integer() else mark]
            found.fault(line[(flow == mark).argmax()], name, reason, missing=marks)
        elif options.negative == "refuse":
            reason = (
                "below zero on {}; set negative: keep to read such flows as losses, or clip "
                "to raise a period whose sum is below zero to 0"
            )
            found.runs(name, below, line, reason, negative="clip")
        elif count and (dwarfs or options.negative == "clip"):
            found.notice(name, f"{sign}; if it does, say missing: {mark:g}")
    if options.negative == "refuse" or (options.negative == "clip" and not clips_later):
        if below.any() and options.negative == "clip":
            found.notice(name, clipping(_counted(found.series, below), flow[found.used]))
        flow[flow < 0] = 0.0


def clipping(counted: str, amounts: Floats, unit: str | None = None) -> str:
    """The notice of what raising these amounts to 0 adds."""
    added, total = -amounts[amounts < 0].sum(), np.nansum(amounts)
    sizes = [f"{added:.4g} {unit}".strip()] if unit is not None else []
    sizes += [f"{added / total:.1%} of the total"] if total > 0 else []
    return f"{counted} raised to 0" + f", which adds {', or '.join(sizes)}" * bool(sizes)


def _runs(mask: Bools) -> Ints:
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def _gap_remedy(found: _Findings, gap: Bools) -> dict[str, Any]:
    """Short gaps are bridged, long ones take the season's mean, and a record that is mostly gaps
    is cut to its longest stretch."""
    series, runs = found.series, _runs(gap & found.used)
    if series.edges is None:
        return {"gaps": "interpolate"}
    days = (series.edges[runs[:, 1]] - series.edges[runs[:, 0]]) / np.timedelta64(1, "D")
    if found.share(gap) > _MOST and (days > 365).any():
        within = found.used.copy()
        for first, stop in runs[days > 365]:
            within[first:stop] = False
        if within.any():
            first, stop = max(_runs(within), key=lambda run: run[1] - run[0])
            ends = series.edges[[first, stop]] - np.array([0, 1], "timedelta64[s]")
            return {"range": [str(end) for end in ends.astype("datetime64[D]")]}
    return {"gaps": "interpolate" if days.max() <= 31 else "seasonal"}


def _fill(found: _Findings, how: str, name: str, flow: Floats, is_learnt: Bools) -> None:
    series, gap = found.series, np.isnan(flow)
    flow[gap] = _filling(series, flow, gap, how)
    if (own := gap & is_learnt).any() and how != "zero":
        if (unseen := gap | ~is_learnt).all():
            found.fault(None, name, "has no values to learn from")
            return
        flow[own] = _filling(series, flow, unseen, how)[own[unseen]]
    filled = gap & found.used
    text = f"{_counted(series, filled)} filled (gaps: {how})"
    if (share := found.share(gap)) > _MUCH:
        first, stop = max(_runs(filled), key=lambda run: run[1] - run[0])
        text += f": {share:.0%} of the record"
        if how != "zero" and (total := np.nansum(flow[found.used])) > 0:
            text += f" and {flow[filled].sum() / total:.0%} of its total"
        text += f" is made up; the longest run is {series.when(first)} to {series.when(stop - 1)}"
    found.notice(name, f"{PERHAPS}, since most of it is gaps; {text}" if share > _MOST else text)


def _counted(series: Series, mask: Bools) -> str:
    count, first = int(mask.sum()), series.when(int(mask.argmax()))
    return f"the value for {first}" if count == 1 else f"{count:,} values from {first} on"


def _filling(series: Series, flow: Floats, gap: Bools, how: str) -> Floats:
    if how == "zero":
        return np.zeros(gap.sum())
    between = np.interp(np.flatnonzero(gap), np.flatnonzero(~gap), flow[~gap])
    if how == "interpolate":
        return np.asarray(between)
    season: Ints = np.zeros(len(flow), np.int64)
    if series.edges is not None:
        days = series.edges[:-1].astype("datetime64[D]")
        season = from_date(days)[1] if series.step in ("month", "year") else day_of_year(days)
        season = season // 7 if series.step == "week" else season
    known = np.bincount(season[~gap], minlength=366)[season[gap]]
    sums = np.bincount(season[~gap], flow[~gap], minlength=366)[season[gap]]
    return np.where(known > 0, sums / np.maximum(known, 1), between)
