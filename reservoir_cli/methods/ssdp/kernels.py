"""The loops of sampling SDP: tabulating a period, backing values up, and deciding."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from reservoir_cli.arrays import Floats, Ints
from reservoir_cli.jit.compiler import helper, inlined, leaf
from reservoir_cli.jit.references import refer
from reservoir_cli.jit.simd import WIDTH, entry, load, splat, where
from reservoir_cli.methods.ssdp.targets import Tools, aim, list_targets
from reservoir_cli.methods.ssdp.transitions import lay_scenarios, walk_scenarios, walk_targets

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
    tools: Tools,
    row: int,
    starts: Floats,
    expected: Floats,
    inflow: Floats,
    earned: Floats,
    place: Floats,
) -> None:
    """Fill `earned` and `place` (starts, targets, scenarios).

    `expected` is one row of inflows for all scenarios or, where they are seen, `inflow` itself.
    """
    tools = refer(tools)
    batch, pool, scratch = tools.batch, tools.pool, tools.scratch
    together = len(inflow) // len(expected)
    aims_at_once = pool.vectorised and pool.by_release
    for k in range(len(starts)):
        start = starts[k]
        for case in range(len(expected)):
            first, last, seen = case * together, (case + 1) * together, expected[case]
            met = inflow[first:last]
            water = list_targets(tools, row, start, seen, met)
            if aims_at_once:
                walk_targets(tools, row, start, seen, water)
            elif pool.vectorised and together == 1:
                walk_targets(tools, row, start, seen, water)
                for c in range(len(scratch.targets)):
                    earned[k, c, case], place[k, c, case] = scratch.earned[c], scratch.place[c]
                continue
            lay_scenarios(batch, pool, met)
            for c in range(len(scratch.targets)):
                twin = _twin(scratch.targets, c)
                if twin < c:
                    for j in range(first, last):
                        earned[k, c, j], place[k, c, j] = earned[k, twin, j], place[k, twin, j]
                    continue
                if aims_at_once:
                    for i in range(len(start)):
                        scratch.release[i], scratch.storage[i] = scratch.releases[c, i], np.nan
                else:
                    aim(tools, row, start, seen, water, scratch.targets[c])
                now, then = earned[k, c, first:last], place[k, c, first:last]
                walk_scenarios(tools, row, start, met, now, then)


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
    probabilities: Floats,
    future: Floats,
    evaluated: Floats,
    seen: bool,
    tie: float,
    values: Floats,
    first: int,
    last: int,
) -> None:
    """Equations 5 and 6, or 7 where the inflow is `seen`, for the levels `first` to `last`.

    A target is chosen on `evaluated` and then credited on `future`. They and `values` are
    (scenarios, levels, states), and probabilities is (scenarios, states). States are taken a vector
    at a time, so `evaluated` and `probabilities` come flat, with a spare vector at the end.
    """
    count, levels, states = future.shape
    targets, together = earned.shape[1], 1 if seen else count
    for k in range(first, last):
        for case in range(0, count, together):
            for state in range(0, states, WIDTH):
                most, best = splat(-np.inf), splat(0.0)
                for c in range(targets):
                    total, now, then = splat(0.0), earned[k, c], place[k, c]
                    for j in range(case, case + together):
                        below, _, share = _split(then[np.uint64(j)], levels)
                        at = (j * levels + np.int64(below)) * states + state
                        low, high = load(evaluated, at), load(evaluated, at + states)
                        value = now[np.uint64(j)] + low + share * (high - low)
                        total += load(probabilities, j * states + state) * value
                    is_better = total - 1e-13 * max(total, 0.0 - total) > most + tie
                    best = where(is_better, c, best)  # of equals, keep the water
                    most = where(is_better, total, most)
                for own in range(state, min(state + WIDTH, states)):
                    chosen = int(entry(best, own - state))
                    now, then = earned[k, chosen], place[k, chosen]
                    for j in range(case, case + together):
                        values[j, k, own] = now[j] + _ahead(future, j, own, then[j])


class Case(NamedTuple):
    """What one decision faces."""

    row: int
    start: Floats  # (reservoirs,)
    expected: Floats  # (reservoirs,)
    inflow: Floats  # (scenarios, reservoirs)
    belief: Floats  # (states,)
    probabilities: Floats  # (scenarios, states)
    future: Floats  # (scenarios, levels, states)


@helper
def _value(tools: Tools, case: Case, water: float, target: float) -> float:
    scratch = tools.scratch
    aim(tools, case.row, case.start, case.expected, water, target)
    count, total = len(case.inflow), 0.0
    earned, place = scratch.earned[:count], scratch.place[:count]
    walk_scenarios(tools, case.row, case.start, case.inflow, earned, place)
    for state in range(len(case.belief)):
        for j in range(count if case.belief[state] > 0.0 else 0):
            later = _ahead(case.future, j, state, place[j])
            total += case.belief[state] * case.probabilities[j, state] * (earned[j] + later)
    return total


@helper
def _best(tools: Tools, case: Case) -> None:
    """Leave the best decision in `scratch`."""
    pool, scratch = tools.pool, tools.scratch
    row, start, expected, targets = case.row, case.start, case.expected, scratch.targets
    water = list_targets(tools, row, start, expected, case.inflow)
    chosen = targets[len(pool.within)]  # of equals, this one just meets the demands
    best = _value(tools, case, water, chosen)
    for c in range(len(targets)):
        if _twin(targets, c) == c and targets[c] != chosen:
            value = _value(tools, case, water, targets[c])
            if value > best + pool.tie + 1e-13 * abs(best):
                best, chosen = value, targets[c]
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
        value = _value(tools, case, water, target)
        if value > best + pool.tie + 1e-13 * abs(best):
            low, high = (chosen, high) if upward else (low, chosen)
            best, chosen = value, target
        else:
            low, high = (low, target) if upward else (target, high)
    aim(tools, row, start, expected, water, chosen)


@leaf
def choose(
    tools: Tools,
    rows: Ints,
    starts: Floats,
    expected: Floats,
    inflow: Floats,
    belief: Floats,
    probabilities: Floats,
    future: Floats,
    release: Floats,
    storage: Floats,
) -> None:
    """Equation 5 or 7 from n storages anywhere. With no `inflow`, each meets its `expected`."""
    tools = refer(tools)
    batch, pool, scratch = tools.batch, tools.pool, tools.scratch
    lay_scenarios(batch, pool, inflow)
    for n in range(len(starts)):
        met = inflow if len(inflow) else expected[n : n + 1]
        case = Case(rows[n], starts[n], expected[n], met, belief[n], probabilities, future)
        _best(tools, case)
        for i in range(starts.shape[1]):
            release[n, i], storage[n, i] = scratch.release[i], scratch.storage[i]
