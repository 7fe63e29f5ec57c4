"""The objectives of many rules at once, as a kernel gathers them and as Python concludes them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple, get_args

import numpy as np

from reservoir_cli.arrays import Floats, Ints, Records
from reservoir_cli.evaluation.distribution import Distribution
from reservoir_cli.evaluation.objectives import NEGLIGIBLE, of_distribution, stretches
from reservoir_cli.jit.compiler import inlined
from reservoir_cli.jit.simd import Number, where
from reservoir_cli.model.curve_kernels import curve_at
from reservoir_cli.model.objectives import Measure, Objective
from reservoir_cli.model.physics import supplied
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.records import NONE, Physics, Work, record
from reservoir_cli.model.rewards import net_energy
from reservoir_cli.model.scenarios import Scenarios
from reservoir_cli.model.yields import years_in

MEASURES = get_args(Measure)
SHORTAGE, SUPPLY, OUTFLOW, SPILL, STORAGE, LEVEL, ENERGY = range(len(MEASURES))
GAUGE = record(
    "side exponent", "of first last kept"
)  # `kept` is its place among the series, or NONE
SUMS = record("total count low high")


class Gauges(NamedTuple):
    gauges: Records  # GAUGE (objectives,)
    members: Ints
    threshold: Floats  # (rows, objectives)
    series: int  # how many keep every period
    least_spill: float


def gauges_of(problem: Problem, objectives: Sequence[Objective]) -> Gauges:
    gauges, members, series = np.zeros(len(objectives), GAUGE), list[int](), 0
    for k, o in enumerate(objectives):
        span = len(members), len(members) + len(o.at)
        gauges[k] = (
            o.side,
            o.exponent,
            MEASURES.index(o.of),
            *span,
            series if o.needs_series else NONE,
        )
        members, series = [*members, *o.at], series + o.needs_series
    threshold = np.reshape([o.threshold for o in objectives], (-1, problem.time.rows)).T
    least = NEGLIGIBLE * problem.volume_scale
    return Gauges(
        gauges, np.array(members, np.int64), np.array(threshold, order="C"), series, least
    )


def concluded(problem: Problem, scenarios: Scenarios, sums: Any, kept: Floats) -> Floats:
    """(rules, objectives), from SUMS of that shape and the series (rules, periods times series)."""
    objectives = problem.objectives
    line, series = scenarios.timeline, sum(objective.needs_series for objective in objectives)
    found, place = np.empty((len(kept), len(objectives))), 0
    for k, objective in enumerate(objectives):
        if not objective.needs_series:
            own = {name: sums[name][:, k] for name in SUMS.names or ()}
            found[:, k] = objective.conclude(own, len(line), years_in(problem.time, line))
            continue
        for rule, figures in enumerate(kept[:, place::series]):
            spread = Distribution()
            spread.add(figures.reshape(len(scenarios), -1), scenarios.weight)
            found[rule, k] = of_distribution(objective, spread)
        place += 1
    return found * stretches(problem, len(line))


@inlined
def _measure(physics: Physics, work: Work, row: int, gauges: Gauges, g: int) -> Number:
    gauge = gauges.gauges[g]
    if gauge.first == gauge.last and gauge.of == ENERGY:
        return net_energy(physics, work, row)
    total = 0.0
    for m in range(gauge.first, gauge.last):
        i = gauges.members[m]
        if gauge.of == SHORTAGE:
            wanted = physics.needs[row, i].amount * physics.demands[i].arrives
            short = wanted - supplied(physics, work, i)
            total += where(short > NEGLIGIBLE * wanted, short, 0.0)
        elif gauge.of == SUPPLY:
            total += supplied(physics, work, i)
        elif gauge.of == OUTFLOW:
            total += work.flows[i].release + work.flows[i].spill
        elif gauge.of == SPILL:
            total += where(work.flows[i].spill > gauges.least_spill, work.flows[i].spill, 0.0)
        elif gauge.of == STORAGE:
            total += work.flows[i].end
        elif gauge.of == LEVEL:
            total += curve_at(physics.knots, row, physics.nodes[i].level, work.flows[i].end)
        else:
            total += work.flows[i].energy
    return total


@inlined
def observe(
    physics: Physics,
    work: Work,
    row: int,
    gauges: Gauges,
    weight: float,
    period: int,
    sums: Records,
    kept: Floats,
) -> None:
    """Add the period just walked, which is number `period` of all the scenarios together."""
    for g in range(len(gauges.gauges)):
        gauge, own, found = gauges.gauges[g], sums[g], _measure(physics, work, row, gauges, g)
        if gauge.side != 0.0:
            threshold = gauges.threshold[row, g]
            found = gauge.side * (found - threshold)
            found = where(found > NEGLIGIBLE * abs(threshold), found, 0.0)
        if gauge.exponent == 2.0:
            found *= found
        elif gauge.exponent != 1.0:
            found = max(found, 0.0) ** gauge.exponent
        own.total += weight * found
        own.count += where(found > 0.0, weight, 0.0)
        own.low, own.high = (
            (min(own.low, found), max(own.high, found)) if period else (found, found)
        )
        if gauge.kept != NONE:
            kept[period * gauges.series + gauge.kept] = found
