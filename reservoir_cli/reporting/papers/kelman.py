"""The three experiments of Kelman, Stedinger, Cooper, Hsu and Yuan (1990)."""

from __future__ import annotations

from collections.abc import Sequence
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
    Column("printed_change_percent", "printed", percent),
    Column("sweeps", "sweeps", "{:.1f}".format),
    Column("printed_sweeps", "printed"),
]
_FORECASTS = [*_SETTING, Column("printed_gain_percent", "printed", "{:+.1f}%".format)]
for _key, _heading in (("in_sample", "in sample"), ("held_out", "held out")):
    _FORECASTS += [
        Column(f"{_key}_percent", _heading, percent),
        Column(f"{_key}_error_percent", "std error", "{:.2f}%".format),
    ]
_FORECASTS += [Column("records", "records")]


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
            values = {r.summary.method: r.value for r in members}
            if not {"ssdp", "foresight"} <= set(values):
                continue
            theirs, optimiser = figures.get("ssdp"), figures.get("optimiser")
            rows.append(
                {
                    "small_reservoirs": figures["small"],
                    "foresight": values["foresight"],
                    "printed_optimiser": optimiser,
                    "ssdp": values["ssdp"],
                    "printed_ssdp": theirs,
                    "gap_percent": gap(values["ssdp"], values["foresight"]),
                    "printed_gap_percent": theirs and gap(theirs, optimiser),
                }
            )
    return Table(f"{_TITLE}: one scenario against a deterministic optimiser", _ONE, rows)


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


def _gain(informed: dict[int, Result], plain: dict[int, Result], key: str) -> dict[str, Any]:
    """Each seed is an independent record, on which the two policies are paired."""
    seeds = sorted(set(informed) & set(plain))
    if not seeds:
        return {}
    values = np.array([[yearly_value(runs[seed]) for seed in seeds] for runs in (informed, plain)])
    gains = 100 * (values[0] - values[1]) / abs(values[1].mean())
    error = float(gains.std(ddof=1) / np.sqrt(len(seeds))) if len(seeds) > 1 else None
    return {
        f"{key}_percent": float(gains.mean()),
        f"{key}_error_percent": error,
        "records": len(seeds),
    }


def tables(results: Sequence[Result], printed: dict[str, Any]) -> list[Table]:
    results = [r for r in results if not r.summary.replay]
    storage, forecasts = [], []
    for problem, part in printed["forecasts"].items():
        first: tuple[float, float] | None = None
        for figures in part["rows"]:
            minimum = figures["minimum"]
            gains: dict[str, Any] = {}
            setting = {"prices": part["prices"], "minimum": minimum}
            for key, in_sample in (("in_sample", True), ("held_out", False)):
                informed, plain = (
                    _runs(results, problem, minimum, in_sample, told) for told in (True, False)
                )
                gains |= _gain(informed, plain, key)
            if gains:
                forecasts.append(setting | {"printed_gain_percent": figures["gain"]} | gains)
            if held_out := list(_runs(results, problem, minimum, False, False).values()):
                value = float(np.mean([yearly_value(r) for r in held_out]))
                first = first or (value, figures["without"])
                storage.append(
                    setting
                    | {
                        "value": value,
                        "printed_value": figures["without"],
                        "change_percent": gap(value, first[0]),
                        "printed_change_percent": gap(figures["without"], first[1]),
                        "sweeps": float(np.mean([r.details["sweeps"] for r in held_out])),
                        "printed_sweeps": printed["sweeps"],
                    }
                )
    found = [
        _one_scenario(results, printed["one_scenario"]),
        Table(
            f"{_TITLE}, Table 5: the cost of a higher minimum storage",
            _STORAGE,
            storage,
            [
                f"Without forecasts, on years held out, less the first {WARM_UP_YEARS} of each "
                "record. Our sweeps start from a boundary of 0, and the paper's from the energy "
                "in store."
            ],
        ),
        Table(
            f"{_TITLE}, Table 5: the value of forecasts",
            _FORECASTS,
            forecasts,
            ["The standard error is that of the paired difference, over independent records."],
        ),
    ]
    for table in [table for table in found if table.rows][-1:]:
        table.notes.append(printed["note"])
    return found
