"""Compiled work on tables of cuts, which are (outlooks, state + 1, room)."""

from __future__ import annotations

import math

import numpy as np

from reservoir_cli.arrays import Bools, Floats, Ints
from reservoir_cli.jit.compiler import inlined, kernel, leaf
from reservoir_cli.simplex.solver import lowest_plane


@leaf
def insert(table: Floats, count: Ints, cuts: Floats, chosen: Bools) -> None:
    for outlook in range(len(cuts)):
        for n in range(cuts.shape[1]):
            if chosen[outlook, n]:
                for k in range(cuts.shape[2]):
                    table[outlook, k, count[outlook]] = cuts[outlook, n, k]
                count[outlook] += 1


@kernel
def find_lowest(table: Floats, count: Ints, states: Floats) -> tuple[Ints, Floats]:
    shape, heights = (len(table), len(states)), np.empty(table.shape[2])
    lowest, height = np.empty(shape, np.int64), np.empty(shape)
    for outlook in range(len(table)):
        offset = outlook * table.shape[1] * table.shape[2]
        for n in range(len(states)):
            lowest[outlook, n], height[outlook, n] = -1, math.inf
            if count[outlook]:
                c = lowest_plane(table, offset, count[outlook], states[n], heights)
                lowest[outlook, n], height[outlook, n] = c, heights[c]
    return lowest, height


@kernel
def select(table: Floats, count: Ints, lowest: Ints, most: int) -> None:
    """Keep the last `most` cuts that `lowest` (outlooks, n) names, in the order that they have."""
    is_kept = np.empty(table.shape[2], np.int64)
    for outlook in range(len(table)):
        for c in range(count[outlook]):
            is_kept[c] = 0
        kept = 0
        for n in range(lowest.shape[1] - 1, -1, -1):
            c = lowest[outlook, n]
            if kept < most and c >= 0:
                kept, is_kept[c] = kept + 1 - is_kept[c], 1
        kept = 0
        for c in range(count[outlook]):
            for k in range(table.shape[1] * is_kept[c]):
                table[outlook, k, kept] = table[outlook, k, c]
            kept += is_kept[c]
        for c in range(kept, count[outlook]):
            table[outlook, table.shape[1] - 1, c] = math.inf
        count[outlook] = kept


@kernel
def most_telling(cuts: Floats, states: Floats, fixed: int, count: int) -> Ints:
    """Of cuts (outlooks, n, state + 1) that were found at these states, `count` after the `fixed`
    ones. Each in turn is that at whose state the cuts so far are too high by the most.

    That is divided by the root of the water's value there, or droughts would get all the cuts.
    """
    outlooks, size = cuts.shape[:2]
    own, lowest = np.empty((outlooks, size)), np.full((outlooks, size), math.inf)
    chosen, excess = np.empty(count, np.int64), np.zeros(size)
    scale = np.zeros(size)
    for outlook in range(outlooks):
        for n in range(size):
            own[outlook, n] = _height(cuts[outlook, n], states[n])
            for k in range(states.shape[1]):
                scale[n] += abs(cuts[outlook, n, k])
    steepest = 1e-300
    for n in range(size):
        steepest = max(steepest, scale[n])
    for turn in range(fixed + count):
        c = turn
        if turn >= fixed:
            for n in range(fixed, size):
                c = n if excess[n] > excess[c] else c
            chosen[turn - fixed] = c
        excess[c] = -math.inf
        for n in range(fixed, size):
            if excess[n] > -math.inf:
                excess[n] = 0.0
                for outlook in range(outlooks):
                    height = min(_height(cuts[outlook, c], states[n]), lowest[outlook, n])
                    lowest[outlook, n] = height
                    excess[n] += height - own[outlook, n]
                excess[n] /= math.sqrt(scale[n] + 1e-3 * steepest)
    return chosen


@inlined
def _height(cut: Floats, state: Floats) -> float:
    height = cut[len(state)]
    for k in range(len(state)):
        height += cut[k] * state[k]
    return height
