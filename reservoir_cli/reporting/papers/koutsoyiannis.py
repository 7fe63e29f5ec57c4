"""Tables 4 to 6 of Koutsoyiannis and Economou (2003) on our draws, and the figures of its text."""

from __future__ import annotations

import re
from collections.abc import Sequence

from reservoir_cli.evaluation.metrics import SHORT
from reservoir_cli.model.yields import periods_in_year
from reservoir_cli.reporting.comparison import gap, pair
from reservoir_cli.reporting.papers.replays import SMALL_LOSS, replay_all
from reservoir_cli.reporting.papers.verdicts import Row, span
from reservoir_cli.reporting.tables import Column, Table, percent, share
from reservoir_cli.store.reader import Result

Case = dict[str, Result]  # by role
_PAPER = "Koutsoyiannis and Economou (2003)"
_CASE = re.compile(r"(yield|cost|energy)-(?:(irrigation|supply)-)?(ns|s)-(lv|hv)")
_TITLES = {
    "yield": "Table 4: the reliable release, in hm3 a year",
    "cost": "Table 5: the cost of conveying the demand, a year",
    "energy": "Table 6: the benefit of energy, a year",
}
_FORMS = {"homogeneous 1": "one", "homogeneous 2": "two_b", "full 1": "two", "full 2": "four"}
_HEADINGS = {
    "space": "space rule",
    "one": "rule 1",
    "two_b": "rule 2 (b, b)",
    "two": "rule 2 (a, b)",
    "four": "rule 4",
    "equivalent": "equivalent",
    "foresight": "foresight",
    "withholding": "withholding",
}
_number, _whole = "{:.2f}".format, "{:.0%}".format
_VALUES = [
    Column("case", "case"),
    *(Column(key, heading, _number) for key, heading in _HEADINGS.items()),
    Column("four_gap_percent", "rule 4 against foresight", percent),
]
_REPLAYS = [
    Column("case", "case"),
    Column("holds_back", "holds back"),
    Column("tuning_series", "tuning series"),
    Column("tuned", "as tuned", _number),
    Column("replayed", "replayed", _number),
    Column("std_error"),
    Column("change_percent", "median change", percent),
    Column("change_percent_q05", "5th percentile", percent),
    Column("change_percent_q95", "95th percentile", percent),
    Column("small_loss_share", f"lose under {SMALL_LOSS:g}%", _whole),
    Column("reliability", "reliability", share),
    Column("reliability_q05"),
    Column("reliability_q95"),
    Column("required", "required", "{:.2%}".format),
    Column("on_target", "months on target", share),
]
_HOLDING = [
    Column("case", "case"),
    Column("holds_back", "holds back"),
    Column("benefit", "benefit", _number),
    Column("gain_percent", "gain", percent),
    Column("gain_interval_percent", "95% interval", "±{:.2f}%".format),
    Column("target", "target (GWh a year)", _number),
    Column("energy", "energy (GWh a year)", _number),
    Column("on_target", "months on target", share),
    Column("repeated_misses", "misses followed by another", _whole),
]
_GAPS = [
    Column("claim", "comparison"),
    Column("printed", "printed"),
    Column("ours", "ours"),
    Column("ours_withholding", "ours against withholding"),
    Column("gaps_percent"),
]
_KEY = [
    "The paper tunes an operating rule for two reservoirs in parallel, and compares it with "
    "perfect foresight. In each row here, every method is tuned and evaluated on one synthetic "
    "series.",
    "A case's name gives the use of the water, the system and the inflows. System s is symmetric: "
    "its reservoirs are sized in proportion to their inflows. System ns is not. The inflows have "
    "low (lv) or high (hv) variation.",
    "A rule is named for its number of parameters. Rule 1 tunes the slope b. Rule 2 (b, b) tunes "
    "one slope for each of two seasons. Rule 2 (a, b) tunes one line for the whole year, and rule "
    "4 tunes one for each season. Equivalent merges the two reservoirs into one.",
    "Foresight knows all the inflows, and supplies each month at least as much of the demand as "
    "the rule does. Withholding knows them too, and may supply nothing in a year that fails "
    "anyway. That is the true optimum, but the paper calls such a gain artificial.",
    "A percentage below zero means worse, here and in the tables below.",
]
_NOTES = {
    "yield": ["The release is adjusted for the change in storage over the series."],
    "cost": ["A lower cost is better. The demand is about 90% of the series' reliable release."],
    "energy": [
        "Energy up to the monthly target earns the firm price in a month that meets the target. "
        "All other energy earns half as much. The space rule tunes only the target."
    ],
}
_HOLDING_NOTES = [
    "When a month's target is out of reach, the paper's rule releases all that it can. That "
    "empties the lakes and loses their head, so one miss leads to the next. With the option "
    "hold_back the rule generates nothing in such a month, and the lakes recover.",
    "Each rule has its own target, tuned on a long series and evaluated on other years. A higher "
    "target can pay even though it is met less often, because the benefit has no penalty for the "
    "depth of a miss. Do not hold back if a month without power is costly.",
    "The interval covers only the chance in the years that evaluate the rules. The gain also "
    "depends on the one series that both were tuned on.",
]


