"""Reading each reservoir's marginal values from its subproblem."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from reservoir_cli.arrays import Floats, Ints
from reservoir_cli.jit.compiler import kernel


class Tables(NamedTuple):
    """Where the subproblems lie among the values. Each has two groups beside its focus; one that
    is missing has no weights and a stride of 0."""

    first: Ints  # (subproblems,) of its grid states
    levels: Ints  # (subproblems, 3): the groups', then the focus's
    stride: Ints  # (subproblems, 3)
    weight: Floats  # (subproblems, 2, reservoirs): a group's level is weight @ (storage - base)
    base: Floats  # (reservoirs,)
    spacing: Floats  # (subproblems,) of the focus


@kernel
def read_prices(
    tables: Tables, values: Floats, following: Floats, storage: Floats, prices: Floats
) -> None:
    """Into prices (n, blocks): each focus's value per unit between its levels, made to fall.

    `values` are (states, grid states), and `following` (n, states) weights them. The other
    reservoirs are taken to end the period at `storage` (n, reservoirs).
    """
    most = tables.levels.max()
    curve, total, count = np.empty(most), np.empty(most), np.empty(most, np.int64)
    part = np.empty(2)
    for n in range(len(storage)):
        block = 0
        for k in range(len(tables.first)):
            corner, own = tables.first[k], tables.levels[k, 2]
            for g in range(2):
                at = 0.0
                for i in range(len(tables.base)):
                    at += tables.weight[k, g, i] * (storage[n, i] - tables.base[i])
                at = min(max(at, 0.0), tables.levels[k, g] - 1.0)
                level = min(int(at), tables.levels[k, g] - 2)
                corner += level * tables.stride[k, g]
                part[g] = at - level
            for level in range(own):
                curve[level] = 0.0
            for state in range(len(values)):
                for c in range(4):
                    a, b = c & 1, c >> 1
                    share = (part[0] if a else 1 - part[0]) * (part[1] if b else 1 - part[1])
                    share *= following[n, state]
                    if share > 0.0:
                        start = corner + a * tables.stride[k, 0] + b * tables.stride[k, 1]
                        for level in range(own):
                            curve[level] += (
                                share * values[state, start + level * tables.stride[k, 2]]
                            )
            # Pooling neighbours whose slopes rise gives the slopes of the concave envelope.
            pools = 0
            for level in range(own - 1):
                total[pools], count[pools] = curve[level + 1] - curve[level], 1
                while pools and total[pools] * count[pools - 1] > total[pools - 1] * count[pools]:
                    total[pools - 1] += total[pools]
                    count[pools - 1] += count[pools]
                    pools -= 1
                pools += 1
            for pool in range(pools):
                for _ in range(count[pool]):
                    prices[n, block] = total[pool] / (count[pool] * tables.spacing[k])
                    block += 1
