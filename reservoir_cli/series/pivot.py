"""Tables that spread time both ways, such as a row for each year and a column for each month."""

from __future__ import annotations

import calendar
import re
from collections import Counter
from dataclasses import dataclass, replace

from reservoir_cli.series import numbers
from reservoir_cli.series.dates import (
    month_named,
    parse_date,
    parse_stamp,
    possible_orders,
    read_stamps,
)
from reservoir_cli.series.options import FileOptions
from reservoir_cli.series.sheet import MAX_CELLS, Row, Sheet
from reservoir_cli.series.spreads import Spread, headed_spread, is_year, unheaded_spread
from reservoir_cli.series.table import whole_number
from reservoir_cli.series.text import refuse
from reservoir_cli.series.vocabulary import WATER_YEAR, date_part, words
from reservoir_cli.series.water_years import naming_notice, numbered_from, speaks_of_water_years

_YEAR = re.compile(r"(?:WY ?)?(\d{1,6})(?:\.0|年)?(?:[-/](\d\d|\d{4}))?", re.IGNORECASE)
_FULL_YEAR = re.compile(r"(?<![\d.,/-])(1[5-9]|2[0-3])\d\d(?![\d/-]|[.,]\d)")
_NAMES_YEARS = re.compile(r"year|\byr\b|\bwy\b|jahr|a[nñ]o\b|ann[eé]e", re.IGNORECASE)
_HEADINGS_WITHIN = 200


@dataclass(frozen=True, slots=True)
class _Entry:
    line: int
    year: str  # as written
    month: int
    day: int  # 0 for the whole month
    value: str
    hour: int = -1


def unpivot(sheet: Sheet, options: FileOptions, wanted: set[str], in_time: bool = True) -> Sheet:
    """The sheet with a row for each date if it is such a table, and unchanged if not."""
    top = sheet.rows[:_HEADINGS_WITHIN]
    for k, row in enumerate(top):
        spread = headed_spread(row, top[k - 1] if k else None, wanted)
        if spread is not None and spread.part == "month" and k + 1 < len(top):
            below = headed_spread(top[k + 1], row, wanted)
            if below is not None and below.part == "dekad":  # each month spans three columns
                continue
        if spread is not None and (long := _spread_out(sheet, k, spread, options)) is not None:
            return long
    if not in_time:
        return sheet
    if (long := _years_across(sheet, options) or _transposed(sheet)) is not None:
        return long
    # Several columns that are asked for by number are several rivers.
    may_spread = options.step != "year" and sum(map(str.isdecimal, wanted)) < 2
    if may_spread and (found := unheaded_spread(sheet, options)):
        return _spread_out(sheet, *found, options) or sheet
    return sheet


