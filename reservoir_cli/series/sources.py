"""One face for a table in a sheet and for a file that lists its series."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from reservoir_cli.arrays import Floats, Ints
from reservoir_cli.collector import without_collecting
from reservoir_cli.errors import FaultError, suggest
from reservoir_cli.series import columns as choosing
from reservoir_cli.series import numbers
from reservoir_cli.series.blocks import block_starts, joined_sheets, own_block, under_own_headings
from reservoir_cli.series.catalogue import Catalogue, Readings
from reservoir_cli.series.columns import Choice, Preferred, plain
from reservoir_cli.series.formats import open_file
from reservoir_cli.series.layout import find_table
from reservoir_cli.series.options import FileOptions
from reservoir_cli.series.placing import Dating
from reservoir_cli.series.sheet import Sheet
from reservoir_cli.series.stated import Statement, Statements, of_entry
from reservoir_cli.series.table import Table
from reservoir_cli.series.text import refuse


@dataclass(frozen=True)
class Columns:
    """Some columns of a file, in the order of its rows."""

    values: Floats  # (rows, columns)
    lines: Ints
    dating: Dating | None
    statements: list[Statement]
    notices: list[str] = field(default_factory=list)


class TableSource:
    def __init__(self, table: Table, options: FileOptions) -> None:
        self.table, self.options, self.label = table, options, table.sheet.label

    @cached_property
    def statement(self) -> Statements:
        return Statements(self.table, self.options.decimal)

    def columns(self) -> list[int]:
        return self.table.value_columns

    def name(self, column: int) -> str:
        return self.table.name(column)

    def stated(self, column: int) -> Statement:
        return self.statement.of(column)

    def find(self, choice: Choice) -> int:
        try:
            return choosing.find_column(self.table, choice)
        except FaultError:
            if isinstance(choice, Preferred) and (only := _only_flow(self)) is not None:
                return only
            raise

    @cached_property
    def _block_starts(self) -> list[int]:
        return block_starts(self.table)

    def narrowed(self, columns: list[int], month: int) -> tuple[TableSource, list[int]]:
        """Of tables side by side, the one that holds these columns, and their places in it."""
        if not self._block_starts or not (
            own := own_block(self.table, self._block_starts, columns)
        ):
            return self, columns
        table = find_table(own[0], self.options, set(), month)
        return TableSource(table, self.options), [column - own[1] for column in columns]

    def read(self, columns: list[int]) -> Columns:
        table, options = self.table, self.options
        decimal, notices = choosing.decimal_mark(table, columns, options)
        values = np.column_stack(
            [choosing.read_column(table, c, decimal, options, notices) for c in columns]
        )
        lines = np.array([row.line for row in table.rows])
        dating = None
        if table.times is not None:
            dating = Dating(
                self.label,
                table.times,
                lines,
                table.step,
                table.closing,
                table.calendar,
                table.zone,
            )
        stated = [self.stated(column) for column in columns]
        return Columns(values, lines, dating, stated, table.notices + notices)


class ListedSource:
    def __init__(self, catalogue: Catalogue, options: FileOptions) -> None:
        self.catalogue, self.options, self.label = catalogue, options, catalogue.label
        self.entries = catalogue.entries
        self._loaded: dict[int, Readings] = {}
        self.kept = list(range(len(self.entries)))
        for name, wanted in options.where.items():
            keys = dict.fromkeys(key for k in self.kept for key in self.entries[k].labels)
            if (key := next((key for key in keys if plain(key) == plain(name)), None)) is None:
                raise refuse(self.label, None, f"no column '{name}'; {suggest(name, keys)}")
            labels = {k: self.entries[k].labels.get(key, "") for k in self.kept}
            self.kept = [k for k, label in labels.items() if _same(label, wanted)]
            if not self.kept:
                remedy = suggest(wanted, dict.fromkeys(labels.values()))
                raise refuse(self.label, None, f"no row has {name} '{wanted}'; {remedy}")

    def columns(self) -> list[int]:
        return self.kept

    def name(self, column: int) -> str:
        return self.entries[column].name

    def stated(self, column: int) -> Statement:
        return of_entry(self.entries[column])

    def find(self, choice: Choice) -> int:
        """By its name, or by its station or its variable if that leaves one flow."""
        found = self.kept
        if choice is not None:
            # The dates in a DSS pathname name only one block of the series.
            text = re.sub(r"^((?:/[^/]*){3}/)[^/]*((?:/[^/]*){2}/)$", r"\1\2", str(choice))
            found = [k for k in self.kept if plain(self.name(k)) == plain(text)] or [
                k for k in self.kept if any(_same(v, text) for v in self.entries[k].labels.values())
            ]
            if not found and isinstance(choice, int) and 1 <= choice <= len(self.kept):
                return self.kept[choice - 1]
            found = found or (self.kept if isinstance(choice, Preferred) else [])
        if len(found) > 1 and choice is not None:
            found = best_flows(self, found) or found
        if len(found) == 1:
            return found[0]
        if found:
            remedy = suggest("", [self.name(k) for k in found])
            raise refuse(self.label, None, f"has several series that would do; {remedy}")
        remedy = suggest(str(choice), [self.name(k) for k in self.kept])
        raise refuse(self.label, None, f"no column '{choice}'; {remedy}")

    def preload(self, columns: list[int]) -> None:
        """Loading many at once is faster. A fault is left for the reading of its own column."""
        with contextlib.suppress(FaultError):
            self._loaded = dict(zip(columns, self.catalogue.load(columns), strict=True))

    def read(self, columns: list[int]) -> Columns:
        is_loaded = all(column in self._loaded for column in columns)
        found = [self._loaded[c] for c in columns] if is_loaded else self.catalogue.load(columns)
        first, times = found[0], found[0].times
        if all(np.array_equal(own.times, times) for own in found):
            values = np.column_stack([own.values for own in found])
        else:
            spacings = [
                np.median(np.diff(o.times).astype(float)) for o in found if len(o.times) > 1
            ]
            if np.ptp(spacings or [0]) > 0.2 * min(spacings or [0]):
                reason = "the chosen series differ in their step; give each column its own step"
                raise refuse(self.label, None, reason)
            times = np.unique(np.concatenate([own.times for own in found]))
            values = np.full((len(times), len(found)), np.nan)
            for k, own in enumerate(found):
                values[np.searchsorted(times, own.times), k] = own.values
        marks = [mark for mark in self.options.missing if not isinstance(mark, str)]
        for column in values.T:
            column[numbers.sentinels(column, marks)] = np.nan
        # Stations that share one axis of time are padded to its ends.
        known = np.flatnonzero(~np.isnan(values).all(axis=1))
        if not len(known):
            raise refuse(self.label, None, "has no values", self.name(columns[0]))
        kept, notices = slice(known[0], known[-1] + 1), list(self.catalogue.notices)
        if len(times[kept]) < len(times):
            span = " to ".join(map(str, times[known[[0, -1]]].astype("datetime64[D]")))
            notices.append(f"{self.label}: {self.name(columns[0])}: has values only from {span}")
        lines = np.zeros(len(times[kept]), np.int64)
        dating = Dating(
            self.label, times[kept], lines, first.step, first.closing, first.calendar, first.zone
        )
        stated = [
            of_entry(self.entries[k], own.unit) for k, own in zip(columns, found, strict=True)
        ]
        return Columns(values[kept], lines, dating, stated, notices)


Source = TableSource | ListedSource


def _same(label: str, wanted: str) -> bool:
    """YAML drops the zeros that lead a station's number."""
    return plain(label) == plain(wanted) or (wanted.isdecimal() and label.lstrip("0") == wanted)


