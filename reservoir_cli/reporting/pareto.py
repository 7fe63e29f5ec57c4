"""Which policies no other beats on every objective at once."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from reservoir_cli.errors import InputError, suggest
from reservoir_cli.reporting.comparison import problem_sweep, scenarios_of, written
from reservoir_cli.reporting.summaries import with_unit
from reservoir_cli.reporting.tables import Column, Table
from reservoir_cli.store.reader import Result

_TIE = 1e-9  # of an objective's largest value
_OWN_KEYS = ("problem", "method", "settings", "sweep", "violation", "result")


@dataclass(frozen=True)
class Objective:
    """A term of the reward, or the sum of the terms of one kind, without weights or prices."""

    name: str
    unit: str
    maximise: bool
    terms: tuple[str, ...]


@dataclass(frozen=True)
class Point:
    result: Result
    label: str  # the swept values and settings that tell it from the others
    values: tuple[float, ...]  # by objective: the expected total over a scenario
    dominated: bool


@dataclass(frozen=True)
class Front:
    """Results that were evaluated on the same inflows and have the same objectives."""

    title: str
    objectives: tuple[Objective, ...]
    points: tuple[Point, ...]


def fronts(results: Sequence[Result], chosen: Sequence[str] = ()) -> list[Front]:
    """`chosen` names terms, as `shortage: town`, or kinds of them, as `shortage`; else all count.

    A policy that knew its inflows dominates only its like, and so does one that violates hard
    limits.
    """
    groups: dict[tuple[object, ...], list[Result]] = {}
    for result in results:
        summary = result.summary
        if not (terms := _measures(result, chosen)):
            raise InputError(
                f"{result.path} has no objectives; give its problem demands or rewards"
            )
        units = [(name, term["unit"], term.get("definition", "")) for name, term in terms.items()]
        key = (summary.problem, summary.inflows_hash, *sorted(units))
        groups.setdefault(key, []).append(result)
    return [_front(members, chosen) for members in groups.values()]


def _measures(result: Result, chosen: Sequence[str]) -> dict[str, dict[str, Any]]:
    """The stated objectives, unless there are none or others are asked for."""
    stated = result.summary.objectives
    is_enough = stated and set(map(str.casefold, chosen)) <= set(map(str.casefold, stated))
    return stated if is_enough else dict(result.metrics.get("objectives", {}))


def _objectives(result: Result, chosen: Sequence[str]) -> tuple[Objective, ...]:
    terms = _measures(result, chosen)
    known = {name: [name] for name in terms}
    for name in terms:
        if ": " in name:
            known.setdefault(name.partition(": ")[0], []).append(name)
    folded, found = {name.casefold(): name for name in known}, []
    for word in chosen or terms:
        if (name := word if word in known else folded.get(word.casefold(), "")) not in known:
            problem = result.summary.problem
            raise InputError(f"'{problem}' has no objective '{word}'; {suggest(word, known)}")
        first = terms[known[name][0]]
        found.append(Objective(name, first["unit"], first["maximise"], tuple(known[name])))
    return tuple(dict.fromkeys(found))


def _labels(results: Sequence[Result]) -> list[str]:
    """Only what varies is named; a result that no sweep tells apart goes by its file."""
    swept = [
        {key: written(value) for key, value in r.summary.sweep.items() if key != "front"}
        for r in results
    ]
    varies = {key for own in swept for key in own if len({s.get(key) for s in swept}) > 1}
    labels = [
        ", ".join(f"{key.removeprefix('problem.')}={own[key]}" for key in own if key in varies)
        for own in swept
    ]
    names = [(r.summary.label, label) for r, label in zip(results, labels, strict=True)]
    return [
        name[1] if names.count(name) == 1 else result.path.stem
        for result, name in zip(results, names, strict=True)
    ]


def _front(results: list[Result], chosen: Sequence[str]) -> Front:
    objectives = _objectives(results[0], chosen)
    values = np.array(
        [
            [sum(r.metrics["objectives"][term]["total"] for term in o.terms) for o in objectives]
            for r in results
        ]
    )
    costs = values * [-1 if objective.maximise else 1 for objective in objectives]
    tie = _TIE * np.abs(costs).max(axis=0)
    favours = np.array(
        [(r.summary.knew_inflows, bool(r.metrics.get("violation"))) for r in results]
    )
    points = []
    for k, (result, label) in enumerate(zip(results, _labels(results), strict=True)):
        rivals = costs[(favours <= favours[k]).all(axis=1)]
        beats = (rivals <= costs[k] + tie).all(axis=1) & (rivals < costs[k] - tie).any(axis=1)
        points.append(Point(result, label, tuple(values[k].tolist()), bool(beats.any())))
    summary = results[0].summary
    title = f"{summary.problem}, on {summary.replay or scenarios_of(results[0])}"
    return Front(title, objectives, tuple(sorted(points, key=lambda point: point.values)))


def pareto_tables(results: Sequence[Result], chosen: Sequence[str] = ()) -> list[Table]:
    """The policies that are not dominated."""
    found = fronts(results, chosen)
    tables = [_table(front) for front in found]
    if len({front.points[0].result.summary.problem for front in found}) < len(found):
        tables[-1].notes.append("Results with other inflows or objectives are compared apart.")
    return tables


def _table(front: Front) -> Table:
    names, rows = [objective.name for objective in front.objectives], []
    keys = [f"objective: {name}" if name in _OWN_KEYS else name for name in names]
    kept = [point for point in front.points if not point.dominated]
    for point in kept:
        summary = point.result.summary
        rows.append(
            {
                "problem": summary.problem,
                "method": summary.label,
                "settings": point.label or None,
                "sweep": summary.sweep or None,
                "violation": summary.metrics.get("violation") or None,
                "result": str(point.result.path),
                **dict(zip(keys, point.values, strict=True)),
            }
        )
    columns = [
        Column("problem"),
        Column("sweep"),
        Column("method", "method"),
        Column("settings", "settings"),
        *(
            Column(key, with_unit(o.name, o.unit))
            for key, o in zip(keys, front.objectives, strict=True)
        ),
        Column("violation", "violations"),
        Column("result"),
    ]
    gains = ", ".join(objective.name for objective in front.objectives if objective.maximise)
    is_stated = set(names) <= front.points[0].result.summary.objectives.keys()
    totals = "" if is_stated else "Figures are expected totals, without weights or prices. "
    notes = [
        f"Not dominated: {len(kept)} of {len(front.points)}. {totals}Less is "
        f"better{f', except for {gains}' if gains else ''}."
    ]
    systems = {
        (written(problem_sweep(p.result)), p.result.summary.problem_hash) for p in front.points
    }
    if len({swept for swept, _ in systems}) < len(systems):
        notes.append(
            "These results come from different problems of one name, and not from a sweep; a "
            "point may owe its place to that."
        )
    if ahead := sorted({p.result.summary.label for p in kept if p.result.summary.knew_inflows}):
        notes.append(f"{' and '.join(ahead)} knew the inflows, and so rules out no real policy.")
    if any(row["violation"] for row in rows):
        notes.append("A policy that violates hard limits rules out none that keeps them.")
    return Table(f"Non-dominated policies: {front.title}", columns, rows, notes)
