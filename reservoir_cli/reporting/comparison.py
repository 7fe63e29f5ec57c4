"""Results side by side, each against the best reference among them."""

from __future__ import annotations

import json
import textwrap
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from reservoir_cli.errors import InputError, suggest
from reservoir_cli.evaluation.distribution import gap_closed, half_interval
from reservoir_cli.evaluation.registry import normal_name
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

_TIE = 1e-9
_SETTING_WIDTH, _MOST_SETTINGS = 40, 8
_VALUE_KEYS = (
    "method", "settings", "value", "std_error", "gap_percent", "gap_interval_percent",
    "difference", "difference_interval", "violation", "solve_seconds", "result",
)  # fmt: skip
_ROLES = {"optimal": "the exact optimum", "bound": "a bound", "grid": "the optimum on its grid"}


def gather(paths: Iterable[Path], complain: Callable[[str], None]) -> list[Result]:
    """The results in files and folders. One that cannot be read is named and passed over."""
    files: dict[Path, Path] = {}
    for path in paths:
        if not path.exists():
            raise InputError(f"{path} does not exist; name results that `reso solve` wrote")
        for file in sorted(path.rglob("*.h5")) if path.is_dir() else [path]:
            files.setdefault(file.resolve(), file)
    results, errors = [], []
    for file in files.values():
        try:
            results.append(Result(file))
        except InputError as error:
            errors.append(str(error))
    if not results:
        raise InputError("\n".join(errors[:20]) or "there are no .h5 results to compare")
    for text in errors:
        complain(f"{text} (skipped)")
    return results


@dataclass(frozen=True)
class Paired:
    """One result against another on the same scenarios. Differences are better when positive."""

    interval: float | None  # half the width of the 95% confidence interval of the difference
    worst: float | None  # in percent of the reference on that scenario
    best: float | None
    chance: float  # of doing strictly better


def pair(result: Result, reference: Result) -> Paired | None:
    """None unless they were evaluated on the same scenarios."""
    if result.summary.inflows_hash != reference.summary.inflows_hash:
        return None
    sign = 1 if result.summary.maximise else -1
    theirs, weight = reference.trace("total"), reference.trace("weight")
    change = sign * (result.trace("total") - theirs)
    tie = _TIE * np.abs(theirs).max()
    change[np.abs(change) <= tie] = 0.0
    # Totals that pass through zero would make any difference thousands of percent.
    has_one_sign = (theirs > tie).all() or (theirs < -tie).all()
    relative = 100 * change / np.abs(theirs) if has_one_sign else None
    interval = None
    if result.summary.evaluation != "exact" and len(change) > 1:
        interval = half_interval(change, weight, result.summary.evaluation)
    return Paired(
        interval,
        None if relative is None else float(relative.min()),
        None if relative is None else float(relative.max()),
        float(weight[change > 0].sum()),
    )


def gap(value: float, reference: float, maximise: bool = True) -> float | None:
    """In percent; below zero when worse."""
    if reference == 0:
        return 0.0 if value == 0 else None
    return (100 if maximise else -100) * (value - reference) / abs(reference) + 0.0


def choose_reference(results: Sequence[Result], method: str | None = None) -> tuple[Result, str]:
    """An exact optimum; else the tightest bound; else a grid's optimum; else the best value."""

    def merit(result: Result) -> float:
        return result.value if result.summary.maximise else -result.value

    if named := [r for r in results if normal_name(r.summary.label) == method] or [
        r for r in results if r.summary.method == method
    ]:
        return max(named, key=merit), "as asked"
    results = [r for r in results if not r.summary.is_other_system] or results
    for claim, role in _ROLES.items():
        if found := [r for r in results if r.summary.claim == claim]:
            return (min if claim == "bound" else max)(found, key=merit), role
    sound = [r for r in results if not r.metrics.get("violation")] or results
    best = max(
        [r for r in sound if not r.summary.knew_inflows or r.summary.clairvoyant] or sound,
        key=merit,
    )
    if best.details.get("refills"):
        return best, "which leaves as much in store as it found"
    return best, "the best here, with no proof that it is optimal"


def is_percent_useless(base: float, values: Iterable[float], baseline: float | None) -> bool:
    """Whether the reference is so near zero that a gap would be a multiple of it."""
    return any(
        abs(value - base) > abs(base) for value in (*values, base if baseline is None else baseline)
    )


