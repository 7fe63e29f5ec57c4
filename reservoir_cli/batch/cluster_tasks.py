"""What a Dask worker does. A job brings its data, and its result goes back as bytes."""

from __future__ import annotations

import contextlib
import math
import pickle
import tempfile
import threading
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from reservoir_cli.arrays import Floats
from reservoir_cli.batch.workers import Order, Outcome, Worker
from reservoir_cli.engines.search.family import Family, Measured
from reservoir_cli.errors import ResoError
from reservoir_cli.experiments.config import Job
from reservoir_cli.experiments.source_code import code_hash
from reservoir_cli.experiments.suitability import USABLE, amount_of_memory
from reservoir_cli.machine import memory_limit
from reservoir_cli.version import __version__

_own = threading.local()
_room = threading.Condition()
_taken: list[float] = []  # the bytes of each run that is under way on this worker


def _require_same_code(job: Job, code: str) -> None:
    if code != code_hash(job):
        raise ResoError(
            f"a worker's reso ({__version__}) or plugin has other code than this machine's; "
            "install the same on both, and restart the workers"
        )


def memory_for(order: Order) -> float:
    """A result goes back through the worker's memory, once the run has ended."""
    return max(order.memory, order.disk)


@contextlib.contextmanager
def _holding(order: Order) -> Iterator[None]:
    """The runs on a worker's threads wait while together they would not fit."""
    from distributed import get_worker

    room = USABLE * min(memory_limit(), get_worker().memory_manager.memory_limit or math.inf)
    if (memory := memory_for(order)) > room:
        what, remedy = "it", ""
        if order.memory <= room:
            what, remedy = "its result", "; keep fewer traces, as with --traces 100"
        raise ResoError(
            f"too large: {what} would take about {amount_of_memory(memory)}, and its worker "
            f"can give {amount_of_memory(room)}{remedy}"
        )
    with _room:
        _room.wait_for(lambda: sum(_taken) + memory <= room)
        _taken.append(memory)
    try:
        yield
    finally:
        with _room:
            _taken.remove(memory)
            _room.notify_all()


def run_order(order: Order, code: str) -> tuple[Outcome, bytes]:
    _require_same_code(order.job, code)
    if not hasattr(_own, "worker"):
        _own.worker = Worker()
    with _holding(order), tempfile.TemporaryDirectory(prefix="reso-") as folder:
        output = Path(folder, "result.h5")
        outcome = _own.worker.run(replace(order, output=output))
        return outcome, b"" if outcome.error else output.read_bytes()


def receive_family(pickled: bytes, code: str) -> Any:
    job, family = pickle.loads(pickled)
    _require_same_code(job, code)
    return family


def measure_points(family: Family, points: Floats) -> Measured:
    return family.measure(points)
