"""`foresight`: the best operation of each evaluation scenario, had its inflows been known."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from reservoir_cli.arrays import Floats, Labelled
from reservoir_cli.engines.lp.costs import foresight_cost
from reservoir_cli.engines.lp.optimise import Best, optimise
from reservoir_cli.engines.lp.stage import scenarios_together
from reservoir_cli.engines.lp.support import CONVEX, KINKED, MIXED, NOT_CONCAVE, NOT_LINEAR
from reservoir_cli.engines.lp.tree import Targets, Tree
from reservoir_cli.engines.search.standard import StandardPolicy
from reservoir_cli.errors import UnfitError
from reservoir_cli.evaluation.method import Context, Estimate, Fit, Method, Options, Solution
from reservoir_cli.evaluation.policy import Decision, Observation, Policy, by_period
from reservoir_cli.evaluation.simulator import Simulator
from reservoir_cli.jit.threads import each
from reservoir_cli.methods.foresight.goals import (
    NO_BOUND,
    GoalSchedule,
    Limits,
    estimate_goal,
    fit_goal,
    solve_goal,
)
from reservoir_cli.model import features as uses
from reservoir_cli.model.feature_table import FeatureTable, noting
from reservoir_cli.model.packing import pack
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.scenarios import Scenarios
from reservoir_cli.model.stakes import least_water_value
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

    targets: Targets
    water_value: Floats
    value: float  # weighted over the scenarios
    bound: float  # NaN unless the problem is convex


def find_schedule(
    problem: Problem,
    scenarios: Scenarios,
    max_rounds: int,
    refills: bool,
    advance: Callable[[int], None] = lambda count: None,
) -> Schedule:
    physics, (count, length, size) = pack(problem), scenarios.inflow.shape
    rules = (
        []
        if CONVEX.covers(problem) and uses.ramps not in problem.features
        else [StandardPolicy(problem)]
    )
    closing = None
    if refills:
        rules.append(thrifty := StandardPolicy(problem, generates=False))
        closing = np.zeros(scenarios.inflow.shape)
        ends = Simulator(problem).run(thrifty, scenarios).flows.storage[:, -1]
        closing[:, -1] = np.minimum(ends, problem.initial) * (1 - 1e-9)
    together = scenarios_together(problem, length, count)

    def solve(first: int) -> Best:
        part = scenarios.take(slice(first, first + together))
        tree, own = Tree.of_scenarios(problem, part), slice(first, first + together)
        if closing is not None:
            tree = replace(tree, closing=closing[own].reshape(-1, size))
        starts = tuple(Targets.of_plan(problem, tree, rule.plan(part)) for rule in rules)

        def name(node: int) -> str:
            return part.name_period(*divmod(node, length))

        return optimise(problem, physics, tree, name, starts, max_rounds, together == 1)

    found = each(
        solve, range(0, count, together), progress=lambda done: advance(min(count, done * together))
    )

    def joined(parts: list[Floats]) -> Floats:
        return np.concatenate(parts).reshape(count, length, *parts[0].shape[1:])

    def expected(parts: list[Floats]) -> float:
        return float(np.sum(scenarios.weight * joined(parts).sum(axis=1)))

    targets = zip(*(best.trajectory.targets for best in found), strict=True)

    bounds = [best.bound for best in found if best.bound is not None]
    return Schedule(
        Targets(*(joined(list(part)) for part in targets)),
        joined([best.water_values for best in found]),
        expected([best.trajectory.earned for best in found]),
        expected(bounds) if len(bounds) == len(found) else np.nan,
    )


class ForesightPolicy(Policy):
    """The schedules that it has found. On other scenarios it finds new ones."""

    clairvoyant = True

    def __init__(
        self, problem: Problem, max_rounds: int, refills: bool, known: dict[str, Schedule]
    ) -> None:
        """It `refills` the lakes to where they began, as far as the demands leave water for it."""
        self.refills = refills
        self.problem, self.max_rounds, self.known = problem, max_rounds, known

    def decide(self, seen: Observation) -> Decision:
        raise UnfitError("foresight needs all future inflows, so it gives no rule for one period")

    def plan(self, scenarios: Scenarios) -> Decision:
        schedule = self.known.get(scenarios.key) or find_schedule(
            self.problem, scenarios, self.max_rounds, self.refills
        )
        return Decision(*schedule.targets)

    def _joined(self) -> tuple[Targets, Floats]:
        """The targets and the water values in all the scenarios."""
        parts = zip(*((*s.targets, s.water_value) for s in self.known.values()), strict=True)
        *targets, prices = map(np.concatenate, parts)
        return Targets(*targets), prices

    def table(self) -> dict[str, NDArray[Any]]:
        (release, *_, moved, _), prices = self._joined()
        columns = {}
        for i in self.problem.listed:
            columns[f"release: {self.problem.names[i]}"] = release[..., i]
            columns[f"water value: {self.problem.names[i]}"] = prices[..., i]
        for k, transfer in enumerate(self.problem.transfers):
            columns[f"transfer: {transfer.name}"] = moved[..., k]
        return by_period(columns, release.shape[:2])

    def arrays(self) -> dict[str, Labelled]:
        (targets, prices), units, dims = self._joined(), self.problem.units, ("scenario", "period")
        return targets.labelled(units, *dims) | {
            "water_value": Labelled(prices, (*dims, "reservoir"), units.price),
            "refills": Labelled(np.array(self.refills), ()),
        }


class Foresight(Method[ForesightOptions]):
    name = "foresight"
    summary = "The optimum with every inflow known in advance: a bound where the problem is convex"
    options = ForesightOptions
    feature_table = FeatureTable(
        CONVEX.exact,
        relaxed=MIXED.relaxed,
        approximated=noting(NO_BOUND, *NOT_CONCAVE, *NOT_LINEAR),
    )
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
            known[scenarios.key] = find_schedule(
                problem, scenarios, options.max_rounds, problem.time.cyclic, advance
            )
            done += len(scenarios)
        policy = ForesightPolicy(problem, options.max_rounds, problem.time.cyclic, known)
        value, bound = (
            sum(getattr(s, part) for s in known.values()) for part in ("value", "bound")
        )
        if np.isnan(bound):
            return Solution(policy)
        if (
            problem.time.cyclic
            and bound - value
            > 1e-6 * abs(bound) + 1e-9 * least_water_value(problem) * problem.volume_scale
        ):
            is_loose = problem.features.keys() & KINKED
            emptied = "none can pass" if is_loose else "emptying the reservoirs would give"
            context.notice(
                "foresight leaves as much in store as it found, so a policy that ends with "
                "less can "
                f"pass its value; {emptied} {bound:.7g}"
            )
        return Solution(
            policy, {"refills": True} if problem.time.cyclic else {}, bound=bound, claim="bound"
        )

    def restore(
        self, problem: Problem, options: ForesightOptions, arrays: Mapping[str, NDArray[Any]]
    ) -> Policy:
        if problem.goal is not None:
            return GoalSchedule(problem, options.limits, arrays)
        stored = Schedule(Targets.stored(arrays), arrays["water_value"], np.nan, np.nan)
        # Filed under no scenarios' key: it is there to be exported, and a replay solves afresh.
        return ForesightPolicy(
            problem, options.max_rounds, bool(arrays.get("refills", False)), {"": stored}
        )
