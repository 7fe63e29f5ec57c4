"""Long tables, written as CSV a block of rows at a time."""

from __future__ import annotations

import csv
from collections.abc import Iterable, Mapping
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from reservoir_cli.reporting.escaping import for_spreadsheet

Columns = Mapping[str, NDArray[Any]]
ROWS_AT_ONCE = 20_000


def write_csv(blocks: Iterable[Columns], stream: IO[str]) -> None:
    writer = csv.writer(stream, lineterminator="\n")
    for number, block in enumerate(blocks):
        if number == 0:
            writer.writerow(map(for_spreadsheet, block))
        for first in range(0, len(next(iter(block.values()))), ROWS_AT_ONCE):
            cells = (_cells(column[first : first + ROWS_AT_ONCE]) for column in block.values())
            writer.writerows(zip(*cells, strict=True))


def _cells(column: NDArray[Any]) -> list[Any]:
    if column.dtype.kind == "f":
        return ["" if value != value else f"{value + 0.0:.12g}" for value in column.tolist()]
    if column.dtype.kind == "M":
        return list(np.datetime_as_string(column))
    return [for_spreadsheet(cell) if isinstance(cell, str) else cell for cell in column.tolist()]
