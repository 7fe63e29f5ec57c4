"""Where a batch's runs are carried out, and the pool of this machine."""

from __future__ import annotations

import queue
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Protocol

from reservoir_cli.batch.workers import Order, Outcome, Worker
from reservoir_cli.errors import explain

Done = Callable[[Outcome], None]


class Pool(Protocol):
    shares_memory: bool  # its runs compete for this machine's

    def slots(self) -> int:
        """How many orders to have under way. It raises if the pool can do no more."""

    def submit(self, order: Order, done: Done) -> None:
        """`done` is called once, and may be called from another thread."""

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
