"""The parametric rule for two reservoirs in parallel, as a plain loop that follows the paper."""

from __future__ import annotations

from collections.abc import Sequence

Pair = Sequence[float]


def plain_rule(
    inflow: Sequence[Pair],
    demand: Sequence[float],
    lines: Sequence[Pair],
    capacity: Pair,
    initial: Pair,
    leaks: Sequence[Pair] = ((0.0, 0.0), (0.0, 0.0)),
) -> tuple[list[tuple[float, float]], list[float]]:
    """End storages and supplies. `demand` and `lines`, the first reservoir's (a, b), repeat."""
    (k1, k2), (s1, s2), storages, supplies = capacity, initial, [], []
    for t, (q1, q2) in enumerate(inflow):
        w1 = max(s1 + q1 - leaks[0][0] - leaks[0][1] * s1, 0.0)  # equations 3 and 10
        w2 = max(s2 + q2 - leaks[1][0] - leaks[1][1] * s2, 0.0)
        supply = min(demand[t % len(demand)], w1 + w2)
        most1, most2 = min(w1, k1), min(w2, k2)
        total = min(w1 + w2 - supply, most1 + most2)
        a, b = lines[t % len(lines)]
        target = k1 - a * (k1 + k2) + b * total  # equation 7
        s1 = min(max(target, total - most2, 0.0), most1, total)
        s2 = total - s1
        storages.append((s1, s2))
        supplies.append(supply)
    return storages, supplies
