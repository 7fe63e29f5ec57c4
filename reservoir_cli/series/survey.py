"""What a data file holds, for a user who has not yet written a problem around it."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from reservoir_cli.errors import FaultError
from reservoir_cli.model.calendar import Time
from reservoir_cli.series.cells import SEPARATORS
from reservoir_cli.series.options import FileOptions
from reservoir_cli.series.reader import Series, series_of
from reservoir_cli.series.sources import ListedSource, Source, open_source
from reservoir_cli.series.stated import Statement
from reservoir_cli.series.text import refuse

SHOWN = 40
MONTHLY = Time(12, True, step="month")


@dataclass(frozen=True)
class Found:
    """One column: its series, or why it cannot be read."""

    name: str
    stated: Statement
    series: Series | None
    fault: str | None = None

    @property
    def gaps(self) -> int:
        """The periods with no row or no value."""
        assert self.series is not None
        known = self.series.period[~np.isnan(self.series.values[:, 0])]
        return int(self.series.period[-1]) + 1 - len(np.unique(known))


@dataclass(frozen=True)
class Survey:
    label: str
    facts: dict[str, str | None]
    columns: list[Found]
    count: int  # of all its columns


def survey(file: Path, options: FileOptions) -> Survey:
    source = open_source(file, [], options, 1)
    every = source.columns()
    if not every:
        raise refuse(source.label, None, "holds no column of numbers")
    likeliest = sorted(every[:5000], key=lambda column: -source.stated(column).flow_rank)
    shown = sorted(likeliest[:SHOWN])
    if isinstance(source, ListedSource):
        source.preload(shown)
    return Survey(source.label, _facts(source), [_column(source, c) for c in shown], len(every))


def _column(source: Source, column: int) -> Found:
    try:
        series = series_of(source, [column], MONTHLY)
    except FaultError as error:
        return Found(source.name(column), source.stated(column), None, error.faults[0].reason)
    return Found(series.names[0], series.statements[0], series)


def _facts(source: Source) -> dict[str, str | None]:
    if isinstance(source, ListedSource):
        return {"format": source.catalogue.kind}
    table, sheet = source.table, source.table.sheet
    names = {mark: name for name, mark in SEPARATORS.items()}
    form = [sheet.kind]
    if sheet.separator is not None and max(table.widths) > 1:
        form.append(f"{names.get(sheet.separator, repr(sheet.separator))}-separated")
    form += [f"read as {sheet.guessed_encoding}"] if sheet.guessed_encoding else []
    lines = [row.line for row in table.rows]
    word = "lines" if sheet.kind == "text" else "rows"
    extent = f"{word} {min(lines):,} to {max(lines):,}"
    named = source.name(source.columns()[0])
    if line := next((row.line for row in table.heading_rows if named in row.cells), 0):
        extent += f", headed on {word[:-1]} {line}"
    keys, dates = sorted(table.keys), None
    if table.times is not None and not sheet.layout:
        columns = ", ".join(table.name(column) for column in keys)
        first = " ".join(table.rows[0].cell(column) for column in keys)
        dates = f"column{'s' * (len(keys) > 1)} {columns}, as '{first}'"
        dates += "; each ends its period" * table.closing
    return {
        "format": ", ".join(form),
        "table": f"a {sheet.layout}, on {extent}" if sheet.layout else extent,
        "dated by": dates,
    }
