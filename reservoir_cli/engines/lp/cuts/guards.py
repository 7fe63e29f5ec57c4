"""Cuts that keep a required storage within reach.

A penalty on the expected violation cannot do that: a long drought is so rare that any penalty is
worth risking. So passes of their own find the least violation that the *worst* inflows force from
each state, and their cuts guard the states from which there is none.
"""

from __future__ import annotations

import operator
from dataclasses import replace

import numpy as np

from reservoir_cli.arrays import Floats
from reservoir_cli.engines.lp.cuts.inflow_plan import InflowPlan
from reservoir_cli.engines.lp.cuts.passes import Passes
from reservoir_cli.engines.lp.cuts.planes import GUARD, VALUE
from reservoir_cli.engines.lp.cuts.risk import Risk
from reservoir_cli.evaluation.method import Context
from reservoir_cli.evaluation.metrics import VIOLATED
from reservoir_cli.inflows.markov import Markov
from reservoir_cli.model import features as uses
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.scenarios import Scenarios
from reservoir_cli.model.stakes import violation_cost

_ROUNDS = 4


def driest_line(problem: Problem, scenarios: Scenarios) -> Markov:
    """One scenario in which each site gets, from every period on, less than any of these brings.

    The worst that a fitted model allows would be a drought that no river has had. But the next
    year may be drier than these, so their driest is lowered by its distance from the driest 5%.
    """
    to_come = np.cumsum(scenarios.inflow[:, ::-1], axis=1)
    least = (2 * to_come.min(axis=0) - np.quantile(to_come, 0.05, axis=0))[::-1]
    falling = np.minimum.accumulate(np.maximum(least, 0.0))
    inflow = -np.diff(np.where(problem.inflows.losing, least, falling), axis=0, append=0.0)
    periods = len(inflow)
    return Markov.of_classes(
        problem.time, np.empty((periods, 0)), inflow[:, None], np.ones((periods, 1, 1))
    )


class Guards:
    def __init__(self, guarded: Passes, problem: Problem, chain: Markov) -> None:
        self.guarded = guarded
        time = replace(problem.time, discount=1.0)
        bare = replace(problem.without_end_values(), time=time, terms=())
        plan = InflowPlan.of_chain(replace(chain, time=time))
        self.passes, self.cost = Passes(bare, plan, "plan", Risk(1.0, 0.0)), violation_cost(bare)
        self.rounding = 1e-3 * VIOLATED * problem.volume_scale
        self.passes.rounding = self.rounding * self.cost

    def _corners(self) -> Floats:
        """(n, seasons, state): each lake to be filled is empty, alone and with those above."""
        problem, storing = self.passes.problem, self.passes.problem.storing
        required = [i for i, r in enumerate(problem.reservoirs) if r.required.any()]
        is_empty = np.vstack(
            [
                np.eye(problem.size, dtype=bool)[required],
                problem.reaches.T[required],
                np.ones(problem.size, bool),
            ]
        )
        states = np.tile(self.passes.start, (len(is_empty), len(self.passes.seasons), 1))
        states[..., : len(storing)] = np.where(is_empty, problem.spans[0], problem.spans[1])[
            :, None, storing
        ]
        return states

    def prepare(self, random: np.random.Generator) -> bool:
        """Find the first guards, and say whether the start itself is safe."""
        self.passes.backward(self._corners())
        for _ in range(_ROUNDS):
            self.passes.backward(self.passes.forward(random, np.ones(8, bool)).ends)
        return -self.passes.start_value() <= 1e3 * self.rounding * self.cost

    def refine(self, ends: Floats) -> None:
        """Look for more at the states (paths, seasons, state), and hand all of them over."""
        stocks = self.passes.stocks
        self.passes.backward(ends[..., :stocks])
        for own, cuts in zip(self.passes.cuts, self.guarded.cuts, strict=True):
            cuts.clear(GUARD)
            for outlook in range(cuts.count.shape[1]):
                found = own.of(min(outlook, own.count.shape[1] - 1), VALUE) / self.cost
                found = found[(np.abs(found[:, :-1]) > 1e-9).any(axis=1)]
                cuts.add_to(outlook, np.insert(found, [stocks] * len(cuts.lagged), 0.0, 1), GUARD)


def _with_sure_pumps(problem: Problem) -> Problem:
    """A pump takes only what lies above its lake's minimum, and nothing if the lake is below that.
    Where the minimum rises this is not convex, so guards do not count on the pump then."""
    transfers = []
    for transfer in problem.transfers:
        lake = problem.reservoirs[transfer.source]
        is_unsure = transfer.from_store & (lake.low > lake.span[0])
        capacity = np.where(is_unsure, transfer.minimum, transfer.capacity)
        transfers.append(replace(transfer, capacity=capacity) if is_unsure.any() else transfer)
    is_same = all(map(operator.is_, transfers, problem.transfers))
    return problem if is_same else replace(problem, transfers=tuple(transfers))


def guard(passes: Passes, training: Scenarios | None, context: Context) -> Guards | None:
    """Where a finite horizon has a required storage. `training` is what a model was fitted to."""
    problem = passes.problem
    if problem.time.cyclic or uses.required_storage not in problem.features:
        return None
    chain = passes.chain if training is None else driest_line(problem, training)
    sure = _with_sure_pumps(problem)
    for own in [sure] + [problem] * (sure is not problem):
        guards = Guards(passes, own, chain)
        if guards.prepare(context.random(1)) or training is not None:
            # Guards that ask for more than the problem does must stay out of the bound.
            passes.prices_guards = training is None and own is problem
            guards.refine(np.tile(passes.start, (1, len(passes.seasons), 1)))
            return guards
    # Guarding would hold all water back, for a drought that it could not see out anyway.
    context.notice(
        "the driest inflows that the model allows leave no way to keep every hard limit, so a "
        "violation is only charged for, by its probability"
    )
    return None
