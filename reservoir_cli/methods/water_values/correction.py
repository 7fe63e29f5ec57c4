"""Correcting the subproblems' values for the operation that is really followed.

A subproblem keeps its groups equally full, so it misprices water wherever the joint decision would
not. Going back through simulated scenarios, each price is set against the dual of the next period's
joint decision, and the mean difference at each storage level is added to the values.
"""

from __future__ import annotations

import numpy as np

from reservoir_cli.arrays import Floats, Ints
from reservoir_cli.evaluation.evaluate import evaluate
from reservoir_cli.evaluation.method import Context
from reservoir_cli.evaluation.validation import is_better, validation_scenarios
from reservoir_cli.methods.water_values.policy import WaterValuesPolicy

_STRAY = 0.15  # the chance that a sample's storage is moved anywhere, to reach unvisited levels
_DOUBT = 1.0  # samples' worth of belief that a price is right as it is
_WIDTH = 0.07  # of the smoothing, as a share of storage
ROUNDS = (1.0, 0.5)  # the share of the difference that is added in each


def _draw(probabilities: Floats, random: np.random.Generator) -> Ints:
    """One from each row."""
    total = probabilities.cumsum(axis=1)
    return np.asarray((total <= random.random((len(probabilities), 1)) * total[:, -1:]).sum(axis=1))


def _visit(
    policy: WaterValuesPolicy, count: int, random: np.random.Generator
) -> list[tuple[Floats, Ints]]:
    """For each season, the storages and states after it. A cycle is run in from its start first."""
    problem, chain = policy.problem, policy.parts.planner.chain
    time, visits = problem.time, {}
    storage = np.tile(problem.initial, (count, 1))
    state = _draw(np.tile(chain.initial_state, (count, 1)), random)
    for period in range(3 * time.periods if time.cyclic else time.periods - 1):
        t = period % time.periods
        pattern = _draw((chain.probability[t] if period else chain.opening)[state], random)
        following = chain.transition[t, state, pattern]
        row = chain.row_of(t, state, pattern)
        choice = policy.choose(t, row, storage, chain.inflow[t, pattern], time.discount * following)
        storage, state = visits[t] = choice.end, _draw(following, random)
    return list(visits.values())


def _marginals(policy: WaterValuesPolicy, t: int, storage: Floats, state: Ints) -> Floats:
    """(n, storing reservoirs): the expected value of one more unit at the start of season t."""
    outcomes = policy.parts.planner.seasons[t]
    sample, pattern = np.nonzero(outcomes.probability[state])
    outcome = outcomes.index[state[sample], pattern]
    row, following = outcomes.row[outcome], outcomes.following[outcome]
    choice = policy.choose(t, row, storage[sample], outcomes.inflow[pattern], following)
    found = choice.marginals * outcomes.probability[state[sample], pattern][:, None]
    return np.add.reduceat(found, np.searchsorted(sample, np.arange(len(state))))


def _correct_season(
    policy: WaterValuesPolicy, t: int, storage: Floats, state: Ints, share: float
) -> None:
    problem = policy.problem
    wanted = _marginals(policy, (t + 1) % problem.time.periods, storage, state)
    is_in = np.eye(policy.values.shape[1])[state]
    prices, first = policy.prices(t, is_in, storage), 0
    for k, sub in enumerate(policy.parts.subproblems):
        edges, own = policy.edges[sub.focus], storage[:, sub.focus]
        block = np.searchsorted(edges[1:-1], own)
        error = wanted[:, k] - prices[np.arange(len(own)), first + block]
        first += len(edges) - 1
        width = max(_WIDTH * np.ptp(edges), 0.5 * (edges[1] - edges[0])) or 1.0
        near = np.exp(-0.5 * np.square((own[:, None] - 0.5 * (edges[1:] + edges[:-1])) / width))
        shift = np.einsum("ns,nb,n->sb", is_in, near, error)
        shift /= np.einsum("ns,nb->sb", is_in, near) + _DOUBT
        added = np.pad(np.cumsum(shift * np.diff(edges), axis=1), ((0, 0), (1, 0)))
        level = np.arange(sub.values.shape[2]) // policy.tables.stride[k, 2] % len(edges)
        sub.values[t] += share * added[:, level]


def correct(policy: WaterValuesPolicy, samples: int, context: Context) -> int:
    """Keep the values of the round that simulates best, and return its number; 0 is none."""
    problem, kept = policy.problem, 0
    if (scenarios := validation_scenarios(problem, context.seed)) is None:
        return kept
    best, values = evaluate(problem, policy, scenarios), policy.values.copy()
    random = context.random()
    low, high = policy.problem.spans
    for number, share in enumerate(ROUNDS, 1):
        visits = _visit(policy, samples, random)
        for t, (storage, state) in reversed(list(enumerate(visits))):
            context.progress("correcting", len(visits) - 1 - t, len(visits))
            anywhere = random.uniform(low, high, storage.shape)
            storage = np.where(random.random(storage.shape) < _STRAY, anywhere, storage)
            _correct_season(policy, t, storage, state, share)
        if is_better(problem, found := evaluate(problem, policy, scenarios), best):
            best, values, kept = found, policy.values.copy(), number
    policy.values[:] = values
    return kept
