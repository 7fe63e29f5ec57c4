"""A table with a row for each thermal unit."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from reservoir_cli.arrays import Floats
from reservoir_cli.errors import suggest
from reservoir_cli.series import numbers
from reservoir_cli.series.catalogue import Catalogue
from reservoir_cli.series.columns import check_widths, decimal_mark, plain, select_rows
from reservoir_cli.series.formats import open_file
from reservoir_cli.series.options import FileOptions
from reservoir_cli.series.sheet import Row, Sheet
from reservoir_cli.series.table import Table
from reservoir_cli.series.text import refuse

PARTS = {
    "name": ("name", "unit", "unit name", "plant", "station", "generator", "id"),
    "bus": ("bus", "node", "region", "zone", "subsystem"),
    "min": (
        "min",
        "minimum",
        "pmin",
        "p min",
        "lb",
        "min output",
        "min capacity",
        "min stable level",
        "min stable generation",
    ),
    "max": ("max", "maximum", "pmax", "p max", "ub", "max output", "capacity", "p nom"),
    "cost": ("cost", "price", "obj", "marginal cost", "variable cost", "srmc"),
}
_TEXTS: Sequence[str] = ("name", "bus")
_BRACKET = re.compile(r"[(\[](.*?)[)\]]")
_POWER = re.compile(r"[kmgt]wh?", re.IGNORECASE)
_TOTAL = re.compile(r"\b(sub-?)?totals?\b|\bsum\b", re.IGNORECASE)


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
    # A bracket with a year, as that of a cost's money, is no unit.
    units = [own.strip() for own in _BRACKET.findall(heading) if not own.strip().isdecimal()]
    words = plain(_BRACKET.sub(" ", heading).replace("_", " ")).replace(" per ", "/")
    if found := re.search(r"[\s,]+(\S*/)?[kmgt]wh?$|/[kmgt]wh$", words):
        return words[: found.start()], " ".join([*units, found[0].strip(" ,")])
    return words.strip(" .,"), " ".join(units)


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
        if len(rows) < 2:
            raise refuse(sheet.label, widest.line, "has no units under its headings")
        wanted = stated.get("cost", "cost")
        reason = f"has no column '{wanted}'; {suggest(str(wanted), widest.cells)}"
        raise refuse(sheet.label, widest.line, f"{reason}; name it under columns, as {{cost: ...}}")
    for part, places in found.items():
        if len(places) > 1 or (not places and (part in stated or part == "max")):
            count = f"{len(places)} columns" if places else "no column"
            reason = f"has {count} for '{stated.get(part, part)}'; name one under columns"
            raise refuse(sheet.label, row.line, f"{reason}, as {{{part}: ...}}")
    columns = {part: places[0] for part, places in found.items() if places}
    k = rows.index(row)
    has_heading = not any(numbers.is_number(row.cell(columns[part])) for part in ("max", "cost"))
    heading, data = ([row], rows[k + 1 :]) if has_heading else ([], rows[k:])
    for own in sheet.rows:
        is_like_a_unit = all(numbers.is_number(own.cell(columns[p])) for p in ("max", "cost"))
        if own.is_comment and own.line > row.line and own.cell(0).isdecimal() and is_like_a_unit:
            reason = "may be a comment, or a unit named as #1 is; remove it, or rename the unit"
            raise refuse(sheet.label, own.line, reason)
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
    label, measured = table.sheet.label, [part for part in columns if part not in _TEXTS]
    notices = list(table.sheet.notices)
    table, units = _units(table, {part: columns[part] for part in measured})
    table = select_rows(_without_notes(table, notices), options.where)
    check_widths(table)
    decimal, noted = decimal_mark(table, [columns[part] for part in measured], options)
    table = _without_totals(table, columns["max"], decimal, notices)
    if not table.rows:
        raise refuse(label, None, "has no units under its headings")
    amounts = {part: _amounts(table, part, columns[part], decimal) for part in measured}
    texts = {p: [row.cell(columns[p]) for row in table.rows] for p in _TEXTS if p in columns}
    for column in range(table.width):
        if all(_POWER.fullmatch(row.cell(column)) for row in table.rows):
            reason = "gives a unit in each row; put all outputs in one, and state it in the heading"
            raise refuse(label, table.rows[0].line, reason, table.name(column))
    headings = table.headings[0].cells if table.headings else []
    unused = [
        heading
        for k, heading in enumerate(headings)
        if k not in columns.values()
        and heading not in options.where
        and re.search(r"[^\W\d]", heading)
    ]
    if unused:
        notices.append(f"{label}: no use is made of {', '.join(unused[:12])}; see columns")
    return Fleet(label, [row.line for row in table.rows], texts, amounts, units, notices + noted)


def _units(table: Table, columns: dict[str, int]) -> tuple[Table, dict[str, str]]:
    """From the headings, or from a row of units below them."""
    heading, first = (rows[0] if rows else Row(0, []) for rows in (table.headings, table.rows))
    units = {part: _split(heading.cell(column))[1] for part, column in columns.items()}
    below = {part: first.cell(column).strip("()[] ") for part, column in columns.items()}
    if not _POWER.fullmatch(below["max"]):
        return table, units
    return replace(table, rows=table.rows[1:]), {p: below[p] or own for p, own in units.items()}


def _without_notes(table: Table, notices: list[str]) -> Table:
    """Such as its source, below it; and without headings that come again."""
    rows = [row for row in table.rows if row.cells not in [own.cells for own in table.headings]]
    end = next((k for k in range(len(rows), 0, -1) if any(rows[k - 1].cells[1:])), 0)
    if end < len(rows):
        notices.append(f"{table.sheet.label}: from line {rows[end].line} on it is taken for notes")
    return replace(table, rows=rows[:end])


def _without_totals(table: Table, column: int, decimal: str, notices: list[str]) -> Table:
    """A total says so, and sums the capacities above it or those since the last total."""
    rows, whole, part = [], 0.0, 0.0
    for row in table.rows:
        most = numbers.parse(row.cell(column), decimal) or 0.0
        is_sum = any(math.isclose(most, own, rel_tol=5e-3) for own in (whole, part))
        if is_sum and _TOTAL.search(" ".join(row.cells)):
            notices.append(f"{table.sheet.label}: line {row.line} is a total, and is left out")
            part = 0.0
        else:
            rows.append(row)
            whole, part = whole + most, part + most
    return replace(table, rows=rows)


def _amounts(table: Table, part: str, column: int, decimal: str) -> Floats:
    found = []
    for row in table.rows:
        cell = row.cell(column) or "0" * (part == "min")
        if (value := numbers.parse(cell, decimal)) is None or value < 0:
            reason = f"'{cell[:40]}' is no number of at least 0" if cell else "has no value"
            raise refuse(table.sheet.label, row.line, reason, table.name(column))
        found.append(value)
    return np.array(found)
