"""A problem file as a whole."""

from __future__ import annotations

import hashlib
import json
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from reservoir_cli.arrays import fingerprint
from reservoir_cli.errors import suggest
from reservoir_cli.inflows.changes import Change
from reservoir_cli.inflows.markov import Markov
from reservoir_cli.inflows.record import Record
from reservoir_cli.model.calendar import MONTHS, PER_YEAR, Time, from_date
from reservoir_cli.model.objectives import Objective
from reservoir_cli.model.problem import Demand, Problem, Reservoir, Term, Units
from reservoir_cli.model.scenarios import InflowModel, Sampling
from reservoir_cli.model.works import Transfer
from reservoir_cli.series.dates import parse_date
from reservoir_cli.series.units import UnitError, check_kind
from reservoir_cli.spec import schema
from reservoir_cli.spec.cases import Cases
from reservoir_cli.spec.changes import read_change, with_demand
from reservoir_cli.spec.checking import Report, describe
from reservoir_cli.spec.dated import Dating, undated_values
from reservoir_cli.spec.demands import build_demands
from reservoir_cli.spec.discounts import read_discount
from reservoir_cli.spec.document import Document, find_key, fold
from reservoir_cli.spec.files import Arrays, Files, Memo
from reservoir_cli.spec.generators import build_par
from reservoir_cli.spec.goals import build_goal
from reservoir_cli.spec.network import build_reservoirs
from reservoir_cli.spec.objectives import build_objectives
from reservoir_cli.spec.patterns import build_markov
from reservoir_cli.spec.power import dispatch_term
from reservoir_cli.spec.records import build_record
from reservoir_cli.spec.rewards import build_terms
from reservoir_cli.spec.routes import Link, Routes, find_routes
from reservoir_cli.spec.schema.inflows import MarkovSpec, ParSpec, RecordSpec
from reservoir_cli.spec.stored_energy import build_stored_energy
from reservoir_cli.spec.transfers import build_transfers, remark_on_loops, transfer_terms
from reservoir_cli.spec.values import Values

MAX_TRACE_CELLS = 40_000_000  # periods times reservoirs in one scenario
_MOST = {
    "reservoirs": schema.MAX_RESERVOIRS,
    "demands": schema.MAX_DEMANDS,
    "transfers": schema.MAX_TRANSFERS,
    "objectives": schema.MAX_OBJECTIVES,
}
_MODELS: dict[str, Any] = {
    "markov": (MarkovSpec, build_markov),
    "record": (RecordSpec, build_record),
    "par": (ParSpec, build_par),
}


@dataclass(frozen=True)
class Definition:
    """A problem with all that it was built from, which is all that it takes to build it again."""

    problem: Problem
    document: Document
    tables: dict[str, Arrays]  # the numbers read from other files, by key
    notices: tuple[str, ...]
    change: Change = field(default_factory=Change)  # of a replay; the problem has its demands

    @cached_property
    def fingerprint(self) -> str:
        """The same for two definitions of one system, whatever its names for readers and its
        evaluation."""
        aside = ("name", "description", "format", "evaluation")
        data = {key: value for key, value in self.document.data.items() if fold(key) not in aside}
        if (key := find_key(data, "reservoirs")) in data:
            data[key] = {
                name: {part: value for part, value in node.items() if fold(part) != "label"}
                for name, node in data[key].items()
            }
        digest = hashlib.sha256(json.dumps(_canonical(data), sort_keys=True).encode())
        for key in sorted(self.tables):
            arrays = self.tables[key]
            digest.update(fingerprint(*(arrays[name] for name in sorted(arrays))).encode())
        return digest.hexdigest()[:16]


def _canonical(data: Any) -> Any:
    """Without the names of files, whose numbers are hashed instead."""
    if isinstance(data, dict):
        named = {
            key: value
            for key, value in data.items()
            if isinstance(value, dict) or fold(key) != "file"
        }
        return {key: _canonical(value) for key, value in named.items()}
    if isinstance(data, list):
        return [_canonical(item) for item in data]
    return float(data) if isinstance(data, int) else data


def check_format(report: Report) -> None:
    data = report.document.data
    version = data.get(find_key(data, "format"), schema.FORMAT)
    if isinstance(version, int) and version != schema.FORMAT:
        remedy = "upgrade reso" if version > schema.FORMAT else f"write format: {schema.FORMAT}"
        report.add(("format",), f"is {version}, and this release reads {schema.FORMAT}; {remedy}")
        report.finish()


