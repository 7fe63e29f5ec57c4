"""Single numbers, with or without a unit."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from reservoir_cli.arrays import Floats
from reservoir_cli.model.calendar import Time
from reservoir_cli.model.curves import Curve
from reservoir_cli.model.problem import Units
from reservoir_cli.series.units import Conversion, UnitError, factor, is_depth, per_period
from reservoir_cli.spec.checking import Report, describe
from reservoir_cli.spec.document import Key

LARGEST = 1e30
_QUANTITY = re.compile(
    r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?)(?:\s*/\s*([1-9]\d*(?:\.\d+)?|0?\.0*[1-9]\d*))?"
    r"\s*([^\d.,\s].*|1,?000 .+)?",
    re.ASCII,
)


@dataclass(frozen=True)
class Kind:
    """What a number measures, and the range that it may take."""

    measure: Literal["plain", "volume", "level", "area", "energy", "productivity"] = "plain"
    per_period: bool = False  # it may then be written as a rate
    low: float = 0.0
    high: float = LARGEST
    whole: float | None = None  # what 100% stands for
    level: Curve | None = None  # lets a storage be written as a level
    # (rows,): the share of a period that a rate lasts, if not all of it
    part: Floats | None = field(default=None, compare=False)


PRICE, SHARE = Kind(low=-LARGEST), Kind(high=1.0, whole=1.0)
FACTOR, CORRELATION = Kind(whole=1.0), Kind(low=-1.0, high=1.0)
VOLUME, FLOW = Kind("volume"), Kind("volume", True)
FLOW_LIMIT, NET_FLOW = Kind("volume", True, high=math.inf), Kind("volume", True, low=-LARGEST)
LEVEL, DEPTH = Kind("level", low=-LARGEST), Kind("level", True, low=-LARGEST)
AREA, ENERGY, PRODUCTIVITY = Kind("area"), Kind("energy", True), Kind("productivity")


class Quantities:
    """A faulty number is reported and read as NaN, which fails no later check."""

    def __init__(self, report: Report, time: Time, units: Units) -> None:
        self.report, self.time, self.units = report, time, units
        self.rates_read = 0  # so that a caller can tell whether a series was written as rates

    def unit_of(self, kind: Kind) -> str:
        if kind.measure == "productivity":
            return self.units.volume and f"{self.units.energy}/{self.units.volume}"
        return "" if kind.measure == "plain" else getattr(self.units, kind.measure)

    def conversion(self, unit: str | None, kind: Kind, key: Key) -> Conversion:
        """From a written unit to the problem's."""
        if not unit:
            return Conversion()
        target = self.unit_of(kind)
        try:
            if kind.measure == "plain":
                raise UnitError(f"takes a bare number, without '{unit}'")
            if not target:
                wanted = "energy: MWh" if kind.measure == "energy" else "volume: hm3"
                raise UnitError(f"'{unit}' needs a unit to convert to; add units: {{{wanted}}}")
            found = (
                per_period(unit, target) if kind.per_period else Conversion(factor(unit, target))
            )
            if found.is_rate and self.time.step is None:
                raise UnitError(f"a rate in {unit} needs periods of known length; set time.step")
        except UnitError as error:
            if self.report.is_sound("units") and self.report.is_sound("time", "step"):
                self.report.add(key, str(error))
            return Conversion(math.nan)
        self.rates_read += found.is_rate
        return found

    def split(self, raw: Any, key: Key) -> tuple[float, str | None]:
        """A number and the unit written after it."""
        if isinstance(raw, int | float) and not isinstance(raw, bool) and not math.isnan(raw):
            return float(raw), None
        text = str(raw).strip().replace("\u2212", "-")
        if isinstance(raw, str) and (match := _QUANTITY.fullmatch(text)):
            if re.fullmatch(r"0\d\d", text):
                self.report.add(
                    key, f"'{text}' looks like part of a number; drop thousands' commas"
                )
            if match[3] and re.match(r"[/*+^x×-]\s*[\d.(]", match[3]):
                self.report.add(key, f"'{text[:60]}' cannot be worked out; write its value")
                return math.nan, None
            return float(match[1]) / float(match[2] or 1), match[3]
        if text.casefold() in ("inf", "infinity", "unlimited"):
            return math.inf, None
        if text.casefold() == "nan":
            reason = "is NaN; give a number"
        elif isinstance(raw, str) and re.match(r"[-+]?\d+[,' ]\d", text):
            reason = f"'{text[:60]}' is unclear; write numbers as 1234.5, and lists as [1, 2]"
        else:
            reason = f"must be a number, not {describe(raw)}"
        self.report.add(key, reason)
        return math.nan, None

    def read(
        self, raw: Any, kind: Kind, key: Key, unit: str | None = None
    ) -> tuple[float, Conversion]:
        """The number, in the problem's unit unless it is a rate, and what remains to convert it."""
        value, written = self.split(raw, key)
        unit = written or unit
        conversion = Conversion()
        if unit == "%":
            if kind.whole is None:
                self.report.add(key, "cannot be a percentage here; give a number")
            value *= math.nan if kind.whole is None else kind.whole
            value /= 100
        elif unit and kind.level is not None and is_length(unit):
            value = self._storage_at(value * factor(unit, self.units.level), kind.level, key)
        else:
            conversion = self.conversion(unit, kind, key)
            if not conversion.is_rate:
                value, conversion = value * conversion.factor, Conversion()
        if value < kind.low or value > kind.high:
            limit = f"at least {kind.low:g}" if value < kind.low else f"at most {kind.high:g}"
            self.report.add(key, f"must be {'finite' if math.isinf(value) else limit}, not {raw}")
            value = math.nan
        return value, conversion

    def _storage_at(self, level: float, curve: Curve, key: Key) -> float:
        if level < curve.y[0, 0] or level > curve.y[0, -1]:
            self.report.add(key, f"the level {level:g} lies outside the reservoir's curve")
            return math.nan
        return float(np.interp(level, curve.y[0], curve.x[0]))

    def number(self, raw: Any, kind: Kind, key: Key) -> float:
        return self.read(raw, kind, key)[0]

    def by_row(self, raw: Any, kind: Kind, key: Key, unit: str | None = None) -> Floats:
        value, conversion = self.read(raw, kind, key, unit)
        if not conversion.is_rate:
            return np.broadcast_to(value, self.time.rows)
        return value * self.amounts(conversion, kind)

    def amounts(self, rate: Conversion, kind: Kind) -> Floats:
        """(rows,): what a rate of 1 comes to."""
        return rate.over(self.time.row_days, self.time.step) * (
            1 if kind.part is None else kind.part
        )

    def over(self, raw: Any, kind: Kind, key: Key, days: float) -> float:
        """In one period of this length."""
        value, conversion = self.read(raw, kind, key)
        if not conversion.is_rate:
            return value
        return value * float(conversion.over(np.array([days]), self.time.step)[0])


def is_runoff(unit: str | None, kind: Kind) -> bool:
    """Whether a flow is given as a depth over its catchment."""
    return unit is not None and kind.measure == "volume" and kind.per_period and is_depth(unit)


def is_length(unit: str) -> bool:
    try:
        factor(unit, "m")
    except UnitError:
        return False
    return True
