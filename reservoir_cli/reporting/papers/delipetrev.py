"""Figures 4 and 5 of Delipetrev, Jonoski and Solomatine (2017), as tables."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from reservoir_cli.reporting.comparison import group, pair, problem_sweep, scenarios_of, written
from reservoir_cli.reporting.papers.verdicts import Row
from reservoir_cli.reporting.summaries import with_unit
from reservoir_cli.reporting.tables import Column, Table, rough, seconds
from reservoir_cli.store.reader import Result

_TITLE = "Delipetrev et al. (2017)"


def _millions(cost: float) -> str:
    return rough(cost / 1e6)


_WHO = [
    Column("allocation", "allocation"),
    Column("method", "method"),
    Column("settings", "settings"),
]
_EQUAL = [
    Column("allocation", "allocation"),
    Column("policy", "policy"),
    Column("discount", "discount"),
    Column("nsdp_cost", "nsdp", _millions),
    Column("nrl_cost", "nrl", _millions),
    Column("nrl_wins", "nrl wins", "{:.0%}".format),
    Column("nrl_all_cost", "nrl (all levels)", _millions),
    Column("nrl_all_wins", "nrl (all levels) wins", "{:.0%}".format),
]
_KEY = [
    "The paper operates Knezevo reservoir for five users, two level limits and an energy target. "
    "The method ndp knows the inflows in advance, and is the benchmark. The methods nsdp "
    "(stochastic dynamic programming) and nrl (reinforcement learning) learn a policy from other "
    "years.",
    "D1 is the sum of the metres below the minimum level, and D2 of those above the maximum. D3 "
    "to D7 are the users' shortages. D8 is the energy short of its target. The cost is the "
    "weighted sum of their squares, so less is better. The allocation is the way in which users "
    "share scarce water.",
    "Under the paper's settings, every period ends on one of 73 storage levels, and both policies "
    "are look-up tables on five classes of inflow. The paper gives nrl a discount of 0.5 a week, "
    "and states none for nsdp. Our settings are the methods' defaults.",
]
_EQUAL_NOTES = [
    "The figures are costs, in millions. In each row the methods have the same grid, the same "
    "discount a week and the same kind of policy. A table looks up the next storage for the class "
    "of the inflow, as in the paper. A look-ahead decides afresh on the actual inflow.",
    "The paper's nrl learns only about the storage that an episode visits. The last two columns "
    "are for our default learner, which updates every storage level in every period.",
    "A learner wins in the share of the scenarios in which it costs less than nsdp. "
    "The discount of 0.98 is that of the first author's earlier public model.",
]
_USERS = (
    "D3 and D5 are the two groups of towns, D4 and D6 the two irrigation zones, and D7 the "
    "ecological flow."
)
_EFFORT = [
    "The distance is the mean absolute difference from the storage that ndp holds. The best "
    "episode is the checkpoint at which nrl's policy did best on its training years. The printed "
    "times are for the authors' program and computer."
]


def _on_grid(result: Result) -> bool:
    return result.details.get("decisions", result.summary.options["decisions"]) == "grid"


def _policy(result: Result) -> str | None:
    options = result.summary.options
    if result.summary.method == "ndp":
        return None
    return options.get("policy") or (
        "table" if options.get("updates") == "visited" else "look-ahead"
    )


def _settings(result: Result, printed: Row) -> str:
    """`paper`, with what differs from it; or `ours` for decisions between the levels."""
    changes = problem_sweep(result)
    changes.pop("allocation", None)
    if _on_grid(result):
        options = result.summary.options | {"decisions": "grid"}
        papers = printed["settings"] | (
            {"discount": None} if result.summary.method == "nsdp" else {}
        )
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


def _best_episode(result: Result) -> int | None:
    if result.summary.options.get("updates") != "visited":
        return None
    curve = result.arrays("diagnostics")
    return int(curve["episodes"][curve["learning_curve"].argmax()])


def _row(result: Result, members: Sequence[Result], printed: Row) -> Row:
    method, objectives = result.summary.method, result.metrics["objectives"]
    sums = printed["deviations"] | printed["users"]
    return {
        "allocation": result.problem.allocation,
        "method": method,
        "settings": _settings(result, printed),
        "policy": _policy(result),
        "cost": -result.value,
        **{key: sum(objectives[t]["total"] for t in parts) for key, parts in sums.items()},
        "distance": _distance(result, members),
        "best_episode": _best_episode(result),
        "solve_seconds": result.summary.solve_seconds,
        "printed_minutes": printed["minutes"][method],
    }


def _orders(rows: list[Row], printed: Row) -> list[Row]:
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


def _is_contest(result: Result) -> bool:
    """Whether it is one of the runs that put the two methods on equal terms."""
    return any(key.endswith(".policy") for key in result.summary.sweep)


def _equal_terms(members: Sequence[Result]) -> list[Row]:
    contests: dict[tuple[str | None, float], dict[str, Result]] = {}
    for result in filter(_is_contest, members):
        options = result.summary.options
        name = result.summary.method + "_all" * (options.get("updates") == "all")
        terms = _policy(result), options.get("discount") or result.problem.time.discount
        contests.setdefault(terms, {})[name] = result
    rows = []
    for (policy, discount), runs in contests.items():
        row = {"allocation": members[0].problem.allocation, "policy": policy, "discount": discount}
        for name, result in runs.items():
            row[f"{name}_cost"] = -result.value
            if name != "nsdp" and "nsdp" in runs and (paired := pair(result, runs["nsdp"])):
                row[f"{name}_wins"] = paired.chance
        rows.append(row)
    return sorted(rows, key=lambda row: (row["policy"] != "table", row["discount"]))


def tables(results: Sequence[Result], printed: Row) -> list[Table]:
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
    groups = group(ours)
    rows = [_row(r, members, printed) for members in groups for r in members if not _is_contest(r)]
    rows.sort(key=lambda r: (r["settings"].startswith("ours"), r["allocation"], r["cost"]))

    def columns(part: str) -> list[Column]:
        units = {key: ours[0].metrics["objectives"][sums[key][0]]["unit"] for key in sums}
        return [Column(key, with_unit(key, units[key]), rough) for key in printed[part]]

    cost = [Column("policy", "policy"), Column("cost", "cost (millions)", _millions)]
    evaluated = f"The figures are means over {scenarios_of(ours[0])}, which no policy learnt from."
    effort = [
        Column("distance", with_unit("distance", ours[0].summary.units["volume"]), rough),
        Column("best_episode", "best episode"),
        Column("solve_seconds", "time", seconds),
        Column("printed_minutes", "printed (min)"),
    ]
    order = [Column("order", "best first"), Column("printed_order", "printed")]
    return [
        Table(
            f"{_TITLE}, Figure 5: costs and deviations",
            [*_WHO, *cost, *columns("deviations")],
            rows,
            [*_KEY, f"{evaluated} {printed['note']}"],
        ),
        Table(f"{_TITLE}: order by cost", [_WHO[0], _WHO[2], *order], _orders(rows, printed)),
        Table(
            f"Beyond {_TITLE}: nsdp and nrl on equal terms",
            _EQUAL,
            [row for members in groups for row in _equal_terms(members)],
            [*_EQUAL_NOTES],
        ),
        Table(f"{_TITLE}: shortages by user", [*_WHO, *columns("users")], rows, [_USERS]),
        Table(
            f"{_TITLE}, Figures 3 and 4: storage and learning", [*_WHO, *effort], rows, [*_EFFORT]
        ),
    ]
