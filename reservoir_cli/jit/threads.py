"""Threads for kernels that release the GIL.

A Python pool, unlike numba's own, can be remade after `fork`, lets Ctrl-C through between tasks,
and adds nothing to compile time. Tasks write to separate places, so their order cannot matter.
"""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from itertools import pairwise
from typing import TypeVar

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

_count: int | None = None
_pool: ThreadPoolExecutor | None = None


def cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def thread_count() -> int:
    return _count or cores()


def set_threads(count: int | None) -> None:
    """Use this many threads from now on; None means one for each core."""
    global _count
    _count = count
    if _pool is not None:
        _pool.shutdown()
    _forget_pool()


def _forget_pool() -> None:
    global _pool
    _pool = None


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_pool)


def _awaited(future: Future[Outcome]) -> Outcome:
    """Before Python 3.14, Ctrl-C on Windows cannot end a wait, so none is long."""
    while not future.done():
        wait([future], 0.2)
    return future.result()


def each(
    work: Callable[[Task], Outcome],
    tasks: Iterable[Task],
    threaded: bool = True,
    progress: Callable[[int], None] = lambda done: None,
) -> list[Outcome]:
    """`work` on every task, in parallel; the outcomes keep the tasks' order. Do not nest.

    `progress` is called on this thread, with the number of tasks that are done.
    """
    global _pool
    tasks, outcomes = list(tasks), list[Outcome]()
    threaded = threaded and thread_count() > 1 and len(tasks) > 1
    if threaded and _pool is None:
        _pool = ThreadPoolExecutor(thread_count(), thread_name_prefix="reso")
    waiting = [_pool.submit(work, task) for task in tasks] if threaded and _pool else []
    try:
        for k, task in enumerate(tasks):
            outcomes.append(_awaited(waiting[k]) if waiting else work(task))
            progress(k + 1)
    finally:
        for future in waiting:
            future.cancel()
    return outcomes


def interruptible(work: Callable[[], Outcome]) -> Outcome:
    """Run one long call into a library so that Ctrl-C need not wait for it."""
    if threading.current_thread() is not threading.main_thread():
        return work()
    future: Future[Outcome] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return _awaited(future)


def spread(work: Callable[[int, int], object], count: int, seconds: float) -> None:
    """Call `work(first, last)` on ranges that cover `count` items, `seconds` of work in all.

    Little work stays on this thread. Much work is cut fine, for balance and a prompt Ctrl-C.
    """
    pieces = 1 if seconds < 3e-4 else max(2 * thread_count(), int(seconds / 0.2))
    pieces = max(1, min(count, pieces))
    edges = [count * piece // pieces for piece in range(pieces + 1)]
    each(lambda edge: work(*edge), pairwise(edges))
