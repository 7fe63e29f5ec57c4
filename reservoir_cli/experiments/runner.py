"""One run: check, solve, simulate, store."""

from __future__ import annotations

import hashlib
import json
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any, Protocol

from reservoir_cli.arrays import Labelled, fingerprint
from reservoir_cli.defaults import MAX_HOURS
from reservoir_cli.engines.search.standard import StandardPolicy
from reservoir_cli.errors import ResoError, explain
from reservoir_cli.evaluation.claims import check_claims
from reservoir_cli.evaluation.evaluate import Evaluation, evaluate
from reservoir_cli.evaluation.goals import as_operated
from reservoir_cli.evaluation.method import Context
from reservoir_cli.evaluation.policy import Policy
from reservoir_cli.evaluation.read_options import ReadOptions
from reservoir_cli.evaluation.trace import Trace
from reservoir_cli.experiments.config import Job
from reservoir_cli.experiments.costs import Cost
from reservoir_cli.experiments.feasibility import require_feasible
from reservoir_cli.experiments.grids import check_grid
from reservoir_cli.experiments.rehearsal import rehearse
from reservoir_cli.experiments.source_code import code_hash
from reservoir_cli.experiments.suitability import (
    Limits,
    amount_of_memory,
    duration,
    require_fit,
    require_room,
    takes_over,
)
from reservoir_cli.inflows.checks import fit_warnings
from reservoir_cli.jit.ahead import expecting
from reservoir_cli.jit.clock import clock_without_compiling
from reservoir_cli.machine import slowness
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.scenarios import ScenarioSet
from reservoir_cli.progress import Progress, one_way, spans
from reservoir_cli.store.reader import Result
from reservoir_cli.store.summary import Summary, plain
from reservoir_cli.store.traces import Traces
from reservoir_cli.store.writer import Writer, writing
from reservoir_cli.version import __version__

_LONG_SECONDS, _LARGE_BYTES = 120, 1e9


class Listener(Protocol):
    """Hears how a run is going."""

    def progress(self, task: str, done: int, total: int) -> None: ...

    def notice(self, text: str) -> None: ...

    def compiling(self) -> None: ...


class Silent:
    def progress(self, task: str, done: int, total: int) -> None:
        pass

    def notice(self, text: str) -> None:
        pass

    def compiling(self) -> None:
        pass


class Notices(list[str]):
    """Passes notices on once, and keeps them for the result."""

    def __init__(self, listener: Listener) -> None:
        self.listener = listener

    def add(self, *texts: str) -> None:
        for text in texts:
            if text not in self:
                self.append(text)
                self.listener.notice(text)


def run_hash(job: Job) -> str:
    """Changes with anything that could change the result."""
    problem = job.definition.problem
    parts = [
        __version__,
        code_hash(job),
        job.definition.fingerprint,
        problem.name,
        problem.listed,
        getattr(problem.inflows, "patterns", ()),  # their order steers the draws
        asdict(problem.sampling),
        job.method.name,
        job.options.model_dump(mode="json"),
        job.seed,
        job.sweep,
        job.traces,
        *["bound"] * job.bound,
        *filter(None, [job.variant]),
    ]
    if isinstance(job.options, ReadOptions):
        parts.append(fingerprint(*job.options.file_arrays(problem).values()))
    return hashlib.sha256(json.dumps(plain(parts), sort_keys=True).encode()).hexdigest()[:16]


def tell_if_large(cost: Cost, traces: Traces, listener: Listener) -> None:
    """It holds for this machine only, so the result does not keep it."""
    if takes_over(cost, _LONG_SECONDS):
        listener.notice(f"this will take about {duration(cost.seconds * slowness())} on one core")
    if cost.disk > _LARGE_BYTES:
        remedy = "; --traces N keeps fewer traces" if traces else ""
        listener.notice(f"the result will take about {amount_of_memory(cost.disk)}{remedy}")


def _stages(cost: Cost, show: Progress) -> list[Progress]:
    """The parts of one bar for solving, checking the grid, simulating and bounding."""
    weights = [cost.solving, cost.checking, cost.simulating, cost.bounding]
    solving, checking, simulating, bounding = spans(weights)
    return [
        one_way(show, *solving),
        one_way(show, *checking),
        one_way(show, *simulating, share=1.0),
        one_way(show, *bounding),
    ]


