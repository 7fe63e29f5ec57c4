"""Finding the rows of data where no dates mark them."""

from __future__ import annotations

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np

from reservoir_cli.series import numbers
from reservoir_cli.series.sheet import Row, Sheet
from reservoir_cli.series.table import Table, mostly, whole_number
from reservoir_cli.series.text import refuse


def _numeric(sample: list[Row], width: int) -> list[int]:
    return [column for column in range(width) if mostly(sample, column, numbers.is_number, 0.5)]


def undated_table(sheet: Sheet, sample: list[Row], width: int, wanted: set[str]) -> Table:
    numeric = _numeric(sample, width)
    plain = [row for row in sheet.rows if not row.is_comment]

    def is_text(row: Row) -> bool:
        """A title such as "Gauge, 1234", which is shorter than the table's rows."""
        return len(row.cells) < width and not numbers.is_number(row.cells[0])

    def is_data(row: Row) -> bool:
        cells = [row.cell(column) for column in numeric]
        if any(cell.casefold() in wanted for cell in cells) and row is plain[0]:
            return False
        if len(cells) > 1:
            return 2 * sum(map(numbers.is_number, cells)) >= len(cells) and not is_text(row)
        return any(cells) and all(numbers.is_number(c) or numbers.is_missing(c) for c in cells)

    data = [k for k, row in enumerate(plain) if is_data(row)]
    while data and re.fullmatch(r"[-_*]{4,}", plain[data[0]].cells[0]):  # a rule under a heading
        data.pop(0)
    if not numeric or not data:
        raise refuse(sheet.label, None, "holds no column of numbers")
    first, last = data[0], data[-1]
    # A mistyped first or last value must be reported, not taken for a heading or a footer.
    mistyped = re.compile(r"[-+.,]?\d\S{0,15}")
    worded = re.compile(r"[^\W\d]+ [\d.,]+|-?inf\w*", re.IGNORECASE)
    while first > 0:
        cell = plain[first - 1].cell(numeric[0])
        is_below_heading = first > 1 and width == 1 and worded.fullmatch(cell)
        if cell.casefold() in wanted or not (mistyped.fullmatch(cell) or is_below_heading):
            break
        first -= 1
    while last + 1 < len(plain) and mistyped.fullmatch(plain[last + 1].cell(numeric[0])):
        last += 1
    rows = plain[first : last + 1]
    while len(rows) > 1 and re.match(r"(total|sum|mean|average)", rows[-1].cells[0].casefold()):
        rows.pop()
    above, footer = sheet.rows[: sheet.rows.index(rows[0])], sheet.rows[-100:]
    return Table(
        sheet, above, rows, frozenset(), footer=[r for r in footer if r.line > rows[-1].line]
    )


def counted(table: Table, sample: list[Row], width: int) -> Table:
    """Undated rows in their order, checked against a column that counts them if there is one."""
    sheet, rows, numeric = table.sheet, table.rows, _numeric(sample, width)
    counter = [whole_number(row.cell(numeric[0])) for row in rows]
    steps = [None if a is None or b is None else b - a for a, b in pairwise(counter)]
    for direction in (1, -1):
        if len(numeric) > 1 and len(rows) > 2 and steps.count(direction) > 0.8 * len(steps):
            for row, step in zip(rows[1:], steps, strict=True):
                if step != direction and row.cell(numeric[0]) != "1":
                    reason = f"the count in column {numeric[0] + 1} skips or repeats here"
                    raise refuse(sheet.label, row.line, reason)
            return replace(table, rows=rows[::direction], keys=frozenset(numeric[:1]))
    _check_no_hole(sheet, [row for row in table.headings[-1:] if not row.is_comment] + rows, width)
    return table


def _check_no_hole(sheet: Sheet, rows: list[Row], width: int) -> None:
    """In a lone column without dates, an empty line may be a value left out."""
    comments = {row.line for row in sheet.rows if row.is_comment}
    spacing = np.diff([row.line for row in rows])
    if width == 1 and len(spacing):
        for k in np.flatnonzero(spacing > spacing.min()):
            if empty := set(range(rows[k].line + 1, rows[k + 1].line)) - comments:
                reason = (
                    "an empty line in a column without dates may be a missing value; "
                    "delete the line, or write NaN in it"
                )
                raise refuse(sheet.label, min(empty), reason)
