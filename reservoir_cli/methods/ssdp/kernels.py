"""The loops of sampling SDP: tabulating a period, backing values up, and deciding."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from reservoir_cli.arrays import Floats, Ints
from reservoir_cli.compiled import helper, inlined, leaf
from reservoir_cli.methods.ssdp.targets import Pool, Scratch, aim, list_targets, walk
from reservoir_cli.model.packing import Physics, Work
from reservoir_cli.references import refer

_GOLDEN = 0.3819660112501051


@inlined
def _twin(targets: Floats, c: int) -> int:
    """The first target that equals number `c`."""
    first = 0
    while first < c and targets[first] != targets[c]:
        first += 1
    return first


@leaf
def tabulate(
    physics: Physics,
    work: Work,
    pool: Pool,
    scratch: Scratch,
    row: int,
    starts: Floats,
    expected: Floats,
    inflow: Floats,
    earned: Floats,
    place: Floats,
) -> None:
    """Fill `earned` and `place` (starts, scenarios, targets).

    `expected` is one row of inflows for all scenarios or, where they are seen, `inflow` itself.
    """
    physics, work, pool, scratch = refer(physics), refer(work), refer(pool), refer(scratch)
    together = len(inflow) // len(expected)
    for k in range(len(starts)):
        start = starts[k]
        for case in range(len(expected)):
            first, last, seen = case * together, (case + 1) * together, expected[case]
            water = list_targets(physics, work, pool, scratch, row, start, seen, inflow[first:last])
            for c in range(len(scratch.targets)):
                twin = _twin(scratch.targets, c)
                if twin < c:
                    for j in range(first, last):
                        earned[k, j, c], place[k, j, c] = earned[k, j, twin], place[k, j, twin]
                    continue
                aim(physics, work, pool, scratch, row, start, seen, water, scratch.targets[c])
                for j in range(first, last):
                    earned[k, j, c], place[k, j, c] = walk(
                        physics, work, pool, scratch, row, start, inflow[j]
                    )


@inlined
def _split(place: float, levels: int) -> tuple[np.uint64, np.uint64, float]:
    """The levels around a place, unsigned so that indexing is quick, and the upper one's share."""
    below = min(int(place), levels - 2)
    return np.uint64(below), np.uint64(below + 1), place - below


@inlined
def _ahead(future: Floats, j: int, state: int, place: float) -> float:
    below, above, share = _split(place, future.shape[1])
    return future[j, below, state] + share * (future[j, above, state] - future[j, below, state])


@leaf
def back_up(
    earned: Floats,
    place: Floats,
    odds: Floats,
    future: Floats,
    judged: Floats,
    seen: bool,
    tie: float,
    total: Floats,
    values: Floats,
    first: int,
    last: int,
) -> None:
    """Equations 5 and 6, or 7 where the inflow is `seen`, for the levels `first` to `last`.

    A target is chosen on `judged` and then credited on `future`. They and `values` are
    (scenarios, levels, states); odds is (scenarios, states); total is (targets, states).
    """
    count, levels, states = future.shape
    targets, together = earned.shape[2], 1 if seen else count
    for k in range(first, last):
        for case in range(0, count, together):
            for c in range(targets):
                for state in range(states):
                    total[c, state] = 0.0
            for j in range(case, case + together):
                for c in range(targets):
                    below, above, share = _split(place[k, j, c], levels)
                    now = earned[k, j, c]
                    for state in range(states):
                        low, high = judged[j, below, state], judged[j, above, state]
                        total[c, state] += odds[j, state] * (now + low + share * (high - low))
            for state in range(states):
                best = 0
                for c in range(1, targets):
                    if total[c, state] > total[best, state] + tie:  # of equals, keep the water
                        best = c
                for j in range(case, case + together):
                    later = _ahead(future, j, state, place[k, j, best])
                    values[j, k, state] = earned[k, j, best] + later


class Case(NamedTuple):
    """What one decision faces."""

    row: int
    start: Floats  # (reservoirs,)
    expected: Floats  # (reservoirs,)
    inflow: Floats  # (scenarios, reservoirs)
    belief: Floats  # (states,)
    odds: Floats  # (scenarios, states)
    future: Floats  # (scenarios, levels, states)


@helper
def _worth(
    physics: Physics,
    work: Work,
    pool: Pool,
    scratch: Scratch,
    case: Case,
    water: float,
    target: float,
) -> float:
    aim(physics, work, pool, scratch, case.row, case.start, case.expected, water, target)
    total = 0.0
    for j in range(len(case.inflow)):
        earned, place = walk(physics, work, pool, scratch, case.row, case.start, case.inflow[j])
        for state in range(len(case.belief)):
            if case.belief[state] > 0.0:
                later = _ahead(case.future, j, state, place)
                total += case.belief[state] * case.odds[j, state] * (earned + later)
    return total


@helper
def _best(physics: Physics, work: Work, pool: Pool, scratch: Scratch, case: Case) -> None:
    """Leave the best decision in `scratch`."""
    row, start, expected, targets = case.row, case.start, case.expected, scratch.targets
    water = list_targets(physics, work, pool, scratch, row, start, expected, case.inflow)
    best, chosen = -np.inf, targets[0]
    for c in range(len(targets)):
        if _twin(targets, c) == c:
            worth = _worth(physics, work, pool, scratch, case, water, targets[c])
            if worth > best + pool.tie:
                best, chosen = worth, targets[c]
    low = high = chosen
    close = 1e-9 * abs(chosen)
    for target in targets:
        if target < chosen - close and (low == chosen or target > low):
            low = target
        if target > chosen + close and (high == chosen or target < high):
            high = target
    for _ in range(pool.refinements if high > low else 0):  # golden section
        upward = high - chosen > chosen - low
        target = chosen + _GOLDEN * ((high if upward else low) - chosen)
        worth = _worth(physics, work, pool, scratch, case, water, target)
        if worth > best + pool.tie:
            low, high = (chosen, high) if upward else (low, chosen)
            best, chosen = worth, target
        else:
            low, high = (low, target) if upward else (target, high)
    aim(physics, work, pool, scratch, row, start, expected, water, chosen)


@leaf
def choose(
    physics: Physics,
    work: Work,
    pool: Pool,
    scratch: Scratch,
    rows: Ints,
    starts: Floats,
    expected: Floats,
    inflow: Floats,
    belief: Floats,
    odds: Floats,
    future: Floats,
    release: Floats,
    storage: Floats,
) -> None:
    """Equation 5 or 7 from n storages anywhere. With no `inflow`, each meets its `expected`."""
    physics, work, pool, scratch = refer(physics), refer(work), refer(pool), refer(scratch)
    for n in range(len(starts)):
        met = inflow if len(inflow) else expected[n : n + 1]
        case = Case(rows[n], starts[n], expected[n], met, belief[n], odds, future)
        _best(physics, work, pool, scratch, case)
        for i in range(starts.shape[1]):
            release[n, i], storage[n, i] = scratch.release[i], scratch.storage[i]
