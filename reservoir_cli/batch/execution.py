"""Carrying out a plan. Two batches may share a folder: neither does a run that the other has."""

from __future__ import annotations

import collections
import contextlib
import functools
import hashlib
import queue
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import IO

from reservoir_cli.batch.plan import Run
from reservoir_cli.batch.pools import Pool
from reservoir_cli.batch.workers import Order, Outcome
from reservoir_cli.errors import InputError
from reservoir_cli.experiments.suitability import memory_limit

if sys.platform != "win32":
    import fcntl

LOCK_FILE = ".reso.lock"
_POLL_SECONDS = 0.2


class Claims:
    """A lock for each result, as one byte of a shared file. Locks end with their process."""

    def __init__(self, file: IO[bytes]) -> None:
        self.file = file

    def _lock(self, run: Run, take: bool) -> bool:
        if sys.platform == "win32":
            return True
        byte = int.from_bytes(hashlib.sha256(run.output.name.encode()).digest()[:4]) // 2
        try:
            fcntl.lockf(
                self.file, fcntl.LOCK_EX | fcntl.LOCK_NB if take else fcntl.LOCK_UN, 1, byte
            )
        except (BlockingIOError, PermissionError):
            return False
        except OSError:  # a file system without locks: a run may then be done twice, and no worse
            return True
        return True

    def take(self, run: Run) -> bool:
        return self._lock(run, True)

    def give_up(self, run: Run) -> None:
        self._lock(run, False)


@contextlib.contextmanager
def claims_in(folder: Path) -> Iterator[Claims]:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        file = (folder / LOCK_FILE).open("ab")
    except OSError as error:
        raise InputError(f"cannot write results to {folder}: {error.strerror}") from None
    with file:
        yield Claims(file)


def carry_out(
    runs: Sequence[Run], pool: Pool, claims: Claims, order: Callable[[Run], Order], force: bool
) -> Iterator[tuple[Run, Outcome | None]]:
    """Each run as it ends, with no outcome if another batch did it meanwhile."""
    # The longest go first, so that none is left to run alone at the end.
    waiting = collections.deque(sorted(runs, key=lambda run: -run.estimate.seconds))
    elsewhere: list[Run] = []
    ended: queue.SimpleQueue[tuple[Run, Outcome]] = queue.SimpleQueue()
    running, memory, room = 0, 0.0, 0.8 * memory_limit() if pool.shares_memory else float("inf")

    def report(run: Run, outcome: Outcome) -> None:
        ended.put((run, outcome))

    while waiting or elsewhere or running:
        while waiting and running < pool.slots():
            if running and memory + waiting[0].estimate.bytes > room:
                break
            run = waiting.popleft()
            if not claims.take(run):
                elsewhere.append(run)
            elif not force and run.is_done():
                claims.give_up(run)
                yield run, None
            else:
                running, memory = running + 1, memory + run.estimate.bytes
                pool.submit(order(run), functools.partial(report, run))
        try:
            run, outcome = ended.get(timeout=_POLL_SECONDS)
        except queue.Empty:
            pool.slots()  # which notices a lost scheduler
        else:
            running, memory = running - 1, memory - run.estimate.bytes
            claims.give_up(run)
            yield run, outcome
        if not waiting:
            waiting, elsewhere = collections.deque(elsewhere), []
