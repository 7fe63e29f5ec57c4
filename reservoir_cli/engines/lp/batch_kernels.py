"""The compiled loop of `batches.py`."""

from __future__ import annotations

import math
from typing import NamedTuple

from reservoir_cli.arrays import Floats, Ints
from reservoir_cli.jit.compiler import helper, kernel
from reservoir_cli.jit.references import refer
from reservoir_cli.simplex.solver import bound, confirm, load_program, optimise, resume, start
from reservoir_cli.simplex.tableau import Planes, Shape, Tableau, new_tableau


class Inputs(NamedTuple):
    """A `Batch` in the program's units, the places that it fills in, and the edges of its runs."""

    given: Floats
    planes: Ints
    cost: Floats
    row_bounds: Floats
    entries: Floats
    columns: Ints
    heads: Ints
    priced: Ints
    runs: Ints


class Outputs(NamedTuple):
    cost: Floats  # (n,) NaN where the simplex failed
    marginals: Floats  # (n, given)
    x: Floats  # (n, columns and rows), or (n, 0)
    duals: Floats  # (n, priced rows), or (n, 0)


@helper
def _solve(
    tableau: Tableau, shape: Shape, planes: Planes, inputs: Inputs, n: int, is_warm: bool
) -> float:
    cost, own = inputs.cost[min(n, len(inputs.cost) - 1)], inputs.planes[n]
    if not is_warm:
        load_program(tableau, shape, 0)
        bounds, k = inputs.row_bounds, min(n, len(inputs.row_bounds) - 1)
        for r in range(bounds.shape[2]):
            bound(tableau, len(cost) + r, bounds[k, 0, r], bounds[k, 1, r])
        for h in range(len(inputs.heads)):
            tableau.entries[inputs.heads[h, 3]] = inputs.entries[n, h]
    for g in range(len(inputs.columns)):
        bound(tableau, inputs.columns[g], inputs.given[n, g], inputs.given[n, g])
    if is_warm:
        resume(tableau)
    else:
        start(tableau, shape, cost, planes, own)
    if not optimise(tableau, planes, own):
        return math.nan
    return confirm(tableau, shape, 0, cost, planes)


@helper
def _solve_runs(
    tableau: Tableau,
    shape: Shape,
    planes: Planes,
    inputs: Inputs,
    out: Outputs,
    first: int,
    last: int,
) -> None:
    tableau, shape, planes, inputs = refer(tableau), refer(shape), refer(planes), refer(inputs)
    for run in range(first, last):
        n, is_warm = inputs.runs[run], False
        while n < inputs.runs[run + 1]:
            out.cost[n] = _solve(tableau, shape, planes, inputs, n, is_warm)
            was_warm, is_warm = is_warm, not math.isnan(out.cost[n])
            if was_warm and not is_warm:  # rounding has built up, so it is tried afresh
                continue
            for g in range(len(inputs.columns)):
                out.marginals[n, g] = tableau.marginal[inputs.columns[g]]
            for v in range(out.x.shape[1]):
                out.x[n, v] = tableau.x[v]
            for k in range(out.duals.shape[1]):
                out.duals[n, k] = tableau.marginal[tableau.size[1] + inputs.priced[k]]
            n += 1


@kernel
def solve_runs(
    shape: Shape, planes: Planes, inputs: Inputs, out: Outputs, first: int, last: int
) -> None:
    _solve_runs(new_tableau(shape, planes), shape, planes, inputs, out, first, last)
