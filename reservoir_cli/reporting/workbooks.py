"""Results as an xlsx workbook: a summary, traces by date and policies."""

from __future__ import annotations

import contextlib
import datetime
import json
import math
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from reservoir_cli.atomic import replacing
from reservoir_cli.errors import InputError, ResoError, UnfitError
from reservoir_cli.reporting import tables as shown
from reservoir_cli.reporting.columns import Columns
from reservoir_cli.reporting.escaping import visible
from reservoir_cli.reporting.export_units import ExportUnits
from reservoir_cli.reporting.exports import policy_blocks, trace_blocks
from reservoir_cli.reporting.summaries import result_tables, with_unit
from reservoir_cli.reporting.tables import Table
from reservoir_cli.store.reader import Result

MAX_ROWS, MAX_COLUMNS = 1_048_575, 16_384  # a spreadsheet's own limits
MAX_CELLS, MAX_RESULTS = 3_000_000, 20  # past these, a workbook is slow to write and to open
_MARK = "Written by reso"
_FIRST_DATE = datetime.date(1900, 3, 1)  # spreadsheets know no earlier one
_FIGURE = re.compile(
    r"(-?(?:0|[1-9]\d{0,2}(?:,\d{3}){0,3})(?:\.\d+)?(?:e[-+]\d+)?)(?: (\S+|.*±.*))?"
)
_TEXTS = ("result", "method", "reso")
_KINDS = {"Reservoirs": "volume", "Reward": "money", "Spread": "money"}
_FORMATS: dict[Any, str] = {
    shown.share: "0.0%", shown.percent: '+0.00"%";-0.00"%";0.00"%"', shown.seconds: '0.000" s"',
}  # fmt: skip