def _spread_out(sheet: Sheet, top: int, spread: Spread, options: FileOptions) -> Sheet | None:
    """`top` is the row of headings, or the one above the table. None if the rows do not fit."""
    heading = sheet.rows[top] if spread.is_headed else Row(0, [])
    body = [row for row in sheet.rows[top + 1 :] if not row.is_comment]
    if min(spread.columns) == 0 and not any(map(_NAMES_YEARS.search, heading.cells)):
        spread = replace(spread, columns={c + 1: part for c, part in spread.columns.items()})
        heading = heading._replace(cells=["", *heading.cells])  # the first column has no heading
    rows = _selected(sheet, heading, body, options)
    keys = [c for c in range(min(spread.columns)) if date_part(heading.cell(c))]
    keys += [c for c in range(min(min(spread.columns), 30)) if c not in keys]
    first_month, named = 1, ""
    if spread.part in ("day", "hour"):
        entries = _by_month_or_day(sheet, heading, rows, keys, spread, options)
        layout = "month-by-day table" if spread.part == "day" else "day-by-hour table"
    else:
        months = list(dict.fromkeys(month for month, _ in spread.columns.values()))
        first_month = months[0] if is_year(months) else months[-1] if is_year(months[::-1]) else 1
        years = [c for c, cell in enumerate(heading.cells) if _NAMES_YEARS.search(cell)]
        years += [c for c in keys if date_part(heading.cell(c)) in ("year", "water year")]
        days = _column_of_days(heading, rows, keys) if spread.part == "month" else None
        years = [c for c in years if c in keys] or [c for c in keys if c != days] or years
        column = max(years, key=lambda c: _count_years(rows, c), default=None)
        named = "" if column is None else heading.cell(column)
        if days is None:
            entries = _by_year(sheet, heading, rows, column or 0, spread)
        else:
            entries = _yearbook(sheet, rows, column, days, spread)
        layout = "day-by-month table" if days is not None else f"year-by-{spread.part} table"
        if not entries and spread.is_sure:
            raise refuse(sheet.label, heading.line, "no row below these months begins with a year")
    if not entries:
        return None
    _check_one_station(sheet, heading, rows, entries, spread, options)
    used = {entry.line for entry in entries}
    notes = tuple(row for row in sheet.rows if row.line not in used)[:300]
    labels = [[cell for c, cell in enumerate(r.cells) if c not in spread.columns] for r in rows[:1]]
    sheet = replace(sheet, notes=(*notes, *(Row(rows[0].line, cells) for cells in labels)))
    if not spread.is_sure:
        notice = f"is read as a {layout}; if its columns are separate series, say step: year"
        notice = notice if spread.part in ("month", "dekad") else f"is read as a {layout}"
        sheet = replace(sheet, notices=(*sheet.notices, f"{sheet.label}: {notice}"))
    if spread.is_counted:
        entries, first_month, options = _in_water_years(sheet, entries, named, options)
    return _long(sheet, entries, first_month, named, layout, options)


def _in_water_years(
    sheet: Sheet, entries: list[_Entry], heading: str, options: FileOptions
) -> tuple[list[_Entry], int, FileOptions]:
    """Months that are counted from 1 as calendar months, the first of these, and the options with
    the naming of the years."""
    text = " ".join(" ".join(row.cells) for row in sheet.notes)
    years = [match for year in {e.year for e in entries} if (match := _YEAR.fullmatch(year))]
    is_split = any(match[2] for match in years)
    if not (is_split or date_part(heading) == "water year" or speaks_of_water_years(text)):
        return entries, 1, options
    options = replace(options, year_label="start") if is_split else options
    first, for_start = numbered_from(sheet.label, text, min(int(y[1]) for y in years), options)
    entries = [replace(entry, month=(entry.month + first - 2) % 12 + 1) for entry in entries]
    return entries, first, replace(options, year_label="start" if for_start else "end")


def _count_years(rows: list[Row], column: int) -> tuple[int, bool]:
    cells = {row.cell(column) for row in rows if _YEAR.fullmatch(row.cell(column))}
    full = sum(bool(_FULL_YEAR.match(cell)) for cell in cells)
    return len(cells) + 2 * full, bool(full)


def _selected(sheet: Sheet, heading: Row, rows: list[Row], options: FileOptions) -> list[Row]:
    for name, wanted in options.where.items():
        found = [c for c, cell in enumerate(heading.cells) if words(cell) == words(name)]
        if not found and not (name.isdecimal() and int(name[:9]) > 0):
            raise refuse(sheet.label, heading.line or None, f"no column '{name}' to pick rows by")
        column = found[0] if found else int(name[:9]) - 1
        rows = [row for row in rows if words(row.cell(column)) == words(wanted)]
        if not rows:
            raise refuse(sheet.label, None, f"no row has {name} '{wanted}'")
    return rows


def _check_one_station(
    sheet: Sheet,
    heading: Row,
    rows: list[Row],
    entries: list[_Entry],
    spread: Spread,
    options: FileOptions,
) -> None:
    """The column that tells stacked stations apart is lost with the layout, so name it now."""
    dates = {entry.line: (entry.year, entry.month, entry.day) for entry in reversed(entries)}
    if options.repeats != "refuse" or len(set(dates.values())) == len(dates):
        return
    rows = [row for row in rows if row.line in dates]
    for column in range(min(spread.columns)):
        labels = list(dict.fromkeys(row.cell(column) for row in rows))
        pairs = {(dates[row.line], row.cell(column)) for row in rows}
        if len(pairs) > len(set(dates.values())) and len(labels) < len(rows):
            name = heading.cell(column) or str(column + 1)
            reason = (
                f"holds several series, told apart by column '{name}' ({', '.join(labels[:8])}); "
                f'pick one, as where: {{"{name}": "{labels[0]}"}}'
            )
            raise refuse(sheet.label, None, reason, where={name: labels[0]})


