"""Dates that stand in one column, with perhaps the time of day in another."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from reservoir_cli.arrays import Dates
from reservoir_cli.model.calendar import DAY_SECONDS
from reservoir_cli.series import numbers
from reservoir_cli.series.daters import CLOCK, Scheme, is_regular, regular_times, seconds_of_day
from reservoir_cli.series.dates import Stamps, parse_stamp
from reservoir_cli.series.numeric_dates import FORMS, serials
from reservoir_cli.series.sheet import Row, Sheet, cells_of
from reservoir_cli.series.stamps import each, parse_column
from reservoir_cli.series.table import mostly, whole_number
from reservoir_cli.series.vocabulary import ENDING, REVISED, words

_TWO_YEARS = re.compile(r"(\d{4}) ?[-/–] ?(\d\d|\d{4})")
_SERIAL = "days, as a spreadsheet counts them"


def one_column(
    sheet: Sheet, sample: list[Row], width: int, named: dict[str, int], may_guess: bool
) -> Scheme | None:
    """Unless it `may_guess`, plain numbers are dates only under a heading that says so."""
    for column in _likeliest_first(sheet, sample, min(width, 20)):

        def dated_by(read: Callable[[list[str]], Stamps], column: int = column) -> Scheme:
            return Scheme((column,), lambda rows: read(cells_of(rows, column)))

        is_written = mostly(sample, column, parse_stamp)
        if is_written:
            scheme = _with_clock(sheet, sample, width, named, dated_by(parse_column))
            if not mostly(sample, column, numbers.is_number) or is_regular(sample, scheme.stamps):
                return scheme
        is_named = named.get("date") == column or (list(named.items()) == [("hour", column)])
        is_first = may_guess and column == 0 and len(named) < 2
        forms = FORMS | {_SERIAL: partial(serials, epoch=sheet.epoch)}
        for form, read in forms.items() if width > 1 and (is_named or is_first) else ():
            found = _with_clock(sheet, sample, width, named, dated_by(read))
            if (times := regular_times(sample, found.stamps)) is None:
                continue
            if form == _SERIAL and is_named:
                return found
            days = np.median(np.abs(np.diff(times))).astype(int) / DAY_SECONDS
            if days < 32 and (form != _SERIAL or _are_likely_serials(times, days)):
                notice = f"the numbers in column {column + 1} are read as dates ({form})"
                return replace(found, notice=notice)
        if is_written and named.get("date") == column:
            return scheme
    return None


def _are_likely_serials(times: Dates, days: float) -> bool:
    """Rows are counted from 1, which would be a day of 1900; and flows do not rise evenly."""
    is_recent = np.datetime64("1950") < times.min() and times.max() < np.datetime64("2050")
    steps = np.abs(np.diff(times)).astype(np.int64) / DAY_SECONDS
    return bool(is_recent and (days in (1, 7) or days >= 28) and np.ptp(steps) <= 0.11 * days)


def _likeliest_first(sheet: Sheet, sample: list[Row], width: int) -> list[int]:
    """The columns in their order, but for dates that never change, such as a station's opening,
    and those whose heading names the end of a period or the day of a revision."""
    spread = [*sheet.rows[:: len(sheet.rows) // 50 + 1], *sample[::20]]
    above = [row for row in sheet.rows[:300] if row.line < sample[0].line]

    def rank(column: int) -> int:
        if not mostly(sample[::8], column, parse_stamp):
            return 0
        if len(sample) > 3 and len(set(filter(parse_stamp, cells_of(spread, column)))) == 1:
            return 2
        texts = (c for c in reversed(cells_of(above, column)) if c and not parse_stamp(c))
        heading = words(next(texts, ""))
        return 2 if REVISED.search(heading) else int(bool(ENDING.search(heading)))

    return sorted(range(width), key=rank)


def _with_clock(
    sheet: Sheet, sample: list[Row], width: int, named: dict[str, int], dated: Scheme
) -> Scheme:
    """With the column that holds the time of day, if there is one."""
    (day,) = dated.keys
    for column in dict.fromkeys([day + 1, named.get("hour", day + 1)]):

        def timed(rows: list[Row], column: int = column) -> Stamps:
            return dated.stamps(rows).at(seconds_of_day(cells_of(rows, column)))

        scheme, cells = Scheme((day, column), timed), set(cells_of(sample, column))
        if column == day or dated.stamps(sample).numbers[:, 3].any():
            continue
        if mostly(sample, column, CLOCK.fullmatch):
            return scheme
        if width < 3 or not mostly(sample, column, _is_whole, 0.95):
            continue
        if cells in ({"2400"}, {"0000"}) and column < width - 1:
            return scheme
        seconds = np.unique(seconds_of_day(cells_of(sheet.rows[-3000:], column)))
        seconds = seconds[seconds >= 0]
        if named.get("hour") == column and timed(sample).found.mean() > 0.9:
            return scheme
        # Stations may be numbered too, but their numbers do not go once round the clock.
        fills_day = len(seconds) > 3 and len(seconds) * np.median(np.diff(seconds)) == DAY_SECONDS
        if fills_day and len(set(cells_of(sample, day))) < len(sample) / 3:
            return scheme
    return dated


def _is_whole(cell: str) -> bool:
    return whole_number(cell) is not None


def spanning_years(sample: list[Row], width: int, start: int, notice: str | None) -> Scheme | None:
    """Years written as 1990/91."""

    def first_year(cell: str) -> int | None:
        match = _TWO_YEARS.fullmatch(cell)
        return int(match[1]) if match and (int(match[2]) - int(match[1])) % 100 == 1 else None

    for column in range(min(width, 5)):
        if len(set(cells_of(sample, column))) == len(sample) > 1 and mostly(
            sample, column, first_year
        ):

            def stamps(rows: list[Row], column: int = column) -> Stamps:
                year = each(cells_of(rows, column), first_year)
                return Stamps.dated(year, start, 1, 0, year >= 0)

            return Scheme((column,), stamps, "water year", notice)
    return None
