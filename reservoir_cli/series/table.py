"""The rows of data in a sheet, and tests of what a column holds."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

from reservoir_cli.arrays import Dates
from reservoir_cli.series import numbers
from reservoir_cli.series.sheet import Row, Sheet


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

    @cached_property
    def widths(self) -> Counter[int]:
        """How many rows have each number of cells."""
        return Counter([len(row.cells) for row in self.rows])

    @cached_property
    def value_columns(self) -> list[int]:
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
    match = re.fullmatch(r"(\d{1,7})([.,]0+)?", cell, re.ASCII)
    return int(match[1]) if match else None


def mostly(
    sample: list[Row], column: int, test: Callable[[str], object], share: float = 0.6
) -> bool:
    return sum(bool(test(row.cell(column))) for row in sample) >= share * len(sample)
