"""The cuts as a policy: each period's program is solved under them, at the true heads."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reservoir_cli.arrays import Floats, Ints, Labelled
from reservoir_cli.engines.inflow_state import chain_arrays, pattern_seen, restore_chain, state_seen
from reservoir_cli.engines.lp.cuts.planes import Cuts, seasons_of
from reservoir_cli.engines.lp.lookahead import Choice, LookAhead, alike, decision_of
from reservoir_cli.engines.lp.period import Periods
from reservoir_cli.engines.lp.simplex import Shape
from reservoir_cli.evaluation.policy import Decision, Observation, Policy
from reservoir_cli.inflows.markov import Markov
from reservoir_cli.model.problem import Problem


class CutPolicy(Policy):
    def __init__(self, problem: Problem, chain: Markov, cuts: list[list[Cuts]]) -> None:
        """`cuts` are by season and outlook. The end of a finite horizon needs none."""
        self.problem, self.chain, self.cuts = problem, chain, cuts
        self.seasons, self.periods = seasons_of(problem, chain), Periods(problem, "decide")
        self._steps: dict[tuple[int, int], LookAhead] = {}
        self._shapes: dict[tuple[int, int, int], Shape] = {}

    def use(self, cuts: list[list[Cuts]]) -> None:
        """Take newer cuts, and keep the programs that have been built."""
        self.cuts, self._shapes = cuts, {}

    def _is_end(self, season: int) -> bool:
        return not self.problem.time.cyclic and season == len(self.seasons) - 1

    def _outlook(self, seen: Observation) -> Ints:
        season = self.seasons[seen.season]
        state, pattern = state_seen(self.chain, seen), pattern_seen(self.chain, seen)
        return np.asarray(season.outlook[season.outcomes.index[state, pattern]])

    def _step(self, t: int, row: int, outlook: int) -> tuple[LookAhead, Shape | None]:
        ending = self.seasons[t].following[outlook] if self._is_end(t) else None
        key = (row, -1 if ending is None else outlook)
        if key not in self._steps:
            if len(self._steps) > 4 * self.problem.time.periods + 100:  # rows by date come once
                self._steps, self._shapes = {}, {}
            self._steps[key] = LookAhead(self.problem, row, self.periods.make(row, ending))
        step = self._steps[key]
        if ending is None and (t, row, outlook) not in self._shapes:
            cuts = self.cuts[t][outlook]
            self._shapes[t, row, outlook] = step.under_cuts(cuts.intercept, cuts.slope)
        return step, self._shapes.get((t, row, outlook))

    def choose(
        self, t: int, row: int, outlook: int, storage: Floats, inflow: Floats, memory: Floats
    ) -> Choice:
        step, cuts = self._step(t, row, outlook)
        choose = partial(step.choose, storage, inflow, cuts=cuts, memory=memory)
        return choose(last=choose()) if step.heads_move else choose()

    def decide(self, seen: Observation) -> Decision:
        assert seen.inflow is not None
        outlook, memory, parts = self._outlook(seen), seen.remembered(self.problem), []
        for own, members, back in alike(seen, outlook, outlook):
            place = (seen.season, int(seen.row[own[0]]), int(outlook[own[0]]))
            choice = self.choose(*place, seen.storage[own], seen.inflow[own], memory[own])
            parts.append((members, choice, back))
        return decision_of(self.problem, len(seen), parts)

    def water_values(self, seen: Observation) -> Floats:
        storing, outlook, t = self.problem.storing, self._outlook(seen), seen.season
        found = np.full(seen.storage.shape, np.nan)
        if self._is_end(t):
            probabilities = self.seasons[t].following[outlook]
            found[:, storing] = self.problem.terminal_prices(seen.storage, probabilities)[
                :, storing
            ]
            return found
        state = np.hstack([seen.storage[:, storing], np.nan_to_num(seen.remembered(self.problem))])
        for k in np.unique(outlook):
            cuts = self.cuts[t][k]
            lowest = cuts.heights(state[outlook == k]).argmin(axis=1)
            found[np.ix_(outlook == k, storing)] = cuts.slope[lowest, : len(storing)] + 0.0
        return found

    def end_cuts(self, seen: Observation) -> list[Cuts]:
        """For each scenario, those on the state at the period's end."""
        return [self.cuts[seen.season][k] for k in self._outlook(seen)]

    def arrays(self) -> dict[str, Labelled]:
        units = self.problem.units
        owners = [(t, k) for t, own in enumerate(self.cuts) for k in range(len(own))]
        cuts = [self.cuts[t][k] for t, k in owners]
        season, outlook = np.repeat(owners, [len(own) for own in cuts], axis=0).T
        slope = np.zeros((len(season), self.problem.size))
        storing = self.problem.storing
        slope[:, storing], carried = np.hsplit(
            np.vstack([own.slope for own in cuts]), [len(storing)]
        )
        memory = {"cut_memory_slope": Labelled(carried, ("cut", "slot"), units.price)}
        intercept = np.concatenate([own.intercept for own in cuts])
        return (
            chain_arrays(self.problem, self.chain)
            | (memory if carried.size else {})
            | {
                "cut_season": Labelled(season, ("cut",)),
                "cut_outlook": Labelled(outlook, ("cut",)),
                "cut_intercept": Labelled(intercept, ("cut",), units.money),
                "cut_slope": Labelled(slope, ("cut", "reservoir"), units.price),
            }
        )

    @classmethod
    def of_arrays(cls, problem: Problem, arrays: Mapping[str, NDArray[Any]]) -> CutPolicy:
        policy = cls(problem, restore_chain(problem, arrays), [])
        slopes = [arrays["cut_slope"][:, problem.storing]]
        if len(problem.memory) and len(slopes[0]):
            slopes.append(arrays["cut_memory_slope"])
        every = Cuts(arrays["cut_intercept"], np.hstack(slopes))
        for t, season in enumerate(policy.seasons):
            own = np.flatnonzero(arrays["cut_season"] == t)
            outlook = arrays["cut_outlook"][own]
            policy.cuts.append(
                [every.take(own[outlook == k]) for k in range(len(season.following))]
            )
            if not policy._is_end(t) and not all(map(len, policy.cuts[t])):
                raise ValueError("the cuts do not fit the problem")
        return policy
