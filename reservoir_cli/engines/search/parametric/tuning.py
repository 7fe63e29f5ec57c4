"""Tuning the parametric rule: its options, its cost, and the solution that it gives."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from reservoir_cli.arrays import Floats, Labelled
from reservoir_cli.engines.search.optimiser import Effort
from reservoir_cli.engines.search.parametric.layout import releases_for_reward
from reservoir_cli.engines.search.parametric.parameters import Form, Space, season_of_period
from reservoir_cli.engines.search.parametric.reserves import find_reserve
from reservoir_cli.engines.search.parametric.rule import RulePolicy, Rules
from reservoir_cli.engines.search.parametric.search import Found, Search
from reservoir_cli.engines.search.targets import unreliable
from reservoir_cli.engines.search.training import (
    TrainingOptions,
    check_overfitting,
    training_scenarios,
    warn_if_short,
)
from reservoir_cli.evaluation.method import Context, Estimate, Fit, Solution
from reservoir_cli.evaluation.policy import Policy
from reservoir_cli.model import features as uses
from reservoir_cli.model.feature_table import FeatureTable, noting
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.scenarios import Scenarios, ScenarioSet
from reservoir_cli.model.yields import (
    FirmEnergy,
    Reliable,
    ReliableYield,
    aims_at_energy,
    has_target,
    years_in,
)

_Period = Annotated[int, Field(ge=1)]


_SHORT = 1000  # periods times reservoirs; a shorter series has many local optima, and costs little


_LONG = 10_000  # periods; a longer series is smooth, so its search can stop sooner


TUNED = FeatureTable(
    uses.EVERY,
    approximated={
        uses.required_storage: (
            "saves for a required storage by a reserve on each reservoir's own inflow"
        )
    }
    | noting("has no parameters for a transfer, and moves water as sop does: {}", *uses.TRANSFERS)
    | {
        uses.delays: "releases ahead as sop does, since {}",
        uses.licences: "has no parameter that saves a licence for later: {}",
    },
)


class SearchOptions(TrainingOptions):
    confidence: float | None = Field(default=None, ge=0.5, lt=1)
    """Leave a margin, so that the true reliability reaches the goal's with this confidence."""
    hedging_seasons: int = Field(default=12, ge=0, le=366)
    """Equal parts of the year that hedge by their own parameters, if the goal is the reward."""
    hold_back: bool = False
    """Release nothing for the energy target in a period when it is out of reach, so that the head
    recovers. By default the rule releases all that it can, as in the paper."""
    population: int | None = Field(default=None, ge=5, le=10_000)
    """Rules in each generation. Default: six for each parameter, from 20 to 80."""
    starts: int | None = Field(default=None, ge=1, le=1000)
    """Separate searches, of which the best is kept. Default: 3 on a short series, or else 1."""
    generations: int = Field(default=300, ge=1)
    """The most generations of differential evolution in a search."""
    tolerance: float = Field(default=1e-4, ge=0)
    """The search stops once many generations in a row have gained no more than this share."""


class PsoOptions(SearchOptions):
    form: Form = "full"
    """Free a and b; free b alone; or fix both by capacity (symmetric) or by inflow (space)."""
    seasons: _Period | Annotated[list[_Period], Field(min_length=1)] = 2
    """Equal parts of the year with their own a and b, or a list of each part's first period."""
    parameters: list[Annotated[float, Field(ge=0, le=1)]] | None = None
    """A point of the unit cube to take as it is, with no search, as `reso front` does."""


def space_of(problem: Problem, options: PsoOptions) -> Space:
    periods, stores = problem.time.periods, len(problem.storing) > 0
    adapts = problem.goal is None and options.hedging_seasons > 0 and stores
    return Space(
        problem,
        options.form,
        season_of_period(periods, options.seasons),
        season_of_period(periods, options.hedging_seasons if adapts else 1),
        hedges=adapts and (bool(problem.demands) or aims_at_energy(problem)),
        releases=adapts and releases_for_reward(problem),
        aims=has_target(problem),
        holds_back=options.hold_back,
    )


def effort_of(space: Space, options: SearchOptions, periods: int) -> Effort:
    population = options.population or min(max(6 * len(space), 20), 80)
    patience = (15 if periods > _LONG else 40) + len(space)
    starts = options.starts or (3 if periods * space.problem.size <= _SHORT else 1)
    return Effort(starts, population, options.generations, patience, options.tolerance)


def with_margin(problem: Problem, scenario_set: ScenarioSet, confidence: float | None) -> Problem:
    """The reliability that a sample must show, by the binomial law over its years."""
    goal = problem.goal
    if confidence is None or scenario_set.kind == "exact" or not isinstance(goal, Reliable):
        return problem
    from scipy.stats import binom

    years = scenario_set.count * max(round(years_in(problem.time, scenario_set.timeline)), 1)
    allowed = max(binom.ppf(1 - confidence, years, 1 - goal.reliability) - 1, 0)
    return replace(problem, goal=replace(goal, reliability=float(1 - allowed / years)))


def find_rule(
    problem: Problem,
    scenarios: Scenarios,
    options: PsoOptions,
    context: Context,
    reserve: Floats | None = None,
) -> Found:
    space = space_of(problem, options)
    effort = effort_of(space, options, scenarios.inflow[..., 0].size)
    return Search(space, scenarios, reserve).run(
        effort,
        context.random(),
        lambda done: context.progress("generations", done, effort.starts * effort.generations),
    )


