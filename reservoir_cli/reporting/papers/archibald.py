"""Tables 2 and 3 of Archibald, McKinnon and Thomas (1997)."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from reservoir_cli.model.problem import LEAVES
from reservoir_cli.reporting.comparison import choose_reference, gap, group, pair, title_of
from reservoir_cli.reporting.tables import Column, Table, percent, seconds
from reservoir_cli.store.reader import Result

_TITLE = "Archibald et al. (1997)"
_EXACT = [
    Column("problem", "problem"),
    Column("method", "method"),
    Column("value", "expected value"),
    Column("printed_value", "printed"),
    Column("off_percent", "ours against printed", "{:+.4f}%".format),
    Column("solve_seconds", "time", seconds),
]
_NAMES = [
    Column("reservoir", "reservoir"),
    Column("label", "dam"),
    Column("capacity", "capacity"),
    Column("to", "flows to"),
]
_GAPS = [Column("problem", "problem"), Column("method", "method"), Column("reference", "against")]
for _key, _heading in (("gap", "expected"), ("worst", "worst case"), ("best", "best case")):
    _GAPS += [
        Column(f"{_key}_percent", _heading, percent),
        Column(f"printed_{_key}", "printed", "{:+.1f}%".format),
    ]
_GAPS += [
    Column("beats_reference", "chance to beat", "{:.2f}".format),
    Column("printed_beats", "printed", "{:.2f}".format),
    Column("solve_seconds", "time", seconds),
]
_BOUNDS = [
    Column("problem", "problem"),
    Column("method", "method"),
    Column("value", "expected value"),
    Column("bound", "bound"),
    Column("bound_source", "proved by"),
    Column("gap_percent", "gap", "{:+z.3f}%".format),
    Column("gap_interval_percent", "95% interval", "±{:.3f}%".format),
]


def _against_bound(members: Sequence[Result]) -> list[dict[str, Any]]:
    """Each policy against the tightest bound that any run of its problem proved."""
    proved = [r.summary for r in members if r.summary.bound and not r.summary.clairvoyant]
    if not proved:
        return []
    tightest = min(proved, key=lambda summary: summary.bound or 0.0)
    bound = tightest.bound or 0.0
    return [
        {
            "problem": title_of(result),
            "method": result.summary.method,
            "value": result.value,
            "bound": bound,
            "bound_source": tightest.details.get("bound_source", tightest.method),
            "gap_percent": gap(result.value, bound),
            "gap_interval_percent": 196 * (result.summary.std_error or 0.0) / abs(bound) or None,
        }
        for result in sorted(members, key=lambda result: -result.value)
        if not result.summary.clairvoyant
    ]


def _reservoirs(results: Sequence[Result], name: str) -> list[dict[str, Any]]:
    if (problem := next((r.problem for r in results if r.summary.problem == name), None)) is None:
        return []
    return [
        {
            "reservoir": node.name,
            "label": node.label,
            "capacity": node.capacity,
            "to": None if node.to == LEAVES else problem.names[node.to],
        }
        for node in (problem.reservoirs[i] for i in problem.listed)
        if node.label
    ]


def tables(results: Sequence[Result], printed: dict[str, Any]) -> list[Table]:
    exact, gaps, bounded, notes = [], [], [], []
    ours = [r for r in results if r.summary.problem in printed["problems"] and not r.summary.replay]
    order = list(printed["problems"])
    for members in sorted(group(ours), key=lambda members: order.index(members[0].summary.problem)):
        name, figures = title_of(members[0]), printed["problems"][members[0].summary.problem]
        reference, _ = choose_reference(members)
        is_exact = reference.summary.claim in ("optimal", "grid")
        notes += [figures["note"]] if "note" in figures else []
        if is_exact:
            value = figures.get("value")
            exact.append(
                {
                    "problem": name,
                    "method": reference.summary.method,
                    "value": reference.value,
                    "printed_value": value,
                    "off_percent": value and gap(reference.value, figures.get("read_as", value)),
                    "solve_seconds": reference.summary.solve_seconds,
                }
            )
        bounded += _against_bound(members)
        bounds = [r.summary.bound for r in members if r.summary.bound is not None]
        base = reference.value if is_exact else min(bounds, default=None)
        for result in members:
            if is_exact and result is reference:
                continue
            row = {"problem": name, "method": result.summary.method, "value": result.value}
            row["solve_seconds"] = result.summary.solve_seconds
            if base is not None:
                row["reference"] = reference.summary.method if is_exact else "a bound"
                row["gap_percent"] = gap(result.value, base)
            if is_exact and (paired := pair(result, reference)):
                row |= {
                    "worst_percent": paired.worst,
                    "best_percent": paired.best,
                    "beats_reference": paired.chance,
                }
            if result.summary.method == "aggregate":
                row |= {
                    f"printed_{key}": figures.get(key) for key in ("gap", "worst", "best", "beats")
                }
                if optima := result.details.get("subproblem_values"):
                    row["best_subproblem"] = max(optima, key=optima.get)
            gaps.append(row)
    texts = printed["notes"]
    found = [
        Table(f"{_TITLE}, Tables 2 and 3: the optimal values", _EXACT, exact),
        Table(
            f"{_TITLE}, Tables 2 and 3: other policies against the optimum",
            [*_GAPS, Column("value"), Column("best_subproblem")],
            gaps,
            [*texts["gaps"]],
        ),
        Table(f"Beyond {_TITLE}: gaps to a proved bound", _BOUNDS, bounded, [*texts["bounds"]]),
        Table(
            f"Beyond {_TITLE}: the dams of L17", _NAMES, _reservoirs(ours, "l17"), [*texts["dams"]]
        ),
    ]
    found[0 if exact else 1].notes += dict.fromkeys([*texts["problems"], *notes])
    return found
