"""sddp against lp, against its release on HiGHS, against cobre, and on two threads."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from typing import Any
from unittest import mock

import numpy as np

from benchmarks.harness import ROOT, Row, build, earlier_code, fastest, solver, timed
from benchmarks.national import brazil
from benchmarks.networks import chained_l17
from reservoir_cli.engines.lp import batches
from reservoir_cli.evaluation.evaluate import evaluate
from reservoir_cli.evaluation.method import Solution
from reservoir_cli.jit.threads import set_threads
from reservoir_cli.model.calendar import MONTHS
from reservoir_cli.model.problem import Problem

_ON_HIGHS = "6e0f5a4"  # the last commit whose passes solved every program on HiGHS
_BRAZIL = ROOT.parent / "shared" / "data" / "brazil"
_TIMER = """
import json, sys, time
from pathlib import Path
from reservoir_cli.evaluation.evaluate import evaluate
from reservoir_cli.evaluation.method import Context
from reservoir_cli.evaluation.registry import find_method
from reservoir_cli.jit.threads import set_threads
from reservoir_cli.spec import document
from reservoir_cli.spec.problem import define

set_threads(1)
problem, method = define(document.load(Path(sys.argv[1]))).problem, find_method("sddp")
method.solve(problem, method.options(max_iterations=1, max_cuts=3), Context())
seconds = value = 0.0
for seed in range(3):
    started = time.process_time()
    policy = method.solve(problem, method.options(), Context(seed)).policy
    seconds += (time.process_time() - started) / 3
    value += evaluate(problem, policy, problem.inflows.evaluation(problem.sampling, 0)).value / 3
