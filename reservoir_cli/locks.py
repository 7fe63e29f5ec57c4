"""Locks that end with their process, however it ends.

Each has an empty file of its own. A lock on the file that it guards would not do: Windows and SMB
then refuse writes through any other descriptor, and HDF5 takes a lock there itself.
"""

from __future__ import annotations

import contextlib
import warnings
from pathlib import Path


class Lock:
    def __init__(self, path: Path) -> None:
        import filelock

        self.path, self._lock = path, filelock.FileLock(path, thread_local=False)

    def take(self) -> bool | None:
        """False if another holds it, and None where the file system cannot tell."""
        try:
            with warnings.catch_warnings(action="ignore"):  # of a file system without locks
                self._lock.acquire(blocking=False)
        except TimeoutError:
            return False
        except (OSError, NotImplementedError):
            return None
        return True

    def release(self) -> None:
        """It also removes the file, so it is not for a lock that another holds."""
        with contextlib.suppress(OSError):
            self._lock.release()
        with contextlib.suppress(OSError):
            self.path.unlink()
