"""Today's ensemble, read from an operator's files and checked before it is trusted."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from reservoir_cli.arrays import Floats
from reservoir_cli.errors import InputError
from reservoir_cli.inflows.ensembles import Archive, usual_age
from reservoir_cli.inflows.fitting import at_mean_length
from reservoir_cli.model.problem import Problem
from reservoir_cli.spec.checking import Report
from reservoir_cli.spec.document import Document, fold
from reservoir_cli.spec.ensembles import archive_of, as_the_record, read_archive, stated_in
from reservoir_cli.spec.files import Files
from reservoir_cli.spec.schema.inflows import EnsembleSpec
from reservoir_cli.spec.values import Values
from reservoir_cli.store.reader import Result
from reservoir_cli.studies.readings import Question

_KEY = ("--forecast",)
_BEYOND, _UNLIKE = 3.0, 5.0  # times what the river has kept up, and times the inflow of now


@dataclass(frozen=True)
class Forecast:
    issued: np.datetime64
    members: Floats  # (members, leads, reservoirs), from this period on
    covers_today: bool


def _specs(
    result: Result, question: Question, report: Report
) -> dict[int, tuple[str, EnsembleSpec]]:
    """For each site that needs a forecast: the problem's own keys, with today's file."""
    problem, document = result.problem, result.definition.document
    stated = document.at(("inflows", "ensemble")) or {}
    own = {
        report.find(name, problem.names, _KEY, "reservoir"): keys for name, keys in stated.items()
    }
    needed = list(own) or np.flatnonzero(problem.inflows.sites).tolist()
    files = dict.fromkeys(needed, question.ensembles.get(None))
    for name, file in question.ensembles.items():
        if (
            name is not None
            and (i := report.find(name, problem.names, _KEY, "reservoir")) is not None
        ):
            files[i] = file
    report.finish()
    specs = {}
    for i, file in files.items():
        assert i is not None
        name = problem.names[i]
        if file is None:
            raise InputError(f"--forecast lacks {name}; add --forecast {name}=FILE")
        keys: dict[str, Any] = {fold(key): value for key, value in (own.get(i) or {}).items()}
        keys["file"] = str(file)
        spec = report.check(EnsembleSpec, keys, (*_KEY, name))
        specs[i] = name, as_the_record(spec, str(document.at(("inflows", "negative"))).casefold())
    return specs


def _choose(archive: Archive, label: str, day: np.datetime64, max_age: int) -> int:
    issued = archive.issued[archive.issued <= day]
    if not len(issued):
        raise InputError(f"{label} was issued on {archive.issued[0]}, after {day}; check --date")
    if (age := int((day - issued[-1]).astype(int))) > max_age:
        raise InputError(
            f"{label} is stale: it was issued on {issued[-1]}, {age} days before {day}. Fetch a "
            f"newer one, allow it with --max-age {age}, or leave out --forecast"
        )
    return len(issued) - 1


def read_forecast(
    result: Result,
    question: Question,
    season: int,
    start: str | None,
    day: np.datetime64 | None,
    notices: list[str],
) -> Forecast | None:
    """For a decision on `day`, in the period that begins at `start`."""
    if not question.ensembles:
        if question.unit is not None or question.max_age is not None:
            raise InputError("--unit and --max-age describe a forecast; add --forecast FILE")
        return None
    problem, time = result.problem, result.problem.time
    if start is None or day is None:
        remedy = "give --date in place of --period" if time.step else "this problem has no calendar"
        raise InputError(f"a forecast is read by its dates; {remedy}")
    report, first = Report(Document({}, "", Path())), np.datetime64(start)
    specs, values = (
        _specs(result, question, report),
        Values(report, time, problem.units, Files(report)),
    )
    # The archive's unit holds, unless today's file or the user states another.
    unit = result.definition.document.at(("inflows", "unit"))
    stated = stated_in(result.definition.tables.get("inflows.ensemble"))
    units = {i: spec.unit or stated.get(i, (None,))[0] or unit for i, (_, spec) in specs.items()}
    labels = {i: site for i, (_, site) in stated.items()}
    given = {"unit": question.unit}
    specs = {i: (name, spec.model_copy(update=given)) for i, (name, spec) in specs.items()}
    edges = None if time.cyclic else first + np.array([0, 7], "timedelta64[D]")
    arrays = read_archive(values, specs, problem.size, edges, units, _KEY, day, labels)
    report.finish()
    assert arrays is not None
    notices += report.notices
    archive, label = (
        archive_of(time, arrays),
        ", ".join(dict.fromkeys(map(str, question.ensembles.values()))),
    )
    allowed = max(result.summary.options.get("max_age") or 0, usual_age(time), 1)
    k = _choose(archive, label, day, allowed if question.max_age is None else question.max_age)
    starts = archive.starts[k, : archive.sizes[1][k]]
    if starts[-1] < first or (starts[-1] == first and problem.inflow_known):
        raise InputError(
            f"{label} ends with the {time.step} of {starts[-1]}, and so tells of nothing ahead"
        )
    if starts[0] > first + np.timedelta64(2 * (usual_age(time) + 1), "D"):
        raise InputError(f"{label} begins only on {starts[0]}, long after {day}; check --date")
    if archive.issued[k] < day and time.step == "day":
        notices.append(f"the latest forecast is that of {archive.issued[k]}")
    members = archive.members(k, first, season, problem.inflows.normal)
    return Forecast(archive.issued[k], members, bool(starts[0] <= first))


def check_size(
    problem: Problem, forecast: Forecast, season: int, now: Floats | None, notices: list[str]
) -> None:
    """A file in another unit is off by one factor at every lead, which no flood or drought is.

    `now` is the last inflow that was measured.
    """
    time, middle = problem.time, np.median(forecast.members, axis=0)
    past = at_mean_length(time, problem.inflows.training(0, 100))
    length = min(len(middle), past.shape[1])
    runs = np.lib.stride_tricks.sliding_window_view(past, length, axis=1)
    most, least = runs.min(axis=-1).max(axis=(0, 1)), runs.max(axis=-1).min(axis=(0, 1))
    usual = problem.inflows.normal[time.seasons_ahead(season, len(middle))].mean(axis=0)
    unit = f" {problem.units.volume}".rstrip() + f" a {time.step}"
    for i in np.flatnonzero(problem.inflows.sites & (usual > 0)):
        low, high, name = middle[:, i].min(), middle[:, i].max(), problem.names[i]
        seen = usual[i] if now is None else now[i]
        remedy = "its unit seems wrong; give --unit"
        if low > _BEYOND * max(most[i], seen) or low > 8 * _UNLIKE * max(seen, usual[i]):
            raise InputError(
                f"the forecast for {name} never falls below {low:.3g}{unit}, where the river has "
                f"{seen:.3g}; {remedy}"
            )
        if 0 < high < min(least[i], seen) / _BEYOND or 0 < 8 * _UNLIKE * high < min(seen, usual[i]):
            raise InputError(
                f"the forecast for {name} never rises above {high:.3g}{unit}, where the river has "
                f"{seen:.3g}; {remedy}"
            )
        if now is not None and (low > _UNLIKE * seen > 0 or _UNLIKE * high < seen):
            notices.append(
                f"the forecast for {name} lies from {low:.3g} to {high:.3g}{unit}, far from the "
                f"inflow of {seen:.3g}; check the units of both"
            )
