"""Dates in any common spelling. A column is read as a whole, since one cell may fit two ways."""

from __future__ import annotations

import datetime
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from reservoir_cli.arrays import Bools, Dates, Ints
from reservoir_cli.model.calendar import from_date, to_date

_MONTH_NAMES = (
    "january januar janner janvier enero janeiro gennaio januari",
    "february februar fevrier febrero fevereiro febbraio februari",
    "march marz maerz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maio maggio mei",
    "june juni juin junio junho giugno",
    "july juli juillet julio julho luglio",
    "august aout agosto augustus",
    "september septembre septiembre setembro settembre",
    "october oktober octobre octubre outubro ottobre",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dezembro dicembre",
)
_MONTHS = {
    name[:size]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for size in (3, 4, len(name))
    if name[:size] != "jui"
}
_FILLER = re.compile(r"(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?|st|nd|rd|th|of|de|m")
_ISO = re.compile(r"(\d{4,6})-(\d\d)-(\d\d)", re.ASCII)
_CLOCK = re.compile(
    r"(?:,?\s+|T|_)(?:(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,]\d+)?)?|(?<=\d{8}.)(\d\d)(\d\d)(\d\d)?)"
    r"\s*([ap]\.?m\.?)?\s*(?:[a-z]{1,4})?\s*(?:([+-])(\d\d):?(\d\d)?)?$",
    re.IGNORECASE | re.ASCII,
)
_SHAPE = re.compile(r"[^\W_]+([-/.,' _]{1,2}[^\W_]+){0,4}\.?")
_TOKEN = re.compile(r"[0-9]+|[^\W\d_]+")

DAY_FIRST, MONTH_FIRST, YEAR_FIRST = "day-first", "month-first", "year-first"


class Stamp(NamedTuple):
    """A date's three numbers as written. `order` says what each is; x is yet to be decided.

    Y is a year in full and y one of two digits; a day of 0 stands for the whole month.
    """

    order: str
    first: int
    second: int
    third: int
    seconds: int = 0
    offset: int = 0  # of the time zone, in seconds


def month_named(word: str) -> int | None:
    plain = unicodedata.normalize("NFKD", word.casefold()).encode("ascii", "ignore").decode()
    return _MONTHS.get(plain.strip(". "))


def parse_stamp(cell: str) -> Stamp | None:
    """What a cell says if it has the form of a date; whether that date exists is checked later."""
    if match := _ISO.fullmatch(cell):
        return Stamp("Ymd", int(match[1]), int(match[2]), int(match[3]))
    if not 5 <= len(cell) <= 50:
        return None
    seconds = offset = 0
    if clock := _CLOCK.search(cell):
        hour, minute, second = (int(clock[k] or clock[k + 3] or 0) for k in (1, 2, 3))
        if clock[7]:
            hour = hour % 12 + (12 if clock[7][0] in "pP" else 0)
        if hour > 24 or minute > 59:
            return None
        seconds = 3600 * hour + 60 * minute + second
        if clock[8]:
            offset = int(clock[8] + "1") * (3600 * int(clock[9]) + 60 * int(clock[10] or 0))
        cell = cell[: clock.start()]
    stamp = _parse_day(re.sub("[年月]", "-", cell).rstrip("日-"))
    return stamp and stamp._replace(seconds=seconds, offset=offset)


def _parse_day(text: str) -> Stamp | None:
    if text.isascii() and text.isdigit():
        if len(text) in (6, 8) and "1500" <= text[:4] <= "2400":
            return Stamp("Ymd", int(text[:4]), int(text[4:6]), int(text[6:] or 0))
        if len(text) in (10, 12) and "1500" <= text[:4] <= "2400":
            clock = 3600 * int(text[8:10]) + 60 * int(text[10:] or 0)
            return Stamp("Ymd", int(text[:4]), int(text[4:6]), int(text[6:8]), clock)
        return None
    if week := re.fullmatch(r"(\d{4})-?W(\d\d)", text, re.IGNORECASE):
        try:
            return Stamp(
                "Ymd", *datetime.date.fromisocalendar(int(week[1]), int(week[2]), 1).timetuple()[:3]
            )
        except ValueError:
            return None
    if not _SHAPE.fullmatch(text):
        return None
    tokens = [token for token in _TOKEN.findall(text) if not _FILLER.fullmatch(token.casefold())]
    digits = [token for token in tokens if token.isascii() and token.isdigit()]
    words = [month_named(token) for token in tokens if token not in digits]
    if None in words or len(words) > 1 or any(len(token) > 6 for token in digits):
        return None
    full = [len(token) >= 4 for token in digits]
    values = [int(token) for token in digits]
    if words:
        month = words[0] or 0
        if len(values) == 1:
            return Stamp("Ymd" if full[0] else "ymd", values[0], month, 0)
        if len(values) != 2 or all(full):
            return None
        order = (
            "Ymd" if full[0] else "dmY" if full[1] else "dmy" if tokens[0] not in digits else "xmx"
        )
        return Stamp(order, values[0], month, values[1])
    if any(len(token) == 3 for token in digits):
        return None
    if len(values) == 2 and sum(full) == 1 and re.search("[-/mM]", text):
        year, month = values if full[0] else values[::-1]
        return Stamp("Ymd", year, month, 0)
    if len(values) == 2 and re.fullmatch(r"(0\d|1[0-2])\.(1[5-9]|2\d)\d\d", text):
        return Stamp("Ymd", values[1], values[0], 0)
    if len(values) == 3 and not full[1] and sum(full) < 2 and "," not in text:
        return Stamp("Ymd" if full[0] else "xxY" if full[2] else "xxx", *values)
    return None


