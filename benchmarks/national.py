"""Two national hydrothermal systems, built from their published data, which are not shipped."""

from __future__ import annotations

import csv
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

Spec = dict[str, Any]
REGIONS = ("southeast", "south", "northeast", "north")
_WEEKS = [(2008, week) for week in range(45, 53)] + [(2009, week) for week in range(1, 13)]
_BLOCKS = ("peak", "shoulder", "offpeak")


def _rows(file: Path) -> list[list[str]]:
    lines = (line.partition("%")[0] for line in file.read_text("utf-8-sig").splitlines())
    return [[cell.strip() for cell in row] for row in csv.reader(lines) if "".join(row).strip()]


def brazil(folder: Path, months: int, years: int = 83, one_bus: bool = False) -> Spec:
    """Four regions, each one reservoir of energy (Shapiro, Tekaya, da Costa and Soares 2013)."""

    def numbers(name: str) -> list[list[float]]:
        return [list(map(float, row[1:])) for row in _rows(folder / f"{name}.csv")[1:]]

    hydro, demand, limits, fees = map(numbers, ("hydro", "demand", "exchange", "exchange_cost"))
    loads = [[demand[month % 12][i] for month in range(months)] for i in range(4)]
    buses, tiers, lost = (*REGIONS, "hub"), [], 0.0
    for price, share in numbers("deficit"):
        lost += 100 * share
        tiers.append({"up_to": f"{lost:g}%", "price": price})
    thermal = {
        name: {"file": str(folder / f"thermal_{i}.csv")} | ({} if one_bus else {"bus": name})
        for i, name in enumerate(REGIONS)
    }
    network = {
        "buses": {name: {"load": loads[i], "plants": name} for i, name in enumerate(REGIONS)}
        | {"hub": {}},
        "lines": {
            f"{a} to {b}": {"from": a, "to": b, "capacity": limits[i][j], "cost": fees[i][j]}
            for i, a in enumerate(buses)
            for j, b in enumerate(buses)
            if limits[i][j]
        },
    }
    whole = {"load": [sum(month) for month in zip(*loads, strict=True)]}
    files = {name: {"file": str(folder / f"hist_{i}.csv")} for i, name in enumerate(REGIONS)}
    return {
        "time": {"step": "month", "periods": months, "discount": 0.9906},
        "reservoirs": {
            name: {
                "capacity": hydro[i][0],
                "initial": hydro[i][1],
                "turbine": {"capacity": hydro[8 + i][0], "productivity": 1},
            }
            for i, name in enumerate(REGIONS)
        },
        "power": {"thermal": thermal, "lost_load": tiers, **(whole if one_bus else network)},
        "rewards": {"spill": dict.fromkeys(REGIONS, 0.001)},
        "inflows": {
            "model": "markov",
            "years": {"columns": files, "range": [1931, 1930 + years]},
            "initial": {"inflow": {name: hydro[4 + i][1] for i, name in enumerate(REGIONS)}},
        },
    }


