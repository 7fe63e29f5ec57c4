"""A demand's `smallest_cut`: where a policy would cut it by less, the water is supplied instead.

This amends decisions, and is no part of the physics. Every method plans without it, so an optimum
is still a bound.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from reservoir_cli.arrays import Bools, Floats
from reservoir_cli.evaluation.metrics import SHORT
from reservoir_cli.evaluation.policy import Decision
from reservoir_cli.evaluation.trace import Trace
from reservoir_cli.model.problem import Demand, Problem
from reservoir_cli.model.ranking import transfer_order


def _stores_for(problem: Problem, demand: Demand) -> list[int]:
    """The reservoirs that could release more for it: its own sources, and then those upstream.

    What upstream ones must add follows from the period's inflow, and so needs that to be known.
    """
    own = [i for i in demand.preferred if problem.reservoirs[i].stores]
    feeds = problem.pumped_reach[:, list(demand.sources)].sum(axis=1) * problem.inflow_known
    above = [i for i in problem.storing.tolist() if feeds[i] and i not in own]
    return own + sorted(above, key=lambda i: (problem.reaches[i].sum(), problem.ranks[0][i]))


def _canals_for(problem: Problem, demand: Demand) -> list[int]:
    feeds = problem.reaches[:, list(demand.sources)].sum(axis=1) * problem.inflow_known
    return [k for k in transfer_order(problem) if feeds[problem.transfers[k].to]]


class SmallCuts:
    def __init__(self, problem: Problem) -> None:
        self.problem, demands = problem, problem.demands
        self.amount = np.array([demand.amount for demand in demands]).T
        self.smallest = np.array([demand.smallest_cut for demand in demands]) * (1 - 1e-7)
        self.stores = [_stores_for(problem, demand) for demand in demands]
        self.canals = [_canals_for(problem, demand) for demand in demands]
        self.served = np.array([d for _, d in problem.links])
        self.rounding = 1e-12 * problem.volume_scale

    def missing(self, trace: Trace, periods: int | slice) -> Floats:
        """(n, ..., demands): each shortage that is too small to be a cut; else 0."""
        amount = self.amount[trace.scenarios.timeline.row[:, periods]]
        short = amount - trace.flows.supply[:, periods]
        return np.where((short > SHORT * amount) & (short < self.smallest * amount), short, 0.0)

    def would_amend(self, trace: Trace, plan: Decision) -> bool:
        """False only if no period of the trace could be amended."""
        n, t, _ = np.nonzero(self.missing(trace, slice(None)))
        if plan.supply is not None or plan.transfer is not None:
            return bool(len(n))
        low = np.array([r.low for r in self.problem.reservoirs]).T[trace.scenarios.rows[n, t]]
        return bool((trace.flows.storage[n, t] > low + self.rounding).any())

    def amend(
        self, decision: Decision, trace: Trace, t: int, follow: Callable[[Decision], None]
    ) -> None:
        """The trace holds period `t` under the decision; `follow` runs that period again.

        One way of finding the water is tried after another. A way is kept if the demand gains by
        it, no other demand loses, and no hard limit is violated further.
        """
        if not (wanted := self.missing(trace, t).any(axis=0)).any():
            return
        problem, flows = self.problem, trace.flows
        limits_draws, moves = decision.supply is not None, decision.transfer is not None
        decision = decision.in_full(problem, len(trace.total))
        for d in sorted(np.flatnonzero(wanted).tolist(), key=lambda d: problem.ranks[1][d]):
            ways: list[tuple[int | None, int | None]] = [(i, None) for i in self.stores[d]]
            ways = [(None, None)] * limits_draws + ways
            if moves:
                ways += [(i, k) for k in self.canals[d] for i in (None, *self.stores[d])]
            for store, canal in ways:
                if not (lacking := self.missing(trace, t)[:, d]).any():
                    break
                supply, violation = flows.supply[:, t].copy(), flows.violation[:, t].sum(axis=1)
                drawn = lacking / (1 - problem.demands[d].loss)
                tried = self._raised(decision, trace, t, d, drawn, store, canal)
                follow(_either(lacking > 0, tried, decision))
                gain = flows.supply[:, t] - supply
                is_kept = (gain[:, d] > SHORT * lacking) & (gain.min(axis=1) >= -self.rounding)
                is_kept &= flows.violation[:, t].sum(axis=1) <= violation + self.rounding
                decision = _either(is_kept & (lacking > 0), tried, decision)
                if not is_kept[lacking > 0].all():
                    follow(decision)

    def _raised(
        self,
        decision: Decision,
        trace: Trace,
        t: int,
        d: int,
        volume: Floats,
        store: int | None,
        canal: int | None,
    ) -> Decision:
        """With so much more `volume` for demand `d`. The others keep the draws that they have."""
        problem, flows, demand = self.problem, trace.flows, self.problem.demands[d]
        release, storage, _, transfer, _ = (part.copy() for part in vars(decision).values())
        draws = flows.draw[:, t] if flows.draw.shape[2] else flows.supply[:, t][:, self.served]
        supply = np.where(self.served == d, np.inf, draws)
        # A lake gives up storage for its intake, and not its release.
        lakes = list(demand.sills)
        if canal is not None:
            volume = volume / (1 - problem.transfers[canal].loss)
            transfer[:, canal] = flows.transfer[:, t, canal] + volume
            lakes.append(problem.transfers[canal].source)
        for i in {*lakes, store} - {None}:
            assert i is not None
            spill = flows.spill[:, t, i] * (problem.reservoirs[i].spillway is None)
            more = 0.0 if i in lakes else volume
            release[:, i], storage[:, i] = flows.release[:, t, i] + spill + more, np.nan
        return replace(decision, release=release, storage=storage, supply=supply, transfer=transfer)


def _either(is_first: Bools, first: Decision, second: Decision) -> Decision:
    pairs = zip(vars(first).values(), vars(second).values(), strict=True)
    return Decision(*(np.where(is_first[:, None], *pair) for pair in pairs))
