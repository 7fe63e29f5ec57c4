"""Several tables in one file: side by side, one below another, or on a sheet each."""

from __future__ import annotations

import math
import re
from dataclasses import replace
from itertools import pairwise

import numpy as np

from reservoir_cli.series.dates import parse_stamp
from reservoir_cli.series.numbers import is_number
from reservoir_cli.series.sheet import Row, Sheet, cells_of
from reservoir_cli.series.spellings import mentions, tidy
from reservoir_cli.series.stated import Statement, Statements
from reservoir_cli.series.table import Table, mostly
from reservoir_cli.series.text import refuse
from reservoir_cli.series.units import UnitError, factor, is_depth, is_flow
from reservoir_cli.series.vocabulary import TOTAL, date_part, words


def block_starts(table: Table) -> list[int]:
    """The columns that are headed as the table's first column of dates is, and follow numbers."""
    if table.times is None or table.sheet.layout:
        return []
    key, headings = min(table.keys), table.heading_rows

    def bare(heading: str) -> str:
        return date_part(text := re.sub(r"[\W\d]+$", "", words(heading))) or text

    if headings and headings[0].cell(key):
        own = bare(headings[0].cell(key))
        alike = [c for c, cell in enumerate(headings[0].cells) if cell and bare(cell) == own]
    else:
        top = table.rows[:10]
        alike = [c for c in range(min(table.width, 500)) if mostly(top, c, parse_stamp)]
    starts = alike[:1]
    for column in alike[1:]:
        between = set(range(starts[-1] + 1, column)) - table.keys
        starts += [column] * bool(between)
    return starts if len(starts) > 1 else []


def own_block(table: Table, starts: list[int], columns: list[int]) -> tuple[Sheet, int] | None:
    """The part of the sheet that holds these columns, and where it begins. None if the table's
    dates are theirs too."""
    key, top = min(table.keys), table.rows[0].line
    below = [row for row in table.sheet.rows if row.line >= top]

    def dates(start: int) -> list[list[str]]:
        return [cells_of(below, start + column - key) for column in sorted(table.keys)]

    own = {max((s for s in starts if s <= column), default=starts[0]) for column in columns}
    if all(start == key or dates(start) == dates(key) for start in own):
        return None
    if len(own) > 1:
        names = " and ".join(f"'{table.name(column)}'" for column in columns[:5])
        reason = f"{names} stand beside different columns of dates; put each in a sheet of its own"
        raise refuse(table.sheet.label, None, reason)
    start = own.pop()
    stop = next((s for s in starts if s > start), None)
    start *= start != starts[0]
    rows = [Row(row.line, row.cells[start:stop], row.is_comment) for row in table.sheet.rows]
    titles = [row for row in table.headings if start and not any(row.cells[starts[0] + 2 :])]
    kept = [row for row in rows if any(row.cells)]
    return replace(table.sheet, rows=kept, notes=(*table.sheet.notes, *titles)), start


def _later_headings(table: Table) -> list[tuple[Row, Row]]:
    """Each row among the data that heads the dates as one above the table does, with that one."""
    key = min(table.keys, default=0)
    above = {words(row.cell(key)): row for row in table.heading_rows if date_part(row.cell(key))}
    later = (row for row in table.inner_text if not row.is_comment)
    return [(row, above[own]) for row in later if (own := words(row.cell(key))) in above]


def _blocks_of_text(table: Table) -> list[list[Row]]:
    """The runs of rows without data among a table's own."""
    inner, blocks, is_open = {row.line for row in table.inner_text}, list[list[Row]](), False
    for row in table.sheet.rows if inner else ():
        if row.line in inner:
            blocks += [] if is_open else [[]]
            blocks[-1].append(row)
        is_open = row.line in inner
    return blocks


def _has_units(rows: list[Row]) -> bool:
    return any(any(mentions(tidy(" ".join(row.cells)))) for row in rows)