class NewZealand:
    """Twenty weeks from week 45 of 2008, as the first test of JADE.jl has them.

    Its cost is `offset` less the value, since JADE counts the end value that is not reached.
    """

    def __init__(self, folder: Path) -> None:
        self.folder, self.offset = folder, 0.0
        self.stations, self.arcs = self._table("hydro_stations"), self._table("hydro_arcs")
        self.outages, self.hours = map(self._weekly, ("station_outages", "hours_per_block"))
        # Its last week of 2008 has nine days, so rates are turned into amounts here.
        self.length = np.sum([self.hours[block] for block in _BLOCKS], axis=0)

    def _energy(self, megawatts: ArrayLike) -> list[float]:
        return list((self.length * megawatts).tolist())

    def _volume(self, flow: ArrayLike) -> list[float]:
        return list((self.length * 3600 / 1e6 * flow).tolist())

    def _table(self, name: str) -> list[dict[str, str]]:
        heading, *rows = _rows(self.folder / f"{name}.csv")
        return [dict(zip(heading, row, strict=False)) for row in rows]

    def _weekly(self, name: str, weeks: list[tuple[int, int]] = _WEEKS) -> dict[str, list[float]]:
        """By column, after those of the year and the week."""
        heading, *rows = _rows(self.folder / f"{name}.csv")
        dated = {tuple(map(int, row[:2])): row for row in rows if row[0].isdigit()}
        return {
            column: [float(dated[week][k]) for week in weeks]
            for k, column in enumerate(heading)
            if column and k > 1
        }

    def _available(self, unit: dict[str, str]) -> list[float]:
        lost = self.outages.get(unit["GENERATOR"], [0.0] * len(_WEEKS))
        return [max(float(unit["CAPACITY"]) - outage, 0.0) for outage in lost]

    @cached_property
    def _best_rate(self) -> float:
        """The most MWh that a cubic hectometre gives on its way to the sea."""

        @cache
        def to_the_sea(node: str) -> float:
            ways = [to_the_sea(arc["DEST"]) for arc in self.arcs if arc["ORIG"] == node]
            ways += [
                float(station["SPECIFIC_POWER"]) + to_the_sea(station["TAIL_WATER_TO"])
                for station in self.stations
                if station["HEAD_WATER_FROM"] == node
            ]
            return max(ways, default=0.0)

        return max(to_the_sea(s["HEAD_WATER_FROM"]) for s in self.stations) * 1e6 / 3600

    def _cost_above(self, most: str) -> Any:
        if most == "na":
            return 0
        return [{"up_to": self._volume(float(most)), "price": 0}, {"price": 50 * self._best_rate}]

    def _water(self) -> Spec:
        """A station takes its node's release. So does the last arc of a node without one."""
        ends = [(s["HEAD_WATER_FROM"], s["TAIL_WATER_TO"]) for s in self.stations]
        ends += [(arc["ORIG"], arc["DEST"]) for arc in self.arcs]
        nodes: Spec = {name: {"capacity": 0} for pair in ends for name in pair}
        limits, rewards = self._weekly("reservoir_limits"), dict[str, Any](spill={}, flood={})
        for lake in self._table("reservoirs"):
            most = limits[f"{lake['RESERVOIR']} MAX_LEVEL"]
            nodes[lake["RESERVOIR"]] = {
                "capacity": max(most),
                "maximum": most,
                "initial": float(lake["INI_STATE"]),
            }
        for station in self.stations:
            turbine = {
                "productivity": float(station["SPECIFIC_POWER"]) * 1e6 / 3600,
                "max_power": self._energy(self._available(station)),
            }
            nodes[station["HEAD_WATER_FROM"]] |= {
                "to": station["TAIL_WATER_TO"],
                "turbine": turbine,
            }
            rewards["spill"][station["HEAD_WATER_FROM"]] = self._cost_above(
                station["SPILLWAY_MAX_FLOW"]
            )
        transfers, demands = {}, {}
        for arc in reversed(self.arcs):
            source, to, cost = arc["ORIG"], arc["DEST"], self._cost_above(arc["MAX_FLOW"])
            if "to" in nodes[source]:
                assert arc["MIN_FLOW"] == "na"
                transfers[f"{source} to {to}"] = {"from": source, "to": to, "cost": cost}
                continue
            nodes[source]["to"], rewards["flood"][source] = to, cost
            if arc["MIN_FLOW"] != "na":
                demands[f"below {source}"] = {
                    "from": source,
                    "amount": self._volume(float(arc["MIN_FLOW"])),
                    "consumed": False,
                    "shortage": {"weight": 500 * self._best_rate},
                }
        tiers = [
            {"up_to": 1e3 * float(t["STORED_ENERGY"]), "price": float(t["VALUE"])}
            for t in self._table("terminal_water_value")
        ]
        starts = [0.0, *(tier["up_to"] for tier in tiers)]
        self.offset = sum(
            (t["up_to"] - start) * t["price"] for t, start in zip(tiers, starts, strict=False)
        )
        return {
            "reservoirs": nodes,
            "transfers": transfers,
            "demands": demands,
            "rewards": rewards | {"stored_energy": tiers},
        }

    def _buses(self) -> Spec:
        buses: Spec = {}
        demand, fixed = self._table("demand"), self._table("fixed_stations")
        for bus in ("NI", "HAY", "SI"):
            own = {(int(r["YEAR"]), int(r["WEEK"])): r for r in demand if r["NODE"] == bus}
            load = {
                block: [
                    float(own[week][block])
                    - sum(float(s[block]) for s in fixed if s["NODE"] == bus)
                    for week in _WEEKS
                ]
                for block in _BLOCKS
            }
            tiers, lost = [], 0.0
            for tier in sorted(self._table("lost_load"), key=lambda tier: float(tier["COST"])):
                if tier["NODE"] == bus:
                    lost += 100 * float(tier["PROPORTION"]) * float(tier["BOUND"])
                    tiers.append({"up_to": f"{lost:.9g}%", "price": float(tier["COST"])})
            buses[bus] = {
                "load": {
                    block: np.multiply(own, self.hours[block]).tolist()
                    for block, own in load.items()
                },
                "plants": [
                    s["HEAD_WATER_FROM"] for s in self.stations if s["POWER_SYSTEM_NODE"] == bus
                ],
                "lost_load": tiers,
            }
        return buses

    def _thermal(self) -> Spec:
        fuel, units = self._weekly("thermal_fuel_costs"), {}
        for unit in self._table("thermal_stations"):
            start, end = (
                (int(unit[f"{side}_YEAR"]), int(unit[f"{side}_WEEK"])) for side in ("START", "END")
            )
            runs = [start <= week and (not end[0] or week <= end) for week in _WEEKS]
            most = [own * is_on for own, is_on in zip(self._available(unit), runs, strict=True)]
            cost = [
                float(unit["HEAT_RATE"]) * price + float(unit["OMCOST"])
                for price in fuel[unit["FUEL"]]
            ]
            units[unit["GENERATOR"]] = {
                "bus": unit["NODE"],
                "max": self._energy(most),
                "cost": cost,
            }
        return units

    def spec(self) -> Spec:
        outages, lines = self._weekly("transmission_outages"), {}
        for line in self._table("transmission"):
            name = f"{line['FROM_NODE']}_to_{line['TO_NODE']}"
            most = self._energy(float(line["CAPACITY"]) - np.array(outages[name]))
            lines[name] = {"from": line["FROM_NODE"], "to": line["TO_NODE"], "capacity": most}
        inflows = self._weekly("inflows", [(2008, week) for _, week in _WEEKS])
        return self._water() | {
            "units": {"volume": "hm3", "energy": "MWh", "money": "NZD"},
            "time": {"periods": len(_WEEKS)},
            "power": {
                "blocks": {block: (self.hours[block] / self.length).tolist() for block in _BLOCKS},
                "buses": self._buses(),
                "thermal": self._thermal(),
                "lines": lines,
            },
            "inflows": {
                "model": "record",
                "values": {n: self._volume(own) for n, own in inflows.items()},
            },
        }
