"""The loops of Markov models: drawing from one, and fitting one."""

from __future__ import annotations

import numpy as np

from reservoir_cli.arrays import Floats, Ints
from reservoir_cli.jit.compiler import kernel, leaf


@leaf
def _pick(cumulative: Floats, chance: float) -> int:
    chance *= cumulative[-1]
    k = 0
    while cumulative[k] <= chance and k < len(cumulative) - 1:
        k += 1
    return k


@kernel
def walk_chain(
    initial: Floats, first: int, patterns: Floats, states: Floats, season: Ints, chance: Floats
) -> tuple[Ints, Ints]:
    """States and patterns (n, T) from cumulative probabilities and uniform numbers (n, T, 2)."""
    count, length, _ = chance.shape
    state = np.empty((count, length), np.int64)
    pattern = np.empty((count, length), np.int64)
    for n in range(count):
        probabilities = initial
        for t in range(length):
            s = _pick(probabilities, chance[n, t, 0])
            j = first if t == 0 and first >= 0 else _pick(patterns[season[t], s], chance[n, t, 1])
            state[n, t], pattern[n, t] = s, j
            probabilities = states[season[t], s, j]
    return state, pattern


@kernel
def moving_average(score: Floats, weight: Floats) -> Floats:
    """(n, T): the average of the scores before each period, where each has the `weight` (T,)."""
    index = np.zeros(score.shape)
    for n in range(len(score)):
        for t in range(len(weight) - 1):
            index[n, t + 1] = index[n, t] + weight[t] * (score[n, t] - index[n, t])
    return index


@kernel
def fit_shares(
    probability: Floats, moves: Floats, share: Floats, state: Floats, cycles: int
) -> None:
    """Proportional fitting, season by season, from the probabilities `state[0]` of the first.

    probability (seasons, states, slices); moves (seasons, states, index levels); share (slices,);
    state (2, states) is overwritten.
    """
    seasons, states, slices = probability.shape
    levels = moves.shape[2]
    points, factor = slices * levels // states, np.empty(slices)
    for step in range(cycles * seasons):
        table, now = probability[step % seasons], state[step % 2]
        for _ in range(30):
            worst = 0.0
            for j in range(slices):
                factor[j] = 1e-300
            for s in range(states):
                for j in range(slices):
                    factor[j] += now[s] * table[s, j]
            for j in range(slices):
                factor[j] = min(share[j] / factor[j], 10.0)
                worst = max(worst, abs(factor[j] - 1.0))
            for s in range(states):
                total = 0.0
                for j in range(slices):
                    table[s, j] *= factor[j]
                    total += table[s, j]
                total = 1.0 / total
                for j in range(slices):
                    table[s, j] *= total
            if worst < 1e-4:
                break
        after = state[(step + 1) % 2]
        for s in range(states):
            after[s] = 0.0
        for s in range(states):
            for j in range(slices):
                for m in range(levels):
                    chance = now[s] * table[s, j] * moves[step % seasons, s, m]
                    after[j // points * levels + m] += chance


@leaf
def _score_at(rising: Floats, score: Floats, total: float, above: int) -> float:
    if above == 0 or above == len(score):
        return score[max(above - 1, 0)]
    share = (total - rising[above - 1]) / (rising[above] - rising[above - 1])
    return score[above - 1] + share * (score[above] - score[above - 1])


@leaf
def follow_index(
    index: Floats, season: Ints, totals: Floats, classes: Floats, score: Floats, weight: Floats
) -> None:
    """Carry `index` (n,) through the `totals` (n, T), which are scored as `place_among` does."""
    for t in range(len(season)):
        rising = classes[season[t]]
        for n in range(len(index)):
            total, below, reached = totals[n, t], 0, 0
            for k in range(len(score)):
                below, reached = below + (rising[k] < total), reached + (rising[k] <= total)
            own = _score_at(rising, score, total, below) + _score_at(rising, score, total, reached)
            index[n] += weight[season[t]] * (0.5 * own - index[n])
