"""Series that are given by date, and the rows that their periods need."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from reservoir_cli.arrays import Dates, Floats, Ints
from reservoir_cli.inflows.record import Record, Span
from reservoir_cli.model.calendar import Time, days_between
from reservoir_cli.model.problem import Problem
from reservoir_cli.series.resampling import lengths_in_days, regrid, whole_periods
from reservoir_cli.spec.checking import Report
from reservoir_cli.spec.document import Key
from reservoir_cli.spec.files import Arrays
from reservoir_cli.spec.quantities import Kind


def _edges(arrays: Arrays) -> Dates:
    return arrays["edges"].astype("datetime64[s]")


def _by_period(arrays: Arrays, kind: Kind, edges: Dates) -> Floats:
    sums = regrid(arrays["amounts"], _edges(arrays), edges)
    return sums if kind.per_period else sums / lengths_in_days(edges)


@dataclass
class Dating:
    """The record that a problem is evaluated on, and the dates that its series have in common."""

    record: Record
    span: Dates | None = None
    edges: Dates | None = None  # of the periods with rows of their own, once these are known

    def lay(self, report: Report, time: Time, arrays: Arrays, kind: Kind, key: Key) -> Floats:
        """(rows,). The usual rows keep the seasons' means, unless only one horizon can come."""
        values, span = arrays["values"][time.usual_row], _edges(arrays)[[0, -1]]
        if (needed := self._evaluated(time)) is None:
            return values
        if span[0] > needed[0] or span[1] < needed[1]:
            reason = (
                f"the file covers {_between(span)}, and the inflows are evaluated from "
                f"{_between(needed)}; extend the file, narrow inflows.range, or remove by_date"
            )
            report.add(key, reason)
            return values
        if self.record.is_certain:
            window = self.record.test.scenarios(time).timeline.edges
            assert window is not None
            values = _by_period(arrays, kind, window)[time.row_season]
        if self.edges is not None:
            own = np.searchsorted(self.edges, time.own_dates)
            values[-len(own) :] = _by_period(arrays, kind, self.edges)[own]
        else:
            shared = span if self.span is None else self.span
            self.span = np.array([max(span[0], shared[0]), min(span[1], shared[1])])
        return values

    def _evaluated(self, time: Time) -> Dates | None:
        test = self.record.test
        if test.edges is None:
            return None
        if time.cyclic:
            return test.edges[[0, -1]]
        return test.edges[test.window_starts(time)[[0, -1]] + np.array([0, time.periods], np.int64)]

    def dated(self, time: Time) -> Time:
        """With a row for each period in the span, in each horizon that it can belong to."""
        assert self.span is not None and self.record.whole.edges is not None
        edges, regular = self.record.whole.edges, whole_periods(time, self.span, "hours")
        within = edges[(edges >= self.span[0]) & (edges <= self.span[1])]
        if time.step in ("day", "month") or np.isin(within, regular).all():
            edges = regular
        elif time.step == "week" and (days_between(edges) == 7).all():  # the record's own weeks
            ends = (self.span.astype("datetime64[D]") - edges[0]).astype(np.int64) // 7
            edges = edges[0] + (7 * np.arange(ends[0], ends[1] + 1)).astype("timedelta64[D]")
        self.edges = edges = edges[(edges >= self.span[0]) & (edges <= self.span[1])]
        span = Span(np.zeros((len(edges) - 1, 0)), edges)
        rows = span.scenarios(time).timeline.row
        first: Ints = np.zeros(1, np.int64) if time.cyclic else span.window_starts(time)
        days = np.array([edges[k : k + rows.shape[1]] for k in first]).astype(np.int64)
        return replace(
            time, dates=tuple(zip(days.ravel().tolist(), rows.ravel().tolist(), strict=True))
        )


def undated_values(problem: Problem) -> str:
    """What the usual rows hold, for a notice."""
    is_one = problem.inflows.is_certain
    return "the values of the horizon that was solved" if is_one else "their seasons' means"


def _between(span: Dates) -> str:
    first, last = (span - np.array([0, 1], "timedelta64[s]")).astype("datetime64[D]")
    return f"{first} to {last}"
