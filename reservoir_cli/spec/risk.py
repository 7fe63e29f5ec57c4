"""The goal `mean-variance` of a problem file."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, Literal

import numpy as np
from pydantic import Field

from reservoir_cli.model.problem import Demand, Reservoir
from reservoir_cli.model.risk import ChanceLimit, MeanVariance
from reservoir_cli.spec.checking import Section
from reservoir_cli.spec.document import Key
from reservoir_cli.spec.network import storage_kind
from reservoir_cli.spec.quantities import SHARE
from reservoir_cli.spec.schema.forms import Quantity, Series
from reservoir_cli.spec.values import Values


class ChanceSpec(Section):
    """A limit on the storage at the end of every period."""

    reliability: Quantity
    """The least probability of keeping it, in each period taken alone."""
    storage: Series = None
    """A volume, a share of capacity or a level. Default: the reservoir's own limit."""


class WindowSpec(Section):
    """Limits on the storage at the end of the horizon, on either side or both."""

    reliability: Quantity
    """The least probability of keeping each side."""
    min: Quantity = None
    """A volume, a share of capacity or a level."""
    max: Quantity = None
    """A volume, a share of capacity or a level."""
    joint: bool = False
    """True makes the reliability that of keeping both sides at once."""


class ChancesSpec(Section):
    """One reservoir's chance limits."""

    min: ChanceSpec | None = None
    """The storage stays at or above this."""
    max: ChanceSpec | None = None
    """The storage stays at or below this."""
    final: WindowSpec | None = None
    """The storage ends within this."""


class MeanVarianceSpec(Section):
    """A high mean of the total reward and a low variance, over a finite horizon."""

    kind: str
    """mean-variance."""
    limits: dict[str, ChancesSpec] = Field(default_factory=dict)
    """By reservoir, storage limits that must hold with a stated probability."""
    spillway: Literal["fitted", "line"] = "fitted"
    """How the trade is reckoned at a spillway: by a line fitted to the storages that are reached,
    or by its rising part carried on below the crest, as Loaiciga and Mariño (1986) do."""


SECTIONS = {MeanVariance.kind: MeanVarianceSpec}


def build(
    values: Values,
    spec: MeanVarianceSpec,
    reservoirs: tuple[Reservoir, ...],
    demands: tuple[Demand, ...],
) -> MeanVariance:
    report, names = values.report, [reservoir.name for reservoir in reservoirs]
    if values.time.cyclic:
        reason = "mean-variance weighs the total over a horizon that ends; set time.horizon: finite"
        report.add(("goal", "kind"), reason)
    limits: list[ChanceLimit] = []
    for name, chances in spec.limits.items():
        key: Key = ("goal", "limits", name)
        if (i := report.find(name, names, key, "reservoir")) is None:
            continue
        if reservoirs[i].capacity == 0:
            report.add(key, "needs storage, and the capacity is 0; remove it")
            continue
        limits += _throughout(values, chances, reservoirs[i], i, key)
        if chances.final is not None:
            limits += _final(values, chances.final, reservoirs[i], i, (*key, "final"))
    limits.sort(key=lambda limit: limit.reservoir)
    return MeanVariance(tuple(limits), spec.spillway == "line")


def _reliability(values: Values, raw: Any, key: Key) -> float:
    key = (*key, "reliability")
    chance = values.number(raw, SHARE, key)
    if chance in (0, 1):
        values.report.add(key, f"must lie between 0 and 1, not at {chance:g}; try 0.99")
    return chance


def _checked(values: Values, limit: ChanceLimit, reservoir: Reservoir, key: Key) -> ChanceLimit:
    high = reservoir.high[: values.time.periods]
    if (beyond := limit.low > high * (1 + 1e-12)).any():
        t = beyond.argmax()
        reason = f"{limit.low[t]:g} is above the most that can be held, {high[t]:g}; lower it"
        values.report.add(key, reason)
    return limit


def _throughout(
    values: Values, spec: ChancesSpec, reservoir: Reservoir, i: int, key: Key
) -> Iterator[ChanceLimit]:
    kind, periods = storage_kind(reservoir.capacity, reservoir.level), values.time.periods
    free = np.full(periods, math.inf)
    for side, chance, storage in (
        ("min", spec.min, reservoir.low),
        ("max", spec.max, reservoir.high),
    ):
        if chance is None:
            continue
        place = (*key, side, "storage")
        if chance.storage is not None:
            storage = values.series(chance.storage, kind, place)
        low, high = (storage[:periods], free) if side == "min" else (-free, storage[:periods])
        reliability = _reliability(values, chance.reliability, (*key, side))
        limit = ChanceLimit(f"{side} storage: {reservoir.name}", i, low, high, reliability)
        yield _checked(values, limit, reservoir, place)


def _final(
    values: Values, spec: WindowSpec, reservoir: Reservoir, i: int, key: Key
) -> Iterator[ChanceLimit]:
    kind, free = (
        storage_kind(reservoir.capacity, reservoir.level),
        np.full(values.time.periods, math.inf),
    )
    low, high, sides = -free, free.copy(), {}
    if spec.min is not None:
        low[-1] = values.number(spec.min, kind, (*key, "min"))
        sides["final min"] = (low, free)
    if spec.max is not None:
        high[-1] = values.number(spec.max, kind, (*key, "max"))
        sides["final max"] = (-free, high)
    if not sides and values.report.is_sound(*key):
        values.report.add(key, "needs a min, a max or both")
    if low[-1] > high[-1]:
        values.report.add((*key, "min"), f"{low[-1]:g} is above the max, {high[-1]:g}; lower it")
    if spec.joint and len(sides) == 2:
        sides = {"final window": (low, high)}
    reliability = _reliability(values, spec.reliability, key)
    for name, bounds in sides.items():
        limit = ChanceLimit(f"{name}: {reservoir.name}", i, *bounds, reliability)
        yield _checked(values, limit, reservoir, (*key, "min"))
