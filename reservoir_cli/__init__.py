"""Decide how to operate reservoirs. Only the names here and in `plugin` are public."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from reservoir_cli.errors import InfeasibleError, InputError, ResoError, UnfitError
from reservoir_cli.version import __version__

if TYPE_CHECKING:
    from reservoir_cli.api import load, read_result, simulate, solve
    from reservoir_cli.store.reader import Result

__all__ = [
    "InfeasibleError",
    "InputError",
    "ResoError",
    "Result",
    "UnfitError",
    "__version__",
    "load",
    "read_result",
    "simulate",
    "solve",
]


def __getattr__(name: str) -> Any:
    # The command line imports this package too, and must start without numba.
    if name in __all__:
        from reservoir_cli import api

        return getattr(api, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
