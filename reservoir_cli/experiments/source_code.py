"""A hash of the code that a run executes: reso's own, and that of the plugins which it uses."""

from __future__ import annotations

import contextlib
import functools
import hashlib
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path

from reservoir_cli.evaluation.registry import entries, normal_name
from reservoir_cli.experiments.config import Job

_OURS = "reservoir_cli"


def _sources(package: str) -> Iterator[Path]:
    """Found without importing it, so that a broken plugin does no harm."""
    with contextlib.suppress(ImportError, ValueError):
        if (spec := find_spec(package)) is None:
            return
        for folder in spec.submodule_search_locations or ():
            yield from sorted(Path(folder).rglob("*.py"), key=lambda file: file.parts)
        if not spec.submodule_search_locations and spec.origin:
            yield Path(spec.origin)


@functools.cache
def _package_hash(package: str) -> str:
    digest = hashlib.sha256()
    for file in _sources(package):
        with contextlib.suppress(OSError):  # a checkout on Windows must agree with one on Linux
            digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


@functools.cache
def _plugin_hash(name: str) -> list[str]:
    """Its version, its package, and the other modules that were installed with it."""
    entry = entries()[name]
    packages, version = {entry.module.partition(".")[0]}, ""
    if entry.dist is not None:
        files, version = entry.dist.files or (), entry.dist.version
        tops = [file.parts[0].removesuffix(".py") for file in files if file.suffix == ".py"]
        # An editable install lists none of its own files.
        tops += (entry.dist.read_text("top_level.txt") or "").split()
        packages |= {top for top in tops if top.isidentifier() and not top.startswith("__")}
    return [version, *map(_package_hash, sorted(packages))]


def code_hash(job: Job) -> str:
    """`auto` may choose any plugin, and another method may name one in an option."""
    named = {job.method.name, *(v for v in vars(job.options).values() if isinstance(v, str))}
    parts = [_package_hash(_OURS)]
    for name, entry in entries().items():
        is_used = job.method.name == "auto" or name in map(normal_name, named)
        if is_used and not entry.module.startswith(f"{_OURS}."):
            parts += _plugin_hash(name)
    return hashlib.sha256(" ".join(parts).encode()).hexdigest()[:16]
