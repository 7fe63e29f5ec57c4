"""Finding the table in a sheet: its headings, its rows of data, and the date of each."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise, permutations

import numpy as np

from reservoir_cli.arrays import Dates
from reservoir_cli.model.calendar import to_date
from reservoir_cli.series import numbers
from reservoir_cli.series.cells import Row, Sheet
from reservoir_cli.series.dates import (
    DAY_FIRST,
    MONTH_FIRST,
    YEAR_FIRST,
    Stamp,
    month_named,
    parse_stamp,
    possible_orders,
    read_stamps,
)
from reservoir_cli.series.options import FileOptions
from reservoir_cli.series.pivot import unpivot
from reservoir_cli.series.table import Table, mostly, whole_number
from reservoir_cli.series.text import refuse
from reservoir_cli.series.undated import counted, undated_table

_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d)?( ?[AP]M)?", re.IGNORECASE)
_PARTS = {
    "water year": r"wy|water.?year|wyear",
    "year": r"(calendar.?)?year|yr|yy(yy)?|jahr|a[nñ]o|ann[eé]e|anno|jaar",
    "month": r"month|mon?|mth|mm|monat|m[eê]s|mois|mese|maand",
    "week": r"week|wk|woche|kw|semana|semaine",
    "day of year": r"doy|yday|jday|julian.?day|day.?of.?year",
    "day": r"day|dd?|dy|tag|d[ií]a|jour|giorno|dag",
    "hour": r"hour|hr|hh|time|zeit|uhrzeit|hora|heure",
    "date": r"date|datum|data|fecha|date.?time",
}


@dataclass(frozen=True)
class _Scheme:
    """How the rows are dated."""

    keys: tuple[int, ...]
    stamp: Callable[[Row], Stamp | None]
    step: str | None = None
    water_years: bool = False


def find_table(
    sheet: Sheet, options: FileOptions, wanted: set[str], start_month: int | None
) -> Table:
    """`wanted` holds the column names asked for, so that a heading made of digits is known."""
    sheet = unpivot(sheet, options)
    # The middle of a file is clear of titles and footers.
    for rows in (_middle(sheet.rows, 2000), sheet.rows):
        if len(body := [row for row in rows if not row.is_comment and _has_data(row)]) >= 80:
            break
    if not body:
        raise refuse(sheet.label, None, "holds no numbers")
    sample = _middle(body, 80)
    widths = Counter(len(row.cells) for row in sample)
    width = max(widths, key=lambda width: (widths[width], width))
    if start_month is None:
        return undated_table(sheet, sample, width, wanted)
    named = _named_parts(
        [row for row in sheet.rows[:2000] if row.line < sample[len(sample) // 2].line]
    )
    scheme = (
        _one_column(sample, width, named)
        or _named_columns(sample, named, start_month, options, sheet)
        or _guessed_columns(sample, width)
    )
    if scheme is None:
        return counted(undated_table(sheet, sample, width, wanted), sample, width)
    return _dated(sheet, scheme, options)


def _middle(rows: list[Row], count: int) -> list[Row]:
    first = max(0, (len(rows) - count) // 2)
    return rows[first : first + count]


def _has_data(row: Row) -> bool:
    return any(numbers.is_number(cell) or parse_stamp(cell) for cell in row.cells)


def _named_parts(above: list[Row]) -> dict[str, int]:
    """The columns whose headings name a part of a date, from the lowest row that has any."""
    for row in reversed([row for row in above if not _has_data(row) or len(above) < 3]):
        found: dict[str, int] = {}
        for column, cell in enumerate(row.cells[:12]):
            for part, pattern in _PARTS.items():
                if re.fullmatch(pattern, cell.casefold()):
                    found.setdefault(part, column)
        if found:
            return found
    return {}


def _is_part(cell: str) -> bool:
    return whole_number(cell.split(":")[0]) is not None or month_named(cell) is not None


def _evenness(times: Dates) -> float:
    """The share of the span that the times fill, at their own commonest spacing."""
    gaps = np.diff(np.unique(times).astype(np.int64)).astype(float)
    if not len(gaps):
        return 1.0
    return float(min(1.0, len(gaps) * np.sort(gaps)[(len(gaps) - 1) // 2] / gaps.sum()))


def _is_regular(sample: list[Row], stamp: Callable[[Row], Stamp | None]) -> bool:
    """Whether numbers that need not be dates do run like dates."""
    stamps = [found for row in sample if (found := stamp(row))]
    if len(stamps) < max(2, 0.6 * len(sample)):
        return False
    reading = read_stamps(stamps, DAY_FIRST)
    steps = np.diff(reading.times[reading.valid]).astype(np.int64)
    if reading.valid.mean() < 0.9 or not steps.any():
        return False
    return bool(abs(np.sign(steps).mean()) > 0.8 and _evenness(reading.times) > 0.6)


def _one_column(sample: list[Row], width: int, named: dict[str, int]) -> _Scheme | None:
    for column in range(min(width, 20)):

        def written(row: Row, column: int = column) -> Stamp | None:
            return parse_stamp(row.cell(column))

        def timed(row: Row, column: int = column) -> Stamp | None:
            return parse_stamp(f"{row.cell(column)} {row.cell(column + 1)}")

        def serial(row: Row, column: int = column) -> Stamp | None:
            days = whole_number(row.cell(column)) or 0  # as spreadsheets count them
            date = np.datetime64("1899-12-30") + np.timedelta64(days, "D")
            return parse_stamp(str(date)) if 60 < days < 80_000 else None

        if mostly(sample, column, parse_stamp):
            could_be_flows = mostly(sample, column, numbers.is_number)
            if could_be_flows and named.get("date") != column and not _is_regular(sample, written):
                continue
            if mostly(sample, column + 1, _CLOCK.fullmatch):
                return _Scheme((column, column + 1), timed)
            return _Scheme((column,), written)
        if named.get("date") == column and _is_regular(sample, serial):
            return _Scheme((column,), serial)
    return None


def _split_stamp(
    parts: dict[str, int], first_month: int = 13, named_for_start: bool = False
) -> Callable[[Row], Stamp | None]:
    """Dates from the columns in `parts`. A water year begins in the month `first_month`."""

    def stamp(row: Row) -> Stamp | None:
        found = {}
        for part, column in parts.items():
            cell = row.cell(column)
            value = whole_number(cell.split(":")[0] if part == "hour" else cell)
            if value is None and part == "month":
                value = month_named(cell)
            if value is None:
                return None
            found[part] = value
        year, seconds = found["year"], 3600 * found.get("hour", 0)
        if "month" in found:
            year += named_for_start - (found["month"] >= first_month)
            return Stamp("Ymd", year, found["month"], found.get("day", 0), seconds)
        if "week" in found:
            if not 1 <= found["week"] <= 53:
                return Stamp("Ymd", year, 0, 1)
            return Stamp("Ymd", year, 1, 1, 7 * 86_400 * (found["week"] - 1))
        day = found.get("day of year", 1)
        return Stamp("Ymd", year, int(1 <= day <= 366), 1, seconds + 86_400 * (day - 1))

    return stamp


def _named_columns(
    sample: list[Row], named: dict[str, int], start_month: int, options: FileOptions, sheet: Sheet
) -> _Scheme | None:
    parts = {part: c for part, c in named.items() if part != "date" and mostly(sample, c, _is_part)}
    keys = tuple(parts.values())
    water_year = parts.pop("water year", None)
    first_month = 13
    if "year" not in parts:
        if water_year is None:
            return None
        parts["year"] = water_year
        if "month" in parts:
            first_month = _first_month(sheet, parts, start_month)
    if "month" in parts:
        parts = {part: parts[part] for part in ("year", "month", "day", "hour") if part in parts}
        stamp = _split_stamp(parts, first_month, options.year_label == "start" and first_month < 13)
        return _Scheme(keys, stamp, None if "day" in parts else "month")
    if "day" in parts and "week" not in parts:
        parts.setdefault("day of year", parts.pop("day"))
    step = "week" if "week" in parts else None if "day of year" in parts else "year"
    return _Scheme(keys, _split_stamp(parts), step, step == "year" and water_year is not None)


def _first_month(sheet: Sheet, parts: dict[str, int], default: int) -> int:
    """The month in which a column of water years turns over; 13 stands for January."""
    stamp = _split_stamp({"year": parts["year"], "month": parts["month"]})
    stamps = [found for row in sheet.rows if (found := stamp(row))]
    turns = [max(a, b).second for a, b in pairwise(stamps) if a.first != b.first]
    month = turns[0] if turns else default
    return month if month > 1 else 13


def _guessed_columns(sample: list[Row], width: int) -> _Scheme | None:
    """Dates split over columns that have no telling headings."""
    columns = [column for column in range(min(width - 1, 5)) if mostly(sample, column, _is_part)]
    years = [
        c
        for c in columns
        if mostly(sample, c, lambda cell: 1500 <= (whole_number(cell) or 0) <= 2400)
    ]
    for names in (("month", "day"), ("month",), ("week",), ("day of year",), ()):
        for year in years:
            for others in permutations([c for c in columns if c != year], len(names)):
                parts = {"year": year, **dict(zip(names, others, strict=True))}
                stamps = [found for row in sample if (found := _split_stamp(parts)(row))]
                if not _is_regular(sample, _split_stamp(parts)):
                    continue
                spacing = np.median(np.abs(np.diff(read_stamps(stamps, DAY_FIRST).times)))
                days = spacing / np.timedelta64(1, "D")
                step = {("month",): "month", ("week",): "week", (): "year"}.get(names)
                if abs(days / {"month": 30, "week": 7, "year": 365}.get(step or "", 1) - 1) < 0.1:
                    return _Scheme(tuple(parts.values()), _split_stamp(parts), step)
    return None


def _shape(row: Row, keys: tuple[int, ...]) -> list[int]:
    return [len(re.findall(r"[^\W_]+", row.cell(column))) for column in keys]


def _dated(sheet: Sheet, scheme: _Scheme, options: FileOptions) -> Table:
    stamps = [None if row.is_comment else scheme.stamp(row) for row in sheet.rows]
    dated = [k for k, stamp in enumerate(stamps) if stamp]

    def is_bare(k: int) -> bool:
        cells = (cell for c, cell in enumerate(sheet.rows[k].cells) if c not in scheme.keys)
        return not any(numbers.is_number(cell) for cell in cells)

    # A date in a title or a footer is parted from the table, and has no number beside it.
    def apart(a: int, b: int) -> bool:
        return abs(sheet.rows[a].line - sheet.rows[b].line) > 1

    while len(dated) > 2 and is_bare(dated[0]) and dated[1] - dated[0] > 1:
        dated.pop(0)
    while len(dated) > 2 and is_bare(dated[-1]) and apart(*dated[-2:]) > apart(*dated[-3:-1]):
        dated.pop()
    rows = [sheet.rows[k] for k in dated]
    shape = _shape(rows[len(rows) // 2], scheme.keys)
    for k in range(max(dated[0] - 1, 0), min(dated[-1] + 2, len(stamps))):
        row = sheet.rows[k]
        if stamps[k] or row.is_comment or is_bare(k):
            continue
        written = " ".join(row.cell(column) for column in scheme.keys).strip()
        inside = dated[0] < k < dated[-1] and not re.fullmatch(r"\D+.{0,6}", written)
        if inside or (written[:1].isdigit() and _shape(row, scheme.keys) == shape):
            raise refuse(sheet.label, row.line, f"'{written}' is not a date")
    table = Table(sheet, sheet.rows[: dated[0]], rows, frozenset(scheme.keys))
    table = _with_times(table, [stamp for k in dated if (stamp := stamps[k])], scheme, options)
    if scheme.water_years and options.year_label != "start" and table.times is not None:
        return replace(table, step="water year")
    return table


def _with_times(table: Table, stamps: list[Stamp], scheme: _Scheme, options: FileOptions) -> Table:
    label = table.sheet.label

    def written(k: int) -> str:
        return " ".join(table.rows[k].cell(column) for column in scheme.keys)

    orders = [options.dates] if options.dates else possible_orders(stamps)
    near = options.start[0] if options.start else None
    readings = {order: read_stamps(stamps, order, near) for order in orders}
    sound = {order: reading for order, reading in readings.items() if reading.valid.all()}
    if not sound:
        order = max(readings, key=lambda order: readings[order].valid.sum())
        k = int(readings[order].valid.argmin())
        how = f" when read {order}, as the others are" if "x" in stamps[k].order else ""
        raise refuse(label, table.rows[k].line, f"'{written(k)}' is not a date{how}")
    # Read the wrong way round, a regular series falls apart into bursts.
    evenness = {order: _evenness(reading.times) for order, reading in sound.items()}
    rivals = [order for order in sound if evenness[order] > 0.5 * max(evenness.values())]
    reading = sound[rivals[0]]
    dotted = rivals[0] == DAY_FIRST and YEAR_FIRST not in rivals and "." in written(0)
    for rival in rivals[1:]:
        differ = np.flatnonzero(sound[rival].times != reading.times)
        if len(differ) and not (dotted and rival == MONTH_FIRST):
            keys = " or ".join(f"dates: {order}" for order in rivals)
            reason = f"'{written(differ[0])}' can be read in more than one way; say {keys}"
            raise refuse(label, table.rows[differ[0]].line, reason)
    notices = list(table.sheet.notices)
    if reading.short_years and near is None:
        first = reading.times.min().astype("datetime64[Y]")
        notices.append(f"{label}: years have two digits; the first is taken as {first} (see start)")
    step = scheme.step or ("month" if reading.whole_months else None)
    return replace(table, times=reading.times, step=step, notices=notices)


def start_of_water_years(times: Dates, month: int, ends: bool) -> Dates:
    """Rows labelled by a year alone begin with the problem's year."""
    year = times.astype("datetime64[Y]").astype(np.int64) + 1970
    return to_date(year - (ends and month > 1), month).astype("datetime64[s]")
