"""The ways to a caller that pass a delay, a transfer or a lake intake.

A *control* is a reservoir's release or, numbered on from the reservoirs, a transfer.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from reservoir_cli.arrays import Floats, Ints, Records, packed
from reservoir_cli.inflows.fitting import at_mean_length
from reservoir_cli.inflows.markov import Markov
from reservoir_cli.inflows.record import Record
from reservoir_cli.model import features as uses
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.ranking import transfer_order
from reservoir_cli.model.records import NONE

# `lag` is how long a control's water takes to arrive, and `arrives` the
# share that does. `parent` is the next control on the way. A step that only passes water on `gives`
# none. `cap` is a node below a delay of which the lesser part comes early.
STEP = np.dtype(
    [
        *((name, "i8") for name in ("control", "lag", "parent", "cap")),
        ("arrives", "f8"),
        ("gives", "?"),
    ],
    align=True,
)


class Routes(NamedTuple):
    first: Ints  # (callers + 1,) where each one's steps begin
    steps: Records  # STEP, the nearest first
    next_row: Ints
    assured: Floats  # (rows, reservoirs) the inflow that is counted on in a period to come
    depth: int  # the greatest lag


class _Way(NamedTuple):
    """How water that arrives at a node goes on to the caller."""

    node: int
    is_far: bool
    parent: int = NONE
    lag: int = 0
    arrives: float = 1.0
    cap: int = NONE


def callers(problem: Problem) -> list[list[tuple[int, bool]]]:
    """For each, the nodes that serve it, and whether they do so by their release."""
    pairs = zip(problem.demands, problem.schedule.choices, strict=True)
    return [
        *([(i, i not in demand.sills) for i in choices] for demand, choices in pairs),
        *([(i, True)] * r.must_release for i, r in enumerate(problem.reservoirs)),
        *([(t.source, False)] * bool(t.minimum.any()) for t in problem.transfers),
    ]


def _lags(way: _Way, delay: float) -> list[_Way]:
    """A split delay is served by its greater part. If that is the later, the earlier tops it up."""
    whole, late = math.floor(delay), delay % 1
    early = way._replace(is_far=way.is_far or delay > 0, lag=way.lag + whole)
    if late < 0.5:
        return [early._replace(arrives=way.arrives * (1 - late))]
    return [
        early._replace(arrives=way.arrives * (1 - late), cap=way.node),
        early._replace(arrives=way.arrives * late, lag=early.lag + 1),
    ]


def _trace(problem: Problem, sources: list[tuple[int, bool]], steps: list[tuple[Any, ...]]) -> None:
    """Go upstream from a caller, and add each control that is met."""
    reservoirs, seen = problem.reservoirs, set[tuple[int, int]]()
    by_rank, transfers = np.argsort(problem.ranks[0]).tolist(), transfer_order(problem)

    def through(control: int, way: _Way, gives: bool) -> list[_Way]:
        if (control, way.lag) in seen:
            return []
        seen.add((control, way.lag))
        if control < problem.size and not reservoirs[control].stores:
            return [way]
        steps.append((control, way.lag, way.parent, way.cap, way.arrives, gives))
        return [way._replace(parent=len(steps) - 1)]

    ways = []
    for i, by_release in sources:
        ways += through(i, _Way(i, False), False) if by_release else [_Way(i, True)]
    for way in ways:  # grows as it goes
        for i in (i for i in by_rank if reservoirs[i].to == way.node):
            for own in _lags(way, reservoirs[i].delay):
                ways += through(i, own._replace(node=i), own.is_far)
        for k in (k for k in transfers if problem.transfers[k].to == way.node):
            t = problem.transfers[k]
            own = way._replace(node=t.source, is_far=True, arrives=way.arrives * (1 - t.loss))
            share = min(float(t.share.max()), 1.0)
            for above in through(problem.size + k, own, True):
                ways += [above._replace(arrives=own.arrives * share)] * (
                    share > 0 and not t.from_store
                )


def _assured(problem: Problem) -> Floats:
    """The least that each season has brought, in what may be learnt from."""
    time, model = problem.time, problem.inflows
    if isinstance(model, Markov):
        least = model.inflow.min(axis=1)
    else:
        known = model.train.scenarios(time) if isinstance(model, Record) else model.training(0, 50)
        least = np.full((time.periods, problem.size), np.inf)
        np.minimum.at(least, known.timeline.season, at_mean_length(time, known).min(axis=0))
    return packed(np.where(np.isfinite(least), least, 0.0)[time.row_season])


def routes_of(problem: Problem) -> Routes:
    steps, first = list[tuple[Any, ...]](), [0]
    is_needed = problem.features.keys() & {uses.delays, uses.transfers, uses.lake_intakes}
    for sources in callers(problem):
        if is_needed:
            _trace(problem, sources, steps)
        first.append(len(steps))
    table = np.array(steps, STEP)
    table = table[: len(table) * int(table["gives"].any())]
    depth = int(table["lag"].max(initial=0))
    assured = _assured(problem) if depth else np.zeros((0, problem.size))
    return Routes(np.array(first), table, problem.time.next_row, assured, depth)
