"""A dense dual simplex for the small program that a policy solves in every period.

Calling HiGHS costs several times what such a program takes to solve, and its warm starts make a
tie depend on the scenario before. Here each is solved afresh. One that fails goes to HiGHS.

Variables are the columns, then one for each row's activity. The tableau gives the basic ones as
multiples of the others, which rest at a bound. Cuts join it only once they are violated.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from reservoir_cli.arrays import Bools, Floats, Ints
from reservoir_cli.jit.compiler import helper, kernel

_FEASIBLE = 1e-10
_PIVOT = 1e-9
_FAR = 1e4  # stands for a missing bound, in units of the water at hand


class Shape(NamedTuple):
    """What the programs of a batch share. Cuts say: cuts @ x[cut_columns] <= cut_high."""

    matrix: Floats  # (rows, columns)
    low: Floats
    high: Floats
    places: Ints  # (entries, 2) of the matrix, in which programs differ
    cuts: Floats
    cut_columns: Ints
    cut_high: Floats


class _State(NamedTuple):
    table: Floats  # (rows, columns)
    reduced: Floats  # (columns,) costs
    low: Floats  # (variables,)
    high: Floats
    value: Floats
    basic: Ints  # (rows,) variables
    resting: Ints  # (columns,) variables
    place: Ints  # (variables,) a row of the tableau, or -1 - a column
    candidates: Ints  # (columns,) scratch
    ratios: Floats


@helper
def _move(state: _State, rows: int, column: int, step: float) -> None:
    state.value[state.resting[column]] += step
    for r in range(rows):
        state.value[state.basic[r]] += state.table[r, column] * step


@helper
def _recompute(state: _State, first: int, last: int) -> None:
    resting = state.ratios
    for j in range(len(resting)):
        resting[j] = state.value[state.resting[j]]
    for r in range(first, last):
        total = 0.0
        for j in range(len(resting)):
            total += state.table[r, j] * resting[j]
        state.value[state.basic[r]] = total


@helper
def _entering(state: _State, rows: int, row: int, side: float, miss: float) -> int:
    """The column that fixes a row at least cost. Those too narrow to do so flip on the way."""
    count = 0
    for j in range(len(state.resting)):
        rate = side * state.table[row, j]
        if abs(rate) > _PIVOT:
            k = state.resting[j]
            if state.value[k] < state.high[k] if rate > 0 else state.value[k] > state.low[k]:
                # Among costs that differ only by rounding, the largest pivot wins.
                state.ratios[count] = (abs(state.reduced[j]) + 1e-12) / abs(rate)
                state.candidates[count] = j
                count += 1
    while count:
        best = 0
        for c in range(1, count):
            if state.ratios[c] < state.ratios[best]:
                best = c
        j = state.candidates[best]
        k, rate = state.resting[j], side * state.table[row, j]
        miss -= abs(rate) * (state.high[k] - state.low[k])
        if miss <= _FEASIBLE:
            return j
        bound = state.high[k] if rate > 0 else state.low[k]
        _move(state, rows, j, bound - state.value[k])
        state.value[k] = bound
        count -= 1
        state.candidates[best], state.ratios[best] = state.candidates[count], state.ratios[count]
    return -1


@helper
def _pivot(state: _State, rows: int, row: int, column: int) -> None:
    own = state.table[row]
    inverse = 1.0 / own[column]
    for j in range(len(own)):
        own[j] *= -inverse
    own[column] = inverse
    for r in range(rows + 1):
        other = state.table[r] if r < rows else state.reduced
        factor = other[column]
        if r != row and factor != 0.0:
            other[column] = 0.0
            for j in range(len(own)):
                other[j] += factor * own[j]
    leaving, entering = state.basic[row], state.resting[column]
    state.basic[row], state.resting[column] = entering, leaving
    state.place[entering], state.place[leaving] = row, -1 - column


@helper
def _add_cut(state: _State, shape: Shape, rows: int) -> bool:
    """Append the most violated cut, if there is one."""
    worst, chosen, point = 10 * _FEASIBLE, -1, state.ratios
    for k in range(len(shape.cut_columns)):
        point[k] = state.value[shape.cut_columns[k]]
    for c in range(len(shape.cut_high)):
        excess = -shape.cut_high[c]
        for k in range(len(shape.cut_columns)):
            excess += shape.cuts[c, k] * point[k]
        if excess > worst:
            worst, chosen = excess, c
    if chosen < 0 or rows == len(state.basic):
        return False
    own = state.table[rows]
    for j in range(len(own)):
        own[j] = 0.0
    for k in range(len(shape.cut_columns)):
        place, factor = state.place[shape.cut_columns[k]], shape.cuts[chosen, k]
        if place < 0:
            own[-1 - place] += factor
        else:
            for j in range(len(own)):
                own[j] += factor * state.table[place, j]
    k = len(own) + rows
    state.basic[rows], state.place[k] = k, rows
    state.low[k], state.high[k] = -np.inf, shape.cut_high[chosen]
    _recompute(state, rows, rows + 1)
    return True


@helper
def _optimise(state: _State, shape: Shape) -> bool:
    rows, is_fresh = len(shape.matrix), False
    for _ in range(50 * len(state.basic) + 100):
        row, miss = -1, _FEASIBLE
        for r in range(rows):
            k = state.basic[r]
            outside = max(state.low[k] - state.value[k], state.value[k] - state.high[k])
            if outside > miss:
                row, miss = r, outside
        if row >= 0:
            k = state.basic[row]
            side = 1.0 if state.value[k] < state.low[k] else -1.0
            column = _entering(state, rows, row, side, miss)
            if column < 0:
                return False
            bound = state.low[k] if side > 0 else state.high[k]
            _move(state, rows, column, (bound - state.value[k]) / state.table[row, column])
            state.value[k], is_fresh = bound, False
            _pivot(state, rows, row, column)
        elif _add_cut(state, shape, rows):
            rows += 1
        elif is_fresh:
            return True
        else:  # sheds the rounding of the steps so far
            _recompute(state, 0, rows)
            is_fresh = True
    return False


@kernel
def solve_each(
    shape: Shape,
    cost: Floats,
    row_low: Floats,
    row_high: Floats,
    entries: Floats,
    x: Floats,
    duals: Floats,
    solved: Bools,
) -> None:
    """Minimise n programs into x (n, columns) and duals (n, rows). They may share a cost."""
    rows, columns = shape.matrix.shape
    most = rows + len(shape.cut_high)
    real, whole = np.empty((5, columns + most)), np.empty((4, columns + most), np.int64)
    state = _State(
        np.empty((most, columns)),
        real[0, :columns],
        real[1],
        real[2],
        real[3],
        whole[0, :most],
        whole[1, :columns],
        whole[2],
        whole[3, :columns],
        real[4, :columns],
    )
    for n in range(len(x)):
        far = _FAR
        for r in range(rows):
            k = columns + r
            state.basic[r], state.place[k] = k, r
            state.low[k], state.high[k] = row_low[n, r], row_high[n, r]
            if row_low[n, r] == row_high[n, r]:
                far = max(far, _FAR * abs(row_low[n, r]))
            for j in range(columns):
                state.table[r, j] = shape.matrix[r, j]
        for e in range(len(shape.places)):
            state.table[shape.places[e, 0], shape.places[e, 1]] = entries[n, e]
        for j in range(columns):
            state.resting[j], state.place[j] = j, -1 - j
            state.reduced[j] = price = cost[min(n, len(cost) - 1), j]
            state.low[j], state.high[j] = shape.low[j], shape.high[j]
            if price < 0.0:
                state.high[j] = min(shape.high[j], far)
            state.value[j] = state.high[j] if price < 0.0 else state.low[j]
        _recompute(state, 0, rows)
        solved[n] = _optimise(state, shape)
        for j in range(columns):
            x[n, j] = min(max(state.value[j], shape.low[j]), shape.high[j])
            solved[n] &= state.value[j] < 0.5 * far
        for r in range(rows):  # a poor pivot would show here
            place, total = state.place[columns + r], 0.0
            duals[n, r] = state.reduced[-1 - place] if place < 0 else 0.0
            for j in range(columns):
                total += shape.matrix[r, j] * x[n, j]
            for e in range(len(shape.places)):
                if shape.places[e, 0] == r:
                    j = shape.places[e, 1]
                    total += (entries[n, e] - shape.matrix[r, j]) * x[n, j]
            solved[n] &= row_low[n, r] - 1e-8 <= total <= row_high[n, r] + 1e-8
