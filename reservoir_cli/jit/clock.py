"""A stopwatch that leaves out the time spent compiling or loading kernels."""

from __future__ import annotations

import contextlib
import sys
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

    def pause(self) -> None:
        with self._lock:
            self._since = self._since if self._waiting else time.perf_counter()
            self._waiting += 1

    def resume(self) -> None:
        with self._lock:
            self._waiting -= 1
            if not self._waiting:
                self._paused += time.perf_counter() - self._since


_clock = Clock()
_listeners: list[Callable[[], None]] = []


@contextlib.contextmanager
def paused() -> Iterator[None]:
    _clock.pause()
    try:
        yield
    finally:
        _clock.resume()


def announce_compiling() -> None:
    for listener in list(_listeners):
        listener()


@contextlib.contextmanager
def clock_without_compiling(on_compile: Callable[[], None]) -> Iterator[Clock]:
    """`on_compile` is called whenever a kernel is not in the cache."""
    with contextlib.ExitStack() as stack:
        _listeners.append(on_compile)
        stack.callback(_listeners.remove, on_compile)
        if "numba" in sys.modules:  # a plugin may have kernels of its own
            from reservoir_cli.jit.backend.events import around_compiling

            stack.enter_context(around_compiling(_clock.pause, _clock.resume))
        yield _clock
