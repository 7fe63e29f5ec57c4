"""A sparse program built a block at a time, and scaled so that its unit cannot matter."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from reservoir_cli.arrays import Floats, Ints


@dataclass(frozen=True)
class Linear:
    """n linear expressions of one form: a constant, and coefficients on columns."""

    terms: tuple[tuple[Any, Ints], ...] = ()
    constant: Any = 0.0
    __array_ufunc__ = None  # an array on the left defers to the operators below

    def __add__(self, other: Linear | ArrayLike) -> Linear:
        if isinstance(other, Linear):
            return Linear(self.terms + other.terms, self.constant + other.constant)
        return Linear(self.terms, self.constant + np.asarray(other))

    def __mul__(self, factor: Any) -> Linear:
        return Linear(tuple((c * factor, k) for c, k in self.terms), self.constant * factor)

    def __sub__(self, other: Linear | ArrayLike) -> Linear:
        return self + (other * -1.0 if isinstance(other, Linear) else -np.asarray(other))

    def __rsub__(self, other: ArrayLike) -> Linear:
        return self * -1.0 + other

    __radd__, __rmul__ = __add__, __mul__

    @property
    def columns(self) -> Ints:
        """Of a plain block of variables."""
        ((_, columns),) = self.terms
        return columns

    def value(self, solution: Floats) -> Floats:
        return np.asarray(sum((c * solution[k] for c, k in self.terms), self.constant))


@dataclass(frozen=True)
class Scaled:
    """Minimise cost.x + sum(weight * x ** exponent), with x in units of `unit`.

    The program's own objective is offset - money * that minimum.
    """

    matrix: Any  # sparse, by column
    row_low: Floats
    row_high: Floats
    low: Floats
    high: Floats
    cost: Floats
    weight: Floats
    exponent: Floats
    unit: Floats
    row_unit: Floats
    money: float
    offset: float
    preference: Floats  # a second cost, which breaks ties
    whole: Ints  # the columns that take whole numbers

    @classmethod
    def linear(
        cls, matrix: Any, row_low: Floats, row_high: Floats, low: Floats, high: Floats, cost: Floats
    ) -> Scaled:
        """A plain linear program, whose numbers need no scaling."""
        zeros, ones, limits = 0 * cost, np.ones(len(cost)), (row_low, row_high, low, high)
        units = ones, np.ones(len(row_low)), 1.0
        return cls(matrix, *limits, cost, zeros, ones, *units, 0.0, zeros, np.empty(0, np.int64))


class Program:
    """Maximises. Every block has `size` members, one for each node of a tree."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._columns: list[Floats] = []  # low, high, unit, weight, exponent
        self._rows: list[Floats] = []  # low, high
        self._entries: list[tuple[Ints, Ints, Floats]] = []
        self._gains: list[tuple[Ints, Floats]] = []
        self._preferences: list[tuple[Ints, Floats]] = []
        self._whole: list[Ints] = []
        self.offset = np.zeros(size)

    def _full(self, *parts: ArrayLike) -> Floats:
        table = np.empty((len(parts), self.size))
        for k, part in enumerate(parts):
            table[k] = part
        return table

    def variables(
        self,
        unit: float,
        low: ArrayLike = 0.0,
        high: ArrayLike = np.inf,
        weight: ArrayLike = 0.0,
        exponent: float = 1.0,
    ) -> Linear:
        """A block of typical size `unit`. Each variable costs weight * x ** exponent."""
        table = self._full(low, high, unit, weight if exponent != 1 else 0, exponent)
        if not np.count_nonzero(table[:2]):
            return Linear()
        columns = len(self._columns) * self.size + np.arange(self.size)
        self._columns.append(table)
        block = Linear(((1.0, columns),))
        if exponent == 1 and np.count_nonzero(weight):
            self.earn(block * -np.asarray(weight))
        return block

    def pieces(self, unit: float, widths: Floats, costs: Floats) -> Linear:
        """An amount that is the sum of pieces (nodes, pieces), each with its cost per unit."""
        own = np.flatnonzero(widths.any(axis=0))
        tables = np.zeros((len(own), 5, self.size))
        tables[:, 1], tables[:, 2], tables[:, 4] = widths.T[own], unit, 1.0
        columns = (len(self._columns) + np.arange(len(own)))[:, None] * self.size + np.arange(
            self.size
        )
        self._columns += list(tables)
        self._gains.append((columns.ravel(), -costs.T[own].ravel()))
        return Linear(tuple((1.0, block) for block in columns))

    def require(
        self, expression: Linear, low: ArrayLike = -np.inf, high: ArrayLike = np.inf
    ) -> Ints:
        """Keep an expression within bounds, and return its rows."""
        rows = len(self._rows) * self.size + np.arange(self.size)
        self._rows.append(self._full(low, high) - expression.constant)
        self._entries += [(rows, columns, self._full(c)[0]) for c, columns in expression.terms]
        return rows

    def earn(self, expression: Linear) -> None:
        self._gains += [(columns, self._full(c)[0]) for c, columns in expression.terms]
        self.offset += self._full(expression.constant)[0]

    def prefer(self, expression: Linear) -> None:
        """Among the optima, take one at which the sum of such expressions is greatest."""
        self._preferences += [(columns, self._full(c)[0]) for c, columns in expression.terms]

    def switches(self, high: ArrayLike = 1.0) -> Linear:
        """A block of variables that are 0 or 1."""
        block = self.variables(1.0, high=high)
        self._whole += [columns for _, columns in block.terms]
        return block

    def scaled(self, money: float | None = None) -> Scaled:
        """`money` is the objective's unit: by default, the median cost."""
        from scipy import sparse

        low, high, unit, weight, exponent = np.hstack(self._columns)
        row_low, row_high = np.hstack(self._rows)
        rows, columns, values = (np.concatenate(part) for part in zip(*self._entries, strict=True))
        values = values * unit[columns]
        row_unit = np.zeros(len(row_low))
        np.maximum.at(row_unit, rows, np.abs(values))
        row_unit[row_unit == 0] = unit.max()
        cost, preference = np.zeros((2, len(low)))
        for total, gains in ((cost, self._gains), (preference, self._preferences)):
            for block, gain in gains:
                np.subtract.at(total, block, gain)
        cost, weight = cost * unit, weight * unit**exponent
        sizes = np.abs(np.concatenate([cost, weight]))
        if (
            not money and sizes.any()
        ):  # a few great weights must not hide the others from the solver
            blocks = sizes.reshape(-1, self.size).max(axis=1)
            slightest = max(100 * blocks[blocks > 0].min(), 1e-9 * blocks.max())
            money = float(min(np.median(sizes[sizes > 0]), slightest))
        money = money or 1.0
        matrix = sparse.csc_array(
            (_tidy(values / row_unit[rows]), (rows, columns)), (len(row_low), len(low))
        )
        matrix.eliminate_zeros()
        return Scaled(
            matrix,
            _tidy(row_low / row_unit),
            _tidy(row_high / row_unit),
            _tidy(low / unit),
            _tidy(high / unit),
            _tidy(cost / money),
            _tidy(weight / money),
            exponent,
            unit,
            row_unit,
            money,
            float(self.offset.sum()),
            _tidy(preference * unit),
            np.concatenate([np.empty(0, np.int64), *self._whole]),
        )


def _tidy(values: Floats) -> Floats:
    """Without the last bits, in which one problem in two units differs; ties then break alike."""
    fraction, exponent = np.frexp(values)
    return np.asarray(np.ldexp(np.rint(np.ldexp(fraction, 40)), exponent - 40))
