"""Looking ahead by one linear program over the tree, for any network."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from reservoir_cli.arrays import Floats, Ints
from reservoir_cli.engines.lp.cuts.risk import Risk
from reservoir_cli.engines.lp.envelopes import concave_rewards
from reservoir_cli.engines.lp.pieces import in_blocks
from reservoir_cli.engines.lp.program import Scaled
from reservoir_cli.engines.lp.solvers import solve_linear
from reservoir_cli.engines.lp.stage import Stage
from reservoir_cli.engines.lp.support import CONVEX, KINKED
from reservoir_cli.engines.lp.tree import Targets, Trajectory, Tree, follow, holding
from reservoir_cli.evaluation.policy import Decision, Observation, Policy
from reservoir_cli.methods.mpc.branches import Branches
from reservoir_cli.methods.mpc.ending import at_the_end, prices_at, states_along
from reservoir_cli.model.packing import pack
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.stakes import violation_cost

# Where the chords of a curved penalty end, in units of its target.
_MISSES = np.concatenate([[0.0], np.geomspace(0.01, 1, 13), [1.5, 2.2, 3.3, 5, 8, 15, 50]])
# The ends of the blocks in which a storage is priced, from its present one, as shares of its span.
_BLOCKS = np.array([-1, -0.7, -0.5, -0.35, -0.2, -0.1, -0.04, 0, 0.04, 0.1, 0.2, 0.35, 0.5, 0.7, 1])
_RADII = (1.0, 0.2)  # of the passes along a trajectory, where one program cannot hold the physics

# For each leaf, rows of (intercepts, slopes on the end storages and the memory). Each list is one
# term of the leaf's value, which is the least of its planes.
Planes = list[list[tuple[Floats, Floats]]]


def passes(problem: Problem) -> int:
    """How many programs a decision takes."""
    is_held = CONVEX.bounds(problem) and not problem.features.keys() & KINKED
    return 1 if is_held else len(_RADII) + CONVEX.bounds(problem)


class ByProgram:
    has_root = True  # an inflow that is not known is taken at the members' mean

    def __init__(self, problem: Problem, base: Policy, risk: Risk) -> None:
        self.problem, self.base, self.risk = problem, base, risk
        self.physics, self.cost = pack(problem), violation_cost(problem)
        self.planned = concave_rewards(problem, problem.volume_scale)
        self.passes, self.is_convex = passes(self.planned), CONVEX.bounds(self.planned)

    def _planes(self, seen: Observation, tree: Branches, seasons: Ints) -> Planes:
        """The base policy's own cuts, or else its water values along each reservoir in turn."""
        problem, storing = self.problem, self.problem.storing
        end = at_the_end(problem, seen, tree.paths(), seasons)
        if own := getattr(self.base, "end_cuts", None):
            return list(own(end))
        planes: Planes = [[] for _ in range(len(end))]
        width = len(storing) + len(problem.memory)
        for k, i in enumerate(storing.tolist()):
            low, high = problem.reservoirs[i].span
            edges = np.unique(np.clip(seen.storage[0, i] + (high - low) * _BLOCKS, low, high))
            if len(edges) < 2:
                continue
            storages = np.tile(seen.storage, (1, len(edges) - 1, 1))
            storages[..., i] = 0.5 * (edges[1:] + edges[:-1])
            prices = -np.sort(-prices_at(self.base, end, storages)[..., i])
            rises = prices * np.diff(edges)
            intercepts = rises.cumsum(axis=1) - rises.sum(axis=1)[:, None] - prices * edges[1:]
            # Water in transit counts as part of the first store that it reaches.
            along = np.arange(width) == k
            for reach in problem.memory.reaches:
                stores = np.flatnonzero(problem.reaches[reach.to, storing])
                along[len(storing) + np.array(reach.slots)] = stores[:1].tolist() == [k]
            for leaf, intercept, price in zip(planes, intercepts, prices, strict=True):
                leaf.append((intercept, price[:, None] * along))
        return planes

    def _tree(self, seen: Observation, tree: Branches, seasons: Ints) -> Tree:
        time = self.problem.time
        row = np.where(tree.lead > 0, seasons[tree.lead], seen.row[0])
        weight, states = (
            tree.chance * time.discount**tree.lead,
            getattr(self.problem.inflows, "states", "-"),
        )
        ending = np.zeros((len(row), len(states)))
        if self._is_last(seasons):
            state = states_along(self.problem, seen, tree.paths(), seasons)
            ending[tree.leaves, 0 if state is None else state] = 1.0
        ending *= time.discount * weight[:, None]
        return Tree(tree.parent, tree.lead, row, tree.inflow, weight, ending, tree.chance)

    def decides_alone(self, seasons: Ints) -> bool:
        """With nothing to look ahead at. A horizon's last period needs no base policy."""
        return self._is_last(seasons) and self.problem.inflow_known

    def _is_last(self, seasons: Ints) -> bool:
        return not self.problem.time.cyclic and seasons[-1] == self.problem.time.periods - 1

    def _solve(self, stage: Stage, tree: Branches, planes: Planes) -> tuple[Floats, Floats] | None:
        """The columns' values, and the water values at the end of the first period."""
        stage.keep_water()
        whole, nodes = stage.program.scaled(), len(tree.parent)
        edges = np.append(_MISSES[:-1], np.inf)
        blocks = {
            k: (edges, whole.weight[k] * np.diff(_MISSES ** whole.exponent[k]) / np.diff(_MISSES))
            for k in np.flatnonzero(whole.weight).tolist()
        }
        linear, origin = in_blocks(whole, blocks)
        owner = origin % nodes
        if any(planes):
            parts = [stage.end[i] for i in self.problem.storing] + stage.carried
            columns = np.array([part.columns[tree.leaves] for part in parts]).T
            weight = stage.tree.weight[tree.leaves] / whole.money
            linear, leaf = _with_ends(linear, np.searchsorted(origin, columns), planes, weight)
            owner = np.append(owner, tree.leaves[leaf])
        if self.risk.weight and len(tree.node_of) > 1:
            linear = _with_risk(linear, owner, tree, stage.program.offset / whole.money, self.risk)
        if (found := solve_linear(linear)) is None:
            return None
        x = np.bincount(origin, found[0][: len(origin)]).clip(whole.low, whole.high)
        rows = np.array(stage.balance)[:, tree.lead == 1]
        prices = -(found[1][rows] / whole.row_unit[rows]).sum(axis=1) * whole.money
        return x * whole.unit, prices

    def _plan(
        self, seen: Observation, branches: Branches, seasons: Ints
    ) -> tuple[Targets, Floats] | None:
        """None if no program can be solved, as when losses must empty a reservoir."""
        memory, tree = seen.remembered(self.problem)[0], self._tree(seen, branches, seasons)
        problem = self.planned.starting_from(seen.storage[0], memory)
        planes = [] if self._is_last(seasons) else self._planes(seen, branches, seasons)
        targets, prices = holding(problem, tree), None
        path: Trajectory | None = None
        radii = (np.inf,) * self.is_convex + _RADII
        for radius in radii[: self.passes]:
            if radius < np.inf:
                path = follow(problem, self.physics, tree, targets)
            stage = Stage(problem, tree, path, radius, self.cost)
            if (found := self._solve(stage, branches, planes)) is not None:
                targets, prices = self._targets(stage, found[0]), found[1]
        return None if prices is None else (targets, prices)

    def _targets(self, stage: Stage, solution: Floats) -> Targets:
        """By releases, which hold under each member's own inflow."""
        problem, found = self.problem, stage.targets(solution)
        chosen = [reservoir.spillway is None for reservoir in problem.reservoirs]
        release = found.release + stage.values(stage.spill, solution) * chosen
        for k, (_, d) in enumerate(problem.links):  # a solver's rounding is no shortage
            asked = problem.demands[d].asked[stage.tree.row]
            found.supply[found.supply[:, k] > asked * (1 - 1e-7), k] = np.inf
        release *= 1 + 1e-10
        return found._replace(release=release, storage=np.full(release.shape, np.nan))

    @staticmethod
    def _decision(targets: Targets, nodes: Ints) -> Decision:
        supply, moved = (part[nodes] if part.size else None for part in targets[2:4])
        return Decision(targets.release[nodes], None, supply, moved)

    def decide(self, seen: Observation, tree: Branches, seasons: Ints) -> Decision:
        if (plan := self._plan(seen, tree, seasons)) is None:
            return self.base.decide(replace(seen, ensemble=None))
        return self._decision(plan[0], np.zeros(1, int))

    def water_values(
        self, seen: Observation, tree: Branches, seasons: Ints, end: Floats
    ) -> Floats | None:
        stores = [reservoir.stores for reservoir in self.problem.reservoirs]
        if len(seasons) < 2 or (plan := self._plan(seen, tree, seasons)) is None:
            return self.base.water_values(replace(seen, storage=end, ensemble=None))
        return np.where(stores, plan[1], np.nan)[None]

    def later(
        self, seen: Observation, tree: Branches, seasons: Ints
    ) -> Callable[[int, Observation], Decision]:
        """The decisions at a later lead, with a situation for each member."""
        if (plan := self._plan(seen, tree, seasons)) is None:
            return lambda lead, then: self.base.decide(then)
        return lambda lead, then: self._decision(plan[0], tree.node_of[:, lead])


