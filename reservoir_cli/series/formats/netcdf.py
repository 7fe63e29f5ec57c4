"""NetCDF by the CF conventions: series at one place, or at stations in arrays or ragged."""

from __future__ import annotations

import contextlib
import math
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from reservoir_cli.arrays import Dates
from reservoir_cli.extras import require
from reservoir_cli.model.calendar import to_date
from reservoir_cli.series.catalogue import Catalogue, Entry, Readings
from reservoir_cli.series.dates import DAYS_360, DAYS_365, stretched
from reservoir_cli.series.sheet import MAX_CELLS, number_cell
from reservoir_cli.series.text import Content, refuse

MAX_SERIES = 500_000
_SINCE = re.compile(r"\s*(\w+) +since +(.+)", re.IGNORECASE)
_ZONE = re.compile(r"(:\d\d(?:\.\d+)?)\s*(?:UTC)?\s*[+-]\d\d?:?\d*\s*$")
_AREA = re.compile(r"((catchment|drainage|basin|upstream)_?)?area(_km2)?", re.IGNORECASE)
_TRUE_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")


@dataclass(frozen=True)
class _Place:
    """Where one series lies."""

    variable: Any
    time: Any
    index: dict[str, Any]  # by dimension


def read_netcdf(data: Content, label: str) -> Catalogue:
    library = require("netCDF4", "netcdf", f"{label}: reading NetCDF")
    with reading(label):
        root = library.Dataset("content.nc", memory=data)
        if attribute(root, "format").startswith("reso"):
            raise refuse(label, None, "is a result of reso; `reso export` writes its flows")
        found, grids = [], list[str]()
        for group in (root, *root.groups.values()):
            found += _series(group, label, grids, "" if group is root else f"{group.name}/")
    if not found and grids:
        reason = f"holds {grids[0]} on a grid or by member, and reso reads series at stations"
        remedy = "save one cell, as with xarray's .sel(lat=..., lon=...).to_netcdf(...)"
        raise refuse(label, None, f"{reason}; {remedy}")
    if not found:
        reason = "is NetCDF or HDF5, but has no variable along a time with units such as "
        raise refuse(label, None, f"{reason}'days since 1950-01-01'; export the series as CSV")

    def load(chosen: list[int]) -> list[Readings]:
        clocks: dict[Any, tuple[Dates, str | None]] = {}
        readings, count = [], 0
        with reading(label):
            for place in (found[k][1] for k in chosen):
                values = values_of(place.variable, place.index, label).ravel()
                if (count := count + len(values)) > MAX_CELLS:
                    raise refuse(label, None, f"its series pass the limit of {MAX_CELLS:,} values")
                own = any(name in place.index for name in place.time.dimensions)
                key = (id(place if own else place.time), root.data_model)
                if key not in clocks:
                    clocks[key] = times_of(library, place.time, place.index, label)
                times, calendar = clocks[key]
                kept = ~np.isnat(times)
                # GloFAS gives the "mean discharge in the last 24 hours" at its valid_time.
                is_past = " the last " in attribute(place.variable, "long_name")
                closing = is_past and place.time.name == "valid_time"
                readings.append(Readings(times[kept], values[kept], None, None, closing, calendar))
        return readings

    return Catalogue(label, "NetCDF", [entry for entry, _ in found], load)


