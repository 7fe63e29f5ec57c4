"""A whole column of dates at once. Cells that differ only in their digits are parsed together."""

from __future__ import annotations

import re
from collections.abc import Callable

import numpy as np

from reservoir_cli.arrays import Ints
from reservoir_cli.series.dates import ORDERS, Stamps, parse_stamp

_ZEROS = str.maketrans("123456789", "0" * 9)
_TIME = r"(?:[ T](0{1,2}):(00)(?::(00))?(?:\.0+)?(?:Z|[+-](00):?(00))?)?"
_FORMS = (
    re.compile(r"(0{1,6})[-/.](0{1,2})[-/.](0{1,4})" + _TIME),
    re.compile(r"(0{1,4})[- ]?([A-Za-z]{3})[- ]?(0{2,4})" + _TIME),
    re.compile(r"(0000)(00)(00)" + _TIME),
)


def parse_column(cells: list[str]) -> Stamps:
    """The same as `parse_stamp` on each cell."""
    orders, numbers = np.zeros(len(cells), np.int64), np.zeros((len(cells), 5), np.int64)
    forms = "\n".join(cells).translate(_ZEROS).split("\n")
    left = np.ones(len(cells), bool)
    if len(cells) > 200 and len(forms) == len(cells):
        known = {form: k for k, form in enumerate(set(forms))}
        kinds = np.fromiter(map(known.__getitem__, forms), np.int64, len(cells))
        counts = np.bincount(kinds)
        for form, k in known.items():
            if counts[k] > len(cells) // 500 + 20:
                rows = np.flatnonzero(kinds == k)
                own = cells if len(rows) == len(cells) else [cells[row] for row in rows.tolist()]
                if (found := _alike(own, form)) is not None:
                    orders[rows], numbers[rows], left[rows] = found[0], found[1], ~found[2]
    rest = np.flatnonzero(left)
    slow = Stamps.of([parse_stamp(cells[row]) for row in rest.tolist()])
    orders[rest], numbers[rest] = slow.orders, slow.numbers
    return Stamps(orders, numbers)


def _alike(cells: list[str], form: str) -> tuple[int, Ints, np.ndarray] | None:
    """The order, the numbers, and for which cells these hold."""
    match = next(filter(None, (pattern.fullmatch(form) for pattern in _FORMS)), None)
    if match is None or not form.isascii() or (first := parse_stamp(cells[0])) is None:
        return None
    digits = np.frombuffer("".join(cells).encode(), np.uint8).reshape(len(cells), -1)

    def field(group: int) -> Ints:
        start, stop = match.span(group)
        if match[group] and match[group].isalpha():
            return np.full(len(cells), first.second)
        return (digits[:, start:stop].astype(np.int64) - 48) @ 10 ** np.arange(stop - start)[::-1]

    a, b, c, hour, minute, second, hours_ahead, minutes_ahead = map(field, range(1, 9))
    sign = -1 if match[7] and form[match.start(7) - 1] == "-" else 1
    offset = sign * (3600 * hours_ahead + 60 * minutes_ahead)
    numbers = np.column_stack([a, b, c, 3600 * hour + 60 * minute + second, offset])
    if tuple(numbers[0]) != first[1:]:
        return None
    holds = (hour <= 24) & (minute <= 59)
    if match.re is _FORMS[2]:
        holds &= (a >= 1500) & (a <= 2400)
    return ORDERS.index(first.order), numbers, holds


def each(cells: list[str], read: Callable[[str], int | None]) -> Ints:
    """`read` of every cell, worked out once for each that differs; -1 for None."""
    known = {cell: -1 if (value := read(cell)) is None else value for cell in set(cells)}
    return np.fromiter(map(known.__getitem__, cells), np.int64, len(cells))
