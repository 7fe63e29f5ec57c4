"""Whole commands against a floor: the least that a program built on numba and h5py could take."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.harness import ROOT, Row, timed

_FLOOR = """
import numba, numpy, h5py, yaml, typer

@numba.njit(cache=True)
def total(values):
    return values.sum()

total(numpy.ones(3))
"""
_OUTLET = {"storage": [90, 400, 975], "value": [0, 40_000, 130_000], "units": {"value": "cfs"}}
_DAILY = {
    "units": {"volume": "TAF"},
    "time": {"step": "day", "horizon": "cyclic", "start": "october"},
    "reservoirs": {"lake": {"capacity": 975, "initial": 450, "release": {"max": _OUTLET}}},
    "demands": {"valley": {"from": "lake", "amount": "1900 cfs", "shortage": {"exponent": 2}}},
    "inflows": {"model": "record", "file": "flows.csv", "unit": "cfs"},
}
_BATCH = {
    "problem": _DAILY | {"time": {"step": "month"}},
    "methods": ["sop", "full", "foresight"],  # as in the tutorial
}
_RESO = ("-m", "reservoir_cli")
_L17 = (*_RESO, "solve", str(ROOT / "configs" / "l17.yaml"), "--method", "aggregate")
_SOP = (*_RESO, "solve", "daily.yaml", "--method", "sop")
_ALONE = ("--threads", "1")


class Times(NamedTuple):
    wall: float
    processor: float  # of all its processes


def _write_inputs(folder: Path) -> None:
    days = np.arange("1904-10-01", "2016-10-01", dtype="datetime64[D]")
    season = np.sin(np.arange(len(days)) * 2 * np.pi / 365.25)
    flows = 2000 * np.exp(season + np.random.default_rng(0).normal(0, 0.5, len(days)))
    rows = "".join(f"{day},{flow:.1f}\n" for day, flow in zip(days, flows, strict=True))
    (folder / "flows.csv").write_text("date,flow\n" + rows)
    (folder / "daily.yaml").write_text(json.dumps(_DAILY))
    (folder / "batch.yaml").write_text(json.dumps(_BATCH))
    (folder / "floor.py").write_text(_FLOOR)


def _run(folder: Path, cache: str, *words: str) -> Times:
    env = os.environ | {"RESO_CACHE_DIR": str(folder / cache)}
    for name in ("PYTHONDONTWRITEBYTECODE", "RESO_COMPILE_ALL"):
        env.pop(name, None)
    before, started = os.times(), time.perf_counter()
    subprocess.run([sys.executable, *words], cwd=folder, env=env, capture_output=True, check=True)
    return Times(time.perf_counter() - started, sum(os.times()[2:4]) - sum(before[2:4]))


def measure() -> Iterator[Row]:
    commands = {"floor": ("floor.py",), "l17": _L17, "sop": _SOP}
    times: dict[str, list[float]] = {name: [] for name in (*commands, "cold")}
    with tempfile.TemporaryDirectory() as name:
        _write_inputs(folder := Path(name))
        # They take turns, so that a busy spell slows all of them alike.
        for turn in range(9):
            for key, words in commands.items():
                times[key].append(_run(folder, key, *words).wall)
            if turn % 3 == 1:
                times["cold"].append(_run(folder, f"empty-{turn}", *_L17).wall)
        one, two = (
            _run(folder, f"batch-{n}", *_RESO, "run", "batch.yaml", "--out", n, "-j", n, *_ALONE)
            for n in "12"
        )
    floor = min(times["floor"])
    for what, key, most in (
        ("The command for L17 by aggregate", "l17", 1.2),
        ("The command for sop on 112 years of days", "sop", 1.4),
        ("The command for L17 on an empty cache", "cold", 8),
    ):
        ours = min(times[key])
        yield Row(f"{what}, against the floor", timed(ours), timed(floor), ours / floor, None, most)
    what = "A first batch of three methods: processor time of two workers against one"
    yield Row(what, timed(two.processor), timed(one.processor), two.processor / one.processor)
