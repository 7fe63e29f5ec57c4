from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

from reservoir_cli.cli import flags
from reservoir_cli.cli.terminal import Display, print_json, print_tables, warn
from reservoir_cli.errors import InputError


def _steps(text: str) -> Any:
    return typer.Option(metavar="A,B,...", help=text)


def _limit(text: str) -> Any:
    return typer.Option(metavar="NAME=VALUE", help=f"{text}; repeatable.")


def stress(
    paths: Annotated[
        list[Path], typer.Argument(metavar="RESULT...", help="Results, or folders of them.")
    ],
    mean: Annotated[list[str] | None, _steps("Of the inflow, as 0.8,0.9 or -20%,-10%.")] = None,
    variability: Annotated[list[str] | None, _steps("Of the years' totals, as 1.25,1.5.")] = None,
    drought: Annotated[list[str] | None, _steps("Years added to the driest spell.")] = None,
    demand: Annotated[list[str] | None, _steps("Of all demands, as +10%,+20%.")] = None,
    at_least: Annotated[
        list[str] | None, _limit("A metric or an objective, as annual_reliability=90%")
    ] = None,
    at_most: Annotated[list[str] | None, _limit("The same, from above")] = None,
    figure: Annotated[
        Path | None, typer.Option(metavar="PATH", help="Draw the map, as PNG, SVG or PDF.")
    ] = None,
    form: flags.TableFormat = flags.Format.table,
    output: flags.TextOutput = None,
    seed: flags.Seed = None,
    threads: flags.Threads = None,
    json: flags.Json = False,
    quiet: flags.Quiet = False,
) -> None:
    """Find how much drier, more variable or more demanding a future each policy bears."""
    from reservoir_cli.evaluation.method import Context
    from reservoir_cli.experiments.runner import Notices
    from reservoir_cli.jit.clock import clock_without_compiling
    from reservoir_cli.jit.threads import set_threads
    from reservoir_cli.reporting import stress as views
    from reservoir_cli.reporting.comparison import gather
    from reservoir_cli.spec.changes import read_step
    from reservoir_cli.store.summary import plain
    from reservoir_cli.studies.stress.study import stress_test

    set_threads(threads)
    if json and output is not None:
        raise InputError("--json prints to standard output; leave out --output")
    if figure is not None:
        from reservoir_cli.reporting.figures import canvas
        from reservoir_cli.reporting.figures.stress import MOST_POLICIES, stress_map

        canvas.figure_format(figure)
    given = {"mean": mean, "variability": variability, "drought": drought, "demand": demand}
    stated = {
        axis: [read_step(axis, part, f"--{axis}") for word in words for part in word.split(",")]
        for axis, words in given.items()
        if words
    }
    limits = flags.assignments(at_least, "--at-least"), flags.assignments(at_most, "--at-most")
    with Display(quiet) as display, clock_without_compiling(display.compiling):
        context = Context(0, display.progress, (notices := Notices(display)).add)
        test = stress_test(gather(paths, warn), stated, *limits, seed, context)
        if figure is not None:
            if len(test.policies) > MOST_POLICIES:
                context.notice(f"the map shows the first {MOST_POLICIES} policies")
            with canvas.drawing():
                stress_map(test).write(figure)
    if json:
        print_json(plain(views.stress_json(test) | {"notices": list(notices)}))
    elif form in ("csv", "json"):
        print_tables([views.grid_table(test)], form, output)
    else:
        print_tables([*views.plane_tables(test), views.failure_table(test)], form, output)
