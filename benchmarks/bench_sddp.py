"""sddp against lp as the horizon grows, on a large network, and the share of time in HiGHS."""

from __future__ import annotations

import time
from collections.abc import Iterator
from typing import Any
from unittest import mock

import highspy
import numpy as np

from benchmarks.harness import Row, build, fastest, solver, timed
from benchmarks.networks import chained_l17
from reservoir_cli.engines.lp import lookahead
from reservoir_cli.evaluation.evaluate import evaluate
from reservoir_cli.evaluation.method import Solution
from reservoir_cli.jit.threads import set_threads
from reservoir_cli.model.problem import Problem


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


def _in_solver(problem: Problem, what: str, **options: Any) -> tuple[Solution, Row]:
    inside, run = [], highspy.Highs.run

    def clocked(highs: Any) -> Any:
        started = time.perf_counter()
        status = run(highs)
        inside.append(time.perf_counter() - started)
        return status

    set_threads(1)
    with mock.patch.object(highspy.Highs, "run", clocked):
        solution, whole = _once(problem, "sddp", **options)
    set_threads(None)
    what = f"sddp on {what}: time in HiGHS against all, building included"
    return solution, Row(what, timed(sum(inside)), timed(whole), sum(inside) / whole)


def _large() -> Iterator[Row]:
    data = lengthened(chained_l17(6), 52) | {"evaluation": {"scenarios": 50}}
    problem = build(data)
    solution, row = _in_solver(problem, "102 reservoirs, 52 periods", max_iterations=50)
    yield row
    found = evaluate(problem, solution.policy, problem.inflows.evaluation(problem.sampling, 0))
    assert solution.bound and found.std_error
    what = f"the same: value (±{found.std_error / solution.bound:.1%}) against bound"
    yield Row(what, f"{found.value:.4g}", f"{solution.bound:.4g}", found.value / solution.bound)


def _decisions() -> Row:
    problem = build("l08")
    policy = solver(problem, "water-values", passes=1)().policy
    scenario_set = problem.inflows.evaluation(problem.sampling, 0)
    ours = fastest(lambda: evaluate(problem, policy, scenario_set), 3)
    with mock.patch.object(lookahead, "solve_each", lambda *parts: parts[-1].fill(False)):
        plain = fastest(lambda: evaluate(problem, policy, scenario_set), 1, warm=False)
    what = "simulating water-values on L08, against a fresh HiGHS for each decision"
    return Row(what, timed(ours), timed(plain), plain / ours, at_least=10)


def measure() -> Iterator[Row]:
    solver(build("l08"), "sddp", max_iterations=10)()  # compiles
    solver(build("four-discrete"), "lp")()
    yield from _horizons()
    yield _in_solver(build("l17"), "L17")[1]
    yield from _large()
    yield _decisions()
