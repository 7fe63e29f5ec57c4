from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from reservoir_cli.cli import flags
from reservoir_cli.cli.terminal import print_tables, warn
from reservoir_cli.errors import InputError


def compare(
    results: Annotated[
        list[Path], typer.Argument(metavar="RESULT...", help="Result files, or folders of them.")
    ],
    paper: Annotated[
        str | None, typer.Option(metavar="NAME", help="Set them beside a paper's printed tables.")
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
    form: flags.TableFormat = flags.Format.table,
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
    found = comparison.gather(results, warn)
    if paper is not None:
        from reservoir_cli.reporting.papers import paper_tables

        tables = paper_tables(paper, found)
    elif pareto:
        from reservoir_cli.reporting.pareto import pareto_tables

        tables = pareto_tables(found, objective or ())
    else:
        tables = comparison.compare(found, warn, reference and normal_name(reference))
    print_tables(tables, form, output)