def define(
    document: Document, tables: dict[str, Arrays] | None = None, memo: Memo | None = None
) -> Definition:
    """Check a document and build its problem. With stored `tables`, no file is opened."""
    report = Report(document)
    check_format(report)
    spec = report.check(schema.ProblemSpec, document.data)
    for part, limit in _MOST.items():
        if len(getattr(spec, part)) > limit:
            report.add((part,), f"has more than the limit of {limit:,}")
            report.finish()
        if "" in getattr(spec, part):
            report.add((part,), "has an entry without a name; give it one")
    if not spec.reservoirs and not _misspelt(report):
        report.add(("reservoirs",), "is required; add at least one reservoir")
    files = Files(report, tables, memo)
    values = Values(report, _time(report, spec.time), _units(report, spec.units), files)
    routes, links = find_routes(report, spec.reservoirs, spec.transfers)
    names = list(routes)
    if tables is None and (start := _start_of_record(values, spec, names)):
        return define(document.with_value("time.start", start, (document.file, None)), memo=memo)
    with np.errstate(invalid="ignore", over="ignore"):  # a faulty number travels on as NaN
        inflows = _inflows(values, spec.inflows, names)
        if (
            isinstance(inflows, Record)
            and inflows.is_certain
            and values.time.step not in (None, "day")
        ):
            # Methods then plan on the true lengths of the periods, as the simulator has them.
            days = values.time.row_days[inflows.test.scenarios(values.time).rows[0]]
            inflows = replace(inflows, time=replace(values.time, lengths=tuple(days.tolist())))
            values = Values(report, inflows.time, values.units, files)
        states = getattr(inflows, "states", ())
        values.dating = dating = Dating(inflows) if isinstance(inflows, Record) else None
        if isinstance(inflows, Markov) and report.is_sound("inflows"):
            values.cases = Cases(inflows, spec.inflow_known)
        system = _system(values, spec, routes, links, states)
        if values.cases is not None and values.cases.by and not report.faults:
            cases = values.cases.with_rows(report)
            inflows, values = cases.chain, Values(report, cases.chain.time, values.units, files)
            values.cases = cases
            system = _system(values, spec, routes, links, states)
        if dating is not None and dating.span is not None and not report.faults:
            # Only now is it known which dates need rows of their own.
            inflows = replace(dating.record, time=dating.dated(values.time))
            values = Values(report, inflows.time, values.units, files)
            values.dating = dating
            system = _system(values, spec, routes, links, states)
        reservoirs, demands, transfers, terms, objectives = system
        stored = build_stored_energy(
            values, spec.rewards.stored_energy, reservoirs, transfers, states
        )
        goal = build_goal(values, spec.goal, reservoirs, demands)
    if spec.evaluation.years is not None and not values.time.cyclic:
        report.add(("evaluation", "years"), "needs a cyclic horizon; use scenarios instead")
    report.finish()
    assert inflows is not None
    problem = Problem(
        spec.name or Path(document.file).stem,
        values.time,
        reservoirs,
        inflows,
        demands,
        terms,
        spec.inflow_known,
        spec.allocation,
        values.units,
        Sampling(**spec.evaluation.model_dump()),
        goal,
        tuple(names.index(name) for name in spec.reservoirs),
        transfers,
        objectives=objectives,
        stored_energy=stored,
    )
    _check_length(report, problem)
    report.finish()
    _remark(report, problem, spec)
    if spec.name is None:
        document = document.with_value("name", problem.name, (document.file, None))
    return Definition(problem, document, files.tables, tuple(dict.fromkeys(report.notices)))


def _system(
    values: Values,
    spec: schema.ProblemSpec,
    routes: Routes,
    links: dict[str, Link],
    states: tuple[str, ...],
) -> tuple[
    tuple[Reservoir, ...],
    tuple[Demand, ...],
    tuple[Transfer, ...],
    tuple[Term, ...],
    tuple[Objective, ...],
]:
    reservoirs = build_reservoirs(values, spec.reservoirs, routes, states)
    demands = build_demands(values, spec.demands, reservoirs)
    transfers = build_transfers(values, spec.transfers, links, reservoirs)
    pumps = any(transfer.energy for transfer in transfers)
    terms = build_terms(values, spec.rewards, reservoirs, demands, pumps)
    terms += transfer_terms(values, spec.transfers, transfers, terms)
    terms += dispatch_term(values, spec.power, (reservoirs, demands, transfers), terms)
    objectives, weighted = build_objectives(values, spec.objectives, reservoirs, demands)
    return reservoirs, demands, transfers, terms + weighted, objectives


