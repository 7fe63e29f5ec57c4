"""Timing, and the one table that all benchmarks share.

A benchmark is a module `bench_NAME.py` here whose `measure()` yields rows.
"""

from __future__ import annotations

import contextlib
import io
import json
import subprocess
import sys
import tempfile
import time
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from reservoir_cli.evaluation.method import Context, Solution
from reservoir_cli.evaluation.registry import find_method
from reservoir_cli.model.problem import Problem
from reservoir_cli.spec import document
from reservoir_cli.spec.problem import define

ROOT = Path(__file__).parent.parent


@dataclass(frozen=True)
class Row:
    """A ratio of two figures that were measured in the same run."""

    what: str
    ours: str
    baseline: str
    ratio: float
    at_least: float | None = None
    at_most: float | None = None


def fastest(work: Callable[[], object], repeats: int = 5, warm: bool = True) -> float:
    """The least of several times, in seconds, after one call that may compile."""
    if warm:
        work()
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return min(times)


def timed(seconds: float) -> str:
    return f"{seconds * 1e3:.3g} ms" if seconds < 1 else f"{seconds:.3g} s"


def build(source: str | dict[str, Any]) -> Problem:
    """A shipped problem by name, or one from the data that its YAML would hold."""
    if isinstance(source, str):
        return define(document.load(ROOT / "problems" / f"{source}.yaml")).problem
    return define(document.Document(source, "benchmark", Path())).problem


def solver(problem: Problem, name: str, **options: Any) -> Callable[[], Solution]:
    method = find_method(name)
    return lambda: method.solve(problem, method.options(**options), Context())


def in_child(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """A function's result from a process of its own, and that process's peak memory in MB."""
    code = (
        f"import json, resource; from {function.__module__} import {function.__name__} as f; "
        f"found = f(*json.loads({json.dumps(arguments)!r})); "
        "print(json.dumps([found, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss]))"
    )
    # The shell between us keeps this process's own peak out of the child's count.
    words = ["sh", "-c", '"$@"; exit $?', "sh", sys.executable, "-c", code]
    done = subprocess.run(words, cwd=ROOT, stdout=subprocess.PIPE, text=True, check=True)
    found, peak = json.loads(done.stdout.splitlines()[-1])
    return found, peak / (2**20 if sys.platform == "darwin" else 2**10)


@contextlib.contextmanager
def earlier_code(commit: str) -> Iterator[Path | None]:
    """A folder with the package as it was; None without the project's history."""
    words = ["git", "archive", "--format=zip", commit, "reservoir_cli"]
    archive = subprocess.run(words, cwd=ROOT, capture_output=True, check=False)
    if archive.returncode:
        print("a benchmark is left out: it needs the project's history", file=sys.stderr)
        yield None
        return
    with tempfile.TemporaryDirectory() as folder:
        zipfile.ZipFile(io.BytesIO(archive.stdout)).extractall(folder)
        yield Path(folder)
