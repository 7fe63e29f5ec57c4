"""A population of rules in SIMD, against one at a time, plain Python and pywr; and a whole
front."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks.harness import Row, build, fastest, timed
from benchmarks.peers import CAPACITY, DEMAND, pywr_two_reservoirs, two_reservoirs
from reservoir_cli.arrays import Floats
from reservoir_cli.engines.search import fronts
from reservoir_cli.engines.search.family import Tunable
from reservoir_cli.evaluation.method import Context
from reservoir_cli.evaluation.registry import find_method
from reservoir_cli.jit.threads import set_threads

_RULES = 64
_SHARE = {"tune": [0, 1]}
_TREE = [
    {"when": {"storage": {"below": {"tune": [0, 975]}}}, "supply": _SHARE},
    {"when": {"inflow": {"below": {"tune": [0, 200]}}}, "supply": 1},
    {"release": {"share": _SHARE}},
]


def _daily_lake() -> dict[str, Any]:
    """Made up, at the size of Folsom: 21 years of days."""
    flows = np.random.default_rng(0).gamma(0.5, 14, 767).repeat(10)
    return {
        "time": {"step": "day", "horizon": "cyclic"},
        "reservoirs": {
            "lake": {
                "capacity": 975,
                "initial": 460,
                "release": {"max": {"storage": [0, 975], "value": [20, 260]}},
            }
        },
        "demands": {"town": {"from": "lake", "amount": 5, "shortage": {"exponent": 2}}},
        "objectives": {
            "deficit": {"of": "shortage", "exponent": 2},
            "peak": {"of": "outflow", "statistic": "max"},
        },
        "inflows": {"model": "record", "start": "2001-01-01", "values": {"lake": flows.tolist()}},
    }


def _family(spec: dict[str, Any], name: str, **options: Any) -> Any:
    method = find_method(name)
    assert isinstance(method, Tunable)
    return method.family(build(spec), method.options(train_on="evaluation", **options), Context())


def _step_seconds(family: Any, periods: int) -> float:
    points = np.random.default_rng(0).random((_RULES, family.starts.shape[1]))
    return fastest(lambda: family.measure(points), 9) / (_RULES * periods)


def _row(what: str, ours: float, theirs: float, at_least: float | None = None) -> Row:
    rates = [f"{1 / seconds:,.0f} steps/s" for seconds in (ours, theirs)]
    return Row(what, rates[0], rates[1], theirs / ours, at_least)


def _plain_tree(
    flows: list[float], low: float, cut: float, flood: float, part: float
) -> list[float]:
    storage, deficit, peak = 460.0, 0.0, 0.0
    for inflow in flows:
        water = storage + inflow
        demand = 5 * cut if storage < low else 5.0
        release = demand if storage < low or inflow < flood else part * water
        release = min(release, water, 20 + 240 * storage / 975)
        storage = min(water - release, 975.0)
        deficit, peak = deficit + (5 - min(release, demand)) ** 2, max(peak, water - storage)
    return [deficit / len(flows), peak]


def _one_core() -> Iterator[Row]:
    spec = _daily_lake()
    flows, tree = spec["inflows"]["values"]["lake"], _family(spec, "rule", rules={"lake": _TREE})
    found = tree.measure(np.array([[0.6, 0.8, 0.25, 0.2]])).objectives[0]
    np.testing.assert_allclose(found, _plain_tree(flows, 585, 0.8, 50, 0.2), rtol=1e-9)
    ours, what = _step_seconds(tree, len(flows)), "A stated rule on one lake, in SIMD, one core"
    plain = fastest(lambda: _plain_tree(flows, 585, 0.8, 50, 0.2)) / len(flows)
    yield _row(f"{what}, against a Python loop for that lake", ours, plain)
    yield _row(
        f"{what}, against pso's loop", ours, _step_seconds(_family(spec, "pso"), len(flows)), 3
    )
    tree.runner.is_vectorised = False
    yield _row(f"{what}, against one rule at a time", ours, _step_seconds(tree, len(flows)))

    spec = two_reservoirs(1, 400)
    low = {
        "when": {"storage": {"below": {"tune": [0, CAPACITY[1]]}}},
        "release": {"tune": [0, DEMAND]},
    }
    rules = {
        "upper": [{"storage": {"tune": [0, CAPACITY[0]]}}],
        "lower": [low, {"release": DEMAND}],
    }
    pair = _family(spec, "rule", rules=rules)
    inflow = pair.scenarios.inflow
    ours, what = _step_seconds(pair, inflow.shape[1]), "The same on two reservoirs in series"
    theirs = min(pywr_two_reservoirs(inflow)[0] for _ in range(2)) / inflow.shape[1]
    yield _row(f"{what}, against pywr on that network", ours, theirs, 1000)
    loop = _family(spec, "pso", hedging_seasons=0)
    yield _row(f"{what}, against pso's loop", ours, _step_seconds(loop, inflow.shape[1]), 3)


def _front() -> Row:
    family = _family(_daily_lake(), "rbf")

    def costs(points: Floats) -> tuple[Floats, Floats]:
        return family.measure(points).objectives, np.zeros(len(points))

    def search() -> None:
        stage = fronts.first_stage(costs, family.starts, 128, np.random.default_rng(0))
        while stage.evaluations < 100_000:
            stage = fronts.next_stage(costs, stage, stage.evaluations)

    seconds = fastest(search, 1, warm=False)
    return Row(
        "A front by rbf, 100,000 evaluations of 21 years of days, against a guide",
        timed(seconds),
        "60 s",
        seconds / 60,
    )


def measure() -> Iterator[Row]:
    set_threads(1)
    try:
        yield from _one_core()
    finally:
        set_threads(None)
    yield _front()
