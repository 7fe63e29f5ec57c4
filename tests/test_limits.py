"""Input past a limit is refused, and input below it is handled, under caps on memory and time."""

import gzip
import json
import zipfile

import numpy as np
import openpyxl
import pytest

from tests.helpers import linux_only, spawn
from tests.series.files import parquet

pytestmark = linux_only  # no other system enforces the cap on memory

BASE = {
    "time": {"periods": 2},
    "reservoirs": {"a": {"capacity": 5, "initial": 1, "terminal_value": 1}},
    "inflows": {"model": "record", "values": {"a": 1}},
}
FILED = BASE | {"inflows": {"model": "record", "file": "q"}}


def capped():
    import resource

    resource.setrlimit(resource.RLIMIT_AS, (1_500 * 2**20,) * 2)
    resource.setrlimit(resource.RLIMIT_CPU, (25, 25))


def validate(folder, problem, data=None):
    (folder / "p.yaml").write_text(problem if isinstance(problem, str) else json.dumps(problem))
    if callable(data):
        data(folder / "q")
    elif data is not None:
        (folder / "q").write_bytes(data)
    return spawn("validate", "p.yaml", preexec_fn=capped)


def aliases():
    lines = ["a0: &a0 [1, 1, 1, 1, 1, 1, 1, 1, 1]"]
    return "\n".join(
        lines + [f"a{k}: &a{k} [{', '.join([f'*a{k - 1}'] * 9)}]" for k in range(1, 20)]
    )


def chain(count, **keys):
    return {
        f"r{k}": {"capacity": 0, "to": f"r{k + 1}" if k + 1 < count else None, **keys}
        for k in range(count)
    }


def sparse_file(path):
    with path.open("wb") as file:
        file.truncate(2**40)


def far_cell(path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = 1, 1
    book.save(path)


def packed_zeros(path):
    """A gigabyte, as streams that follow each other."""
    path.write_bytes(gzip.compress(bytes(2**24)) * 64)


def zipped_zeros(path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("q.csv", bytes(2**27 + 1))


def unwritten_netcdf(path):
    with pytest.importorskip("netCDF4").Dataset(path, "w") as root:
        root.createDimension("time", 10**9)
        root.createVariable("time", "f8", ["time"], zlib=True).units = "days since 2001-01-01"
        root.createVariable("q", "f8", ["time"], zlib=True)


def repeated_parquet(path):
    path.write_bytes(parquet({f"q{k}": np.zeros(10**6, bool) for k in range(21)}))


PAST = {
    "larger than the limit of 8 MB": lambda: ("# " + "x" * 2**23,),
    "nested deeper than the limit of 32": lambda: ("a: " + "[" * 100_000,),
    "limit of 1,000,000 values, counting aliases": lambda: (aliases(),),
    "has no finished &a": lambda: ("a: &a [*a]",),
    "more than the limit of 2,000": lambda: (BASE | {"reservoirs": chain(2001)},),
    "less than or equal to 100000": lambda: (BASE | {"time": {"periods": 10**9}},),
    "limit of 20,000,000 values": lambda: (
        BASE
        | {"time": {"periods": 100_000}, "reservoirs": chain(2000), "inflows": {"model": "markov"}},
    ),
    "above the limit of 40,000,000": lambda: (
        BASE
        | {
            "time": {"step": "day"},
            "reservoirs": chain(2) | {"a": {"capacity": 0}},
            "evaluation": {"years": 100_000},
        },
    ),
    "above the limit of 20,000": lambda: (
        {
            "problem": BASE,
            "methods": ["lp"],
            "sweep": {f"problem.k{k}": list(range(10)) for k in range(30)},
        },
    ),
    "100 faults": lambda: (BASE | {"rewards": {"energy": ["x"] * 300_000}},),
    "larger than the limit of 128 MB": lambda: (FILED, sparse_file),
    "longer than the limit of 200,000": lambda: (FILED, b"(" * 10**7),
    "more than 20,000,000 cells": lambda: (FILED, far_cell),
    "q: unpacks to more than the limit of 128 MB": lambda: (FILED, packed_zeros),
    "[q.csv]: unpacks to more than the limit of 128 MB": lambda: (FILED, zipped_zeros),
    "passes the limit of 20,000,000 values": lambda: (FILED, unwritten_netcdf),
    "unpacks to more than the limit of 20,000,000 cells": lambda: (FILED, repeated_parquet),
    "holds no numbers": lambda: (FILED, b"\r" * 10**6),
}


@pytest.mark.parametrize("message", PAST)
def test_past_a_limit(here, message):
    ran = validate(here, *PAST[message]())
    assert ran.code == 2
    assert message in ran.err


def test_the_most_reservoirs_in_the_longest_chain(here):
    ran = validate(
        here,
        BASE | {"reservoirs": chain(2000), "inflows": {"model": "record", "values": {"r0": 1}}},
    )
    assert "2000 run-of-river nodes" in ran.out


@pytest.mark.long
def test_three_centuries_of_days(here):
    days = np.arange("1700-01-01", "2000-01-01", dtype="M8[D]")
    data = "".join(f"{day},1.5\n" for day in days.astype(str)).encode()
    assert (
        validate(
            here, FILED | {"time": {"step": "month"}, "reservoirs": {"a": {"capacity": 0}}}, data
        ).code
        == 0
    )
