"""A printed claim, the checks of our figures against it, and the verdict that follows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from reservoir_cli.reporting.tables import percent

Row = dict[str, Any]
MATCHED, EXPLAINED, OPEN, NOT_RUN = VERDICTS = ("matched", "explained", "open", "not run")


@dataclass(frozen=True)
class Check:
    """Our figure in words, and whether it meets a criterion."""

    ours: str
    criterion: str
    passes: bool


@dataclass(frozen=True)
class Claim:
    text: str
    printed: str
    check: Check | None  # None if the results that it needs are missing
    cause: str = ""  # a possible reason for a difference, and how it is tested
    evidence: Check | None = None  # of a run that tests that reason
    remark: str = ""  # what else a reader should know if it is not matched

    @property
    def verdict(self) -> str:
        if self.check is None:
            return NOT_RUN
        if self.check.passes:
            return MATCHED
        return EXPLAINED if self.evidence and self.evidence.passes else OPEN

    @property
    def reason(self) -> str:
        """Of a difference: the cause that was tested, and what came of the test."""
        if self.verdict in (MATCHED, NOT_RUN):
            return ""
        if (test := self.evidence) is None:
            return self.remark
        outcome = "That fails, so this reason does not account for the difference."
        if test.passes:
            outcome = f"That passes ({test.criterion})."
        return f"{self.cause} The result is {test.ours}. {outcome} {self.remark}".strip()


def rows_with(rows: Sequence[Row], key: str, **equal: Any) -> list[Row]:
    """The rows that have a figure under `key`, and these other entries."""
    return [
        row
        for row in rows
        if row.get(key) is not None and all(row.get(k) == value for k, value in equal.items())
    ]


def column(rows: Sequence[Row], key: str, **equal: Any) -> list[Any]:
    return [row[key] for row in rows_with(rows, key, **equal)]


def span(percentages: Sequence[float]) -> str:
    """From the least to the greatest."""
    ends = (percent(min(percentages)), percent(max(percentages)))
    return " to ".join(dict.fromkeys(ends))


def listed(percentages: Sequence[float]) -> str:
    return ", ".join(map(percent, percentages))


def rounds_to(
    ours: Sequence[float], printed: Sequence[float], decimals: int, unit: str = "%"
) -> Check | None:
    """For figures that the paper's own data should give again."""
    if len(ours) != len(printed):
        return None
    passes = all(abs(a - b) <= 0.5 * 10**-decimals for a, b in zip(ours, printed, strict=True))
    shown = listed(ours) if unit == "%" else ", ".join(f"{x:.{decimals}f}" for x in ours)
    return Check(shown, "rounds to the printed figure", passes)


def no_worse(gaps: Sequence[float], printed: float) -> Check | None:
    """For a printed limit on gaps, in percent; below zero is worse."""
    if not gaps:
        return None
    return Check(span(gaps), "no gap is worse than printed", min(gaps) >= printed)


def within_errors(
    ours: Sequence[float], errors: Sequence[float], printed: Sequence[float], decimals: int
) -> Check | None:
    """For percentages that come from a sample."""
    if not len(ours) == len(errors) == len(printed):
        return None
    rounding = 0.5 * 10**-decimals
    passes = all(
        abs(a - b) <= 2 * error + rounding
        for a, error, b in zip(ours, errors, printed, strict=True)
    )
    return Check(listed(ours), "within two standard errors and rounding", passes)
