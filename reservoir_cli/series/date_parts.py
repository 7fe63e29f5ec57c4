"""Dates that are split over columns, which each hold a year, a month or another part."""

from __future__ import annotations

import re
from dataclasses import replace
from itertools import permutations

import numpy as np

from reservoir_cli.arrays import Dates
from reservoir_cli.model.calendar import DAY_SECONDS, MONTHS, from_date, to_date
from reservoir_cli.series.daters import Dater, Scheme, regular_times, seconds_of_day
from reservoir_cli.series.dates import Stamps, month_named
from reservoir_cli.series.options import FileOptions
from reservoir_cli.series.sheet import Row, Sheet, cells_of
from reservoir_cli.series.stamps import each
from reservoir_cli.series.table import mostly, whole_number
from reservoir_cli.series.vocabulary import ROMAN, date_part
from reservoir_cli.series.water_years import names_water_years, naming_notice, numbered_from

_THIRDS = {"i": 1, "ii": 2, "iii": 3, "上旬": 1, "中旬": 2, "下旬": 3, "上": 1, "中": 2, "下": 3}
# What columns without telling headings may hold beside a year, and the days between such rows.
_GUESSES = (
    (("month", "day"), 1),
    (("month", "day", "hour"), 0),
    (("month", "day", "hour", "minute"), 0),
    (("month", "dekad"), 10),
    (("month", "day"), 10),
    (("month",), 30),
    (("dekad",), 10),
    (("week",), 7),
    (("day of year",), 1),
    (("day of year", "hour"), 0),
    ((), 365),
)


def named_parts(above: list[Row]) -> dict[str, int]:
    """The columns whose headings name a part of a date, from the lowest row that has any."""
    for row in reversed(above):
        found: dict[str, int] = {}
        for column, cell in enumerate(row.cells[:12]):
            if part := date_part(cell):
                is_minute = part == "month" and "hour" in found and "month" in found
                found.setdefault("minute" if is_minute else part, column)
        if found:
            return found
    return {}


def _part(cell: str) -> int | None:
    number = whole_number(cell.split(":")[0].rstrip("年月日时時").removeprefix("WY").strip())
    return number if number is not None else _month(cell) or _THIRDS.get(cell.casefold())


def _year(cell: str) -> int | None:
    """A spreadsheet may group the thousands of a year."""
    return int(cell[0] + cell[2:]) if re.fullmatch(r"[12][,.'\s][0-9]{3}", cell) else _part(cell)


def _month(cell: str) -> int | None:
    return month_named(cell) or ROMAN.get(cell.casefold().rstrip("."))


def is_part(cell: str) -> bool:
    return _year(cell) is not None


def start_of_water_years(sheet: Sheet, options: FileOptions, month: int) -> tuple[int, str | None]:
    """The month, and a notice if it is assumed."""
    if options.start is not None and options.start[1] > 1:
        return options.start[1], None
    if any(re.search(r"\busgs\b|agency_cd", " ".join(r.cells), re.I) for r in sheet.rows[:60]):
        return 10, None
    start = month if month > 1 else 10
    return start, None if month > 1 else (
        f"its water years are taken to start in {MONTHS[start - 1].title()}; "
        "if they do not, give the first day as start"
    )


def _split(
    parts: dict[str, int], start: int = 1, named_for_start: bool = False, first: int = 1
) -> Dater:
    """Dates from the columns in `parts`. The years begin in the month `start`, and the month that
    is numbered 1 is `first`."""

    def stamps(rows: list[Row]) -> Stamps:
        cells = {part: cells_of(rows, column) for part, column in parts.items()}
        found = {
            part: seconds_of_day(own)
            if part == "hour"
            else each(own, _year if part == "year" else _part)
            for part, own in cells.items()
        }
        dated = np.all([values >= 0 for values in found.values()], axis=0)
        year = found["year"] - (start > 1 and not named_for_start)
        seconds = found.get("hour", 0) + 60 * found.get("minute", 0)
        short = all(len(cells["year"][k]) == 2 for k in np.flatnonzero(dated).tolist())
        if "month" in found:
            month, day = found["month"], found.get("day", 0)
            if "dekad" in found:
                third = found["dekad"] - 3 * (month - 1) * (found["dekad"] > 3)
                day = np.where((third >= 1) & (third <= 3), 10 * third - 9, 99)
            month = np.where((month >= 1) & (month <= 12), (month + first - 2) % 12 + 1, month)
            return Stamps.dated(year + (month < start), month, day, seconds, dated, short)
        count = next((found[p] for p in ("week", "dekad", "day of year") if p in found), None)
        if count is None:
            return Stamps.dated(year, start, 1, 0, dated)
        if "week" in found and start == 1:
            exists = (count >= 1) & (count <= 53)
            return Stamps.dated(year, exists, 1, 7 * DAY_SECONDS * (count - 1), dated)
        top = 53 if "week" in found else 36 if "dekad" in found else 366
        exists = (count >= 1) & (count <= top)
        is_model = top == 366 and count.max() == 360 and (count == 360).sum() > 1
        if top == 36 or is_model:
            later, index = np.divmod(count - 1, 30 if is_model else 3)
            ahead, month = np.divmod(start - 1 + later, 12)
            year, month, day = year + ahead, month + 1, 1 + index * (1 if is_model else 10)
        else:
            days = np.where(exists, count - 1, 0) * (7 if top == 53 else 1)
            year, month, day = from_date(to_date(year, start) + days)
        return Stamps.dated(year, month * exists, day, seconds, dated)

    return stamps


