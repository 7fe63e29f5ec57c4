"""Dispatch as it is simulated: the program of `power.py`, solved by the compiled simplex."""

from __future__ import annotations

import math

import numpy as np

from reservoir_cli.arrays import Floats, Ints, packed
from reservoir_cli.jit.compiler import helper, kernel
from reservoir_cli.jit.references import refer
from reservoir_cli.model.power import Power
from reservoir_cli.model.records import PLANT, Grid
from reservoir_cli.simplex.solver import bound, confirm, load_program, optimise, resume, start
from reservoir_cli.simplex.steps import seat
from reservoir_cli.simplex.tableau import NO_PLANES, Tableau, make_shape, new_tableau

_NUDGE = 1e-6  # of a load; well above the rounding of a policy that aims at a kink


def pack_grid(power: Power) -> Grid:
    columns, rows, balances = power.columns, len(power.share), len(power.balances)
    unit, money = 0.1 * power.typical_energy, float(power.price_caps.max()) or 1.0
    # A last offer without limit keeps the program feasible whatever the rounding.
    last = (2 + len(power.lines)) / max(math.prod(1 - line.loss for line in power.lines), 1e-3)
    last *= max(1.0, *(column.costs.max() / money for column in columns))
    costs, matrix = [], np.zeros((balances + len(power.groups), len(columns)))
    for j, (entries, widths, prices) in enumerate(columns):
        matrix[list(entries), j] = list(entries.values())
        knots, slopes = np.pad((widths / unit).cumsum(axis=1), ((0, 0), (1, 0))), prices / money
        if j < balances:
            knots = np.column_stack([knots, np.full(rows, np.inf)])
            slopes = np.column_stack([slopes, np.full(rows, last)])
        costs.append((knots, slopes))
    row, column = np.nonzero(matrix)
    starts = np.searchsorted(row, np.arange(len(matrix) + 1))
    plants = [(p.kind, p.index, g) for g, group in enumerate(power.groups) for p in group]
    return Grid(
        make_shape(starts, column, matrix[row, column], costs, far=1e30),
        NO_PLANES,
        packed(np.maximum(power.net_load, 0.0) / unit),
        packed(power.fixed_cost),
        np.array(plants, PLANT),
        unit,
        unit * money,
    )


@helper
def least_cost(grid: Grid, tableau: Tableau, row: int, energy: Floats) -> float:
    """From each group's energy. It starts afresh, so that no other dispatch can change it."""
    load_program(tableau, grid.shape, row)
    columns, balances = tableau.size[1], grid.load.shape[1]
    for r in range(len(grid.shape.starts) - 1):
        amount = grid.load[row, r] if r < balances else max(energy[r - balances], 0.0) / grid.unit
        bound(tableau, columns + r, amount, amount)
    nothing = tableau.heights[:0]
    start(tableau, grid.shape, nothing, grid.planes, 0)
    if not optimise(tableau, grid.planes, 0):
        return math.nan
    return grid.fixed[row] + grid.money * confirm(tableau, grid.shape, row, nothing, grid.planes)


@helper
def _price(grid: Grid, tableau: Tableau, row: int, r: int, prices: Floats) -> None:
    """A balance's dual with a little less load, and with a little more."""
    variable, load = tableau.size[1] + r, grid.load[row, r]
    for side in range(3):  # the last only puts the load back
        amount = max(load - _NUDGE, 0.0) if side == 0 else load + _NUDGE * (side == 1)
        bound(tableau, variable, amount, amount)
        if tableau.place[variable] >= 0:
            seat(tableau, tableau.place[variable], tableau.first[variable])
        if side < 2:
            resume(tableau)
            optimise(tableau, grid.planes, 0)
            column = -1 - tableau.place[variable]
            has_dual = column >= 0 and amount != load
            prices[side, r] = tableau.reduced[column] * grid.money / grid.unit if has_dual else 0.0


@helper
def _dispatch_each(
    grid: Grid, tableau: Tableau, rows: Ints, energy: Floats, flows: Floats, prices: Floats
) -> None:
    grid, tableau = refer(grid), refer(tableau)
    columns = tableau.size[1]
    for n in range(len(rows)):
        least_cost(grid, tableau, rows[n], energy[n])
        for j in range(columns):
            flows[n, j] = max(tableau.x[j], 0.0) * grid.unit
        for r in range(prices.shape[2]):
            _price(grid, tableau, rows[n], r, prices[n])


@kernel
def dispatch_each(grid: Grid, rows: Ints, energy: Floats, flows: Floats, prices: Floats) -> None:
    """From the groups' energies (n, groups): the columns' values, and the least and the most
    (n, 2, balances) that each balance's price can be."""
    _dispatch_each(grid, new_tableau(grid.shape, grid.planes), rows, energy, flows, prices)
