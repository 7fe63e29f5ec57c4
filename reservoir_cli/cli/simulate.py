from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

from reservoir_cli.cli import flags
from reservoir_cli.cli.solve import announce
from reservoir_cli.cli.terminal import Display


def simulate(
    file: flags.ResultFile,
    inflows: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="A series file, or YAML with an inflows section. Default: its own."
        ),
    ] = None,
    column: Annotated[
        list[str] | None,
        typer.Option(
            metavar="RESERVOIR=COLUMN", help="Default: as in the problem's record, or by name."
        ),
    ] = None,
    unit: Annotated[
        str | None, typer.Option("--unit", metavar="UNIT", help="Of the file's numbers.")
    ] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="DOTTED.KEY=VALUE",
            help="A key under inflows or evaluation; repeatable.",
        ),
    ] = None,
    output: flags.ResultOutput = None,
    seed: flags.Seed = None,
    threads: flags.Threads = None,
    json: flags.Json = False,
    quiet: flags.Quiet = False,
) -> None:
    """Replay a stored policy, on its own inflows or on others."""
    from reservoir_cli.experiments.replay import replay
    from reservoir_cli.jit.threads import set_threads
    from reservoir_cli.store.reader import Result

    set_threads(threads)
    result = Result(file)
    changes: dict[str, Any] = {"inflows.unit": unit} if unit else {}
    if column:
        changes["inflows.columns"] = flags.assignments(column, "--column")
    changes |= flags.assignments(settings, "--set")
    path = flags.result_path(output, file.stem, f"on-{inflows.stem}" if inflows else "replay")
    with Display(quiet) as display:
        replayed = replay(result, path, inflows, changes, seed, display)
    announce(replayed, json)
