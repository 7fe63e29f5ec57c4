"""Sampling SDP on the Feather River: against NumPy, by threads, and by the number of scenarios."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from benchmarks import numpy_ssdp
from benchmarks.harness import Row, build, fastest, solver, timed
from reservoir_cli.arrays import Floats
from reservoir_cli.jit.threads import cores, set_threads
from reservoir_cli.methods.ssdp.options import SamplingOptions
from reservoir_cli.methods.ssdp.outlook import make_outlook
from reservoir_cli.methods.ssdp.recursion import Recursion
from reservoir_cli.methods.ssdp.stage import Stage
from reservoir_cli.methods.ssdp.years import choose_sample, training_years


def measure() -> Iterator[Row]:
    problem, options = build("feather"), SamplingOptions(levels=35, years=57, classes=5)
    years = training_years(problem, options, 0)
    sample, stage = choose_sample(problem, years, options.scenarios), Stage(problem, options)
    outlook = make_outlook(problem, options, years, sample, print)
    sweeps = solver(problem, "ssdp", levels=35, years=57)().details["sweeps"]

    def compiled() -> Floats:
        recursion = Recursion(problem.time, stage, sample, outlook)
        values: Floats = np.zeros(recursion.shape)
        for _ in range(sweeps):
            boundary = np.einsum("vj,jkv->kv", outlook.probabilities[0], values)
            values = recursion.sweep(np.broadcast_to(boundary - boundary.max(), values.shape))
        return values

    def plain(keep: bool) -> Floats:
        return numpy_ssdp.recurse(problem, stage, sample, outlook, sweeps, keep)

    np.testing.assert_allclose(compiled(), plain(True), rtol=0, atol=1e-5)
    ours, what = fastest(compiled, 9), "ssdp, 57 scenarios x 35 levels x 5 classes"
    theirs, kept = fastest(lambda: plain(False), 3), fastest(lambda: plain(True), 3)
    yield Row(f"{what}: against NumPy", timed(ours), timed(theirs), theirs / ours, at_least=10)
    yield Row(f"{what}: against NumPy that keeps its tables", timed(ours), timed(kept), kept / ours)
    set_threads(1)
    alone = fastest(compiled, 5)
    set_threads(None)
    yield Row(f"ssdp, {cores()} threads against 1", timed(ours), timed(alone), alone / ours)
    few, many = (
        fastest(solver(problem, "ssdp", levels=35, years=count, scenarios=count), 3)
        for count in (57, 570)
    )
    yield Row("ssdp, 570 scenarios against 57", timed(many), timed(few), many / few, at_most=12)
