"""The `record` inflows of a problem file: its values, and its parts for training and testing."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

import numpy as np

from reservoir_cli.arrays import Dates
from reservoir_cli.inflows.record import Record, Span
from reservoir_cli.model.calendar import COMMON_YEAR, MONTHS, consecutive_edges, to_date
from reservoir_cli.series.dates import parse_date
from reservoir_cli.series.resampling import lengths_in_days
from reservoir_cli.spec.document import Key
from reservoir_cli.spec.files import Arrays
from reservoir_cli.spec.quantities import NET_FLOW
from reservoir_cli.spec.schema.inflows import RecordSpec
from reservoir_cli.spec.values import Values

# The first moment of a range and the one just past it: dates, or row numbers from 0.
Bounds = tuple[Any, Any]


def build_record(
    values: Values, spec: RecordSpec, names: list[str], key: Key, keeps_gaps: bool = False
) -> Record | None:
    """One that `keeps_gaps` has NaN for those that it is not told to fill."""
    report, time = values.report, values.time
    if not names or not report.is_sound("time") or not report.is_sound(*key):
        return None
    ranges = {
        part: bounds
        for part in ("range", "train", "test")
        if (bounds := _bounds(values, getattr(spec, part), (*key, part))) is not None
    }
    if spec.values:
        arrays = _inline(values, spec, names, key)
    else:
        from reservoir_cli.spec.gauges import read_gauges

        arrays = values.files.get(
            key, lambda: read_gauges(values, spec, names, ranges, key, keeps_gaps)
        )
    if arrays is None or not report.is_sound(*key):
        return None
    edges = arrays["edges"].astype("datetime64[D]") if "edges" in arrays else None
    whole = Span(arrays["inflow"], edges, arrays.get("forecast"))
    first, last = _cut(values, whole, ranges.get("range"), (*key, "range"))
    cuts = {
        part: np.clip(_cut(values, whole, ranges[part], (*key, part)), first, last)
        for part in ("train", "test")
        if part in ranges
    }
    train = cuts.get("train", (first, cuts["test"][0] if "test" in cuts else last))
    test = cuts.get("test", (train[1] if "train" in cuts else first, last))
    if train[0] == train[1] and "train" not in cuts:
        train = (test[1], last)
    if test[0] == test[1] and "test" not in cuts:
        test = (first, train[0])
    parts = {"train": whole.cut(*train), "test": whole.cut(*test)}
    for part, span in parts.items():
        if not len(span) or not (time.cyclic or len(span.window_starts(time))):
            what = f"its {part} part" if cuts else "the record"
            reason = f"{what} has {len(span)} periods, and no whole horizon of {time.periods}"
            reason += (
                f" that begins on {time.day} {MONTHS[time.month - 1].title()}" if time.step else ""
            )
            if report.is_sound(*key):
                report.add(
                    (*key, part) if cuts else key, reason if len(span) else f"{what} is empty"
                )
            return None
    _remark(values, whole, ranges, (train, test) if len(cuts) == 2 else None, last - first, key)
    sites = arrays["sites"].astype(bool)
    record = Record(time, sites, whole.cut(first, last), parts["train"], parts["test"])
    if not spec.ensemble:
        return record
    from reservoir_cli.spec.ensembles import build_archive

    return replace(
        record,
        ensemble=build_archive(values, spec.ensemble, record, spec.unit, spec.negative, names, key),
    )


def _remark(
    values: Values, whole: Span, ranges: dict[str, Bounds], cuts: Any, length: int, key: Key
) -> None:
    """Notices of ranges that are allowed, but seldom meant."""
    report, time = values.report, values.time
    ends = (0, len(whole)) if whole.edges is None else whole.edges[[0, -1]]
    # A record's own weeks need not begin with the year.
    slack = 0 if whole.edges is None else np.timedelta64(7 * (time.step == "week"), "D")
    for part, (first, last) in ranges.items():
        sides = ["starts before"] * bool(first is not None and first < ends[0] - slack)
        sides += ["ends after"] * bool(last is not None and last > ends[1] + slack)
        if sides:
            reason = f"{' and '.join(sides)} the record, which covers {_extent(whole)}"
            report.notice((*key, part), reason)
    if cuts is not None and (shared := min(c[1] for c in cuts) - max(c[0] for c in cuts)) > 0:
        report.notice(
            (*key, "test"),
            f"shares {shared:,} of its {cuts[1][1] - cuts[1][0]:,} periods with train, so policies "
            "are evaluated on inflows that they learnt from, which flatters them",
        )
    if time.cyclic and time.step and length < time.periods and key[:1] == ("inflows",):
        reason = f"the record has only {length} of a year's {time.periods} {time.step}s"
        report.notice(key, f"{reason}, so no figure for a whole year can be drawn from it")


def _extent(span: Span) -> str:
    if span.edges is None:
        return f"rows 1 to {len(span)}"
    return f"{span.edges[0]} to {span.edges[-1] - np.timedelta64(1, 'D')}"


def _inline(values: Values, spec: RecordSpec, names: list[str], key: Key) -> Arrays | None:
    report, time = values.report, values.time
    if spec.file is not None or spec.columns:
        report.add((*key, "values"), "stands in place of a file and its columns; keep one")
        return None
    lists = [raw for raw in spec.values.values() if isinstance(raw, list)]
    length = len(lists[0]) if lists else time.periods
    edges: Dates | None = None
    if time.step is not None:
        start = values.files.options(spec, key, time.month, time.day).start
        year = start[0] if start else time.year or COMMON_YEAR
        if not time.cyclic and length == time.periods and start is None:
            edges = time.edges(year)
        else:
            edges = consecutive_edges(time.step, start or (year, time.month, time.day), length)
    if spec.area is not None:
        report.add((*key, "area"), "converts only the depths in a file; give values as flows")
    days = np.full(length, np.nan) if edges is None else lengths_in_days(edges)
    inflow, sites = np.zeros((length, len(names))), np.zeros(len(names), bool)
    for name, raw in spec.values.items():
        place = (*key, "values", name)
        if isinstance(raw, list) and len(raw) != length:
            report.add(
                place, f"has {len(raw)} values and the first list has {length}; make them equal"
            )
        elif (i := report.find(name, names, place, "reservoir")) is not None:
            sites[i] = True
            for t in range(length):
                item, at = (raw[t], (*place, t)) if isinstance(raw, list) else (raw, place)
                value, conversion = values.read(item, NET_FLOW, at, spec.unit)
                inflow[t, i] = value * conversion.over(days[t], time.step)
            if inflow[:, i].min() < 0 and spec.negative == "refuse":
                reason = "must be at least 0; set negative to keep for losses, or to clip"
                t = int((inflow[:, i] < 0).argmax())
                report.add((*place, t) if isinstance(raw, list) else place, reason)
            elif inflow[:, i].min() < 0 and spec.negative == "clip":
                report.notice(place, "its values below zero are raised to 0")
                inflow[:, i] = np.maximum(inflow[:, i], 0.0)
    return {"inflow": inflow, "sites": sites} | ({} if edges is None else {"edges": edges})


def _bounds(values: Values, raw: Any, key: Key) -> Bounds | None:
    """A year, a month or a day at either end counts whole. Years are the problem's water years,
    named for the calendar year of their end. Without a calendar the ends are row numbers."""
    if raw is None:
        return None
    ends = raw if isinstance(raw, list) else [raw, raw]
    if isinstance(raw, str) and (pair := re.fullmatch(r"(\d{4})\s*[-–]\s*(\d{4})", raw.strip())):
        ends = list(pair.groups())
    found = [_bound(values, end, past) for end, past in zip(ends, (0, 1), strict=False)]
    if len(ends) != 2 or any(
        b is None and end is not None for b, end in zip(found, ends, strict=True)
    ):
        example = "[1950, 1989] or [1950-10-01, 1989-09-30]" if values.time.step else "[1, 480]"
        values.report.add(key, f"must be a first and a last, as {example}; null leaves an end open")
        return None
    if found[0] is not None and found[1] is not None and found[0] >= found[1]:
        values.report.add(key, "ends before it begins; exchange the two")
        return None
    return found[0], found[1]


def _bound(values: Values, end: Any, past: int) -> Any:
    time, text = values.time, str(end).strip()
    if text.isdecimal() and len(text) <= (6 if time.step else 9):
        if time.step is None:
            return int(text) - 1 + past
        straddles = time.cyclic and (time.month, time.day) != (1, 1)
        return time.start_in(int(text) + past - straddles)[()]
    date = parse_date(text) if time.step else None
    if date is None or date[0] is None:
        return None
    year, month, day = date[0], date[1], date[2]
    return (to_date(year, month + past) if day is None else to_date(year, month, day + past))[()]


def _cut(values: Values, span: Span, bounds: Bounds | None, key: Key) -> tuple[int, int]:
    """The periods whose middles lie within the bounds."""
    if bounds is None:
        return 0, len(span)
    middle: Any = np.arange(len(span))
    if span.edges is not None:
        middle = span.edges[:-1] + np.diff(span.edges) // 2
    first = 0 if bounds[0] is None else int(np.searchsorted(middle, bounds[0]))
    last = len(span) if bounds[1] is None else int(np.searchsorted(middle, bounds[1]))
    if first >= last:
        values.report.add(key, f"lies outside the record, which covers {_extent(span)}")
    return first, last
