"""`auto`: the method that prefers the problem most, among those that fit it within a time."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from numpy.typing import NDArray
from pydantic import Field

from reservoir_cli.errors import ResoError, UnfitError
from reservoir_cli.evaluation.method import (
    Context,
    Estimate,
    Fit,
    Method,
    Options,
    Solution,
    assess,
)
from reservoir_cli.evaluation.policy import Policy
from reservoir_cli.evaluation.registry import find_method, method_names
from reservoir_cli.model import features as uses
from reservoir_cli.model.feature_table import FeatureTable
from reservoir_cli.model.problem import Problem

_MEMORY = 4e9  # fixed, like the time, so that every machine makes the same choice


class AutoOptions(Options):
    seconds: float = Field(default=60, gt=0)
    """The time on one core that the chosen method should stay within."""
    levels: int | None = Field(default=None, ge=2, le=100_000)
    """Passed on to a method that has a storage grid."""


@dataclass(frozen=True)
class Choice:
    method: Method[Any]
    options: Options
    estimate: Estimate
    reason: str


def choose(problem: Problem, options: AutoOptions) -> Choice:
    passed_over, too_slow = [], []
    for method, own in _candidates(problem, options):
        posed = method.posed(problem)
        if (refusal := assess(method, problem, own).refusal) is not None:
            passed_over.append(f"{method.name} does not fit ({refusal})")
            continue
        estimate = method.estimate(posed, own)
        if estimate.seconds > options.seconds or estimate.bytes > _MEMORY:
            passed_over.append(f"{method.name} is too large ({estimate.size or 'by its estimate'})")
            too_slow.append(Choice(method, own, estimate, "it is the quickest that fits"))
            continue
        reason = f"it is the strongest method that fits within {options.seconds:g} s"
        return Choice(method, own, estimate, "; ".join([reason, *passed_over]))
    if not too_slow:
        raise UnfitError("; ".join(passed_over) or "no installed method pursues its goal")
    return min(too_slow, key=lambda choice: choice.estimate.seconds)


def _candidates(problem: Problem, options: AutoOptions) -> list[tuple[Method[Any], Options]]:
    found = []
    for name in method_names():
        try:
            method = find_method(name)
            has_grid = options.levels is not None and "levels" in method.options.model_fields
            own = method.options.model_validate({"levels": options.levels} if has_grid else {})
        except (ResoError, ValueError):  # a broken plugin, or one with required options
            continue
        posed = method.posed(problem)
        if method.pursues(posed.goal.kind if posed.goal else "reward"):
            # One that pursues the stated goal goes before one that is only evaluated under it.
            found.append((posed.goal is problem.goal, method.preference(posed), method, own))
    found.sort(key=lambda entry: entry[:2], reverse=True)
    return [(method, own) for _, preference, method, own in found if preference > 0]


class Auto(Method[AutoOptions]):
    """A run puts the chosen method in its place, so no result is stored under this name."""

    name = "auto"
    summary = "Choose the strongest method that fits in about a minute, and say why; the default"
    options = AutoOptions
    feature_table = FeatureTable(uses.FEATURES)  # those of the method that it chooses decide

    def pursues(self, kind: str) -> bool:
        return True

    def fit(self, problem: Problem, options: AutoOptions) -> Fit:
        try:
            return Fit(approximations=(f"chooses {choose(problem, options).method.name}",))
        except UnfitError as error:
            return Fit(str(error))

    def estimate(self, problem: Problem, options: AutoOptions) -> Estimate:
        return choose(problem, options).estimate

    def solve(self, problem: Problem, options: AutoOptions, context: Context) -> Solution:
        choice = choose(problem, options)
        method = choice.method
        context.notice(f"auto chose {method.name}: {choice.reason}")
        for note in assess(method, problem, choice.options).approximations:
            context.notice(f"{method.name} {note}")
        solution = method.solve(method.posed(problem), choice.options, context)
        details = solution.details | {"auto": choice.reason}
        return replace(solution, details=details, chosen=(method, choice.options))

    def restore(
        self, problem: Problem, options: AutoOptions, arrays: Mapping[str, NDArray[Any]]
    ) -> Policy:
        raise ValueError("a result names the method that auto chose")
