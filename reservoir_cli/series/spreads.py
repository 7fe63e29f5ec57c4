"""Recognising columns that stand for the months, dekads, days or hours of one series."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

from reservoir_cli.series import numbers
from reservoir_cli.series.dates import month_named
from reservoir_cli.series.options import FileOptions
from reservoir_cli.series.sheet import Row, Sheet
from reservoir_cli.series.table import whole_number
from reservoir_cli.series.vocabulary import ROMAN, date_part

_NUMBERED = re.compile(r"(\D{0,20}?)(\d\d?)(?:\.0|:00)?(\D{0,20})")
_THIRD = re.compile(r"([^\W\d_]{3,12})[\W_]*(?:d|dek)?(\d\d?|(?<=[\W_])i{1,3})(-\d\d)?", re.I)
_THIRDS = {"1": 1, "2": 11, "3": 21, "01": 1, "11": 11, "21": 21, "i": 1, "ii": 11, "iii": 21}
_INITIALS = ("jfmamjjasond", "efmamjjasond", "gfmamglasond")


@dataclass(frozen=True)
class Spread:
    part: str  # month, dekad, day or hour
    columns: dict[int, tuple[int, int]]  # the month, and the day or hour; 0 where the row tells it
    is_sure: bool = True  # whether the headings say so in words
    is_headed: bool = True
    is_counted: bool = False  # whether the columns are only counted from 1, and not named


def is_year(months: list[int]) -> bool:
    return len(months) == 12 and months == [(months[0] + k - 1) % 12 + 1 for k in range(12)]


def _months(columns: list[int], first: int, thirds: bool = False) -> dict[int, tuple[int, int]]:
    size = 3 if thirds else 1
    return {
        column: ((first - 1 + k // size) % 12 + 1, (1 + 10 * (k % 3)) * thirds)
        for k, column in enumerate(columns)
    }


def headed_spread(row: Row, above: Row | None, wanted: set[str]) -> Spread | None:
    if len(row.cells) < 12:
        return None
    cells = row.cells[:200]
    named = {
        c: month
        for c, cell in enumerate(cells)
        if cell[:1].isalpha() and (month := month_named(cell))
    }
    if sorted(named.values()) == list(range(1, 13)):
        return Spread("month", {c: (month, 0) for c, month in named.items()})
    if numbers.is_number(cells[0]) and cells[0] != "1":
        return None
    if spread := _dekads(cells, above) or _lettered(cells):
        return spread
    if any(cell.casefold() in wanted for cell in cells if not cell.isdecimal()):
        return None  # its numbered columns are asked for by name
    series: dict[tuple[str, str], dict[int, int]] = {}
    for column, cell in enumerate(cells):
        if match := _NUMBERED.fullmatch(cell):
            series.setdefault((match[1], match[3]), {})[column] = int(match[2])
    if numbers.is_number(cells[0]) or sum(map(len, series.values())) < 12:
        return None
    for (before, after), counted in series.items():
        counts, word = list(counted.values()), (before + after).strip(" _-.").casefold()
        part = {"m": "month", "h": "hour"}.get(word) or date_part(word)
        keys = {date_part(cell) for cell in cells[: min(counted)]}
        has_years = bool(keys & {"year", "water year"}) or not cells[0]
        has_years |= bool(re.search("year|yr|wy", cells[0].casefold()))
        spans_year = not keys & {"month", "date"}
        are_months = part in ("month", "water month") or (not word and (has_years or "day" in keys))
        if spans_year and are_months and is_year(counts):
            months = {c: (month, 0) for c, month in counted.items()}
            return Spread("month", months, is_counted=counts[0] == 1)
        are_dekads = has_years and (not word or part in ("dekad", "day"))
        if spans_year and are_dekads and counts == list(range(1, 37)):
            return Spread(
                "dekad", _months(list(counted), 1, True), part == "dekad", is_counted=True
            )
        if counts == list(range(1, 32)):
            return Spread("day", {c: (0, day) for c, day in counted.items()}, part == "day")
        is_timed = part == "hour" or ":" in cells[min(counted)]
        if counts in (list(range(24)), list(range(1, 25))) and is_timed:
            return Spread("hour", {c: (0, hour) for c, hour in counted.items()})
    return None


def _lettered(cells: list[str]) -> Spread | None:
    """Months as Roman numerals, or by their initials."""
    roman = {c: m for c, cell in enumerate(cells) if (m := ROMAN.get(cell.casefold().rstrip(".")))}
    if is_year(list(roman.values())):
        return Spread("month", {c: (month, 0) for c, month in roman.items()})
    letters = {c: cell.casefold() for c, cell in enumerate(cells) if len(cell) == 1}
    columns = list(letters)[-12:]
    for initials in _INITIALS if len(columns) == 12 else ():
        if (first := (initials * 2).find("".join(letters[c] for c in columns))) >= 0:
            return Spread("month", _months(columns, first + 1))
    return None


def _dekads(cells: list[str], above: Row | None) -> Spread | None:
    """As Jan-1, Jan-2, Jan-3, or as I, II, III below each month's name."""
    if len(cells) < 36:
        return None
    matches = {c: match for c, cell in enumerate(cells) if (match := _THIRD.fullmatch(cell))}
    months = {c: month for c, match in matches.items() if (month := month_named(match[1]))}
    if len(months) == 36:
        spread = _months(list(months), next(iter(months.values())), True)
        days = [_THIRDS.get(matches[c][2].casefold()) for c in months]
        if list(zip(months.values(), days, strict=True)) == list(spread.values()):
            return Spread("dekad", spread)
    named = [m for cell in (above.cells if above else []) if (m := month_named(cell))]
    if is_year(list(dict.fromkeys(named))):
        thirds = {c: _THIRDS.get(re.sub(r"^d|-.*", "", t.casefold())) for c, t in enumerate(cells)}
        columns = [c for c, day in thirds.items() if day]
        if [thirds[c] for c in columns] == [1, 11, 21] * 12:
            return Spread("dekad", _months(columns, named[0], True))
    return None


