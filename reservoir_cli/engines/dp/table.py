"""The Bellman step of a known inflow, on moves that are listed once.

A move's reward and end storage depend on neither the sweep nor the drought index. So the physics is
walked once for each inflow, and all levels of the index are then backed up in one SIMD vector.
"""

from __future__ import annotations

import numpy as np

from reservoir_cli.arrays import Floats, Ints, packed
from reservoir_cli.engines.dp.moves import MoveSearch
from reservoir_cli.engines.outcomes import Outcomes
from reservoir_cli.inflows.markov import Markov
from reservoir_cli.jit.compiler import inlined, leaf
from reservoir_cli.jit.simd import WIDTH, Number, load, splat, store
from reservoir_cli.jit.threads import each

_KEPT_BYTES = 300e6  # of moves; the rest are listed again in each sweep
_LISTED_AT_ONCE = 400_000
_SECONDS_PER_MOVE = 7.5e-8

# The number of moves from each start, and each move's reward and end position.
Moves = tuple[Ints, Floats, Floats]


def table_cost(seasons: int, steps: float, listing: float, axes: int) -> tuple[float, float]:
    """Seconds and bytes, where it takes `listing` seconds to list the moves of one season."""
    size = seasons * listing / _SECONDS_PER_MOVE * (8 + 4 * axes)
    again = max(1 - _KEPT_BYTES / size, 0) * max(steps - seasons, 0)
    return listing * (seasons + again + 0.03 * 2**axes * steps), min(size, _KEPT_BYTES) + 3e7


@inlined
def _ahead(future: Floats, stride: Ints, position: Floats, width: int, lane: int) -> Number:
    """`future` (grid states times width), read multilinearly at a position."""
    if len(stride) == 1:
        level = int(position[0])
        below = load(future, level * width + lane)
        return below + (position[0] - level) * (load(future, (level + 1) * width + lane) - below)
    total = splat(0.0)
    for corner in range(1 << len(stride)):
        share, state = 1.0, 0
        for a in range(len(stride)):
            level, upper = int(position[a]), (corner >> a) & 1
            share *= position[a] - level if upper else 1.0 - (position[a] - level)
            state += (level + upper) * stride[a]
        if share > 0.0:
            total += share * load(future, state * width + lane)
    return total


@leaf
def back_up(moves: Moves, stride: Ints, future: Floats, width: int, best: Floats) -> None:
    """Fill `best` (starts times width). `future` has one spare state after the last."""
    counts, reward, position = moves
    first = 0
    for s in range(len(counts)):
        for lane in range(0, width, WIDTH):
            top = splat(-np.inf)
            for m in range(first, first + counts[s]):
                top = max(top, reward[m] + _ahead(future, stride, position[m], width, lane))
            store(best, s * width + lane, top)
        first += counts[s]


@leaf
def add_expected(probability: Floats, best: Floats, found: Floats) -> None:
    """`probability` @ `best`. The index can go to only two levels, so most terms are zero."""
    for state in range(len(probability)):
        total = found[state]
        for pattern in range(len(best)):
            chance, own = probability[state, pattern], best[pattern]
            if chance > 0.0:
                for s in range(len(own)):
                    total[s] += chance * own[s]


class TableStage:
    def __init__(self, search: MoveSearch, chain: Markov) -> None:
        self.search, self.grid, self.chain = search, search.grid, chain
        self.inflow, self._storages = chain.slices[0], search.grid.storages
        self._work = self.grid.size * search.actions
        self._moves: dict[tuple[int, int, int], Moves] = {}
        self._together = max(_LISTED_AT_ONCE // search.actions, 1)
        self._room = _KEPT_BYTES * chain.time.cyclic

    def _list(self, season: int, k: int, first: int) -> Moves:
        starts = self._storages[first : first + self._together]
        inflow, counts = self.inflow[season, k].copy(), np.empty(len(starts), np.int64)
        found = self.search.moves(season, starts, inflow, inflow, counts)
        return counts, found[1], found[2]

    def step(
        self, season: int, outcomes: Outcomes, values: Floats, threaded: bool = True
    ) -> tuple[Floats, None]:
        levels, size, slices = self.chain.levels, self.grid.size, self.inflow.shape[1]
        classes, width = len(values) // levels, -(-levels // WIDTH) * WIDTH
        future, best = np.zeros((classes, size + 1, width)), np.empty((slices, size, width))
        future[:, :-1, :levels] = values.reshape(classes, levels, size).swapaxes(1, 2)
        future *= outcomes.following[0].sum()

        def part(task: tuple[int, int]) -> None:
            k, first = task
            if (moves := self._moves.get(key := (season, k, first))) is None:
                moves = self._list(*key)
                if self._room > 0:
                    self._moves[key] = moves
                    self._room -= moves[1].nbytes + moves[2].nbytes
            ahead = future[k * classes // slices].ravel()
            back_up(moves, self.grid.stride, ahead, width, best[k, first:].ravel())

        tasks = [(k, first) for k in range(slices) for first in range(0, size, self._together)]
        is_listed = (season, *tasks[-1]) in self._moves
        each(part, tasks, threaded and self._work > (1e5 if is_listed else 5e3))
        by_pattern = best[..., :levels].reshape(classes, -1, size, levels).transpose(0, 3, 1, 2)
        found = np.zeros(values.shape)
        add_expected(outcomes.probability, packed(by_pattern.reshape(-1, size)), found)
        return found, None
