"""A text file or a workbook, as rows of cells."""

from __future__ import annotations

import csv
import datetime
import io
import re
import zipfile
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from reservoir_cli.errors import suggest
from reservoir_cli.series import numbers
from reservoir_cli.series.dates import month_named, parse_stamp
from reservoir_cli.series.options import FileOptions
from reservoir_cli.series.text import decode, read_bytes, refuse

MAX_BYTES, MAX_LINE = 128 * 2**20, 200_000
MAX_SHEET_CELLS = 20_000_000
SPACES = " "
SEPARATORS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": SPACES}
_COMMENT = re.compile(r"""\s*["']?(#(?!n/?[av]|\w+[!?]|div/0!)|%|//|!)+""", re.IGNORECASE)
_SPACED = re.compile(r'"[^"]*"|\S+')


class Row(NamedTuple):
    line: int
    cells: list[str]
    is_comment: bool = False

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class Sheet:
    """The rows that hold anything."""

    label: str  # how messages name it
    rows: list[Row]
    separator: str | None  # None in a workbook
    name: str = ""
    guessed_encoding: str | None = None
    notices: tuple[str, ...] = ()


def read_sheets(file: Path, options: FileOptions) -> list[Sheet]:
    data = read_bytes(file, MAX_BYTES)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return _read_workbook(data, file, options.sheet)
    text, guessed = decode(data, file, options.encoding)
    lines = text.split("\n")
    if len(longest := max(lines, key=len)) > MAX_LINE:
        reason = f"this line is longer than the limit of {MAX_LINE:,} characters"
        raise refuse(file, lines.index(longest) + 1, reason)
    separator = options.separator
    if stated := re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.IGNORECASE):
        separator, lines[0] = separator or stated[1], ""
    separator = separator or _find_separator(lines, file, options)
    try:
        rows = list(_split(lines, separator))
    except csv.Error as error:
        raise refuse(file, None, f"cannot be read as a table: {error}") from None
    return [Sheet(str(file), rows, separator, guessed_encoding=guessed)]


def _split(lines: list[str], separator: str) -> Iterator[Row]:
    number = 0
    while number < len(lines):
        line, first = lines[number], number + 1
        number += 1
        if comment := _COMMENT.match(line):
            line = line[comment.end() :].lstrip()
        elif separator != SPACES and line.count('"') % 2:
            # A heading may be wrapped inside its quotes; a stray quote must not swallow rows.
            ahead = lines[number : number + 3]
            close = next((k for k, later in enumerate(ahead) if '"' in later), None)
            if close is not None and ahead[close].count('"') % 2 and not line[:1].isdigit():
                line = " ".join([line, *ahead[: close + 1]])
                number += close + 1
        cells = _cells(line, separator)
        if any(cells):
            yield Row(first, cells, comment is not None)


