"""Many situations of one period, solved by the compiled simplex. One that fails goes to HiGHS."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from reservoir_cli.arrays import Floats, Ints, packed
from reservoir_cli.engines.lp.batch_kernels import Inputs, Outputs, solve_runs
from reservoir_cli.engines.lp.period import Period
from reservoir_cli.engines.lp.program import Scaled
from reservoir_cli.engines.lp.solvers import solve_linear
from reservoir_cli.errors import ResoError
from reservoir_cli.jit.threads import spread
from reservoir_cli.simplex.tableau import FAR, Planes


class Batch(NamedTuple):
    """Each part has a row for each situation, or one for all."""

    given: Floats  # the values of the period's `given` columns, as volumes
    planes: Ints  # its set of them
    cost: Floats
    row_bounds: Floats
    entries: Floats  # of the period's `heads`

    @classmethod
    def plain(cls, period: Period, given: Floats, planes: Ints, keeps: bool = False) -> Batch:
        """Of a period without heads. One that `keeps` breaks ties as a decision does."""
        cost = period.cost + period.keeping if keeps else period.cost
        return cls(given, planes, cost[None], period.row_bounds[None], np.empty((1, 0)))

    def take(self, index: Ints) -> Batch:
        return Batch._make(part[np.minimum(index, len(part) - 1)] for part in self)


class Solved(NamedTuple):
    value: Floats  # (n,) what the period and its future earn
    rises: Floats  # (n, given) what one more unit of each would add
    x: Floats  # (n, columns and rows), scaled
    duals: Floats  # (n, priced rows), scaled


def seconds_per_solve(rows: int, columns: int, is_warm: bool) -> float:
    """Measured. A warm start takes a few steps, and a cold one about two for each row."""
    steps = 2 + 0.5 * rows if is_warm else 4 + 2 * rows
    return steps * (2e-7 + 1.5e-9 * (rows + columns) + 3e-11 * rows * columns)


def solve_batch(period: Period, planes: Planes, batch: Batch, runs: Ints | None = None) -> Solved:
    """Within each of the `runs`, given by their edges, a situation starts from the basis of the one
    before. These may differ only in what is given, and their `x` and `duals` are not kept."""
    count, rows, columns = len(batch.given), period.row_bounds.shape[1], len(period.cost)
    edges = np.arange(count + 1) if runs is None else runs
    given = packed(batch.given / period.volume)
    inputs = Inputs._make(
        [given, *map(packed, batch[1:]), period.given, period.heads, period.priced, edges]
    )
    out = Outputs(
        np.empty(count),
        np.empty(given.shape),
        np.empty((count, (columns + rows) * (runs is None))),
        np.empty((count, len(period.priced) * (runs is None))),
    )
    seconds = count * seconds_per_solve(rows, columns, runs is not None)
    spread(
        lambda a, b: solve_runs(period.shape, planes, inputs, out, a, b), len(edges) - 1, seconds
    )
    for n in np.flatnonzero(np.isnan(out.cost)).tolist():
        out.cost[n], out.marginals[n], x, duals = by_highs(
            period, planes, batch.take(np.array([n]))
        )
        if runs is None:
            out.x[n], out.duals[n] = x, duals
    rises = out.marginals * (-period.money / period.volume)
    return Solved(period.offset - period.money * out.cost, rises, out.x, out.duals)


def by_highs(period: Period, planes: Planes, one: Batch) -> tuple[float, Floats, Floats, Floats]:
    """The `Outputs` of one situation, from a program with a column for each piece."""
    from scipy import sparse

    shape, cost, (row_low, row_high) = period.shape, one.cost[0], one.row_bounds[0]
    entries, rows = shape.entries.copy(), len(row_low)
    entries[period.heads[:, 3]] = one.entries[0]
    blocks = [sparse.csr_array((entries, shape.columns, shape.starts), (rows, len(cost)))]
    piece = np.flatnonzero(np.isfinite(shape.slopes[0]))
    origin, first = np.searchsorted(shape.first, piece, "right") - 1, np.isin(piece, shape.first)
    knots = shape.knots[0]
    low = np.where(first, knots[piece], 0.0)
    high = knots[piece + 1] - np.where(first, 0.0, knots[piece])
    low[low == -FAR], high[(knots[piece + 1] == FAR) & (knots[piece] < FAR)] = -np.inf, np.inf
    place = np.flatnonzero(first)
    low[place[period.given]] = high[place[period.given]] = one.given[0] / period.volume
    for kind, future in enumerate(planes.futures.tolist()):
        own = planes.table[kind, one.planes[0], :, : planes.counts[kind, one.planes[0]]].T
        own, cuts = own * planes.scale[kind], np.zeros((len(own), len(cost)))
        cuts[:, planes.columns], cuts[:, future] = -own[:, :-1], 1.0
        # In a steep row, a dual that is wrong within its tolerance would hide a real gain.
        size = np.minimum(np.abs(cuts).max(axis=1), 1e7)
        blocks.append(sparse.csr_array(cuts / size[:, None]))
        row_low = np.append(row_low, np.full(len(own), -np.inf))
        row_high = np.append(row_high, own[:, -1] / size)
        if len(own) and not kind:
            low[place[future]], high[place[future]] = -np.inf, np.inf
    matrix, costs = sparse.vstack(blocks, format="csc"), cost[origin] + shape.slopes[0, piece]
    found = solve_linear(Scaled.linear(matrix[:, origin], row_low, row_high, low, high, costs))
    if found is None:
        raise ResoError("no decision could be found from these storages and inflows")
    x, duals = np.bincount(origin, found[0]).astype(float), found[1]
    marginals = (cost - matrix.T @ duals)[period.given]
    return (float(costs @ found[0]), marginals, np.append(x, blocks[0] @ x), duals[period.priced])
