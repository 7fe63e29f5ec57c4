from __future__ import annotations

import contextlib
import sys
from pathlib import Path
from typing import Annotated

import typer

from reservoir_cli.cli import flags
from reservoir_cli.cli.terminal import Display, print_json, print_tables
from reservoir_cli.defaults import MAX_HOURS


def front(
    file: flags.File,
    method: Annotated[
        str | None,
        typer.Option("--method", "-m", metavar="NAME", help="A method or a variant. Default: rbf."),
    ] = None,
    output: Annotated[
        Path, typer.Option("--output", "--out", "-o", metavar="DIR", help="Where the points go.")
    ] = Path("front"),
    objective: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="An objective to search; repeatable. Default: all."),
    ] = None,
    points: Annotated[
        int, typer.Option(min=2, max=1000, metavar="N", help="The most points to keep.")
    ] = 16,
    evaluations: Annotated[
        int | None,
        typer.Option(
            min=1, metavar="N", help="Rules to try, for rule, rbf and pso. Default: 40,000."
        ),
    ] = None,
    scheduler: flags.Scheduler = None,
    force: Annotated[bool, typer.Option("--force", help="Disregard the saved work.")] = False,
    option: flags.Options = None,
    settings: flags.Settings = None,
    seed: flags.Seed = None,
    traces: flags.TracesKept = None,
    threads: flags.Threads = None,
    max_hours: flags.MaxHours = MAX_HOURS,
    json: flags.Json = False,
    quiet: flags.Quiet = False,
) -> None:
    """Find the trade-offs between the stated objectives. Run it again to resume."""
    from reservoir_cli.engines.search.family import Tunable
    from reservoir_cli.errors import InputError
    from reservoir_cli.jit.threads import set_threads
    from reservoir_cli.reporting.summaries import one_line
    from reservoir_cli.studies.fronts.search import search_front
    from reservoir_cli.studies.fronts.study import Study, chosen_objectives
    from reservoir_cli.studies.fronts.table import front_json, front_table
    from reservoir_cli.studies.fronts.weights import sweep_front

    set_threads(threads)
    config = flags.read_config(file, settings).with_traces(flags.traces(traces))
    changes = flags.assignments(option, "--option")
    job = config.job(method or "rbf", changes, seed)
    chosen = chosen_objectives(job.definition.problem, objective or ())
    if output.exists() and not output.is_dir():
        raise InputError(f"{output} is a file; name a folder for the points")
    with Display(quiet) as display, contextlib.redirect_stdout(sys.stderr):
        study = Study(
            config, job, changes, chosen, output, points, display, max_hours, scheduler, force
        )
        display.status(
            f"the front of {study.problem.name} by {job.name}: {one_line(study.problem)}"
        )
        if config.sweep:
            display.notice("the config's sweep is left aside")
        if isinstance(job.method, Tunable):
            found = search_front(study, evaluations)
        else:
            if evaluations is not None:
                display.notice(
                    f"--evaluations has no effect; {job.name} is run once for each of --points"
                )
            found = sweep_front(study)
    table = front_table(study, found)
    print_tables([table], "csv", output / f"{study.stem}.csv")
    if json:
        print_json(front_json(study, found))
    else:
        print_tables([table])
    raise typer.Exit(int(found.failures > 0))
