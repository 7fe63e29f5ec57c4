"""A stored policy, run again on other inflows."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from reservoir_cli.errors import FaultError, InputError, UnfitError
from reservoir_cli.experiments.costs import replay_cost
from reservoir_cli.experiments.runner import (
    Listener,
    Notices,
    Silent,
    evaluate_into,
    measured,
    tell_if_large,
)
from reservoir_cli.experiments.suitability import require_memory, require_room
from reservoir_cli.inflows.changes import Change, Changer
from reservoir_cli.inflows.checks import fit_warnings
from reservoir_cli.inflows.markov import Markov
from reservoir_cli.jit.clock import clock_without_compiling
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.scenarios import Scenarios, ScenarioSet
from reservoir_cli.spec import document as documents
from reservoir_cli.spec.changes import read_change
from reservoir_cli.spec.document import Document, find_key, fold
from reservoir_cli.spec.problem import Definition, define_replay
from reservoir_cli.store.reader import Result
from reservoir_cli.store.summary import Summary
from reservoir_cli.store.traces import Traces
from reservoir_cli.store.writer import writing
from reservoir_cli.version import __version__

# A record's keys: for what its cells mean, for which are read and as what dates, and for what the
# reader finds by itself unless a file is ambiguous.
_MEANING = ("missing", "gaps", "negative", "spread", "area")
_CHOICES = ("member", "sheet", "where", "repeats", "dates", "year_label")
_SPELLING = ("encoding", "separator", "decimal", "step")
_OTHER_LAYOUT = ("no column", "no row has", "has no sheet", "holds no file")


def _section(data: Any, key: str) -> Any:
    return data.get(find_key(data, key)) if isinstance(data, dict) else None


def _units_in(data: Any) -> frozenset[str]:
    """The values of every `unit` key."""
    parts = data.values() if isinstance(data, dict) else data if isinstance(data, list) else ()
    unit = _section(data, "unit")
    return frozenset([unit] if isinstance(unit, str) else []).union(*map(_units_in, parts))


def _with(document: Document, settings: Mapping[str, Any]) -> Document:
    for key, value in settings.items():
        if fold(key.partition(".")[0]) not in ("inflows", "evaluation"):
            raise InputError(f"--set {key}: a replay can change only inflows and evaluation")
        document = document.with_value(key, value, ("--set", None))
    return document


def _from_yaml(problem: Problem, file: Path, settings: Mapping[str, Any]) -> Definition:
    document = documents.load(file)
    data = {
        key: found for key in ("inflows", "evaluation") if (found := _section(document.data, key))
    }
    if "inflows" not in data:
        raise InputError(f"{file} has no inflows section")
    volume = _section(_section(document.data, "units"), "volume")
    if volume and str(volume).casefold() != problem.units.volume.casefold():
        raise InputError(
            f"{file} is in {volume}, and the policy in {problem.units.volume or 'no unit'}"
        )
    return define_replay(problem, _with(replace(document, data=data), settings))


def define_on_series(
    result: Result, file: Path, settings: Mapping[str, Any], problem: Problem | None = None
) -> Definition:
    """A file laid out like the problem's own record, or else headed by the reservoirs' names."""
    problem = problem or result.problem
    own = _section(result.definition.document.data, "inflows")
    own = _section(own, "fit") or own

    def read(**keys: Any) -> Definition:
        keys.setdefault("negative", fold(str(_section(own, "negative"))) == "keep" and "keep")
        given = {key: value for key, value in keys.items() if value or key == "missing"}
        data = {"inflows": {"model": "record", "file": str(file), **given}}
        document = _with(Document(data, "--inflows", Path()), settings)
        lent = _units_in(own) - _units_in(_with(Document({}, "--set"), settings).data)
        return define_replay(problem, document, lent_units=lent)

    def read_alike(**keys: Any) -> Definition:
        """With the keys that say how the own record is read, as far as they fit this file."""
        errors, tried = [], []
        for more in (_CHOICES, _CHOICES + _SPELLING, ()):
            names = _MEANING + more + ("step",) * ("start" in stated)
            layout = {name: value for name in names if (value := _section(own, name)) is not None}
            if layout not in tried:
                tried.append(layout)
                try:
                    return read(**layout, **keys)
                except FaultError as error:
                    errors.append(error)
        is_other = any(fault.reason.startswith(_OTHER_LAYOUT) for fault in errors[0].faults)
        raise errors[-1 if is_other else 0]

    def without_file(column: Any) -> Any:
        if isinstance(column, dict):
            return {key: value for key, value in column.items() if fold(key) != "file"}
        return [without_file(part) for part in column] if isinstance(column, list) else column

    columns, unit = _section(own, "columns"), _section(own, "unit")
    stated = {fold(key).split(".")[1] for key in settings if fold(key).startswith("inflows.")}
    if "columns" in stated or not columns:
        return read_alike(unit=unit)
    try:
        alike = {name: without_file(column) for name, column in columns.items()}
        return read_alike(
            columns=alike, unit=unit, forecast=without_file(_section(own, "forecast"))
        )
    except FaultError as error:
        if not any(fault.reason.startswith("no column") for fault in error.faults):
            raise
        first = error
    names = [name for name, site in zip(problem.names, problem.inflows.sites, strict=True) if site]
    try:  # as `reso inflows --csv` writes them, in the problem's own unit
        return read(columns={name: name for name in names})
    except FaultError as error:
        if not any(fault.reason.startswith("no column") for fault in error.faults):
            raise
    same_unit = not unit or str(unit).casefold() == problem.units.volume.casefold()
    if len(names) > 1 or not (same_unit or "unit" in stated):
        raise InputError(
            f"{first}\nName its columns and unit with --column RESERVOIR=COLUMN and --unit."
        )
    return read_alike(columns={names[0]: None})


def why_not_scaled(summary: Summary) -> str | None:
    """Why a result cannot meet changed inflows or demands."""
    if summary.clairvoyant or summary.method in ("observed", "equivalent"):
        return f"{summary.label} gives no rule that could meet a change"
    if summary.method == "lp":
        return f"{summary.label} plans for its own inflows and demands, and has no rule for others"
    return None


def _scaled(result: Result, evaluated: Definition, change: Change) -> Definition:
    is_own = evaluated is result.definition
    document = Document({}, "--scale", Path()) if is_own else evaluated.document
    scaled = replace(document, data=document.data | {"scale": asdict(change)})
    found = define_replay(result.problem, scaled, {} if is_own else evaluated.tables)
    return replace(found, notices=evaluated.notices)


def replay_scenarios(base: Problem, problem: Problem, seed: int) -> ScenarioSet:
    """The new scenarios, with the states and patterns that the policy's own inflow model has."""
    scenario_set, old, new = (
        problem.inflows.evaluation(problem.sampling, seed),
        base.inflows,
        problem.inflows,
    )
    labels = [(m.states, m.patterns) for m in (old, new) if isinstance(m, Markov)]
    if len(labels) == 2 and labels[0] == labels[1]:
        return scenario_set

    def batch(first: int, last: int) -> Scenarios:
        scenarios = replace(
            scenario_set.batch(first, last), state=None, pattern=None, final_state=None
        )
        return old.label(scenarios) if isinstance(old, Markov) else scenarios

    return replace(scenario_set, batch=batch)


