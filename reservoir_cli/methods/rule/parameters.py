"""The numbers of a stated rule that are to be tuned, and the rule with values in their place."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from reservoir_cli.arrays import Floats
from reservoir_cli.model.calendar import MONTHS
from reservoir_cli.model.curves import Curve
from reservoir_cli.series.units import factor
from reservoir_cli.spec.checking import Report
from reservoir_cli.spec.document import Key, find_key, fold
from reservoir_cli.spec.quantities import Kind, is_length
from reservoir_cli.spec.values import Values

MAX_PARAMETERS = 1000


@dataclass(frozen=True)
class Parameter:
    key: Key
    low: float
    high: float
    unit: str | None
    level: Curve | None = None  # for a storage that is written as a level, in that unit

    def rise(self, value: Floats | float) -> Floats:
        """Above its low end, in the measure that the rule is linear in."""
        if self.level is None:
            return np.asarray(value - self.low)
        levels, storages = self.level.y[0], self.level.x[0]
        return np.asarray(
            np.interp(value, levels, storages) - np.interp(self.low, levels, storages)
        )

    def at(self, share: Floats) -> Floats:
        """Its values along its range, in so few digits that they can be printed whole."""
        digits = 4 - math.floor(math.log10(self.high - self.low))
        return np.clip(
            np.round(self.low + share * (self.high - self.low), digits), self.low, self.high
        )

    def written(self, value: float) -> float | int | str:
        number = int(value) if value == int(value) and abs(value) < 1e15 else value
        return f"{number}{'' if self.unit == '%' else ' '}{self.unit}" if self.unit else number


def _tune_key(raw: Any) -> str | None:
    return find_key(raw, "tune") if isinstance(raw, dict) else None


def expanded(report: Report, raw: Any, key: Key) -> Any:
    """With each range between two series, or by month, as a range for each of its numbers."""
    if isinstance(raw, list):
        return [expanded(report, item, (*key, k)) for k, item in enumerate(raw)]
    if not isinstance(raw, dict):
        return raw
    if (tune := _tune_key(raw)) is None:
        return {name: expanded(report, item, (*key, name)) for name, item in raw.items()}
    rest = {fold(name): fold(str(item)) for name, item in raw.items() if name != tune}
    if not isinstance(raw[tune], list) or len(raw[tune]) != 2 or rest not in ({}, {"by": "month"}):
        report.add(key, "must be {tune: [low, high]}, alone or with by: month")
        return 0
    between = _between(report, raw[tune][0], raw[tune][1], key)
    if rest and not _tune_key(between):
        report.add(key, "has series for its ends, so it cannot go by month; remove by")
    return {month[:3]: between for month in MONTHS} if rest else between


def _between(report: Report, low: Any, high: Any, key: Key) -> Any:
    shapes = [end for end in (low, high) if isinstance(end, list | dict)]
    if low == high:
        return low
    if not shapes:
        return {"tune": [low, high]}
    parts: Any = range(len(shapes[0])) if isinstance(shapes[0], list) else list(shapes[0])
    is_alike = type(shapes[0]) is type(shapes[-1]) and len(shapes[0]) == len(shapes[-1])
    if not is_alike or (
        isinstance(shapes[0], dict)
        and (set(shapes[0]) != set(shapes[-1]) or find_key(shapes[0], "file"))
    ):
        report.add(key, "needs two ends of one form, written out and not in a file")
        return 0
    found = {}
    for part in parts:
        ends = [end[part] if isinstance(end, list | dict) else end for end in (low, high)]
        found[part] = (
            shapes[0][part] if fold(part) == "unit" else _between(report, ends[0], ends[1], key)
        )
    return list(found.values()) if isinstance(shapes[0], list) else found


def ranges_in(raw: Any, key: Key) -> Iterator[tuple[Key, list[Any]]]:
    if (tune := _tune_key(raw)) is not None:
        yield key, raw[tune]
    elif isinstance(raw, dict | list):
        for part, item in raw.items() if isinstance(raw, dict) else enumerate(raw):
            yield from ranges_in(item, (*key, part))


def _shared_unit(raw: Any, path: Key) -> str | None:
    """That which a series or a curve gives to the bare number at this path."""
    unit = None
    for part in path:
        if isinstance(raw, dict):
            own = raw.get(find_key(raw, "unit"))
            by_axis = raw.get(find_key(raw, "units"))
            if isinstance(by_axis, dict):
                own = by_axis.get(find_key(by_axis, fold(part)))
            unit = own or unit
        raw = raw[part]
    return None if unit is None else str(unit)


def parameter_of(
    values: Values, ends: list[Any], kind: Kind, key: Key, whole: Any, path: Key
) -> Parameter:
    """The range is at `path` in a `whole` series or curve."""
    (low, unit), (high, other) = (values.split(end, key) for end in ends)
    shared, level = _shared_unit(whole, path), None
    is_alike = (unit or shared) == (other or shared) or not (low or unit or shared)
    if not is_alike and kind.measure == "volume" and not kind.per_period and not shared:
        (low, high), other = (values.number(end, kind, key) for end in ends), None
    elif not is_alike:
        values.report.add(key, "has its two ends in different units; write them alike")
    if kind.level and (written := other or shared) and is_length(written):
        level = Curve.through(kind.level.x, kind.level.y * factor(values.units.level, written))
    if not low < high < math.inf:
        values.report.add(
            key, f"must go from a lower number to a higher, not from {ends[0]} to {ends[1]}"
        )
        return Parameter(key, 0.0, 1.0, other)
    return Parameter(key, low, high, other, level)


def filled(raw: Any, key: Key, given: Mapping[Key, Any]) -> Any:
    """With these in place of its ranges."""
    if key in given:
        return given[key]
    if isinstance(raw, dict):
        return {name: filled(item, (*key, name), given) for name, item in raw.items()}
    return (
        [filled(item, (*key, k), given) for k, item in enumerate(raw)]
        if isinstance(raw, list)
        else raw
    )
