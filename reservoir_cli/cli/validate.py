from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from reservoir_cli.cli import flags
from reservoir_cli.cli.terminal import note
from reservoir_cli.errors import Fault, FaultError
from reservoir_cli.reporting.escaping import visible


def validate(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Problems or configs.")],
    settings: flags.Settings = None,
) -> None:
    """Check problems and configs, and report every fault."""
    from reservoir_cli.batch.sweeps import expand
    from reservoir_cli.reporting.summaries import one_line

    faults: list[Fault] = []
    for file in files:
        try:
            config = flags.read_config(file, settings)
            jobs = expand(config)
            definition = jobs[0].definition if jobs and not config.sweep else config.define()
        except FaultError as error:
            faults += error.faults
            continue
        for notice in definition.notices:
            note(notice)
        runs = f"; {len(jobs)} run{'s' * (len(jobs) > 1)}" if jobs else ""
        print(visible(f"{file} is valid: {one_line(definition.problem)}{runs}"))
    if faults:
        raise FaultError(faults)
