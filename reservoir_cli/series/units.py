"""Units as engineers spell them, converted on true period lengths."""

from __future__ import annotations

import functools
import math
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from operator import truediv
from typing import Any

import numpy as np

from reservoir_cli.arrays import Floats
from reservoir_cli.errors import closest
from reservoir_cli.series.spellings import respelt

# Name, definition, other spellings. Letter case is free, so ML is never a millilitre, and Mm3 is
# a million cubic metres, as it is on every dam's data sheet.
_UNITS = (
    ("m", "[length]", "metre meter masl"),
    ("day", "[time]", "d"),
    ("MWh", "[energy]", ""),
    ("mm", "1e-3 * m", "millimetre millimeter"),
    ("cm", "1e-2 * m", ""),
    ("km", "1e3 * m", ""),
    ("ft", "0.3048 * m", "foot feet"),
    ("inch", "0.0254 * m", "in inches"),
    ("s", "day / 86400", "sec second"),
    ("minute", "60 * s", "min"),
    ("h", "day / 24", "hr hour"),
    ("week", "7 * day", "wk"),
    ("year", "365.25 * day", "yr y a annum"),
    ("month", "1 / 12 * year", "mo mon"),
    ("m2", "m ** 2", "sqm"),
    ("ha", "1e4 * m2", "hectare"),
    ("km2", "1e6 * m2", "sqkm"),
    ("ft2", "ft ** 2", "sqft"),
    ("acre", "43560 * ft2", "ac"),
    ("kacre", "1e3 * acre", ""),
    ("mi2", "640 * acre", "sqmi"),
    ("m3", "m ** 3", "cubicmetre cubicmeter cum"),
    ("L", "1e-3 * m3", "litre liter"),
    ("ML", "1e3 * m3", "megalitre megaliter dam3 tcm"),
    ("ham", "ha * m", "hectaremetre hectaremeter"),
    ("hm3", "1e6 * m3", "mcm mm3 gl gigalitre"),
    ("km3", "1e9 * m3", "bcm"),
    ("ft3", "ft ** 3", "cf cuft cubicfeet cubicfoot"),
    ("TMC", "1e9 * ft3", "tmcft"),
    ("Mcft", "1e6 * ft3", ""),
    ("AF", "acre * ft", "acft acreft acrefoot acrefeet"),
    ("TAF", "1e3 * AF", "kaf"),
    ("MAF", "1e6 * AF", ""),
    ("gal", "231 * inch ** 3", "gallon"),
    ("MG", "1e6 * gal", "mgal"),
    ("BG", "1e9 * gal", ""),
    ("cumec", "m3 / s", "cms"),
    ("cfs", "ft3 / s", "cusec"),
    ("kcfs", "1e3 * cfs", ""),
    ("sfd", "cfs * day", "cfsday cfsd dsf"),
    ("cumecday", "cumec * day", ""),
    ("MLD", "ML / day", ""),
    ("MGD", "MG / day", ""),
    ("gpm", "gal / minute", ""),
    ("kWh", "1e-3 * MWh", ""),
    ("GWh", "1e3 * MWh", ""),
    ("TWh", "1e6 * MWh", ""),
    ("GJ", "MWh / 3.6", ""),
    ("MW", "MWh / h", ""),
    ("kW", "1e-3 * MW", ""),
    ("GW", "1e3 * MW", ""),
)
_DEFINITIONS = {name: definition for name, definition, _ in _UNITS}
_FACTOR = re.compile(r"(/?) ?([\w.-]+)(?: \*\* (\d))?")
_NAMES = {word.casefold(): name for name, _, more in _UNITS for word in (name, *more.split())}
_MULTIPLES = {"thousand": 1e3, "1000": 1e3, "1,000": 1e3, "million": 1e6, "billion": 1e9}
_MULTIPLES |= {f"1e{power}": 10.0**power for power in range(-9, 10)}
EXAMPLES = {
    "volume": "m3, hm3, ML, AF or TAF",
    "level": "m or ft",
    "area": "km2, ha or acre",
    "energy": "kWh, MWh or GWh",
}
_BASES = {"volume": "m3", "level": "m", "area": "m2", "energy": "MWh"}


class UnitError(ValueError):
    pass


def _spell(word: str) -> tuple[float, str]:
    """A unit without a slash, as a multiple of a known name."""
    multiple, (first, _, rest) = 1.0, word.strip().partition(" ")
    if first in _MULTIPLES and rest:
        multiple, word = _MULTIPLES[first], rest
    word = re.sub(r"[\s^*._-]", "", word)
    if name := _NAMES.get(word) or _NAMES.get(word.removesuffix("s")):
        return multiple, name
    if not word:
        raise UnitError("a unit is missing before or after a slash")
    match = closest(word, [name for name, _, _ in _UNITS])
    hint = f"did you mean '{match}'?" if match else "the manual lists the units"
    raise UnitError(f"'{word}' is not a known unit; {hint}")


