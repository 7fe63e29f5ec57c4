"""The backward recursion over a tree of forecasts."""

from __future__ import annotations

import numpy as np

from reservoir_cli.arrays import Floats, Ints
from reservoir_cli.engines.dp.move_kernels import value_at
from reservoir_cli.jit.compiler import leaf


@leaf
def back_up_tree(
    moves: tuple[Ints, Floats, Floats],
    stride: Ints,
    entry: Ints,
    parent: Ints,
    share: Floats,
    reach: Ints,
    ahead: Floats,
    values: Floats,
) -> None:
    """Fill `values` and `ahead` (nodes, grid states), at each node's start and at its end.

    `ahead` comes with the leaves' values and zeros. A node adds its `share` of its values to its
    parent's. Its moves from state s are those from first[entry, s] to first[entry, s + 1]. It can
    start only from its first `reach` states.
    """
    first, reward, position = moves
    for node in range(len(entry) - 1, -1, -1):
        own, future, best = first[entry[node]], ahead[node], -np.inf
        for s in range(values.shape[1]):
            if s < reach[node]:
                best = -np.inf
                for m in range(own[s], own[s + 1]):
                    best = max(best, reward[m] + value_at(stride, future, position, m))
            values[node, s] = best
            if parent[node] >= 0:
                ahead[parent[node], s] += share[node] * best
