"""Parquet, as a table like any other."""

from __future__ import annotations

import json
from typing import Any

import numpy as np

from reservoir_cli.extras import require
from reservoir_cli.series.sheet import MAX_BYTES, MAX_CELLS, Row, Sheet, number_cell
from reservoir_cli.series.text import refuse


def read_parquet(data: bytes, label: str) -> Sheet:
    arrow = require("pyarrow", "parquet", f"{label}: reading Parquet")
    from pyarrow import parquet

    try:
        about = parquet.read_metadata(arrow.BufferReader(data))
        size = sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups))
        if about.num_rows * about.num_columns > MAX_CELLS or size > 4 * MAX_BYTES:
            reason = f"unpacks to more than the limit of {MAX_CELLS:,} cells or 512 MB"
            raise refuse(label, None, f"{reason}; save only the columns that are needed")
        schema = about.schema.to_arrow_schema()
        fields = [field for field in schema if not arrow.types.is_nested(field.type)]
        # Text stays in its dictionary, so that one long value is not copied for every row.
        names = [field.name for field in fields]
        file = parquet.ParquetFile(arrow.BufferReader(data), read_dictionary=names)
        table = file.read(columns=names, use_threads=False)
        columns = [
            [cell for chunk in column.chunks for cell in _cells(arrow, chunk)]
            for column in table.columns
        ]
    except (arrow.ArrowException, OSError, ValueError, OverflowError, KeyError) as error:
        raise refuse(label, None, f"cannot be read as Parquet: {error}") from None
    # pandas puts its index last. The dates come first here, as they do in any table.
    order = sorted(range(len(fields)), key=lambda k: not arrow.types.is_temporal(fields[k].type))
    order = [k for k in order if names[k] != "__index_level_0__" or not _counts(columns[k])]
    headings = [Row(0, [names[k] for k in order])]
    if any(units := [_unit(fields[k], schema) for k in order]):
        headings.insert(0, Row(0, [unit and f"({unit})" for unit in units]))
    rows = zip(*(columns[k] for k in order), strict=True)
    body = [Row(line, list(cells)) for line, cells in enumerate(rows, 1) if any(cells)]
    return Sheet(label, headings + body, None, kind="Parquet")


def _counts(cells: list[str]) -> bool:
    return all(map(str.isdecimal, cells))


def _unit(field: Any, schema: Any) -> str:
    """As a field's own metadata has it, or the attributes of a pandas frame."""
    found = {key.lower(): value for key, value in (field.metadata or {}).items()}
    if unit := found.get(b"units") or found.get(b"unit"):
        return str(unit.decode(errors="replace"))
    try:
        unit = json.loads((schema.metadata or {})[b"PANDAS_ATTRS"])["units"]
    except (KeyError, ValueError, TypeError, RecursionError):
        return ""
    return str(unit.get(field.name, "") if isinstance(unit, dict) else unit)


def _cells(arrow: Any, array: Any) -> list[str]:
    kind = array.type
    if arrow.types.is_dictionary(kind):
        known = _cells(arrow, array.dictionary)
        return ["" if k is None else known[k] for k in array.indices.to_pylist()]
    if arrow.types.is_timestamp(kind) and kind.tz not in (None, "UTC"):
        times = array.cast(arrow.timestamp("s", kind.tz), safe=False).to_pylist()
        return ["" if time is None else time.isoformat(" ") for time in times]
    if arrow.types.is_timestamp(kind) or arrow.types.is_date(kind):
        unit = "s" if arrow.types.is_timestamp(kind) else "D"
        times = array.to_numpy(zero_copy_only=False).astype(f"datetime64[{unit}]")
        texts = np.datetime_as_string(times, timezone="UTC" if getattr(kind, "tz", "") else "naive")
        return [text.replace("NaT", "") for text in texts.tolist()]
    if arrow.types.is_floating(kind) or arrow.types.is_decimal(kind):
        if kind != arrow.float64():  # by way of its shortest digits, so that 0.1 stays 0.1
            array = array.cast(arrow.string()).cast(arrow.float64())
        return ["" if value is None else number_cell(value) for value in array.to_pylist()]
    return ["" if value is None else str(value).strip()[:1000] for value in array.to_pylist()]
