"""The policy of `nsdp` and `nrl`: the move that is best for this period and what it leaves."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reservoir_cli.arrays import Floats, Ints, Labelled, packed
from reservoir_cli.evaluation.policy import Decision, Observation, Policy
from reservoir_cli.methods.base import Fit
from reservoir_cli.methods.dp.outcomes import outcomes_of
from reservoir_cli.methods.nested.classes import ClassOptions, Hydrology, class_note
from reservoir_cli.methods.nested.grid import Grid
from reservoir_cli.methods.nested.move_kernels import Outlook
from reservoir_cli.methods.nested.moves import Mover, certain, release_choices, sharing_note
from reservoir_cli.model.problem import Problem


class Cases:
    """Numbers for all that a decision can know of the inflows."""

    def __init__(self, hydrology: Hydrology, blind: bool) -> None:
        self.hydrology, self.blind = hydrology, blind
        self.seasons = outcomes_of(hydrology.chain)
        by_state = blind or hydrology.centres is not None
        outcomes = max(len(season.pattern) for season in self.seasons)
        self.count = len(hydrology.chain.states) if by_state else outcomes

    def of(self, season: int, state: Ints, pattern: Ints) -> Ints:
        if self.blind:
            return state
        if self.hydrology.centres is not None:
            return pattern // self.hydrology.points
        return np.asarray(self.seasons[season].index[state, pattern])


class NestedPolicy(Policy):
    """`values` (seasons, hydrological states, storage states) are those at each period's end.

    With a table `q` (seasons, cases, storage states, actions), it takes the best action that was
    tried from the nearest state, and looks ahead on `values` only where there is none.
    """

    def __init__(
        self,
        grid: Grid,
        hydrology: Hydrology,
        decisions: str,
        values: Floats,
        q: Floats | None = None,
    ) -> None:
        self.grid, self.hydrology, self.values, self.q = grid, hydrology, values, q
        blind = not grid.problem.inflow_known
        self.cases = Cases(hydrology, blind)
        self.mover = Mover(grid, release_choices(grid.problem, decisions, fine=q is None), blind)

    @classmethod
    def restore(
        cls, problem: Problem, decisions: str, arrays: Mapping[str, NDArray[Any]]
    ) -> NestedPolicy:
        grid = Grid.restore(problem, arrays)
        hydrology = Hydrology.restore(problem, arrays).discounted(float(arrays["discount"]))
        shape = (problem.time.periods, len(hydrology.chain.states), grid.size)
        policy = cls(grid, hydrology, decisions, arrays["value"].reshape(shape), arrays.get("q"))
        if policy.q is not None:
            shape = (problem.time.periods, policy.cases.count, grid.size)
            policy.q = policy.q.reshape(*shape, policy.mover.actions).astype(np.float32, copy=False)
        return policy

    def arrays(self) -> dict[str, Labelled]:
        grid, units = self.grid, self.grid.problem.units
        values = self.values.reshape(*self.values.shape[:2], *grid.shape)
        found = grid.arrays() | self.hydrology.arrays(units.volume)
        found["value"] = Labelled(values, ("season", "state", *grid.dims), units.money)
        found["discount"] = Labelled(np.array(self.hydrology.chain.time.discount), ())
        if self.q is not None:
            q = self.q.reshape(*self.q.shape[:2], *grid.shape, -1)
            found["q"] = Labelled(q, ("season", "case", *grid.dims, "action"), units.money)
        return found

    def _known(self, seen: Observation) -> tuple[Ints, Ints]:
        state = self.hydrology.state(seen)
        return state, np.zeros_like(state) if self.cases.blind else self.hydrology.pattern(seen)

    def decide(self, seen: Observation) -> Decision:
        t, (state, pattern) = seen.season, self._known(seen)
        outcomes, learnt = self.cases.seasons[t], []
        futures = outcomes.futures(self.values[t])
        if self.q is not None:
            learnt.append(
                self.q[t, self.cases.of(t, state, pattern), self.grid.nearest(seen.storage)]
            )
        if not self.cases.blind:
            assert seen.inflow is not None
            case, outlook = outcomes.index[state, pattern], certain(futures)
            _, end = self.mover.best(seen.row, seen.storage, seen.inflow, case, outlook, *learnt)
            return Decision(storage=end)
        inflow = np.tile(self.mover.expected_inflow(self.hydrology.chain, t), (len(seen), 1))
        parts = (futures, outcomes.inflow, outcomes.probability, outcomes.index)
        outlook = Outlook(*map(packed, parts))
        return Decision(self.mover.best(seen.row, seen.storage, inflow, state, outlook, *learnt)[1])

    def water_values(self, seen: Observation) -> Floats:
        (state, pattern), outcomes = self._known(seen), self.cases.seasons[seen.season]
        futures = outcomes.futures(self.values[seen.season])
        if self.cases.blind:
            return self.grid.slopes(outcomes.expected(futures), state, seen.storage)
        return self.grid.slopes(futures, outcomes.index[state, pattern], seen.storage)


def nested_fit(problem: Problem, options: ClassOptions, groups: int, *notes: str) -> Fit:
    if options.decisions == "grid" and not problem.inflow_known:
        return Fit(
            "a release chosen before the inflow is known cannot end on the grid; "
            "set the option decisions to interpolated"
        )
    notes = class_note(problem, options, groups) + notes + sharing_note(problem)
    if problem.storing.size and options.decisions == "interpolated":
        notes += ("interpolates values between storage levels",)
    return Fit(approximations=notes)
