"""A record's columns, read from their files and brought to the problem's step and unit."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from reservoir_cli.arrays import Bools, Dates, Floats
from reservoir_cli.errors import FaultError
from reservoir_cli.inflows.record import Span
from reservoir_cli.model.calendar import COMMON_YEAR, Time, step_edges, to_date
from reservoir_cli.series.cleaning import clean, clipping
from reservoir_cli.series.columns import Choice, Preferred
from reservoir_cli.series.gathering import gathered
from reservoir_cli.series.options import FileOptions
from reservoir_cli.series.plausibility import NOT_UNDERSTOOD, PERHAPS, running_total
from reservoir_cli.series.reader import Series, read_series, with_dates
from reservoir_cli.series.resampling import is_coarser, lengths_in_days, regrid, whole_periods
from reservoir_cli.series.sources import TableSource, open_source
from reservoir_cli.series.text import refuse
from reservoir_cli.spec.column_units import column_conversion
from reservoir_cli.spec.document import Key, fold
from reservoir_cli.spec.files import Arrays
from reservoir_cli.spec.profiles import is_choice
from reservoir_cli.spec.quantities import FACTOR, FLOW
from reservoir_cli.spec.schema.files import ColumnSpec, FileSpec
from reservoir_cli.spec.schema.inflows import RecordSpec
from reservoir_cli.spec.values import Values

_FORECAST = -1
_FAR_AHEAD = np.datetime64("2200-01-01")


@dataclass(frozen=True)
class _Gauge:
    site: int
    spec: ColumnSpec
    key: Key  # of the mapping that names its file


@dataclass(frozen=True)
class _Flows:
    amounts: Floats  # (periods, columns)
    edges: Dates | None


def read_gauges(
    values: Values,
    spec: RecordSpec,
    names: list[str],
    ranges: dict[str, Any],
    key: Key,
    keeps_gaps: bool,
) -> Arrays | None:
    gauges = _list_gauges(values, spec, names, key)
    if not gauges or not values.report.is_sound(*key):
        return None
    groups: dict[str, list[_Gauge]] = {}  # the columns of one file are read in one pass
    for gauge in gauges:
        settings = gauge.spec.model_dump(exclude={"column", "scale"})
        groups.setdefault(repr((settings, gauge.site == _FORECAST)), []).append(gauge)
    read = [(group, _read_group(values, group, ranges, keeps_gaps)) for group in groups.values()]
    flows = [(group, found) for group, found in read if found is not None]
    if len(flows) < len(read):
        return None
    inflows = [found for group, found in flows if group[0].site != _FORECAST]
    length, edges = _shared_span(values, inflows, key)
    if not length:
        return None
    arrays: Arrays = {"inflow": np.zeros((length, len(names))), "sites": np.zeros(len(names), bool)}
    for group, found in flows:
        amounts = _aligned(found, length, edges)
        for gauge, column in zip(group, amounts.T, strict=True):
            column = column * values.number(gauge.spec.scale, FACTOR, (*gauge.key, "scale"))
            if gauge.site == _FORECAST:
                arrays["forecast"] = column
            else:
                arrays["inflow"][:, gauge.site] += column
                arrays["sites"][gauge.site] = True
    return arrays | ({} if edges is None else {"edges": edges.astype(np.int64)})


def _list_gauges(values: Values, spec: RecordSpec, names: list[str], key: Key) -> list[_Gauge]:
    report = values.report
    shared = {name: getattr(spec, name) for name in FileSpec.model_fields}
    entries: list[tuple[int, Any, Key]] = []
    for name, raw in (spec.columns or _columns_by_name(values, spec, names, key)).items():
        place = (*key, "columns", name)
        if (site := report.find(name, names, place, "reservoir")) is not None:
            parts = list(enumerate(raw)) if isinstance(raw, list) else []
            entries += [(site, part, (*place, k)) for k, part in parts] or [(site, raw, place)]
    if spec.forecast is not None and entries:
        entries.append((_FORECAST, spec.forecast, (*key, "forecast")))
    gauges = []
    for site, raw, place in entries:
        own = {fold(k): v for k, v in raw.items()} if isinstance(raw, dict) else {"column": raw}
        column = report.check(ColumnSpec, shared | own, place)
        if is_choice(values, column.column, place):
            gauges.append(_Gauge(site, column, place if "file" in own else key))
    return gauges


def _columns_by_name(
    values: Values, spec: RecordSpec, names: list[str], key: Key
) -> dict[str, Choice]:
    """Without `columns`, headings name their reservoirs, or a lone column feeds a lone
    reservoir."""
    if spec.file is None:
        values.report.add(key, "needs a file, or the values themselves")
    if not (paths := values.files.paths(spec, key)):
        return {}
    if len(names) == 1:
        return {names[0]: Preferred(names[0])}
    options = values.files.options(spec, key, values.time.month, values.time.day)
    source = open_source(paths[0], names, options, values.time.month, needs_all=False)
    columns: dict[str, Choice] = {}
    for name in names:
        try:
            source.find(name)
            columns[name] = name
        except FaultError:
            continue
    if not columns or (isinstance(source, TableSource) and source.table.sheet.layout):
        reason = "is required, since no heading names a reservoir; add {reservoir: column}"
        values.report.add((*key, "columns"), reason)
    elif dry := [name for name in names if name not in columns]:
        values.report.notice(key, f"no column is named for {', '.join(dry)}, so none has an inflow")
    return columns


def _read_group(
    values: Values, group: list[_Gauge], ranges: dict[str, Any], keeps_gaps: bool
) -> _Flows | None:
    time, report = values.time, values.report
    spec, key, is_forecast = group[0].spec, group[0].key, group[0].site == _FORECAST
    options = values.files.options(spec, key, time.month, time.day)
    if keeps_gaps and options.gaps == "refuse":
        options = replace(options, gaps="keep")
    paths = values.files.paths(spec, key)
    if not paths:
        return None
    parts = [read_series(path, [g.spec.column for g in group], options, time) for path in paths]
    _check_one_unit(parts, spec)
    series = _on_calendar(values, _joined(parts), options, key)
    conversions = [
        column_conversion(values, gauge.spec, series, k, FLOW, key) for k, gauge in enumerate(group)
    ]
    if not is_forecast:
        series = gathered(series, options, [own.is_rate for own in conversions])
    report.notices += series.notices
    if is_forecast:  # most periods have none
        amounts, _ = clean(series, replace(options, negative="keep", gaps="keep"))
        amounts = amounts * [1.0 if own.is_rate else own.factor for own in conversions]
    else:
        used, learnt = partial(_used, time, series, ranges), partial(_learnt, time, ranges)
        amounts, notices = clean(series, options, used, learnt, clips_later=True)
        report.notices += notices
        for name, flow in zip(series.names, amounts.T, strict=True):
            if doubt := running_total(flow):
                report.notices.append(f"{series.label}: {name}: {doubt}")
        days = (
            np.full(len(amounts), np.nan) if series.edges is None else lengths_in_days(series.edges)
        )
        amounts = amounts * np.column_stack([own.over(days, series.step) for own in conversions])
    flows = _in_periods(values, series, amounts, spec.spread, is_forecast)
    if options.negative == "clip" and not is_forecast:
        _clip(values, series, flows, ranges)
    return flows


def _clip(values: Values, series: Series, flows: _Flows, ranges: dict[str, Any]) -> None:
    """A day's net inflow below zero is mostly the error of its neighbour's, so only a sum that is
    below zero is raised."""
    time, edges = values.time, flows.edges
    used = np.ones(len(flows.amounts), bool)
    if edges is not None:
        used = _used(time, replace(series, step=time.step), ranges, edges)
    for name, amounts, rows in zip(series.names, flows.amounts.T, series.values.T, strict=True):
        below, what = np.flatnonzero((amounts < 0) & used), time.step or "period"
        if len(below):
            first = replace(series, edges=edges, step=time.step).when(below[0])
            counted = f"{len(below):,} {what}s from {first} on" if len(below) > 1 else first
            text = clipping(counted, amounts[used], values.units.volume)
        elif series.step != time.step and (count := int((rows < 0).sum())):
            text = (
                f"{count:,} of its values are below zero, but no {what}'s sum is; none is changed"
            )
        else:
            text = ""
        values.report.notices += [f"{series.label}: {name}: {text}"] * bool(text)
        amounts[amounts < 0] = 0.0


def _in_periods(
    values: Values, series: Series, amounts: Floats, spread: bool, is_forecast: bool
) -> _Flows:
    """The rows' amounts in the problem's periods."""
    time, report = values.time, values.report
    if series.edges is None or series.step is None or time.step is None:
        return _Flows(amounts, None)
    if is_coarser(series.step, time.step) and not spread and not is_forecast:
        reason = f"has a row for each {series.step}, and the problem's step is a {time.step}"
        remedy = "set spread: true to divide the rows evenly"
        raise refuse(series.label, None, f"{reason}; {remedy}", spread=True)
    edges = whole_periods(time, series.edges, series.step)
    if len(edges) < 2:
        raise refuse(series.label, None, f"covers no whole {time.step}")
    if is_forecast:
        row = np.searchsorted(series.edges, edges[:-1], side="right") - 1
        return _Flows(amounts[row], edges)
    ends = (("start", series.edges[0], edges[0]), ("end", edges[-1], series.edges[-1]))
    for end, first, last in ends:
        if first < last:
            days_lost = (last - first) / np.timedelta64(1, "D")
            notice = (
                f"the part {time.step} at its {end} ({days_lost:g} "
                f"day{'s' * int(days_lost != 1)}) is dropped"
            )
            report.notices.append(f"{series.label}: {notice}")
    return _Flows(regrid(amounts, series.edges, edges), edges)


def _check_one_unit(parts: list[Series], spec: ColumnSpec) -> None:
    for part in parts[1:]:
        for name, own, first in zip(part.names, part.statements, parts[0].statements, strict=True):
            if own.unit and own.unit != first.unit and (first.unit or not spec.unit):
                other = f"is in {first.unit}" if first.unit else "states no unit"
                reason = (
                    f"is in {own.unit}, and {parts[0].label} {other}; joined files need one unit"
                )
                raise refuse(part.label, None, reason, name)


def _joined(parts: list[Series]) -> Series:
    """Several files as one. Undated ones follow each other; dated ones keep their dates."""
    first = parts[0]
    if len(parts) == 1:
        return first
    if any(
        part.step != first.step or (part.edges is None) != (first.edges is None) for part in parts
    ):
        raise refuse(parts[-1].label, None, f"is not dated or stepped like {first.label}")
    edges = None
    offsets = np.cumsum([0] + [part.period[-1] + 1 for part in parts[:-1]])
    if first.edges is not None and first.step is not None:
        bounds = [part.edges for part in parts if part.edges is not None]
        edges = np.unique(np.concatenate(bounds))
        if first.step in ("day", "month", "year"):  # a hole between files is many periods
            longest = (edges[-1] - edges[0]) // np.diff(first.edges).min()
            every = step_edges(first.step, edges[0].astype("datetime64[D]"), int(longest) + 40)
            edges = every[every <= edges[-1]].astype("datetime64[s]")
        offsets = np.searchsorted(edges, [bound[0] for bound in bounds])
    period = np.concatenate(
        [part.period + offset for part, offset in zip(parts, offsets, strict=True)]
    )
    order = np.argsort(period, kind="stable")
    times = [part.times for part in parts if part.times is not None]
    return replace(
        first,
        times=np.concatenate(times)[order] if times else None,
        label=" + ".join(part.label for part in parts),
        values=np.concatenate([part.values for part in parts])[order],
        lines=np.concatenate([part.lines for part in parts])[order],
        period=period[order],
        edges=edges,
        doubt=next((part.doubt for part in parts if part.doubt), None),
        notices=[notice for part in parts for notice in part.notices],
    )


def _on_calendar(values: Values, series: Series, options: FileOptions, key: Key) -> Series:
    """Give undated rows their dates."""
    time = values.time
    if series.edges is not None or time.step is None:
        return series
    start, step, line = options.start, options.step or time.step, int(series.lines[0])
    if series.doubt is not None and options.step is None:
        remedy = "write them as 1951-01-31, or state both start and step to number the rows"
        raise refuse(
            series.label, series.doubt.line, f"{NOT_UNDERSTOOD}: {series.doubt.text}; {remedy}"
        )
    count = len(series.period)
    are_days = step != "day" and count > 700 and count % 12 and -1 < (count + 1) % 365.25 - 1 < 1
    if start is None:
        if time.year is None and time.step != "year":
            reason = (
                f"has {count:,} rows and no dates that can be read; state the first, as start: "
                f"1951-01-01, and the length of a row, as step: {'day' if are_days else step}"
            )
            raise refuse(series.label, line, reason, start=None, step="day" if are_days else step)
        start = (time.year or COMMON_YEAR, time.month, time.day)
        values.report.notice(key, f"the file has no dates, and is taken to start {to_date(*start)}")
    dated = with_dates(series, start, step)
    assert dated.edges is not None
    if options.step is None and (are_days or dated.edges[-1] > _FAR_AHEAD):
        last = dated.edges[-2].astype("datetime64[Y]")
        cause = f"as {step}s, its {count:,} rows reach to the year {last}"
        if are_days and dated.edges[-1] > _FAR_AHEAD:
            reason = (
                f"{NOT_UNDERSTOOD}: {cause}, and they make whole years of days; state their step"
            )
            raise refuse(series.label, line, reason, step="day")
        values.report.notices.append(f"{series.label}: {PERHAPS}: {cause}; state their step")
    return dated


def _used(time: Time, series: Series, ranges: dict[str, Any], edges: Dates) -> Bools:
    """Which of a file's periods some scenario will touch."""

    if time.step is None or series.step is None:
        return np.ones(len(edges) - 1, bool)
    kept = whole_periods(time, edges, series.step)

    def within(first: Any, last: Any) -> Bools:
        mask = np.ones(len(edges) - 1, bool)
        # A period belongs to a range by its middle, so it may reach outside.
        if len(kept) > 1:
            middle = kept[:-1] + np.diff(kept) // 2
            first = None if first is None else kept[np.searchsorted(middle, first)]
            last = None if last is None else kept[np.searchsorted(middle, last)]
        if first is not None:
            mask &= edges[1:] > first
        return mask if last is None else mask & (edges[:-1] < last)

    used = within(*kept[[0, -1]]) if len(kept) else within(None, None)
    used &= within(*ranges.get("range", (None, None)))
    if "train" in ranges and "test" in ranges:
        used &= within(*ranges["train"]) | within(*ranges["test"])
    if not time.cyclic and len(kept) > 1:
        windows = np.zeros(len(used), bool)
        for first in Span(np.zeros((len(kept) - 1, 0)), kept).window_starts(time):
            windows |= (edges[1:] > kept[first]) & (edges[:-1] < kept[first + time.periods])
        used &= windows
    return used


