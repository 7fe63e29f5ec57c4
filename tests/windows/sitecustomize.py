"""With this folder on PYTHONPATH, reso finds what the documentation says of Windows.

Only reso's own modules are deceived, since the libraries under them are built for this system.
"""

import builtins
import errno
import os
import signal
import sys
import types
import warnings
from pathlib import Path

import psutil

POSIX_MODULES = {"fcntl", "resource", "pwd", "grp", "pty", "termios", "tty"}
POSIX_NAMES = {
    "os": "fork register_at_fork sysconf getuid geteuid killpg setsid nice uname statvfs "
    "sched_getaffinity posix_fadvise getloadavg mkfifo O_NONBLOCK O_NOFOLLOW O_CLOEXEC",
    "signal": "SIGKILL SIGHUP SIGPIPE SIGALRM SIGQUIT SIGUSR1 alarm setitimer pthread_sigmask",
    "psutil": "RLIMIT_AS RLIMIT_NOFILE",
}
NEW_GROUP = 0x200


def popen(*words, start_new_session=False, creationflags=0, **keywords):
    """Only the flag keeps the console's Ctrl-C from a child."""
    return sys.modules["subprocess"].Popen(
        *words, start_new_session=bool(creationflags & NEW_GROUP), **keywords
    )


def fsync(descriptor):
    os.write(descriptor, b"")  # it fails on one that is only for reading
    os.fsync(descriptor)


WINDOWS_NAMES = {
    "sys": {"platform": "win32"},
    "os": {"name": "nt", "fsync": fsync},
    "signal": {"SIGBREAK": signal.SIGUSR1},
    "subprocess": {"CREATE_NEW_PROCESS_GROUP": NEW_GROUP, "Popen": popen},
    "psutil": {},
}


class Seen(types.ModuleType):
    def __getattr__(self, name):
        if name in POSIX_NAMES.get(self.__name__, "").split():
            raise AttributeError(f"Windows has no {self.__name__}.{name}")
        own = WINDOWS_NAMES[self.__name__]
        return own[name] if name in own else getattr(sys.modules[self.__name__], name)

    def __setattr__(self, name, value):
        setattr(sys.modules[self.__name__], name, value)


def importing(name, scope=None, *rest, real=builtins.__import__, **keywords):
    is_ours = str((scope or {}).get("__package__")).startswith("reservoir_cli")
    if is_ours and name in POSIX_MODULES:
        raise ModuleNotFoundError(f"Windows has no {name}")
    module = real(name, scope, *rest, **keywords)
    return Seen(name) if is_ours and name in WINDOWS_NAMES else module


def unless_open(change):
    """A file that this process or its parent has open cannot be renamed, replaced or removed."""

    def changed(path, *others, **keywords):
        processes = filter(None, (psutil.Process(), psutil.Process().parent()))
        held = {file.path for process in processes for file in process.open_files()}
        if held & {os.path.realpath(one) for one in (path, *others) if isinstance(one, Path)}:
            raise PermissionError(errno.EACCES, "Access is denied", str(path))
        return change(path, *others, **keywords)

    return changed


builtins.__import__ = importing
Path.replace, Path.rename, Path.unlink = map(unless_open, (Path.replace, Path.rename, Path.unlink))
for stream in (sys.stdout, sys.stderr):
    stream.reconfigure(encoding="cp1252")
# With PYTHONWARNDEFAULTENCODING, this finds a file that would be opened in the code page.
warnings.filterwarnings("ignore", category=EncodingWarning)
warnings.filterwarnings("error", category=EncodingWarning, module="reservoir_cli")
