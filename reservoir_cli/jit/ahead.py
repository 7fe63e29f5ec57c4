"""Compiling side by side: a second process takes the kernels that a run will need later."""

from __future__ import annotations

import contextlib
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any

from reservoir_cli.jit.threads import thread_count

_expected: list[Callable[[], None]] = []
_rehearsal = threading.local()


@contextlib.contextmanager
def expecting(rehearse: Callable[[], object]) -> Iterator[None]:
    """If the block has to compile, the kernels that `rehearse` calls are compiled beside it.

    In the rehearsal, a kernel that is not yet loaded does nothing and returns None.
    """

    def begin() -> None:
        _rehearsal.calls = calls = list[Any]()
        try:
            rehearse()
        finally:
            del _rehearsal.calls
        if calls:
            with contextlib.suppress(OSError):  # the block then compiles them itself
                stack.enter_context(_compiling(calls))

    with contextlib.ExitStack() as stack:
        if thread_count() > 1:
            _expected.append(begin)
            stack.callback(_expected.clear)
        yield


def is_noted(kernel: Any, signature: Any) -> bool:
    """Whether this call is part of a rehearsal."""
    if (calls := getattr(_rehearsal, "calls", None)) is not None:
        calls.append((kernel, signature))
    return calls is not None


def start() -> None:
    """Called whenever a kernel is about to be compiled."""
    while _expected:
        _expected.pop()()


@contextlib.contextmanager
def _compiling(calls: list[Any]) -> Iterator[None]:
    """The process is silent: whatever it fails at, this one will meet and report."""
    words = [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"]
    nowhere = subprocess.DEVNULL
    process = subprocess.Popen(words, stdin=subprocess.PIPE, stdout=nowhere, stderr=nowhere)
    try:
        assert process.stdin is not None
        with process.stdin:
            pickle.dump(calls, process.stdin)
        yield
    finally:
        process.kill()
        process.wait()


def serve() -> None:
    for kernel, signature in pickle.load(sys.stdin.buffer):
        kernel.code_for(signature, wait=False)
