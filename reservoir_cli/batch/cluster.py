"""A batch's runs, or a search's populations, on the workers of a Dask scheduler."""

from __future__ import annotations

import contextlib
import functools
import logging
import math
import pickle
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from typing import Any

import numpy as np

from reservoir_cli.arrays import Floats
from reservoir_cli.atomic import replacing
from reservoir_cli.batch.cluster_tasks import measure_points, memory_for, receive_family, run_order
from reservoir_cli.batch.pools import Done
from reservoir_cli.batch.workers import Order, Outcome
from reservoir_cli.engines.search.family import Family, Measured
from reservoir_cli.errors import InputError, ResoError, explain
from reservoir_cli.experiments.config import Job
from reservoir_cli.experiments.source_code import code_hash
from reservoir_cli.experiments.suitability import USABLE, require_room
from reservoir_cli.model.vectorised import BLOCK
from reservoir_cli.store.writer import check_target

_ANSWER_SECONDS = 15  # that the scheduler may take
_WORKER_SECONDS = 30  # that a cluster may go without a worker, once it has had one
_POLL_SECONDS = 1.0


def _connect(address: str) -> Any:
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask; install reso with its extra: [cluster]") from None
    # They log a traceback for each connection that is lost, and we say that once.
    for name in ("distributed", "distributed.client", "tornado.application", "asyncio"):
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    try:
        return distributed.Client(address, timeout=_ANSWER_SECONDS, set_as_default=False)
    except (ValueError, TypeError) as error:
        raise InputError(f"--scheduler {address}: {error}; write it as tcp://HOST:8786") from None
    except OSError:
        raise ResoError(
            f"no Dask scheduler answered at {address} within {_ANSWER_SECONDS} s"
        ) from None


class ClusterPool:
    """Dask runs a task again elsewhere if its worker is lost."""

    shares_memory = False

    def __init__(self, address: str, most: int | None, notice: Callable[[str], None]) -> None:
        self._address, self._most, self._notice = address, most, notice
        self._client, self._is_lost = _connect(address), False
        self._workers: dict[str, dict[str, Any]] = {}
        self._asked, self._deadline = -math.inf, math.inf
        self._futures: set[Any] = set()  # a task lives only while its future is held
        self._watch()
        if not self._workers:
            notice(f"the scheduler at {address} has no workers yet; waiting for one")

    @contextlib.contextmanager
    def _talking(self) -> Iterator[None]:
        """Dask has many errors for a scheduler that is gone, and some are plain Exceptions."""
        try:
            if self._is_lost or self._client.status != "running":
                raise ConnectionError
            yield
        except Exception as error:
            if self._client.status == "running" and not isinstance(error, OSError | CancelledError):
                raise
            raise ResoError(
                f"the Dask scheduler at {self._address} is gone; run again to carry on"
            ) from None

    def _watch(self) -> None:
        """Raises once the work cannot go on."""
        if (now := time.monotonic()) - self._asked < _POLL_SECONDS:
            return
        had_workers, self._asked, client = bool(self._workers), now, self._client
        with self._talking():
            # `scheduler_info` would give its last answer again where there is no new one.
            told = client.sync(client.scheduler.identity, callback_timeout=4 * _ANSWER_SECONDS)
        self._workers = told["workers"]
        if self._workers:
            self._deadline = math.inf
        elif had_workers:
            self._deadline = now + _WORKER_SECONDS
            self._notice(f"the last Dask worker is gone; waiting {_WORKER_SECONDS} s for another")
        elif now > self._deadline:
            raise ResoError(
                f"the Dask scheduler at {self._address} has no worker left; "
                "start one, and run again to carry on"
            )

    def _threads(self) -> int:
        self._watch()
        return sum(worker["nthreads"] for worker in self._workers.values())

    def slots(self) -> int:
        # A queue at the scheduler is what makes an adaptive cluster grow.
        queue = max(4 * self._threads(), 64)
        return self._most or queue

    def _large_enough(self, order: Order) -> list[str] | None:
        """The workers to prefer, if only some have the memory."""
        found = [
            address
            for address, worker in self._workers.items()
            if memory_for(order) <= USABLE * (worker["memory_limit"] or math.inf)
        ]
        return found if 0 < len(found) < len(self._workers) else None

    def submit(self, order: Order, done: Done) -> None:
        def collect(future: Any) -> None:
            try:
                outcome, data = future.result()
                if outcome.error is None:
                    check_target(order.output)
                    with replacing(order.output) as draft:
                        draft.write_bytes(data)
            except BaseException as error:  # a cancelled task may be no Exception
                if self._client.status != "running":  # which is no fault of this run
                    self._is_lost = True
                    return
                is_killed = type(error).__name__ == "KilledWorker"
                reason = "every worker that took it died" if is_killed else explain(error)[0]
                outcome = Outcome(f"on the cluster: {reason}")
            self._futures.discard(future)
            done(outcome)

        try:  # a worker cannot see this disk, and its work must not be in vain
            check_target(order.output)
            require_room(order.output, order.disk, order.job.traces)
        except ResoError as error:
            done(Outcome(str(error)))
            return
        workers = self._large_enough(order)
        with self._talking():
            future = self._client.submit(
                run_order,
                order,
                code_hash(order.job),
                pure=False,
                workers=workers,
                allow_other_workers=bool(workers),
            )
        self._futures.add(future)
        future.add_done_callback(collect)

    def measurer(self, job: Job, family: Family) -> Callable[[Floats], Measured]:
        """The family is sent once, and each population is divided among the workers."""
        client, submit = self._client, self._client.submit
        with self._talking():
            sent = submit(receive_family, pickle.dumps((job, family)), code_hash(job), pure=False)

        def gathered(tasks: list[Any]) -> list[Measured] | None:
            """A plain `gather` would wait for ever for a worker that is lost."""
            gather = functools.partial(client.gather, tasks, asynchronous=True)
            with self._talking(), contextlib.suppress(TimeoutError):
                return list(client.sync(gather, callback_timeout=5 * _POLL_SECONDS))
            return None

        def measure(points: Floats) -> Measured:
            size = BLOCK * math.ceil(len(points) / BLOCK / max(self._threads(), 1))
            parts = np.split(points, range(size, len(points), size))
            with self._talking():
                tasks = [submit(measure_points, sent, part, pure=False) for part in parts]
            while (found := gathered(tasks)) is None:
                self._watch()
            return Measured(
                *map(np.concatenate, zip(*(vars(m).values() for m in found), strict=True))
            )

        return measure

    def close(self) -> None:
        with contextlib.suppress(OSError):  # a scheduler that is gone takes no leave
            self._client.close(timeout=5)
