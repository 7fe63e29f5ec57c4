"""The tuned Bellman step: hydropower on a tree, with every decision ending on the grid.

A node's outflow is what its subtree receives, plus what the subtree holds at the start, less what
it holds at the end. Three things follow, on any tree.

1. Cut the axes into a *head* upstream and a *tail* below. The tail feels the head only through
   the *change* in the head's levels. So the tail's energies are worked out once for each change,
   and serve every pair of head levels that differ by it.
2. Eight tail states share each instruction, and their running maxima stay in registers.
3. A concave revenue lies under each tier's line, and a line separates head from tail. That bounds
   all the tail's decisions at once, and a head decision that cannot win is passed over.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from reservoir_cli.arrays import Floats, Ints
from reservoir_cli.jit.compiler import inlined, kernel, leaf
from reservoir_cli.jit.simd import WIDTH, Number, entry, load, some, splat, store, where


class Cut(NamedTuple):
    """Nodes are ordered: those in the head, those below it, and the rest of the tail."""

    head_nodes: int
    lower_nodes: int  # where the second part ends
    head_levels: Ints  # (head axes,)
    head_stride: Ints
    per_level: Floats  # (nodes, head axes): the outflow from drawing an axis down one level
    head_rate: Floats  # (head states, head nodes): productivity
    held: Floats  # (nodes, padded tail states): the subtree's water on the tail's axes
    tail_rate: Floats  # (nodes, padded tail states)
    slack: float  # an outflow this far below zero is rounding


class Revenue(NamedTuple):
    """Tiers: price * energy, plus `change` times the energy above each `knot`."""

    price: float
    knot: Floats
    change: Floats
    # Lines that lie on or above the revenue; none if it is not concave.
    slope: Floats
    intercept: Floats


class _Tail(NamedTuple):
    """A list of tail actions, each with its energy in every slot."""

    actions: Ints
    energy: Floats


@inlined
def _earned(revenue: Revenue, energy: Number) -> Number:
    earned = energy * revenue.price + max(energy - revenue.knot[0], 0.0) * revenue.change[0]
    for tier in range(1, len(revenue.knot)):
        earned = earned + max(energy - revenue.knot[tier], 0.0) * revenue.change[tier]
    return earned


@inlined
def _next_index(index: Ints, low: Ints, high: Ints) -> bool:
    """Count through a box, both ends included. False after the last."""
    for a in range(len(index) - 1, -1, -1):
        if index[a] < high[a]:
            index[a] += 1
            return True
        index[a] = low[a]
    return False


@inlined
def _add_nodes(
    cut: Cut,
    nodes: tuple[int, int],
    slot: int,
    water: Floats,
    turbine: Floats,
    count: int,
    given: _Tail,
    taken: _Tail,
) -> int:
    """Add some nodes' energy to each listed tail action, and keep those that any SIMD slot can
    take."""
    (actions, energy), (kept_actions, kept_energy), kept = given, taken, 0
    for k in range(count):
        action = actions[k]
        total, least = load(energy, k * WIDTH), splat(np.inf)
        for i in range(nodes[0], nodes[1]):
            at = i * cut.held.shape[1] + slot
            outflow = load(cut.held, at) + (water[i] - cut.held[i, action])
            least = min(outflow, least)
            total = total + load(cut.tail_rate, at) * min(outflow, turbine[i])
        total = where(least + cut.slack > 0.0, total, np.nan)
        store(kept_energy, kept * WIDTH, total)
        kept_actions[kept] = action
        kept += some(total > -np.inf)
    return kept


@inlined
def _try_tail(
    revenue: Revenue,
    head: float,
    count: int,
    tail: _Tail,
    future: Floats,
    other: Floats,
    found: Floats,
) -> None:
    """The best tail action's value in each SIMD slot, under two scenarios that share the
    revenue."""
    best = best_other = splat(-np.inf)
    for k in range(count):
        earned = _earned(revenue, load(tail.energy, k * WIDTH) + head)
        action = np.uint64(tail.actions[k])
        best = max(earned + future[action], best)
        best_other = max(earned + other[action], best_other)
    store(found, 0, best)
    store(found, WIDTH, best_other)


@inlined
def _which(
    revenue: Revenue, head: float, count: int, tail: _Tail, future: Floats, found: Floats
) -> None:
    """The first tail action that reaches each SIMD slot's best value, into `found[2 * WIDTH:]`."""
    best, choice = splat(-np.inf), splat(0.0)
    for k in range(count):
        value = (
            _earned(revenue, load(tail.energy, k * WIDTH) + head)
            + future[np.uint64(tail.actions[k])]
        )
        choice = where(value > best, tail.actions[k], choice)
        best = max(value, best)
    store(found, 2 * WIDTH, choice)


