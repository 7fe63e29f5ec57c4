"""A run's estimated cost, as the columns of a table."""

from __future__ import annotations

from reservoir_cli.experiments.costs import Cost
from reservoir_cli.experiments.suitability import amount_of_memory, duration
from reservoir_cli.machine import slowness
from reservoir_cli.reporting.tables import Column

COST_COLUMNS = (
    Column("seconds", "time", duration),
    Column("bytes", "memory", amount_of_memory),
    Column("disk_bytes", "disk", amount_of_memory),
)


def cost_cells(cost: Cost) -> dict[str, float]:
    return {"seconds": cost.seconds * slowness(), "bytes": cost.memory, "disk_bytes": cost.disk}
