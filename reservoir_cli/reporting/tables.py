"""One kind of table, written in five formats."""

from __future__ import annotations

import csv
import io
import json
import math
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from reservoir_cli.reporting.escaping import for_latex, for_markdown, for_spreadsheet, visible


def figure(value: float, digits: int = 6) -> str:
    """So many significant digits, and whole numbers in full."""
    size = abs(value)
    if size >= 1e15 or 0 < size < 1e-4:
        return f"{value:.4g}"
    decimals = max(0, digits - 1 - math.floor(math.log10(size))) if size else 0
    text = f"{value + 0.0:,.{decimals}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def precise(value: float) -> str:
    return figure(value, 7)


def rough(value: float) -> str:
    """Three significant digits."""
    return figure(float(f"{value:.3g}"))


def percent(value: float) -> str:
    """Of a figure that is in percent already."""
    return f"{round(value, 2) + 0.0:+.2f}%".replace("+0.00", "0.00")


def share(value: float) -> str:
    return (
        f"{value:.1%}" if round(value, 9) in (0, 1) or 0.0005 < value < 0.9995 else f"{value:.3%}"
    )


def seconds(value: float) -> str:
    return (
        f"{value:.3f} s" if value < 0.1 else f"{value:.2f} s" if value < 100 else f"{value:,.0f} s"
    )


@dataclass(frozen=True)
class Column:
    key: str  # in CSV and JSON, which hold the numbers unrounded
    heading: str | None = None  # None leaves it out of the formats that people read
    show: Callable[[Any], str] = figure


@dataclass
class Table:
    title: str
    columns: Sequence[Column]
    rows: list[dict[str, Any]]
    notes: list[str] = field(default_factory=list)

    def shown(self) -> tuple[list[str], list[list[str]], list[bool]]:
        """Headings, cells and which are numbers, without the columns that are empty."""
        columns = [
            column
            for column in self.columns
            if column.heading is not None
            and any(row.get(column.key) is not None for row in self.rows)
        ]

        def text(value: Any, column: Column) -> str:
            if value is None or isinstance(value, str):
                return value or ""
            return (
                ("no", "yes")[value]
                if isinstance(value, bool)
                else column.show(value)
                if isinstance(value, int | float)
                else json.dumps(value)
            )

        return (
            [column.heading or "" for column in columns],
            [[text(row.get(column.key), column) for column in columns] for row in self.rows],
            [any(isinstance(row.get(c.key), int | float) for row in self.rows) for c in columns],
        )


def render(tables: Sequence[Table], form: str = "table", width: int = 100) -> str:
    """Prose is wrapped to `width`; no figure is ever cut short."""
    if form == "json":
        rows = [
            {c.key: row.get(c.key) for c in table.columns} for table in tables for row in table.rows
        ]
        return json.dumps(rows, indent=2) + "\n"
    if form == "csv":
        return _csv(tables)
    write = {"markdown": _markdown, "latex": _latex}.get(form) or (
        lambda table: _plain(table, width)
    )
    return "\n".join(write(table) for table in tables)


def _pad(cells: list[list[str]], numeric: list[bool]) -> list[list[str]]:
    from rich.cells import cell_len

    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
    return [
        [
            " " * (size - cell_len(cell)) + cell if right else cell + " " * (size - cell_len(cell))
            for cell, size, right in zip(row, widths, numeric, strict=True)
        ]
        for row in cells
    ]


def _plain(table: Table, width: int) -> str:
    headings, cells, numeric = table.shown()
    padded = _pad([[visible(cell) for cell in row] for row in (headings, *cells)], numeric)
    lines = [visible(table.title)] if table.title else []
    if any(headings):
        rule = "  ".join("-" * len(cell) for cell in padded[0])
        rule = rule if numeric[-1] else rule[: max(width, len(rule) - len(padded[0][-1]) + 25)]
        lines += ["  ".join(padded[0]).rstrip(), rule]
    for row in padded[1:]:
        start = "  ".join([*row[:-1], ""])
        if row and not numeric[-1] and len(start + row[-1].rstrip()) > width > len(start) + 25:
            lines += textwrap.wrap(
                row[-1], width, initial_indent=start, subsequent_indent=" " * len(start)
            )
        else:
            lines.append("  ".join(row).rstrip())
    for note in table.notes:
        lines += textwrap.wrap(visible(note), width, break_on_hyphens=False, break_long_words=False)
    return "\n".join(lines) + "\n"


def _markdown(table: Table) -> str:
    headings, cells, numeric = table.shown()
    padded = _pad(
        [
            [for_markdown(cell).ljust(3) if k == 0 else for_markdown(cell) for cell in row]
            for k, row in enumerate((headings, *cells))
        ],
        numeric,
    )
    rule = [
        "-" * (len(cell) - 1) + (":" if right else "-")
        for cell, right in zip(padded[0], numeric, strict=True)
    ]
    lines = [f"### {for_markdown(table.title)}", ""] if table.title else []
    lines += [f"| {' | '.join(row)} |" for row in (padded[0], rule, *padded[1:]) if row]
    return "\n".join(lines) + "\n" + "".join(f"\n{for_markdown(note)}\n" for note in table.notes)


def _latex(table: Table) -> str:
    headings, cells, numeric = table.shown()
    head, *body = (" & ".join(map(for_latex, row)) + r" \\" for row in (headings, *cells))
    lines = [
        r"\begin{table}",
        r"\centering",
        rf"\caption{{{for_latex(table.title)}}}",
        rf"\begin{{tabular}}{{{''.join('r' if right else 'l' for right in numeric) or 'l'}}}",
        r"\hline",
        head,
        r"\hline",
        *body,
        r"\hline",
        r"\end{tabular}",
        *(rf"\par{{\footnotesize {for_latex(note)}}}" for note in table.notes),
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def _csv(tables: Sequence[Table]) -> str:
    """All the tables as one, so that any program can read it."""
    keys = list(dict.fromkeys(column.key for table in tables for column in table.columns))
    stream = io.StringIO()
    writer = csv.writer(stream, lineterminator="\n")
    body: list[list[Any]] = [[row.get(key) for key in keys] for t in tables for row in t.rows]
    for row in [list[Any](keys), *body]:
        cells = (json.dumps(cell) if isinstance(cell, list | dict) else cell for cell in row)
        writer.writerow(
            [for_spreadsheet(cell) if isinstance(cell, str) else cell for cell in cells]
        )
    return stream.getvalue()
