"""Files that appear whole or not at all."""

from __future__ import annotations

import contextlib
import glob
import os
import secrets
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from reservoir_cli.errors import InputError

if sys.platform != "win32":
    import fcntl


def try_lock(file: IO[Any], wait: bool = False) -> bool:
    """Take a lock that ends with the process, however it ends. False if another holds it."""
    if sys.platform == "win32":
        return True
    try:
        fcntl.flock(file, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
    except BlockingIOError:
        return False
    except OSError:  # a file system without locks
        return True
    return True


def _remove_abandoned(path: Path) -> None:
    """The drafts that killed writers of this file have left."""
    for draft in path.parent.glob(f".{glob.escape(path.name[:200])}.*.part"):
        with contextlib.suppress(OSError), draft.open("rb") as file:
            if draft.stat().st_size and try_lock(file):
                draft.unlink()


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A draft beside `path` that takes its place if the block ends well.

    A reader who holds the old file keeps it whole.
    """
    if path.exists() and not path.is_file():
        raise InputError(f"cannot write {path}: it is not a plain file")
    path = Path(os.path.realpath(path))
    draft = path.with_name(f".{path.name[:200]}.{secrets.token_hex(4)}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        _remove_abandoned(path)
        guard = draft.open("xb")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    try:
        with guard:
            try_lock(guard)
            yield draft
            os.fsync(guard.fileno())
            if sys.platform == "win32":
                guard.close()
            draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
