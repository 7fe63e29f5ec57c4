"""The generator against SynHydro, and `full` against the release that counted its classes."""

from __future__ import annotations

import json
import subprocess
import sys
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import ROOT, Row, build, earlier_code, fastest, timed
from reservoir_cli.inflows.par import Par
from reservoir_cli.model.scenarios import Sampling, Scenarios

_COUNTED = "49d7fe4"
# It runs in the folder of either release, and so imports that one.
_TIMER = """
import sys, time
from pathlib import Path
from reservoir_cli.evaluation.method import Context
from reservoir_cli.evaluation.registry import find_method
from reservoir_cli.jit.threads import set_threads
from reservoir_cli.spec import document, problem
set_threads(1)
built = problem.define(document.load(Path(sys.argv[1]))).problem
full, times = find_method("full"), []
full.solve(built, full.options(levels=3, max_sweeps=1), Context())
while sum(times) < 3:
    started = time.process_time()
    full.solve(built, full.options(), Context())
    times.append(time.process_time() - started)
print(min(times))
"""


def _river(step: str, sites: str) -> tuple[dict[str, Any], Par]:
    """A made-up river with a wet season, of about 2,700 a year at each site."""
    periods = {"month": 12, "day": 365}[step]
    mean = 2700 / periods * (1 + 0.8 * np.sin(2 * np.pi * np.arange(periods) / periods))
    site = {"mean": mean.tolist(), "cv": 1.0, "skew": 3, "lag1": 0.9 if step == "day" else 0.6}
    years = {"sites": {name: {"cv": 0.5, "skew": 0.8, "lag1": 0.2} for name in sites}}
    inflows = {"model": "par", "sites": dict.fromkeys(sites, site), "correlation": 0.7}
    spec = {
        "time": {"step": step, "start": "1901-01-01"},
        "reservoirs": {name: {"capacity": 975} for name in sites},
        "demands": {"town": {"from": sites[0], "amount": 1400 / periods}},
        "inflows": inflows | {"years": years | {"correlation": 0.8}},
    }
    model = build(spec).inflows
    assert isinstance(model, Par)
    return spec, model


def _solving() -> Iterator[Row]:
    with earlier_code(_COUNTED) as folder:
        for step, target in (("month", 10), ("day", 5)) if folder else ():
            spec, model = _river(step, "a")
            values = {"a": model.training(0, 90).inflow.ravel().tolist()}
            file = Path(str(folder), "river.yaml")
            file.write_text(json.dumps(spec | {"inflows": {"model": "record", "values": values}}))
            words = [sys.executable, "-c", _TIMER, str(file)]
            ours, theirs = (float(subprocess.check_output(words, cwd=at)) for at in (ROOT, folder))
            what = f"full on one reservoir by {step}s, one core, against counted classes"
            yield Row(what, timed(ours), timed(theirs), theirs / ours, at_least=target)


def _synhydro(record: Scenarios, count: int, years: int) -> None:
    import pandas
    from synhydro.pipelines import KirschNowakPipeline

    assert record.timeline.edges is not None
    days = pandas.DatetimeIndex(record.timeline.edges[:-1], freq="D")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        pipeline = KirschNowakPipeline()
        pipeline.preprocessing(pandas.DataFrame(record.inflow[0] + 1e-3, days, list("abc")))
        pipeline.fit()
        pipeline.generate(n_realizations=count, n_years=years, seed=0)


def measure() -> Iterator[Row]:
    yield from _solving()
    model = _river("day", "abc")[1]
    record = model.training(0, 70)

    def fit_and_draw() -> None:
        Par.fitted(model.time, model.sites, record).evaluation(Sampling(100, 50), 0).all()

    ours, theirs = fastest(fit_and_draw, 3), fastest(partial(_synhydro, record, 100, 50), 1, False)
    what = "Fitting 3 sites by days, and drawing 100 times 50 years, against SynHydro"
    yield Row(what, timed(ours), timed(theirs), theirs / ours, at_least=10)
    fitted = Par.fitted(model.time, model.sites, record)
    few, many = (fastest(partial(fitted.training, 0, years), 3) for years in (1000, 10_000))
    yield Row("Drawing 10,000 years against 1,000", timed(many), timed(few), many / few, at_most=12)
