"""The order in which the nodes of a network pass through a period.

A node has two *events*: its water is balanced, and later its demands are served and the rest flows
on. The nodes whose demands share the same water form a *basin*: a tree of junctions with the
reservoirs that feed it. A basin's demands wait until all of those reservoirs have released.
"""

from __future__ import annotations

import heapq
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from reservoir_cli.arrays import Ints
from reservoir_cli.model.curves import Curve
from reservoir_cli.model.problem import LEAVES, Demand, Problem, Quantity


@dataclass(frozen=True)
class Schedule:
    events: list[int]  # 2 * i balances node i, and 2 * i + 1 serves it
    basins: list[list[int]]  # of two nodes or more; each subtree is a run that ends with its root
    below: list[int]  # by node: the next one down in its basin, or LEAVES
    choices: list[list[int]]  # by demand: its sources, in the order in which it draws on them

    @property
    def order(self) -> list[int]:
        """The nodes, as they are balanced."""
        return [event // 2 for event in self.events if event % 2 == 0]


class _Events:
    """Which events must come before which."""

    def __init__(self, problem: Problem) -> None:
        self.after: list[set[int]] = [set() for _ in range(2 * problem.size)]
        for i, node in enumerate(problem.reservoirs):
            self.after[2 * i].add(2 * i + 1)
            self.after[2 * i + 1] |= {2 * to for to in (node.to, node.spill_to) if to != LEAVES}
        for transfer in problem.transfers:
            if not transfer.from_store:
                self.after[2 * transfer.source].add(2 * transfer.to)

    def following(self, first: int) -> set[int]:
        found, waiting = {first}, [first]
        while waiting:
            new = self.after[waiting.pop()] - found
            found |= new
            waiting += new
        return found

    def prefer(self, earlier: Iterable[int], later: int) -> bool:
        """Put those events before `later` that can be. False if one cannot."""
        earlier = set(earlier)
        possible = earlier - self.following(later)
        for event in possible:
            self.after[event].add(later)
        return possible == earlier

    def in_order(self, rank: Ints) -> list[int]:
        """A node is served as soon as it can be; other ties go by rank."""
        waiting = Counter(later for events in self.after for later in events)
        ready = sorted((0, rank[e // 2], e) for e in range(len(self.after)) if not waiting[e])
        found = []
        while ready:
            found.append(heapq.heappop(ready)[2])
            for later in self.after[found[-1]]:
                waiting[later] -= 1
                if not waiting[later]:
                    heapq.heappush(ready, (-(later % 2), rank[later // 2], later))
        return found


def _below(problem: Problem) -> list[int]:
    """A basin goes on while the river below has no storage, no delay and still has demands."""
    drawn, below = {source for source, _ in problem.links}, [LEAVES] * problem.size
    for i in reversed(range(problem.size)):
        to = problem.reservoirs[i].to
        if (
            to != LEAVES
            and not problem.reservoirs[i].delay
            and not problem.reservoirs[to].stores
            and (to in drawn or below[to] != LEAVES)
        ):
            below[i] = to
    return below


def _trees(below: list[int], rank: Ints) -> list[list[int]]:
    trees: list[list[int]] = [[] for _ in below]
    above = defaultdict(list)
    for i in np.argsort(rank).tolist():
        above[below[i]].append(i)
    for i in range(len(below)):
        trees[i] = [member for child in above[i] for member in trees[child]] + [i]
    return [trees[root] for root in above[LEAVES]]


def _choices(problem: Problem, demand: Demand) -> list[int]:
    """As listed, except that water passes a source upstream before one below it."""
    left, found = list(demand.preferred), []
    while left:
        found.append(next(i for i in left if problem.reaches[left, i].sum() == 1))
        left.remove(found[-1])
    return found


def make_schedule(problem: Problem) -> Schedule:
    below, choices = _below(problem), [_choices(problem, demand) for demand in problem.demands]
    events, (rank, demand_rank) = _Events(problem), problem.ranks
    basin_of = {i: tree for tree in _trees(below, rank) for i in tree}
    pairs = [pair for d in np.argsort(demand_rank) for pair in pairwise(choices[d])]
    # Demands that list their sources in opposite orders make one basin of them.
    trial = _Events(problem)
    for first, second in pairs:
        if not trial.prefer([2 * first + 1], 2 * second + 1):
            loop = (
                e // 2
                for e in trial.following(2 * second + 1)
                if 2 * first + 1 in trial.following(e)
            )
            for i in sorted(set(loop), key=lambda i: rank[i]):
                if basin_of[i] is not basin_of[second]:
                    joined = basin_of[second] + basin_of[i]
                    basin_of |= dict.fromkeys(joined, joined)
    basins = [basin for i, basin in basin_of.items() if i == basin[0] and len(basin) > 1]
    drawn = {source for source, _ in problem.release_links}
    onward = [transfer for transfer in problem.transfers if not transfer.from_store]
    for basin in basins:
        members = set(basin)
        known = [2 * i for i in basin if problem.reservoirs[i].stores]
        known += [
            2 * i + 1
            for i, node in enumerate(problem.reservoirs)
            if {node.to, node.spill_to} & members
            and (i not in members or node.spill_to in members - {node.to})
        ]
        known += [2 * transfer.source for transfer in onward if transfer.to in members]
        for i in (i for i in basin if i in drawn):
            events.prefer(known, 2 * i + 1)
    for first, second in pairs:
        if basin_of[first] is basin_of[second] or not events.prefer([2 * first + 1], 2 * second):
            events.prefer([2 * first], 2 * second)
            events.prefer([2 * first + 1], 2 * second + 1)
    for transfer in sorted(onward, key=lambda t: (rank[t.source], rank[t.to])):
        # A transfer tops up what the river brings, so it waits to see how much that is.
        to, basin = transfer.to, basin_of[transfer.to]
        feeding = [i for i, r in enumerate(problem.reservoirs) if to in (r.to, r.spill_to)]
        lakes = [i for i in basin if problem.reservoirs[i].stores and i != to]
        earlier = [2 * i + 1 for i in feeding] + [2 * i for i in lakes]
        events.prefer(earlier, 2 * transfer.source)
    return Schedule(events.in_order(rank), basins, below, choices)


def contested_links(problem: Problem) -> list[int]:
    """Those whose draw the allocation may get wrong, since it weighs only the shortages of one
    basin in one period. The least valuable come first."""
    reservoirs, schedule, found = problem.reservoirs, problem.schedule, []
    if not problem.links:
        return []
    users = np.bincount([source for source, _ in problem.links], minlength=problem.size)
    has_use = np.array([r.stores or bool(r.turbine) or r.must_release for r in reservoirs])
    has_use[[transfer.source for transfer in problem.transfers]] = True
    priced = {
        (term.quantity, term.index) for term in problem.terms if isinstance(term.function, Curve)
    }
    has_use[[i for quantity, i in priced if quantity == Quantity.RELEASE]] = True
    rivalled = (problem.reaches @ users > 1).tolist()
    used_below = ((problem.reaches & ~np.eye(problem.size, dtype=bool)) @ has_use).tolist()
    for k, (i, d) in enumerate(problem.links):
        demand, has_rival = problem.demands[d], rivalled[i]
        is_priced = bool({(Quantity.DRAW, k), (Quantity.SUPPLY, d)} & priced)
        is_wanted_below = demand.used_up > 0 and used_below[i]
        can_wait = i != schedule.choices[d][-1] and has_rival
        has_own_use = reservoirs[i].turbine or not reservoirs[i].stores
        if (
            i in demand.sills  # only a limit on its draw can hedge it
            or is_wanted_below
            or can_wait
            or (is_priced and has_rival)
            or ((Quantity.DRAW, k) in priced and has_own_use)
        ):
            found.append(k)
    rank, demand_rank = problem.ranks
    return sorted(
        found, key=lambda k: (-demand_rank[problem.links[k][1]], rank[problem.links[k][0]])
    )