def best_flows(source: Source, columns: list[int]) -> list[int]:
    """Those that are most surely the inflow."""
    ranks = [source.stated(column).flow_rank for column in columns]
    top = max(ranks, default=0)
    return [column for column, rank in zip(columns, ranks, strict=True) if rank == top > 0]


def _only_flow(source: Source) -> int | None:
    flows = [column for column in source.columns()[:200] if source.stated(column).flow_rank]
    others = (source.stated(c) for c in source.columns() if c not in flows)
    is_sure = len(flows) == 1 and all(stated.quantity or stated.unit for stated in others)
    return flows[0] if is_sure else None


@without_collecting()
def open_source(
    file: Path,
    choices: Sequence[Choice],
    options: FileOptions,
    month: int | None,
    needs_all: bool = True,
) -> Source:
    """The one table in the file that has the chosen columns. Years start in `month`; without
    one, the table is no time series. Unless it `needs_all`, the choices only hint at names."""
    names = [str(choice) for choice in choices if choice is not None]
    opened = open_file(file, options, [*names, *options.where, *options.where.values()])
    if not isinstance(opened, Catalogue):
        return _choose_sheet(file, opened, choices if needs_all else [], options, month)
    if month is None:
        raise refuse(opened.label, None, "holds time series, and a curve needs a plain table")
    return ListedSource(opened, options)


def _choose_sheet(
    file: Path,
    sheets: list[Sheet],
    choices: Sequence[Choice],
    options: FileOptions,
    month: int | None,
) -> TableSource:
    wanted = {str(choice).casefold() for choice in choices if choice is not None}
    found, errors = [], []
    for sheet in sheets:
        try:
            table = choosing.select_rows(find_table(sheet, options, wanted, month), options.where)
            table = under_own_headings(table)
            choosing.check_widths(table)
            source = TableSource(table, options)
            for choice in choices:
                source.find(choice)
            found.append(source)
        except FaultError as error:
            errors.append((len(sheet.rows), error))
    if len(found) > 1:  # a page of notes is no rival to a record
        longest = max(len(source.table.rows) for source in found)
        found = [s for s in found if s.table.times is not None or 4 * len(s.table.rows) > longest]
    if len(found) > 1:
        tables = [source.table for source in found]
        if joined := joined_sheets(tables, str(file)):
            return TableSource(joined, options)
        names = ", ".join(table.sheet.name for table in tables)
        likeliest = max(tables, key=lambda t: (t.times is not None, len(t.rows) // 10)).sheet.name
        reason = f"several sheets would do; set sheet to one of {names}"
        raise refuse(file, None, reason, sheet=likeliest)
    if not found:
        raise max(errors, key=lambda e: e[0])[1] if errors else refuse(file, None, "is empty")
    return found[0]
