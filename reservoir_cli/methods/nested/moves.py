"""Listing the moves of a problem: all at once as a table, or from wherever a policy finds
itself."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from reservoir_cli.arrays import Floats, Ints, packed
from reservoir_cli.inflows.markov import Markov
from reservoir_cli.methods.dp.lattice import count_of
from reservoir_cli.methods.dp.search import last_users
from reservoir_cli.methods.nested.grid import Grid
from reservoir_cli.methods.nested.move_kernels import Listing, Menu, Outlook, look_ahead, tabulate
from reservoir_cli.model.packing import new_work, pack
from reservoir_cli.model.problem import Problem, Quantity
from reservoir_cli.model.rewards import breach_cost
from reservoir_cli.threads import each, spread

_NOTHING_LEARNT = np.empty((0, 0), np.float32)


class Moves(NamedTuple):
    """Every move of every (season, inflow pattern, storage state), end to end."""

    first: Ints  # (seasons, patterns, states + 1) where each one's begin
    action: Ints  # (moves,)
    reward: Floats  # (moves,)
    position: Floats  # (moves, axes)
    stride: Ints  # (axes,)


def release_choices(problem: Problem, decisions: str, fine: bool = False) -> int:
    """Choices other than levels. A policy can afford more than a table of all states can."""
    if decisions == "grid":
        return 1
    steps = {1: (12, 96), 2: (4, 16), 3: (2, 6), 4: (1, 3)}.get(len(problem.storing), (1, 1))
    return 2 + steps[fine]


def moves_per_state(problem: Problem, shape: Sequence[int], releases: int) -> float:
    """Roughly; those out of reach are not counted."""
    counts = []
    for i, levels, is_last in zip(problem.storing, shape, _last(problem, releases), strict=True):
        reservoir = problem.reservoirs[i]
        low, high = reservoir.span
        reach = float(reservoir.release_max.max())
        if is_last:
            uses = sum(demand.amount.mean() for demand in problem.demands)
            reach = min(
                reach, uses + (reservoir.turbine.capacity.max() if reservoir.turbine else 0)
            )
        share = min(reach / (high - low) if high > low else 0.0, 0.6)
        counts.append(max(share * levels + 0.7 * releases, 1.0))
    return count_of(counts)


def seconds_per_move(problem: Problem) -> float:
    shared = len(problem.links) * (len(problem.links) > 1)
    walked = problem.size - max(problem.storing, default=0)
    return 5e-8 + 2e-8 * (walked + len(problem.storing)) + 4e-8 * shared


def table_cost(
    problem: Problem, shape: Sequence[int], releases: int, patterns: int
) -> tuple[float, float, float]:
    """The number of moves in a table, the seconds to list them, and their bytes."""
    per_pattern = count_of(shape) * moves_per_state(problem, shape, releases)
    count, size = problem.time.periods * patterns * per_pattern, 12 + 4 * len(shape)
    seconds = count * seconds_per_move(problem) * (1 if problem.inflow_known else 2)
    scratch = count_of([levels + releases + 1 for levels in shape]) * (24 + 16 * len(shape))
    return count, seconds, (count + patterns * per_pattern) * size + scratch


def sharing_note(problem: Problem) -> tuple[str, ...]:
    priced = any(
        term.quantity == Quantity.DRAW or term.name.startswith("supply") for term in problem.terms
    )
    if priced and len(problem.links) > 1:
        return (
            "shares each release by the shortage penalties, not by supply or conveyance prices",
        )
    return ()


def _last(problem: Problem, releases: int) -> Ints:
    """On the grid, the useful release is rounded to a level, so more than it must be tried."""
    return last_users(problem)[problem.storing] * (releases > 1)


class Mover:
    def __init__(self, grid: Grid, releases: int, blind: bool) -> None:
        problem, shape = grid.problem, grid.shape
        self.grid, self.problem, self.physics = grid, problem, pack(problem)
        storage = np.zeros((len(shape), max(shape, default=0)))
        for a, axis in enumerate(grid.axes):
            storage[a, : len(axis)] = axis
        self.menu = Menu(
            storage,
            np.array(shape, np.int64),
            grid.strides,
            np.append(problem.storing, problem.size),
            _last(problem, releases),
            releases,
            breach_cost(problem),
            blind,
        )
        self.actions = math.prod(levels + releases + 1 for levels in shape)
        self.seconds = moves_per_state(problem, shape, releases) * seconds_per_move(problem)
        self.stored = problem.reaches[:, problem.storing].any(axis=1)

    def _listing(self) -> Listing:
        # The spare room keeps two threads' arrays off one cache line.
        most, axes = self.actions + 16, len(self.grid.axes)
        return Listing(
            np.empty((most, axes)),
            np.empty(most, np.int64),
            np.empty(most),
            np.empty((most, axes)),
            np.empty(most),
            np.empty((axes, self.menu.storage.shape[1] + self.menu.releases + 16)),
            np.empty(axes + 16, np.int64),
            np.zeros(self.problem.size + 16),
        )

    def expected_inflow(self, chain: Markov, season: int) -> Floats:
        """What releases are listed for when the inflow is not known: the mean where it can be
        stored, and the least where it could only stand in for a release."""
        odds, inflow = chain.probability[season].mean(axis=0), chain.inflow[season]
        return np.where(self.stored, odds @ inflow, inflow[odds > 0].min(axis=0))

    def table(self, chain: Markov, progress: Callable[[str, int, int], None]) -> Moves:
        seasons, patterns, _ = chain.inflow.shape
        states, axes = self.grid.size, len(self.grid.axes)
        possible = chain.probability.sum(axis=1) > 0
        possible[0] |= chain.opening.any(axis=0)
        counts = np.zeros((seasons, patterns, states + 1), np.int64)
        action, reward = np.empty(0, np.int32), np.empty(0)
        position = np.empty((0, axes), np.float32)
        columns: list[np.ndarray] = [action, reward, position]
        together = max(1, 200_000 // self.actions)  # states whose moves one call lists

        def part(task: tuple[int, int, int]) -> list[np.ndarray]:
            t, p, first = task
            starts, inflow = self.grid.storages[first : first + together], chain.inflow[t, p].copy()
            most = len(starts) * self.actions
            found = [np.empty((most, *column.shape[1:]), column.dtype) for column in columns]
            count = tabulate(
                self.physics,
                new_work(self.physics),
                t,
                self.menu,
                self._listing(),
                starts,
                self.expected_inflow(chain, t) if self.menu.blind else inflow,
                inflow,
                counts[t, p, first + 1 :],
                *found,
            )
            return [column[:count].copy() for column in found]

        firsts = range(0, states, together)
        tasks = [(t, p, first) for t, p in np.argwhere(possible).tolist() for first in firsts]
        for done in range(0, len(tasks), 64):
            progress("allocating", done, len(tasks))
            parts = each(part, tasks[done : done + 64])
            for column, more in zip(columns, zip(*parts, strict=True), strict=True):
                size = len(column)  # grown in place, since a copy would double the peak of memory
                column.resize((size + sum(map(len, more)), *column.shape[1:]), refcheck=False)
                np.concatenate(more, out=column[size:])
        return Moves(
            counts.cumsum().reshape(counts.shape), action, reward, position, self.menu.stride
        )

    def best(
        self,
        rows: Ints,
        starts: Floats,
        inflow: Floats,
        case: Ints,
        outlook: Outlook,
        learnt: Floats = _NOTHING_LEARNT,
    ) -> tuple[Floats, Floats]:
        """From storages (n, reservoirs): the best move's worth, and its targets."""
        best, chosen = np.empty(len(starts)), np.zeros(starts.shape)
        rows, case = packed(rows.astype(np.int64)), packed(case.astype(np.int64))
        starts, inflow = packed(np.asarray(starts, float)), packed(np.asarray(inflow, float))

        def part(first: int, last: int) -> None:
            look_ahead(
                self.physics,
                new_work(self.physics),
                rows,
                self.menu,
                self._listing(),
                starts,
                inflow,
                case,
                outlook,
                learnt,
                best,
                chosen,
                first,
                last,
            )

        spread(part, len(starts), len(starts) * self.seconds * max(len(outlook.inflow), 1))
        return best, chosen


def certain(futures: Floats) -> Outlook:
    """The outlook of a decision that knows its inflow."""
    return Outlook(packed(futures), np.empty((0, 0)), np.empty((0, 0)), np.empty((0, 0), np.int64))
