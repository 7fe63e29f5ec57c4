"""A result or a problem, summed up for a reader."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from reservoir_cli.reporting.comparison import (
    gap,
    is_percent_useless,
    scenarios_of,
    title_of,
    value_name,
    written,
)
from reservoir_cli.reporting.escaping import visible
from reservoir_cli.reporting.forecasts import earnings, forecast_tables
from reservoir_cli.reporting.power import fleet_table, load_met, power_tables
from reservoir_cli.reporting.tables import (
    Column,
    Table,
    figure,
    percent,
    precise,
    rough,
    seconds,
    share,
)
from reservoir_cli.store.reader import Result

if TYPE_CHECKING:
    from reservoir_cli.model.problem import Problem

CLAIMS = {
    "optimal": "no policy has a higher expected value",
    "grid": "the best of all policies that stay on this storage grid",
    "bound": "a bound: no policy can do better on these inflows",
}


_LISTED_APART = (
    "rules",
    "rule",
    "drift",
    "value_without_forecasts",
    "value_with_perfect_forecasts",
)


def as_json(result: Result) -> dict[str, Any]:
    """The object that `--json` prints."""
    summary = result.summary
    names = ("problem", "method", "value", "std_error", "scenarios", "solve_seconds")
    return (
        {name: getattr(summary, name) for name in names}
        | {"result": str(result.path), "metrics": summary.metrics, "details": summary.details}
        | ({"variant": summary.variant} if summary.variant else {})
    )


def facts(title: str, pairs: dict[str, Any]) -> Table:
    rows = [
        {"name": f"  {name}", "value": value} for name, value in pairs.items() if value is not None
    ]
    return Table(title, [Column("name", ""), Column("value", "")], rows)


def with_unit(heading: str, unit: str) -> str:
    return f"{heading} ({unit})" if unit else heading


def _said(value: Any, number: Callable[[float], str] = figure) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key} {_said(item, number)}" for key, item in value.items())
    if isinstance(value, list):
        more = f" and {len(value) - 20:,} more" * (len(value) > 20)
        return ", ".join(_said(item, number) for item in value[:20]) + more
    return (
        number(value)
        if isinstance(value, int | float) and not isinstance(value, bool)
        else written(value)
    )


def standing(result: Result) -> str | None:
    """What is proved of a result's value."""
    summary, claim = result.summary, CLAIMS.get(result.summary.claim or "")
    if summary.bound is None or summary.claim in ("optimal", "bound"):
        return claim
    text = f"the bound {figure(summary.bound)}"
    if source := summary.details.get("bound_source"):
        text += f" by {source}"
    if is_percent_useless(summary.bound, [summary.value], None):
        text = f"{rough(abs(summary.value - summary.bound))} short of {text}"
        closed = summary.details.get("gap_closed_percent")
        if closed is not None and summary.method != "sop":
            text += f", and {closed:.1f}% of the way there from sop"
    elif (distance := gap(summary.value, summary.bound, summary.maximise)) is not None:
        half = summary.details.get("gap_interval_percent")
        if "gap_percent" not in summary.details and summary.evaluation == "sample":
            half = 196 * (summary.std_error or 0.0) / (abs(summary.bound) or 1.0)
        text = f"{percent(distance)}{f' ± {rough(half)}% (95%)' if half else ''} from {text}"
    return text if claim is None else f"{claim}; {text}"


def nearly_met(result: Result) -> str | None:
    """The share of periods within 1% of the demand, where slight shortages are many."""
    near = result.metrics.get("near_reliability")
    return share(near) if near and near > result.metrics["time_reliability"] + 0.01 else None


def _drift(drift: dict[str, Any], unit: str) -> str:
    nse = "" if drift["nse"] is None else f", NSE {drift['nse']:.3f}"
    return f"bias {drift['bias']:+.4g} {unit}".strip() + f"{nse}, over {drift['periods']:,} periods"


def stated_rule(result: Result) -> str | None:
    """As YAML that can be pasted into a config."""
    text = result.details.get("rule") if result.summary.method == "rule" else None
    return None if text is None else "\n".join(map(visible, str(text).rstrip().split("\n")))


