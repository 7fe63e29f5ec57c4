"""The front of a method that maximises the reward, by a sweep of weights on the objectives.

Each objective is first pursued alone. The ranges that this shows then scale the weights.
"""

from __future__ import annotations

import contextlib
import itertools
import math
import shutil
from dataclasses import dataclass, replace

import numpy as np

from reservoir_cli.arrays import Floats
from reservoir_cli.atomic import replacing
from reservoir_cli.batch.cluster import ClusterPool
from reservoir_cli.batch.execution import carry_out, claims_in
from reservoir_cli.batch.plan import Run
from reservoir_cli.batch.pools import LocalPool, Pool
from reservoir_cli.batch.workers import Order
from reservoir_cli.engines.search import fronts
from reservoir_cli.engines.search.standard import StandardPolicy
from reservoir_cli.engines.search.training import (
    TrainingOptions,
    describe_training,
    training_scenarios,
)
from reservoir_cli.errors import ResoError, UnfitError
from reservoir_cli.evaluation.evaluate import Evaluation, evaluate
from reservoir_cli.evaluation.method import Context
from reservoir_cli.evaluation.policy import Decision, Observation, Policy
from reservoir_cli.experiments.config import Job
from reservoir_cli.experiments.runner import Notices, run_hash
from reservoir_cli.experiments.suitability import Limits, require_fit
from reservoir_cli.jit.threads import thread_count
from reservoir_cli.spec.document import find_key, fold
from reservoir_cli.spec.objectives import why_no_weight
from reservoir_cli.store.reader import Result
from reservoir_cli.store.writer import check_target, rewrite_summary
from reservoir_cli.studies.fronts.study import Front, Point, Study, objectives_in

_OWN_REWARD = 1e-3  # beside the objectives, so that it only breaks ties
_LEAST_SHARE = 1e-4  # of an objective that is not pursued, for the same reason
_BASELINES = ("sop", "observed")


class _Steady(Policy):
    def __init__(self, release: float) -> None:
        self.release = release

    def decide(self, seen: Observation) -> Decision:
        return Decision(np.full(seen.storage.shape, self.release))

    def arrays(self) -> dict[str, Floats]:
        return {}


@dataclass(frozen=True)
class _Trial:
    result: Result
    objectives: Floats  # on the inflows that choose the points
    terms: Floats  # by chosen objective, the size of its terms for a weight of 1
    is_sound: bool


class _Sweep:
    def __init__(self, study: Study) -> None:
        self.study, self.notices, self.failures = study, Notices(study.listener), list[str]()
        self.names = [study.problem.objectives[k].name for k in study.chosen]
        options = TrainingOptions(generated_years=0)
        self.scenario_set = training_scenarios(study.problem, options, Context(study.job.seed))
        self.training = describe_training(study.problem, options, self.scenario_set)
        self.trials: dict[str, _Trial] = {}
        self.done = 0

    def job(self, weights: Floats) -> Job:
        study, data = self.study, self.study.job.definition.document.data
        stated = dict(data[find_key(data, "objectives")])
        given = {n: float(f"{w:.4g}") for n, w in zip(self.names, weights, strict=True)}
        for name, weight in given.items():
            rest = {key: value for key, value in stated[name].items() if fold(key) != "weight"}
            stated[name] = rest | {"weight": weight}
        config = study.config.with_settings({"objectives": stated}, ("reso front", None))
        sweep = {f"problem.objectives.{name}.weight": weight for name, weight in given.items()}
        return replace(config.job(study.job.name, study.changes, study.job.seed), sweep=sweep)

    def terms(self, job: Job, found: Evaluation | Result) -> Floats:
        problem, terms = job.definition.problem, found.metrics["terms"]
        sums = [sum(terms[t.name] for t in problem.terms if t.objective == n) for n in self.names]
        return np.array(sums) / list(job.sweep.values())

    def first_scales(self) -> Floats:
        """The weights at which each objective is as large as the others under `sop`, and far larger
        than the problem's own reward."""
        job = self.job(np.ones(len(self.names)))
        problem, flood = job.definition.problem, 1e3 * self.study.problem.volume_scale
        policies = StandardPolicy(problem), _Steady(0.0), _Steady(flood)
        found = [evaluate(problem, policy, self.scenario_set) for policy in policies]
        terms = np.array([self.terms(job, one) for one in found])
        own = np.abs([one.value for one in found] - terms.sum(axis=1))
        sizes = np.abs(np.column_stack([terms, own]))
        sizes = np.maximum(sizes[0], 0.03 * sizes.max(axis=0))
        is_felt = sizes[-1] > 1e-9 * sizes.max()
        return np.asarray(
            (sizes[-1] / _OWN_REWARD if is_felt else 1.0) / np.where(sizes[:-1], sizes[:-1], 1.0)
        )

    def carry_out(self, pool: Pool, weights: Floats, task: str) -> None:
        study, runs = self.study, {}
        for job in map(self.job, weights):
            cost = require_fit(job, Limits(study.max_hours, not study.scheduler)).cost
            key = run_hash(job)
            runs[key] = Run(job, study.saved.absolute() / f"{key}.run", key, cost)

        def order(run: Run) -> Order:
            return run.order(1, None, study.max_hours)

        with claims_in(study.saved) as claims:
            ended = carry_out(list(runs.values()), pool, claims, order, study.force)
            for run, outcome in ended:
                self.done += 1
                study.listener.progress(task, self.done, max(study.points, self.done))
                if outcome is not None and outcome.error is not None:
                    self.failures.append(outcome.error)
                    self.notices.add(f"a run failed: {outcome.error}")
                    del runs[run.hash]
        self.trials |= {key: self._trial(run) for key, run in runs.items()}
        if not self.trials:
            raise ResoError(f"every run failed: {self.failures[0]}")

    def _trial(self, run: Run) -> _Trial:
        result, problem = Result(run.output), run.job.definition.problem
        self.notices.add(*(n for n in result.summary.notices if "a hard limit, first" not in n))
        if result.summary.knew_inflows or result.summary.is_other_system:
            self.training = ""
        found = evaluate(problem, result.policy(), self.scenario_set) if self.training else result
        sound = not found.metrics.get("violation")
        return _Trial(result, objectives_in(problem, found), self.terms(run.job, found), sound)


