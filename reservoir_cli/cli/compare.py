from __future__ import annotations

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from reservoir_cli.cli import flags
from reservoir_cli.cli.export import BINARY, Units, note_thinning, output_format
from reservoir_cli.cli.terminal import note, print_tables, warn
from reservoir_cli.errors import InputError

Format = StrEnum("Format", [*flags.Format, *sorted(BINARY)])  # type: ignore[misc]


def compare(
    results: Annotated[
        list[Path], typer.Argument(metavar="RESULT...", help="Result files, or folders of them.")
    ],
    paper: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="Set them beside a paper's printed tables. With all, give a verdict on each "
            "claim of every paper.",
        ),
    ] = None,
    reference: Annotated[
        str | None,
        typer.Option(
            metavar="METHOD",
            help="Measure gaps from this method. Default: the best exact value or bound.",
        ),
    ] = None,
    pareto: Annotated[
        bool,
        typer.Option("--pareto", help="List the policies that no other beats on every objective."),
    ] = False,
    objective: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="With --pareto: an objective, a term of the reward, or a kind such as shortage; "
            "repeatable. Default: the stated objectives, or else every term.",
        ),
    ] = None,
    unit: Units = None,
    stated: Annotated[
        Format | None,
        typer.Option(
            "--format",
            case_sensitive=False,
            help="A workbook adds traces and policies; NetCDF and Parquet hold only the traces. "
            "Default: by the output's ending, or else table.",
        ),
    ] = None,
    output: flags.TextOutput = None,
) -> None:
    """Set results side by side, problem by problem."""
    from reservoir_cli.evaluation.registry import normal_name
    from reservoir_cli.reporting import comparison

    if objective and not pareto:
        raise InputError("--objective belongs to --pareto; add that")
    if pareto and (paper is not None or reference is not None):
        raise InputError(
            "--pareto goes with neither --paper nor --reference; ask for one at a time"
        )
    form = output_format(stated, output, "table")
    if unit and form not in BINARY:
        raise InputError("--unit applies to traces and policies; write them with -o NAME.xlsx")
    found = comparison.gather(results, warn)
    if output is not None and form in ("parquet", "netcdf"):
        from reservoir_cli.reporting.trace_files import write_traces

        write_traces(output, form, found, unit or ())
        note_thinning(found)
        return
    if paper is not None:
        from reservoir_cli.reporting.papers import ALL, claim_tables, paper_tables
        from reservoir_cli.studies.papers import paper_runs

        is_all = paper.casefold() == ALL
        tables = claim_tables(paper_runs(found)) if is_all else paper_tables(paper, found)
    elif pareto:
        from reservoir_cli.reporting.pareto import pareto_tables

        tables = pareto_tables(found, objective or ())
    else:
        tables = comparison.compare(found, warn, reference and normal_name(reference))
    if output is not None and form == "xlsx":
        from reservoir_cli.reporting.workbooks import write_comparison

        write_comparison(output, tables, found, unit or (), note)
    else:
        print_tables(tables, form, output)
