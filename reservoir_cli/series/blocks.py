"""Tables that stand side by side in a sheet, each with dates of its own."""

from __future__ import annotations

import re
from dataclasses import replace

from reservoir_cli.series.dates import parse_stamp
from reservoir_cli.series.sheet import Row, Sheet, cells_of
from reservoir_cli.series.table import Table, mostly
from reservoir_cli.series.text import refuse
from reservoir_cli.series.vocabulary import date_part, words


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
