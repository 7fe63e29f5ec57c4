"""Decisions that end on the grid, as in Archibald, McKinnon and Thomas (1997), section 3.

This arranges arrays for the tuned kernels. They cover hydropower on a tree; `moves.py` covers
everything else.
"""

from __future__ import annotations

import math

import numpy as np

from reservoir_cli.arrays import Floats, Ints
from reservoir_cli.engines.dp.grid import Grid, levels_at, storages_at
from reservoir_cli.engines.dp.hydropower_kernels import Cut, Revenue, look_ahead, sweep
from reservoir_cli.engines.outcomes import Outcomes
from reservoir_cli.jit.simd import WIDTH
from reservoir_cli.jit.threads import each, spread, thread_count
from reservoir_cli.model import features as uses
from reservoir_cli.model.curves import Curve
from reservoir_cli.model.feature_table import FeatureTable
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.stakes import keeping_weights, typical_water_value

_TAIL_STATES = 64  # the least that fills the SIMD slots well
SECONDS_PER_PAIR = 2e-11  # of a state and an action, under one outcome


HYDROPOWER = FeatureTable(
    (uses.cyclic, uses.unmodelled_inflows, uses.varying_head, uses.non_concave)
)


class Hydropower:
    """What the tuned kernels need of a problem, whatever the grid."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.upstream = problem.reaches.astype(float)
        self.slack = 1e-9 * problem.volume_scale
        turbines = [reservoir.turbine for reservoir in problem.reservoirs]
        rows = problem.time.rows
        self.capacity = np.array([t.capacity if t else np.zeros(rows) for t in turbines]).T.copy()
        curves = [t.productivity if t else Curve.constant(0.0) for t in turbines]
        self._fixed = np.array([curve.y[0, 0] for curve in curves])
        self._heads = [(i, curve) for i, curve in enumerate(curves) if not curve.is_constant]
        self._revenues: dict[int, Revenue] = {}

    def subtree(self, amounts: Floats) -> Floats:
        """(..., nodes): each node's amount with those of all the nodes above it."""
        total = amounts.T.copy()
        for i, reservoir in enumerate(self.problem.reservoirs):
            if reservoir.to >= 0:
                total[reservoir.to] += total[i]
        return np.ascontiguousarray(total.T)

    def rate(self, storage: Floats) -> Floats:
        """(..., nodes): productivity."""
        rate = np.tile(self._fixed, (*storage.shape[:-1], 1))
        for i, curve in self._heads:
            rate[..., i] = curve(storage[..., i])
        return rate

    def revenue(self, row: int) -> Revenue:
        if row not in self._revenues:
            prices = [t.function for t in self.problem.terms if isinstance(t.function, Curve)]
            curve = (prices[0] if prices else Curve.constant(0.0)).rows(row)
            x, y, slope = curve.x[0], curve.y[0], curve.slope[0]
            knot, change = (x[1:], np.diff(slope)) if len(x) > 1 else (np.zeros(1), np.zeros(1))
            lines = len(x) if curve.is_concave else 0
            intercept = y - slope * x
            self._revenues[row] = Revenue(
                float(slope[0]), knot.copy(), change, slope[:lines].copy(), intercept[:lines]
            )
        return self._revenues[row]


