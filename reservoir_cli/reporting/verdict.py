"""What a study comes to, in a few sentences."""

from __future__ import annotations

import html
from collections.abc import Sequence

from reservoir_cli.engines.search.training import is_held_out
from reservoir_cli.reporting.baseline import Study, is_fitted, violations
from reservoir_cli.reporting.comparison import pair, scenarios_of, value_name
from reservoir_cli.reporting.escaping import visible
from reservoir_cli.reporting.measures import Measure
from reservoir_cli.reporting.samples import Sample
from reservoir_cli.reporting.summaries import parts_of
from reservoir_cli.reporting.tables import figure, share

_TIE = 1e-7  # of a value; solvers are no more exact


def _listed(words: Sequence[str]) -> str:
    return words[0] if len(words) == 1 else f"{', '.join(words[:-1])} and {words[-1]}"


def _html(text: str) -> str:
    return html.escape(visible(text))


def _bold(sample: Sample) -> str:
    """A name such as `full` or `steps` would otherwise read as a word of the sentence."""
    return f"<b>{_html(sample.name)}</b>"


def _gain(sample: Sample, other: float) -> float:
    """How much better its value is; zero if they differ only by rounding."""
    value = sample.result.value
    if abs(value - other) <= _TIE * max(abs(value), abs(other), 1e-2):
        return 0.0
    return value - other if sample.result.summary.maximise else other - value


def _criterion(sample: Sample) -> str:
    is_reward = sample.result.summary.goal == "reward"
    return f"by the problem's own {'weights and prices' if is_reward else 'goal'}"


def _equals(study: Study) -> list[Sample]:
    """The best policy, and those that are as good."""
    best = study.best
    return [
        one
        for one in study.usable
        if not _gain(one, best.result.value) and violations(one.result) == violations(best.result)
    ]


def _winner(study: Study) -> list[str]:
    best, equals = study.best, _equals(study)
    names = [_bold(one) for one in equals]
    names = names if len(names) < 5 else [*names[:3], f"{len(names) - 3} others"]
    said = [
        f"Of the {len(study.usable)} policies here that an operator could follow, {_listed(names)} "
        f"{'do equally well' if equals[1:] else 'does best'} {_criterion(best)}."
    ]
    if ahead := [_bold(one) for one in study.usable if _gain(one, best.result.value) > 0]:
        said.append(
            f"That leaves out {_listed(ahead)}, whose better {value_name(best.result)} comes "
            "with a violation of what the problem requires."
        )
    return said


def verdict(study: Study, measures: Sequence[Measure]) -> str:
    """As HTML."""
    if not study.is_ranked:
        return "Each of these policies is best for other weights on the objectives."
    best, featured, count = study.best, study.featured, len(study.usable)
    summary = best.result.summary
    if summary.method == "observed":
        said = [f"{_bold(best)} replays the measured releases, so it is no operating policy."]
    elif not count:
        why = "knew the inflows in advance" if summary.knew_inflows else "merges the reservoirs"
        said = [f"{_bold(best)} {why}, so it is a benchmark and no operating policy."]
    elif count == 1:
        which = " that an operator could follow" * (len(study.ranked) > 1)
        said = [f"{_html(best.name)} is the one policy here{which}."]
    else:
        said = _winner(study)
    said += _faults(best, "it" if len(said) == 1 and not _equals(study)[1:] else _bold(best))
    if featured is not best:
        said += [f"The next best is {_bold(featured)}."] * (featured not in _equals(study))
        said += _faults(featured, _bold(featured))
    return " ".join(said + _against_baseline(study, measures))


def _faults(sample: Sample, subject: str) -> list[str]:
    found, goal = violations(sample.result), sample.result.metrics.get("goal", {})
    said = [f"But {subject} violates hard limits."] * ("limits" in found)
    if "chance" in found:
        said.append(f"But {'this policy' if subject == 'it' else subject} violates a chance limit.")
    if "reliability" in found:
        reached, required = (share(goal[key]) for key in ("reliability", "required_reliability"))
        said.append(f"But {subject} has a reliability of {reached}, where {required} is required.")
    return said


