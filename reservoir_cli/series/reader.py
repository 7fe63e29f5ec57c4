"""Reading columns from a user's file: the one entry to this package's parsers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from reservoir_cli.arrays import Dates, Floats, Ints
from reservoir_cli.collector import without_collecting
from reservoir_cli.model.calendar import Time, consecutive_edges
from reservoir_cli.series import plausibility
from reservoir_cli.series.blocks import check_same_headings, check_same_unit
from reservoir_cli.series.columns import Choice, Preferred, plain
from reservoir_cli.series.options import FileOptions
from reservoir_cli.series.placing import consecutive_dekads, place
from reservoir_cli.series.plausibility import Doubt
from reservoir_cli.series.sources import Source, TableSource, open_source
from reservoir_cli.series.stated import Statement
from reservoir_cli.series.text import refuse


@dataclass(frozen=True)
class Series:
    """Rows as the file has them, each placed in a period. Periods may lack a row, or have two."""

    label: str
    names: list[str]
    statements: list[Statement]  # what the file says about each column
    values: Floats  # (rows, columns); NaN where the file marks a gap
    lines: Ints  # (rows,) 0 in a file without lines
    period: Ints  # (rows,) rising
    edges: Dates | None  # (periods + 1,) in seconds
    step: str | None  # one of `resampling.STEPS`
    notices: list[str]
    doubt: Doubt | None = None  # what may explain its gaps, its repeats or its lack of dates
    times: Dates | None = None  # (rows,) as the file has them
    closing: bool = False  # whether each time ends its row

    def when(self, period: int) -> str:
        if self.edges is None:
            return f"row {period + 1}"
        unit = {"month": "M", "hours": "m"}.get(self.step or "", "D")
        return str(self.edges[period].astype(f"datetime64[{unit}]")).replace("T", " ")


def with_dates(series: Series, start: tuple[int, int, int], step: str) -> Series:
    """Undated rows, one for each period from `start` on."""
    count = len(series.period)
    is_dekad = step == "dekad"
    edges = consecutive_dekads(start, count) if is_dekad else consecutive_edges(step, start, count)
    return replace(series, edges=edges.astype("datetime64[s]"), step=step, doubt=None)


@without_collecting()
def read_series(file: Path, choices: Sequence[Choice], options: FileOptions, time: Time) -> Series:
    source = open_source(file, choices, options, time.month)
    series = series_of(source, [source.find(choice) for choice in choices], time)
    for choice, name in zip(choices, series.names, strict=True):
        is_picked = isinstance(choice, Preferred) and plain(choice) not in plain(name)
        if is_picked and len(source.columns()) > 1:
            series.notices.append(f"{series.label}: '{name}' is taken as its column of flows")
    return series


def series_of(source: Source, columns: list[int], time: Time) -> Series:
    if isinstance(source, TableSource):
        source, columns = source.narrowed(columns, time.month)
    found, options = source.read(columns), source.options
    table = source.table if isinstance(source, TableSource) else None
    period: Ints = np.arange(len(found.values))
    edges, step, notices, doubt = None, options.step, list(found.notices), None
    if found.dating is None:
        doubt = None if table is None else plausibility.unread_dates(table, columns)
    else:
        placed = place(found.dating, options, time)
        period, edges, step = placed.period, placed.edges, placed.step
        notices += placed.notices
        counts = np.bincount(period)
        if table is not None and counts.max() > 1:
            doubt = plausibility.stacked_series(table, period, columns)
        elif table is not None:
            check_same_headings(table, columns)
            notices += plausibility.check_one_series(table)
            notices += plausibility.disorder(source.label, found.dating.times)
        if table is not None and not (doubt and doubt.remedy):
            check_same_unit(table, columns, found.statements)
        if table is not None and step == "year" and options.step is None:
            notices += plausibility.unread_months(table)
        if doubt is None and options.step is None and (counts != 1).any():
            doubt = plausibility.step_change(found.dating.times, found.lines)
        if era := plausibility.other_era(edges[0]):
            notices.append(f"{source.label}: {plausibility.PERHAPS}: {era.text}; {era.advice}")
            doubt = doubt or era
    order = np.argsort(period, kind="stable")
    return Series(
        source.label,
        [source.name(column) for column in columns],
        found.statements,
        found.values[order],
        found.lines[order],
        period[order],
        edges,
        step,
        notices,
        doubt,
        None if found.dating is None else found.dating.times[order],
        found.dating is not None and found.dating.closing,
    )


def read_columns(
    file: Path, choices: Sequence[Choice], options: FileOptions
) -> tuple[Floats, list[Statement]]:
    """(rows, columns) of a table that is no time series, and has no gaps."""
    source = open_source(file, choices, options, None)
    columns = [source.find(choice) for choice in choices]
    found = source.read(columns)
    if (gaps := np.argwhere(np.isnan(found.values))).size:
        line, name = int(found.lines[gaps[0, 0]]), source.name(columns[gaps[0, 1]])
        raise refuse(source.label, line, "has no value", name)
    return found.values, found.statements
