"""The best of the moves that `move_kernels` lists, and its refinement by a pattern search."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from reservoir_cli.arrays import Floats, Ints
from reservoir_cli.engines.dp.move_kernels import (
    Tools,
    action_of,
    next_move,
    score_move,
    value_at,
    walk_turns,
)
from reservoir_cli.jit.compiler import helper, inlined, leaf
from reservoir_cli.jit.references import refer
from reservoir_cli.model.needs import controlled
from reservoir_cli.model.physics import supplied
from reservoir_cli.model.records import Work

_HEDGES = (0.9, 0.75, 0.5)


class Choice(NamedTuple):
    """The best move from each of n starts."""

    value: Floats  # (n,)
    release: Floats  # (n, reservoirs)
    end: Floats
    limit: Floats  # (n, links) the most that may be drawn


class Outlook(NamedTuple):
    """What may follow a decision. A *case* is what is known when it is taken."""

    ahead: Floats  # (rows, grid states): the value of each end storage
    inflow: Floats  # (patterns, reservoirs) that may come, if the inflow is not known
    probability: Floats  # (cases, patterns)
    row: Ints  # (cases, patterns) of `ahead`; with a known inflow, the case is that row


@helper
def _set_trial(tools: Tools, row: int) -> None:
    physics, work, menu, cursor = tools.physics, tools.work, tools.menu, tools.cursor
    for i in range(len(cursor.trial)):
        cursor.trial[i] = (
            cursor.release[i] if menu.by_release else controlled(physics, work, row, i)
        )


@inlined
def _kept(tools: Tools, work: Work) -> float:
    """What breaks a tie between moves."""
    physics, weights, nodes, total = tools.physics, tools.menu.keeping, len(work.flows), 0.0
    for i in range(nodes):
        total += weights[i] * work.flows[i].end
    for d in range(len(physics.demands)):
        total += weights[nodes + d] * supplied(physics, work, d)
    return total


@inlined
def _is_better(tools: Tools, value: float, known: bool) -> bool:
    """Whether the move just tried beats the best so far, which it then becomes. What it keeps is
    `known` if it was walked under other inflows."""
    best, tie = tools.cursor.best, tools.menu.tie + 1e-13 * abs(value)
    if not value >= best[0] - tie:
        return False
    kept = best[2] if known else _kept(tools, tools.work)
    if value <= best[0] + tie and kept <= best[1] * (1 + 1e-12):
        return False
    best[0], best[1] = max(value, best[0]), kept
    return True


@inlined
def _improves(tools: Tools, value: float, ties: bool) -> bool:
    """The same for a step of the pattern search, which may have to gain in earnest."""
    best = tools.cursor.best
    if ties:
        return _is_better(tools, value, True)
    is_gain = value - 1e-12 * abs(value) > best[0]
    if is_gain:
        best[0], best[1] = value, best[2]
    return is_gain


@inlined
def _set_limit(tools: Tools, k: int, limit: float) -> None:
    tools.work.draws[k].limit = tools.spare.draws[k].limit = limit


@helper
def _hedge(tools: Tools, row: int, share: float) -> bool:
    """Limit the contested lake intakes to a share of their demands. False if there is none."""
    physics, found = tools.physics, False
    for k in tools.menu.contested:
        link = physics.links[k]
        is_intake = k < physics.nodes[link.node].first_link
        _set_limit(
            tools, k, share * physics.needs[row, link.demand].amount if is_intake else np.inf
        )
        found |= is_intake
    return found


@helper
def _expected(
    tools: Tools, row: int, start: Floats, known: Floats, outlook: Outlook, case: int
) -> float:
    """The value of the releases `cursor.trial`, over all that may come."""
    physics, spare, cursor, menu = tools.physics, tools.spare, tools.cursor, tools.menu
    total = cursor.best[2] = 0.0
    for p in range(len(outlook.inflow) if menu.blind else 1):
        probability, ahead, inflow = 1.0, case, known
        if menu.blind:
            probability, ahead = outlook.probability[case, p], outlook.row[case, p]
            inflow = outlook.inflow[p]
        if probability > 0.0:
            walk_turns(
                physics, spare, row, 0, len(start), start, inflow, cursor.trial, cursor.absent
            )
            now = score_move(tools, spare, row)
            later = value_at(tools.grid.stride, outlook.ahead[ahead], cursor.position, 0)
            total += probability * (now + later)
            cursor.best[2] += probability * _kept(tools, spare)
    return total


@helper
def _search(
    tools: Tools,
    row: int,
    start: Floats,
    listed: Floats,
    outlook: Outlook,
    case: int,
    learnt: Floats,
    out: Choice,
    n: int,
) -> None:
    """Try the moves under each of the inflows `listed`; if `learnt` is not empty, by those
    values."""
    work, grid, menu, cursor = tools.work, tools.grid, tools.menu, tools.cursor
    for trial in range(len(listed)):
        inflow, fresh = listed[trial], True
        while next_move(tools, row, start, inflow, fresh):
            fresh = False
            if len(learnt):
                value = float(learnt[action_of(tools)])
            elif menu.blind:
                _set_trial(tools, row)
                value = _expected(tools, row, start, inflow, outlook, case)
            else:
                value = score_move(tools, work, row)
                value += value_at(grid.stride, outlook.ahead[case], cursor.position, 0)
            if _is_better(tools, value, menu.blind and not len(learnt)):
                _set_trial(tools, row)
                for i in range(len(start)):
                    out.release[n, i], out.end[n, i] = cursor.trial[i], work.flows[i].end
                for k in menu.contested:
                    out.limit[n, k] = work.draws[k].limit


@helper
def _polish(
    tools: Tools,
    row: int,
    start: Floats,
    known: Floats,
    outlook: Outlook,
    case: int,
    out: Choice,
    n: int,
    draws: bool,
) -> None:
    """A pattern search on the releases and, with `draws`, on the contested draws too."""
    physics, grid, menu, trial = tools.physics, tools.grid, tools.menu, tools.cursor.trial
    for i in range(len(start)):
        trial[i] = out.release[n, i]
    for k in menu.contested:
        _set_limit(tools, k, out.limit[n, k])
    tools.cursor.best[0], share = -np.inf, 1.0
    _is_better(tools, _expected(tools, row, start, known, outlook, case), True)
    is_flat = False
    for _ in range(120):
        # Near a smooth optimum all short steps tie, so they count only after a long one has.
        moved, ties, before = False, is_flat or share > 1e-3, tools.cursor.best[0]
        for k in menu.contested[: len(menu.contested) * draws]:
            amount, i = physics.needs[row, physics.links[k].demand].amount, physics.links[k].node
            for way in range(4):  # the last two move the release with the draw
                _expected(tools, row, start, known, outlook, case)
                now = min(out.limit[n, k], amount) if menu.blind else tools.spare.draws[k].taken
                limit = min(max(now + (2 * (way % 2) - 1) * share * amount, 0.0), amount)
                _set_limit(tools, k, limit if limit < amount else np.inf)
                side = -1 if k < physics.nodes[i].first_link else 1  # an intake takes from the lake
                trial[i] = max(out.release[n, i] + side * (limit - now) * (way // 2), 0.0)
                if _improves(tools, _expected(tools, row, start, known, outlook, case), ties):
                    out.limit[n, k], out.release[n, i], moved = (
                        tools.spare.draws[k].limit,
                        trial[i],
                        True,
                    )
                _set_limit(tools, k, out.limit[n, k])
                trial[i] = out.release[n, i]
        for a in menu.order:
            i = grid.first[a]
            for way in range(2 if grid.alone[a] and menu.only in (-1, i) else 0):
                trial[i] = max(out.release[n, i] + (2 * way - 1) * share * grid.spacing[i], 0.0)
                if _improves(tools, _expected(tools, row, start, known, outlook, case), ties):
                    out.release[n, i], moved = trial[i], True
                    break
            trial[i] = out.release[n, i]
        is_flat |= (
            ties and moved and tools.cursor.best[0] <= before + menu.tie + 1e-13 * abs(before)
        )
        share *= 1.0 if moved else 0.4
        if share < 1e-8:
            break


@leaf
def best_moves(
    tools: Tools,
    rows: Ints,
    starts: Floats,
    listed: Floats,
    case: Ints,
    outlook: Outlook,
    learnt: Floats,
    out: Choice,
) -> None:
    """Moves are listed under the inflows `listed` (n, trials, reservoirs). Where `learnt` (n,
    actions or 0) has the value of some open move, only such moves count.

    The contested draws are all left open; then each is shut alone, and each with all before it.
    Lake intakes, which no release can cut, are then cut together by a few shares.
    """
    tools, outlook, out = refer(tools), refer(outlook), refer(out)
    menu, best, count = tools.menu, tools.cursor.best, len(tools.menu.contested)
    for n in range(len(starts)):
        row, start, best[0] = rows[n], starts[n], -np.inf
        for attempt in range(max(2 * count, 1) if menu.only < 0 else 0):
            last = attempt - 1 if attempt <= count else attempt - count
            for c in range(count):
                is_shut = c == last or (c < last and attempt > count)
                _set_limit(tools, menu.contested[c], 0.0 if is_shut else np.inf)
            _search(tools, row, start, listed[n], outlook, case[n], learnt[n], out, n)
            if best[0] == -np.inf:
                _search(tools, row, start, listed[n], outlook, case[n], learnt[n][:0], out, n)
        for share in _HEDGES:
            if menu.only < 0 and _hedge(tools, row, share):
                _search(tools, row, start, listed[n], outlook, case[n], learnt[n], out, n)
        for draws in range((1 + (count > 0)) * menu.polish):
            _polish(tools, row, start, listed[n, 0], outlook, case[n], out, n, draws > 0)
        out.value[n] = best[0]
