"""Gaps, repeats and negative flows: refused by name, or fixed as the user has said."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from reservoir_cli.arrays import Bools, Dates, Floats, Ints
from reservoir_cli.errors import Fault, FaultError
from reservoir_cli.model.calendar import day_of_year, from_date
from reservoir_cli.series.options import FileOptions
from reservoir_cli.series.reader import Series

_LISTED = 5  # of each kind in each column
_GAP_REMEDY = (
    "fix the file, choose a range without it, or set gaps to interpolate, seasonal or zero"
)


def clean(
    series: Series,
    options: FileOptions,
    matters: Callable[[Dates], Bools] | None = None,
    learnt: Callable[[Any], Bools] | None = None,
) -> tuple[Floats, list[str]]:
    """A value for each period (periods, columns), and a notice of each change.

    `matters` picks, from their bounds, the periods that will be used. Faults in the others are let
    be, and leave NaN. `learnt` picks those that methods learn from, whose gaps no other may fill.
    """
    count = int(series.period[-1]) + 1
    used = np.ones(count, bool)
    if matters is not None and series.edges is not None:
        used = matters(series.edges)
    is_learnt = np.ones(count, bool)
    if learnt is not None:
        is_learnt = learnt(np.arange(count + 1) if series.edges is None else series.edges)
    faults: list[Fault] = []
    notices: list[str] = []
    values, line = _merge_repeats(series, options, used, faults, notices)
    absent = line == 0
    if options.gaps == "refuse":
        following = series.lines[np.searchsorted(series.period, np.arange(count))]
        faults += _report(series, "", absent & used, following, "no row for {}; " + _GAP_REMEDY)
    for column, name in enumerate(series.names):
        flow = values[:, column]
        if options.negative != "keep" and (below := (flow < 0) & used).any():
            if options.negative == "refuse":
                reason = (
                    "below zero on {}; set negative: keep to read such flows as losses, or clip "
                    "to read them as 0"
                )
                faults += _report(series, name, below, line, reason)
            else:
                notices.append(f"{series.label}: {name}: {_counted(series, below)} raised to 0")
        if options.negative != "keep":
            flow[flow < 0] = 0.0
        gap = np.isnan(flow)
        if options.gaps == "keep" or not (gap & used).any():
            continue
        if options.gaps == "refuse":
            reason = "no value for {}; " + _GAP_REMEDY
            faults += _report(series, name, gap & used & ~absent, line, reason)
        elif gap.all():
            faults.append(Fault(series.label, None, name, "has no values"))
        else:
            flow[gap] = _filling(series, flow, gap, options.gaps)
            if (own := gap & is_learnt).any() and options.gaps != "zero":
                if (unseen := gap | ~is_learnt).all():
                    faults.append(Fault(series.label, None, name, "has no values to learn from"))
                    continue
                flow[own] = _filling(series, flow, unseen, options.gaps)[own[unseen]]
            filled = _counted(series, gap & used)
            notices.append(f"{series.label}: {name}: {filled} filled (gaps: {options.gaps})")
    if faults:
        raise FaultError(faults)
    return values, notices


def _merge_repeats(
    series: Series, options: FileOptions, used: Bools, faults: list[Fault], notices: list[str]
) -> tuple[Floats, Ints]:
    """Each period's values and line; line 0 where it has no row."""
    periods, first, counts = np.unique(series.period, return_index=True, return_counts=True)
    chosen = first + counts - 1 if options.repeats == "last" else first
    values = np.full((len(used), series.values.shape[1]), np.nan)
    line = np.zeros(len(used), np.int64)
    values[periods], line[periods] = series.values[chosen], series.lines[chosen]
    if options.repeats == "mean":
        known = np.add.reduceat(~np.isnan(series.values), first, dtype=float)
        sums = np.add.reduceat(np.nan_to_num(series.values), first)
        values[periods] = sums / np.where(known > 0, known, np.nan)
    twice = np.flatnonzero((counts > 1) & used[periods])
    if len(twice) and options.repeats != "refuse":
        mask = np.isin(np.arange(len(used)), periods[twice])
        notices.append(
            f"{series.label}: {_counted(series, mask)} given twice (repeats: {options.repeats})"
        )
    elif len(twice):
        for k in twice[:_LISTED]:
            reason = (
                f"{series.when(periods[k])} is given again, after line {series.lines[first[k]]}; "
                "delete one, set repeats to first, last or mean, or pick rows with where"
            )
            faults.append(Fault(series.label, int(series.lines[first[k] + 1]), "", reason))
    return values, line


def _counted(series: Series, mask: Bools) -> str:
    count, first = int(mask.sum()), series.when(int(mask.argmax()))
    return f"the value for {first}" if count == 1 else f"{count:,} values from {first} on"


def _report(series: Series, name: str, mask: Bools, line: Ints, reason: str) -> list[Fault]:
    """A fault for each of the first few runs of periods."""
    runs = np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
    faults = []
    for k, (first, stop) in enumerate(runs[:_LISTED]):
        when = series.when(first) + (f" to {series.when(stop - 1)}" if stop - first > 1 else "")
        if k == _LISTED - 1 and len(runs) > _LISTED:
            when += f" and {int(mask[stop:].sum()):,} later"
        faults.append(Fault(series.label, int(line[first]), name, reason.format(when)))
    return faults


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