def _extended(
    linear: Scaled, low: Floats, cost: Floats, entries: tuple[Floats, Ints, Ints], high: Floats
) -> Scaled:
    """With more columns, and with more rows that have these upper bounds."""
    from scipy import sparse

    rows, columns = linear.matrix.shape[0], linear.matrix.shape[1] + len(low)
    old = sparse.hstack([linear.matrix, sparse.csc_array((rows, len(low)))])
    new = sparse.csc_array((entries[0], entries[1:]), (len(high), columns))
    return replace(
        linear,
        matrix=sparse.csc_array(sparse.vstack([old, new])),
        row_low=np.append(linear.row_low, np.full(len(high), -np.inf)),
        row_high=np.append(linear.row_high, high),
        low=np.append(linear.low, low),
        high=np.append(linear.high, np.full(len(low), np.inf)),
        cost=np.append(linear.cost, cost),
        preference=np.append(linear.preference, 0 * cost),
    )


def _with_ends(linear: Scaled, ends: Ints, planes: Planes, weight: Floats) -> tuple[Scaled, Ints]:
    """With a column for each term of each leaf's value, and the leaf of each.

    `ends` (leaves, storages and slots) are the columns that the planes are functions of.
    """
    terms = [(leaf, *term) for leaf, own in enumerate(planes) for term in own]
    leaves, counts = np.array([t[0] for t in terms]), [len(t[1]) for t in terms]
    term = np.repeat(np.arange(len(terms)), counts)
    intercept, columns = np.concatenate([t[1] for t in terms]), ends[leaves[term]]
    slope = np.vstack([t[2] for t in terms]) * linear.unit[columns]
    steepest = np.abs(slope).max(axis=1)
    unit = float(np.median(steepest[steepest > 0])) if steepest.any() else 1.0
    size = np.maximum(steepest / unit, 1.0).clip(max=1e6)
    values = np.column_stack([-slope / unit, np.ones(len(term))]) / size[:, None]
    columns = np.column_stack([columns, len(linear.cost) + term])
    entries = values.ravel(), np.repeat(np.arange(len(term)), values.shape[1]), columns.ravel()
    free = np.full(len(terms), -np.inf)
    return _extended(linear, free, -weight[leaves] * unit, entries, intercept / unit / size), leaves


