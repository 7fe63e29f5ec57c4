"""Reading columns from a user's file: the one entry to this package's parsers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from reservoir_cli.arrays import Dates, Floats, Ints
from reservoir_cli.errors import FaultError
from reservoir_cli.model.calendar import Time, consecutive_edges, from_date, step_edges, to_date
from reservoir_cli.series import columns as choosing
from reservoir_cli.series.cells import read_sheets
from reservoir_cli.series.columns import Choice
from reservoir_cli.series.layout import find_table, start_of_water_years
from reservoir_cli.series.options import FileOptions
from reservoir_cli.series.table import Table
from reservoir_cli.series.text import refuse

MAX_PERIODS = 40_000_000
_DAY = 86_400


@dataclass(frozen=True)
class Series:
    """Rows as the file has them, each placed in a period. Periods may lack a row, or have two."""

    label: str
    names: list[str]
    headings: list[str]  # all that is written above each column
    values: Floats  # (rows, columns); NaN where the file marks a gap
    lines: Ints  # (rows,)
    period: Ints  # (rows,) rising
    edges: Dates | None  # (periods + 1,) in seconds
    step: str | None  # day, week, month, year, or "hours" for anything finer
    notices: list[str]

    def when(self, period: int) -> str:
        if self.edges is None:
            return f"row {period + 1}"
        unit = {"month": "M", "hours": "m"}.get(self.step or "", "D")
        return str(self.edges[period].astype(f"datetime64[{unit}]")).replace("T", " ")


def open_table(
    file: Path, choices: Sequence[Choice], options: FileOptions, month: int | None
) -> Table:
    """The one table in the file that has the chosen columns. Years start in `month`; without
    one, the table is no time series."""
    wanted = {str(choice).casefold() for choice in choices if choice is not None}
    tables, errors = [], []
    for sheet in read_sheets(file, options):
        try:
            table = choosing.select_rows(find_table(sheet, options, wanted, month), options.where)
            choosing.check_widths(table)
            for choice in choices:
                choosing.find_column(table, choice)
            tables.append(table)
        except FaultError as error:
            errors.append((len(sheet.rows), error))
    if len(tables) > 1:  # a page of notes is no rival to a record
        longest = max(len(table.rows) for table in tables)
        tables = [t for t in tables if t.times is not None or 4 * len(t.rows) > longest]
    if len(tables) > 1:
        names = ", ".join(table.sheet.name for table in tables)
        raise refuse(file, None, f"several sheets would do; set sheet to one of {names}")
    if not tables:
        raise max(errors, key=lambda e: e[0])[1] if errors else refuse(file, None, "is empty")
    return tables[0]


def _numbers(
    table: Table, choices: Sequence[Choice], options: FileOptions
) -> tuple[list[int], Floats]:
    columns = [choosing.find_column(table, choice) for choice in choices]
    decimal = choosing.decimal_mark(table, columns, options)
    read = [choosing.read_column(table, column, decimal, options) for column in columns]
    return columns, np.column_stack(read)


def with_dates(series: Series, start: tuple[int, int, int], step: str) -> Series:
    """Undated rows, one for each period from `start` on."""
    edges = consecutive_edges(step, start, len(series.period))
    return replace(series, edges=edges.astype("datetime64[s]"), step=step)


def read_series(file: Path, choices: Sequence[Choice], options: FileOptions, time: Time) -> Series:
    table = open_table(file, choices, options, time.month)
    columns, values = _numbers(table, choices, options)
    lines = np.array([row.line for row in table.rows])
    period, edges, step = _place(table, options, time)
    order = np.argsort(period, kind="stable")
    above = choosing.heading_rows(table)[:4]
    return Series(
        table.sheet.label,
        [choosing.name_of(table, column) for column in columns],
        [" ".join(row.cell(column) for row in above) for column in columns],
        values[order],
        lines[order],
        period[order],
        edges,
        step,
        table.notices,
    )


def _place(table: Table, options: FileOptions, time: Time) -> tuple[Ints, Dates | None, str | None]:
    """Each row's period, the periods' bounds, and their step."""
    label, count = table.sheet.label, len(table.rows)
    if table.times is None:
        return np.arange(count), None, options.step
    times, step = table.times, table.step
    if step in ("year", "water year"):
        ends = step == "water year" or options.year_label == "end"
        times, step = start_of_water_years(times, time.month, ends), "year"
    if step == "week":
        return _numbered_weeks(times)
    seconds = times.astype(np.int64)
    spacings, counts = np.unique(np.diff(np.unique(seconds)), return_counts=True)
    spacing = int(spacings[counts.argmax()]) if len(spacings) else 0
    step = step or options.step or (_step_of(spacing) if spacing else time.step or "day")
    if step is None:
        reason = f"its rows are {spacing / _DAY:g} days apart, which is no day, week, month or year"
        raise refuse(label, None, f"{reason}; if rows are missing, state the file's step")
    days = times.astype("datetime64[D]")
    if step == "hours":
        first, offsets, size = times.min(), seconds - seconds.min(), spacing
    elif step in ("day", "week"):
        first, size = days.min(), 1 if step == "day" else 7
        offsets = (days - first).astype(np.int64)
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
        k = astray[0] if 2 * len(astray) <= count else int(offsets.argmin())
        raise refuse(label, table.rows[k].line, "this date is out of step with the others")
    period = offsets // size
    if period.max() >= min(MAX_PERIODS, 1000 * count + 1000):
        k = int(np.abs(period - np.median(period)).argmax())
        raise refuse(label, table.rows[k].line, "this date is far from all the others")
    if step == "hours":
        return period, first + (np.arange(period.max() + 2) * size).astype("m8[s]"), step
    return period, step_edges(step, first, period.max() + 1).astype("datetime64[s]"), step


def _step_of(seconds: int) -> str | None:
    days = seconds / _DAY
    if days < 0.9:
        return "hours"
    spans = {"day": (0.9, 1.1), "week": (6.9, 7.1), "month": (27, 32), "year": (364, 367)}
    return next((step for step, (low, high) in spans.items() if low <= days <= high), None)


def _restart_each_year(days: Dates) -> bool:
    return bool(np.isin(np.diff(np.unique(days)).astype(np.int64), (7, 8, 9)).all())


def _anchored_weeks(days: Dates) -> tuple[Ints, Dates, str]:
    """Dated weeks of which one in each year takes the days left over."""
    starts, period = np.unique(days, return_inverse=True)
    last = np.timedelta64(7, "D")
    if len(starts) > 52:
        _, month, day = from_date(starts[-52:-51])
        last = to_date(from_date(starts[-52:-51])[0] + 1, month, day)[0] - starts[-1]
        last = np.clip(last, np.timedelta64(7, "D"), np.timedelta64(9, "D"))
    return period, np.append(starts, starts[-1] + last).astype("datetime64[s]"), "week"


def _numbered_weeks(times: Dates) -> tuple[Ints, Dates, str]:
    """Weeks counted within each year: ISO weeks if any is the 53rd, and else 52 from 1 January."""
    days = times.astype("datetime64[D]")
    year = from_date(days)[0]
    week = (days - to_date(year)).astype(np.int64) // 7
    if week.max() == 52:
        fourth = to_date(year, 1, 4)
        monday = fourth - ((fourth.astype(np.int64) + 3) % 7).astype("timedelta64[D]")
        days = monday + (7 * week).astype("timedelta64[D]")
        period = (days - days.min()).astype(np.int64) // 7
        return period, step_edges("week", days.min(), period.max() + 1).astype("M8[s]"), "week"
    period = (year - year.min()) * 52 + week
    edges = Time(52, True, step="week").edges(year.min(), year.max() - year.min() + 1)
    return period - period.min(), edges[period.min() : period.max() + 2].astype("M8[s]"), "week"


def read_columns(file: Path, choices: Sequence[Choice], options: FileOptions) -> Floats:
    """(rows, columns) of a table that is no time series, and has no gaps."""
    table = open_table(file, choices, options, None)
    columns, values = _numbers(table, choices, options)
    if (gaps := np.argwhere(np.isnan(values))).size:
        name = choosing.name_of(table, columns[gaps[0, 1]])
        raise refuse(table.sheet.label, table.rows[gaps[0, 0]].line, "has no value", name)
    return values