@contextlib.contextmanager
def reading(label: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (OSError, RuntimeError, ValueError, LookupError, TypeError, OverflowError) as error:
        reason = getattr(error, "strerror", None) or error
        raise refuse(label, None, f"cannot be read as NetCDF: {reason}") from None


def attribute(owner: Any, *names: str) -> str:
    known = {name.casefold(): name for name in owner.ncattrs()}
    return next((str(owner.getncattr(known[n])).strip() for n in names if n in known), "")


def is_numeric(variable: Any) -> bool:
    return getattr(variable.datatype, "kind", "") in ("f", "i", "u")


def values_of(variable: Any, index: dict[str, Any], label: str) -> Any:
    """With NaN for what is masked. A small file may declare an array of any size."""
    where = tuple(index.get(name, slice(None)) for name in variable.dimensions)
    sizes = [
        len(range(n)[k]) for n, k in zip(variable.shape, where, strict=True) if type(k) is slice
    ]
    if math.prod(sizes) > MAX_CELLS:
        raise refuse(label, None, f"'{variable.name}' passes the limit of {MAX_CELLS:,} values")
    return np.ma.filled(np.ma.asarray(variable[where or ...]).astype(float), np.nan)


def _series(group: Any, label: str, grids: list[str], prefix: str) -> list[tuple[Entry, _Place]]:
    variables = group.variables
    bounds = {attribute(variable, "bounds", "climatology") for variable in variables.values()}
    times = [
        variable
        for name, variable in variables.items()
        if name not in bounds and variable.ndim and _SINCE.match(attribute(variable, "units"))
    ]
    times.sort(key=lambda time: (time.dimensions != (time.name,), "time" not in time.name))
    found: list[tuple[Entry, _Place]] = []
    stations: dict[str | None, list[tuple[dict[str, str], str | None]]] = {}
    for name, variable in variables.items():
        time = next((t for t in times if set(t.dimensions) <= set(variable.dimensions)), None)
        is_index = attribute(variable, "instance_dimension") or _SINCE.match(_unit(variable))
        if time is None or name in bounds or is_index or not is_numeric(variable):
            continue
        along = time.dimensions[-1]
        others = [d for d in variable.dimensions if d != along]
        sizes = dict(zip(variable.dimensions, variable.shape, strict=True))
        across = [d for d in others if sizes[d] > 1] or others[:1]
        if len(across) > 1:
            grids.append(f"'{name}'")
            continue
        if len(found) + math.prod(sizes[d] for d in across) > MAX_SERIES:
            raise refuse(label, None, f"has more than the limit of {MAX_SERIES:,} series")
        dimension, rows = (across[0], None) if across else _ragged(group, along, label)
        if dimension not in stations:
            stations[dimension] = stations_along(group, dimension, label)
        about = f"{name} {attribute(variable, 'long_name')} {attribute(variable, 'standard_name')}"
        for k, (labels, area) in enumerate(stations[dimension]):
            index: dict[str, Any] = dict.fromkeys(others, 0)
            if dimension is not None:
                index |= {dimension: k} if rows is None else {along: rows[k]}
            own = f"{labels['station']}/" if len(stations[dimension]) > 1 else ""
            labels = labels | {"variable": name}
            entry = Entry(prefix + own + name, labels, about, _unit(variable) or None, area)
            found.append((entry, _Place(variable, time, index)))
    return found


def _unit(variable: Any) -> str:
    return attribute(variable, "units", "unit")


def _ragged(group: Any, along: str, label: str) -> tuple[str | None, list[Any] | None]:
    """Where stations share one long dimension: their own dimension, and the rows of each."""
    for variable in group.variables.values():
        if attribute(variable, "sample_dimension") == along:
            ends = np.cumsum(values_of(variable, {}, label)).astype(int).tolist()
            return variable.dimensions[0], list(map(slice, [0, *ends], ends))
        dimension = attribute(variable, "instance_dimension")
        if dimension and variable.dimensions == (along,):
            owner = values_of(variable, {}, label)
            order = np.argsort(owner, kind="stable")
            count = min(len(group.dimensions[dimension]), MAX_SERIES)
            return dimension, np.split(order, np.searchsorted(owner[order], range(1, count + 1)))
    return None, None


def stations_along(
    group: Any, dimension: str | None, label: str
) -> list[tuple[dict[str, str], Any]]:
    """The labels and the catchment's area of each."""
    count = 1 if dimension is None else len(group.dimensions[dimension])
    if count > MAX_SERIES:
        raise refuse(label, None, f"has more than the limit of {MAX_SERIES:,} series")
    labels: dict[str, list[str]] = {}
    areas: list[str | None] = [None] * count
    for name, variable in group.variables.items():
        is_chars = getattr(variable.datatype, "kind", "") == "S"
        own = variable.dimensions[: variable.ndim - is_chars]
        if own != ((dimension,) if dimension else ()) or variable.size > MAX_CELLS:
            continue
        is_id = name == dimension or attribute(variable, "cf_role") == "timeseries_id"
        if _AREA.fullmatch(name) and is_numeric(variable):
            unit, sizes = _unit(variable) or "km2", values_of(variable, {}, label).ravel()
            areas = [f"{size:.10g} {unit}" if size > 0 else None for size in sizes]
        elif not is_numeric(variable) or is_id or re.search("(^|_)(id|no|code)$", name):
            texts = _texts(variable, count)
            labels = {name: texts} | labels if is_id else labels | {name: texts}
    unique = (texts for texts in labels.values() if len(set(texts)) == count)
    labels["station"] = next(unique, [str(k + 1) for k in range(count)])
    return [({name: texts[k] for name, texts in labels.items()}, areas[k]) for k in range(count)]


def _texts(variable: Any, count: int) -> list[str]:
    variable.set_auto_chartostring(False)
    variable.set_auto_mask(False)
    rows = np.asarray(variable[...]).reshape(count, -1)
    if rows.dtype.kind == "S":
        return [row.tobytes().rstrip(b"\0 ").decode(errors="replace") for row in rows]
    return [number_cell(v) if isinstance(v, float) else str(v).strip() for v in rows[:, 0].tolist()]


def times_of(
    library: Any, time: Any, index: dict[str, Any], label: str
) -> tuple[Dates, str | None]:
    """The start of each period where the file has bounds, and else its own times."""
    counts = values_of(time, index, label).ravel()
    bounds = time.group().variables.get(attribute(time, "bounds"))
    if bounds is not None and bounds.shape == (*time.shape, 2):
        counts = values_of(bounds, index, label).reshape(-1, 2).min(axis=1)
    # A day stays the station's own, and is not moved to UTC.
    units = _ZONE.sub(r"\1", attribute(time, "units"))
    calendar = attribute(time, "calendar").casefold() or "standard"
    times, known = np.full(len(counts), "NaT", "datetime64[s]"), np.abs(counts) < 1e19
    counts, since = counts[known], _SINCE.match(units)
    if not len(counts):
        return times, None
    assert since is not None
    word = since[1].casefold().removesuffix("s")
    if word in ("month", "year"):
        origin = library.num2date(0, f"days since {since[2]}", calendar)
        months = np.floor(counts * (12 if word == "year" else 1) + 1e-6).astype(np.int64)
        times[known] = to_date(origin.year, origin.month + months)
        return times, None
    if word in ("nanosecond", "microsecond"):
        counts, units = counts / (1e9 if word[0] == "n" else 1e6), f"seconds since {since[2]}"
    if calendar in _TRUE_CALENDARS:
        first, second = library.num2date(counts.min() + np.arange(2), units, calendar)
        if first.year > 1582 or calendar == "proleptic_gregorian":
            seconds = (counts - counts.min()) * round((second - first).total_seconds(), 3)
            seconds += 3600 * first.hour + 60 * first.minute + first.second
            minutes = np.rint(seconds / 60).astype("timedelta64[m]")
            times[known] = to_date(first.year, first.month, first.day) + minutes
            return times, None
    dates = library.num2date(counts, units, calendar)
    year, month, day, clock, length = np.array(
        [(d.year, d.month, d.day, 3600 * d.hour + 60 * d.minute, d.daysinmonth) for d in dates]
    ).T
    if calendar in ("noleap", "365_day"):
        times[known] = to_date(year, month, day) + clock.astype("timedelta64[s]")
        return times, DAYS_365
    if calendar != "360_day" and len(set(zip(year, month, strict=True))) < len(year):
        reason = f"has days on the calendar '{calendar}', which is not read; convert it, as with "
        raise refuse(label, None, f"{reason}xarray's convert_calendar('proleptic_gregorian')")
    times[known] = stretched(year, month, day, clock, length)
    return times, DAYS_360 if calendar == "360_day" else None
