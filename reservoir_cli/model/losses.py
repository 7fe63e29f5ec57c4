"""What drains from a lake in a period, and the end storage that this leaves."""

from __future__ import annotations

import math

from reservoir_cli.jit.compiler import helper, inlined
from reservoir_cli.jit.simd import Number, by_form, some, where
from reservoir_cli.model.curve_kernels import curve_at, knot_above
from reservoir_cli.model.records import NONE, Physics, Work


@helper
def drains(
    physics: Physics, row: int, i: int, start: float, end: Number
) -> tuple[Number, float, Number]:
    """Evaporation, leakage and flow over the spillway, were there water enough."""
    knots, node, limit = physics.knots, physics.nodes[i], physics.limits[row, i]
    evaporation = overflow = where(True, 0.0, end)
    leakage = 0.0
    if limit.evaporation != 0.0:
        areas = curve_at(knots, row, node.area, start) + curve_at(knots, row, node.area, end)
        evaporation = 0.5 * limit.evaporation * areas
    if node.leakage != NONE:
        leakage = curve_at(knots, row, node.leakage, start)
    if node.spillway != NONE:
        overflow = curve_at(knots, row, node.spillway, 0.5 * (start + end))
    return evaporation, leakage, overflow


@inlined
def drained(physics: Physics, row: int, i: int, start: float, end: Number) -> Number:
    evaporation, leakage, overflow = drains(physics, row, i, start, end)
    return evaporation + leakage + overflow


@helper
def _solve_drains(
    physics: Physics, work: Work, row: int, i: int, start: float, kept: float
) -> float:
    """The end storage at which it and the drains that it causes add up to `kept`."""
    if kept == math.inf:
        return kept
    low = 0.0
    miss_low = drained(physics, row, i, start, low) - kept
    if miss_low >= 0.0:
        return 0.0
    end = -miss_low
    if physics.limits[row, i].evaporation == 0.0 and physics.nodes[i].spillway == NONE:
        return end
    high, miss_high, side = math.inf, 0.0, 0
    for _ in range(60):  # false position, Illinois form: exact once both ends share a line
        miss = end + drained(physics, row, i, start, end) - kept
        if abs(miss) <= 1e-14 * (abs(kept) + end):
            break
        if miss < 0.0:
            low, miss_low = end, miss
            miss_high *= 0.5 if side < 0 else 1.0
            side = -1
        else:
            high, miss_high = end, miss
            miss_low *= 0.5 if side > 0 else 1.0
            side = 1
        if high == math.inf:  # rain on the lake outweighs evaporation
            end -= 2.0 * miss
        else:
            end = low - miss_low * (high - low) / (miss_high - miss_low)
    return end


@helper
def _invert_drains(
    physics: Physics, work: Work, row: int, i: int, kept: Number, start: float
) -> Number:
    """The same for a vector, by a curve that serves until the row or the start changes."""
    node, made, k, end = physics.nodes[i], work.inverse[i, 0], 0, 0.0
    if made.x != start or made.y != row + 1:
        made.x, made.y, total = start, row + 1, drained(physics, row, i, start, end)
        while not work.inverse[i, k].last or not k:
            bend, k = math.inf, k + 1
            if physics.limits[row, i].evaporation != 0.0:
                bend = knot_above(physics.knots, row, node.area, end, 1.0, 0.0)
            if node.spillway != NONE:  # it reads the mean of start and end
                bend = min(bend, knot_above(physics.knots, row, node.spillway, end, 2.0, start))
            knot = work.inverse[i, k]
            knot.x, knot.y, knot.last = total, end, bend == math.inf
            end = 2.0 * end + abs(total) + 1.0 if knot.last else bend
            total = end + drained(physics, row, i, start, end)
            knot.slope = (end - knot.y) / (total - knot.x) if total > knot.x else 0.0
    return curve_at(work.inverse, i, 1, kept)


@helper
def _solve_each(
    physics: Physics, work: Work, row: int, i: int, kept: Number, start: Number
) -> Number:
    """The same where the starts differ too, by false position within a bracket."""
    low = where(True, 0.0, kept)
    miss_low = min(drained(physics, row, i, start, low) - kept, 0.0)
    end, high, miss_high, side = 0.0 - miss_low, low + math.inf, low, low
    for _ in range(60):
        miss = end + drained(physics, row, i, start, end) - kept
        is_open = (max(miss, 0.0 - miss) > 1e-14 * (max(kept, 0.0 - kept) + end)) & (end > 0.0)
        if not some(is_open):
            break
        is_low = miss < 0.0
        low, high = where(is_low, end, low), where(is_low, high, end)
        miss_low = where(is_low, miss, where(side > 0.0, 0.5, 1.0) * miss_low)
        miss_high = where(is_low, where(side < 0.0, 0.5, 1.0) * miss_high, miss)
        side, chord = (
            where(is_low, -1.0, 1.0),
            low - miss_low * (high - low) / (miss_high - miss_low),
        )
        end = where(is_open, where(high < math.inf, chord, end - 2.0 * miss), end)
    return end


_by_start = by_form(_invert_drains, _solve_each)


@inlined
def _solve_vector(
    physics: Physics, work: Work, row: int, i: int, start: Number, kept: Number
) -> Number:
    return _by_start(physics, work, row, i, kept, start)


left_after_drains = by_form(_solve_drains, _solve_vector)
