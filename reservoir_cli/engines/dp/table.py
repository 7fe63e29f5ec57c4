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
from reservoir_cli.jit.threads import each, thread_count

_KEPT_BYTES = 300e6  # of moves; the rest are listed again in each sweep
_LISTED_AT_ONCE = 400_000
_SECONDS_PER_MOVE = 1e-7

# The number of moves from each start, and each move's reward and end position.
Moves = tuple[Ints, Floats, Floats]


def table_cost(
    seasons: int, steps: float, listing: float, axes: int, slowness: float
) -> tuple[float, float]:
    """Seconds and bytes, where it takes `listing` seconds to list the moves of one season,
    and each takes `slowness` times as long as usual."""
    size = seasons * listing / (slowness * _SECONDS_PER_MOVE) * (8 + 4 * axes)
    again = max(1 - _KEPT_BYTES / size, 0) * max(steps - seasons, 0)
    return listing * (seasons + again + 0.03 * 2**axes * steps), min(size, _KEPT_BYTES) + 3e7


@inlined
def _ahead(future: Floats, stride: Ints, position: Floats, width: int, offset: int) -> Number:
    """`future` (grid states times width), read multilinearly at a position."""
    if len(stride) == 1:
        level = int(position[0])
        below = load(future, level * width + offset)
        return below + (position[0] - level) * (load(future, (level + 1) * width + offset) - below)
    total = splat(0.0)
    for corner in range(1 << len(stride)):
        share, state = 1.0, 0
        for a in range(len(stride)):
            level, upper = int(position[a]), (corner >> a) & 1
            share *= position[a] - level if upper else 1.0 - (position[a] - level)
            state += (level + upper) * stride[a]
        if share > 0.0:
            total += share * load(future, state * width + offset)
    return total


@leaf
def back_up(
    moves: Moves, stride: Ints, futures: Floats, row: Ints, width: int, best: Floats
) -> None:
    """Fill `best` (starts times width), each start from its `row` of the `futures`. These have one
    spare state after the last."""
    counts, reward, position = moves
    first = 0
    for s in range(len(counts)):
        future = futures[row[s]]
        for offset in range(0, width, WIDTH):
            top = splat(-np.inf)
            for m in range(first, first + counts[s]):
                top = max(top, reward[m] + _ahead(future, stride, position[m], width, offset))
            store(best, s * width + offset, top)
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
    """A start is a pair of an inflow and a grid state. They are taken a run at a time."""

    def __init__(self, search: MoveSearch, chain: Markov) -> None:
        self.search, self.grid, self.chain = search, search.grid, chain
        self.inflow, self._storages = chain.slices[0], search.grid.storages
        slices, classes = self.inflow.shape[1], len(chain.states) // chain.levels
        self._class = np.repeat(np.arange(slices) * classes // slices, self.grid.size)
        count = len(self._class)
        together = min(max(_LISTED_AT_ONCE // search.actions, 1), -(-count // thread_count()))
        self._runs = [slice(k, min(k + together, count)) for k in range(0, count, together)]
        self._moves: dict[tuple[int, int], Moves] = {}
        self._room, self._work = _KEPT_BYTES * chain.time.cyclic, count * search.actions

    def _list(self, season: int, run: slice) -> Moves:
        k, state = np.divmod(np.arange(run.start, run.stop), self.grid.size)
        inflow, counts = self.inflow[season, k], np.empty(len(k), np.int64)
        found = self.search.moves(season, self._storages[state], inflow, inflow, counts)
        return counts, found[1], found[2]

    def step(
        self, season: int, outcomes: Outcomes, values: Floats, threaded: bool = True
    ) -> tuple[Floats, None]:
        levels, size = self.chain.levels, self.grid.size
        classes, width = len(values) // levels, -(-levels // WIDTH) * WIDTH
        future, best = np.zeros((classes, size + 1, width)), np.empty((len(self._class), width))
        future[:, :-1, :levels] = values.reshape(classes, levels, size).swapaxes(1, 2)
        future = future.reshape(classes, -1) * outcomes.following[0].sum()

        def part(run: slice) -> None:
            if (moves := self._moves.get((season, run.start))) is None:
                moves = self._list(season, run)
                if self._room > 0:
                    self._moves[season, run.start] = moves
                    self._room -= moves[1].nbytes + moves[2].nbytes
            back_up(moves, self.grid.stride, future, self._class[run], width, best[run].ravel())

        is_listed = (season, self._runs[-1].start) in self._moves
        each(part, self._runs, threaded and self._work > (2e6 if is_listed else 5e4))
        by_pattern = best[:, :levels].reshape(classes, -1, size, levels).transpose(0, 3, 1, 2)
        found = np.zeros(values.shape)
        add_expected(outcomes.probability, packed(by_pattern.reshape(-1, size)), found)
        return found, None
