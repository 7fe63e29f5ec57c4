"""A century of days, from its file to a monthly problem, against the reader that went row by row.

That reader is taken from the project's history, so this needs a full clone.
"""

from __future__ import annotations

import json
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.harness import ROOT, Row, earlier_code, timed

_ROW_BY_ROW = "49d7fe4"
_FORMS = {
    "ISO dates": ("date,flow", "{0},{1:.3f}"),
    "a USGS table": ("# USGS\nagency_cd\tdatetime\tflow\tflow_cd", "USGS\t{0}\t{1:.1f}\tA"),
    "US dates in quotes": ('"date","flow"', '"{0.month}/{0.day}/{0.year}",{1:.2f}'),
    "dates in three columns": ("year month day flow", "{0:%Y %m %d} {1:.2f}"),
}
_PROBLEM = {
    "units": {"volume": "hm3"},
    "time": {"step": "month"},
    "reservoirs": {"lake": {"capacity": 0}},
    "inflows": {"model": "record", "file": "flows.csv", "unit": "cfs"},
}
# It runs in the folder of either reader, and so imports that one.
_TIMER = """
import sys, time
from pathlib import Path
from reservoir_cli.spec import document, problem
times = []
for _ in range(8):
    started = time.process_time()
    record = problem.define(document.load(Path(sys.argv[1]))).problem.inflows
    times.append(time.process_time() - started)
print(min(times), record.whole.inflow.sum())
"""


def _read(code: Path, problem: Path) -> list[float]:
    words = [sys.executable, "-c", _TIMER, str(problem)]
    return list(map(float, subprocess.check_output(words, cwd=code).split()))


def measure() -> Iterator[Row]:
    days = np.arange("1921-01-01", "2021-01-01", dtype="M8[D]").tolist()
    flows = np.random.default_rng(0).gamma(1, 50, len(days))
    with earlier_code(_ROW_BY_ROW) as folder:
        if folder is None:
            return
        (problem := folder / "lake.yaml").write_text(json.dumps(_PROBLEM))
        for form, (heading, row) in _FORMS.items():
            (folder / "flows.csv").write_text("\n".join([heading, *map(row.format, days, flows)]))
            (ours, total), (theirs, expected) = _read(ROOT, problem), _read(folder, problem)
            np.testing.assert_allclose(total, expected, rtol=1e-12)
            what = f"Reading 100 years of days with {form}: time against row by row"
            yield Row(what, timed(ours), timed(theirs), ours / theirs, at_most=0.333)
