"""The years of a record, as the patterns of a Markov model."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from reservoir_cli.arrays import Floats, Ints
from reservoir_cli.spec.document import Key
from reservoir_cli.spec.records import build_record
from reservoir_cli.spec.schema.inflows import RecordSpec
from reservoir_cli.spec.values import Values

_KEY: Key = ("inflows", "years")


def read_years(values: Values, spec: RecordSpec, names: list[str]) -> dict[str, Floats]:
    """By the name of each whole year, its inflows (rows, reservoirs); none after a fault."""
    report, time = values.report, values.time
    for part in sorted({"train", "test", "forecast", "ensemble"} & spec.model_fields_set):
        report.add((*_KEY, part), "has no effect here; remove it, and choose the years by range")
    year = replace(
        time, periods=time.per_year or time.periods, cyclic=True, lengths=(), dates=(), cases=1
    )
    record = build_record(
        Values(report, year, values.units, values.files), spec, names, _KEY, keeps_gaps=True
    )
    if record is None:
        return {}
    whole = record.whole.scenarios(year)
    if whole.timeline.year.max() < 0:
        report.add(_KEY, f"the record has no whole year of {year.periods} periods")
        return {}
    index, edges = whole.year_index(year.periods), whole.timeline.edges
    labels: Ints = 1 + np.arange(len(index))
    if edges is not None:  # as in `range`, a year is named for the calendar year of its end
        labels = year.water_year(edges[index[:, year.periods // 2]] + np.timedelta64(3, "D")) + (
            (year.month, year.day) != (1, 1)
        )
    season = (
        year.season_of(time.row_start) if time.step == "day" else time.row_season % year.periods
    )
    inflow = whole.inflow[0, index[:, season]]
    if time.step is not None and values.units.volume:  # a February keeps its rate of flow
        inflow = (
            inflow * (time.row_days / year.row_days[whole.rows[0, index[:, season]]])[..., None]
        )
    has_gap = np.isnan(whole.inflow[0, index]).any(axis=(1, 2))
    if has_gap.all():
        report.add(_KEY, "every year has a gap; set gaps to interpolate, seasonal or zero")
    elif has_gap.any():
        listed = ", ".join(map(str, labels[has_gap][:10])) + " and more" * bool(has_gap.sum() > 10)
        report.notice(_KEY, f"years with gaps are left out: {listed}; to fill them, set gaps")
    return {str(label): own for label, own in zip(labels[~has_gap], inflow[~has_gap], strict=True)}
