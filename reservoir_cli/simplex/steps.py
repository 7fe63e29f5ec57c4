"""One step of the dual simplex, with a long-step ratio test that passes the knots of the costs.

Every function takes a reference to its tableau.
"""

from __future__ import annotations

import math

from reservoir_cli.arrays import Floats
from reservoir_cli.jit.compiler import helper, inlined
from reservoir_cli.jit.simd import WIDTH, entry, load, some, splat, store, where
from reservoir_cli.simplex.tableau import Tableau

FEASIBLE = 1e-10
_PIVOT = 1e-9
_TIE = 1e-11  # among costs that differ only by rounding, the largest pivot wins


@inlined
def place_of_least(values: Floats, count: int) -> int:
    """Among the first `count` values, which are a whole number of vectors."""
    lowest = splat(math.inf)
    for j in range(0, count, WIDTH):
        lowest = min(load(values, j), lowest)
    least = math.inf
    for k in range(WIDTH):
        least = min(least, entry(lowest, k))
    j = 0
    while j + WIDTH < count and not some(load(values, j) == least):
        j += WIDTH
    found = j
    for k in range(WIDTH - 1, -1, -1):
        found = j + k if values[j + k] == least else found
    return found


@inlined
def add_row(tableau: Tableau, target: Floats, offset: int, row: int, factor: float) -> None:
    """Add a multiple of a row of the tableau to what starts at a flat offset of the target."""
    table, width = tableau.table, len(tableau.at)
    for j in range(0, width, WIDTH):
        store(target, offset + j, load(target, offset + j) + factor * load(table, row * width + j))


@helper
def recompute(tableau: Tableau, first: int) -> None:
    """The basic values from this row on, without the rounding of the steps so far."""
    table, at, value = tableau.table, tableau.at, tableau.value
    for r in range(first, tableau.size[0]):
        total = splat(0.0)
        for j in range(0, len(at), WIDTH):
            total += load(table, r * len(at) + j) * load(at, j)
        half = (entry(total, 0) + entry(total, 1)) + (entry(total, 2) + entry(total, 3))
        value[r] = half + (entry(total, 4) + entry(total, 5)) + (entry(total, 6) + entry(total, 7))


@inlined
def rest(tableau: Tableau, column: int, knot: int) -> None:
    tableau.knot[tableau.resting[column]] = knot
    tableau.above[column], tableau.below[column] = tableau.slopes[knot], tableau.slopes[knot - 1]


@inlined
def seat(tableau: Tableau, row: int, piece: int) -> None:
    """Let the row's variable lie in the piece that starts at this knot."""
    low, high = tableau.knots[piece], tableau.knots[piece + 1]
    tableau.knot[tableau.basic[row]] = piece
    tableau.low[row] = low - (FEASIBLE + 1e-13 * abs(low))
    tableau.high[row] = high + (FEASIBLE + 1e-13 * abs(high))


@inlined
def _move(tableau: Tableau, column: int, step: float) -> None:
    table, value = tableau.table, tableau.value
    for r in range(tableau.size[0]):
        value[r] += table[r, column] * step


@helper
def pivot(tableau: Tableau, row: int, column: int) -> None:
    """Exchange the two variables in the tableau and in the reduced costs."""
    table, reduced, width = tableau.table, tableau.reduced, len(tableau.at)
    inverse = 1.0 / table[row, column]
    table[row, column] = -1.0
    for j in range(row * width, (row + 1) * width, WIDTH):
        store(table, j, load(table, j) * -inverse)
    for r in range(tableau.size[0]):
        factor = table[r, column]
        if factor != 0.0 and r != row:
            add_row(tableau, table, r * width, row, factor)
            table[r, column] = factor * inverse
    factor = reduced[column]
    add_row(tableau, reduced, 0, row, factor)
    reduced[column] = factor * inverse
    leaving, entering = tableau.basic[row], tableau.resting[column]
    tableau.basic[row], tableau.resting[column] = entering, leaving
    tableau.place[entering], tableau.place[leaving] = row, -1 - column


@inlined
def _price_columns(tableau: Tableau, row: int, side: float) -> None:
    """What it costs to move the row by a unit with each column."""
    width = len(tableau.at)
    for j in range(0, width, WIDTH):
        rate, reduced = side * load(tableau.table, row * width + j), load(tableau.reduced, j)
        up, down = load(tableau.above, j) + reduced, 0.0 - load(tableau.below, j) - reduced
        size, cost = max(rate, 0.0 - rate), max(where(rate > 0.0, up, down), 0.0)
        store(tableau.ratios, j, where(size > _PIVOT, (cost + _TIE) / size, math.inf))


@helper
def step(tableau: Tableau, row: int) -> bool:
    """Bring a row's variable back into a piece of its cost; False if nothing can.

    The cheapest pieces are used up in turn, both of the resting variables and of its own. The piece
    that is needed only in part becomes basic.
    """
    knots, slopes, ratios = tableau.knots, tableau.slopes, tableau.ratios
    piece, is_low = tableau.knot[tableau.basic[row]], tableau.value[row] < tableau.low[row]
    is_fixed, side = slopes[piece] == math.inf, 1.0 if is_low else -1.0
    target, before = piece + (not is_low and not is_fixed), 0.0 if is_fixed else slopes[piece]
    miss, flips = side * (knots[target] - tableau.value[row]), 0
    _price_columns(tableau, row, side)
    column = place_of_least(ratios, len(ratios))
    while True:
        own = before - slopes[target - 1] if is_low else slopes[target] - before
        if own <= ratios[column]:
            if own == math.inf:
                return False
            piece = target - is_low
            miss -= knots[piece + 1] - knots[piece]
            if miss <= FEASIBLE:
                column = -1
                break
            target -= int(side)
            continue
        knot, rate = tableau.knot[tableau.resting[column]], side * tableau.table[row, column]
        piece = knot - (rate < 0.0)
        miss -= abs(rate) * (knots[piece + 1] - knots[piece])
        if miss <= FEASIBLE:
            break
        beyond = piece + (rate > 0.0)
        if knots[knot] == tableau.at[column] != knots[beyond]:
            tableau.flipped[flips] = column
            flips += 1
        rest(tableau, column, beyond)
        cost = slopes[beyond - (rate < 0.0)] + tableau.reduced[column]
        ratios[column] = max(cost / rate, 0.0) + _TIE / abs(rate)
        column = place_of_least(ratios, len(ratios))
    for f in range(flips):
        j = tableau.flipped[f]
        now = knots[tableau.knot[tableau.resting[j]]]
        _move(tableau, j, now - tableau.at[j])
        tableau.at[j] = now
    if column < 0:
        add_row(tableau, tableau.reduced, 0, row, slopes[piece] - before)
    else:
        change = (knots[target] - tableau.value[row]) / tableau.table[row, column]
        _move(tableau, column, change)
        tableau.value[row], tableau.at[column] = tableau.at[column] + change, knots[target]
        tableau.reduced[column] += slopes[piece]
        pivot(tableau, row, column)
        tableau.reduced[column] -= before
        rest(tableau, column, target)
    seat(tableau, row, piece)
    return True
