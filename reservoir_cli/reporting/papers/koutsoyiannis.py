"""Tables 4 to 6 of Koutsoyiannis and Economou (2003) on our draws, and the claims of its text."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from reservoir_cli.evaluation.evaluate import evaluate
from reservoir_cli.model.scenarios import ScenarioSet
from reservoir_cli.reporting.comparison import gap
from reservoir_cli.reporting.tables import Column, Table, percent, share
from reservoir_cli.store.reader import Result

Row = dict[str, Any]
_PAPER = "Koutsoyiannis and Economou (2003)"
_CASE = re.compile(r"(yield|cost|energy)-(?:(irrigation|supply)-)?(ns|s)-(lv|hv)")
_TITLES = {
    "yield": "Table 4: adjusted release (hm3 a year)",
    "cost": "Table 5: cost a year",
    "energy": "Table 6: benefit of energy a year",
}
_FORMS = {"homogeneous 1": "one", "homogeneous 2": "two_b", "full 1": "two", "full 2": "four"}
_HEADINGS = {
    "space": "space rule",
    "one": "1",
    "two_b": "2 (b, b)",
    "two": "2 (a, b)",
    "four": "4",
    "equivalent": "equivalent",
    "foresight": "foresight",
    "withholding": "withholding",
}
_number = "{:.2f}".format
_COLUMNS = [
    Column("case", "case"),
    *(Column(key, heading, _number) for key, heading in _HEADINGS.items()),
    Column("four_gap_percent", "gap of 4", percent),
]
_RULES = "Numbers head the rules by their parameters, and the gap is to foresight."
_REPLAYS = (
    "A change below zero is for the worse. A target that is tuned to one short series is often too "
    "high for another. An energy target then empties the reservoirs, and the lost head prolongs "
    "the shortfall."
)
_WITHHOLDING = (
    "Foresight gives each month at least the rule's share of the demand. Withholding may give "
    "nothing in a year that fails anyway: the true optimum, which the paper calls artificial."
)


def _role(result: Result) -> str | None:
    method, options = result.summary.method, result.summary.options
    if method == "foresight":
        is_free = options["withhold"] and result.summary.goal != "firm-energy"
        return "withholding" if is_free else method
    if method == "pso":
        form = options["form"]
        return form if form == "space" else _FORMS.get(f"{form} {options['seasons']}")
    return method if method == "equivalent" else None


def _gap(case: dict[str, Result], role: str, reference: str = "foresight") -> float | None:
    if role not in case or reference not in case:
        return None
    return gap(case[role].value, case[reference].value, case[role].summary.maximise)


def _replay(name: str, result: Result, printed: dict[str, Any]) -> Row:
    """On the first fresh series whose mean inflow is near that of the one it was tuned on."""
    problem, count = result.problem, printed["series"]
    sampling = replace(problem.sampling, scenarios=50 * count)
    drawn = problem.inflows.evaluation(sampling, result.summary.seed + 1).all()
    away = np.abs(drawn.inflow.sum(axis=(1, 2)) / result.metrics["inflow"] - 1)
    fresh = drawn.take(np.argsort(np.maximum(away, printed["within"]), kind="stable")[:count])
    fresh = replace(fresh, weight=np.full(count, 1 / count))
    found = evaluate(problem, result.policy(), ScenarioSet.of("sample", fresh))
    return {
        "case": name,
        "tuned": result.value,
        "replayed": found.value,
        "std_error": found.std_error,
        "change_percent": gap(found.value, result.value, result.summary.maximise),
        "reliability": found.metrics["goal"].get("reliability"),
        "on_target": found.metrics["goal"].get("periods_on_target"),
        "required": found.metrics["goal"].get("required_reliability"),
    }


def _span(values: Sequence[float | None]) -> str | None:
    known = [percent(value) for value in sorted(v for v in values if v is not None)]
    return " to ".join(dict.fromkeys(known[:1] + known[-1:])) or None


def _claims(cases: dict[str, dict[str, Result]], replays: list[Row], printed: Row) -> list[Row]:
    def gaps(prefix: str, role: str, reference: str = "foresight") -> str | None:
        return _span([_gap(c, role, reference) for n, c in cases.items() if n.startswith(prefix)])

    def against(claim: str, prefix: str, role: str, figure: str) -> tuple[str | None, ...]:
        return claim, figure, gaps(prefix, role), gaps(prefix, role, "withholding")

    limit, energy = printed["gaps"], printed["symmetric_energy"]
    one = limit["yield"]["one_irrigation_ns_lv"]
    rows = [
        against("release, 4 parameters", "yield", "four", f"{limit['yield']['four']}% to 0"),
        against("release, 1 parameter", "yield", "one", f"{limit['yield']['one']}% to 0"),
        against("the same: irrigation, NS, LV", "yield-irrigation-ns-lv", "one", f"{one}%"),
        against("release, equivalent", "yield", "equivalent", "practically equal"),
        ("release, 4 against equivalent", "practically equal", gaps("yield", "four", "equivalent")),
        against("cost, 4 parameters", "cost", "four", f"{limit['cost']['four']}% to 0"),
        against("energy, 4 parameters", "energy", "four", f"{limit['energy']['four']}% to 0"),
        against(
            "energy, equivalent", "energy", "equivalent", f"{limit['energy']['equivalent']}% to 0"
        ),
    ]
    for role in ("equivalent", "space"):
        theirs = f"{percent(gap(energy['rule'], energy[role]) or 0)}"
        claim = f"energy in S, 4 against {_HEADINGS[role]}"
        rows.append(
            (claim, f"{theirs} ({energy['rule']}, {energy[role]})", gaps("energy-s-", "four", role))
        )
    for goal in _TITLES:
        ours = _span([row["change_percent"] for row in replays if row["case"].startswith(goal)])
        rows.append((f"{goal}, replayed", printed["replay"][goal], ours))
    keys = ("claim", "printed", "ours", "ours_withholding")
    return [dict(zip(keys, row, strict=False)) for row in rows if row[2]]


def tables(results: Sequence[Result], printed: dict[str, Any]) -> list[Table]:
    cases: dict[str, dict[str, Result]] = {}
    for result in sorted(results, key=lambda result: result.summary.problem):
        summary = result.summary
        if _CASE.fullmatch(summary.problem) and not summary.replay and (role := _role(result)):
            case = cases.setdefault(summary.problem, {})
            if all(other.summary.inflows_hash == summary.inflows_hash for other in case.values()):
                case[role] = result
    found, replays = [], []
    for goal, title in _TITLES.items():
        own = {name: case for name, case in cases.items() if name.startswith(goal)}
        rows = [
            {"case": name.partition("-")[2], "four_gap_percent": _gap(case, "four")}
            | {role: result.value for role, result in case.items()}
            for name, case in own.items()
        ]
        notes = [_RULES] + [_WITHHOLDING] * (goal != "energy")
        found.append(Table(f"{_PAPER}, {title}", _COLUMNS, rows, notes))
        replays += [_replay(n, c["four"], printed["replay"]) for n, c in own.items() if "four" in c]
    columns = [
        Column("case", "case"),
        Column("tuned", "as tuned", _number),
        Column("replayed", "replayed", _number),
        Column("std_error", "std. error", _number),
        Column("change_percent", "change", percent),
        Column("reliability", "reliability", share),
        Column("required", "required", "{:.2%}".format),
        Column("on_target", "months on target", share),
    ]
    title = f"{_PAPER}: the rule of 4 parameters on {printed['replay']['series']} fresh series"
    found.append(Table(title, columns, replays, [_REPLAYS]))
    columns = [Column(key, key) for key in ("claim", "printed", "ours")]
    columns.append(Column("ours_withholding", "against withholding"))
    notes = ["Gaps are to foresight unless another is named; below zero is worse.", printed["note"]]
    return [
        *found,
        Table(f"{_PAPER}: its claims", columns, _claims(cases, replays, printed), notes),
    ]
