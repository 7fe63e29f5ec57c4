"""What a stress test found, as tables and as JSON."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import cached_property, partial
from typing import Any

from reservoir_cli.inflows.changes import Change, written
from reservoir_cli.reporting.tables import Column, Table, figure, share
from reservoir_cli.store.reader import Result

TITLES = {
    "mean": "mean inflow",
    "variability": "variability of years",
    "drought": "length of drought",
    "demand": "demand",
}


@dataclass(frozen=True)
class Point:
    change: Change
    value: float
    figures: tuple[float, ...]  # one for each limit
    violation: float | None
    meets: bool


@dataclass(frozen=True)
class Failure:
    axis: str
    farthest: float  # that was tried
    first: float | None  # at which a limit is passed


@dataclass(frozen=True)
class Stressed:
    result: Result
    points: list[Point]
    failures: list[Failure]  # none if it fails without any change

    @cached_property
    def by_change(self) -> dict[Change, Point]:
        return {point.change: point for point in self.points}


@dataclass(frozen=True)
class StressTest:
    axes: dict[str, list[float]]
    limits: list[tuple[str, float, bool, bool]]  # name, bound, whether a least, whether a share
    policies: list[Stressed]

    @property
    def title(self) -> str:
        return ", ".join(dict.fromkeys(one.result.summary.problem for one in self.policies))

    @cached_property
    def names(self) -> list[str]:
        labels = Counter(one.result.summary.label for one in self.policies)
        stems = Counter(one.result.path.stem for one in self.policies)

        def name(result: Result) -> str:
            if labels[result.summary.label] == 1:
                return result.summary.label
            return result.path.stem if stems[result.path.stem] == 1 else str(result.path)

        return [name(one.result) for one in self.policies]

    def show(self, k: int) -> Callable[[float], str]:
        return share if self.limits[k][3] else partial(figure, digits=4)

    @property
    def requirement(self) -> str:
        return " and ".join(
            f"{name} of at {'least' if is_least else 'most'} "
            + (f"{100 * bound:g}%" if is_share else figure(bound))
            for name, bound, is_least, is_share in self.limits
        )


def _figures(test: StressTest, point: Point) -> dict[str, Any]:
    return {limit[0]: value for limit, value in zip(test.limits, point.figures, strict=True)}


def _columns(test: StressTest) -> list[Column]:
    """One for each figure that has a limit."""
    shows = {limit[0]: test.show(k) for k, limit in enumerate(test.limits)}
    return [Column(f"figure: {name}", name, show) for name, show in shows.items()]


def _row(test: StressTest, point: Point) -> dict[str, Any]:
    return {f"figure: {name}": value for name, value in _figures(test, point).items()}


def grid_table(test: StressTest) -> Table:
    columns = [Column("policy", "policy")]
    columns += [Column(axis, axis, partial(written, axis)) for axis in test.axes]
    has_value = any(limit[0] == "value" for limit in test.limits)
    columns += [Column("value", None if has_value else "value"), *_columns(test)]
    columns += [Column("violation", "violation"), Column("meets", "meets")]
    rows = [
        {"policy": name, **asdict(point.change), "value": point.value, **_row(test, point)}
        | {"violation": point.violation, "meets": point.meets}
        for name, one in zip(test.names, test.policies, strict=True)
        for point in one.points
    ]
    return Table(f"{test.title}: under each change", columns, rows)


def plane_tables(test: StressTest) -> list[Table]:
    """For each policy, the first limit's figure: the first axis across, and each other one down."""
    (across, steps), show = next(iter(test.axes.items())), test.show(0)
    columns = [Column("with", TITLES[across])]
    columns += [Column(str(step), written(across, step) + " ", _marked(show)) for step in steps]
    tables = []
    for name, one in zip(test.names, test.policies, strict=True):
        rows: dict[Change, dict[str, Any]] = {}
        for point in one.points:
            rest = Change(**asdict(point.change) | {across: getattr(Change, across)})
            label = str(rest) if rest else "alone"
            cell = _Cell(point.figures[0])
            cell.meets = point.meets
            rows.setdefault(rest, {"with": label})[str(getattr(point.change, across))] = cell
        title = f"{test.title}: {test.limits[0][0]} of {name}"
        tables.append(Table(title, columns, list(rows.values())))
    tables[-1].notes.append(f"An x marks where the policy fails its limit: {test.requirement}.")
    return tables


class _Cell(float):
    meets = True


def _marked(show: Callable[[float], str]) -> Callable[[_Cell], str]:
    return lambda cell: show(cell) + (" " if cell.meets else "x")


def failure_table(test: StressTest) -> Table:
    ways = dict.fromkeys((f.axis, f.farthest) for one in test.policies for f in one.failures)
    columns = [Column("policy", "policy"), *_columns(test), Column("met", "changes met")]
    for axis, farthest in ways:
        way = "longer" if axis == "drought" else "more" if farthest > 1 else "less"
        columns.append(
            Column(f"{axis} {farthest}", f"{way} {'inflow' if axis == 'mean' else axis}")
        )
    rows = []
    for name, one in zip(test.names, test.policies, strict=True):
        row = {"policy": name, **_row(test, one.by_change[Change()])}
        row["met"] = f"{sum(point.meets for point in one.points)} of {len(one.points)}"
        row |= {f"{axis} {farthest}": "already" for axis, farthest in ways}
        for f in one.failures:
            found = f"not by {written(f.axis, f.farthest)}"
            row[f"{f.axis} {f.farthest}"] = found if f.first is None else written(f.axis, f.first)
        rows.append(row)
    note = (
        f"The limit: {test.requirement}. The first figures are those without any change, and "
        "each change is made alone."
    )
    failing = [
        n
        for n, one in zip(test.names, test.policies, strict=True)
        if not one.by_change[Change()].meets
    ]
    note += f" It is not met even without a change by {', '.join(failing)}." * bool(failing)
    return Table(f"{test.title}: where each policy first fails", columns, rows, [note])


def stress_json(test: StressTest) -> dict[str, Any]:
    def described(point: Point) -> dict[str, Any]:
        found = {"value": point.value, "figures": _figures(test, point), "meets": point.meets}
        return asdict(point.change) | found | {"violation": point.violation or 0.0}

    policies = [
        {
            "policy": name,
            "file": str(one.result.path),
            "meets_unchanged": one.by_change[Change()].meets,
            "first_failures": [
                {"change": f.axis, "tried_to": f.farthest, "fails_at": f.first}
                for f in one.failures
            ],
            "points": [described(point) for point in one.points],
        }
        for name, one in zip(test.names, test.policies, strict=True)
    ]
    limits = [{"name": n, "at_least" if least else "at_most": b} for n, b, least, _ in test.limits]
    return {"problem": test.title, "limits": limits, "changes": test.axes, "policies": policies}
