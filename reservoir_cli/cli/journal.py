"""What a batch tells its user and its log."""

from __future__ import annotations

import contextlib
import datetime
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import IO, TYPE_CHECKING

from reservoir_cli.cli.terminal import Display, say
from reservoir_cli.errors import Fault, FaultError, InputError, explain
from reservoir_cli.reporting.escaping import visible
from reservoir_cli.reporting.tables import precise, seconds

if TYPE_CHECKING:
    from reservoir_cli.batch.plan import Run
    from reservoir_cli.batch.workers import Outcome

_NOTICES_SHOWN, _FAILURES_REPEATED = 10, 20


class Journal:
    def __init__(self, log: Path | None, quiet: bool) -> None:
        self.display, self.quiet = Display(quiet), quiet
        self.done = self.up_to_date = self.total = self.seen = self.fault_count = 0
        self.failures: list[str] = []
        self._notices: set[str] = set()
        self._log: IO[bytes] | None = None
        if log is not None:
            if log.suffix.casefold() in (".yaml", ".yml", ".h5", ".csv", ".xlsx"):
                raise InputError(f"--log {log}: that is no name for a log; end it in .log")
            try:
                log.parent.mkdir(parents=True, exist_ok=True)
                self._log = log.open("ab", buffering=0)
            except OSError as error:
                raise InputError(f"cannot write the log {log}: {error.strerror}") from None

    def __enter__(self) -> Journal:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        self.display.__exit__()
        if error is not None:
            self.record(
                f"stopped: {explain(error)[0] if isinstance(error, Exception) else 'interrupted'}"
            )
        if self._log is not None:
            self._log.close()

    def record(self, text: str) -> None:
        if self._log is not None:
            stamp = (
                f"{datetime.datetime.now().astimezone().isoformat(timespec='seconds')} "
                f"[{os.getpid()}]"
            )
            lines = "".join(f"{stamp} {visible(line)}\n" for line in text.split("\n"))
            with contextlib.suppress(OSError):  # a full disk is reported by the runs themselves
                self._log.write(lines.encode())

    def _error(self, text: str) -> None:
        self.record(text)
        say(text)

    def notice(self, text: str) -> None:
        if text not in self._notices:
            self._notices.add(text)
            self.record(f"note: {text}")
            if len(self._notices) <= _NOTICES_SHOWN:
                self.display.notice(text)

    def faults(self, faults: Sequence[Fault]) -> None:
        if faults:
            error = FaultError(faults)
            self.fault_count = len(error.faults)
            self._error(f"error: {error}\nThe runs that this leaves sound go ahead.")

    def begin(self, total: int, where: str) -> None:
        self.total = total
        text = f"{total:,} run{'s' * (total > 1)} to do on {where}, {self.up_to_date:,} up to date"
        self.record(text)
        self.display.status(text)
        if sys.stderr.isatty():
            self.display.progress("runs", 0, total)

    def failed(self, run: Run, reason: str) -> None:
        self.failures.append(run.output.stem)
        self._error(f"failed: {run.output.stem}: {reason}")

    def ended(self, run: Run, outcome: Outcome | None) -> None:
        self.seen += 1
        if outcome is None:
            self.up_to_date += 1
        elif outcome.error is not None:
            self.failed(run, outcome.error)
        else:
            self.done += 1
            text = (
                f"{run.output.stem}: {precise(outcome.value or 0.0)} in {seconds(outcome.seconds)}"
            )
            self.record(f"done: {text}")
            if not sys.stderr.isatty():
                self.display.status(f"[{self.seen}/{self.total}] {text}")
            for notice in outcome.notices:
                self.notice(notice)
        if sys.stderr.isatty():
            self.display.progress("runs", self.seen, self.total)

    def sum_up(self, folder: Path, elapsed: float) -> None:
        self.display.__exit__()
        text = f"{self.done:,} done, {self.up_to_date:,} up to date, {len(self.failures):,} failed"
        if self.fault_count:
            text += f", {self.fault_count:,} fault{'s' * (self.fault_count > 1)} in the input"
        text += f"; {seconds(elapsed)}; results in {folder}"
        self.record(text)
        if self.failures or self.fault_count:
            say(
                "\n".join(
                    [text, *(f"  failed: {name}" for name in self.failures[:_FAILURES_REPEATED])]
                )
            )
        elif not self.quiet:
            print(visible(text))
