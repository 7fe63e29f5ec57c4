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
    scale: Annotated[
        list[str] | None,
        typer.Option(
            metavar="WHAT=CHANGE",
            help="As mean=-20%, variability=1.5, drought=2 (years) or demand=+10%; repeatable.",
        ),
    ] = None,
    output: flags.ResultOutput = None,
    seed: flags.Seed = None,
    traces: flags.TracesKept = None,
    threads: flags.Threads = None,
    json: flags.Json = False,
    quiet: flags.Quiet = False,
) -> None:
    """Replay a stored policy, on its own inflows or on others."""
    from reservoir_cli.experiments.replay import replay
    from reservoir_cli.jit.threads import set_threads
    from reservoir_cli.spec.changes import read_change
    from reservoir_cli.store.reader import Result

    set_threads(threads)
    result = Result(file)
    changes: dict[str, Any] = {"inflows.unit": unit} if unit else {}
    if column:
        changes["inflows.columns"] = flags.assignments(column, "--column")
    changes |= flags.assignments(settings, "--set")
    steps = None if not scale else flags.changes(scale)
    parts = [f"on-{inflows.stem}"] if inflows else []
    if steps is not None:
        found = vars(read_change(steps)).items()
        parts += [f"{axis}-{value:g}" for axis, value in found if axis in steps]
    path = flags.result_path(output, file.stem, *parts or ["replay"])
    with Display(quiet) as display:
        replayed = replay(
            result, path, inflows, changes, seed, display, steps, flags.traces(traces)
        )
    announce(replayed, json)