@kernel
def sweep(
    cut: Cut,
    revenue: Revenue,
    inflow: Floats,
    turbine: Floats,
    ahead: Floats,
    typical: Floats,
    excess: Floats,
    best: Floats,
    choice: Ints,
    first: int,
    last: int,
) -> None:
    """One pattern's best values for tail states `first * WIDTH` to `last * WIDTH`.

    inflow (nodes,) is summed over each subtree. scenarios, best and choice are (outcomes, head
    states, tail states); choice is skipped if empty. For the bound, scenarios[k, h, a] is at most
    typical[k, a] + excess[k, h].
    """
    outcomes, heads, tails = ahead.shape
    nodes, axes, lines = len(inflow), len(cut.head_levels), len(revenue.slope)
    every = _Tail(np.empty(tails, np.int64), np.empty(tails * WIDTH))
    for a in range(tails):  # np.arange and np.zeros would each be compiled for this alone
        every.actions[a] = a
        store(every.energy, a * WIDTH, splat(0.0))
    side = _Tail(np.empty(tails, np.int64), np.empty(tails * WIDTH))
    tail = _Tail(np.empty(tails, np.int64), np.empty(tails * WIDTH))
    below, beside = (cut.head_nodes, cut.lower_nodes), (cut.lower_nodes, nodes)
    water, flow = np.empty(nodes), np.empty(nodes)
    top, found = np.empty((heads, outcomes, WIDTH)), np.empty(3 * WIDTH)
    ceiling = np.empty((outcomes, lines, WIDTH))
    change, level = np.empty(axes, np.int64), np.empty(axes, np.int64)
    low, high = np.empty(axes, np.int64), np.empty(axes, np.int64)
    least_change, most_change = np.empty(axes, np.int64), np.empty(axes, np.int64)
    for a in range(axes):
        least_change[a], most_change[a] = 1 - cut.head_levels[a], cut.head_levels[a] - 1
    for slot in range(first * WIDTH, last * WIDTH, WIDTH):
        width = min(WIDTH, tails - slot)
        top[:] = -np.inf
        sides = _add_nodes(cut, beside, slot, inflow, turbine, tails, every, side)
        for a in range(axes):
            change[a] = least_change[a]
        more_changes = True
        while more_changes:
            feasible = True
            for i in range(cut.lower_nodes):
                water[i] = inflow[i]
                for a in range(axes):
                    water[i] += cut.per_level[i, a] * change[a]
                if i < cut.head_nodes:
                    flow[i] = min(water[i], turbine[i])
                    if water[i] + cut.slack <= 0.0:
                        feasible = False
                        break
            count = 0
            if feasible:
                count = _add_nodes(cut, below, slot, water, turbine, sides, side, tail)
            shift, pairs = 0, 1
            for a in range(axes):
                low[a], high[a] = max(change[a], 0), most_change[a] + min(change[a], 0)
                level[a] = low[a]
                shift += change[a] * cut.head_stride[a]
                pairs *= high[a] - low[a] + 1
            bounded = lines > 0 and pairs > lines
            if bounded:
                _ceilings(revenue, count, tail, typical, ceiling)
            more_levels = count > 0
            while more_levels:
                state, head = 0, 0.0
                for a in range(axes):
                    state += level[a] * cut.head_stride[a]
                for i in range(cut.head_nodes):
                    head += cut.head_rate[state, i] * flow[i]
                end = state - shift
                for k in range(0, outcomes, 2):
                    twin = min(k + 1, outcomes - 1)
                    if bounded and not (
                        _may_win(revenue, head, ceiling, excess[k, end], top, state, k)
                        or _may_win(revenue, head, ceiling, excess[twin, end], top, state, twin)
                    ):
                        continue
                    _try_tail(revenue, head, count, tail, ahead[k, end], ahead[twin, end], found)
                    for own in range(k, twin + 1):
                        at, offset = (state * outcomes + own) * WIDTH, (own - k) * WIDTH
                        if len(choice) and some(load(found, offset) > load(top, at)):
                            _which(revenue, head, count, tail, ahead[own, end], found)
                            for w in range(width):
                                if found[offset + w] > top[state, own, w]:
                                    choice[own, state, slot + w] = end * tails + int(
                                        found[2 * WIDTH + w]
                                    )
                        store(top, at, max(load(found, offset), load(top, at)))
                more_levels = _next_index(level, low, high)
            more_changes = _next_index(change, least_change, most_change)
        for k in range(outcomes):
            for state in range(heads):
                for w in range(width):
                    best[k, state, slot + w] = top[state, k, w]


