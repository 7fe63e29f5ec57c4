"""The forward and backward passes of Pereira and Pinto (1991), on a Markov chain.

Forward, a sampled scenario gives trial storages. Backward, every outcome of the next period is
solved from each, and their duals give a cut to every outlook. The memory counts as more storages.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from reservoir_cli.arrays import Floats
from reservoir_cli.engines.lp.cuts.node import Node
from reservoir_cli.engines.lp.cuts.planes import Cuts, averse, seasons_of
from reservoir_cli.engines.lp.cuts.policy import CutPolicy
from reservoir_cli.engines.lp.period import Periods, Purpose, money_scale, plain_money
from reservoir_cli.engines.lp.ranges import Ranges
from reservoir_cli.engines.lp.tree import Tree
from reservoir_cli.inflows.markov import Markov
from reservoir_cli.jit.threads import each
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.stakes import least_water_value, planning_discounts

_THREADED_FROM = 400  # rows times solves


@dataclass(frozen=True)
class Risk:
    weight: float = 0.0
    share: float = 1.0


@dataclass(frozen=True)
class Path:
    """One horizon or cycle."""

    ends: Floats  # (seasons, storing reservoirs + slots)
    state: int  # after it
    violates: bool  # a hard limit


def _ranges(problem: Problem, chain: Markov) -> Ranges:
    periods = np.arange(problem.time.periods)
    driest, wettest = chain.inflow.min(axis=1), chain.inflow.max(axis=1)
    if problem.time.cyclic:
        return Ranges.widest(problem, periods, driest, wettest)
    line = Tree(
        periods - 1,
        periods,
        periods,
        driest,
        np.ones(len(periods)),
        np.empty(0),
        np.ones(len(periods)),
    )
    return Ranges.along(problem, line, wettest)


class Passes:
    def __init__(self, problem: Problem, chain: Markov, purpose: Purpose, risk: Risk) -> None:
        self.problem, self.chain, self.risk = problem, chain, risk
        self.seasons, memory = seasons_of(problem, chain), problem.memory.initial
        self.start = np.append(problem.initial[problem.storing], np.nan_to_num(memory))
        periods, count = Periods(problem, purpose), problem.time.periods
        ranges, is_finite = _ranges(problem, chain), not problem.time.cyclic
        self.nodes: list[list[Node]] = []
        for t, season in enumerate(self.seasons):
            if is_finite and t == count - 1:
                made = [periods.make(t, ending, ranges.of(t)) for ending in season.following]
            else:
                made = [periods.make(t, None, ranges.of(t))] * len(season.following)
            free = np.flatnonzero(np.isnan(memory) & is_finite & (t == 0)).tolist()
            self.nodes.append([Node(period.free_of(free)) for period in made])
        # For each season, (its outlooks, the next season's outcomes), discounted.
        self.probabilities = [
            self.seasons[(t + 1) % count].probabilities(season.following)
            for t, season in enumerate(self.seasons)
        ]
        self.rounding, self.solves = max(periods.rounding, 1e-11 * periods.money), 0

    def _solve(self, t: int, wanted: Floats, storages: Floats) -> tuple[Floats, Floats]:
        """(storages, outcomes) optima and their rises, for the outcomes that have any
        probabilities."""
        season, count = self.seasons[t], len(storages)
        inflow = season.outcomes.inflow[season.outcomes.pattern]
        values = np.zeros((count, len(inflow)))
        rises = np.zeros((*values.shape, storages.shape[1]))

        def solve(outlook: int) -> None:
            own = np.flatnonzero((season.outlook == outlook) & (wanted > 0))
            given = np.empty((count, len(own), storages.shape[1] + inflow.shape[1]))
            given[..., : storages.shape[1]] = storages[:, None]
            given[..., storages.shape[1] :] = inflow[own]
            found, slopes = self.nodes[t][outlook].values(given.reshape(-1, given.shape[2]))
            values[:, own] = found.reshape(count, len(own))
            rises[:, own] = slopes.reshape(count, len(own), storages.shape[1])

        solves = count * int(np.count_nonzero(wanted))
        self.solves += solves
        is_long = solves * self.nodes[t][0].rows > _THREADED_FROM * len(self.nodes[t])
        each(solve, range(len(self.nodes[t])), threaded=is_long)
        return values, rises

    def cuts(self, t: int, storages: Floats) -> list[Cuts]:
        """For each outlook of season t, a cut at each of these end storages."""
        probabilities, risk = self.probabilities[t], self.risk
        values, rises = self._solve(
            (t + 1) % len(self.seasons), probabilities.sum(axis=0), storages
        )
        weights = np.array(
            [averse(probabilities, found, risk.weight, risk.share) for found in values]
        )
        slope = np.einsum("nok,nki->oni", weights, rises)
        intercept = np.einsum("nok,nk->on", weights, values)
        intercept -= np.einsum("oni,ni->on", slope, storages)
        return [Cuts(*parts) for parts in zip(intercept, slope, strict=True)]

    def backward(self, ends: Floats) -> None:
        """Over a finite horizon, add the cuts that tell something new at the storages
        (paths, seasons, storing reservoirs)."""
        for t in reversed(range(len(self.seasons) - 1)):
            at = np.array(list({storage.tobytes(): storage for storage in ends[:, t]}.values()))
            for node, cuts in zip(self.nodes[t], self.cuts(t, at), strict=True):
                is_new = cuts.heights(at).diagonal() < node.cuts.value(at) - self.rounding
                if is_new.any():
                    node.add(cuts.take(np.flatnonzero(is_new)))

    def forward(
        self,
        random: np.random.Generator,
        after: Path | None = None,
        evenly: bool = False,
        policy: CutPolicy | None = None,
    ) -> Path:
        """From the problem's start, or on from the end of another cycle. Drawing `evenly` makes
        all that is possible equally likely. A `policy` decides in place of the programs."""

        def draw(probabilities: Floats) -> int:
            total = np.cumsum(probabilities > 0 if evenly else probabilities)
            return int(total.searchsorted(random.random() * total[-1], side="right"))

        chain, storage = self.chain, self.start if after is None else after.ends[-1]
        state = draw(chain.initial_state) if after is None else after.state
        storing = self.problem.storing
        ends, violates = np.empty((len(self.seasons), len(storage))), False
        for t, season in enumerate(self.seasons):
            is_first = t == 0 and after is None
            probabilities = chain.opening[state] if is_first else chain.probability[t, state]
            pattern = draw(probabilities)
            outlook = int(season.outlook[season.outcomes.index[state, pattern]])
            inflow = chain.inflow[t, pattern]
            ends[t], violated = self.nodes[t][outlook].step(np.concatenate([storage, inflow]))
            if policy is not None:
                start = np.zeros((1, self.problem.size))
                start[0, storing], memory = np.split(storage, [len(storing)])
                memory = self.problem.memory.initial if is_first else memory
                choice = policy.choose(t, t, outlook, start, inflow[None], memory[None])
                ends[t] = np.append(choice.end[0, storing], choice.memory[0])
                if self.problem.inflows.losing.any():  # the programs know no storage below that
                    ends[t, : len(storing)] = np.maximum(
                        ends[t, : len(storing)], self.problem.spans[0, storing]
                    )
            storage, violates = ends[t], violates or violated
            state = draw(chain.transition[t, state, pattern])
        self.solves += len(ends)
        return Path(ends, state, violates)

    def start_value(self) -> float:
        """What the cuts allow from the start of a finite horizon."""
        outcomes = self.seasons[0].outcomes
        probabilities = np.bincount(outcomes.index.ravel(), self.chain.opening.ravel()).astype(
            float
        )
        values = self._solve(0, probabilities, self.start[None])[0][0]
        return float(
            np.sum(averse(probabilities[None], values, self.risk.weight, self.risk.share) * values)
        )

    def bound(self, estimate: float) -> float | None:
        """What a value from the start proves, allowing for terms too slight for the solver to
        see."""
        problem, money = self.problem, money_scale(self.problem)
        if (planning_discounts(problem) != problem.time.discount).any():
            return None
        if money > 2 * plain_money(problem):
            return None  # a violation costs so much that the solver's rounding is worth real money
        is_slight = least_water_value(problem) * problem.volume_scale < 1e-2 * money
        return estimate + is_slight * 1e-8 * money * problem.time.periods * problem.size

    def all_cuts(self) -> list[list[Cuts]]:
        return [[node.cuts for node in nodes] for nodes in self.nodes]
