"""The runs of a batch: each checked, named, and found to be done or not."""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from reservoir_cli.batch.sweeps import sound_jobs
from reservoir_cli.batch.workers import Order
from reservoir_cli.errors import Fault, FaultError, InputError, ResoError
from reservoir_cli.experiments.config import Job, file_stem, load_config
from reservoir_cli.experiments.costs import Cost
from reservoir_cli.experiments.runner import run_hash
from reservoir_cli.experiments.suitability import Limits, require_fit
from reservoir_cli.store.reader import Result
from reservoir_cli.store.traces import Traces

_NAMED_LENGTH = 110


@dataclass(frozen=True)
class Run:
    job: Job
    output: Path
    hash: str
    cost: Cost = Cost()  # noqa: RUF009 (it is frozen)
    refusal: str | None = None

    def order(
        self, threads: int, time_limit: float | None, max_hours: float, debug: bool = False
    ) -> Order:
        memory, disk = self.cost.memory, self.cost.disk
        return Order(self.job, self.output, threads, time_limit, max_hours, memory, debug, disk)

    def is_done(self) -> bool:
        try:
            return self.output.is_file() and Result(self.output).summary.run_hash == self.hash
        except InputError:
            return False


@dataclass
class Plan:
    runs: list[Run] = field(default_factory=list)
    faults: list[Fault] = field(default_factory=list)  # each has cost the batch some runs


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:6]


def _name(config: Path, job: Job) -> str:
    """It stays the same when the inputs change, so that a new result replaces the old."""
    stem = file_stem(config.stem, job.name)
    if not job.sweep:
        return stem
    words = [f"{key.rpartition('.')[2]}-{value}" for key, value in job.sweep.items()]
    named = file_stem(stem, *words)
    return f"{named if len(named) <= _NAMED_LENGTH else stem}-{_digest(job.sweep)}"


def make_plan(
    configs: Sequence[Path],
    folder: Path,
    settings: Mapping[str, Any],
    seed: int | None,
    traces: Traces | None,
    limits: Limits,
) -> Plan:
    plan = Plan()
    files = list({os.path.realpath(file): file for file in configs}.items())
    stems = [file_stem(file.stem).casefold() for _, file in files]
    for (real, file), stem in zip(files, stems, strict=True):
        try:
            config = load_config(file).with_settings(settings).with_traces(traces)
            jobs, faults = sound_jobs(
                config if seed is None else replace(config, seed=seed), "auto"
            )
        except FaultError as error:
            jobs, faults = [], error.faults
        plan.faults += faults
        apart = f"-{_digest(real)}" if stems.count(stem) > 1 else ""
        for job in jobs:
            run = Run(job, folder.absolute() / f"{_name(file, job)}{apart}.h5", run_hash(job))
            try:
                plan.runs.append(replace(run, cost=require_fit(job, limits).cost))
            except ResoError as error:
                plan.runs.append(replace(run, refusal=str(error)))
    return plan
