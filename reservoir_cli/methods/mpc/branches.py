"""An ensemble as a tree, in which members share a decision until they have drawn apart."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from reservoir_cli.arrays import Floats, Ints

_FIRST = 6  # branches, from which a tree widens by equal ratios


@dataclass(frozen=True)
class Branches:
    """Nodes are sorted by lead. Each has the mean inflow of its members."""

    node_of: Ints  # (members, leads)
    parent: Ints  # (nodes,) -1 in the first period
    lead: Ints
    inflow: Floats  # (nodes, reservoirs)
    chance: Floats

    @property
    def leaves(self) -> Ints:
        return np.flatnonzero(self.lead == self.lead[-1])

    def paths(self) -> Floats:
        """(leaves, leads, reservoirs)"""
        member = np.unique(self.node_of[:, -1], return_index=True)[1]
        return self.inflow[self.node_of[member]]


def widths(leaves: int, leads: int, has_root: bool, is_fan: bool) -> Ints:
    """The number of nodes at each lead. A tree that `has_root` begins with one for all members."""
    growing = np.geomspace(leaves, leaves if is_fan else min(_FIRST, leaves), leads - has_root)
    return np.append(np.ones(int(has_root)), np.rint(growing[::-1])).astype(np.int64)


def _groups(members: Floats, counts: Ints) -> Ints:
    """(members, leads): Ward's clusters of the volumes so far, so many at each lead.

    Each clustering divides the one before it, and a lone flood is soon a branch of its own.
    """
    size = len(members)
    if not ((counts > 1) & (counts < size)).any():
        return np.where(counts > 1, np.arange(size)[:, None], 0)
    from scipy.cluster.hierarchy import linkage
    from scipy.spatial.distance import pdist

    merges = linkage(pdist(members.cumsum(axis=1).reshape(size, -1)), "ward")[:, :2].astype(int)
    above = np.arange(2 * size)
    above[merges] = size + np.arange(size - 1)[:, None]
    # Climb from each member through the merges that are made while so many clusters are left.
    group, made = np.tile(np.arange(size)[:, None], len(counts)), 2 * size - counts
    while (rises := (above[group] < made) & (above[group] > group)).any():
        group = np.where(rises, above[group], group)
    return np.asarray(group)


def branch(members: Floats, leaves: int, has_root: bool, is_fan: bool) -> Branches:
    """Of members (members, leads, reservoirs), with at most so many `leaves`."""
    size, leads, _ = members.shape
    group = _groups(members, widths(min(leaves, size), leads, has_root, is_fan))
    keys, node_of, counts = np.unique(
        group + 2 * size * np.arange(leads), return_inverse=True, return_counts=True
    )
    node_of = node_of.reshape(size, leads)
    parent, inflow = np.full(len(keys), -1), np.zeros((len(keys), members.shape[2]))
    parent[node_of[:, 1:]] = node_of[:, :-1]
    np.add.at(inflow, node_of, members)
    return Branches(node_of, parent, keys // (2 * size), inflow / counts[:, None], counts / size)