def _check_width(sheet: Sheet, heading: Row, row: Row, spread: Spread) -> None:
    if sheet.separator == " " and len(row.cells) <= max(spread.columns):
        count = "twelve" if len(spread.columns) == 12 else len(spread.columns)
        reason = f"has under {count} values, and spaces do not show which {spread.part}s lack one"
        raise refuse(sheet.label, row.line, f"{reason}; write NaN for each")
    if spread.is_headed and any(row.cells[len(heading.cells) + 1 :]):
        raise refuse(sheet.label, row.line, "has more cells than the headings name")


def _by_year(
    sheet: Sheet, heading: Row, rows: list[Row], column: int, spread: Spread
) -> list[_Entry]:
    entries = []
    for row in rows:
        match = _YEAR.fullmatch(year := row.cell(column))
        if match and (not match[2] or (int(match[2]) - int(match[1])) % 100 == 1):  # or else a mean
            _check_width(sheet, heading, row, spread)
            entries += [
                _Entry(row.line, year, month, day, row.cell(c))
                for c, (month, day) in spread.columns.items()
            ]
    return entries


def _column_of_days(heading: Row, rows: list[Row], keys: list[int]) -> int | None:
    """In a yearbook the rows count the days, and each year has a block of its own."""
    for column in keys:
        days = [day for row in rows[:400] if (day := whole_number(row.cell(column).rstrip(".")))]
        part, counts = date_part(heading.cell(column)), Counter(days)
        counts_days = days[:31] == list(range(1, 32)) and not counts[32]
        if counts_days and (part == "day" or (part is None and (counts[1] > 1 or len(days) == 31))):
            return column
    return None


def _yearbook(
    sheet: Sheet, rows: list[Row], years: int | None, days: int, spread: Spread
) -> list[_Entry]:
    entries, year, kept = [], None, {row.line for row in rows}
    for row in sheet.rows:
        day = whole_number(row.cell(days).rstrip(".")) if row.line in kept else None
        if day is None or not 1 <= day <= 31:
            titled = {match[0] for match in _FULL_YEAR.finditer(" ".join(row.cells))}
            is_title = sum(map(numbers.is_number, row.cells)) < 4
            year = titled.pop() if len(titled) == 1 and is_title else year
            continue
        if years is not None and _FULL_YEAR.match(row.cell(years)):
            year = row.cell(years)
        if year is None or not _YEAR.fullmatch(year):
            reason = "has days down and months across, but no year; write the year above the table"
            raise refuse(sheet.label, row.line, reason)
        columns = spread.columns
        if sheet.separator == " " and len(row.cells) <= max(columns):
            # The months that are too short for this day have no cell at all.
            long = [month for month, _ in columns.values() if day <= _days(2001, month)]
            columns = {min(columns) + k: (month, 0) for k, month in enumerate(long)}
            _check_width(sheet, Row(0, row.cells), row, replace(spread, columns=columns))
        entries += [_Entry(row.line, year, m, day, row.cell(c)) for c, (m, _) in columns.items()]
    return entries


def _days(year: int, month: int) -> int:
    return calendar.monthrange(2000 + year % 400, month)[1]