def _cells(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        return _join_spaced(
            [cell.strip('"') for cell in _SPACED.findall(line.replace("\xa0", "'"))]
        )
    if '"' in line:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    cells = [cell.strip() for cell in cells]
    return [_unguarded(cell) for cell in cells] if "'" in line or "=" in line else cells


def _unguarded(cell: str) -> str:
    """Without the marks by which spreadsheets keep a cell as text."""
    if cell.startswith('="') and cell.endswith('"'):
        return cell[2:-1].strip()
    return cell[1:].removesuffix("'").strip() if cell.startswith("'") else cell


def _join_spaced(words: list[str]) -> list[str]:
    """Put back together the dates, times and bracketed units that spaces have parted."""
    for size in (3, 2):
        head = words[:size]
        named = any(month_named(word.rstrip(",")) for word in head if word[:1].isalpha())
        stamp = parse_stamp(" ".join(head)) if named and len(words) > size else None
        if stamp and "Y" in stamp.order and len(head[-1]) == 4 and (size == 2 or len(head[0]) != 4):
            words = [" ".join(head), *words[size:]]
            break
    cells: list[str] = []
    for word in words:
        if cells and re.fullmatch(r"\d\d?:\d\d\S*|[AP]M|[(\[].*", word):
            cells[-1] += " " + word
        else:
            cells.append(word)
    return cells


def _is_datum(cell: str) -> bool:
    return numbers.is_number(cell) or parse_stamp(cell) is not None or bool(month_named(cell))


def _find_separator(lines: list[str], file: Path, options: FileOptions) -> str:
    """The separator that cuts the most of a sample of the file into whole dates and numbers."""
    lines = lines[:10_000]
    plain = [line for line in lines if line.strip() and not _COMMENT.match(line)]
    body = [line for line in plain if re.search(r"\d", line)]
    sample = body[max(0, len(body) // 2 - 30) :][:60]
    scores = {}
    for separator in SEPARATORS.values():
        if separator == options.decimal == "," and not any('"' in line for line in sample):
            continue
        rows = [_cells(line[:20_000], separator) for line in sample]
        if 2 * sum(len(cells) > 1 for cells in rows) < len(rows) or not rows:
            continue
        digits = [(len(re.findall(r"\d", cell)), cell) for cells in rows for cell in cells]
        read = sum(count for count, cell in digits if count and _is_datum(cell))
        scores[separator] = read / sum(count for count, _ in digits)
    best = max(scores, key=lambda separator: scores[separator], default=None)
    if best is None or scores[best] == 0:
        return "\t"
    if best != ",":
        return best
    # "12,5" on every line may be one column with a decimal comma. A heading tells.
    single = sum(bool(re.fullmatch(r"\s*-?[\d.]+(,\d+)?\s*", line)) for line in sample)
    if single < 0.9 * len(sample):
        return best
    above = [line for line in plain[: plain.index(body[0]) + 1] if re.search(r"[^\W\d]", line)]
    if above:
        return best if "," in above[-1] else "\t"
    firsts = [line.split(",")[0].strip() for line in sample]
    steps = Counter(int(b) - int(a) for a, b in pairwise(firsts) if a.isdigit() and b.isdigit())
    counts = len(steps) == 1 and abs(next(iter(steps))) == 1 and len(sample) > 3
    if counts or options.decimal == "." or any("." in first for first in firsts):
        return best
    raise refuse(
        file,
        lines.index(sample[0]) + 1,
        f"'{sample[0].strip()}' may be one number or two; "
        'say which with decimal: "," or separator: comma',
    )


def _read_workbook(data: bytes, file: Path, wanted: str | None) -> list[Sheet]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if data.startswith(b"PK"):
            _check_size(zipfile.ZipFile(io.BytesIO(data)), file)
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = workbook.sheet_names
        if wanted is not None:
            names = [name for name in names if name.strip().casefold() == wanted.casefold()]
            if not names:
                remedy = suggest(wanted, workbook.sheet_names)
                raise refuse(file, None, f"has no sheet '{wanted}'; {remedy}")
        sheets = []
        for name in names:
            sheet = workbook.get_sheet_by_name(name)
            top, left = sheet.start or (0, 0)
            rows = []
            for line, values in enumerate(sheet.to_python(), top + 1):
                cells = [""] * left + [_written(value) for value in values]
                if any(cells):
                    rows.append(Row(line, cells, bool(_COMMENT.match(cells[0]))))
            sheets.append(Sheet(f"{file} [{name}]", rows, None, name))
    except (CalamineError, zipfile.BadZipFile, OSError, EOFError) as error:
        raise refuse(file, None, f"cannot be read as a workbook: {error}") from None
    return sheets


def _check_size(archive: zipfile.ZipFile, file: Path) -> None:
    """A sheet is held as a full rectangle, so one far-off cell in a small file could fill
    memory."""
    if sum(entry.file_size for entry in archive.infolist()) > 4 * MAX_BYTES:
        raise refuse(file, None, f"unpacks to more than the limit of {MAX_BYTES // 2**18} MB")
    for name in archive.namelist():
        if name.startswith("xl/worksheets/") and name.endswith(".xml"):
            places = re.findall(rb'<c r="([A-Z]{1,3})(\d{1,7})"[^>/]*>', archive.read(name))
            letters = max((column for column, _ in places), key=lambda c: (len(c), c), default=b"")
            width = sum((letter - 64) * 26**k for k, letter in enumerate(reversed(letters)))
            if places and width * int(places[-1][1]) > MAX_SHEET_CELLS:
                raise refuse(file, None, f"has a sheet of more than {MAX_SHEET_CELLS:,} cells")


def _written(value: object) -> str:
    if isinstance(value, float):
        if value.is_integer() and abs(value) < 1e15:
            return str(int(value))
        text = repr(value)
        return text + "0" if re.fullmatch(r".*\.\d{3}", text) else text  # 1.234 is no thousand
    if isinstance(value, datetime.datetime):
        return (value + datetime.timedelta(milliseconds=500)).isoformat(" ", "seconds")
    return str(value).strip()
