"""What a study comes to, in a few sentences."""

from __future__ import annotations

import html
from collections.abc import Sequence

from reservoir_cli.reporting.baseline import Study
from reservoir_cli.reporting.comparison import pair, scenarios_of, value_name
from reservoir_cli.reporting.escaping import visible
from reservoir_cli.reporting.measures import Measure
from reservoir_cli.reporting.samples import Sample
from reservoir_cli.reporting.summaries import parts_of
from reservoir_cli.reporting.tables import figure, share


def _listed(words: Sequence[str]) -> str:
    return words[0] if len(words) == 1 else f"{', '.join(words[:-1])} and {words[-1]}"


def _html(text: str) -> str:
    return html.escape(visible(text))


def _bold(sample: Sample) -> str:
    """A name such as `full` or `steps` would otherwise read as a word of the sentence."""
    return f"<b>{_html(sample.name)}</b>"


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
        said = [
            f"Of the {count} policies here that an operator could follow, {_bold(best)} does best "
            f"by the problem's own {'weights and prices' if summary.goal == 'reward' else 'goal'}."
        ]
    said += _faults(best, "it")
    if featured is not best:
        said += [f"The next best is {_bold(featured)}.", *_faults(featured, _bold(featured))]
    return " ".join(said + _against_baseline(study, measures))


def _faults(sample: Sample, subject: str) -> list[str]:
    metrics, goal = sample.result.metrics, sample.result.metrics.get("goal", {})
    said = [f"But {subject} violates hard limits."] * bool(metrics.get("violation"))
    if goal.get("chance_limits", "kept") != "kept":
        said.append("But this policy violates a chance limit.")
    if goal.get("reliability", 1) < goal.get("required_reliability", 0) - 1e-9:
        reached, required = (share(goal[key]) for key in ("reliability", "required_reliability"))
        said.append(f"But {subject} has a reliability of {reached}, where {required} is required.")
    return said


def _against_baseline(study: Study, measures: Sequence[Measure]) -> list[str]:
    featured, baseline = study.featured, study.baseline
    if baseline is None or featured is baseline:
        return []
    names: dict[str, list[str]] = {"better": [], "worse": []}
    for measure in measures:
        if measure.leads and (change := measure.change(featured, baseline)) and change.verdict:
            name = measure.name.removeprefix("Objective ")
            names[change.verdict].append(_html(name[0].lower() + name[1:]))
    said = [f"{word} on {_listed(own)}" for word, own in names.items() if own]
    said = (
        [f"Against {_bold(baseline)}, {_bold(featured)} is {'. It is '.join(said)}."]
        if said
        else []
    )
    paired = pair(featured.result, baseline.result)
    if paired is None:
        said.append("The two were evaluated on different inflows, so they differ partly by chance.")
    elif paired.interval and abs(featured.result.value - baseline.result.value) < paired.interval:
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
    return f"{_listed(parts_of(problem))}. Evaluated on {scenarios}{source}."


def standing(study: Study) -> str:
    """The best policy's value, and its distance from the best possible."""
    if not study.is_ranked:
        return ""
    best, summary = study.best, study.best.result.summary
    money = summary.units["money"] * (summary.goal == "reward")

    def amount(value: float, digits: int = 5) -> str:
        return f"{figure(value, digits)} {money}".strip()

    said = [f"The {value_name(best.result)} of {best.name} is {amount(summary.value)}."]
    if summary.goal == "reward":
        meaning = "A policy's value is its rewards less its penalties, summed over a scenario."
        said.insert(0, meaning + " It has no unit, and serves to rank the policies." * (not money))
    proofs = [(s.bound, s) for one in study.ranked if (s := one.result.summary).bound is not None]
    if summary.claim == "optimal":
        said.append("It is proved optimal: no policy has a higher expected value.")
    elif summary.knew_inflows or summary.is_other_system:
        pass
    elif proofs:
        bound, source = (min if summary.maximise else max)(proofs, key=lambda proof: proof[0])
        distance = amount(abs(summary.value - bound), 3)
        if source.clairvoyant:
            said.append(
                f"Knowing every inflow in advance would give {amount(bound)}, which is {distance} "
                "away. No operator has that knowledge, so not all of this gap can be closed."
            )
        elif (summary.value > bound) == summary.maximise and summary.evaluation != "exact":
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
