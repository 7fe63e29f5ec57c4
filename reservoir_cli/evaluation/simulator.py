"""Running a policy through scenarios. Every value that reso reports is measured here."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from reservoir_cli.arrays import Floats, Ints, packed
from reservoir_cli.errors import ResoError
from reservoir_cli.evaluation.kernels import Run, follow
from reservoir_cli.evaluation.policy import Decision, Observation, Policy
from reservoir_cli.evaluation.small_cuts import SmallCuts
from reservoir_cli.evaluation.trace import Flows, Trace, dispatched, new_flows
from reservoir_cli.jit.threads import spread
from reservoir_cli.model.calendar import Timeline
from reservoir_cli.model.packing import pack
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.records import new_work
from reservoir_cli.model.scenarios import Scenarios

_SECONDS_PER_NODE = 2e-8


class Simulator:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.physics = pack(problem)
        self._initial = problem.initial[None], problem.memory.initial[None]
        self._absent = np.full((1, 1, problem.size), np.nan)
        self._cuts = SmallCuts(problem) if any(d.smallest_cut for d in problem.demands) else None

    def run(self, policy: Policy, scenarios: Scenarios) -> Trace:
        problem = self.problem
        count, length, _ = scenarios.inflow.shape
        scenarios = _contiguous(scenarios)
        trace = Trace(
            scenarios, new_flows(problem, count, length), np.zeros(count), np.zeros(count)
        )
        if (plan := policy.plan(scenarios)) is not None:
            self._follow(policy, plan, trace, 0, length)
            if (cuts := self._cuts_for(policy)) and cuts.would_amend(trace, plan):
                plan, trace.total[:] = None, 0.0  # its later targets would not know of it
        prices = np.full((count, length, problem.balances), np.nan)
        if plan is not None and plan.price is not None:
            prices[:] = plan.price
        if plan is None:
            rows, scratch = scenarios.rows, dict[Any, Any]()
            forecaster = policy.forecaster(problem, scenarios)
            for t in range(length):
                seen = self._observe(trace, rows, t)
                seen = seen if forecaster is None else replace(seen, ensemble=forecaster(t))
                price = self._step(policy, seen.sharing(scratch), trace, t).price
                if price is not None:
                    prices[:, t] = price
        if not problem.time.cyclic:
            probabilities = scenarios.final_probabilities
            value = problem.terminal_values(trace.flows.storage[:, -1], probabilities.shape[1])
            trace.terminal[:] = problem.time.discount**length * (probabilities * value).sum(axis=1)
            trace.total[:] += trace.terminal
        if problem.power is None:
            return trace
        return replace(trace, dispatch=dispatched(problem, trace.flows, scenarios.rows, prices))

    def once(self, policy: Policy, seen: Observation, inflow: Floats) -> Flows:
        """One period from the situations seen, under these inflows (n, reservoirs)."""
        return self.decided(policy, seen, inflow)[1]

    def decided(self, policy: Policy, seen: Observation, inflow: Floats) -> tuple[Decision, Flows]:
        """The same, with the decision that led to the flows."""
        count = len(seen)
        line = Timeline(np.array([seen.season]), seen.row[:, None], np.array([-1]))
        scenarios = _contiguous(Scenarios(line, inflow[:, None], np.full(count, 1 / count)))
        trace = Trace(scenarios, new_flows(self.problem, count, 1), *np.zeros((2, count)))
        start = np.array(seen.storage, float, order="C"), seen.remembered(self.problem)
        return self._step(policy, seen, trace, 0, start), trace.flows

    def _cuts_for(self, policy: Policy) -> SmallCuts | None:
        return None if policy.clairvoyant or policy.is_literal else self._cuts

    def _step(
        self,
        policy: Policy,
        seen: Observation,
        trace: Trace,
        t: int,
        initial: tuple[Floats, Floats] | None = None,
    ) -> Decision:
        decision = policy.decide(seen)
        if (cuts := self._cuts_for(policy)) is None:
            self._follow(policy, decision, trace, t, None, initial)
            return decision
        earned = trace.total.copy()

        def run(targets: Decision) -> None:
            trace.total[:] = earned
            self._follow(policy, targets, trace, t, None, initial)

        run(decision)
        cuts.amend(decision, trace, t, run)
        return decision

    def _observe(self, trace: Trace, rows: Ints, t: int) -> Observation:
        """Copies and slices that end at the present, so that nothing later can be seen."""
        scenarios, known = trace.scenarios, self.problem.inflow_known
        state, pattern, forecast = scenarios.state, scenarios.pattern, scenarios.forecast
        storage, memory = (
            past[:, t - 1].copy() if t else np.tile(first, (len(rows), 1))
            for past, first in zip(
                (trace.flows.storage, trace.flows.memory), self._initial, strict=True
            )
        )
        return Observation(
            t,
            int(scenarios.timeline.season[t]),
            rows[:, t].copy(),
            storage,
            scenarios.inflow[:, t].copy() if known else None,
            scenarios.inflow[:, :t],
            scenarios.timeline.season[:t],
            None if state is None else state[:, t].copy(),
            None if pattern is None or not known else pattern[:, t].copy(),
            None if state is None else state[:, :t],
            None if pattern is None else pattern[:, :t],
            None if forecast is None else forecast[:, t].copy(),
            memory,
            rows[:, t - 1].copy() if t else None,
        )

    def _follow(
        self,
        policy: Policy,
        decision: Decision,
        trace: Trace,
        begin: int,
        end: int | None,
        initial: tuple[Floats, Floats] | None = None,
    ) -> None:
        """Apply a plan up to period `end`, or with no `end` the decision of one period."""
        problem, scenarios = self.problem, trace.scenarios
        count, periods = len(scenarios), 1 if end is None else end - begin

        def shaped(target: Floats, width: int, whole: bool = False) -> Floats:
            array = np.asarray(target, float)
            if end is None and array.ndim == 2:
                array = array[:, None]
            array = array.reshape((1,) * (3 - array.ndim) + array.shape)
            full = (count, periods, width)
            if array.ndim > 3 or any(
                n not in (1, m) for n, m in zip(array.shape, full, strict=True)
            ):
                raise ResoError(f"the policy gave targets of shape {np.shape(target)}")
            shape = full if whole else (*array.shape[:2], width)
            return packed(array if array.shape == shape else np.broadcast_to(array, shape))

        release, storage = (
            self._absent if target is None else shaped(target, problem.size)
            for target in (decision.release, decision.storage)
        )
        supply: Floats = np.empty((0, 0, 0))
        transfer = supply
        if decision.supply is not None:
            supply = shaped(np.maximum(decision.supply, 0), len(problem.links), whole=True)
        if decision.transfer is not None:
            transfer = shaped(decision.transfer, len(problem.transfers), whole=True)
        self._check(policy, release, storage)
        start, targets = initial or self._initial, (release, storage, supply, transfer)
        span = problem.time.discount, begin, begin + periods
        run = Run(scenarios.timeline.row, scenarios.inflow, start, targets, *span)

        def part(first: int, last: int) -> None:
            follow(self.physics, new_work(self.physics), run, trace.flows, trace.total, first, last)

        spread(part, count, count * periods * problem.size * _SECONDS_PER_NODE)

    def _check(self, policy: Policy, release: Floats, storage: Floats) -> None:
        problem = self.problem
        if storage is self._absent and not np.isnan(release.min()):
            return
        by_release = np.isnan(storage[..., problem.storing])
        if (by_release & np.isnan(release[..., problem.storing])).any():
            raise ResoError("the policy left a reservoir without a target")
        if not (problem.inflow_known or policy.clairvoyant or by_release.all()):
            raise ResoError("the policy set a storage target, which needs the inflow to be known")


def _contiguous(scenarios: Scenarios) -> Scenarios:
    line = replace(scenarios.timeline, row=packed(scenarios.timeline.row))
    return replace(scenarios, timeline=line, inflow=packed(scenarios.inflow))
