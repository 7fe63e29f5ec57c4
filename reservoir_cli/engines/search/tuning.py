"""Tuning a family of rules for the reward, or for one objective under limits on others."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pydantic import Field

from reservoir_cli.arrays import Floats, Labelled
from reservoir_cli.engines.search.family import Family, excess_of, more_violated, signs_of
from reservoir_cli.engines.search.optimiser import Effort, Scores, evolve
from reservoir_cli.engines.search.training import TrainingOptions, training_scenarios
from reservoir_cli.errors import InfeasibleError
from reservoir_cli.evaluation.method import Context, Estimate
from reservoir_cli.evaluation.read_options import ReadOptions
from reservoir_cli.model.objectives import OF_DEMANDS, Objective
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.stakes import violation_cost
from reservoir_cli.model.vectorised import BLOCK
from reservoir_cli.spec.document import Key
from reservoir_cli.spec.objectives import kind_of
from reservoir_cli.spec.quantities import SHARE, Kind
from reservoir_cli.spec.schema.forms import Quantity
from reservoir_cli.spec.values import Values


class TuningOptions(TrainingOptions, ReadOptions):
    objective: str | None = None
    """The stated objective to tune for. Default: the reward."""
    limits: dict[str, Quantity] = Field(default_factory=dict)
    """By objective, the worst that it may be."""
    population: int | None = Field(default=None, ge=5, le=10_000)
    """Rules in each generation. Default: eight for each parameter, from 32 to 96."""
    starts: int = Field(default=3, ge=1, le=1000)
    """Separate searches, of which the best is kept."""
    generations: int = Field(default=300, ge=1)
    """The most generations of differential evolution in a search."""
    tolerance: float = Field(default=1e-4, ge=0)
    """A search stops once many generations in a row have gained no more than this share."""


@dataclass(frozen=True)
class Aim:
    objective: int | None  # None is the reward
    limits: dict[int, float]


def _limit(
    values: Values, problem: Problem, objective: Objective, raw: Quantity, key: Key
) -> float:
    kind = {"reliability": SHARE, "count": Kind()}.get(objective.statistic)
    if kind is None and objective.exponent == 1:
        places = () if objective.of in OF_DEMANDS else objective.at
        kind = kind_of(objective.of, [problem.reservoirs[i] for i in places])
        is_sum = objective.statistic in ("annual", "total")
        kind = replace(kind, per_period=kind.per_period and not is_sum)
        kind = replace(kind, level=None) if objective.side else kind
    by_row = values.by_row(raw, kind or Kind(), key)
    if np.ptp(by_row) > 0 and objective.statistic != "mean":
        values.report.add(
            key,
            "is a rate, but the objective is a volume in periods of unequal length; give a "
            f"volume, or state the objective with {'below' if objective.maximise else 'above'}: "
            f"{raw} and limit that to 0",
        )
    return float(by_row[: problem.time.periods].mean())


def read_aim(values: Values, problem: Problem, options: TuningOptions) -> Aim:
    names, report, limits = [o.name for o in problem.objectives], values.report, {}

    def find(name: str, *key: str) -> int | None:
        if not names:
            report.add(key, "needs an objective, and the problem states none; add objectives")
        return report.find(name, names, key, "objective")

    for name, raw in options.limits.items():
        if (k := find(name, "limits", name)) is not None:
            limits[k] = _limit(values, problem, problem.objectives[k], raw, ("limits", name))
    return Aim(None if options.objective is None else find(options.objective, "objective"), limits)


def effort_of(size: int, options: TuningOptions) -> Effort:
    population = options.population or BLOCK * int(np.clip(-(-size // 2), 2, 6))
    return Effort(options.starts, population, options.generations, 30 + size, options.tolerance)


def tuning_estimate(
    problem: Problem, options: TuningOptions, size: int, step_seconds: float
) -> Estimate:
    if not size:
        return Estimate(0.0, 0.0)
    scenario_set, effort = training_scenarios(problem, options, Context()), effort_of(size, options)
    periods = scenario_set.count * len(scenario_set.timeline)
    generations = effort.starts * min(effort.generations, 3 * effort.patience + 4 * size)
    series = sum(objective.needs_series for objective in problem.objectives)
    seconds = generations * (effort.population * periods * (step_seconds + 1e-7 * series) + 1.5e-3)
    memory = 8.0 * periods * (4 * problem.size + 2 * series * effort.population)
    return Estimate(seconds, memory, f"{size} parameters on {periods:,} periods")


def tune(
    problem: Problem, family: Family, aim: Aim, options: TuningOptions, context: Context
) -> tuple[Floats, dict[str, Any], dict[str, Labelled]]:
    """The best point, with the details and the diagnostics of the search."""
    signs = signs_of(problem)
    first, simulations = family.measure(family.starts), 0

    def score(points: Floats) -> Scores:
        nonlocal simulations
        found, simulations = family.measure(points), simulations + len(points)
        value = found.value - violation_cost(problem) * problem.volume_scale * found.violated
        excess = excess_of(problem, aim.limits, found, first)
        if aim.objective is not None:
            value = signs[aim.objective] * found.objectives[:, aim.objective]
            excess += more_violated(found, first)
        return Scores(value, excess, found.violated, np.ones(len(points)))

    effort, random = effort_of(family.starts.shape[1], options), context.random()
    rivals, history = list(family.starts), np.empty(0)
    for start in range(effort.starts):

        def advance(done: int, before: int = start * effort.generations) -> None:
            context.progress("generations", before + done, effort.starts * effort.generations)

        point, more = evolve(score, family.starts, effort, random, advance)
        rivals.append(point)
        history = np.fmax.accumulate(np.append(history, more))
    scores = score(np.array(rivals))
    best = rivals[np.lexsort((-scores.value, scores.excess))[0]]
    found = family.measure(best[None])
    reached = {
        o.name: float(figure)
        for o, figure in zip(problem.objectives, found.objectives[0], strict=True)
    }
    for k, limit in aim.limits.items():
        if signs[k] * (limit - (own := found.objectives[0, k])) > 1e-9 * abs(limit):
            name = problem.objectives[k].name
            raise InfeasibleError(
                f"no rule that was tried keeps '{name}' to {limit:.6g} on the inflows that it is "
                f"tuned on; the nearest has {own:.6g}; loosen limits.{name}, or widen the ranges"
            )
    details = {
        "parameters": len(best),
        "simulations": simulations,
        "training_value": float(found.value[0]),
    }
    diagnostics = (
        {"convergence": Labelled(history, ("generation",))} if aim.objective is None else {}
    )
    return best, details | ({"training_objectives": reached} if reached else {}), diagnostics