def _interval_to_bound(result: Result, source: Result) -> float | None:
    """Half of the 95% interval of a result's distance from the bound that `source` holds."""
    summary = result.summary
    if summary.evaluation == "exact" or summary.scenarios == 1:
        return None
    total = result.trace("total")
    if (
        summary.inflows_hash == source.summary.inflows_hash
    ):  # a bound on each scenario cancels its luck
        own = source.trace("total") if source.summary.clairvoyant else 0.0
        total = total - source.arrays("diagnostics").get("bound", own)
    return half_interval(total, result.trace("weight"), summary.evaluation)


def _leaves(key: str, value: Any) -> dict[str, str]:
    """By dotted key. A setting that is too long to be shown, such as a rule, is taken apart."""
    if len(text := written(value)) <= _SETTING_WIDTH or not isinstance(value, dict | list):
        return {key: text}
    parts = value.items() if isinstance(value, dict) else enumerate(value, 1)
    return {k: v for part, item in parts for k, v in _leaves(f"{key}.{part}", item).items()}


def _settings(results: Sequence[Result]) -> list[str | None]:
    """For each result, what tells it from the others of its method."""
    described, seen = [], dict[tuple[str, str], list[str]]()
    for r in results:
        given = r.summary.options | {"seed": r.summary.seed, "by auto": "auto" in r.details}
        described.append({k: v for pair in given.items() for k, v in _leaves(*pair).items()})
        for key, text in described[-1].items():
            seen.setdefault((r.summary.label, key), []).append(text)
    counts, found = Counter(r.summary.label for r in results), []
    varying = {
        (label, key)
        for (label, key), texts in seen.items()
        if len(set(texts)) > 1 or len(texts) < counts[label]
    }
    for r, settings in zip(results, described, strict=True):
        words = [
            f"{key}={textwrap.shorten(text, _SETTING_WIDTH)}"
            for key, text in settings.items()
            if (r.summary.label, key) in varying
        ]
        more = ["..."] * (len(words) > _MOST_SETTINGS)
        found.append(", ".join(words[:_MOST_SETTINGS] + more) or None)
    return found


def written(value: Any) -> str:
    return value if isinstance(value, str) else "default" if value is None else json.dumps(value)


def problem_sweep(result: Result) -> dict[str, Any]:
    swept = result.summary.sweep.items()
    return {key[8:]: value for key, value in swept if key.casefold().startswith("problem.")}


def has_own_weights(result: Result) -> bool:
    """Whether it is a point of a front whose reward is its own, so that its value ranks nothing."""
    return "front" in result.summary.sweep and bool(problem_sweep(result))


def group(results: Sequence[Result]) -> list[list[Result]]:
    """By problem, and by seed where a seed was swept and drew other inflows."""
    groups: dict[tuple[str, str], list[Result]] = {}
    for result in results:
        summary = result.summary
        own_inflows = summary.inflows_hash if "seed" in summary.sweep else ""
        key = summary.problem_hash, own_inflows
        if has_own_weights(result):
            key = f"{summary.problem} {summary.sweep['front']}", summary.inflows_hash
        groups.setdefault(key, []).append(result)

    def place(members: list[Result]) -> tuple[Any, ...]:
        values = [*problem_sweep(members[0]).values(), members[0].summary.seed]
        keys = [(0, v, "") if isinstance(v, int | float) else (1, 0, written(v)) for v in values]
        return members[0].summary.problem, members[0].summary.replay or "", keys

    return sorted(groups.values(), key=place)


def title_of(result: Result) -> str:
    summary = result.summary
    if has_own_weights(result):
        return f"{summary.problem} (the front by {summary.sweep['front']})"
    swept = [f"{key}={written(value)}" for key, value in problem_sweep(result).items()]
    swept += (
        [f"seed={summary.seed}"]
        if "seed" in summary.sweep and summary.evaluation == "sample"
        else []
    )
    name = summary.problem + (f" on {summary.replay}" if summary.replay else "")
    return name + (f" ({', '.join(swept)})" if swept else "")


def scenarios_of(result: Result) -> str:
    summary, count = result.summary, result.summary.scenarios
    periods = f"{summary.metrics['periods']:,} period" + "s" * (summary.metrics["periods"] > 1)
    if summary.evaluation == "record":
        return f"{count:,} windows of the record" if count > 1 else f"the record of {periods}"
    if summary.evaluation == "exact":
        return f"all {count:,} scenarios" if count > 1 else "the one scenario"
    return f"{count:,} sampled scenario{'s' * (count > 1)} of {periods}"


