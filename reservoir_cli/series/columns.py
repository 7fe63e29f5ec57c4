"""Choosing a table's columns, and reading their numbers."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import replace

import numpy as np

from reservoir_cli.arrays import Floats
from reservoir_cli.errors import Fault, FaultError, suggest
from reservoir_cli.series import numbers
from reservoir_cli.series.cells import SPACES
from reservoir_cli.series.options import FileOptions
from reservoir_cli.series.sheet import cells_of
from reservoir_cli.series.spellings import mentions, tidy
from reservoir_cli.series.table import Table
from reservoir_cli.series.text import refuse

Choice = str | int | None  # a heading, a position counted from 1, or the only column of numbers
_FLAG = re.compile(r"^e ?| ?\*$| [ABEPe]$| ?\([ABEPe]\)$")


class Preferred(str):
    """A heading to be taken if the file has it, and else the only column of numbers."""


def plain(heading: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", heading).casefold().split())


def _loose(heading: str) -> str:
    """Without its unit, accents and punctuation."""
    bare = re.sub(r"[(\[].*?[)\]]", "", unicodedata.normalize("NFKD", heading[:300].casefold()))
    return re.sub(r"[\W_]", "", bare)


def find_column(table: Table, choice: Choice) -> int:
    label, headings = table.sheet.label, table.heading_rows
    if table.sheet.layout:
        return 1
    if choice is not None:
        for fold in (str, plain, _loose, lambda name: name.lstrip("0")):
            for row in headings:
                wanted = fold(str(choice))
                found = [c for c, cell in enumerate(row.cells) if wanted and fold(cell) == wanted]
                if len(found) > 1:
                    places = " and ".join(str(column + 1) for column in found[:5])
                    reason = f"'{choice}' heads columns {places}; choose one by its number"
                    raise refuse(label, row.line, reason)
                if found:
                    return found[0]
    columns, choice = table.value_columns, None if isinstance(choice, Preferred) else choice
    if isinstance(choice, int) and 1 <= choice <= max(table.widths):
        if choice - 1 in table.keys:
            raise refuse(label, None, f"column {choice} holds the rows' dates or numbers")
        return choice - 1
    if len(columns) == 1:
        above = " ".join(" ".join(row.cells) for row in table.headings[-3:])
        spaced = table.sheet.separator == SPACES and not headings
        if choice is None or (spaced and plain(str(choice)) in plain(above)):
            return columns[0]
    if not columns:
        raise refuse(label, None, "holds no column of numbers")
    names = [table.name(column) for column in columns[: 200 if len(table.rows) < 10**5 else 30]]
    if choice is None:
        raise refuse(label, None, f"has several columns of numbers; {suggest('', names)}")
    remedy = suggest(str(choice), names)
    if not headings:
        remedy = f"the file has no headings that match its columns, so {remedy} by number"
    elif table.sheet.guessed_encoding and not "".join([*names, str(choice)]).isascii():
        remedy += f" (read as {table.sheet.guessed_encoding}; if that is wrong, set encoding)"
    raise refuse(label, headings[0].line if headings else None, f"no column '{choice}'; {remedy}")


def select_rows(table: Table, where: dict[str, str]) -> Table:
    """Keep the rows of one station or variable, in a file that stacks several."""
    for name, wanted in () if table.sheet.layout else where.items():
        column = find_column(table, int(name) if name.isdecimal() and len(name) < 4 else name)
        cells = cells_of(table.rows, column)
        same = {cell for cell in set(cells) if plain(cell) == plain(wanted)}
        same = same or {cell for cell in set(cells) if cell.lstrip("0") == wanted}
        keep = [k for k, cell in enumerate(cells) if cell in same]
        if not keep:
            remedy = suggest(wanted, dict.fromkeys(row.cell(column) for row in table.rows))
            raise refuse(table.sheet.label, None, f"no row has {name} '{wanted}'; {remedy}")
        times = None if table.times is None else table.times[keep]
        table = replace(table, rows=[table.rows[k] for k in keep], times=times)
    return table


def check_widths(table: Table) -> None:
    """A row with a cell too many has its values under the wrong headings."""
    if table.sheet.separator is None:
        return
    width, label = table.width, table.sheet.label
    named = max((len(row.cells) for row in table.heading_rows), default=0)
    spaced = table.sheet.separator == SPACES
    if max(table.widths) <= (width if spaced or named < 2 else named):
        return
    for row in table.rows:
        extra = row.cells[width if spaced or named < 2 else named :]
        # A number split at a comma leaves digits over; a flag or a remark does no harm.
        split = table.sheet.separator == "," and len(row.cells) > max(width, named) and any(extra)
        if any(map(numbers.is_number, extra)) or (split and named > 2):
            reason = (
                f"has {len(row.cells)} cells, more than the table's {len(row.cells) - len(extra)}"
            )
            remedy = "if its numbers hold the separator, put them in quotes"
            if spaced:
                remedy = "if its columns run together or are left blank, save it with commas"
            raise refuse(label, row.line, f"{reason}; {remedy}")


def decimal_mark(table: Table, columns: list[int], options: FileOptions) -> tuple[str, list[str]]:
    """With a notice, if the numbers themselves leave it open."""
    if options.decimal:
        return options.decimal, []
    proven, doubtful, whole = numbers.decimal_evidence(
        row.cell(column) for row in table.rows for column in columns
    )
    if proven is None and doubtful is not None:
        others = [c for c in range(table.width) if c not in table.keys]
        proven = numbers.decimal_evidence(r.cell(c) for r in table.rows for c in others)[0]
    if proven is not None or doubtful is None:
        return proven or ".", []
    # Thousands are grouped with a point only where the comma is the decimal mark.
    separator = table.sheet.separator
    if "." in doubtful and (separator == "," or (separator != ";" and not whole)):
        return ".", []
    mark = "." if "." in doubtful else ","
    if not whole and (sign := _sign_of_decimals(table, mark)):
        notice = f"'{doubtful}' is read as a decimal, since the file has {sign} (see decimal)"
        return mark, [f"{table.sheet.label}: {notice}"]
    line = next(row.line for row in table.rows if doubtful in row.cells)
    reason = f"""'{doubtful}' may be a decimal or a thousand; say decimal: "." or decimal: ",\""""
    other = "," if mark == "." else "."
    is_grouped = whole or (mark == "," and _groups_with_commas(table))
    raise refuse(table.sheet.label, line, reason, decimal=other if is_grouped else mark)


