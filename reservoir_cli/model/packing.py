"""Laying a problem out in the records of `records.py`."""

from __future__ import annotations

import numpy as np

from reservoir_cli.arrays import Floats, Ints, Records
from reservoir_cli.model.curves import Curve
from reservoir_cli.model.packing_works import pack_works
from reservoir_cli.model.problem import LEAVES, Demand, Penalty, Problem, Quantity
from reservoir_cli.model.records import (
    DEMAND,
    DISPATCH,
    KNOT,
    LIMITS,
    LINK,
    NEED,
    NODE,
    NONE,
    PLACE,
    TARIFF,
    TERM,
    Part,
    Physics,
)
from reservoir_cli.model.schedule import Schedule


def usable_release(problem: Problem, i: int) -> Floats:
    """(rows,): the outflow above which water is called spill.

    It is the maximum release. Where none is stated, it is the most that the node has a use for.
    """
    reservoir = problem.reservoirs[i]
    uses = [reservoir.turbine.capacity] if reservoir.turbine else []
    if amounts := [u.asked for u in problem.demands if i in u.sources and i not in u.sills]:
        uses.append(np.sum(amounts, axis=0))
    paid = any(t.quantity == Quantity.RELEASE and t.index == i for t in problem.terms)
    if paid or not uses or not reservoir.can_spill or reservoir.is_regulated:
        return reservoir.release_max
    useful = np.max([*uses, reservoir.release_min], axis=0)
    return np.where(np.isfinite(reservoir.release_max), reservoir.release_max, useful)


def sharing_weight(problem: Problem, demand: Demand) -> Floats:
    """(rows,), for a draw that is missing. A penalty that flattens is shared as its chord, which no
    unit can change."""
    exponent = sharing_exponent(problem, demand)
    weight: Floats = demand.weight * (1 - demand.loss) ** exponent
    if problem.allocation != "penalty" or demand.exponent >= 1:
        return weight
    return weight * np.where(demand.amount > 0, demand.amount, 1.0) ** (demand.exponent - 1)


def sharing_exponent(problem: Problem, demand: Demand) -> float:
    return {"linear": 1.0, "quadratic": 2.0}.get(problem.allocation, max(demand.exponent, 1.0))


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
        *pack_works(problem, nodes),
        _parts(problem, nodes),
        problem.power.grid if problem.power and not problem.power.is_merit_order else None,
    )


def _parts(problem: Problem, nodes: Records) -> Part:
    """Each holds wherever a test that guards one of its helpers can."""
    has_rivals = (nodes["last_link"] - nodes["first_link"] > 1) | nodes["shares"] | nodes["waits"]
    penalised = {term.quantity for term in problem.terms if isinstance(term.function, Penalty)}
    must_release = any(reservoir.must_release for reservoir in problem.reservoirs)
    has = {
        Part.DEMANDS: problem.demands or problem.transfers or must_release,
        Part.SHARING: has_rivals.any(),
        Part.LOSSES: nodes["lossy"].any(),
        Part.WORKS: (nodes["has_works"] | nodes["is_fed"]).any() or len(problem.memory),
        Part.TARGETS: problem.power or penalised & {Quantity.ENERGY, Quantity.PLANT},
    }
    return Part(sum(part for part, is_used in has.items() if is_used))


def _pack_nodes(problem: Problem, knots: _Knots) -> tuple[Records, Records, Records]:
    nodes = np.zeros(problem.size, NODE)
    limits = np.zeros((problem.time.rows, problem.size), LIMITS)
    drawn = [2 * i + (i not in problem.demands[d].sills) for i, d in problem.links]
    bounds = np.searchsorted(drawn, np.arange(2 * problem.size + 1))
    nodes["first_intake"], nodes["first_link"] = bounds[:-1:2], bounds[1::2]
    nodes["last_link"] = bounds[2::2]
    senders: list[list[int]] = [[] for _ in problem.reservoirs]
    feeders: list[int] = []
    for i, reservoir in enumerate(problem.reservoirs):
        node, limit, turbine = nodes[i], limits[:, i], reservoir.turbine
        for receiver in {reservoir.to, reservoir.spill_to} - {LEAVES}:
            senders[receiver].append(i)
        node["first_feeder"] = len(feeders)
        feeders += senders[i]
        node["last_feeder"] = len(feeders)
        for name in ("to", "spill_to", "stores", "can_spill"):
            node[name] = getattr(reservoir, name)
        node["lossy"] = reservoir.is_lossy
        varies = reservoir.evaporation is not None or reservoir.spillway is not None
        node["only_leaks"] = reservoir.is_lossy and not varies
        for name in ("level", "area", "leakage", "spillway", "min_curve", "max_curve"):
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
    on_release = [i not in problem.demands[d].sills for i, d in problem.links]
    events = [2 * i + later for (i, _), later in zip(problem.links, on_release, strict=True)]
    times = np.argsort(schedule.events)[events]
    for k in np.argsort(times, kind="stable").tolist():
        source, d = problem.links[k]
        demand, choice = problem.demands[d], schedule.choices[d].index(source)
        place = (source, d, demands[d]["last_link"], choice, problem.ranks[1][d], 0, times[k])
        links[k] = (demand.used_up, demand.sills.get(source, 0.0), *place)
        conduits[:, k] = demand.most_drawn(source)
        demands[d]["last_link"] = k
    links["ranked"] = np.lexsort((links["rank"], -links["sill"], np.array(events)))
    for d, demand in enumerate(problem.demands):
        own, need, capacity = demands[d], needs[:, d], demand.turbine_capacity
        own["exponent"], own["productivity"] = (
            sharing_exponent(problem, demand),
            demand.productivity,
        )
        own["arrives"], own["slot"] = 1 - demand.loss, problem.memory.licences.get(d, NONE)
        need["amount"], need["weight"] = demand.asked, sharing_weight(problem, demand)
        need["turbine"] = np.inf if capacity is None else capacity
        if demand.licence:
            own["licence"], need["renews"] = demand.licence.volume, demand.licence.renews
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
        elif term.power and not term.power.is_merit_order:
            terms[k] = (1.0, 0.0, DISPATCH, 0, NONE)
        else:
            terms[k] = (1.0, 0.0, term.quantity, term.index, knots.add(function))
    return terms, tariffs
