"""Clarabel, for programs with curved costs."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from reservoir_cli.arrays import Floats
from reservoir_cli.engines.lp.program import Scaled
from reservoir_cli.errors import ResoError


def solve_curved(scaled: Scaled) -> tuple[Floats, Floats] | None:
    import clarabel
    from scipy import sparse

    rows, count = scaled.matrix.shape
    square = np.where(scaled.exponent == 2, 2 * scaled.weight, 0.0)
    powered = np.flatnonzero((scaled.exponent != 2) & (scaled.weight > 0))
    size = count + len(powered)  # each other power gets a variable that lies above it
    matrix = sparse.vstack([scaled.matrix, sparse.eye_array(count)], format="csr")
    matrix.resize(rows + count, size)
    low, high = np.append(scaled.row_low, scaled.low), np.append(scaled.row_high, scaled.high)
    equal = low == high
    upper, lower = np.isfinite(high) & ~equal, np.isfinite(low) & ~equal
    cone = np.arange(len(powered))
    places = (np.append(3 * cone, 3 * cone + 2), np.append(count + cone, powered))
    cones = sparse.csr_array((-np.ones(2 * len(cone)), places), (3 * len(cone), size))
    problem = (
        sparse.csc_matrix(sparse.diags_array(np.append(square, np.zeros(len(cone))))),
        np.append(scaled.cost, scaled.weight[powered]),
        sparse.csc_matrix(sparse.vstack([matrix[equal], matrix[upper], -matrix[lower], cones])),
        np.concatenate(
            [high[equal], high[upper], -low[lower], np.tile([0.0, 1.0, 0.0], len(cone))]
        ),
        [
            clarabel.ZeroConeT(int(equal.sum())),
            clarabel.NonnegativeConeT(int(upper.sum() + lower.sum())),
            *(clarabel.PowerConeT(1 / exponent) for exponent in scaled.exponent[powered]),
        ],
    )
    found = solve_conic(problem, ((1e-11, 1e-8), (1e-8, 1e-8), (1e-6, 1e-8)))
    if found is None:
        return None
    duals = np.zeros(rows + count)
    parts = np.split(found[1], np.cumsum([equal.sum(), upper.sum(), lower.sum()]))
    duals[equal] = -parts[0]
    duals[upper] -= parts[1]
    duals[lower] += parts[2]
    return found[0][:count], duals[:rows]


def solve_conic(
    data: tuple[Any, ...], attempts: Sequence[tuple[float, float]]
) -> tuple[Floats, Floats] | None:
    """Clarabel's solution and duals, trying each tolerance and regularisation in turn. None if the
    program is infeasible. An answer may be rough, so it proves nothing until its duals are
    checked."""
    import clarabel

    for tolerance, regularise in attempts:
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_threads = False, 1
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
        settings.static_regularization_constant = regularise
        solution = clarabel.DefaultSolver(*data, settings).solve()
        status = str(solution.status)
        if "PrimalInfeasible" in status:
            return None
        if status in ("Solved", "AlmostSolved"):
            return np.array(solution.x), np.array(solution.z)
    raise ResoError(f"Clarabel stopped without an optimum: {status}")
