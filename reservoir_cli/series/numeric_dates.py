"""Dates that are written as plain numbers. Only their run down a column shows which form it is."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from reservoir_cli.arrays import Floats, Ints
from reservoir_cli.model.calendar import DAY_SECONDS, from_date, to_date
from reservoir_cli.series import numbers
from reservoir_cli.series.dates import Stamps
from reservoir_cli.series.stamps import each

_FIRST_YEAR, _LAST_YEAR = 1500, 2400


def _figures(cells: list[str]) -> Floats:
    return numbers.parse_all([cell.replace(",", ".") for cell in cells], ".")[0]


def _digits(cells: list[str], *lengths: int) -> Ints:
    """-1 for a cell that is not so many digits."""
    return each(cells, lambda c: int(c) if len(c) in lengths and c.isdecimal() else None)


def _is_year(year: Floats | Ints) -> np.ndarray:
    return (year >= _FIRST_YEAR) & (year <= _LAST_YEAR)


def serials(cells: list[str], epoch: str) -> Stamps:
    """Days as spreadsheets or MATLAB count them, or seconds or milliseconds since 1970."""
    values = _figures(cells)
    known = values[~np.isnan(values)]
    middle = np.median(np.abs(known)) if len(known) else 0
    origin, unit, low, high = epoch, DAY_SECONDS * 1.0, 60.0, 80_000.0
    if middle > 1e7:
        origin, unit = "1970-01-01", 1e-3 if np.abs(known).max() > 2e10 else 1.0
        low, high = -6e9 / unit, 6e9 / unit
    elif middle > 600_000:
        origin, low, high = "-0001-12-31", 600_000, 800_000
    elif _is_year(known).all():  # years, and not the days of 1905
        high = low
    found = (values > low) & (values < high)
    minutes = np.rint(np.where(found, values, 0) * unit / 60).astype(np.int64)
    days, minutes = np.divmod(minutes, 1440)
    return Stamps.dated(*from_date(np.datetime64(origin) + days), 60 * minutes, found)


def _day_of_year(cells: list[str]) -> Stamps:
    year, day = np.divmod(_digits(cells, 7), 1000)
    dated = from_date(to_date(year) + (day - 1))
    return Stamps.dated(*dated, 0, _is_year(year) & (dated[0] == year))


def _short_year_first(cells: list[str]) -> Stamps:
    number = _digits(cells, 6)
    return Stamps.dated(number // 10_000, number // 100 % 100, number % 100, 0, number > 0, True)


def _day_first(cells: list[str]) -> Stamps:
    rest, year = np.divmod(_digits(cells, 7, 8), 10_000)  # a spreadsheet drops the leading zero
    return Stamps.dated(year, rest % 100, rest // 100, 0, _is_year(year))


def _month_first(cells: list[str]) -> Stamps:
    rest, year = np.divmod(_digits(cells, 7, 8), 10_000)
    return Stamps.dated(year, rest // 100, rest % 100, 0, _is_year(year))


def _years_and_fractions(cells: list[str]) -> tuple[Ints, Floats]:
    values = _figures(cells)
    year, fraction = np.divmod(np.where(_is_year(values), values, 0), 1)
    return year.astype(np.int64), fraction


def _point_month(cells: list[str]) -> Stamps:
    year, fraction = _years_and_fractions(cells)
    month = np.rint(100 * fraction).astype(np.int64)
    found = (month > 0) & (np.abs(100 * fraction - month) < 1e-6)
    return Stamps.dated(year, month, 0, 0, found)


def _decimal_year(cells: list[str]) -> Stamps:
    year, fraction = _years_and_fractions(cells)
    month = np.minimum((12 * fraction + 0.07).astype(np.int64), 11) + 1  # 0.08 stands for 1/12
    return Stamps.dated(year, month, 0, 0, (year > 0) & fraction.any())


FORMS: dict[str, Callable[[list[str]], Stamps]] = {
    "YYYYDDD": _day_of_year,
    "YYMMDD": _short_year_first,
    "DDMMYYYY": _day_first,
    "MMDDYYYY": _month_first,
    "YYYY.MM": _point_month,
    "years with a fraction": _decimal_year,
}
