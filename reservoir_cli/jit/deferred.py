"""Names that kernels use, and that cost no import of numba until one of them is compiled."""

from __future__ import annotations

from collections.abc import Callable
from importlib import import_module
from typing import Any


class _Deferred:
    def __init__(self, module: str, name: str, arguments: tuple[Any, ...]) -> None:
        self._module, self._name, self._arguments = module, name, arguments

    @property
    def _numba_type_(self) -> Any:
        from reservoir_cli.jit.backend.lowering import type_of

        found = getattr(import_module(f"reservoir_cli.jit.backend.{self._module}"), self._name)
        return type_of(found(*self._arguments) if self._arguments else found)

    def __call__(self, *arguments: Any) -> Any:
        raise TypeError(f"{self._name} can be called only in a kernel")


def deferred(module: str, name: str, *arguments: Any) -> Callable[..., Any]:
    """An intrinsic of a module in `backend/`, or the one that it makes of these arguments."""
    return _Deferred(module, name, arguments)
