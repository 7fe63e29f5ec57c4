"""A problem's stated objectives, gathered batch by batch."""

from __future__ import annotations

from typing import Any

import numpy as np

from reservoir_cli.arrays import Floats, fingerprint
from reservoir_cli.evaluation.distribution import Distribution
from reservoir_cli.evaluation.trace import Trace
from reservoir_cli.model.calendar import Timeline
from reservoir_cli.model.objectives import OF_DEMANDS, Objective
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.yields import years_in

NEGLIGIBLE = 1e-9  # a shortage or a distance below this share of its target is none


def _measure(problem: Problem, trace: Trace, objective: Objective) -> Floats:
    """(n, T)"""
    flows, at = trace.flows, list(objective.at)
    parts: Floats
    match objective.of:
        case "shortage":
            wanted = trace.demand(problem)[..., at]
            parts = wanted - flows.supply[..., at]
            parts *= parts > NEGLIGIBLE * wanted
        case "energy" if not at:
            return trace.net_energy(problem)
        case "outflow":
            parts = flows.release[..., at] + flows.spill[..., at]
        case "spill":
            parts = flows.spill[..., at] * (
                flows.spill[..., at] > NEGLIGIBLE * problem.volume_scale
            )
        case "level":
            level = problem.reservoirs[at[0]].level
            assert level is not None
            parts = level(flows.storage[..., at])
        case _:
            parts = getattr(flows, objective.of)[..., at]
    return np.asarray(parts.sum(axis=2))


def period_figures(problem: Problem, trace: Trace, objective: Objective) -> Floats:
    """(n, T): what the statistic is taken of."""
    found = _measure(problem, trace, objective)
    if objective.side:
        threshold = objective.threshold[trace.scenarios.timeline.row]
        found = objective.side * (found - threshold)
        found = np.where(found > NEGLIGIBLE * np.abs(threshold), found, 0.0)
    return found if objective.exponent == 1 else np.maximum(found, 0.0) ** objective.exponent


def of_distribution(objective: Objective, spread: Distribution) -> float:
    if objective.statistic == "quantile":
        return spread.quantiles(objective.share)[0]
    return spread.cvar(objective.share, highest=not objective.maximise)


def stretches(problem: Problem, periods: int) -> Floats:
    """(objectives,): what brings a count or a total over so many periods to the evaluated length,
    for which users state their limits."""
    grows = [objective.statistic in ("count", "total") for objective in problem.objectives]
    return np.where(grows, problem.evaluated_periods / periods, 1.0)


def _definition(problem: Problem, objective: Objective) -> str:
    """Equal where two objectives measure the same thing, so that their figures compare."""
    places = problem.demands if objective.of in OF_DEMANDS else problem.reservoirs
    at, own = sorted(places[i].name for i in objective.at), objective
    words = repr(
        (own.of, at, own.side, float(own.exponent), own.statistic, own.share, own.maximise)
    )
    return fingerprint(np.frombuffer(words.encode(), np.uint8), own.threshold)


class Objectives:
    def __init__(self, problem: Problem, timeline: Timeline) -> None:
        self.problem, self.timeline = problem, timeline
        empty = {"total": 0.0, "count": 0.0, "low": np.inf, "high": -np.inf}
        self.sums = [dict(empty) for _ in problem.objectives]
        self.spreads = [Distribution() for _ in problem.objectives]

    def add(self, trace: Trace) -> None:
        weight = trace.scenarios.weight
        for objective, sums, spread in zip(
            self.problem.objectives, self.sums, self.spreads, strict=True
        ):
            found = period_figures(self.problem, trace, objective)
            sums["total"] += float(weight @ found.sum(axis=1))
            sums["count"] += float(weight @ (found > 0).sum(axis=1))
            sums["low"], sums["high"] = (
                min(sums["low"], found.min()),
                max(sums["high"], found.max()),
            )
            if objective.needs_series:
                spread.add(found, weight)

    def summary(self) -> dict[str, dict[str, Any]]:
        """By name, in the form that the reward's terms have."""
        found, line = {}, self.timeline
        for objective, sums, spread in zip(
            self.problem.objectives, self.sums, self.spreads, strict=True
        ):
            if objective.needs_series:
                value = of_distribution(objective, spread)
            else:
                value = float(
                    objective.conclude(sums, len(line), years_in(self.problem.time, line))
                )
            sense = {"unit": objective.unit, "maximise": objective.maximise, "stated": True}
            found[objective.name] = {"value": value + 0.0, "total": value + 0.0, **sense}
            found[objective.name]["definition"] = _definition(self.problem, objective)
        return found
