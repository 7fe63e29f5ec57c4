"""Traces as Parquet and as NetCDF, a block of scenarios at a time."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from reservoir_cli.atomic import replacing
from reservoir_cli.errors import ResoError
from reservoir_cli.extras import require
from reservoir_cli.reporting.columns import Columns
from reservoir_cli.reporting.export_units import ExportUnits
from reservoir_cli.reporting.exports import PARTS, scenario_slices, trace_blocks, unit_of
from reservoir_cli.store.reader import Result
from reservoir_cli.version import __version__

_DAYS = {"units": "days since 1970-01-01", "calendar": "proleptic_gregorian"}


def write_traces(path: Path, form: str, results: Sequence[Result], asked: Sequence[str]) -> None:
    """The traces of several results in one file."""
    every = [ExportUnits(result, asked) for result in results]

    def labelled(units: ExportUnits) -> Iterator[Columns]:
        result = units.result
        labels = {"problem": result.summary.problem, "method": result.summary.label}
        for block in trace_blocks(result, None, units):
            names = (labels | {"result": str(result.path)}).items()
            yield {**{k: np.full(len(block["period"]), v, object) for k, v in names}, **block}

    if form == "netcdf":
        write_netcdf(path, every)
    else:
        write_parquet(path, [partial(labelled, units) for units in every])


def write_parquet(path: Path, tables: Sequence[Callable[[], Iterator[Columns]]]) -> None:
    """Several tables follow each other, with nulls in the columns that one of them lacks."""
    arrow = require("pyarrow", "parquet", "writing Parquet")
    from pyarrow import parquet

    fields: dict[str, Any] = {}
    for table in tables:
        fields |= {name: arrow.array(column[:1]).type for name, column in next(table()).items()}
    schema = arrow.schema(fields.items())
    with replacing(path) as draft, parquet.ParquetWriter(str(draft), schema) as writer:
        for block in (block for table in tables for block in table()):
            empty = [None] * len(next(iter(block.values())))
            writer.write_table(arrow.table({n: block.get(n, empty) for n in fields}, schema))


def write_netcdf(path: Path, results: Sequence[ExportUnits], scenario: int | None = None) -> None:
    """One result fills the file's root. Of several, each has a group named for its file."""
    library = require("netCDF4", "netcdf", "writing NetCDF")
    with replacing(path) as draft, _writing(path), library.Dataset(str(draft), "w") as root:
        root.setncatts({"Conventions": "CF-1.8", "source": f"reso {__version__}"})
        for k, units in enumerate(results, 1):
            name = re.sub(r"[^A-Za-z0-9]+", "_", units.result.path.stem).strip("_")[:100]
            name = f"{name}_{k}" if name in root.groups or not name else name
            _fill(root.createGroup(name) if len(results) > 1 else root, units, scenario)


@contextlib.contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:  # as the library reports a full disk
        raise ResoError(f"cannot write {path}: {error}") from error


def _fill(group: Any, units: ExportUnits, scenario: int | None) -> None:
    result = units.result
    summary, stored, slices = (
        result.summary,
        result.trace_names(),
        scenario_slices(result, scenario),
    )
    first, length = slices[0].start, summary.metrics["periods"]
    group.setncatts({"problem": summary.problem, "method": summary.label, "value": summary.value})
    along = "time" if "date" in stored else "period"

    def axis(name: str, values: Any, **attributes: str) -> None:
        group.createDimension(name, len(values))
        variable = group.createVariable(name, str if values.dtype.kind == "O" else "i4", (name,))
        variable.setncatts(attributes)
        variable[:] = values

    def put(name: str, dims: tuple[str, ...], own: slice, values: Any, **attributes: str) -> None:
        if name not in group.variables:
            variable = group.createVariable(name, "f8", ("scenario", *dims), fill_value=np.nan)
            variable.setncatts({key: text for key, text in attributes.items() if text})
        group[name][own.start - first : own.stop - first] = values

    axis("scenario", np.arange(first, slices[-1].stop) + 1)
    if along == "time":
        days = result.trace("date")
        axis("time", days, standard_name="time", bounds="time_bounds", **_DAYS)
        group.createDimension("bound", 2)
        bounds = group.createVariable("time_bounds", "i4", ("time", "bound"))
        bounds[:] = np.column_stack([days, days + result.trace("length")])
    else:
        axis("period", np.arange(length) + 1)
    labels = {dim: result.trace(dim) for dim in PARTS if dim in stored}
    for dim, names in labels.items():
        axis(dim, names.astype(object))
    for own in slices:
        put("weight", (), own, result.trace("weight", own))
        if (dates := units.dates(own)) is not None and along == "period":
            put("date", (along,), own, dates.astype(np.int64), **_DAYS)
        lengths = units.days_of(own)[..., None] if units.rate else None
        for dim, names in labels.items():
            for part in (part for part in PARTS[dim] if part in stored):
                values = result.trace(part, own)
                found, unit = units.converted(part, values, lengths) or (
                    values,
                    unit_of(result, part),
                )
                when = "at the end of the period" if part in ("storage", "memory") else ""
                put(part, (along, dim), own, found, units=unit, comment=when)
                if part == "storage":
                    levels = [units.levels(name, values[..., k]) for k, name in enumerate(names)]
                    if any(level is not None for level in levels):
                        filled = [values[..., 0] * np.nan if own is None else own for own in levels]
                        put(
                            "level",
                            (along, dim),
                            own,
                            np.stack(filled, -1),
                            units=units.level,
                            comment=when,
                        )
