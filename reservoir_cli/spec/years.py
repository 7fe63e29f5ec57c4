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
    # Years are found and named as a record's are: whole ones for a cycle, and else its windows.
    periods = min(time.periods, time.per_year or time.periods)
    year = replace(time, periods=periods, year=None, lengths=(), dates=(), cases=1)
    record = build_record(
        Values(report, year, values.units, values.files), spec, names, _KEY, keeps_gaps=True
    )
    if record is None:
        return {}
    whole = record.whole.scenarios(year)
    flows, days, starts = whole.inflow, year.row_days[whole.rows], whole.period_starts(year)
    if time.cyclic:
        if whole.timeline.year.max() < 0:
            report.add(_KEY, f"the record has no whole year of {periods} periods")
            return {}
        index = whole.year_index(periods)
        flows, days, starts = (
            flows[0, index],
            days[0, index],
            None if starts is None else starts[0, index],
        )
    labels: Ints = 1 + np.arange(len(flows))
    if starts is not None:  # a record's own weeks may begin a little before the year
        labels = year.water_year(starts[:, 0] + np.timedelta64(3, "D"))
        labels += time.cyclic and (year.month, year.day) != (1, 1)
    season = time.row_season % periods
    if time.step == "day" and periods == time.per_year:
        season = year.season_of(time.row_start)
    inflow, has_gap = flows[:, season], np.isnan(flows).any(axis=(1, 2))
    if time.step is not None and values.units.volume:  # a February keeps its rate of flow
        inflow = inflow * (time.row_days / days[:, season])[..., None]
    if has_gap.all():
        report.add(_KEY, "every year has a gap; set gaps to interpolate, seasonal or zero")
    elif has_gap.any():
        listed = ", ".join(map(str, labels[has_gap][:10])) + " and more" * bool(has_gap.sum() > 10)
        report.notice(_KEY, f"years with gaps are left out: {listed}; to fill them, set gaps")
    return {str(label): own for label, own in zip(labels[~has_gap], inflow[~has_gap], strict=True)}