def headline(result: Result) -> Table:
    summary, metrics, units = result.summary, result.metrics, result.summary.units

    def amount(name: str, kind: str) -> str | None:
        return None if name not in metrics else f"{figure(metrics[name])} {units[kind]}".strip()

    value = f"{precise(summary.value)} {units['money'] if summary.goal == 'reward' else ''}".strip()
    if summary.std_error:
        value += f" ± {rough(summary.std_error)} (standard error)"
    reliability, near = None, nearly_met(result)
    if "time_reliability" in metrics:
        kinds = (("annual", "years"), ("time", "periods"), ("volume", "volume"))
        reliability = ", ".join(
            f"{share(metrics[f'{k}_reliability'])} of {what}" for k, what in kinds
        )
    return facts(
        f"{title_of(result)} by {summary.label}, on {scenarios_of(result)}",
        {
            value_name(result): value,
            "standing": standing(result),
            "for comparison": ", ".join(
                f"{figure(value, 5)} with {name}"
                for name, value in earnings(result).items()
                if value != summary.value or name.startswith("no ")
            ).replace("with perfect", "with a perfect")
            or None,
            **{
                key.replace("_", " "): _said(item, share if "reliability" in key else figure)
                for key, item in metrics.get("goal", {}).items()
                if item is not None
            },
            **{
                f"objective {name}": f"{figure(own['value'])} {own['unit']}".strip()
                for name, own in summary.objectives.items()
            },
            **{
                f"drift of {name}": _drift(own, units["volume"])
                for name, own in summary.details.get("drift", {}).items()
                if summary.method == "observed"
            },
            "demand met in": reliability,
            "within 1% in": near and f"{near} of periods",
            "load met in": load_met(metrics["power"], units) if "power" in metrics else None,
            "energy": amount("energy", "energy"),
            "pumping": amount("pumping", "energy"),
            "spill": amount("spill", "volume"),
            "end storage": amount("end_storage", "volume"),
            "in transit": amount("in_transit", "volume"),
            "solved in": seconds(summary.solve_seconds),
            "result": str(result.path)
            + (f", which {summary.thinning}" if summary.thinning else ""),
        },
    )


def _transfer_table(
    title: str, transfers: dict[str, dict[str, float]], units: dict[str, str]
) -> Table:
    rows = [
        {"name": name, **row, "energy": row["energy"] or None} for name, row in transfers.items()
    ]
    volumes = (
        Column(key, with_unit(key, units["volume"])) for key in ("taken", "lost", "delivered")
    )
    energy = Column("energy", with_unit("energy used", units["energy"]))
    return Table(title, [Column("name", "transfer"), *volumes, energy], rows)


def result_tables(result: Result) -> list[Table]:
    summary, metrics = result.summary, result.metrics
    volume, energy = summary.units["volume"], summary.units["energy"]
    options = {
        key: value
        for key, value in summary.options.items()
        if value not in (None, {}, []) and key not in _LISTED_APART
    }
    details = {
        key.replace("_", " "): f"{len(value)} entries (see --json)"
        if isinstance(value, dict | list) and len(value) > 20
        else _said(value)
        for key, value in summary.details.items()
        if key not in _LISTED_APART
    }
    run = {
        "method": summary.variant and summary.method,
        "options": _said(options) or None,
        "seed": str(summary.seed),
        **details,
    }
    tables = [headline(result), facts("Method", run | {"reso": summary.package_version})]
    if metrics["demands"]:
        columns = [
            Column("name", "demand"),
            Column("annual_reliability", "years met", share),
            Column("time_reliability", "periods met", share),
            Column("volume_reliability", "volume met", share),
            Column("resilience", "resilience", rough),
            Column("vulnerability", "vulnerability", rough),
            Column("shortage", with_unit("shortage", volume)),
            Column("drawn", "drawn"),
            Column("lost", "lost"),
        ]
        rows = [{"name": name, **row} for name, row in metrics["demands"].items()]
        tables.append(Table("Demands", columns, rows))
    parts = (
        "inflow",
        "untaken",
        "withdrawal",
        "release",
        "spill",
        "evaporation",
        "leakage",
        "energy",
        "mean_storage",
        "end_storage",
    )
    columns = [
        Column("name", "reservoir"),
        *(Column(part, part.replace("_", " ")) for part in parts),
    ]
    rows = [{"name": name, **row} for name, row in metrics["reservoirs"].items()]
    note = "Flows are expected totals over a scenario" + (f", in {volume}" if volume else "") + "."
    if "energy" in metrics:
        note += (
            " Firm energy, reached in 95% of periods: "
            f"{figure(metrics['firm_energy'])} {energy}".rstrip()
            + "."
        )
    tables.append(Table("Reservoirs", columns, rows, [note]))
    if "transfers" in metrics:
        tables.append(_transfer_table("Transfers", metrics["transfers"], summary.units))
    if "power" in metrics:
        note = "Energies are expected totals over a scenario"
        tables += power_tables(metrics["power"], summary.units, note)
    rows = [{"name": name, "value": value} for name, value in metrics["terms"].items()]
    if rows:
        tables.append(
            Table("Reward", [Column("name", "term"), Column("value", "expected total")], rows)
        )
    spreads = [("a scenario", metrics["reward"])] * (summary.scenarios > 1)
    spreads += [("a year", metrics["annual_reward"])] if "annual_reward" in metrics else []
    if spreads:
        names = {
            "min": "least",
            "cvar05": "CVaR 5%",
            "q05": "5%",
            "median": "median",
            "q95": "95%",
            "max": "most",
        }
        columns = [Column("name", "reward of"), *(Column(key, name) for key, name in names.items())]
        tables.append(Table("Spread", columns, [{"name": name, **row} for name, row in spreads]))
    tables += forecast_tables(result)
    if summary.notices:
        tables.append(Table("Notices", [], [], [f"- {notice}" for notice in summary.notices]))
    return tables


