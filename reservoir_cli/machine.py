"""What this machine offers a job: its memory, its disk and its speed."""

from __future__ import annotations

import contextlib
import functools
import math
import shutil
import timeit
from collections.abc import Callable, Iterator
from pathlib import Path, PurePosixPath

# The seconds that the two probes of `slowness` take on the machine that the estimates are made for.
_REFERENCE = (4.05e-4, 3.05e-4)


def cgroup_limits(root: Path = Path("/")) -> Iterator[int]:
    """The memory limits of this process's control group and of all above it, in either version.

    A container has its limit at the top, and a SLURM job some levels down.
    """
    try:
        lines = (root / "proc/self/cgroup").read_text("utf-8", "replace").splitlines()
    except OSError:
        return
    for _, controllers, name in (line.split(":", 2) for line in lines):
        if controllers and "memory" not in controllers.split(","):
            continue
        file = "memory.limit_in_bytes" if controllers else "memory.max"
        group = PurePosixPath(name.lstrip("/"))
        for folder in (group, *group.parents):
            with contextlib.suppress(OSError, ValueError):  # no limit is written as "max"
                yield int((root / "sys/fs/cgroup" / controllers / folder / file).read_bytes())


def memory_limit() -> float:
    """In bytes: the least of the machine's memory, its job's or container's, and the process's."""
    import psutil

    limits = [psutil.virtual_memory().total, *cgroup_limits()]
    if hasattr(psutil, "RLIMIT_AS"):
        limits.append(psutil.Process().rlimit(psutil.RLIMIT_AS)[0])
    return float(min(limit for limit in limits if limit > 0))


def free_disk(path: Path) -> float:
    """In bytes, where a file or folder is or would be; infinite if the file system does not say."""
    for place in (path, *path.absolute().parents):
        with contextlib.suppress(OSError):
            if place.is_dir():
                usage = shutil.disk_usage(place)
                return usage.free if usage.total else math.inf
    return math.inf


def _fastest(probe: Callable[[], object]) -> float:
    """Some of many short runs are not interrupted, even on a busy machine."""
    return min(timeit.repeat(probe, number=1, repeat=25))


@functools.cache
def slowness() -> float:
    """How many times as long this machine takes as the one that the estimates are made for.

    Methods spend their time in the interpreter and in compiled loops that look values up, so it
    times one of each. That takes some 20 ms.
    """
    import numpy as np

    knots = np.linspace(0, 1, 1000)
    points = np.arange(20_000) * 0.618034 % 1
    times = (
        _fastest(lambda: sum(k * k % 7 for k in range(10_000))),
        _fastest(lambda: np.interp(points, knots, knots)),
    )
    return math.sqrt(math.prod(times) / math.prod(_REFERENCE))
