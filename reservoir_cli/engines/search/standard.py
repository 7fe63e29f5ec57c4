"""The standard operating policy, from which searches and programs start."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from reservoir_cli.arrays import Floats, Ints, packed
from reservoir_cli.engines.search.route_kernels import Situations, new_plan, run_standard
from reservoir_cli.engines.search.routes import callers, routes_of
from reservoir_cli.engines.search.standard_kernels import Calls
from reservoir_cli.evaluation.goals import Reframing
from reservoir_cli.evaluation.policy import Decision, Observation
from reservoir_cli.jit.threads import spread
from reservoir_cli.model.packing import pack, usable_release
from reservoir_cli.model.problem import LEAVES, Penalty, Problem, Quantity
from reservoir_cli.model.ranking import transfer_order
from reservoir_cli.model.records import new_work
from reservoir_cli.model.scenarios import Scenarios
from reservoir_cli.model.yields import has_target, is_energy_target, target_of


def is_for_power(problem: Problem) -> bool:
    """Whether no water is saved for anyone: there is no demand, or only flows left in the river."""
    is_paid = any(term.quantity in (Quantity.ENERGY, Quantity.RELEASE) for term in problem.terms)
    is_paid &= problem.goal is None
    return not problem.demands or (is_paid and not any(d.used_up for d in problem.demands))


def calls_of(problem: Problem) -> Calls:
    """For each caller, the reservoirs that can help it, the nearest first."""
    helpers: list[tuple[int, int]] = []
    first = [0]
    feeders: dict[int, list[int]] = defaultdict(list)
    rank, demand_rank = problem.ranks
    for i in np.argsort(rank).tolist():
        if not problem.reservoirs[i].delay:
            feeders[problem.reservoirs[i].to].append(i)
    limited = [i for i in problem.schedule.order if problem.reservoirs[i].must_release]
    limited += [
        problem.size + k for k in transfer_order(problem) if problem.transfers[k].minimum.any()
    ]
    for sources in callers(problem):
        found = [(source, source) for source, by_release in sources if by_release]
        for node, source in found:  # grows as it goes, a step upstream at a time
            found += [(i, source) for i in feeders[node]]
        helpers += [pair for pair in found if problem.reservoirs[pair[0]].stores]
        first.append(len(helpers))
    target, running = np.zeros(problem.time.rows), np.zeros((problem.time.rows, problem.size))
    for term in problem.terms:
        if is_energy_target(term) and isinstance(term.function, Penalty):
            target = np.array(term.function.target)
    if problem.power is not None and not has_target(problem):
        target = np.maximum(target, problem.power.net_load.sum(axis=1))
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
    plants, plant_target = _plant_targets(problem, feeders)
    always = np.full(problem.size, is_for_power(problem) and not (target.any() or problem.power))
    always[plants[:, 1]] = False
    return Calls(
        np.array(first),
        np.array(helpers, np.int64).reshape(-1, 2),
        running,
        target,
        always,
        np.append(np.array(limited, np.int64) + len(demand_rank), np.argsort(demand_rank)),
        plants,
        plant_target,
    )


def _plant_targets(problem: Problem, feeders: dict[int, list[int]]) -> tuple[Ints, Floats]:
    """From upstream down: each plant with the nearest reservoirs that feed it, and its target."""
    terms = {t.index: t.function for t in problem.terms if t.name.startswith("plant target: ")}
    pairs, targets = [], []
    for plant in (i for i in problem.schedule.order if i in terms):
        nodes, penalty = [plant], terms[plant]
        assert isinstance(penalty, Penalty)
        for i in nodes:  # grows as it goes
            if problem.reservoirs[i].stores:
                pairs.append((plant, i))
                targets.append(penalty.target)
            else:
                nodes += feeders[i]
    by_row = np.reshape(targets, (len(pairs), problem.time.rows)).T
    return np.array(pairs, np.int64).reshape(-1, 2), packed(by_row)


class StandardPolicy(Reframing):
    def __init__(self, problem: Problem, generates: bool = True) -> None:
        """Unless it `generates`, plants run only for an energy target."""
        self.problem, self.physics, self.calls = problem, pack(problem), calls_of(problem)
        self.calls = self.calls._replace(always_run=self.calls.always_run & generates)
        self.routes = routes_of(problem)

    def _run(
        self, rows: Ints, storage: Floats, memory: Floats, inflow: Floats
    ) -> tuple[Floats, Floats]:
        problem, physics, routes = self.problem, self.physics, self.routes
        out = np.zeros(inflow.shape), np.full((*inflow.shape[:2], len(problem.transfers)), np.nan)
        arrays = (np.asarray(part, float) for part in (storage, memory, inflow))
        given = Situations._make([packed(rows), *map(packed, arrays), problem.inflow_known])

        def part(first: int, last: int) -> None:
            tools = new_work(physics), self.calls, routes, new_plan(physics, routes)
            run_standard(physics, *tools, given, out, first, last)

        spread(part, len(inflow), inflow.size * 2e-8 * (1 + routes.depth))
        return out

    def decide(self, seen: Observation) -> Decision:
        inflow = np.zeros(seen.storage.shape) if seen.inflow is None else seen.inflow
        start = seen.storage, seen.remembered(self.problem)
        release, moved = self._run(seen.row[:, None], *start, inflow[:, None])
        return Decision(release[:, 0], transfer=moved[:, 0] if moved.size else None)

    def plan(self, scenarios: Scenarios) -> Decision:
        first = self.problem.initial, self.problem.memory.initial
        storage, memory = (np.tile(part, (len(scenarios), 1)) for part in first)
        release, moved = self._run(scenarios.timeline.row, storage, memory, scenarios.inflow)
        return Decision(release, transfer=moved if moved.size else None)

    def arrays(self) -> dict[str, Floats]:
        return {"target": np.array(target_of(self.problem))} if has_target(self.problem) else {}