@functools.cache
def _parse(unit: str) -> tuple[tuple[float, str], ...]:
    """The numerator, then each denominator."""
    try:
        return _parse_plain(unit)
    except UnitError:
        if (other := respelt(unit)) is None or other.startswith("?"):
            raise
        return _parse_plain(other)


def _parse_plain(unit: str) -> tuple[tuple[float, str], ...]:
    text = unicodedata.normalize("NFKC", unit).casefold().replace("\u2212", "-").strip("()[] ")
    text = re.sub(r"[\s.·]+(s|d|day|h)\^?-1$", r"/\1", text).replace(" per ", "/")
    if "/" in text and (bracket := re.search(r"/\s*\((\w+)/(\w+)$", text)):  # MW/(m3/s)
        rate = "cumec" if bracket.groups() == ("m3", "s") else bracket[0]
        text = f"{text[: bracket.start()]}/{rate}"
    return tuple(_spell(word) for word in text.split("/"))


def _multiply(name: str, power: int, above: Counter[Any], below: Counter[Any]) -> None:
    """Add a unit to a fraction, as the numbers and the base units that define it."""
    side, definition = above if power > 0 else below, _DEFINITIONS[name]
    if definition.startswith("["):
        side[definition] += abs(power)
        return
    for operator, word, exponent in _FACTOR.findall(definition):
        sign = -1 if operator == "/" else 1
        if word in _DEFINITIONS:
            _multiply(word, power * sign * int(exponent or 1), above, below)
        else:
            side[float(word) ** sign] += abs(power)


def _terms(unit: str) -> tuple[float, Counter[str]]:
    """Its multiple, and the power of each name."""
    (multiple, name), *below = _parse(unit)
    powers = Counter([name])
    powers.subtract(name for _, name in below)
    return functools.reduce(truediv, (times for times, _ in below), multiple), powers


@functools.cache
def _ratio(unit: str, target: str) -> float | None:
    (multiple, powers), (divisor, wanted) = _terms(unit), _terms(target)
    powers.subtract(wanted)
    above, below = Counter[Any](), Counter[Any]()
    for name, power in powers.items():
        if power:
            _multiply(name, power, above, below)
    # What cancels is never multiplied, so that it leaves no rounding.
    left = dict(above - below) | {part: -power for part, power in (below - above).items()}
    if any(isinstance(part, str) for part in left):
        return None
    return float(multiple / divisor * math.prod(part**power for part, power in left.items()))


def factor(unit: str, target: str) -> float:
    """How many of `target` make one `unit`."""
    ratio = _ratio(unit, target)
    if ratio is None:
        raise UnitError(f"{unit} cannot be converted to {target}")
    return ratio


def check_kind(unit: str, kind: str) -> None:
    """Raise unless `unit` measures a volume, level, area or energy, as `kind` says."""
    if unit not in re.split(r", | or ", EXAMPLES[kind]) and _ratio(unit, _BASES[kind]) is None:
        raise UnitError(f"{unit} is no unit of {kind}; use one such as {EXAMPLES[kind]}")


@dataclass(frozen=True)
class Conversion:
    """From an amount or a rate to an amount per period."""

    factor: float = 1.0
    is_rate: bool = False  # if so, `factor` gives an amount per day
    per: str | None = None  # "month" or "year": exact where periods are just that

    def over(self, days: Floats, step: str | None) -> Floats:
        """The factor for periods of these lengths."""
        if not self.is_rate:
            return np.full(np.shape(days), self.factor)
        if self.per is not None and self.per == step:
            return np.full(np.shape(days), self.factor * (365.25 / (12 if step == "month" else 1)))
        return self.factor * days


def per_period(unit: str, target: str) -> Conversion:
    """From `unit`, which may be a rate, to `target` per period."""
    if (ratio := _ratio(unit, target)) is not None:
        return Conversion(ratio)
    if (ratio := _ratio(unit, f"{target}/day")) is not None:
        last = _parse(unit)[-1][1]
        return Conversion(ratio, True, last if last in ("month", "year") else None)
    raise UnitError(f"{unit} cannot be converted to {target}, nor is it a rate of it")


def _converts(unit: str, target: str) -> bool:
    try:
        per_period(unit, target)
    except UnitError:
        return False
    return True


@functools.cache
def is_flow(unit: str) -> bool:
    """Whether it is a volume, or a rate of one."""
    return _converts(unit, "m3")


@functools.cache
def is_amount(unit: str) -> bool:
    """Whether it is a volume or a depth of water, and no rate of one."""
    target = "m3" if is_flow(unit) else "m" if is_depth(unit) else None
    return target is not None and not per_period(unit, target).is_rate


@functools.cache
def is_depth(unit: str) -> bool:
    """Whether it is a depth of runoff, such as mm/day or l/s/km2. A level in m is none."""
    return _converts(unit, "m") and _parse(unit)[0][1] not in ("m", "cm", "ft", "km")
