"""Rules that were tuned on one short series, replayed on fresh series with a like mean inflow."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from reservoir_cli.evaluation.evaluate import evaluate
from reservoir_cli.model.scenarios import Scenarios, ScenarioSet
from reservoir_cli.reporting.comparison import gap
from reservoir_cli.store.reader import Result

SMALL_LOSS = 1.0  # percent
_POOL = 100  # series drawn for each that is needed, so that a very dry one finds its like too
_POOL_SEED = 2**32  # far from the seeds that draw tuning series


def alike(pool: Scenarios, inflow: float, within: float, count: int, seed: int) -> Scenarios:
    """A random `count` of the series whose total is `within` a share of this; then the nearest."""
    order = np.random.default_rng(seed).permutation(len(pool))
    away = np.abs(pool.inflow.sum(axis=(1, 2))[order] / inflow - 1)
    chosen = pool.take(order[np.argsort(np.maximum(away, within), kind="stable")[:count]])
    return replace(chosen, weight=np.full(count, 1 / count))


def _replay(result: Result, pool: Scenarios, within: float, count: int) -> dict[str, Any]:
    fresh = alike(pool, result.metrics["inflow"], within, count, result.summary.seed)
    found = evaluate(result.problem, result.policy(), ScenarioSet.of("sample", fresh))
    return {
        "tuned": result.value,
        "replayed": found.value,
        "std_error": found.std_error,
        "change_percent": gap(found.value, result.value, result.summary.maximise),
        "reliability": found.metrics["goal"].get("reliability"),
        "on_target": found.metrics["goal"].get("periods_on_target"),
        "required": found.metrics["goal"].get("required_reliability"),
    }


def replay_all(results: Sequence[Result], within: float, count: int) -> dict[str, Any]:
    """Medians and spreads over results of one problem, each tuned on a series of its own."""
    problem = results[0].problem
    sampling = replace(problem.sampling, scenarios=_POOL * count)
    pool = problem.inflows.evaluation(sampling, _POOL_SEED).all()
    rows = [_replay(result, pool, within, count) for result in results]
    found: dict[str, Any] = {"tuning_series": len(rows)}
    for key in rows[0]:
        if not (values := [row[key] for row in rows if row[key] is not None]):
            continue
        found[key] = float(np.median(values))
        if len(values) > 1 and key in ("change_percent", "reliability"):
            found[f"{key}_q05"], found[f"{key}_q95"] = np.quantile(values, [0.05, 0.95]).tolist()
        if len(values) > 1 and key == "change_percent":
            found["small_loss_share"] = float(np.mean(np.array(values) > -SMALL_LOSS))
    return found
