"""The keys of the power system."""

from __future__ import annotations

from typing import Annotated, Any, Literal

from pydantic import Field, SkipValidation

from reservoir_cli.spec.checking import Section
from reservoir_cli.spec.schema.forms import Column, Names, Quantity, Series, Tiers, form

MAX_BUSES, MAX_BLOCKS, MAX_LINES, MAX_UNITS = 200, 48, 1000, 5000
MAX_BALANCES = 500  # buses and plants, times blocks

Load = Annotated[Any, form("series, or one by block", "number", "string", "array", "object")]


class BusSpec(Section):
    """A place where energy is generated and used."""

    load: Load = 0
    """As `power.load`."""
    plants: Names = None
    """The reservoirs and demands whose turbines feed it, and the transfers whose pumps it feeds."""
    lost_load: Tiers = None
    """In place of `power.lost_load`."""


class ThermalSpec(Section):
    """A unit that generates at a cost, or any other source that is bought."""

    bus: str | None = None
    """Needed where there are several."""
    min: Series = 0
    """What it must generate: an energy per period, or a power (`40 MW`)."""
    max: Series = None
    """The most that it can. Default: no limit."""
    cost: Series
    """Per unit of energy."""


class FleetSpec(Section):
    """A table with a row for each thermal unit. Columns with usual names need no `columns`."""

    file: str
    """A text table or a workbook, relative to the YAML file."""
    columns: dict[str, Column] = Field(default_factory=dict)
    """For `name`, `bus`, `min`, `max` and `cost`: a heading, or a position counted from 1."""
    bus: str | None = None
    """Of all its units, where no column names one."""
    unit: str | None = None
    """Of `min` and `max`: a power, or an energy per period. Default: what their headings state."""
    cost_unit: str | None = None
    """Of `cost`, as EUR/MWh. Default: what its heading states, or else the problem's units."""
    where: dict[str, str] = Field(default_factory=dict)
    """Keep only the rows in which these columns have these values."""
    sheet: str | None = None
    """The sheet of a workbook."""
    encoding: str | None = None
    """Such as cp1250."""
    separator: str | None = None
    """comma, semicolon, tab, bar, space or one character."""
    decimal: Literal[".", ",", "point", "comma"] | None = None
    """The decimal mark."""


class LineSpec(Section):
    """A line that carries energy one way. State another for the way back."""

    source: str = Field(alias="from")
    """The bus that sends."""
    to: str
    """The bus that receives."""
    capacity: Series = None
    """The most that is sent: an energy per period, or a power. Default: no limit."""
    cost: Series = 0
    """Per unit sent."""
    loss: Quantity = 0
    """The share that is lost on the way."""


class PowerSpec(Section):
    """A load that the plants and other units meet together. Its least cost is part of the
    reward."""

    load: Load = None
    """Of a system with one bus: an energy per period, or a power. With blocks, it may be given for
    each; an energy is then that of the block."""
    buses: dict[str, BusSpec] = Field(default_factory=dict)
    """By name, in place of one `load`."""
    thermal: SkipValidation[dict[str, ThermalSpec | FleetSpec]] = Field(default_factory=dict)
    """By name, a unit or a table of units. One table may also stand alone, without a name."""
    lines: dict[str, LineSpec] = Field(default_factory=dict)
    """By name."""
    lost_load: Tiers = None
    """The cost of load that is not met. A tier goes `up_to` a share of the load (`5%`), an energy
    or a power."""
    blocks: dict[str, Series] = Field(default_factory=dict)
    """By name, the share of each period that a level of load lasts."""