def _dates_of_rows(
    heading: Row, rows: list[Row], keys: list[int], options: FileOptions
) -> list[tuple[Row, int, int, int]]:
    """The rows that have a year and a month, with these and the day, if that is written."""
    for column in keys:
        stamped = [(row, stamp) for row in rows if (stamp := parse_stamp(row.cell(column)))]
        if 2 * len(stamped) <= len(rows):
            continue
        stamps = [stamp for _, stamp in stamped]
        orders = [options.dates] if options.dates else possible_orders(stamps)
        readings = [r for order in orders if (r := read_stamps(stamps, order)).valid.all()]
        if readings:
            # Of two readings, that which does not put every row in January is the right one.
            times = max((r.times for r in readings), key=lambda t: len(set(t.astype("M8[M]"))))
            dates = [str(day).split("-") for day in times.astype("datetime64[D]")]
            return [
                (row, int(date[0]), int(date[1]), int(date[2]))
                for (row, _), date in zip(stamped, dates, strict=True)
            ]

    def month(cell: str) -> int:
        number = whole_number(cell) or month_named(cell) or 0
        return number if number <= 12 else 0

    if len(keys) < 2:
        return []
    named = {date_part(heading.cell(c)): c for c in reversed(keys)}
    years = named.get("year", max(keys, key=lambda c: _count_years(rows, c)))
    others = [c for c in keys if c != years]
    months = named.get("month", max(others, key=lambda c: len({month(r.cell(c)) for r in rows})))
    found = [
        (row, whole_number(row.cell(years)) or 0, month(row.cell(months)), row.cell(day))
        for row in rows
        for day in [named.get("day", months + 1)]
    ]
    return [(row, y, m, whole_number(d) or 0) for row, y, m, d in found if y > 999 and m]


def _by_month_or_day(
    sheet: Sheet,
    heading: Row,
    rows: list[Row],
    keys: list[int],
    spread: Spread,
    options: FileOptions,
) -> list[_Entry]:
    dated, columns = _dates_of_rows(heading, rows, keys, options), spread.columns
    if 2 * len(dated) <= len(rows):
        return []
    if spread.part == "hour":
        if any(not 1 <= day <= 31 for *_, day in dated):
            return []
        for row, *_ in dated:
            _check_width(sheet, heading, row, spread)
        return [
            _Entry(row.line, str(year), month, day, row.cell(c), hour)
            for row, year, month, day in dated
            for c, (_, hour) in columns.items()
        ]
    # Numbered columns are days only if the short months leave the last of them empty.
    beyond = [
        row.cell(c)
        for row, year, month, _ in dated
        for c, (_, day) in columns.items()
        if day > _days(year, month)
    ]
    if not beyond or sum(map(_is_filler, beyond)) < 0.8 * len(beyond):
        return []
    entries = []
    for row, year, month, _ in dated:
        own = {c: part for c, part in columns.items() if part[1] <= _days(year, month)}
        _check_width(sheet, heading, row, replace(spread, columns=own))
        entries += [_Entry(row.line, str(year), month, d, row.cell(c)) for c, (_, d) in own.items()]
    return entries


def _is_filler(cell: str) -> bool:
    value = numbers.parse(cell, ".") if "," not in cell else numbers.parse(cell, ",")
    return value is None or value <= 0 or bool(re.fullmatch(r"[89]{3,}([.,][089]*)?", cell))


def _years_across(sheet: Sheet, options: FileOptions) -> Sheet | None:
    """A column for each year, and a row for each month or for each day of the year."""
    plain = [row for row in sheet.rows[: _HEADINGS_WITHIN + 400] if not row.is_comment]
    for k, row in enumerate(plain[: min(_HEADINGS_WITHIN, len(plain) - 12)]):
        years = [c for c, cell in enumerate(row.cells) if len(cell) == 4 and _FULL_YEAR.match(cell)]
        if (
            len(years) < 2
            or month_named(row.cell(0))
            or any(map(numbers.is_number, row.cells[: years[0]]))
        ):
            continue
        below = plain[k + 1 : k + 367]
        dates = [_day_in_year(line, years[0], date_part(row.cell(0))) for line in below]
        count = next((n for n, date in enumerate(dates) if date is None), len(dates))
        days = [date for date in dates[:count] if date is not None]
        months = list(dict.fromkeys(month for month, _ in days))
        if not is_year(months) or len(set(days)) != count or count not in (12, 36, 365, 366):
            continue
        shift = len(below[0].cells) - len(row.cells) if years[0] == 0 else 0
        entries = [
            _Entry(line.line, row.cells[c], month, day, line.cell(c + shift))
            for c in years
            for line, (month, day) in zip(below, days, strict=False)
        ]
        layout = f"{ {12: 'month', 36: 'dekad'}.get(count, 'day') }-by-year table"
        sheet = replace(sheet, notes=tuple(r for r in sheet.rows[:300] if r.line <= row.line))
        first = months[0]
        if first == 1 and whole_number(below[0].cell(0)):
            entries, first, options = _in_water_years(sheet, entries, "", options)
        return _long(sheet, entries, first, "", layout, options)
    return None


