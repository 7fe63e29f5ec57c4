"""The simulator against pywr, and what it costs to store an ensemble."""

from __future__ import annotations

import contextlib
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

from benchmarks.harness import Row, build, fastest, in_child, timed
from benchmarks.peers import pywr_two_reservoirs, two_reservoirs
from benchmarks.works import RELEASE, pywr_works, works
from reservoir_cli.arrays import Floats
from reservoir_cli.engines.search.standard import StandardPolicy
from reservoir_cli.evaluation.policy import Decision, Observation, Policy
from reservoir_cli.evaluation.simulator import Simulator
from reservoir_cli.experiments import runner
from reservoir_cli.experiments.config import Config
from reservoir_cli.model.scenarios import Scenarios
from reservoir_cli.spec.document import Document
from reservoir_cli.store.writer import Writer, writing


def _against_pywr(what: str, members: int, years: int) -> Row:
    problem = build(two_reservoirs(members, years))
    scenarios = problem.inflows.evaluation(problem.sampling, 0).all()
    simulator, policy = Simulator(problem), StandardPolicy(problem)
    theirs, storage = min(
        (pywr_two_reservoirs(scenarios.inflow) for _ in range(2)), key=lambda r: r[0]
    )
    np.testing.assert_allclose(simulator.run(policy, scenarios).flows.storage, storage, atol=1e-6)
    ours, steps = fastest(lambda: simulator.run(policy, scenarios), 15), members * years * 12
    rates = (f"{steps / seconds:,.0f} steps/s" for seconds in (ours, theirs))
    return Row(f"Simulating {what}, against pywr", next(rates), next(rates), theirs / ours, 100)


class _Steady(Policy):
    """Pywr cannot look ahead of a delay, so both sides aim at one release."""

    def __init__(self, release: Floats) -> None:
        self.release = release

    def decide(self, seen: Observation) -> Decision:
        return Decision(self.release)

    def plan(self, scenarios: Scenarios) -> Decision:
        return Decision(self.release)

    def arrays(self) -> dict[str, Floats]:
        return {}


def _works_against_pywr(what: str, members: int, years: int) -> Iterator[Row]:
    problem = build(works(members, years))
    scenarios = problem.inflows.evaluation(problem.sampling, 0).all()
    upper, weir, pond = map(problem.names.index, ("upper", "weir", "pond"))
    flows = scenarios.inflow[..., upper], scenarios.inflow[..., weir]
    theirs, expected = min((pywr_works(*flows) for _ in range(2)), key=lambda run: run[0])
    simulator, standard = Simulator(problem), StandardPolicy(problem)
    release = np.where(np.arange(problem.size) == upper, RELEASE, 0.0)
    found = simulator.run(_Steady(release), scenarios).flows
    ours = np.concatenate([found.storage[..., [upper, pond]], found.supply], axis=2)
    np.testing.assert_allclose(ours, expected, atol=1e-6)
    for label, policy, target in (("", _Steady(release), 50), (", by sop", standard, None)):
        seconds = fastest(partial(simulator.run, policy, scenarios), 7)
        rates = [f"{flows[0].size / spent:,.0f} steps/s" for spent in (seconds, theirs)]
        yield Row(
            f"Every work at once, {what}{label}, against pywr",
            rates[0],
            rates[1],
            theirs / seconds,
            target,
        )


def store_ensemble(members: int) -> list[float]:
    """Seconds for a whole run of `sop`, and for the part in which it waits for the file."""
    document = Document(two_reservoirs(members, 50), "benchmark", Path())
    job, spent = Config(Path(), document).job("sop"), [0.0]

    def counted(function: Any) -> Any:
        def call(*arguments: Any) -> Any:
            started = time.perf_counter()
            found = function(*arguments)
            spent[0] += time.perf_counter() - started
            return found

        return call

    @contextlib.contextmanager
    def counted_writing(*arguments: Any) -> Iterator[Writer]:
        context = writing(*arguments)
        writer = counted(context.__enter__)()
        for name in ("definition", "arrays", "begin_trace", "add_trace", "summary"):
            setattr(writer, name, counted(getattr(writer, name)))
        yield writer
        counted(context.__exit__)(None, None, None)

    runs = []
    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch.object(runner, "writing", counted_writing),
    ):
        for number in range(4):
            spent[0], started = 0.0, time.perf_counter()
            runner.run(job, Path(folder, f"{number}.h5"))
            runs.append([time.perf_counter() - started, spent[0]])
    return min(runs[1:])


def measure() -> Iterator[Row]:
    yield _against_pywr("one series of 1,000 years", 1, 1000)
    yield _against_pywr("1,000 members of 600 months", 1000, 50)
    yield from _works_against_pywr("one series of 50 years of days", 1, 50)
    yield from _works_against_pywr("100 members of 5 years", 100, 5)
    store_ensemble(1)  # so that no child's memory holds a compiler
    ((whole, storing), peak), ((larger, _), larger_peak) = (
        in_child(store_ensemble, n) for n in (1000, 10_000)
    )
    yield Row(
        "Storing 1,000 members: share of the run",
        timed(storing),
        timed(whole),
        storing / whole,
        at_most=0.2,
    )
    what = "10,000 members against 1,000"
    yield Row(f"{what}: time", timed(larger), timed(whole), larger / whole, at_most=11)
    yield Row(
        f"{what}: memory",
        f"{larger_peak:.0f} MB",
        f"{peak:.0f} MB",
        larger_peak / peak,
        at_most=1.2,
    )