@dataclass(frozen=True)
class Reading:
    """One way to read a column of stamps."""

    times: Dates  # in seconds
    valid: Bools
    whole_months: bool
    short_years: bool


_ORDERS = {
    DAY_FIRST: {"xxY": "dmY", "xxx": "dmy", "xmx": "dmy"},
    MONTH_FIRST: {"xxY": "mdY", "xxx": "mdy", "xmx": "dmy"},
    YEAR_FIRST: {"xxY": "dmY", "xxx": "ymd", "xmx": "ymd"},
}


def possible_orders(stamps: Sequence[Stamp]) -> list[str]:
    """The orders that give different readings."""
    kinds = {stamp.order for stamp in stamps}
    orders = [DAY_FIRST]
    if kinds & {"xxY", "xxx"}:
        orders.append(MONTH_FIRST)
    if kinds & {"xxx", "xmx"}:
        orders.append(YEAR_FIRST)
    return orders


def read_stamps(stamps: Sequence[Stamp], order: str, near: int | None = None) -> Reading:
    """`near` is a year close to the first, which settles the century of two-digit years."""
    kinds = np.array([_ORDERS[order].get(stamp.order, stamp.order) for stamp in stamps])
    numbers = np.array([stamp[1:] for stamp in stamps], np.int64)
    year, month, day = np.zeros((3, len(stamps)), np.int64)
    short = np.zeros(len(stamps), bool)
    for kind in np.unique(kinds):
        rows = kinds == kind
        for part, letter in ((year, "y"), (month, "m"), (day, "d")):
            part[rows] = numbers[rows, kind.lower().index(letter)]
        short[rows] = "y" in kind
    if short.any():
        year[short] = _with_centuries(year[short], near)
    dates, valid = make_dates(year, month, np.maximum(day, 1))
    valid &= (day > 0) | (day == 0).all()
    clock = numbers[:, 3]
    if len(np.unique(clock)) > 2:  # hours, so a change to summer time must not look like a gap
        clock = clock - (numbers[:, 4] - numbers[0, 4])
    times = dates.astype("datetime64[s]") + clock.astype("timedelta64[s]")
    return Reading(times, valid, bool((day == 0).all()), bool(short.any()))


def make_dates(year: Ints, month: Ints, day: Ints) -> tuple[Dates, Bools]:
    """The dates, and which of them exist."""
    dates = to_date(year, month, day)
    _, month_back, day_back = from_date(dates)
    return dates, (month_back == month) & (day_back == day)


def _with_centuries(year: Ints, near: int | None) -> Ints:
    running = np.rint(np.unwrap(year, period=100)).astype(np.int64)
    if near is not None:
        return running + 100 * round((near - running.min()) / 100)
    return running + 100 * ((2049 - running.max()) // 100)


def parse_date(text: str) -> tuple[int | None, int, int | None] | None:
    """Year, month and day of a date typed in a problem file: '2020-04-01', 'October', '1 Apr'.

    The year or the day may be absent. A date that can be read in two ways gives None.
    """
    text = text.strip()
    tokens = [token for token in _TOKEN.findall(text) if not _FILLER.fullmatch(token.casefold())]
    named = [month for token in tokens if (month := month_named(token))]
    days = [
        int(token) for token in tokens if token.isascii() and token.isdigit() and len(token) < 3
    ]
    if len(named) == 1 and len(tokens) == 1 + len(days) and len(days) < 2:
        exists = not days or make_dates(*np.array([[2004], [named[0]], days]))[1][0]
        return (None, named[0], days[0] if days else None) if exists else None
    stamp = parse_stamp(text)
    if stamp is None or "Y" not in stamp.order:
        return None
    readings = [read_stamps([stamp], order) for order in possible_orders([stamp])]
    dates = {reading.times[0].astype("datetime64[D]") for reading in readings if reading.valid[0]}
    if len(dates) != 1:
        return None
    year, month, day = (int(part[0]) for part in from_date(np.array(list(dates))))
    return year, month, None if readings[0].whole_months else day