def _transposed(sheet: Sheet) -> Sheet | None:
    """Dates along a row, with a row for each series below them."""
    for k, row in enumerate(sheet.rows[:20]):
        first = next((c for c, cell in enumerate(row.cells[:12]) if parse_stamp(cell)), None)
        dates = [] if first is None else list(filter(None, row.cells[first:]))
        if len(dates) < 12 or not all(map(parse_stamp, dates[:50])) or first is None:
            continue
        below = [own for own in sheet.rows[k + 1 :] if len(own.cells) > first + 1]
        if not below or parse_stamp(below[0].cell(first)) or len(below) * len(dates) > MAX_CELLS:
            return None
        names = [" ".join(filter(None, own.cells[:first])) for own in below]
        rows = [
            Row(row.line, [cell, *(own.cell(c) for own in below)])
            for c, cell in enumerate(row.cells)
            if c >= first and cell
        ]
        return replace(sheet, rows=[Row(0, ["date", *names]), *rows], notes=tuple(sheet.rows[:k]))
    return None


def _day_in_year(row: Row, keys: int, heading: str | None) -> tuple[int, int] | None:
    month = month_named(row.cell(0)) or (
        heading in ("month", "water month") and whole_number(row.cell(0))
    )
    if month and month <= 12:
        day = whole_number(row.cell(1)) if keys > 1 else 0
        return month, day if day and day <= 31 else 0
    date = parse_date(row.cell(0)[:30])
    return (date[1], date[2]) if date and date[0] is None and date[2] else None


def _long(
    sheet: Sheet,
    entries: list[_Entry],
    first_month: int,
    heading: str,
    layout: str,
    options: FileOptions,
) -> Sheet:
    label = options.year_label or ("end" if WATER_YEAR.search(words(heading)) else None)
    if label is None and any(WATER_YEAR.search(" ".join(row.cells)) for row in sheet.notes):
        label = "end" if first_month == 10 else None
    dated = []
    for entry in entries:
        match = _YEAR.fullmatch(entry.year)
        assert match is not None
        if first_month > 1 and label is None and not match[2]:
            reason = (
                f"the year '{entry.year}' does not start in January; say whether it is named for "
                "the year of its start or of its end, with year_label: start or year_label: end"
            )
            raise refuse(sheet.label, entry.line, reason, year_label="end")
        ends = first_month > 1 and label == "end" and not match[2]
        year = int(match[1]) - ends + (entry.month < first_month)
        if entry.day <= _days(year, entry.month) or not _is_filler(entry.value):
            dated.append((year, entry.month, entry.day, entry.hour, entry.line, entry.value))
    dated.sort(key=lambda entry: entry[:4])
    # The first and last years are often begun or left part-way.
    filled = [k for k, entry in enumerate(dated) if entry[5]] or [0]
    slack = {"year-by-month table": 11, "month-by-year table": 11}.get(layout, 365)
    kept = dated[min(filled[0], slack) : max(filled[-1] + 1, len(dated) - slack)]
    rows = [
        Row(line, [f"{y:04}-{m:02}" + f"-{d:02}" * (d > 0) + f" {h:02}:00" * (h >= 0), value])
        for y, m, d, h, line, value in kept
    ]
    notices = sheet.notices
    if entries[0].year.isdecimal() and WATER_YEAR.search(words(heading)):
        notice = naming_notice(heading, first_month, options)
        notices += (f"{sheet.label}: {notice}",) * bool(notice)
    if len(kept) < len(dated):
        span, what = (
            f"{rows[0].cells[0]} to {rows[-1].cells[0]}",
            "days" if kept[0][2] else "months",
        )
        notices += (f"{sheet.label}: the table has empty {what} at an end, so it covers {span}",)
    return replace(sheet, rows=[Row(0, ["date", layout]), *rows], notices=notices, layout=layout)
