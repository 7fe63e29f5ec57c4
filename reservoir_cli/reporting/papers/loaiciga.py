"""Figure 1 and Table 3 of Loaiciga and Mariño (1986)."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from reservoir_cli.arrays import Floats
from reservoir_cli.engines.risk.frontier import fit_model, knee
from reservoir_cli.engines.risk.network import goal_of
from reservoir_cli.engines.risk.options import RiskOptions
from reservoir_cli.engines.risk.policy import Feedback, Schedule
from reservoir_cli.engines.risk.sample import draw
from reservoir_cli.evaluation.evaluate import evaluate
from reservoir_cli.evaluation.method import Context
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.risk import MeanVariance
from reservoir_cli.model.scenarios import ScenarioSet
from reservoir_cli.reporting.comparison import scenarios_of, title_of
from reservoir_cli.reporting.tables import Column, Table, share
from reservoir_cli.series.units import factor
from reservoir_cli.store.reader import Result

_PAPER = "Loaiciga and Mariño (1986)"
LINE, EQUATION_11, FIXED, AFFINE = _MODELS = (
    "the linear model",
    "the linear model with equation 11",
    "a fixed schedule, settled on the simulator",
    "an affine rule, settled on the simulator",
)
_LINE = (
    "The paper's spillway is a line, which adds water below its crest. With the paper's equations "
    "8 and 9, the program draws the lake down to earn from that water. The simulator has none to "
    "give, so the promise fails."
)
_EQUATION_11 = (
    "The paper optimises its equation 11, in which a release earns nothing from its own energy. "
    "That is why the promised mean is below zero, and why these schedules hold water back as the "
    "printed ones do."
)


def _millions(value: float) -> str:
    return f"{value / 1e6:.2f}"


_FRONTIER = [
    Column("model"),
    Column("point", "point"),
    Column("promised_mean", "promised mean", _millions),
    Column("promised_deviation", "deviation", _millions),
    Column("mean", "achieved mean", _millions),
    Column("deviation", "deviation", _millions),
    Column("cvar05", "CVaR 5%", _millions),
    Column("least_reliability", "least reliability", share),
    Column("chance_limits", "chance limits"),
]


def tables(results: Sequence[Result], printed: dict[str, Any]) -> list[Table]:
    ours = [r for r in results if r.summary.method == "risk-qp" and _is_case(r, printed)]
    ours.sort(key=lambda result: _MODELS.index(_model(result)))
    own = [result for result in ours if not result.summary.replay]
    linear = [result for result in own if _model(result) in (LINE, EQUATION_11)]
    daily = linear or [result for result in own if _model(result) == FIXED]
    return [_frontier(r, printed) for r in ours] + [_policies(r, printed) for r in daily]


def _model(result: Result) -> str:
    options = result.summary.options
    if options.get("settle"):
        return AFFINE if options["rule"] == "affine" else FIXED
    return EQUATION_11 if options.get("objective") == "printed" else LINE


def _is_case(result: Result, printed: dict[str, Any]) -> bool:
    if not result.summary.problem.startswith(printed["problem"]):
        return False
    problem, days = result.problem, len(next(iter(printed["policies"].values()))["release"])
    is_alike = problem.size == 1 and problem.time.periods == days and bool(problem.units.volume)
    return is_alike and isinstance(problem.goal, MeanVariance)


def _cubic_metres(result: Result, printed: dict[str, Any]) -> float:
    """How many of the printed units there are in one of the problem's."""
    return factor(result.problem.units.volume, "m3") / float(printed["unit"])


def _schedule(problem: Problem, arrays: dict[str, Floats]) -> Schedule:
    release = arrays["release"]
    unlimited = np.full((len(release), len(problem.links)), np.inf)
    parts = arrays.get("supply", unlimited), arrays.get("transfer", release[:, :0])
    return Schedule(problem, release, *parts, Feedback.restored(arrays))


def _frontier(result: Result, printed: dict[str, Any]) -> Table:
    """Every stored schedule on the result's scenarios; beside the paper's model, its own too."""
    problem, seed, stored = result.problem, result.summary.seed, result.arrays("diagnostics")
    evaluated, model, goal = result.evaluated.problem, _model(result), goal_of(problem)
    drawn = evaluated.inflows.evaluation(evaluated.sampling, seed)
    scenario_set = ScenarioSet.of(drawn.kind, drawn.all())

    def row(name: str, arrays: dict[str, Floats], promise: Sequence[Any]) -> dict[str, Any]:
        found = evaluate(evaluated, _schedule(evaluated, arrays), scenario_set).metrics["goal"]
        chances = [found[limit.name]["achieved"] for limit in goal.limits]
        return {
            "model": model,
            "point": name,
            "promised_mean": promise[0],
            "promised_deviation": promise[1],
            "mean": found["mean"]["achieved"],
            "deviation": found["deviation"]["achieved"],
            "cvar05": found["cvar05"],
            "least_reliability": min(chances, default=None),
            "chance_limits": found.get("chance_limits"),
        }

    means, deviations = stored["frontier_mean"], stored["frontier_deviation"]
    rows = []
    for k, promise in enumerate(zip(means.tolist(), deviations.tolist(), strict=True)):
        arrays = {name.removeprefix("frontier_"): values[k] for name, values in stored.items()}
        rows.append(row(str(k + 1), arrays, promise))
    if model == LINE:
        options = RiskOptions.model_validate(result.summary.options)
        linear, _ = fit_model(problem, draw(problem, options.scenarios, seed), options, Context())
        lake, days = problem.reservoirs[0], problem.time.periods
        for name, policy in printed["policies"].items():
            release = np.array(policy["release"]) / _cubic_metres(result, printed)
            release = release.clip(lake.release_min[:days], lake.release_max[:days])[:, None]
            point = linear.following(release)
            moments = (point.mean, point.deviation) if point else (None, None)
            rows.append(row(f"printed {name}", {"release": release}, moments))
    asked = ", ".join(f"{limit.reliability:g} for '{limit.name}'" for limit in goal.limits)
    notes = [
        f"Money is in millions, and achieved figures are on {scenarios_of(result)}. "
        f"The knee is point {knee(means, deviations) + 1}."
        + f" The reliabilities asked for are {asked}."
        * bool(asked)
    ]
    if model in (LINE, EQUATION_11) and goal.straight_spillways:
        notes.append(_LINE if model == LINE else _EQUATION_11)
    title = f"{_PAPER}, Figure 1: the frontier of {title_of(result)} by {model}"
    return Table(title, _FRONTIER, rows, notes)


def _policies(result: Result, printed: dict[str, Any]) -> Table:
    stored, scale = result.arrays("diagnostics"), _cubic_metres(result, printed)
    rows: list[dict[str, Any]] = [
        {"model": _model(result), "day": t + 1} for t in range(result.problem.time.periods)
    ]
    columns = [Column("model"), Column("day", "day")]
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
        f"In {float(printed['unit']) / 1e6:g} million cubic metres a day; {ends}. Spills are "
        "means, and the paper leaves a blank where its own is not above zero."
    )
    title = f"{_PAPER}, Table 3: the end policies of {title_of(result)} by {_model(result)}"
    return Table(title, columns, rows, [note])
