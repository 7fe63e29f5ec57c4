"""The time series of HEC-DSS version 6, which HEC's library for Python no longer opens.

The file is a run of 32-bit words in records of 128, of which the last is not addressed. Bins list
each pathname with the address of its information block, and that points to its header and data.
"""

from __future__ import annotations

import re
import struct
from collections.abc import Callable

import numpy as np

from reservoir_cli.arrays import Dates, Floats
from reservoir_cli.model.calendar import from_date, to_date
from reservoir_cli.series.dates import parse_date
from reservoir_cli.series.sheet import MAX_BYTES, MAX_CELLS
from reservoir_cli.series.text import Content, refuse

Record = tuple[Dates, Floats, str]  # times, values and unit

_IN_BIN = re.compile(rb"[\x01\x0b]\0\0\0(.[\0\1])\0\0(?=/)", re.DOTALL)
_BLOCK_FLAG = -9753
_REGULAR, _IRREGULAR = {100: "<f4", 105: "<f8"}, {110: "<f4", 115: "<f8"}
_MINUTES = {"MIN": 1, "HOUR": 60, "DAY": 1440, "WEEK": 10_080}
_ORIGIN = np.datetime64("1899-12-31")
_CONVERT = "convert the file to version 7 in HEC-DSSVue, or export the series as CSV"


def open_version_6(
    content: Content, label: str
) -> tuple[list[str], Callable[[list[str]], list[Record]]]:
    """The pathnames without their dates, and what reads them."""
    if len(content) > 8 * MAX_BYTES:
        raise refuse(label, None, f"is larger than the limit of 1,024 MB; {_CONVERT}")
    whole = len(content) // 512 * 512
    data = np.frombuffer(content, np.uint8, whole).reshape(-1, 512)[:, :508].tobytes()
    data += content[whole : whole + 508]
    blocks: dict[str, dict[str, int]] = {}
    for match in _IN_BIN.finditer(data):
        if match.start() % 4 == 0 and (found := _block(data, match)):
            parts = found[0].split("/")
            date, parts[4] = parts[4], ""
            blocks.setdefault("/".join(parts), {})[date] = found[1]

    def read(paths: list[str]) -> list[Record]:
        records, count = [], 0
        for path in paths:
            pieces = []
            for date, at in blocks[path].items():
                try:
                    pieces.append(_piece(data, at, date, path.split("/")[5].upper()))
                except (ValueError, OverflowError, struct.error) as error:
                    raise refuse(label, None, f"{path} is not read: {error}; {_CONVERT}") from None
                if (count := count + len(pieces[-1][1])) > MAX_CELLS:
                    raise refuse(label, None, f"its series pass the limit of {MAX_CELLS:,} values")
            if len({unit for *_, unit in pieces if unit}) > 1:
                raise refuse(label, None, f"{path} changes its unit from one block to another")
            times, values = (np.concatenate([piece[k] for piece in pieces]) for k in (0, 1))
            order = np.argsort(times, kind="stable")
            records.append((times[order], values[order], max(unit for *_, unit in pieces)))
        return records

    return sorted(blocks), read


def _block(data: bytes, match: re.Match[bytes]) -> tuple[str, int] | None:
    """The pathname of a time series in a bin, and where its information goes on after it."""
    length = int.from_bytes(match[1], "little")
    path, padded = data[match.end() : match.end() + length], -(-length // 4) * 4
    try:
        at = 4 * (struct.unpack_from("<i", data, match.end() + padded)[0] - 1)
        flag = struct.unpack_from("<i", data, at)[0]
        kind = struct.unpack_from("<i", data, at + 12 + padded + 56)[0]
    except struct.error:
        return None
    is_same = at > 0 and flag == _BLOCK_FLAG and data[at + 12 : at + 12 + length] == path
    if not is_same or path.count(b"/") != 7 or kind not in _REGULAR | _IRREGULAR:
        return None
    return path.decode("latin-1"), at + 12 + padded


def _piece(data: bytes, at: int, date: str, interval: str) -> Record:
    words = struct.unpack_from("<23i", data, at)
    start, size, count, kind, has_quality = 4 * (words[2] - 1), *words[3:5], *words[14:16]
    header = 4 * (words[17] - 1)
    if words[20]:
        raise ValueError("its values are compressed")
    if min(start, header, size, count) < 0 or start + 4 * size > len(data):
        raise ValueError("the file is damaged or incomplete")
    if kind in _IRREGULAR:
        count, base = struct.unpack_from("<2i", data, header + 4)
        fields = [("minute", "<i4"), ("value", _IRREGULAR[kind])]
        form = np.dtype(fields + [("quality", "<i4")] * bool(has_quality))
        if not 0 <= count * form.itemsize <= 4 * size:
            raise ValueError("the file is damaged")
        rows = np.frombuffer(data, form, count, start)
        times = _ORIGIN + base + rows["minute"].astype("timedelta64[m]")
        values, header = rows["value"], header + 16
    else:
        form = np.dtype(_REGULAR[kind])
        if has_quality or count * form.itemsize != 4 * size:
            raise ValueError("it has quality flags, or is packed")
        values = np.frombuffer(data, form, count, start)
        times = _regular_times(date, interval, count, struct.unpack_from("<i", data, header)[0])
    unit = data[header + 4 : header + 12].decode("latin-1").strip("\0 ")
    with np.errstate(invalid="ignore"):
        return times.astype("datetime64[s]"), values.astype(float), unit


def _regular_times(date: str, interval: str, count: int, offset: int) -> Dates:
    """The end of each interval of a block, or so many minutes into it."""
    first = parse_date(date)
    if first is None or first[0] is None:
        raise ValueError(f"'{date}' is no date")
    start, index = to_date(first[0], first[1], first[2] or 1), np.arange(count + 1)
    parts = {"TRI-MONTH": (3, 10), "SEMI-MONTH": (2, 15)}.get(interval)
    if match := re.fullmatch(r"(\d{1,2})(MIN|HOUR|DAY|WEEK)", interval):
        if match[2] == "WEEK":  # its weeks follow on from one block to the next
            raise ValueError("weekly blocks are not read in version 6")
        edges = start + (index * int(match[1]) * _MINUTES[match[2]]).astype("timedelta64[m]")
    elif parts or interval in ("1MON", "1MONTH", "1YEAR"):
        year, month, _ = from_date(start)
        later, part = np.divmod(
            index * (12 if interval == "1YEAR" else 1), parts[0] if parts else 1
        )
        edges = to_date(year, month + later, 1 + part * (parts[1] if parts else 0))
    else:
        raise ValueError(f"'{interval}' is no known interval")
    if offset <= 0 or not (match or interval == "1YEAR"):
        return edges[1:]
    if interval == "1YEAR":  # to the same day in every year
        _, month, day = from_date(to_date(2001) + offset // 1440)
        return to_date(from_date(edges[:-1])[0], month, 1 if day < 3 else day)
    return edges[:-1] + np.timedelta64(offset, "m")
