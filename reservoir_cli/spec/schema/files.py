"""The keys that say how a file of numbers is read."""

from __future__ import annotations

from typing import Literal

from pydantic import Field

from reservoir_cli.spec.checking import Section
from reservoir_cli.spec.schema.forms import Column, Names, Quantity


class FileSpec(Section):
    """A table of numbers. Every key but `file` is needed only where the file leaves it open."""

    file: Names = None
    """A data file, relative to the YAML file; several are joined in order."""
    unit: str | None = None
    """Of the numbers: an amount per row, or a rate. Default: what the file states, or else the
    problem's own unit."""
    area: Quantity = None
    """The catchment's area, which turns a depth of runoff such as mm/day into a flow."""
    member: str | None = None
    """The file within a zip archive."""
    sheet: str | None = None
    """The sheet of a workbook."""
    encoding: str | None = None
    """Such as cp1250."""
    separator: str | None = None
    """comma, semicolon, tab, bar, space or one character."""
    decimal: Literal[".", ",", "point", "comma"] | None = None
    """The decimal mark."""
    dates: Literal["day-first", "month-first", "year-first"] | None = None
    """The order of a date such as 01/02/03."""
    year_label: Literal["start", "end"] | None = None
    """Whether a water year is named for the calendar year of its start or of its end."""
    start: str | None = None
    """The day on which the first row begins: for a file without dates, with years of two digits,
    with months counted from a water year's start, or with times that are local midnights."""
    step: Literal["day", "week", "dekad", "month", "year"] | None = None
    """The length of a row. Default: what the dates show, or else the problem's step."""
    where: dict[str, str] = Field(default_factory=dict)
    """Keep only the rows in which these columns have these values."""
    missing: Names = None
    """More marks or numbers that stand for a gap."""
    gaps: Literal["refuse", "interpolate", "seasonal", "zero"] = "refuse"
    """Fill gaps along a straight line, with the mean of that time of year, or with 0."""
    repeats: Literal["refuse", "first", "last", "mean"] = "refuse"
    """What to keep of a date that is given twice."""
    negative: Literal["refuse", "clip", "keep"] = "refuse"
    """Keep reads an inflow below zero as a loss. Clip raises a period's sum below zero to 0."""
    spread: bool = False
    """Let rows longer than the step be divided evenly."""


class ColumnSpec(FileSpec):
    """One column of a file. Under `columns`, absent keys are those of the record."""

    column: Column = None
    """Its heading, or its position counted from 1. A file with one column of numbers needs none."""
    scale: Quantity = 1
    """A factor on its numbers."""


class SeriesSpec(ColumnSpec):
    """A series, or one of a record's `columns`, whose absent keys are those of the record."""

    by_date: bool = False
    """For a series: give each period of the record the value of its own date, and not its
    season's mean."""
