"""The power system that the plants feed, and the program that dispatches it.

The least cost of dispatch is a function of the plants' energies, and the water balance knows
nothing of it. Arrays are by row, and amounts are energies in a period or in one of its blocks.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from reservoir_cli.arrays import Floats
from reservoir_cli.model.curves import Curve

if TYPE_CHECKING:
    from reservoir_cli.model.records import Grid


class Kind(IntEnum):
    """Where a plant is: at a reservoir, on a demand's pipeline, or on a transfer as a pump."""

    DAM = 0
    PIPELINE = 1
    PUMP = 2


@dataclass(frozen=True)
class Plant:
    kind: Kind
    index: int
    bus: int
    most: Floats  # that it generates or uses
    # For each unit that the load cannot take, or that a pump used and no one could supply.
    forfeit: Floats


@dataclass(frozen=True)
class Thermal:
    name: str
    bus: int
    least: Floats
    most: Floats
    cost: Floats


@dataclass(frozen=True)
class Line:
    """It carries energy one way. Its capacity and its cost count what is sent."""

    name: str
    source: int
    to: int
    capacity: Floats
    cost: Floats
    loss: float


@dataclass(frozen=True)
class Bus:
    name: str
    load: Floats  # (rows, blocks)
    tiers: Floats  # (rows, blocks, tiers): the load that can be lost at each price
    prices: Floats  # (rows, tiers)


class Column(NamedTuple):
    """One of the dispatch program. Its cost is in pieces (rows, pieces), the cheapest first."""

    entries: dict[int, float]  # by the program's row
    widths: Floats
    costs: Floats


