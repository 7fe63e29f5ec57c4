"""The three forms of table in a file: series, curves and tiers."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from reservoir_cli.arrays import Floats, Ints
from reservoir_cli.errors import suggest
from reservoir_cli.model.calendar import MONTHS, Time, day_of_year, from_date, to_date
from reservoir_cli.model.curves import Curve
from reservoir_cli.model.problem import Units
from reservoir_cli.series.dates import month_named, parse_date
from reservoir_cli.spec.cases import BY, Cases, may_vary
from reservoir_cli.spec.checking import Report, describe
from reservoir_cli.spec.dated import Dating
from reservoir_cli.spec.document import Key, fold
from reservoir_cli.spec.files import Files
from reservoir_cli.spec.quantities import DEPTH, PRICE, Kind, Quantities, is_runoff
from reservoir_cli.spec.schema.files import FileSpec, SeriesSpec

MAX_CELLS = 20_000_000  # rows times points, over all of a problem's tables


class Values(Quantities):
    def __init__(self, report: Report, time: Time, units: Units, files: Files) -> None:
        super().__init__(report, time, units)
        self.files = files
        self.dating: Dating | None = None  # on a dated record
        self.cases: Cases | None = None  # under Markov inflows
        self.lent_units: frozenset[str] = frozenset()  # stated for another file than this one
        self._cells = 0

    def _faulty(self, key: Key, reason: str) -> Floats:
        self.report.add(key, reason)
        return np.broadcast_to(math.nan, self.time.rows)

    def first_rows(self, count: int) -> Ints:
        """Those of the first periods that are evaluated; the last is repeated if they run out."""
        line = self.time.timeline()
        if self.dating is not None:
            line = self.dating.record.test.scenarios(self.time).timeline
        return np.pad(line.row[0, :count], (0, max(count - len(line), 0)), "edge")

    def reserve(self, columns: int, key: Key) -> None:
        """Count what a table will take in memory, and stop before there is too much."""
        self._cells += columns * self.time.rows
        if self._cells > MAX_CELLS:
            reason = (
                f"the problem's tables pass the limit of {MAX_CELLS:,} values; use fewer periods"
            )
            self.report.add(key, reason)
            self.report.finish()

    def check_order(self, low: Floats, high: Floats, key: Key, what: str) -> None:
        """Report the first row in which `low` is above `high`."""
        if (wrong := low > high * (1 + 1e-12)).any():
            row = int(wrong.argmax())
            when = "" if wrong.all() else f" in {self.time.row_name(row)}"
            self.report.add(key, f"{low[row]:g} is above {what}, {high[row]:g}{when}; lower it")

    def keyed(self, raw: dict[str, Any], known: Sequence[str], key: Key) -> dict[str, Any]:
        """A mapping with its keys folded; unknown ones are reported and dropped."""
        kept: dict[str, Any] = {}
        for name, value in raw.items():
            if fold(name) in known and fold(name) not in kept:
                kept[fold(name)] = value
            else:
                self.report.add((*key, name), f"unknown key; {suggest(name, known)}")
        return kept

    def series(self, raw: Any, kind: Kind, key: Key, unit: str | None = None) -> Floats:
        """(rows,)"""
        self.reserve(1, key)
        if isinstance(raw, list):
            return self._listed(raw, kind, key, unit)
        if not isinstance(raw, dict):
            return self.by_row(raw, kind, key, unit)
        if "file" in map(fold, raw):
            return self._filed(raw, kind, key)
        months = {name: value for name, value in raw.items() if month_named(name)}
        rest = {name: value for name, value in raw.items() if name not in months}
        rest = self.keyed(rest, ("values", "dates", "unit", "file", *BY, *MONTHS), key)
        unit = str(rest.pop("unit", None) or "") or unit
        if len(rest) + bool(months) != 1:
            if not self.report.is_sound(*key):
                return np.broadcast_to(math.nan, self.time.rows)
            return self._faulty(key, "give one of values, dates, a file, or a value for each month")
        if "values" in rest:
            return self.series(rest["values"], kind, (*key, "values"), unit)
        if by := next((name for name in rest if name in BY), None):
            return self._by_outcome(BY[by], rest[by], kind, (*key, by), unit)
        if self.time.step in (None, "year"):
            return self._faulty(key, "months and dates need a time.step of day, week or month")
        if months:
            return self._monthly(months, kind, key, unit)
        return self._dated(rest["dates"], kind, (*key, "dates"), unit)

    def _by_outcome(self, by: str, raw: Any, kind: Kind, key: Key, unit: str | None) -> Floats:
        if not may_vary(key):
            return self._faulty(
                key, "serves only prices, costs, loads and demands; give one series"
            )
        if self.cases is None:
            is_known = self.report.is_sound("inflows")
            return (
                self._faulty(key, "needs markov inflows")
                if is_known
                else np.full(self.time.rows, math.nan)
            )
        return self.cases.series(
            self.report, by, raw, key, lambda own, at: self.series(own, kind, at, unit)
        )

    def _pick(
        self, entries: Sequence[tuple[Any, Key]], index: Ints, kind: Kind, unit: str | None
    ) -> Floats:
        """For each row, the entry that `index` names."""
        read = [self.read(raw, kind, key, unit) for raw, key in entries]
        result = np.array([value for value, _ in read])[index]
        for conversion in {conversion for _, conversion in read if conversion.is_rate}:
            rows = np.array([other == conversion for _, other in read])[index]
            result[rows] *= self.amounts(conversion, kind)[rows]
        return result

    def _listed(self, raw: list[Any], kind: Kind, key: Key, unit: str | None) -> Floats:
        index = list_index(self.time, len(raw))
        entries = [(item, (*key, k)) for k, item in enumerate(raw)]
        if index is not None:
            return self._pick(entries, index, kind, unit)
        for item, place in entries[:1000]:
            self.read(item, kind, place, unit)
        if not self.report.is_sound("time"):
            return np.broadcast_to(math.nan, self.time.rows)
        remedy = "give one for each period, or a single number"
        if len(raw) == 12 and self.time.step in ("day", "week", "month"):
            remedy = "for monthly values, name the months: {jan: ..., feb: ...}"
        return self._faulty(key, f"has {len(raw)} values for {self.time.periods} periods; {remedy}")

    def _monthly(self, raw: dict[str, Any], kind: Kind, key: Key, unit: str | None) -> Floats:
        entries = {month_named(name): (value, (*key, name)) for name, value in raw.items()}
        half = (self.time.row_days // 2).astype("timedelta64[D]")
        month = from_date(self.time.row_start + half)[1]
        needed = np.unique(month)
        if len(entries) < len(raw):
            return self._faulty(key, "names a month twice; keep one")
        if lacking := [MONTHS[m - 1] for m in needed if m not in entries]:
            return self._faulty(key, f"lacks {', '.join(lacking)}; give every month")
        return self._pick([entries[m] for m in needed], np.searchsorted(needed, month), kind, unit)

    def _dated(self, raw: Any, kind: Kind, key: Key, unit: str | None) -> Floats:
        """Points in the year, joined by lines. A storage is read on a period's last day."""
        if not isinstance(raw, dict) or not raw:
            return self._faulty(key, "must map days of the year to values, as {1 Oct: 975}")
        points = {}
        for name, value in raw.items():
            date = parse_date(name)
            if date is None or date[0] is not None or date[2] is None:
                return self._faulty((*key, name), "is no day of the year; write it as 1 Oct")
            day = int(day_of_year(to_date(2004, date[1], date[2])))
            self.reserve(1, key)
            points[day] = self.by_row(value, kind, (*key, name), unit)
        is_stock = kind.measure in ("volume", "level") and not kind.per_period
        within = (self.time.row_days - 1) / (1 if is_stock else 2)
        at = day_of_year(self.time.row_start) + within
        shares = (np.interp(at, list(points), own, period=365) for own in np.eye(len(points)))
        return np.asarray(sum(s * v for s, v in zip(shares, points.values(), strict=True)))

    def _filed(self, raw: dict[str, Any], kind: Kind, key: Key) -> Floats:
        from reservoir_cli.spec.profiles import read_profile

        spec = self.report.check(SeriesSpec, raw, key)
        # A rate counts even if the numbers are stored.
        stated = self.conversion(
            spec.unit, DEPTH if is_runoff(spec.unit, kind) else kind, (*key, "unit")
        )
        arrays = self.files.get(key, lambda: read_profile(self, spec, kind, key))
        if arrays is None:
            return np.broadcast_to(math.nan, self.time.rows)
        self.rates_read += "is_rate" in arrays
        values = np.asarray(arrays["values"], float)[self.time.usual_row]
        if spec.by_date and self.dating is not None:
            values = self.dating.lay(self.report, self.time, arrays, kind, key)
        elif spec.by_date:
            self.report.notice(
                (*key, "by_date"),
                "has no effect here; it serves the problem's own series, on a record",
            )
        if kind.part is not None and (stated.is_rate or "is_rate" in arrays):
            values = values * kind.part
        if (values < kind.low).any() or (values > kind.high).any():
            return self._faulty(key, f"the file has values outside {kind.low:g} to {kind.high:g}")
        return values

    def points(self, raw: Any, axes: dict[str, Kind], key: Key) -> dict[str, Floats]:
        """A curve's columns by axis, each (1 or rows, points); empty after a fault."""
        if not isinstance(raw, dict):
            example = ", ".join(f"{axis}: [...]" for axis in list(axes)[:1] + list(axes)[-1:])
            self.report.add(key, f"must be a curve, as {{{example}}}, not {describe(raw)}")
            return {}
        filed = "file" in map(fold, raw)
        given = self.keyed(
            raw, [*axes, "units", *(FileSpec.known_keys() if filed else ["file"])], key
        )
        units = given.pop("units", None) or {}
        if not isinstance(units, dict):
            self.report.add((*key, "units"), "must give a unit for each axis, as {storage: AF}")
            return {}
        units = self.keyed(units, list(axes), (*key, "units"))
        columns = {axis: given.pop(axis) for axis in axes if axis in given}
        if filed:
            from reservoir_cli.spec.profiles import read_curve

            spec = self.report.check(FileSpec, given, key)
            used = {axis: str(units.get(axis) or self.unit_of(axes[axis])) for axis in columns}
            arrays = self.files.get(key, lambda: read_curve(self, spec, columns, used, key))
            columns = {axis: arrays[axis].tolist() for axis in columns} if arrays else {}
        table: dict[str, Floats] = {}
        for axis, column in columns.items():
            size = len(next(iter(columns.values()))) if table else None
            if not isinstance(column, list) or len(column) != (size or max(len(column), 2)):
                wanted = (
                    f"{size} numbers, as many as the other axis" if size else "two or more numbers"
                )
                self.report.add((*key, axis), f"must be a list of {wanted}")
                return {}
            self.reserve(len(column), key)
            unit = units.get(axis) and str(units[axis])
            table[axis] = compact(
                [self.by_row(v, axes[axis], (*key, axis, k), unit) for k, v in enumerate(column)]
            )
        return table if self.report.is_sound(*key) else {}

    def curve(self, table: dict[str, Floats], x: str, y: str, key: Key) -> Curve | None:
        if not table:
            return None
        for axis in (x, y):
            if axis not in table:
                self.report.add((*key, axis), "is required; add it")
                return None
        way = -1 if table[x][0, 0] > table[x][0, -1] else 1
        xs, ys = table[x][:, ::way], table[y][:, ::way]
        if (np.diff(xs) <= 0).any():
            self.report.add((*key, x), "must rise from each point to the next")
            return None
        return Curve.through(xs, ys)

    def tiers(
        self, raw: Any, kind: Kind, key: Key, price: Callable[[Any, Key], Floats] | None = None
    ) -> Curve:
        """The total by quantity. `price` reads a price that does not go by row."""
        bound = self.series if price is None else lambda *given: np.array([self.number(*given)])
        read_price = price or (lambda raw, key: self.series(raw, PRICE, key))
        if not (isinstance(raw, list) and any(isinstance(block, dict) for block in raw)):
            return Curve.tiers([0.0], compact([read_price(raw, key)]))
        starts: list[Floats] = [np.zeros(1)]
        prices: list[Floats] = []
        for k, block in enumerate(raw):
            place = (*key, k)
            if not isinstance(block, dict):
                self.report.add(place, "must be a tier, as {up_to: 100, price: 5}")
                continue
            block = self.keyed(block, ("up_to", "price"), place)
            needed = ("price", "up_to") if k < len(raw) - 1 else ("price",)
            if lacking := [name for name in needed if block.get(name) is None]:
                if self.report.is_sound(*place):
                    self.report.add((*place, lacking[0]), "is required; add it")
                continue
            prices.append(read_price(block["price"], (*place, "price")))
            if block.get("up_to") is not None:
                starts.append(bound(block["up_to"], replace(kind, low=0), (*place, "up_to")))
                if (starts[-1] < starts[-2]).any():
                    self.report.add((*place, "up_to"), "must not be below the tier before")
        if not self.report.is_sound(*key):
            return Curve.constant(0.0)
        prices += [np.zeros(1)] * (len(starts) - len(prices))  # nothing is paid past the last bound
        return Curve.tiers(compact(starts), compact(prices))


def compact(columns: Sequence[Floats]) -> Floats:
    """(rows, columns), with one row if all are alike."""
    if all(not (column != column[0]).any() for column in columns):
        return np.array([[column[0] for column in columns]])
    return np.column_stack(np.broadcast_arrays(*columns))


def list_index(time: Time, length: int) -> Ints | None:
    """Which entry of a list each row takes, or None if the list does not fit."""
    if length == time.periods:
        return time.row_season
    if time.step == "day" and length == 366 and time.periods >= 365:
        _, month, day = from_date(time.row_start)
        first = to_date(2004, time.month, time.day)
        return (to_date(2004, month, day) - first).astype(np.int64) % 366
    if length == time.per_year and time.periods > length:  # a year's list repeats
        if time.step == "day":
            return time.season_of(time.row_start)
        return time.row_season % length
    return None