def check_same_unit(table: Table, columns: list[int], statements: list[Statement]) -> None:
    """Text partway down a table, as where two files were pasted together, may state a unit anew."""
    units, seen = [stated.unit for stated in statements], set()
    sheet = replace(table.sheet, notes=(), name="")
    bare = replace(table, sheet=sheet, rows=table.rows[:50], footer=[])
    for block in _blocks_of_text(table):
        block = [row for row in block if not _is_summary(row)]
        text = re.sub(r"\b(1[89]|20)\d\d\b", "", repr([row.cells for row in block]))
        if not block or block[0].line > table.rows[-1].line or text in seen:
            continue
        seen.add(text)
        if not _has_units(block):
            continue
        later = Statements(replace(bare, headings=block))
        for k, column in enumerate(columns):
            own = later.of(column, statements[k].quantity)
            new, old = own.unit, units[k]
            if not new or not (own.doubt or is_flow(new) or is_depth(new)):
                continue
            if old and new != old and not _is_same(new, old):
                reason = (
                    f"the unit changes here, from {old} to {new}; convert one part to the "
                    "other's unit and delete this text, or keep only one part in the file"
                )
                raise refuse(table.sheet.label, block[0].line, reason, table.name(column))
            units[k] = new


def _is_summary(row: Row) -> bool:
    """A year's total may well be in another unit than its days."""
    has_figure = any(map(is_number, " ".join(row.cells).split()[1:]))
    is_total = bool(TOTAL.search(words(" ".join(row.cells))))
    return has_figure and (is_total if row.is_comment else any(map(is_number, row.cells[1:])))


def _is_same(unit: str, other: str) -> bool:
    try:
        return math.isclose(factor(unit, other), 1)
    except UnitError:
        return False


def under_own_headings(table: Table) -> Table:
    """Where `where` has picked the rows of a later station, the headings above those count."""
    before = [pair for pair in _later_headings(table) if pair[0].line < table.rows[0].line]
    if not before:
        return table
    later, first = before[-1]
    above = [row for row in table.headings if row.line < first.line]
    own = next(block for block in _blocks_of_text(table) if later in block)
    own = [row for row in own if row.line < later.line]
    return replace(
        table,
        headings=[*(own if _has_units(own) else above), later],
        inner_text=[row for row in table.inner_text if row.line > later.line],
    )


def check_same_headings(table: Table, columns: list[int]) -> None:
    """Of tables one below another. A year or a station's number may differ, but no USGS code."""

    def bare(heading: str) -> str:
        return re.sub(r"\W|\b(?!0\d{4}\b)\d+", "", words(heading))

    for later, first in _later_headings(table):
        for column in columns if later.line < table.rows[-1].line else ():
            if bare(later.cell(column)) != bare(first.cell(column)):
                reason = (
                    f"the heading of column {column + 1} changes here, from '{first.cell(column)}' "
                    f"to '{later.cell(column)}'; put each table in a file of its own"
                )
                raise refuse(table.sheet.label, later.line, reason)


def joined_sheets(tables: list[Table], label: str) -> Table | None:
    """Sheets that are headed alike and follow each other in time, as one for each year does."""
    first = tables[0]

    def form(table: Table) -> object:
        headings, stated = [row.cells for row in table.heading_rows[:1]], Statements(table)
        units = [stated.of(column).unit for column in table.value_columns]
        return headings, units, table.keys, table.step, table.closing, table.calendar

    times = sorted((t.times for t in tables if t.times is not None), key=lambda own: own.min())
    if len(times) < len(tables) or any(a.max() >= b.min() for a, b in pairwise(times)):
        return None
    tables, usual = sorted(tables, key=lambda table: np.min(np.asarray(table.times))), form(first)
    is_simple = all(not block_starts(table) and not _later_headings(table) for table in tables)
    if not first.heading_rows or not is_simple or any(form(table) != usual for table in tables):
        return None
    names = ", ".join(table.sheet.name for table in tables)
    notice = f"{label}: its sheets {names} are joined in time; sheet picks one"
    return replace(
        first,
        sheet=replace(first.sheet, label=label),
        rows=[row for table in tables for row in table.rows],
        times=np.concatenate(times),
        notices=[notice, *(own for table in tables for own in table.notices)],
        inner_text=[],
    )
