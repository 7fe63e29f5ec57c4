"""What `full` and `aggregate` do alike: options, the kind of stage, and looking ahead."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from reservoir_cli.arrays import Floats, Ints, Labelled
from reservoir_cli.engines.dp.choice_kernels import Choice
from reservoir_cli.engines.dp.grid import Grid, count_of
from reservoir_cli.engines.dp.hydropower import (
    HYDROPOWER,
    SECONDS_PER_PAIR,
    Hydropower,
    HydropowerStage,
)
from reservoir_cli.engines.dp.moves import (
    MOST_CONTESTED,
    Groups,
    SearchStage,
    held_back,
    search_timer,
)
from reservoir_cli.engines.dp.recursion import TYPICAL_SWEEPS, Bellman, Recursion
from reservoir_cli.engines.dp.table import TableStage, table_cost
from reservoir_cli.engines.inflow_state import (
    INDEX_LEVELS,
    SMALL_GRID,
    DroughtOptions,
    chain_arrays,
    chain_note,
    chain_shape,
    distinct,
    index_levels,
    pattern_seen,
    restore_chain,
    state_seen,
    values_between,
)
from reservoir_cli.engines.outcomes import outcomes_of
from reservoir_cli.errors import InputError, suggest
from reservoir_cli.evaluation.costs import SECONDS_PER_CALL, crowding, distinct_share
from reservoir_cli.evaluation.method import Context, Estimate, Fit, settling
from reservoir_cli.evaluation.policy import Decision, Observation
from reservoir_cli.inflows.markov import Markov
from reservoir_cli.model import features as uses
from reservoir_cli.model.feature_table import BY_STORAGE_ALONE, FeatureTable
from reservoir_cli.model.packing import pack
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.schedule import contested_links

Stage = HydropowerStage | SearchStage

MAX_LEVELS = 100_000
_PATIENCE = 120.0  # seconds on one core that a default grid may take


# The search runs the simulated physics. `chain_note` tells of the fitted model, with its size.
PLANNED = FeatureTable(uses.COMMON, approximated={uses.unmodelled_inflows: ""} | BY_STORAGE_ALONE)


class PlannerOptions(DroughtOptions):
    levels: int | None = Field(default=None, ge=2, le=MAX_LEVELS)
    """Storage levels on each axis. Default: 101 for one reservoir, 21 for two and 11 for more;
    fewer where interpolated decisions would take minutes."""
    levels_of: dict[str, int] = Field(default_factory=dict)
    """By reservoir, a number of levels of its own."""
    decisions: Literal["grid", "interpolated"] | None = None
    """End every period on the grid, or anywhere. Default: grid for hydropower under Markov
    inflows."""
    tolerance: float = Field(default=1e-4, gt=0, lt=1)
    """A cyclic horizon has converged when a year adds the same to every state, within this
    share."""
    max_sweeps: int = Field(default=200, ge=1)
    """The most years that a cyclic horizon is iterated."""


def on_grid(problem: Problem, options: PlannerOptions) -> bool:
    if options.decisions is not None:
        return options.decisions == "grid"
    return isinstance(problem.inflows, Markov) and HYDROPOWER.covers(problem)


def is_tabulated(problem: Problem, options: PlannerOptions) -> bool:
    """Whether the moves are listed once for all sweeps and all levels of the drought index."""
    return (
        uses.unmodelled_inflows in problem.features
        and problem.inflow_known
        and not on_grid(problem, options)
        and not held_back(problem)
        and (len(problem.storing) == 1 or index_levels(problem, options) > 1)
    )


def with_index(problem: Problem, options: PlannerOptions) -> PlannerOptions:
    """With the default levels of the drought index."""
    if options.drought_levels is not None:
        return options
    indexed = options.model_copy(update={"drought_levels": INDEX_LEVELS})
    axes, is_short = len(problem.storing), problem.time.periods <= 12
    if is_tabulated(problem, indexed):
        return indexed if axes == 1 or (axes == 2 and is_short) else options
    return indexed if axes == 1 and is_short and problem.inflow_known else options


def grid_fit(problem: Problem, options: PlannerOptions, draws: bool = True) -> Fit:
    """`draws` says that the grid search also chooses the policy's draws."""
    if options.decisions == "grid" and (beyond := HYDROPOWER.inexact(problem)):
        return Fit(
            f"decisions on the grid cannot honour {beyond[0].title}; leave out the option decisions"
        )
    notes = chain_note(problem, options)
    if problem.storing.size and not on_grid(problem, options):
        notes += ("interpolates values between storage levels",)
    if draws and (count := len(contested_links(problem))) > MOST_CONTESTED:
        notes += (
            f"can hold back only the {MOST_CONTESTED} least valuable of the {count} draws whose "
            "water has another use; sddp and water-values choose them all",
        )
    return Fit(approximations=notes)


