"""Normal scores of inflow, and the drought index that averages them."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np

from reservoir_cli.arrays import Floats, Ints, packed


@functools.lru_cache(16)
def rank_scores(count: int) -> Floats:
    """The normal scores of so many sorted values."""
    from scipy.special import ndtri

    return np.asarray(ndtri((np.arange(count) + 0.5) / count))


def place_among(values: Floats, rising: Floats, places: Floats) -> Floats:
    """`places`, interpolated. A value that equals several of `rising` takes their middle."""
    last, first = np.interp(values, rising, places), np.interp(-values, -rising[::-1], places[::-1])
    return np.asarray(0.5 * (first + last))


def neighbours(place: Floats, count: int) -> Floats:
    """(..., count): the weights that interpolate between the two whole numbers around a place."""
    return np.asarray(np.maximum(1 - np.abs(place[..., None] - np.arange(count)), 0.0))


@dataclass(frozen=True)
class Scale:
    """Where an inflow lies among a fitted model's classes.

    A state is a pair: the class of the last period's total inflow, and the level that the drought
    index had before that period. The index is a moving average of the scores.
    """

    inflow: Floats  # (seasons, classes) the mean total of each
    score: Floats  # (classes,)
    levels: Floats  # (index levels,) of one entry where there is no index
    weight: Floats  # (seasons,) of a period's score in the index

    @property
    def normal(self) -> int:
        """The state of a usual inflow after usual ones."""
        return int(np.abs(self.score).argmin() * len(self.levels) + np.abs(self.levels).argmin())

    def place(self, season: int, total: Floats) -> Floats:
        return place_among(total, self.inflow[season], np.arange(len(self.score), dtype=float))

    def level(self, index: Floats) -> Floats:
        return np.asarray(np.interp(index, self.levels, np.arange(len(self.levels))))

    def after(self, index: Floats, seasons: Ints, inflow: Floats) -> Floats:
        """(n,): the index once these inflows (n, periods, reservoirs) have come."""
        from reservoir_cli.inflows.kernels import follow_index

        index, totals = np.array(index, float), packed(inflow.sum(axis=-1))
        follow_index(
            index, packed(seasons), totals, *map(packed, (self.inflow, self.score, self.weight))
        )
        return index

    def index_moves(self, season: int) -> Floats:
        """(states, levels): where the index goes from each state in which this season opens."""
        index = self.levels + self.weight[season - 1] * (self.score[:, None] - self.levels)
        return neighbours(self.level(index.ravel()), len(self.levels))
