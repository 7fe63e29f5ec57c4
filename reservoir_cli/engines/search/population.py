"""Running rules that give orders: a population in a search, and one rule as a policy."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reservoir_cli.arrays import Bools, Floats, Ints, Labelled, Records, packed
from reservoir_cli.engines.search.family import (
    Measured,
    terminal_value,
    tuning_discount,
    violated_share,
)
from reservoir_cli.engines.search.gauges import SUMS, concluded, gauges_of
from reservoir_cli.engines.search.order_kernels import ACTION, CONDITION, ENTRY, Basis, Book
from reservoir_cli.engines.search.population_kernels import (
    TOTALS,
    Block,
    Decisions,
    Inflows,
    Population,
    Shared,
    run_blocks,
    run_each,
)
from reservoir_cli.engines.search.route_kernels import new_plan
from reservoir_cli.engines.search.routes import routes_of
from reservoir_cli.engines.search.standard import calls_of
from reservoir_cli.evaluation.costs import crowding
from reservoir_cli.evaluation.policy import Decision, Observation, Policy
from reservoir_cli.jit.simd import aligned_zeros
from reservoir_cli.jit.threads import spread
from reservoir_cli.model.packing import pack
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.records import USER, new_work
from reservoir_cli.model.scenarios import Scenarios
from reservoir_cli.model.vectorised import BLOCK, VECTORISED, new_batch

SECONDS_PER_STEP = 1.5e-7  # of one rule at one node; a block of them takes about as long


def no_book(problem: Problem) -> Book:
    none, empty = np.zeros(0, np.int64), np.zeros((problem.time.rows, 0))
    tables = np.zeros(0, ENTRY), np.zeros(0, CONDITION), np.zeros(0, ACTION)
    return Book(*tables, none, empty, np.zeros(1, np.int64), none, empty)


def no_basis() -> Basis:
    none, empty = np.zeros(0), np.zeros((0, 0))
    return Basis(0, np.zeros(0, np.int64), none, none, empty, 1.0, np.zeros((0, 0), bool), empty)


def demands_served(problem: Problem) -> Bools:
    """(reservoirs, demands): whether the water of one can reach the other."""
    served = [problem.reaches[:, demand.sources].any(axis=1) for demand in problem.demands]
    return np.array(np.reshape(served, (-1, problem.size)).T, bool, order="C")


class Runner:
    def __init__(self, problem: Problem, orders: Book | Basis, always_locked: bool = False) -> None:
        """Basis functions run the plants themselves. If every release is `always_locked`, no demand
        can call for one."""
        calls = calls_of(problem)._replace(has_orders=True)
        if isinstance(orders, Basis):
            idle = {
                name: np.zeros_like(getattr(calls, name))
                for name in ("always_run", "energy_target", "plant_target")
            }
            calls, book, basis = calls._replace(**idle), no_book(problem), orders
        else:
            book, basis = orders, no_basis()
        self.problem, self.physics = problem, pack(problem)
        self.shared = Shared(
            book, basis, calls, routes_of(problem), gauges_of(problem, problem.objectives)
        )
        is_direct = np.diff(calls.first).max(initial=0) <= 1 and len(problem.links) == len(
            problem.demands
        )
        is_direct &= not any(r.must_release and not r.stores for r in problem.reservoirs)
        is_direct &= not (calls.energy_target.any() or calls.plant_target.any())
        self.is_vectorised = VECTORISED.covers(problem) and bool(is_direct or always_locked)
        self._normal = problem.inflows.normal
        self._room = 3 * problem.size + len(problem.links) + 16

    def step_seconds(self) -> float:
        """For each rule of a population."""
        bases = self.shared.basis.size * len(self.shared.basis.stores)
        seconds = SECONDS_PER_STEP * (
            self.problem.size + 0.3 * bases + 0.4 * crowding(self.problem)
        )
        routes = self.shared.routes
        return (
            seconds / 14
            if self.is_vectorised
            else seconds * (1 + (4 + 3 * routes.depth) * bool(len(routes.steps)))
        )

    def inflows(
        self, rows: Ints, inflow: Floats, weight: Floats, seen: Observation | None = None
    ) -> Inflows:
        """From the problem's start, or from what is `seen`."""
        problem, count = self.problem, len(inflow)
        last = problem.time.season_before(int(problem.time.row_season[rows[0, 0]]))
        first = problem.initial, problem.memory.initial, self._normal[last]
        storage, memory, before = (np.tile(part, (count, 1)) for part in first)
        before_row = np.full(count, last, np.int64)
        if seen is not None:
            storage, memory = seen.storage, seen.remembered(problem)
            if seen.past_inflow.shape[1]:
                before = seen.past_inflow[:, -1]
                before_row[:] = last if seen.last_row is None else seen.last_row
        arrays = (packed(np.asarray(part, float)) for part in (inflow, storage, memory, before))
        rest = packed(np.asarray(weight, float)), tuning_discount(problem), problem.inflow_known
        return Inflows._make([packed(rows), *arrays, before_row, *rest])

    def _run_each(self, given: Inflows, rules: Population, out: Decisions, *span: int) -> None:
        tools = self.shared, given, new_plan(self.physics, self.shared.routes), rules, out
        run_each(self.physics, new_work(self.physics), *tools, np.zeros((2, self._room)), span)  # type: ignore[arg-type]

    def decisions(self, theta: Floats, given: Inflows) -> Decision:
        """Of one rule, in every period: (n, T, ...)."""
        problem, shape = self.problem, given.inflow.shape[:2]
        widths = (problem.size, len(problem.links), len(problem.transfers))
        out, rules = (
            Decisions(*(np.empty((*shape, width)) for width in widths)),
            self._each(theta[None], 0, 0),
        )
        seconds = given.inflow.size * SECONDS_PER_STEP
        spread(partial(self._run_each, given, rules, out, 0, 1), shape[0], seconds)
        return Decision(out.release, None, *(part if part.size else None for part in out[1:]))

    def _each(self, theta: Floats, kept: int, ends: int) -> Population:
        count, sums = len(theta), np.zeros((len(theta), len(self.problem.objectives)), SUMS)
        return Population(
            np.array(theta, order="C"),
            np.zeros(count, TOTALS),
            sums,
            np.zeros((count, kept)),
            np.zeros((count, ends)),
        )

    def _in_blocks(
        self, theta: Floats, given: Inflows, kept: int, ends: int, seconds: float
    ) -> list[Any]:
        physics, (count, size), blocks = self.physics, theta.shape, -(-len(theta) // BLOCK)

        def numbers(*shape: int) -> Records:
            return aligned_zeros(["each"], BLOCK, *shape)

        sums = aligned_zeros(SUMS.names or (), BLOCK, blocks, len(self.problem.objectives))
        totals = aligned_zeros(TOTALS.names or (), BLOCK, blocks)
        rules: Any = Population(
            numbers(blocks, size), totals, sums, numbers(blocks, kept), numbers(blocks, ends)
        )
        padded = np.pad(theta, ((0, blocks * BLOCK - count), (0, 0)), "edge")
        rules.theta["each"] = padded.reshape(blocks, BLOCK, size).swapaxes(1, 2)

        def part(first: int, last: int) -> None:
            batch, nodes = new_batch(physics, 0), len(physics.nodes)
            users = aligned_zeros(USER.names or (), BLOCK, nodes)
            rooms = (numbers(size) for size in (nodes, nodes, len(physics.demands), self._room))
            block = Block(batch.flows, batch.draws, users, *rooms)
            run_blocks(physics, new_work(physics), self.shared, given, block, rules, first, last)

        spread(part, blocks, seconds)

        def by_rule(values: Any) -> Floats:
            moved = np.moveaxis(values, -1, 1)
            return moved.reshape(blocks * BLOCK, *moved.shape[2:])[:count]

        tables = [{name: by_rule(own[name]) for name in own.dtype.names or ()} for own in rules[1:]]
        return [*tables[:2], tables[2]["each"], tables[3]["each"]]

    def measure(self, theta: Floats, scenarios: Scenarios) -> Measured:
        problem, (count, length, size) = self.problem, scenarios.inflow.shape
        given = self.inflows(scenarios.timeline.row, scenarios.inflow, scenarios.weight)
        widths = count * length * self.shared.gauges.series, count * size
        seconds = len(theta) * count * length * self.step_seconds()
        if self.is_vectorised:
            totals, sums, kept, end = self._in_blocks(theta, given, *widths, seconds)
        else:
            rules, none = self._each(theta, *widths), Decisions(*np.zeros((3, 0, 0, 0)))
            spread(
                lambda first, last: self._run_each(given, rules, none, first, last, 0, count),
                len(theta),
                seconds,
            )
            _, totals, sums, kept, end = rules
        value = totals["reward"] + terminal_value(
            problem, scenarios, end.reshape(len(theta), count, size)
        )
        objectives = concluded(problem, scenarios, sums, kept)
        return Measured(value, violated_share(problem, totals["violated"]), objectives)


class OrderPolicy(Policy):
    def __init__(
        self, runner: Runner, theta: Floats, stored: Mapping[str, NDArray[Any] | Labelled]
    ) -> None:
        self.runner, self.theta, self.stored = runner, theta, stored

    def decide(self, seen: Observation) -> Decision:
        inflow = np.zeros(seen.storage.shape) if seen.inflow is None else seen.inflow
        given = self.runner.inflows(seen.row[:, None], inflow[:, None], np.ones(len(seen)), seen)
        parts = vars(self.runner.decisions(self.theta, given)).values()
        return Decision(*(None if part is None else part[:, 0] for part in parts))

    def plan(self, scenarios: Scenarios) -> Decision:
        given = self.runner.inflows(scenarios.timeline.row, scenarios.inflow, scenarios.weight)
        return self.runner.decisions(self.theta, given)

    def arrays(self) -> Mapping[str, NDArray[Any] | Labelled]:
        return self.stored
