"""The claims in the text of Koutsoyiannis and Economou (2003)."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from reservoir_cli.reporting.papers.koutsoyiannis import printed_gap
from reservoir_cli.reporting.papers.verdicts import (
    Check,
    Claim,
    Row,
    column,
    no_worse,
    rows_with,
    span,
)
from reservoir_cli.reporting.tables import percent, share

_GOALS = {
    "yield": "release",
    "cost": "cost (at our assumed, lower demand)",
    "energy": "benefit of energy",
}
_CLOSE = 1.0  # percentage points
_ONE_DRAW = (
    "The paper tuned its rule on one series, and that series may have been a lucky or an unlucky "
    "one. The test finds the range that holds the middle 90% of our tuning series."
)


def _comparison(rows: Sequence[Row], printed: Row) -> Claim:
    gaps: list[float] = next(iter(column(rows, "gaps_percent", claim=printed["name"])), [])
    if printed.get("gain"):
        check = Check(span(gaps), "better in every case", min(gaps) > 0) if gaps else None
    else:
        check = no_worse(gaps, printed["worst"])
    if check and "worst" in printed:
        check = Check(check.ours, f"no gap is worse than {printed['worst']}%", check.passes)
    return Claim(printed["claim"], printed_gap(printed), check)


def _replayed(rows: Sequence[Row], text: str, key: str, theirs: float, words: str = "") -> Claim:
    """The paper has one draw of a figure whose distribution we have."""
    show, points = (share, 100) if key == "reliability" else (percent, 1)
    check = evidence = None
    for row in rows_with(rows, key)[:1]:
        is_close = abs(row[key] - theirs) * points <= _CLOSE
        check = Check(show(row[key]), f"our median is within {_CLOSE:g} point", is_close)
        if f"{key}_q05" in row:
            low, high = row[f"{key}_q05"], row[f"{key}_q95"]
            evidence = Check(
                f"{show(low)} to {show(high)}",
                "the printed figure lies in that range",
                low <= theirs <= high,
            )
    return Claim(text, words or show(theirs), check, _ONE_DRAW, evidence)


def claims(rows: Sequence[Row], printed: Row) -> Iterator[Claim]:
    for comparison in printed["comparisons"]:
        yield _comparison(rows, comparison)
    for goal, what in _GOALS.items():
        figures = printed["replay"][goal]
        own = [
            row for row in rows_with(rows, "tuned", case=figures["case"]) if not row["holds_back"]
        ]
        text = f"Replayed on fresh series, the change in the {what}"
        yield _replayed(own, text, "change_percent", figures["change"], figures.get("printed", ""))
        if "reliability" in figures:
            text = f"Replayed on fresh series, the reliability of the rule for {what}"
            yield _replayed(own, text, "reliability", figures["reliability"])
