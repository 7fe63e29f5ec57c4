"""The problem: a network, its rewards and its inflows.

Volumes are in the problem's unit. An array with one entry per *row* follows `Time`'s rows.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np

from reservoir_cli.arrays import Floats, Ints
from reservoir_cli.model.calendar import Time
from reservoir_cli.model.curves import Curve
from reservoir_cli.model.objectives import Objective
from reservoir_cli.model.power import Power
from reservoir_cli.model.scenarios import InflowModel, Sampling
from reservoir_cli.model.works import GuideCurve, Licence, Ramp, Transfer

if TYPE_CHECKING:
    from reservoir_cli.model.features import Feature
    from reservoir_cli.model.memory import Memory
    from reservoir_cli.model.schedule import Schedule

LEAVES = -1  # the receiver of water that leaves the system


@dataclass(frozen=True)
class Units:
    """The units of bare numbers. An empty one is abstract, and nothing converts to it."""

    volume: str = ""
    level: str = "m"
    area: str = "km2"
    energy: str = "MWh"
    money: str = ""

    @property
    def price(self) -> str:
        """Of water."""
        return f"{self.money or '1'}/{self.volume}" if self.volume else self.money

    @property
    def energy_price(self) -> str:
        return f"{self.money or '1'}/{self.energy}" if self.energy else self.money


@dataclass(frozen=True)
class Turbine:
    """Energy is (productivity - tailwater) times power(flow), up to `max_energy`."""

    capacity: Floats  # (rows,) the most that flows through it
    productivity: Curve  # energy per volume, by storage
    head_weight: float = 0.0  # the share of productivity read at the period's end storage
    power: Curve | None = None  # by turbine flow; None is the flow itself
    tailwater: Curve | None = None  # productivity lost, by the node's whole outflow
    max_energy: Floats | None = None  # (rows,)

    @property
    def best_rate(self) -> float:
        """The most energy that a unit of flow can give."""
        steepest = 1.0 if self.power is None else self.power.slope.max()
        return float(self.productivity.y.max() * steepest)

    def mean_rate(self, low: float, high: float) -> Floats:
        """(rows,): the energy of a unit of flow at full load, over this range of storage."""
        rate, rows = (
            self.productivity(np.linspace(low, high, 101)).mean(),
            np.arange(len(self.capacity)),
        )
        if self.power is None:
            return np.full(len(rows), rate)
        flow = np.where((self.capacity > 0) & (self.capacity < np.inf), self.capacity, 1.0)
        return np.asarray(rate * self.power(flow, rows) / flow)

    def most_energy(self, capacity: float) -> Floats:
        """(rows,): at the best head of a reservoir of this capacity."""
        rate = self.productivity(np.clip(np.append(self.productivity.x, 0), 0, capacity)).max()
        useful = self.capacity
        if self.power is not None:
            full = self.power(np.where(useful < np.inf, useful, 0.0), np.arange(len(useful)))
            useful = np.maximum(np.where(useful < np.inf, full, np.inf), self.power.y.max(axis=1))
        most = np.where(rate > 0, useful, 0.0) * rate
        return most if self.max_energy is None else np.minimum(most, self.max_energy)

    def rate(self, start: Floats, end: Floats, outflow: Floats, row: Ints | int) -> Floats:
        """Productivity less the tailwater, in periods with these storages and outflows."""
        share = self.head_weight
        rate = (1 - share) * self.productivity(start) + share * self.productivity(end)
        if self.tailwater is not None:
            rate = rate - self.tailwater(outflow, row)
        return np.maximum(rate, 0.0)


@dataclass(frozen=True)
class Reservoir:
    """A node. With a capacity of 0 it is a junction or a run-of-river plant."""

    name: str
    capacity: float
    initial: float
    to: int
    spill_to: int  # takes all that passes no turbine; without a turbine, the spill alone
    low: Floats  # (rows,) limits on the storage at the end of a period
    high: Floats
    required: Floats  # (rows,) the part of `low` that must be filled up to, not just kept
    release_min: Floats  # (rows,)
    release_max: Floats
    can_spill: bool = True
    turbine: Turbine | None = None
    level: Curve | None = None  # by storage
    area: Curve | None = None
    evaporation: Floats | None = None  # (rows,) volume per unit of area
    leakage: Curve | None = None  # by the storage at the start
    spillway: Curve | None = None  # by the mean storage
    terminal_value: Curve | None = None  # by storage; a row for each hydrological state
    # By the storage at the start. `release_min` and `release_max` are then their outer bounds.
    min_curve: Curve | None = None
    max_curve: Curve | None = None
    ramp: Ramp | None = None
    guide: GuideCurve | None = None
    delay: float = 0.0  # the outflow's travel time, in periods
    in_transit: tuple[float, ...] = ()  # what arrives at `to` in the first periods
    label: str = ""  # a name for readers; nothing refers to it

    @property
    def shown_name(self) -> str:
        return self.label or self.name

    @property
    def stores(self) -> bool:
        return self.capacity > 0

    @property
    def is_lossy(self) -> bool:
        return any(part is not None for part in (self.evaporation, self.leakage, self.spillway))

    @property
    def is_regulated(self) -> bool:
        """Whether the limits on its release depend on the state that it is in."""
        parts = (self.min_curve, self.max_curve, self.ramp, self.guide)
        return any(part is not None for part in parts)

    @property
    def must_release(self) -> bool:
        return bool(self.release_min.any() or self.min_curve)

    @property
    def span(self) -> tuple[float, float]:
        """The range of storage that operation can reach, losses aside."""
        return (min(float(self.low.min()), self.initial), max(float(self.high.max()), self.initial))


@dataclass(frozen=True)
class Demand:
    name: str
    sources: tuple[int, ...]
    amount: Floats  # (rows,)
    weight: Floats  # (rows,) the penalty is weight * shortage ** exponent
    exponent: float
    consumed: float  # the share of the supply that does not flow on
    conduits: tuple[Floats, ...]  # (rows,) for each source: the most that it can deliver
    productivity: float = 0.0  # energy per volume supplied
    turbine_capacity: Floats | None = None  # (rows,)
    listed: tuple[int, ...] = ()  # the sources in the order of the user's file
    sills: Mapping[int, float] = field(default_factory=dict)  # by source with a lake intake
    licence: Licence | None = None
    loss: float = 0.0  # the share of a draw that is lost on the way
    smallest_cut: float = 0.0  # a share of the amount
    is_relative: bool = False  # its weight is such that the share which is missing counts

    @property
    def asked(self) -> Floats:
        """(rows,): the draw that meets it."""
        return self.amount / (1 - self.loss)

    @property
    def used_up(self) -> float:
        """The share of a draw that does not flow on."""
        return self.loss + (1 - self.loss) * self.consumed

    def most_drawn(self, source: int) -> Floats:
        """(rows,): what fills its conduit from this source."""
        return self.conduits[self.sources.index(source)] / (1 - self.loss)

    @property
    def preferred(self) -> tuple[int, ...]:
        return self.listed if set(self.listed) == set(self.sources) else self.sources


class Quantity(IntEnum):
    """What a reward term is a function of."""

    ENERGY = 0  # of the whole system; a penalty counts it less what pumps use
    RELEASE = 1
    OUTFLOW = 2
    SPILL = 3
    STORAGE = 4  # at the end of the period
    LEVEL = 5
    SUPPLY = 6  # of a demand
    DRAW = 7  # along a link from one source to one demand
    PLANT = 8  # the energy of one reservoir's plant
    TRANSFER = 9


@dataclass(frozen=True)
class Penalty:
    """Minus weight * distance ** exponent, on one side of a target."""

    target: Floats  # (rows,)
    weight: Floats  # (rows,)
    exponent: float
    above: bool


@dataclass(frozen=True)
class Term:
    """One part of a period's reward. `index` is a reservoir, a demand, a link or a transfer."""

    name: str
    quantity: Quantity
    index: int
    function: Curve | Penalty
    objective: str | None = None  # the weighted one that it stands for
    # Where it is the cost of dispatch. Its curve is then that of one bus and one block.
    power: Power | None = None


