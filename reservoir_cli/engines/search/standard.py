"""The standard operating policy, from which searches and programs start."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from reservoir_cli.arrays import Floats, Ints, packed
from reservoir_cli.engines.search.standard_kernels import Calls, run_standard
from reservoir_cli.evaluation.goals import Reframing
from reservoir_cli.evaluation.policy import Decision, Observation
from reservoir_cli.jit.threads import spread
from reservoir_cli.model.packing import new_work, pack, usable_release
from reservoir_cli.model.problem import LEAVES, Penalty, Problem, Quantity
from reservoir_cli.model.scenarios import Scenarios
from reservoir_cli.model.yields import has_target, target_of


def is_for_power(problem: Problem) -> bool:
    """Whether no water is saved for anyone: there is no demand, or only flows left in the river."""
    is_paid = any(term.quantity in (Quantity.ENERGY, Quantity.RELEASE) for term in problem.terms)
    is_paid &= problem.goal is None
    return not problem.demands or (is_paid and not any(d.consumed for d in problem.demands))


def calls_of(problem: Problem) -> Calls:
    """For each caller, the reservoirs that can help it, the nearest first."""
    helpers: list[tuple[int, int]] = []
    first = [0]
    feeders: dict[int, list[int]] = defaultdict(list)
    rank, demand_rank = problem.ranks
    for i in np.argsort(rank).tolist():
        feeders[problem.reservoirs[i].to].append(i)
    limited = [i for i in problem.schedule.order if problem.reservoirs[i].release_min.any()]
    for choices in (
        *problem.schedule.choices,
        *([i] * (i in limited) for i in range(problem.size)),
    ):
        found = [(source, source) for source in choices]
        for node, source in found:  # grows as it goes, a step upstream at a time
            found += [(i, source) for i in feeders[node]]
        helpers += [pair for pair in found if problem.reservoirs[pair[0]].stores]
        first.append(len(helpers))
    target, running = np.zeros(problem.time.rows), np.zeros((problem.time.rows, problem.size))
    for term in problem.terms:
        if term.quantity == Quantity.ENERGY and isinstance(term.function, Penalty):
            target = np.array(term.function.target)
    paid = {term.index for term in problem.terms if term.quantity == Quantity.RELEASE}
    for i in problem.storing:
        node = i  # a reservoir without a plant runs the first one below it
        while (
            not problem.reservoirs[node].turbine and (to := problem.reservoirs[node].to) != LEAVES
        ):
            if problem.reservoirs[to].stores:
                break
            node = to
        if i in paid:
            running[:, i] = usable_release(problem, i)
        elif turbine := problem.reservoirs[node].turbine:
            running[:, i] = turbine.capacity
    always = is_for_power(problem) and not target.any()
    return Calls(
        np.array(first),
        np.array(helpers, np.int64).reshape(-1, 2),
        running,
        target,
        always,
        np.append(np.array(limited, np.int64) + len(demand_rank), np.argsort(demand_rank)),
    )


class StandardPolicy(Reframing):
    def __init__(self, problem: Problem, generates: bool = True) -> None:
        """Unless it `generates`, plants run only for an energy target."""
        self.problem, self.physics, self.calls = problem, pack(problem), calls_of(problem)
        self.calls = self.calls._replace(always_run=self.calls.always_run and generates)

    def _run(self, rows: Ints, storage: Floats, inflow: Floats) -> Floats:
        release = np.empty(inflow.shape)
        rows, inflow = packed(rows), packed(inflow)

        def part(first: int, last: int) -> None:
            physics, scratch = self.physics, np.zeros((3, self.problem.size + 8))
            seen = rows, storage, inflow, self.problem.inflow_known
            run_standard(
                physics, new_work(physics), self.calls, *seen, scratch, release, first, last
            )

        spread(part, len(inflow), inflow.size * 2e-8)
        return release

    def decide(self, seen: Observation) -> Decision:
        inflow = np.zeros(seen.storage.shape) if seen.inflow is None else seen.inflow
        return Decision(self._run(seen.row[:, None], seen.storage, inflow[:, None])[:, 0])

    def plan(self, scenarios: Scenarios) -> Decision:
        initial = np.tile(self.problem.initial, (len(scenarios), 1))
        return Decision(self._run(scenarios.timeline.row, initial, scenarios.inflow))

    def arrays(self) -> dict[str, Floats]:
        return {"target": np.array(target_of(self.problem))} if has_target(self.problem) else {}
