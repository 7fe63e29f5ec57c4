"""The source that decides a kernel's code, as it was when the kernel was imported."""

from __future__ import annotations

import functools
import re
from pathlib import Path

_PACKAGE = Path(__file__).parent.parent
_IMPORT = re.compile(rb"\nfrom reservoir_cli([\w.]*) import (\([^)]*|.*)")


@functools.cache
def _source(file: Path) -> bytes:
    return file.read_bytes() if file.is_file() else b""


@functools.cache
def imported(file: Path) -> set[Path]:
    """The package's modules that a file imports at its top."""
    found: set[Path] = set()
    for module, names in _IMPORT.findall(b"\n" + _source(file)):
        base = _PACKAGE.joinpath(*module.decode().split("."))
        if base.is_dir():  # any of the names may be a module
            words = ["__init__", *re.findall(r"\w+", names.decode())]
            found.update(base / f"{word}.py" for word in words)
            found.update(base / word / "__init__.py" for word in words)
        else:
            found.add(base.with_suffix(".py"))
    return found


@functools.cache
def sources(file: Path) -> list[bytes]:
    """Of a module, and of every module whose kernels, types or constants it can reach."""
    reached, waiting = {file}, [file]
    while waiting:
        new = imported(waiting.pop()) - reached
        reached |= new
        waiting += new
    return sorted(filter(None, map(_source, reached)))


@functools.cache
def compiler_sources() -> list[bytes]:
    return sorted(map(_source, Path(__file__).parent.rglob("*.py")))


@functools.cache
def remember(file: str) -> None:
    """Called on import. If the files were read only at a kernel's first call, an edit or an
    upgrade in between would store the old code as that of the new source, for all later runs."""
    sources(Path(file))
    compiler_sources()
