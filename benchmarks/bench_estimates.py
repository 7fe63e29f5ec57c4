"""Estimates of time, memory and disk against whole runs, for every method on every problem.

`python -m benchmarks.bench_estimates SECONDS [METHOD...]` lists each run, with another limit.
"""

from __future__ import annotations

import ctypes
import platform
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from benchmarks.harness import ROOT, Row, timed
from reservoir_cli.errors import FaultError
from reservoir_cli.evaluation.registry import method_names
from reservoir_cli.experiments.config import Config, Job, load_config
from reservoir_cli.experiments.costs import Cost
from reservoir_cli.experiments.runner import run
from reservoir_cli.experiments.suitability import Limits, verdict_of
from reservoir_cli.jit.clock import clock_without_compiling
from reservoir_cli.jit.threads import set_threads
from reservoir_cli.machine import slowness
from reservoir_cli.spec.document import Document

SHARED = ROOT.parent / "shared" / "examples"
FACTOR, SECONDS = 3, 2.0  # the second is the longest estimate that is run as it stands
LEAST_SECONDS, LEAST_BYTES = 1 / 3, 1e6  # anything smaller counts as this much
LEAST_MEMORY = 50e6  # likewise; a library that is loaded on the way takes some of that

# A job that is too long takes the first of these that is short enough: options, and evaluation.
LIGHTER: list[tuple[dict[str, Any], dict[str, int]]] = [
    ({}, {}),
    ({"starts": 1, "generations": 40, "levels": 21, "max_iterations": 4}, {"scenarios": 100}),
    ({"starts": 1, "generations": 10, "levels": 7, "max_iterations": 2}, {"scenarios": 4}),
    (
        {"starts": 1, "generations": 3, "levels": 4, "max_iterations": 2, "max_cuts": 4},
        {"scenarios": 2, "years": 10},
    ),
    (
        {"starts": 1, "generations": 1, "population": 16, "levels": 3, "max_iterations": 1},
        {"scenarios": 1, "years": 3},
    ),
]


@dataclass(frozen=True)
class Case:
    name: str
    method: str
    cost: Cost
    seconds: float
    disk: float
    memory: float | None

    @property
    def expected(self) -> float:
        return self.cost.seconds * slowness()

    @property
    def time_ratio(self) -> float:
        return max(self.seconds, LEAST_SECONDS) / max(self.expected, LEAST_SECONDS)

    @property
    def disk_ratio(self) -> float:
        return max(self.disk, LEAST_BYTES) / max(self.cost.disk, LEAST_BYTES)

    @property
    def memory_ratio(self) -> float:
        return max(self.memory or 0, LEAST_MEMORY) / max(self.cost.memory, LEAST_MEMORY)


def _cost(job: Job) -> Cost | None:
    limits = Limits(is_local=False)
    problem = job.definition.problem
    verdict = verdict_of(problem, job.method, job.options, limits, job.traces, job.bound)
    return None if verdict.refusal else verdict.cost


def _status(key: str) -> float:
    return 1024.0 * int(Path("/proc/self/status").read_text().partition(f"{key}:")[2].split()[0])


def _watch_memory() -> Callable[[], float | None]:
    """What it returns tells the most bytes that the process has gained since. Only Linux with the
    GNU C library lets a process hand back its free memory and forget its earlier peak."""
    if platform.libc_ver()[0] != "glibc":
        return lambda: None
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")
    before = _status("VmRSS")
    return lambda: _status("VmHWM") - before


def _measured(name: str, job: Job) -> Case:
    """In the processor's time. A run that had to load much compiled code is done again."""
    cost = _cost(job)
    assert cost is not None
    with tempfile.TemporaryDirectory() as folder, clock_without_compiling(lambda: None) as clock:
        for _ in range(2):
            peak = _watch_memory()
            started, paused = time.process_time(), time.perf_counter() - clock.now()
            result = run(job, Path(folder, "result.h5"))
            seconds = time.process_time() - started
            if time.perf_counter() - clock.now() - paused < 0.1 * max(seconds, LEAST_SECONDS):
                break
        # Only a run can tell whether it tries finer grids, so their memory is not estimated.
        may_refine = "grid_cost" in result.details and getattr(job.options, "levels", 0) is None
        memory = None if may_refine else peak()
        return Case(name, job.method.name, cost, seconds, result.path.stat().st_size, memory)


