"""Whether a method can take a job on this machine, and which others could."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from reservoir_cli.defaults import MAX_HOURS
from reservoir_cli.errors import ResoError, UnfitError
from reservoir_cli.evaluation.method import Method, Options, assess
from reservoir_cli.evaluation.registry import find_method, method_names
from reservoir_cli.experiments.config import Job
from reservoir_cli.experiments.costs import Cost, cost_of, with_bound
from reservoir_cli.jit.threads import thread_count
from reservoir_cli.machine import free_disk, memory_limit, slowness
from reservoir_cli.model.problem import Problem
from reservoir_cli.store.traces import Traces

USABLE = 0.8  # of the memory
_SLOWEST = 30  # no machine is taken to be slower than this, so a short job needs no probe


@dataclass(frozen=True)
class Verdict:
    method: str
    refusal: str | None = None
    approximations: tuple[str, ...] = ()
    cost: Cost = Cost()  # noqa: RUF009 (it is frozen)


@dataclass(frozen=True)
class Limits:
    hours: float = MAX_HOURS
    is_local: bool = True  # else a cluster's worker assesses the job, by its own memory and speed

    def refusal(self, cost: Cost) -> str | None:
        if not self.is_local:
            return None
        memory = USABLE * memory_limit()
        if cost.memory <= memory and not takes_over(cost, 3600 * self.hours * thread_count()):
            return None
        time, size = duration(cost.seconds * slowness()), amount_of_memory(cost.memory)
        limits = f"{self.hours:g} hours on each core, {amount_of_memory(memory)}"
        return f"too large: {cost.size} would take about {time} and {size} (limits: {limits})"


def takes_over(cost: Cost, seconds: float) -> bool:
    """On one core of this machine."""
    return cost.seconds * _SLOWEST > seconds and cost.seconds * slowness() > seconds


def duration(seconds: float) -> str:
    for size, unit in ((3.156e7, "years"), (86_400, "days"), (3600, "hours"), (60, "minutes")):
        if seconds >= 2 * size:
            count = seconds / size
            return f"{count:,.0f} {unit}" if count < 1e6 else f"{count:.0e} {unit}"
    return "under 1 s" if seconds < 1 else f"{seconds:.0f} s"


def amount_of_memory(count: float) -> str:
    if count < 1e9:
        return f"{max(count / 1e6, 1):.0f} MB"
    if count < 1e10:
        return f"{count / 1e9:.2g} GB"
    return f"{count / 1e9:,.0f} GB" if count < 1e15 else f"{count / 1e9:.0e} GB"


def verdict_of(
    problem: Problem,
    method: Method[Any],
    options: Options,
    limits: Limits = Limits(),
    traces: Traces = "all",
    bound: bool = False,
) -> Verdict:
    fit = assess(method, problem, options)
    if fit.refusal is not None:
        return Verdict(method.name, fit.refusal)
    cost = cost_of(problem, method, options, traces)
    if bound:
        cost = with_bound(cost, problem, method, options, limits.hours)
    return Verdict(method.name, limits.refusal(cost), fit.approximations, cost)


def survey(
    problem: Problem,
    options: dict[str, Options] | None = None,
    traces: Traces = "all",
    bound: bool = False,
) -> list[Verdict]:
    """Every installed method, with the given options or its defaults."""
    verdicts = []
    for name in method_names():
        try:
            method = find_method(name)
            own = (options or {}).get(name) or method.options()
            verdicts.append(verdict_of(problem, method, own, traces=traces, bound=bound))
        except (ResoError, ValueError) as error:  # one broken plugin must not hide the others
            verdicts.append(Verdict(name, str(error).split("\n")[0]))
    return verdicts


def require_fit(job: Job, limits: Limits) -> Verdict:
    problem, method, options = job.definition.problem, job.method, job.options
    verdict = verdict_of(problem, method, options, limits, job.traces, job.bound)
    if verdict.refusal is None:
        return verdict
    others = [
        f"{other.method} (with its default options)"
        if other.method == method.name
        else other.method
        for other in survey(problem, traces=job.traces, bound=job.bound)
        if other.refusal is None
        and other.method not in ("auto", "rule")
        and (other.method != method.name or options != method.options())
    ]
    remedy = f"Methods that fit: {', '.join(others)}" if others else "No installed method fits"
    raise UnfitError(f"{method.name} does not fit '{problem.name}': {verdict.refusal}. {remedy}.")


def require_room(output: Path, size: float, traces: Traces) -> None:
    if size > (free := free_disk(output)):
        fewer = (
            "Keep fewer traces, as with --traces 100 or --traces none; values and metrics stay "
            "those of all scenarios."
        )
        needs, has = amount_of_memory(size), amount_of_memory(free)
        if needs == has:
            needs, has = f"{size:,.0f} bytes", f"{free:,.0f}"
        raise UnfitError(
            f"too large: {output} would take about {needs}, and its disk has "
            f"{has} free. {fewer if traces else 'Write it to another disk.'}"
        )


def require_memory(what: str, size: float) -> None:
    if size > (room := USABLE * memory_limit()):
        raise UnfitError(
            f"too large: {what} would take about {amount_of_memory(size)} of memory "
            f"(limit: {amount_of_memory(room)}); lower evaluation.scenarios or evaluation.years"
        )
