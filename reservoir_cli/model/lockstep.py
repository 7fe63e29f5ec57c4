"""The water balance and reward of one period, for many inflows and targets from one storage.

This restates physics.py and rewards.py, function by function, on vectors of situations. Those are
the reference, and serve wherever `runs_in_lockstep` is false. A node takes all the blocks of
a batch in turn, so that their arithmetic overlaps.
"""

from __future__ import annotations

import math

import numpy as np

from reservoir_cli.arrays import Floats, Records
from reservoir_cli.compiled import helper, inlined
from reservoir_cli.lanes import Lanes, any_above, higher, load, lower, splat, store, where_above
from reservoir_cli.model.batch import Batch
from reservoir_cli.model.packing import NONE, Physics
from reservoir_cli.model.physics import curve_at, drains
from reservoir_cli.model.rewards import ENERGY, LEVEL, OUTFLOW, RELEASE, SPILL, STORAGE, SUPPLY


def runs_in_lockstep(physics: Physics) -> bool:
    """Whether no users compete for a release, and each lake's losses leave it one end storage."""
    for node, limits in zip(physics.nodes, physics.limits.T, strict=True):
        users = node["last_link"] - node["first_link"]
        if users > 1 or (users and node["reach"] != NONE):
            return False
        gain = 1.0  # the least by which the end storage and its drains rise with that storage
        for k, weight in ((node["area"], limits["evaporation"][:, None]), (node["spillway"], 1.0)):
            if k != NONE and np.any(weight):
                curve = physics.knots[:, k : k + physics.knots["last"][0, k:].argmax() + 1]
                if (np.diff(curve["x"]) <= 0).any():  # a jump
                    return False
                gain += 0.5 * (weight * curve["slope"]).min(initial=0.0)
        if gain <= 0.0:
            return False
    return True


@inlined
def _curve(knots: Records, row: int, k: int, at: Lanes) -> Lanes:
    knot = knots[row, k]
    value = knot.y + knot.slope * higher(at - knot.x, 0.0)
    while not knot.last:
        k += 1
        knot = knots[row, k]
        value = where_above(knot.x, at, value, knot.y + knot.slope * (at - knot.x))
    return value


@inlined
def _knot_above(knots: Records, row: int, k: int, at: float, scale: float, shift: float) -> float:
    """The least `scale * x - shift` above `at`, among the knots of a curve."""
    while scale * knots[row, k].x - shift <= at:
        if knots[row, k].last:
            return math.inf
        k += 1
    return scale * knots[row, k].x - shift


@helper
def _invert_drains(physics: Physics, left: Records, row: int, i: int, start: float) -> None:
    """Make `left` the end storage, as a curve of the sum of it and the drains that it causes."""
    node, k, end = physics.nodes[i], 0, 0.0
    kept = sum(drains(physics, row, i, start, end))
    while True:
        bend = math.inf
        if physics.limits[row, i].evaporation != 0.0:
            bend = _knot_above(physics.knots, row, node.area, end, 1.0, 0.0)
        if node.spillway != NONE:  # it reads the mean of start and end
            bend = min(bend, _knot_above(physics.knots, row, node.spillway, end, 2.0, start))
        knot = left[0, k]
        knot.x, knot.y, knot.last = kept, end, bend == math.inf
        end = 2.0 * end + abs(kept) + 1.0 if knot.last else bend
        kept = end + sum(drains(physics, row, i, start, end))
        knot.slope = (end - knot.y) / (kept - knot.x) if kept > knot.x else 0.0
        if knot.last:
            return
        k += 1


@inlined
def _drains(
    knots: Records, row: int, node: Records, depth: float, start: float, area: float, end: Lanes
) -> tuple[Lanes, Lanes]:
    """Evaporation and flow over the spillway, given the `area` at the start."""
    evaporation = overflow = splat(0.0)
    if depth != 0.0:
        evaporation = 0.5 * depth * (area + _curve(knots, row, node.area, end))
    if node.spillway != NONE:
        overflow = _curve(knots, row, node.spillway, 0.5 * (start + end))
    return evaporation, overflow


@inlined
def _settle(
    node: Records,
    limit: Records,
    flows: Records,
    totals: Records,
    end: Lanes,
    outflow: Lanes,
    overflow: Lanes,
) -> None:
    release = lower(outflow, limit.usable)
    spill = outflow - release + overflow
    missed = higher(limit.release_min - outflow, 0.0) + higher(limit.required - end, 0.0)
    if not node.can_spill:
        missed += spill
    store(flows.end, 0, end)
    store(flows.release, 0, release)
    store(flows.spill, 0, spill)
    store(totals.violation, 0, load(totals.violation, 0) + missed)


