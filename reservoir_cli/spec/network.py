"""The reservoirs of a problem file."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from reservoir_cli.arrays import Floats
from reservoir_cli.model.curves import Curve
from reservoir_cli.model.problem import LEAVES, Reservoir
from reservoir_cli.series.units import factor
from reservoir_cli.spec.document import Key, fold
from reservoir_cli.spec.outlets import build_delay, build_guide_curve, build_outlet
from reservoir_cli.spec.quantities import AREA, DEPTH, FLOW, LEVEL, PRICE, VOLUME, Kind
from reservoir_cli.spec.routes import Routes
from reservoir_cli.spec.schema import ReservoirSpec
from reservoir_cli.spec.turbines import build_turbine
from reservoir_cli.spec.values import Values


def build_reservoirs(
    values: Values, specs: dict[str, ReservoirSpec], routes: Routes, states: tuple[str, ...]
) -> tuple[Reservoir, ...]:
    place: dict[str | None, int] = {name: k for k, name in enumerate(routes)}
    return tuple(
        _build(values, name, specs[name], place.get(to, LEAVES), place.get(spill, LEAVES), states)
        for name, (to, spill) in routes.items()
    )


def storage_kind(capacity: float, level: Curve | None) -> Kind:
    return replace(VOLUME, whole=capacity, level=level)


def _build(
    values: Values, name: str, spec: ReservoirSpec, to: int, spill_to: int, states: tuple[str, ...]
) -> Reservoir:
    key: Key = ("reservoirs", name)
    report = values.report
    values.reserve(6, key)
    level, area = _shape(values, spec, key)
    capacity = values.number(spec.capacity, replace(VOLUME, level=level), (*key, "capacity"))
    for curve in filter(None, (level or area,)):
        if curve.x[0, -1] < capacity * 0.99:
            reason = f"ends at a storage of {curve.x[0, -1]:g}, below the capacity of {capacity:g}"
            report.add((*key, "curve"), f"{reason}; extend it, or state its units")
    if capacity == 0:
        for part in ("evaporation", "leakage", "spillway", "terminal_value", "guide_curve"):
            if getattr(spec, part) is not None:
                report.add((*key, part), "needs storage, and the capacity is 0; remove it")
    storage = storage_kind(capacity, level)
    initial, low, high, required = _storage_limits(values, spec, capacity, storage, key)
    guide = build_guide_curve(values, spec.guide_curve, storage, low, (*key, "guide_curve"))
    if guide is not None and spec.initial is None:
        initial = min(
            initial, float(guide.storage[values.time.periods - 1 if values.time.cyclic else 0])
        )
    outlet = build_outlet(values, spec.release, storage, (*key, "release"))
    spillway = None
    if spec.spillway is not None:
        table = values.points(
            spec.spillway, {"storage": storage, "value": FLOW}, (*key, "spillway")
        )
        spillway = _rising(
            values,
            values.curve(table, "storage", "value", (*key, "spillway")),
            (*key, "spillway", "value"),
        )
        if not spec.spill:
            report.add((*key, "spill"), "cannot be false where there is a spillway")
    return Reservoir(
        name,
        capacity,
        initial,
        to,
        spill_to,
        low,
        high,
        required,
        outlet.least,
        outlet.most,
        spec.spill,
        build_turbine(values, spec.turbine, storage, (*key, "turbine")) if spec.turbine else None,
        level,
        area,
        _evaporation(values, spec, area, (*key, "evaporation")),
        _leakage(values, spec.leakage, storage, (*key, "leakage")),
        spillway,
        end_value(values, spec.terminal_value, storage, states, (*key, "terminal_value")),
        outlet.min_curve,
        outlet.max_curve,
        outlet.ramp,
        guide,
        *build_delay(values, spec, to, spill_to, key),
        spec.label,
    )


def _rising(values: Values, curve: Curve | None, key: Key) -> Curve | None:
    if curve is not None and (curve.slope < 0).any():
        values.report.add(key, "must not fall as the storage rises")
    return curve


def _shape(values: Values, spec: ReservoirSpec, key: Key) -> tuple[Curve | None, Curve | None]:
    if spec.curve is None:
        return None, None
    storage = VOLUME
    if "%" in str(spec.curve):  # the capacity is then a volume, and no level on this curve
        storage = storage_kind(values.number(spec.capacity, VOLUME, (*key, "capacity")), None)
    key = (*key, "curve")
    table = values.points(spec.curve, {"storage": storage, "area": AREA, "level": LEVEL}, key)
    if list(table) == ["storage"]:
        values.report.add(key, "needs a level or an area beside each storage")
    level, area = (
        _rising(values, values.curve(table, "storage", axis, key), (*key, axis))
        if axis in table
        else None
        for axis in ("level", "area")
    )
    if level is not None and area is not None:
        _remark_on_area(values, level, area, key)
    return level, area


def _remark_on_area(values: Values, level: Curve, area: Curve, key: Key) -> None:
    """Storage grows by the area times the rise, so a wrong unit on any axis shows here."""
    units = values.units
    if not units.volume or not values.report.is_sound("units"):
        return
    swept = (
        np.trapezoid(area.y[0], level.y[0]) * factor(units.area, "m2") * factor(units.level, "m")
    )
    ratio = swept * factor("m3", units.volume) / np.ptp(level.x[0])
    if ratio > 0 and not 1 / 2 < ratio < 2:
        size = f"{ratio:,.3g} times" if ratio > 1 else f"1/{1 / ratio:,.3g} of"
        values.report.notice(
            (*key, "area"),
            f"is about {size} what the levels and storages imply; check that they are in "
            f"{units.area}, {units.level} and {units.volume}, or give the curve its units",
        )


def _storage_limits(
    values: Values, spec: ReservoirSpec, capacity: float, storage: Kind, key: Key
) -> tuple[float, Floats, Floats, Floats]:
    time, report = values.time, values.report
    full = np.full(time.rows, capacity)
    low = values.series(spec.minimum, storage, (*key, "minimum"))
    high = full if spec.maximum is None else values.series(spec.maximum, storage, (*key, "maximum"))
    values.check_order(high, full, (*key, "maximum"), "the capacity")
    values.check_order(low, high, (*key, "minimum"), "the maximum storage")
    if spec.initial is None:
        initial = float(high[time.periods - 1 if time.cyclic else 0])
        if capacity > 0:
            where = "at its guide curve" if spec.guide_curve else "full"
            report.notice(key, f"no initial storage is given, so it starts {where}")
    else:
        initial = values.number(spec.initial, storage, (*key, "initial"))
        if initial > capacity * (1 + 1e-12):
            reason = f"{initial:g} is outside the storage limits, 0 to {capacity:g}"
            report.add((*key, "initial"), f"{reason}; give a volume between them, or a percentage")
        elif not low.min() * (1 - 1e-12) <= initial <= high.max() * (1 + 1e-12):
            limits = f"{low.min():g} to {high.max():g}"
            report.notice(
                (*key, "initial"),
                f"it starts at {initial:g}, outside the storage limits of {limits}",
            )
    before = np.roll(low[: time.periods], 1)
    if not time.cyclic:  # a start below every minimum is a drought, and no promise to fill
        before[0] = initial if initial >= low.min() * (1 - 1e-12) else low[0]
    before, follows = before[time.row_season], time.next_row >= time.rows - len(time.dates)
    before[time.next_row[follows]] = low[follows]
    required = np.where(low > before, low, 0.0)
    if spec.final is not None:
        place = (*key, "final")
        if time.cyclic:
            report.add(place, "a cyclic horizon has no end; remove it, or set horizon: finite")
        given = spec.final if isinstance(spec.final, dict) else {"min": spec.final}
        ends = {
            side: values.number(raw, storage, (*place, side) if given is spec.final else place)
            for side, raw in values.keyed(given, ("min", "max"), place).items()
        }
        last = time.row_season == time.periods - 1
        required = np.where(last, np.maximum(required, ends.get("min", 0.0)), required)
        low = np.maximum(low, np.where(last, required, 0.0))
        high = np.where(last, np.minimum(high, ends.get("max", math.inf)), high)
        values.check_order(low[last], high[last], place, "the most that can be held then")
    return initial, low, high, required


def _evaporation(
    values: Values, spec: ReservoirSpec, area: Curve | None, key: Key
) -> Floats | None:
    if spec.evaporation is None:
        return None
    units = values.units
    if area is None and values.report.is_sound(*key[:-1], "curve"):
        values.report.add(key, "needs the water's area; add curve: {storage: [...], area: [...]}")
    depth = values.series(spec.evaporation, DEPTH, key)
    if not units.volume or not values.report.is_sound("units"):
        return depth
    metres = depth * factor(units.level, "m")
    days = values.time.row_days
    # The heaviest rains on record come to about 2 m in a day, and grow as the root of the time.
    for wrong, what in (
        (metres > 0.05 * days, "loses"),
        (-metres > 2 * days**0.5, "gains by rain"),
    ):
        if wrong.any():
            reason = f"is up to {np.abs(depth[wrong]).max():g} {units.level} a {values.time.step}"
            values.report.add(
                key, f"{reason}, more than any lake {what}; write its unit, as 120 mm"
            )
    return metres * factor(units.area, "m2") * factor("m3", units.volume)


def _leakage(values: Values, raw: Any, storage: Kind, key: Key) -> Curve | None:
    if raw is None:
        return None
    capacity = storage.whole or 0.0
    if isinstance(raw, dict) and any(name.casefold() in ("storage", "value") for name in raw):
        table = values.points(raw, {"storage": storage, "value": FLOW}, key)
        return values.curve(table, "storage", "value", key)
    flow = values.series(raw, replace(FLOW, whole=capacity), key)[:, None]
    is_share = "%" in str(raw)
    return Curve.through([0.0, capacity], flow * [0.0 if is_share else 1.0, 1.0])


def end_value(
    values: Values, raw: Any, storage: Kind, states: tuple[str, ...], key: Key
) -> Curve | None:
    if raw is None:
        return None
    report = values.report
    if values.time.cyclic:
        report.add(key, "a cyclic horizon has no end; remove it, or set horizon: finite")

    def price(raw: Any, key: Key) -> Floats:
        if not isinstance(raw, dict):
            return np.array([values.number(raw, PRICE, key)])
        if [fold(name) for name in raw] == ["by_state"]:
            return price(*next((own, (*key, name)) for name, own in raw.items()))
        prices = np.full(max(len(states), 1), math.nan)
        if not states:
            if report.is_sound("inflows", "model") and report.is_sound("inflows", "states"):
                report.add(key, "a price by state needs markov inflows with states; give a number")
            return prices
        for name, value in raw.items():
            if (state := report.find(name, states, (*key, name), "state")) is not None:
                prices[state] = values.number(value, PRICE, (*key, name))
        if report.is_sound(*key) and np.isnan(prices).any():
            report.add(key, f"has no price for '{states[np.isnan(prices).argmax()]}'; add one")
        return prices

    return values.tiers(raw, storage, key, price)
