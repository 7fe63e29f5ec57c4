"""How the load was met, as tables."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from reservoir_cli.reporting.tables import Column, Table, figure, share

if TYPE_CHECKING:
    from reservoir_cli.model.problem import Problem

_ENERGIES = ("load", "hydro", "thermal", "lost_load", "curtailed")
_MOST_UNITS = 30


def load_met(power: dict[str, Any], units: dict[str, str]) -> str:
    lost = f"{figure(power['lost_load'])} {units['energy']}".strip()
    return f"{share(power['load_reliability'])} of periods; {lost} lost"


def price_unit(units: dict[str, str]) -> str:
    return "/".join(filter(None, (units["money"], units["energy"]))) if units["money"] else ""


def power_tables(power: dict[str, Any], units: dict[str, str], note: str) -> list[Table]:
    """`note` says what the energies are sums over."""
    energy, price = (f" ({unit})" if unit else "" for unit in (units["energy"], price_unit(units)))
    columns = [Column("name", "bus"), *(Column(part, part.replace("_", " ")) for part in _ENERGIES)]
    columns.append(Column("mean_price", f"price{price}", lambda value: figure(value, 4)))
    notes = [
        note + (f", in {units['energy']}." if units["energy"] else "."),
        "A price is the cost of a unit more of load, as a mean over the load.",
    ]
    rows = [{"name": name, **row} for name, row in power["buses"].items()]
    tables = [Table("Dispatch", columns, rows, notes)]
    for part, noun, what in (("units", "unit", "output"), ("lines", "line", "sent")):
        ranked = sorted(power[part].items(), key=lambda entry: -entry[1])
        rows = [{"name": name, "value": value} for name, value in ranked[:_MOST_UNITS]]
        more = [f"And {len(ranked) - len(rows):,} more; see --json."] * (len(ranked) > len(rows))
        if rows:
            tables.append(
                Table("", [Column("name", noun), Column("value", what + energy)], rows, more)
            )
    return tables


def fleet_table(problem: Problem) -> Table:
    """The thermal units as they were read, with their means over the periods."""
    assert problem.power is not None
    power, periods, units = problem.power, problem.time.periods, problem.units
    rows = [
        {"name": unit.name, "bus": power.buses[unit.bus].name if len(power.buses) > 1 else None}
        | {
            part: float(mean) if (mean := getattr(unit, part)[:periods].mean()) < math.inf else None
            for part in ("least", "most", "cost")
        }
        for unit in power.thermal
    ]
    headings = {"name": "unit", "bus": "bus", "least": "min", "most": "max", "cost": "cost"}
    each = f"{units.energy or 'energy units'} a {problem.time.step or 'period'}"
    note = f"These are means. Outputs are in {each}, and costs per {units.energy or 'unit'}."
    return Table("Thermal units", [Column(*pair) for pair in headings.items()], rows, [note])
