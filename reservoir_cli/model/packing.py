"""The problem as a few record arrays, which is the form that compiled kernels take."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from reservoir_cli.arrays import Floats, Ints, Records
from reservoir_cli.model.curves import Curve
from reservoir_cli.model.problem import LEAVES, Demand, Penalty, Problem, Quantity
from reservoir_cli.model.schedule import Schedule


def _record(floats: str = "", ints: str = "", flags: str = "") -> np.dtype:
    kinds = ((floats, "f8"), (ints, "i8"), (flags, "?"))
    return np.dtype([(name, kind) for names, kind in kinds for name in names.split()], align=True)


# A curve is the index of its first knot in `Physics.knots`, or NONE.
NONE = -1
KNOT = _record("x y slope", flags="last")
_NO_KNOTS = np.zeros((0, 0), KNOT)
# `balanced` and `served` are the times of a node's two events, and `turn` its place in the order.
NODE = _record(
    "head_weight",
    "to spill_to first_feeder last_feeder first_link last_link "
    "turn balanced served first_served last_served first_place last_place "
    "productivity power tailwater level area leakage spillway",
    "stores lossy only_leaks can_spill waits shares",
)
PLACE = _record(ints="node first below")  # `first` and `below` count from the basin's first place
LIMITS = _record("low high required release_min release_max usable turbine max_energy evaporation")
# Read in a node's run of links, `ranked` gives the same links in the order of their ranks.
LINK = _record("consumed", "node demand previous choice rank ranked")
DEMAND = _record("exponent productivity", "last_link")
NEED = _record("amount weight turbine")
TERM = _record("exponent side", "quantity index curve")
TARIFF = _record("target weight")

FLOWS = _record(
    "end arrival release spill turbine energy evaporation leakage passed diverted violation"
)
DRAW = _record("limit taken total")  # `total` adds what the demand drew from earlier sources
# Record p also holds the figures of place p: `slack`, those from `room` on, `first`, `below`
# and `is_short`.
USER = _record(
    "unmet asked wanted weight exponent consumed share slack "
    "aim most floor ceiling give move room price ratio change upstream carried water",
    "place link rank first below",
    "done is_short",
)


class Physics(NamedTuple):
    nodes: Records  # NODE (reservoirs,)
    limits: Records  # LIMITS (rows, reservoirs)
    order: Ints  # the nodes, as they are balanced
    waiting: Ints  # the nodes that are served after another's turn, in runs
    places: Records  # PLACE: the nodes of each basin, in runs
    feeders: Records  # the nodes that send to each node, in runs
    links: Records  # LINK (links,)
    conduits: Floats  # (rows, links)
    demands: Records  # DEMAND (demands,)
    needs: Records  # NEED (rows, demands)
    terms: Records  # TERM (terms,)
    tariffs: Records  # TARIFF (rows, terms)
    knots: Records  # KNOT (rows, knots)


class Work(NamedTuple):
    """What one period leaves behind. Each thread needs its own."""

    flows: Records  # FLOWS (reservoirs,)
    draws: Records  # DRAW (links,)
    users: Records  # USER (links + reservoirs,): scratch for the allocation
    inverse: Records  # KNOT (reservoirs, knots): scratch for the losses of vectors


def new_work(physics: Physics) -> Work:
    nodes, links = len(physics.nodes), len(physics.links)
    # Spare records at the end keep two threads' arrays off one cache line.
    work = Work(
        np.zeros(nodes + 2, FLOWS)[:nodes],
        np.zeros(links + 6, DRAW)[:links],
        np.zeros(nodes + links + 2, USER),
        _NO_KNOTS,
    )
    work.draws["limit"] = np.inf
    return work


def usable_release(problem: Problem, i: int) -> Floats:
    """(rows,): the outflow above which water is called spill.

    It is the maximum release. Where none is stated, it is the most that the node has a use for.
    """
    reservoir = problem.reservoirs[i]
    uses = [reservoir.turbine.capacity] if reservoir.turbine else []
    if amounts := [demand.amount for demand in problem.demands if i in demand.sources]:
        uses.append(np.sum(amounts, axis=0))
    paid = any(t.quantity == Quantity.RELEASE and t.index == i for t in problem.terms)
    if paid or not uses or not reservoir.can_spill:
        return reservoir.release_max
    useful = np.max([*uses, reservoir.release_min], axis=0)
    return np.where(np.isfinite(reservoir.release_max), reservoir.release_max, useful)


def sharing_weight(problem: Problem, demand: Demand) -> Floats:
    """(rows,). A penalty that flattens is shared as its chord, which no unit can change."""
    if problem.allocation != "penalty" or demand.exponent >= 1:
        return demand.weight
    return demand.weight * np.where(demand.amount > 0, demand.amount, 1.0) ** (demand.exponent - 1)


class _Knots:
    def __init__(self, rows: int) -> None:
        self.rows, self.count = rows, 0
        self.blocks = [np.zeros((rows, 0), KNOT)]

    def add(self, curve: Curve | None) -> int:
        if curve is None:
            return NONE
        block = np.zeros((self.rows, curve.knots), KNOT)
        block["x"], block["y"], block["slope"] = curve.x, curve.y, curve.slope
        block["last"][:, -1] = True
        self.blocks.append(block)
        self.count += curve.knots
        return self.count - curve.knots

    def table(self) -> Records:
        return np.concatenate(self.blocks, axis=1, dtype=KNOT)


def pack(problem: Problem) -> Physics:
    knots = _Knots(problem.time.rows)
    nodes, limits, feeders = _pack_nodes(problem, knots)
    links, conduits, demands, needs = _pack_demands(problem)
    terms, tariffs = _pack_terms(problem, knots)
    order, waiting, places = _pack_schedule(problem.schedule, nodes)
    return Physics(
        nodes,
        limits,
        order,
        waiting,
        places,
        feeders,
        links,
        conduits,
        demands,
        needs,
        terms,
        tariffs,
        knots.table(),
    )


def _pack_nodes(problem: Problem, knots: _Knots) -> tuple[Records, Records, Records]:
    nodes = np.zeros(problem.size, NODE)
    limits = np.zeros((problem.time.rows, problem.size), LIMITS)
    drawn = np.array([source for source, _ in problem.links], np.int64)
    senders: list[list[int]] = [[] for _ in problem.reservoirs]
    feeders: list[int] = []
    for i, reservoir in enumerate(problem.reservoirs):
        node, limit, turbine = nodes[i], limits[:, i], reservoir.turbine
        for receiver in {reservoir.to, reservoir.spill_to} - {LEAVES}:
            senders[receiver].append(i)
        node["first_feeder"] = len(feeders)
        feeders += senders[i]
        node["last_feeder"] = len(feeders)
        node["first_link"], node["last_link"] = np.searchsorted(drawn, [i, i + 1])
        for name in ("to", "spill_to", "stores", "can_spill"):
            node[name] = getattr(reservoir, name)
        node["lossy"] = reservoir.is_lossy
        varies = reservoir.evaporation is not None or reservoir.spillway is not None
        node["only_leaks"] = reservoir.is_lossy and not varies
        for name in ("level", "area", "leakage", "spillway"):
            node[name] = knots.add(getattr(reservoir, name))
        for name in ("productivity", "power", "tailwater"):
            node[name] = knots.add(getattr(turbine, name, None))
        for name in ("low", "high", "required", "release_min", "release_max"):
            limit[name] = getattr(reservoir, name)
        limit["usable"] = usable_release(problem, i)
        if reservoir.evaporation is not None:
            limit["evaporation"] = reservoir.evaporation
        if turbine is not None:
            node["head_weight"], limit["turbine"] = turbine.head_weight, turbine.capacity
            limit["max_energy"] = np.inf if turbine.max_energy is None else turbine.max_energy

    return nodes, limits, np.array(feeders, np.int64)


def _pack_schedule(schedule: Schedule, nodes: Records) -> tuple[Ints, Ints, Records]:
    order, waiting = list[int](), list[int]()
    for time, event in enumerate(schedule.events):
        i, is_served = divmod(event, 2)
        node = nodes[i]
        node["served" if is_served else "balanced"] = time
        if not is_served:
            node["turn"], node["first_served"] = len(order), len(waiting)
            order.append(i)
        elif time > node["balanced"] + 1:
            node["waits"] = True
            waiting.append(i)
        nodes[order[-1]]["last_served"] = len(waiting)
    places, done = np.zeros(sum(map(len, schedule.basins)), PLACE), 0
    for basin in schedule.basins:
        own, place = places[done : done + len(basin)], {i: p for p, i in enumerate(basin)}
        own["node"], own["first"] = basin, np.arange(len(basin))
        own["below"] = [place.get(schedule.below[i], NONE) for i in basin]
        for p in np.flatnonzero(own["below"] != NONE):
            below = own[own[p]["below"]]
            below["first"] = min(below["first"], own[p]["first"])
        nodes["first_place"][basin], nodes["last_place"][basin] = done, (done := done + len(basin))
        drawn = [i for i in basin if nodes[i]["last_link"] > nodes[i]["first_link"]]
        nodes["shares"][basin] = nodes["served"][basin] < nodes["served"][drawn].max(initial=0)
    return np.array(order, np.int64), np.array(waiting, np.int64), places


def _pack_demands(problem: Problem) -> tuple[Records, Floats, Records, Records]:
    rows = problem.time.rows
    links, conduits = np.zeros(len(problem.links), LINK), np.zeros((rows, len(problem.links)))
    demands = np.zeros(len(problem.demands), DEMAND)
    needs = np.zeros((rows, len(problem.demands)), NEED)
    demands["last_link"] = NONE
    schedule = problem.schedule
    served = np.argsort(schedule.events)[1::2]
    rank = problem.ranks[1] if len(problem.demands) > 1 else [0]
    for k, (source, d) in sorted(enumerate(problem.links), key=lambda link: served[link[1][0]]):
        demand, choices = problem.demands[d], schedule.choices[d]
        choice = choices.index(source)

        links[k] = (demand.consumed, source, d, demands[d]["last_link"], choice, rank[d], 0)
        conduits[:, k] = demand.conduits[demand.sources.index(source)]
        demands[d]["last_link"] = k
    links["ranked"] = np.lexsort((links["rank"], links["node"]))
    for d, demand in enumerate(problem.demands):
        exponent = {"linear": 1.0, "quadratic": 2.0}.get(problem.allocation, demand.exponent)
        demands[d]["exponent"], demands[d]["productivity"] = max(exponent, 1), demand.productivity
        needs["amount"][:, d], needs["weight"][:, d] = (
            demand.amount,
            sharing_weight(problem, demand),
        )
        capacity = demand.turbine_capacity
        needs["turbine"][:, d] = np.inf if capacity is None else capacity
    return links, conduits, demands, needs


def _pack_terms(problem: Problem, knots: _Knots) -> tuple[Records, Records]:
    terms = np.zeros(len(problem.terms), TERM)
    tariffs = np.zeros((problem.time.rows, len(problem.terms)), TARIFF)
    for k, term in enumerate(problem.terms):
        function = term.function
        if isinstance(function, Penalty):
            side = 1.0 if function.above else -1.0
            terms[k] = (function.exponent, side, term.quantity, term.index, NONE)
            tariffs["target"][:, k], tariffs["weight"][:, k] = function.target, function.weight
        else:
            terms[k] = (1.0, 0.0, term.quantity, term.index, knots.add(function))
    return terms, tariffs
