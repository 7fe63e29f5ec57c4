"""Where a batch's runs are carried out: on this machine, or on a Dask cluster."""

from __future__ import annotations

import logging
import math
import pickle
import queue
import tempfile
import threading
import time
from collections.abc import Callable
from concurrent.futures import CancelledError, ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from reservoir_cli.arrays import Floats
from reservoir_cli.atomic import replacing
from reservoir_cli.batch.workers import Order, Outcome, Worker
from reservoir_cli.engines.search.family import Family, Measured
from reservoir_cli.errors import InputError, ResoError, explain
from reservoir_cli.model.vectorised import BLOCK
from reservoir_cli.store.writer import check_target
from reservoir_cli.version import __version__

Done = Callable[[Outcome], None]
_CONNECT_SECONDS = 15


class Pool(Protocol):
    shares_memory: bool  # its runs compete for this machine's

    def slots(self) -> int:
        """How many orders to have under way."""

    def submit(self, order: Order, done: Done) -> None:
        """`done` is called once, from another thread."""

    def close(self) -> None: ...


class LocalPool:
    shares_memory = True

    def __init__(self, size: int, compiling: Callable[[], None]) -> None:
        self._workers = [Worker(compiling) for _ in range(size)]
        self._idle: queue.LifoQueue[Worker] = queue.LifoQueue()
        for worker in self._workers:
            self._idle.put(worker)
        self._threads = ThreadPoolExecutor(size)

    def slots(self) -> int:
        return len(self._workers)

    def submit(self, order: Order, done: Done) -> None:
        def carry_out() -> None:
            worker = self._idle.get()
            try:
                outcome = worker.run(order)
            except Exception as error:
                outcome = Outcome(explain(error)[0])
            self._idle.put(worker)
            done(outcome)

        self._threads.submit(carry_out)

    def close(self) -> None:
        for worker in self._workers:
            worker.close()


_remote = threading.local()


def run_remotely(order: Order, version: str) -> tuple[Outcome, bytes]:
    """On a Dask worker. The job brings its data, and the result goes back as bytes."""
    if version != __version__:
        return Outcome(f"a worker has reso {__version__}, and this machine {version}"), b""
    if not hasattr(_remote, "worker"):
        _remote.worker = Worker()
    with tempfile.TemporaryDirectory(prefix="reso-") as folder:
        output = Path(folder, "result.h5")
        outcome = _remote.worker.run(replace(order, output=output))
        return outcome, b"" if outcome.error else output.read_bytes()


def _received(family: bytes, version: str) -> Any:
    if version != __version__:
        raise ResoError(f"a worker has reso {__version__}, and this machine {version}")
    return pickle.loads(family)


def _measure_remotely(family: Family, points: Floats) -> Measured:
    return family.measure(points)


def _connect(address: str) -> Any:
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask; install reso with its extra: [cluster]") from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        return distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (ValueError, TypeError) as error:
        raise InputError(f"--scheduler {address}: {error}; write it as tcp://HOST:8786") from None
    except OSError:
        raise ResoError(
            f"no Dask scheduler answered at {address} within {_CONNECT_SECONDS} s"
        ) from None


class ClusterPool:
    """Dask runs a task again elsewhere if its worker is lost."""

    shares_memory = False

    def __init__(self, address: str, most: int | None, notice: Callable[[str], None]) -> None:
        self._client = _connect(address)
        self._most, self._threads, self._asked = most, 0, -float("inf")
        self._futures: set[Any] = set()  # a task lives only while its future is held
        self.slots()
        if not self._threads:
            notice(f"the scheduler at {address} has no workers yet; waiting for one")

    def slots(self) -> int:
        if time.monotonic() - self._asked > 5:
            self._asked = time.monotonic()
            try:
                self._threads = sum(self._client.nthreads().values())
            except OSError:
                raise ResoError("the Dask scheduler is gone; run again to carry on") from None
        # A queue at the scheduler is what makes an adaptive cluster grow.
        return self._most or max(4 * self._threads, 64)

    def submit(self, order: Order, done: Done) -> None:
        def collect(future: Any) -> None:
            try:
                outcome, data = future.result()
                if outcome.error is None:
                    check_target(order.output)
                    with replacing(order.output) as draft:
                        draft.write_bytes(data)
            except BaseException as error:  # a cancelled task is no Exception
                outcome = Outcome(f"on the cluster: {explain(error)[0]}")
            self._futures.discard(future)
            done(outcome)

        future = self._client.submit(run_remotely, order, __version__, pure=False)
        self._futures.add(future)
        future.add_done_callback(collect)

    def measurer(self, family: Family) -> Callable[[Floats], Measured]:
        """The family is sent once, and each population is divided among the workers."""
        sent = self._client.submit(_received, pickle.dumps(family), __version__, pure=False)

        def measure(points: Floats) -> Measured:
            self.slots()
            size = BLOCK * math.ceil(len(points) / BLOCK / max(self._threads, 1))
            parts = np.split(points, range(size, len(points), size))
            tasks = [
                self._client.submit(_measure_remotely, sent, part, pure=False) for part in parts
            ]
            try:
                found = self._client.gather(tasks)
            except (OSError, CancelledError):
                raise ResoError("the Dask scheduler is gone; run again to carry on") from None
            return Measured(
                *map(np.concatenate, zip(*(vars(m).values() for m in found), strict=True))
            )

        return measure

    def close(self) -> None:
        self._client.close()
