"""The front of a family of rules, saved as it goes."""

from __future__ import annotations

import contextlib
import math
import time
import zipfile
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from reservoir_cli.arrays import Floats
from reservoir_cli.atomic import replacing
from reservoir_cli.batch.cluster import ClusterPool
from reservoir_cli.engines.search import fronts
from reservoir_cli.engines.search.family import Family, Measured, Tunable, excess_of, more_violated
from reservoir_cli.engines.search.fronts import Stage
from reservoir_cli.engines.search.training import (
    TrainingOptions,
    describe_training,
    training_scenarios,
)
from reservoir_cli.errors import InfeasibleError, UnfitError
from reservoir_cli.evaluation.evaluate import evaluate
from reservoir_cli.evaluation.method import Context
from reservoir_cli.experiments.config import Job, check_options, read_options
from reservoir_cli.experiments.runner import Notices, run, run_hash
from reservoir_cli.experiments.suitability import Limits, duration, require_fit
from reservoir_cli.jit.clock import clock_without_compiling
from reservoir_cli.progress import one_way
from reservoir_cli.studies.fronts.study import Front, Point, Study, objectives_in

EVALUATIONS, _POPULATION = 40_000, 128
_SAVE_EVERY = 2.0  # seconds
_SEARCH_SHARE = 0.9  # of the progress bar


def _load(study: Study, key: str) -> Stage | None:
    with (
        contextlib.suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile),
        (study.saved / "search.npz").open("rb") as file,
        np.load(file) as saved,
    ):
        if saved["key"] == key:
            return Stage(**{name: saved[name] for name in Stage.__annotations__})
        study.listener.notice("the inputs have changed since the saved search, so it starts afresh")
    return None


def _save(study: Study, key: str, stage: Stage) -> None:
    with replacing(study.saved / "search.npz") as draft, draft.open("wb") as file:
        np.savez(file, key=key, **vars(stage))


def _search(
    study: Study, family: Family, measure: Callable[[Floats], Measured], evaluations: int
) -> Stage:
    job, first = study.job, measure(family.starts)
    count = getattr(job.options, "population", None) or _POPULATION
    # How many traces the points keep has no bearing on the search.
    key, listener = f"{run_hash(replace(job, traces='all'))} {study.chosen}", study.listener

    def costs_of(points: Floats) -> tuple[Floats, Floats]:
        found = measure(points)
        excess = excess_of(study.problem, family.limits, found, first) + more_violated(found, first)
        # So that rounding, which differs from one machine to another, steers nothing.
        return study.costs(found.objectives).astype(np.float32).astype(float), excess

    if (stage := None if study.force else _load(study, key)) is not None:
        listener.notice(
            f"carrying on from {stage.evaluations:,} evaluations; --force starts afresh"
        )
    else:
        started = time.monotonic()
        stage = fronts.first_stage(costs_of, family.starts, count, Context(job.seed).random(4))
        if (seconds := (time.monotonic() - started) * evaluations / count) > 3600 * study.max_hours:
            raise UnfitError(
                f"{evaluations:,} evaluations would take about {duration(seconds)}; lower "
                "--evaluations, or raise --max-hours"
            )
    saved, progress = -math.inf, one_way(listener.progress, 0.0, _SEARCH_SHARE, share=1.0)
    while True:
        is_last = stage.evaluations >= evaluations
        if is_last or time.monotonic() - saved > _SAVE_EVERY:
            _save(study, key, stage)
            saved = time.monotonic()
        task = f"searching, at a hypervolume of {stage.hypervolumes[-1]:.4f}"
        progress(task, stage.evaluations, evaluations)
        if is_last:
            return stage
        seed = Context(job.seed).random(4 + len(stage.hypervolumes)).integers(2**31)
        stage = fronts.next_stage(costs_of, stage, int(seed))


def _job_at(study: Study, family: Family, point: Floats) -> Job:
    document = study.config.options_of(study.job.name, study.changes)
    own = family.options_at(point)
    rest = {key: value for key, value in document.data.items() if key.casefold() not in own}
    document = replace(document, data=rest | own)
    options = read_options(check_options(study.job.method, document)[0], document, study.problem)
    return replace(study.job, options=options)


def search_front(study: Study, evaluations: int | None) -> Front:
    job, problem, listener = study.job, study.problem, study.listener
    assert isinstance(job.method, Tunable) and isinstance(job.options, TrainingOptions)
    notices = Notices(listener)
    notices.add(*job.definition.notices)
    if getattr(job.options, "objective", None):
        notices.add("the option objective has no effect on a front; --objective chooses among them")
    require_fit(job, Limits(math.inf))
    context = Context(job.seed, notice=notices.add)
    family = job.method.family(problem, job.options, context)
    if not family.starts.shape[1]:
        raise UnfitError(
            f"{job.name} has no number to tune here, so it has no front; give a rule ranges, as "
            "{tune: [low, high]}, or use --method rbf"
        )
    with contextlib.ExitStack() as stack:
        stack.enter_context(clock_without_compiling(listener.compiling))
        measure: Callable[[Floats], Measured] = family.measure
        if study.scheduler is not None:
            pool = ClusterPool(study.scheduler, None, notices.add)
            measure = stack.enter_context(contextlib.closing(pool)).measurer(job, family)
        stage = _search(study, family, measure, evaluations or EVALUATIONS)
    if not len(front := stage.front()):
        raise InfeasibleError(
            "no rule that was tried keeps the limits on the objectives; loosen them, widen the "
            "ranges, or raise --evaluations"
        )
    chosen = front[fronts.spread_out(stage.costs[front], study.points)]
    scenario_set = training_scenarios(problem, job.options, context)
    training, points = describe_training(problem, job.options, scenario_set), []
    progress = one_way(listener.progress, _SEARCH_SHARE, 1.0, share=1.0)
    for number, k in enumerate(chosen, 1):
        progress("writing the points", number - 1, len(chosen))
        own = study.numbered(_job_at(study, family, stage.points[k]), number)
        result = run(own, study.path_of(number), max_hours=math.inf)
        notices.add(*(text for text in result.summary.notices if "a hard limit, first" not in text))
        seen = evaluate(problem, result.policy(), scenario_set) if training else None
        points.append(Point(result, None if seen is None else objectives_in(problem, seen)))
    study.remove_points_after(len(points))
    reached = stage.hypervolumes.tolist()
    return Front(points, reached[-1], stage.evaluations, training, reached)
