"""The claims of Loaiciga and Mariño (1986), for the problem with the paper's straight spillway."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from reservoir_cli.engines.risk.frontier import knee
from reservoir_cli.reporting.papers.verdicts import Check, Claim, Row, column, rows_with

_OBJECTIVE = (
    "The paper optimises its equation 11, whose coefficients do not follow from its equations for "
    "energy, spill and floods. We optimise those equations. The test values the paper's own two "
    "policies by them."
)


def _millions(value: float) -> str:
    return f"{value / 1e6:.2f} million"


def _printed_policies(rows: Sequence[Row], frontier: Sequence[float], bend: float) -> Check | None:
    """If they earn what the paper says, its model is ours and only its optimum is not."""
    means = [row["promised_mean"] for row in rows if row["point"].startswith("printed")]
    if not means or not frontier:
        return None
    return Check(
        f"a mean of {' and of '.join(map(_millions, means))}",
        "they lie on either side of the printed bend, and below our frontier",
        min(means) < bend < max(means) < min(frontier),
    )


def _releases(rows: Sequence[Row], name: str) -> Check | None:
    key = f"release_{name.replace(' ', '_')}"
    ours, theirs = np.array(column(rows, key)), np.array(column(rows, f"printed_{key}"))
    if not len(ours):
        return None
    same = int((np.abs(ours - theirs) <= 0.05).sum())
    criterion = "every day rounds to the printed figure"
    return Check(f"the same on {same} of {len(ours)} days", criterion, same == len(ours))


def claims(rows: Sequence[Row], printed: Row) -> Iterator[Claim]:
    rows = [row for row in rows if row["table"].endswith(f" of {printed['problem']}")]
    promised = rows_with(rows, "promised_mean")
    points = [row for row in promised if row["point"].isdecimal()]
    means, deviations = (column(points, f"promised_{key}") for key in ("mean", "deviation"))
    evidence, rises, bends = _printed_policies(promised, means, printed["knee"]), None, None
    if len(points) > 1:
        ours = f"rises by {deviations[-1] / deviations[0] - 1:.2%} in all"
        rises = Check(ours, "rises at every point", bool((np.diff(deviations) > 0).all()))
        bend = means[knee(np.array(means), np.array(deviations))]
        is_close = abs(bend - printed["knee"]) <= 0.5e6
        bends = Check(_millions(bend), "rounds to the printed figure", is_close)
    yield Claim("The deviation of the revenue rises with its mean", "rises", rises)
    theirs = f"about {printed['knee'] / 1e6:g} million"
    yield Claim("The mean revenue at which the frontier bends", theirs, bends, _OBJECTIVE, evidence)
    for name, policy in printed["policies"].items():
        text = f"The daily releases of the policy with the {policy['end']}"
        yield Claim(text, f"Table 3, {name}", _releases(rows, name), _OBJECTIVE, evidence)
