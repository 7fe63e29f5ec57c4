"""The ways to a caller that pass a delay, a transfer or a lake intake.

A *control* is a reservoir's release or, numbered on from the reservoirs, a transfer.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from reservoir_cli.arrays import Bools, Floats, Ints, Records, packed
from reservoir_cli.inflows.fitting import at_mean_length
from reservoir_cli.inflows.markov import Markov
from reservoir_cli.inflows.record import Record
from reservoir_cli.model import features as uses
from reservoir_cli.model.problem import Problem, Quantity
from reservoir_cli.model.ranking import transfer_order
from reservoir_cli.model.records import NONE, record

# A control's water arrives from `soonest` to `lag` periods later, and `arrives` is the share that
# does. Half of that has come after `half` periods. `parent` is the next control on the way. A step
# that only passes water on `gives` none, and one is `paid` if it has a cost on its way.
STEP = record("arrives", "control soonest half lag parent", "gives paid")


class Routes(NamedTuple):
    first: Ints  # (callers + 1,) where each one's steps begin
    steps: Records  # STEP, the nearest first
    shares: Floats  # (steps, lags) that arrive
    next_row: Ints
    assured: Floats  # (rows, reservoirs) the inflow that is counted on in a period to come
    losses: Floats  # (rows, reservoirs) and in this one, if it is not known: none, or a loss
    on_call: Bools  # (transfers,) those that wait until the river has been tried
    depth: int  # the greatest lag
    known: bool  # if not, the transfers that are not on call are left to the default rule


class _Way(NamedTuple):
    """How water that arrives at a node goes on to the caller."""

    nodes: tuple[int, ...]  # from the caller up to that one
    is_far: bool
    parent: int = NONE
    shares: tuple[float, ...] = (1.0,)  # that arrive, by lag
    is_paid: bool = False

    def from_node(self, i: int, delay: float = 0.0, share: float = 1.0) -> _Way:
        split = np.maximum(1 - np.abs(np.arange(math.ceil(delay) + 1) - delay), 0.0)
        shares = tuple(np.convolve(self.shares, share * split).tolist())
        return self._replace(nodes=(*self.nodes, i), is_far=self.is_far or delay > 0, shares=shares)


def callers(problem: Problem) -> list[list[tuple[int, bool]]]:
    """For each, the nodes that serve it, and whether they do so by their release."""
    pairs = zip(problem.demands, problem.schedule.choices, strict=True)
    return [
        *([(i, i not in demand.sills) for i in choices] for demand, choices in pairs),
        *([(i, True)] * r.must_release for i, r in enumerate(problem.reservoirs)),
        *([(t.source, False)] * bool(t.minimum.any()) for t in problem.transfers),
    ]


def _paid_transfers(problem: Problem) -> set[int]:
    costs = {term.index for term in problem.terms if term.quantity == Quantity.TRANSFER}
    return costs | {k for k, transfer in enumerate(problem.transfers) if transfer.energy}


def _on_call(problem: Problem) -> Bools:
    """Those from a lake that cost something or run beside the river, where a reservoir upstream
    could send the water instead."""
    paid, found = _paid_transfers(problem), []
    for k, t in enumerate(problem.transfers):
        above = [t.to]
        for node in above:  # grows as it goes
            above += [i for i, r in enumerate(problem.reservoirs) if r.to == node]
        stores = {i for i in above[1:] if problem.reservoirs[i].stores}
        is_paid = k in paid and problem.reservoirs[t.source].stores
        found.append(t.source in stores or (is_paid and bool(stores)))
    return np.array(found, bool)


def _trace(
    problem: Problem, sources: list[tuple[int, bool]], steps: list[tuple[Any, _Way]]
) -> None:
    """Go upstream from a caller, and add each control that is met."""
    reservoirs, seen, paid = problem.reservoirs, set[tuple[int, ...]](), _paid_transfers(problem)
    by_rank, transfers = np.argsort(problem.ranks[0]).tolist(), transfer_order(problem)

    def through(control: int, way: _Way, gives: bool) -> list[_Way]:
        lags, come = np.flatnonzero(way.shares), np.cumsum(way.shares)
        if not len(lags) or (key := (control, lags[-1], way.is_paid)) in seen:
            return []
        seen.add(key)
        if control < problem.size and not reservoirs[control].stores:
            return [way]
        times = lags[0], np.searchsorted(come, come[-1] / 2, "right"), lags[-1]
        steps.append(((come[-1], control, *times, way.parent, gives, way.is_paid), way))
        return [way._replace(parent=len(steps) - 1)]

    ways = []
    for i, by_release in sources:
        ways += through(i, _Way((i,), False), False) if by_release else [_Way((i,), True)]
    for way in ways:  # grows as it goes
        for i in (i for i in by_rank if reservoirs[i].to == way.nodes[-1] and i not in way.nodes):
            own = way.from_node(i, reservoirs[i].delay)
            ways += through(i, own, own.is_far)
        for k in (k for k in transfers if problem.transfers[k].to == way.nodes[-1]):
            if (t := problem.transfers[k]).source in way.nodes:
                continue
            own = way.from_node(t.source, 0, 1 - t.loss)
            own = own._replace(is_far=True, is_paid=way.is_paid or k in paid)
            # What is taken from store has to be there a period before.
            ways += [
                above.from_node(t.source, t.from_store, min(float(t.share.max()), 1.0))
                for above in through(problem.size + k, own, True)
            ]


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
    steps, first = list[tuple[Any, _Way]](), [0]
    is_needed = problem.features.keys() & {uses.delays, uses.transfers, uses.lake_intakes}
    for sources in callers(problem):
        if is_needed:
            _trace(problem, sources, steps)
        first.append(len(steps))
    table = np.array([step for step, _ in steps], STEP)
    table = table[: len(table) * int(table["gives"].any())]
    depth = int(table["lag"].max(initial=0))
    shares = np.zeros((len(table), depth + 1))
    for own, (_, way) in zip(shares, steps, strict=False):
        own[: len(way.shares)] = way.shares[: depth + 1]
    is_losing = not problem.inflow_known and problem.inflows.losing.any()
    assured = (
        _assured(problem) if depth or is_losing else np.zeros((problem.time.rows, problem.size))
    )
    ahead = problem.time.next_row, assured, np.minimum(assured, 0.0)
    return Routes(
        np.array(first), table, shares, *ahead, _on_call(problem), depth, problem.inflow_known
    )
