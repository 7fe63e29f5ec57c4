"""Rows of cells, whatever file they came from."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

MAX_BYTES, MAX_CELLS = 128 * 2**20, 20_000_000


class Row(NamedTuple):
    line: int
    cells: list[str]
    is_comment: bool = False

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class Sheet:
    """The rows that hold anything."""

    label: str  # how messages name it
    rows: list[Row]
    separator: str | None  # None where the file itself keeps cells apart
    name: str = ""
    guessed_encoding: str | None = None
    notices: tuple[str, ...] = ()
    kind: str = "text"
    epoch: str = "1899-12-30"  # day 0 of the dates that a spreadsheet keeps as numbers
    layout: str = ""  # such as "year-by-month table", if the rows were made from one
    notes: tuple[Row, ...] = ()  # text that is no longer among the rows


def cells_of(rows: list[Row], column: int) -> list[str]:
    try:
        return [row.cells[column] for row in rows]
    except IndexError:
        return [row.cell(column) for row in rows]


def number_cell(value: float) -> str:
    """A stored number as a cell that can be read in only one way."""
    if value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    text = repr(value)
    return text + "0" if text[-4:-3] == "." else text  # 1.234 is no thousand
