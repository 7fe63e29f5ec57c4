"""Figures 4 and 5 of Delipetrev, Jonoski and Solomatine (2017), as tables."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from reservoir_cli.reporting.comparison import group, problem_sweep, scenarios_of, written
from reservoir_cli.reporting.summaries import with_unit
from reservoir_cli.reporting.tables import Column, Table, rough, seconds
from reservoir_cli.store.reader import Result

_TITLE = "Delipetrev et al. (2017)"
_WHO = [
    Column("allocation", "allocation"),
    Column("method", "method"),
    Column("settings", "settings"),
]


def _on_grid(result: Result) -> bool:
    return result.details.get("decisions", result.summary.options["decisions"]) == "grid"


def _settings(result: Result, printed: dict[str, Any]) -> str:
    """`paper`, with what differs from it; or `ours` for decisions between the levels."""
    changes = problem_sweep(result)
    changes.pop("allocation", None)
    if _on_grid(result):
        options = result.summary.options | {"decisions": "grid"}
        papers = printed["settings"]
        changes |= {
            key: options[key] for key in papers if options.get(key, papers[key]) != papers[key]
        }
    listed = (f"{key}={written(value)}" for key, value in changes.items())
    return ", ".join(["paper" if _on_grid(result) else "ours", *listed])


def _distance(result: Result, members: Sequence[Result]) -> float | None:
    """The mean absolute difference from the storages of ndp, on the same kind of grid if there."""
    same = [m for m in members if m.summary.inflows_hash == result.summary.inflows_hash]
    if result.summary.method == "ndp" or not (
        found := [m for m in same if m.summary.method == "ndp"]
    ):
        return None
    ndp = min(found, key=lambda other: _on_grid(other) != _on_grid(result))
    for one in (result, ndp):
        one.require_traces(one.summary.scenarios, "the paper's table")
    apart = np.abs(result.trace("storage") - ndp.trace("storage")).sum(axis=2).mean(axis=1)
    return float(result.trace("weight") @ apart)


def _orders(rows: list[dict[str, Any]], printed: dict[str, Any]) -> list[dict[str, Any]]:
    found = []
    for allocation, settings in dict.fromkeys((row["allocation"], row["settings"]) for row in rows):
        own = [
            row for row in rows if (row["allocation"], row["settings"]) == (allocation, settings)
        ]
        order = [row["method"] for row in sorted(own, key=lambda row: row["cost"])]
        if len(set(order)) > 1:
            names = {"order": ", ".join(order), "printed_order": ", ".join(printed["order"])}
            found.append({"allocation": allocation, "settings": settings} | names)
    return found


def tables(results: Sequence[Result], printed: dict[str, Any]) -> list[Table]:
    sums = printed["deviations"] | printed["users"]
    terms = {term for parts in sums.values() for term in parts}
    ours = [
        r
        for r in results
        if r.summary.problem == printed["problem"]
        and r.summary.method in printed["order"]
        and terms <= set(r.metrics.get("objectives", ()))
        and not r.summary.replay
    ]
    if not ours:
        return []
    rows: list[dict[str, Any]] = []
    for members in group(ours):
        allocation = members[0].problem.allocation
        for result in members:
            method, objectives = result.summary.method, result.metrics["objectives"]
            row: dict[str, Any] = {
                "allocation": allocation,
                "method": method,
                "cost": -result.value,
            }
            row |= {key: sum(objectives[t]["total"] for t in parts) for key, parts in sums.items()}
            row |= {"settings": _settings(result, printed), "distance": _distance(result, members)}
            row["solve_seconds"] = result.summary.solve_seconds
            rows.append(row | {"printed_minutes": printed["minutes"][method]})
    rows.sort(key=lambda r: (r["settings"].startswith("ours"), r["allocation"], r["cost"]))

    def columns(part: str) -> list[Column]:
        units = {key: ours[0].metrics["objectives"][sums[key][0]]["unit"] for key in sums}
        return [Column(key, with_unit(key, units[key]), rough) for key in printed[part]]

    volume = ours[0].summary.units["volume"]
    deviations = Table(
        f"{_TITLE}, Figure 5: deviations",
        [*_WHO, Column("cost", "cost", "{:.3g}".format), *columns("deviations")],
        rows,
        [
            f"Expected sums over {scenarios_of(ours[0])}, none of them learnt from. The cost is "
            "the sum of the weighted squares. ndp knows the inflows in advance.",
            printed["note"],
        ],
    )
    effort = [
        Column("distance", with_unit("from ndp's storage", volume), rough),
        Column("solve_seconds", "time", seconds),
        Column("printed_minutes", "printed (min)"),
    ]
    order = [Column("order", "best first"), Column("printed_order", "printed")]
    return [
        deviations,
        Table(f"{_TITLE}: shortages by user", [*_WHO, *columns("users")], rows),
        Table(f"{_TITLE}, Figure 4: mean distance, and time", [*_WHO, *effort], rows),
        Table(f"{_TITLE}: order by cost", [_WHO[0], _WHO[2], *order], _orders(rows, printed)),
    ]
