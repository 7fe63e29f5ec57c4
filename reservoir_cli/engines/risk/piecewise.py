"""Curves, tiers, caps and penalties in one form: a straight line plus hinges."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from reservoir_cli.arrays import Floats, Ints
from reservoir_cli.model.curves import Curve
from reservoir_cli.model.problem import Penalty

_AROUND_A_KNOT = np.array([-2.5, -1.2, -0.4, 0.4, 1.2, 2.5])  # in standard deviations
_ALONG_A_POWER = np.linspace(0, 1, 25)[1:] ** 2


@dataclass(frozen=True)
class Shape:
    """base + slope x + the sum of bend * max(side (x - knot), 0) ** exponent, in each period."""

    base: Floats  # (periods,)
    slope: Floats
    knots: Floats  # (hinges, periods)
    bends: Floats
    side: float = 1.0
    exponent: float = 1.0

    @classmethod
    def of_curve(cls, curve: Curve, rows: Ints, low: ArrayLike, high: ArrayLike) -> Shape:
        """The curve from `low` to `high`, carried straight on beyond them."""
        least = np.broadcast_to(np.asarray(low, float), rows.shape)
        own, slope = curve.rows(rows), curve.gradient(least, rows)
        knots, bends = own.x.T, np.diff(own.slope, prepend=0.0).T
        inside = (knots > least) & (knots < np.asarray(high) * (1 - 1e-9))
        bends = np.where(inside & (np.abs(bends) > 1e-9 * np.abs(own.slope).max()), bends, 0.0)
        used = bends.any(axis=1)
        return cls(curve(least, rows) - slope * least, slope, knots[used], bends[used])

    @classmethod
    def of_penalty(cls, penalty: Penalty, rows: Ints) -> Shape:
        zero, side = np.zeros(len(rows)), 1.0 if penalty.above else -1.0
        target, weight = penalty.target[None, rows], penalty.weight[None, rows]
        return cls(zero, zero, target, -weight, side, penalty.exponent)

    @classmethod
    def cap(cls, most: Floats, high: ArrayLike = np.inf) -> Shape:
        """The lesser of `most` and an x that never passes `high`."""
        binds = most[None] < np.asarray(high) * (1 - 1e-9)
        return cls(
            np.zeros(len(most)), np.ones(len(most)), np.where(binds, most, 0.0), -1.0 * binds
        )

    @property
    def is_straight(self) -> bool:
        return not self.bends.any()

    @property
    def is_concave(self) -> bool:
        return self.exponent >= 1 and bool((self.bends <= 0).all())

    def __call__(self, at: Floats) -> Floats:
        """`at` is (..., periods)."""
        total = self.base + self.slope * at
        for knot, bend in zip(self.knots, self.bends, strict=True):
            total = total + bend * np.maximum(self.side * (at - knot), 0.0) ** self.exponent
        return total

    def fitted(self, points: Floats, weight: Floats, blur: float) -> tuple[Floats, Floats]:
        """The mean at `points` (n or 1, periods) and the least-squares slope through them.

        Each point counts `blur` to either side of itself, so that a lone one has a slope too.
        """
        weight = weight[:, None] if len(points) > 1 else np.ones((1, 1))
        mean = (weight * self(points)).sum(axis=0)
        if self.is_straight:
            return mean, self.slope
        apart = points - (weight * points).sum(axis=0)
        moment = sum((apart + step) * (self(points + step) - mean) for step in (-blur, blur))
        spread = 2 * ((weight * apart**2).sum(axis=0) + blur**2)
        return mean, (weight * moment).sum(axis=0) / spread

    def chords(self, noise: Floats, reach: float) -> tuple[Floats, Floats, Floats]:
        """Lines whose least is the mean of the shape at x + noise, for equally likely `noise`
        (n, periods): a point's x and y and the slope, each (lines, periods). NaN marks no line.

        `reach` is about how far x can get from a knot.
        """
        spread = noise.std(axis=0)
        grid = [self.knots]
        if spread.any():
            many = len(self.knots) > 4
            grid = [self.knots + z * spread for z in ((-1.2, 1.2) if many else _AROUND_A_KNOT)]
        if self.exponent != 1:
            depth = np.where((self.side < 0) & (self.knots > 0), self.knots, reach)
            grid += [self.knots + self.side * share * depth for share in _ALONG_A_POWER]
        x = np.sort(np.concatenate(grid), axis=0)
        beyond = np.abs(noise).max(axis=0) + reach
        x = np.vstack([x[0] - 2 * beyond, x[0] - beyond, x, x[-1] + beyond, x[-1] + 2 * beyond])
        y = np.array([self(at + noise).mean(axis=0) for at in x])
        wide = np.diff(x, axis=0) > 1e-7 * reach
        slope = np.where(wide, np.diff(y, axis=0) / np.where(wide, np.diff(x, axis=0), 1), np.nan)
        # A line that repeats the one before it only slows the solver.
        repeats = np.abs(np.diff(slope, axis=0)) <= 1e-9 * np.nanmax(np.abs(slope), axis=0)
        slope[1:][repeats] = np.nan
        return x[:-1], y[:-1], slope
