"""A series or a curve of the problem, taken from a file."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from reservoir_cli.arrays import Dates, Floats
from reservoir_cli.model.calendar import Time, day_of_year, is_leap_day
from reservoir_cli.series.cleaning import clean
from reservoir_cli.series.reader import read_columns, read_series, with_dates
from reservoir_cli.series.resampling import lengths_in_days, regrid, whole_periods
from reservoir_cli.spec.checking import describe
from reservoir_cli.spec.column_units import column_conversion, remark_on_axis
from reservoir_cli.spec.document import Key
from reservoir_cli.spec.files import Arrays
from reservoir_cli.spec.quantities import FACTOR, Kind
from reservoir_cli.spec.schema.files import FileSpec, SeriesSpec
from reservoir_cli.spec.values import Values, list_index


def is_choice(values: Values, choice: Any, key: Key) -> bool:
    if choice is None or (isinstance(choice, str | int) and not isinstance(choice, bool)):
        return True
    values.report.add(key, f"must be a heading or a column's number, not {describe(choice)}")
    return False


def read_curve(
    values: Values, spec: FileSpec, columns: dict[str, Any], units: dict[str, str], key: Key
) -> Arrays | None:
    """`units` gives the one that each axis will be read in."""
    paths, time = values.files.paths(spec, key), values.time
    if not paths or not all(is_choice(values, c, (*key, axis)) for axis, c in columns.items()):
        return None
    if len(paths) > 1 or not columns:
        values.report.add(key, "a curve needs one file, and a column for each of its axes")
        return None
    options = values.files.options(spec, key, time.month, time.day)
    table, statements = read_columns(paths[0], list(columns.values()), options)
    for axis, stated in zip(columns, statements, strict=True):
        remark_on_axis(values, stated, units[axis], axis, key)
    return dict(zip(columns, table.T, strict=True))


def read_profile(values: Values, spec: SeriesSpec, kind: Kind, key: Key) -> Arrays | None:
    """A value for each row. A file without dates is a list; one with dates is laid on the
    calendar."""
    time, report = values.time, values.report
    paths = values.files.paths(spec, key)
    if len(paths) > 1:
        report.add((*key, "file"), "only a record of inflows can join several files")
    if len(paths) != 1 or not is_choice(values, spec.column, (*key, "column")):
        return None
    options = values.files.options(spec, key, time.month, time.day)
    if kind.low < 0:
        options = replace(options, negative="keep")
    series = read_series(paths[0], [spec.column], options, time)
    if series.edges is None and options.start is not None and time.step is not None:
        series = with_dates(series, options.start, options.step or time.step)
    conversion = column_conversion(values, spec, series, 0, kind, key)
    # A result keeps no file, so it must remember a rate that only the file states.
    noted = {"is_rate": np.ones(1)} if conversion.is_rate and not spec.unit else {}
    fixed = not time.cyclic and time.year is not None and time.step is not None
    fixed &= not spec.by_date or values.dating is None
    if spec.by_date and (series.edges is None or time.step is None):
        remedy = "the file has none, so state its start" if time.step else "set time.step"
        report.add((*key, "by_date"), f"needs dates; {remedy}")
        return None
    span = time.nominal_edges[[0, -1]] if fixed else None
    cleaned, notices = clean(
        series, options, None if span is None else lambda e: (e[1:] > span[0]) & (e[:-1] < span[1])
    )
    report.notices += series.notices + notices
    amounts = cleaned[:, 0] * values.number(spec.scale, FACTOR, (*key, "scale"))
    if series.edges is None or time.step is None:
        if (index := list_index(time, len(amounts))) is None:
            reason = f"the file has {len(amounts)} values for {time.periods} periods, and no dates"
            report.add(key, f"{reason}; state its start and step")
            return None
        return {"values": amounts[index] * conversion.over(time.row_days, time.step)} | noted

    # Flows are summed over time and all else is averaged, so both become amounts first.
    assert series.step is not None
    days = lengths_in_days(series.edges)
    amounts = amounts * conversion.over(days, series.step) * (1 if kind.per_period else days)
    if span is not None:
        if span[0] < series.edges[0] or span[1] > series.edges[-1]:
            report.add(key, f"the file does not cover the horizon, {span[0]} to {span[1]}")
            return None
        edges = time.nominal_edges
    else:
        edges = whole_periods(time, series.edges, series.step)
    if len(edges) < 2:
        report.add(key, f"the file covers no whole {time.step}")
        return None
    sums = regrid(amounts, series.edges, edges)
    same_periods = series.step == time.step and (
        not conversion.is_rate or conversion.per == time.step
    )
    as_written = kind.per_period and same_periods
    means = sums if as_written else sums / lengths_in_days(edges)
    by_row = means[time.row_season] if span is not None else _by_season(time, means, edges)
    if spec.by_date:  # a season that the file lacks cannot be in the record, if it covers that
        by_row = np.where(np.isnan(by_row), np.nanmean(means), by_row)
    if np.isnan(by_row).any():
        lacking = time.season_name(int(time.row_season[np.isnan(by_row).argmax()]))
        report.add(key, f"the file has nothing for {lacking}")
        return None
    found = {
        "values": by_row * (time.row_days if kind.per_period and not as_written else 1)
    } | noted
    if spec.by_date:
        seconds = series.edges.astype("datetime64[s]").astype(np.int64)
        return found | {"amounts": amounts, "edges": seconds}
    if span is None and len(means) > (time.per_year or 1) + 1:
        remedy = "; by_date: true gives each period of the record its own" * bool(values.dating)
        report.notice(
            key, f"the file has several years; their mean for each season is used{remedy}"
        )
    return found


def _by_season(time: Time, means: Floats, edges: Dates) -> Floats:
    if time.step == "day":  # 29 February keeps a value of its own, if the file has one
        place, wanted = (
            np.where(is_leap_day(dates), 365, day_of_year(dates))
            for dates in (edges[:-1], time.row_start)
        )
        wanted = wanted if 365 in place else day_of_year(time.row_start)
    else:
        place = time.season_of(edges[:-1] + np.diff(edges) // 2)
        wanted = time.row_season % (time.per_year or 1)
    counts = np.bincount(place, minlength=366)[wanted]
    return np.bincount(place, means, minlength=366)[wanted] / np.where(counts > 0, counts, np.nan)
