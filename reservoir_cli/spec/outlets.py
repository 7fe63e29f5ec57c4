"""What governs a release: its limits and ramp, the guide curve, and the travel time below."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from reservoir_cli.arrays import Floats
from reservoir_cli.model.curves import Curve
from reservoir_cli.model.problem import LEAVES
from reservoir_cli.model.works import GuideCurve, Ramp
from reservoir_cli.series.units import UnitError, factor
from reservoir_cli.spec.document import Key, fold
from reservoir_cli.spec.quantities import FLOW, FLOW_LIMIT, LEVEL, SHARE, Kind
from reservoir_cli.spec.schema import (
    MAX_DELAY,
    GuideCurveSpec,
    RampSpec,
    ReleaseSpec,
    ReservoirSpec,
)
from reservoir_cli.spec.values import Values


@dataclass(frozen=True)
class Outlet:
    least: Floats
    most: Floats
    min_curve: Curve | None
    max_curve: Curve | None
    ramp: Ramp | None


def build_outlet(values: Values, spec: ReleaseSpec, storage: Kind, key: Key) -> Outlet:
    rows, capacity = np.arange(values.time.rows), storage.whole or 0.0
    limits, curves = [], []
    for side, raw, kind in (("min", spec.min, FLOW), ("max", spec.max, FLOW_LIMIT)):
        is_curve = isinstance(raw, dict) and {"storage", "level", "value"} & set(map(fold, raw))
        curves.append(_curve(values, raw, storage, (*key, side)) if is_curve else None)
        limits.append(
            np.full(len(rows), math.nan)
            if is_curve
            else values.series(math.inf if raw is None else raw, kind, (*key, side))
        )
    knots = [np.clip(curve.x, 0.0, capacity).ravel() for curve in curves if curve]
    points = np.unique(np.concatenate([[0.0, capacity], *knots]))
    values.reserve(len(points) * bool(knots), key)
    least, most = (
        np.array([limit if curve is None else curve(np.full(len(rows), x), rows) for x in points])
        for limit, curve in zip(limits, curves, strict=True)
    )
    # An outlet that runs dry may fall below a fixed minimum; that is then a violation.
    reach = most if curves[0] and not curves[1] else most.max(axis=0)[None]
    for x, low, high in zip(points, least, np.broadcast_to(reach, least.shape), strict=True):
        what = "the maximum release" + f" at a storage of {x:g}" * bool(curves[0])
        values.check_order(low, high, (*key, "min"), what)
    ramp = None if spec.ramp is None else _ramp(values, spec.ramp, (*key, "ramp"))
    if ramp and capacity == 0:
        values.report.add((*key, "ramp"), "needs storage, and the capacity is 0; remove it")
    return Outlet(least.min(axis=0), most.max(axis=0), curves[0], curves[1], ramp)


def _curve(values: Values, raw: Any, storage: Kind, key: Key) -> Curve | None:
    if storage.whole == 0:
        values.report.add(key, "follows the storage, and the capacity is 0; give a series")
    table = values.points(raw, {"storage": storage, "level": LEVEL, "value": FLOW}, key)
    if table and ("storage" in table) == ("level" in table):
        values.report.add(key, "needs exactly one of storage and level, beside its value")
        return None
    curve = values.curve(table, "level" if "level" in table else "storage", "value", key)
    if curve is None or "level" not in table:
        return curve
    if (level := _level(values, storage, key)) is None:
        return None
    if curve.x.min() >= level.y.max() or curve.x.max() <= level.y.min():
        known = f"{level.y.min():g} to {level.y.max():g} {values.units.level}"
        values.report.add((*key, "level"), f"lies outside the reservoir's {known}; check its unit")
    knots = np.union1d(level.x[0], np.interp(curve.x, level.y[0], level.x[0]))
    rows = np.arange(len(curve.x))[:, None]
    return Curve.through(knots, curve(np.tile(level(knots), (len(rows), 1)), rows))


def _level(values: Values, storage: Kind, key: Key) -> Curve | None:
    if storage.level is None and values.report.is_sound(*key[:2], "curve"):
        reason = "needs the reservoir's level; add curve: {storage: [...], level: [...]}"
        values.report.add(key, reason)
    return storage.level


def _ramp(values: Values, spec: RampSpec, key: Key) -> Ramp:
    time = values.time
    if spec.up is None and spec.down is None:
        values.report.add(key, "needs up, down or both")
    # A series that stands alone has neither key in the file.
    is_short = spec.up is spec.down and values.report.document.at((*key, "up")) is None
    sides, as_rates = [], set[bool]()
    for side, raw in (("up", spec.up), ("down", spec.down)):
        rates, place = values.rates_read, key if is_short else (*key, side)
        sides.append(values.series(math.inf if raw is None else raw, FLOW_LIMIT, place))
        if values.rates_read > rates or (sides[-1].any() and raw is not None):
            as_rates.add(values.rates_read > rates)
    if len(as_rates) > 1 and time.step == "month":
        values.report.add(key, "has a rate and a volume, which differ by month; write both alike")
    usual = float(np.median(time.row_days[: time.periods]))
    length = time.row_days / usual if True in as_rates else np.ones(time.rows)
    if spec.initial is None:
        return Ramp(sides[0], sides[1], length)
    days = time.days_before(values.first_rows(1)[0])
    initial = values.over(spec.initial, FLOW, (*key, "initial"), days)
    return Ramp(sides[0], sides[1], length, initial * (usual / days if True in as_rates else 1.0))


def build_guide_curve(
    values: Values, spec: GuideCurveSpec | None, storage: Kind, low: Floats, key: Key
) -> GuideCurve | None:
    if spec is None:
        return None
    if (spec.storage is None) == (spec.level is None):
        values.report.add(key, "needs exactly one of storage and level")
        return None
    if spec.level is None:
        is_short = values.report.document.at((*key, "storage")) is None
        top = values.series(spec.storage, storage, place := key if is_short else (*key, "storage"))
    elif (level := _level(values, storage, place := (*key, "level"))) is not None:
        within = replace(LEVEL, low=level.y.min(), high=level.y.max())
        top = np.interp(values.series(spec.level, within, place), level.y[0], level.x[0])
    else:
        return None
    values.check_order(top, np.full(len(top), storage.whole), place, "the capacity")
    values.check_order(low, top, (*key[:-1], "minimum"), "the guide curve")
    return GuideCurve(top, values.series(spec.drawdown, SHARE, (*key, "drawdown")))


def build_delay(
    values: Values, spec: ReservoirSpec, to: int, spill_to: int, key: Key
) -> tuple[float, tuple[float, ...]]:
    """In periods, with what arrives in each of the first."""
    report = values.report
    delay = _periods(values, spec.delay, (*key, "delay"))
    if delay and to == spill_to == LEAVES and spec.to is None:
        report.add((*key, "delay"), "has no effect, since the outflow leaves the system; add to")
    if spec.in_transit is None or not report.is_sound(*key, "delay"):
        return delay, ()
    place, count = (*key, "in_transit"), math.ceil(delay)
    if not delay or spec.to is None:
        report.add(place, "needs a delay on the way to another reservoir; add delay and to")
    if isinstance(spec.in_transit, list):
        given = [(raw, (*place, k), 1.0) for k, raw in enumerate(spec.in_transit)]
    else:
        given = [(spec.in_transit, place, min(delay - k, 1.0)) for k in range(count)]
    if len(given) != count:
        reason = f"has {len(given)} values, and a delay of {delay:g} needs {count}"
        report.add(place, f"{reason}: what arrives in each of the first periods")
        return delay, ()
    return delay, tuple(
        float(values.by_row(raw, FLOW, at)[row] * share)
        for row, (raw, at, share) in zip(values.first_rows(count), given, strict=True)
    )


def _periods(values: Values, raw: Any, key: Key) -> float:
    (delay, unit), step = values.split(raw, key), values.time.step
    if unit and fold(unit) not in ("period", "periods"):
        try:
            if step is None:
                raise UnitError(f"'{unit}' needs periods of known length; set time.step")
            delay *= factor(unit, step)
        except UnitError as error:
            values.report.add(key, f"{error}; give periods, or a duration such as 36 h")
    if delay < 0 or delay > MAX_DELAY:
        values.report.add(key, f"must be from 0 to {MAX_DELAY} periods, not {delay:g}")
    return round(delay, 9) if values.report.is_sound(*key) else 0.0
