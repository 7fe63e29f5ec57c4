"""A turbine, from whichever figures the plant's data sheet has."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from reservoir_cli.model.curves import Curve
from reservoir_cli.model.problem import Turbine
from reservoir_cli.series.units import UnitError, factor
from reservoir_cli.spec.document import Key, fold
from reservoir_cli.spec.patterns import is_series
from reservoir_cli.spec.quantities import ENERGY, FLOW, FLOW_LIMIT, LEVEL, PRODUCTIVITY, SHARE, Kind
from reservoir_cli.spec.schema import TurbineSpec
from reservoir_cli.spec.values import Values

MWH_PER_M3_AND_METRE = 1000 * 9.81 / 3.6e9
_UNKNOWN = Curve.constant(math.nan)


def build_turbine(values: Values, spec: TurbineSpec, storage: Kind, key: Key) -> Turbine:
    report = values.report
    flow, rating, rating_key = spec.capacity, spec.max_power, "max_power"
    if isinstance(flow, str) and _is_power(values.split(flow, (*key, "capacity"))[1]):
        if rating is not None:
            report.add((*key, "capacity"), "is a power, and so is max_power; keep one")
        flow, rating, rating_key = None, flow, "capacity"
    turbine = Turbine(
        values.series(math.inf if flow is None else flow, FLOW_LIMIT, (*key, "capacity")),
        _UNKNOWN,
        0.5 if spec.head_at == "mean" or (spec.head_at is None and spec.efficiency) else 0.0,
        max_energy=None if rating is None else values.series(rating, ENERGY, (*key, rating_key)),
    )
    stated = [p for p in ("productivity", "power", "efficiency") if getattr(spec, p) is not None]
    if len(stated) != 1:
        if report.is_sound(*key):
            report.add(key, "needs exactly one of productivity, power and efficiency")
        return turbine
    by_head = isinstance(spec.productivity, dict) and "head" in map(str.casefold, spec.productivity)
    for part, is_used in (("head", spec.efficiency), ("tailwater", spec.efficiency or by_head)):
        if getattr(spec, part) is not None and not is_used:
            report.add((*key, part), f"has no effect beside this {stated[0]}; remove it")
    if spec.efficiency is not None:
        turbine = _from_efficiency(values, spec, turbine, storage.level, key)
    elif spec.power is not None:
        table = values.points(spec.power, {"flow": FLOW, "value": ENERGY}, (*key, "power"))
        turbine = _by_flow(turbine, values.curve(table, "flow", "value", (*key, "power")))
    else:
        turbine = _from_productivity(values, spec, turbine, storage, key)
    rate, power = turbine.productivity.y.min(), turbine.power
    is_fixed = turbine.productivity.is_constant and not turbine.tailwater
    if power is not None:
        is_fixed, rate = power.knots == 1, power.slope[:, 0]
    if turbine.max_energy is not None and is_fixed and np.all(rate > 0):  # the rating is a flow
        capacity = np.minimum(turbine.capacity, turbine.max_energy / rate)
        return replace(turbine, capacity=capacity, max_energy=None)
    return turbine


def _is_power(unit: str | None) -> bool:
    try:
        return bool(unit and unit.casefold().endswith("w") and factor(unit, "MW"))
    except UnitError:
        return False


def _by_flow(turbine: Turbine, power: Curve | None) -> Turbine:
    if power is None:
        return turbine
    if power.x.min() > 0:  # no flow gives no power
        power = Curve.through(*(np.pad(axis, ((0, 0), (1, 0))) for axis in (power.x, power.y)))
    capacity = np.minimum(turbine.capacity, power.x[:, -1])
    return replace(turbine, productivity=Curve.constant(1.0), power=power, capacity=capacity)


def _needs_level(values: Values, level: Curve | None, key: Key, remedy: str = "") -> None:
    if level is None and values.report.is_sound(*key[:2], "curve"):
        reason = "needs the reservoir's level; add curve: {storage: [...], level: [...]}"
        values.report.add(key, reason + remedy)


def _from_productivity(
    values: Values, spec: TurbineSpec, turbine: Turbine, storage: Kind, key: Key
) -> Turbine:
    place = (*key, "productivity")
    raw = spec.productivity
    if isinstance(raw, list) or (
        isinstance(raw, dict) and "value" not in map(fold, raw) and is_series(raw, ())
    ):
        # A power curve has a row for each period, and this one is a straight line.
        rates = values.series(raw, PRODUCTIVITY, place)[:, None]
        return replace(turbine, productivity=Curve.constant(1.0), power=Curve.tiers([0.0], rates))
    if not isinstance(spec.productivity, dict):
        rate = values.number(spec.productivity, PRODUCTIVITY, place)
        return replace(turbine, productivity=Curve.constant(rate))
    axes = {"storage": storage, "level": LEVEL, "head": LEVEL, "flow": FLOW, "value": PRODUCTIVITY}
    table = values.points(spec.productivity, axes, place)
    across = [axis for axis in table if axis != "value"]
    if table and len(across) != 1:
        values.report.add(place, "needs exactly one of storage, level, head and flow")
    curve = values.curve(table, across[0], "value", place) if len(across) == 1 else None
    if curve is None:
        return turbine
    if across == ["storage"]:
        return replace(turbine, productivity=curve)
    if across == ["flow"]:  # energy is then quadratic between the points, so add more
        fine = np.linspace(0, curve.knots - 1, 8 * (curve.knots - 1) + 1)
        flow, rates = (
            np.array([np.interp(fine, np.arange(curve.knots), row) for row in axis])
            for axis in (curve.x, curve.y)
        )
        return _by_flow(turbine, Curve.through(flow, flow * rates))
    level = storage.level
    _needs_level(values, level, place)
    below = values.number(spec.tailwater, LEVEL, (*key, "tailwater")) if across == ["head"] else 0.0
    if level is None:
        return turbine
    knots = np.union1d(level.x[0], np.interp(curve.x[0] + below, level.y[0], level.x[0]))
    return replace(turbine, productivity=Curve.through(knots, curve(level(knots) - below)))


def _from_efficiency(
    values: Values, spec: TurbineSpec, turbine: Turbine, level: Curve | None, key: Key
) -> Turbine:
    units, report = values.units, values.report
    if not units.volume:
        report.add((*key, "efficiency"), "needs real volumes; add units: {volume: hm3}")
    if not units.volume or not report.is_sound("units"):
        return turbine
    per_head = values.number(spec.efficiency, SHARE, (*key, "efficiency")) * MWH_PER_M3_AND_METRE
    per_head *= factor(units.volume, "m3") * factor(units.level, "m") * factor("MWh", units.energy)
    if spec.head is not None:
        if spec.tailwater is not None:
            report.add((*key, "tailwater"), "has no effect beside a fixed head; keep one")
        head = values.number(spec.head, replace(LEVEL, low=0), (*key, "head"))
        return replace(turbine, productivity=Curve.constant(per_head * head))
    _needs_level(values, level, key, ", or state a fixed head")
    if level is None:
        return turbine
    place, rise = (*key, "tailwater"), None
    if spec.tailwater is None:
        report.add(place, "is required where the head varies; add the level below the dam")
        return turbine
    if isinstance(spec.tailwater, dict):
        axis = "value" if "value" in map(str.casefold, spec.tailwater) else "level"
        table = values.points(spec.tailwater, {"flow": FLOW, axis: LEVEL}, place)
        if (curve := values.curve(table, "flow", axis, place)) is None:
            return turbine
        below = float(curve.y.min())
        rise = Curve(curve.x, curve.y - below, curve.slope).scaled(per_head)
    else:
        below = values.number(spec.tailwater, LEVEL, place)
    if below >= level.y.max():
        report.add(place, f"{below:g} is not below the reservoir's highest level; lower it")
    knots = np.union1d(level.x[0], np.interp(below, level.y[0], level.x[0]))
    productivity = Curve.through(knots, per_head * np.maximum(level(knots) - below, 0))
    return replace(turbine, productivity=productivity, tailwater=rise)
