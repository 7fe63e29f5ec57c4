"""Locks that end with their process, however it ends.

Each has an empty file of its own. A lock on the file that it guards would not do: Windows and SMB
then refuse writes through any other descriptor, and HDF5 takes a lock there itself.
"""

from __future__ import annotations

import contextlib
import os
import sys
import warnings
from pathlib import Path


class Lock:
    def __init__(self, path: Path) -> None:
        import filelock

        self.path, self._lock = path, filelock.FileLock(path, thread_local=False)

    def take(self, patience: float = 0.0) -> bool | None:
        """False if another still holds it after `patience` seconds, and None where the file system
        cannot tell."""
        try:
            with warnings.catch_warnings(action="ignore"):  # of a file system without locks
                if sys.platform == "win32":
                    self._require_writable()
                self._lock.acquire(patience, poll_interval=0.01)
        except TimeoutError:
            return False
        except (OSError, NotImplementedError):
            return None
        return True

    def _require_writable(self) -> None:
        """On Windows, filelock 3 takes a read-only folder for a lock that is held."""
        (trial := self.path.with_name(f".{os.urandom(8).hex()}.lock")).touch()
        with contextlib.suppress(OSError):
            trial.unlink()

    def release(self) -> None:
        """It also removes the file, so it is not for a lock that another holds."""
        with contextlib.suppress(OSError):
            self._lock.release()
        with contextlib.suppress(OSError):
            self.path.unlink()
