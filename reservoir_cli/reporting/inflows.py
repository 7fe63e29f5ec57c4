"""Inflows as a table of statistics, or as columns."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reservoir_cli.inflows.checks import BAND, Check
from reservoir_cli.inflows.fitting import statistics
from reservoir_cli.inflows.markov import Markov
from reservoir_cli.inflows.record import Span
from reservoir_cli.model.calendar import COMMON_YEAR
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.scenarios import Scenarios
from reservoir_cli.reporting.summaries import with_unit
from reservoir_cli.reporting.tables import Column, Table, figure, rough


def _sites(problem: Problem) -> list[int]:
    return [i for i in problem.listed if problem.inflows.sites[i]]


def span_columns(problem: Problem, span: Span, first: int = 0) -> dict[str, NDArray[Any]]:
    """The date on which each period starts, and each site's inflow. Unused gaps are left out."""
    kept = ~np.isnan(span.inflow).any(axis=1)
    key = "period" if span.edges is None else "date"
    while key in problem.names:
        key += "_"
    when = first + np.arange(len(span)) + 1 if span.edges is None else span.edges[:-1]
    return {key: when[kept]} | {problem.names[i]: span.inflow[kept, i] for i in _sites(problem)}


def scenario_columns(problem: Problem, scenarios: Scenarios) -> Iterator[dict[str, NDArray[Any]]]:
    """Generated horizons follow each other, in successive years."""
    time = problem.time
    years = -(-time.periods // (time.per_year or 1))
    for n, inflow in enumerate(scenarios.inflow):
        edges = scenarios.timeline.edges
        if not time.cyclic and time.step:
            edges = time.edges((time.year or COMMON_YEAR) + n * years)
        yield span_columns(problem, Span(inflow, edges), n * time.periods)


def statistics_tables(problem: Problem, scenarios: Scenarios, title: str) -> list[Table]:
    time, sites, unit = problem.time, problem.inflows.sites, problem.units.volume
    found = statistics(time, scenarios, sites)
    season, order = scenarios.timeline.season, np.cumsum(sites) - 1
    columns = [Column("season", "period"), Column("mean", with_unit("mean", unit), rough)]
    columns += [Column(key, key, rough) for key in ("deviation", "least", "most")]
    columns += [
        Column(key, name, "{:.2f}".format) for key, name in (("skew", "skew"), ("lag1", "lag 1"))
    ]
    shown = range(0, time.periods, 1 if time.periods <= 60 else -(-time.periods // 25))
    tables = []
    for i in _sites(problem):
        k, flow = order[i], scenarios.inflow[..., i]
        rows = [
            {
                "season": time.season_name(p),
                "mean": found.mean[p, k],
                "deviation": found.deviation[p, k],
                "least": flow[:, season == p].min(),
                "most": flow[:, season == p].max(),
                "skew": found.skew[p, k],
                "lag1": found.autocorrelation[p, k, 0],
            }
            for p in shown
            if p in season
        ]
        span = "year" if time.cyclic and time.step else "cycle" if time.cyclic else "horizon"
        notes = [f"Mean of a {span}: {figure(found.mean[:, k].sum())} {unit}".strip() + "."]
        if (covered := len(np.unique(season))) < time.periods:
            notes = [f"It covers only {covered} of the {time.periods} periods of a {span}."]
        notes += [f"One period in {shown.step} is shown."] * (shown.step > 1)
        tables.append(Table(f"{problem.names[i]}: {title}", columns, rows, [" ".join(notes)]))
    return tables


def pattern_table(problem: Problem, chain: Markov) -> Table:
    columns = [Column("season", "period"), Column("pattern", "pattern")]
    columns += [Column("total", with_unit("total inflow", problem.units.volume))]
    columns += [
        Column(f"probabilities {s}", f"chance if {name}", rough)
        for s, name in enumerate(chain.states)
    ]
    rows = [
        {"season": problem.time.season_name(t), "pattern": name, "total": chain.inflow[t, j].sum()}
        | {
            f"probabilities {s}": probabilities
            for s, probabilities in enumerate(chain.probability[t, :, j])
        }
        for t in range(problem.time.periods)
        for j, name in enumerate(chain.patterns)
    ]
    return Table(f"{problem.name}: Markov inflow patterns", columns, rows)


def check_table(problem: Problem, check: Check) -> Table:
    names = [name for name, site in zip(problem.names, problem.inflows.sites, strict=True) if site]
    columns = [Column("site", "site" if len(names) > 1 else None), Column("statistic", "statistic")]
    columns += [Column("record", "record", rough), Column("generated", "generated", rough)]
    columns += [Column("low", "from", rough), Column("high", "to", rough)]
    columns += [Column("ratio", "ratio", "{:.2f}".format), Column("kept", "kept")]
    rows = [
        {
            "site": "all together" if one.site is None else names[one.site],
            "statistic": one.statistic,
            "record": one.record,
            "generated": one.median,
            "low": one.low,
            "high": one.high,
            "ratio": one.ratio,
            "kept": one.is_kept,
        }
        for one in check.comparisons
    ]
    unit = f"Volumes are in {problem.units.volume}. " * bool(problem.units.volume)
    note = (
        f"{unit}The generator drew {check.series} series of {check.years} years, as long as the "
        "record; the table gives their median and the range that holds 95% of them. A statistic "
        f"is kept if the record lies in that range and the ratio from {BAND[0]} to {BAND[1]}, or "
        "if the two differ by under 10%. Floods and correlations need only the range, and "
        "low flows only the ratio."
    )
    return Table(f"{problem.name}: the generator beside its record", columns, rows, [note])
