"""Runs in processes of their own, so that a crash or a time limit costs only one run."""

from __future__ import annotations

import contextlib
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from reservoir_cli.defaults import ONE_THREAD
from reservoir_cli.experiments.config import Job

_GRACE = 120.0  # seconds past its limit after which a worker that has not stopped itself is killed


@dataclass(frozen=True)
class Order:
    job: Job
    output: Path
    threads: int
    time_limit: float | None  # in seconds, without compiling
    max_hours: float
    memory: float  # in bytes, as estimated
    debug: bool = False
    disk: float = 0.0  # the result's bytes, as estimated


@dataclass(frozen=True)
class Outcome:
    error: str | None = None
    value: float | None = None
    seconds: float = 0.0
    notices: tuple[str, ...] = ()
    is_fatal: bool = False  # the worker cannot go on


def past_limit(seconds: float) -> str:
    return f"passed the time limit of {seconds:g} s"


class _Backstop:
    """Kills a worker that cannot stop itself at its time limit, as when a plugin holds the GIL."""

    def __init__(self, process: subprocess.Popen[bytes], limit: float | None) -> None:
        self._process, self._limit = process, limit
        self._timer: threading.Timer | None = None
        self.reason: str | None = None
        self.restart()

    def restart(self) -> None:
        """For each kernel that is compiled, since compiling does not count."""
        self.cancel()
        if self._limit is not None:
            self._timer = threading.Timer(self._limit + _GRACE, self._kill, [self._limit])
            self._timer.daemon = True
            self._timer.start()

    def cancel(self) -> None:
        if self._timer is not None:
            self._timer.cancel()

    def _kill(self, limit: float) -> None:
        self.reason = past_limit(limit)
        self._process.kill()


class Worker:
    """One process, started when it is needed and again after it dies. It ends with its parent."""

    def __init__(self, compiling: Callable[[], None] = lambda: None) -> None:
        self._compiling = compiling
        self._process: subprocess.Popen[bytes] | None = None
        self._closed = False

    def start(self) -> subprocess.Popen[bytes]:
        if self._process is None or self._process.poll() is not None:
            # -P keeps the user's folder off the import path. In a session or a process group of its
            # own, the worker does not get the terminal's Ctrl-C: its parent tells it when to stop.
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "reservoir_cli.batch.worker_process"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | ONE_THREAD,
                start_new_session=True,
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )
        return self._process

    def run(self, order: Order) -> Outcome:
        if self._closed:
            return Outcome("interrupted")
        process = self.start()
        assert process.stdin is not None and process.stdout is not None
        backstop = _Backstop(process, order.time_limit)
        try:
            # Twice pickled, so that a job which the worker cannot load is only that job's failure.
            process.stdin.write(pickle.dumps(pickle.dumps(order)))
            process.stdin.flush()
            while not isinstance(outcome := pickle.load(process.stdout), Outcome):
                backstop.restart()
                self._compiling()
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            ending = f"its worker {_how_it_ended(process.wait())}"
            outcome = Outcome(backstop.reason or ending, is_fatal=True)
        finally:
            backstop.cancel()
        assert isinstance(outcome, Outcome)
        if outcome.is_fatal:
            self._stop()
        return outcome

    def _stop(self) -> None:
        process, self._process = self._process, None
        if process is None:
            return
        with contextlib.suppress(OSError):
            if process.stdin is not None:
                process.stdin.close()
        try:
            process.wait(5)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()

    def close(self) -> None:
        self._closed = True
        self._stop()


def _how_it_ended(code: int) -> str:
    if code >= 0xC0000000:  # how Windows reports a crash
        return f"crashed with status 0x{code:X}"
    if code >= 0:
        return f"ended with exit code {code}"
    hint = ", perhaps for want of memory" if -code == 9 else ""
    return f"was killed ({signal.strsignal(-code)}{hint})"
