"""Solving a program: from nothing, or from the basis of the one before.

    load_program, bound..., start, optimise, confirm; then bound..., resume, optimise, confirm

Calling a library costs many times what such a program takes to solve. Cuts join the tableau only
while they are violated or binding. Every function takes references to its named tuples.
"""

from __future__ import annotations

import math

from reservoir_cli.arrays import Floats
from reservoir_cli.jit.compiler import helper, inlined
from reservoir_cli.jit.simd import WIDTH, load, splat, store
from reservoir_cli.simplex.steps import add_row, pivot, place_of_least, recompute, rest, seat, step
from reservoir_cli.simplex.tableau import FAR, UNUSED, Planes, Shape, Tableau


@helper
def load_program(tableau: Tableau, shape: Shape, variant: int) -> None:
    knots, slopes = tableau.knots, tableau.slopes
    for k in range(shape.knots.shape[1]):
        knots[k], slopes[k] = shape.knots[variant, k], shape.slopes[variant, k]
    for e in range(len(shape.entries)):
        tableau.entries[e] = shape.entries[e]


@inlined
def bound(tableau: Tableau, variable: int, low: float, high: float) -> None:
    """Set the bounds of a row, or of a column that has no cost of its own."""
    k = tableau.first[variable]
    tableau.knots[k], tableau.knots[k + 1] = low, high
    tableau.slopes[k] = math.inf if low == high else 0.0  # so that a fixed one never enters


@inlined
def _value(tableau: Tableau, variable: int) -> float:
    place = tableau.place[variable]
    return tableau.at[-1 - place] if place < 0 else tableau.value[place]


@inlined
def lowest_plane(table: Floats, offset: int, count: int, point: Floats, heights: Floats) -> int:
    """Among the planes that start at a flat offset of the table. `heights` is left with all."""
    room, count = table.shape[-1], (count + WIDTH - 1) // WIDTH * WIDTH
    dimensions = table.shape[-2] - 1
    for c in range(0, count, WIDTH):
        height = load(table, offset + dimensions * room + c)
        for k in range(dimensions):
            height += point[k] * load(table, offset + k * room + c)
        store(heights, c, height)
    return place_of_least(heights, count)


@helper
def _drop_slack_cuts(tableau: Tableau) -> None:
    table, width = tableau.table, len(tableau.at)
    for r in range(tableau.size[0] - 1, -1, -1):
        dropped, last = tableau.basic[r], tableau.size[0] - 1
        if dropped >= tableau.size[2]:
            tableau.size[0] = last
            for j in range(0, width, WIDTH):
                store(table, r * width + j, load(table, last * width + j))
            tableau.basic[r], tableau.value[r] = tableau.basic[last], tableau.value[last]
            tableau.low[r], tableau.high[r] = tableau.low[last], tableau.high[last]
            tableau.place[tableau.basic[r]] = r
            tableau.place[dropped] = UNUSED


@helper
def _add_cut(tableau: Tableau, planes: Planes, kind: int, own: int, c: int) -> bool:
    _drop_slack_cuts(tableau)
    slot, dimensions = 0, len(planes.columns)
    while tableau.place[tableau.size[2] + slot] != UNUSED:
        slot += 1
        if slot == len(tableau.cuts):
            return False
    table, row, variable = tableau.table, tableau.size[0], tableau.size[2] + slot
    for j in range(len(tableau.at)):
        table[row, j] = 0.0
    for k in range(dimensions + 1):
        column, factor = planes.futures[kind], 1.0
        tableau.cuts[slot, k] = column
        if k < dimensions:
            column = planes.columns[k]
            factor = -planes.table[kind, own, k, c] * planes.scale[kind, k]
            tableau.cuts[slot, k] = factor
        place = tableau.place[column]
        if place < 0:
            table[row, -1 - place] += factor
        elif factor != 0.0:
            add_row(tableau, table, row * len(tableau.at), place, factor)
    tableau.basic[row], tableau.place[variable], tableau.size[0] = variable, row, row + 1
    intercept = planes.table[kind, own, dimensions, c] * planes.scale[kind, dimensions]
    bound(tableau, variable, -math.inf, intercept)
    seat(tableau, row, tableau.first[variable])
    recompute(tableau, row)
    return True


@helper
def _violated_cut(tableau: Tableau, planes: Planes, kind: int, own: int) -> int:
    """The cut that is violated the most, or -1."""
    count = planes.counts[kind, own]
    if not count:
        return -1
    table, point, dimensions = planes.table, tableau.marginal, len(planes.columns)
    unit = planes.scale[kind, dimensions]
    for k in range(dimensions):
        point[k] = _value(tableau, planes.columns[k]) * planes.scale[kind, k] / unit
    offset = (kind * table.shape[1] + own) * table.shape[2] * table.shape[3]
    c = lowest_plane(table, offset, count, point, tableau.heights)
    height, future = tableau.heights[c] * unit, _value(tableau, planes.futures[kind])
    rounding = 1e-9 + 1e-12 * (abs(table[kind, own, dimensions, c]) * unit + abs(height))
    return c if future - height > rounding else -1


