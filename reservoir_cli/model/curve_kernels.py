"""Reading the curves that `packing.py` lays out."""

from __future__ import annotations

import math

from reservoir_cli.arrays import Records
from reservoir_cli.jit.compiler import inlined
from reservoir_cli.jit.simd import Number, by_form, where


@inlined
def _curve_at(knots: Records, row: int, k: int, at: float) -> float:
    """The curve that starts at knot `k`."""
    while not knots[row, k].last and knots[row, k + 1].x <= at:
        k += 1
    knot = knots[row, k]
    return knot.y + knot.slope * max(at - knot.x, 0.0)


@inlined
def _curve_at_each(knots: Records, row: int, k: int, at: Number) -> Number:
    knot = knots[row, k]
    value = knot.y + knot.slope * max(at - knot.x, 0.0)
    while not knot.last:
        k += 1
        knot = knots[row, k]
        value = where(knot.x > at, value, knot.y + knot.slope * (at - knot.x))
    return value


curve_at = by_form(_curve_at, _curve_at_each)


@inlined
def knot_above(knots: Records, row: int, k: int, at: float, scale: float, shift: float) -> float:
    """The least `scale * x - shift` above `at`, among the knots of a curve."""
    while scale * knots[row, k].x - shift <= at:
        if knots[row, k].last:
            return math.inf
        k += 1
    return scale * knots[row, k].x - shift