def parts_of(problem: Problem) -> list[str]:
    stores = len(problem.storing)
    counts = (
        ("reservoir", stores),
        ("run-of-river node", problem.size - stores),
        ("demand", len(problem.demands)),
        ("transfer", len(problem.transfers)),
        ("thermal unit", len(problem.power.thermal) if problem.power else 0),
    )
    return [f"{count} {noun}{'s' * (count != 1)}" for noun, count in counts if count]


def one_line(problem: Problem) -> str:
    time, parts = problem.time, parts_of(problem)
    periods = f"{time.periods} {time.step or 'period'}{'s' * (time.periods != 1)}"
    parts += [
        f"a cycle of {periods}" if time.cyclic else periods,
        f"{problem.inflows.model} inflows",
    ]
    return ", ".join(parts)


def problem_tables(problem: Problem) -> list[Table]:
    names, volume = problem.names, problem.units.volume
    rows = []
    for i in problem.listed:
        reservoir = problem.reservoirs[i]
        to, spill_to = ("leaves" if k < 0 else names[k] for k in (reservoir.to, reservoir.spill_to))
        served = [demand.name for demand in problem.demands if i in demand.sources]
        rows.append(
            {
                "name": reservoir.name,
                "capacity": reservoir.capacity,
                "initial": reservoir.initial,
                "to": to,
                "spill_to": spill_to if spill_to != to else None,
                "delay": reservoir.delay or None,
                "turbine": "yes" if reservoir.turbine else None,
                "serves": ", ".join(served) or None,
            }
        )
    columns = [
        Column("name", "reservoir"),
        Column("capacity", with_unit("capacity", volume)),
        Column("initial", "initial"),
        Column("to", "to"),
        Column("spill_to", "spill to"),
        Column("delay", "delay"),
        Column("turbine", "turbine"),
        Column("serves", "serves"),
    ]
    notes = [f"Reward terms: {', '.join(term.name for term in problem.terms) or 'none'}."]
    notes += [
        f"Transfer '{t.name}' leads from {names[t.source]} to {names[t.to]}"
        + (", and takes only what is in store as a period starts." if t.from_store else ".")
        for t in problem.transfers
    ]
    fleet = [fleet_table(problem)] if problem.power and problem.power.thermal else []
    return [Table(f"{problem.name}: {one_line(problem)}", columns, rows, notes), *fleet]


def advice_tables(answer: dict[str, Any]) -> list[Table]:
    units, days = answer["units"], answer["days"]
    rows = [{"reservoir": name, **entry} for name, entry in answer["reservoirs"].items()]
    parts = ("storage", "inflow", "release", "spill", "withdrawal", "end_storage")
    columns = [
        Column("reservoir", "reservoir"),
        *(Column(part, part.replace("_", " ")) for part in parts),
    ]
    if units["volume"] and days:
        from reservoir_cli.reporting.rates import rate_unit
        from reservoir_cli.series.units import factor

        rate = rate_unit(units["volume"])
        for row in rows:
            row["release_rate"] = row["release"] / days * factor(f"{units['volume']}/day", rate)
        columns.insert(4, Column("release_rate", f"as {rate}", lambda value: figure(value, 4)))
    columns += [Column("energy", with_unit("energy", units["energy"]))]
    columns += [Column("water_value", "water value", lambda value: figure(value, 4))]
    when = answer["season"] if answer["date"] is None else f"the period from {answer['date']}"
    notes = (
        [f"Volumes are in {units['volume']}, over {figure(days)} day{'s' * (days != 1)}."]
        if units["volume"] and days
        else []
    )
    if all(row["water_value"] is None for row in rows):
        notes.append(f"{answer['method']} gives no water values.")
    tables = [Table(f"{answer['problem']} by {answer['method']}, for {when}", columns, rows, notes)]
    if answer["demands"]:
        rows = [{"demand": name, **entry} for name, entry in answer["demands"].items()]
        tables.append(Table("", [Column(key, key) for key in ("demand", "amount", "supply")], rows))
    if "transfers" in answer:
        tables.append(_transfer_table("", answer["transfers"], units))
    if "power" in answer:
        tables += power_tables(answer["power"], units, "Energies are those of this period")
    if "memory" in answer:
        tables.append(
            facts("After this period", {k: figure(v) for k, v in answer["memory"].items()})
        )
    return tables
