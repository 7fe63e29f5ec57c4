"""Piecewise-linear functions: the one form behind curves and tiers."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from reservoir_cli.arrays import Floats, Ints


@dataclass(frozen=True)
class Curve:
    """A function that starts a new line at each knot, and is level before the first.

    Arrays are (rows, knots), with one row if the function is the same in all of them.
    """

    x: Floats
    y: Floats
    slope: Floats

    @classmethod
    def through(cls, x: ArrayLike, y: ArrayLike) -> Curve:
        """Points joined by lines, level beyond the last."""
        xs, ys = np.broadcast_arrays(*np.atleast_2d(np.asarray(x, float), np.asarray(y, float)))
        slope = np.zeros(xs.shape)
        np.divide(np.diff(ys), np.diff(xs), out=slope[:, :-1], where=np.diff(xs) > 0)
        return cls(xs.copy(), ys.copy(), slope)

    @classmethod
    def tiers(cls, starts: ArrayLike, prices: ArrayLike) -> Curve:
        """The total of a marginal price for each block; the first block starts at 0."""
        x, slope = np.broadcast_arrays(
            *np.atleast_2d(np.asarray(starts, float), np.asarray(prices, float))
        )
        y = np.zeros(x.shape)
        y[:, 1:] = np.cumsum(np.diff(x) * slope[:, :-1], axis=1)
        return cls(x.copy(), y, slope.copy())

    @classmethod
    def constant(cls, value: float) -> Curve:
        return cls.through([0.0], [value])

    @property
    def knots(self) -> int:
        return self.x.shape[1]

    @property
    def is_constant(self) -> bool:
        return not self.slope.any()

    @property
    def is_concave(self) -> bool:
        return bool((np.diff(self.slope) <= 1e-12 * np.abs(self.slope).max()).all())

    @property
    def from_zero(self) -> Curve:
        """The same function, with the level part before its first knot as a segment of its own."""
        if not (self.x[:, 0] > 0).any():
            return self
        zero = np.zeros((len(self.x), 1))
        return Curve(
            *(
                np.hstack(pair)
                for pair in ((zero, self.x), (self.y[:, :1], self.y), (zero, self.slope))
            )
        )

    def within(self, top: float) -> Curve:
        """The segments that lie between 0 and `top`."""
        whole = self.from_zero
        kept = (whole.x < top).any(axis=0)
        return Curve(whole.x[:, kept], whole.y[:, kept], whole.slope[:, kept])

    def rows(self, row: Ints | int) -> Curve:
        """The function in the given rows."""
        index = np.atleast_1d(row) if len(self.x) > 1 else np.zeros(np.size(row), np.int64)
        return Curve(self.x[index], self.y[index], self.slope[index])

    def scaled(self, factor: float) -> Curve:
        return Curve(self.x, self.y * factor, self.slope * factor)

    def _segment(self, at: Floats, row: Ints | int) -> tuple[Ints | int, Ints]:
        row = row if len(self.x) > 1 else 0
        return row, np.maximum((self.x[row] <= at[..., None]).sum(axis=-1) - 1, 0)

    def __call__(self, at: ArrayLike, row: Ints | int = 0) -> Floats:
        values = np.asarray(at, float)
        index = self._segment(values, row)
        return self.y[index] + self.slope[index] * np.maximum(values - self.x[index], 0.0)

    def gradient(self, at: ArrayLike, row: Ints | int = 0) -> Floats:
        """The slope just above `at`."""
        values = np.asarray(at, float)
        index = self._segment(values, row)
        return np.where(values < self.x[index], 0.0, self.slope[index])

    def is_constant_on(self, low: float, high: float) -> bool:
        points = np.clip(np.append(self.x[0], [low, high]), low, high)
        return bool(np.ptp(self(points)) == 0)
