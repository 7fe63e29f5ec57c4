"""Dates in any common spelling. A column is read as a whole, since one cell may fit two ways."""

from __future__ import annotations

import datetime
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from reservoir_cli.arrays import Bools, Dates, Ints
from reservoir_cli.model.calendar import DAY_SECONDS, from_date, to_date
from reservoir_cli.series.vocabulary import unaccented

_MONTH_NAMES = (
    "january januar janner janvier enero janeiro gennaio januari",
    "february februar fevrier febrero fevereiro febbraio februari",
    "march marz maerz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maio maggio mei maj",
    "june juni juin junio junho giugno",
    "july juli juillet julio julho luglio",
    "august aout agosto augustus augusti agustus",
    "september septembre septiembre setembro settembre",
    "october oktober octobre octubre outubro ottobre",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dezembro dicembre desember",
)
_MONTHS = {
    name[:size]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for size in (3, 4, len(name))
    if name[:size] != "jui"
}
# Czech, Finnish, Hungarian, Indonesian, Polish, Romanian, Russian and Turkish. Their short forms
# clash with each other, so only those that are listed count.
_OTHER_MONTH_NAMES = (
    "leden tammikuu ianuarie ian styczen sty январь янв ocak oca",
    "unor helmikuu februarie luty lut февраль фев февр subat sub",
    "brezen maaliskuu marcius maret martie marzec март мар mart",
    "duben huhtikuu aprilis aprilie kwiecien kwi апрель апр nisan nis",
    "kveten toukokuu majus май mayıs mayis",
    "cerven kesakuu junius iunie iun czerwiec cze июнь июн haziran haz",
    "cervenec heinakuu julius iulie iul lipiec lip июль июл temmuz tem",
    "srpen elokuu augusztus sierpien sie август авг agustos",
    "zari syyskuu szeptember szept septembrie wrzesien wrz сентябрь сен сент eylul eyl",
    "rijen lokakuu octombrie pazdziernik paz октябрь окт ekim eki",
    "listopad marraskuu noiembrie noi lis ноябрь ноя нояб kasım kasim kas",
    "prosinec joulukuu decembrie grudzien gru декабрь дек aralık aralik ara",
)
_MONTHS |= {
    unaccented(name): month
    for month, names in enumerate(_OTHER_MONTH_NAMES, 1)
    for name in names.split()
}
_CLOCK_FIRST = re.compile(r"(\d\d?:\d\d(?::\d\d)?)[ _]+(.{6,})")
_DEKAD = re.compile(r"(\d{4})[-/. ]?(\d\d)[-/. ]?(?:d(?:ek)?([123])|(i{1,3}))", re.IGNORECASE)
_UNTIL = (" - ", " – ", " to ", " bis ", "-", "–", "/")
_FILLER = re.compile(r"(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?|st|nd|rd|th|of|de|m")
_ISO = re.compile(r"(\d{4,6})-(\d\d)-(\d\d)", re.ASCII)
_CLOCK = re.compile(
    r"(?:,?\s+|[T_/:-])(?:(\d{1,2})[:h](\d\d)(?::(\d\d)(?:[.,]\d+)?)?"
    r"|(?<=\d\d.)(\d\d)(\d\d)(\d\d)?|(?<=\d\dT)(\d\d))"
    r"\s*([ap]\.?m\.?)?\s*(?:[a-z]{1,4})?\s*(?:([+-])(\d\d):?(\d\d)?)?$",
    re.IGNORECASE | re.ASCII,
)
_SHAPE = re.compile(r"[^\W_]+([-/.,' _]{1,2}[^\W_]+){0,4}\.?")
_TOKEN = re.compile(r"[0-9]+|[^\W\d_]+")

DAY_FIRST, MONTH_FIRST, YEAR_FIRST = "day-first", "month-first", "year-first"
DAYS_360, DAYS_365 = "360-day", "365-day"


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


ORDERS = ("", "Ymd", "ymd", "dmY", "dmy", "xmx", "xxY", "xxx")


@dataclass(frozen=True)
class Stamps:
    """A column of stamps."""

    orders: Ints  # (rows,) places in ORDERS; 0 where a row has no date
    numbers: Ints  # (rows, 5) as in a Stamp

    @classmethod
    def of(cls, stamps: Sequence[Stamp | None] | Stamps) -> Stamps:
        if isinstance(stamps, Stamps):
            return stamps
        rows = [(ORDERS.index(s.order), *s[1:]) if s else (0,) * 6 for s in stamps]
        table = np.array(rows, np.int64).reshape(-1, 6)
        return cls(table[:, 0], table[:, 1:])

    @classmethod
    def dated(
        cls,
        year: ArrayLike,
        month: ArrayLike,
        day: ArrayLike,
        seconds: ArrayLike,
        found: Bools,
        short: bool = False,
    ) -> Stamps:
        parts = np.broadcast_arrays(year, month, day, seconds, np.zeros(len(found), np.int64))
        return cls(found * ORDERS.index("ymd" if short else "Ymd"), np.column_stack(parts))

    @property
    def found(self) -> Bools:
        return self.orders > 0

    def __getitem__(self, rows: Ints | Bools) -> Stamps:
        return Stamps(self.orders[rows], self.numbers[rows])

    def at(self, seconds: Ints) -> Stamps:
        """With these times of day; a row whose time is below zero has no date."""
        numbers = self.numbers.copy()
        numbers[:, 3] = seconds
        return Stamps(self.orders * (seconds >= 0), numbers)


def month_named(word: str) -> int | None:
    return _MONTHS.get(unaccented(word.casefold()).strip(". "))


