from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from reservoir_cli.cli import flags
from reservoir_cli.cli.data_files import is_data_file, show_data_file
from reservoir_cli.cli.terminal import note, print_tables, text_output
from reservoir_cli.errors import InputError

if TYPE_CHECKING:
    from reservoir_cli.model.problem import Problem


def inflows(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A problem, a config or a data file.")
    ],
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
    check: Annotated[
        bool, typer.Option("--check", help="Compare a fitted generator with its record.")
    ] = False,
    figure: Annotated[
        Path | None, typer.Option(metavar="PATH", help="Draw that comparison, as PNG, SVG or PDF.")
    ] = None,
    form: flags.TableFormat = flags.Format.table,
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

    if is_data_file(file):
        needs_problem = fit or check or bool(figure or generate)
        return show_data_file(file, settings, csv, form, output, needs_problem)
    config = flags.read_config(file, settings)
    definition = config.define()
    problem, model = definition.problem, definition.problem.inflows
    seed = config.seed if seed is None else seed
    for notice in definition.notices:
        note(notice)
    if check or figure:
        if csv or fit or generate:
            raise InputError("--check and --figure go without --csv, --fit and --generate")
        _check(problem, order, seed, figure, form, output)
    elif fit and generate is None:
        if csv:
            raise InputError("--fit prints YAML; add --generate YEARS for flows drawn from the fit")
        with text_output(output) as stream:
            stream.write(generators.fitted_yaml(problem, order, seed, note))
    elif generate is None and isinstance(model, Record):
        if csv:
            with text_output(output) as stream:
                write_csv([views.span_columns(problem, model.whole)], stream)
        else:
            scenarios, title = model.whole.scenarios(problem.time), generators.extent(model.whole)
            print_tables(views.statistics_tables(problem, scenarios, title), form, output)
    elif generate is None and isinstance(model, Markov) and not csv:
        print_tables([views.pattern_table(problem, model)], form, output)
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
            print_tables(views.statistics_tables(problem, scenarios, title), form, output)


def _check(
    problem: Problem, order: int, seed: int, figure: Path | None, form: str, output: Path | None
) -> None:
    from reservoir_cli.inflows.checks import check_fit, fit_warnings
    from reservoir_cli.reporting.inflows import check_table
    from reservoir_cli.studies.generators import fitted

    model = fitted(problem, order, seed)
    if model.record is None:
        raise InputError("this generator is stated, so it has no record to be checked against")
    check = check_fit(model)
    for warning in fit_warnings(model, problem.names, check):
        note(warning.removesuffix(". See reso inflows --check"))
    if figure is not None:
        from reservoir_cli.reporting.figures import canvas, generators

        with canvas.drawing():
            generators.check_chart(problem, check).write(figure)
    print_tables([check_table(problem, check)], form, output)