@dataclass(frozen=True)
class StoredEnergy:
    """What all the water left at the end of a finite horizon is worth together."""

    rates: Floats  # (reservoirs,) the energy that a unit in each would give on its way down
    value: Curve  # by their sum; a row for each hydrological state


@dataclass(frozen=True)
class Goal:
    """What is sought in place of the expected reward. Each kind is a subclass."""

    kind: ClassVar[str]
    maximise: ClassVar[bool] = True
    # If its measure is the expected reward: what more it asks, which such methods leave aside.
    beyond_reward: ClassVar[str | None] = None


Allocation = Literal["penalty", "linear", "quadratic"]


@dataclass(frozen=True)
class Problem:
    """Reservoirs are ordered so that water flows to a later one, unless it is pumped back."""

    name: str
    time: Time
    reservoirs: tuple[Reservoir, ...]
    inflows: InflowModel
    demands: tuple[Demand, ...] = ()
    terms: tuple[Term, ...] = ()
    inflow_known: bool = True
    allocation: Allocation = "penalty"
    units: Units = field(default_factory=Units)
    sampling: Sampling = field(default_factory=Sampling)
    goal: Goal | None = None  # None is the expected reward
    listed: tuple[int, ...] = ()  # the reservoirs in the order of the user's file
    transfers: tuple[Transfer, ...] = ()
    remembered: Floats | None = None  # in place of the memory that the file starts with
    objectives: tuple[Objective, ...] = ()
    stored_energy: StoredEnergy | None = None

    @property
    def size(self) -> int:
        return len(self.reservoirs)

    @property
    def names(self) -> list[str]:
        return [reservoir.name for reservoir in self.reservoirs]

    @property
    def initial(self) -> Floats:
        return np.array([reservoir.initial for reservoir in self.reservoirs])

    @property
    def spans(self) -> Floats:
        """(2, reservoirs): the two ends of each one's `span`."""
        return np.array([reservoir.span for reservoir in self.reservoirs]).T

    @cached_property
    def power(self) -> Power | None:
        return next((term.power for term in self.terms if term.power), None)

    @property
    def balances(self) -> int:
        """How many prices of energy a period has: one for each bus in each block."""
        return len(self.power.balances) if self.power else 0

    @property
    def dispatch_seconds(self) -> float:
        """What the dispatch adds to each evaluation of a period's reward."""
        return self.power.seconds if self.power and not self.power.is_merit_order else 0.0

    def without_end_values(self) -> Problem:
        reservoirs = tuple(replace(r, terminal_value=None) for r in self.reservoirs)
        return replace(self, reservoirs=reservoirs, stored_energy=None)

    @cached_property
    def storing(self) -> Ints:
        """The reservoirs that have a storage to decide."""
        return np.array([i for i, r in enumerate(self.reservoirs) if r.stores], np.int64)

    @cached_property
    def links(self) -> list[tuple[int, int]]:
        return links_of(self.demands)

    @cached_property
    def release_links(self) -> list[tuple[int, int]]:
        """Those that draw on a release, and not from the lake."""
        return [(i, d) for i, d in self.links if i not in self.demands[d].sills]

    @cached_property
    def memory(self) -> Memory:
        from reservoir_cli.model.memory import lay_out

        return lay_out(self)

    def starting_from(self, storage: Floats, memory: Floats | None) -> Problem:
        pairs = zip(self.reservoirs, storage.tolist(), strict=True)
        reservoirs = tuple(replace(r, initial=held) for r, held in pairs)
        return replace(self, reservoirs=reservoirs, remembered=memory)

    @cached_property
    def receivers(self) -> list[set[int]]:
        """By node, those that get water from it later in a period, or after a delay."""
        found = [{r.to, r.spill_to} - {LEAVES} for r in self.reservoirs]
        for transfer in self.transfers:
            if not transfer.from_store:
                found[transfer.source].add(transfer.to)
        return found

    @cached_property
    def pumped_reach(self) -> np.ndarray:
        """As `reaches`, with the transfers that point upstream."""
        reach = self.reaches.copy()
        for transfer in self.transfers:
            if transfer.from_store:
                reach |= np.outer(reach[:, transfer.source], reach[transfer.to])
        return reach

    @cached_property
    def features(self) -> dict[Feature, str]:
        """Those that it uses, each with the first place where it does."""
        from reservoir_cli.model.features import FEATURES

        places = ((feature, next(iter(feature.find(self)), None)) for feature in FEATURES)
        return {feature: place for feature, place in places if place is not None}

    @cached_property
    def ranks(self) -> tuple[Ints, Ints]:
        """Of each reservoir and each demand, in an order that no name can change."""
        from reservoir_cli.model.ranking import find_ranks

        return find_ranks(self)

    @cached_property
    def schedule(self) -> Schedule:
        from reservoir_cli.model.schedule import make_schedule

        return make_schedule(self)

    @cached_property
    def reaches(self) -> np.ndarray:
        """(from, to): whether water can flow down to it. A node reaches itself."""
        reach = np.eye(self.size, dtype=bool)
        for i in reversed(range(self.size)):
            for receiver in self.receivers[i]:
                reach[i] |= reach[receiver]
        return reach

    @cached_property
    def evaluated_periods(self) -> int:
        """The length of the scenarios that evaluate a policy."""
        return len(self.inflows.evaluation(self.sampling, 0).timeline)

    @cached_property
    def volume_scale(self) -> float:
        """A typical volume, so that tolerances and solvers do not depend on the unit."""
        sizes = [r.capacity for r in self.reservoirs] + [d.amount.max() for d in self.demands]
        # A turbine that is meant to have no limit may be written as a very large one.
        most = 1e3 * max(*sizes, np.abs(self.inflows.typical).sum()) or np.inf
        plants = (r.turbine.capacity.max() for r in self.reservoirs if r.turbine)
        sizes += [size for size in plants if size <= most]
        return float(max((size for size in sizes if 0 < size < np.inf), default=1.0))

    def __getstate__(self) -> dict[str, Any]:
        """Features are known by their identity, so another process finds them anew."""
        return {name: value for name, value in vars(self).items() if name != "features"}

    @cached_property
    def end_values(self) -> list[tuple[Floats, Curve]]:
        """Each is a curve of the storages' sum under some weights (reservoirs,)."""
        found = [
            ((np.arange(self.size) == i).astype(float), reservoir.terminal_value)
            for i, reservoir in enumerate(self.reservoirs)
            if reservoir.terminal_value is not None
        ]
        return found + [(own.rates, own.value) for own in [self.stored_energy] if own]

    def terminal_values(self, storage: Floats, states: int = 1) -> Floats:
        """(..., states): the value of the water left, from storages (..., reservoirs)."""
        total = np.zeros((*storage.shape[:-1], states))
        for weights, curve in self.end_values:
            held = _weighted(storage, weights)
            for state in range(states):
                total[..., state] += curve(held, state)
        return total

    def terminal_prices(self, storage: Floats, probabilities: Floats) -> Floats:
        """(n, reservoirs): the value of one more unit left, under the probabilities (n, states)."""
        prices = np.zeros(storage.shape)
        for weights, curve in self.end_values:
            at = np.broadcast_to(_weighted(storage, weights)[:, None], probabilities.shape)
            slope = curve.gradient(at, np.arange(probabilities.shape[1]))
            prices += (probabilities * slope).sum(axis=1, keepdims=True) * weights
        return prices


def _weighted(storage: Floats, weights: Floats) -> Floats:
    own = np.flatnonzero(weights)
    return np.asarray((storage[..., own] * weights[own]).sum(axis=-1))


def links_of(demands: tuple[Demand, ...]) -> list[tuple[int, int]]:
    """Every (reservoir, demand) pair along which water is drawn; a lake's intakes come first."""
    pairs = ((source, d) for d, demand in enumerate(demands) for source in demand.sources)
    return sorted(pairs, key=lambda link: (link[0], link[0] not in demands[link[1]].sills))