def levels_by_reservoir(problem: Problem, options: PlannerOptions, default: int) -> list[int]:
    levels = [default] * problem.size
    for name, count in options.levels_of.items():
        if name not in problem.names:
            raise InputError(
                f"levels_of: unknown reservoir '{name}'; {suggest(name, problem.names)}"
            )
        if not 2 <= count <= MAX_LEVELS:
            raise InputError(f"levels_of.{name}: must be from 2 to {MAX_LEVELS:,}, not {count}")
        levels[problem.names.index(name)] = count
    return levels


def finest_levels(problem: Problem) -> int:
    return {1: 101, 2: 21}.get(len(problem.storing), 11)


def default_levels(
    problem: Problem, options: PlannerOptions, cost: Callable[[int], Estimate]
) -> int:
    if options.levels is not None:
        return options.levels
    finest = finest_levels(problem)
    if on_grid(problem, options):
        return finest
    choices = [levels for levels in (101, 51, 21, 15, 11, 9, 7, 5) if levels <= finest]
    return next((levels for levels in choices if cost(levels).seconds <= _PATIENCE), choices[-1])


def grid_costs(
    problem: Problem, options: PlannerOptions, grids: Sequence[tuple[Groups, Sequence[int]]]
) -> list[Estimate]:
    """For each grid, given by its groups and levels. The `bytes` leave out what is `stored`."""
    options, time = with_index(problem, options), problem.time
    states, patterns, outcomes = chain_shape(problem, options)
    steps = time.periods * TYPICAL_SWEEPS if time.cyclic else max(time.periods - 1, 0.01)
    cases = outcomes if problem.inflow_known else states
    inflows = patterns / index_levels(problem, options)
    is_on_grid, is_listed = on_grid(problem, options), is_tabulated(problem, options)
    timer, share = search_timer(problem, patterns), distinct_share(problem)
    crowded = crowding(problem) / (2 + problem.size)  # the share that it adds to a move's time
    # A decision goes on to settle its draws.
    refining = 1 + 10 * len(held_back(problem)) + 6 * min(crowded, 1)

    def cost(groups: Groups, levels: Sequence[int]) -> Estimate:
        size = count_of(levels)
        pairs = size * SECONDS_PER_PAIR * (1 + problem.size / 20)
        per_case = pairs if is_on_grid else timer(groups, levels)
        seconds, working = steps * size * cases * per_case, 8 * size * (4 * outcomes + 3 * states)
        if is_listed:
            listing = size * inflows * per_case
            seconds, tables = table_cost(time.periods, steps, listing, len(levels), 1 + crowded)
            working += tables
        weighing = 5e-10 * states * size * (size <= SMALL_GRID)
        return Estimate(
            seconds + 2e-4 * steps,
            working + 8 * time.periods * states * patterns,
            per_decision=share * (2e-6 + per_case * refining + weighing),
            per_call=SECONDS_PER_CALL,
            stored=8 * size * states * time.periods,
        )

    return [cost(*grid) for grid in grids]


def convergence(
    recursions: Sequence[Recursion], problem: Problem, context: Context
) -> dict[str, Any]:
    if not problem.time.cyclic:
        return {}
    return settling(
        max(r.sweeps for r in recursions), all(r.converged for r in recursions), context
    )


