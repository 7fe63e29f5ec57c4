"""The rows of data in a sheet, and tests of what a column holds."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

from reservoir_cli.arrays import Dates
from reservoir_cli.series import numbers
from reservoir_cli.series.cells import SPACES
from reservoir_cli.series.sheet import Row, Sheet

_TIME = re.compile(r"time|zeit|hour", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Table:
    sheet: Sheet
    headings: list[Row]  # all that stands above the data
    rows: list[Row]
    keys: frozenset[int]  # the columns that tell the rows apart
    times: Dates | None = None
    step: str | None = None  # where the way that dates are written tells it
    notices: list[str] = field(default_factory=list)
    footer: list[Row] = field(default_factory=list)
    closing: bool = False  # whether each time ends its period, as 24:00 does
    calendar: str | None = None  # a model's, if it is not the true one
    inner_text: list[Row] = field(default_factory=list)  # the rows without data among its own
    zone: str | None = None  # as `zones.py` names them, if the dates state one

    @cached_property
    def widths(self) -> Counter[int]:
        """How many rows have each number of cells."""
        return Counter([len(row.cells) for row in self.rows])

    @cached_property
    def width(self) -> int:
        return max(self.widths, key=lambda width: (self.widths[width], width))

    @cached_property
    def heading_rows(self) -> list[Row]:
        """The rows above the data that may name columns, the nearest first."""
        rows = [row for row in self.headings[-40:] if not row.is_comment] or self.headings[-3:]
        if rows and len(rows[-1].cells) == 1 < self.width and rows[-1].cells[0].endswith(":"):
            return []  # such as "Values:", which ends a list of facts about the station
        if self.sheet.separator == SPACES:  # only a word for each column can be matched to it
            rows = [
                row._replace(cells=[cell for cell in row.cells if not _TIME.fullmatch(cell)])
                if len(row.cells) == self.width + 1
                else row
                for row in rows
            ]
            rows = [row for row in rows if len(row.cells) == self.width]
        return rows[::-1]

    @cached_property
    def _heading_counts(self) -> list[Counter[str]]:
        return [Counter(map(row.cell, self.value_columns)) for row in self.heading_rows]

    def name(self, column: int) -> str:
        """A heading that picks out the column, or else its position."""
        for row, counts in zip(self.heading_rows, self._heading_counts, strict=True):
            name = row.cell(column)
            if name and counts[name] <= 1 and not re.fullmatch(r"\d+[a-z]|[-=_]+|\(.*\)", name):
                return name
        return str(column + 1)

    @cached_property
    def value_columns(self) -> list[int]:
        """The columns that hold numbers and are neither a date nor a station's code."""
        sample = self.rows[:: max(1, len(self.rows) // 200)]
        found, varying = [], []
        for column in range(max(len(row.cells) for row in sample)):
            cells = [cell for row in sample if not numbers.is_missing(cell := row.cell(column))]
            if column not in self.keys and 2 * sum(map(numbers.is_number, cells)) > len(cells):
                found.append(column)
                if len(set(cells)) > 1 or column > max(self.keys, default=-1):
                    varying.append(column)
        return varying or found


def whole_number(cell: str) -> int | None:
    if match := re.fullmatch(r"(\d{1,7})([.,]0+)?", cell, re.ASCII):
        return int(match[1])
    is_exponent = re.fullmatch(r"\d(\.\d+)?[eE]\+0?[0-6]", cell, re.ASCII)  # as NumPy saves it
    return int(float(cell)) if is_exponent and float(cell).is_integer() else None


def mostly(
    sample: list[Row], column: int, test: Callable[[str], object], share: float = 0.6
) -> bool:
    return sum(bool(test(row.cell(column))) for row in sample) >= share * len(sample)