def _role(result: Result) -> str | None:
    method, options = result.summary.method, result.summary.options
    if method == "foresight":
        is_free = options["withhold"] and result.summary.goal != "firm-energy"
        return "withholding" if is_free else method
    if method == "pso":
        form = options["form"]
        return form if form == "space" else _FORMS.get(f"{form} {options['seasons']}")
    return method if method == "equivalent" else None


def _holds_back(result: Result) -> bool:
    return bool(result.summary.options.get("hold_back"))


def _cases(results: Sequence[Result]) -> dict[str, Case]:
    """Each on one series: that of the runs with no sweep over seeds, if there are any."""
    cases: dict[str, Case] = {}
    for result in sorted(results, key=lambda r: (r.summary.problem, "seed" in r.summary.sweep)):
        if not _holds_back(result) and (role := _role(result)):
            case, own = cases.setdefault(result.summary.problem, {}), result.summary.inflows_hash
            if all(other.summary.inflows_hash == own for other in case.values()):
                case.setdefault(role, result)
    return cases


def _gap(case: Case, role: str, reference: str = "foresight") -> float | None:
    if role not in case or reference not in case:
        return None
    return gap(case[role].value, case[reference].value, case[role].summary.maximise)


def _values(cases: dict[str, Case]) -> list[Table]:
    found: list[Table] = []
    for goal, title in _TITLES.items():
        rows = [
            {"case": name.partition("-")[2], "four_gap_percent": _gap(case, "four")}
            | {role: result.value for role, result in case.items()}
            for name, case in cases.items()
            if name.startswith(goal)
        ]
        if rows:
            notes = _KEY * (not found) + _NOTES[goal]
            found.append(Table(f"{_PAPER}, {title}", _VALUES, rows, notes))
    return found