def _against_baseline(study: Study, measures: Sequence[Measure]) -> list[str]:
    featured, baseline = study.featured, study.baseline
    if baseline is None or featured is baseline:
        return []
    names: dict[str, list[str]] = {"better": [], "worse": []}
    for word, own in names.items():
        changed = [
            measure
            for measure in measures
            if (change := measure.change(featured, baseline)) and change.verdict == word
        ]
        # One side may show only further down the page, and must not go unsaid.
        for measure in [measure for measure in changed if measure.leads] or changed:
            name = measure.name.removeprefix("Objective ")
            own.append(_html(name[0].lower() + name[1:]))
    said = [f"{word} on {_listed(own)}" for word, own in names.items() if own]
    said = (
        [f"Against {_bold(baseline)}, {_bold(featured)} is {'. It is '.join(said)}."]
        if said
        else []
    )
    if baseline in study.ranked and _gain(featured, baseline.result.value) < 0:
        proviso = ", but it violates what the problem requires" * bool(violations(baseline.result))
        if baseline not in study.usable:  # the ranking above has said nothing of it
            said.append(f"Overall, {_bold(baseline)} does better {_criterion(featured)}{proviso}.")
    paired = pair(featured.result, baseline.result)
    if paired is None:
        said.append("The two were evaluated on different inflows, so they differ partly by chance.")
    elif paired.interval and abs(_gain(featured, baseline.result.value)) < paired.interval:
        said.append("The difference in their overall value is within the sampling error.")
    return said


def baseline_note(study: Study) -> str:
    """As HTML."""
    said = f"The figures are those of {_bold(study.featured)}. " * study.is_ranked
    if study.baseline is None:
        return f"{said}No result stands for today's rule, so no change from it is shown."
    if study.baseline is study.featured:
        return (
            f"The figures are those of the baseline {_bold(study.baseline)}, {study.baseline_kind}."
        )
    return f"{said}Changes are from the baseline {_bold(study.baseline)}, {study.baseline_kind}."


def basis(study: Study) -> str:
    """The system, and the inflows that the policies were evaluated on."""
    problem, result = study.problem, study.best.result
    count, step = study.best.periods, problem.time.step or "period"
    scenarios = scenarios_of(result).replace(" period", f" {step}")
    if result.summary.evaluation == "exact" or "windows" in scenarios:
        scenarios += (
            f"{', each' * (result.summary.scenarios > 1)} of {count:,} {step}{'s' * (count > 1)}"
        )
    source = "" if result.summary.evaluation == "record" else ", from a model of the inflows"
    said = f"{_listed(parts_of(problem))}. Evaluated on {scenarios}{source}."
    if _is_in_sample(study):
        said += (
            " No years were held out, so a policy that was fitted to this record may do less well"
            " in other years."
        )
    return said


def _is_in_sample(study: Study) -> bool:
    problem, summary = study.problem, study.best.result.summary
    if summary.evaluation != "record" or summary.replay or problem.inflows.is_certain:
        return False
    return not is_held_out(problem) and any(is_fitted(one.result) for one in study.usable)


def standing(study: Study) -> str:
    """The best policy's value, and its distance from the best possible."""
    if not study.is_ranked:
        return ""
    best, summary = study.best, study.best.result.summary
    money = summary.units["money"]
    yearly = {"yield": summary.units["volume"] or "volume units", "cost": money}
    unit = f"{yearly[summary.goal]} a year".strip() if summary.goal in yearly else money
    unit *= summary.goal != "firm-energy"

    def amount(value: float, digits: int = 5) -> str:
        return f"{figure(value, digits)} {unit}".strip()

    said = [f"The {value_name(best.result)} of {best.name} is {amount(summary.value)}."]
    if summary.goal == "reward":
        meaning = "A policy's value is its rewards less its penalties, summed over a scenario."
        said.insert(0, meaning + " It has no unit, and serves to rank the policies." * (not money))
    proofs = [(s.bound, s) for one in study.ranked if (s := one.result.summary).bound is not None]
    if summary.claim == "optimal":
        better = "higher" if summary.maximise else "lower"
        said.append(f"It is proved optimal: no policy has a {better} expected value.")
    elif summary.knew_inflows or summary.is_other_system:
        pass
    elif proofs:
        bound, source = (min if summary.maximise else max)(proofs, key=lambda proof: proof[0])
        distance = amount(abs(summary.value - bound), 3)
        if "limits" in violations(best.result) and _gain(best, bound) > 0:
            said.append(f"No policy that keeps the hard limits can do better than {amount(bound)}.")
        elif not _gain(best, bound):
            said.append("That equals the bound, so no policy can expect to do better.")
        elif source.clairvoyant and _gain(best, bound) < 0:
            said.append(
                f"Knowing every inflow in advance would give {amount(bound)}, which is {distance} "
                "away. No operator has that knowledge, so not all of this gap can be closed."
            )
        elif _gain(best, bound) > 0 and summary.evaluation != "exact":
            said.append(
                f"No policy can expect to do better than {amount(bound)}. On these scenarios it "
                f"passes that by {distance}; the table gives the sampling error."
            )
        else:
            said.append(f"No policy can do better than {amount(bound)}, which is {distance} away.")
    elif summary.claim == "grid":
        said.append("It is the best of all policies that stay on its storage grid.")
    else:
        said.append("No bound is among these results, so the best possible is not known.")
    return " ".join(said)