def _learnt(time: Time, ranges: dict[str, Any], edges: Any) -> Bools:
    """Which of a file's periods belong to the training part, or else to no test."""
    part = "train" if "train" in ranges else "test"
    edges = np.arange(len(edges)) if time.step is None else edges
    middle, mask = edges[:-1] + np.diff(edges) // 2, np.ones(len(edges) - 1, bool)
    if part not in ranges:
        return mask
    first, last = ranges[part]
    mask &= (first is None or middle >= first) & (last is None or middle < last)
    return mask if part == "train" else ~mask


def _shared_span(values: Values, flows: list[_Flows], key: Key) -> tuple[int, Dates | None]:
    """The periods that every file has."""
    bounds = [found.edges for found in flows if found.edges is not None]
    if not bounds:
        if len({len(found.amounts) for found in flows}) > 1:
            values.report.add(key, "its files differ in length, and have no calendar to align them")
            return 0, None
        return len(flows[0].amounts), None
    first, last = max(edges[0] for edges in bounds), min(edges[-1] for edges in bounds)
    edges = bounds[0][(bounds[0] >= first) & (bounds[0] <= last)]
    if len(edges) < 2:
        values.report.add(key, "its files have no period in common")
        return 0, None
    if any(len(other) != len(edges) for other in bounds):
        values.report.notice(
            key, f"its files cover different dates; {edges[0]} to {edges[-1]} is used"
        )
    return len(edges) - 1, edges


def _aligned(flows: _Flows, length: int, edges: Dates | None) -> Floats:
    """The flows in the shared periods; NaN where a forecast's file does not reach."""
    amounts = np.full((length, flows.amounts.shape[1]), np.nan)
    if edges is None or flows.edges is None:
        amounts[: len(flows.amounts)] = flows.amounts[:length]
        return amounts
    inside = np.flatnonzero((edges[:-1] >= flows.edges[0]) & (edges[1:] <= flows.edges[-1]))
    if len(inside):
        amounts[inside] = regrid(flows.amounts, flows.edges, edges[inside[0] : inside[-1] + 2])
    return amounts
