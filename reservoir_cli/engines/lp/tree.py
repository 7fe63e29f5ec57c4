"""Periods joined in a tree, and what the physics makes of targets on it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from reservoir_cli.arrays import Floats, Ints, Labelled, Records, packed
from reservoir_cli.evaluation.policy import Decision
from reservoir_cli.inflows.markov import Layer, Markov
from reservoir_cli.jit.compiler import leaf
from reservoir_cli.jit.references import refer
from reservoir_cli.model.memory_kernels import recall, remember
from reservoir_cli.model.physics import step
from reservoir_cli.model.problem import Problem, Units
from reservoir_cli.model.records import FLOWS, Physics, Work, new_work
from reservoir_cli.model.rewards import net_energy, reward
from reservoir_cli.model.scenarios import Scenarios


@dataclass(frozen=True)
class Tree:
    """Parents come before their children. Known scenarios make a forest of chains."""

    parent: Ints  # (nodes,) -1 in the first period
    period: Ints
    row: Ints
    inflow: Floats  # (nodes, reservoirs)
    weight: Floats  # (nodes,) probability times discount
    ending: Floats  # (nodes, states) the weight of each state's terminal value
    chance: Floats  # (nodes,) the probability alone
    closing: Floats | None = None  # (nodes, reservoirs) the least that must be left in store

    def __len__(self) -> int:
        return len(self.parent)

    def layers(self) -> list[Ints]:
        """The nodes of each period."""
        order = np.argsort(self.period, kind="stable")
        return np.split(order, np.flatnonzero(np.diff(self.period[order])) + 1)

    @classmethod
    def of_layers(cls, chain: Markov, layers: list[Layer], first_row: int = 0) -> Tree:
        first = np.cumsum([0] + [len(layer.weight) for layer in layers])
        period = np.repeat(np.arange(len(layers)), np.diff(first))
        parent, state, pattern, weight = (
            np.concatenate([getattr(layer, part) for layer in layers])
            for part in ("parent", "state", "pattern", "weight")
        )
        discount, last = chain.time.discount, layers[-1]
        chance, weight = weight, weight * discount**period
        ending = np.zeros((len(period), len(chain.states)))
        ending[first[-2] :] = chain.transition[len(layers) - 1, last.state, last.pattern]
        return cls(
            np.where(period > 0, parent + first[period - 1], -1),
            period,
            chain.row_of(first_row + period, state, pattern),
            chain.inflow[period, pattern],
            weight,
            ending * discount * weight[:, None],
            chance,
        )

    @classmethod
    def of_scenarios(cls, problem: Problem, scenarios: Scenarios) -> Tree:
        """Each scenario has the weight 1, since each is solved for its own sake."""
        count, length, size = scenarios.inflow.shape
        period, discount = np.tile(np.arange(length), count), problem.time.discount
        probabilities = scenarios.final_probabilities
        ending = np.zeros((count * length, probabilities.shape[1]))
        if not problem.time.cyclic:
            ending[length - 1 :: length] = probabilities * discount**length
        return cls(
            np.where(period > 0, np.arange(count * length) - 1, -1),
            period,
            scenarios.rows.flatten(),
            scenarios.inflow.reshape(-1, size).copy(),
            discount**period,
            ending,
            np.ones(len(period)),
        )


def least_storage(problem: Problem, tree: Tree, loss: Floats | float = 0.0) -> Floats:
    """(nodes, reservoirs): the least that an operation which keeps the hard limits can end with."""
    low, required = (
        np.array([getattr(r, part) for r in problem.reservoirs]).T[tree.row]
        for part in ("low", "required")
    )
    gain, least = tree.inflow - loss, np.tile(problem.initial, (len(tree) + 1, 1))
    for nodes in tree.layers():  # a parent of -1 leads to the extra row
        least[nodes] = np.clip(least[tree.parent[nodes]] + gain[nodes], required[nodes], low[nodes])
    return least[:-1]


_OPTIONAL = ("transfer", "price")


class Targets(NamedTuple):
    release: Floats  # (nodes, reservoirs)
    storage: Floats  # NaN where the release is to be followed
    supply: Floats  # (nodes, links)
    transfer: Floats  # (nodes, transfers); NaN follows the default rule
    price: Floats  # (nodes, balances) of energy, as the program saw them; else NaN

    def labelled(self, units: Units, *dims: str) -> dict[str, Labelled]:
        """As a result stores them, with the dimensions that stand for the nodes."""
        last = ("reservoir", "reservoir", "link", "route", "bus")
        parts = zip(self._fields, self, last, strict=True)
        return {
            name: Labelled(
                values, (*dims, dim), units.energy_price if dim == "bus" else units.volume
            )
            for name, values, dim in parts
            if name not in _OPTIONAL or values.size
        }

    @classmethod
    def stored(cls, arrays: Mapping[str, NDArray[Any]]) -> Targets:
        none = arrays["release"][..., :0]
        return cls._make(arrays.get(n, none) if n in _OPTIONAL else arrays[n] for n in cls._fields)

    @classmethod
    def of_plan(cls, problem: Problem, tree: Tree, plan: Decision) -> Targets:
        """Of a rule that names releases in every period of the tree's scenarios."""
        pairs = zip(holding(problem, tree), vars(plan).values(), strict=True)
        return cls(*(free if own is None else own.reshape(free.shape) for free, own in pairs))


