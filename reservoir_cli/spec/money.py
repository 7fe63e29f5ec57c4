"""Costs of energy that a table states in a unit of its own."""

from __future__ import annotations

import re

from reservoir_cli.model.problem import Units
from reservoir_cli.series.units import UnitError, factor

_MULTIPLES = {"k": 1e3, "thousand": 1e3, "m": 1e6, "mio": 1e6, "million": 1e6, "g": 1e9, "bn": 1e9}
_SIGNS = {"€": "eur", "euro": "eur", "euros": "eur", "£": "gbp", "r$": "brl", "us$": "usd"}
_DOLLARS = {"$", "usd", "aud", "cad", "nzd"}
_PRICE = re.compile(r"(.*?)\s*(?:/|\bper\b)\s*(\S+)|(.*?)[\s.·]*([kmgt]wh)\^?-1", re.IGNORECASE)


def _money(text: str) -> tuple[float, str]:
    """A multiple of a currency."""
    text = text.strip().casefold()
    if found := re.fullmatch(rf"({'|'.join(_MULTIPLES)})\s*([a-z]{{3}}|euros?|\S*[€£$])", text):
        return _MULTIPLES[found[1]], _SIGNS.get(found[2], found[2])
    return 1.0, _SIGNS.get(text, text)


def cost_factor(unit: str, units: Units) -> float:
    """From a cost in `unit`, such as EUR/MWh, to the problem's money per unit of energy."""
    found = _PRICE.fullmatch(unit.strip())
    money, per = (found[1] or found[3] or "", found[2] or found[4]) if found else (unit, "")
    if not re.fullmatch(r"[kmgt]wh", per, re.IGNORECASE):
        raise UnitError(f"its costs are in '{unit}', which is no price of energy generated")
    per_energy = 1 / factor(per, units.energy or per)
    (size, currency), (own_size, own) = _money(money), _money(units.money)
    is_dollar = "$" in (currency, own) and {currency, own} <= _DOLLARS
    if currency == own or is_dollar:
        return per_energy * size / own_size
    # Where either side names no money, only a plain one can be meant by both.
    if (not own and size == 1 and currency not in ("c", "ct", "p")) or (
        not currency and own_size == 1
    ):
        return per_energy
    raise UnitError(
        f"its costs are in '{unit}', and the problem's money is {units.money or 'not named'}"
    )
