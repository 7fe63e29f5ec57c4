"""A layered drawing of a directed graph, after Sugiyama, Tagawa and Toda (1981).

Layers and coordinates are the optima of linear programs, as in Gansner et al. (1993). Edges run
*along* the drawing, and the nodes of a layer stand side by side *across* it.
"""

from __future__ import annotations

import itertools
import random
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize, sparse

from reservoir_cli.arrays import Floats

Edge = tuple[int, int, float]  # tail, head, and how much it matters that it is short and straight

NODE_GAP, LAYER_GAP = 10.0, 26.0
_PORT_GAP = 9.0
_STARTS, _SWEEPS = 8, 8


@dataclass(frozen=True)
class Layout:
    """Coordinates are (along, across), from zero."""

    centres: Floats  # (nodes, 2)
    # For each edge, (points, 2). It runs straight within a layer and bends between two, in turn.
    routes: list[Floats]
    size: Floats
    crossings: int


@dataclass(frozen=True)
class Layers:
    """Each edge is a chain with a node in every layer that it passes. The added nodes come last."""

    rows: list[list[int]]
    chains: list[list[int]]
    weights: list[float]
    crossings: int


def _closest(count: int, edges: Sequence[Edge], gaps: Sequence[Edge]) -> Floats:
    """Positions with the least weighted length of the edges, where each gap (a, b, d) holds b at
    least d beyond a."""
    if not edges:
        return np.zeros(count)
    rows: list[tuple[dict[int, float], float]] = [({a: 1, b: -1}, -d) for a, b, d in gaps]
    for length, (a, b, _) in enumerate(edges, count):
        rows += [({a: sign, b: -sign, length: -1}, 0.0) for sign in (1, -1)]
    matrix = sparse.dok_array((len(rows), count + len(edges)))
    for k, (row, _) in enumerate(rows):
        for column, value in row.items():
            matrix[k, column] = value
    cost = [0.0] * count + [weight for _, _, weight in edges]
    found = optimize.linprog(cost, matrix.tocsr(), [limit for _, limit in rows], method="highs-ds")
    return np.asarray(found.x[:count] - found.x[:count].min())


class _Ordering:
    """The order within each layer, improved by barycentres and by swapping neighbours."""

    def __init__(self, rows: list[list[int]], links: Sequence[tuple[int, int]]) -> None:
        self.rows = [list(row) for row in rows]
        self.place = {node: k for row in rows for k, node in enumerate(row)}
        self.before, self.after = ({node: list[int]() for node in self.place} for _ in range(2))
        for a, b in links:
            self.after[a].append(b)
            self.before[b].append(a)

    def _crossed(self, left: int, right: int, *sides: dict[int, list[int]]) -> int:
        place = self.place
        return sum(place[a] > place[b] for side in sides for a in side[left] for b in side[right])

    def crossings(self) -> int:
        pairs = (pair for row in self.rows for pair in itertools.combinations(row, 2))
        return sum(self._crossed(*pair, self.after) for pair in pairs)

    def sweep(self, forward: bool) -> None:
        side = self.before if forward else self.after
        for row in self.rows if forward else self.rows[::-1]:
            # A node with no neighbour on that side keeps its place.
            slots = [k for k, node in enumerate(row) if side[node]]
            centres = {
                row[k]: sum(self.place[n] for n in side[row[k]]) / len(side[row[k]]) for k in slots
            }
            for k, node in zip(slots, sorted(centres, key=centres.__getitem__), strict=True):
                row[k], self.place[node] = node, k
        while self._swap():
            pass

    def _swap(self) -> bool:
        sides, has_swapped = (self.before, self.after), False
        for row in self.rows:
            for k in range(len(row) - 1):
                a, b = row[k : k + 2]
                if self._crossed(b, a, *sides) < self._crossed(a, b, *sides):
                    row[k : k + 2], has_swapped = (b, a), True
                    self.place[a], self.place[b] = k + 1, k
        return has_swapped


