"""The three experiments of Kelman, Stedinger, Cooper, Hsu and Yuan (1990)."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from reservoir_cli.reporting.comparison import gap, group, problem_sweep
from reservoir_cli.reporting.tables import Column, Table, percent
from reservoir_cli.store.reader import Result

WARM_UP_YEARS = 2
_TITLE = "Kelman et al. (1990)"
_MINIMUM, _IN_SAMPLE = "reservoirs.almanor.minimum", "inflows.in_sample"
_whole = "{:,.0f}".format

_ONE = [
    Column("small_reservoirs", "small reservoirs"),
    Column("levels", "levels"),
    Column("foresight", "foresight", "{:,.1f}".format),
    Column("printed_optimiser", "printed"),
    Column("ssdp", "ssdp", "{:,.1f}".format),
    Column("printed_ssdp", "printed"),
    Column("gap_percent", "difference", percent),
    Column("printed_gap_percent", "printed", percent),
]
_SETTING = [Column("prices", "prices"), Column("minimum", "minimum (TAF)")]
_STORAGE = [
    *_SETTING,
    Column("value", "a year's value", _whole),
    Column("printed_value", "printed", _whole),
    Column("change_percent", "change", percent),
    Column("change_error_percent", "std. error", "{:.2f}%".format),
    Column("printed_change_percent", "printed", percent),
    Column("sweeps", "sweeps", "{:.1f}".format),
    Column("printed_sweeps", "printed"),
]
_FORECASTS = [
    *_SETTING,
    Column("forecast", "forecast of"),
    Column("printed_gain_percent", "printed", "{:+.1f}%".format),
]
for _key, _heading in (("in_sample", "training years"), ("held_out", "other years")):
    _FORECASTS += [
        Column(f"{_key}_percent", _heading, percent),
        Column(f"{_key}_error_percent", "std. error", "{:.2f}%".format),
    ]
_FORECASTS += [Column("records", "records")]

ALMANOR, SYSTEM, PERFECT = "Almanor", "the system", "the system, without error"
_SUFFIXES = {ALMANOR: "-almanor", SYSTEM: "", PERFECT: "-perfect"}  # of the problems' names
_ONE_NOTES = [
    "The paper operates the North Fork Feather River for hydropower. Its method, ssdp, decides "
    "only the release from Lake Almanor, and keeps three small reservoirs as full as Almanor is. "
    "This experiment measures what that costs in one year of mean inflows. Foresight is the best "
    "operation of all four reservoirs.",
    "The rows without a printed figure are ours. More storage levels take away the loss from the "
    "grid. Holding the small reservoirs still, in both methods, takes away the loss from making "
    "them follow Almanor.",
]
_STORAGE_NOTES = [
    "A higher minimum storage at Almanor leaves less room to move water to the best months. The "
    "change is from the value at the lowest minimum. Flat prices are the same all year, and "
    "seasonal prices are highest in summer and autumn.",
    "These policies use no forecast. They are evaluated on years that they did not learn from, "
    f"without the first {WARM_UP_YEARS} years of each record. A sweep is one pass of the recursion "
    "through the year, and the column gives the mean number until the values settle.",
]
_FORECAST_NOTES = [
    "Each figure is the gain of a policy that uses forecasts over one that does not, on the same "
    "inflows. It is given for the years that the policies learnt from, and for other years. The "
    "standard errors are over independent synthetic records.",
    "The paper forecasts the inflow to Almanor up to July, so those rows repeat its experiment. "
    "The rows for the system forecast the sum of all inflows, with the same correlations. The rows "
    "without error show what a perfect forecast of that sum would add.",
]


def yearly_value(result: Result) -> float:
    """The mean reward of a year, once the starting storage has been forgotten."""
    result.require_traces(result.summary.scenarios, "the paper's table")
    year, reward = result.trace("year"), result.trace("reward").sum(axis=-1)
    kept = year > (WARM_UP_YEARS if year.max() > WARM_UP_YEARS else 0)
    return float(result.trace("weight") @ reward[:, kept].sum(axis=1)) / len(set(year[kept]))


def _one_scenario(results: Sequence[Result], printed: dict[str, Any]) -> Table:
    rows = []
    for problem, figures in printed.items():
        for members in group([r for r in results if r.summary.problem == problem]):
            best = next((r.value for r in members if r.summary.method == "foresight"), None)
            sampled = [r for r in members if r.summary.method == "ssdp"]
            if best is None:
                continue
            for result in sorted(sampled, key=lambda r: r.details["levels"]):
                row = {
                    "small_reservoirs": figures["small"],
                    "levels": result.details["levels"],
                    "foresight": best,
                    "ssdp": result.value,
                    "gap_percent": gap(result.value, best),
                }
                if row["levels"] == figures.get("levels"):
                    theirs, optimiser = figures["ssdp"], figures["optimiser"]
                    row |= {"printed_optimiser": optimiser, "printed_ssdp": theirs}
                    row["printed_gap_percent"] = gap(theirs, optimiser)
                rows.append(row)
    title = f"{_TITLE}: one scenario against a deterministic optimiser"
    return Table(title, _ONE, rows, [*_ONE_NOTES])


def _runs(
    results: Sequence[Result], problem: str, minimum: float, in_sample: bool, informed: bool
) -> dict[int, Result]:
    """By seed."""
    return {
        r.summary.seed: r
        for r in results
        if (r.summary.problem, r.summary.method) == (problem, "ssdp")
        and problem_sweep(r) == {_MINIMUM: minimum, _IN_SAMPLE: in_sample}
        and (r.summary.options["state"] != "none") == informed
    }


def _gain(changed: dict[int, Result], plain: dict[int, Result], key: str) -> dict[str, Any]:
    """Each seed is an independent record, on which the two policies are paired."""
    seeds = sorted(set(changed) & set(plain))
    if not seeds:
        return {}
    values = np.array([[yearly_value(runs[seed]) for seed in seeds] for runs in (changed, plain)])
    gains = 100 * (values[0] - values[1]) / abs(values[1].mean())
    error = float(gains.std(ddof=1) / np.sqrt(len(seeds))) if len(seeds) > 1 else None
    return {
        f"{key}_percent": float(gains.mean()),
        f"{key}_error_percent": error,
        "records": len(seeds),
    }


def _storage(results: Sequence[Result], printed: dict[str, Any]) -> Table:
    rows = []
    for problem, part in printed["forecasts"].items():
        first: tuple[dict[int, Result], float] | None = None
        for figures in part["rows"]:
            if not (runs := _runs(results, problem, figures["minimum"], False, False)):
                continue
            first = first or (runs, figures["without"])
            row = {
                "prices": part["prices"],
                "minimum": figures["minimum"],
                "value": float(np.mean([yearly_value(r) for r in runs.values()])),
                "printed_value": figures["without"],
                "sweeps": float(np.mean([r.details["sweeps"] for r in runs.values()])),
                "printed_sweeps": printed["sweeps"],
                "printed_change_percent": gap(figures["without"], first[1]),
            }
            rows.append(row | _gain(runs, first[0], "change"))
    title = f"{_TITLE}, Table 5: the cost of a higher minimum storage"
    return Table(title, _STORAGE, rows, [*_STORAGE_NOTES])


def _forecasts(results: Sequence[Result], printed: dict[str, Any]) -> Table:
    rows = []
    for problem, part in printed["forecasts"].items():
        for (forecast, suffix), figures in product(_SUFFIXES.items(), part["rows"]):
            gains: dict[str, Any] = {}
            for key, in_sample in (("in_sample", True), ("held_out", False)):
                informed = _runs(results, problem + suffix, figures["minimum"], in_sample, True)
                plain = _runs(results, problem, figures["minimum"], in_sample, False)
                gains |= _gain(informed, plain, key)
            if gains:
                row = {"prices": part["prices"], "minimum": figures["minimum"]}
                row |= {"forecast": forecast, "printed_gain_percent": figures["gain"]}
                rows.append(row | gains)
    title = f"{_TITLE}, Table 5: the value of forecasts"
    return Table(title, _FORECASTS, rows, [*_FORECAST_NOTES])


def tables(results: Sequence[Result], printed: dict[str, Any]) -> list[Table]:
    results = [r for r in results if not r.summary.replay]
    found = [
        _one_scenario(results, printed["one_scenario"]),
        _storage(results, printed),
        _forecasts(results, printed),
    ]
    for table in [table for table in found if table.rows][-1:]:
        table.notes.append(printed["note"])
    return found
