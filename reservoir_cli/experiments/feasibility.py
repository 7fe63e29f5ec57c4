"""Finding out, before any method runs, that no operation can keep the hard limits."""

from __future__ import annotations

import numpy as np

from reservoir_cli.engines.search.standard import StandardPolicy
from reservoir_cli.evaluation.simulator import Simulator
from reservoir_cli.model.packing import pack
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.scenarios import ScenarioSet
from reservoir_cli.model.stakes import has_hard_limits

_SCREENED_BATCHES, _PROVED = 8, 3


def require_feasible(problem: Problem, scenario_set: ScenarioSet) -> None:
    """Screen scenarios by holding all water back, and put the worst of them to a program.

    It raises only with proof. What slips through is reported after the simulation.
    """
    if not has_hard_limits(problem):
        return
    from reservoir_cli.engines.lp.optimise import check_feasible
    from reservoir_cli.engines.lp.tree import Tree, follow, holding

    physics, first = pack(problem), 0
    for scenarios, _ in zip(
        scenario_set.batches(problem.size), range(_SCREENED_BATCHES), strict=False
    ):
        tree = Tree.of_scenarios(problem, scenarios)
        violated = follow(problem, physics, tree, holding(problem, tree)).flows["violation"]
        standard = Simulator(problem).run(StandardPolicy(problem), scenarios).flows.violation
        by_scenario = violated.reshape(len(scenarios), -1).sum(axis=1) * standard.any(axis=(1, 2))
        for n in np.argsort(-by_scenario, kind="stable")[
            : min(_PROVED, np.count_nonzero(by_scenario))
        ]:
            one = scenarios.take(slice(n, n + 1))
            which = (
                f" of scenario {first + n + 1}"
                if scenario_set.count > 1 and one.start is None
                else ""
            )
            check_feasible(
                problem,
                physics,
                Tree.of_scenarios(problem, one),
                lambda t, one=one, which=which: one.name_period(0, t) + which,  # type: ignore[misc]
            )
        first += len(scenarios)
