"""The periods ahead under each member of a forecast: their quantiles, and the chance of trouble."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from reservoir_cli.arrays import Bools, Floats, Ints
from reservoir_cli.evaluation.metrics import SHORT, VIOLATED
from reservoir_cli.evaluation.objectives import period_figures
from reservoir_cli.evaluation.policy import Observation, Policy
from reservoir_cli.evaluation.simulator import Simulator
from reservoir_cli.evaluation.trace import Flows, Trace
from reservoir_cli.inflows.markov import Markov
from reservoir_cli.model.calendar import Timeline
from reservoir_cli.model.curves import Curve
from reservoir_cli.model.problem import Problem, Quantity
from reservoir_cli.model.scenarios import Scenarios

QUANTILES = {"min": 0, "5%": 0.05, "25%": 0.25, "50%": 0.5, "75%": 0.75, "95%": 0.95, "max": 1}

# A limit's name; the kind of quantity and the place that it is on, if a figure can show it; its
# value by period; and where it is passed (members, periods).
Limit = tuple[str, tuple[str, str] | None, Floats | None, Bools]


def _simulate(
    problem: Problem, policy: Policy, seen: Observation, members: Floats, line: Timeline
) -> Trace:
    count, leads, _ = members.shape
    simulator, policy, parts = Simulator(problem), policy.for_members(seen), list[Flows]()
    now, chain = replace(seen.take(np.zeros(count, np.int64)), ensemble=None), problem.inflows
    for k in range(leads):
        parts.append(flows := simulator.once(policy, now, members[:, k]))
        if k + 1 == leads:
            break
        season, state, pattern = int(line.season[k + 1]), now.state, None
        if isinstance(chain, Markov) and state is not None:
            state = chain.likeliest_state(now.season, state, members[:, k])
            pattern = chain.nearest_pattern(season, members[:, k + 1])
        now = Observation(
            now.period + 1,
            season,
            np.full(count, line.row[0, k + 1]),
            flows.storage[:, 0],
            members[:, k + 1] if problem.inflow_known else None,
            np.concatenate([now.past_inflow, members[:, k : k + 1]], axis=1),
            np.append(now.past_season, now.season),
            state,
            pattern if problem.inflow_known else None,
            memory=flows.memory[:, 0],
            last_row=now.row,
        )
    flows = Flows(*(np.concatenate(part, axis=1) for part in zip(*parts, strict=True)))
    return Trace(Scenarios(line, members, np.full(count, 1 / count)), flows, *np.zeros((2, count)))


def _of_terms(problem: Problem, trace: Trace, rows: Ints) -> Iterator[Limit]:
    """Flood thresholds, and the bands for storages and levels."""
    flows, slight = trace.flows, 1e-9 * problem.volume_scale
    for term in (term for term in problem.terms if term.objective is None):
        i, function = term.index, term.function
        if term.quantity == Quantity.OUTFLOW:
            if isinstance(function, Curve):
                own = function.rows(rows)
                target = np.where(own.slope != 0, own.x, np.inf).min(axis=1)
            else:
                target = function.target[rows]
            passed = flows.release[..., i] + flows.spill[..., i] > target + slight
            yield term.name, ("outflow", problem.names[i]), target, passed
        elif term.quantity in (Quantity.STORAGE, Quantity.LEVEL) and not isinstance(
            function, Curve
        ):
            target, level = function.target[rows], problem.reservoirs[i].level
            if term.quantity == Quantity.LEVEL and level is not None:
                target = np.interp(target, level.y[0], level.x[0])
            beyond = (flows.storage[..., i] - target) * (1 if function.above else -1)
            yield term.name, ("storage", problem.names[i]), target, beyond > slight


def _limits(problem: Problem, trace: Trace) -> Iterator[Limit]:
    flows, rows, slight = trace.flows, trace.scenarios.timeline.row[0], 1e-9 * problem.volume_scale
    yield from _of_terms(problem, trace, rows)
    for own in (objective for objective in problem.objectives if objective.side):
        yield (
            f"objective: {own.name}",
            None,
            own.threshold[rows],
            period_figures(problem, trace, own) > 0,
        )
    for i in (i for i in problem.listed if problem.reservoirs[i].stores):
        lake, storage = problem.reservoirs[i], flows.storage[..., i]
        place, low, high = ("storage", lake.name), lake.low[rows], lake.high[rows]
        if lake.guide is not None:
            guide = lake.guide.storage[rows]
            yield f"above the guide curve: {lake.name}", place, guide, storage > guide + slight
        yield f"full: {lake.name}", place, high, storage >= high - slight
        yield f"spill: {lake.name}", None, None, flows.spill[..., i] > slight
        yield f"at its minimum: {lake.name}", place, low, storage <= low + slight
    wanted = trace.demand(problem)
    for d, demand in enumerate(problem.demands):
        is_short = flows.supply[..., d] < (1 - SHORT) * wanted[..., d]
        yield f"shortage: {demand.name}", None, None, is_short
    if flows.violation.size:
        is_broken = flows.violation.max(axis=2) > VIOLATED * problem.volume_scale
        yield "a hard limit is violated", None, None, is_broken


def outlook(
    problem: Problem, policy: Policy, seen: Observation, members: Floats, start: np.datetime64
) -> dict[str, Any]:
    """`members` (members, leads, reservoirs) begin with the period that starts on `start`."""
    line = problem.time.timeline_ahead(seen.season, int(seen.row[0]), start, members.shape[1])
    assert line.edges is not None
    trace = _simulate(problem, policy, seen, members, line)
    flows = trace.flows

    def spread(values: Floats) -> dict[str, Floats]:
        found = np.quantile(values, list(QUANTILES.values()), axis=0)
        return dict(
            zip(QUANTILES, found * (np.abs(found) > 1e-9 * problem.volume_scale), strict=True)
        )

    parts = {"inflow": members, "storage": flows.storage, "outflow": flows.release + flows.spill}
    shortage = np.maximum(trace.demand(problem) - flows.supply, 0.0)
    return {
        "members": len(members),
        "dates": line.edges[:-1].astype(str),
        "reservoirs": {
            problem.names[i]: {
                name: spread(part[..., i])
                for name, part in parts.items()
                if {"inflow": problem.inflows.sites[i], "storage": i in problem.storing}.get(
                    name, True
                )
            }
            for i in problem.listed
        },
        "demands": {
            demand.name: {"shortage": spread(shortage[..., d])}
            for d, demand in enumerate(problem.demands)
        },
        "limits": [
            {"name": name, "of": on and on[0], "at": on and on[1], "threshold": threshold}
            | {"chance": passed.any(axis=1).mean(), "by_period": passed.mean(axis=0)}
            for name, on, threshold, passed in _limits(problem, trace)
        ],
    }
