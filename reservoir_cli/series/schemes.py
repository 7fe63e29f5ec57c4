"""How a table's rows are dated: by one column, or by several that each hold a part of the date."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import permutations

import numpy as np

from reservoir_cli.arrays import Dates, Ints
from reservoir_cli.model.calendar import MONTHS, from_date, to_date
from reservoir_cli.series import numbers
from reservoir_cli.series.dates import DAY_FIRST, Stamps, month_named, parse_stamp, read_stamps
from reservoir_cli.series.numeric_dates import FORMS, serials
from reservoir_cli.series.options import FileOptions
from reservoir_cli.series.sheet import Row, Sheet, cells_of
from reservoir_cli.series.stamps import each, parse_column
from reservoir_cli.series.table import mostly, whole_number
from reservoir_cli.series.vocabulary import ENDING, REVISED, ROMAN, WATER_YEAR, date_part, words
from reservoir_cli.series.water_years import naming_notice, numbered_from

_CLOCK = re.compile(r"(\d\d?:\d\d(:\d\d)?( ?[AP]M)?)( ?[-–] ?\d\d?:\d\d)?", re.IGNORECASE)
_TWO_YEARS = re.compile(r"(\d{4}) ?[-/–] ?(\d\d|\d{4})")
_THIRDS = {"i": 1, "ii": 2, "iii": 3, "上旬": 1, "中旬": 2, "下旬": 3, "上": 1, "中": 2, "下": 3}
_DAY = 86_400
_SERIAL = "days, as a spreadsheet counts them"
# What columns without telling headings may hold beside a year, and the days between such rows.
_GUESSES = (
    (("month", "day"), 1),
    (("month", "day", "hour"), 0),
    (("month", "day", "hour", "minute"), 0),
    (("month", "dekad"), 10),
    (("month", "day"), 10),
    (("month",), 30),
    (("dekad",), 10),
    (("week",), 7),
    (("day of year",), 1),
    (("day of year", "hour"), 0),
    ((), 365),
)

Dater = Callable[[list[Row]], Stamps]


@dataclass(frozen=True)
class Scheme:
    keys: tuple[int, ...]
    stamps: Dater
    step: str | None = None
    notice: str | None = None
    parts: dict[str, int] = field(default_factory=dict)  # where they are guessed


def find_scheme(
    sheet: Sheet, sample: list[Row], named: dict[str, int], options: FileOptions, month: int
) -> Scheme | None:
    """`named` gives the column that each part of a date heads. The problem's years start in
    `month`."""
    width = max(len(row.cells) for row in sample)
    start, notice = _start_of_water_years(sheet, options, month)
    if scheme := _spanning_years(sample, width, start, notice):
        return scheme
    written = _one_column(sheet, sample, width, named, options.start is None)
    if written is not None and not _is_constant(sheet, written):
        return written
    scheme = _named_columns(sheet, sample, named, options, start, notice)
    has_month = "month" in named or "water month" in named
    if scheme is not None and has_month and _is_regular(sample, scheme.stamps):
        return scheme
    # One heading that is not known must not leave its part of the date out.
    guessed = _guessed_columns(sample)
    if scheme is None or (guessed is not None and set(guessed.keys) > set(scheme.keys)):
        if guessed is not None and guessed.parts["year"] == named.get("water year"):
            parts = {"water year" if p == "year" else p: c for p, c in guessed.parts.items()}
            return _named_columns(sheet, sample, parts, options, start, notice)
        return guessed or written
    return scheme


def _is_constant(sheet: Sheet, scheme: Scheme) -> bool:
    stamps = scheme.stamps(sheet.rows[:: len(sheet.rows) // 50 + 1])
    found = stamps.numbers[stamps.found]
    return len(found) > 3 and bool((found == found[0]).all())


def named_parts(above: list[Row]) -> dict[str, int]:
    """The columns whose headings name a part of a date, from the lowest row that has any."""
    for row in reversed(above):
        found: dict[str, int] = {}
        for column, cell in enumerate(row.cells[:12]):
            if part := date_part(cell):
                is_minute = part == "month" and "hour" in found and "month" in found
                found.setdefault("minute" if is_minute else part, column)
        if found:
            return found
    return {}


def evenness(times: Dates) -> float:
    """The share of the span that the times fill, at their own commonest spacing."""
    gaps = np.diff(np.sort(times.astype(np.int64)))
    gaps = np.sort(gaps[gaps > 0]).astype(float)
    return float(min(1.0, len(gaps) * gaps[(len(gaps) - 1) // 2] / gaps.sum())) if len(gaps) else 1


def _times(sample: list[Row], dater: Dater) -> Dates | None:
    """The sample's dates, if numbers that need not be dates do run like them."""
    stamps = dater(sample)
    if stamps.found.sum() < max(2, 0.6 * len(sample)):
        return None
    reading = read_stamps(stamps[stamps.found], DAY_FIRST)
    times = reading.times[reading.valid]
    steps = np.diff(times).astype(np.int64)
    if reading.valid.mean() < 0.9 or not steps.any():
        return None
    return times if abs(np.sign(steps).mean()) > 0.8 and evenness(times) > 0.6 else None