def _with_risk(linear: Scaled, owner: Ints, tree: Branches, gain: Floats, risk: Risk) -> Scaled:
    """The CVaR over the branches that follow today, after Rockafellar and Uryasev (2000).

    Each column has a node for its `owner`, and each node has a fixed `gain`.
    """
    branch = np.full(len(tree.parent), -1)
    branch[tree.node_of[:, 1:]] = tree.node_of[:, 1:2] - 1
    chance, first = tree.chance[tree.lead == 1], len(linear.cost)
    count, later = len(chance), np.flatnonzero((branch[owner] >= 0) & (linear.cost != 0))
    own, each = branch[owner[later]], np.arange(len(chance))
    size = (
        max(float(np.median(np.abs(linear.cost[later] / chance[own]))), 1e-9) if len(later) else 1.0
    )
    # Each branch's cost is at most a threshold, plus an excess of its own.
    values = np.concatenate([linear.cost[later] / chance[own] / size, np.full(2 * count, -1.0)])
    columns = np.concatenate([later, first + each, np.full(count, first + count)])
    entries = values, np.concatenate([own, each, each]), columns
    high = np.bincount(branch[1:], gain[1:]) / chance / size
    cost = linear.cost.copy()
    cost[later] *= 1 - risk.weight
    added = risk.weight * size * np.append(chance / max(risk.share, 0.5 * chance.min()), 1.0)
    low = np.append(np.zeros(count), -np.inf)
    return _extended(replace(linear, cost=cost), low, added, entries, high)
