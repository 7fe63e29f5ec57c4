from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

from reservoir_cli.cli import flags
from reservoir_cli.cli.terminal import print_tables
from reservoir_cli.errors import ResoError


def methods(
    file: Annotated[
        Path | None,
        typer.Argument(metavar="[FILE]", help="A problem or config, to see what fits it."),
    ] = None,
    method: Annotated[
        str | None,
        typer.Option("--method", "-m", metavar="NAME", help="List this method's options."),
    ] = None,
    settings: flags.Settings = None,
    form: flags.TableFormat = flags.Format.table,
    json: flags.Json = False,
) -> None:
    """List the methods, their options, or those that fit."""
    from reservoir_cli.evaluation.registry import find_method, method_names
    from reservoir_cli.reporting.reference import keys_table
    from reservoir_cli.reporting.tables import Column, Table

    if method is not None:
        found = find_method(method)
        table = keys_table(f"{found.name}: {found.summary}", found.options, "option")
    elif file is None:
        rows = []
        for name in method_names():
            try:
                rows.append({"method": name, "summary": find_method(name).summary})
            except ResoError as error:
                rows.append({"method": name, "summary": str(error)})
        notes = [
            "`reso methods FILE` says which fit a problem, and "
            "`reso methods -m NAME` lists options."
        ]
        table = Table("", [Column("method", "method"), Column("summary", "summary")], rows, notes)
    else:
        table = _fits(file, settings)
    print_tables([table], "json" if json else form)


def _fits(file: Path, settings: list[str] | None) -> Any:
    from dataclasses import replace

    from reservoir_cli.experiments.config import check_options, read_options
    from reservoir_cli.experiments.suitability import survey, verdict_of
    from reservoir_cli.reporting.costs import COST_COLUMNS, cost_cells
    from reservoir_cli.reporting.summaries import one_line
    from reservoir_cli.reporting.tables import Column, Table

    config = flags.read_config(file, settings)
    checked = {
        name: check_options(config.method_of(name), own) for name, own in config.methods.items()
    }
    problem = config.define(*(fault for _, faults in checked.values() for fault in faults)).problem
    read = {
        name: read_options(checked[name][0], own, problem) for name, own in config.methods.items()
    }
    own = [
        replace(
            verdict_of(
                problem,
                config.method_of(name),
                read[name],
                traces=config.traces,
                bound=config.bound,
            ),
            method=written,
        )
        for name, (written, _) in config.variants.items()
    ]
    rows = []
    for verdict in own + survey(problem, read, config.traces, config.bound):
        row: dict[str, Any] = {"method": verdict.method, "fits": verdict.refusal is None}
        row["remarks"] = verdict.refusal or "; ".join(verdict.approximations)
        if verdict.refusal is None:
            row |= cost_cells(verdict.cost)
        rows.append(row)
    columns = [
        Column("method", "method"),
        Column("fits", "fits"),
        *COST_COLUMNS,
        Column("remarks", "remarks"),
    ]
    work = "solving, simulating and bounding" if config.bound else "solving and simulating"
    notes = [f"Times are for {work}, on one core of this machine."]
    rows.sort(key=lambda row: not row["fits"])
    return Table(f"{problem.name}: {one_line(problem)}", columns, rows, notes)
