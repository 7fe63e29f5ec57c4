"""A figure of lines, as data. `plot_files.py` draws it for print, and `plots.js` in the page."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from reservoir_cli.arrays import Floats

# A generator's years are made up. Its dates are shown less so many years, which keeps leap days.
SYNTHETIC_ERA = 2000


@dataclass(frozen=True)
class Axis:
    """With a calendar, values are days since 1970. A season's year is not shown."""

    values: Floats
    title: str = ""
    calendar: Literal["real", "synthetic", "season"] | None = None
    step: str | None = None  # how finely a date is written
    is_whole: bool = False  # whether only whole numbers are ticked


@dataclass(frozen=True)
class Line:
    """It has a value, or NaN, at each point of the axis. A step or an area holds until the next."""

    name: str
    values: Floats
    colour: str
    style: Literal["line", "steps", "area", "band", "dashed", "dotted", "dots"] = "line"
    low: Floats | None = None  # of a band
    opacity: float = 1.0
    is_limit: bool = False  # a limit never widens the scale


@dataclass(frozen=True)
class Scale:
    """A second reading of a panel's values, as the level for each storage."""

    unit: str
    values: Floats  # points of the curve
    readings: Floats
    ticks: Floats  # readings


@dataclass(frozen=True)
class Panel:
    title: str
    unit: str
    lines: list[Line]
    range: tuple[float, float] | None = None  # None follows the values in view
    level: Scale | None = None


@dataclass(frozen=True)
class Plot:
    name: str  # for its file
    title: str
    caption: str
    axis: Axis
    panels: list[Panel]  # row by row
    columns: int = 1

    @property
    def legend(self) -> list[Line]:
        """The first line of each name, with the limits last."""
        lines = [line for panel in self.panels for line in panel.lines]
        firsts = {line.name: line for line in reversed(lines)}
        names = dict.fromkeys(line.name for line in lines)
        return sorted((firsts[name] for name in names), key=lambda line: line.is_limit)


@dataclass(frozen=True)
class Window:
    """A stretch of an axis to show, and the part of it to shade."""

    shown: tuple[float, float]
    shaded: tuple[float, float]
