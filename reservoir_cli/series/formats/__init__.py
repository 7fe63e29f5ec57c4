"""Telling a file's format from its content, and handing it to the reader of that format."""

from __future__ import annotations

import re
from collections.abc import Iterable
from pathlib import Path

from reservoir_cli.series.catalogue import Catalogue
from reservoir_cli.series.cells import text_sheet
from reservoir_cli.series.formats.archives import is_packed, unpack
from reservoir_cli.series.options import FileOptions
from reservoir_cli.series.sheet import MAX_BYTES, Sheet
from reservoir_cli.series.text import Content, decode, map_bytes, read_bytes, refuse

_NETCDF = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF\r\n\x1a\n")
_WORKBOOK = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_UNPACK = "unpack it first"
# How each begins, what it is, and how to get a table out of it.
_UNREAD = (
    (rb"%PDF", "a PDF document", "download the data as CSV, or copy its table into a spreadsheet"),
    (rb"SQLite format 3", "an SQLite database", "export a query with sqlite3 -header -csv"),
    (rb".{4}Standard (Jet|ACE) DB", "an Access database", "export the table as text or xlsx"),
    (rb"MATLAB \d\.\d MAT", "a MATLAB file", "save the series with writetable"),
    (rb"RD[ABX][23]\n|[AX]\n\0\0\0[\2\3]", "an R data file", "save the series with write.csv"),
    (rb"ARROW1|FEA1", "an Arrow or Feather file", "save it as Parquet or CSV"),
    (rb"\x93NUMPY", "a NumPy array", "save it with numpy.savetxt"),
    (rb"\x80[\2-\5][\x95c}\]]", "a Python pickle", "save the table with to_csv or to_parquet"),
    (rb"GRIB.{3}[\1\2]", "a GRIB file", "extract the place as NetCDF, as with cdo -f nc remapnn"),
    (rb"\x0e\x03\x13\x01", "an HDF4 file", "convert it to NetCDF, as with h4tonccf"),
    (rb"DHI_DFS", "a MIKE dfs file", "export it as ASCII from MIKE Zero"),
    (rb"\x1a\xfc\xff\xff", "a WDM file", "export the data set as text from WDMUtil or SARA"),
    (rb"\0\0\x27\x0a\0\0", "a shapefile", "export its attribute table as CSV"),
    (rb"[\3\x30\x83][\0-\xc8][\1-\x0c][\1-\x1f].{3}\0.{4}\0\0", "a dBASE table", "save it as CSV"),
    (rb"<stata_dta>|\$FL[23]", "a Stata or SPSS file", "export it as CSV"),
    (rb"II\*\0|MM\0\*|\x89PNG|\xff\xd8\xff", "an image", "download the data as CSV"),
    (rb"\{\\rtf", "a word processor's document", "copy its table into a spreadsheet"),
    (rb"7z\xbc\xaf", "a 7-Zip archive", _UNPACK),
    (rb"Rar!\x1a", "a RAR archive", _UNPACK),
    (rb"\x28\xb5\x2f\xfd", "a Zstandard archive", _UNPACK),
    (rb".{257}ustar", "a tar archive", _UNPACK),
    (rb"version https://git-lfs", "a Git LFS pointer", "fetch the file itself with git lfs pull"),
)


def open_file(
    file: Path, options: FileOptions, expected: Iterable[str] = ()
) -> list[Sheet] | Catalogue:
    """`expected` holds the names that will be looked for, which settle a code page."""
    return opened(*content_of(file, options), options, expected)


def is_netcdf(data: Content) -> bool:
    return data[:8].startswith(_NETCDF)


def content_of(file: Path, options: FileOptions) -> tuple[Content, str]:
    """Unpacked, with its name in messages."""
    label, whole = str(file), map_bytes(file)
    # These are read a series at a time, so the size of the file does not matter.
    is_listed = whole is not None and whole[:8].startswith((*_NETCDF, b"ZDSS"))
    data = whole if whole is not None and is_listed else read_bytes(file, MAX_BYTES)
    if isinstance(data, bytes) and is_packed(data):
        data, label = unpack(data, label, options.member)
    return data, label


def opened(
    data: Content, label: str, options: FileOptions, expected: Iterable[str] = ()
) -> list[Sheet] | Catalogue:
    head = data[:600]
    if is_netcdf(data):
        from reservoir_cli.series.formats.netcdf import read_netcdf

        return read_netcdf(data, label)
    if head.startswith(b"ZDSS"):
        from reservoir_cli.series.formats.dss import read_dss

        return read_dss(data, label)
    assert isinstance(data, bytes)
    if head.startswith(_WORKBOOK):
        from reservoir_cli.series.formats.workbook import read_workbook

        return read_workbook(data, label, options.sheet)
    if head.startswith(b"PAR1") and b"\0" in head:
        from reservoir_cli.series.formats.parquet import read_parquet

        return [read_parquet(data, label)]
    for start, what, remedy in _UNREAD:
        if re.match(start, head, re.DOTALL):
            raise refuse(label, None, f"is {what}, which reso does not read; {remedy}")
    text, guessed = decode(data, label, options.encoding, expected)
    start_of_text = text[:2000].lstrip()
    if re.match(r'((```|//).*\n)*(\{\s*["}]|\[\s*[\[{\]])', start_of_text):
        from reservoir_cli.series.formats.services import read_json

        return read_json(text, label)
    if re.match(r"<[?!]|<[\w:]+(\s+[\w:-]+\s*=|>\s*<)", start_of_text):
        from reservoir_cli.series.formats.waterml import read_xml

        return read_xml(text, label)
    return [text_sheet(text, label, options, guessed)]