def layers(count: int, edges: Sequence[Edge]) -> Layers:
    """Of a connected graph without cycles."""
    layer = np.rint(_closest(count, edges, [(a, b, 1) for a, b, _ in edges])).astype(int).tolist()
    chains = []
    for a, b, _ in edges:
        passed = range(layer[a] + 1, layer[b])
        chains.append([a, *range(len(layer), len(layer) + len(passed)), b])
        layer += passed
    rows = [[node for node, own in enumerate(layer) if own == k] for k in range(max(layer) + 1)]
    links = [link for chain in chains for link in itertools.pairwise(chain)]
    best, fewest, shuffler = rows, _Ordering(rows, links).crossings(), random.Random(0)
    for step in range(_STARTS * _SWEEPS):
        if not fewest:
            break
        if not step % _SWEEPS:
            start = [shuffler.sample(row, len(row)) for row in rows] if step else rows
            ordering = _Ordering(start, links)
        ordering.sweep(forward=bool(step % 2))
        if (crossings := ordering.crossings()) < fewest:
            best, fewest = [list(row) for row in ordering.rows], crossings
    return Layers(best, chains, [weight for _, _, weight in edges], fewest)


def place(found: Layers, sizes: Floats) -> Layout:
    """`sizes` (nodes, 2) are those of the boxes. No edge passes through one."""
    count, rows, chains = len(sizes), found.rows, found.chains
    sizes = np.vstack([sizes, np.zeros((sum(map(len, rows)) - count, 2))])
    links = [
        (a, b, weight)
        for chain, weight in zip(chains, found.weights, strict=True)
        for a, b in itertools.pairwise(chain)
    ]
    gaps = [
        (a, b, (sizes[a, 1] + sizes[b, 1]) / 2 + NODE_GAP)
        for row in rows
        for a, b in itertools.pairwise(row)
    ]
    across = _closest(len(sizes), links, gaps)
    across -= (across - sizes[:, 1] / 2).min()
    starts, ends, reached = np.zeros(len(sizes)), np.zeros(len(sizes)), 0.0
    for row in rows:
        starts[row], ends[row] = reached, reached + sizes[row, 0].max()
        # Edges that go far to the side need more room to turn.
        aside = max((abs(across[a] - across[b]) for a, b, _ in links if a in row), default=0.0)
        reached = ends[row[0]] + LAYER_GAP + min(aside / 8, LAYER_GAP)
    along = (starts + ends) / 2
    tails, heads = (_ports(chains, across, sizes[:, 1], *end) for end in ((0, 1), (-1, -2)))
    routes = []
    for (first, *passed, last), tail, head in zip(chains, tails, heads, strict=True):
        points = [(along[first] + sizes[first, 0] / 2, tail), (ends[first], tail)]
        points += [(side[node], across[node]) for node in passed for side in (starts, ends)]
        points += [(starts[last], head), (along[last] - sizes[last, 0] / 2, head)]
        routes.append(np.array(points))
    size = np.array([ends.max(), (across + sizes[:, 1] / 2).max()])
    return Layout(np.column_stack([along, across])[:count], routes, size, found.crossings)


def _ports(chains: list[list[int]], across: Floats, widths: Floats, end: int, near: int) -> Floats:
    """Where each edge meets the box at one `end`: side by side, in the order of their `near` nodes.
    An edge that can run straight has the middle."""
    ports = np.zeros(len(chains))
    for node in {chain[end] for chain in chains}:
        own = [k for k, chain in enumerate(chains) if chain[end] == node]
        own.sort(key=lambda k: across[chains[k][near]])
        middle = np.abs([across[chains[k][near]] - across[node] for k in own]).argmin()
        steps = np.arange(len(own)) - middle
        gap = min(_PORT_GAP, 0.4 * widths[node] / max(np.abs(steps).max(), 1))
        ports[own] = across[node] + gap * steps
    return ports
