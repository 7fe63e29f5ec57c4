"""Measured storages or levels, brought to the ends of the periods."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from reservoir_cli.arrays import Floats
from reservoir_cli.inflows.record import Span
from reservoir_cli.model.calendar import from_date
from reservoir_cli.model.problem import Reservoir
from reservoir_cli.series.cleaning import clean
from reservoir_cli.series.reader import read_series, with_dates
from reservoir_cli.series.units import factor
from reservoir_cli.spec.column_units import column_conversion
from reservoir_cli.spec.document import Key, fold
from reservoir_cli.spec.files import Arrays
from reservoir_cli.spec.network import storage_kind
from reservoir_cli.spec.profiles import is_choice
from reservoir_cli.spec.quantities import FACTOR, VOLUME, is_length
from reservoir_cli.spec.schema.files import ColumnSpec, FileSpec
from reservoir_cli.spec.values import Values


def read_stocks(
    values: Values, file: FileSpec, raw: Any, reservoir: Reservoir, span: Span, key: Key
) -> Floats:
    """(periods of the span,). A period has the row that ends with it, or NaN."""
    report, kind = values.report, storage_kind(reservoir.capacity, reservoir.level)
    if isinstance(raw, list):
        if len(raw) != len(span):
            report.add(key, f"has {len(raw)} values for {len(span)} releases; make them equal")
            return np.full(len(span), np.nan)
        return np.array(
            [
                np.nan if item is None else values.number(item, kind, (*key, k))
                for k, item in enumerate(raw)
            ]
        )
    # The unit of the file is that of its flows, so a storage has its own.
    shared = {
        name: getattr(file, name) for name in FileSpec.model_fields if name not in ("unit", "area")
    }
    own = {fold(k): v for k, v in raw.items()} if isinstance(raw, dict) else {"column": raw}
    spec = report.check(ColumnSpec, shared | own, key)
    arrays = values.files.get(key, lambda: _read(values, spec, reservoir, span, key))
    return np.full(len(span), np.nan) if arrays is None else arrays["values"]


def _read(
    values: Values, spec: ColumnSpec, reservoir: Reservoir, span: Span, key: Key
) -> Arrays | None:
    time, report = values.time, values.report
    paths = values.files.paths(spec, key)
    if len(paths) > 1:
        report.add(key, "needs one file for its storages; add file")
    if len(paths) != 1 or not is_choice(values, spec.column, key):
        return None
    options = replace(
        values.files.options(spec, key, time.month, time.day), gaps="keep", negative="keep"
    )
    series = read_series(paths[0], [spec.column], options, time)
    if series.edges is None and span.edges is not None and time.step is not None:
        first = options.start or tuple(int(part[0]) for part in from_date(span.edges[:1]))
        series = with_dates(series, (first[0], first[1], first[2]), options.step or time.step)
    rows = clean(series, options)[0][:, 0] * values.number(spec.scale, FACTOR, (*key, "scale"))
    found = np.full(len(span), np.nan)
    if series.edges is None or span.edges is None:
        found[: len(rows)] = rows[: len(found)]
    else:
        ends = series.edges[1:].astype("datetime64[s]")
        place = np.minimum(np.searchsorted(ends, span.edges[1:]), len(ends) - 1)
        found = np.where(ends[place] == span.edges[1:], rows[place], np.nan)
    if spec.unit and is_length(spec.unit) and reservoir.level is not None:
        level = found * factor(spec.unit, values.units.level)
        found = np.interp(level, reservoir.level.y[0], reservoir.level.x[0], np.nan, np.nan)
        if outside := np.count_nonzero(np.isnan(found) > np.isnan(level)):
            low, high = reservoir.level.y[0, [0, -1]]
            reason = f"has levels outside the curve's {low:g} to {high:g} {values.units.level}"
            if np.isnan(found).all():
                report.add(key, f"{reason}, and no other; check their unit and datum")
            else:
                report.notice(key, f"{reason}; the drift leaves out these {outside:,}")
    elif spec.unit == "%":
        found = found * reservoir.capacity / 100
    else:
        found = found * column_conversion(values, spec, series, 0, VOLUME, key).factor
    if (found > 1.5 * reservoir.capacity).any():
        reason = f"reaches {np.nanmax(found):g}, far above the capacity of {reservoir.capacity:g}"
        report.add(key, f"{reason}; state its unit, as {{column: storage, unit: AF}}")
    return {"values": found}
