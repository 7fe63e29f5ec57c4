from __future__ import annotations

from collections.abc import Iterable, Iterator
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from reservoir_cli.cli import flags
from reservoir_cli.cli.terminal import is_stdout, note, text_output
from reservoir_cli.errors import InputError

if TYPE_CHECKING:
    from reservoir_cli.store.reader import Result

_BY_SUFFIX = {
    ".xlsx": "xlsx",
    ".parquet": "parquet",
    ".pq": "parquet",
    ".nc": "netcdf",
    ".nc4": "netcdf",
}
BINARY = frozenset(_BY_SUFFIX.values())


class Part(StrEnum):
    trace = "trace"
    policy = "policy"
    water_values = "water-values"


class Format(StrEnum):
    csv = "csv"
    xlsx = "xlsx"
    parquet = "parquet"
    netcdf = "netcdf"


Units = Annotated[
    list[str] | None,
    typer.Option(
        "--unit",
        metavar="UNIT",
        help="A rate for the flows, as m3/s or cfs; a volume; or m or ft for the level beside "
        "each storage; repeatable.",
    ),
]


def output_format(stated: str | None, output: Path | None, default: str) -> str:
    """As stated, or else as the name of the output says."""
    suffix = "" if output is None else output.suffix.casefold()
    form = stated or _BY_SUFFIX.get(suffix, default)
    if form not in BINARY:
        return form
    if output is None or is_stdout(output):
        ending = next(ending for ending, own in _BY_SUFFIX.items() if own == form)
        raise InputError(f"--format {form} is no text; name a file, as -o results{ending}")
    if suffix in (".h5", ".hdf5") or _BY_SUFFIX.get(suffix, form) != form:
        raise InputError(f"{output} is no name for a file of {form}; choose another ending")
    return form


def note_thinning(results: Iterable[Result]) -> None:
    for result in results:
        if result.summary.thinning:
            note(f"{result.path} {result.summary.thinning}")


def export(
    file: flags.ResultFile,
    what: Annotated[
        Part | None,
        typer.Option(case_sensitive=False, help="The table. Default: trace; in a workbook, all."),
    ] = None,
    scenario: Annotated[
        int | None, typer.Option(metavar="N", help="Only this scenario of the trace.")
    ] = None,
    levels: Annotated[
        int,
        typer.Option(
            min=2, max=2000, metavar="N", help="Storage levels at which a policy is tabulated."
        ),
    ] = 11,
    unit: Units = None,
    stated: Annotated[
        Format | None,
        typer.Option(
            "--format", case_sensitive=False, help="Default: by the output's ending, or else csv."
        ),
    ] = None,
    output: flags.TextOutput = None,
) -> None:
    """Write a result as CSV, a workbook, Parquet or NetCDF."""
    from reservoir_cli.reporting import trace_files, workbooks
    from reservoir_cli.reporting.columns import Columns, write_csv
    from reservoir_cli.reporting.export_units import ExportUnits
    from reservoir_cli.reporting.exports import policy_blocks, trace_blocks
    from reservoir_cli.store.reader import Result

    form, result = output_format(stated, output, "csv"), Result(file)
    if output is not None and output.exists() and output.samefile(file) and form in BINARY:
        raise InputError(f"{output} is the result being exported; choose another name")
    units, is_plain = ExportUnits(result, unit or ()), form == "csv" and not unit
    if form == "netcdf" and what not in (None, Part.trace):
        raise InputError(f"NetCDF holds only the trace; write the {what} as csv, xlsx or parquet")

    if result.summary.kept and form != "xlsx" and what in (None, Part.trace) and scenario is None:
        note_thinning([result])

    def blocks() -> Iterator[Columns]:
        if what in (None, Part.trace):
            return trace_blocks(result, scenario, None if is_plain else units)
        table = policy_blocks(result, levels, what == Part.water_values)
        return table if is_plain else map(units.block, table)

    if output is None or form == "csv":
        with text_output(output) as stream:
            write_csv(blocks(), stream)
    elif form == "xlsx":
        workbooks.write_result(
            output, units, [what] if what else list(Part), scenario, levels, note
        )
    elif form == "parquet":
        trace_files.write_parquet(output, [blocks])
    else:
        trace_files.write_netcdf(output, [units], scenario)
