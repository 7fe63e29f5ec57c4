"""A result's traces, policy and water values, as blocks of rows."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reservoir_cli.arrays import Floats
from reservoir_cli.errors import InputError, UnfitError
from reservoir_cli.evaluation.goals import as_operated
from reservoir_cli.model.problem import Units
from reservoir_cli.reporting.columns import ROWS_AT_ONCE, Columns
from reservoir_cli.reporting.export_units import ExportUnits
from reservoir_cli.reporting.policy_tables import probe
from reservoir_cli.reporting.summaries import with_unit
from reservoir_cli.store.reader import Result

PARTS = {
    "reservoir": (
        "inflow",
        "arrival",
        "untaken",
        "withdrawal",
        "release",
        "spill",
        "turbine",
        "energy",
        "evaporation",
        "leakage",
        "violation",
        "storage",
    ),
    "demand": ("supply", "shortage"),
    "link": ("draw",),
    "route": ("transfer", "pumping"),
    "slot": ("memory",),
    "bus": ("load", "hydro", "lost_load", "curtailed", "price"),
    "unit": ("thermal",),
    "line": ("line_flow",),
    "term": ("reward",),
}


def scenario_slices(result: Result, scenario: int | None) -> list[slice]:
    """One scenario or all, in parts that are small enough to hold."""
    summary = result.summary
    if scenario is not None and not 1 <= scenario <= summary.scenarios:
        raise InputError(f"--scenario must be from 1 to {summary.scenarios:,}")
    result.require_traces(scenario or 1, f"scenario {scenario}" if scenario else "a trace")
    first, last = (0, summary.kept) if scenario is None else (scenario - 1, scenario)
    together = max(1, ROWS_AT_ONCE // summary.metrics["periods"])
    return [slice(start, min(start + together, last)) for start in range(first, last, together)]


def unit_of(result: Result, part: str) -> str:
    units = result.summary.units
    if part == "price":
        return Units(**units).energy_price
    is_energy = part in ("energy", "pumping", *PARTS["bus"], *PARTS["unit"], *PARTS["line"])
    return units["energy" if is_energy else "money" if part == "reward" else "volume"]


def trace_blocks(
    result: Result, scenario: int | None = None, units: ExportUnits | None = None
) -> Iterator[Columns]:
    """A row for each scenario and period. Storage is that at the period's end. With `units`, the
    windows of a record have their dates too."""
    summary, stored, length = result.summary, result.trace_names(), result.metrics["periods"]
    labels = {dim: result.trace(dim) for dim in PARTS if dim in stored}
    dates = result.trace("date").astype("datetime64[D]") if "date" in stored else None
    for own in scenario_slices(result, scenario):
        count = own.stop - own.start
        block = {"scenario": np.repeat(np.arange(own.start, own.stop) + 1, length)}
        if summary.scenarios > 1:
            block["weight"] = np.repeat(result.trace("weight", own), length)
        if "start" in stored:
            block["start"] = np.repeat(result.trace("start", own).astype("datetime64[D]"), length)
        block["period"] = np.tile(np.arange(1, length + 1), count)
        if dates is not None:
            block["date"] = np.tile(dates, count)
        elif units is not None and (windows := units.dates(own)) is not None:
            block["date"] = windows.ravel()
        for dim, names in labels.items():
            arrays = {part: result.trace(part, own) for part in PARTS[dim] if part in stored}
            for (k, name), (part, values) in itertools.product(enumerate(names), arrays.items()):
                unit = unit_of(result, part)
                heading = name if part == "memory" else f"{part}: {name}"
                if not (part == "memory" and name.startswith("last release: ")):  # as `release` is
                    block[with_unit(heading, unit)] = values[..., k].ravel()
        yield block if units is None else units.block(block)


def policy_blocks(result: Result, levels: int, water_values: bool) -> Iterator[Columns]:
    """The policy's own table if it has one; else its answers over a grid of situations."""
    policy, units = result.policy(), result.problem.units
    problem = as_operated(result.problem, policy)
    if (table := policy.table()) is not None:
        dropped = "release: " if water_values else "water value: "
        if water_values and not any(name.startswith("water value: ") for name in table):
            raise UnfitError(f"{result.summary.method} gives no water values")
        yield {name: column for name, column in table.items() if not name.startswith(dropped)}
        return
    names = problem.names
    stores = [i for i in problem.listed if problem.reservoirs[i].stores]

    def by_reservoir(part: str, values: Floats, which: list[int], unit: str) -> Columns:
        return {with_unit(f"{part}: {names[i]}", unit): values[:, i] for i in which}

    for found in probe(problem, policy, levels):
        seen = found.seen
        block: dict[str, NDArray[Any]] = {"period": np.full(len(seen), seen.season + 1)}
        if problem.time.step in ("day", "week", "month"):
            block["season"] = np.full(len(seen), problem.time.season_name(seen.season))
        block |= found.labels
        if seen.inflow is not None:
            sites = [i for i in problem.listed if problem.inflows.sites[i]]
            block |= by_reservoir("inflow", seen.inflow, sites, units.volume)
        for label, value in zip(problem.memory.labels, problem.memory.initial, strict=True):
            block[with_unit(f"assumed {label}", units.volume)] = np.full(len(seen), value)
        if water_values:
            if (values := policy.water_values(seen)) is None:
                raise UnfitError(
                    f"{result.summary.method} gives no water values; full and aggregate do"
                )
            block |= by_reservoir("end storage", seen.storage, stores, units.volume)
            block |= by_reservoir("water value", values, stores, units.price)
        else:
            outflow, end = found.act()
            block |= by_reservoir("storage", seen.storage, stores, units.volume)
            block |= by_reservoir("outflow", outflow, stores, units.volume)
            block |= by_reservoir("end storage", end, stores, units.volume)
        yield block
