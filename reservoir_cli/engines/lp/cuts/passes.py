"""The forward and backward passes of Pereira and Pinto (1991), on a Markov chain.

Forward, sampled scenarios give trial states. Backward, every outcome of the next period is solved
from each, and their duals give a cut to every outlook.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from reservoir_cli.arrays import Bools, Floats, Ints, packed
from reservoir_cli.engines.lp.batches import Batch, solve_batch
from reservoir_cli.engines.lp.cuts.inflow_plan import InflowPlan
from reservoir_cli.engines.lp.cuts.planes import Cuts, seasons_of
from reservoir_cli.engines.lp.cuts.policy import CutPolicy
from reservoir_cli.engines.lp.cuts.risk import Risk
from reservoir_cli.engines.lp.period import Period, Periods, Purpose, money_scale, plain_money
from reservoir_cli.engines.lp.ranges import Ranges
from reservoir_cli.engines.lp.tree import Tree
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.stakes import least_water_value, planning_discounts

_RUN = 160  # solves that share a warm start. It is fixed, so that threads change nothing.


@dataclass(frozen=True)
class Paths:
    """Horizons or cycles."""

    ends: Floats  # (n, seasons, state)
    state: Ints  # (n,) the hydrological one after the last season
    violates: Bools  # (n,) a hard limit

    def take(self, index: Ints) -> Paths:
        return Paths(self.ends[index], self.state[index], self.violates[index])


def _ranges(problem: Problem, plan: InflowPlan) -> Ranges:
    periods, ones = np.arange(problem.time.periods), np.ones(problem.time.periods)
    if problem.time.cyclic:
        return Ranges.widest(problem, periods, *plan.extremes)
    line = Tree(periods - 1, periods, periods, plan.extremes[0], ones, np.empty(0), ones)
    return Ranges.along(problem, line, plan.extremes[1])


def tour(points: Floats) -> Ints:
    """An order in which each point is near the one before, so that a basis serves for both."""
    order = np.argsort(points.sum(axis=1), kind="stable")
    if not 3 < len(points) <= 1000:
        return order
    gaps = np.abs(points[:, None] - points).sum(axis=2)
    for k in range(1, len(order)):
        gaps[:, order[k - 1]] = np.inf
        order[k] = gaps[order[k - 1]].argmin()
    return order


def _draw(random: np.random.Generator, probabilities: Floats, evenly: Bools) -> Ints:
    total = np.where(evenly[:, None], probabilities > 0, probabilities).cumsum(axis=1)
    return np.asarray((total <= random.random((len(total), 1)) * total[:, -1:]).sum(axis=1))


class Passes:
    def __init__(self, problem: Problem, plan: InflowPlan, purpose: Purpose, risk: Risk) -> None:
        self.problem, self.plan, self.chain, self.risk = problem, plan, plan.chain, risk
        self.seasons, memory = seasons_of(problem, plan.chain), problem.memory.initial
        self.stocks = len(problem.storing) + len(memory)
        stocks = problem.initial[problem.storing], np.nan_to_num(memory)
        self.start = np.concatenate([*stocks, plan.before])
        slots = [len(problem.storing) + k for reach in problem.memory.reaches for k in reach.slots]
        self._in_transit = np.isin(np.arange(len(self.start)), slots)
        self._trickle = 1e-6 * problem.volume_scale
        self.cuts = [Cuts(len(s.following), self.stocks, plan.lagged) for s in self.seasons]
        self.prices_guards = True  # whether the cuts on the value count what the guards charge
        self._periods, self._ranges = Periods(problem, purpose), _ranges(problem, plan)
        self._made: dict[tuple[int, int], Period] = {}
        # For each season, (its outlooks, the next season's outcomes), discounted.
        self.probabilities = [
            self.seasons[(t + 1) % len(self.seasons)].probabilities(season.following)
            for t, season in enumerate(self.seasons)
        ]
        self._tours = [
            self._tours_of(t, self.probabilities[t - 1].sum(axis=0))
            for t in range(len(self.seasons))
        ]
        self.rounding, self.solves = max(self._periods.rounding, 1e-11 * self._periods.money), 0

    def _program_of(self, t: int, outcome: Ints) -> Ints:
        """A number that is the same for outcomes with one program: at the end of a finite horizon
        each outlook has its own."""
        season = self.seasons[t]
        is_end = not self.problem.time.cyclic and t == len(self.seasons) - 1
        key = season.outcomes.row[outcome] * (len(season.following) + 1)
        return np.asarray(key + is_end * (1 + season.outlook[outcome]))

    def _period(self, t: int, program: int, is_opening: bool) -> Period:
        following = self.seasons[t].following
        if (key := divmod(program, len(following) + 1)) not in self._made:
            ending = following[key[1] - 1] if key[1] else None
            self._made[key] = self._periods.make(key[0], ending, self._ranges.of(t))
        if not is_opening:
            return self._made[key]
        return self._made[key].free_of(np.flatnonzero(np.isnan(self.problem.memory.initial)))

    def _tours_of(self, t: int, wanted: Floats) -> dict[int, list[Ints]]:
        """By program, the outcomes of each outlook that have any probability."""
        season, own, found = self.seasons[t], np.flatnonzero(wanted), dict[int, list[Ints]]()
        program, outlook = self._program_of(t, own), season.outlook[own]
        inflow = season.outcomes.inflow[season.outcomes.pattern]
        for pair in sorted(set(zip(program.tolist(), outlook.tolist(), strict=True))):
            members = own[(program == pair[0]) & (outlook == pair[1])]
            found.setdefault(pair[0], []).append(members[tour(inflow[members])])
        return found

    def _given(self, t: int, states: Floats, pattern: Ints) -> Floats:
        inflow = self.plan.inflow(t, pattern, states[:, self.stocks :])
        return np.hstack([states[:, : self.stocks], inflow])

    def _solve(
        self, t: int, tours: dict[int, list[Ints]], states: Floats, is_opening: bool = False
    ) -> tuple[Floats, Floats]:
        """(states, outcomes) optima, and their rises with the state."""
        season, count, stocks = self.seasons[t], len(states), self.stocks
        values = np.zeros((count, len(season.outlook)))
        rises = np.zeros((*values.shape, states.shape[1]))
        by_size = np.argsort(states.sum(axis=1), kind="stable")
        for program, own in tours.items():
            place, outcome, runs = _sequence(count, own)
            trial, pattern = by_size[place], season.outcomes.pattern[outcome]
            period = self._period(t, program, is_opening)
            batch = Batch.plain(
                period, self._given(t, states[trial], pattern), season.outlook[outcome]
            )
            found = solve_batch(
                period, self.cuts[t].planes(period, self.prices_guards), batch, runs
            )
            values[trial, outcome], slopes = found.value, found.rises[:, :stocks]
            if len(lagged := self.plan.lagged):
                carried = found.rises[:, stocks + lagged] * self.plan.gain[t, pattern]
                slopes = np.hstack([slopes, carried])
            rises[trial, outcome] = slopes
            self.solves += len(trial)
        return values, rises

    def cuts_at(self, t: int, states: Floats) -> tuple[Floats, Floats]:
        """For each outlook of season t, a cut at each of these end states, and its height there."""
        following = (t + 1) % len(self.seasons)
        # With nothing in transit, any slope however steep is a dual. One above the cost of a loan
        # would pay a program to borrow without end, so the slope is taken just above nothing.
        lift = np.where(self._in_transit, np.maximum(self._trickle - states, 0.0), 0.0)
        values, rises = self._solve(following, self._tours[following], states + lift)
        values -= np.einsum("nki,ni->nk", rises, lift)
        weights = self.risk.averse(self.probabilities[t], values)
        slope, height = (
            np.einsum("nok,nki->oni", weights, rises),
            np.einsum("nok,nk->on", weights, values),
        )
        return packed(np.dstack([slope, height - np.einsum("oni,ni->on", slope, states)])), height

    def improve(self, t: int, states: Floats) -> Floats:
        """Add the cuts that tell something new at these end states, and return their heights."""
        at = np.array(list({state.tobytes(): state for state in states}.values()))
        cuts, height = self.cuts_at(t, at)
        self.cuts[t].add(cuts, height < self.cuts[t].lowest(at)[1] - self.rounding)
        return height

    def backward(self, ends: Floats) -> None:
        """Over a finite horizon, at the states (paths, seasons, state)."""
        for t in reversed(range(len(self.seasons) - 1)):
            self.improve(t, ends[:, t])

    def forward(
        self,
        random: np.random.Generator,
        evenly: Bools,
        after: Paths | None = None,
        policy: CutPolicy | None = None,
    ) -> Paths:
        """From the problem's start, or on from the end of other cycles. A path that is drawn
        `evenly` finds all that is possible equally likely. A `policy` may decide."""
        chain, count = self.chain, len(evenly)
        if after is None:
            state = _draw(random, np.tile(chain.initial_state, (count, 1)), evenly)
            states = np.tile(self.start, (count, 1))
        else:
            state, states = after.state, after.ends[:, -1]
        ends, violates = (
            np.empty((count, len(self.seasons), len(self.start))),
            np.zeros(count, bool),
        )
        for t, season in enumerate(self.seasons):
            is_opening = t == 0 and after is None
            chances = chain.opening if is_opening else chain.probability[t]
            pattern = _draw(random, chances[state], evenly)
            outcome, given = season.outcomes.index[state, pattern], self._given(t, states, pattern)
            stocks, violated = self._step(t, outcome, given, is_opening)
            if policy is not None:
                stocks = self._led(policy, t, outcome, given, is_opening)
            states = ends[:, t] = np.hstack([stocks, given[:, self.stocks + self.plan.lagged]])
            state = _draw(random, chain.transition[t, state, pattern], evenly)
            violates |= violated
        self.solves += count * len(self.seasons)
        return Paths(ends, state, violates)

    def _step(self, t: int, outcome: Ints, given: Floats, is_opening: bool) -> tuple[Floats, Bools]:
        """The best end storages and memory, and whether a limit is violated on the way to them."""
        stocks, violates = np.empty((len(given), self.stocks)), np.empty(len(given), bool)
        programs = self._program_of(t, outcome)
        for program in set(programs.tolist()):
            period, own = self._period(t, program, is_opening), programs == program
            batch = Batch.plain(period, given[own], self.seasons[t].outlook[outcome[own]], True)
            x = solve_batch(period, self.cuts[t].planes(period), batch).x
            stocks[own], violates[own] = (
                x[:, period.ends] * period.volume,
                x[:, period.slack].max(axis=1) > 1e-7,
            )
        return stocks, violates

    def _led(
        self, policy: CutPolicy, t: int, outcome: Ints, given: Floats, is_opening: bool
    ) -> Floats:
        problem, season, stores = self.problem, self.seasons[t], len(self.problem.storing)
        storage = np.zeros((len(given), problem.size))
        storage[:, problem.storing], memory, inflow = np.hsplit(given, [stores, self.stocks])
        memory = np.tile(problem.memory.initial, (len(given), 1)) if is_opening else memory
        situations = season.outcomes.row[outcome], season.outlook[outcome], storage, inflow, memory
        choice = policy.choose(t, *situations)
        if problem.inflows.losing.any():  # the programs know no storage below that
            np.maximum(choice.end, problem.spans[0], out=choice.end)
        return np.hstack([choice.end[:, problem.storing], choice.memory])

    def start_value(self) -> float:
        """What the cuts allow from the problem's start."""
        index = self.seasons[0].outcomes.index
        probabilities = np.bincount(index.ravel(), self.chain.opening.ravel()).astype(float)
        values = self._solve(0, self._tours_of(0, probabilities), self.start[None], True)[0]
        return float(self.risk.averse(probabilities[None], values)[0, 0] @ values[0])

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


def _sequence(states: int, tours: list[Ints]) -> tuple[Ints, Ints, Ints]:
    """The state and the outcome of each solve, and the edges of the runs that share a warm start.

    Each tour is walked to and fro, for one state after another.
    """
    places, outcomes, runs, done = [], [], [], 0
    for own in tours:
        count = states * len(own)
        place, step = np.divmod(np.arange(count), len(own))
        places.append(place)
        outcomes.append(own[np.where(place % 2, len(own) - 1 - step, step)])
        pieces = -(-count // _RUN)
        runs += [done + count * piece // pieces for piece in range(pieces)]
        done += count
    return np.concatenate(places), np.concatenate(outcomes), np.array([*runs, done])
