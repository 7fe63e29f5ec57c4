"""Years that do not begin in January: which month is their first, and which year names them."""

from __future__ import annotations

import re

from reservoir_cli.series.dates import month_named
from reservoir_cli.series.options import FileOptions
from reservoir_cli.series.text import refuse
from reservoir_cli.series.vocabulary import WATER_YEAR, words

_SPAN = re.compile(r"(?=\b([^\W\d]{3,9})\.?(?: \d\d?)? ?(?:[-–/]|to |bis )\W*\d* ?([^\W\d]{3,9}))")


def stated_first_month(text: str) -> int | None:
    """As in "Oct-Sep" or "1 July to 30 June"."""
    for match in _SPAN.finditer(text[:20_000]):
        first, last = month_named(match[1]), month_named(match[2])
        if first and last and first == last % 12 + 1:
            return first
    return None


def speaks_of_water_years(text: str) -> bool:
    if (first := stated_first_month(text)) is not None:
        return first > 1
    return names_water_years(text)


def names_water_years(text: str) -> bool:
    """Whether it calls its years water years, and nothing else."""
    return bool(WATER_YEAR.search(text)) and not re.search("calendar", text, re.IGNORECASE)


def numbered_from(
    label: str, text: str, year: int, options: FileOptions, likely: int | None = None
) -> tuple[int, bool]:
    """Where the months of a water year are numbered from 1: the calendar month that is number 1,
    and whether a year is named for its start. `year` is the name of the first."""
    if options.start is not None:
        is_named_so = options.start[0] == year if options.year_label is None else None
        return options.start[1], is_named_so or options.year_label == "start"
    if (first := likely or stated_first_month(text) or 10) == 1:
        return 1, True
    start = f"{year - (options.year_label != 'start'):04}-{first:02}-01"
    reason = (
        "its water years begin with month 1, which need not be January; give the day on which "
        f"water year {year} begins, as start: {start}. If these are calendar months that are "
        "sorted by their number, put the rows in order of time"
    )
    raise refuse(label, None, reason, start=start)


def naming_notice(heading: str, first_month: int, options: FileOptions) -> str | None:
    """An American water year is named for its end. Elsewhere, customs differ."""
    is_american = first_month == 10 and re.search(r"wat|\bwy", words(heading))
    if options.year_label or first_month == 1 or is_american:
        return None
    return (
        f"each '{heading}' is taken to be named for the year in which it ends; if it is named for "
        "its start, say year_label: start"
    )
