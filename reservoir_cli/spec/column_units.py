"""The unit of a column: as the problem states it, or else as its file does."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from reservoir_cli.series.reader import Series
from reservoir_cli.series.resampling import lengths_in_days
from reservoir_cli.series.spellings import mentions, tidy
from reservoir_cli.series.stated import UNIT_EXAMPLES, Statement
from reservoir_cli.series.text import refuse
from reservoir_cli.series.units import Conversion, UnitError, factor, is_depth, is_flow, per_period
from reservoir_cli.spec.document import Key
from reservoir_cli.spec.quantities import AREA, DEPTH, FACTOR, Kind, is_runoff
from reservoir_cli.spec.schema.files import ColumnSpec
from reservoir_cli.spec.values import Values


def column_conversion(
    values: Values, spec: ColumnSpec, series: Series, column: int, kind: Kind, key: Key
) -> Conversion:
    """From a column's numbers to the problem's unit."""
    stated, name = series.statements[column], series.names[column]
    if spec.unit in values.lent_units and _has_own_unit(values, spec, series, column, kind):
        spec = spec.model_copy(update={"unit": None})
    unit = spec.unit or _stated_unit(values, spec, series, column, kind)
    if spec.unit and stated.unit and not stated.doubt:
        ratio = _size(values, stated.unit, kind, series) / _size(values, spec.unit, kind, series)
        if is_depth(spec.unit) and is_depth(stated.unit):
            ratio = _size(values, stated.unit, DEPTH, series) / _size(values, unit, DEPTH, series)
        is_mixed = _is_flow(kind) and is_depth(spec.unit) != is_depth(stated.unit)
        if abs(ratio - 1) > 1e-3 or is_mixed:
            reason = f"is {spec.unit}, but column '{name}' says {stated.unit}"
            values.report.notice((*key, "unit"), reason)
    if unit and is_runoff(unit, kind) and values.units.volume:
        depth = values.conversion(unit, DEPTH, (*key, "unit"))
        return replace(
            depth, factor=depth.factor * _volume(values, spec, series, column, unit, key)
        )
    if spec.area is not None:
        reason = f"has no effect on column '{name}', whose unit is no depth such as mm/day"
        values.report.notice((*key, "area"), reason)
    return values.conversion(unit, kind, (*key, "unit"))


def _has_own_unit(
    values: Values, spec: ColumnSpec, series: Series, column: int, kind: Kind
) -> bool:
    """Whether a file overrules the unit that was stated for another. Where both have the very same
    heading, the problem has already said what that heading means."""
    stated, name = series.statements[column], series.names[column]
    if spec.column == name and any(mentions(tidy(name))):
        return False
    if stated.rivals or stated.doubt:
        return spec.unit not in stated.rivals
    if stated.unit is None or not (is_flow(stated.unit) or is_depth(stated.unit)):
        return stated.unit is not None and is_flow(stated.unit.partition("/")[0])
    ratio = _size(values, stated.unit, kind, series) / _size(values, spec.unit, kind, series)
    scale = values.number(spec.scale, FACTOR, ("scale",)) if spec.scale != 1 else 1.0
    is_by_hand = scale != 1 and abs(scale / ratio - 1) < 0.11
    return stated.unit != spec.unit and not is_by_hand


def _is_flow(kind: Kind) -> bool:
    return kind.measure == "volume" and kind.per_period


def _size(values: Values, unit: str | None, kind: Kind, series: Series) -> float:
    """Of one `unit` in a row of the file, in the problem's unit; NaN if it is of another kind."""
    target = values.unit_of(kind)
    days = np.ones(1) if series.edges is None else lengths_in_days(series.edges[:2])
    try:
        if not unit or not target:
            return math.nan
        found = per_period(unit, target) if kind.per_period else Conversion(factor(unit, target))
    except UnitError:
        return math.nan
    return float(found.over(days, series.step)[0])


