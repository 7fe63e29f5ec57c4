"""The moves of the nested methods, and the table of them all."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from reservoir_cli.arrays import Floats, Ints
from reservoir_cli.engines.dp.grid import Grid, count_of
from reservoir_cli.engines.dp.move_kernels import Menu
from reservoir_cli.engines.dp.moves import MoveSearch, last_users, menu_parts
from reservoir_cli.engines.inflow_state import SMALL_GRID
from reservoir_cli.inflows.markov import Markov
from reservoir_cli.jit.threads import each
from reservoir_cli.model import features as uses
from reservoir_cli.model.feature_table import (
    BY_STORAGE_ALONE,
    HOLDS_NO_DRAW,
    OUTCOME_MEANS,
    FeatureTable,
)
from reservoir_cli.model.packing import pack
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.stakes import least_water_value, violation_cost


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
    counts, uses = [], sum(demand.amount.mean() for demand in problem.demands)
    for i, levels, is_last in zip(
        problem.storing, shape, _last(problem, releases)[problem.storing], strict=True
    ):
        reservoir = problem.reservoirs[i]
        low, high = reservoir.span
        reach = float(reservoir.release_max.max())
        if is_last:
            reach = min(
                reach, uses + (reservoir.turbine.capacity.max() if reservoir.turbine else 0)
            )
        share = min(reach / (high - low) if high > low else 0.0, 0.6)
        possible = 1.0 if reservoir.can_spill else 0.67  # the others would overflow
        counts.append(max(possible * (share * levels + 0.7 * releases), 1.0))
    return count_of(counts)


def seconds_per_move(problem: Problem) -> float:
    shared = len(problem.links) * (len(problem.links) > 1)
    walked = problem.size - max(problem.storing, default=0)
    return 5e-8 + 2e-8 * (walked + len(problem.storing)) + 4e-8 * shared + problem.dispatch_seconds


def seconds_per_decision(
    problem: Problem, shape: Sequence[int], decisions: str, states: int, patterns: int
) -> float:
    """Of a policy that looks one period ahead on a table of values."""
    moves = moves_per_state(problem, shape, release_choices(problem, decisions, fine=True))
    each = seconds_per_move(problem) * (1 if problem.inflow_known else patterns / 2)
    if len(problem.links) > 1 and any(reservoir.is_lossy for reservoir in problem.reservoirs):
        each *= 1 if decisions == "grid" else 3  # the water is shared again as its losses settle
    moves *= 0.5 if len(shape) > 2 else 1  # below the first, many choices are out of reach
    return 5e-6 + moves * each + 5e-10 * states * min(count_of(shape), SMALL_GRID)


def table_cost(
    problem: Problem, shape: Sequence[int], releases: int, patterns: int
) -> tuple[float, float, float]:
    """The number of moves in a table, the seconds to list them, and their bytes."""
    per_pattern = count_of(shape) * moves_per_state(problem, shape, releases)
    count, size = problem.time.periods * patterns * per_pattern, 12 + 4 * len(shape)
    seconds = count * seconds_per_move(problem) * (1 if problem.inflow_known else 2)
    return count, seconds, 1.6 * (count + patterns * per_pattern) * size  # as measured at its peak


NESTED = FeatureTable(
    uses.COMMON,
    approximated={
        uses.unmodelled_inflows: "",
        uses.contested_draws: HOLDS_NO_DRAW,
        uses.priced_draws: "shares each release by the shortage penalties, "
        "not by supply or conveyance prices",
    }
    | BY_STORAGE_ALONE
    | OUTCOME_MEANS,
)


def _last(problem: Problem, releases: int) -> Ints:
    """On the grid, the useful release is rounded to a level, so more than it must be tried."""
    return last_users(problem) * (releases > 1)


def nested_search(
    problem: Problem, grid: Grid, releases: int, blind: bool, discount: float | None = None
) -> MoveSearch:
    menu = Menu(
        releases,
        False,
        _last(problem, releases),
        violation_cost(problem, discount),
        blind,
        blind,
        False,
        *menu_parts(problem, grid),
    )
    # The table keeps positions in single precision, so its values are no finer than this.
    menu = menu._replace(
        tie=max(menu.tie, 1e-7 * least_water_value(problem) * problem.volume_scale)
    )
    seconds = moves_per_state(problem, grid.shape, releases) * seconds_per_move(problem)
    return MoveSearch(pack(problem), grid, menu, seconds * (5 if blind else 1))


def expected_inflow(problem: Problem, chain: Markov, season: int) -> Floats:
    """What releases are listed for when the inflow is not known: the mean where it can be
    stored, and the least where it could only stand in for a release."""
    probability, inflow = chain.probability[season].mean(axis=0), chain.inflow[season]
    is_stored = problem.reaches[:, problem.storing].any(axis=1)
    return np.where(is_stored, probability @ inflow, inflow[probability > 0].min(axis=0))


def move_table(
    problem: Problem, search: MoveSearch, chain: Markov, progress: Callable[[str, int, int], None]
) -> Moves:
    seasons, patterns, _ = chain.inflow.shape
    storages, actions = search.grid.storages, search.actions
    states, axes = len(storages), len(search.grid.levels)
    possible = chain.probability.sum(axis=1) > 0
    possible[0] |= chain.opening.any(axis=0)
    counts = np.zeros((seasons, patterns, states + 1), np.int64)
    action, reward = np.empty(0, np.int32), np.empty(0)
    position = np.empty((0, axes), np.float32)
    columns: list[np.ndarray] = [action, reward, position]
    together = max(1, 200_000 // actions)  # states whose moves one call lists

    def part(task: tuple[int, int, int]) -> list[np.ndarray]:
        t, p, first = task
        starts, inflow = storages[first : first + together], chain.inflow[t, p].copy()
        listed = expected_inflow(problem, chain, t) if search.menu.blind else inflow
        return search.moves(t, starts, listed, inflow, counts[t, p, first + 1 :])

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
        counts.cumsum().reshape(counts.shape), action, reward, position, search.grid.stride
    )