print(json.dumps([seconds, value]))
"""


def lengthened(data: dict[str, Any], periods: int) -> dict[str, Any]:
    """With its five periods repeated."""
    data["time"]["periods"] = periods
    for tier in data["rewards"]["energy"]:
        tier["price"] = np.resize(tier["price"], periods).tolist()
    for pattern in data["inflows"]["patterns"].values():
        pattern["total"] = np.resize(pattern["total"], periods).tolist()
    return data


def _once(problem: Problem, name: str, **options: Any) -> tuple[Solution, float]:
    started = time.perf_counter()
    return solver(problem, name, **options)(), time.perf_counter() - started


def _horizons() -> Iterator[Row]:
    """On L17 without its medium pattern. With it, lp takes far too long over seven periods."""
    for periods in (5, 6, 7):
        data = lengthened(chained_l17(1), periods)
        patterns = data["inflows"]["patterns"]
        for state, probabilities in patterns.pop("medium")["probability"].items():
            for pattern in patterns.values():
                pattern["probability"][state] += probabilities / 2
        data["inflows"]["initial"]["pattern"] = "low"
        problem = build(data)
        (exact, plain), (found, ours) = _once(problem, "lp"), _once(problem, "sddp")
        assert exact.bound and found.bound
        what = f"sddp against lp, {periods} periods; bound {found.bound / exact.bound - 1:+.4%}"
        yield Row(what, timed(ours), timed(plain), plain / ours)


def _supply_network(step: str) -> dict[str, Any]:
    """A made-up system of three reservoirs and four demands with squared shortages."""
    size, lag = {"week": (1.0, 0.8), "month": (4.35, 0.6)}[step]

    def monthly(*values: float) -> dict[str, float]:
        return {month: size * value for month, value in zip(MONTHS, values, strict=True)}

    spread = {"cv": 0.9, "skew": 2, "lag1": lag}
    return {
        "time": {"step": step},
        "reservoirs": {
            "east": {"capacity": 300, "initial": 200, "to": "main"},
            "west": {"capacity": 180, "initial": 120, "to": "main"},
            "main": {"capacity": 400, "initial": 250},
        },
        "demands": {
            "hills": {"from": "east", "amount": 2 * size},
            "vale": {"from": "west", "amount": 1.5 * size, "shortage": {"weight": 2}},
            "city": {"from": "main", "amount": 7 * size, "shortage": {"weight": 5}},
            "farms": {"from": "main", "amount": monthly(1, 1, 3, 6, 9, 12, 13, 11, 6, 3, 1, 1)},
        },
        "inflows": {
            "model": "par",
            "correlation": 0.7,
            "sites": {
                "east": spread | {"mean": monthly(12, 13, 12, 9, 6, 3, 2, 2, 3, 5, 8, 10)},
                "west": spread | {"mean": monthly(4, 5, 7, 9, 9, 5, 3, 2, 2, 2, 3, 4)},
                "main": spread | {"mean": 5 * size},
            },
        },
        "evaluation": {"scenarios": 40, "years": 50},
    }


def _against_highs() -> Iterator[Row]:
    """With the defaults of each, and the means over three seeds."""
    with earlier_code(_ON_HIGHS) as folder:
        if folder is None:
            return
        files = {"the shipped basin": ROOT / "problems" / "basin.yaml"}
        for step in ("week", "month"):
            file = files[f"three reservoirs by {step}s"] = folder / f"{step}.yaml"
            file.write_text(json.dumps(_supply_network(step)))
        for name, file in files.items():
            words = [sys.executable, "-c", _TIMER, str(file)]
            ours, theirs = (
                json.loads(subprocess.check_output(words, cwd=at)) for at in (ROOT, folder)
            )
            what = (
                f"sddp on {name}, one core, against HiGHS; values {ours[1]:.5g} and {theirs[1]:.5g}"
            )
            yield Row(what, timed(ours[0]), timed(theirs[0]), theirs[0] / ours[0], at_least=5)


def _cobre_python() -> str | None:
    """A Python that has cobre: this one, or the one that COBRE_PYTHON names."""
    python = os.environ.get("COBRE_PYTHON", sys.executable)
    found = subprocess.run(
        [python, "-c", "import cobre, pyarrow"], capture_output=True, check=False
    )
    if found.returncode:
        reason = "it needs cobre-python and pyarrow on Python 3.12 or later; see COBRE_PYTHON"
        print(f"the benchmark against cobre is left out: {reason}", file=sys.stderr)
    return None if found.returncode else python


def _against_cobre() -> Iterator[Row]:
    """The CPU time that each takes to the bound that cobre has after so many iterations."""
    if (python := _cobre_python()) is None:
        return
    words = [python, str(ROOT / "benchmarks" / "cobre_peer.py"), str(_BRAZIL), "12", "400"]
    history = json.loads(subprocess.check_output(words))["history"]
    problem = build(brazil(_BRAZIL, 12))
    set_threads(1)
    costs = -_once(problem, "sddp", max_iterations=1000)[0].diagnostics["estimate"].values  # type: ignore[union-attr]
    for theirs, bound in (history[99], history[-1]):
        reached, started = 1 + int(np.searchsorted(costs, bound)), time.process_time()
        while -(_once(problem, "sddp", max_iterations=reached)[0].bound or 0.0) < bound:
            reached, started = reached + 10, time.process_time()
        ours = time.process_time() - started
        what = f"sddp on Brazil for 12 months, CPU time to a bound of {bound:,.0f}, against cobre"
        yield Row(what, timed(ours), timed(theirs), theirs / ours, at_least=3)
    set_threads(None)


def _threads() -> Row:
    problem, found = build(brazil(_BRAZIL, 12)), []
    for count in (1, 2):
        set_threads(count)
        found.append(
            min(
                (_once(problem, "sddp", max_iterations=1500) for _ in range(2)),
                key=lambda run: run[1],
            )
        )
    set_threads(None)
    (one, slow), (two, fast) = found
    pairs = zip(one.policy.arrays().values(), two.policy.arrays().values(), strict=True)
    assert all(np.array_equal(a.values, b.values) for a, b in pairs)  # type: ignore[union-attr]
    what = "sddp on Brazil for 12 months, two threads against one, with the same cuts"
    return Row(what, timed(fast), timed(slow), slow / fast, at_least=1.6)


def _large() -> Row:
    problem = build(lengthened(chained_l17(6), 52) | {"evaluation": {"scenarios": 50}})
    solution, seconds = _once(problem, "sddp", max_iterations=50)
    found = evaluate(problem, solution.policy, problem.inflows.evaluation(problem.sampling, 0))
    assert solution.bound and found.std_error
    what = f"sddp on 102 reservoirs and 52 periods, in {timed(seconds)}: value "
    what += f"(±{found.std_error / solution.bound:.1%}) against bound"
    return Row(what, f"{found.value:.4g}", f"{solution.bound:.4g}", found.value / solution.bound)


def _decisions() -> Row:
    problem = build("l08")
    policy = solver(problem, "water-values", passes=1)().policy
    scenario_set = problem.inflows.evaluation(problem.sampling, 0)
    ours = fastest(lambda: evaluate(problem, policy, scenario_set), 3)
    with mock.patch.object(batches, "solve_runs", lambda *parts: parts[3].cost.fill(np.nan)):
        plain = fastest(lambda: evaluate(problem, policy, scenario_set), 1, warm=False)
    what = "simulating water-values on L08, against a fresh HiGHS for each decision"
    return Row(what, timed(ours), timed(plain), plain / ours, at_least=10)


def measure() -> Iterator[Row]:
    solver(build("l08"), "sddp", max_iterations=10)()  # compiles
    solver(build("four-discrete"), "lp")()
    yield from _horizons()
    yield _large()
    yield _decisions()
    yield from _against_highs()
    if _BRAZIL.is_dir():
        yield from _against_cobre()
        yield _threads()
    else:
        print("the benchmarks on Brazil are left out: ../shared is absent", file=sys.stderr)