def _configs() -> Iterator[Config]:
    files = sorted((ROOT / "configs").glob("*.yaml"))
    stems = {file.stem for file in files}
    files += [file for file in sorted((ROOT / "problems").glob("*.yaml")) if file.stem not in stems]
    if not SHARED.is_dir():
        print("the shared examples are left out: ../shared is absent", file=sys.stderr)
    seen = set()
    for file in [*files, *sorted(SHARED.rglob("*.yaml"))]:
        try:
            config = load_config(file)
            key = config.define().fingerprint
        except FaultError as error:
            print(f"{file.name} is left out: {error.faults[0]}", file=sys.stderr)
            continue
        if key not in seen:
            seen.add(key)
            yield config


def _short_job(config: Config, name: str, seconds: float) -> Job | None:
    """None if the method does not fit, or is too long however light it is made."""
    problem, fields = config.define().problem, config.method_of(name).options.model_fields
    count = problem.inflows.evaluation(problem.sampling, 0).count
    for step, (options, evaluation) in enumerate(LIGHTER):
        if step:  # for `auto` and for `mpc`
            options = options | {"seconds": seconds / step, "base": "aggregate"}
            options["base_options"] = {"levels": options["levels"]}
        evaluation = {k: v for k, v in evaluation.items() if k != "years" or problem.time.cyclic}
        is_drawn = problem.inflows.model != "record" and evaluation.get("scenarios", count) < count
        try:
            job = config.with_settings({"evaluation": evaluation} if is_drawn else {}).job(
                name, {key: value for key, value in options.items() if key in fields}
            )
        except FaultError:  # it needs options that only a config can give
            continue
        if (cost := _cost(job)) is None or cost.seconds <= seconds:
            return job if cost else None
    return None


def cases(seconds: float, methods: Sequence[str] = ()) -> Iterator[Case]:
    for config in _configs():
        # The examples of one feature each are a few periods long, and searches on them all alike.
        names = ["auto"] if config.file.parent.name == "features" else method_names()
        for name in dict.fromkeys([*config.methods, *names]):
            is_wanted = not methods or config.method_of(name).name in methods
            if is_wanted and (job := _short_job(config, name, seconds)):
                yield _measured(config.file.stem, job)


def _basin() -> Config:
    curve = {"storage": [0, 300, 2400], "area": [0, 14, 50]}
    lake = {"initial": "60%", "to": "delta", "evaporation": 0.08, "curve": curve}
    lakes = {f"r{k}": lake | {"capacity": 900 + 300 * k} for k in range(5)}
    sources = [*lakes, "delta", "delta", ["r0", "r2"], ["r1", "r3"]]
    data = {
        "units": {"volume": "hm3"},
        "time": {"step": "month"},
        "reservoirs": lakes | {"delta": {"capacity": 0}},
        "demands": {
            f"d{k}": {"from": source, "amount": 45 + 3 * k, "shortage": {"weight": 1 + k}}
            for k, source in enumerate(sources)
        },
        "inflows": {"model": "par", "sites": {name: {"mean": 110, "cv": 0.8} for name in lakes}},
        "evaluation": {"scenarios": 1, "years": 60},
    }
    return Config(Path("basin"), Document(data, "benchmark", Path()))


def _cascade() -> Config:
    names = [f"r{k}" for k in range(20)]
    lakes = {
        name: {"capacity": 100, "initial": 50, "turbine": {"capacity": 25 * k, "productivity": 1}}
        | ({"to": names[k]} if k < len(names) else {})
        for k, name in enumerate(names, 1)
    }
    data = {
        "time": {"step": "month"},
        "reservoirs": lakes,
        "rewards": {"energy": [3, 4, 3, 2, 1.5, 1, 1.2, 2, 2.5, 3, 3.5, 3.2]},
        "inflows": {"model": "par", "sites": {name: {"mean": 20, "cv": 0.5} for name in names}},
        "evaluation": {"scenarios": 1, "years": 30},
    }
    return Config(Path("cascade"), Document(data, "benchmark", Path()))