@dataclass(frozen=True)
class Power:
    """The program has a balance for each block of each bus, and then one for each group of plants.

    Its columns are each balance's offers, each line's flow in each block, and for each group the
    energy that goes to each block and that which is forfeit.
    """

    buses: tuple[Bus, ...]
    blocks: tuple[str, ...]  # none, or their names
    share: Floats  # (rows, blocks) of the period, and so of every capacity
    thermal: tuple[Thermal, ...]
    lines: tuple[Line, ...]
    plants: tuple[Plant, ...]

    @property
    def balances(self) -> list[tuple[int, int]]:
        """The bus and the block of each."""
        return [(b, k) for b in range(len(self.buses)) for k in range(self.share.shape[1])]

    @property
    def coordinates(self) -> dict[str, list[str]]:
        """The names of each bus, unit and line in each block."""
        parts: dict[str, Any] = {"bus": self.buses, "unit": self.thermal, "line": self.lines}
        ends = [f": {block}" for block in self.blocks] or [""]
        return {
            axis: [one.name + end for one in own for end in ends] for axis, own in parts.items()
        }

    def with_load(self, factor: float) -> Power:
        """Each tier of lost load keeps its share."""
        buses = (replace(b, load=b.load * factor, tiers=b.tiers * factor) for b in self.buses)
        return replace(self, buses=tuple(buses))

    def units_at(self, bus: int) -> list[Thermal]:
        return [unit for unit in self.thermal if unit.bus == bus]

    @cached_property
    def groups(self) -> list[list[Plant]]:
        """Plants whose energies only count as a sum. In a block, each has a limit of its own."""
        found: dict[object, list[Plant]] = {}
        for k, plant in enumerate(self.plants):
            alike = (plant.bus, plant.kind == Kind.PUMP, plant.forfeit.tobytes())
            found.setdefault(k if len(self.blocks) > 1 else alike, []).append(plant)
        return list(found.values())

    @property
    def is_merit_order(self) -> bool:
        """Whether the cost is a curve of the plants' whole energy."""
        has_pump = any(plant.kind == Kind.PUMP for plant in self.plants)
        return len(self.balances) == 1 and len(self.groups) <= 1 and not has_pump

    @cached_property
    def net_load(self) -> Floats:
        """(rows, balances): the load, less what the thermal units must generate."""
        nothing = np.zeros(len(self.share))
        least = [sum((u.least for u in self.units_at(b)), nothing) for b in range(len(self.buses))]
        parts = (
            bus.load - own[:, None] * self.share for bus, own in zip(self.buses, least, strict=True)
        )
        return np.hstack(list(parts))

    @cached_property
    def fixed_cost(self) -> Floats:
        """Of what the thermal units must generate."""
        return sum((unit.least * unit.cost for unit in self.thermal), np.zeros(len(self.share)))

    @cached_property
    def typical_energy(self) -> float:
        """So that solvers and tolerances do not depend on the unit."""
        return float(max(bus.load.sum(axis=1).max() for bus in self.buses)) or 1.0

    @cached_property
    def price_caps(self) -> Floats:
        """(rows, balances): the most that a unit more of load can cost. At a bus without a price of
        lost load, that is the highest price anywhere."""
        prices = np.hstack([self.offers(b, 0)[1] for b in range(len(self.buses))]).max(axis=1)
        by_bus = [bus.prices[:, -1] if bus.prices.size else prices for bus in self.buses]
        return np.repeat(np.column_stack(by_bus), self.share.shape[1], axis=1)

    @property
    def seconds(self) -> float:
        """That one dispatch takes, as measured."""
        rows = len(self.balances) + len(self.groups)
        columns = len(self.columns)
        return 1e-8 * len(self.thermal) * len(self.share.T) + rows * (3e-7 + 1e-10 * rows * columns)

    @cached_property
    def grid(self) -> Grid:
        from reservoir_cli.model.dispatch import pack_grid

        return pack_grid(self)

    def offers(self, bus: int, block: int) -> tuple[Floats, Floats]:
        """(rows, offers) twice: the amount and the price of what must run beyond the load, which is
        free; of each thermal unit; and of each tier of lost load."""
        own, units, share = self.buses[bus], self.units_at(bus), self.share[:, block]
        surplus = np.maximum(-self.net_load[:, bus * self.share.shape[1] + block], 0.0)
        amounts = [surplus, *(_part(unit.most - unit.least, share) for unit in units)]
        prices = [0 * surplus, *(unit.cost for unit in units)]
        return np.column_stack([*amounts, own.tiers[:, block]]), np.column_stack(
            [*prices, own.prices]
        )

    @cached_property
    def columns(self) -> list[Column]:
        blocks, balances = self.share.shape[1], len(self.balances)
        found = [
            Column({row: 1.0}, *_merit_order(*self.offers(*place)))
            for row, place in enumerate(self.balances)
        ]
        for line in self.lines:
            for k, share in enumerate(self.share.T):
                entries = {line.source * blocks + k: -1.0, line.to * blocks + k: 1 - line.loss}
                found.append(
                    Column(entries, _part(line.capacity, share)[:, None], line.cost[:, None])
                )
        unlimited = np.full((len(self.share), 1), np.inf)
        for row, (plant, *_) in enumerate(self.groups, balances):
            for k, share in enumerate(self.share.T):
                entries = {
                    row: 1.0,
                    plant.bus * blocks + k: -1.0 if plant.kind == Kind.PUMP else 1.0,
                }
                most = _part(plant.most, share)[:, None] if blocks > 1 else unlimited
                found.append(Column(entries, most, np.zeros(most.shape)))
            found.append(Column({row: 1.0}, unlimited, plant.forfeit[:, None]))
        return found

    def merit_curve(self) -> Curve:
        """Less the cost, by the plants' whole energy, if all were one bus and one block."""
        parts = zip(*(self.offers(*place) for place in self.balances), strict=True)
        widths, prices = _merit_order(*map(np.hstack, parts))
        needed = np.maximum(self.net_load, 0.0).sum(axis=1, keepdims=True)
        tops = np.minimum(widths.cumsum(axis=1), needed)
        used = np.diff(tops, prepend=0.0)
        # Energy takes the place of the most expensive offer first, and at last is curtailed.
        is_used, nothing = used.any(axis=0), np.zeros(len(needed))
        forfeits = [plant.forfeit for plant in self.plants if plant.kind != Kind.PUMP]
        curve = Curve.tiers(
            np.column_stack([(needed - tops)[:, is_used][:, ::-1], needed]).clip(min=0.0),
            np.column_stack(
                [prices[:, is_used][:, ::-1], nothing - np.min(forfeits or [nothing], 0)]
            ),
        )
        cost = self.fixed_cost + (used * prices).sum(axis=1)
        return Curve(curve.x, curve.y - cost[:, None], curve.slope)


def _part(amount: Floats, share: Floats) -> Floats:
    """A block of no length has no part even of what is unlimited."""
    return np.where(share > 0, amount, 0.0) * share


def _merit_order(amounts: Floats, prices: Floats) -> tuple[Floats, Floats]:
    order = np.argsort(prices, axis=1, kind="stable")
    return np.take_along_axis(amounts, order, 1), np.take_along_axis(prices, order, 1)
