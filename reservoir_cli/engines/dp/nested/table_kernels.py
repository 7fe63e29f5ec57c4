"""Bellman steps on a table of moves. No physics is left to do here."""

from __future__ import annotations

from typing import Any

import numpy as np

from reservoir_cli.arrays import Floats, Ints
from reservoir_cli.engines.dp.move_kernels import value_at
from reservoir_cli.engines.dp.nested.table import Moves
from reservoir_cli.jit.compiler import inlined, leaf


@inlined
def move_range(moves: Moves, t: int, pattern: int, s: int) -> tuple[Any, Any]:
    """Unsigned, so that numba does not test each index for a sign."""
    return np.uint64(moves.first[t, pattern, s]), np.uint64(moves.first[t, pattern, s + 1])


@inlined
def move_value(moves: Moves, future: Floats, m: int) -> float:
    return moves.reward[m] + value_at(moves.stride, future, moves.position, m)


@leaf
def best_values(moves: Moves, t: int, pattern: int, future: Floats, best: Floats) -> None:
    """The value of each storage state under a known inflow."""
    for s in range(len(best)):
        first, last = move_range(moves, t, pattern, s)
        top = -np.inf if last > first else 0.0  # a pattern that cannot occur has no moves
        for m in range(first, last):
            top = max(top, move_value(moves, future, m))
        best[s] = top


@leaf
def add_action_values(
    moves: Moves, t: int, pattern: int, future: Floats, weight: float, sums: Floats, weights: Floats
) -> None:
    """Add one inflow's share to the sums (storage states, actions) of the actions that it opens."""
    for s in range(len(sums)):
        for m in range(*move_range(moves, t, pattern, s)):
            sums[s, moves.action[m]] += weight * move_value(moves, future, m)
            weights[s, moves.action[m]] += weight


@leaf
def best_expected(
    moves: Moves, t: int, probabilities: Floats, outcome: Ints, ahead: Floats, best: Floats
) -> None:
    """The same before the inflow is known. A state's k-th move is one release in all patterns."""
    likely = np.argmax(probabilities)
    for s in range(len(best)):
        best[s] = -np.inf
        for k in range(moves.first[t, likely, s + 1] - moves.first[t, likely, s]):
            total = 0.0
            for p in range(len(probabilities)):
                if probabilities[p] > 0.0:
                    total += probabilities[p] * move_value(
                        moves, ahead[outcome[p]], moves.first[t, p, s] + k
                    )
            best[s] = max(best[s], total)