def _replays(results: Sequence[Result], printed: Row) -> Table:
    """Over the swept seeds. Only where nothing was swept does a single series stand for them."""
    rules = [r for r in results if _role(r) == "four"]
    groups: dict[tuple[int, str, bool, str], list[Result]] = {}
    for rule in [r for r in rules if "seed" in r.summary.sweep] or rules:
        name = rule.summary.problem
        goal = list(_TITLES).index(name.partition("-")[0])
        groups.setdefault((goal, name, _holds_back(rule), rule.summary.problem_hash), []).append(
            rule
        )
    within, count = printed["within"], printed["series"]
    rows = [
        {"case": name, "holds_back": holds if name.startswith("energy") else None}
        | replay_all(members, within, count)
        for (_, name, holds, _), members in sorted(groups.items())
    ]
    notes = [
        f"The paper replays a tuned rule on {count} fresh series whose mean inflow is within "
        f"{within:.0%} of that of its tuning series. The outcome depends much on that one series, "
        "so we repeat the whole experiment for many tuning series.",
        "The change is from the value as tuned to the mean value on replay. The two percentiles "
        "show its spread over the tuning series. The next column is the share of them that gain, "
        f"or lose less than {SMALL_LOSS:g}%. Every other figure is a median. The rows that hold "
        "back are explained under the next table.",
        "A target is tuned to the edge of what its 16 years allow, so on other series it is often "
        "too high. A rule that may fail in one year of 16 therefore fails more often on replay.",
        "For cost, one demand serves all the tuning series. It is assumed, and is low enough for "
        "the driest of them.",
    ]
    return Table(f"{_PAPER}: rule 4 replayed on fresh series", _REPLAYS, rows, notes)


def _repeated_misses(result: Result) -> float | None:
    """The share of the months below the target whose next month is below it too."""
    if result.summary.thinning:
        return None
    target = result.metrics["goal"]["annual_target"] / periods_in_year(result.problem.time)
    missed = result.trace("energy").sum(axis=2) < target * (1 - SHORT)
    return float(missed[:, 1:][missed[:, :-1]].mean()) if missed[:, :-1].any() else None


def _holding(results: Sequence[Result]) -> Table:
    runs = {
        (r.summary.problem.removeprefix("long-"), _holds_back(r)): r
        for r in results
        if r.summary.problem.startswith("long-energy-") and _role(r) == "four"
    }
    rows = []
    for (name, holds), result in sorted(runs.items()):
        goal, gains = result.metrics["goal"], {}
        if holds and (plain := runs.get((name, False))) and (paired := pair(result, plain)):
            gains = {
                "gain_percent": gap(result.value, plain.value),
                "gain_interval_percent": paired.interval and 100 * paired.interval / plain.value,
            }
        rows.append(
            {
                "case": name,
                "holds_back": holds,
                "benefit": result.value,
                **gains,
                "target": goal["annual_target"],
                "energy": goal["annual_energy"],
                "on_target": goal["periods_on_target"],
                "repeated_misses": _repeated_misses(result),
            }
        )
    title = f"Beyond {_PAPER}: holding back when the energy target is out of reach"
    return Table(title, _HOLDING, rows, [*_HOLDING_NOTES])


def _gaps(cases: dict[str, Case], printed: Row) -> Table:
    def gaps(prefix: str, role: str, reference: str) -> list[float]:
        found = (_gap(c, role, reference) for name, c in cases.items() if name.startswith(prefix))
        return [value for value in found if value is not None]

    rows = []
    for own in printed["comparisons"]:
        reference = own.get("against", "foresight")
        if ours := gaps(own["cases"], own["method"], reference):
            free = gaps(own["cases"], own["method"], "withholding") * (reference == "foresight")
            rows.append(
                {
                    "claim": own["name"],
                    "printed": printed_gap(own),
                    "ours": span(ours),
                    "ours_withholding": span(free) if free else None,
                    "gaps_percent": ours,
                }
            )
    notes = [
        "Each figure is a gap to foresight, unless the row names another method. A range runs from "
        "the worst case to the best.",
        printed["note"],
    ]
    return Table(f"{_PAPER}: the gaps that its text gives", _GAPS, rows, notes)


def printed_gap(comparison: Row) -> str:
    return str(comparison.get("printed") or f"{comparison['worst']}% to 0")


def tables(results: Sequence[Result], printed: Row) -> list[Table]:
    results = [r for r in results if not r.summary.replay]
    ours = [r for r in results if _CASE.fullmatch(r.summary.problem)]
    cases = _cases(ours)
    return [
        *_values(cases),
        _replays(ours, printed["replay"]),
        _holding(results),
        _gaps(cases, printed),
    ]