@helper
def _balance(physics: Physics, batch: Batch, blocks: int, row: int, i: int, start: float) -> None:
    node, limit = physics.nodes[i], physics.limits[row, i]
    givens, flowing, totals = batch.given, batch.flows, batch.totals
    for b in range(blocks):
        given, flows, end = givens[i, b], flowing[i, b], splat(0.0)
        water = start + load(given.inflow, 0) + load(flows.arrival, 0)
        if node.stores:
            storage = higher(0.0, load(given.storage, 0))  # NaN stays
            end = where_above(storage, -1.0, storage, water - load(given.release, 0))
            end = lower(higher(end, water - limit.release_max), water - limit.release_min)
            end = lower(higher(end, lower(limit.low, water)), limit.high)
        _settle(node, limit, flows, totals[b], end, water - end, splat(0.0))


@helper
def _lossy_balance(
    physics: Physics, batch: Batch, blocks: int, row: int, i: int, start: float
) -> None:
    node, limit, knots, left = physics.nodes[i], physics.limits[row, i], physics.knots, batch.left
    area = 0.0 if node.area == NONE else curve_at(knots, row, node.area, start)
    leakage = 0.0 if node.leakage == NONE else curve_at(knots, row, node.leakage, start)
    _invert_drains(physics, left, row, i, start)
    givens, flowing, totals, depth = batch.given, batch.flows, batch.totals, limit.evaporation
    for b in range(blocks):
        given, flows, end = givens[i, b], flowing[i, b], splat(0.0)
        water = start + load(given.inflow, 0) + load(flows.arrival, 0)
        if node.stores:
            asked = load(given.release, 0)
            storage = lower(limit.high, higher(limit.low, load(given.storage, 0)))  # NaN stays
            if any_above(storage, -1.0):
                evaporation, overflow = _drains(knots, row, node, depth, start, area, storage)
                needed = water - storage - (evaporation + leakage + overflow)
                asked = where_above(storage, -1.0, needed, asked)
            release = lower(higher(asked, limit.release_min), limit.release_max)
            end = _curve(left, 0, 0, water - release)
            if any_above(limit.low, end):
                end = higher(end, lower(limit.low, _curve(left, 0, 0, water)))
            end = lower(end, limit.high)
            cut = higher(release - asked, asked - release)
            end = where_above(cut, 0.0, end, where_above(storage, -1.0, storage, end))
        evaporation, overflow = _drains(knots, row, node, depth, start, area, end)
        rain = lower(evaporation, 0.0)
        lost, there = evaporation - rain + leakage + overflow, higher(water - end - rain, 0.0)
        if node.spillway != NONE:  # losses never exceed the water that is there
            overflow = where_above(lost, there, there / lost * overflow, overflow)
        outflow = where_above(there - lost, 1e-13 * (there + end), there - lost, 0.0)
        _settle(node, limit, flows, totals[b], end, outflow, overflow)


@inlined
def _generate(
    knots: Records, row: int, node: Records, limit: Records, at_start: float, flows: Records
) -> tuple[Lanes, Lanes]:
    """The flow through the turbine and its energy, given the productivity at the start."""
    rate, release = splat(at_start), load(flows.release, 0)
    if node.head_weight > 0.0:
        rate += node.head_weight * (
            _curve(knots, row, node.productivity, load(flows.end, 0)) - rate
        )
    if node.tailwater != NONE:
        rate -= _curve(knots, row, node.tailwater, release + load(flows.spill, 0))
    flow = lower(release, limit.turbine)
    useful = flow if node.power == NONE else _curve(knots, row, node.power, flow)
    energy, most = higher(rate, 0.0) * useful, limit.max_energy
    if most < math.inf:
        return where_above(energy, most, flow * (most / energy), flow), lower(energy, most)
    return flow, energy


@inlined
def _serve(physics: Physics, batch: Batch, row: int, k: int, b: int, release: Lanes) -> Lanes:
    """Give link `k`, the only one at its node, its part of the release; return what it consumes."""
    link, draw = physics.links[k], batch.draws[k, b]
    before = splat(0.0) if link.previous == NONE else load(batch.draws[link.previous, b].total, 0)
    unmet = higher(physics.needs[row, link.demand].amount - before, 0.0)
    taken = lower(lower(unmet, physics.conduits[row, k]), release)
    store(draw.taken, 0, taken)
    store(draw.total, 0, before + taken)
    return taken * link.consumed


