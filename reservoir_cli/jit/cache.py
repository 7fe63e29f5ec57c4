"""Keeping compiled code on disk between runs.

Each module of kernels has a folder, named by a hash of the machine and of all the source that the
module can reach. So an edit to a callee compiles its callers again. No fault of the cache fails a
run: at worst, the kernel is compiled once more.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import logging
import os
import pickle
import re
import shutil
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from reservoir_cli.jit.sources import compiler_sources, sources
from reservoir_cli.locks import Lock

_DIGITS = 16
_KEPT_SECONDS = 30 * 86400  # since a folder was last used
_PATIENCE = 120  # seconds of waiting for a lock, whose holder may be suspended
_OUR_FILES = {".code", ".lock", ".nbc", ".nbi"}  # the last two are those of version 0.2

failures: list[str] = []  # why code could not be kept


def digest(*parts: str | bytes) -> str:
    found = hashlib.sha256()
    for part in parts:
        found.update(part.encode() if isinstance(part, str) else part)
    return found.hexdigest()[:_DIGITS]


@functools.cache
def cache_root() -> Path | None:
    """None for a user who has no home folder."""
    if stated := os.environ.get("RESO_CACHE_DIR"):
        # Neither cron nor cmd.exe expands a ~, and Path's way fails without a home.
        return Path(os.path.expanduser(stated)).absolute()  # noqa: PTH111
    import platformdirs

    try:
        root = platformdirs.user_cache_path("reso", appauthor=False)
    except RuntimeError:
        return None
    return root if root.is_absolute() else None


class Entry:
    """One file of the cache, for a function and whatever else decides its code."""

    def __init__(self, function: Callable[..., Any], *details: str) -> None:
        code = function.__code__
        self._folder = _folder(Path(code.co_filename))
        captured = [cell.cell_contents for cell in function.__closure__ or ()]
        place = f"{function.__qualname__}:{code.co_firstlineno}{captured}"
        key = digest(_stamp(Path(code.co_filename)), place, *details)
        self.name = re.sub(r"\W", "", f"{function.__name__}_{key}", flags=re.ASCII)

    def read(self) -> Any:
        """None unless the file is there and whole."""
        if self._folder is not None:
            with contextlib.suppress(OSError):
                data = (self._folder / f"{self.name}.code").read_bytes()
                if data[:_DIGITS] == digest(data[_DIGITS:]).encode():
                    return pickle.loads(data[_DIGITS:])
        return None

    def write(self, value: object) -> None:
        """In place, since the checksum tells a reader of half a file, and Windows cannot replace a
        file that is being read."""
        if self._folder is None:
            _tell("there is no home folder")
            return
        path, data = self._folder / f"{self.name}.code", pickle.dumps(value)
        try:
            _make(self._folder)
            path.write_bytes(digest(data).encode() + data)
        except OSError as error:
            _tell(f"{self._folder.parent}: {error.strerror}")
            with contextlib.suppress(OSError):
                path.unlink()

    @contextlib.contextmanager
    def claimed(self, wait: bool = True) -> Iterator[bool]:
        """Keeps other processes from compiling the same. Without `wait`, False if one is at it."""
        lock, is_taken = None, None
        if self._folder is not None:
            with contextlib.suppress(OSError):  # a disk that is read-only
                _make(self._folder)
                lock = Lock(self._folder / f"{self.name}.lock")
                is_taken = lock.take(_PATIENCE * wait)
        try:
            yield wait or is_taken is not False
        finally:
            if lock is not None and is_taken:
                lock.release()


def _tell(reason: str) -> None:
    if not failures:
        logging.getLogger("reservoir_cli").warning(
            "note: compiled kernels cannot be kept (%s), so the next run will compile them again; "
            "set RESO_CACHE_DIR to a folder that can be written",
            reason,
        )
    failures.append(reason)


@functools.cache
def _folder(file: Path) -> Path | None:
    if (root := cache_root()) is None or not file.is_file():
        return None
    folder = root / _stamp(file)
    with contextlib.suppress(OSError):
        os.utime(folder)  # so that it is not removed as unused
    return folder


def _make(folder: Path) -> None:
    if not folder.is_dir():
        # The code in it is executed, so other users must not be able to write there.
        folder.parent.mkdir(0o755, parents=True, exist_ok=True)
        folder.mkdir(0o755, exist_ok=True)
        _remove_unused(folder.parent)


def _remove_unused(root: Path) -> None:
    """The root may be any folder of the user's, so nothing goes unless it is plainly ours."""
    for folder in root.glob("[0-9a-f]" * _DIGITS):
        with contextlib.suppress(OSError):
            if time.time() - folder.stat().st_mtime > _KEPT_SECONDS and folder.is_dir():
                suffixes = {path.suffix for path in folder.rglob("*") if not path.is_dir()}
                if suffixes <= _OUR_FILES:
                    shutil.rmtree(folder)


@functools.cache
def _stamp(file: Path) -> str:
    return digest(_toolchain(), *sources(file))


@functools.cache
def _toolchain() -> str:
    """All besides the kernels that decides their code, or where it can run."""
    from importlib.metadata import version

    import llvmlite
    import llvmlite.binding as llvm
    import numpy

    settings = {name: text for name, text in os.environ.items() if name.startswith("NUMBA_")}
    for name in ("NUMBA_CACHE_DIR", "NUMBA_NUM_THREADS"):
        settings.pop(name, None)
    machine = [llvm.get_process_triple(), sys.implementation.cache_tag or ""]
    if settings.get("NUMBA_CPU_NAME", "").lower() != "generic":
        machine.append(llvm.get_host_cpu_name())
        with contextlib.suppress(RuntimeError):  # where LLVM cannot tell
            machine.append(llvm.get_host_cpu_features().flatten())
    versions = version("numba"), llvmlite.__version__, numpy.__version__
    return digest(str(sorted(settings.items())), *machine, *versions, *compiler_sources())
