"""Which results are the runs that a paper's claims rest on."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from reservoir_cli.batch.sweeps import expand
from reservoir_cli.experiments.config import load_config
from reservoir_cli.reporting.papers import Runs, paper_names
from reservoir_cli.shipped import shipped
from reservoir_cli.store.reader import Result


def _has_options(result: Result, options: dict[str, Any]) -> bool:
    """A run whose levels were left open stores those of the finer grid that it may have kept."""
    is_open = options.get("levels", 0) is None and "grid_cost" in result.details
    free = ("levels", "decisions") if is_open else ()
    return all(
        key in free or options.get(key) == own for key, own in result.summary.options.items()
    )


def paper_runs(results: Sequence[Result]) -> dict[str, Runs]:
    """A run counts only with the problem, method, options and seed of the paper's own configs."""
    alike = defaultdict(list)
    for result in results:
        if not (summary := result.summary).replay:
            alike[summary.problem_hash, summary.method, summary.seed].append(result)
    found = {}
    for paper in paper_names():
        configs = sorted((shipped("configs") / "papers" / paper).glob("*.yaml"))
        jobs, own = [job for file in configs for job in expand(load_config(file))], []
        for job in jobs:
            options = job.options.model_dump(mode="json")
            same = [
                result
                for result in alike[job.definition.fingerprint, job.method.name, job.seed]
                if _has_options(result, options)
            ]
            # Two configs may share a run, and its place in a table follows from its sweep.
            own += sorted(same, key=lambda result: result.summary.sweep != job.sweep)[:1]
        found[paper] = Runs(own, len(jobs))
    return found
