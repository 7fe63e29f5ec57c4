"""Files that appear whole or not at all."""

from __future__ import annotations

import contextlib
import errno
import glob
import os
import secrets
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from reservoir_cli.errors import InputError, ResoError

if sys.platform != "win32":
    import fcntl


_drafts: set[Path] = set()


def discard_drafts() -> None:
    """For a process that is about to end without unwinding."""
    for draft in list(_drafts):
        with contextlib.suppress(OSError):
            draft.unlink()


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
            # A draft that is new and empty may not have been locked yet.
            status = draft.stat()
            if (status.st_size or time.time() - status.st_mtime > 10) and try_lock(file):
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
        kind = ResoError if error.errno in (errno.ENOSPC, errno.EDQUOT) else InputError
        raise kind(f"cannot write {path}: {error.strerror}") from None
    _drafts.add(draft)
    try:
        with guard:
            try_lock(guard)
            yield draft
            os.fsync(guard.fileno())
            if sys.platform == "win32":
                guard.close()
            draft.replace(path)
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        raise ResoError(f"cannot write {path}: {error.strerror}") from error
    finally:
        draft.unlink(missing_ok=True)
        _drafts.discard(draft)
