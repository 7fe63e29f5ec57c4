"""Costs in straight pieces: as a column for each, or all in one column of the compiled simplex."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from reservoir_cli.arrays import Floats, Ints
from reservoir_cli.engines.lp.program import Scaled

# Where a curved penalty is touched, in units of its target. Between two, a square is off by 0.5%.
_MISSES = np.concatenate([[0.0], np.geomspace(2e-3, 1, 45), np.geomspace(1.25, 50, 14)])


def _power_pieces(exponent: float, chords: bool) -> tuple[Floats, Floats]:
    """The knots and slopes of pieces that follow x ** exponent: by chords, or below by tangents."""
    x, y = _MISSES, _MISSES**exponent
    if chords:
        return np.append(x[:-1], np.inf), np.diff(y) / np.diff(x)
    slope = exponent * x ** (exponent - 1)
    crossings = np.diff(slope * x - y) / np.diff(slope)
    return np.concatenate([[0.0], crossings, [np.inf]]), slope


def merged(
    whole: Scaled, readout: Any, alone: Collection[int], chords: bool
) -> tuple[Ints, list[tuple[Floats, Floats]]]:
    """Columns that differ only in cost and width, such as the tiers of a price, become one.

    Returns the first of each group, and its knots and slopes. Some columns must stay `alone`.
    """
    groups: dict[Any, list[int]] = {}
    parts = [
        (m.indptr.tolist(), m.indices.tolist(), m.data.tolist()) for m in (whole.matrix, readout)
    ]
    is_plain = ((whole.low == 0) & (whole.weight == 0)).tolist()
    for k, may_merge in enumerate(is_plain):
        key: Any = k
        if may_merge and k not in alone:
            key = tuple(
                (*rows[at[k] : at[k + 1]], *data[at[k] : at[k + 1]]) for at, rows, data in parts
            )
        groups.setdefault(key, []).append(k)
    bounds, costs = np.column_stack([whole.low, whole.high]), []
    for k, *others in groups.values():
        knots, slopes = bounds[k], whole.cost[k : k + 1]
        if whole.weight[k]:
            knots, rises = _power_pieces(whole.exponent[k], chords)
            slopes = slopes + whole.weight[k] * rises
        elif others:
            own = np.array([k, *others])
            own = own[np.argsort(whole.cost[own], kind="stable")]
            knots, slopes = np.append(0.0, whole.high[own].cumsum()), whole.cost[own]
        costs.append((knots[None], slopes[None]))
    return np.array([group[0] for group in groups.values()]), costs


def in_blocks(whole: Scaled, blocks: Mapping[int, tuple[Floats, Floats]]) -> tuple[Scaled, Ints]:
    """Some columns cut at edges into blocks with more cost; and the column that each came from."""
    counts = np.ones(len(whole.cost), np.int64)
    for k, (_, slopes) in blocks.items():
        counts[k] = len(slopes)
    origin, first = np.repeat(np.arange(len(counts)), counts), np.cumsum(counts) - counts
    low, high, cost = whole.low[origin], whole.high[origin], whole.cost[origin]
    for k, (edges, slopes) in blocks.items():
        own = slice(first[k], first[k] + counts[k])
        tops = np.clip(np.append(edges[1:-1], np.inf), whole.low[k], whole.high[k])
        low[own], high[own] = 0.0, np.diff(tops, prepend=0.0)
        low[first[k]] = whole.low[k]
        cost[own] += slopes
    weight, exponent = whole.weight[origin], whole.exponent[origin]
    is_cut = np.isin(origin, list(blocks))
    weight[is_cut], exponent[is_cut] = 0.0, 1.0
    linear = replace(whole, weight=weight, exponent=exponent)
    matrix, unit = whole.matrix[:, origin], whole.unit[origin]
    linear = replace(linear, preference=whole.preference[origin])
    return replace(linear, matrix=matrix, low=low, high=high, cost=cost, unit=unit), origin
