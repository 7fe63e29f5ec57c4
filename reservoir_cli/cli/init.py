from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from reservoir_cli.cli import flags
from reservoir_cli.cli.terminal import note
from reservoir_cli.errors import InputError
from reservoir_cli.reporting.escaping import visible
from reservoir_cli.shell import command_line


def init(
    folder: Annotated[
        Path, typer.Argument(metavar="[FOLDER]", help="Where the project goes.")
    ] = Path(),
    example: Annotated[
        str | None, typer.Option(metavar="NAME", help="Copy a shipped example. Default: folsom.")
    ] = None,
    inflows: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Start from your own inflow file.")
    ] = None,
    column: Annotated[str | None, typer.Option(metavar="NAME", help="Its column of flows.")] = None,
    unit: Annotated[
        str | None,
        typer.Option("--unit", metavar="UNIT", help="Of its flows, as cfs, m3/s or TAF."),
    ] = None,
    area: Annotated[
        str | None,
        typer.Option("--area", metavar="AREA", help="Of the catchment, for flows in mm/day."),
    ] = None,
    capacity: Annotated[
        str | None, typer.Option(metavar="VOLUME", help="Of the reservoir, as '120 hm3'.")
    ] = None,
    demand: Annotated[
        str | None, typer.Option(metavar="FLOW", help="To be met, as '2.5 m3/s'.")
    ] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="DOTTED.KEY=VALUE",
            help="A key under inflows or time, as inflows.gaps=interpolate.",
        ),
    ] = None,
    list_examples: Annotated[
        bool, typer.Option("--list", help="List the shipped examples.")
    ] = False,
) -> None:
    """Start a project, from an example or your own record."""
    from reservoir_cli.studies import projects

    if list_examples:
        for name, description in projects.examples().items():
            print(f"{name:<20}{description}")
        return
    if inflows is None:
        if column or unit or area or capacity or demand or settings:
            raise InputError(
                "--column, --unit, --area, --capacity, --demand and --set need --inflows FILE"
            )
        files = projects.from_example(example or "folsom")
    elif example is not None:
        raise InputError("start from --example or from --inflows, not both")
    else:
        changes = flags.assignments(settings, "--set") | ({"inflows.area": area} if area else {})
        files = projects.from_record(folder, inflows, column, unit, capacity, demand, changes, note)
    written = projects.write_project(folder, files)
    for path in written:
        print(visible(f"wrote {path}"))
    start = next(path for path in written if path.parent.name == "configs")
    print(visible(f"next: {command_line(['reso', 'solve', str(start)])}"))
