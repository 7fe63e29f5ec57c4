"""Figures go to standard output; messages and progress go to standard error."""

from __future__ import annotations

import contextlib
import errno
import json
import math
import shutil
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

from reservoir_cli.atomic import replacing
from reservoir_cli.errors import InputError
from reservoir_cli.reporting.escaping import visible

if TYPE_CHECKING:
    from reservoir_cli.reporting.tables import Table

DEBUG = threading.Event()  # set by --debug
_LINE_EVERY = 5.0  # the fewest seconds between progress lines off a terminal


def say(text: str) -> None:
    print("\n".join(map(visible, text.split("\n"))), file=sys.stderr, flush=True)


def note(text: str) -> None:
    say(f"note: {text}")


def warn(text: str) -> None:
    say(f"warning: {text}")


def print_json(value: Any) -> None:
    print(json.dumps(value, indent=2, allow_nan=False))


def print_tables(tables: Sequence[Table], form: str = "table", output: Path | None = None) -> None:
    from reservoir_cli.reporting.tables import render

    width = (
        min(shutil.get_terminal_size().columns, 120) if sys.stdout.isatty() and not output else 100
    )
    with text_output(output) as stream:
        stream.write(render(tables, form, width))


def is_stdout(path: Path) -> bool:
    return path.as_posix() in ("-", "/dev/stdout")


@contextlib.contextmanager
def text_output(path: Path | None) -> Iterator[IO[str]]:
    """Standard output, or a file that appears whole."""
    if path is None or is_stdout(path):
        try:
            yield sys.stdout
        except OSError as error:
            if error.errno != errno.EINVAL or error.filename:
                raise
            # Windows reports a closed pipe so, as when `more` is quit.
            raise BrokenPipeError(errno.EPIPE, error.strerror) from None
        return
    if path.is_file() and path.suffix.casefold() in (".h5", ".hdf5", ".xlsx"):
        raise InputError(f"{path} would be overwritten with text; choose another name")
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as stream:
        yield stream


class Display:
    """Shows a run: a bar on a terminal, and off one a line for each tenth at most.

    Neither goes back. Work of several phases reports through `progress.one_way`.
    """

    def __init__(self, quiet: bool = False) -> None:
        self.quiet, self._told_compiling = quiet, False
        self._bar: Any = None
        self._share, self._tenths, self._last = 0.0, 0, time.monotonic()

    def __enter__(self) -> Display:
        return self

    def __exit__(self, *error: object) -> None:
        if self._bar is not None:
            self._bar.stop()

    def status(self, text: str) -> None:
        if not self.quiet:
            say(text)

    def notice(self, text: str) -> None:
        self.status(f"note: {text}")

    def compiling(self) -> None:
        if not self._told_compiling:
            self._told_compiling = True
            self.notice(
                "compiling kernels for this machine, which may take 20 s; later runs reuse them"
            )

    def progress(self, task: str, done: int, total: int) -> None:
        if self.quiet:
            return
        share = self._share = max(self._share, done / max(total, 1))
        if sys.stderr.isatty() or self._bar is not None:
            self._draw(task)
        elif self._tenths < int(10 * share) < 10 and time.monotonic() - self._last >= _LINE_EVERY:
            self._tenths, self._last = int(10 * share), time.monotonic()
            say(f"{task}: {math.floor(100 * share)}%")

    def _draw(self, task: str) -> None:
        if self._bar is None:
            from rich import progress
            from rich.console import Console

            self._bar = progress.Progress(
                progress.TextColumn("{task.description}", markup=False),
                progress.BarColumn(),
                progress.TaskProgressColumn(),
                progress.TimeElapsedColumn(),
                console=Console(file=sys.stderr),
                transient=True,
                redirect_stdout=False,
            )
            self._bar.start()
            self._bar.add_task("", total=1.0)
        self._bar.update(self._bar.task_ids[0], completed=self._share, description=visible(task))
