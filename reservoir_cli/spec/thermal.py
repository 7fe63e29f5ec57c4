"""The thermal units of a problem file, stated one by one or in tables."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from reservoir_cli.model.power import Thermal
from reservoir_cli.series.units import UnitError
from reservoir_cli.spec.checking import describe
from reservoir_cli.spec.document import Key, find_key
from reservoir_cli.spec.files import Arrays
from reservoir_cli.spec.money import cost_factor
from reservoir_cli.spec.quantities import ENERGY, Kind
from reservoir_cli.spec.routes import natural
from reservoir_cli.spec.schema.files import FileSpec
from reservoir_cli.spec.schema.power import MAX_UNITS, FleetSpec, ThermalSpec
from reservoir_cli.spec.values import Values

ENERGY_LIMIT, COST = replace(ENERGY, high=math.inf), Kind()
_KEY: Key = ("power", "thermal")


def _is_table(raw: Any) -> bool:
    return isinstance(raw, dict) and isinstance(raw.get(find_key(raw, "file")), str)


def build_thermal(values: Values, raw: Any, buses: list[str]) -> tuple[Thermal, ...]:
    report = values.report
    if not isinstance(raw, dict):
        report.add(_KEY, f"must give units by name, or a file, and not be {describe(raw)}")
        return ()
    if _is_table(raw):
        units = _fleet(values, report.check(FleetSpec, raw, _KEY), "unit", buses, _KEY)
    else:
        units = []
        for name in sorted(raw, key=natural)[: MAX_UNITS + 1]:
            key = (*_KEY, name)
            if _is_table(raw[name]):
                units += _fleet(values, report.check(FleetSpec, raw[name], key), name, buses, key)
            else:
                units.append(_unit(values, report.check(ThermalSpec, raw[name], key), name, buses))
    if len(units) > MAX_UNITS:
        report.add(_KEY, f"has more than the limit of {MAX_UNITS:,} units")
        report.finish()
    if twice := [name for name, count in Counter(u.name for u in units).items() if count > 1]:
        report.add(_KEY, f"has two units named '{twice[0]}'; rename one")
    return tuple(units)


def _bus(values: Values, name: str | None, buses: list[str], key: Key) -> int:
    if name is not None and values.report.document.at(("power", "buses")):
        return values.report.find(name, buses, key, "bus") or 0
    if name is not None:
        values.report.add(key, "names a bus, and there are none; add power.buses, or remove this")
    elif len(buses) > 1:
        values.report.add(key, f"is required; name one of {', '.join(buses)}")
    return 0


def _unit(values: Values, spec: ThermalSpec, name: str, buses: list[str]) -> Thermal:
    key = (*_KEY, name)
    least = values.series(spec.min, ENERGY, (*key, "min"))
    most = values.series(math.inf if spec.max is None else spec.max, ENERGY_LIMIT, (*key, "max"))
    values.check_order(least, most, (*key, "min"), "its max")
    bus, cost = (
        _bus(values, spec.bus, buses, (*key, "bus")),
        values.series(spec.cost, COST, (*key, "cost")),
    )
    return Thermal(name, bus, least, np.maximum(most, least), cost)


def _fleet(values: Values, spec: FleetSpec, name: str, buses: list[str], key: Key) -> list[Thermal]:
    if not values.report.is_sound(*key):
        return []
    arrays = values.files.get(key, lambda: _read(values, spec, name, key))
    if arrays is None:
        return []
    names, named, units = (
        [text.decode() for text in arrays[p].tolist()] for p in ("name", "bus", "unit")
    )
    values.reserve(2 * len(names), key)
    each = [values.by_row(1.0, ENERGY, (*key, "unit"), unit) for unit in units]
    found = []
    for k, own in enumerate(names):
        # A table's own buses are of no account in a system of one.
        is_named = named[k] and (len(buses) > 1 or spec.bus is not None)
        bus = _bus(
            values, named[k] if is_named else spec.bus, buses, key if is_named else (*key, "bus")
        )
        least, most = arrays["min"][k] * each[0], arrays["max"][k] * each[1]
        values.check_order(least, most, key, f"the max of '{own}'")
        found.append(Thermal(own, bus, least, most, np.broadcast_to(arrays["cost"][k], len(most))))
    return found


def _read(values: Values, spec: FleetSpec, name: str, key: Key) -> Arrays | None:
    from reservoir_cli.series.fleets import PARTS, read_fleet
    from reservoir_cli.spec.profiles import is_choice

    report = values.report
    file = FileSpec(**spec.model_dump(exclude={"columns", "bus", "cost_unit"}))
    stated = values.keyed(spec.columns, list(PARTS), (*key, "columns"))
    for part, choice in stated.items():
        is_choice(values, choice, (*key, "columns", part))
    if not (paths := values.files.paths(file, key)) or not report.is_sound(*key):
        return None
    fleet = read_fleet(paths[0], stated, values.files.options(file, key, 1, 1))
    report.notices += fleet.notices
    count = len(fleet.lines)
    if "bus" in fleet.texts and spec.bus is not None:
        report.add((*key, "bus"), "the table has a column of buses too; remove this")
    names = fleet.texts.get("name", [""] * count)
    names = [
        own if own and not own.isdecimal() else f"{name} {own or k + 1}"
        for k, own in enumerate(names)
    ]
    texts = {"name": names, "bus": fleet.texts.get("bus", [""] * count)}
    texts["unit"] = [
        _output_unit(values, spec, fleet.units.get(p) or fleet.units["max"], key)
        for p in ("min", "max")
    ]
    if unit := spec.cost_unit or fleet.units["cost"]:
        try:
            fleet.amounts["cost"] *= cost_factor(unit, values.units)
        except UnitError as error:
            example = f"{values.units.money}/{values.units.energy or 'MWh'}"
            report.add(key, f"{error}; convert them, or state their unit, as cost_unit: {example}")
    arrays: Arrays = {
        part: np.array([text.encode() for text in own]) for part, own in texts.items()
    }
    return arrays | {"min": np.zeros(count)} | fleet.amounts


def _output_unit(values: Values, spec: FleetSpec, stated: str, key: Key) -> str:
    if spec.unit and stated and spec.unit.casefold() != stated.casefold():
        values.report.add((*key, "unit"), f"differs from the table's own, {stated}; remove it")
    unit = spec.unit or stated
    if not unit and values.units.energy and values.time.step:
        remedy = f"write MW, or {values.units.energy} for an energy in each {values.time.step}"
        values.report.add((*key, "unit"), f"is required, since the table states none; {remedy}")
    return unit
