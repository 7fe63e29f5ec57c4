"""Finding methods through the `reso.methods` entry points. None is imported until it is used."""

from __future__ import annotations

import functools
from importlib.metadata import EntryPoint, entry_points
from typing import TYPE_CHECKING, Any

from reservoir_cli.errors import InputError, ResoError, suggest

if TYPE_CHECKING:
    from reservoir_cli.evaluation.method import Method

GROUP = "reso.methods"


def normal_name(name: str) -> str:
    return name.strip().casefold().replace("_", "-")


@functools.cache
def entries() -> dict[str, EntryPoint]:
    # A built-in name cannot be taken over, since stored results rely on it.
    found = sorted(entry_points(group=GROUP), key=lambda e: e.module.startswith("reservoir_cli."))
    return dict(sorted({normal_name(entry.name): entry for entry in found}.items()))


def method_names() -> list[str]:
    return list(entries())


def built_in_names() -> list[str]:
    return [name for name, entry in entries().items() if entry.module.startswith("reservoir_cli.")]


def find_method(name: str) -> Method[Any]:
    from reservoir_cli.evaluation.method import Method

    entry = entries().get(normal_name(name))
    if entry is None:
        raise InputError(f"unknown method '{name}'; {suggest(name, entries())}")
    try:
        method = entry.load()()
    except Exception as error:
        raise ResoError(f"the method '{name}' ({entry.value}) cannot be loaded: {error}") from error
    if not isinstance(method, Method) or normal_name(getattr(method, "name", "")) != normal_name(
        name
    ):
        raise ResoError(f"{entry.value} is no reservoir_cli.plugin.Method named '{name}'")
    return method