def run(
    job: Job,
    output: Path,
    listener: Listener | None = None,
    max_hours: float = MAX_HOURS,
    bound: bool = False,
) -> Result:
    """`bound`, here or in the job, adds the tightest bound that can be proved."""
    listener, job = listener or Silent(), replace(job, bound=job.bound or bound)
    problem, notices = job.definition.problem, Notices(listener)
    notices.add(*job.definition.notices)
    if isinstance(job.options, ReadOptions):
        notices.add(*job.options.reading(problem).notices)

    # Now, since an edit to the code while the run goes on must leave its result out of date.
    method, goal, hashed = job.method, problem.goal, run_hash(job)
    verdict = require_fit(job, Limits(max_hours))
    notices.add(*(f"{method.name} {note}" for note in verdict.approximations))
    # The file is opened first, so that a bad path costs no solving.
    with (
        clock_without_compiling(listener.compiling) as clock,
        expecting(partial(rehearse, problem)),
        writing(output, problem) as writer,
    ):
        require_room(output, (cost := verdict.cost).disk, job.traces)
        tell_if_large(cost, job.traces, listener)
        solving, checking, simulating, bounding = _stages(cost, listener.progress)
        scenario_set = problem.inflows.evaluation(problem.sampling, job.seed)
        require_feasible(problem, scenario_set)
        notices.add(*fit_warnings(problem.inflows, problem.names))
        started, context = clock.now(), Context(job.seed, solving, notices.add)
        solution = method.solve(method.posed(problem), job.options, context)
        seconds = clock.now() - started
        method, options = solution.chosen or (method, job.options)
        reasons = {key: solution.details[key] for key in solution.details if key.startswith("auto")}
        context = replace(context, progress=checking)
        kept, solution = check_grid(problem, method, options, solution, context)
        if kept is not options:  # the finer grids were part of solving
            options, seconds = kept, clock.now() - started
        is_informed = solution.policy.clairvoyant or solution.policy.forecast
        if getattr(problem.inflows, "ensemble", None) and not is_informed:
            notices.add(f"{method.name} leaves the ensemble forecasts unused; mpc decides on them")
        writer.definition(job.definition)
        writer.arrays("policy", solution.policy.arrays())
        found = evaluate_into(
            writer, problem, solution.policy, scenario_set, job.traces, simulating, notices
        )
        solution = check_claims(problem, method, solution, found, notices.add)
        proved, diagnostics = solution.bound, dict(solution.diagnostics)
        details = reasons | solution.details | ({} if proved is None else {"bound": proved})
        if job.bound:
            from reservoir_cli.experiments.bounds import find_bound

            context = replace(context, progress=bounding)
            try:
                best = find_bound(
                    problem, method.name, solution, scenario_set, found, context, max_hours
                )
            except (ResoError, MemoryError) as error:  # the policy must not be lost to that
                best = None
                notices.add(f"no bound is given, since finding it failed: {explain(error)[0]}")
            if best is not None:
                baseline = evaluate(problem, StandardPolicy(problem), scenario_set)
                proved, details = best.value, details | best.details(found, baseline)
                if best.by_scenario is not None:
                    diagnostics["bound"] = Labelled(
                        best.by_scenario, ("evaluated",), problem.units.money
                    )
        writer.arrays("diagnostics", diagnostics)
        summary = Summary(
            problem=problem.name,
            method=method.name,
            solve_seconds=seconds,
            details=details,
            options=options.model_dump(mode="json"),
            seed=job.seed,
            problem_hash=job.definition.fingerprint,
            units=asdict(problem.units),
            goal=goal.kind if goal else "reward",
            maximise=goal.maximise if goal else True,
            claim=solution.claim,
            bound=proved,
            clairvoyant=solution.policy.clairvoyant,
            sweep=job.sweep,
            run_hash=hashed,
            variant=job.variant,
            traces=job.traces,
            **measured(found, notices),
        )
        writer.summary(summary)
    return Result(output)


def measured(found: Evaluation, notices: list[str]) -> dict[str, Any]:
    """The fields of a summary that a simulation gives."""
    return {
        "value": found.value,
        "std_error": found.std_error,
        "scenarios": len(found.total),
        "metrics": found.metrics,
        "evaluation": found.kind,
        "inflows_hash": found.inflows,
        "notices": list(notices),
        "package_version": __version__,
    }


def evaluate_into(
    writer: Writer,
    problem: Problem,
    policy: Policy,
    scenario_set: ScenarioSet,
    traces: Traces,
    progress: Progress,
    notices: Notices,
) -> Evaluation:
    """Simulate, streaming the traces into the file."""

    def keep(trace: Trace, first: int) -> None:
        writer.add_trace(trace, first)
        progress("simulating", first + len(trace.total), scenario_set.count)

    writer.describe(as_operated(problem, policy))
    writer.begin_trace(scenario_set, traces)
    progress("simulating", 0, scenario_set.count)
    found = evaluate(problem, policy, scenario_set, keep)
    if not abs(found.value) < float("inf"):
        raise ResoError("the rewards overflow; scale the weights or the units down")
    if found.first_violation is not None:
        notices.add(
            f"this policy violates a hard limit, first {found.first_violation}; its value is not "
            "comparable with that of a policy which keeps them all"
        )
    notices.add(*policy.remarks_on(problem, scenario_set))
    if found.notice is not None:
        notices.add(found.notice)
    if (clipped := found.metrics.get("clipped_share", 0)) > 0:
        notices.add(f"{clipped:.2%} of the generated flows fell below zero and were raised to it")
    return found