def named_columns(
    sheet: Sheet,
    sample: list[Row],
    named: dict[str, int],
    options: FileOptions,
    start: int,
    notice: str | None,
) -> Scheme | None:
    parts = {part: c for part, c in named.items() if part != "date" and mostly(sample, c, is_part)}
    if "hour" not in parts:
        parts.pop("minute", None)
    keys, for_start = tuple(parts.values()), options.year_label == "start"
    above = [row for row in sheet.rows[:200] if row.line < sample[0].line]
    text = " ".join(" ".join(row.cells) for row in above)
    if len(parts) == 1 and "year" in parts and names_water_years(text):
        parts = {"water year": parts["year"]}
    is_counted = "water month" in parts and "month" not in parts
    if (counted := parts.pop("water month", None)) is not None and is_counted:
        parts["month"] = counted
        if "water year" in parts:
            parts.pop("year", None)
        elif "year" in parts:
            parts["water year"] = parts.pop("year")
    water_year = parts.pop("water year", None)
    if "year" in parts:
        start, notice, water_year = 1, None, None
    elif water_year is None:
        return None
    else:
        parts["year"] = water_year
    if "month" in parts:
        first = 1
        if water_year is not None:
            start, notice = _first_month(sheet, parts, start, notice)
            if start == 1 and mostly(sample, parts["month"], whole_number):
                years = each(cells_of(sheet.rows, water_year), _year)
                year = int(years[years >= min(1000, years.max())].min())
                start, for_start = numbered_from(
                    sheet.label, text, year, options, _first_by_february(sheet, parts)
                )
                first, notice = start, None
            else:
                named_so = (c for c in cells_of(above, water_year) if date_part(c))
                notice = notice or naming_notice(next(named_so, "water year"), start, options)
        finer = ("day", "hour", "minute") if "day" in parts else ("dekad",)
        parts = {part: parts[part] for part in ("year", "month", *finer) if part in parts}
        step = None if len(parts) > 2 else "month"
        return Scheme(keys, _split(parts, start, for_start, first), step, notice)
    if "day" in parts and "week" not in parts:
        parts.setdefault("day of year", parts.pop("day"))
    if "dekad" in parts and max(each(cells_of(sample, parts["dekad"]), _part)) > 36:
        del parts["dekad"]  # a decade of years
    scheme = Scheme(keys, _split(parts, start, for_start), None, notice)
    if "week" in parts:
        return replace(scheme, step="week" if start == 1 else None)
    if "dekad" in parts or "day of year" in parts:
        return scheme
    return replace(scheme, step="year" if water_year is None else "water year")


def _first_by_february(sheet: Sheet, parts: dict[str, int]) -> int | None:
    """The calendar month that is numbered 1, as the one month without a 30th shows."""
    if "day" not in parts:
        return None
    month, day = (each(cells_of(sheet.rows, parts[part]), _part) for part in ("month", "day"))
    short = set(range(1, 13)) - set(month[day == 30].tolist())
    return (2 - short.pop()) % 12 + 1 if len(short) == 1 else None


def _first_month(
    sheet: Sheet, parts: dict[str, int], default: int, notice: str | None
) -> tuple[int, str | None]:
    """The month in which a column of water years turns over."""
    year, month = (each(cells_of(sheet.rows, parts[part]), _part) for part in ("year", "month"))
    year, month = (values[(year >= 0) & (month >= 0)] for values in (year, month))
    turns = np.flatnonzero(np.diff(year))
    if len(turns):
        first = int(month[turns[0] + (year[turns[0] + 1] > year[turns[0]])])
    else:
        first = int(month[0]) if len(set(month.tolist())) == 12 else default
    if first == 1:
        return 1, "its water years are taken to begin in January, as its rows do"
    return first, None if len(turns) else notice


def guessed_columns(sample: list[Row]) -> Scheme | None:
    """Dates split over columns that have no telling headings."""
    width = int(np.median([len(row.cells) for row in sample]))
    values = {
        column: each(cells_of(sample, column), _part)
        for column in range(min(width - 1, 6))
        if mostly(sample, column, is_part)
    }
    tops = {column: np.percentile(own, 98, method="higher") for column, own in values.items()}
    middles = {column: np.median(own) for column, own in values.items()}
    limits = {"month": 12, "day": 31, "hour": 2400, "minute": 59, "week": 53, "day of year": 366}
    years = [c for c in values if 1500 <= middles[c] <= 2400]
    for names, days in _GUESSES:
        limits["dekad"] = 3 if "month" in names else 36
        for year in years:
            for others in permutations([c for c in values if c != year], len(names)):
                parts = {"year": year, **dict(zip(names, others, strict=True))}
                if any(middles[parts[name]] > limits[name] for name in names):
                    continue
                if "dekad" in parts and tops[parts["dekad"]] != limits["dekad"]:
                    continue
                if (times := regular_times(sample, _split(parts))) is None:
                    continue
                spacing = np.median(np.abs(np.diff(times))) / np.timedelta64(1, "D")
                if abs(spacing / days - 1) < 0.1 if days else _goes_round_the_clock(times, spacing):
                    step = {("month",): "month", ("week",): "week", (): "year"}.get(names)
                    return Scheme(tuple(parts.values()), _split(parts), step, parts=parts)
    return None


def _goes_round_the_clock(times: Dates, spacing: float) -> bool:
    steps = np.abs(np.diff(times)) / np.timedelta64(1, "D")
    return 0 < spacing <= 0.25 and bool((steps == spacing).mean() > 0.97)