def unheaded_spread(sheet: Sheet, options: FileOptions) -> tuple[int, Spread] | None:
    """A year and 12 or 36 values in each row, or a year, a month and its days. With it comes the
    place of the row above the table."""
    rows = [(k, row) for k, row in enumerate(sheet.rows[:400]) if len(row.cells) >= 13]
    rows = [(k, row) for k, row in rows if not row.is_comment]
    if not rows or sum(map(_is_value, rows[0][1].cells)) < 12:  # headings name other series
        return None
    above = sheet.rows[rows[0][0] - 1] if rows[0][0] else None
    if above is not None and len(above.cells) >= 12:
        return None
    body = [row for _, row in rows if sum(map(_is_value, row.cells)) >= 12]
    width = max(len(_trimmed(row.cells)) for row in body)
    first = options.start[1] if options.start else 1
    for column in range(min(4, width - 12)):
        years = [whole_number(row.cell(column)[:4]) or 0 for row in body]
        if any(not 1500 <= year <= 2400 for year in years):
            continue
        steps, after = Counter(b - a for a, b in pairwise(years)), width - column - 1
        is_yearly = steps[1] + steps[-1] >= 0.6 * (len(body) - 1)
        if is_yearly and all(len(row.cell(column)) < 8 for row in body):
            for count, part in ((12, "month"), (36, "dekad")):
                columns = list(range(column + 1, column + 1 + count))
                if after == count or (after == count + 1 and _ends_in_total(body, columns)):
                    months = _months(columns, first, count == 36)
                    spread = Spread(part, months, False, False, options.start is None)
                    return rows[0][0] - 1, spread
        elif after in (31, 32, 33):
            days = {width - 32 + day: (0, day) for day in range(1, 32)}
            return rows[0][0] - 1, Spread("day", days, False, False)
    return None


def _is_value(cell: str) -> bool:
    return numbers.is_number(cell) or numbers.is_missing(cell)


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((c + 1 for c, cell in enumerate(cells) if cell), default=0)]


def _ends_in_total(rows: list[Row], columns: list[int]) -> bool:
    """Whether the column after these holds their sum or their mean."""
    agree = 0
    for row in rows:
        cells = (row.cell(c).replace(",", ".") for c in (*columns, columns[-1] + 1))
        *values, last = (numbers.parse(cell, ".") or 0.0 for cell in cells)
        agree += any(abs(sum(values) / n - last) <= 0.03 * abs(last) for n in (1, len(values)))
    return agree > 0.7 * len(rows)