def _shares(objectives: int, count: int) -> Floats:
    """At most so many mixes on an even lattice, without its corners. Squaring them leads towards
    the corners, where a front bends most."""
    parts = 2
    while math.comb(parts + objectives, objectives - 1) - objectives <= count:
        parts += 1
    mixes = itertools.combinations_with_replacement(range(objectives), parts)
    lattice = np.array([np.bincount(mix, minlength=objectives) / parts for mix in mixes])
    return np.asarray(lattice[lattice.max(axis=1) < 1][:count] ** 2)


def sweep_front(study: Study) -> Front:
    if study.job.method.name in (*_BASELINES, "equivalent"):
        raise UnfitError(
            f"{study.job.name} has no front, since no weight can steer it; use --method rbf"
        )
    sweep, count = _Sweep(study), len(study.chosen)
    for objective in (study.problem.objectives[k] for k in study.chosen):
        if reason := why_no_weight(objective):
            raise UnfitError(
                f"{study.job.name} cannot pursue '{objective.name}', since no weight can {reason}; "
                "use --method rbf"
            )
        if objective.statistic not in ("mean", "annual", "total"):
            sweep.notices.add(
                f"'{objective.name}' is no sum, so its weight is on a sum that resembles it and "
                "points may be missed; rule and rbf pursue it as it is stated"
            )
    scales = sweep.first_scales()
    pool: Pool = (
        ClusterPool(study.scheduler, None, sweep.notices.add)
        if study.scheduler
        else LocalPool(thread_count(), study.listener.compiling)
    )
    with contextlib.closing(pool):
        sweep.carry_out(
            pool, scales * np.maximum(np.eye(count), _LEAST_SHARE), "each objective alone"
        )
        ranges = np.ptp([trial.terms for trial in sweep.trials.values()], axis=0) * scales
        scales = scales * (ranges.max() or 1.0) / np.maximum(ranges, 1e-3 * ranges.max() or 1.0)
        shares = np.maximum(_shares(count, max(study.points - count, 0)), _LEAST_SHARE)
        sweep.carry_out(pool, scales * shares, "mixes of the objectives")
    trials = list(sweep.trials.values())
    trials = [trial for trial in trials if trial.is_sound] or trials
    costs = study.costs(np.array([trial.objectives for trial in trials]))
    front, points = fronts.undominated(costs), []
    for number, k in enumerate(front[fronts.spread_out(costs[front], study.points)], 1):
        check_target(path := study.path_of(number))
        with replacing(path) as draft:
            shutil.copyfile(trials[k].result.path, draft)
            named = study.numbered(replace(study.job, sweep=trials[k].result.summary.sweep), number)
            rewrite_summary(
                draft, replace(trials[k].result.summary, variant=named.variant, sweep=named.sweep)
            )
        points.append(Point(Result(path), trials[k].objectives if sweep.training else None))
    study.remove_points_after(len(points))
    for file in study.saved.glob("*.run"):  # of other inputs
        if file.stem not in sweep.trials:
            file.unlink()
    reached = fronts.hypervolume(costs[front], fronts.box_around(costs[front], costs))
    return Front(points, reached, len(sweep.trials), sweep.training, failures=len(sweep.failures))
