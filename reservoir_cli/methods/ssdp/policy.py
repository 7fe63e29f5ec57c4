"""The policy: equation 5 or 7 solved afresh at the storage and state that it finds."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reservoir_cli.arrays import Floats, Labelled
from reservoir_cli.engines.inflow_state import pattern_seen, state_seen
from reservoir_cli.evaluation.policy import Decision, Observation, Policy
from reservoir_cli.inflows.markov import Markov
from reservoir_cli.inflows.par import Par
from reservoir_cli.methods.ssdp.probabilities import between
from reservoir_cli.methods.ssdp.signals import FORECAST, Signals
from reservoir_cli.methods.ssdp.stage import Stage, mean_inflow
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.scenarios import ScenarioSet


@dataclass(frozen=True)
class Tables:
    """Where the inflow is seen, one mean scenario stands in place of the scenarios."""

    value: Floats  # (periods, scenarios, levels, states) at the period's end, discounted
    probabilities: Floats  # (periods, scenarios, states)
    inflow: Floats  # (periods, scenarios, reservoirs); of no scenarios where it is seen
    weight: Floats  # (scenarios,)

    @classmethod
    def of_mean(cls, problem: Problem, value: Floats) -> Tables:
        periods, _, _, states = value.shape
        nothing = np.empty((periods, 0, problem.size))
        return cls(value, np.ones((periods, 1, states)), nothing, np.empty(0))


class SamplingPolicy(Policy):
    def __init__(
        self, problem: Problem, stage: Stage, states: Signals | Markov, tables: Tables
    ) -> None:
        self.problem, self.stage, self.states, self.tables = problem, stage, states, tables
        self.telling_sites = states.sites if isinstance(states, Signals) else None

    def remarks_on(self, problem: Problem, scenario_set: ScenarioSet) -> list[str]:
        states, model = self.states, problem.inflows
        if isinstance(states, Markov) or not (states.kind == FORECAST).any():
            return []
        if not isinstance(model, Par) or model.forecasts is None:
            return []
        own, issued = (
            [name for i, name in enumerate(problem.names) if model.sites[i] and (s is None or s[i])]
            for s in (states.sites, model.forecasts.sites)
        )
        if own == issued:
            return []
        return [
            f"the policy reads each forecast as the inflow of {', '.join(own)}, but these "
            f"forecasts are of {', '.join(issued)}; make inflows.forecast.sites the same"
        ]

    def _belief(self, seen: Observation) -> Floats:
        """(n, states): the weights of this period's states or, with the inflow, of the next's."""
        states, classes, t = self.states, self.tables.value.shape[-1], seen.season
        if isinstance(states, Markov):
            state = state_seen(states, seen)
            if self.stage.seen:
                return np.asarray(states.transition[t, state, pattern_seen(states, seen)])
            return np.eye(classes)[state]
        score = states.score(self.problem.time, seen)
        if self.stage.seen:
            assert seen.inflow is not None
            return states.moves(t, score, states.flow(seen.inflow), classes)
        return between(score, classes)

    def decide(self, seen: Observation) -> Decision:
        t, tables, expected = seen.season, self.tables, seen.inflow
        if not self.stage.seen or expected is None:
            # Followers that counted on the wetter inflow of a wet state would release into floods.
            expected = np.tile(mean_inflow(tables.inflow[t], tables.weight), (len(seen), 1))
        ahead = tables.probabilities[t], tables.value[t]
        belief = self._belief(seen)
        return Decision(
            *self.stage.choose(seen.row, seen.storage, expected, tables.inflow[t], belief, *ahead)
        )

    def water_values(self, seen: Observation) -> Floats:
        """The slope of the future over one level. All reservoirs share it, being one storage."""
        t, pool = seen.season, self.stage.pool
        rise = np.diff(
            np.einsum("jl,jkl->lk", self.tables.probabilities[t], self.tables.value[t]), axis=1
        )
        place = (seen.storage - pool.base).sum(axis=1) * pool.per_volume
        slopes = np.array([np.interp(place - 0.5, np.arange(len(row)), row) for row in rise])
        found = np.full(seen.storage.shape, np.nan)
        slope = np.einsum("nl,ln->n", self._belief(seen), slopes) * pool.per_volume
        found[:, self.problem.storing] = slope[:, None]
        return found

    def arrays(self) -> dict[str, Labelled]:
        units, tables, first = self.problem.units, self.tables, ("season", "scenario")
        found = {} if isinstance(self.states, Markov) else self.states.arrays()
        found["value"] = Labelled(tables.value, (*first, "level", "state"), units.money)
        if not self.stage.seen:
            found["scenario_probability"] = Labelled(tables.probabilities, (*first, "state"))
            found["scenario_inflow"] = Labelled(tables.inflow, (*first, "reservoir"), units.volume)
            found["scenario_weight"] = Labelled(tables.weight, ("scenario",))
        return found


def restore_tables(problem: Problem, stage: Stage, arrays: Mapping[str, NDArray[Any]]) -> Tables:
    if stage.seen:
        tables = Tables.of_mean(problem, arrays["value"])
    else:
        parts = (arrays[f"scenario_{part}"] for part in ("probability", "inflow", "weight"))
        tables = Tables(arrays["value"], *parts)
    # The kernels check no index.
    periods, (_, count, states) = problem.time.periods, tables.probabilities.shape
    listed = 0 if stage.seen else count
    shapes = (periods, count, len(stage.storages), states), (periods, listed, problem.size)
    if (tables.value.shape, tables.inflow.shape) != shapes:
        raise ValueError("its arrays do not fit each other")
    return tables
