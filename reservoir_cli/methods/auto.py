"""`auto`: try the few methods that suit the problem best, and keep the one that simulates best.

Which are tried follows from their estimates and not from the clock, so every machine agrees.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import Any

from numpy.typing import NDArray
from pydantic import Field

from reservoir_cli.engines.search.training import TrainingOptions, is_held_out, training_scenarios
from reservoir_cli.errors import InfeasibleError, ResoError, UnfitError
from reservoir_cli.evaluation.claims import check_claims
from reservoir_cli.evaluation.costs import checking_seconds, refining_seconds, simulation_seconds
from reservoir_cli.evaluation.evaluate import Evaluation, evaluate
from reservoir_cli.evaluation.method import (
    Context,
    Estimate,
    Fit,
    Method,
    Options,
    Solution,
    assess,
    table_of,
)
from reservoir_cli.evaluation.policy import Policy
from reservoir_cli.evaluation.registry import find_method, method_names
from reservoir_cli.evaluation.validation import is_better, validation_scenarios
from reservoir_cli.inflows.variants import with_variants
from reservoir_cli.model import features as uses
from reservoir_cli.model.feature_table import FeatureTable
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.scenarios import ScenarioSet
from reservoir_cli.model.stakes import has_hard_limits
from reservoir_cli.model.yields import Reliable, has_target
from reservoir_cli.progress import one_way, spans

_MEMORY = 4e9  # fixed, like the time, so that every machine makes the same choice


_MOST_TRIED, _OUTRIGHT = 3, 90  # the second is a preference
_VARIANT_PERIODS, _MOST_VARIANTS = 6000, 12
_BASELINE = "sop"
_OPTIMUM = 100  # a preference
# The options that make a method lighter, and the values that are still of use.
_LIGHTER = {"levels": (5, 7, 11, 15, 21, 31, 51), "generations": (12, 25, 50, 100)}


class AutoOptions(Options):
    seconds: float = Field(default=60, gt=0)
    """The time on one core for solving and trying the methods, together, by their estimates."""
    levels: int | None = Field(default=None, ge=2, le=100_000)
    """Passed on to a method that has a storage grid."""


@dataclass(frozen=True)
class Choice:
    method: Method[Any]
    options: Options
    estimate: Estimate
    seconds: float  # to solve it, to try its policy, and to check its grid
    effort: str = ""  # if that is less than the method's default


def _is_whole(problem: Problem, choice: Choice) -> bool:
    """Whether it solves the fitted inflow model outright. Others could only approximate the same
    model, and would win on the training years by chance."""
    inexact = set(table_of(choice.method).inexact(problem)) - {uses.dated_series}
    return inexact == {uses.unmodelled_inflows} and choice.method.preference(problem) >= _OUTRIGHT


def _trial_inflows(problem: Problem, context: Context) -> tuple[ScenarioSet | None, str]:
    """The scenarios on which the methods are compared, and what they are."""
    scenarios, is_record = (
        validation_scenarios(problem, context.seed),
        problem.inflows.model == "record",
    )
    where = "the training years" if is_record else "the inflow model"
    if scenarios is None:
        return None, where
    if has_target(problem) or isinstance(problem.goal, Reliable):  # it holds where it was tuned
        return training_scenarios(problem, TrainingOptions(), context), where
    if is_record and problem.goal is None and is_held_out(problem):
        # Training years without a long drought would favour whichever method saves least.
        record, droughts = scenarios.all(), not has_hard_limits(problem)
        copies = min(max(_VARIANT_PERIODS // record.inflow[..., 0].size, 1), _MOST_VARIANTS)
        made = with_variants(problem.time, record, copies, context.random(4), droughts)
        return ScenarioSet.of("record", made), f"{where} and on years made from them"
    return scenarios, where


def _choice(
    problem: Problem, method: Method[Any], options: Options, trial: ScenarioSet | None
) -> Choice:
    estimate = method.estimate(method.posed(problem), options)
    trying = 0.0 if trial is None else simulation_seconds(problem, trial, estimate)
    checking = checking_seconds(problem, method, options, estimate)
    return Choice(method, options, estimate, estimate.seconds + trying + checking)


def _lighter(problem: Problem, choice: Choice, trial: ScenarioSet | None) -> Iterator[Choice]:
    """The same method with ever more effort, from the least that is of use."""
    for name, values in _LIGHTER.items():
        for value in values if name in choice.method.options.model_fields else ():
            own = choice.options.model_copy(update={name: value})
            yield replace(_choice(problem, choice.method, own, trial), effort=f"{value} {name}")


def shortlist(problem: Problem, options: AutoOptions) -> tuple[list[Choice], list[str]]:
    """The methods to try, in order of preference, and why stronger ones are passed over."""
    chosen, too_large, passed_over = list[Choice](), list[Choice](), list[str]()
    trial, stronger = _trial_inflows(problem, Context())[0], list[Choice]()

    def fits(choice: Choice) -> bool:
        left = options.seconds - sum(other.seconds for other in chosen)
        return choice.seconds <= left and choice.estimate.bytes <= _MEMORY

    for method, own in _candidates(problem, options):
        posed, is_baseline = method.posed(problem), method.name == _BASELINE
        # A method that leaves the stated goal aside is no rival of one that pursues it.
        is_rival = not chosen or (posed.goal is None) == (
            chosen[0].method.posed(problem).goal is None
        )
        is_settled = len(chosen) == _MOST_TRIED or any(_is_whole(problem, c) for c in chosen)
        if not is_rival or (is_settled and not is_baseline):
            continue
        if (refusal := assess(method, problem, own).refusal) is not None:
            passed_over.append(f"{method.name} does not fit ({refusal})")
            continue
        if fits(choice := _choice(problem, method, own, trial)) or (is_baseline and chosen):
            chosen.append(choice)
        else:
            too_large.append(choice)
            stronger += [choice] * (not chosen)  # than any that fits
            size = choice.estimate.size or "by its estimate"
            passed_over.append(f"{method.name} is too large ({size})")
    for choice in stronger if options.levels is None and len(chosen) <= _MOST_TRIED else ():
        if fitting := list(takewhile(fits, _lighter(problem, choice, trial))):
            chosen.insert(0, fitting[-1])
            passed_over.append(f"{choice.method.name} is tried with {fitting[-1].effort}")
            break
    if not chosen and not too_large:
        raise UnfitError("; ".join(passed_over) or "no installed method pursues its goal")
    return chosen or [min(too_large, key=lambda choice: choice.seconds)], passed_over


@dataclass(frozen=True)
class _Trial:
    choice: Choice
    solution: Solution
    notices: list[str]
    found: Evaluation | None


def _try(
    problem: Problem, choice: Choice, scenarios: ScenarioSet | None, context: Context
) -> _Trial:
    """Its notices are kept back, since only the winner's concern the user."""
    method, notes = choice.method, assess(choice.method, problem, choice.options).approximations
    notices = [f"{method.name} {note}" for note in notes]
    solution = method.solve(
        method.posed(problem), choice.options, replace(context, notice=notices.append)
    )
    found = None if scenarios is None else evaluate(problem, solution.policy, scenarios)
    return _Trial(choice, solution, notices, found)


