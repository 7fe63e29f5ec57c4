"""The plain recursion that the tuned one is measured and tested against.

It is compiled and threaded over states. It tries every end storage vector and walks all the
reservoirs for each, leaving at the first negative release; hydrological states share the walk.
"""

from __future__ import annotations

import numpy as np

from reservoir_cli.arrays import Floats, Ints
from reservoir_cli.inflows.markov import Markov
from reservoir_cli.jit.compiler import kernel
from reservoir_cli.jit.threads import spread
from reservoir_cli.model.curves import Curve
from reservoir_cli.model.problem import Problem


@kernel
def _best(
    storage: Floats,
    rate: Floats,
    to: Ints,
    turbine: Floats,
    inflow: Floats,
    starts: Floats,
    prices: Floats,
    future: Floats,
    slack: float,
    best: Floats,
    first: int,
    last: int,
) -> None:
    states, size = storage.shape
    water, top = np.empty(size + 17), np.empty(future.shape[1] + 16)
    for state in range(first, last):
        top[:] = -np.inf
        for action in range(states):
            for i in range(size):
                water[i] = storage[state, i] + inflow[i]
            energy, feasible = 0.0, True
            for i in range(size):
                release = water[i] - storage[action, i]
                if release < -slack:
                    feasible = False
                    break
                energy += rate[state, i] * min(release, turbine[i])
                water[to[i]] += release
            if feasible:
                revenue = prices[0] * energy
                for tier in range(1, len(prices)):
                    revenue += (prices[tier] - prices[tier - 1]) * max(energy - starts[tier], 0.0)
                for s in range(future.shape[1]):
                    top[s] = max(top[s], revenue + future[action, s])
        for s in range(future.shape[1]):
            best[state, s] = top[s]


def plain_values(problem: Problem, groups: list[list[int]], levels: int) -> Floats:
    """(hydrological states, storage states) at the end of the first period.

    Each group is equally full. Like the tuned recursion, it makes no table for the first period.
    """
    chain, reservoirs = problem.inflows, problem.reservoirs
    assert isinstance(chain, Markov)
    storage = np.zeros((levels ** len(groups), problem.size))
    for group, level in zip(groups, np.indices([levels] * len(groups)), strict=True):
        for i in group:
            storage[:, i] = np.linspace(*reservoirs[i].span, levels)[level.ravel()]
    turbines = [reservoir.turbine for reservoir in reservoirs if reservoir.turbine]
    rate = np.column_stack([t.productivity(storage[:, i]) for i, t in enumerate(turbines)])
    to = np.array([problem.size if r.to < 0 else r.to for r in reservoirs])
    tiers = problem.terms[0].function
    assert isinstance(tiers, Curve)
    values = problem.terminal_values(storage, len(chain.states))

    def stage(t: int, j: int, values: Floats) -> Floats:
        future = problem.time.discount * values @ chain.transition[t, :, j].T
        capacity, row = np.array([turbine.capacity[t] for turbine in turbines]), tiers.rows(t)
        best = np.empty(values.shape)

        def part(first: int, last: int) -> None:
            _best(
                storage,
                rate,
                to,
                capacity,
                chain.inflow[t, j],
                row.x[0],
                row.slope[0],
                future,
                1e-9 * problem.volume_scale,
                best,
                first,
                last,
            )

        # High storages have the most feasible actions, so the pieces must be small.
        spread(part, len(storage), 4.0 if len(storage) > 500 else 0.0)
        return best * chain.probability[t, :, j]

    for t in range(problem.time.periods - 1, 0, -1):
        values = np.sum([stage(t, j, values) for j in range(len(chain.patterns))], axis=0)
    return values.T
