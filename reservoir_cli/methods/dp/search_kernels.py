"""The Bellman step for any physics: a search through the shared water balance.

Axes are chosen from upstream down. A lone reservoir tries the ends of its feasible range, the
lattice levels within it, and the releases that just meet its demands or fill its turbine. A group
tries each common level, holding, and meeting its uses. The future is interpolated.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from reservoir_cli.arrays import Floats, Ints
from reservoir_cli.compiled import helper, inlined, leaf
from reservoir_cli.methods.dp.lattice import Lattice
from reservoir_cli.model.needs import called_for, controlled, useful_release
from reservoir_cli.model.packing import Physics, Work
from reservoir_cli.model.physics import advance, arriving, end_storage, violation
from reservoir_cli.model.rewards import reward
from reservoir_cli.references import refer

_MEET_USES = -1.0  # a release that is worked out when the node's turn comes
EXTRA_CANDIDATES = 6


class Scratch(NamedTuple):
    candidates: Floats  # (axes, most)
    listed: Ints  # (axes,)
    tried: Ints  # (axes,)
    release: Floats  # (reservoirs,) targets being tried
    storage: Floats
    trial: Floats  # (reservoirs,) releases being judged
    absent: Floats  # (reservoirs,) NaN
    part: Floats  # (axes,) for interpolation
    stride: Ints
    is_last: Ints  # (reservoirs,) 1 where a release beyond the useful one is sure to be a loss


class Case(NamedTuple):
    """What a decision may meet: one pattern if the inflow is known, else all."""

    inflow: Floats  # (patterns, reservoirs)
    odds: Floats  # (patterns,)
    outcome: Ints  # (patterns,) rows of the futures
    nominal: Floats  # (trials, reservoirs) inflows under which candidates are listed


class Rules(NamedTuple):
    penalty: float  # per unit by which a hard limit is broken
    between: int  # releases to try between none and the useful one, where levels are too coarse
    blind: bool  # the inflow is not known
    polish: bool  # refine the best candidate by a pattern search
    only: int  # unless -1: refine this reservoir's release alone, beside the others' as given


@helper
def _walk(
    physics: Physics,
    work: Work,
    row: int,
    first: int,
    last: int,
    start: Floats,
    inflow: Floats,
    release: Floats,
    storage: Floats,
) -> None:
    for i in range(first, last):
        target = release[i]
        if target == _MEET_USES:
            target = useful_release(physics, work, row, i, inflow)
        advance(physics, work, row, i, start[i], inflow, target, storage[i])


@inlined
def _worth(
    physics: Physics,
    work: Work,
    row: int,
    lattice: Lattice,
    scratch: Scratch,
    penalty: float,
    future: Floats,
) -> float:
    """The reward of the period just walked, and the future at its end storages."""
    part, stride = scratch.part, scratch.stride
    for a in range(len(part)):
        part[a] = 0.0
    for i in range(len(lattice.axis)):
        if lattice.axis[i] >= 0:
            part[lattice.axis[i]] += lattice.weight[i] * (work.flows[i].end - lattice.base[i])
    corner = between = 0
    for a in range(len(part)):
        at = min(max(part[a], 0.0), lattice.levels[a] - 1.0)
        level = int(at + 1e-9)
        corner += level * lattice.stride[a]
        if at - level > 1e-9:
            part[between], stride[between] = at - level, lattice.stride[a]
            between += 1
    total = 0.0
    for corners in range(1 << between):
        share, index = 1.0, corner
        for a in range(between):
            upper = (corners >> a) & 1
            share *= part[a] if upper else 1.0 - part[a]
            index += upper * stride[a]
        total += share * future[index]
    return total + reward(physics, work, row) - penalty * violation(work)


@helper
def _expected(
    physics: Physics,
    work: Work,
    row: int,
    lattice: Lattice,
    scratch: Scratch,
    penalty: float,
    start: Floats,
    case: Case,
    futures: Floats,
) -> float:
    """The worth of the releases `scratch.trial`, over all that may come."""
    total = 0.0
    for j in range(len(case.odds)):
        if case.odds[j] > 0.0:
            _walk(
                physics,
                work,
                row,
                0,
                len(start),
                start,
                case.inflow[j],
                scratch.trial,
                scratch.absent,
            )
            future = futures[case.outcome[j]]
            total += case.odds[j] * _worth(physics, work, row, lattice, scratch, penalty, future)
    return total


@helper
def _list_ends(
    physics: Physics,
    work: Work,
    row: int,
    lattice: Lattice,
    between: int,
    is_last: int,
    i: int,
    start: float,
    inflow: Floats,
    ends: Floats,
) -> int:
    """The end storages that reservoir `i` should try, the fullest first."""
    water = start + inflow[i] + arriving(physics, work, i, i)
    base, spacing = lattice.base[i], lattice.spacing[i]
    useful, close = useful_release(physics, work, row, i, inflow), 1e-9 * spacing
    top = bottom = 0.0
    count = 0
    steps = between if spacing * between > useful else 0
    for k in range(4 + steps):
        if k < 2:
            release = 0.0 if k == 0 else useful if is_last else np.inf
        elif k < 4:
            release = useful if k == 2 else called_for(physics, work, row, i, inflow)
        else:
            release = (useful if useful > 0.0 else spacing) * (k - 3) / (steps + 1)
        end = end_storage(physics, row, i, start, water, release, np.nan)
        top, bottom = (end, end) if k == 0 else (top, min(end, bottom))
        is_new = True
        for j in range(count):
            is_new &= abs(ends[j] - end) > close
        if is_new:
            ends[count] = end
            count += 1
    special = count
    for level in range(lattice.levels[lattice.axis[i]] - 1, -1, -1):
        end = base + level * spacing
        is_new = bottom < end < top
        for j in range(special):
            is_new &= abs(ends[j] - end) > close
        if is_new:
            ends[count] = end
            count += 1
    return count


@helper
def search(
    physics: Physics,
    work: Work,
    spare: Work,
    row: int,
    lattice: Lattice,
    scratch: Scratch,
    rules: Rules,
    start: Floats,
    case: Case,
    futures: Floats,
    chosen: Floats,
) -> float:
    """The best value from storages `start`; its releases go into `chosen`."""
    nodes, axes = len(start), len(lattice.levels)
    release, storage, count, tried = scratch.release, scratch.storage, scratch.listed, scratch.tried
    best = -np.inf
    for trial in range(len(case.nominal) if rules.only < 0 else 0):
        inflow = case.nominal[trial]
        depth, walked, fresh = 0, 0, True  # nodes before `walked` are up to date
        while depth >= 0:
            if depth == axes:
                _walk(physics, work, row, walked, nodes, start, inflow, release, storage)
                walked, depth, fresh = nodes, depth - 1, False
                if rules.blind:
                    for i in range(nodes):
                        scratch.trial[i] = controlled(physics, work, row, i)
                    value = _expected(
                        physics, spare, row, lattice, scratch, rules.penalty, start, case, futures
                    )
                else:
                    value = _worth(
                        physics,
                        work,
                        row,
                        lattice,
                        scratch,
                        rules.penalty,
                        futures[case.outcome[0]],
                    )
                if value - 1e-13 * abs(value) > best:  # of equals, the first keeps most water
                    best = value
                    for i in range(nodes):
                        chosen[i] = controlled(physics, work, row, i)
                continue
            i, levels = lattice.first[depth], lattice.levels[depth]
            if fresh:
                tried[depth], count[depth] = 0, levels + 2
                if lattice.alone[depth]:
                    _walk(physics, work, row, walked, i, start, inflow, release, storage)
                    walked = i
                    ends = scratch.candidates[depth]
                    count[depth] = _list_ends(
                        physics,
                        work,
                        row,
                        lattice,
                        rules.between,
                        scratch.is_last[i],
                        i,
                        start[i],
                        inflow,
                        ends,
                    )
            k = tried[depth]
            if k == count[depth]:
                depth, fresh = depth - 1, False
                continue
            if lattice.alone[depth]:
                storage[i] = scratch.candidates[depth, k]
            else:
                for member in range(i, nodes):
                    if lattice.axis[member] == depth:
                        release[member] = _MEET_USES if k == 1 else 0.0
                        end = lattice.base[member] + (levels + 1 - k) * lattice.spacing[member]
                        storage[member] = np.nan if k < 2 else end
            tried[depth] += 1
            walked, depth, fresh = min(walked, i), depth + 1, True
    if rules.polish:
        best = _polish(physics, spare, row, lattice, scratch, rules, start, case, futures, chosen)
    return best


@helper
def _polish(
    physics: Physics,
    work: Work,
    row: int,
    lattice: Lattice,
    scratch: Scratch,
    rules: Rules,
    start: Floats,
    case: Case,
    futures: Floats,
    chosen: Floats,
) -> float:
    trial, penalty = scratch.trial, rules.penalty
    for i in range(len(start)):
        trial[i] = chosen[i]
    best, share = (
        _expected(physics, work, row, lattice, scratch, penalty, start, case, futures),
        1.0,
    )
    for _ in range(120):
        moved = False
        for a in range(len(lattice.levels)):
            i = lattice.first[a]
            for way in range(2 if lattice.alone[a] and rules.only in (-1, i) else 0):
                trial[i] = max(chosen[i] + (2 * way - 1) * share * lattice.spacing[i], 0.0)
                value = _expected(
                    physics, work, row, lattice, scratch, penalty, start, case, futures
                )
                if value - 1e-12 * abs(value) > best:
                    best, chosen[i], moved = value, trial[i], True
                    break
            trial[i] = chosen[i]
        share *= 1.0 if moved else 0.4
        if share < 1e-8:
            break
    return best


@leaf
def search_all(
    physics: Physics,
    work: Work,
    spare: Work,
    rows: Ints,
    lattice: Lattice,
    scratch: Scratch,
    rules: Rules,
    starts: Floats,
    inflow: Floats,
    odds: Floats,
    outcome: Ints,
    nominal: Floats,
    futures: Floats,
    best: Floats,
    chosen: Floats,
    paired: bool,
) -> None:
    """`search` from n starts, into best (cases, n) and chosen (cases, n, reservoirs).

    The first axis of inflow, odds, outcome and nominal counts cases. Each start meets every case
    or, if `paired`, only the case of its own number.
    """
    physics, work, spare = refer(physics), refer(work), refer(spare)
    lattice, scratch = refer(lattice), refer(scratch)
    for n in range(len(starts)):
        for slot in range(len(best)):
            c = n if paired else slot
            case = Case(inflow[c], odds[c], outcome[c], nominal[c])
            best[slot, n] = search(
                physics,
                work,
                spare,
                rows[n],
                lattice,
                scratch,
                rules,
                starts[n],
                case,
                futures,
                chosen[slot, n],
            )
