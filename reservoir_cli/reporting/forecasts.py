"""Tables of forecasts: how good they were, what they earned, and the outlook that one gives."""

from __future__ import annotations

from typing import Any

import numpy as np

from reservoir_cli.reporting.tables import Column, Table, figure, rough
from reservoir_cli.store.reader import Result

_SHOWN, _MOST_LEADS = ("5%", "50%", "95%"), 31


def earnings(result: Result) -> dict[str, float]:
    """The value without forecasts, with its own and with perfect ones, where these are known."""
    details = result.details
    found = {
        f"no forecast ({details.get('base')})": details.get("value_without_forecasts"),
        f"{details.get('forecast')} forecast".replace(
            "history forecast", "past years"
        ): result.value,
        "perfect forecast": details.get("value_with_perfect_forecasts"),
    }
    if details.get("forecast") == "perfect":
        found["perfect forecast"] = result.value
    known = {name: value for name, value in found.items() if value is not None}
    return known if "value_without_forecasts" in details else {}


def skill_by_lead(result: Result) -> dict[str, dict[str, np.ndarray]]:
    """By site, and then by measure. Leads that nothing was forecast for are NaN."""
    if "forecast" not in result.details:
        return {}
    arrays = result.arrays("diagnostics").items()
    own = {k.removeprefix("forecast_"): v for k, v in arrays if k.startswith("forecast_")}
    names = result.problem.names if own else []
    return {
        name: {measure: values[:, i] for measure, values in own.items()}
        for i, name in enumerate(names)
        if np.nansum(own["count"][:, i])
    }


def forecast_tables(result: Result) -> list[Table]:
    tables, values = [], earnings(result)
    if values:
        base, best = next(iter(values.values())), values.get("perfect forecast")
        possible = best - base if best is not None and best > base + 1e-9 * abs(base) else None
        rows: list[dict[str, Any]] = [
            {"with": name, "value": value, "earned": value - base if k else None}
            | {"share": (value - base) / possible if k and possible else None}
            for k, (name, value) in enumerate(values.items())
        ]
        columns = [
            Column("with", "with"),
            Column("value", "value"),
            Column("earned", "earned", rough),
        ]
        columns.append(Column("share", "of the possible", "{:.0%}".format))
        note = "The perfect forecast has the same lead. One flood can decide these figures."
        tables.append(Table("What the forecasts earned", columns, rows, [note]))
    columns = [Column("lead", "lead"), Column("count", "forecasts")]
    columns += [Column("bias", "bias", "{:+.0%}".format)]
    columns += [Column(key, key, "{:.2f}".format) for key in ("correlation", "skill")]
    columns += [Column("coverage", "within 10-90%", "{:.0%}".format)]
    for name, found in skill_by_lead(result).items():
        leads = np.flatnonzero(found["count"] > 0)
        rows = [
            {"lead": int(k) + 1}
            | {key: None if np.isnan(own[k]) else float(own[k]) for key, own in found.items()}
            for k in leads[:: 1 + len(leads) // _MOST_LEADS]
        ]
        tables.append(Table(f"The forecasts for {name}", columns, rows))
    if tables and tables[-1].title.startswith("The forecasts for"):
        tables[-1].notes.append(
            "Bias and correlation are those of the members' mean; the seasons alone give some "
            "correlation. Skill is the share by which the "
            "ensemble's error (CRPS) lies below that of the season's usual flows. Members that "
            "spread rightly hold the inflow between their 10% and 90% four times in five."
        )
    return tables


def outlook_tables(answer: dict[str, Any]) -> list[Table]:
    found, volume = answer["outlook"], answer["units"]["volume"]
    tables = []
    for name, parts in [*found["reservoirs"].items(), *found["demands"].items()]:
        if "shortage" in parts and not any(parts["shortage"]["max"]):
            continue
        cells = {f"{part} {q}": own[q] for part, own in parts.items() for q in _SHOWN}
        columns = [Column("date", "from")] + [
            Column(key, key if key.endswith(" 5%") else key.split()[-1], lambda v: figure(v, 4))
            for key in cells
        ]
        rows = [
            {"name": name, "date": date} | {key: values[k] for key, values in cells.items()}
            for k, date in enumerate(found["dates"])
        ]
        tables.append(Table(f"Outlook for {name}", [Column("name"), *columns], rows))

    def likeliest(limit: dict[str, Any]) -> str | None:
        return found["dates"][int(np.argmax(limit["by_period"]))] if limit["chance"] else None

    columns = [Column("limit", "limit"), Column("chance", "chance", "{:.0%}".format)]
    rows = [
        {"limit": limit["name"], "chance": limit["chance"], "likeliest": likeliest(limit)}
        for limit in found["limits"]
    ]
    note = (
        f"From the {found['members']} members that were issued on {found['issued']}. "
        + f"Volumes are in {volume}. " * bool(volume)
        + "A storage is that at the period's end. A chance is the share of the members, so it "
        "cannot show what is rarer than one of them."
    )
    title = f"The chance of reaching each limit by {found['dates'][-1]}"
    return [*tables, Table(title, [*columns, Column("likeliest", "likeliest on")], rows, [note])]