def _stated_unit(
    values: Values, spec: ColumnSpec, series: Series, column: int, kind: Kind
) -> str | None:
    stated, name = series.statements[column], series.names[column]
    own = values.unit_of(kind)
    if not own or not values.units.volume or not values.report.is_sound("units"):
        return None

    def notice(text: str) -> None:
        values.report.notices.append(f"{series.label}: {name}: {text}")

    sizes = [_size(values, unit, kind, series) for unit in stated.rivals]
    if any(size > 0 for size in sizes):
        reason = f"its unit is unclear, as the file speaks of {' and '.join(stated.rivals)}"
        if not any(math.isclose(size, 1) for size in sizes):
            raise refuse(series.label, None, f"{reason}; set unit", name, unit=stated.rivals[0])
        notice(f"{reason}; it is read in {own} (see unit)")
    if stated.unit is None:
        return None
    bare = stated.bare
    if bare and (is_runoff(bare, kind) or _size(values, bare, kind, series) > 0):
        remedy = f"set unit, as {UNIT_EXAMPLES}, or write it so in the file"
        raise refuse(series.label, None, f"{stated.doubt}; {remedy}", name)
    size = _size(values, stated.unit, kind, series)
    is_depth_of_flow = is_runoff(stated.unit, kind)
    if math.isnan(size) and not is_depth_of_flow:
        reason = f"is in {stated.unit}, as {stated.source} states, and that is no {kind.measure}"
        if _is_flow(kind) and is_flow(stated.unit.partition("/")[0]):
            reason = f"is in {stated.unit}, as {stated.source} states, and that is no known unit"
            raise refuse(series.label, None, f"{reason}; set unit", name)
        if _is_flow(kind) and stated.quantity in ("level", "other"):
            raise refuse(series.label, None, f"{reason} or flow; choose another, or set unit", name)
        notice(f"{reason}; its numbers are taken as {own} (see unit)")
        return None
    if math.isclose(size, 1) and not per_period(stated.unit, own).is_rate:
        return None
    scale = values.number(spec.scale, FACTOR, ("scale",)) if spec.scale != 1 else 1.0
    needs_step = (
        not is_depth_of_flow and per_period(stated.unit, own).is_rate and not values.time.step
    )
    # Levels are often all in feet without a word of it, and a scale may be a conversion by hand.
    is_level = kind.measure == "level" and not kind.per_period
    if needs_step or is_level or (scale != 1 and abs(scale / size - 1) < 0.11):
        notice(f"is in {stated.unit}, as {stated.source} states, but is not converted (see unit)")
        return None
    notice(f"is read in {stated.unit}, as {stated.source} states")
    return stated.unit


def _volume(
    values: Values, spec: ColumnSpec, series: Series, column: int, unit: str, key: Key
) -> float:
    """Of one unit of level over the catchment."""
    area, name, units = spec.area, series.names[column], values.units
    if area is None and (area := series.statements[column].area) is not None:
        notice = f"the catchment's area is taken from the file, as {area} (see area)"
        values.report.notices.append(f"{series.label}: {name}: {notice}")
    if area is None:
        reason = f"is a depth in {unit}, which needs the catchment's area; add it, as area: 250 km2"
        raise refuse(series.label, None, reason, name, area=None)
    size = values.number(area, AREA, (*key, "area"))
    if size == 0:
        values.report.add((*key, "area"), "must be above 0")
    if not values.report.is_sound("units"):
        return math.nan
    return size * factor(units.area, "m2") * factor(units.level, "m") * factor("m3", units.volume)


def remark_on_axis(values: Values, stated: Statement, used: str, axis: str, key: Key) -> None:
    """A curve's column whose heading gives another unit than the one that it is read in."""
    try:
        differs = bool(stated.unit and used) and not math.isclose(
            factor(stated.unit or "", used), 1
        )
    except UnitError:
        return
    if differs:
        remedy = f"to convert it, add units: {{{axis}: {stated.unit}}}"
        values.report.notice((*key, axis), f"is read in {used}, but says {stated.unit}; {remedy}")