def _is_regular(sample: list[Row], dater: Dater) -> bool:
    return _times(sample, dater) is not None


def _part(cell: str) -> int | None:
    number = whole_number(cell.split(":")[0].rstrip("年月日时時").removeprefix("WY").strip())
    return number if number is not None else _month(cell) or _THIRDS.get(cell.casefold())


def _year(cell: str) -> int | None:
    """A spreadsheet may group the thousands of a year."""
    return int(cell[0] + cell[2:]) if re.fullmatch(r"[12][,.'\s][0-9]{3}", cell) else _part(cell)


def _month(cell: str) -> int | None:
    return month_named(cell) or ROMAN.get(cell.casefold().rstrip("."))


def is_part(cell: str) -> bool:
    return _year(cell) is not None


def _seconds(cells: list[str]) -> Ints:
    """Times of day: as 13:30, as 1330, as hours, or as half or quarter hours counted from 1."""
    counts = each(cells, lambda cell: None if ":" in cell else whole_number(cell))
    if (counts >= 0).sum() <= len(cells) // 2:
        return each(cells, _clock)
    top = np.percentile(counts, 99.9, method="lower")
    if top <= 25:
        return np.where(counts <= 24, 3600 * counts, -1)
    if top in (48, 96) and (counts == top - 1).any():
        return np.where(counts <= top, counts * (_DAY // int(top)), -1)
    hour, minute = np.divmod(counts, 100)
    return np.where((counts <= 2400) & (minute < 60), 3600 * hour + 60 * minute, -1)


def _clock(cell: str) -> int | None:
    match = _CLOCK.fullmatch(cell)
    stamp = parse_stamp(f"2001-01-01 {match[1] if match else cell}".strip())
    return None if stamp is None else stamp.seconds


def _one_column(
    sheet: Sheet, sample: list[Row], width: int, named: dict[str, int], may_guess: bool
) -> Scheme | None:
    """Unless it `may_guess`, plain numbers are dates only under a heading that says so."""
    for column in _likeliest_first(sheet, sample, min(width, 20)):

        def dated_by(read: Callable[[list[str]], Stamps], column: int = column) -> Scheme:
            return Scheme((column,), lambda rows: read(cells_of(rows, column)))

        is_written = mostly(sample, column, parse_stamp)
        if is_written:
            scheme = _with_clock(sheet, sample, width, named, dated_by(parse_column))
            if not mostly(sample, column, numbers.is_number) or _is_regular(sample, scheme.stamps):
                return scheme
        is_named = named.get("date") == column or (list(named.items()) == [("hour", column)])
        is_first = may_guess and column == 0 and len(named) < 2
        forms = FORMS | {_SERIAL: partial(serials, epoch=sheet.epoch)}
        for form, read in forms.items() if width > 1 and (is_named or is_first) else ():
            found = _with_clock(sheet, sample, width, named, dated_by(read))
            if (times := _times(sample, found.stamps)) is None:
                continue
            if form == _SERIAL and is_named:
                return found
            days = np.median(np.abs(np.diff(times))).astype(int) / _DAY
            if days < 32 and (form != _SERIAL or _are_likely_serials(times, days)):
                notice = f"the numbers in column {column + 1} are read as dates ({form})"
                return replace(found, notice=notice)
        if is_written and named.get("date") == column:
            return scheme
    return None


def _are_likely_serials(times: Dates, days: float) -> bool:
    """Rows are counted from 1, which would be a day of 1900; and flows do not rise evenly."""
    is_recent = np.datetime64("1950") < times.min() and times.max() < np.datetime64("2050")
    steps = np.abs(np.diff(times)).astype(np.int64) / _DAY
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
            return dated.stamps(rows).at(_seconds(cells_of(rows, column)))

        scheme, cells = Scheme((day, column), timed), set(cells_of(sample, column))
        if column == day or dated.stamps(sample).numbers[:, 3].any():
            continue
        if mostly(sample, column, _CLOCK.fullmatch):
            return scheme
        if width < 3 or not mostly(sample, column, _is_whole, 0.95):
            continue
        if cells in ({"2400"}, {"0000"}) and column < width - 1:
            return scheme
        seconds = np.unique(_seconds(cells_of(sheet.rows[-3000:], column)))
        seconds = seconds[seconds >= 0]
        if named.get("hour") == column and timed(sample).found.mean() > 0.9:
            return scheme
        # Stations may be numbered too, but their numbers do not go once round the clock.
        fills_day = len(seconds) > 3 and len(seconds) * np.median(np.diff(seconds)) == _DAY
        if fills_day and len(set(cells_of(sample, day))) < len(sample) / 3:
            return scheme
    return dated


def _is_whole(cell: str) -> bool:
    return whole_number(cell) is not None


def _start_of_water_years(sheet: Sheet, options: FileOptions, month: int) -> tuple[int, str | None]:
    """The month, and a notice if it is assumed."""
    if options.start is not None and options.start[1] > 1:
        return options.start[1], None
    if any(re.search(r"\busgs\b|agency_cd", " ".join(r.cells), re.I) for r in sheet.rows[:60]):
        return 10, None
    start = month if month > 1 else 10
    return start, None if month > 1 else (
        f"its water years are taken to start in {MONTHS[start - 1].title()}; "
        "if they do not, give the first day as start"
    )


def _spanning_years(sample: list[Row], width: int, start: int, notice: str | None) -> Scheme | None:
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


def _split(
    parts: dict[str, int], start: int = 1, named_for_start: bool = False, first: int = 1
) -> Dater:
    """Dates from the columns in `parts`. The years begin in the month `start`, and the month that
    is numbered 1 is `first`."""

    def stamps(rows: list[Row]) -> Stamps:
        cells = {part: cells_of(rows, column) for part, column in parts.items()}
        found = {
            part: _seconds(own) if part == "hour" else each(own, _year if part == "year" else _part)
            for part, own in cells.items()
        }
        dated = np.all([values >= 0 for values in found.values()], axis=0)
        year = found["year"] - (start > 1 and not named_for_start)
        seconds = found.get("hour", 0) + 60 * found.get("minute", 0)
        short = all(len(cells["year"][k]) == 2 for k in np.flatnonzero(dated).tolist())
        if "month" in found:
            month, day = found["month"], found.get("day", 0)
            if "dekad" in found:
                third = found["dekad"] - 3 * (month - 1) * (found["dekad"] > 3)
                day = np.where((third >= 1) & (third <= 3), 10 * third - 9, 99)
            month = np.where((month >= 1) & (month <= 12), (month + first - 2) % 12 + 1, month)
            return Stamps.dated(year + (month < start), month, day, seconds, dated, short)
        count = next((found[p] for p in ("week", "dekad", "day of year") if p in found), None)
        if count is None:
            return Stamps.dated(year, start, 1, 0, dated)
        if "week" in found and start == 1:
            exists = (count >= 1) & (count <= 53)
            return Stamps.dated(year, exists, 1, 7 * _DAY * (count - 1), dated)
        top = 53 if "week" in found else 36 if "dekad" in found else 366
        exists = (count >= 1) & (count <= top)
        is_model = top == 366 and count.max() == 360 and (count == 360).sum() > 1
        if top == 36 or is_model:
            later, index = np.divmod(count - 1, 30 if is_model else 3)
            ahead, month = np.divmod(start - 1 + later, 12)
            year, month, day = year + ahead, month + 1, 1 + index * (1 if is_model else 10)
        else:
            days = np.where(exists, count - 1, 0) * (7 if top == 53 else 1)
            year, month, day = from_date(to_date(year, start) + days)
        return Stamps.dated(year, month * exists, day, seconds, dated)

    return stamps


def _named_columns(
    sheet: Sheet,
    sample: list[Row],
    named: dict[str, int],
    options: FileOptions,
    start: int,
    notice: str | None,
) -> Scheme | None:
    parts = {part: c for part, c in named.items() if part != "date" and mostly(sample, c, is_part)}
    if "hour" not in parts:
        parts.pop("minute", None)
    keys, for_start = tuple(parts.values()), options.year_label == "start"
    if len(parts) == 1 and "year" in parts and _says_water_years(sheet, sample[0].line):
        parts = {"water year": parts["year"]}
    is_counted = "water month" in parts and "month" not in parts
    if (counted := parts.pop("water month", None)) is not None and is_counted:
        parts["month"] = counted
        if "water year" in parts:
            parts.pop("year", None)
        elif "year" in parts:
            parts["water year"] = parts.pop("year")
    water_year = parts.pop("water year", None)
    if "year" in parts:
        start, notice, water_year = 1, None, None
    elif water_year is None:
        return None
    else:
        parts["year"] = water_year
    if "month" in parts:
        first = 1
        if water_year is not None:
            start, notice = _first_month(sheet, parts, start, notice)
            above = [row for row in sheet.rows[:200] if row.line < sample[0].line]
            if start == 1 and mostly(sample, parts["month"], whole_number):
                years = each(cells_of(sheet.rows, water_year), _year)
                text = " ".join(" ".join(row.cells) for row in above)
                year = int(years[years >= min(1000, years.max())].min())
                start, for_start = numbered_from(
                    sheet.label, text, year, options, _first_by_february(sheet, parts)
                )
                first, notice = start, None
            else:
                named_so = (c for c in cells_of(above, water_year) if date_part(c))
                notice = notice or naming_notice(next(named_so, "water year"), start, options)
        finer = ("day", "hour", "minute") if "day" in parts else ("dekad",)
        parts = {part: parts[part] for part in ("year", "month", *finer) if part in parts}
        step = None if len(parts) > 2 else "month"
        return Scheme(keys, _split(parts, start, for_start, first), step, notice)
    if "day" in parts and "week" not in parts:
        parts.setdefault("day of year", parts.pop("day"))
    if "dekad" in parts and max(each(cells_of(sample, parts["dekad"]), _part)) > 36:
        del parts["dekad"]  # a decade of years
    scheme = Scheme(keys, _split(parts, start, for_start), None, notice)
    if "week" in parts:
        return replace(scheme, step="week" if start == 1 else None)
    if "dekad" in parts or "day of year" in parts:
        return scheme
    return replace(scheme, step="year" if water_year is None else "water year")


def _first_by_february(sheet: Sheet, parts: dict[str, int]) -> int | None:
    """The calendar month that is numbered 1, as the one month without a 30th shows."""
    if "day" not in parts:
        return None
    month, day = (each(cells_of(sheet.rows, parts[part]), _part) for part in ("month", "day"))
    short = set(range(1, 13)) - set(month[day == 30].tolist())
    return (2 - short.pop()) % 12 + 1 if len(short) == 1 else None


def _says_water_years(sheet: Sheet, line: int) -> bool:
    """Whether the text above a table of years calls them water years, and nothing else."""
    above = " ".join(" ".join(row.cells) for row in sheet.rows[:200] if row.line < line)
    return bool(WATER_YEAR.search(above)) and not re.search("calendar", above, re.IGNORECASE)


def _first_month(
    sheet: Sheet, parts: dict[str, int], default: int, notice: str | None
) -> tuple[int, str | None]:
    """The month in which a column of water years turns over."""
    year, month = (each(cells_of(sheet.rows, parts[part]), _part) for part in ("year", "month"))
    year, month = (values[(year >= 0) & (month >= 0)] for values in (year, month))
    turns = np.flatnonzero(np.diff(year))
    if len(turns):
        first = int(month[turns[0] + (year[turns[0] + 1] > year[turns[0]])])
    else:
        first = int(month[0]) if len(set(month.tolist())) == 12 else default
    if first == 1:
        return 1, "its water years are taken to begin in January, as its rows do"
    return first, None if len(turns) else notice


def _guessed_columns(sample: list[Row]) -> Scheme | None:
    """Dates split over columns that have no telling headings."""
    width = int(np.median([len(row.cells) for row in sample]))
    values = {
        column: each(cells_of(sample, column), _part)
        for column in range(min(width - 1, 6))
        if mostly(sample, column, is_part)
    }
    tops = {column: np.percentile(own, 98, method="higher") for column, own in values.items()}
    middles = {column: np.median(own) for column, own in values.items()}
    limits = {"month": 12, "day": 31, "hour": 2400, "minute": 59, "week": 53, "day of year": 366}
    years = [c for c in values if 1500 <= middles[c] <= 2400]
    for names, days in _GUESSES:
        limits["dekad"] = 3 if "month" in names else 36
        for year in years:
            for others in permutations([c for c in values if c != year], len(names)):
                parts = {"year": year, **dict(zip(names, others, strict=True))}
                if any(middles[parts[name]] > limits[name] for name in names):
                    continue
                if "dekad" in parts and tops[parts["dekad"]] != limits["dekad"]:
                    continue
                if (times := _times(sample, _split(parts))) is None:
                    continue
                spacing = np.median(np.abs(np.diff(times))) / np.timedelta64(1, "D")
                if abs(spacing / days - 1) < 0.1 if days else _goes_round_the_clock(times, spacing):
                    step = {("month",): "month", ("week",): "week", (): "year"}.get(names)
                    return Scheme(tuple(parts.values()), _split(parts), step, parts=parts)
    return None


def _goes_round_the_clock(times: Dates, spacing: float) -> bool:
    steps = np.abs(np.diff(times)) / np.timedelta64(1, "D")
    return 0 < spacing <= 0.25 and bool((steps == spacing).mean() > 0.97)