class Planner:
    """A problem with its chain, ready to make stages and to look one period ahead."""

    def __init__(self, problem: Problem, chain: Markov, on_grid: bool, holds: bool = True) -> None:
        self.holds = holds and bool(held_back(problem))
        self.problem, self.chain, self.on_grid = problem, chain, on_grid
        self.seasons = outcomes_of(problem, chain)
        self._model: Any = Hydropower(problem) if on_grid else pack(problem)

    def stage(self, grid: Grid, focus: int | None = None) -> Stage:
        if self.on_grid:
            return HydropowerStage(self._model, grid, focus)
        return SearchStage(self.problem, self._model, grid, focus, self.holds)

    def bellman(self, stage: Stage, options: PlannerOptions) -> Bellman:
        """The fastest way to take the stage's steps."""
        if isinstance(stage, SearchStage) and is_tabulated(self.problem, options):
            return TableStage(stage.search, self.chain)
        return stage

    def case(self, seen: Observation) -> Ints:
        """(n,): each scenario's outcome or, where the inflow is not known, its state."""
        state = state_seen(self.chain, seen)
        if seen.inflow is None:
            return state
        return np.asarray(self.seasons[seen.season].index[state, pattern_seen(self.chain, seen)])

    def outlook(self, values: Floats, seen: Observation) -> tuple[Floats, Ints]:
        """The value of each end storage (rows, grid states), and each scenario's case.

        Between the states of a fitted chain, the values of a small grid are interpolated.
        """
        outcomes = self.seasons[seen.season]
        if self.chain.scale is None or seen.inflow is None or values.shape[1] > SMALL_GRID:
            return outcomes.ahead(values), self.case(seen)
        return values_between(self.chain, outcomes, values, seen)

    def values_ahead(self, values: Floats, seen: Observation) -> tuple[Floats, Ints]:
        """The same, but with a row for each case even where the inflow is not known."""
        ahead, case = self.outlook(values, seen)
        known = self.problem.inflow_known
        return ahead if known else self.seasons[seen.season].expected(ahead), case

    def look_ahead(
        self, stage: Stage, values: Floats, seen: Observation, storage: Floats | None = None
    ) -> tuple[Floats, Decision]:
        """The best value and decision from the storages seen, or from others in their place.

        `values` (hydrological states, grid states) are those at the period's end.
        """
        storage = seen.storage if storage is None else storage
        outcomes, (ahead, case) = self.seasons[seen.season], self.outlook(values, seen)
        own: Any = slice(None)
        back: Any = slice(None)
        if len(seen) > 1 and seen.state is not None:
            parts = [seen.row, case, storage] + ([] if seen.inflow is None else [seen.inflow])
            own, back = distinct(parts)
        row, case, storage = seen.row[own], case[own], np.ascontiguousarray(storage[own])
        inflow = None if seen.inflow is None else seen.inflow[own]
        if isinstance(stage, SearchStage):
            best, release, _, limit = stage.decide(row, storage, inflow, outcomes, ahead, case)
            return best[back], Decision(release[back], supply=limit[back] if self.holds else None)
        assert inflow is not None
        best, (end, release) = np.empty(len(row)), np.empty((2, *storage.shape))
        for length in np.unique(row):
            at = row == length
            best[at], end[at], release[at] = stage.decide(
                int(length), storage[at], inflow[at], ahead, case[at]
            )
        return best[back], Decision(release[back], end[back])

    def respond(self, stage: Stage, values: Floats, seen: Observation, given: Decision) -> Decision:
        """The decision, with the focus's release and the draws made the best reply to the rest."""
        assert isinstance(stage, SearchStage) and given.release is not None
        outcomes, situations = self.seasons[seen.season], (seen.row, seen.storage, seen.inflow)
        limit = (
            np.full((len(seen), len(self.problem.links)), np.inf)
            if given.supply is None
            else given.supply
        )
        move = Choice(np.empty(0), given.release, np.empty(0), limit)
        found = stage.decide(*situations, outcomes, *self.outlook(values, seen), move)
        return Decision(found.release, supply=found.limit if self.holds else None)

    def arrays(self) -> dict[str, Labelled]:
        flags = {"on_grid": self.on_grid, "holds_back": self.holds}
        return chain_arrays(self.problem, self.chain) | {
            name: Labelled(np.array(flag), ()) for name, flag in flags.items()
        }

    @classmethod
    def restore(cls, problem: Problem, arrays: Mapping[str, NDArray[Any]]) -> Planner:
        flags = bool(arrays["on_grid"]), bool(arrays.get("holds_back", False))
        return cls(problem, restore_chain(problem, arrays), *flags)

    def opening(self) -> tuple[Floats, Observation]:
        """Each way that the first period can be, with its probability."""
        chain, known = self.chain, self.problem.inflow_known
        probabilities = chain.opening if known else chain.initial_state[:, None]
        state, pattern = np.nonzero(probabilities)
        count, size = len(state), self.problem.size
        return probabilities[state, pattern], Observation(
            0,
            0,
            chain.row_of(0, state, pattern),
            np.tile(self.problem.initial, (count, 1)),
            chain.inflow[0, pattern] if known else None,
            np.empty((count, 0, size)),
            np.empty(0, np.int64),
            state,
            pattern if known else None,
        )

    def start_value(self, stage: Stage, values: Floats) -> float:
        """What the recursion itself expects from the problem's start."""
        probabilities, seen = self.opening()
        return float(np.sum(probabilities * self.look_ahead(stage, values[0], seen)[0]))