def _crowded() -> Config:
    data = {
        "time": {"step": "month"},
        "reservoirs": {"lake": {"capacity": 300, "initial": 100}},
        "demands": {
            f"d{k}": {"from": "lake", "amount": 2, "shortage": {"weight": 1 + k}} for k in range(30)
        },
        "inflows": {"model": "par", "sites": {"lake": {"mean": 62, "cv": 0.6}}},
        "evaluation": {"scenarios": 20, "years": 10},
    }
    return Config(Path("crowded"), Document(data, "benchmark", Path()))


def _bounded(name: str, settings: dict[str, Any]) -> Job:
    config = load_config(ROOT / "problems" / f"{name}.yaml").with_settings(settings)
    return replace(config.job("sop"), bound=True)


def _long_jobs() -> Iterator[tuple[str, Job]]:
    many = {"evaluation": {"scenarios": 5000, "years": 50}}
    folsom = load_config(ROOT / "configs" / "folsom.yaml").with_settings(many)
    yield "sop on 5,000 scenarios of 50 years", folsom.job("sop")
    yield "the same without traces", folsom.with_traces(0).job("sop")
    yield "foresight on 5 reservoirs and 9 demands", _basin().job("foresight")
    yield "foresight on a cascade of 20", _cascade().job("foresight")
    yield "full on 30 demands", _crowded().job("full", {"levels": 41})
    yield "rbf on 30 demands", _crowded().job("rbf", {"starts": 1, "generations": 2})
    yield "a bound by foresight", _bounded("folsom", {"evaluation.scenarios": 20})
    yield "a bound by the scenario tree", _bounded("l17", {})
    yield "a bound by SDDP", _bounded("two-buses", {})
    if SHARED.is_dir():
        yield "full on daily Folsom", load_config(SHARED / "folsom-rules.yaml").job("full")


def _worst(what: str, ratios: Sequence[float]) -> Row:
    span = f"{min(ratios):.2f} to {max(ratios):.2f} times"
    return Row(what, span, "the estimate", max(max(ratios), 1 / min(ratios)), at_most=FACTOR)


def measure() -> Iterator[Row]:
    set_threads(1)
    by_method = defaultdict(list)
    for case in cases(SECONDS):
        by_method[case.method].append(case)
        ratios = case.time_ratio, case.disk_ratio, 1 if case.memory is None else case.memory_ratio
        if not all(1 / FACTOR <= ratio <= FACTOR for ratio in ratios):
            print(f"off in time, disk or memory: {case}", file=sys.stderr)
    for method, own in sorted(by_method.items()):
        yield _worst(f"Time of {method}, in {len(own)} runs", [case.time_ratio for case in own])
    every = [case for own in by_method.values() for case in own]
    for name, job in _long_jobs():
        every.append(case := _measured(name, job))
        factor, estimate = max(case.time_ratio, 1 / case.time_ratio), case.expected
        yield Row(f"Time of {name}", timed(case.seconds), timed(estimate), factor, at_most=FACTOR)
    yield _worst(f"Disk, in all {len(every)} runs", [case.disk_ratio for case in every])
    if watched := [case.memory_ratio for case in every if case.memory is not None]:
        yield _worst(f"Memory, in the {len(watched)} runs that try no finer grid", watched)
    for name in ("feather", "knezevo"):  # on which its first choice would take minutes
        job = load_config(ROOT / "configs" / f"{name}.yaml").job("auto", {"seconds": 15})
        taken = _measured(name, job).seconds / slowness()
        yield Row(f"auto on {name}", timed(taken), "its limit of 15 s", taken / 15, at_most=1.5)
    set_threads(None)


if __name__ == "__main__":
    set_threads(1)
    for one in cases(float(sys.argv[1]), sys.argv[2:]):
        cost = one.cost
        print(
            f"{one.method:13}{one.name:22} time {one.time_ratio:.2f}, disk {one.disk_ratio:.2f}, "
            f"memory {one.memory_ratio:.2f} ({(one.memory or 0) / 1e6:.0f} MB): "
            f"{one.seconds:.2f} s for {cost.solving:.2f} + "
            f"{cost.checking:.2f} + {cost.simulating:.2f}; {cost.size}",
            flush=True,
        )
