"""`ndp`: nested dynamic programming on inflows that are known in advance.

    V_t(s) = max over s' of [g_t(s, s', q_t) + gamma * V_t+1(s')]

It is solved for each evaluation scenario, and is the benchmark for `nsdp` and `nrl`.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from reservoir_cli.arrays import Floats, Labelled
from reservoir_cli.engines.dp.grid import Grid, count_of, grid_details, slopes, terminal_table
from reservoir_cli.engines.dp.moves import known_outlook
from reservoir_cli.engines.dp.nested.options import (
    MAX_LEVELS,
    GridOptions,
    choose_levels,
    grid_arrays,
    nested_grid,
    restore_grid,
    shape_of,
    size_text,
)
from reservoir_cli.engines.dp.nested.table import (
    NESTED,
    moves_per_state,
    nested_search,
    release_choices,
    seconds_per_move,
)
from reservoir_cli.errors import UnfitError
from reservoir_cli.evaluation.method import Context, Estimate, Fit, Method, Solution
from reservoir_cli.evaluation.policy import Decision, Observation, Policy, by_period
from reservoir_cli.model import features as uses
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.scenarios import Scenarios
from reservoir_cli.model.stakes import planning_discounts

_CELLS = 4_000_000  # scenarios are solved together while their values are no more than this


class NdpOptions(GridOptions):
    levels: int | None = Field(default=None, ge=2, le=MAX_LEVELS)
    """Evenly spaced storage levels of each reservoir. Default: 201; fewer where that is slow."""
    decisions: Literal["grid", "interpolated"] | None = None  # type: ignore[assignment]
    """End every period on a level, or also try releases that end between. Default: grid if
    `levels` or `storages` states one."""

    @property
    def kind(self) -> str:
        return self.decisions or ("grid" if self.levels or self.storages else "interpolated")


@dataclass(frozen=True)
class Trajectory:
    """Arrays are (scenarios, periods, reservoirs)."""

    storage: Floats
    water_value: Floats
    estimate: float = np.nan  # what the recursion expects, weighted over the scenarios


def _joined(trajectories: list[Trajectory]) -> Trajectory:
    return Trajectory(
        np.concatenate([trajectory.storage for trajectory in trajectories]),
        np.concatenate([trajectory.water_value for trajectory in trajectories]),
        sum(trajectory.estimate for trajectory in trajectories),
    )


class NdpPolicy(Policy):
    """The trajectories that it has found. On other scenarios it finds new ones."""

    clairvoyant = True

    def __init__(self, problem: Problem, grid: Grid, decisions: str) -> None:
        self.grid, self.problem = grid, problem
        self.backward, self.forward = (
            nested_search(problem, grid, release_choices(problem, decisions, fine), blind=False)
            for fine in (False, True)
        )
        self.known: dict[str, Trajectory] = {}

    def trajectory(
        self, scenarios: Scenarios, advance: Callable[[int], None] = lambda _: None
    ) -> Trajectory:
        cells = self.grid.size * (len(scenarios.timeline) + 3 * self.problem.size)
        together = max(1, _CELLS // cells)
        parts = (slice(n, n + together) for n in range(0, len(scenarios), together))
        return _joined([self._solve(scenarios.take(own), advance) for own in parts])

    def _solve(self, scenarios: Scenarios, advance: Callable[[int], None]) -> Trajectory:
        grid, discount = self.grid, planning_discounts(self.problem)[scenarios.timeline.season]
        inflow, rows, (count, length, size) = (
            scenarios.inflow,
            scenarios.rows,
            scenarios.inflow.shape,
        )
        probabilities = scenarios.final_probabilities
        ahead = np.empty((length, count, grid.size))  # of each end storage, discounted once
        ahead[-1] = discount[-1] * np.einsum(
            "nk,ks->ns", probabilities, terminal_table(self.problem, grid, probabilities.shape[1])
        )
        own, starts = np.arange(count).repeat(grid.size), np.tile(grid.storages, (count, 1))
        for t in range(length - 1, 0, -1):
            best, *_ = self.backward.best(
                rows[own, t], starts, inflow[own, t, None], own, known_outlook(ahead[t])
            )
            ahead[t - 1] = discount[t - 1] * best.reshape(count, -1)
            advance(count)
        advance(count)

        storage, own = np.empty(inflow.shape), np.arange(count)
        start = np.tile(self.problem.initial, (count, 1))
        for t in range(length):
            best, _, start, _ = self.forward.best(
                rows[:, t], start, inflow[:, t, None], own, known_outlook(ahead[t])
            )
            storage[:, t] = start
            if t == 0:
                estimate = float(np.sum(scenarios.weight * best))
        table_row = (np.arange(length) * count + own[:, None]).ravel()
        prices = slopes(
            grid, ahead.reshape(length * count, -1), table_row, storage.reshape(-1, size)
        )
        return Trajectory(storage, prices.reshape(storage.shape), estimate)

    def decide(self, seen: Observation) -> Decision:
        raise UnfitError("ndp needs all future inflows, so it gives no rule; use nsdp or nrl")

    def plan(self, scenarios: Scenarios) -> Decision:
        found = self.known.get(scenarios.key) or self.trajectory(scenarios)
        return Decision(storage=found.storage)

    def table(self) -> dict[str, NDArray[Any]]:
        found, problem = _joined(list(self.known.values())), self.problem
        columns = {}
        for i in (i for i in problem.listed if problem.reservoirs[i].stores):
            columns[f"end storage: {problem.names[i]}"] = found.storage[..., i]
            columns[f"water value: {problem.names[i]}"] = found.water_value[..., i]
        return by_period(columns, found.storage.shape[:2])

    def arrays(self) -> dict[str, Labelled]:
        found, units = _joined(list(self.known.values())), self.problem.units
        dims = ("scenario", "period", "reservoir")
        return grid_arrays(self.problem, self.grid) | {
            "storage": Labelled(found.storage, dims, units.volume),
            "water_value": Labelled(found.water_value, dims, units.price),
        }


def _costs(problem: Problem, options: NdpOptions) -> Callable[[int], Estimate]:
    scenario_set = problem.inflows.evaluation(problem.sampling, 0)
    length = len(scenario_set.timeline)

    def cost(levels: int) -> Estimate:
        shape = shape_of(problem, options, levels)
        coarse, fine = (release_choices(problem, options.kind, fine) for fine in (False, True))
        moves = count_of(shape) * (length - 1) * moves_per_state(problem, shape, coarse)
        moves += length * moves_per_state(problem, shape, fine)
        each = moves * seconds_per_move(problem)
        seconds = scenario_set.count * each + 1e-4 * length
        size = 8 * count_of(shape) * (length + 4 * problem.size)

        size += 32 * scenario_set.count * length * problem.size
        periods = scenario_set.count * length
        return Estimate(
            seconds,
            size,
            f"{size_text(shape)} in {periods:,} periods",
            per_decision=each / length,
            stored=16.0 * periods * problem.size,
            foresees=True,
        )

    return cost


class NestedDP(Method[NdpOptions]):
    name = "ndp"
    summary = "Nested DP with every inflow known in advance: the benchmark for nsdp and nrl"
    options = NdpOptions
    has_storage_grid = True
    feature_table = replace(
        NESTED,
        approximated={f: n for f, n in NESTED.approximated.items() if f != uses.dated_series},
    )

    def fit(self, problem: Problem, options: NdpOptions) -> Fit:
        how = "keeps to the" if options.kind == "grid" else "interpolates values between"
        notes = (f"{how} storage levels, so its value is no strict bound",)
        return Fit(approximations=notes * bool(problem.storing.size))

    def estimate(self, problem: Problem, options: NdpOptions) -> Estimate:
        cost = _costs(problem, options)
        return cost(choose_levels(options, cost, finest=201))

    def solve(self, problem: Problem, options: NdpOptions, context: Context) -> Solution:
        grid = nested_grid(
            problem, options, choose_levels(options, _costs(problem, options), finest=201)
        )
        scenario_set = problem.inflows.evaluation(problem.sampling, context.seed)
        policy, done = NdpPolicy(problem, grid, options.kind), 0

        def advance(periods: int) -> None:
            nonlocal done
            done += periods
            context.progress("periods", done, scenario_set.count * len(scenario_set.timeline))

        for batch in scenario_set.batches(problem.size):
            policy.known[batch.key] = policy.trajectory(batch, advance)
        estimate = sum(found.estimate for found in policy.known.values())
        details = grid_details(grid) | {"decisions": options.kind, "estimate": estimate}
        # Only where the one scenario is certain is hindsight something that a real policy has too.
        is_optimal = options.kind == "grid" and problem.inflows.is_certain
        return Solution(policy, details, claim="grid" if is_optimal else None)

    def restore(
        self, problem: Problem, options: NdpOptions, arrays: Mapping[str, NDArray[Any]]
    ) -> Policy:
        policy = NdpPolicy(problem, restore_grid(problem, arrays), options.kind)
        # Filed under no scenarios' key: it is there to be exported, and a replay solves afresh.
        policy.known[""] = Trajectory(arrays["storage"], arrays["water_value"])
        return policy
