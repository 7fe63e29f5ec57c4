"""One reservoir on real rivers: learn from one half of the record, and evaluate on the other.

`python -m tests.rivers METHOD...` prints the share of the way from sop to foresight that each goes.
With `--generators` it prints how well a fitted generator keeps each record.
"""

import functools
import sys
import tempfile
from pathlib import Path

import numpy as np

import reservoir_cli
from reservoir_cli.inflows.checks import check_fit
from reservoir_cli.spec.document import dump
from reservoir_cli.studies.generators import fitted
from tests.helpers import SHARED, problem

RIM = "california/rim-inflows-monthly-taf.csv"
RECORDS = {
    "Shasta": (RIM, "I_SHSTA", {}),
    "Clear Lake": (RIM, "I_CLRLK", {}),
    "Folsom": ("california/folsom-daily-taf.csv", "inflow", {}),
    "Lees Ferry": (
        "as-downloaded/colorado-natural-flows.xlsx",
        "09380000",
        {"sheet": "TotalNaturalFlow", "unit": "AF"},
    ),
    "Cotter": ("as-downloaded/australia-bom.csv", None, {"unit": "ML/day", "range": [1964, 2014]}),
    "Knezevo": (["knezevo/inflow-train.csv", "knezevo/inflow-test.csv"], None, {"start": 1951}),
}
# Capacity and demand, as shares of the mean year.
SIZES = {"small": (0.4, 0.6), "large": (1.5, 0.85), "tight": (0.5, 0.9)}
CASES = [("Shasta", "tight"), ("Lees Ferry", "tight")] + [
    (river, size)
    for river in ("Clear Lake", "Folsom", "Cotter", "Knezevo")
    for size in ("small", "large")
]


def record(river, step="month"):
    """A problem with no demand on this river's whole record."""
    files, column, keys = RECORDS[river]
    files = [str(SHARED / "data" / name) for name in np.atleast_1d(files)]
    start = "january" if river in ("Cotter", "Knezevo") else "october"
    return {
        "units": {"volume": "ML" if river == "Cotter" else "TAF"},
        "time": {"step": step, "start": start},
        "reservoirs": {"lake": {"capacity": 1}},
        "inflows": {"model": "record", "file": files, "columns": {"lake": column}} | keys,
    }


@functools.cache
def months(river):
    """(years, 12)"""
    flow = problem(record(river)).inflows.whole.inflow[:, 0]
    return flow[: len(flow) // 12 * 12].reshape(-1, 12)


def halves(flow, size):
    """The two problems: each is evaluated on one half of the years (years, 12)."""
    mean, middle = float(flow.sum(axis=1).mean()), 12 * (len(flow) // 2)
    capacity, demand = (share * mean for share in SIZES[size])
    parts = [[1, middle], [middle + 1, flow.size]]
    for train, test in (parts, parts[::-1]):
        values = {"lake": flow.ravel().tolist()}
        yield {
            "time": {"periods": 12, "horizon": "cyclic"},
            "reservoirs": {"lake": {"capacity": capacity}},
            "demands": {"town": {"from": "lake", "amount": demand / 12}},
            "inflows": {"model": "record", "values": values, "train": train, "test": test},
        }


def gap_closed(flow, size, methods):
    totals = dict.fromkeys(("sop", "foresight", *methods), 0.0)
    with tempfile.TemporaryDirectory() as folder:
        for half in halves(flow, size):
            (file := Path(folder, "river.yaml")).write_text(dump(half))
            for name in totals:
                totals[name] += reservoir_cli.solve(file, name, output=f"{folder}/r.h5").value
    gap = totals["foresight"] - totals["sop"]
    return [(totals[name] - totals["sop"]) / gap for name in methods]


FITS = [(river, "month") for river in RECORDS]
FITS += [(river, step) for step in ("week", "day") for river in ("Folsom", "Cotter")]


def checked(river, step, order=1):
    return check_fit(fitted(problem(record(river, step)), order, 0))


def print_generators():
    for river, step in FITS:
        found = checked(river, step).comparisons[1:]
        ratios = ("dry" if one.ratio is None else f"{one.ratio:.2f}" for one in found)
        print(f"| {river} | {step} |", " | ".join(ratios), "|", flush=True)


def print_gaps(names):
    found = []
    for river, size in CASES:
        found.append(gap_closed(months(river), size, names))
        print(f"{river}, {size}:", *(f"{share:.0%}" for share in found[-1]), flush=True)
    print("Mean:", *(f"{share:.1%}" for share in np.mean(found, axis=0)))


if __name__ == "__main__":
    if sys.argv[1:] == ["--generators"]:
        print_generators()
    else:
        print_gaps(sys.argv[1:] or ["auto"])
