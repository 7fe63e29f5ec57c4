"""Files that appear whole or not at all."""

from __future__ import annotations

import contextlib
import errno
import glob
import itertools
import os
import secrets
import shutil
import time
from collections.abc import Iterator
from pathlib import Path

from reservoir_cli.errors import InputError, ResoError
from reservoir_cli.locks import Lock

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_PAUSES = (0.05, 0.1, 0.25, 0.6, 1.0, 1.0)  # seconds; a virus scanner lets go within them

_drafts: dict[Path, Lock] = {}


def _discard(draft: Path, lock: Lock) -> None:
    with contextlib.suppress(OSError):
        draft.unlink()
    lock.release()


def discard_drafts() -> None:
    """For a process that is about to end without unwinding."""
    for draft, lock in list(_drafts.items()):
        _discard(draft, lock)


def _lock_of(draft: Path) -> Lock:
    return Lock(draft.with_suffix(".lock"))


def _remove_abandoned(folder: Path, prefix: str) -> None:
    """A writer holds its draft's lock from before the draft exists until it is gone."""
    for draft in folder.glob(f"{glob.escape(prefix)}.*.part"):
        if draft not in _drafts and (lock := _lock_of(draft)).take():
            _discard(draft, lock)


def _move(draft: Path, path: Path) -> None:
    """Windows and SMB do not replace a file that is open, and the work must not be lost to that."""
    for pause in (*_PAUSES, 0.0):
        try:
            draft.replace(path)
            return
        except OSError as error:
            if not isinstance(error, PermissionError) and error.errno != errno.EBUSY:
                raise
            reason = error.strerror
        time.sleep(pause)
    names = (path.with_stem(f"{path.stem}.new{n if n > 1 else ''}") for n in itertools.count(1))
    other = next(name for name in names if not name.exists())
    try:
        draft.rename(other)
    except OSError:  # it is the draft that is held
        shutil.copyfile(draft, other)
    raise ResoError(
        f"cannot replace {path} ({reason}), so the new file is {other}; "
        "close the program that has the old one open, and rename it"
    )


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """An empty draft beside `path`, which takes its place if the block ends well.

    The block must close it. A reader who holds the old file keeps it whole.
    """
    if path.exists() and not path.is_file():
        raise InputError(f"cannot write {path}: it is not a plain file")
    path = Path(os.path.realpath(path))
    prefix = "." + os.fsencode(path.name)[:200].decode(errors="ignore")
    draft = path.with_name(f"{prefix}.{secrets.token_hex(4)}.part")
    lock = _drafts[draft] = _lock_of(draft)
    try:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            _remove_abandoned(path.parent, prefix)
            lock.take()
            draft.touch(exist_ok=False)
        except OSError as error:
            kind = ResoError if error.errno in _NO_ROOM else InputError
            raise kind(f"cannot write {path}: {error.strerror}") from None
        yield draft
        with draft.open("r+b") as file:  # Windows syncs only what is open for writing
            os.fsync(file.fileno())
        _move(draft, path)
    except OSError as error:
        if error.errno not in _NO_ROOM:
            raise
        raise ResoError(f"cannot write {path}: {error.strerror}") from error
    finally:
        _discard(draft, _drafts.pop(draft))