def _described(space: Space, rule: Rules) -> dict[str, Any]:
    problem, found = space.problem, {}
    if len(problem.storing) > 1:
        for name, table in (("a", rule.a[0]), ("b", rule.b[0])):
            found[name] = {problem.names[i]: table[:, i].round(4).tolist() for i in problem.storing}
    if space.hedges:
        found |= {"floor": float(rule.floor[0]), "trigger": rule.trigger[0].tolist()}  # type: ignore[dict-item]
    if space.releases:
        found |= {"guide": rule.guide[0].tolist(), "rate": rule.rate[0].tolist()}
    return found


def rule_fit(problem: Problem, options: PsoOptions) -> Fit:
    time, seasons, notes = problem.time, options.seasons, []
    if isinstance(seasons, list) and (
        max(seasons) > time.periods or len(set(seasons)) < len(seasons)
    ):
        return Fit(f"its seasons must begin in different periods, from 1 to {time.periods}")

    if options.parameters is not None and (
        problem.goal or len(options.parameters) != len(space_of(problem, options))
    ):
        return Fit("its parameters are those of another problem, goal or form; leave them out")
    is_one_path = time.cyclic and problem.inflows.model == "record"
    if problem.goal is None and is_one_path and time.discount < 1:
        notes.append("weights all years of the record alike, whatever the discount")
    return Fit(approximations=(*notes, *holding_notes(problem, options)))


def holding_notes(problem: Problem, options: SearchOptions) -> tuple[str, ...]:
    """Where `hold_back` does not do what its name suggests."""
    if not options.hold_back or isinstance(problem.goal, FirmEnergy):
        return ()
    if isinstance(problem.goal, ReliableYield) or not aims_at_energy(problem):
        return ("pursues no energy target here, so the option hold_back has no effect",)
    if problem.power is not None:
        return ("takes the load as its energy target, and holds back when hydropower falls short",)
    return ()


def tuning_cost(problem: Problem, options: PsoOptions) -> Estimate:
    scenario_set, space = (
        training_scenarios(problem, options, Context()),
        space_of(problem, options),
    )
    periods = scenario_set.count * len(scenario_set.timeline)
    effort, runs = effort_of(space, options, periods), 150.0 * space.aims
    usual = 3 * effort.patience + 4 * len(space)
    generations = min(
        effort.generations, usual // 2 if isinstance(problem.goal, Reliable) else usual
    )
    generations *= effort.starts * (len(space) > space.aims and options.parameters is None)
    runs += effort.starts * effort.population + 300 * space.releases
    step = 6e-8 * (problem.size + len(problem.links)) * (1 if problem.inflow_known else 1.7)
    step += 4e-8 * any(reservoir.is_lossy for reservoir in problem.reservoirs)
    # An energy target is met by trial, and each transfer tries the flows along its route.
    step *= 1 + 3 * aims_at_energy(problem) + 15 * len(problem.transfers)
    step += problem.dispatch_seconds
    seconds = (runs + generations * effort.population) * periods * step + 1.5e-3 * generations
    size = f"{len(space)} parameters on {periods:,} periods"
    return Estimate(seconds, 8.0 * problem.size * (4 * periods + 300 * scenario_set.count), size)


def tune_rule(problem: Problem, options: PsoOptions, context: Context) -> Solution:
    scenario_set = training_scenarios(problem, options, context)
    if options.parameters is not None:
        search = Search(space := space_of(problem, options), scenario_set.all())
        rule = search.rules(np.array([options.parameters]))
        policy = RulePolicy(problem, rule, holds_back=options.hold_back)
        return Solution(policy, _described(space, rule))
    warn_if_short(problem, scenario_set, context)
    strict = with_margin(problem, scenario_set, options.confidence)
    found, reserve = find_rule(strict, scenarios := scenario_set.all(), options, context), None
    if found.scores.violated[0] and uses.required_storage in problem.features:
        saving = find_rule(
            strict, scenarios, options, context, kept := find_reserve(problem, scenarios)
        )
        if saving.scores.violated[0] < found.scores.violated[0] and not saving.scores.excess[0]:
            found, reserve = saving, kept
    goal, scores, space = problem.goal, found.scores, space_of(problem, options)
    sign = 1 if goal is None or goal.maximise else -1
    details: dict[str, Any] = {
        "parameters": len(space),
        "training_years": scenario_set.count * years_in(problem.time, scenario_set.timeline),
        "training_value": sign * float(scores.value[0]),
    }
    if isinstance(goal, Reliable):
        details["training_reliability"] = reached = float(scores.reliability[0])
        if scores.excess[0] and reached < goal.reliability:
            raise unreliable(problem, reached, "the best rule found")
    details |= {"simulations": found.evaluations, **_described(space, found.rule)}
    diagnostics = {"convergence": Labelled(sign * found.history, ("generation",))}
    policy = RulePolicy(problem, found.rule, reserve, options.hold_back)
    details |= check_overfitting(problem, options, policy, context)
    return Solution(policy, details, diagnostics if len(found.history) else {})


def restore_rule(
    problem: Problem, options: PsoOptions, arrays: Mapping[str, NDArray[Any]]
) -> Policy:
    rule, space = Rules.stored(arrays), space_of(problem, options)
    expected = space.rules(np.zeros((1, len(space))), space.by_capacity, 1.0, (1.0, 1.0))
    if any(np.shape(x) != np.shape(getattr(expected, name)) for name, x in vars(rule).items()):
        raise ValueError("its arrays do not have the shapes of its options")
    return RulePolicy(
        problem,
        replace(rule, season=space.season, hedging_season=space.hedging_season),
        arrays.get("reserve"),
        options.hold_back,
    )
