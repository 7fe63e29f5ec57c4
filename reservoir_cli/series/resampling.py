"""Moving amounts from a file's periods to the problem's, losing none."""

from __future__ import annotations

import numpy as np

from reservoir_cli.arrays import Dates, Floats
from reservoir_cli.model.calendar import Time
from reservoir_cli.series.placing import MODEL_DAY

# About how many days each lasts. "hours" stands for anything under a day.
STEPS = {
    "hours": 0, "day": 1, MODEL_DAY: 1, "pentad": 5, "week": 7, "dekad": 10, "fortnight": 14,
    "half month": 15, "month": 30, "year": 365,
}  # fmt: skip


def is_coarser(step: str, than: str) -> bool:
    return STEPS[step] > STEPS[than]


def lengths_in_days(edges: Dates) -> Floats:
    return np.asarray(np.diff(edges) / np.timedelta64(1, "D"), float)


def whole_periods(time: Time, edges: Dates, step: str) -> Dates:
    """The bounds of the problem's periods that lie wholly within a series'."""
    assert time.step is not None
    if step == time.step and step in ("week", "year"):  # the file's own are kept
        return edges.astype("datetime64[D]")
    first, last = time.water_year(edges[[0, -1]].astype("datetime64[D]"))
    cycle = Time(time.per_year or 1, True, 1.0, time.step, time.month, time.day)
    wanted = cycle.edges(first, last - first + 1)
    return wanted[(wanted >= edges[0]) & (wanted <= edges[-1])]


def regrid(amounts: Floats, edges: Dates, wanted: Dates) -> Floats:
    """Sum amounts (periods, ...) into other periods within their span.

    A period that straddles a bound is divided by time.
    """
    source, target = (bounds.astype("datetime64[s]").astype(np.int64) for bounds in (edges, wanted))
    cuts = np.union1d(source[(source > target[0]) & (source < target[-1])], target)
    period = np.searchsorted(source, cuts[:-1], side="right") - 1
    share = np.diff(cuts) / np.diff(source)[period]
    pieces = amounts[period] * share.reshape(-1, *[1] * (amounts.ndim - 1))
    return np.add.reduceat(pieces, np.searchsorted(cuts, target[:-1]), axis=0)