@helper
def start(tableau: Tableau, shape: Shape, cost: Floats, planes: Planes, own: int) -> None:
    """From the rows as the basis, with each column where it costs least. `cost` is a linear cost of
    the first columns, beside their pieces, and `own` is the set of planes."""
    table, rows, columns = tableau.table, len(shape.starts) - 1, tableau.size[1]
    tableau.size[0] = rows
    for j in range(0, rows * len(tableau.at), WIDTH):
        store(table, j, splat(0.0))
    for r in range(rows):
        for e in range(shape.starts[r], shape.starts[r + 1]):
            table[r, shape.columns[e]] = tableau.entries[e]
        tableau.basic[r], tableau.place[columns + r] = columns + r, r
        seat(tableau, r, tableau.first[columns + r])
    for slot in range(len(tableau.cuts)):
        tableau.place[tableau.size[2] + slot] = UNUSED
    for j in range(columns):
        tableau.resting[j], tableau.place[j], tableau.at[j] = j, -1 - j, 0.0
        tableau.reduced[j] = cost[j] if j < len(cost) else 0.0
    future = planes.futures[0] if len(planes.futures) and planes.counts[0, own] else -1
    if future >= 0:  # being free, it enters at once and never leaves
        _add_cut(tableau, planes, 0, own, planes.counts[0, own] - 1)
        bound(tableau, future, -math.inf, math.inf)
        pivot(tableau, rows, future)
        seat(tableau, rows, tableau.first[future])
    for j in range(columns):
        knot = tableau.first[tableau.resting[j]]
        while tableau.slopes[knot] + tableau.reduced[j] < 0.0:
            knot += 1
        rest(tableau, j, knot)
    resume(tableau)


@helper
def resume(tableau: Tableau) -> None:
    """Take up the new values of variables that were fixed, and are so still."""
    for j in range(tableau.size[1]):
        tableau.at[j] = tableau.knots[tableau.knot[tableau.resting[j]]]
    recompute(tableau, 0)


@helper
def optimise(tableau: Tableau, planes: Planes, own: int) -> bool:
    value, low, high, is_fresh = tableau.value, tableau.low, tableau.high, True
    for _ in range(20 * (len(tableau.x) + 50)):
        row, worst = -1, 0.0
        for r in range(tableau.size[0]):
            outside = max(low[r] - value[r], value[r] - high[r])
            row, worst = r if outside > worst else row, max(outside, worst)
        if row >= 0:
            if not step(tableau, row):
                return False
            is_fresh = False
        elif not is_fresh:
            recompute(tableau, 0)
            is_fresh = True
        else:
            kind, cut = len(planes.futures), -1
            while kind and cut < 0:
                kind -= 1
                cut = _violated_cut(tableau, planes, kind, own)
            if cut < 0:
                return True
            if not _add_cut(tableau, planes, kind, own, cut):
                return False
    return False


@helper
def confirm(tableau: Tableau, shape: Shape, variant: int, cost: Floats, planes: Planes) -> float:
    """The least cost, or NaN unless the program's own numbers bear the optimum out.

    It fills in `x`, and each variable's `marginal`: what a unit more of it costs, apart from its
    own slope. A row's is its dual.
    """
    x, marginal, columns, slots = tableau.x, tableau.marginal, tableau.size[1], tableau.size[2]
    for j in range(columns):
        x[j], marginal[j] = _value(tableau, j), cost[j] if j < len(cost) else 0.0
    is_sound, largest, total = True, 0.0, 0.0
    for v in range(columns, slots + len(tableau.cuts)):
        place = tableau.place[v]
        if place == UNUSED:
            continue
        dual, activity, size = tableau.reduced[-1 - place] if place < 0 else 0.0, 0.0, 1.0
        if v < slots:
            for e in range(shape.starts[v - columns], shape.starts[v - columns + 1]):
                activity += tableau.entries[e] * x[shape.columns[e]]
                marginal[shape.columns[e]] -= tableau.entries[e] * dual
        else:
            future = int(tableau.cuts[v - slots, len(planes.columns)])
            activity, marginal[future] = x[future], marginal[future] - dual
            for k in range(len(planes.columns)):
                factor, j = tableau.cuts[v - slots, k], planes.columns[k]
                activity, size = activity + factor * x[j], size + 1e-3 * abs(factor)
                marginal[j] -= factor * dual
                largest = max(largest, abs(factor * dual))
        x[v], marginal[v], largest = activity, dual, max(largest, abs(dual))
        residual = activity - _value(tableau, v)
        is_sound &= abs(residual) <= 2e-8 * (size + 1e-3 * abs(activity))
        total -= dual * residual  # which makes it the duals' own value, and so a true bound
    rounding = 1e-8 + 1e-11 * largest
    for j in range(columns):
        v = tableau.resting[j]
        is_sound &= tableau.below[j] - rounding <= -marginal[v] <= tableau.above[j] + rounding
    for j in range(columns):
        knot = tableau.knot[j]
        if tableau.place[j] >= 0:
            is_sound &= abs(marginal[j] + tableau.slopes[knot]) <= rounding
        is_sound &= abs(tableau.knots[knot]) != FAR or tableau.place[j] >= 0
        knot -= knot == shape.first[j + 1] - 2  # the last knot starts no piece
        total += shape.slopes[variant, knot] * (x[j] - shape.knots[variant, knot])
        total += shape.heights[variant, knot] + (x[j] * cost[j] if j < len(cost) else 0.0)
    return total if is_sound else math.nan
