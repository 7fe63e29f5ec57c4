"""The policy of `nsdp` and `nrl`: the move that is best for this period and what it leaves."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reservoir_cli.arrays import Floats, Ints, Labelled
from reservoir_cli.engines.dp.grid import Grid, count_of, nearest_state, slopes
from reservoir_cli.engines.dp.moves import outlook_of
from reservoir_cli.engines.dp.nested.classes import ClassOptions, Hydrology, class_note
from reservoir_cli.engines.dp.nested.options import grid_arrays, restore_grid
from reservoir_cli.engines.dp.nested.table import (
    Moves,
    expected_inflow,
    nested_search,
    release_choices,
)
from reservoir_cli.engines.dp.nested.table_kernels import add_action_values
from reservoir_cli.engines.inflow_state import SMALL_GRID, values_between
from reservoir_cli.engines.outcomes import outcomes_of
from reservoir_cli.evaluation.method import Fit
from reservoir_cli.evaluation.policy import Decision, Observation, Policy
from reservoir_cli.inflows.markov import Markov
from reservoir_cli.model.problem import Problem


class Cases:
    """Numbers for all that a decision can know of the inflows."""

    def __init__(self, problem: Problem, hydrology: Hydrology) -> None:
        self.hydrology, self.blind = hydrology, (blind := not problem.inflow_known)
        self.seasons = outcomes_of(problem, hydrology.chain)
        by_state = blind or hydrology.centres is not None
        outcomes = max(len(season.pattern) for season in self.seasons)
        self.count = len(hydrology.chain.states) if by_state else outcomes

    def of(self, season: int, state: Ints, pattern: Ints) -> Ints:
        if self.blind:
            return state
        if self.hydrology.centres is not None:
            return pattern // self.hydrology.points
        return np.asarray(self.seasons[season].index[state, pattern])


def action_values(moves: Moves, cases: Cases, values: Floats, actions: int) -> Floats:
    """The look-up table (seasons, cases, storage states, actions) that end `values` imply.

    An action has its mean value over the case's inflows that allow it, and NaN if none does.
    """
    chain = cases.hydrology.chain
    q = np.full((len(values), cases.count, values.shape[2], actions), np.nan, np.float32)
    for t, outcomes in enumerate(cases.seasons):
        ahead = outcomes.ahead(values[t])
        state, pattern = np.nonzero(chain.probability[t])
        triples = [cases.of(t, state, pattern), pattern, outcomes.index[state, pattern]]
        distinct, which = np.unique(triples, axis=1, return_inverse=True)
        shares = np.bincount(which.ravel(), chain.probability[t, state, pattern])
        sums, weights = np.zeros((2, *q.shape[1:]))
        for (case, p, outcome), share in zip(distinct.T.tolist(), shares, strict=True):
            add_action_values(moves, t, p, ahead[outcome], share, sums[case], weights[case])
        np.divide(sums, weights, out=q[t], where=weights > 0)
    return q


def table_bytes(
    problem: Problem, shape: Sequence[int], releases: int, states: int, patterns: int
) -> float:
    """Of a look-up table of single precision."""
    cases = states * (patterns if isinstance(problem.inflows, Markov) else 1)
    return 4 * problem.time.periods * cases * count_of([n * (n + releases + 1) for n in shape])


class NestedPolicy(Policy):
    """`values` (seasons, hydrological states, storage states) are those at each period's end.

    With a table `q` (seasons, cases, storage states, actions), it takes the best open action that
    has a value at the nearest state, and looks ahead on `values` only where there is none.
    """

    def __init__(
        self,
        problem: Problem,
        grid: Grid,
        hydrology: Hydrology,
        decisions: str,
        values: Floats,
        q: Floats | None = None,
    ) -> None:
        self.grid, self.hydrology, self.values, self.q = grid, hydrology, values, q
        self.problem, blind = problem, not problem.inflow_known
        self.cases = Cases(problem, hydrology)
        releases = release_choices(problem, decisions, fine=q is None)
        self.search = nested_search(problem, grid, releases, blind, hydrology.chain.time.discount)

    @classmethod
    def restore(
        cls, problem: Problem, decisions: str, arrays: Mapping[str, NDArray[Any]]
    ) -> NestedPolicy:
        grid = restore_grid(problem, arrays)
        hydrology = Hydrology.restore(problem, arrays).discounted(float(arrays["discount"]))
        shape = (problem.time.periods, len(hydrology.chain.states), grid.size)
        policy = cls(
            problem, grid, hydrology, decisions, arrays["value"].reshape(shape), arrays.get("q")
        )
        if policy.q is not None:
            shape = (problem.time.periods, policy.cases.count, grid.size)
            policy.q = policy.q.reshape(*shape, policy.search.actions).astype(
                np.float32, copy=False
            )
        return policy

    def arrays(self) -> dict[str, Labelled]:
        grid, units = self.grid, self.problem.units
        dims = [f"level_{i + 1}" for i in self.problem.storing]
        values = self.values.reshape(*self.values.shape[:2], *grid.shape)
        found = grid_arrays(self.problem, grid) | self.hydrology.arrays(self.problem)
        found["value"] = Labelled(values, ("season", "state", *dims), units.money)
        found["discount"] = Labelled(np.array(self.hydrology.chain.time.discount), ())
        if self.q is not None:
            q = self.q.reshape(*self.q.shape[:2], *grid.shape, -1)
            found["q"] = Labelled(q, ("season", "case", *dims, "action"), units.money)
        return found

    def _known(self, seen: Observation) -> tuple[Ints, Ints]:
        state = self.hydrology.state(seen)
        return state, np.zeros_like(state) if self.cases.blind else self.hydrology.pattern(seen)

    def decide(self, seen: Observation) -> Decision:
        t, (state, pattern) = seen.season, self._known(seen)
        outcomes, learnt = self.cases.seasons[t], None
        chain, ahead = self.hydrology.chain, outcomes.ahead(self.values[t])
        if self.q is not None:
            nearest = nearest_state(self.grid, seen.storage)
            learnt = self.q[t, self.cases.of(t, state, pattern), nearest]
        if seen.inflow is not None:
            case, listed = outcomes.index[state, pattern], seen.inflow[:, None]
            if chain.scale is not None and self.grid.size <= SMALL_GRID:
                ahead, case = values_between(chain, outcomes, self.values[t], seen)
        else:
            inflow = expected_inflow(self.problem, self.hydrology.chain, t)
            case, listed = state, np.tile(inflow, (len(seen), 1, 1))
        outlook = outlook_of(outcomes, ahead)
        _, release, end, _ = self.search.best(seen.row, seen.storage, listed, case, outlook, learnt)
        return Decision(release) if self.cases.blind else Decision(storage=end)

    def water_values(self, seen: Observation) -> Floats:
        (state, pattern), outcomes = self._known(seen), self.cases.seasons[seen.season]
        ahead = outcomes.ahead(self.values[seen.season])
        if self.cases.blind:
            return slopes(self.grid, outcomes.expected(ahead), state, seen.storage)
        return slopes(self.grid, ahead, outcomes.index[state, pattern], seen.storage)


def nested_fit(problem: Problem, options: ClassOptions, groups: int, *notes: str) -> Fit:
    if options.decisions == "grid" and not problem.inflow_known:
        return Fit(
            "a release chosen before the inflow is known cannot end on the grid; "
            "set the option decisions to interpolated"
        )
    notes = class_note(problem, options, groups) + notes
    if problem.storing.size and options.decisions == "interpolated":
        notes += ("interpolates values between storage levels",)
    return Fit(approximations=notes)
