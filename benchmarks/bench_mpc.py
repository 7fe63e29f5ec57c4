"""A hindcast of eleven winters, against a program that is built afresh for each decision.

The dam is Folsom's, and the inflows and their forecasts are synthetic: 59 members for 14 days.
"""

from __future__ import annotations

import time
from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Row, build, fastest, solver, timed
from reservoir_cli.arrays import Floats
from reservoir_cli.evaluation.policy import Observation
from reservoir_cli.evaluation.simulator import Simulator
from reservoir_cli.jit.threads import set_threads
from reservoir_cli.methods.mpc.branches import Branches, branch
from reservoir_cli.methods.mpc.ending import at_the_end, value_table
from reservoir_cli.methods.mpc.on_grid import OnGrid
from reservoir_cli.methods.mpc.policy import MpcPolicy

_WINTERS = {
    "time": {"step": "day", "periods": 102, "start": "19 November"},
    "reservoirs": {
        "lake": {"capacity": 975, "initial": 400, "release": {"max": 230}, "terminal_value": 1}
    },
    "demands": {"river": {"from": "lake", "amount": 3, "shortage": {"weight": 10}}},
    "rewards": {"flood": {"lake": {"target": 40, "weight": 0.05, "exponent": 2}}},
    "inflows": {"model": "par", "sites": {"lake": {"mean": 12, "cv": 2, "skew": 7, "lag1": 0.8}}},
    "evaluation": {"scenarios": 11},
}
_EVERY = 10  # of the days, for cvxpy


def _by_cvxpy(tree: Branches, storage: float, levels: Floats, ending: Floats) -> float:
    """Today's outflow, on the same tree, with the same end values at every fifth level."""
    import cvxpy as cp

    end, outflow = (cp.Variable(len(tree.parent), nonneg=True) for _ in range(2))
    start = cp.hstack([storage, end[tree.parent[1:]]])
    blocks = cp.Variable((len(ending), len(levels) - 1), nonneg=True)
    cost = 0.05 * cp.square(cp.pos(outflow - 40)) + 10 * cp.pos(3 - outflow)
    left = cp.sum(cp.multiply(blocks, np.diff(ending) / np.diff(levels)), axis=1)
    limits = [end == start + tree.inflow[:, 0] - outflow, end <= 975, blocks <= levels[1]]
    limits.append(cp.sum(blocks, axis=1) == end[tree.leaves])
    value = tree.chance[tree.leaves] @ left - tree.chance @ cost
    cp.Problem(cp.Maximize(value), limits).solve(cp.CLARABEL)
    assert outflow.value is not None
    return float(outflow.value[0])


def measure() -> Iterator[Row]:
    set_threads(1)
    problem = build(_WINTERS)
    options = {"skill": [0.95, 0.4], "members": 59, "compare": False, "base": "full"}
    policy, scenarios = (
        solver(problem, "mpc", **options)().policy,
        problem.inflows.evaluation(problem.sampling, 0).all(),
    )
    assert isinstance(policy, MpcPolicy) and isinstance(policy.engine, OnGrid)
    # Real forecasts are read and not made, so both sides are handed the same ones.
    issue = policy.forecaster(problem, scenarios)
    assert issue is not None
    issues = [issue(t) for t in range(problem.time.periods)]
    policy.forecaster = lambda *given: issues.__getitem__  # type: ignore[method-assign]
    ours = fastest(lambda: Simulator(problem).run(policy, scenarios), 2)
    flows, grid = Simulator(problem).run(policy, scenarios).flows, policy.engine.grid
    theirs, apart = 0.0, []
    for t in range(1, problem.time.periods - 1, _EVERY):
        for n, members in enumerate(issues[t]):
            assert members is not None
            storage, past = flows.storage[n : n + 1, t - 1], scenarios.inflow[n : n + 1, :t]
            seen = Observation(t, t, np.array([t]), storage, members[0, :1], past, np.arange(t))
            started, tree = time.perf_counter(), branch(members, 60, True, False)
            end = at_the_end(problem, seen, tree.paths(), t + np.arange(members.shape[1]))
            ending = value_table(policy.base, grid, end)[:, ::5]
            outflow = _by_cvxpy(tree, storage.item(), grid.levels_of(0)[::5], ending)
            theirs += time.perf_counter() - started
            apart.append(abs(outflow - (flows.release + flows.spill)[n, t, 0]))
    set_threads(None)
    assert np.median(apart) < 0.5, "the two sides decide differently"
    theirs *= scenarios.inflow[..., 0].size / len(apart)
    what = "mpc, 1,122 decisions on 59 members, one core, against cvxpy"
    yield Row(what, timed(ours), f"{timed(theirs)} (from {len(apart)})", theirs / ours, at_least=10)
