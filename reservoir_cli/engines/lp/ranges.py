"""The least and the most water that any operation can have, which a relaxation is drawn around."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from reservoir_cli.arrays import Floats, Ints
from reservoir_cli.engines.lp.envelopes import samples
from reservoir_cli.engines.lp.tree import Tree, least_storage
from reservoir_cli.model.curves import Curve
from reservoir_cli.model.problem import LEAVES, Problem, Reservoir


def extremes(reservoir: Reservoir, row: Ints) -> Floats:
    """(3, nodes): the most that can rain on it, be lost from it, and go over its spillway."""

    def most(curve: Curve | None) -> Floats:
        if curve is None:
            return np.zeros(len(row))
        highest = samples(curve, 0.0, reservoir.capacity)[1].max(axis=1)
        return np.asarray(highest[row if len(highest) > 1 else 0 * row])

    depth = 0.0 if reservoir.evaporation is None else reservoir.evaporation[row]
    drawn = depth * most(reservoir.area)
    loss = np.maximum(drawn, 0.0) + most(reservoir.leakage)
    return np.array([np.maximum(-drawn, 0.0), loss, most(reservoir.spillway)])


@dataclass(frozen=True)
class Ranges:
    """Each array is (nodes, reservoirs, 2)."""

    start: Floats
    end: Floats
    inflow: Floats
    arrival: Floats

    def of(self, node: int) -> Ranges:
        return Ranges(*(part[[node]] for part in vars(self).values()))

    @classmethod
    def widest(cls, problem: Problem, row: Ints, driest: Floats, wettest: Floats) -> Ranges:
        spans, inflow = np.tile(problem.spans.T, (len(row), 1, 1)), np.stack([driest, wettest], 2)
        return cls(spans, spans, inflow, _arrivals(problem, row, spans, inflow))

    @classmethod
    def along(cls, problem: Problem, tree: Tree, wettest: Floats | None = None) -> Ranges:
        """Inflows are the tree's or, if `wettest` is given, anywhere from the tree's up to it."""
        reservoirs, reaches = problem.reservoirs, problem.pumped_reach.astype(float)
        inflow = np.stack([tree.inflow, tree.inflow if wettest is None else wettest], axis=2)
        high = np.array([r.high for r in reservoirs]).T[tree.row]
        rain, loss, overflow = np.array([extremes(r, tree.row) for r in reservoirs]).transpose(
            1, 2, 0
        )
        least = np.vstack([least_storage(problem, tree, loss + overflow), problem.initial])
        most_gain = (np.maximum(inflow[..., 1], 0.0) + rain) @ reaches
        there = problem.initial + problem.memory.under_way(problem.memory.initial, problem.size)
        # The extra last row is the start, where a parent of -1 leads.
        water = np.tile(there @ reaches, (len(tree) + 1, 1))
        for nodes in tree.layers():
            parent = tree.parent[nodes]
            water[nodes] = water[parent] + most_gain[nodes]
        most = np.vstack([np.minimum(water[:-1], high), problem.initial])
        both = np.stack([least, most], axis=2)
        start = both[tree.parent]
        return cls(start, both[:-1], inflow, _arrivals(problem, tree.row, start, inflow))


def _arrivals(problem: Problem, row: Ints, start: Floats, inflow: Floats) -> Floats:
    arrival, memory = np.zeros(inflow.shape), problem.memory
    rain = np.array([extremes(r, row)[0] for r in problem.reservoirs]).T
    supply = problem.spans[1] + np.maximum(inflow[..., 1].max(axis=0), 0.0) + rain.max(axis=0)
    supply += memory.under_way(memory.initial, problem.size)
    for reach in memory.reaches:  # no more than all the water above it, in every period on the way
        above = (
            supply[problem.pumped_reach[:, reach.node]].sum() + memory.initial[reach.slots].sum()
        )
        arrival[:, reach.to, 1] += above * (1 + len(memory))
    for t in (t for t in problem.transfers if t.from_store):
        arrival[:, t.to, 1] += np.minimum(t.capacity[row], start[:, t.source, 1])
    takers = {t.source for t in problem.transfers} | {i for i, _ in problem.links}
    for i, node in enumerate(problem.reservoirs):
        least, most = np.maximum(start[:, i] + inflow[:, i] + arrival[:, i], 0.0).T
        for t in (t for t in problem.transfers if t.source == i and not t.from_store):
            arrival[:, t.to, 1] += np.minimum(t.capacity[row], most)
        most = most + rain[:, i]
        if node.spillway is None and not any(i in demand.sills for demand in problem.demands):
            most = np.minimum(most, np.maximum(node.release_max[row], most - node.high[row]))
        is_plain = not (node.stores or node.delay or i in takers) and node.to == node.spill_to
        for to in {node.to, node.spill_to} - {LEAVES}:
            arrival[:, to] += np.column_stack([least * is_plain, most * (node.delay < 1)])
    return arrival
