from __future__ import annotations

import contextlib
import sys
from typing import TYPE_CHECKING, Annotated

import typer

from reservoir_cli.cli import flags
from reservoir_cli.cli.terminal import Display, print_json, print_tables
from reservoir_cli.defaults import MAX_HOURS

if TYPE_CHECKING:
    from reservoir_cli.store.reader import Result


def solve(
    file: flags.File,
    method: Annotated[
        str | None,
        typer.Option(
            "--method",
            "-m",
            metavar="NAME",
            help="See `reso methods`. Default: the config's first.",
        ),
    ] = None,
    output: flags.ResultOutput = None,
    option: flags.Options = None,
    settings: flags.Settings = None,
    bound: Annotated[
        bool, typer.Option("--bound", help="Also prove a bound, and give the policy's gap to it.")
    ] = False,
    seed: flags.Seed = None,
    traces: flags.TracesKept = None,
    threads: flags.Threads = None,
    max_hours: flags.MaxHours = MAX_HOURS,
    json: flags.Json = False,
    quiet: flags.Quiet = False,
) -> None:
    """Find a policy, simulate it, and write an HDF5 result."""
    from reservoir_cli.experiments.runner import run
    from reservoir_cli.jit.threads import set_threads
    from reservoir_cli.reporting.summaries import one_line

    set_threads(threads)
    config = flags.read_config(file, settings).with_traces(flags.traces(traces))
    name = method or config.default_method
    job = config.job(name, flags.assignments(option, "--option"), seed)
    problem = job.definition.problem
    # Whatever a plugin prints is no part of our output.
    with Display(quiet) as display, contextlib.redirect_stdout(sys.stderr):
        display.status(f"solving {problem.name} by {job.name}: {one_line(problem)}")
        if method is None and len(config.methods) > 1:
            display.notice(f"{name} is the config's first method; choose another with --method")
        if config.sweep:
            display.notice("the config's sweep is left aside; `reso run` does it all")
        path = flags.result_path(output, problem.name, job.name)
        result = run(job, path, display, max_hours, bound)
    announce(result, json)


def announce(result: Result, json: bool) -> None:
    from reservoir_cli.reporting.summaries import as_json, headline, stated_rule

    if json:
        print_json(as_json(result))
    else:
        print_tables([headline(result)])
        if "parameters" in result.details and (rule := stated_rule(result)):
            print(f"\n# The tuned rule\n{rule}")
