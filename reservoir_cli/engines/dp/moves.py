"""Decisions under any physics, with values interpolated between the grid's levels."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reservoir_cli.arrays import Floats, Ints, packed
from reservoir_cli.engines.dp.choice_kernels import Choice, Outlook, best_moves
from reservoir_cli.engines.dp.grid import Grid, storages_at
from reservoir_cli.engines.dp.move_kernels import Cursor, Menu, Tools, tabulate
from reservoir_cli.engines.outcomes import Outcomes
from reservoir_cli.evaluation.costs import crowding
from reservoir_cli.jit.threads import spread
from reservoir_cli.model import features as uses
from reservoir_cli.model.curves import Curve
from reservoir_cli.model.problem import Problem, Quantity
from reservoir_cli.model.records import Physics, new_work
from reservoir_cli.model.schedule import contested_links
from reservoir_cli.model.stakes import keeping_weights, typical_water_value, violation_cost

MOST_CONTESTED = 3
Groups = Sequence[Sequence[int]]  # by axis, its reservoirs

_CELLS = 400_000  # starts times reservoirs that are searched in one go


def releases_between(problem: Problem, axes: int) -> int:
    """Under linear rewards the best release is at a limit or a level; otherwise it may be
    between."""
    is_linear = all(
        term.function.knots == 1
        if isinstance(term.function, Curve)
        else term.function.exponent == 1
        for term in problem.terms
    )
    return 0 if is_linear else {1: 15, 2: 5}.get(axes, 2)


def last_users(problem: Problem) -> Ints:
    """(reservoirs,): 1 where more water in store can do no harm, and none below can use it."""
    reservoirs = problem.reservoirs
    turbines = [r.turbine for r in reservoirs if r.turbine]
    curves = [curve for _, curve in problem.end_values] + [t.productivity for t in turbines]
    harms = any(r.is_lossy or not r.can_spill for r in reservoirs) or any(
        t.tailwater for t in turbines
    )
    harms |= bool(problem.transfers) or any(r.min_curve or r.max_curve for r in reservoirs)
    harms |= any(curve.slope.min() < 0 for curve in curves)
    for term in problem.terms:
        if isinstance(term.function, Curve):
            harms |= term.function.slope.min() < 0 or term.quantity == Quantity.RELEASE
        else:
            harms |= term.function.above
    has_use = np.array(
        [r.stores or bool(r.turbine) or r.must_release or r.to != r.spill_to for r in reservoirs]
    )
    used_below = np.triu(problem.reaches, 1) @ has_use
    is_open = [
        r.to != r.spill_to or bool(r.turbine and np.isinf(r.turbine.capacity).any())
        for r in reservoirs
    ]
    shared = any(len(demand.sources) > 1 for demand in problem.demands)
    return (~used_below & ~np.array(is_open) & (not harms and not shared)).astype(np.int64)


def search_timer(problem: Problem, patterns: int) -> Callable[[Groups, Sequence[int]], float]:
    """The seconds from one state under one case, for a grid's groups and levels.

    What they share is found once, since a network has a grid for each reservoir.
    """
    reservoirs, between = problem.reservoirs, cache(partial(releases_between, problem))
    lossy = 1 + any(reservoir.is_lossy for reservoir in reservoirs)
    passes = max(2 * len(held_back(problem)), 1) + 3 * (uses.lake_intakes in problem.features)
    works = 4 * len(problem.transfers) + sum(r.is_regulated for r in reservoirs) + crowding(problem)
    dispatch = problem.dispatch_seconds
    low, high = problem.spans
    most = np.array([reservoir.release_max.max() for reservoir in reservoirs])
    reach = np.minimum(np.divide(most, high - low, out=np.zeros(len(most)), where=high > low), 0.6)

    def seconds(groups: Groups, levels: Sequence[int]) -> float:
        actions = 1.0
        for group, count in zip(groups, levels, strict=True):
            tried = count + 2.0
            if len(group) == 1:
                tried = float(reach[group[0]]) * count + 2 + between(len(levels)) / 2
                tried *= 1.0 if reservoirs[group[0]].can_spill else 0.8  # some would overflow
            actions = min(actions * tried, 1e150)
        alone = all(len(group) == 1 for group in groups)
        walked = problem.size - (max(groups[-1]) if alone and groups else 0)
        if not problem.inflow_known:
            walked = 3 * patterns * (problem.size + 2)
        return actions * passes * (5e-8 + 2.5e-8 * (walked + works) * lossy + dispatch)

    return seconds


def known_outlook(ahead: Floats) -> Outlook:
    """The outlook of a decision that knows its inflow."""
    return Outlook(packed(ahead), np.empty((0, 0)), np.empty((0, 0)), np.empty((0, 0), np.int64))


def outlook_of(outcomes: Outcomes, ahead: Floats) -> Outlook:
    return Outlook(*map(packed, (ahead, outcomes.inflow, outcomes.probability, outcomes.index)))


def menu_parts(
    problem: Problem, grid: Grid, contested: Sequence[int] = ()
) -> tuple[Ints, Ints, Floats, float, Ints]:
    """The fields of a menu from `order` on. Groups keep the order that they were given in."""
    turn = np.argsort(problem.schedule.order)
    first = np.array([turn[grid.axis == a].min() for a in range(len(grid.levels))], np.int64)
    order = np.argsort(first) if grid.alone.all() else np.arange(len(first))
    tie = 1e-13 * typical_water_value(problem) * problem.volume_scale
    return (
        order,
        first,
        np.concatenate(keeping_weights(problem)),
        tie,
        np.array(contested, np.int64),
    )


def held_back(problem: Problem) -> list[int]:
    """The links whose draws a search chooses. Each costs it two more passes."""
    return contested_links(problem)[:MOST_CONTESTED]


@dataclass(frozen=True)
class MoveSearch:
    """The search of `choice_kernels` on one grid."""

    physics: Physics
    grid: Grid
    menu: Menu
    seconds: float  # from one start

    def tools(self) -> Tools:
        """What each kernel takes first, for one thread."""
        physics, grid = self.physics, self.grid
        nodes, axes = len(grid.axis), len(grid.levels)
        # Small arrays are cut from blocks, so that two threads' do not share a cache line.
        real = np.zeros((6, nodes + 16))
        real[3] = np.nan
        choices = np.zeros((axes, grid.storage.shape[1] + self.menu.releases + 16))
        tried, position = np.zeros(axes + 16, np.int64)[:axes], real[4, :axes].reshape(1, axes)
        cursor = Cursor._make([choices, tried, position, *real[:4, :nodes], real[5, :3]])
        return Tools(physics, new_work(physics), new_work(physics), grid, self.menu, cursor)

    @property
    def actions(self) -> int:
        """The most moves from one start."""
        return math.prod(levels + self.menu.releases + 1 for levels in self.grid.shape)

    def moves(
        self, row: int, starts: Floats, listed: Floats, inflow: Floats, counts: Ints
    ) -> list[NDArray[Any]]:
        """The action, reward and end position of each move from each start, end to end. `counts`
        gets their numbers. The inflows are one for all starts, or one for each."""
        most, axes = len(starts) * self.actions, len(self.grid.levels)
        found = np.empty(most, np.int32), np.empty(most), np.empty((most, axes), np.float32)
        listed, inflow = packed(np.atleast_2d(listed)), packed(np.atleast_2d(inflow))
        count = tabulate(self.tools(), row, starts, listed, inflow, counts, *found)
        return [column[:count].copy() for column in found]

    def best(
        self,
        rows: Ints,
        starts: Floats,
        listed: Floats,
        case: Ints,
        outlook: Outlook,
        learnt: Floats | None = None,
        given: Choice | None = None,
        threaded: bool = True,
    ) -> Choice:
        """From storages (n, reservoirs): the best moves.

        See `best_moves`. The menu may say that moves are `given`, and only to be refined.
        """
        count = len(starts)
        rows, case = (packed(np.asarray(part, np.int64)) for part in (rows, case))
        starts, listed = (packed(np.asarray(part, float)) for part in (starts, listed))
        table = np.empty((count, 0), np.float32) if learnt is None else learnt
        limit = np.full((count, len(self.physics.links)), np.inf)
        out = Choice(np.empty(count), np.empty(starts.shape), np.empty(starts.shape), limit)
        out = (
            out
            if given is None
            else out._replace(release=given.release.copy(), limit=given.limit.copy())
        )

        def part(first: int, last: int) -> None:
            own = slice(first, last)
            situations = rows[own], starts[own], listed[own], case[own]
            best_moves(
                self.tools(), *situations, outlook, table[own], Choice(*(a[own] for a in out))
            )

        spread(part, count, count * self.seconds * threaded)
        return out


class SearchStage:
    """The Bellman step on one grid."""

    def __init__(
        self, problem: Problem, physics: Physics, grid: Grid, focus: int | None, holds: bool
    ) -> None:
        """Unless it `holds` demands back, each draws all that it can."""
        self.grid, self.focus, self.blind = grid, focus, not problem.inflow_known
        axes = len(grid.levels)
        releases, penalty = 3 + releases_between(problem, axes), violation_cost(problem)
        menu = Menu(
            releases,
            True,
            last_users(problem),
            penalty,
            self.blind,
            False,
            False,
            *menu_parts(problem, grid, held_back(problem) if holds else ()),
        )
        groups = [np.flatnonzero(grid.axis == a).tolist() for a in range(axes)]
        self.search = MoveSearch(physics, grid, menu, search_timer(problem, 5)(groups, grid.shape))

    @staticmethod
    def _typical_inflows(outcomes: Outcomes) -> Floats:
        """(states, 3, reservoirs): the driest, the mean and the wettest."""
        probability, total = outcomes.probability, outcomes.inflow.sum(axis=1)
        driest = np.where(probability > 0, total, np.inf).argmin(axis=1)
        wettest = np.where(probability > 0, total, -np.inf).argmax(axis=1)
        mean = np.einsum("sj,ji->si", probability, outcomes.inflow)
        return np.stack([outcomes.inflow[driest], mean, outcomes.inflow[wettest]], axis=1)

    def step(
        self, season: int, outcomes: Outcomes, values: Floats, threaded: bool = True
    ) -> tuple[Floats, Floats | None]:
        """Values at the period's start, and the focus's releases (cases, states) if it has one."""
        listed = (
            self._typical_inflows(outcomes)
            if self.blind
            else outcomes.inflow[outcomes.pattern, None]
        )
        rows = outcomes.row[outcomes.index[:, 0]] if self.blind else outcomes.row
        outlook, shape = (
            outlook_of(outcomes, outcomes.ahead(values)),
            (len(listed), self.grid.size),
        )
        best, releases = np.empty(shape), None if self.focus is None else np.empty(shape)
        for first in range(0, best.size, together := 1 + _CELLS // len(self.grid.axis)):
            state, case = np.divmod(np.arange(first, min(first + together, best.size)), len(listed))
            situations = (rows[case], storages_at(self.grid, state), listed[case], case)
            best[case, state], release, *_ = self.search.best(
                *situations, outlook, threaded=threaded
            )
            if releases is not None:
                releases[case, state] = release[:, self.focus]
        return best if self.blind else outcomes.expected(best), releases

    def decide(
        self,
        rows: Ints,
        storage: Floats,
        inflow: Floats | None,
        outcomes: Outcomes,
        ahead: Floats,
        case: Ints,
        given: Choice | None = None,
    ) -> Choice:
        """From any storages (n, nodes): the best moves.

        `case` is each one's outcome or, where the inflow is not known, its state. Of moves that are
        `given`, only the focus's release and the draws are improved.
        """
        listed = self._typical_inflows(outcomes)[case] if inflow is None else inflow[:, None]
        only = -1 if given is None or self.focus is None else self.focus
        menu = self.search.menu._replace(polish=True, only=only)
        search = replace(self.search, menu=menu, seconds=self.search.seconds + 3e-6)
        return search.best(rows, storage, listed, case, outlook_of(outcomes, ahead), given=given)
