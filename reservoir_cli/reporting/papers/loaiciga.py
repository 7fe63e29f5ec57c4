"""Figure 1 and Table 3 of Loaiciga and Mariño (1986)."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from reservoir_cli.arrays import Floats
from reservoir_cli.engines.risk.frontier import knee, settle
from reservoir_cli.engines.risk.options import RiskOptions
from reservoir_cli.engines.risk.policy import Schedule
from reservoir_cli.engines.risk.sample import draw
from reservoir_cli.evaluation.evaluate import evaluate
from reservoir_cli.evaluation.method import Context
from reservoir_cli.model.risk import MeanVariance
from reservoir_cli.model.scenarios import ScenarioSet
from reservoir_cli.reporting.comparison import group, scenarios_of, title_of
from reservoir_cli.reporting.tables import Column, Table, share
from reservoir_cli.series.units import factor
from reservoir_cli.store.reader import Result

_PAPER = "Loaiciga and Mariño (1986)"


def _millions(value: float) -> str:
    return f"{value / 1e6:.3f}"


_FRONTIER = [
    Column("point", "point"),
    Column("promised_mean", "promised mean", _millions),
    Column("promised_deviation", "deviation", _millions),
    Column("mean", "achieved mean", _millions),
    Column("deviation", "deviation", _millions),
    Column("cvar05", "CVaR 5%", _millions),
    Column("least_reliability", "least reliability", share),
]


def tables(results: Sequence[Result], printed: dict[str, Any]) -> list[Table]:
    ours = [r for r in results if r.summary.method == "risk-qp" and _is_case(r, printed)]
    found = []
    for result, *_ in group(ours):
        found.append(_frontier(result, printed))
        if not result.summary.replay:
            found.append(_policies(result, printed))
    return found


def _is_case(result: Result, printed: dict[str, Any]) -> bool:
    if not result.summary.problem.startswith(printed["problem"]):
        return False
    problem, days = result.problem, len(next(iter(printed["policies"].values()))["release"])
    is_alike = problem.size == 1 and problem.time.periods == days and bool(problem.units.volume)
    return is_alike and isinstance(problem.goal, MeanVariance)


def _cubic_metres(result: Result, printed: dict[str, Any]) -> float:
    """How many of the printed units there are in one of the problem's."""
    return factor(result.problem.units.volume, "m3") / float(printed["unit"])


def _frontier(result: Result, printed: dict[str, Any]) -> Table:
    """Every stored schedule and both printed ones, in the result's model and on its scenarios."""
    problem, seed, stored = result.problem, result.summary.seed, result.arrays("diagnostics")
    evaluated, options = (
        result.evaluated.problem,
        RiskOptions.model_validate(result.summary.options),
    )
    drawn = evaluated.inflows.evaluation(evaluated.sampling, seed)
    scenario_set = ScenarioSet.of(drawn.kind, drawn.all())

    def row(
        name: str, release: Floats, mean: float | None, deviation: float | None
    ) -> dict[str, Any]:
        unlimited = np.full((len(release), len(problem.links)), np.inf)
        schedule = Schedule(evaluated, release, unlimited, release[:, :0])
        goal = evaluate(evaluated, schedule, scenario_set).metrics["goal"]
        assert isinstance(problem.goal, MeanVariance)
        chances = [goal[limit.name]["achieved"] for limit in problem.goal.limits]
        return {
            "point": name,
            "promised_mean": mean,
            "promised_deviation": deviation,
            "mean": goal["mean"]["achieved"],
            "deviation": goal["deviation"]["achieved"],
            "cvar05": goal["cvar05"],
            "least_reliability": min(chances, default=None),
        }

    means, deviations = stored["frontier_mean"], stored["frontier_deviation"]
    rows = [
        row(str(k + 1), release, float(means[k]), float(deviations[k]))
        for k, release in enumerate(stored["frontier_release"])
    ]
    model, _ = settle(problem, draw(problem, options.scenarios, seed), options, Context())
    reservoir, days = problem.reservoirs[0], problem.time.periods
    for name, policy in printed["policies"].items():
        release = np.array(policy["release"]) / _cubic_metres(result, printed)
        release = release.clip(reservoir.release_min[:days], reservoir.release_max[:days])[:, None]
        point = model.following(release)
        promise = (point.mean, point.deviation) if point else (None, None)
        rows.append(row(f"printed {name}", release, *promise))
    bend = knee(means, deviations)
    notes = [
        f"Money is in millions. Achieved figures are on {scenarios_of(result)}, and the least "
        "reliability is that of the chance limit which fails most often. Our knee is point "
        f"{bend + 1}, at a mean of {_millions(means[bend])}; the paper's is at about "
        f"{printed['knee'] / 1e6:g}. Its inflows, of 1921 to 1980, are not those used here."
    ]
    if model.network.goal.straight_spillways:
        notes.append(
            "The paper's spillway line adds water below its crest. The program draws the lake "
            "down to earn from that water, and the simulator has none of it to give."
        )
    return Table(f"{_PAPER}, Figure 1: the frontier of {title_of(result)}", _FRONTIER, rows, notes)


def _policies(result: Result, printed: dict[str, Any]) -> Table:
    stored, scale = result.arrays("diagnostics"), _cubic_metres(result, printed)
    rows: list[dict[str, Any]] = [{"day": t + 1} for t in range(result.problem.time.periods)]
    columns = [Column("day", "day")]
    for part in ("release", "spill"):
        for name, policy in printed["policies"].items():
            key = f"{part}_{name.replace(' ', '_')}"
            ours = stored[f"frontier_{part}"][0 if policy["end"] == "least variance" else -1, :, 0]
            columns += [
                Column(key, f"{part} {name.split()[-1]}", lambda v: f"{round(v, 1) + 0.0:.1f}"),
                Column(f"printed_{key}", "printed", "{:.1f}".format),
            ]
            for row, own, theirs in zip(rows, ours * scale, policy[part], strict=True):
                row |= {key: float(own), f"printed_{key}": theirs}
    ends = " and ".join(f"{name} has the {p['end']}" for name, p in printed["policies"].items())
    note = (
        f"In {float(printed['unit']) / 1e6:g} million cubic metres a day; {ends}. Spills are the "
        "means of the linear model, and the paper leaves a blank where its own is not above zero."
    )
    return Table(
        f"{_PAPER}, Table 3: the end policies of {title_of(result)}", columns, rows, [note]
    )
