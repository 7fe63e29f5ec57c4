"""A table with a row for each thermal unit."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from reservoir_cli.arrays import Floats
from reservoir_cli.errors import suggest
from reservoir_cli.series import numbers
from reservoir_cli.series.catalogue import Catalogue
from reservoir_cli.series.columns import check_widths, decimal_mark, plain, read_column, select_rows
from reservoir_cli.series.formats import open_file
from reservoir_cli.series.options import FileOptions
from reservoir_cli.series.sheet import Row, Sheet
from reservoir_cli.series.table import Table
from reservoir_cli.series.text import refuse

PARTS = {
    "name": ("name", "unit", "unit name", "plant", "station", "generator", "id"),
    "bus": ("bus", "node", "region", "zone", "subsystem"),
    "min": ("min", "minimum", "pmin", "p min", "lb", "min output", "must run"),
    "max": ("max", "maximum", "pmax", "p max", "ub", "max output", "capacity", "p nom"),
    "cost": ("cost", "price", "obj", "marginal cost", "variable cost", "srmc"),
}
_TEXTS: Sequence[str] = ("name", "bus")
_BRACKET = re.compile(r"[(\[](.*?)[)\]]")
_ENERGY = re.compile(r"(?:^|[\s/])([kmgt]wh?)$")
_TOTAL = re.compile(r"(sub|grand )?totals?|sum", re.IGNORECASE)


@dataclass(frozen=True)
class Fleet:
    label: str
    lines: list[int]
    texts: dict[str, list[str]]  # the names and the buses, where the table has them
    amounts: dict[str, Floats]  # the least and greatest outputs, and the costs
    units: dict[str, str]  # as their headings state them
    notices: list[str]


def _split(heading: str) -> tuple[str, str]:
    """Its words and its unit."""
    if bracket := _BRACKET.search(heading):
        return plain(_BRACKET.sub(" ", heading).replace("_", " ")).strip(" .,"), bracket[1].strip()
    words = plain(heading.replace("_", " ")).replace(" per ", "/")
    if found := re.search(r"[\s,]+(\S*/)?[kmgt]wh?$|/[kmgt]wh$", words):
        return words[: found.start()], found[0].strip(" ,")
    return words.strip(" ."), ""


def _places(row: Row, stated: Mapping[str, str | int]) -> dict[str, list[int]]:
    """For each part, the columns whose heading in this row would make them that."""
    found, headings = {}, [(plain(cell), _split(cell)[0]) for cell in row.cells]
    for part, usual in PARTS.items():
        if isinstance(choice := stated.get(part), int):
            found[part] = [choice - 1] * (0 < choice <= len(headings))
        elif choice is not None:
            whole = [k for k, own in enumerate(headings) if plain(choice) == own[0]]
            found[part] = whole or [k for k, own in enumerate(headings) if plain(choice) == own[1]]
        else:
            found[part] = [k for k, own in enumerate(headings) if own[1] in usual]
    return found


def _table(sheet: Sheet, stated: Mapping[str, str | int]) -> tuple[Table, dict[str, int]]:
    rows = [row for row in sheet.rows if not row.is_comment]
    is_numbered = isinstance(stated.get("cost"), int)
    for row in rows[:50]:
        found = _places(row, stated)
        if found["cost"] and (found["max"] or not is_numbered) and len(row.cells) > 1:
            break
    else:
        widest = max(rows[:50], key=lambda row: len(row.cells), default=Row(0, []))
        wanted = stated.get("cost", "cost")
        reason = f"has no column '{wanted}'; {suggest(str(wanted), widest.cells)}"
        raise refuse(sheet.label, widest.line, f"{reason}; name it under columns, as {{cost: ...}}")
    for part, places in found.items():
        if len(places) > 1 or (not places and (part in stated or part == "max")):
            count = f"{len(places)} columns" if places else "no column"
            reason = f"has {count} for '{stated.get(part, part)}'; name one under columns"
            raise refuse(sheet.label, row.line, f"{reason}, as {{{part}: ...}}")
    columns = {part: places[0] for part, places in found.items() if places}
    k, has_heading = rows.index(row), not numbers.is_number(row.cell(columns["cost"]))
    heading, data = ([row], rows[k + 1 :]) if has_heading else ([], rows[k:])
    return Table(sheet, heading, data, frozenset()), columns


def read_fleet(file: Path, stated: Mapping[str, str | int], options: FileOptions) -> Fleet:
    """`stated` chooses columns by heading or by position."""
    sheets = open_file(file, options, map(str, stated.values()))
    if isinstance(sheets, Catalogue):
        raise refuse(sheets.label, None, "holds time series, and a fleet needs a plain table")
    if len(sheets) > 1:
        fits = [s for s in sheets if any(_places(row, stated)["cost"] for row in s.rows[:50])]
        if len(fits) > 1:
            names = ", ".join(sheet.name for sheet in fits)
            raise refuse(file, None, f"has a fleet in each of {names}; choose one under sheet")
        sheets = fits or sheets
    table, columns = _table(sheets[0], stated)
    label, measured = table.sheet.label, [p for p in columns if p not in _TEXTS]
    heading = table.headings[0] if table.headings else Row(0, [])
    units, rows = {part: _split(heading.cell(columns[part]))[1] for part in measured}, table.rows
    if rows and not any(numbers.is_number(rows[0].cell(columns[p])) for p in measured):
        below = {part: rows[0].cell(columns[part]).strip("()[] ") for part in measured}
        if _ENERGY.search(below["max"].casefold()):  # a row of units
            units, rows = below, rows[1:]
    notices = list(table.sheet.notices)
    if rows and not any(rows[-1].cells[1:]):  # such as the table's source
        notes = next((k for k in range(len(rows), 0, -1) if any(rows[k - 1].cells[1:])), 0)
        notices.append(f"{label}: the text from line {rows[notes].line} on is taken for notes")
        rows = rows[:notes]
    rows = [r for r in rows if r.cells != heading.cells and not _TOTAL.fullmatch(r.cell(0))]
    if not rows:
        raise refuse(label, heading.line, "has no units under its headings")
    table = select_rows(Table(table.sheet, table.headings, rows, table.keys), options.where)
    check_widths(table)
    decimal, noted = decimal_mark(table, [columns[part] for part in measured], options)
    amounts = {p: read_column(table, columns[p], decimal, options, noted) for p in measured}
    for part, own in amounts.items():
        for k in np.flatnonzero(~(own >= 0)).tolist():
            cell = table.rows[k].cell(columns[part])
            if cell or part != "min":
                reason = f"'{cell}' is no number of at least 0" if cell else "has no value"
                raise refuse(label, table.rows[k].line, reason, table.name(columns[part]))
            own[k] = 0.0
    texts = {p: [row.cell(columns[p]) for row in table.rows] for p in _TEXTS if p in columns}
    return Fleet(label, [row.line for row in table.rows], texts, amounts, units, notices + noted)