class _Workbook:
    """Text is always written as text, so that no name can become a formula or a link."""

    def __init__(self, book: Any, notice: Callable[[str], None]) -> None:
        self.book, self.notice = book, notice
        self.bold = book.add_format({"bold": True})
        self.heading = book.add_format(
            {"bold": True, "text_wrap": True, "bottom": 1, "valign": "top"}
        )
        self.date = book.add_format({"num_format": "yyyy-mm-dd"})
        self.numbers = {show: book.add_format({"num_format": f}) for show, f in _FORMATS.items()}
        self.percent = book.add_format({"num_format": '0.0"%"'})
        self.summary, self.line = self.sheet("Summary"), 0
        self.summary.set_column(0, 0, 24)
        self.summary.set_column(1, 30, 14)

    def sheet(self, name: str) -> Any:
        taken = {sheet.name.casefold() for sheet in self.book.worksheets()}
        name = re.sub(r"[\[\]:*?/\\']", "_", visible(name))
        name = name.encode("utf-16-le")[:62].decode("utf-16-le", "ignore")
        names = (name, *(f"{name[:13]} {k}" for k in range(2, len(taken) + 3)))
        return self.book.add_worksheet(next(n for n in names if n.casefold() not in taken))

    def write(self, sheet: Any, row: int, column: int, value: Any, form: Any = None) -> None:
        if isinstance(value, datetime.date) and value >= _FIRST_DATE:
            sheet.write_datetime(row, column, value, self.date)
        elif isinstance(value, bool):
            sheet.write_string(row, column, ("no", "yes")[value])
        elif isinstance(value, int | float) and math.isfinite(value):
            sheet.write_number(row, column, value + 0, form)
        elif value is not None and value == value:
            text = visible(json.dumps(value) if isinstance(value, list | dict) else str(value))
            # The library takes text within these tags for its own markup.
            sheet.write_string(row, column, text + " " * text.endswith("</r>"), form)

    def add_line(self, cells: Sequence[Any], forms: Sequence[Any] | None = None) -> None:
        for column, value in enumerate(cells):
            self.write(self.summary, self.line, column, value, forms and forms[column])
        self.line += 1

    def add_tables(self, tables: Iterable[Table]) -> None:
        for table in tables:
            columns = [
                column
                for column in table.columns
                if column.heading is not None
                and any(r.get(column.key) is not None for r in table.rows)
            ]
            if table.title:
                self.add_line([table.title], [self.bold])
            if any(column.heading for column in columns):
                self.add_line([column.heading for column in columns], [self.heading] * len(columns))
            forms = [
                self.numbers.get(c.show, self.percent if c.key.endswith("percent") else None)
                for c in columns
            ]
            for row in table.rows:
                cells = [row.get(column.key) for column in columns]
                if len(cells) == 2 and not columns[0].heading:
                    self.add_line(_fact(*cells))
                else:
                    self.add_line(cells, forms)
            for note in table.notes:
                self.add_line([note])
            self.line += 1

    def add_note(self, text: str) -> None:
        self.add_line([text])
        self.notice(text)

    def add_blocks(self, name: str, blocks: Iterable[Columns], cells: int, whole: int = 1) -> None:
        """As many rows as `cells` allows, in multiples of `whole`."""
        sheet, row, most = None, 0, 0
        for block in blocks:
            if sheet is None:
                if len(block) > MAX_COLUMNS:
                    raise UnfitError(f"{name} has more columns than a sheet holds; export Parquet")
                sheet, most = self.sheet(name), min(MAX_ROWS, cells // len(block))
                most = most // whole * whole or most
                sheet.freeze_panes(1, 0)
                sheet.set_column(0, len(block) - 1, 13)
                sheet.set_row(0, 15 * min(6, 1 + max(map(len, block)) // 11))
                for column, heading in enumerate(block):
                    self.write(sheet, 0, column, heading, self.heading)
            count = len(next(iter(block.values())))
            for values in zip(*(_listed(own[: most - row]) for own in block.values()), strict=True):
                row += 1
                for column, value in enumerate(values):
                    self.write(sheet, row, column, value)
                count -= 1
            if count:
                self.add_note(
                    f"The sheet '{sheet.name}' holds only the first {row:,} rows; "
                    "reso export writes all of them as CSV or Parquet."
                )
                return

    def add_result(
        self,
        units: ExportUnits,
        parts: Sequence[str],
        suffix: str,
        scenario: int | None,
        levels: int,
        cells: int,
    ) -> None:
        result = units.result
        for part in parts:
            name = f"{part.replace('-', ' ').capitalize()}{suffix}"
            if part == "trace":
                if result.summary.thinning and scenario is None:
                    self.add_note(f"{result.path} {result.summary.thinning}.")
                    if not result.summary.kept and len(parts) > 1:
                        continue
                blocks = trace_blocks(result, scenario, units)
                self.add_blocks(name, blocks, cells, result.metrics["periods"])
                continue
            try:
                blocks = map(units.block, policy_blocks(result, levels, part == "water-values"))
                self.add_blocks(name, blocks, cells)
            except ResoError as error:
                if len(parts) == 1:
                    raise
                if part == "policy":  # most methods have no water values, and need no excuse
                    self.add_note(f"There is no sheet '{name}': {error}")


def _fact(name: Any, value: Any) -> list[Any]:
    """A figure becomes a number, with its unit in the next cell."""
    name, match = str(name).strip(), _FIGURE.fullmatch(str(value))
    if match is None or name in _TEXTS:
        return [name, value]
    return [name, float(match[1].replace(",", "")), match[2]]


def _with_units(table: Table, units: dict[str, str]) -> Table:
    """A terminal has no room for the units in the headings of these tables."""
    if table.title not in _KINDS:
        return table
    columns = [table.columns[0]]
    for column in table.columns[1:]:
        unit = units["energy" if column.key == "energy" else _KINDS[table.title]]
        columns.append(replace(column, heading=with_unit(column.heading or "", unit)))
    return replace(table, columns=columns)


def _listed(column: Any) -> list[Any]:
    cells: list[Any] = column.tolist()
    if column.dtype.kind == "M":  # NumPy gives a count of days for a year past 9999
        return [
            str(day) if isinstance(own, int) else own
            for day, own in zip(column, cells, strict=True)
        ]
    return cells


def _is_ours(path: Path) -> bool:
    """A workbook that a spreadsheet has saved since may hold the user's own work."""
    with contextlib.suppress(OSError, KeyError, zipfile.BadZipFile), zipfile.ZipFile(path) as book:
        core = book.open("docProps/core.xml").read(10_000).decode(errors="replace")
        return f"<cp:lastModifiedBy>{_MARK}<" in core
    return path.stat().st_size == 0


@contextlib.contextmanager
def _workbook(path: Path, notice: Callable[[str], None]) -> Iterator[_Workbook]:
    import tempfile

    import xlsxwriter

    if path.is_file() and not _is_ours(path):
        raise InputError(f"{path} holds work that reso did not write; choose another name")
    with replacing(path) as draft, tempfile.TemporaryDirectory(prefix="reso-") as scratch:
        book = xlsxwriter.Workbook(draft, {"constant_memory": True, "tmpdir": scratch})
        book.set_properties({"author": _MARK})
        yield _Workbook(book, notice)
        try:
            book.close()
        except xlsxwriter.exceptions.FileCreateError as error:
            raise error.args[0] from None


def write_result(
    path: Path,
    units: ExportUnits,
    parts: Sequence[str],
    scenario: int | None,
    levels: int,
    notice: Callable[[str], None],
) -> None:
    with _workbook(path, notice) as book:
        own = units.result.summary.units
        book.add_tables(_with_units(table, own) for table in result_tables(units.result))
        book.add_result(units, parts, "", scenario, levels, MAX_CELLS)


def write_comparison(
    path: Path,
    tables: Sequence[Table],
    results: Sequence[Result],
    asked: Sequence[str],
    notice: Callable[[str], None],
) -> None:
    with _workbook(path, notice) as book:
        book.add_tables(tables)
        if len(results) > MAX_RESULTS:
            book.add_note(f"Traces and policies are left out for more than {MAX_RESULTS} results.")
            return
        labels = [result.summary.label for result in results]
        if len(set(labels)) < len(labels):
            labels = [f"{k} {label}" for k, label in enumerate(labels, 1)]
        book.add_line(["sheets", "result"], [book.heading] * 2)
        for label, result in zip(labels, results, strict=True):
            book.add_line([label, str(result.path)])
        for label, result in zip(labels, results, strict=True):
            units, cells = ExportUnits(result, asked), MAX_CELLS // len(results)
            book.add_result(units, ("trace", "policy"), f" {label}", None, 11, cells)
