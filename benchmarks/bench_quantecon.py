"""`full` against QuantEcon's DiscreteDP, on two reservoirs with four million state-action pairs."""

from __future__ import annotations

import tracemalloc
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from benchmarks.harness import Row, build, fastest, solver, timed
from reservoir_cli.arrays import Floats
from reservoir_cli.inflows.markov import Markov
from reservoir_cli.model.curves import Curve
from reservoir_cli.model.problem import Problem

LEVELS, PERIODS = 33, 13


def _two_plants() -> Problem:
    def plant(capacity: int, flow: int, rate: float) -> dict[str, Any]:
        productivity = {"storage": [0, capacity], "value": [0.8 * rate, rate]}
        turbine = {"capacity": flow, "productivity": productivity}
        return {"capacity": capacity, "initial": "50%", "turbine": turbine, "terminal_value": rate}

    def pattern(total: int, dry: float, wet: float, dries: float) -> dict[str, Any]:
        following = {
            "dry": {"dry": dries, "wet": 1 - dries},
            "wet": {"dry": dries / 2, "wet": 1 - dries / 2},
        }
        return {"total": total, "probability": {"dry": dry, "wet": wet}, "next": following}

    patterns = {
        "low": pattern(90, 0.5, 0.1, 0.9),
        "mid": pattern(250, 0.3, 0.3, 0.7),
        "high": pattern(520, 0.2, 0.6, 0.4),
    }
    inflows = {"model": "markov", "states": ["dry", "wet"], "initial": {"state": "dry"}}
    return build(
        {
            "time": {"periods": PERIODS, "discount": 0.98},
            "reservoirs": {
                "upper": plant(1000, 300, 95) | {"to": "lower"},
                "lower": plant(400, 450, 60),
            },
            "rewards": {"energy": [{"up_to": 30_000, "price": 1.1}, {"price": 0.6}]},
            "inflows": inflows | {"shares": {"upper": 0.7, "lower": 0.3}, "patterns": patterns},
        }
    )


def _quantecon(problem: Problem) -> tuple[Floats, int]:
    """Values after the first period, and the number of pairs, in DiscreteDP's sparse form.

    Its state is (hydrological state, pattern, storages), and its action the end storages.
    """
    from quantecon.markov import DiscreteDP, backward_induction
    from scipy import sparse

    chain, revenue = problem.inflows, problem.terms[0].function
    assert isinstance(chain, Markov) and isinstance(revenue, Curve)
    lines = (np.linspace(0, reservoir.capacity, LEVELS) for reservoir in problem.reservoirs)
    grid = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, 2)
    turbines = [reservoir.turbine for reservoir in problem.reservoirs if reservoir.turbine]
    size, cases = len(grid), chain.probability[0].size
    by_pattern = []
    for inflow in chain.inflow[0]:
        release = np.cumsum((grid + inflow)[:, None] - grid, axis=2)
        start, end = np.nonzero((release >= -1e-6).all(axis=2))
        energy = sum(
            t.productivity(grid[:, i])[start] * np.minimum(release[start, end, i], t.capacity[0])
            for i, t in enumerate(turbines)
        )
        by_pattern.append((start, end, revenue(energy)))
    parts = [by_pattern[case % len(by_pattern)] for case in range(cases)]
    case = np.repeat(np.arange(cases), [len(part[0]) for part in parts])
    start, end, reward = (np.concatenate(column) for column in zip(*parts, strict=True))
    probabilities = chain.branches(0).reshape(cases, cases)[case]
    columns = (end[:, None] + size * np.arange(cases)).astype(np.int32)
    rows = np.arange(0, probabilities.size + 1, cases, dtype=np.int32)
    moves = sparse.csr_matrix(
        (probabilities.ravel(), columns.ravel(), rows), (len(end), cases * size)
    )
    model = DiscreteDP(reward, moves, problem.time.discount, case * size + start, end)
    last = np.tile(problem.terminal_values(grid)[:, 0], cases)
    values = backward_induction(model, PERIODS - 1, last)[0][0].reshape(2, -1, size)
    return np.einsum("sj,sjx->sx", chain.probability[0], values), len(end)


def _peak(work: Callable[[], object]) -> float:
    """In MB, of all that Python, NumPy and numba allocate during the work."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def measure() -> Iterator[Row]:
    problem = _two_plants()
    solve = solver(problem, "full", levels=LEVELS)
    policy: Any = solve().policy
    values, pairs = _quantecon(problem)
    np.testing.assert_allclose(policy.values[0], values, rtol=1e-10)
    ours, theirs = fastest(solve, 10), fastest(lambda: _quantecon(problem), 2, False)
    what = f"full against QuantEcon, {pairs / 1e6:.1f} million pairs"
    yield Row(f"{what}: time", timed(ours), timed(theirs), theirs / ours, at_least=5)
    ours, theirs = _peak(solve), _peak(lambda: _quantecon(problem))
    yield Row(f"{what}: memory", f"{ours:.1f} MB", f"{theirs:.0f} MB", ours / theirs, at_most=0.2)
