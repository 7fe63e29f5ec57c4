"""Periods, seasons and their true lengths.

A *season* is a period's place in the repeating year, or in a finite horizon. Seasons of one name
can differ in length (February, the last week), and a rate gives another volume in each. So every
table of the problem has *rows*: first one for each season at its mean length, which is what
methods plan on, then one for each other length that a dated period can have. Where a series is
given by date, each of its periods has one more row. Where one varies with the Markov outcome, all
rows come again for each *case* of it, and the first case holds the means.

Dates are NumPy's `datetime64[D]`, whose range is far wider than any record.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from reservoir_cli.arrays import Dates, Floats, Ints

Step = Literal["day", "week", "month", "year"]

PER_YEAR: dict[str, int] = {"day": 365, "week": 52, "month": 12, "year": 1}
MONTHS = (
    "january", "february", "march", "april", "may", "june",
    "july", "august", "september", "october", "november", "december",
)  # fmt: skip
DAY_SECONDS = 86_400
COMMON_YEAR = 2001  # it and the next have no leap day
_LEAP_DAY = np.datetime64("2004-02-29")
_LENGTHS = {"week": (7.0, 8.0, 9.0), "year": (365.0, 366.0)}


def to_date(year: ArrayLike, month: ArrayLike = 1, day: ArrayLike = 1) -> Dates:
    months = (np.asarray(year, np.int64) - 1970) * 12 + np.asarray(month, np.int64) - 1
    days = (np.asarray(day, np.int64) - 1).astype("timedelta64[D]")
    return np.asarray(months.astype("datetime64[M]").astype("datetime64[D]") + days)


def from_date(dates: Dates) -> tuple[Ints, Ints, Ints]:
    """Year, month and day."""
    months = dates.astype("datetime64[M]")
    count = months.astype(np.int64)
    return count // 12 + 1970, count % 12 + 1, (dates - months).astype(np.int64) + 1


def days_between(edges: Dates) -> Floats:
    return np.diff(edges).astype(np.float64)


def is_leap_day(dates: Dates) -> np.ndarray:
    _, month, day = from_date(dates)
    return (month == 2) & (day == 29)


def day_of_year(dates: Dates) -> Ints:
    """0 to 364; 29 February shares the number of the 28th, so that no later date slips."""
    _, month, day = from_date(dates)
    common = to_date(COMMON_YEAR, month, np.where((month == 2) & (day == 29), 28, day))
    return (common - to_date(COMMON_YEAR)).astype(np.int64)


def step_edges(step: str, first: Dates | np.datetime64, count: int) -> Dates:
    """The `count + 1` bounds of consecutive periods; weeks here have seven days."""
    index = np.arange(count + 1)
    if step in ("day", "week"):
        return np.asarray(first + (index * (7 if step == "week" else 1)).astype("timedelta64[D]"))
    year, month, day = from_date(np.asarray(first))
    return to_date(year, month + index * (12 if step == "year" else 1), day)


def starts_of(first: Dates, days: Floats) -> Dates:
    """(n, T): where consecutive periods of so many `days` (n or 1, T) start, from each `first`."""
    before = np.rint(np.cumsum(days, axis=1) - days).astype("timedelta64[D]")
    return np.asarray(first[:, None] + before)


@dataclass(frozen=True)
class Timeline:
    """The periods of a simulation."""

    season: Ints  # (T,)
    row: Ints  # (1, T), or (scenarios, T) where scenarios fall in different years
    year: Ints  # (T,) the count of whole years before each period; -1 in a part year
    edges: Dates | None = None  # (T + 1,)

    def __len__(self) -> int:
        return len(self.season)


@dataclass(frozen=True)
class Time:
    """How the problem divides time. `periods` is the horizon, or the length of the cycle."""

    periods: int
    cyclic: bool = False
    discount: float = 1.0
    step: Step | None = None
    month: int = 1
    day: int = 1
    year: int | None = None
    lengths: tuple[float, ...] = ()  # in days, where the one horizon that can come is known
    # For each period that has a row of its own: its first day, counted from 1970, and its usual
    # row.
    dates: tuple[tuple[int, int], ...] = ()
    cases: int = 1

    @property
    def per_year(self) -> int | None:
        return PER_YEAR[self.step] if self.step else None

    def start_in(self, year: ArrayLike) -> Dates:
        return to_date(year, self.month, self.day)

    def edges(self, year: int, years: int = 1) -> Dates:
        """The bounds of the horizon, or of `years` cycles, that start in `year`."""
        assert self.step is not None
        first = self.start_in(year)
        if not self.cyclic:
            return step_edges(self.step, first, self.periods)
        if self.step == "day":
            return step_edges("day", first, int((self.start_in(year + years) - first).astype(int)))
        if self.step == "week":  # 52 to a year; the last takes the days left over
            starts = self.start_in(year + np.arange(years + 1))
            weeks = starts[:-1, None] + (7 * np.arange(52)).astype("timedelta64[D]")
            return np.append(weeks.ravel(), starts[-1])
        return step_edges(self.step, first, self.periods * years)

    @cached_property
    def nominal_edges(self) -> Dates:
        return self.edges(COMMON_YEAR if self.cyclic or self.year is None else self.year)

    @cached_property
    def _rows(self) -> tuple[Ints, Floats]:
        season = np.arange(self.periods)
        if self.step is None:
            return season, np.full(self.periods, np.nan)
        days = days_between(self.nominal_edges)
        if self.step == "day":
            if self.cyclic:
                season = np.append(season, self.season_of(np.array([_LEAP_DAY])))
            return season, np.ones(len(season))
        mean = np.array(self.lengths or days)
        if self.step == "month":
            february = days <= 29
            lengths = [np.where(february, 28.0, days), np.where(february, 29.0, days)]
            if self.cyclic:
                mean[february] = 28.25
        else:
            lengths = [np.full(self.periods, length) for length in _LENGTHS[self.step]]
            if self.cyclic:
                mean[-1] += 0.25
        return np.tile(season, 1 + len(lengths)), np.concatenate([mean, *lengths])

    @cached_property
    def _dates(self) -> Ints:
        return np.array(self.dates, np.int64).reshape(-1, 2).T

    @property
    def own_dates(self) -> Dates:
        """The first day of each period that has a row of its own. These rows come last."""
        return self._dates[0].astype("datetime64[D]")

    @cached_property
    def usual_row(self) -> Ints:
        """For each row, that of the same season and length in any year and the mean case."""
        return np.append(np.tile(np.arange(self.usual_rows), self.cases), self._dates[1])

    @property
    def usual_rows(self) -> int:
        """In each case."""
        return len(self._rows[0])

    @property
    def first_dated_row(self) -> int:
        return self.usual_rows * self.cases

    def own_rows(self, rows: Ints, starts: Dates) -> Ints:
        """For periods of a record: the row of each one's own date, where it has one."""
        if not self.dates:
            return rows
        usual = self.first_dated_row
        own, wanted = (
            self._dates[0] * usual + self._dates[1],
            starts.astype(np.int64) * usual + rows,
        )
        order = np.argsort(own)
        k = order[np.minimum(np.searchsorted(own[order], wanted), len(own) - 1)]
        return np.where(own[k] == wanted, usual + k, rows)

    def dated_row(self, day: np.datetime64, season: int) -> int | None:
        """The own row of the period that holds a day. Of overlapping horizons, that which has it
        nearest to `season`; a record's own weeks may be one off."""
        rows = np.arange(self.first_dated_row, self.rows)
        since = (day - self.own_dates).astype(np.int64)
        rows = rows[(since >= 0) & (since < self.row_days[rows])]
        apart = np.abs(self.row_season[rows] - season) * (not self.cyclic)
        return int(rows[apart.argmin()]) if (apart <= (self.step == "week")).any() else None

    @cached_property
    def next_row(self) -> Ints:
        """The row that a plan expects after each; -1 at the end of a finite horizon."""
        season = self.row_season + 1
        found = (
            season % self.periods if self.cyclic else np.where(season < self.periods, season, -1)
        )
        dated = np.arange(self.first_dated_row, self.rows - 1)
        found[dated] = np.where(found[dated] < 0, -1, dated + 1)
        return found

    @cached_property
    def row_season(self) -> Ints:
        return self._rows[0][self.usual_row]

    @cached_property
    def row_days(self) -> Floats:
        """Each row's length; NaN for abstract periods."""
        return self._rows[1][self.usual_row]

    @cached_property
    def row_stretch(self) -> Floats:
        """Each row's length over the mean length of its season."""
        return self.row_days / self.row_days[self.row_season] if self.step else np.ones(self.rows)

    @property
    def rows(self) -> int:
        return len(self.row_season)

    @cached_property
    def row_start(self) -> Dates:
        """A date on which each row's period starts."""
        dates = self.nominal_edges[self.row_season]
        if self.step == "day" and self.cyclic:
            dates[self.usual_row == self.periods] = _LEAP_DAY
        return dates

    def water_year(self, dates: Dates) -> Ints:
        """The calendar year in which the problem's year that holds each date starts."""
        year = from_date(dates)[0]
        return year - (dates < self.start_in(year))

    def season_before(self, season: int) -> int:
        """The first period of a finite horizon stands in for the one before it."""
        return (season - 1) % self.periods if self.cyclic else max(season - 1, 0)

    def seasons_ahead(self, season: int, count: int) -> Ints:
        """Of so many periods from this one on, as far as a finite horizon goes."""
        ahead = season + np.arange(count)
        return ahead % self.periods if self.cyclic else ahead[ahead < self.periods]

    def timeline_ahead(self, season: int, row: int, start: np.datetime64, count: int) -> Timeline:
        """Of so many periods from the one that has this season, row and first day."""
        assert self.step is not None
        edges, seasons = step_edges(self.step, start, count), self.seasons_ahead(season, count)
        if self.cyclic:
            every = self.edges(
                int(self.water_year(np.array([start]))[0]), count // self.periods + 2
            )
            edges = every[every >= start][: count + 1] if start in every else edges
            seasons = self.dated(edges).season
        rows = self.own_rows(self.rows_of(seasons, edges), edges[:-1])
        seasons[0], rows[0] = season, row
        return Timeline(seasons, rows[None], np.full(len(rows), -1), edges)

    def edges_around(self, times: Dates, own: Dates | None) -> Dates:
        """Of periods that hold these times. Weeks go on from a record's `own`."""
        year = replace(self, periods=self.per_year or 1, cyclic=True)
        first, last = year.water_year(
            np.array([times.min(), times.max()], "datetime64[D]")
        ).tolist()
        edges = year.edges(first - 1, last - first + 4)
        if self.step != "week" or own is None or (np.diff(own).astype(int) != 7).any():
            return edges
        weeks = np.arange(*((edges[[0, -1]] - own[0]).astype(int) // 7))
        return np.asarray(own[0] + (7 * weeks).astype("timedelta64[D]"))

    def row_before(self, row: int, start: np.datetime64 | None = None) -> int:
        """The row of the period before this one, at its true length if this one's first day is
        known."""
        season = self.season_before(int(self.row_season[row]))
        if start is None or (not self.cyclic and not self.row_season[row]):
            return season
        edges = start - np.array([self.days_before(row, start), 0]).astype("timedelta64[D]")
        return int(self.rows_of(np.array([season]), edges)[0])

    def days_before(self, row: int, start: np.datetime64 | None = None) -> float:
        """The length of the period before this one, whose first day may be known."""
        if self.step not in ("month", "year") and (self.step != "week" or not self.cyclic):
            return float(self.row_days[row])
        day: Any = np.array([self.row_start[row] if start is None else start]) - np.timedelta64(
            1, "D"
        )
        year = replace(self, periods=PER_YEAR[self.step], cyclic=True)
        edges = year.edges(int(year.water_year(day)[0]))
        return float(days_between(edges)[np.searchsorted(edges, day[0], "right") - 1])

    def season_of(self, dates: Dates) -> Ints:
        """The place in the repeating year of the period that holds each date."""
        if self.step == "day":
            return (day_of_year(dates) - day_of_year(self.start_in(COMMON_YEAR))) % 365
        if self.step == "week":
            days = (dates - self.start_in(self.water_year(dates))).astype(np.int64)
            return np.minimum(days // 7, 51)
        if self.step == "month":
            return (from_date(dates)[1] - self.month) % 12
        return np.zeros(dates.shape, np.int64)

    def rows_of(self, season: Ints, edges: Dates) -> Ints:
        """The row of each dated period: its season at its true length."""
        if self.step == "day":
            return np.where(is_leap_day(edges[:-1]) & self.cyclic, self.periods, season)
        lengths = self._rows[1].reshape(-1, self.periods)[1:, season]
        return (1 + np.abs(lengths - days_between(edges)).argmin(axis=0)) * self.periods + season

    def dated(self, edges: Dates) -> Timeline:
        """The timeline of a cyclic problem over any run of dated periods."""
        middle = edges[:-1] + np.diff(edges) // 2
        season, year = self.season_of(middle), self.water_year(middle)
        whole = ~(
            ((year == year[0]) & (season[0] > 0))
            | ((year == year[-1]) & (season[-1] < self.periods - 1))
        )
        count = np.where(whole, year - year[0] - (season[0] > 0), -1)
        return Timeline(season, self.rows_of(season, edges)[None], count, edges)

    def undated(self, length: int) -> Timeline:
        """`length` periods from the first season on, each of its mean length."""
        index = np.arange(length)
        per_year = self.per_year or self.periods
        year = np.where(index < length // per_year * per_year, index // per_year, -1)
        return Timeline(index % self.periods, (index % self.periods)[None], year)

    def timeline(self, years: int = 1) -> Timeline:
        """The finite horizon, or `years` cycles on the true calendar."""
        if not self.cyclic:
            line = self.undated(self.periods)
            dated = self.step is not None and self.year is not None
            return Timeline(line.season, line.row, line.year, self.nominal_edges if dated else None)
        if self.step is None:
            return self.undated(self.periods * years)
        return self.dated(self.edges(COMMON_YEAR if self.year is None else self.year, years))

    def season_name(self, season: int) -> str:
        if self.step is None or self.step == "year" or (not self.cyclic and self.year is None):
            return f"period {season + 1}"
        start = self.nominal_edges[season : season + 1]
        if not self.cyclic:
            return str(start[0])
        _, month, day = from_date(start)
        name = MONTHS[month[0] - 1].capitalize()
        return name if self.step == "month" else f"{day[0]} {name}"

    def row_name(self, row: int) -> str:
        if (own := row - self.first_dated_row) >= 0:
            return f"the {self.step} of {self.own_dates[own]}"
        return self.season_name(int(self.row_season[row]))


def consecutive_edges(step: str, start: tuple[int, int, int], count: int) -> Dates:
    """The bounds of `count` undated rows from a year, month and day; weeks come 52 to a year."""
    if step == "week":
        return Time(52, True, 1.0, "week", *start[1:]).edges(start[0], count // 52 + 1)[: count + 1]
    return step_edges(step, to_date(*start), count)