def define_replay(
    base: Problem,
    document: Document,
    tables: dict[str, Arrays] | None = None,
    lent_units: frozenset[str] = frozenset(),
) -> Definition:
    """The same system under the `inflows`, `evaluation` and `scale` that another document has.
    `lent_units` come from the system's own record, and yield to those that a new file states."""
    report = Report(document)
    files, problem = Files(report, tables), base
    values = Values(report, base.time, base.units, files)
    values.lent_units = lent_units
    if "evaluation" in document.data:
        spec = report.check(schema.EvaluationSpec, document.data["evaluation"], ("evaluation",))
        problem = replace(problem, sampling=Sampling(**spec.model_dump()))
    if "inflows" in document.data:
        with np.errstate(invalid="ignore", over="ignore"):
            inflows = _inflows(values, document.data["inflows"], base.names)
        problem = problem if inflows is None else replace(problem, inflows=inflows)
        if base.time.cases > 1 and inflows is not None:
            problem = replace(problem, inflows=_with_cases(report, base, inflows))
        if base.time.dates and inflows is not None:
            _remark_on_dates(report, base, problem.inflows)
    _check_length(report, problem)
    report.finish()
    change, notices = read_change(document.data.get("scale", {})), dict.fromkeys(report.notices)
    return Definition(with_demand(problem, change), document, files.tables, tuple(notices), change)


def _with_cases(report: Report, base: Problem, inflows: InflowModel) -> InflowModel:
    """Other inflows keep the series of each outcome only if they have the same outcomes."""
    own = base.inflows
    if isinstance(own, Markov) and isinstance(inflows, Markov) and own.row_shift is not None:
        names = (own.states, inflows.states), (own.patterns, inflows.patterns)
        if all(set(new) <= set(old) for old, new in names):
            places = ([old.index(name) for name in new] for old, new in names)
            return replace(inflows, row_shift=own.row_shift[np.ix_(*places)])
    reason = "have other patterns or states, or none, so what varies with them takes its mean"
    report.notice(("inflows",), reason)
    return inflows


def _start_of_record(values: Values, spec: schema.ProblemSpec, names: list[str]) -> str | None:
    """A finite horizon with no stated start begins where its record does."""
    time = values.time
    if time.cyclic or time.step is None or values.report.faults or spec.time.start is not None:
        return None
    if not isinstance(spec.inflows, dict) or not find_key(spec.inflows, "file"):
        return None
    # The record is read as a repeating year, and its faults are left to the real reading.
    aside = Report(values.report.document)
    year = Time(PER_YEAR[time.step], True, step=time.step)
    record = _inflows(Values(aside, year, values.units, Files(aside)), spec.inflows, names)
    if not isinstance(record, Record) or record.whole.edges is None:
        return None
    _, month, day = from_date(record.whole.edges[:1])
    return f"{min(day[0], 28) if month[0] == 2 else day[0]} {MONTHS[month[0] - 1]}"


def _misspelt(report: Report) -> bool:
    return any("'reservoirs'" in fault.reason for fault in report.faults)


def _units(report: Report, spec: schema.UnitsSpec) -> Units:
    for kind in ("volume", "level", "area", "energy"):
        if (unit := getattr(spec, kind)) or kind != "volume":
            try:
                check_kind(unit, kind)
            except UnitError as error:
                report.add(("units", kind), str(error))
    # Beside abstract volumes, energy has no unit unless one is stated.
    abstract = not spec.volume and "energy" not in spec.model_fields_set
    return Units(**spec.model_dump() | ({"energy": ""} if abstract else {}))


