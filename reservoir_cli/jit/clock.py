"""A stopwatch that leaves out the time spent compiling or loading kernels."""

from __future__ import annotations

import contextlib
import threading
import time
from collections.abc import Callable, Iterator


class Clock:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._waiting, self._since, self._paused = 0, 0.0, 0.0

    def now(self) -> float:
        with self._lock:
            return (self._since if self._waiting else time.perf_counter()) - self._paused

    @contextlib.contextmanager
    def paused(self) -> Iterator[None]:
        with self._lock:
            self._since = self._since if self._waiting else time.perf_counter()
            self._waiting += 1
        try:
            yield
        finally:
            with self._lock:
                self._waiting -= 1
                if not self._waiting:
                    self._paused += time.perf_counter() - self._since


_clock = Clock()
_listeners: list[Callable[[], None]] = []
paused = _clock.paused


def announce_compiling() -> None:
    for listener in list(_listeners):
        listener()


@contextlib.contextmanager
def clock_without_compiling(on_compile: Callable[[], None]) -> Iterator[Clock]:
    """`on_compile` is called whenever a kernel is not in the cache."""
    _listeners.append(on_compile)
    try:
        yield _clock
    finally:
        _listeners.remove(on_compile)