def compare(
    results: Sequence[Result],
    complain: Callable[[str], None],
    method: str | None = None,
    values_only: bool = False,
) -> list[Table]:
    """With `values_only`, a table shows values and gaps, and no percentage of a penalty."""
    methods = sorted({normal_name(n) for r in results for n in (r.summary.method, r.summary.label)})
    if method is not None and method not in methods:
        raise InputError(f"no result is by '{method}'; {suggest(method, methods)}")
    groups = group(results)
    titles = [title_of(members[0]) for members in groups]
    for title in {title for title in titles if titles.count(title) > 1}:
        complain(f"results named '{title}' differ in their problem or inflows, and are shown apart")
    return [
        _points_table(title, members, complain)
        if has_own_weights(members[0])
        else _ranked_table(title, members, complain, method, values_only)
        for title, members in zip(titles, groups, strict=True)
    ]


def _points_table(title: str, results: list[Result], complain: Callable[[str], None]) -> Table:
    tables = [_ranked_table(title, [result], complain, None) for result in results]
    rewards = ("value", "std_error", "gap", "difference", "reference")
    columns = [column for column in tables[0].columns if not column.key.startswith(rewards)]
    notes = ["Each point was solved for its own weights, so only their objectives compare."]
    return Table(tables[0].title, columns, [table.rows[0] for table in tables], notes)


def _ranked_table(
    title: str,
    results: list[Result],
    complain: Callable[[str], None],
    method: str | None,
    values_only: bool = False,
) -> Table:
    reference, role = choose_reference(results, method)
    maximise, base, name = reference.summary.maximise, reference.value, reference.summary.label
    notes = [f"Gaps are to {name}, {role}; below zero is worse."] if len(results) > 1 else []
    tightest = None
    # A method may prove a bound that its own policy does not reach.
    bounds = [r for r in results if r.summary.bound is not None and r.summary.claim != "bound"]
    bounds = [r for r in bounds if r.summary.inflows_hash == reference.summary.inflows_hash]
    if reference.details.get("refills"):  # a bound that empties the reservoirs overstates the gap
        bounds = [r for r in bounds if not r.summary.clairvoyant]
    if bounds and method is None and reference.summary.claim != "optimal":
        closest = (min if maximise else max)(bounds, key=lambda r: r.summary.bound or 0.0)
        proved = closest.summary.bound or 0.0
        if reference.summary.claim != "bound" or (proved < base) == maximise:
            base, tightest = proved, closest
            source = closest.summary.details.get("bound_source", closest.summary.method)
            notes = [
                f"Gaps are to the bound {figure(base)} that {source} proved; below zero is worse."
            ]
            if len(results) > 1 and reference.summary.scenarios > 1:
                notes.append(f"Worst, best and beats are against {name}.")
    rows, own = [], [r for r in results if not r.summary.is_other_system or r is reference]
    baseline = next(
        (r.value for r in own if r.summary.method == "sop" and not r.metrics.get("violation")), None
    )
    for result, settings in zip(results, _settings(results), strict=True):
        summary, metrics, has_gap = result.summary, result.metrics, bool(notes) and result in own
        row = {
            "problem": summary.problem,
            "method": summary.label,
            "settings": settings,
            "value": result.value,
            "std_error": summary.std_error,
            "gap_percent": gap(result.value, base, maximise) if has_gap else None,
            "difference": (result.value - base) * (1 if maximise else -1) + 0.0
            if has_gap
            else None,
            "gap_closed_percent": gap_closed(result.value, baseline, base)
            if has_gap and baseline is not None
            else None,
            "reference": name,
            "scenarios": summary.scenarios,
            "sweep": summary.sweep or None,
            "end_storage": metrics["end_storage"],
            "time_reliability": metrics.get("time_reliability"),
            "violation": metrics.get("violation") or None,
            **_risks(metrics.get("goal", {})),
            **{f"objective: {name}": own["value"] for name, own in summary.objectives.items()},
            "solve_seconds": summary.solve_seconds,
            "result": str(result.path),
        }
        paired, interval = None, None
        try:
            paired = pair(result, reference) if has_gap and result is not reference else None
            interval = (
                _interval_to_bound(result, tightest)
                if has_gap and tightest
                else getattr(paired, "interval", None)
            )
        except InputError as error:
            complain(str(error))
        if has_gap and summary.inflows_hash != reference.summary.inflows_hash:
            complain(
                f"{result.path} and {reference.path} were evaluated on different inflows, so their "
                "gap holds sampling error; solve both with one seed and evaluation"
            )
        if interval is not None:
            row["difference_interval"] = interval
            row["gap_interval_percent"] = 100 * interval / abs(base) if base else None
        if paired is not None and summary.scenarios > 1:
            row |= {"worst_percent": paired.worst, "best_percent": paired.best}
            row["beats_reference"] = paired.chance
        rows.append(row)
    sign = -1 if maximise else 1
    rows.sort(
        key=lambda row: (
            bool(row["violation"]),
            sign * row["value"],
            row["result"] != str(reference.path),
        )
    )
    in_percent = not is_percent_useless(base, (r.value for r in own), baseline)
    if values_only:
        in_percent &= min(base, *(r.value for r in own)) > 0
        del notes[1:]
        rows = [{key: row[key] for key in _VALUE_KEYS if key in row} for row in rows]
    elif notes and not in_percent:
        notes[0] += " They are differences, since percentages would pass 100."
        notes[1:] = [f"Beats is against {name}."] * (len(notes) > 1)
        if any(row["gap_closed_percent"] is not None for row in rows):
            notes.append("Closed is the share of the way there from sop.")
    if any("beats_reference" in row for row in rows):
        has_extremes = any(row.get("worst_percent") is not None for row in rows)
        notes += ["Worst and best are over single scenarios."] * (in_percent and has_extremes)
        notes.append("Beats is the chance of doing better on one scenario.")
    if merged := sorted({r.summary.label for r in results if r not in own}):
        notes.append(f"{' and '.join(merged)} simulates another system, so it has no gap.")
    if ahead := sorted({r.summary.label for r in results if r.summary.knew_inflows}):
        notes.append(f"{' and '.join(ahead)} knew the inflows in advance, which no operator can.")
    if any(row["violation"] for row in rows):
        notes.append(
            "A policy that violates hard limits is not comparable with one that keeps them."
        )
    return Table(
        f"{title}, on {scenarios_of(reference)}", _columns(reference, in_percent), rows, notes
    )


