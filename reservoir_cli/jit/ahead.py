"""Compiling side by side: a second process takes the kernels that a run will need later."""

from __future__ import annotations

import contextlib
import gc
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator

from reservoir_cli.jit.threads import thread_count

is_rehearsing = False  # in the second process, which skips a kernel that another is compiling
_expected: list[Callable[[], object]] = []


@contextlib.contextmanager
def expecting(rehearsal: Callable[[], object]) -> Iterator[None]:
    """If the block has to compile, a second process runs `rehearsal` and so fills the cache."""
    with contextlib.ExitStack() as stack:
        if thread_count() > 1:
            _expected.append(lambda: stack.enter_context(_in_second_process(rehearsal)))
            stack.callback(_expected.clear)
        yield


def start() -> None:
    """Called whenever a kernel is about to be compiled."""
    while _expected:
        with contextlib.suppress(OSError):  # this process then compiles them all
            _expected.pop()()


@contextlib.contextmanager
def _in_second_process(rehearsal: Callable[[], object]) -> Iterator[None]:
    """It is silent, since whatever it fails at, this process will meet and report."""
    words = [sys.executable, "-P", "-c", f"from {__name__} import rehearse; rehearse()"]
    nowhere = subprocess.DEVNULL
    process = subprocess.Popen(words, stdin=subprocess.PIPE, stdout=nowhere, stderr=nowhere)
    try:
        assert process.stdin is not None
        with process.stdin:
            pickle.dump(rehearsal, process.stdin)
        yield
    finally:
        process.kill()
        process.wait()


def rehearse() -> None:
    global is_rehearsing
    is_rehearsing = True
    gc.disable()
    pickle.loads(sys.stdin.buffer.read())()
