"""Quantities that are affine in the decisions and in the inflows, and the program they make.

Every variable is a step from a reference value, counted in a unit of its own, so the solver sees
the same numbers whatever the problem's units.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from reservoir_cli.arrays import Floats, Ints
from reservoir_cli.engines.risk.piecewise import Shape
from reservoir_cli.engines.risk.sample import Sample

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_STRATA = (np.arange(40) + 0.5) / 40  # the quantiles over which a bent shape is averaged
_BLUR = 0.02  # of a quantity's unit


@dataclass(frozen=True)
class Affine:
    """In period t of scenario n: centre[t] + sum_k weights[k, t] y[columns[k, t]] + noise[n, t]."""

    centre: Floats  # (periods,) the mean at the reference, where y is 0
    columns: Ints  # (k, periods)
    weights: Floats
    noise: Floats  # (scenarios or 1, periods), of mean 0

    @classmethod
    def given(cls, centre: Floats, noise: Floats | None = None) -> Affine:
        """What no decision moves."""
        none = np.zeros((0, len(centre)))
        noise = np.zeros((1, len(centre))) if noise is None else noise
        return cls(centre, none.astype(np.int64), none, noise)

    def __add__(self, other: Affine | Floats | float) -> Affine:
        if not isinstance(other, Affine):
            return replace(self, centre=self.centre + other)
        return Affine(
            self.centre + other.centre,
            np.vstack([self.columns, other.columns]),
            np.vstack([self.weights, other.weights]),
            self.noise + other.noise,
        )

    def __mul__(self, factor: Floats | float) -> Affine:
        return Affine(
            self.centre * factor, self.columns, self.weights * factor, self.noise * factor
        )

    def __sub__(self, other: Affine | Floats | float) -> Affine:
        return self + other * -1.0

    def __getitem__(self, periods: slice | Ints) -> Affine:
        parts = (self.centre, self.columns, self.weights, self.noise)
        return Affine(*(part[..., periods] for part in parts))  # type: ignore[arg-type]

    def lagged(self, first: float) -> Affine:
        """The quantity a period earlier."""
        index = np.arange(len(self.centre))
        return self[index - 1] * (1.0 * (index > 0)) + first * (index == 0)

    @property
    def step(self) -> Affine:
        """Its departure from the centre."""
        return self - self.centre

    @property
    def expected(self) -> Affine:
        return replace(self, noise=np.zeros((1, len(self.centre))))

    @property
    def is_random(self) -> bool:
        return bool(self.noise.any())

    @property
    def unit(self) -> float:
        """About how much it changes with a unit step of a variable, or by chance."""
        sizes = (self.weights, self.noise, self.centre)
        return next((float(np.abs(size).max()) for size in sizes if size.any()), 1.0)

    def at(self, y: Floats) -> Floats:
        """(periods,): the mean."""
        return np.asarray(self.centre + (self.weights * y[self.columns]).sum(axis=0))


def stack(rows: list[Affine], width: int) -> tuple[csr_array, Floats]:
    """The matrix and the centres of quantities' means, one above the other."""
    from scipy.sparse import csr_array

    rows = [Affine.given(np.zeros(0)), *rows]
    first = np.cumsum([0] + [len(row.centre) for row in rows])
    index = [
        np.tile(np.arange(first[k], first[k + 1]), len(row.columns)) for k, row in enumerate(rows)
    ]
    places = (np.concatenate(index), np.concatenate([row.columns.ravel() for row in rows]))
    weights = np.concatenate([row.weights.ravel() for row in rows])
    matrix = csr_array((weights, places), (first[-1], width))
    matrix.eliminate_zeros()
    return matrix, np.concatenate([row.centre for row in rows])


class Program:
    """The reward is the sum of `gains`, less that of `squares` squared, plus `exposures`."""

    def __init__(self, sample: Sample) -> None:
        self.sample, self.width = sample, 0
        self.low: list[Floats] = []  # of the variables
        self.high: list[Floats] = []
        self.zero: list[Affine] = []  # constraints on means
        self.positive: list[Affine] = []
        self.gains: list[Affine] = []
        self.squares: list[Affine] = []  # each has a centre of 0
        # Variables (periods,), and the noise (scenarios, periods) that a unit of each adds.
        self.exposures: list[tuple[Ints, Floats]] = []
        self.surplus: list[Affine] = []  # among equal rewards, the least of these is taken
        self.approximated: dict[str, None] = {}  # the parts that depend on the reference

    def variable(
        self, centre: Floats, unit: float, low: ArrayLike = -np.inf, high: ArrayLike = np.inf
    ) -> Affine:
        columns = self.width + np.arange(len(centre))[None]
        self.width += len(centre)
        self.low.append((np.asarray(low) - centre) / unit)
        self.high.append((np.asarray(high) - centre) / unit)
        return Affine(centre, columns, np.full(columns.shape, unit), np.zeros(columns.shape))

    def approximates(self, part: str) -> None:
        self.approximated[part] = None

    def slope(self, shape: Shape, of: Affine) -> Floats:
        """(periods,): how the shape answers to the quantity, on average, at the reference."""
        return shape.fitted(of.centre + of.noise, self.sample.weight, _BLUR * of.unit)[1]

    def through(self, shape: Shape, of: Affine, part: str, floor: float = -np.inf) -> Affine:
        """A shape of a quantity, where more of the outcome is never worse.

        The mean of a concave shape is kept as a concave function of the quantity's mean. Its
        noise is that at the reference, and so is the slope of any other shape.
        """
        if shape.is_straight:
            return of * shape.slope + shape.base
        outcomes = shape(of.centre + of.noise)
        centre = self.sample.mean(outcomes)
        noise = outcomes - centre
        if not of.weights.any():
            return Affine.given(centre, noise)
        if of.is_random or not shape.is_concave or shape.exponent != 1:
            self.approximates(part)
        if not shape.is_concave:
            return replace(of.step * self.slope(shape, of) + centre, noise=noise)
        strata = self.sample.quantile(of.noise, _STRATA) if of.is_random else of.noise[:1]
        reach = max(float(np.abs(shape.knots).max()), of.unit)
        x, y, slope = shape.chords(strata - strata.mean(axis=0), reach)
        unit = float(np.nanmean(np.abs(slope))) * of.unit or 1.0
        outcome = self.variable(centre, unit, -np.inf if of.is_random else floor)
        for k in range(len(slope)):
            line = (of.expected - x[k]) * slope[k] + y[k]
            self.positive.append((line - outcome)[np.flatnonzero(~np.isnan(slope[k]))])
        return replace(outcome, noise=noise)

    def earn(self, shape: Shape, of: Affine, discount: Floats, part: str) -> None:
        if shape.exponent == 2 and not of.is_random:
            miss = self.variable(np.zeros(len(discount)), of.unit, 0.0)
            self.positive.append(miss - (of - shape.knots[0]) * shape.side)
            self.squares.append(miss * np.sqrt(-shape.bends[0] * discount))
        else:
            self.gains.append(self.through(shape, of, part) * discount)
