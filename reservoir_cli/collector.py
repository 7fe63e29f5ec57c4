"""Keeping Python's garbage collector out of work that makes many small objects."""

from __future__ import annotations

import contextlib
import gc
from collections.abc import Iterator


@contextlib.contextmanager
def without_collecting() -> Iterator[None]:
    """It would take a third of the time of reading a file, and a fifth of compiling a kernel."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            if not gc.get_freeze_count():  # count the new ones as old, or all are scanned at once
                gc.freeze()
                gc.unfreeze()
            gc.enable()
