"""Solving a program: its optimum, the best of its ties, and a bound that its duals prove.

HiGHS solves what is linear. Clarabel comes near the optimum of curved costs, and HiGHS then
finishes on chords through that answer, since an interior point stops short of every limit.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from reservoir_cli.arrays import Floats
from reservoir_cli.engines.lp.conic import solve_curved
from reservoir_cli.engines.lp.program import Program, Scaled
from reservoir_cli.errors import ResoError
from reservoir_cli.jit.threads import interruptible

_TOLERANCE = 1e-9
_GAP = 1e-9  # between a curved program's optimum and its bound, as a share of all its costs
_ROUNDS, _MOST_BRANCHES = 25, 300
_NEAR = np.array([0, 1e-5, 1e-4, 1e-3, 1e-2, 0.1, 0.5, 1, 10, 1000])  # the chords' ends, as shares
# The programs are long and their integers few, so branching is far cheaper than these aids to it.
_PLAIN_BRANCHING = {
    "mip_rel_gap": 1e-8,
    "mip_abs_gap": 0.0,
    "mip_pscost_minreliable": 0,
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_allow_restart": False,
}
# Tried in turn where costs lie far apart. A bound is worked out from the duals, so it stays true.
_FALLBACKS = (
    ("presolve", "off"),
    ("simplex_strategy", 4),
    ("dual_feasibility_tolerance", 1e-7),
    ("solver", "ipm"),
)


@dataclass(frozen=True)
class Optimum:
    values: Floats  # by column
    objective: float
    prices: Floats  # by row: the objective's rise per unit of its bound
    bound: Floats  # by node. Its sum over any nodes that no row joins to others bounds their part.


def solve(program: Program, rough: bool = False) -> Optimum | None:
    """None if it is infeasible, or if branching finds no whole numbers that fit.

    A `rough` answer to curved costs is not finished on chords, so its bound may be loose.
    """
    return interruptible(lambda: _solve(program, rough))


def _solve(program: Program, rough: bool) -> Optimum | None:
    scaled, proved = program.scaled(), None
    if len(whole := scaled.whole):
        if (mixed := solve_mixed(scaled, _MOST_BRANCHES)) is None:
            return None
        low, high, proved = scaled.low.copy(), scaled.high.copy(), mixed[1]
        low[whole] = high[whole] = np.rint(mixed[0][whole])
        scaled = replace(scaled, low=low, high=high)
    found = _solve_on_chords(scaled, rough) if scaled.weight.any() else solve_linear(scaled)
    if found is None:
        return None
    x, duals = np.clip(found[0], scaled.low, scaled.high), found[1]
    least = sum(
        part.reshape(-1, program.size).sum(axis=0) for part in _dual_bound(scaled, x, duals)
    )
    if proved is not None:  # it holds for all the nodes together
        least = np.full(program.size, proved / program.size)
    return Optimum(
        x * scaled.unit,
        float(scaled.offset - scaled.money * _costs(scaled, x).sum()),
        -duals * scaled.money / scaled.row_unit,
        program.offset - scaled.money * least,
    )


def _costs(scaled: Scaled, x: Floats) -> Floats:
    return np.asarray(scaled.cost * x + scaled.weight * np.abs(x) ** scaled.exponent)


def _dual_bound(scaled: Scaled, x: Floats, duals: Floats) -> tuple[Floats, Floats]:
    """By column and by row, the parts of the Lagrangian's least value. Any duals give a true bound
    in this way, whatever a solver says of them. A column without a limit may go far beyond `x`."""
    side = np.where(duals > 0, scaled.row_low, scaled.row_high)
    duals, side = (np.where(np.isfinite(side), part, 0.0) for part in (duals, side))
    reduced, reach = scaled.cost - scaled.matrix.T @ duals, 10 * (1 + np.abs(x))
    low = np.where(np.isfinite(scaled.low), scaled.low, -reach)
    high = np.where(np.isfinite(scaled.high), scaled.high, reach)
    best, curved = np.where(reduced < 0, high, low), scaled.weight > 0
    power = scaled.exponent[curved]
    with np.errstate(over="ignore"):
        level = (np.maximum(-reduced[curved], 0) / (power * scaled.weight[curved])) ** (
            1 / (power - 1)
        )
    best[curved] = np.clip(level, low[curved], high[curved])
    return _costs(replace(scaled, cost=reduced), best), duals * side


def _solve_on_chords(scaled: Scaled, is_enough: bool) -> tuple[Floats, Floats] | None:
    """Go on until the best duals so far prove the answer."""
    from scipy import sparse

    def least(duals: Floats) -> float:
        return float(sum(part.sum() for part in _dual_bound(scaled, x, duals)))

    def is_proved() -> bool:
        costs = _costs(scaled, x)
        return bool(costs.sum() - least(duals) <= _GAP * np.abs(costs).sum() + 1e-13)

    curved, count = np.flatnonzero(scaled.weight), len(scaled.cost)
    try:
        rough = solve_curved(scaled)
    except ResoError:  # the chords can start from anywhere, and will tell if it is infeasible
        rough = None
    x, duals = rough or (np.zeros(count), np.zeros(len(scaled.row_low)))
    x = np.clip(x, scaled.low, scaled.high)
    if rough is not None and not scaled.preference.any() and (is_enough or is_proved()):
        return x, duals
    for attempt in range(_ROUNDS):
        near = (
            np.append(-_NEAR[7:0:-1], _NEAR) if attempt or rough is None else np.array([-1, 0, 1])
        )
        edges = np.maximum(x[curved] + near[:, None] * (x[curved] + 1e-3 / 4**attempt), 0.0)
        widths, power = np.diff(edges, axis=0), scaled.exponent[curved]
        slopes = np.diff(edges**power, axis=0) / np.where(widths > 0, widths, 1.0)
        widths[-1], origin = np.inf, np.append(np.arange(count), np.tile(curved, len(widths)))
        high, cost = np.append(scaled.high, widths), scaled.cost[origin]
        high[curved] = 0.0
        cost[count:] += (slopes * scaled.weight[curved]).ravel()
        chords = replace(
            scaled,
            matrix=sparse.csc_array(scaled.matrix[:, origin]),
            low=scaled.low[origin],
            high=high,
            cost=cost,
            preference=scaled.preference[origin],
        )
        if (found := solve_linear(chords)) is None:
            return None
        x = np.bincount(origin, found[0]).astype(float).clip(scaled.low, scaled.high)
        duals = max(duals, found[1], key=least)
        if is_proved():
            break
    return x, duals


def solve_mixed(
    scaled: Scaled, max_nodes: int, start: Floats | None = None
) -> tuple[Floats, float] | None:
    """The best solution found, and the least cost that is proved. `start` has the whole numbers of
    one to begin from."""
    import highspy

    highs, columns = highs_model(scaled), scaled.whole.astype(np.int32)
    kinds = np.full(len(columns), highspy.HighsVarType.kInteger)
    highs.changeColsIntegrality(len(columns), columns, kinds)
    if start is not None:
        highs.setSolution(len(columns), columns, start)
    for name, value in (_PLAIN_BRANCHING | {"mip_max_nodes": max_nodes}).items():
        highs.setOptionValue(name, value)
    _run(highs)
    sound = highspy.HighsModelStatus.kOptimal, highspy.HighsModelStatus.kSolutionLimit
    if highs.getModelStatus() not in sound or not highs.getSolution().value_valid:
        return None
    return np.array(highs.getSolution().col_value), float(highs.getInfo().mip_dual_bound)


def highs_model(scaled: Scaled) -> Any:
    """A silent, single-threaded HiGHS that holds the linear part of a program."""
    import highspy

    model: Any = highspy.HighsLp()
    model.num_row_, model.num_col_ = scaled.matrix.shape
    model.col_cost_, model.col_lower_, model.col_upper_ = scaled.cost, scaled.low, scaled.high
    model.row_lower_, model.row_upper_ = scaled.row_low, scaled.row_high
    matrix = model.a_matrix_
    matrix.start_, matrix.index_ = scaled.matrix.indptr, scaled.matrix.indices
    matrix.value_ = scaled.matrix.data
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 1)
    highs.setOptionValue("primal_feasibility_tolerance", _TOLERANCE)
    highs.setOptionValue("dual_feasibility_tolerance", _TOLERANCE)
    highs.passModel(model)
    return highs


def _run(highs: Any) -> None:
    """HiGHS keeps one pool of threads for a process, and refuses to run on another number."""
    import highspy

    if highs.run() == highspy.HighsStatus.kError and not int(highs.getModelStatus()):
        highs.setOptionValue("threads", 0)
        highs.run()


def solve_linear(scaled: Scaled) -> tuple[Floats, Floats] | None:
    from highspy import HighsModelStatus as Status

    highs = highs_model(scaled)
    _run(highs)
    # Water is finite, so no program of ours is unbounded.
    infeasible = (Status.kInfeasible, Status.kUnboundedOrInfeasible)
    for attempt, (name, value) in enumerate(_FALLBACKS):
        if highs.getModelStatus() in (Status.kOptimal, *infeasible * (attempt > 0)):
            break
        highs.clearSolver()
        highs.setOptionValue(name, value)
        _run(highs)
    if (status := highs.getModelStatus()) in infeasible:
        return None
    if status != Status.kOptimal:
        raise ResoError(f"HiGHS stopped without an optimum: {highs.modelStatusToString(status)}")
    solution = highs.getSolution()
    x, duals = np.array(solution.col_value), np.array(solution.row_dual)
    if scaled.preference.any():
        # The optima are the points that move nothing which has a price.
        fixed = np.flatnonzero(np.abs(solution.col_dual) > _TOLERANCE).astype(np.int32)
        highs.changeColsBounds(len(fixed), fixed, x[fixed], x[fixed])
        activity, is_loose = np.array(solution.row_value), scaled.row_low < scaled.row_high
        for row in np.flatnonzero(is_loose & (np.abs(duals) > _TOLERANCE)).tolist():
            highs.changeRowBounds(row, activity[row], activity[row])
        highs.changeColsCost(len(x), np.arange(len(x), dtype=np.int32), scaled.preference)
        highs.setOptionValue("simplex_strategy", 4)  # the primal one, since x is feasible
        _run(highs)
        if highs.getModelStatus() == Status.kOptimal:
            x = np.array(highs.getSolution().col_value)
    return x, duals
