"""A data file's survey, as tables."""

from __future__ import annotations

from typing import Any

import numpy as np

from reservoir_cli.reporting.summaries import facts
from reservoir_cli.reporting.tables import Column, Table, rough
from reservoir_cli.series.plausibility import spacing_name
from reservoir_cli.series.reader import Series
from reservoir_cli.series.survey import Found, Survey


def _step(series: Series) -> str | None:
    if series.step == "hours" and series.edges is not None:
        return spacing_name(int(np.diff(series.edges[:2])[0].astype(int))).replace("an ", "")
    return series.step if series.edges is not None else None


def _dates(series: Series) -> str:
    if series.edges is None:
        return f"none; {len(series.period):,} rows"
    last = (series.edges[-1] - np.timedelta64(1, "s")).astype("datetime64[D]")
    return f"{series.edges[0].astype('datetime64[D]')} to {last}"


def _row(found: Found) -> dict[str, Any]:
    stated = found.stated
    row = {"name": found.name, "unit": stated.unit or " or ".join(stated.rivals) or "not stated"}
    if found.series is None:
        return row
    values = found.series.values[:, 0]
    known = values[~np.isnan(values)]
    figures = (
        {"least": known.min(), "mean": known.mean(), "most": known.max()} if len(known) else {}
    )
    repeats = len(values) - len(np.unique(found.series.period))
    return {
        **row,
        **{key: float(value) for key, value in figures.items()},
        "step": _step(found.series),
        "dates": _dates(found.series),
        "values": len(known),
        "gaps": found.gaps,
        "repeats": repeats or None,
        "below 0": int((known < 0).sum()) or None,
    }


def survey_tables(survey: Survey) -> list[Table]:
    rows, shared = [_row(found) for found in survey.columns], {}
    for key in ("step", "dates"):  # said once, if all columns agree
        if len(own := {row[key] for row in rows if key in row}) == 1:
            shared[key] = own.pop()
    keys = [key for key in ("unit", "step", "dates", "values", "gaps") if key not in shared]
    columns = [Column("name", "column"), *(Column(key, key) for key in keys)]
    columns += [Column(key, key) for key in ("repeats", "below 0")]
    columns += [Column(key, key, rough) for key in ("least", "mean", "most")]
    notes = [f"{own.name} cannot be read: {own.fault}" for own in survey.columns if own.fault][:5]
    if survey.count > len(rows):
        notes.append(f"{len(rows)} of its {survey.count:,} columns are shown, with any flows.")
    return [facts(survey.label, survey.facts | shared), Table("", columns, rows, notes)]
