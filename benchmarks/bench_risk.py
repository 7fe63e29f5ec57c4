"""The frontier of `risk-qp`, against the paper's program built afresh in cvxpy for each point.

Both sides start from the same scenarios, scale and factor the program, and solve with Clarabel.
"""

from __future__ import annotations

import sys
from collections.abc import Iterator
from importlib.util import find_spec
from typing import Any

import numpy as np
from scipy.linalg import qr
from scipy.special import ndtri

from benchmarks.harness import ROOT, Row, build, fastest, solver, timed
from reservoir_cli.arrays import Floats
from reservoir_cli.engines.risk.options import RiskOptions
from reservoir_cli.jit.threads import set_threads
from reservoir_cli.model.problem import Problem
from reservoir_cli.spec import document

POINTS = 50
# The paper's Tables 1 and 2 in TAF, with the reliabilities of configs/papers/loaiciga/line.yaml.
START, C, D, A, B, PRICE, DAMAGE = 3780, -274, 0.036, 234, 0.0231, 50, 18750
LIMITS = ((600, 0.90), (4100, 0.95))
FINAL = ((3600, 0.90), (4000, 0.90))


def shasta(days: int) -> Problem:
    """Beyond April, the same reservoir under a synthetic year with a wet and a dry season.

    That year has no flood damage, with which its frontier would be a single point.
    """
    data = document.load(ROOT / "problems" / "shasta.yaml").data
    data["goal"]["spillway"] = "line"
    data["goal"]["limits"]["shasta"]["max"]["reliability"] = LIMITS[1][1]
    if days != data["time"]["periods"]:
        mean = 22 + 6 * np.cos(2 * np.pi * np.arange(days) / 365)
        site = {"mean": mean.tolist(), "cv": 0.5, "skew": 1.5, "lag1": 0.9}
        data["time"]["periods"] = days
        del data["rewards"]["flood"]
        data["inflows"] = {"model": "par", "sites": {"shasta": site}}
    return build(data)


class Rebuilt:
    """Equations 4 and 24 to 30, in the releases alone."""

    def __init__(self, inflow: Floats, damage: float) -> None:
        count, days = inflow.shape
        lag = np.subtract.outer(np.arange(days), np.arange(days))
        self.response = np.tril(((1 - D) / (1 + D)) ** np.abs(lag) / (1 + D))
        opening = START * ((1 - D) / (1 + D)) ** np.arange(1, days + 1)
        self.held = opening + self.response @ (inflow.mean(axis=0) - C)  # with no release
        noise = (inflow - inflow.mean(axis=0)) @ self.response.T / np.sqrt(count - 1)
        self.deviation = np.linalg.norm(noise, axis=0)
        pair = np.eye(days) + np.eye(days, k=-1)  # start plus end storage
        sums, lowered = pair @ self.held + START * (np.arange(days) == 0), pair @ self.response
        self.level = -damage * (C + D * sums - 10).sum()
        self.gain = PRICE * (A + B * sums) - damage * (1 - D * lowered.sum(axis=0))
        values, vectors = np.linalg.eigh(PRICE * B * (lowered + lowered.T) / 2)
        self.curvature = (vectors * np.sqrt(np.maximum(values, 0))).T
        self.factor = PRICE * B * qr(noise @ pair.T, mode="economic")[1]
        self.usual = inflow.mean(axis=0)
        self.hedge = damage * D / (PRICE * B)  # the release at which revenue offsets damage

    def solve(self, required: float | None, richest: bool = False) -> tuple[float, float]:
        """The mean and the deviation of a point."""
        import cvxpy as cp

        step, money = 10 * cp.Variable(len(self.held)), 10 * np.abs(self.gain).sum()
        risk = np.linalg.norm(self.factor @ (self.usual - self.hedge))
        release, usual = self.usual + step, self.curvature @ self.usual
        storage = (self.held - self.response @ release) / 100
        slope = self.gain - 2 * usual @ self.curvature
        mean = (self.level + self.gain @ self.usual - usual @ usual + slope @ step) / money
        mean -= cp.sum_squares(self.curvature / np.sqrt(money) @ step)
        variance = cp.sum_squares(self.factor / risk @ (release - self.hedge))
        limits = [release >= 10, release <= 50]
        for days, sides in ((slice(None), LIMITS), (slice(-1, None), FINAL)):
            for sign, (bound, chance) in zip((1, -1), sides, strict=True):
                margin = ndtri(chance) * self.deviation[days]
                limits.append(sign * (storage[days] - bound / 100) >= margin / 100)
        limits += [] if required is None else [mean >= required / money]
        cp.Problem(cp.Maximize(mean) if richest else cp.Minimize(variance), limits).solve(
            "CLARABEL"
        )
        return float(mean.value * money), float(np.sqrt(variance.value) * risk)


def _race(days: int, stride: int, repeats: int) -> Row:
    """The baseline solves both ends and every `stride`th point between; the rest are inferred."""
    problem, ours, theirs = shasta(days), [], {}
    solve = solver(problem, "risk-qp", points=POINTS, settle=False)
    seconds = fastest(lambda: ours.append(solve()), repeats, warm=repeats > 1)
    found: Any = ours[0].diagnostics
    means, deviations = found["frontier_mean"].values, found["frontier_deviation"].values
    inflow = problem.inflows.training(0, RiskOptions().scenarios).inflow[..., 0]
    rebuilt = Rebuilt(inflow, DAMAGE * any(term.name.startswith("flood") for term in problem.terms))
    inner = range(1, POINTS - 1)[stride // 2 :: stride]

    def ends() -> None:
        theirs[0], theirs[POINTS - 1] = rebuilt.solve(None), rebuilt.solve(None, richest=True)

    def between() -> None:
        theirs.update({k: rebuilt.solve(means[k]) for k in inner})

    baseline = fastest(ends, repeats, warm=repeats > 1)
    baseline += fastest(between, repeats, warm=False) * (POINTS - 2) / len(inner)
    np.testing.assert_allclose(deviations[list(theirs)], [d for _, d in theirs.values()], 1e-4)
    np.testing.assert_allclose(means[-1], theirs[POINTS - 1][0], 1e-5)
    what = (
        f"risk-qp's linear model, {POINTS} points at {days} days, one thread: speed against cvxpy"
    )
    inferred = f" (from {len(theirs)} points)" if stride > 1 else ""
    return Row(what, timed(seconds), timed(baseline) + inferred, baseline / seconds, at_least=3)


def measure() -> Iterator[Row]:
    if find_spec("cvxpy") is None:
        print("risk: skipped; it needs cvxpy: pip install -e '.[bench]'", file=sys.stderr)
        return
    set_threads(1)
    yield _race(30, stride=1, repeats=3)
    yield _race(365, stride=16, repeats=1)
    set_threads(None)
