from __future__ import annotations

from enum import StrEnum
from typing import Annotated

import typer

from reservoir_cli.cli import flags
from reservoir_cli.cli.terminal import text_output


class Part(StrEnum):
    trace = "trace"
    policy = "policy"
    water_values = "water-values"


def export(
    file: flags.ResultFile,
    what: Annotated[
        Part, typer.Option(case_sensitive=False, help="The table to write.")
    ] = Part.trace,
    scenario: Annotated[
        int | None, typer.Option(metavar="N", help="Only this scenario of the trace.")
    ] = None,
    levels: Annotated[
        int,
        typer.Option(
            min=2, max=2000, metavar="N", help="Storage levels at which a policy is tabulated."
        ),
    ] = 11,
    output: flags.TextOutput = None,
) -> None:
    """Write a result's trace, policy or water values as CSV."""
    from reservoir_cli.reporting.columns import write_csv
    from reservoir_cli.reporting.exports import policy_blocks, trace_blocks
    from reservoir_cli.store.reader import Result

    result = Result(file)
    with text_output(output) as stream:
        if what == Part.trace:
            write_csv(trace_blocks(result, scenario), stream)
        else:
            write_csv(policy_blocks(result, levels, what == Part.water_values), stream)
