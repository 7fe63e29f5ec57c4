"""An order of reservoirs and of demands that their names and their place in the file cannot change.

Wherever one must go first and the problem does not say which, the larger does.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from reservoir_cli.arrays import Ints
from reservoir_cli.model.curves import Curve
from reservoir_cli.model.problem import LEAVES, Problem, Quantity, Turbine


def _sums(*parts: Any) -> tuple[float, ...]:
    """Numbers that tell two tables or curves apart, and keep their order in another unit."""
    found: list[float] = []
    for part in parts:
        values = np.zeros(1) if part is None else np.ravel(getattr(part, "y", part))
        found += [-float(values.sum()), -float(values[0])]
    return tuple(found)


def _rewards(problem: Problem) -> dict[tuple[bool, int], list[tuple[float, ...]]]:
    """By whether it is a demand, and by its index."""
    found = defaultdict(list)
    for term in problem.terms:
        function, index = term.function, term.index
        parts = (
            (function.slope, function.x) if isinstance(function, Curve) else vars(function).values()
        )
        if term.quantity == Quantity.DRAW:
            found[False, problem.links[index][0]].append((term.quantity, *_sums(*parts)))
            index = problem.links[index][1]
        if term.quantity == Quantity.TRANSFER:
            index = problem.transfers[index].source
        if term.quantity != Quantity.ENERGY:
            is_demand = term.quantity in (Quantity.SUPPLY, Quantity.DRAW)
            found[is_demand, index].append((term.quantity, *_sums(*parts)))
    return found


def _works(problem: Problem, i: int) -> tuple[tuple[float, ...], ...]:
    r = problem.reservoirs[i]
    guide, ramp = r.guide and r.guide.storage, r.ramp and r.ramp.up + r.ramp.down
    canals = (
        _sums(t.source == i, t.capacity, t.minimum, t.hands_off, t.share, t.loss, t.energy)
        for t in problem.transfers
        if i in (t.source, t.to)
    )
    return _sums(r.min_curve, r.max_curve, guide, ramp, r.delay, sum(r.in_transit)), *sorted(canals)


def _places(keys: Sequence[Any]) -> list[int]:
    """Each key's place among the distinct ones."""
    place = {key: k for k, key in enumerate(sorted(set(keys)))}
    return [place[key] for key in keys]


def find_ranks(problem: Problem) -> tuple[Ints, Ints]:
    """Of the reservoirs and of the demands, from 0. Those that are alike go by their neighbours."""
    rewards, inflow = _rewards(problem), problem.inflows.typical
    own = []
    for i, r in enumerate(problem.reservoirs):
        plant = vars(r.turbine).values() if r.turbine else [None] * len(fields(Turbine))
        limits = (r.low, r.high, r.required, r.release_min, r.release_max, r.can_spill)
        lake = (r.level, r.area, r.evaporation, r.leakage, r.spillway, r.terminal_value)
        sums = _sums(r.capacity, r.initial, inflow[i], *limits, *plant, *lake)
        own.append((sums, tuple(sorted(rewards[False, i])), _works(problem, i)))
    nodes = _places(own)
    users = _places(
        [
            (
                _sums(
                    u.weight * u.amount ** (u.exponent - 1),
                    u.amount,
                    u.exponent,
                    u.consumed,
                    u.productivity,
                    sum(u.conduits),
                ),
                tuple(sorted(rewards[True, d])),
                _sums(u.loss, u.licence and u.licence.volume, len(u.sills), sum(u.sills.values())),
            )
            for d, u in enumerate(problem.demands)
        ]
    )
    while len(set(nodes)) < len(nodes) or len(set(users)) < len(users):
        near: list[list[tuple[int, int]]] = [[] for _ in nodes]
        for i, r in enumerate(problem.reservoirs):
            for way, receiver in enumerate((r.to, r.spill_to)):
                if receiver != LEAVES:
                    near[i].append((-1 - way, nodes[receiver]))
                    near[receiver].append((-3 - way, nodes[i]))
        for transfer in problem.transfers:
            near[transfer.source].append((-5, nodes[transfer.to]))
            near[transfer.to].append((-6, nodes[transfer.source]))
        for d, demand in enumerate(problem.demands):
            for choice, source in enumerate(demand.preferred):
                near[source].append((choice, users[d]))
        before = nodes, users
        pairs = zip(users, problem.demands, strict=True)
        users = _places([(rank, *(nodes[i] for i in u.preferred)) for rank, u in pairs])
        nodes = _places([(rank, *sorted(others)) for rank, others in zip(nodes, near, strict=True)])
        if (nodes, users) == before:
            break
    by_node, by_user = (np.argsort(np.argsort(part, kind="stable")) for part in (nodes, users))
    return by_node, by_user


def transfer_order(problem: Problem) -> list[int]:
    """By source. Those from store go first, and then the one that leaves the most in the river."""

    def key(k: int) -> tuple[float, ...]:
        t = problem.transfers[k]
        own = (-t.hands_off.sum(), t.share.sum(), t.loss, t.energy, -t.capacity.sum())
        prices = (
            -term.function.slope.sum()
            for term in problem.terms
            if (term.quantity, term.index) == (Quantity.TRANSFER, k)
            and isinstance(term.function, Curve)
        )
        rest = (sum(prices), problem.ranks[0][t.to], -t.minimum.sum())
        return (t.source, not t.from_store, *own, *rest)

    return sorted(range(len(problem.transfers)), key=key)
