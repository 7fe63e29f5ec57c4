"""The claims of Archibald, McKinnon and Thomas (1997)."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from reservoir_cli.reporting.comparison import gap
from reservoir_cli.reporting.papers.verdicts import Check, Claim, Row, column, listed, rounds_to

_PROBLEMS, _VARIANT = ("h03", "h04", "l08", "l17"), "l17-run-of-river"
_CLOSE = 0.01  # percent; the paper's data have four or five digits
_NO_STORAGE = (
    "The paper may have solved L17 without storage at r13 and r17, as in its smaller problems. "
    "The test solves that variant."
)


def _optimum(rows: Sequence[Row], name: str, printed: float) -> Check | None:
    for value in column([r for r in rows if "printed_value" in r], "value", problem=name):
        off = gap(value, printed) or 0.0
        return Check(f"{value:,.0f} ({off:+.4f}%)", f"within {_CLOSE}%", abs(off) <= _CLOSE)
    return None


def _aggregate(rows: Sequence[Row], name: str, *keys: str) -> list[float]:
    own = [row for row in rows if "reference" in row]
    return [x for key in keys for x in column(own, key, problem=name, method="aggregate")[:1]]


def _optima(rows: Sequence[Row], printed: Row) -> Iterator[Claim]:
    for name in _PROBLEMS:
        figures, cause, evidence = printed[name], "", None
        if "read_as" in figures:
            cause = "Table 2 may have exchanged H03 and H04. The test reads the other row."
            evidence = _optimum(rows, name, figures["read_as"])
        elif name == "l17":
            cause, evidence = _NO_STORAGE, _optimum(rows, _VARIANT, figures["value"])
        yield Claim(
            f"The optimal value of {name.upper()}",
            f"{figures['value']:,}",
            _optimum(rows, name, figures["value"]),
            cause,
            evidence,
        )


def _policy(rows: Sequence[Row], name: str, figures: Row) -> Iterator[Claim]:
    """What the paper prints of aggregate on one problem."""
    extremes = [figures["worst"], figures["best"]]
    for text, keys, theirs, decimals, unit in (
        ("the gap of aggregate to the optimum", ["gap_percent"], [figures["gap"]], 1, "%"),
        (
            "the same in the worst and best scenario",
            ["worst_percent", "best_percent"],
            extremes,
            1,
            "%",
        ),
        (
            "the chance that aggregate beats the optimal policy",
            ["beats_reference"],
            [figures["beats"]],
            2,
            "",
        ),
    ):
        own, variant = (
            rounds_to(_aggregate(rows, one, *keys), theirs, decimals, unit)
            for one in (name, _VARIANT)
        )
        yield Claim(
            f"{name.upper()}: {text}",
            ", ".join(f"{x:+.1f}%" if unit else f"{x}" for x in theirs),
            own,
            _NO_STORAGE,
            variant if name == "l17" else None,
            "That variant does not give the printed optimum, so the question is not settled."
            * (name == "l17" and keys == ["gap_percent"] and variant is not None),
        )


def claims(rows: Sequence[Row], printed: Row) -> Iterator[Claim]:
    problems = printed["problems"]
    yield from _optima(rows, problems)
    for name in _PROBLEMS:
        yield from _policy(rows, name, problems[name])
    theirs, ours = (
        problems["l08"]["best_subproblem"],
        column(rows, "best_subproblem", problem="l08"),
    )
    yield Claim(
        "L08: the reservoir whose subproblem has the best value",
        theirs,
        Check(ours[0], "the same reservoir", ours[0] == theirs) if ours else None,
    )
    gaps = _aggregate(rows, "series4", "gap_percent")
    check = rounds_to(gaps, [printed["t04"]["gap"]], 1)
    yield Claim(
        "T04: the gap of aggregate to the optimum",
        f"{printed['t04']['gap']:+.1f}%",
        check and Check(f"{listed(gaps)} on series4", check.criterion, check.passes),
        remark="We could not get the data of T04. Our series4 has only its shape.",
    )
