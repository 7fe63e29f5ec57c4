"""What a comparison comes to, in a few sentences and figures."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from reservoir_cli.reporting.comparison import (
    gap,
    has_own_weights,
    is_percent_useless,
    scenarios_of,
    value_name,
)
from reservoir_cli.reporting.summaries import nearly_met
from reservoir_cli.reporting.tables import figure, precise, share
from reservoir_cli.store.reader import Result


@dataclass(frozen=True)
class Verdict:
    text: str
    figures: list[tuple[str, str]]  # a value, and what it is


def unmerged(named: Sequence[tuple[str, Result]]) -> list[tuple[str, Result]]:
    """Of one problem's results, those with a trace of each reservoir. A method may merge them."""
    names = named[0][1].evaluated.problem.names
    return [(name, r) for name, r in named if r.trace("reservoir").tolist() == names]


def verdict(named: Sequence[tuple[str, Result]]) -> Verdict:
    """`named` is in order of merit."""
    if has_own_weights(named[0][1]):
        return Verdict("Each of these policies is best for other weights on the objectives.", [])
    usable = [(n, r) for n, r in unmerged(named) if not r.summary.knew_inflows]
    sound = [(n, r) for n, r in usable if not r.metrics.get("violation")]
    name, best = (sound or usable or named)[0]
    summary, metrics, units = best.summary, best.metrics, best.summary.units
    if not usable:
        why = "knew the inflows in advance" if summary.knew_inflows else "merges the reservoirs"
        said = [f"{name} {why}, so it is a benchmark and no operating policy."]
    else:
        which = (
            f"the best of the {len(usable)} policies here"
            if len(usable) > 1
            else "the one policy here"
        )
        said = [
            f"{name} is {which} that an operator could follow, evaluated on {scenarios_of(best)}."
        ]
    said += _distance(best, [result for _, result in named])
    if not sound and usable:
        said.append("It violates hard limits.")
    baseline = next((r for _, r in usable if r.summary.method == "sop" and r is not best), None)
    if baseline is not None and (gain := gap(best.value, baseline.value, summary.maximise)):
        is_penalty = summary.goal == "reward" and baseline.value < 0 and best.value <= 0
        change = "cuts the penalty" if is_penalty else "improves the value"
        said.append(f"It {change} of the standard operating policy by {gain:.3g}%.")
    if metrics.get("goal", {}).get("chance_limits", "kept") != "kept":
        said.append("But this policy violates a chance limit.")
    what = value_name(best, "expected total reward")
    figures = [(f"{precise(best.value)} {units['money'] * (summary.goal == 'reward')}", what)]
    if "volume_reliability" in metrics:
        figures.append((share(metrics["volume_reliability"]), "of the demand is supplied"))
        figures.append((share(metrics["time_reliability"]), "of periods have no shortage"))
    if near := nearly_met(best):
        figures.append((near, "of periods are within 1% of the demand"))
    if "energy" in metrics:
        figures.append(
            (
                f"{figure(metrics['energy'] / metrics['periods'], 4)} {units['energy']}",
                "mean energy of a period",
            )
        )
    if metrics["inflow"]:
        figures.append(
            (f"{figure(metrics['end_storage'], 4)} {units['volume']}", "in store at the end")
        )
    return Verdict(" ".join(said), figures)


def _distance(best: Result, results: Sequence[Result]) -> list[str]:
    summary = best.summary
    if summary.claim == "optimal":
        return ["It is proved optimal: no policy has a higher expected value."]
    if summary.knew_inflows:
        return []
    proofs = [(r.summary.bound, r) for r in results if r.summary.bound is not None]
    if summary.is_other_system:
        return []
    if not proofs:
        if summary.claim == "grid":
            return ["It is the best of all policies that stay on its storage grid."]
        return [
            "No bound is among these results, so its distance from the best possible is not known."
        ]
    bound, source = (min if summary.maximise else max)(proofs, key=lambda proof: proof[0])
    is_useless = is_percent_useless(bound, [best.value], None)
    distance = None if is_useless else gap(best.value, bound, summary.maximise)
    how_far = f"{figure(abs(best.value - bound))}" if distance is None else f"{abs(distance):.3g}%"
    if source.summary.clairvoyant:
        return [
            f"Knowing every inflow in advance would give {precise(bound)}; it falls "
            f"{how_far} short of that, though not knowing has a price for any policy."
        ]
    return [f"No policy can do better than {precise(bound)}, and it is within {how_far} of that."]