class Trajectory(NamedTuple):
    """An operation that the physics has carried out."""

    targets: Targets
    start: Floats  # (nodes, reservoirs)
    flows: Records  # FLOWS (nodes, reservoirs)
    draw: Floats  # (nodes, links)
    transfer: Floats  # (nodes, transfers)
    memory: Floats  # (nodes + 1, slots) at each one's end, and last at the start
    energy: Floats  # (nodes,) less what pumps use
    earned: Floats  # (nodes,) weighted, with the terminal value

    @property
    def value(self) -> float:
        return float(self.earned.sum())


@leaf
def _walk_tree(
    physics: Physics, work: Work, parent: Ints, row: Ints, inflow: Floats, path: Trajectory
) -> None:
    physics, work, targets = refer(physics), refer(work), path.targets
    for n in range(len(parent)):
        for i in range(inflow.shape[1] if parent[n] >= 0 else 0):
            path.start[n, i] = path.flows[parent[n], i].end
        for k in range(len(work.draws)):
            work.draws[k].limit = targets.supply[n, k]
        for k in range(len(work.moves)):
            work.moves[k].target = targets.transfer[n, k]
        if physics.slots:
            recall(physics, work, row[n], path.memory[parent[n] if parent[n] >= 0 else len(parent)])
        step(
            physics, work, row[n], path.start[n], inflow[n], targets.release[n], targets.storage[n]
        )
        for i in range(inflow.shape[1]):
            path.flows[n, i] = work.flows[i]
        for k in range(len(work.draws)):
            path.draw[n, k] = work.draws[k].taken
        for k in range(len(work.moves)):
            path.transfer[n, k] = work.moves[k].taken
        if physics.slots:
            remember(physics, work, row[n], path.memory[n])
        path.energy[n] = net_energy(physics, work, row[n])
        path.earned[n] = reward(physics, work, row[n])


def follow(problem: Problem, physics: Physics, tree: Tree, targets: Targets) -> Trajectory:

    start, flows = np.tile(problem.initial, (len(tree), 1)), np.empty(tree.inflow.shape, FLOWS)
    draw, (energy, earned) = np.empty(targets.supply.shape), np.empty((2, len(tree)))
    moved, memory = (
        np.empty(targets.transfer.shape),
        np.tile(problem.memory.initial, (len(tree) + 1, 1)),
    )
    path = Trajectory(
        Targets(*map(packed, targets)), start, flows, draw, moved, memory, energy, earned
    )
    _walk_tree(physics, new_work(physics), tree.parent, tree.row, tree.inflow, path)
    earned, last = tree.weight * earned, tree.ending.any(axis=1)
    value = problem.terminal_values(flows["end"][last], tree.ending.shape[1])
    earned[last] += (value * tree.ending[last]).sum(axis=1)
    return path._replace(earned=earned)


def holding(problem: Problem, tree: Tree) -> Targets:
    """Release no more than the limits force."""
    shape = tree.inflow.shape
    return Targets(
        np.zeros(shape),
        np.full(shape, np.nan),
        np.full((len(tree), len(problem.links)), np.inf),
        np.full((len(tree), len(problem.transfers)), np.nan),
        np.full((len(tree), problem.balances), np.nan),
    )
