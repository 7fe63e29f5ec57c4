"""Choosing how a table's rows are dated: by one column, or by several."""

from __future__ import annotations

from reservoir_cli.series.date_column import one_column, spanning_years
from reservoir_cli.series.date_parts import guessed_columns, named_columns, start_of_water_years
from reservoir_cli.series.daters import Scheme, is_regular
from reservoir_cli.series.options import FileOptions
from reservoir_cli.series.sheet import Row, Sheet


def find_scheme(
    sheet: Sheet, sample: list[Row], named: dict[str, int], options: FileOptions, month: int
) -> Scheme | None:
    """`named` gives the column that each part of a date heads. The problem's years start in
    `month`."""
    width = max(len(row.cells) for row in sample)
    start, notice = start_of_water_years(sheet, options, month)
    if scheme := spanning_years(sample, width, start, notice):
        return scheme
    written = one_column(sheet, sample, width, named, options.start is None)
    if written is not None and not _is_constant(sheet, written):
        return written
    scheme = named_columns(sheet, sample, named, options, start, notice)
    has_month = "month" in named or "water month" in named
    if scheme is not None and has_month and is_regular(sample, scheme.stamps):
        return scheme
    # One heading that is not known must not leave its part of the date out.
    guessed = guessed_columns(sample)
    if scheme is None or (guessed is not None and set(guessed.keys) > set(scheme.keys)):
        if guessed is not None and guessed.parts["year"] == named.get("water year"):
            parts = {"water year" if p == "year" else p: c for p, c in guessed.parts.items()}
            return named_columns(sheet, sample, parts, options, start, notice)
        return guessed or written
    return scheme


def _is_constant(sheet: Sheet, scheme: Scheme) -> bool:
    stamps = scheme.stamps(sheet.rows[:: len(sheet.rows) // 50 + 1])
    found = stamps.numbers[stamps.found]
    return len(found) > 3 and bool((found == found[0]).all())
