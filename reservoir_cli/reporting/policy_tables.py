"""Asking any policy what it would do, over a grid of storages and typical inflows."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reservoir_cli.arrays import Floats
from reservoir_cli.evaluation.goals import as_operated
from reservoir_cli.evaluation.policy import Observation, Policy
from reservoir_cli.evaluation.simulator import Simulator
from reservoir_cli.inflows.fitting import typical_inflows
from reservoir_cli.inflows.markov import Markov
from reservoir_cli.inflows.record import Record
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.scenarios import Scenarios

_MOST_STATES = 2000
_WETNESS = ("very dry", "dry", "normal", "wet", "very wet")


@dataclass(frozen=True)
class Probe:
    seen: Observation
    labels: dict[str, NDArray[Any]]
    simulator: Simulator
    policy: Policy
    inflow: Floats  # what then comes, whether it was seen or not

    def act(self) -> tuple[Floats, Floats]:
        """Outflows and end storages, once the simulator has made the targets feasible."""
        flows = self.simulator.once(self.policy, self.seen, self.inflow)
        return (flows.release + flows.spill)[:, 0], flows.storage[:, 0]


def storage_grid(problem: Problem, levels: int) -> Floats:
    """(n, reservoirs): every combination of levels if there are few, and else all equally full."""
    low, high = problem.spans
    count, line = len(problem.storing), np.linspace(0, 1, levels)
    if not count or levels**count > _MOST_STATES:
        return np.asarray(low + line[: levels if count else 1, None] * (high - low))
    fill = np.zeros((levels**count, problem.size))
    fill[:, problem.storing] = line[np.indices([levels] * count).reshape(count, -1).T]
    return np.asarray(low + fill * (high - low))


def probe(problem: Problem, policy: Policy, levels: int) -> Iterator[Probe]:
    """Every season, every state and pattern or wetness, and a grid of storages."""
    return _probe(
        problem, policy, storage_grid(problem, levels), range(problem.time.periods), False
    )


def probe_typical(
    problem: Problem, policy: Policy, levels: int, seasons: Iterable[int]
) -> Iterator[Probe]:
    """The middle inflow of the likeliest first state, with all reservoirs equally full."""
    low, high = problem.spans
    return _probe(problem, policy, np.linspace(low, high, levels), seasons, True)


def _probe(
    problem: Problem, policy: Policy, grid: Floats, seasons: Iterable[int], typical: bool
) -> Iterator[Probe]:
    """Without Markov inflows, the past year is as wet as the present period."""
    time, simulator = problem.time, Simulator(as_operated(problem, policy))
    native = problem.inflows if isinstance(problem.inflows, Markov) else None
    if native:
        inflows, states = native.inflow, len(native.states)
        first = int(native.initial_state.argmax())
    else:
        inflows = typical_inflows(time, _examples(problem), len(_WETNESS), policy.telling_sites)
        states, first = 1, 0
    patterns = inflows.shape[1]
    state, pattern, place = np.indices((states, patterns, len(grid))).reshape(3, -1)
    if typical:
        middle = np.argsort(inflows.sum(axis=(0, 2)))[(patterns - 1) // 2]
        kept = (pattern == middle) & (state == first)
        state, pattern, place = state[kept], pattern[kept], place[kept]
    if native:
        names = {"state": (native.states, state), "pattern": (native.patterns, pattern)}
    else:
        classes = tuple(f"class {k + 1}" for k in range(patterns))
        names = {"wetness": (_WETNESS if patterns == len(_WETNESS) else classes, pattern)}
    labels = {key: np.array(own)[index] for key, (own, index) in names.items()}
    for t in seasons:
        past = (np.arange(t - time.periods, t) % time.periods if time.cyclic else np.arange(t))[
            -60:
        ]
        inflow, history = inflows[t, pattern], inflows[past][:, pattern].swapaxes(0, 1)
        seen = Observation(
            t + time.periods * time.cyclic,
            t,
            native.row_of(t, state, pattern) if native else np.full(len(place), t),
            grid[place],
            inflow if problem.inflow_known else None,
            history,
            past,
            state if native else None,
            pattern if native and problem.inflow_known else None,
        )
        yield Probe(seen, labels, simulator, policy, inflow)


def _examples(problem: Problem) -> Scenarios:
    """Inflows to take typical ones from. A record of under a year lends its mean to every
    season."""
    model, time = problem.inflows, problem.time
    if isinstance(model, Record) and len(model.train) < time.periods:
        mean = np.tile(model.train.inflow.mean(axis=0), (1, time.periods, 1))
        return Scenarios(time.undated(time.periods), mean, np.ones(1))
    return model.training(0, 200)
