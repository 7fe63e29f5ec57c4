"""Readings at uneven times, gathered into the step that the user states."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from reservoir_cli.arrays import Bools, Floats, Ints
from reservoir_cli.series.options import FileOptions
from reservoir_cli.series.reader import Series


def gathered(series: Series, options: FileOptions, are_rates: Sequence[bool]) -> Series:
    """With one row for each period that has any: the sum of its volumes, or the mean of its rates
    over time. Unchanged unless `repeats: mean` meets rows that are finer than their `step`."""
    if options.repeats != "mean" or not options.step:
        return series
    if series.times is None or series.edges is None or len(series.times) < 2:
        return series
    times, first, row = np.unique(
        series.times.astype(np.int64), return_index=True, return_inverse=True
    )
    period, edges = series.period[first], series.edges.astype(np.int64)
    counts = np.bincount(period)
    if counts.max() < 3 and 2 * (counts == 2).sum() < np.count_nonzero(counts):
        return series  # a date that is given twice
    periods, starts = np.unique(period, return_index=True)
    values = np.empty((len(periods), len(are_rates)))
    notices = list(series.notices)
    # Where a time ends its reading, the same holds with time running backwards.
    way = -1 if series.closing else 1
    own = period if way == 1 else len(edges) - 2 - period[::-1]
    axis = (way * times[::way], own, way * edges[::way])
    for k, is_rate in enumerate(are_rates):
        column = _means(row, series.values[:, k], np.ones(len(row)), len(times))[::way]
        found = _over_time(column, *axis) if is_rate else _summed(column, *axis)
        values[:, k] = found[::way][periods]
        how = "rates are averaged over time" if is_rate else "volumes are summed"
        notices.append(f"{series.label}: {series.names[k]}: each {series.step}'s {how}")
    if twice := len(row) - len(times):
        notices.append(f"{series.label}: {twice:,} of its times are given again (repeats: mean)")
    lines = series.lines[first][starts]
    return replace(series, values=values, lines=lines, period=periods, times=None, notices=notices)


def _means(group: Ints, values: Floats, weights: Floats, count: int) -> Floats:
    """Of the values that are known."""
    known = np.bincount(group, weights * ~np.isnan(values), count)
    sums = np.bincount(group, weights * np.nan_to_num(values), count)
    return np.asarray(sums / np.where(known > 0, known, np.nan), float)


def _over_time(rates: Floats, times: Ints, period: Ints, edges: Ints) -> Floats:
    """A rate holds until the next, but not across a period without any."""
    times = np.clip(times, edges[period], edges[period + 1] - 1)
    held = np.minimum(np.append(times[1:], edges[-1]), edges[period + 1]) - times
    periods, first = np.unique(period, return_index=True)
    carried = first - (np.diff(periods, prepend=periods[0] - 2) == 1)
    carried = np.where(np.isnan(rates[carried]) | np.isnan(rates[first]), first, carried)
    weights = np.append(held, times[first] - edges[periods]).astype(float)
    rates = np.append(rates, rates[carried])
    return _means(np.append(period, periods), rates, weights, len(edges) - 1)


def _summed(volumes: Floats, times: Ints, period: Ints, edges: Ints) -> Floats:
    """NaN for a period that lacks a row, since its sum would be too small."""
    sums = np.asarray(np.bincount(period, volumes, len(edges) - 1), float)
    gaps = np.diff(times)
    before = np.flatnonzero(_are_holes(gaps))
    sums[period[before][times[before] + gaps[before - 1] < edges[period[before] + 1]]] = np.nan
    after = before + 1
    sums[period[after][times[after] - gaps[after] >= edges[period[after]]]] = np.nan
    if times[0] - gaps[0] >= edges[period[0]] and np.ptp(gaps[:3]) == 0:
        sums[period[0]] = np.nan
    if times[-1] + gaps[-1] < edges[period[-1] + 1] and np.ptp(gaps[-3:]) == 0:
        sums[period[-1]] = np.nan
    return sums


def _are_holes(gaps: Ints) -> Bools:
    """Long intervals between two runs of even ones."""
    holes = np.zeros(len(gaps), bool)
    if len(gaps) > 4:
        is_even = (gaps[:-4] == gaps[1:-3]) & (gaps[3:-1] == gaps[4:])
        holes[2:-2] = is_even & (gaps[2:-2] > 1.5 * np.maximum(gaps[1:-3], gaps[3:-1]))
    return holes
