"""Spreadsheets: xlsx, xlsb, xls and ods."""

from __future__ import annotations

import contextlib
import datetime
import io
import os
import re
import zipfile
from collections.abc import Iterator
from typing import Any

from reservoir_cli.errors import suggest
from reservoir_cli.series.cells import COMMENT
from reservoir_cli.series.formats.archives import DAMAGE
from reservoir_cli.series.sheet import MAX_BYTES, MAX_CELLS, Row, Sheet, number_cell
from reservoir_cli.series.text import refuse

_EPOCH_1904 = {
    "xl/workbook.xml": rb"""date1904=["'](1|true)""",
    "xl/workbook.bin": rb"\x99\x01[\x0c-\x7f][\x01\x21\x09\x29]",  # the first bit of BrtWbProp
    "content.xml": rb"""null-date [^>]*["']1904-01-01""",
}
_XLS_1904 = b"\x22\x00\x02\x00\x01\x00\x0e\x00\x02\x00"  # the record Date1904, and the next


def read_workbook(data: bytes, label: str, wanted: str | None) -> list[Sheet]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        is_1904 = _XLS_1904 in data
        if data.startswith(b"PK"):
            archive = zipfile.ZipFile(io.BytesIO(data))
            _check_archive(archive, label)
            is_1904 = any(
                name in archive.namelist() and re.search(mark, archive.read(name)[:200_000])
                for name, mark in _EPOCH_1904.items()
            )
        epoch = "1904-01-01" if is_1904 else Sheet.epoch
        with _catching_panics(label):
            workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = workbook.sheet_names
        if wanted is not None:
            names = [name for name in names if name.strip().casefold() == wanted.strip().casefold()]
            if not names:
                remedy = suggest(wanted, workbook.sheet_names)
                raise refuse(label, None, f"has no sheet '{wanted}'; {remedy}")
        sheets, cells = [], 0
        for name in names:
            own = f"{label} [{name}]"
            with _catching_panics(own):
                sheet = workbook.get_sheet_by_name(name)
                if (cells := cells + sheet.height * sheet.width) > MAX_CELLS:
                    raise refuse(label, None, f"has more than {MAX_CELLS:,} cells; set sheet")
                values = sheet.to_python(skip_empty_area=True)
            rows = _rows(values, *(sheet.start or (0, 0)))
            sheets.append(Sheet(own, rows, None, name, kind="workbook", epoch=epoch))
    except (CalamineError, RuntimeError, NotImplementedError, *DAMAGE) as error:
        raise refuse(label, None, f"cannot be read as a workbook: {error}") from None
    return sheets


def _rows(values: list[list[Any]], top: int, left: int) -> list[Row]:
    rows, margin = [], [""] * min(left, 200)
    for line, row in enumerate(values, top + 1):
        cells = margin + [_written(value) for value in row]
        if any(cells):
            rows.append(Row(line, cells, bool(COMMENT.match(cells[0]))))
    return rows


@contextlib.contextmanager
def _catching_panics(label: str) -> Iterator[None]:
    """The library panics on some cells. That is no Exception, and prints a trace of its own."""
    saved, sink = os.dup(2), os.open(os.devnull, os.O_WRONLY)
    os.dup2(sink, 2)
    try:
        yield
    except BaseException as error:
        if type(error).__name__ not in ("PanicException", "OverflowError"):
            raise
        reason = "is damaged; open it in a spreadsheet and save it again"
        if re.search("time|date|duration|days", str(error), re.IGNORECASE):
            reason = (
                "has a cell that is formatted as a date or a duration, and holds a number far "
                "too large for one; format it as a number, or save the sheet as CSV"
            )
        raise refuse(label, None, reason) from None
    finally:
        os.dup2(saved, 2)
        os.close(saved)
        os.close(sink)


def _check_archive(archive: zipfile.ZipFile, label: str) -> None:
    """A sheet is held as a full rectangle, so one far-off cell in a small file could fill
    memory."""
    if any(name.startswith(("word/", "ppt/")) for name in archive.namelist()):
        reason = "is an Office document and no workbook; copy its table into a spreadsheet"
        raise refuse(label, None, reason)
    if sum(entry.file_size for entry in archive.infolist()) > 4 * MAX_BYTES:
        raise refuse(label, None, f"unpacks to more than the limit of {MAX_BYTES // 2**18} MB")
    for name in archive.namelist():
        if name.startswith("xl/worksheets/") and name.endswith(".xml"):
            places = re.findall(rb'<c r="([A-Z]{1,3})(\d{1,7})"[^>/]*>', archive.read(name))
            letters = max((column for column, _ in places), key=lambda c: (len(c), c), default=b"")
            width = sum((letter - 64) * 26**k for k, letter in enumerate(reversed(letters)))
            if places and width * int(places[-1][1]) > MAX_CELLS:
                raise refuse(label, None, f"has a sheet of more than {MAX_CELLS:,} cells")


def _written(value: object) -> str:
    if isinstance(value, float):
        return number_cell(value)
    if isinstance(value, datetime.datetime) and value.year < 9999:
        return (value + datetime.timedelta(milliseconds=500)).isoformat(" ", "seconds")
    if isinstance(value, datetime.timedelta) and 0 <= value.total_seconds() <= 86_400:
        return "{}:{:02}".format(*divmod(round(value.total_seconds() / 60), 60))  # as 24:00
    return str(value).strip()
