"""Carrying out a plan. Two batches may share a folder: neither does a run that the other has."""

from __future__ import annotations

import collections
import contextlib
import functools
import hashlib
import math
import os
import queue
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from reservoir_cli.batch.plan import Run
from reservoir_cli.batch.pools import Pool
from reservoir_cli.batch.workers import Order, Outcome
from reservoir_cli.errors import InputError
from reservoir_cli.experiments.suitability import USABLE
from reservoir_cli.locks import Lock
from reservoir_cli.machine import memory_limit

_POLL_SECONDS = 0.2
_MOST_CLAIMS, _OTHER_FILES = 4096, 128


def _room_for_claims() -> int:
    """Each is an open file, and a process may begin with a limit of only 256."""
    if sys.platform == "win32":  # which allows 8,192
        return _MOST_CLAIMS
    import resource

    limit, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = _MOST_CLAIMS + _OTHER_FILES
    wanted = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
    if 0 <= limit < wanted:
        resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
    return max(wanted - _OTHER_FILES, 1)


class Claims:
    """A lock for each result that is under way."""

    def __init__(self) -> None:
        self.held: dict[Path, Lock] = {}
        self.most = _room_for_claims()

    def take(self, run: Run) -> bool:
        """Without locks a run may be done twice, and no worse."""
        name = hashlib.sha256(run.output.name.encode()).hexdigest()[:16]
        lock = Lock(run.output.with_name(f".{name}.lock"))
        if lock.take() is False:
            return False
        self.held[run.output] = lock
        return True

    def give_up(self, run: Run) -> None:
        self.held.pop(run.output).release()


@contextlib.contextmanager
def claims_in(folder: Path) -> Iterator[Claims]:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot write results to {folder}: {error.strerror}") from None
    if not os.access(folder, os.W_OK):
        raise InputError(f"cannot write results to {folder}: it is read-only")
    claims = Claims()
    try:
        yield claims
    finally:
        for lock in claims.held.values():
            lock.release()


def carry_out(
    runs: Sequence[Run], pool: Pool, claims: Claims, order: Callable[[Run], Order], force: bool
) -> Iterator[tuple[Run, Outcome | None]]:
    """Each run as it ends, with no outcome if another batch did it meanwhile."""
    # The longest go first, so that none is left to run alone at the end.
    waiting = collections.deque(sorted(runs, key=lambda run: -run.cost.seconds))
    elsewhere: list[Run] = []
    ended: queue.SimpleQueue[tuple[Run, Outcome]] = queue.SimpleQueue()
    running, memory, room = 0, 0.0, USABLE * memory_limit() if pool.shares_memory else math.inf

    def report(run: Run, outcome: Outcome) -> None:
        ended.put((run, outcome))

    while waiting or elsewhere or running:
        while waiting and running < min(pool.slots(), claims.most):
            if running and memory + waiting[0].cost.memory > room:
                break
            run = waiting.popleft()
            if not claims.take(run):
                elsewhere.append(run)
            elif not force and run.is_done():
                claims.give_up(run)
                yield run, None
            else:
                running, memory = running + 1, memory + run.cost.memory
                pool.submit(order(run), functools.partial(report, run))
        try:
            run, outcome = ended.get(timeout=_POLL_SECONDS)
        except queue.Empty:
            pool.slots()  # which notices a cluster that is lost
        else:
            running, memory = running - 1, memory - run.cost.memory
            claims.give_up(run)
            yield run, outcome
        if not waiting:
            waiting, elsewhere = collections.deque(elsewhere), []
