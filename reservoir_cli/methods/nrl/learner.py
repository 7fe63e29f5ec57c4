"""The state of a Q-learner between episodes."""

from __future__ import annotations

import numpy as np

from reservoir_cli.arrays import Floats, Ints
from reservoir_cli.engines.dp.grid import nearest_state, terminal_table
from reservoir_cli.engines.dp.moves import MoveSearch
from reservoir_cli.engines.dp.nested.policy import Cases
from reservoir_cli.engines.dp.nested.table import Moves
from reservoir_cli.methods.nrl.kernels import Lessons, Years, learn_all, learn_visited, practise
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.scenarios import Scenarios

_PRACTICE_YEARS = 100


def split_years(cases: Cases, training: Scenarios, pattern: Ints) -> Years:
    """An episode is a year of a cyclic problem, or a horizon of a finite one."""
    hydrology, time = cases.hydrology, cases.hydrology.chain.time
    state = training.state
    if state is None:  # the last period's class; the record's end comes before its start
        state = np.roll(pattern // hydrology.points, 1, axis=1)
        if not time.cyclic:
            state[:, 0] = hydrology.chain.initial_state.argmax()
    if time.cyclic:
        index = training.year_index(time.periods)
        state, pattern = state[0, index], pattern[0, index]
    case, outcome = np.empty((2, *state.shape), np.int64)
    most = max(len(outcomes.pattern) for outcomes in cases.seasons)
    following = np.zeros((time.periods, most, len(hydrology.chain.states)))
    for t, outcomes in enumerate(cases.seasons):
        case[:, t] = cases.of(t, state[:, t], pattern[:, t])
        outcome[:, t] = outcomes.index[state[:, t], pattern[:, t]]
        following[t, : len(outcomes.pattern)] = outcomes.following
    discounts = np.array([outcomes.following[0].sum() for outcomes in cases.seasons])
    state, pattern = (np.array(part, np.int64, order="C") for part in (state, pattern))
    return Years(state, pattern, case, outcome, following, discounts, time.cyclic)


class Learner:
    """`everywhere` updates all storage states in each period, and not just the one visited."""

    def __init__(
        self,
        problem: Problem,
        search: MoveSearch,
        moves: Moves,
        cases: Cases,
        years: Years,
        everywhere: bool,
    ) -> None:
        self.grid, self.moves, self.cases, self.years = search.grid, moves, cases, years
        self.everywhere, self.start = everywhere, nearest_state(self.grid, problem.initial[None])
        seasons, _, states = years.following.shape
        self.values = np.zeros((seasons, states, self.grid.size))
        self.values[-1] = terminal_table(problem, self.grid, states)
        self.visits = np.zeros((seasons, states), np.int64)
        self.actions = search.actions
        actions = 0 if everywhere and not cases.blind else self.actions
        self.q = np.full((seasons, cases.count, self.grid.size, actions), np.nan, np.float32)

    def learn(
        self, year: Ints, rate: Floats, exploration: Floats, random: np.random.Generator
    ) -> Floats:
        """Run these episodes; returns the sum of each one's absolute updates."""
        change, states = np.empty(len(year)), self.grid.size
        if self.everywhere:
            lessons = Lessons(year, rate, exploration, year, np.empty((0, 0, 0)))
            future, best = np.empty((2, states))
            tables = self.values, self.q, self.visits, future, best
            learn_all(self.moves, self.years, lessons, *tables, change)
        else:
            start = random.integers(states, size=len(year))
            chance = random.random((len(year), len(self.values), 3))
            lessons = Lessons(year, rate, exploration, start, chance)
            learn_visited(self.moves, self.years, lessons, self.values, self.q, change)
        return change

    def reward(self, random: np.random.Generator) -> float:
        """Of a training year, on average, under what has been learnt so far."""
        chance = random.random(self.years.case[:_PRACTICE_YEARS].shape)
        start, future = self.start, np.empty(self.grid.size)
        return practise(self.moves, self.years, int(start[0]), chance, self.values, self.q, future)

    def end_values(self) -> Floats:
        """(seasons, hydrological states, storage states) at each period's end, with no gap."""
        chain, found = self.cases.hydrology.chain, self.values.copy()
        state, pattern = np.indices((len(chain.states), len(chain.patterns)), sparse=False)
        for t in range(0 if self.years.cyclic else 1, len(found)):
            if self.everywhere:
                known = np.where(self.visits[t, :, None] > 0, found[t - 1], np.nan)
                found[t - 1] = self._filled(known)
            else:
                best = self._filled(np.fmax.reduce(self.q[t], axis=2).astype(float))
                by_pattern = best[self.cases.of(t, state, pattern)]
                found[t - 1] = np.einsum("kp,kps->ks", chain.probability[t], by_pattern)
        return found

    def _filled(self, values: Floats) -> Floats:
        """What was never visited takes the nearest that was, or the mean of unordered classes."""
        missing = np.isnan(values)
        unseen = missing.all(axis=1)
        for k in np.flatnonzero(missing.any(axis=1) & ~unseen):
            from scipy.ndimage import distance_transform_edt

            gaps = missing[k].reshape(self.grid.shape)
            nearest = distance_transform_edt(gaps, return_distances=False, return_indices=True)
            values[k] = values[k].reshape(self.grid.shape)[tuple(nearest)].ravel()
        if self.cases.hydrology.chain.scale is None:
            values[unseen] = values[~unseen].mean(axis=0)
        else:  # its classes rise from dry to wet
            seen, lacking = np.flatnonzero(~unseen), np.flatnonzero(unseen)
            values[lacking] = values[seen[np.abs(seen - lacking[:, None]).argmin(axis=1)]]
        return values
