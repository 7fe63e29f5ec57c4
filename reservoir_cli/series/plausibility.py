"""Signs that a file's layout was not understood. A remedy that is offered first would hide them."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from reservoir_cli.arrays import Dates, Floats, Ints
from reservoir_cli.model.calendar import DAY_SECONDS
from reservoir_cli.series import numbers
from reservoir_cli.series.dates import month_named
from reservoir_cli.series.sheet import cells_of
from reservoir_cli.series.table import Table
from reservoir_cli.series.text import refuse
from reservoir_cli.series.vocabulary import STATION, VARIABLE, quantity_of, words

NOT_UNDERSTOOD = "its layout is not understood"
PERHAPS = "its layout may not be understood"
_RUN = 6  # rows at one spacing that make a step, and no run of gaps


@dataclass(frozen=True)
class Doubt:
    text: str
    line: int | None = None
    remedy: dict[str, Any] = field(default_factory=dict)
    is_grave: bool = False  # whether filling or averaging would give wrong flows
    advice: str = (
        "keep one part with range, or put the parts in files of their own; if the rows do "
        "belong together, state their step, with gaps or repeats"
    )


def spacing_name(seconds: int) -> str:
    for name, low, high in (("day", 0.9, 1.1), ("month", 27, 32), ("year", 359, 367)):
        if low <= seconds / DAY_SECONDS <= high:
            return f"a {name}"
    size, name = (DAY_SECONDS, "day") if seconds > DAY_SECONDS else (3600, "hour")
    size, name = (size, name) if seconds >= 3600 else (60, "minute")
    return "an hour" if seconds == 3600 else f"{seconds / size:g} {name}s"


def step_change(times: Dates, lines: Ints) -> Doubt | None:
    """Where a long run at one spacing gives way to a long run at another."""
    distinct, rows = np.unique(times.astype(np.int64), return_index=True)
    gaps = np.diff(distinct)
    for low, high in ((0.9, 1.1), (8, 11), (27, 32), (359, 367)):  # steps of uneven length
        within = (gaps >= low * DAY_SECONDS) & (gaps <= high * DAY_SECONDS)
        gaps = np.where(within, round((low + high) / 2 + 0.1) * DAY_SECONDS, gaps)
    starts = np.flatnonzero(np.diff(gaps, prepend=-1))
    starts = starts[np.diff(starts, append=len(gaps)) >= _RUN]
    changes = np.flatnonzero(np.diff(gaps[starts]))
    if not len(changes):
        return None
    before, after = starts[changes[0]], starts[changes[0] + 1]
    steps = [spacing_name(int(gaps[k])) for k in (before, after)]
    when = np.datetime64(int(distinct[after]), "s").astype("datetime64[D]")
    text = f"its rows are {steps[0]} apart, and from {when} {steps[1]}"
    return Doubt(
        text, int(lines[rows[after]]), is_grave=max(gaps[[before, after]]) > 26 * DAY_SECONDS
    )


def stacked_series(table: Table, period: Ints, chosen: list[int]) -> Doubt | None:
    """The column that tells apart the rows of one date."""
    counts = np.bincount(period)
    best, repeats = None, len(period) - np.count_nonzero(counts)
    for column in range(min(table.width, 40)):
        if column in table.keys or column in chosen:
            continue
        cells = cells_of(table.rows, column)
        labels = {cell: k for k, cell in enumerate(dict.fromkeys(cells))}
        if not 1 < len(labels) <= min(3 * counts.max(), len(cells) / 2):
            continue
        pairs = period * len(labels) + np.array([labels[cell] for cell in cells])
        left = len(cells) - len(np.unique(pairs))
        if left < 0.7 * repeats and (best is None or left < best[0]):
            best = left, column, list(labels)
    if best is None:
        return None
    name, found = table.name(best[1]), best[2]
    listing = ", ".join(label[:30] for label in found[:6]) + ", ..." * (len(found) > 6)
    pick = _likeliest(found)
    text = f"column '{name}' tells them apart ({listing})"
    if len(found) > 3 and all(map(numbers.is_number, found)) and not STATION.search(words(name)):
        text += "; if it holds a part of the date, head it month, dekad, day, hour or minute"
    return Doubt(
        f'{text}; to pick one series, set where: {{"{name}": "{pick}"}}',
        None,
        {"where": {name: pick}},
    )


def check_one_series(table: Table) -> list[str]:
    """Series that follow each other in time repeat no date, and so would pass unseen. A gauge may
    have been moved, which gets a notice; two variables are never one record."""
    notices = []
    for row in table.heading_rows[:1]:
        for column, heading in enumerate(row.cells[:12]):
            is_variable = VARIABLE.fullmatch(words(heading))
            is_label = re.fullmatch(rf"({STATION.pattern})\w* ?(no|id|code|name)?", words(heading))
            if not is_label and not is_variable:
                continue
            labels = list(filter(None, dict.fromkeys(cells_of(table.rows, column))))
            if not 1 < len(labels) < 6 < len(table.rows):
                continue
            if is_variable:
                pick = _likeliest(labels)
                reason = (
                    f"column '{heading}' names several variables ({', '.join(labels)}); "
                    f'to pick one, set where: {{"{heading}": "{pick}"}}'
                )
                raise refuse(table.sheet.label, None, reason, where={heading: pick})
            notices.append(
                f"{table.sheet.label}: column '{heading}' names several stations "
                f"({', '.join(labels)}), read as one; where picks one"
            )
    return notices


def _likeliest(labels: list[str]) -> str:
    flows = (label for label in labels if quantity_of(label) in ("inflow", "flow"))
    return next(flows, "00060" if "00060" in labels else labels[0])


def unread_months(table: Table) -> list[str]:
    """A row for each year, with as many columns as a year has months or dekads."""
    count = len(table.value_columns)
    named = [month_named(table.name(column)) for column in table.value_columns[:40]]
    if count not in (12, 13, 14, 36, 37) and sum(map(bool, named)) < 3:
        return []
    return [
        f"{table.sheet.label}: {PERHAPS}: its {count} columns are read as yearly series; if they "
        "are the parts of a year, head them Jan to Dec or 1 to 36, and else say step: year"
    ]


def unread_dates(table: Table, chosen: list[int]) -> Doubt | None:
    """In a table without dates, a column that looks as if it held them."""
    rows = table.rows[len(table.rows) // 2 :][:40]
    for column in range(min(table.width, 4)):
        cells = cells_of(rows, column)
        if column in chosen or column in table.keys or len(set(cells)) < max(3, len(cells) / 2):
            continue
        figures = [numbers.parse(cell.replace(",", "."), ".") or 0 for cell in cells]
        steps = [b - a for a, b in pairwise(figures)]
        runs = min(figures) > 1500 and min(steps) > 0
        if runs or all(re.search(r"\d\d[-/:T_ ]\w*\d|\d\.\d+\.\d+\.?$", cell) for cell in cells):
            text = f"column {column + 1} looks like dates ('{cells[0][:40]}'), in no known form"
            return Doubt(text, rows[0].line, is_grave=True)
    return None


def gap_mark(flow: Floats) -> tuple[float, int, bool] | None:
    """A value below zero that comes often: it, its count, and whether it dwarfs the flows."""
    below = flow[flow < 0]
    values, counts = np.unique(below, return_counts=True)
    if not len(below):
        return None
    typical = np.percentile(flow[flow >= 0], 90) if (flow >= 0).any() else np.inf
    for k in (0, int(counts.argmax())):
        is_apart = k == 0 and (len(values) == 1 or values[0] < 3 * values[1])
        dwarfs = bool(is_apart and -values[k] > 2 * typical > 0)
        if counts[k] >= 3 and (dwarfs or counts[k] >= 0.9 * len(below)):
            return float(values[k]), int(counts[k]), dwarfs
    return None


def other_era(first: np.datetime64) -> Doubt | None:
    """Years as the Thai or the Persian calendar counts them. A model's years begin elsewhere."""
    year = int(first.astype("datetime64[Y]").astype(int)) + 1970
    if not (1300 <= year < 1450 or 2450 <= year < 2600):
        return None
    advice = "if these are years of another calendar, convert its dates; if not, set gaps for any"
    return Doubt(f"its dates begin in the year {year}", advice=advice)


def is_in_order(times: Dates) -> bool:
    steps = np.diff(times).astype(np.int64)
    return bool((steps >= 0).all() or (steps <= 0).all())


def disorder(label: str, times: Dates) -> list[str]:
    steps = np.diff(times).astype(np.int64)
    turns = min((steps < 0).sum(), (steps > 0).sum())
    if turns <= max(3, len(steps) / 100):
        return []
    return [f"{label}: {PERHAPS}: its dates are out of order in {turns:,} places, and are sorted"]


def running_total(flow: Floats) -> str | None:
    """No river rises nine times in ten, but a sum that starts again each year does."""
    steps = np.diff(flow[~np.isnan(flow)])
    if len(steps) < 30 or (steps > 0).mean() < 0.9:
        return None
    return f"{PERHAPS}: it rises in {(steps > 0).mean():.0%} of its rows, as a running total does"
