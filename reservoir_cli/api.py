"""The Python interface: load, solve, simulate, and read a result."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from reservoir_cli.experiments.config import Config, file_stem, load_config
from reservoir_cli.experiments.replay import replay
from reservoir_cli.experiments.runner import run
from reservoir_cli.store.reader import Result
from reservoir_cli.store.traces import stated_traces

FileName = str | os.PathLike[str]


def load(file: FileName, settings: Mapping[str, Any] | None = None) -> Config:
    """Read and check a problem or a config. `settings` changes the problem, as `--set` does."""
    config = load_config(Path(file)).with_settings(settings or {}, ("settings", None))
    config.define()
    return config


def solve(
    config: Config | FileName,
    method: str | None = None,
    *,
    options: Mapping[str, Any] | None = None,
    seed: int | None = None,
    output: FileName | None = None,
    bound: bool = False,
    traces: int | str | None = None,
) -> Result:
    """Find a policy, simulate it, and write the result: by default to results/PROBLEM-METHOD.h5."""
    config = config if isinstance(config, Config) else load_config(Path(config))
    config = config.with_traces(stated_traces(traces, "traces"))
    job = config.job(method or config.default_method, options or {}, seed)
    default = Path("results", file_stem(job.definition.problem.name, job.name) + ".h5")
    return run(job, Path(output or default), bound=bound)


def simulate(
    result: Result | FileName,
    inflows: FileName | None = None,
    *,
    settings: Mapping[str, Any] | None = None,
    seed: int | None = None,
    output: FileName | None = None,
    scale: Mapping[str, Any] | None = None,
    traces: int | str | None = None,
) -> Result:
    """Replay a stored policy. `settings` holds dotted keys under `inflows` and `evaluation`, and
    `scale` is a change such as {"mean": 0.8, "drought": 2}."""
    result = result if isinstance(result, Result) else Result(result)
    file = None if inflows is None else Path(inflows)
    stem = file_stem(result.path.stem, f"on-{file.stem}" if file else "replay")
    path = Path(output or f"results/{stem}.h5")
    kept = stated_traces(traces, "traces")
    return replay(result, path, file, settings or {}, seed, scale=scale, traces=kept)


def read_result(file: FileName) -> Result:
    """Open a stored result."""
    return Result(file)
