"""Finding the table in a sheet: its headings, its rows of data, and the date of each."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from reservoir_cli.arrays import Dates, Ints
from reservoir_cli.model.calendar import from_date, to_date
from reservoir_cli.series import numbers
from reservoir_cli.series.date_parts import is_part, named_parts
from reservoir_cli.series.daters import Scheme, evenness
from reservoir_cli.series.dates import (
    DAY_FIRST,
    MONTH_FIRST,
    ORDERS,
    YEAR_FIRST,
    Stamps,
    parse_stamp,
    possible_orders,
    read_stamps,
)
from reservoir_cli.series.options import FileOptions
from reservoir_cli.series.pivot import unpivot
from reservoir_cli.series.plausibility import is_in_order
from reservoir_cli.series.schemes import find_scheme
from reservoir_cli.series.sheet import Row, Sheet
from reservoir_cli.series.table import Table, mostly, whole_number
from reservoir_cli.series.text import refuse
from reservoir_cli.series.undated import counted, undated_table
from reservoir_cli.series.vocabulary import ENDING, TOTAL, words
from reservoir_cli.series.zones import zone_of

_FINER = ("hour", "day", "dekad", "week", "month", "water month")
_MOST_ASIDE = 30  # dated rows in one block of a preamble or a footer


def find_table(
    sheet: Sheet, options: FileOptions, wanted: set[str], start_month: int | None
) -> Table:
    """`wanted` holds the column names asked for, so that a heading made of digits is known."""
    sheet = unpivot(sheet, options, wanted, start_month is not None)
    sample = _sample(sheet)
    widths = Counter(len(row.cells) for row in sample)
    width = max(widths, key=lambda width: (widths[width], width))
    if start_month is None:
        return undated_table(sheet, sample, width, wanted)
    above = [row for row in sheet.rows[:300] if row.line < sample[len(sample) // 2].line]
    named = named_parts([row for row in above if len(above) < 3 or not _has_data(row)])
    if (filled := _filled_down(sheet, sample, named)) is not sheet:
        sheet, sample = filled, _sample(filled)
    scheme = find_scheme(sheet, sample, named, options, start_month)
    if scheme is None:
        return counted(undated_table(sheet, sample, width, wanted), sample, width)
    return _dated(sheet, scheme, options)


def _sample(sheet: Sheet) -> list[Row]:
    """Rows of data from the middle of a file, which is clear of titles and footers."""
    for rows in (_middle(sheet.rows, 200), sheet.rows):
        if len(body := [row for row in rows if not row.is_comment and _has_data(row)]) >= 80:
            break
    if not body:
        raise refuse(sheet.label, None, "holds no numbers")
    return _middle(body, 80)


def _middle(rows: list[Row], count: int) -> list[Row]:
    first = max(0, (len(rows) - count) // 2)
    return rows[first : first + count]


def _has_data(row: Row) -> bool:
    return any(numbers.is_number(cell) or parse_stamp(cell) for cell in row.cells)


def _filled_down(sheet: Sheet, sample: list[Row], named: dict[str, int]) -> Sheet:
    """A year, a month or a day that is merged over its rows, or written only in the first."""
    coarse = [named[part] for part in ("month", "year", "water year", "date") if part in named]
    for column in coarse or [0]:
        later = (named[part] for part in _FINER if named.get(part, column) != column)
        finer = next(later, column + 1)
        if not mostly(sample, column, lambda cell: not cell, 0.5):
            continue
        if not mostly(sample, finer, is_part, 0.9):
            continue
        rows, last = [], ""
        for row in sheet.rows:
            cell = row.cell(column)
            if cell:
                is_year = 1000 <= (whole_number(cell) or 0) <= 9999
                last = cell if is_year or parse_stamp(cell) or (coarse and is_part(cell)) else ""
            elif last and is_part(row.cell(finer)):
                row = row._replace(cells=[*row.cells[:column], last, *row.cells[column + 1 :]])
            rows.append(row)
        sheet = replace(sheet, rows=rows)
        sample = _sample(sheet)
    return sheet


def _shape(row: Row, keys: tuple[int, ...]) -> list[int]:
    return [len(re.findall(r"[^\W_]+", row.cell(column))) for column in keys]


def _kinds(row: Row, keys: tuple[int, ...]) -> list[bool]:
    return [numbers.is_number(cell) for c, cell in enumerate(row.cells) if c not in keys]


def _is_bare(row: Row, keys: tuple[int, ...]) -> bool:
    return not any(numbers.is_number(cell) for c, cell in enumerate(row.cells) if c not in keys)


def _dated(sheet: Sheet, scheme: Scheme, options: FileOptions) -> Table:
    stamps, every = scheme.stamps(sheet.rows), sheet.rows
    is_dated = stamps.found & ~np.array([row.is_comment for row in every])
    if not is_dated.any():
        raise refuse(sheet.label, None, "its layout is not understood: no row has a whole date")
    dated, notices = _table_rows(sheet, scheme, stamps, np.flatnonzero(is_dated))
    first, last = int(dated[0]), int(dated[-1])
    whole = last - first + 1 == len(dated)
    rows = every[first : last + 1] if whole else [every[k] for k in dated.tolist()]
    shape = _shape(rows[len(rows) // 2], scheme.keys)
    for k in np.flatnonzero(~is_dated).tolist():
        row = every[k]
        if not first - 1 <= k <= last + 1 or row.is_comment or _is_bare(row, scheme.keys):
            continue
        written = " ".join(row.cell(column) for column in scheme.keys).strip()
        inside = first < k < last and not re.fullmatch(r"\D+.{0,6}|[\d\s]+[^\W\d]{3,}\W*", written)
        if TOTAL.search(words(written)):
            continue
        if inside or (written[:1].isdigit() and _shape(row, scheme.keys) == shape):
            raise refuse(sheet.label, row.line, f"'{written[:60]}' is not a date")
        if k > 0 and _kinds(row, scheme.keys) == _kinds(rows[len(rows) // 2], scheme.keys):
            reason = f"has numbers, but '{written[:60]}' is not a date, so it is not read"
            notices += [f"{sheet.label}:{row.line}: {reason}"] * (len(notices) < 10)
    notices += [f"{sheet.label}: {scheme.notice}"] * bool(scheme.notice)
    keys, footer = frozenset(scheme.keys), every[last + 1 : last + 100]
    inner = [every[k] for k in (first + np.flatnonzero(~is_dated[first:last])).tolist()]
    table = Table(
        sheet, every[:first], rows, keys, notices=notices, footer=footer, inner_text=inner
    )
    return _with_times(table, stamps[dated], scheme, options)


def _table_rows(
    sheet: Sheet, scheme: Scheme, stamps: Stamps, dated: Ints
) -> tuple[Ints, list[str]]:
    """Without the dates that stand in titles, preambles and footers."""
    rows, keys, notices = sheet.rows, scheme.keys, list(sheet.notices)
    places = np.cumsum([not row.is_comment for row in rows]) if len(dated) < len(rows) else dated
    blocks = np.split(dated, np.flatnonzero(np.diff(places[dated]) > 1) + 1)
    main = max(blocks, key=len)
    model = rows[main[len(main) // 2]]

    def is_aside(block: Ints, neighbour: Ints) -> bool:
        """A few dated rows beyond some text, that are laid out otherwise or lie far off in time."""
        if block is main or len(block) > min(_MOST_ASIDE, len(main) // 2):
            return False
        pair = np.concatenate([block, neighbour])
        near = np.concatenate([pair, main[:3]])
        times = read_stamps(stamps[near], DAY_FIRST).times.astype(np.int64)
        own, other, usual = np.split(times, [len(block), len(pair)])
        distance = np.abs(own[:, None] - other[[0, -1]]).min()
        if 0 < distance <= 2 * np.abs(np.diff(usual)).max(initial=0) and not all(
            _is_bare(rows[k], keys) for k in block
        ):
            return False
        alike = _shape(rows[block[0]], keys) == _shape(model, keys)
        if alike and len(rows[block[0]].cells) == len(model.cells):
            if rows[block[0] - 1].cells == rows[neighbour[0] - 1].cells:  # the headings again
                return False
            if not all(_is_bare(rows[k], keys) for k in block):
                lines = " to ".join(dict.fromkeys(str(rows[k].line) for k in block[[0, -1]]))
                notices.append(
                    f"{sheet.label}:{rows[block[0]].line}: the dated text on line {lines} stands "
                    "apart from the table, and is not read"
                )
        return True

    if len(blocks) < 200:
        at = next(k for k, block in enumerate(blocks) if block is main)
        first = last = at
        for k in range(at - 1, -1, -1):
            first = first if is_aside(blocks[k], blocks[first]) else k
        for k in range(at + 1, len(blocks)):
            last = last if is_aside(blocks[k], blocks[last]) else k
        dated = np.concatenate(blocks[first : last + 1])

    # A date in a title or a footer is parted from the table, and has no number beside it.
    def apart(a: int, b: int) -> bool:
        return abs(rows[a].line - rows[b].line) > 1

    while len(dated) > 2 and _is_bare(rows[dated[0]], keys) and dated[1] - dated[0] > 1:
        dated = dated[1:]
    while (
        len(dated) > 2
        and _is_bare(rows[dated[-1]], keys)
        and apart(*dated[-2:]) > apart(*dated[-3:-1])
    ):
        dated = dated[:-1]
    return dated, notices


def _with_times(table: Table, stamps: Stamps, scheme: Scheme, options: FileOptions) -> Table:
    label = table.sheet.label

    def written(k: int) -> str:
        return " ".join(table.rows[k].cell(column) for column in scheme.keys)

    orders = [options.dates] if options.dates else possible_orders(stamps)
    near = options.start[0] if options.start else None
    readings = {order: read_stamps(stamps, order, near) for order in orders}
    sound = {order: reading for order, reading in readings.items() if reading.valid.all()}
    if not sound:
        order = max(readings, key=lambda order: readings[order].valid.sum())
        k = int(readings[order].valid.argmin())
        how = f" when read {order}, as the others are" if "x" in ORDERS[stamps.orders[k]] else ""
        raise refuse(label, table.rows[k].line, f"'{written(k)}' is not a date{how}")
    # Read the wrong way round, a regular series falls apart into bursts.
    even = {order: evenness(reading.times) for order, reading in sound.items()}
    rivals = [order for order in sound if even[order] > 0.5 * max(even.values())]
    reading = sound[rivals[0]]
    dotted = rivals[0] == DAY_FIRST and YEAR_FIRST not in rivals and "." in written(0)
    for rival in rivals[1:]:
        differ = np.flatnonzero(sound[rival].times != reading.times)
        if len(differ) and not (dotted and rival == MONTH_FIRST):
            keys = " or ".join(f"dates: {order}" for order in rivals)
            reason = f"'{written(differ[0])}' can be read in more than one way; say {keys}"
            raise refuse(label, table.rows[differ[0]].line, reason, dates=rivals[0])
    notices = table.notices
    if reading.short_years and near is None:
        first = reading.times.min().astype("datetime64[Y]")
        notices.append(f"{label}: years have two digits; the first is taken as {first} (see start)")
    if (fixed := _unswapped(stamps, reading.times)) is not None:
        reading = replace(reading, times=fixed)
        notices.append(
            f"{label}: a spreadsheet has swapped day and month in the dates that it could; they "
            "are swapped back, which puts the rows in order"
        )
    step = scheme.step or ("month" if reading.whole_months else None)
    table = replace(
        table, times=reading.times, step=step, closing=reading.closing, calendar=reading.calendar
    )
    table = replace(table, zone=zone_of(written(0)))
    return table if step or reading.closing else _shifted(table, written(0))


def _unswapped(stamps: Stamps, times: Dates) -> Dates | None:
    """Opened in another country's settings, 2/1/2001 becomes a date and 13/1/2001 stays text."""
    is_converted = stamps.orders == ORDERS.index("Ymd")
    if is_converted.all() or not is_converted.any() or is_in_order(times):
        return None
    days = times.astype("datetime64[D]")
    year, month, day = from_date(days)
    if ((day <= 12) != is_converted).any():
        return None
    fixed = np.where(is_converted, to_date(year, day, month) + (times - days), times)
    return fixed if is_in_order(fixed) else None


def _shifted(table: Table, first: str) -> Table:
    """Dates that lie outside the period that they stand for, as their heading shows."""
    times, day = table.times, np.timedelta64(1, "D")
    assert times is not None
    days = times.astype("datetime64[D]")
    heading = " ".join(row.cell(c) for row in table.heading_rows[:1] for c in table.keys)
    if ENDING.search(words(heading)):
        is_last_day = ":" not in first and (times == days).all() and (from_date(days)[2] > 1).any()
        return replace(table, times=times + day * is_last_day, closing=True)
    return table