def replay(
    result: Result,
    output: Path,
    inflows: Path | None = None,
    settings: Mapping[str, Any] = {},
    seed: int | None = None,
    listener: Listener | None = None,
    scale: Mapping[str, Any] | None = None,
    traces: Traces | None = None,
) -> Result:
    """A `scale` takes the place of any that the result was replayed under. By default it keeps as
    many `traces` as the result does."""
    if output.exists() and output.samefile(result.path):
        raise InputError(f"{output} is the result being replayed; choose another name")
    listener, summary, base = listener or Silent(), result.summary, result.problem
    notices, traces = Notices(listener), summary.traces if traces is None else traces
    if inflows is None:
        evaluated, label = result.evaluated, summary.replay
        if settings:
            if any(fold(key).startswith("inflows") for key in settings):
                raise InputError(
                    "--column, --unit and --set inflows describe a file; add --inflows FILE"
                )
            stored = evaluated.document if label else Document({}, "--set", Path())
            evaluated = define_replay(
                base, _with(stored, settings), evaluated.tables if label else {}
            )
    elif inflows.suffix.casefold() in (".yaml", ".yml"):
        evaluated, label = _from_yaml(base, inflows, settings), inflows.name
    else:
        evaluated, label = define_on_series(result, inflows, settings), inflows.name
    if scale is not None:
        if (reason := why_not_scaled(summary)) is not None:
            raise UnfitError(f"{reason}; solve with full, sddp or another method that does")
        source = (label or "").removesuffix(str(evaluated.change)).removesuffix(", ")
        evaluated = _scaled(result, evaluated, change := read_change(scale))
        label = ", ".join(filter(None, [source, str(change) * bool(change)])) or None
    policy = result.policy(evaluated.change)
    problem, seed = evaluated.problem, summary.seed if seed is None else seed
    problem_hash = summary.problem_hash
    if inflows is not None:
        notices.add(*evaluated.notices)
        if isinstance(base.inflows, Markov) and not isinstance(problem.inflows, Markov):
            notices.add(
                "the policy knows only its own inflow patterns, so each period takes the nearest"
            )
        if dry := [
            n
            for n, a, b in zip(base.names, base.inflows.sites, problem.inflows.sites, strict=True)
            if a and not b
        ]:
            notices.add(
                f"{', '.join(dry)} had an inflow when the policy was found, and now has none"
            )
    with clock_without_compiling(listener.compiling), writing(output, problem) as writer:
        writer.definition(result.definition)
        if evaluated is not result.definition:
            writer.definition(evaluated, "replay")
        writer.arrays("policy", policy.arrays())
        notices.add(*fit_warnings(problem.inflows, problem.names))
        cost = replay_cost(problem, unchanged := replay_scenarios(base, problem, seed), traces)
        require_memory(cost.size, cost.memory)
        require_room(output, cost.disk, traces)
        tell_if_large(cost, traces, listener)
        scenario_set = Changer(problem.time, unchanged, problem.size).changed(evaluated.change)
        found = evaluate_into(
            writer, problem, policy, scenario_set, traces, listener.progress, notices
        )
        is_as_stored = inflows is None and scale is None and not settings and seed == summary.seed
        is_older = summary.package_version != __version__ and summary.evaluation == "sample"
        if is_as_stored and is_older and found.inflows != summary.inflows_hash:
            notices.add(
                f"reso {summary.package_version} may have drawn other inflows than this version; "
                "compare the replay only with results of this version"
            )
        changes: dict[str, Any] = {}
        diagnostics = result.labelled("diagnostics")
        is_same = evaluated.change.demand == result.evaluated.change.demand
        if found.inflows != summary.inflows_hash or not is_same:  # what was proved is void
            changes = {"claim": None, "bound": None}
            stale = (
                "bound",
                "bound_source",
                "gap_percent",
                "gap_interval_percent",
                "gap_closed_percent",
                "drift",
                "decisions",
                "without_forecast",
                "value_without_forecasts",
                "value_with_perfect_forecasts",
            )
            changes["details"] = {k: v for k, v in summary.details.items() if k not in stale}
            diagnostics = {k: v for k, v in diagnostics.items() if not k.startswith("forecast_")}
        writer.arrays("diagnostics", diagnostics)
        if scale is not None and label is None:
            problem_hash = result.definition.fingerprint
        elif inflows is not None or scale is not None:
            joined = result.definition.fingerprint + found.inflows
            joined += str(evaluated.change.demand) * (evaluated.change.demand != 1)
            problem_hash = hashlib.sha256(joined.encode()).hexdigest()[:16]
        changes |= {"seed": seed, "replay": label, "problem_hash": problem_hash, "run_hash": ""}
        writer.summary(replace(summary, **measured(found, notices), **changes, traces=traces))
    return Result(output)
