"""Working out how a data file is to be read: what it settles itself, and what must be asked."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from reservoir_cli.errors import Fault, FaultError, InputError, suggest
from reservoir_cli.inflows.record import Record
from reservoir_cli.series.columns import Choice
from reservoir_cli.series.options import FileOptions
from reservoir_cli.series.reader import Series, series_of
from reservoir_cli.series.resampling import whole_periods
from reservoir_cli.series.sources import Source, TableSource, best_flows, open_source
from reservoir_cli.series.spellings import mentions, tidy
from reservoir_cli.series.stated import UNIT_EXAMPLES
from reservoir_cli.series.survey import MONTHLY, SHOWN
from reservoir_cli.series.text import refuse
from reservoir_cli.series.units import UnitError, is_depth, is_flow, per_period
from reservoir_cli.series.vocabulary import FLOWS
from reservoir_cli.shell import command_line
from reservoir_cli.spec.checking import Report
from reservoir_cli.spec.document import Document, fold, scalar
from reservoir_cli.spec.files import Files
from reservoir_cli.spec.problem import define
from reservoir_cli.spec.schema.inflows import RecordSpec

_MOST_QUESTIONS = 12
# What only the user can know is left blank, and meanwhile read as any value, so that the questions
# behind it come to light.
_BLANKS = {"unit": "UNIT", "area": "AREA km2", "start": "YYYY-MM-DD"}
_STAND_INS = {"UNIT": "m3/s", "AREA km2": "100 km2", "YYYY-MM-DD": "1951-01-01"}


@dataclass
class Intake:
    """The keys so far, with the likeliest answer to each question."""

    file: Path
    column: Choice
    unit: str | None
    settings: dict[str, Any]
    capacity: str | None = None
    questions: list[Fault] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    reading_notices: list[str] = field(default_factory=list)  # that its problem would give
    is_stuck: bool = False  # on a fault that no key settles
    sections: dict[str, Any] = field(default_factory=dict)  # units, time and inflows
    record: Record | None = None

    def command(self, folder: Path = Path(), demand: str | None = None) -> str:
        words = [
            "reso",
            "init",
            *[_path(folder)] * (folder != Path()),
            "--inflows",
            _path(self.file),
        ]
        settings = dict(self.settings)
        flags = {
            "column": self.column,
            "unit": self.unit,
            "area": settings.pop("inflows.area", None),
        }
        for flag, value in (flags | {"capacity": self.capacity, "demand": demand}).items():
            words += [] if value is None else [f"--{flag}", str(value)]
        for key, value in settings.items():
            is_word = isinstance(value, str) and re.fullmatch(r"\w[\w./-]*", value)
            is_plain = is_word and scalar(value) == value
            words += [
                "--set",
                f"{key}={value if is_plain else json.dumps(value, ensure_ascii=False)}",
            ]
        return command_line(words)

    def advice(self) -> str:
        """The sentence that leads to the command."""
        given = [self.unit, *self.settings.values()]
        blanks = [blank.split()[0] for blank in _BLANKS.values() if blank in given]
        if blanks:
            return f"Put in {' and '.join(blanks)}, check the rest, and run:"
        return "This command gives the likeliest answers. Check them, and run it:"

    def filled(self, value: Any) -> Any:
        return _STAND_INS.get(str(value), value) if self.questions else value

    def document(self) -> Document:
        data = {"time": {}, "inflows": {"model": "record", "file": str(self.file)}}
        document = Document(data, "reso init", Path())
        for key, value in self.settings.items():
            if fold(key.partition(".")[0]) not in data or "." not in key:
                raise InputError(f"--set {key}: only keys under inflows and time can be set here")
            document = document.with_value(key, self.filled(value), ("--set", None))
        return document

    def options(self) -> FileOptions:
        report = Report(document := self.document())
        spec = report.check(RecordSpec, document.data["inflows"], ("inflows",))
        options = Files(report).options(spec, ("inflows",), 1, 1)
        report.finish()
        return options


def _path(path: Path) -> str:
    return f"./{path}" if str(path).startswith("-") else str(path)


def examine(
    file: Path,
    column: str | None = None,
    unit: str | None = None,
    settings: Mapping[str, Any] = {},
    capacity: str | None = None,
) -> Intake:
    """Read the file again with the answer to each question, until it reads or no key helps."""
    is_position = column is not None and column.isdecimal() and not column.startswith("0")
    choice = int(column or 0) if is_position and len(column or "") < 10 else column
    intake = Intake(file, choice, unit, dict(settings), capacity)
    intake.options()
    for _ in range(_MOST_QUESTIONS):
        try:
            _try(intake)
            break
        except FaultError as error:
            fault = error.faults[0]
            if not _answer(intake, fault):
                intake.questions += error.faults[:10]
                intake.is_stuck = True
                break
            more = " (there are more like it)" * (len(error.faults) > 1)
            intake.questions.append(replace(fault, reason=fault.reason + more))
    return intake


def _answer(intake: Intake, fault: Fault) -> bool:
    """Take the fault's own remedy. False if that changes nothing."""
    before = (intake.column, intake.unit, dict(intake.settings))
    for key, given in fault.remedy.items():
        value: Any = _BLANKS[key] if given is None else given
        if key in ("column", "unit"):
            setattr(intake, key, value)
        elif key == "where":
            intake.settings["inflows.where"] = intake.options().where | value
        else:
            name = key if "." in key else f"inflows.{key}"
            intake.settings[name] = value
    return before != (intake.column, intake.unit, intake.settings)


