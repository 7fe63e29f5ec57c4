"""A thousand small runs through `reso run`."""

from __future__ import annotations

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import ROOT, Row, fastest, timed
from reservoir_cli.batch.sweeps import expand
from reservoir_cli.experiments.config import load_config
from reservoir_cli.experiments.runner import run
from reservoir_cli.jit.threads import set_threads

RUNS = 1000


def measure() -> Iterator[Row]:
    sweep = {
        "problem.reservoirs.r1.capacity": [30_000 + 100 * k for k in range(RUNS // 10)],
        "methods.aggregate.levels": list(range(3, 13)),
    }
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        config = {
            "problem": str(ROOT / "problems" / "h03.yaml"),
            "methods": ["aggregate"],
            "sweep": sweep,
        }
        (folder / "sweep.yaml").write_text(json.dumps(config))

        def reso(*words: str) -> float:
            line = [sys.executable, "-m", "reservoir_cli", *words]
            return fastest(
                lambda: subprocess.run(line, cwd=folder, check=True, capture_output=True), 1, False
            )

        set_threads(1)
        jobs = expand(load_config(folder / "sweep.yaml"))[:100]
        run(jobs[0], folder / "bare.h5")
        bare = fastest(
            lambda: [run(job, folder / f"bare-{k}.h5") for k, job in enumerate(jobs)], 1, False
        ) / len(jobs)
        set_threads(None)
        one = reso("run", "sweep.yaml", "--out", "one", "--jobs", "1", "--threads", "1")
        two = reso("run", "sweep.yaml", "--out", "two", "--jobs", "2", "--threads", "1")
        again, compared = reso("run", "sweep.yaml", "--out", "two"), reso("compare", "two")
    yield Row("1,000 small runs: two workers against one", timed(two), timed(one), one / two, 1.7)
    yield Row(
        "Time of a run in a batch, against a bare call",
        timed(one / RUNS),
        timed(bare),
        one / RUNS / bare,
    )
    yield Row(
        "Finding 1,000 runs up to date, against doing them", timed(again), timed(two), again / two
    )
    yield Row(
        "Comparing 1,000 results, against making them", timed(compared), timed(two), compared / two
    )