@inlined
def _add(total: Floats, amount: Lanes) -> None:
    store(total, 0, load(total, 0) + amount)


@helper
def _pass_on(physics: Physics, batch: Batch, blocks: int, row: int, i: int, start: float) -> None:
    """Take node `i`'s outflow through its turbine, past its demand, and to the nodes below."""
    node, limit, knots = physics.nodes[i], physics.limits[row, i], physics.knots
    flowing, totals, rate = batch.flows, batch.totals, 0.0
    to, spill_to, serves = node.to, node.spill_to, node.last_link > node.first_link
    if node.productivity != NONE:
        rate = curve_at(knots, row, node.productivity, start)
    for b in range(blocks):
        flows = flowing[i, b]
        main = release = load(flows.release, 0)
        if node.productivity != NONE:
            main, energy = _generate(knots, row, node, limit, rate, flows)
            _add(totals[b].energy, energy)
        side = release - main + load(flows.spill, 0)
        if serves:
            consumed = _serve(physics, batch, row, node.first_link, b, release)
            side = higher(side - higher(consumed - main, 0.0), 0.0)
            main = higher(main - consumed, 0.0)
        if to == spill_to:
            main += side
        elif spill_to != NONE:
            _add(flowing[spill_to, b].arrival, side)
        if to != NONE:
            _add(flowing[to, b].arrival, main)


@inlined
def _amount(physics: Physics, batch: Batch, row: int, term: Records, b: int) -> Lanes:
    i = term.index
    if term.quantity == SUPPLY:
        return load(batch.draws[physics.demands[i].last_link, b].total, 0)
    if term.quantity == ENERGY:
        return load(batch.totals[b].energy, 0)
    if term.quantity == RELEASE:
        return load(batch.flows[i, b].release, 0)
    if term.quantity == OUTFLOW:
        return load(batch.flows[i, b].release, 0) + load(batch.flows[i, b].spill, 0)
    if term.quantity == SPILL:
        return load(batch.flows[i, b].spill, 0)
    if term.quantity == STORAGE:
        return load(batch.flows[i, b].end, 0)
    if term.quantity == LEVEL:
        return _curve(physics.knots, row, physics.nodes[i].level, load(batch.flows[i, b].end, 0))
    return load(batch.draws[i, b].taken, 0)


@helper
def _reward(physics: Physics, batch: Batch, blocks: int, row: int) -> None:
    totals = batch.totals
    for d in range(len(physics.demands)):
        demand = physics.demands[d]
        for b in range(blocks if demand.productivity > 0.0 else 0):
            supplied = load(batch.draws[demand.last_link, b].total, 0)
            _add(
                totals[b].energy,
                demand.productivity * lower(supplied, physics.needs[row, d].turbine),
            )
    for k in range(len(physics.terms)):
        term, tariff = physics.terms[k], physics.tariffs[row, k]
        for b in range(blocks):
            amount = _amount(physics, batch, row, term, b)
            if term.curve != NONE:
                _add(totals[b].reward, _curve(physics.knots, row, term.curve, amount))
                continue
            miss = term.side * (amount - tariff.target)
            miss = where_above(miss, 1e-12 * abs(tariff.target), miss, 0.0)
            if term.exponent == 2.0:
                miss *= miss
            elif term.exponent != 1.0:
                miss **= term.exponent
            _add(totals[b].reward, -tariff.weight * miss)


@helper
def step_all(physics: Physics, batch: Batch, blocks: int, row: int, start: Floats) -> None:
    """Walk the first `blocks` of `batch.given` through one period, from `start` (reservoirs,)."""
    flows, totals, zero = batch.flows, batch.totals, splat(0.0)
    for b in range(blocks):
        store(totals[b].energy, 0, zero)
        store(totals[b].violation, 0, zero)
        store(totals[b].reward, 0, zero)
        for i in range(len(start)):
            store(flows[i, b].arrival, 0, zero)
    for i in range(len(start)):
        if physics.nodes[i].lossy:
            _lossy_balance(physics, batch, blocks, row, i, start[i])
        else:
            _balance(physics, batch, blocks, row, i, start[i])
        _pass_on(physics, batch, blocks, row, i, start[i])
    _reward(physics, batch, blocks, row)
