"""Stopping on a signal, with the drafts removed on the way out."""

from __future__ import annotations

import signal
from types import FrameType

# Windows cannot send SIGTERM. It has Ctrl-Break instead, which counts as Ctrl-C.
_EXIT_CODES = {"SIGINT": 130, "SIGTERM": 143, "SIGBREAK": 130}


class Stopped(BaseException):
    def __init__(self, exit_code: int) -> None:
        self.exit_code = exit_code


def stop_on_signals() -> None:
    codes = {getattr(signal, n): code for n, code in _EXIT_CODES.items() if hasattr(signal, n)}

    def stop(number: int, frame: FrameType | None) -> None:
        signal.signal(number, signal.SIG_DFL)  # a second one ends the process at once
        raise Stopped(codes[number])

    for number in codes:
        signal.signal(number, stop)
