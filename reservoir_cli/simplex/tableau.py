"""A small program, the cuts on its future, and the tableau in which it is solved.

The program minimises a convex, piecewise-linear cost of each column, with each row within bounds.
A merit order or a curved penalty is thus one column, however many pieces it has.

The *variables* are the columns, then each row's activity, then a few slots for cuts. A basic
variable lies in one piece of its cost, and any other rests at a knot. The tableau gives the basic
ones as multiples of the resting ones.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from reservoir_cli.arrays import Floats, Ints, packed
from reservoir_cli.jit.compiler import kernel
from reservoir_cli.jit.simd import WIDTH

FAR = 1e6  # stands for a column's missing bound; the program's own numbers should be near 1
UNUSED = -(2**62)  # the place of a slot that holds no cut


class Shape(NamedTuple):
    """The matrix is sparse, by row. Programs that differ only in their costs are *variants*.

    A column's knots start at `first`. The slope at a knot is that above it: infinite at the last,
    and minus infinity at a spare entry before the first.
    """

    starts: Ints  # (rows + 1,)
    columns: Ints
    entries: Floats
    first: Ints  # (columns + 1,)
    knots: Floats  # (variants, all knots)
    slopes: Floats
    heights: Floats  # the cost at each knot


class Planes(NamedTuple):
    """Cuts: x[futures[kind]] is at most the least of the planes of its kind, at x[columns].

    The first future has no other bound. A batch chooses one of the `sets` for each program.
    """

    table: Floats  # (kinds, sets, columns + 1, room): the slopes, and last the intercept
    counts: Ints  # (kinds, sets). The rest of the room has an infinite intercept.
    scale: Floats  # (kinds, columns + 1): from the table's units to the program's
    columns: Ints
    futures: Ints


class Tableau(NamedTuple):
    """Each thread needs its own."""

    table: Floats  # (rows and slots, columns)
    size: Ints  # (3,): the rows in use, the columns, and the first slot's variable
    # By column of the tableau.
    resting: Ints
    at: Floats
    reduced: Floats  # what a unit more costs, apart from the variable's own slope
    above: Floats  # that slope above its knot, and below it
    below: Floats
    ratios: Floats
    flipped: Ints
    # By row of the tableau.
    basic: Ints
    value: Floats
    low: Floats
    high: Floats
    # By variable.
    place: Ints  # a row of the tableau, or -1 - a column
    knot: Ints  # that it rests at, or that starts its piece
    first: Ints
    x: Floats  # these two are filled in by `confirm`
    marginal: Floats
    # The program, as it has been changed since it was loaded.
    knots: Floats
    slopes: Floats
    entries: Floats
    cuts: Floats  # (slots, the planes' columns + 1): each one's row, and last its future
    heights: Floats  # scratch for the planes


def padded(count: int) -> int:
    """Rounded up to whole vectors."""
    return -(-count // WIDTH) * WIDTH


NO_PLANES = Planes(
    np.empty((0, 1, 1, 0)),
    np.empty((0, 1), np.int64),
    np.empty((0, 1)),
    np.empty(0, np.int64),
    np.empty(0, np.int64),
)


def make_shape(
    starts: Ints,
    columns: Ints,
    entries: Floats,
    costs: Sequence[tuple[Floats, Floats]],
    far: float = FAR,
) -> Shape:
    """`costs` has each column's knots (variants, pieces + 1) and slopes (variants, pieces). A cost
    is counted from 0, or from the first knot along the first slope. Where no cost is below zero, no
    column rests at a missing bound, and that may be as `far` as one likes."""
    first = 1 + np.cumsum([0] + [knots.shape[1] + 1 for knots, _ in costs])
    knots, slopes, heights = np.zeros((3, len(costs[0][0]), first[-1] - 1))
    for k, (own, rates) in zip(first.tolist(), costs, strict=False):
        knots[:, k : k + own.shape[1]], slopes[:, k : k + rates.shape[1]] = own, rates
    knots = knots.clip(-far, far)
    heights[:, 1:] = np.diff(knots) * slopes[:, :-1]
    heights[:, first[:-1]] = knots[:, first[:-1]] * slopes[:, first[:-1]]
    for k in np.flatnonzero(np.diff(first) > 3).tolist():
        own = heights[:, first[k] : first[k + 1] - 1]
        own.cumsum(axis=1, out=own)
    slopes[:, first[:-1] - 1], slopes[:, first[1:] - 2] = -np.inf, np.inf
    matrix = packed(starts.astype(np.int64)), packed(columns.astype(np.int64)), packed(entries)
    return Shape(*matrix, first, *map(packed, (knots, slopes, heights)))


@kernel
def new_tableau(shape: Shape, planes: Planes) -> Tableau:
    columns, rows = len(shape.first) - 1, len(shape.starts) - 1
    slots = len(planes.columns) + len(planes.futures) + 1  # one more than can ever bind
    width, most = (columns + WIDTH - 1) // WIDTH * WIDTH, rows + slots
    # Small arrays are cut from blocks, which takes fewer allocations.
    real, whole = np.zeros((10, width + most)), np.zeros((7, width + most + 3), np.int64)
    size, first = whole[0, :3], whole[1, : columns + most + 1]
    size[1], size[2] = columns, columns + rows
    for v in range(len(first)):
        first[v] = shape.first[min(v, columns)] + 3 * max(v - columns, 0)
    pieces = np.zeros((2, first[-1]))
    for v in range(columns, columns + most):
        pieces[1, first[v] - 1], pieces[1, first[v] + 1] = -np.inf, np.inf
    return Tableau(
        np.zeros((most, width)),
        size,
        whole[2, :width],
        real[0, :width],
        real[1, :width],
        real[2, :width],
        real[3, :width],
        real[4, :width],
        whole[3],
        whole[4],
        real[5],
        real[6],
        real[7],
        whole[5],
        whole[6],
        first,
        real[8],
        real[9],
        pieces[0],
        pieces[1],
        np.zeros(len(shape.entries)),
        np.zeros((slots, len(planes.columns) + 1)),
        np.zeros(planes.table.shape[3]),
    )
