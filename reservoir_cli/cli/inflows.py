from __future__ import annotations

from typing import Annotated

import typer

from reservoir_cli.cli import flags
from reservoir_cli.cli.terminal import note, print_tables, text_output
from reservoir_cli.errors import InputError


def inflows(
    file: flags.File,
    csv: Annotated[
        bool,
        typer.Option("--csv", help="Print the flows themselves, in the problem's volume unit."),
    ] = False,
    generate: Annotated[
        int | None,
        typer.Option(
            min=1,
            max=100_000,
            metavar="YEARS",
            help="Draw synthetic flows; a record is fitted first.",
        ),
    ] = None,
    fit: Annotated[
        bool, typer.Option("--fit", help="Print a generator fitted to the record, as YAML.")
    ] = False,
    order: Annotated[
        int, typer.Option(min=1, max=30, metavar="N", help="The number of lags to fit.")
    ] = 1,
    seed: flags.Seed = None,
    settings: flags.Settings = None,
    output: flags.TextOutput = None,
) -> None:
    """Show the inflows as they are read; fit or draw others."""
    from reservoir_cli.inflows.markov import Markov
    from reservoir_cli.inflows.record import Record
    from reservoir_cli.reporting import inflows as views
    from reservoir_cli.reporting.columns import write_csv
    from reservoir_cli.studies import generators

    config = flags.read_config(file, settings)
    definition = config.define()
    problem, model = definition.problem, definition.problem.inflows
    seed = config.seed if seed is None else seed
    for notice in definition.notices:
        note(notice)
    if fit and generate is None:
        if csv:
            raise InputError("--fit prints YAML; add --generate YEARS for flows drawn from the fit")
        with text_output(output) as stream:
            stream.write(generators.fitted_yaml(problem, order, seed))
    elif generate is None and isinstance(model, Record):
        if csv:
            with text_output(output) as stream:
                write_csv([views.span_columns(problem, model.whole)], stream)
        else:
            scenarios, title = model.whole.scenarios(problem.time), generators.extent(model.whole)
            print_tables(views.statistics_tables(problem, scenarios, title), output=output)
    elif generate is None and isinstance(model, Markov) and not csv:
        print_tables([views.pattern_table(problem, model)], output=output)
    else:
        years = generate or generators.SAMPLE_YEARS
        if generate is None:
            note(f"these inflows are generated; {years} years are drawn (see --generate)")
        scenarios = generators.generate(problem, years, order, seed, note)
        if csv:
            with text_output(output) as stream:
                write_csv(views.scenario_columns(problem, scenarios), stream)
        else:
            title = f"{years:,} synthetic years (--csv prints them)"
            print_tables(views.statistics_tables(problem, scenarios, title), output=output)