def _is_optimal(problem: Problem, trial: _Trial) -> bool:
    if trial.found is None or trial.solution.claim != "optimal":
        return False
    checked = check_claims(
        problem, trial.choice.method, trial.solution, trial.found, lambda text: None
    )
    return checked.claim == "optimal"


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
    summary = "Try the strongest methods that fit in about a minute, and keep the best; the default"
    options = AutoOptions
    feature_table = FeatureTable(uses.FEATURES)  # those of the method that it chooses decide

    def pursues(self, kind: str) -> bool:
        return True

    def fit(self, problem: Problem, options: AutoOptions) -> Fit:
        try:
            names = [choice.method.name for choice in shortlist(problem, options)[0]]
            return Fit(approximations=(f"tries {', '.join(names)}",))
        except UnfitError as error:
            return Fit(str(error))

    def estimate(self, problem: Problem, options: AutoOptions) -> Estimate:
        first, *others = shortlist(problem, options)[0]
        if first.method.preference(problem) >= _OPTIMUM:  # it then tries no other
            others = []
        seconds = first.seconds + sum(choice.seconds for choice in others)
        seconds += refining_seconds(problem, first.method, first.options, first.estimate, seconds)
        memory = max(choice.estimate.bytes for choice in (first, *others))
        return replace(first.estimate, seconds=seconds, bytes=memory)

    def first_choice(self, problem: Problem, options: AutoOptions) -> Method[Any]:
        return shortlist(problem, options)[0][0].method

    def solve(self, problem: Problem, options: AutoOptions, context: Context) -> Solution:
        choices, remarks = shortlist(problem, options)
        scenarios, where = _trial_inflows(problem, context) if len(choices) > 1 else (None, "")
        trials, errors = list[_Trial](), list[ResoError]()
        for choice, span in zip(choices, spans([c.seconds for c in choices]), strict=True):
            try:
                own = replace(context, progress=one_way(context.progress, *span))
                trials.append(_try(problem, choice, scenarios, own))
            except ResoError as error:
                if isinstance(error, InfeasibleError) and choice.method.name == "lp":
                    raise  # the whole tree proves it
                errors.append(error)
                remarks.append(f"{choice.method.name} failed ({error})")
                continue
            if scenarios is None or _is_optimal(problem, trials[-1]):
                break
        if not trials:
            raise errors[0]
        best = trials[0]
        for trial in trials[1:]:
            if trial.found and best.found and is_better(problem, trial.found, best.found):
                best = trial
        values = {trial.choice.method.name: trial.found.value for trial in trials if trial.found}
        reason = f"it is the strongest method that fits within {options.seconds:g} s"
        if len(trials) > 1:
            scores = (
                f"{trial.choice.method.name} {trial.found.value:.6g}"
                + " with violations" * bool(trial.found.first_violation)
                for trial in trials
                if trial.found
            )
            reason = f"it did best on {where} ({', '.join(scores)})"
        reason, method = "; ".join([reason, *remarks]), best.choice.method
        for text in (f"auto chose {method.name}: {reason}", *best.notices):
            context.notice(text)
        details = best.solution.details | {"auto": reason, "auto_values": values}
        return replace(best.solution, details=details, chosen=(method, best.choice.options))

    def restore(
        self, problem: Problem, options: AutoOptions, arrays: Mapping[str, NDArray[Any]]
    ) -> Policy:
        raise ValueError("a result names the method that auto chose")