def _time(report: Report, spec: schema.TimeSpec | None) -> Time:
    spec = spec or schema.TimeSpec()
    per_year = PER_YEAR.get(spec.step or "")
    cyclic = spec.horizon == "cyclic" if spec.horizon else bool(per_year and not spec.periods)
    periods = spec.periods or per_year
    if periods is None and report.is_sound("time"):
        report.add(("time", "periods"), "is required without a step; add it, or set step: month")
    if cyclic and per_year and periods != per_year:
        reason = f"a cycle is one year, which has {per_year} periods of a {spec.step}; remove it"
        report.add(("time", "periods"), reason)
        periods = per_year
    year, month, day = None, 1, 1
    if spec.start is not None:
        key, text = ("time", "start"), spec.start.strip()
        date = parse_date(text)
        if text.isdecimal() and len(text) < 6:
            date = (None, int(text), 1) if 1 <= int(text) <= 12 else (int(text), 1, 1)
        if spec.step is None:
            if report.is_sound("time"):
                report.add(key, "needs a calendar; add a step, or remove it")
        elif date is None:
            report.add(key, f"'{text}' is no clear date; write october, 1 April or 2020-04-01")
        elif spec.step in ("month", "year") and date[2] not in (None, 1):
            report.add(key, f"periods of a {spec.step} start on the first of a month")
        elif date[1:] == (2, 29) and (cyclic or date[0] is None):
            report.add(key, "most years have no 29 February; choose another day")
        else:
            year, month, day = date[0], date[1], date[2] or 1
    discount = read_discount(report, spec.discount, spec.step)
    return Time(periods or 1, cyclic, discount, spec.step, month, day, year)


def _inflows(values: Values, raw: Any, names: list[str]) -> InflowModel | None:
    report, key = values.report, ("inflows",)
    if not isinstance(raw, dict):
        report.add(key, f"must be a mapping with a model, not {describe(raw)}")
        return None
    model = raw.get(find_key(raw, "model"))
    if model is None and any(find_key(raw, name) for name in ("file", "values", "columns")):
        model = "record"
    if fold(str(model)) not in _MODELS:
        reason = "is required" if model is None else f"cannot be {describe(model)}"
        report.add((*key, "model"), f"{reason}; {suggest(str(model), _MODELS)}")
        return None
    section, build = _MODELS[fold(str(model))]
    extra = (key,) if build is build_record else ()
    built: InflowModel | None = build(values, report.check(section, raw, key), names, *extra)
    return built


def _check_length(report: Report, problem: Problem) -> None:
    width = problem.size + (len(problem.memory) + len(problem.transfers)) // 8
    cells = (problem.sampling.years or 1) * problem.time.periods * width
    if cells > MAX_TRACE_CELLS:
        reason = f"periods times reservoirs is {cells:,}, above the limit of {MAX_TRACE_CELLS:,}"
        report.add(("evaluation", "years"), f"{reason}; use more scenarios of fewer years")


def _remark(report: Report, problem: Problem, spec: schema.ProblemSpec) -> None:
    """Notices of what is allowed but seldom meant."""
    stores = [reservoir for reservoir in problem.reservoirs if reservoir.stores]
    ends = (spec.reservoirs[r.name].final is not None or r.terminal_value for r in stores)
    if (
        stores
        and not problem.time.cyclic
        and not (problem.goal or problem.stored_energy or any(ends))
    ):
        report.notice(
            ("time",),
            "the horizon is finite and water left at its end has no value, so the policy will "
            "empty the reservoirs; add terminal_value or final, or set horizon: cyclic",
        )
    if not (problem.terms or problem.goal or problem.objectives or problem.end_values):
        report.notice((), "there are no demands and no rewards, so every policy has a value of 0")
    remark_on_loops(report, problem)
    sampled = {"scenarios", "years"} & spec.evaluation.model_fields_set
    if sampled and problem.inflows.model == "record":
        report.notice(("evaluation",), "has no effect on a record, which is replayed as it is")


def _remark_on_dates(report: Report, base: Problem, inflows: InflowModel) -> None:
    time = base.time
    rows = inflows.test.scenarios(time).rows if isinstance(inflows, Record) else np.zeros(1)
    if (share := np.mean(rows < time.rows - len(time.dates))) > 0:
        reason = f"{share:.1%} of these periods lie outside the series that are given by date"
        if time.step == "week":
            reason += ", or start on other days than the weeks of the problem's record"
        report.notice(("inflows",), f"{reason}, and take {undated_values(base)}")
