"""The errors that users meet, each with its exit code."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice


class ResoError(Exception):
    """A failure that is explained by its message alone."""

    exit_code = 1


class InputError(ResoError):
    """A file, flag or option is wrong."""

    exit_code = 2


class InfeasibleError(ResoError):
    """No operation can keep the problem's hard limits."""

    exit_code = 3


class UnfitError(ResoError):
    """The method does not fit the problem, or the job is too large."""

    exit_code = 4


@dataclass(frozen=True)
class Fault:
    """One thing wrong in one place."""

    file: str
    line: int | None
    key: str
    reason: str

    def __str__(self) -> str:
        place = self.file if self.line is None else f"{self.file}:{self.line}"
        return ": ".join(part for part in (place, self.key, self.reason) if part)


class FaultError(InputError):
    """Everything wrong with the input, in one report."""

    SHOWN = 50

    def __init__(self, faults: Sequence[Fault]) -> None:
        self.faults = sorted(dict.fromkeys(faults), key=lambda f: (f.file, f.line or 0))
        super().__init__(self.faults)

    def __str__(self) -> str:
        if len(self.faults) == 1:
            return str(self.faults[0])
        lines = [f"{len(self.faults)} faults in the input"]
        lines += [f"  {fault}" for fault in self.faults[: self.SHOWN]]
        if len(self.faults) > self.SHOWN:
            lines.append(f"  and {len(self.faults) - self.SHOWN} more")
        return "\n".join(lines)


def closest(word: str, choices: Iterable[str]) -> str | None:
    """The choice that `word` is most likely a misspelling of."""
    folded = {choice.casefold()[:100]: choice for choice in islice(choices, 2000)}
    match = difflib.get_close_matches(word.casefold()[:100], folded, n=1, cutoff=0.6)
    return folded[match[0]] if match else None


def suggest(word: str, choices: Iterable[str]) -> str:
    """A remedy for an unknown word: its nearest match, or else the choices."""
    choices = list(choices)
    if match := closest(word, choices):
        return f"did you mean '{match}'?"
    if not choices:
        return "there are none to choose from"
    more = f" and {len(choices) - 20} more" if len(choices) > 20 else ""
    return f"choose from {', '.join(choices[:20])}{more}"


def explain(error: BaseException) -> tuple[str, int]:
    """Any failure as a message and an exit code."""
    if isinstance(error, ResoError):
        return str(error), error.exit_code
    if isinstance(error, MemoryError):
        return "the job is too large for this machine's memory", UnfitError.exit_code
    if isinstance(error, OSError):
        return f"{error.strerror or error}" + (f": {error.filename}" if error.filename else ""), 1
    return f"unexpected {type(error).__name__}: {error} (--debug shows where)", 1
