"""The rows of data in a sheet, and tests of what a column holds."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, field

from reservoir_cli.arrays import Dates
from reservoir_cli.series.cells import Row, Sheet


@dataclass(frozen=True, eq=False)
class Table:
    sheet: Sheet
    headings: list[Row]  # all that stands above the data
    rows: list[Row]
    keys: frozenset[int]  # the columns that tell the rows apart
    times: Dates | None = None
    step: str | None = None  # where the way that dates are written tells it
    notices: list[str] = field(default_factory=list)


def whole_number(cell: str) -> int | None:
    match = re.fullmatch(r"(\d{1,7})([.,]0+)?", cell, re.ASCII)
    return int(match[1]) if match else None


def mostly(
    sample: list[Row], column: int, test: Callable[[str], object], share: float = 0.6
) -> bool:
    return sum(bool(test(row.cell(column))) for row in sample) >= share * len(sample)
