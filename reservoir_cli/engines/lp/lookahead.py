"""The best decision of one period, given what the water left is worth, for a batch at once."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from reservoir_cli.arrays import Bools, Floats, Ints
from reservoir_cli.engines.inflow_state import distinct
from reservoir_cli.engines.lp.batches import Batch, Solved, solve_batch
from reservoir_cli.engines.lp.period import Period
from reservoir_cli.evaluation.policy import Decision, Observation
from reservoir_cli.model.problem import Problem
from reservoir_cli.simplex.tableau import NO_PLANES, Planes


@dataclass(frozen=True)
class Choice:
    outflow: Floats  # (n, reservoirs)
    end: Floats
    draws: Floats  # (n, links)
    transfers: Floats
    memory: Floats
    marginals: Floats  # (n, storing reservoirs): what one more unit at the start would add
    prices: Floats  # (n, balances) of energy

    def towards(self, other: Choice, share: float) -> Choice:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Choice(*(own + share * (new - own) for own, new in pairs))


def choose_apart(program: Ints, choose: Callable[[Ints], Choice]) -> Choice:
    """The choices of all situations, from those of each set of them that has one program."""
    if (program == program[0]).all():
        return choose(np.arange(len(program)))
    order = np.argsort(program, kind="stable")
    found = map(choose, np.split(order, np.flatnonzero(np.diff(program[order])) + 1))
    back, parts = np.argsort(order), zip(*(vars(choice).values() for choice in found), strict=True)
    return Choice(*(np.concatenate(part)[back] for part in parts))


def decision_for(seen: Observation, case: Ints, choose: Callable[[Ints], Choice]) -> Decision:
    """From the choices of the distinct scenarios alone. `case` is all else that they depend on."""
    assert seen.inflow is not None
    own: Ints = np.arange(len(seen))
    back = own
    if seen.state is not None and len(seen) > 1:
        parts = [seen.row, case, seen.storage, seen.inflow]
        if seen.memory is not None and seen.memory.size:
            parts.append(np.nan_to_num(seen.memory, nan=-1.0))
        own, back = distinct(parts)
    choice = choose(own)
    draws, moved = (part[back] if part.size else None for part in (choice.draws, choice.transfers))
    return Decision(choice.outflow[back], None, draws, moved, choice.prices[back])


class LookAhead:
    """A period's program, solved afresh for each situation so that no tie depends on another."""

    def __init__(self, problem: Problem, row: int, period: Period) -> None:
        self.problem, self.row, self.period = problem, row, period
        self.minimum = np.array(
            [r.low[row] * (r.required[row] == 0 and not r.is_lossy) for r in problem.reservoirs]
        )
        self._stores = np.array([reservoir.stores for reservoir in problem.reservoirs])
        turbines = [problem.reservoirs[i].turbine for i in period.heads[:, 0]]
        self.turbines = [turbine for turbine in turbines if turbine]
        self.heads_move = any(t.head_weight or t.tailwater for t in self.turbines)

    def _rates(self, storage: Floats, last: Choice | None) -> Floats:
        """(n, turbines): productivity, at the end storage and outflow of the last choice."""
        rates = np.empty((len(storage), len(self.turbines)))
        end, outflow = (storage, 0 * storage) if last is None else (last.end, last.outflow)
        for k, (i, turbine) in enumerate(zip(self.period.heads[:, 0], self.turbines, strict=True)):
            rates[:, k] = turbine.rate(storage[:, i], end[:, i], outflow[:, i], self.row)
        return rates

    def choose(
        self,
        storage: Floats,
        inflow: Floats,
        prices: Floats | None = None,
        cuts: tuple[Planes, Ints] | None = None,
        last: Choice | None = None,
        memory: Floats | None = None,
    ) -> Choice:
        """The water left is worth `prices` (n, blocks of end storage), or what `cuts` allow: some
        planes, and each situation's set of them."""
        memory = storage[:, :0] if memory is None else memory
        solve = partial(self._solve, storage, inflow, memory, prices, cuts, last)
        # A reservoir that is below its minimum releases nothing, and no other has to fill it.
        lacking = np.maximum(self.minimum - storage - inflow, 0.0)
        choice, slack = solve(lacking)
        # But water that is to pass through one must fill it first.
        while (passed := (lacking > 0) & self._lets_out(choice)).any():
            lacking = np.where(passed, 0.0, lacking)
            filled, more = solve(lacking)
            can_fill = passed.any(axis=1) & (more <= slack + 1e-9)
            for part, other in zip(vars(choice).values(), vars(filled).values(), strict=True):
                part[can_fill] = other[can_fill]
        return choice

    def _lets_out(self, choice: Choice) -> Bools:
        leaving, problem = choice.outflow.copy(), self.problem
        np.add.at(leaving.T, [t.source for t in problem.transfers], choice.transfers.T)
        np.add.at(leaving.T, [i for i, _ in problem.links], choice.draws.T)
        return leaving > 1e-9 * self.period.volume

    def _solve(
        self,
        storage: Floats,
        inflow: Floats,
        memory: Floats,
        prices: Floats | None,
        cuts: tuple[Planes, Ints] | None,
        last: Choice | None,
        lacking: Floats,
    ) -> tuple[Choice, Floats]:
        """As if `lacking` were there too. Also returns what is borrowed or violated."""
        period, problem, count = self.period, self.problem, len(storage)
        cost = np.tile(period.cost + period.keeping, (1 if prices is None else count, 1))
        if prices is not None:
            cost[:, period.ends] -= prices * (period.volume / period.money)
        held = lacking * self._stores
        given = [
            (storage + held)[:, problem.storing],
            np.nan_to_num(memory),
            inflow + lacking - held,
        ]
        given += [curve(storage[:, [i]]) for i, curve in period.readings]
        bounds = period.row_bounds[None]
        if len(period.branches) or np.isnan(memory).any():
            bounds = np.repeat(bounds, count, axis=0)
            for slot, rows in period.ramps.items():
                is_free = np.ix_(np.isnan(memory[:, slot]), np.arange(2), rows)
                bounds[is_free] = [[-np.inf], [np.inf]]
        planes, own = cuts or (NO_PLANES, np.zeros(count, np.int64))
        entries = self._rates(storage, last) * period.per_rate
        found = self._branch(planes, Batch(np.hstack(given), own, cost, bounds, entries))
        x = found.x[:, : len(period.cost)]
        read = (period.readout @ x.T).T + period.constant
        edges = np.cumsum([problem.size, problem.size, len(problem.links), len(problem.transfers)])
        outflow, end, draws, moved, carried = np.split(read, edges, axis=1)
        marginals = self._marginals(storage, found)
        choice = Choice(
            outflow,
            end - held,
            draws,
            moved,
            carried,
            marginals,
            found.duals[:, len(period.heads) :] * period.per_dual,
        )
        return choice, x[:, period.slack].sum(axis=1)

    def _branch(self, planes: Planes, batch: Batch) -> Solved:
        """Solve without the kinks. Then, at each that is passed, keep to its better side."""
        period, branches, high = self.period, self.period.branches, batch.row_bounds[:, 1]
        if not len(branches):
            return solve_batch(period, planes, batch)
        stated, high[:, branches.ravel()] = high.copy(), np.inf
        found = solve_batch(period, planes, batch)
        is_open = np.ones((len(high), len(branches)), bool)
        while is_open.any():
            beyond = found.x[:, len(period.cost) + branches] - stated[:, branches]
            is_passed = is_open & (beyond.min(axis=2) > 1e-9)
            if not len(own := np.flatnonzero(is_passed.any(axis=1))):
                break
            kink, place = is_passed[own].argmax(axis=1), np.arange(len(own))
            is_open[own, kink], found.value[own] = False, -np.inf
            nearest = 1 + beyond[own, kink, 1:].argmin(axis=1)
            sides = batch.take(own), batch.take(own)
            for side, rows in zip(sides, (branches[kink, 0], branches[kink, nearest]), strict=True):
                side.row_bounds[place, 1, rows] = stated[own, rows]
                tried = solve_batch(period, planes, side)
                wins = tried.value > found.value[own]
                high[own[wins]] = side.row_bounds[wins, 1]
                for part, other in zip(found, tried, strict=True):
                    part[own[wins]] = other[wins]
        return found

    def _marginals(self, storage: Floats, found: Solved) -> Floats:
        """More water is also more head."""
        period, storing = self.period, self.problem.storing
        rises = np.zeros(storage.shape)
        rises[:, storing] = found.rises[:, : len(storing)]
        for k, (i, _, column, _) in enumerate(period.heads):
            turbine = self.turbines[k]
            head = (1 - turbine.head_weight) * turbine.productivity.gradient(storage[:, i])
            gain = found.duals[:, k] * found.x[:, column] * period.per_rate[k]
            rises[:, i] += gain * head * period.money
        return rises[:, storing]
