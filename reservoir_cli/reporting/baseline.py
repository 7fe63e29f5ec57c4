"""Which result stands for today's rule, and which policy is set against it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from reservoir_cli.errors import InputError, suggest
from reservoir_cli.evaluation.registry import normal_name
from reservoir_cli.model.problem import Problem
from reservoir_cli.reporting.comparison import has_own_weights
from reservoir_cli.reporting.samples import Sample
from reservoir_cli.store.reader import Result

# In order of preference.
_KINDS = {
    "asked": "which was named as today's rule",
    "observed": "which replays the measured releases",
    "rule": "a stated rule with no tuned number, taken here as today's rule",
    "sop": "the standard operating policy, which stands in for today's rule",
}


def is_named(result: Result, word: str) -> bool:
    """By its variant's name, its method or its file."""
    names = normal_name(result.summary.label), result.summary.method
    return normal_name(word) in names or Path(word).resolve() == result.path.resolve()


def check_name(results: Sequence[Result], word: str) -> None:
    if not any(is_named(result, word) for result in results):
        labels = sorted({result.summary.label for result in results})
        raise InputError(f"--baseline: no result is named '{word}'; {suggest(word, labels)}")


def is_fitted(result: Result) -> bool:
    """Whether its policy was planned or tuned on inflows, and not merely stated."""
    return _kind(result, None) is None


def violations(result: Result) -> list[str]:
    """Of what the problem requires: `limits`, `chance` and `reliability`."""
    goal = result.metrics.get("goal", {})
    found = {
        "limits": result.metrics.get("violation"),
        "chance": goal.get("chance_limits", "kept") != "kept",
        "reliability": goal.get("reliability", 1) < goal.get("required_reliability", 0) - 1e-9,
    }
    return [name for name, holds in found.items() if holds]


def _kind(result: Result, asked: str | None) -> str | None:
    summary = result.summary
    if asked is not None and is_named(result, asked):
        return "asked"
    if summary.method == "rule" and (
        "point" in result.arrays("policy") or "front" in summary.sweep
    ):
        return None
    return summary.method if summary.method in _KINDS else None


def choose_baseline(results: Sequence[Result], asked: str | None) -> tuple[Result, str] | None:
    """With what it is, in words. Of several of one kind, it is the first."""
    found = [(result, kind) for result in results if (kind := _kind(result, asked))]
    if not found:
        return None

    def preference(pair: tuple[Result, str]) -> tuple[int, bool]:
        is_own_name = normal_name(pair[0].summary.label) == normal_name(asked or "")
        return list(_KINDS).index(pair[1]), not is_own_name

    result, kind = min(found, key=preference)
    return result, _KINDS[kind]


@dataclass(frozen=True)
class Study:
    """The results of one problem."""

    problem: Problem
    ranked: list[Sample]  # in order of merit
    baseline: Sample | None
    baseline_kind: str

    @property
    def is_ranked(self) -> bool:
        return not has_own_weights(self.ranked[0].result)

    def is_merged(self, sample: Sample) -> bool:
        """Whether its method simulated one reservoir in place of several."""
        return bool(sample.result.trace("reservoir").tolist() != self.problem.names)

    def role(self, sample: Sample) -> str:
        """What a reader must know of it to read its figures fairly."""
        roles = {
            "baseline": sample is self.baseline,
            "knew the inflows": sample.result.summary.knew_inflows,
            "one merged reservoir": self.is_merged(sample),
        }
        return ", ".join(role for role, holds in roles.items() if holds)

    @cached_property
    def usable(self) -> list[Sample]:
        """The policies that an operator could follow, with those that violate nothing first."""
        found = [
            one
            for one in self.ranked
            if not (one.result.summary.knew_inflows or self.is_merged(one))
            and one.result.summary.method != "observed"
        ]
        return sorted(found, key=lambda one: bool(violations(one.result)))

    @cached_property
    def best(self) -> Sample:
        return (self.usable or self.ranked)[0]

    @cached_property
    def featured(self) -> Sample:
        """The policy that the page leads with: the best that is not the baseline."""
        others = [one for one in self.usable if one is not self.baseline]
        return others[0] if others else self.best

    @cached_property
    def ordered(self) -> list[Sample]:
        """The baseline, the featured policy, and then others before the points of a front."""
        rest = sorted(self.ranked, key=lambda one: "front" in one.result.summary.sweep)
        return list(dict.fromkeys(filter(None, [self.baseline, self.featured, *rest])))
