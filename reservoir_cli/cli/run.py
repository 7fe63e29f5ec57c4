from __future__ import annotations

import contextlib
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from reservoir_cli.cli import flags
from reservoir_cli.cli.journal import Journal
from reservoir_cli.cli.terminal import DEBUG, print_tables
from reservoir_cli.defaults import MAX_HOURS
from reservoir_cli.errors import FaultError

if TYPE_CHECKING:
    from reservoir_cli.batch.plan import Plan


def run(
    configs: Annotated[
        list[Path], typer.Argument(metavar="CONFIG...", help="Configs, or bare problems.")
    ],
    out: Annotated[
        Path, typer.Option("--out", "-o", metavar="DIR", help="Where the results go.")
    ] = Path("results"),
    jobs: Annotated[
        int | None,
        typer.Option(
            "--jobs",
            "-j",
            min=1,
            max=4096,
            metavar="N",
            help="Runs at a time. Default: one for each core.",
        ),
    ] = None,
    scheduler: flags.Scheduler = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="List the runs and their estimates.")
    ] = False,
    force: Annotated[bool, typer.Option("--force", help="Redo runs that are up to date.")] = False,
    time_limit: Annotated[
        float | None, typer.Option(min=0, metavar="SECONDS", help="Stop a run that takes longer.")
    ] = None,
    max_hours: flags.MaxHours = MAX_HOURS,
    settings: flags.Settings = None,
    seed: flags.Seed = None,
    traces: flags.TracesKept = None,
    threads: Annotated[
        int | None,
        typer.Option(
            min=1, max=1024, metavar="N", help="For each run. Default: its share of the cores."
        ),
    ] = None,
    log: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Add a dated line for each run to this file."),
    ] = None,
    quiet: Annotated[bool, typer.Option("--quiet", "-q", help="Print failures only.")] = False,
) -> None:
    """Do every run of some configs that is not up to date."""
    from reservoir_cli.batch.cluster import ClusterPool
    from reservoir_cli.batch.execution import carry_out, claims_in
    from reservoir_cli.batch.plan import Run, make_plan
    from reservoir_cli.batch.pools import LocalPool, Pool
    from reservoir_cli.batch.workers import Order
    from reservoir_cli.experiments.suitability import Limits
    from reservoir_cli.jit.threads import cores

    started = time.monotonic()
    with Journal(None if dry_run else log, quiet) as journal:
        changes, limits = flags.assignments(settings, "--set"), Limits(max_hours, not scheduler)
        plan = make_plan(configs, out, changes, seed, flags.traces(traces), limits)
        if not plan.runs:
            raise FaultError(plan.faults)
        journal.faults(plan.faults)
        if dry_run:
            _list(plan, force, out)
            raise typer.Exit(int(bool(plan.faults or any(run.refusal for run in plan.runs))))
        missing = []
        for planned in plan.runs:
            if not force and planned.is_done():
                journal.up_to_date += 1
            elif planned.refusal is not None:
                journal.failed(planned, planned.refusal)
            else:
                missing.append(planned)
        if missing:
            size = min(jobs or max(1, cores() // (threads or 1)), len(missing))
            each = threads or (1 if scheduler else max(1, cores() // size))

            def order(run: Run) -> Order:
                return run.order(each, time_limit, max_hours, DEBUG.is_set())

            journal.begin(len(missing), scheduler or f"{size} worker{'s' * (size > 1)}")
            with claims_in(out) as claims:
                pool: Pool = (
                    ClusterPool(scheduler, jobs, journal.notice)
                    if scheduler
                    else LocalPool(size, journal.display.compiling)
                )
                with contextlib.closing(pool):
                    for ended, outcome in carry_out(missing, pool, claims, order, force):
                        journal.ended(ended, outcome)
        journal.sum_up(out, time.monotonic() - started)
    raise typer.Exit(int(bool(plan.faults or journal.failures)))


def _list(plan: Plan, force: bool, folder: Path) -> None:
    from reservoir_cli.experiments.suitability import amount_of_memory, duration
    from reservoir_cli.machine import free_disk, slowness
    from reservoir_cli.reporting.costs import COST_COLUMNS, cost_cells
    from reservoir_cli.reporting.tables import Column, Table

    rows, costs = [], []
    for planned in plan.runs:
        row: dict[str, object] = {"result": planned.output.name, "state": "up to date"}
        if force or not planned.is_done():
            row["state"] = planned.refusal or ("to redo" if planned.output.exists() else "to do")
            if planned.refusal is None:
                costs.append(planned.cost)
                row |= cost_cells(planned.cost)
        rows.append(row)
    columns = [Column("result", "result"), *COST_COLUMNS, Column("state", "state")]
    seconds, disk = sum(cost.seconds for cost in costs), sum(cost.disk for cost in costs)
    total = (
        f"{len(costs):,} of {len(rows):,} runs to do; they take {duration(seconds * slowness())} "
        f"on one core, and {amount_of_memory(disk)} of disk"
    )
    free = free_disk(folder)
    total += f", where only {amount_of_memory(free)} is free." if disk > free else "."
    print_tables([Table("", columns, rows, [total])])
