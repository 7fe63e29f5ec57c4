"""Tables with a row for each year and a column for each month, or the other way round."""

from __future__ import annotations

import re
from dataclasses import replace

from reservoir_cli.series import numbers
from reservoir_cli.series.cells import Row, Sheet
from reservoir_cli.series.dates import month_named
from reservoir_cli.series.options import FileOptions
from reservoir_cli.series.text import refuse

_YEAR = re.compile(r"(?:WY ?)?(\d{1,6})(?:\.0)?(?:[-/](\d\d|\d{4}))?", re.IGNORECASE)
_NAMES_YEARS = re.compile(r"year|\byr\b|\bwy\b|jahr|a[nñ]o\b|ann[eé]e", re.IGNORECASE)
_HEADINGS_WITHIN = 200
PIVOTED = "year-by-month table"


def unpivot(sheet: Sheet, options: FileOptions) -> Sheet:
    """The sheet with a row for each month if it is such a table, and unchanged if not."""
    for k, row in enumerate(sheet.rows[:_HEADINGS_WITHIN]):
        if months := _month_columns(row):
            return _by_year(sheet, k, months, options)
    plain = [row for row in sheet.rows[:_HEADINGS_WITHIN] if not row.is_comment]
    for k, row in enumerate(plain[:-12]):
        years = [
            c for c, cell in enumerate(row.cells) if re.fullmatch(r"(1[5-9]|2[0-3])\d\d", cell)
        ]
        below = plain[k + 1 : k + 13]
        named = [month_named(line.cell(0)) or 0 for line in below]
        if len(years) > 1 and not month_named(row.cell(0)) and _is_year(named):
            shift = len(below[0].cells) - len(row.cells) if years[0] == 0 else 0
            cells = [
                (line.line, row.cells[c], month, line.cell(c + shift))
                for c in years
                for line, month in zip(below, named, strict=True)
            ]
            return _long(sheet, cells, named[0], "", options)
    return sheet


def _is_year(months: list[int]) -> bool:
    return len(months) == 12 and months == [(months[0] + k - 1) % 12 + 1 for k in range(12)]


def _month_columns(row: Row) -> dict[int, int] | None:
    if len(row.cells) < 12:
        return None
    named = {c: month for c, cell in enumerate(row.cells[:40]) if (month := month_named(cell))}
    if sorted(named.values()) == list(range(1, 13)):
        return named
    if not numbers.is_number(row.cells[0]):
        counted = {c: int(cell) for c, cell in enumerate(row.cells) if re.fullmatch(r"\d\d?", cell)}
        if _is_year(list(counted.values())) and re.search("year|yr|wy|^$", row.cells[0].casefold()):
            return counted
    return None


def _by_year(sheet: Sheet, top: int, months: dict[int, int], options: FileOptions) -> Sheet:
    heading = sheet.rows[top]
    body = [row for row in sheet.rows[top + 1 :] if not row.is_comment]
    if min(months) == 0 and not any(map(_NAMES_YEARS.search, heading.cells)):  # it has no heading
        months = {column + 1: month for column, month in months.items()}
    candidates = [c for c, cell in enumerate(heading.cells) if _NAMES_YEARS.search(cell)]
    candidates = (
        [c for c in candidates if c < min(months)] or list(range(min(months))) or candidates
    )
    column = max(
        candidates, key=lambda c: len({r.cell(c) for r in body if _YEAR.fullmatch(r.cell(c))})
    )
    body = [row for row in body if _YEAR.fullmatch(row.cell(column))]
    cells = []
    for row in body:
        if sheet.separator == " " and len(row.cells) <= max(months):
            reason = "has under twelve values, and spaces do not show which months lack one"
            raise refuse(sheet.label, row.line, f"{reason}; write NaN for each")
        if len(row.cells) > len(heading.cells) + 1 and any(row.cells[len(heading.cells) + 1 :]):
            raise refuse(sheet.label, row.line, "has more cells than the headings name")
        cells += [(row.line, row.cell(column), month, row.cell(c)) for c, month in months.items()]
    if not cells:
        raise refuse(sheet.label, heading.line, "no row below these months begins with a year")
    order = list(months.values())
    first_month = order[0] if _is_year(order) else order[-1] if _is_year(order[::-1]) else 1
    return _long(sheet, cells, first_month, heading.cell(column), options)


def _long(
    sheet: Sheet,
    cells: list[tuple[int, str, int, str]],
    first_month: int,
    heading: str,
    options: FileOptions,
) -> Sheet:
    label = options.year_label
    if label is None and re.search(r"\bwy\b|water.?year", heading, re.IGNORECASE):
        label = "end"
    dated = []
    for line, written, month, value in cells:
        match = _YEAR.fullmatch(written)
        assert match is not None
        if first_month > 1 and label is None and not match[2]:
            reason = (
                f"the year '{written}' does not start in January; say whether it is named for "
                "the year of its start or of its end, with year_label: start or year_label: end"
            )
            raise refuse(sheet.label, line, reason)
        ends = first_month > 1 and label == "end" and not match[2]
        dated.append((int(match[1]) - ends + (month < first_month), month, line, value))
    dated.sort(key=lambda entry: entry[:2])
    # The first and last years are often begun or left part-way.
    filled = [k for k, entry in enumerate(dated) if entry[3]] or [0]
    kept = dated[min(filled[0], 11) : max(filled[-1] + 1, len(dated) - 11)]
    rows = [Row(line, [f"{year:04}-{month:02}", value]) for year, month, line, value in kept]
    notices = sheet.notices
    if len(kept) < len(dated):
        span = f"{rows[0].cells[0]} to {rows[-1].cells[0]}"
        notices += (f"{sheet.label}: the table has empty months at an end, so it covers {span}",)
    return replace(sheet, rows=[Row(0, ["date", PIVOTED]), *rows], notices=notices)
