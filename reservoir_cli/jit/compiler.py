"""Compiling kernels, and keeping them on disk between runs.

Numba stamps a cached function with its own file only, so an edit to a callee elsewhere would leave
stale machine code. Here each module's cache folder is named by a hash of its source and of every
module whose kernels, types or constants it can reach. The folders are in the user's cache, so a
read-only install works too.
"""

from __future__ import annotations

import contextlib
import functools
import gc
import hashlib
import os
import re
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import filelock
import numba
from numba.core.compiler_lock import global_compiler_lock

from reservoir_cli.jit.linking import HelperCompiler

Function = TypeVar("Function", bound=Callable[..., Any])

_FOR_KERNELS = {"_nrt": False, "no_cpython_wrapper": True, "pipeline_class": HelperCompiler}
_PACKAGE = Path(__file__).parent.parent
_IMPORT = re.compile(rb"^from reservoir_cli\.([\w.]+) import \(?\s*([\w, ]*)", re.MULTILINE)


@functools.cache
def cache_root() -> Path | None:
    """The first writable place for compiled code, or None to compile on every run."""
    places = [os.environ.get("RESO_CACHE_DIR"), os.environ.get("NUMBA_CACHE_DIR")]
    base = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    places.append(f"{base}/reso" if Path(base).is_absolute() else None)
    for place in filter(None, places):
        if _writable(Path(place)):
            return Path(place)
    # Cached code is executed, so a folder in a shared place must be this user's alone.
    if hasattr(os, "getuid"):
        private = Path(tempfile.gettempdir()) / f"reso-{os.getuid()}"
        if _writable(private):
            status = private.lstat()
            if status.st_uid == os.getuid() and not status.st_mode & 0o022:
                return private
    return None


def _writable(folder: Path) -> bool:
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


@functools.cache
def _imported(file: Path) -> list[Path]:
    """The package's modules that a file imports at its top."""
    found = []
    for module, names in _IMPORT.findall(file.read_bytes()):
        base = _PACKAGE.joinpath(*module.decode().split("."))
        found += [base.with_suffix(".py")]
        found += [base / f"{name.strip()}.py" for name in names.decode().split(",")]
    return [path for path in found if path.is_file()]


@functools.cache
def _stamp(file: Path) -> str:
    reached, waiting = {file}, [file]
    while waiting:
        new = set(_imported(waiting.pop())) - reached
        reached |= new
        waiting += new
    digest = hashlib.sha256(numba.__version__.encode())
    for path in sorted(reached):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


def _one_process_at_a_time(build: Callable[..., Any], lock: Path) -> Callable[..., Any]:
    """Two workers that start on an empty cache would both compile, and could cross their
    entries."""

    def locked(*arguments: Any) -> Any:
        with global_compiler_lock, contextlib.ExitStack() as stack:
            with contextlib.suppress(OSError, NotImplementedError):
                stack.enter_context(filelock.FileLock(lock))
            if gc.isenabled():  # collecting numba's many small objects takes a fifth of the time
                gc.disable()
                stack.callback(gc.enable)
            return build(*arguments)

    return locked


def _compile(function: Function, **options: Any) -> Function:
    root = cache_root()
    saved = numba.config.CACHE_DIR
    if root is not None:
        # Numba reads this setting once, while it decorates.
        folder = root / _stamp(Path(function.__code__.co_filename))
        numba.config.CACHE_DIR = str(folder)
    try:
        decorate = numba.njit(
            cache=root is not None,
            nogil=True,
            error_model="numpy",
            no_cfunc_wrapper=True,
            **options,
        )
        compiled = decorate(function)
    finally:
        numba.config.CACHE_DIR = saved
    if find := getattr(compiled, "get_call_template", None):
        # Numba would compile a callee once more for each constant that is passed to it.
        compiled.get_call_template = lambda given, named: find(
            tuple(map(numba.types.unliteral, given)), named
        )
    if root is not None and hasattr(compiled, "compile"):
        compiled.compile = _one_process_at_a_time(
            compiled.compile, folder / f"{function.__name__}.lock"
        )
    return cast(Function, compiled)


def kernel(function: Function) -> Function:
    """Compile a function that may allocate arrays. It releases the GIL."""
    return _compile(function)


def leaf(function: Function) -> Function:
    """A kernel that allocates nothing, and so need not count references to its arrays."""
    return _compile(function, _nrt=False)


def helper(function: Function) -> Function:
    """A leaf for kernels only. It compiles faster, having no entry from Python: never call it
    there."""
    # Unless it is told not to, numba merges it into its callers if the first of them is `inlined`.
    return _compile(function, **_FOR_KERNELS, forceinline=False)


def inlined(function: Function) -> Function:
    """A helper that is always merged into its callers: a short one, or one with many arguments."""
    return _compile(function, **_FOR_KERNELS, forceinline=True)
