"""Q-learning on a table of moves."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from reservoir_cli.arrays import Floats, Ints
from reservoir_cli.engines.dp.nested.table import Moves
from reservoir_cli.engines.dp.nested.table_kernels import best_values, move_range, move_value
from reservoir_cli.jit.compiler import inlined, leaf


class Years(NamedTuple):
    """The training years. The first four are (years, seasons)."""

    state: Ints  # the hydrological state at the start of the period
    pattern: Ints
    case: Ints  # what the decision knows
    outcome: Ints
    following: Floats  # (seasons, outcomes, next states), discounted
    discount: Floats  # (seasons,)
    cyclic: bool


class Lessons(NamedTuple):
    """A run of episodes."""

    year: Ints  # (episodes,)
    rate: Floats
    exploration: Floats
    start: Ints  # storage states
    chance: Floats  # (episodes, seasons, 3): to explore, which move, and where it lands


@inlined
def _expect(years: Years, year: int, t: int, values: Floats, future: Floats) -> None:
    future[:] = 0.0
    for k in range(values.shape[1]):
        probabilities = years.following[t, years.outcome[year, t], k]
        for s in range(len(future) if probabilities > 0.0 else 0):
            future[s] += probabilities * values[t, k, s]


@leaf
def learn_all(
    moves: Moves,
    years: Years,
    lessons: Lessons,
    values: Floats,
    q: Floats,
    visits: Ints,
    future: Floats,
    best: Floats,
    change: Floats,
) -> None:
    """Each period of an episode teaches every storage state, the year's last period first.

    With a known inflow, Q is the move's reward plus the value of its end, so only `values` are
    learnt. Otherwise `q` is learnt, and `values` are its maxima.
    """
    seasons = len(values)
    for e in range(len(lessons.year)):
        year, change[e] = lessons.year[e], 0.0
        for t in range(seasons - 1, -1, -1):
            state, pattern = years.state[year, t], years.pattern[year, t]
            visits[t, state] += 1
            rate = max(lessons.rate[e], 1.0 / visits[t, state])
            _expect(years, year, t, values, future)
            if q.size:
                for s in range(len(best)):
                    row, best[s] = q[t, state, s], -np.inf
                    for m in range(*move_range(moves, t, pattern, s)):
                        old = row[moves.action[m]] if visits[t, state] > 1 else 0.0
                        row[moves.action[m]] = new = old + rate * (
                            move_value(moves, future, m) - old
                        )
                        best[s] = max(best[s], new)
                rate = 1.0
            else:
                best_values(moves, t, pattern, future, best)
            if t > 0 or years.cyclic:
                before = values[t - 1, state]
                for s in range(len(best)):
                    # Values count from the full reservoir's, so they stay bounded with no discount.
                    update = rate * (best[s] - best[-1] - before[s])
                    before[s] += update
                    change[e] += abs(update)


@inlined
def _greedy(moves: Moves, row: Floats, t: int, pattern: int, s: int) -> tuple[int, float]:
    """The best move that has been tried, and its Q; -1 and 0 if there is none."""
    pick, best = -1, -np.inf
    for m in range(*move_range(moves, t, pattern, s)):
        value = row[np.uint32(moves.action[m])]
        if value > best:
            pick, best = np.int64(m), value  # type: ignore[assignment]
    return pick, best if pick >= 0 else 0.0


@inlined
def _other_move(moves: Moves, t: int, pattern: int, s: int, near: int, chance: float) -> int:
    """Any open move, but most often one close to `near` or, if that is -1, to holding the water.

    Were all as likely, exploring would keep the reservoir nearly empty.
    """
    first, last = moves.first[t, pattern, s], moves.first[t, pattern, s + 1]
    near, side = max(near, first), 2.0 * chance - 1.0
    if near == first or near == last - 1:
        side = chance if near == first else -chance
    room = last - 1 - near if side >= 0.0 else near - first
    steps = min(int((room + 1.0) ** (side * side)), room)
    return near + steps if side >= 0.0 else near - steps


@inlined
def _landing(moves: Moves, m: int, chance: float) -> int:
    """A state next to the move's end, drawn so that the storage is right on average."""
    state = 0
    for a in range(len(moves.stride)):
        level = int(moves.position[m, a])
        state += (level + (chance < moves.position[m, a] - level)) * moves.stride[a]
    return state


@inlined
def _last_value(years: Years, year: int, values: Floats, s: int) -> float:
    total = 0.0
    for k in range(values.shape[1]):
        total += years.following[-1, years.outcome[year, -1], k] * values[-1, k, s]
    return total


@leaf
def learn_visited(
    moves: Moves, years: Years, lessons: Lessons, values: Floats, q: Floats, change: Floats
) -> None:
    """The paper's Algorithm 2. NaN in `q` is an action never tried; of `values`, only a finite
    horizon's terminal ones are read."""
    seasons = len(q)
    for e in range(len(lessons.year)):
        year, s, change[e] = lessons.year[e], lessons.start[e], 0.0
        m, _ = _greedy(moves, q[0, years.case[year, 0], s], 0, years.pattern[year, 0], s)
        for t in range(seasons):
            if m < 0 or lessons.chance[e, t, 0] < lessons.exploration[e]:
                m = _other_move(moves, t, years.pattern[year, t], s, m, lessons.chance[e, t, 1])
            row, action, target = q[t, years.case[year, t], s], moves.action[m], moves.reward[m]
            s = _landing(moves, m, lessons.chance[e, t, 2])
            if t + 1 < seasons or years.cyclic:
                y, u = (year, t + 1) if t + 1 < seasons else ((year + 1) % len(years.case), 0)
                m, ahead = _greedy(moves, q[u, years.case[y, u], s], u, years.pattern[y, u], s)
                target += years.discount[t] * ahead
            else:
                target += _last_value(years, year, values, s)
            old, rate = (0.0, 1.0) if np.isnan(row[action]) else (row[action], lessons.rate[e])
            row[action] = old + rate * (target - old)
            change[e] += abs(rate * (target - old))


@leaf
def practise(
    moves: Moves,
    years: Years,
    start: int,
    chance: Floats,
    values: Floats,
    q: Floats,
    future: Floats,
) -> float:
    """The mean reward of the first training years, `chance` (years, seasons), with no exploring."""
    total, s = 0.0, start
    for year in range(len(chance)):
        s = s if years.cyclic else start
        for t in range(len(values)):
            pattern, m, best = years.pattern[year, t], -1, -np.inf
            if q.size:
                m, best = _greedy(moves, q[t, years.case[year, t], s], t, pattern, s)
            else:
                _expect(years, year, t, values, future)
                for move in range(moves.first[t, pattern, s], moves.first[t, pattern, s + 1]):
                    if move_value(moves, future, move) > best:
                        m, best = move, move_value(moves, future, move)
            if m < 0:
                m = _other_move(moves, t, pattern, s, m, chance[year, t])
            total += moves.reward[m]
            s = _landing(moves, m, chance[year, t])
        if not years.cyclic:
            total += _last_value(years, year, values, s) / years.discount[-1]
    return total / len(chance)
