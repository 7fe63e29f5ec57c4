"""A stopwatch that leaves out the time spent compiling or loading kernels."""

from __future__ import annotations

import contextlib
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

from numba.core import event


class _Listener(event.Listener):
    def __init__(self, start: Callable[[], None], end: Callable[[], None] = lambda: None) -> None:
        self.start, self.end = start, end

    def on_start(self, _: Any) -> None:
        self.start()

    def on_end(self, _: Any) -> None:
        self.end()


class Clock:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._waiting, self._since, self._paused = 0, 0.0, 0.0

    def now(self) -> float:
        with self._lock:
            return (self._since if self._waiting else time.perf_counter()) - self._paused

    def _pause(self) -> None:
        with self._lock:
            self._since = self._since if self._waiting else time.perf_counter()
            self._waiting += 1

    def _resume(self) -> None:
        with self._lock:
            self._waiting -= 1
            if not self._waiting:
                self._paused += time.perf_counter() - self._since


@contextlib.contextmanager
def clock_without_compiling(on_compile: Callable[[], None]) -> Iterator[Clock]:
    """`on_compile` is called whenever a kernel is not in the cache."""
    clock = Clock()
    with (
        event.install_listener("numba:compiler_lock", _Listener(clock._pause, clock._resume)),
        event.install_listener("numba:compile", _Listener(on_compile)),
    ):
        yield clock
