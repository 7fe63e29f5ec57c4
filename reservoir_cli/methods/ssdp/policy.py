"""The policy: equation 5 or 7 solved afresh at the storage and state that it finds."""

from __future__ import annotations

import numpy as np

from reservoir_cli.arrays import Floats, Labelled, packed
from reservoir_cli.evaluation.policy import Decision, Observation, Policy
from reservoir_cli.inflows.markov import Markov
from reservoir_cli.methods.chains import pattern_seen, state_seen
from reservoir_cli.methods.ssdp.odds import between
from reservoir_cli.methods.ssdp.signals import Signals
from reservoir_cli.methods.ssdp.stage import Stage
from reservoir_cli.model.problem import Problem


class SamplingPolicy(Policy):
    """Where the inflow is seen, one mean future stands in place of the scenarios."""

    def __init__(
        self,
        problem: Problem,
        stage: Stage,
        states: Signals | Markov,
        ahead: Floats,
        odds: Floats | None,
        inflow: Floats | None,
    ) -> None:
        self.problem, self.stage, self.states = problem, stage, states
        self.ahead = ahead  # (periods, scenarios, levels, states) at the period's end, discounted
        periods, _, _, classes = ahead.shape
        if stage.seen or odds is None or inflow is None:
            odds, inflow = np.ones((periods, 1, classes)), np.empty((periods, 0, problem.size))
        self.odds = packed(odds)  # (periods, scenarios, states)
        self.inflow = packed(inflow)  # (periods, scenarios, reservoirs)

    def _belief(self, seen: Observation) -> Floats:
        """(n, states): the weights of this period's states or, with the inflow, of the next's."""
        states, classes, t = self.states, self.ahead.shape[-1], seen.season
        if isinstance(states, Markov):
            state = state_seen(states, seen)
            if self.stage.seen:
                return np.asarray(states.transition[t, state, pattern_seen(states, seen)])
            return np.eye(classes)[state]
        score = states.score(self.problem.time, seen)
        if self.stage.seen:
            assert seen.inflow is not None
            return states.moves(t, score, seen.inflow.sum(axis=-1), classes)
        return between(score, classes)

    def decide(self, seen: Observation) -> Decision:
        t, belief = seen.season, self._belief(seen)
        expected = seen.inflow
        if not self.stage.seen or expected is None:
            by_state = np.einsum("jl,ji->li", self.odds[t], self.inflow[t])
            expected = np.einsum("nl,li->ni", belief, by_state)
        release, storage = self.stage.choose(
            seen.row, seen.storage, expected, self.inflow[t], belief, self.odds[t], self.ahead[t]
        )
        return Decision(release, storage)

    def water_values(self, seen: Observation) -> Floats:
        """The slope of the future over one level. All reservoirs share it, being one storage."""
        t, pool = seen.season, self.stage.pool
        rise = np.diff(np.einsum("jl,jkl->lk", self.odds[t], self.ahead[t]), axis=1)
        place = (seen.storage - pool.base).sum(axis=1) * pool.per_volume
        slopes = np.array([np.interp(place - 0.5, np.arange(len(row)), row) for row in rise])
        found = np.full(seen.storage.shape, np.nan)
        slope = np.einsum("nl,ln->n", self._belief(seen), slopes) * pool.per_volume
        found[:, self.problem.storing] = slope[:, None]
        return found

    def arrays(self) -> dict[str, Labelled]:
        units, first = self.problem.units, ("season", "scenario")
        found = {} if isinstance(self.states, Markov) else self.states.arrays()
        found["value"] = Labelled(self.ahead, (*first, "level", "state"), units.money)
        if not self.stage.seen:
            found["scenario_probability"] = Labelled(self.odds, (*first, "state"))
            found["scenario_inflow"] = Labelled(self.inflow, (*first, "reservoir"), units.volume)
        return found
