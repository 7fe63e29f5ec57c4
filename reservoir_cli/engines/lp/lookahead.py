"""The best decision of one period, given what the water left is worth, for a batch at once."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from reservoir_cli.arrays import Bools, Floats, Ints, packed
from reservoir_cli.engines.inflow_state import distinct
from reservoir_cli.engines.lp.period import Period
from reservoir_cli.engines.lp.simplex import Shape, solve_each
from reservoir_cli.engines.lp.solvers import solve_linear
from reservoir_cli.errors import ResoError
from reservoir_cli.evaluation.policy import Decision, Observation
from reservoir_cli.jit.threads import spread
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.stakes import keeping_weights, moving_weights

_KEEP = 1e-7  # the cost that breaks ties, by `keeping_weights`


@dataclass(frozen=True)
class Choice:
    outflow: Floats  # (n, reservoirs)
    end: Floats
    draws: Floats  # (n, links)
    transfers: Floats
    memory: Floats
    duals: Floats  # (n, rows)
    flows: Floats  # (n, turbines whose head varies), scaled as in the program

    def towards(self, other: Choice, share: float) -> Choice:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Choice(*(own + share * (new - own) for own, new in pairs))


def alike(seen: Observation, case: Ints, apart: Ints) -> Iterator[tuple[Ints, Ints, Ints]]:
    """For each set of scenarios with one row and one `apart`: its distinct members, all of its
    members, and for each of those its place among the distinct."""
    assert seen.inflow is not None
    if len(seen) == 1:
        yield (np.zeros(1, np.int64),) * 3
        return
    key = seen.row * (apart.max() + 1) + apart
    for value in np.unique(key):
        members = np.flatnonzero(key == value)
        if seen.state is None:
            yield members, members, np.arange(len(members))
            continue
        parts = [case, seen.storage, seen.inflow]
        if seen.memory is not None and seen.memory.size:
            parts.append(np.nan_to_num(seen.memory, nan=-1.0))
        own, back = distinct([part[members] for part in parts])
        yield members[own], members, back


def decision_of(
    problem: Problem, count: int, parts: Iterable[tuple[Ints, Choice, Ints]]
) -> Decision:
    """From some scenarios, the choices of the distinct ones among them, and the way `back`."""
    widths = (problem.size, len(problem.links), len(problem.transfers))
    release, draws, moved = (np.empty((count, width)) for width in widths)
    for members, choice, back in parts:
        release[members], draws[members] = choice.outflow[back], choice.draws[back]
        moved[members] = choice.transfers[back]
    return Decision(release, None, draws if draws.size else None, moved if moved.size else None)


class LookAhead:
    """A period's program in the form that the compiled simplex takes."""

    def __init__(self, problem: Problem, row: int, period: Period) -> None:
        scaled = period.scaled
        self.problem, self.row, self.period = problem, row, period
        free = np.setdiff1d(np.arange(len(scaled.cost)), period.given)
        self.given = scaled.matrix[:, period.given].tocsr() / period.volume
        self.ends = np.searchsorted(free, np.concatenate([*period.ends, free[:0]]))
        self.slack = np.searchsorted(free, period.slack)
        # One more column holds the future, where cuts describe it.
        self.readout = period.readout[:, free]
        self.readout.resize(self.readout.shape[0], len(free) + 1)
        self.cost = np.append(scaled.cost[free], 0.0)
        stored, supplied = keeping_weights(problem)
        drawn, idle = supplied[[d for _, d in problem.links]], np.zeros(len(problem.memory))
        weights = np.concatenate([0 * stored, stored, drawn, -moving_weights(problem), idle])
        self.cost -= _KEEP / period.volume * (weights @ self.readout)
        self.minimum = np.array(
            [r.low[row] * (r.required[row] == 0 and not r.is_lossy) for r in problem.reservoirs]
        )
        self._stores = np.array([reservoir.stores for reservoir in problem.reservoirs])
        self._most_carried = 100 * (1 + np.abs(problem.inflows.typical).sum() / period.volume)
        _, rows, columns = period.heads.T
        self.per_rate = -scaled.unit[columns] / scaled.row_unit[rows]
        self.shape = Shape(
            packed(np.pad(scaled.matrix[:, free].toarray(), ((0, 0), (0, 1)))),
            np.append(scaled.low[free], 0.0),
            np.append(scaled.high[free], 0.0),
            packed(np.column_stack([rows, np.searchsorted(free, columns)])),
            np.empty((0, 0)),
            np.empty(0, np.int64),
            np.empty(0),
        )
        turbines = [problem.reservoirs[i].turbine for i in period.heads[:, 0]]
        self.turbines = [turbine for turbine in turbines if turbine]
        self.heads_move = any(t.head_weight or t.tailwater for t in self.turbines)

    def under_cuts(self, intercept: Floats, slope: Floats) -> Shape:
        """The future is worth the least of intercept + slope @ the end storages."""
        money, shape = self.period.scaled.money, self.shape
        slope = slope * (self.period.volume / money)
        # Measured from the most that it can be, the future starts at a bound of 0.
        top = np.minimum(shape.high[self.ends], self._most_carried)
        most = (intercept / money + np.maximum(slope, 0.0) @ top).min()
        return shape._replace(
            low=np.append(shape.low[:-1], -np.inf),
            cuts=packed(np.column_stack([-slope, np.ones(len(slope))])),
            cut_columns=np.append(self.ends, len(shape.low) - 1),
            cut_high=intercept / money - most,
        )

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
        cuts: Shape | None = None,
        last: Choice | None = None,
        memory: Floats | None = None,
    ) -> Choice:
        """The water left is worth `prices` (n, blocks of end storage), or what `cuts` allow."""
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
        cuts: Shape | None,
        last: Choice | None,
        lacking: Floats,
    ) -> tuple[Choice, Floats]:
        """As if `lacking` were there too. Also returns what is borrowed or violated."""
        period, problem, count = self.period, self.problem, len(storage)
        scaled, shape = period.scaled, self.shape if cuts is None else cuts
        cost = np.tile(self.cost, (1 if prices is None else count, 1))
        cost[:, -1] = -1.0
        if prices is not None:
            cost[:, self.ends] -= prices * (period.volume / scaled.money)
        held = lacking * self._stores
        given = [
            (storage + held)[:, problem.storing],
            np.nan_to_num(memory),
            inflow + lacking - held,
        ]
        given += [curve(storage[:, [i]]) for i, curve in period.readings]
        shift = packed((self.given @ np.concatenate(given, axis=1).T).T)
        low, high = scaled.row_low - shift, scaled.row_high - shift
        for slot, rows in period.ramps.items():
            free = np.ix_(np.isnan(memory[:, slot]), rows)
            low[free], high[free] = -np.inf, np.inf
        x, duals = self._branch(shape, cost, low, high, self._rates(storage, last) * self.per_rate)
        read = (self.readout @ x.T).T + period.constant
        widths = (problem.size, problem.size, len(problem.links), len(problem.transfers))
        outflow, end, *rest = np.split(read, np.cumsum(widths), axis=1)
        choice = Choice(
            outflow, end - held, rest[0], rest[1], rest[2], duals, x[:, shape.places[:, 1]]
        )
        return choice, x[:, self.slack].sum(axis=1)

    def _branch(
        self, shape: Shape, cost: Floats, low: Floats, high: Floats, entries: Floats
    ) -> tuple[Floats, Floats]:
        """Solve without the kinks. Then, at each that is passed, keep to its better side."""
        branches, stated = self.period.branches, high.copy()
        high[:, branches.ravel()] = np.inf
        x, duals = self._simplex(shape, cost, low, high, entries)
        is_open = np.ones((len(x), len(branches)), bool)
        while is_open.any():
            beyond = np.einsum("nc,krc->nkr", x, shape.matrix[branches]) - stated[:, branches]
            is_passed = is_open & (beyond.min(axis=2) > 1e-9)
            if not len(own := np.flatnonzero(is_passed.any(axis=1))):
                break
            kink, place = is_passed[own].argmax(axis=1), np.arange(len(own))
            is_open[own, kink], costs = False, cost[np.minimum(own, len(cost) - 1)]
            best, before = np.full(len(own), np.inf), high[own]
            nearest = 1 + beyond[own, kink, 1:].argmin(axis=1)
            for rows in (branches[kink, 0], branches[kink, nearest]):
                tried = before.copy()
                tried[place, rows] = stated[own, rows]
                found = self._simplex(shape, costs, low[own], tried, entries[own])
                wins = (total := (costs * found[0]).sum(axis=1)) < best
                best[wins], high[own[wins]] = total[wins], tried[wins]
                x[own[wins]], duals[own[wins]] = found[0][wins], found[1][wins]
        return x, duals

    def _simplex(
        self, shape: Shape, cost: Floats, low: Floats, high: Floats, entries: Floats
    ) -> tuple[Floats, Floats]:
        count = len(low)
        x, solved = np.empty((count, len(self.cost))), np.empty(count, bool)
        duals = np.empty(low.shape)

        def part(first: int, final: int) -> None:
            own = slice(first, final)
            costs = cost if len(cost) == 1 else cost[own]
            solve_each(
                shape, costs, low[own], high[own], entries[own], x[own], duals[own], solved[own]
            )

        spread(part, count, count * shape.matrix.size * 2e-9)
        for n in np.flatnonzero(~solved).tolist():
            x[n], duals[n] = by_highs(
                self.period, shape, cost[min(n, len(cost) - 1)], low[n], high[n], entries[n]
            )
        return x, duals

    def marginals(self, storage: Floats, choice: Choice) -> Floats:
        """(n, storing reservoirs): what one more unit at the start would add to a choice."""
        storing = self.problem.storing
        found = np.zeros(storage.shape)
        found[:, storing] = (self.given.T @ choice.duals.T).T[:, : len(storing)]
        for k, (i, row, _) in enumerate(self.period.heads):
            turbine = self.turbines[k]
            rise = (1 - turbine.head_weight) * turbine.productivity.gradient(storage[:, i])
            found[:, i] += choice.duals[:, row] * choice.flows[:, k] * self.per_rate[k] * rise
        return found[:, storing] * self.period.scaled.money


def by_highs(
    period: Period, shape: Shape, cost: Floats, row_low: Floats, row_high: Floats, entries: Floats
) -> tuple[Floats, Floats]:
    """One of the programs that `solve_each` takes."""
    from scipy import sparse

    matrix = np.pad(shape.matrix, ((0, len(shape.cuts)), (0, 0)))
    matrix[tuple(shape.places.T)] = entries
    matrix[len(shape.matrix) :, shape.cut_columns] = shape.cuts
    found = solve_linear(
        replace(
            period.scaled,
            matrix=sparse.csc_array(matrix),
            row_low=np.append(row_low, np.full(len(shape.cuts), -np.inf)),
            row_high=np.append(row_high, shape.cut_high),
            low=shape.low,
            high=shape.high,
            cost=cost,
            preference=0 * cost,
        )
    )
    if found is None:
        raise ResoError("no decision could be found from these storages and inflows")
    return found[0], found[1][: len(row_low)]