def _risks(goal: dict[str, Any]) -> dict[str, Any]:
    """What the goal mean-variance measures beside the value."""
    found = {key: goal[key] for key in ("cvar05", "chance_limits") if key in goal}
    return found | ({"deviation": goal["deviation"]["achieved"]} if "cvar05" in goal else {})


def value_name(result: Result, reward: str = "value") -> str:
    """What a result's value measures."""
    names = {"reward": reward, "mean-variance": "mean reward", "firm-energy": "benefit"}
    return names.get(result.summary.goal, result.summary.goal)


def _columns(reference: Result, in_percent: bool) -> list[Column]:
    def shown(heading: str, is_percent: bool = True) -> str | None:
        return heading if is_percent == in_percent else None

    units = reference.summary.units
    volume = f" ({units['volume']})" if units["volume"] else ""
    return [
        Column("problem"),
        Column("sweep"),
        Column("method", "method"),
        Column("settings", "settings"),
        Column("value", value_name(reference), precise),
        Column("std_error", "std. error" if reference.summary.std_error else None, rough),
        Column("deviation", "deviation", rough),
        Column("cvar05", "CVaR 5%", rough),
        Column("chance_limits", "chance limits"),
        Column("reference"),
        Column("gap_percent", shown("gap"), percent),
        Column("gap_interval_percent", shown("95% interval"), lambda half: f"±{half:.2f}%"),
        Column("difference", shown("gap", False), rough),
        Column("difference_interval", shown("95% interval", False), lambda half: f"±{rough(half)}"),
        Column("gap_closed_percent", shown("closed", False), lambda part: f"{part:.1f}%"),
        Column("worst_percent", shown("worst"), percent),
        Column("best_percent", shown("best"), percent),
        Column("beats_reference", "beats", share),
        *(
            Column(
                f"objective: {name}",
                name + f" ({own['unit']})" * bool(own["unit"]),
                partial(figure, digits=5),
            )
            for name, own in reference.summary.objectives.items()
        ),
        Column("time_reliability", "reliability", share),
        Column("end_storage", f"end storage{volume}"),
        Column("violation", f"violations{volume}"),
        Column("solve_seconds", "time", seconds),
        Column("scenarios"),
        Column("result"),
    ]
