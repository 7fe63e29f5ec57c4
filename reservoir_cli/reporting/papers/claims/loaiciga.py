"""The claims of Loaiciga and Mariño (1986)."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from reservoir_cli.arrays import Floats
from reservoir_cli.engines.risk.frontier import knee
from reservoir_cli.reporting.papers.loaiciga import AFFINE, EQUATION_11, FIXED, LINE
from reservoir_cli.reporting.papers.verdicts import Check, Claim, Row, column, rows_with
from reservoir_cli.reporting.tables import share

_OBJECTIVE = (
    "The paper optimises its equation 11, which does not follow from its equations for energy, "
    "spill and floods. Ours is the optimum of those equations."
)
_VALUED = f"{_OBJECTIVE} The test values the paper's own two policies by them."
_SOLVED = f"{_OBJECTIVE} The test optimises equation 11 instead."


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


def _misfit(rows: Sequence[Row], name: str, model: str) -> Floats:
    """Each day's release less the printed one, in size."""
    key = f"release_{name.replace(' ', '_')}"
    ours, theirs = (column(rows, own, model=model) for own in (key, f"printed_{key}"))
    return np.abs(np.subtract(ours, theirs))


def _releases(rows: Sequence[Row], name: str) -> tuple[Check | None, Check | None]:
    exact, printed = _misfit(rows, name, LINE), _misfit(rows, name, EQUATION_11)
    if not len(exact):
        return None, None
    same, criterion = int((exact <= 0.05).sum()), "every day rounds to the printed figure"
    check = Check(f"the same on {same} of {len(exact)} days", criterion, same == len(exact))
    if not len(printed):
        return check, None
    ours = f"a mean difference from the print of {printed.mean():.2f}, against {exact.mean():.2f}"
    return check, Check(ours, "nearer to the print", bool(printed.mean() < exact.mean()))


def _reliability(rows: Sequence[Row], stated: float) -> Claim:
    fixed, affine = (column(rows, "least_reliability", model=model) for model in (FIXED, AFFINE))
    check, remark = None, "Our inflows are not the paper's, and we ask less of a fixed schedule."
    if fixed:
        check = Check(share(max(fixed)), "at least the printed figure", max(fixed) >= stated)
    if affine:
        remark += f" Asked for the printed figure, an affine rule achieves {share(min(affine))}."
    text = "The reliability with which a fixed schedule keeps the storage limits"
    return Claim(text, share(stated), check, remark=remark)


def claims(rows: Sequence[Row], printed: Row) -> Iterator[Claim]:
    promised = rows_with(rows, "promised_mean", model=LINE)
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
    yield Claim("The mean revenue at which the frontier bends", theirs, bends, _VALUED, evidence)
    for name, policy in printed["policies"].items():
        text = f"The daily releases of the policy with the {policy['end']}"
        check, evidence = _releases(rows, name)
        remark = "A difference remains, and our inflows and reliabilities are not the paper's."
        yield Claim(text, f"Table 3, {name}", check, _SOLVED, evidence, remark)
    yield _reliability(rows, printed["reliability"])
