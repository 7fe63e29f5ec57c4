"""The nested methods at the paper's size: 52 weeks, 73 levels, 5 classes, 400,000 episodes."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks.harness import ROOT, Row, build, fastest, in_child, solver, timed
from benchmarks.plain_learning import Table, plain_learning
from reservoir_cli.evaluation.method import Context
from reservoir_cli.methods.nrl import NrlOptions, prepare
from reservoir_cli.methods.nrl.kernels import Lessons
from reservoir_cli.spec.document import load

_PLAIN_EPISODES = 2000


def settings(method: str) -> dict[str, Any]:
    return dict(load(ROOT / "configs" / "knezevo.yaml").data["methods"][method])


def learn() -> None:
    solver(build("knezevo"), "nrl", **settings("nrl"))()


def measure() -> Iterator[Row]:
    problem, options = build("knezevo"), NrlOptions(**settings("nrl"))
    solver(problem, "nrl", **settings("nrl") | {"episodes": 1})()
    seconds = fastest(solver(problem, "nrl", **settings("nrl")), repeats=3, warm=False)
    ours = (options.episodes or 0) / seconds

    learner, random, count = (
        prepare(problem, options, Context()),
        Context().random(),
        _PLAIN_EPISODES,
    )
    lessons = Lessons(
        np.arange(count) % options.years,
        np.full(count, options.learning_rate),
        np.full(count, options.exploration),
        random.integers(learner.grid.size, size=count),
        random.random((count, problem.time.periods, 3)),
    )
    q: Table = {}
    plain = count / fastest(lambda: plain_learning(learner, lessons, q), repeats=3, warm=False)
    yield Row(
        "nrl on knezevo: episodes a second, against plain Python",
        f"{ours:,.0f}",
        f"{plain:,.0f}",
        ours / plain,
        at_least=50,
    )
    yield Row("nrl on knezevo: time, against a guide", timed(seconds), "10 s", seconds / 10)
    _, peak = in_child(learn)
    yield Row("nrl on knezevo: peak memory", f"{peak:.0f} MB", "300 MB", peak / 300, at_most=1)
    seconds = fastest(solver(problem, "nsdp", **settings("nsdp")))
    yield Row("nsdp on knezevo: time, against a guide", timed(seconds), "1 s", seconds)
