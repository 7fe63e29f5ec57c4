"""Compiling every kernel ahead of its use, by running every method on a few small problems."""

from __future__ import annotations

import contextlib
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from reservoir_cli.errors import ResoError, UnfitError
from reservoir_cli.evaluation.registry import built_in_names
from reservoir_cli.experiments.config import Job, load_config
from reservoir_cli.experiments.runner import run
from reservoir_cli.jit import cache
from reservoir_cli.jit.compiler import leave_nothing_out
from reservoir_cli.shipped import shipped

_CHAIN = {"classes": 2, "points": 1}
_GRID = _CHAIN | {"levels": 3, "max_sweeps": 2}
_RULE = {"years": 20, "generations": 2, "population": 6, "starts": 1}
# With these a method takes a moment. One that is not listed runs on its defaults.
SMALL_OPTIONS: dict[str, dict[str, Any]] = {
    "full": _GRID,
    "aggregate": _GRID,
    "water-values": _GRID | {"samples": 2, "passes": 1},
    "lp": _CHAIN,
    "sddp": _CHAIN | {"max_iterations": 2, "max_cuts": 3},
    "ssdp": {
        "levels": 3,
        "releases": 3,
        "classes": 2,
        "scenarios": 4,
        "years": 12,
        "max_sweeps": 2,
    },
    "ndp": {"levels": 3},
    "nsdp": _GRID | {"years": 12},
    "nrl": _CHAIN | {"levels": 3, "years": 12, "episodes": 12},
    "pso": _RULE | {"generated_years": 0},
    "rbf": _RULE | {"generated_years": 0},
    "equivalent": _RULE,
    "risk-qp": {"points": 2, "scenarios": 200, "max_rounds": 2, "max_steps": 1},
    "mpc": {
        "lead": 2,
        "members": 3,
        "levels": 3,
        "base": "aggregate",
        "base_options": _GRID,
        "compare": False,
    },
    "foresight": {"max_rounds": 2, "max_nodes": 0},
}


def warm(progress: Callable[[str, int, int], None]) -> Path:
    """Returns the folder that then holds all the machine code."""
    leave_nothing_out()
    jobs, failures = list(_jobs()), len(cache.failures)
    with tempfile.TemporaryDirectory(prefix="reso-") as folder:
        for done, job in enumerate(jobs):
            progress("compiling", done, len(jobs))
            with contextlib.suppress(UnfitError):
                run(job, Path(folder, "result.h5"))
            if len(cache.failures) > failures:
                raise ResoError(f"the kernels cannot be kept: {cache.failures[-1]}")
    root = cache.cache_root()
    assert root is not None
    return root


def _jobs() -> Iterator[Job]:
    """Each config's variants, and every method."""
    for file in sorted((shipped("configs") / "warm").glob("*.yaml")):
        config = load_config(file)
        for name in dict.fromkeys([*config.methods, *built_in_names()]):
            small = SMALL_OPTIONS.get(config.method_of(name).name, {})
            if name != "auto":  # it only chooses another
                yield config.job(name, small | config.options_of(name).data)