@inlined
def _ceilings(revenue: Revenue, count: int, tail: _Tail, typical: Floats, ceiling: Floats) -> None:
    """The most that the tail can add under each line of the revenue and each typical future."""
    for k in range(ceiling.shape[0]):
        for line in range(ceiling.shape[1]):
            most, slope = splat(-np.inf), revenue.slope[line]
            for j in range(count):
                most = max(
                    load(tail.energy, j * WIDTH) * slope + typical[k, np.uint64(tail.actions[j])],
                    most,
                )
            store(ceiling, (k * ceiling.shape[1] + line) * WIDTH, most + revenue.intercept[line])


@inlined
def _may_win(
    revenue: Revenue, head: float, ceiling: Floats, excess: float, top: Floats, state: int, k: int
) -> bool:
    bound = splat(np.inf)
    for line in range(ceiling.shape[1]):
        under_line = load(ceiling, (k * ceiling.shape[1] + line) * WIDTH)
        bound = min(under_line + revenue.slope[line] * head, bound)
    return bool(some(bound + excess > load(top, (state * top.shape[1] + k) * WIDTH)))


@leaf
def look_ahead(
    held: tuple[Floats, Floats, float],
    revenue: Revenue,
    turbine: Floats,
    water: Floats,
    rate: Floats,
    ahead: Floats,
    outcome: Ints,
    best: Floats,
    choice: Ints,
) -> None:
    """The best grid state to end in, from storages that need not be on the grid.

    water and rate are (n, nodes): all that each subtree has, and productivity. head_held is (head
    states, nodes), tail_held (nodes, padded tail states) and scenarios (outcomes, head states,
    padded tail states). The SIMD slots run over tail actions.
    """
    head_held, tail_held, slack = held
    nodes, padded = tail_held.shape
    for n in range(len(best)):
        best[n], choice[n] = -np.inf, 0
        for head in range(len(head_held)):
            feasible = True
            for i in range(nodes):
                feasible &= water[n, i] - head_held[head, i] + slack > 0.0
            for slot in range(0, padded if feasible else 0, WIDTH):
                total, least = splat(0.0), splat(np.inf)
                for i in range(nodes):
                    outflow = splat(water[n, i] - head_held[head, i]) - load(
                        tail_held, i * padded + slot
                    )
                    least = min(outflow, least)
                    total = total + min(outflow, turbine[i]) * rate[n, i]
                earned = _earned(revenue, where(least + slack > 0.0, total, np.nan))
                value = earned + load(ahead, (outcome[n] * len(head_held) + head) * padded + slot)
                if some(value > best[n]):
                    for w in range(WIDTH):
                        if entry(value, w) > best[n]:
                            best[n], choice[n] = entry(value, w), head * padded + slot + w