def parse_stamp(cell: str) -> Stamp | None:
    """What a cell says if it has the form of a date; whether that date exists is checked later."""
    if match := _ISO.fullmatch(cell):
        return Stamp("Ymd", int(match[1]), int(match[2]), int(match[3]))
    if not 5 <= len(cell) <= 50:
        return None
    cell = cell if cell.isascii() else unicodedata.normalize("NFKC", cell)
    if match := _DEKAD.fullmatch(cell):
        return Stamp("Ymd", int(match[1]), int(match[2]), 10 * int(match[3] or len(match[4])) - 9)
    if match := _CLOCK_FIRST.fullmatch(cell):
        cell = f"{match[2]} {match[1]}"
    for word in _UNTIL if len(cell) > 16 else ():  # of a span, the start counts
        half = (len(cell) - len(word)) // 2
        if cell[half:-half] == word and parse_stamp(cell[-half:]):
            return parse_stamp(cell[:half])
    # Digits without a colon are a time only after a whole date, so try each place where one starts.
    clock = _CLOCK.search(cell, 5)
    while clock is not None:
        day = _parse_day(cell[: clock.start()])
        if day is not None and (day.third or clock[1]):
            return _at(day, clock)
        clock = _CLOCK.search(cell, clock.start() + 1)
    return _parse_day(cell)


def _at(day: Stamp, clock: re.Match[str]) -> Stamp | None:
    hour, minute, second = (int(clock[k] or clock[k + 3] or 0) for k in (1, 2, 3))
    hour, offset = int(clock[7] or hour), 0
    if clock[8]:
        hour = hour % 12 + (12 if clock[8][0] in "pP" else 0)
    if hour > 24 or minute > 59:
        return None
    if clock[9]:
        offset = int(clock[9] + "1") * (3600 * int(clock[10]) + 60 * int(clock[11] or 0))
    return day._replace(seconds=3600 * hour + 60 * minute + second, offset=offset)


def _parse_day(text: str) -> Stamp | None:
    if not text.isascii():
        text = re.sub("[年月년월] ?", "-", text).rstrip("日일")
    text = text.rstrip("-")
    if text.isascii() and text.isdigit():
        if len(text) in (6, 8) and "1500" <= text[:4] <= "2400":
            return Stamp("Ymd", int(text[:4]), int(text[4:6]), int(text[6:] or 0))
        if len(text) in (10, 12, 14) and "1500" <= text[:4] <= "2400":
            clock = 3600 * int(text[8:10]) + 60 * int(text[10:12] or 0) + int(text[12:] or 0)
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
    closing: bool = False  # whether the times end their periods, as 24:00 shows
    calendar: str | None = None


_ORDERS = {
    DAY_FIRST: {"xxY": "dmY", "xxx": "dmy", "xmx": "dmy"},
    MONTH_FIRST: {"xxY": "mdY", "xxx": "mdy", "xmx": "dmy"},
    YEAR_FIRST: {"xxY": "dmY", "xxx": "ymd", "xmx": "ymd"},
}


def possible_orders(stamps: Sequence[Stamp] | Stamps) -> list[str]:
    """The orders that give different readings."""
    kinds = {ORDERS[k] for k in np.flatnonzero(np.bincount(Stamps.of(stamps).orders))}
    orders = [DAY_FIRST]
    if kinds & {"xxY", "xxx"}:
        orders.append(MONTH_FIRST)
    if kinds & {"xxx", "xmx"}:
        orders.append(YEAR_FIRST)
    return orders


def read_stamps(stamps: Sequence[Stamp] | Stamps, order: str, near: int | None = None) -> Reading:
    """`near` is a year close to the first, which settles the century of two-digit years."""
    column = Stamps.of(stamps)
    numbers = column.numbers
    year, month, day = np.zeros((3, len(numbers)), np.int64)
    short = np.zeros(len(numbers), bool)
    for k in np.flatnonzero(np.bincount(column.orders)):
        rows, kind = column.orders == k, _ORDERS[order].get(ORDERS[k], ORDERS[k])
        for part, letter in ((year, "y"), (month, "m"), (day, "d")):
            part[rows] = numbers[:, kind.lower().index(letter)][rows]
        short[rows] = "y" in kind
    if short.any():
        year[short] = _with_centuries(year[short], near)
    dates, valid = make_dates(year, month, np.maximum(day, 1))
    valid &= (day > 0) | (day == 0).all()
    clock = numbers[:, 3]
    closing = bool((clock == DAY_SECONDS).sum() > (clock == 0).sum())
    if numbers[:, 4].any() and len(np.unique(clock)) > 2:
        clock = clock - (numbers[:, 4] - numbers[0, 4])  # summer time must not look like a gap
    times, calendar = dates.astype("datetime64[s]") + clock.astype("timedelta64[s]"), None
    if ((month == 2) & (day == 30)).any() and day.max() == 30 and _has_short_months(month, day):
        valid = (month >= 1) & (month <= 12) & (day >= 1)
        times, calendar = stretched(year, month, day, clock, 30), DAYS_360
    return Reading(times, valid, bool((day == 0).all()), bool(short.any()), closing, calendar)


def _has_short_months(month: Ints, day: Ints) -> bool:
    """Whether 30 February belongs to a calendar of 360 days, and is no slip of the pen."""
    return bool(np.isin(month[day == 30], (1, 3)).any())


def stretched(year: Ints, month: Ints, day: Ints, seconds: Ints, days: Ints | int) -> Dates:
    """Times in a model's months of so many `days`, each laid over the true month."""
    start = to_date(year, month).astype("datetime64[s]")
    length = (to_date(year, month + 1) - to_date(year, month)).astype(np.int64)
    return start + (-(-((day - 1) * DAY_SECONDS + seconds) * length // days)).astype(
        "timedelta64[s]"
    )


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
