"""Looking ahead by dynamic programming, on a storage grid and the simulated physics."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from reservoir_cli.arrays import Floats, Ints, fingerprint
from reservoir_cli.engines.dp.grid import make_grid, nearest_state, slopes
from reservoir_cli.engines.dp.moves import MoveSearch, SearchStage, held_back
from reservoir_cli.engines.lp.cuts.risk import Risk
from reservoir_cli.engines.outcomes import Outcomes
from reservoir_cli.evaluation.policy import Decision, Observation, Policy
from reservoir_cli.methods.mpc.branches import Branches
from reservoir_cli.methods.mpc.ending import at_the_end, value_table
from reservoir_cli.methods.mpc.kernels import back_up_tree
from reservoir_cli.model.packing import pack
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.records import Physics

_STEP = 0.02  # between the inflows whose moves are listed, as a share of each
_KEPT_MOVES = 15_000_000


def _alike(physics: Physics, periods: int) -> Ints:
    """For each season, the first one with the same limits, demands and rewards."""
    tables = (physics.limits, physics.conduits, physics.needs, physics.tariffs, physics.knots)
    first: dict[str, int] = {}
    keys = (
        fingerprint(
            *(table[t] for table in (*tables, physics.rules, physics.allowances) if len(table) > t)
        )
        for t in range(periods)
    )
    return np.array([first.setdefault(key, t) for t, key in enumerate(keys)])


class MoveTables:
    """The moves under each season and inflow, listed when first needed. Inflows are rounded by far
    less than a forecast's error, so that most nodes find theirs listed already."""

    def __init__(self, problem: Problem, search: MoveSearch) -> None:
        self.search, self.storages = search, search.grid.storages
        self.rows = _alike(search.physics, problem.time.periods)
        self.small = 0.3 * np.abs(problem.inflows.typical) + 1e-9 * problem.volume_scale
        self.first = np.zeros((0, search.grid.size + 1), np.int64)
        self.reward = np.empty(0)
        self.position = np.empty((0, len(search.grid.levels)), np.float32)
        self.known: dict[tuple[int, ...], int] = {}
        self.used = 0

    def entries(self, seasons: Ints, inflow: Floats) -> Ints:
        if self.used > _KEPT_MOVES:
            self.known, self.used = {}, 0
        steps = np.rint(np.arcsinh(inflow / self.small) / _STEP).astype(np.int64)
        keys = map(tuple, np.column_stack([self.rows[seasons], steps]).tolist())
        known = self.known
        return np.array([known[key] if key in known else self._list(key) for key in keys])

    def _list(self, key: tuple[int, ...]) -> int:
        inflow = self.small * np.sinh(_STEP * np.array(key[1:]))
        counts, entry = np.empty(len(self.storages), np.int64), len(self.known)
        _, reward, position = self.search.moves(key[0], self.storages, inflow, inflow, counts)
        end = self.used + len(reward)
        self.first = _with_room(self.first, entry + 1)
        self.reward, self.position = _with_room(self.reward, end), _with_room(self.position, end)
        self.first[entry] = self.used + np.append(0, counts.cumsum())
        self.reward[self.used : end], self.position[self.used : end] = reward, position
        self.known[key], self.used = entry, end
        return entry


def _with_room(array: np.ndarray, length: int) -> np.ndarray:
    if length <= len(array):
        return array
    larger = np.empty((2 * length, *array.shape[1:]), array.dtype)
    larger[: len(array)] = array
    return larger