class HydropowerStage:
    """The Bellman step on one grid."""

    def __init__(self, plant: Hydropower, grid: Grid, focus: int | None = None) -> None:
        self.plant, self.grid, self.focus = plant, grid, focus
        levels = grid.levels.tolist()
        split = len(levels)
        while split > 0 and math.prod(levels[split:]) < _TAIL_STATES:
            split -= 1
        self.tails = math.prod(levels[split:])
        self.heads = grid.size // self.tails
        # Padding repeats the last state, so that spare SIMD slots hold nothing new.
        self.padded = np.minimum(np.arange(-(-self.tails // WIDTH) * WIDTH), self.tails - 1)
        head_states = np.arange(self.heads) * self.tails
        self.head_held, tail_held = (
            plant.subtree(levels_at(grid, states) * grid.spacing)
            for states in (head_states, self.padded)
        )
        self.tail_held = np.ascontiguousarray(tail_held.T)
        in_tail = plant.subtree((grid.axis >= split).astype(float)) > 0
        per_level = plant.subtree((grid.axis == np.arange(split)[:, None]) * grid.spacing).T
        part = np.where(in_tail, np.where(per_level.any(axis=1), 1, 2), 0)
        # Of equal decisions, this bonus on each end state makes the fullest win.
        held = grid.storages @ keeping_weights(plant.problem)[0]
        self.bonus = (1e-11 * typical_water_value(plant.problem) * held).reshape(self.heads, -1)
        self.order = order = np.argsort(part, kind="stable")
        head_nodes = int((part == 0).sum())
        self.cut = Cut(
            head_nodes,
            int((part < 2).sum()),
            grid.levels[:split].copy(),
            grid.stride[:split] // self.tails,
            np.ascontiguousarray(per_level[order]),
            np.ascontiguousarray(plant.rate(storages_at(grid, head_states))[:, order[:head_nodes]]),
            np.ascontiguousarray(self.tail_held[order]),
            np.ascontiguousarray(plant.rate(storages_at(grid, self.padded)).T[order]),
            plant.slack,
        )

    def step(
        self, season: int, outcomes: Outcomes, values: Floats, threaded: bool = True
    ) -> tuple[Floats, Floats | None]:
        """Values at the period's start, and the focus's releases (outcomes, states) if it has
        one."""
        plant, count = self.plant, len(outcomes.pattern)
        ahead = outcomes.ahead(values).reshape(count, self.heads, self.tails)
        ahead = ahead if self.focus is None else ahead + self.bonus
        typical = ahead.mean(axis=1)
        excess = (ahead - typical[:, None]).max(axis=2)
        best = np.empty(ahead.shape)
        choice = np.zeros(ahead.shape if self.focus is not None else (0, 0, 0), np.int64)
        inflow = plant.subtree(outcomes.inflow)
        ordered, turbine = (
            np.ascontiguousarray(inflow[:, self.order]),
            plant.capacity[season, self.order],
        )
        revenue, vectors = plant.revenue(season), len(self.padded) // WIDTH
        starts = np.searchsorted(outcomes.pattern, np.arange(len(inflow) + 1))
        seconds = count * (self.heads * self.tails) ** 2 * SECONDS_PER_PAIR
        pieces = 1
        if threaded and seconds > 1e-3:
            pieces = min(vectors, max(2 * thread_count(), int(5 * seconds)))

        def part(task: tuple[int, int]) -> None:
            j, piece = task
            own = slice(starts[j], starts[j + 1])
            tables = ahead[own], typical[own], excess[own], best[own], choice[own]
            first, last = (vectors * k // pieces for k in (piece, piece + 1))
            sweep(self.cut, revenue, ordered[j], turbine, *tables, first, last)

        tasks = [(j, piece) for piece in reversed(range(pieces)) for j in range(len(inflow))]
        each(part, tasks, threaded=pieces > 1)
        release = None
        if self.focus is not None:
            best -= self.bonus.ravel()[choice]
            held = (
                self.head_held[:, [self.focus]] + self.tail_held[self.focus, : self.tails]
            ).ravel()
            release = (
                held + inflow[outcomes.pattern, self.focus, None] - held[choice.reshape(count, -1)]
            )
        return outcomes.expected(best.reshape(count, -1)), release

    def decide(
        self, row: int, storage: Floats, inflow: Floats, ahead: Floats, outcome: Ints
    ) -> tuple[Floats, Floats, Floats]:
        """From any storages (n, nodes): the best value, its end storages, and its outflows."""
        plant, count = self.plant, len(storage)
        water = plant.subtree(storage - self.grid.base + inflow)
        rate = plant.rate(storage)
        table = np.ascontiguousarray(
            (ahead.reshape(-1, *self.bonus.shape) + self.bonus)[..., self.padded]
        )
        best, choice = np.empty(count), np.empty(count, np.int64)

        def part(first: int, last: int) -> None:
            own, held = slice(first, last), (self.head_held, self.tail_held, plant.slack)
            situations = water[own], rate[own], table, outcome[own]
            look_ahead(
                held, plant.revenue(row), plant.capacity[row], *situations, best[own], choice[own]
            )

        spread(part, count, count * table[0].size * storage.shape[1] * 2e-10)
        head, tail = np.divmod(choice, len(self.padded))
        end = storages_at(self.grid, head * self.tails + self.padded[tail])
        best -= self.bonus[head, self.padded[tail]]
        return best, end, water - self.head_held[head] - self.tail_held.T[tail]
