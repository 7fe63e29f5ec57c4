"""Whether a method can take a job on this machine, and which others could."""

from __future__ import annotations

import contextlib
import os
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from reservoir_cli.defaults import MAX_HOURS
from reservoir_cli.errors import ResoError, UnfitError
from reservoir_cli.evaluation.method import Estimate, Method, Options, assess
from reservoir_cli.evaluation.registry import find_method, method_names
from reservoir_cli.jit.threads import thread_count
from reservoir_cli.model.problem import Problem


@dataclass(frozen=True)
class Verdict:
    method: str
    refusal: str | None = None
    approximations: tuple[str, ...] = ()
    estimate: Estimate | None = None


def memory_limit() -> float:
    """In bytes: the least of the machine's memory, its container's, and the process's limit."""
    limits = [64e9]
    if sys.platform != "win32":
        import resource

        limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
        limits += [limit for limit in resource.getrlimit(resource.RLIMIT_AS)[:1] if limit > 0]
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return float(min(limits))


def duration(seconds: float) -> str:
    for size, unit in ((3.156e7, "years"), (86_400, "days"), (3600, "hours"), (60, "minutes")):
        if seconds >= 2 * size:
            count = seconds / size
            return f"{count:,.0f} {unit}" if count < 1e6 else f"{count:.0e} {unit}"
    return "under 1 s" if seconds < 1 else f"{seconds:.0f} s"


def amount_of_memory(count: float) -> str:
    if count < 1e9:
        return f"{max(count / 1e6, 1):.0f} MB"
    return f"{count / 1e9:,.0f} GB" if count < 1e15 else f"{count / 1e9:.0e} GB"


def verdict_of(
    problem: Problem, method: Method[Any], options: Options, max_hours: float = MAX_HOURS
) -> Verdict:
    fit = assess(method, problem, options)
    if fit.refusal is not None:
        return Verdict(method.name, fit.refusal)
    estimate = method.estimate(method.posed(problem), options)
    seconds, refusal = estimate.seconds / thread_count(), None
    if seconds > 3600 * max_hours or estimate.bytes > 0.8 * memory_limit():
        cost = f"about {duration(seconds)} and {amount_of_memory(estimate.bytes)}"
        limits = f"{max_hours:g} hours, {amount_of_memory(0.8 * memory_limit())}"
        refusal = f"too large: {estimate.size or 'it'} would take {cost} (limits: {limits})"
    return Verdict(method.name, refusal, fit.approximations, estimate)


def survey(problem: Problem, options: dict[str, Options] | None = None) -> list[Verdict]:
    """Every installed method, with the given options or its defaults."""
    verdicts = []
    for name in method_names():
        try:
            method = find_method(name)
            verdicts.append(
                verdict_of(problem, method, (options or {}).get(name) or method.options())
            )
        except (ResoError, ValueError) as error:  # one broken plugin must not hide the others
            verdicts.append(Verdict(name, str(error).split("\n")[0]))
    return verdicts


def require_fit(
    problem: Problem, method: Method[Any], options: Options, max_hours: float
) -> Verdict:
    verdict = verdict_of(problem, method, options, max_hours)
    if verdict.refusal is None:
        return verdict
    others = [
        f"{other.method} (with its default options)"
        if other.method == method.name
        else other.method
        for other in survey(problem)
        if other.refusal is None
        and other.method not in ("auto", "rule")
        and (other.method != method.name or options != method.options())
    ]
    remedy = f"Methods that fit: {', '.join(others)}" if others else "No installed method fits"
    raise UnfitError(f"{method.name} does not fit '{problem.name}': {verdict.refusal}. {remedy}.")
