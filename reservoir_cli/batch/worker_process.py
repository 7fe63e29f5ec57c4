"""The worker process: orders come in on standard input, and outcomes go out on standard output."""

from __future__ import annotations

import os
import pickle
import queue
import sys
import threading
import time
import traceback
from typing import IO, NoReturn

from reservoir_cli.atomic import discard_drafts
from reservoir_cli.batch.workers import Order, Outcome, past_limit
from reservoir_cli.errors import explain
from reservoir_cli.experiments.runner import Silent, run
from reservoir_cli.jit.clock import Clock, clock_without_compiling
from reservoir_cli.jit.threads import set_threads, thread_count


def _leave() -> NoReturn:
    discard_drafts()
    os._exit(0)


def _listen(orders: queue.SimpleQueue[bytes], source: IO[bytes]) -> None:
    """The end of input means that the parent is done or dead, and then no run goes on."""
    try:
        while True:
            orders.put(pickle.load(source))
    except (EOFError, OSError, pickle.UnpicklingError):
        _leave()


class _Server(Silent):
    def __init__(self, replies: IO[bytes], clock: Clock) -> None:
        self.replies, self.clock = replies, clock
        self.lock = threading.Lock()
        self.limit: tuple[float, float] | None = None  # the deadline, and its length

    def reply(self, outcome: Outcome | None) -> None:
        """None says that the run is compiling."""
        self.replies.write(pickle.dumps(outcome))
        self.replies.flush()

    def compiling(self) -> None:
        with self.lock:
            self.reply(None)

    def watch(self) -> None:
        while True:
            time.sleep(0.05)
            with self.lock:
                if self.limit is not None and self.clock.now() > self.limit[0]:
                    discard_drafts()
                    self.reply(Outcome(past_limit(self.limit[1]), is_fatal=True))
                    _leave()

    def serve(self, message: bytes) -> None:
        started, order = time.perf_counter(), None
        try:
            order = pickle.loads(message)
            assert isinstance(order, Order)
            if order.threads != thread_count():
                set_threads(order.threads)
            if order.time_limit is not None:
                self.limit = (self.clock.now() + order.time_limit, order.time_limit)
            summary = run(order.job, order.output, self, max_hours=order.max_hours).summary
            outcome = Outcome(
                None, summary.value, time.perf_counter() - started, tuple(summary.notices)
            )
        except Exception as error:
            debug = order is not None and order.debug
            outcome = Outcome(explain(error)[0] + ("\n" + traceback.format_exc() if debug else ""))
        with self.lock:
            self.limit = None
            self.reply(outcome)


def main() -> None:
    # Whatever a plugin or a library prints or reads must not touch the two pipes.
    source, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(sys.stderr.fileno(), 1)
    orders: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(orders, source), daemon=True).start()
    with clock_without_compiling(lambda: None) as clock:
        server = _Server(replies, clock)
        threading.Thread(target=server.watch, daemon=True).start()
        try:
            while True:
                server.serve(orders.get())
        except BrokenPipeError:
            _leave()


if __name__ == "__main__":
    main()
