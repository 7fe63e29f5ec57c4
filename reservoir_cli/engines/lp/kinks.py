"""Limits that are not convex, and the three ways in which a program can hold them.

An intake that stops at a sill is one: it may draw what is above the sill, or else nothing.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise
from operator import mul

import numpy as np

from reservoir_cli.arrays import Floats, Ints
from reservoir_cli.engines.lp.envelopes import envelope, samples
from reservoir_cli.engines.lp.program import Linear, Program
from reservoir_cli.model.curves import Curve

Range = tuple[Floats, Floats]


@dataclass(frozen=True)
class Option:
    """It holds where `margin` is at least 0."""

    margin: Linear
    reach: Floats  # how far below 0 that can be; infinite where the option does not exist


@dataclass
class Kinks:
    """Holds each by its convex hull, so that the optimum is a bound."""

    program: Program
    unit: float
    excuse: Callable[[], Linear] = field(default=Linear, kw_only=True)  # for a start out of range
    needs_ranges = True

    def at_most_surplus(
        self, amount: Linear, surplus: Linear, most: Floats, within: Range, at: Floats
    ) -> None:
        """Keep an amount, itself from 0 to `most`, at or below max(surplus, 0).

        The surplus lies `within` a range, and is `at` a value along the trajectory.
        """
        low, top = np.minimum(within[0], 0.0), np.clip(within[1], 0.0, most)
        slope = np.divide(top, top - low, out=np.ones(len(top)), where=low < 0)
        self.program.require(amount - self.excuse() - (surplus - low) * slope, high=0.0)

    def one_of(self, options: list[Option], taken: Ints) -> bool:
        """Require one of these: where it must choose, that `taken` by the trajectory. False if it
        cannot."""
        return False

    def lines_above(self, curve: Curve, storage: Linear, top: float, at: Floats) -> list[Linear]:
        """The least of them stands for a curve of storage, with one row or one for each node.
        `at` is the storage along the trajectory, or NaN where that is not known."""
        lines = _lines(envelope(curve, top).within(top), storage)
        is_known, exact = ~np.isnan(at), curve(np.nan_to_num(at), np.arange(len(at)))
        return [line * ~is_known + exact * is_known for line in lines]


class Switched(Kinks):
    """Holds each exactly, by whole numbers."""

    def at_most_surplus(
        self, amount: Linear, surplus: Linear, most: Floats, within: Range, at: Floats
    ) -> None:
        super().at_most_surplus(amount, surplus, most, within, at)
        if (within[0] < 0).any():
            top = np.clip(within[1], 0.0, most)
            options = [
                Option(amount * -1.0, top),
                Option(surplus - amount, -np.minimum(within[0], 0)),
            ]
            self.one_of(options, np.empty(0, np.int64))

    def one_of(self, options: list[Option], taken: Ints) -> bool:
        chosen = Linear()
        for option in options:
            exists = np.isfinite(option.reach)
            holds, reach = self.program.switches(1.0 * exists), np.where(exists, option.reach, 0.0)
            self.program.require(
                option.margin - holds * reach, low=np.where(exists, -reach, -np.inf)
            )
            chosen += holds
        self.program.require(chosen, 1.0, 1.0)
        return True

    def lines_above(self, curve: Curve, storage: Linear, top: float, at: Floats) -> list[Linear]:
        if curve.within(top).is_concave:
            return _lines(curve.within(top), storage)
        return [exactly(self.program, curve, storage, top)]


class Local(Kinks):
    """Keeps to the side of each that a trajectory is on, so that the physics can follow."""

    needs_ranges = False

    def at_most_surplus(
        self, amount: Linear, surplus: Linear, most: Floats, within: Range, at: Floats
    ) -> None:
        self.program.require(amount - surplus * (at > -1e-9 * self.unit), high=0.0)

    def one_of(self, options: list[Option], taken: Ints) -> bool:
        margins = (option.margin * (taken == k) for k, option in enumerate(options))
        self.program.require(sum(margins, Linear()), low=0.0)
        return True

    def lines_above(self, curve: Curve, storage: Linear, top: float, at: Floats) -> list[Linear]:
        """The segment that the trajectory is on, and then those around it that are concave."""
        nodes, curve = np.arange(len(at)), curve.within(top)
        curve = curve.rows(nodes)
        own = np.maximum((curve.x <= at[:, None]).sum(axis=1) - 1, 0)
        stretch = np.cumsum(np.diff(curve.slope, prepend=np.inf) > 0, axis=1)
        near = np.where(stretch == stretch[nodes, own, None], np.arange(curve.knots), own[:, None])
        index = nodes[:, None], np.column_stack([own, near])
        return _lines(Curve(curve.x[index], curve.y[index], curve.slope[index]), storage)


@dataclass
class Deferred(Kinks):
    """Leaves each to be settled once the start is known: see `LookAhead`."""

    cost: float  # of a surplus that is not there
    # Rows of which one must hold. Those after the first differ only in their bounds.
    branches: list[list[int]] = field(default_factory=list)
    readings: list[tuple[Linear, Curve, Linear]] = field(
        default_factory=list
    )  # value, curve, start
    needs_ranges = False

    def at_most_surplus(
        self, amount: Linear, surplus: Linear, most: Floats, within: Range, at: Floats
    ) -> None:
        lacking = self.program.variables(self.unit, weight=self.cost)
        rows = (
            self.program.require(part, high=0.0) for part in (amount - surplus - lacking, amount)
        )
        self.branches.append([int(row[0]) for row in rows])

    def branch(self, first: Option, others: list[Option]) -> None:
        lacking = self.program.variables(self.unit, weight=self.cost)
        options = [first, *(option for option in others if np.isfinite(option.reach).all())]
        rows = (
            self.program.require(option.margin * -1.0 - lacking, high=0.0) for option in options
        )
        self.branches.append([int(row[0]) for row in rows])

    def lines_above(self, curve: Curve, storage: Linear, top: float, at: Floats) -> list[Linear]:
        if curve.within(top).is_concave:
            return _lines(curve.within(top), storage)
        self.readings.append((self.program.variables(self.unit, -np.inf), curve, storage))
        return [self.readings[-1][0]]


def _lines(curve: Curve, storage: Linear) -> list[Linear]:
    parts = zip(curve.x.T, curve.y.T, curve.slope.T, strict=True)
    return [(storage - x) * slope + y for x, y, slope in parts]


def exactly(program: Program, curve: Curve, storage: Linear, top: float) -> Linear:
    """A curve of a storage, by whole numbers."""
    x, y = samples(curve, 0.0, top)
    shares = [program.variables(1.0, high=1.0) for _ in x.T[1:]]  # of each segment
    for lower, upper in pairwise(shares):  # one fills before the next begins
        is_full = program.switches()
        program.require(lower - is_full, low=0.0)
        program.require(upper - is_full, high=0.0)
    held, value = (sum(map(mul, shares, np.diff(z).T), Linear(constant=z[:, 0])) for z in (x, y))
    program.require(held - storage, 0.0, 0.0)
    return value
