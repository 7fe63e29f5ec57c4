"""Hearing when numba compiles for someone else, such as a plugin."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, cast

from numba.core import event


def around_compiling(
    start: Callable[[], None], end: Callable[[], None]
) -> AbstractContextManager[Any]:
    class Listener(event.Listener):
        def on_start(self, _: Any) -> None:
            start()

        def on_end(self, _: Any) -> None:
            end()

    installed = event.install_listener("numba:compiler_lock", Listener())
    return cast(AbstractContextManager[Any], installed)
