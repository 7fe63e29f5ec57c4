"""The claims of all the papers on one page."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence

from reservoir_cli.reporting.papers.verdicts import VERDICTS, Claim
from reservoir_cli.reporting.tables import Column, Table

_COUNTS = [
    Column("paper", "paper"),
    *(Column(verdict.replace(" ", "_"), verdict) for verdict in VERDICTS),
    Column("runs", "runs at hand"),
    Column("page", "its tables"),
]
_CLAIMS = [
    Column("paper"),
    Column("number", "no."),
    Column("claim", "claim"),
    Column("printed", "printed"),
    Column("ours", "ours"),
    Column("criterion", "criterion"),
    Column("verdict", "verdict"),
    Column("reason"),
]
_KEY = [
    "This page sets each result that the papers print beside ours. Every figure of ours, and every "
    "verdict, is computed from stored results. The command 'make tables' writes it again.",
    "A claim is matched if our figure meets the criterion in its row.",
    "A claim is explained if our figure does not, but a further run or calculation supports a "
    "reason for the difference. A note under the table gives the reason and its test.",
    "A claim is open if no reason has passed such a test. It has no verdict until the runs that it "
    "needs are at hand; only those of configs/papers count.",
    "The papers' records are not public, so our problems are partly reconstructed and most inflows "
    "are synthetic. Each paper's own page says what is assumed. Printed running times are left out "
    "here, since they depend on the computer.",
]


def _paper_table(paper: str, source: str, claims: Sequence[Claim], runs: tuple[int, int]) -> Table:
    rows = [
        {
            "paper": paper,
            "number": number,
            "claim": claim.text,
            "printed": claim.printed,
            "ours": claim.check and claim.check.ours,
            "criterion": claim.check and claim.check.criterion,
            "verdict": claim.verdict,
            "reason": claim.reason or None,
        }
        for number, claim in enumerate(claims, 1)
    ]
    numbers: dict[str, list[str]] = {}
    for number, claim in enumerate(claims, 1):
        numbers.setdefault(claim.reason, []).append(str(number))
    notes = [
        f"Claim{'s' * (len(own) > 1)} {', '.join(own)}: {reason}"
        for reason, own in numbers.items()
        if reason
    ]
    if 0 < runs[0] < runs[1]:
        notes.append(
            f"These verdicts rest on {runs[0]} of the paper's {runs[1]} runs, and the others may "
            "change them."
        )
    return Table(source.removesuffix("."), _CLAIMS, rows, notes)


def overview(
    claims: Mapping[str, Sequence[Claim]],
    sources: Mapping[str, str],
    runs: Mapping[str, tuple[int, int]],
) -> list[Table]:
    """The count of each verdict, and then a table for each paper."""
    counts = []
    for paper, own in claims.items():
        found = Counter(claim.verdict.replace(" ", "_") for claim in own)
        zeros = dict.fromkeys(VERDICTS[:-1], 0)  # "not run" has a column only if there is one
        counts.append(
            {
                "paper": paper,
                **zeros,
                **found,
                "runs": "{} of {}".format(*runs[paper]),
                "page": f"{paper}.md",
            }
        )
    return [
        Table("The papers' claims, and whether reso reproduces them", _COUNTS, counts, [*_KEY]),
        *(_paper_table(paper, sources[paper], own, runs[paper]) for paper, own in claims.items()),
    ]