class OnGrid:
    def __init__(self, problem: Problem, base: Policy, levels: int, risk: Risk) -> None:
        self.problem, self.base, self.risk = problem, base, risk
        self.grid = make_grid(
            problem, [[i] for i in problem.storing], [levels] * len(problem.storing)
        )
        self.holds = bool(held_back(problem))
        self.stage = SearchStage(problem, pack(problem), self.grid, None, self.holds)
        self.tables = MoveTables(problem, self.stage.search)
        self.has_root = problem.inflow_known

    def decides_alone(self, seasons: Ints) -> bool:
        """With nothing to look ahead at. The base policy does that as well as a grid could."""
        return False

    def _reach(self, seen: Observation, tree: Branches) -> Ints:
        """(nodes,): the states that one reservoir could have filled up to, with a margin."""
        problem, grid = self.problem, self.grid
        if len(problem.storing) > 1 or any(r.is_lossy for r in problem.reservoirs):
            return np.full(len(tree.parent), grid.size)
        i, gain = problem.storing[0], np.maximum(tree.inflow, 0.0).sum(axis=1)[tree.node_of]
        most = np.empty(len(tree.parent))
        most[tree.node_of] = seen.storage[0, i] + 1.05 * (gain.cumsum(axis=1) - gain)
        # Interpolation looks one level higher with each period.
        level = (most - grid.base[i]) / (grid.spacing[i] or np.inf) + tree.lead + 4
        return np.asarray(level.clip(1, grid.size), np.int64)

    def _ahead(
        self, seen: Observation, tree: Branches, seasons: Ints, whole: bool
    ) -> tuple[Floats, Floats]:
        """The value of each end storage (nodes, grid states), and the first nodes' weights."""
        discount, weight, worst = self.problem.time.discount, self.risk.weight, self.risk.share
        ahead, values = np.zeros((2, len(tree.parent), self.grid.size))
        end = at_the_end(self.problem, seen, tree.paths(), seasons)
        ahead[tree.leaves] = value_table(self.base, self.grid, end)
        share = discount * tree.chance / tree.chance[tree.parent]
        entries, tables = self.tables.entries(seasons[tree.lead], tree.inflow), self.tables
        reach = np.full(len(share), self.grid.size) if whole else self._reach(seen, tree)
        moves = tables.first, tables.reward, tables.position
        back_up_tree(moves, self.grid.stride, entries, tree.parent, share, reach, ahead, values)
        first = tree.lead == self.has_root
        chance = tree.chance[first]
        if not self.has_root:
            here = values[first, nearest_state(self.grid, seen.storage)[0]]
            return ahead, self.risk.averse(chance[None], here[None])[0, 0]
        if weight:
            order = np.argsort(values[first], axis=0, kind="stable")
            tail = np.diff(
                np.minimum(chance[order].cumsum(axis=0) / max(worst, 1e-300), 1), axis=0, prepend=0
            )
            cvar = (tail * np.take_along_axis(values[first], order, axis=0)).sum(axis=0)
            ahead[0] += weight * (discount * cvar - ahead[0])
        return ahead, np.ones(1)

    def _choose(
        self, seen: Observation, inflow: Floats, chance: Floats, ahead: Floats, case: Ints
    ) -> Decision:
        """`inflow` and `ahead` are by node. An unknown inflow has the `chance` (cases, nodes)."""
        nodes = np.arange(len(inflow))
        outcomes = Outcomes(
            inflow, chance, np.tile(nodes, (len(chance), 1)), nodes, chance, 0 * nodes
        )
        found = self.stage.decide(seen.row, seen.storage, seen.inflow, outcomes, ahead, case)
        return Decision(found.release, supply=found.limit if self.holds else None)

    def decide(self, seen: Observation, tree: Branches, seasons: Ints) -> Decision:
        ahead, chance = self._ahead(seen, tree, seasons, False)
        first = slice(len(chance))
        return self._choose(seen, tree.inflow[first], chance[None], ahead[first], np.zeros(1, int))

    def water_values(self, seen: Observation, tree: Branches, seasons: Ints, end: Floats) -> Floats:
        ahead, chance = self._ahead(seen, tree, seasons, True)
        return slopes(self.grid, chance[None] @ ahead[: len(chance)], np.zeros(1, int), end)

    def later(
        self, seen: Observation, tree: Branches, seasons: Ints
    ) -> Callable[[int, Observation], Decision]:
        """The decisions at a later lead, with a situation for each member."""
        ahead = self._ahead(seen, tree, seasons, True)[0]

        def decide(lead: int, then: Observation) -> Decision:
            if then.inflow is not None:
                return self._choose(
                    then, tree.inflow, np.ones((1, 1)), ahead, tree.node_of[:, lead]
                )
            follows = (tree.parent == np.arange(len(ahead))[:, None]) * tree.chance
            chance = follows / tree.chance[:, None]
            return self._choose(then, tree.inflow, chance, ahead, tree.node_of[:, lead - 1])

        return decide