def _groups_with_commas(table: Table) -> bool:
    """Whether the file is likely from a country in which a comma is no decimal mark."""
    headings = tidy(" ".join(cell for row in table.headings[-40:] for cell in row.cells))
    if any(re.search("cfs|AF|ft3|MG|gal", found.unit) for found in mentions(headings)):
        return True
    has_dotted_dates = any(table.rows[0].cell(column).count(".") > 1 for column in table.keys)
    return table.sheet.separator == "," and not has_dotted_dates


def _sign_of_decimals(table: Table, mark: str) -> str | None:
    """What else in the file shows that `mark` is its decimal mark."""
    text = " ".join(cell for row in table.headings[:300] + table.footer for cell in row.cells)
    figures = re.findall(r"(?<![\w.,:/-])-?\d+[.,]\d+(?![\w:/-]|[.,]\d)", text)
    if proven := numbers.decimal_evidence(figures)[0]:
        return "other numbers with that mark" if proven == mark else None
    if mark == "." and any(row.is_comment for row in table.headings):
        return "comments, as programs write them"
    is_iso = any(re.match(r"\d{4}-\d\d", table.rows[0].cell(c)) for c in table.keys)
    return "ISO dates" if mark == "." and is_iso else None


def read_column(
    table: Table, column: int, decimal: str, options: FileOptions, notices: list[str]
) -> Floats:
    """The column's numbers, with NaN for every mark of a missing one."""
    marks = {plain(mark) for mark in options.missing if isinstance(mark, str)}
    cells = cells_of(table.rows, column)
    last = max(table.value_columns, default=0) if table.sheet.separator == SPACES else -1
    if min(table.widths) <= last:  # spaces do not show which cell is empty
        cells = [
            c if len(row.cells) > last else "" for row, c in zip(table.rows, cells, strict=True)
        ]
    values, odd = numbers.parse_all(cells, decimal)
    odd = {cell for cell in odd if not numbers.is_missing(cell) and plain(cell) not in marks}
    if flagged := _flagged(odd, decimal):
        rows = [k for k, cell in enumerate(cells) if cell in flagged]
        values[rows], odd = [flagged[cells[k]] for k in rows], odd - set(flagged)
        notices.append(
            f"{table.sheet.label}: {table.name(column)}: the flag is dropped from "
            f"{len(rows):,} of its values, as in '{cells[rows[0]]}'"
        )
    faults = [(table.rows[k].line, c) for k, c in enumerate(cells) if c in odd] if odd else []
    if faults:
        name, label = table.name(column), table.sheet.label
        if len(faults) > 0.9 * len(values) and not numbers.is_number(faults[0][1]):
            remedy = suggest("", [table.name(c) for c in table.value_columns])
            raise refuse(label, faults[0][0], f"holds text, as '{faults[0][1]}'; {remedy}", name)
        # A few words without digits, such as Ice, are marks. Anything else is a slip.
        are_marks = len(odd) < 6 and not re.search(r"\d", "".join(odd))
        keys = {"missing": [*options.missing, *sorted(odd)]} if are_marks else {}
        raise FaultError(
            [Fault(label, k, name, _not_a_number(cell, decimal), keys) for k, cell in faults[:10]]
        )
    stated = [mark for mark in options.missing if not isinstance(mark, str)]
    values[numbers.sentinels(values, stated)] = np.nan
    return values


def _flagged(cells: set[str], decimal: str) -> dict[str, float]:
    """The numbers that are marked as estimated, provisional or affected by ice."""
    bare = {cell: _FLAG.sub("", cell) for cell in cells}
    read = {cell: numbers.parse(text, decimal) for cell, text in bare.items() if text != cell}
    return {cell: value for cell, value in read.items() if value is not None}


def _not_a_number(cell: str, decimal: str) -> str:
    if numbers.is_number(cell):
        return f"'{cell}' is no number where the decimal mark is '{decimal}'"
    if cell[0] in "<>":
        return f"'{cell[:40]}' is a limit and no number; write the value to use in its place"
    return f"'{cell[:40]}' is not a number; if it marks a gap, list it under missing"
