"""Files that list their own series, as NetCDF, HEC-DSS and WaterML do. Few are ever loaded."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

from reservoir_cli.arrays import Dates, Floats


@dataclass(frozen=True)
class Entry:
    name: str
    labels: dict[str, str]  # such as its station and its variable, by which it may be picked too
    about: str = ""  # what it measures, in the file's words
    unit: str | None = None
    area: str | None = None  # of the catchment, with its unit


@dataclass(frozen=True)
class Readings:
    times: Dates  # in seconds
    values: Floats
    unit: str | None = None  # where the listing does not give it
    step: str | None = None
    closing: bool = False  # whether each time ends its period
    calendar: str | None = None
    zone: str | None = None  # as `zones.py` names them, if the dates state one


@dataclass(frozen=True)
class Catalogue:
    label: str
    kind: str
    entries: list[Entry]
    load: Callable[[list[int]], list[Readings]]  # by place among the entries
    notices: list[str] = field(default_factory=list)
