"""The errors that users meet, each with its exit code."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any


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
    # For a fault in a series file: values of its keys that would settle it.
    remedy: Mapping[str, Any] = field(default_factory=dict, compare=False)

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
    """The choice that `word` is most likely a misspelling of. A wrong guess is worse than none."""
    folded = {choice.casefold()[:100]: choice for choice in islice(choices, 2000)}
    word = word.casefold()[:100]
    for match in difflib.get_close_matches(word, folded, n=5, cutoff=0.5):
        short, long = sorted((word, match), key=len)
        is_slip = len(short) == len(long) > 2 and (
            sorted(word) == sorted(match) or sum(map(str.__ne__, word, match)) == 1
        )
        is_cut = len(short) > 2 and long.startswith(short)
        if is_slip or is_cut or difflib.SequenceMatcher(None, match, word).ratio() >= 0.76:
            return folded[match]
    return None


def suggest(word: str, choices: Iterable[str]) -> str:
    """A remedy for an unknown word: its nearest match, or else the choices."""
    choices = list(choices)
    if match := closest(word, choices):
        return f"did you mean '{match}'?"
    if not choices:
        return "there are none to choose from"
    more = f" and {len(choices) - 20} more" if len(choices) > 20 else ""
    return f"choose from {', '.join(choices[:20])}{more}"


def spelt(name: str, names: Sequence[str]) -> str | None:
    """The one of the names that is meant. Letter case may differ."""
    alike = [known for known in names if known.casefold() == name.casefold()]
    return name if name in names else alike[0] if len(alike) == 1 else None


def explain(error: BaseException) -> tuple[str, int]:
    """Any failure as a message and an exit code."""
    if isinstance(error, ResoError):
        return str(error), error.exit_code
    if isinstance(error, MemoryError):
        return "the job is too large for this machine's memory", UnfitError.exit_code
    if isinstance(error, OSError):
        return f"{error.strerror or error}" + (f": {error.filename}" if error.filename else ""), 1
    return f"unexpected {type(error).__name__}: {error} (--debug shows where)", 1
