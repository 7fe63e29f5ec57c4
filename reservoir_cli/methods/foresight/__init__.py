"""`foresight`: the best operation of each evaluation scenario, had its inflows been known."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from reservoir_cli.arrays import Floats, Labelled
from reservoir_cli.engines.lp.costs import foresight_cost
from reservoir_cli.engines.lp.optimise import Best, optimise
from reservoir_cli.engines.lp.support import CONVEX, NOT_CONVEX
from reservoir_cli.engines.lp.tree import Targets, Tree, scenarios_together
from reservoir_cli.engines.search.standard import StandardPolicy
from reservoir_cli.errors import UnfitError
from reservoir_cli.evaluation.method import Context, Estimate, Fit, Method, Options, Solution
from reservoir_cli.evaluation.policy import Decision, Observation, Policy, by_period
from reservoir_cli.jit.threads import each
from reservoir_cli.methods.foresight.goals import (
    NO_BOUND,
    GoalSchedule,
    Limits,
    estimate_goal,
    fit_goal,
    solve_goal,
)
from reservoir_cli.model.feature_table import FeatureTable, noting
from reservoir_cli.model.packing import pack
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.rewards import is_reached
from reservoir_cli.model.scenarios import Scenarios
from reservoir_cli.model.yields import KINDS


class ForesightOptions(Options):
    max_rounds: int = Field(default=40, ge=1)
    """The most linear programs spent on a scenario of a problem that is not convex."""
    withhold: bool = True
    """Under a reliability, let it supply less than a rule would where it fails anyway."""
    max_nodes: int = Field(default=2000, ge=0, le=10**9)
    """The most branches spent on choosing which years fail; 0 keeps those of the rule."""

    @property
    def limits(self) -> Limits:
        return Limits(self.withhold, self.max_rounds, self.max_nodes)


@dataclass(frozen=True)
class Schedule:
    """Arrays are (scenarios, periods, ...)."""

    release: Floats
    storage: Floats
    supply: Floats
    water_value: Floats
    value: float  # weighted over the scenarios
    bound: float  # NaN unless the problem is convex


def find_schedule(
    problem: Problem,
    scenarios: Scenarios,
    max_rounds: int,
    advance: Callable[[int], None] = lambda count: None,
) -> Schedule:
    physics, (count, length, size) = pack(problem), scenarios.inflow.shape
    standard = None if CONVEX.covers(problem) else StandardPolicy(problem).plan(scenarios).release
    together = scenarios_together(problem, length)

    def solve(first: int) -> Best:
        part = scenarios.take(slice(first, first + together))
        starts: tuple[Targets, ...] = ()
        if standard is not None:
            release = standard[first : first + together].reshape(-1, size)
            free = np.full((len(release), len(problem.links)), np.inf)
            starts = (Targets(release, np.full(release.shape, np.nan), free),)

        def name(node: int) -> str:
            return part.name_period(*divmod(node, length))

        tree = Tree.of_scenarios(problem, part)
        return optimise(problem, physics, tree, name, starts, max_rounds)

    found = each(
        solve, range(0, count, together), progress=lambda done: advance(min(count, done * together))
    )

    def joined(parts: list[Floats]) -> Floats:
        return np.concatenate(parts).reshape(count, length, *parts[0].shape[1:])

    def expected(parts: list[Floats]) -> float:
        return float(np.sum(scenarios.weight * joined(parts).sum(axis=1)))

    targets = zip(*(best.trajectory.targets for best in found), strict=True)
    release, storage, supply = (joined(list(part)) for part in targets)
    bounds = [best.bound_by_node for best in found if best.bound_by_node is not None]
    return Schedule(
        release,
        storage,
        supply,
        joined([best.water_values for best in found]),
        expected([best.trajectory.earned for best in found]),
        expected(bounds) if bounds else np.nan,
    )


class ForesightPolicy(Policy):
    """The schedules that it has found. On other scenarios it finds new ones."""

    clairvoyant = True

    def __init__(self, problem: Problem, max_rounds: int, known: dict[str, Schedule]) -> None:
        self.problem, self.max_rounds, self.known = problem, max_rounds, known

    def decide(self, seen: Observation) -> Decision:
        raise UnfitError("foresight needs all future inflows, so it gives no rule for one period")

    def plan(self, scenarios: Scenarios) -> Decision:
        schedule = self.known.get(scenarios.key) or find_schedule(
            self.problem, scenarios, self.max_rounds
        )
        return Decision(schedule.release, schedule.storage, schedule.supply)

    def _joined(self, part: str) -> Floats:
        return np.concatenate([getattr(schedule, part) for schedule in self.known.values()])

    def table(self) -> dict[str, NDArray[Any]]:
        release, prices = self._joined("release"), self._joined("water_value")
        columns = {}
        for i in self.problem.listed:
            columns[f"release: {self.problem.names[i]}"] = release[..., i]
            columns[f"water value: {self.problem.names[i]}"] = prices[..., i]
        return by_period(columns, release.shape[:2])

    def arrays(self) -> dict[str, Labelled]:
        units, dims = self.problem.units, ("scenario", "period", "reservoir")
        return {
            "release": Labelled(self._joined("release"), dims, units.volume),
            "storage": Labelled(self._joined("storage"), dims, units.volume),
            "supply": Labelled(self._joined("supply"), (*dims[:2], "link"), units.volume),
            "water_value": Labelled(self._joined("water_value"), dims, units.price),
        }


class Foresight(Method[ForesightOptions]):
    name = "foresight"
    summary = "The optimum with every inflow known in advance: a bound where the problem is convex"
    options = ForesightOptions
    feature_table = FeatureTable(CONVEX.exact, approximated=noting(NO_BOUND, *NOT_CONVEX))
    goals = ("reward", *KINDS)

    def fit(self, problem: Problem, options: ForesightOptions) -> Fit:
        return Fit() if problem.goal is None else fit_goal(problem, options.limits)

    def estimate(self, problem: Problem, options: ForesightOptions) -> Estimate:
        if problem.goal is not None:
            return estimate_goal(problem, options.limits)
        return foresight_cost(problem, options.max_rounds)

    def solve(self, problem: Problem, options: ForesightOptions, context: Context) -> Solution:
        if problem.goal is not None:
            return solve_goal(problem, options.limits, context)
        scenario_set = problem.inflows.evaluation(problem.sampling, context.seed)
        known: dict[str, Schedule] = {}
        done = 0

        def advance(count: int) -> None:
            context.progress("scenarios", done + count, scenario_set.count)

        advance(0)
        for scenarios in scenario_set.batches(problem.size):
            known[scenarios.key] = find_schedule(problem, scenarios, options.max_rounds, advance)
            done += len(scenarios)
        policy = ForesightPolicy(problem, options.max_rounds, known)
        value, bound = (
            sum(getattr(s, part) for s in known.values()) for part in ("value", "bound")
        )
        if np.isnan(bound):
            return Solution(policy)
        return Solution(
            policy, bound=bound, claim="bound" if is_reached(problem, value, bound) else None
        )

    def restore(
        self, problem: Problem, options: ForesightOptions, arrays: Mapping[str, NDArray[Any]]
    ) -> Policy:
        if problem.goal is not None:
            return GoalSchedule(problem, options.limits, arrays)
        release, storage, supply = arrays["release"], arrays["storage"], arrays["supply"]
        stored = Schedule(release, storage, supply, arrays["water_value"], np.nan, np.nan)
        # Filed under no scenarios' key: it is there to be exported, and a replay solves afresh.
        return ForesightPolicy(problem, options.max_rounds, {"": stored})