def _try(intake: Intake) -> None:
    data, intake.notices = intake.document().data, []
    time, inflows = data["time"], dict(data["inflows"])
    source = open_source(intake.file, [intake.column] * bool(intake.column), intake.options(), 1)
    column = source.find(intake.column) if intake.column else _flow_column(intake, source)
    series = series_of(source, [column], MONTHLY)
    unit = intake.filled(intake.unit) or inflows.get("unit") or _stated_unit(intake, series)
    stated_area = series.statements[0].area
    if is_depth(unit) and stated_area and "area" not in inflows:
        intake.notices.append(f"the catchment's area is taken from the file, as {stated_area}")
        inflows["area"] = stated_area
    step = series.step if series.step in ("week", "year") else "month"
    if series.edges is not None and len(whole_periods(MONTHLY, series.edges, "day")) < 2:
        step = "day" if series.step in ("day", "hours") else step
    time = {"step": step, "horizon": "cyclic"} | time
    named = intake.column or _choice(source, column)
    inflows |= ({"columns": {"reservoir": named}} if named else {}) | {"unit": unit}
    if not {"range", "train", "test"} & set(inflows) and (
        span := _known_span(series, time["step"])
    ):
        intake.notices.append(f"the column is empty at an end, so {span[0]} to {span[1]} is used")
        inflows["range"] = span
    units = {"volume": _volume_unit(unit, intake.capacity)}
    intake.sections = {"units": units, "time": time, "inflows": inflows}
    trial = intake.sections | {"reservoirs": {"reservoir": {"capacity": 0}}}
    definition = define(Document(trial, "reso init", Path()))
    record, intake.reading_notices = definition.problem.inflows, list(definition.notices)
    assert isinstance(record, Record)
    intake.record = record


def _choice(source: Source, column: int) -> Choice:
    """How a problem names the column; None where it has no name and needs none."""
    name = source.name(column)
    is_pivoted = isinstance(source, TableSource) and source.table.sheet.layout
    if is_pivoted or (name == str(column + 1) and len(source.columns()) == 1):
        return None
    if name == str(column + 1) or not name.isprintable():
        return column + 1 if isinstance(source, TableSource) else source.columns().index(column) + 1
    return name


def _flow_column(intake: Intake, source: Source) -> int:
    every = source.columns()
    if not every:
        raise refuse(source.label, None, "holds no column of numbers")
    possible = [c for c in every[:5000] if source.stated(c).quantity in (*FLOWS, None)]
    found = best_flows(source, possible) or possible
    if 1 < len(found) <= SHOWN:
        found = [column for column in found if _may_be_flows(source, column)] or found
    if len(found) == 1:
        if len(every) > 1:
            name = source.name(found[0])
            intake.notices.append(f"'{name}' is taken as the inflow; --column chooses another")
        return found[0]
    names = [source.name(column) for column in (found or every)[:5000]]
    reason = "has several columns that may be the inflow" if found else "has no column of flows"
    pick = _choice(source, (found or every)[0]) or every[0] + 1
    raise refuse(source.label, None, f"{reason}; with --column, {suggest('', names)}", column=pick)


def _may_be_flows(source: Source, column: int) -> bool:
    """An empty column is none, and nor is one of a few whole numbers, which are codes."""
    try:
        values = source.read([column]).values
    except FaultError:
        return True
    known = values[~np.isnan(values)]
    are_codes = len(known) > 30 and len(np.unique(known)) < 6 and not (known % 1).any()
    return len(known) > 0 and not are_codes


def _stated_unit(intake: Intake, series: Series) -> str:
    stated, name = series.statements[0], series.names[0]
    name = f"column {name}" if name.isdecimal() else name
    if stated.doubt:
        reason = f"{stated.doubt}; add --unit, as {UNIT_EXAMPLES}"
        raise refuse(series.label, None, reason, name, unit=None)
    if stated.unit is not None and (is_depth(stated.unit) or is_flow(stated.unit)):
        intake.notices.append(f"its unit is {stated.unit}, as {stated.source} states")
        return stated.unit
    hints = [found.unit for found in mentions(tidy(intake.file.name.replace("-", " ")))]
    guess = next(filter(is_flow, hints), None) if not stated.rivals else None
    reason = "does not say what its flows are in"
    if stated.rivals or stated.unit:
        reason = (
            f"says {' and '.join(stated.rivals) or stated.unit}, which is no clear unit of flow"
        )
    remedy = "add --unit, as m3/s, cfs, hm3 or TAF"
    remedy += f" (the file's name suggests {guess})" * bool(guess)
    raise refuse(series.label, None, f"{reason}; {remedy}", name, unit=guess)


def _known_span(series: Series, step: str) -> list[str] | None:
    """The whole periods from the first value to the last, if rows without one lie outside them."""
    known = series.period[~np.isnan(series.values[:, 0])]
    if series.edges is None or series.step is None or not len(known):
        return None
    if (known[0], known[-1]) == (0, series.period[-1]):
        return None
    edges = series.edges[known[0] : known[-1] + 2]
    if step == "month":
        edges = whole_periods(MONTHLY, edges, series.step)
    if len(edges) < 2:
        return None
    ends = edges[[0, -1]] + np.array([86_399, -86_400], "timedelta64[s]")
    return [str(end) for end in ends.astype("datetime64[D]")]


def _volume_unit(unit: str, capacity: str | None) -> str:
    """The unit of the capacity if it has one, else one that suits the flows."""
    if capacity and (written := re.sub(r"^[\d.eE+\s]+", "", capacity).strip()):
        return written
    try:
        if not is_depth(unit) and not per_period(unit, "m3").is_rate and "-day" not in unit:
            return "hm3" if unit.startswith(("1e", "million m3", "ha-m")) else unit
    except UnitError as error:
        raise InputError(f"--unit: {error}") from None
    if re.search("cfs|ft|af|mgd|cusec|inch", unit, re.IGNORECASE):
        return "TAF"
    return "ML" if unit.casefold().startswith("ml") else "hm3"
