"""The water balance of one period. The simulator and every method's kernels call this.

Nodes take turns in `physics.order`. A turn reads only what earlier turns left in `Work`, so a
search can try another target at one node without repeating the turns before it.

A `Number` is a float, or a vector of situations or of rules: see `vectorised.py`.
A kernel that Python calls should pass `refer(physics)` and `refer(work)` down to these functions.
"""

from __future__ import annotations

import math

from reservoir_cli.arrays import Floats
from reservoir_cli.jit.compiler import helper, inlined, only_with
from reservoir_cli.jit.simd import Number, every, some, where
from reservoir_cli.model.curve_kernels import curve_at
from reservoir_cli.model.losses import drained, drains, left_after_drains
from reservoir_cli.model.outlets import regulate, release_range, split_outflow
from reservoir_cli.model.records import NONE, Part, Physics, Work
from reservoir_cli.model.supply import arriving, serve
from reservoir_cli.model.withdrawals import open_transfers, withdraw


@only_with(Part.LOSSES)
@helper
def _lossy_end(
    physics: Physics,
    work: Work,
    row: int,
    i: int,
    start: float,
    water: Number,
    release: Number,
    storage: Number,
) -> Number:
    limit, is_aimed = physics.limits[row, i], storage == storage
    least, most = release_range(physics, work, row, i)
    aimed = min(max(storage, limit.low), limit.high)
    if some(is_aimed):
        release = where(is_aimed, water - aimed - drained(physics, row, i, start, aimed), release)
        is_aimed = is_aimed & (release >= least) & (release <= most)
        if every(is_aimed):
            return aimed
    release = min(max(release, least), most)
    end = left_after_drains(physics, work, row, i, start, water - release)
    is_low = (end < limit.low) & (release > 0.0)
    if some(is_low):
        end = where(
            is_low, min(limit.low, left_after_drains(physics, work, row, i, start, water)), end
        )
    return where(is_aimed, aimed, min(end, limit.high))


@inlined
def end_storage(
    physics: Physics,
    work: Work,
    row: int,
    i: int,
    start: float,
    water: Number,
    release: Number,
    storage: Number,
) -> Number:
    """Where a target leads. It is an end `storage` or, where that is NaN, a `release`.

    `water` is what `at_hand` gives. Storage limits outrank release limits.
    """
    node = physics.nodes[i]
    if not node.stores:
        return 0.0
    if node.lossy:
        return _lossy_end(physics, work, row, i, start, water, release, storage)
    return _within_limits(physics, work, row, i, water, release, storage)


@inlined
def _within_limits(
    physics: Physics, work: Work, row: int, i: int, water: Number, release: Number, storage: Number
) -> Number:
    limit, (least, most) = physics.limits[row, i], release_range(physics, work, row, i)
    end = where(storage == storage, storage, water - release)
    end = min(max(end, water - most), water - least)
    return min(max(end, min(limit.low, water)), limit.high)


@inlined
def begin(physics: Physics, work: Work, row: int, start: Floats, inflow: Floats) -> None:
    """What comes before the first turn: the transfers that point upstream."""
    if len(physics.transfers):
        open_transfers(physics, work, row, start, inflow, start[0] + inflow[0])


@inlined
def at_hand(physics: Physics, work: Work, row: int, i: int, start: float, inflow: Floats) -> Number:
    """The start storage and all that comes in, less what intakes and transfers take."""
    node, flows = physics.nodes[i], work.flows[i]
    flows.arrival = arriving(physics, work, i, node.balanced)
    water = start + inflow[i] + flows.arrival
    if not node.has_works:
        return max(water, 0.0)
    water = withdraw(physics, work, row, i, start, inflow, water)
    if node.regulated:
        regulate(physics, work, row, i, start, water)
    return water


@inlined
def advance(
    physics: Physics,
    work: Work,
    row: int,
    i: int,
    start: float,
    inflow: Floats,
    release: Number,
    storage: Number,
) -> None:
    """Take node `i` through the period, once the nodes before it have had their turn."""
    node, limit, flows = physics.nodes[i], physics.limits[row, i], work.flows[i]
    water = at_hand(physics, work, row, i, start, inflow)
    if node.only_leaks:  # the loss does not depend on the end storage, so it can go first
        flows.leakage = min(curve_at(physics.knots, row, node.leakage, start), water)
        water -= flows.leakage
        end = _within_limits(physics, work, row, i, water, release, storage)
    else:
        end = end_storage(physics, work, row, i, start, water, release, storage)
    outflow = water - end
    flows.end, overflow = end, 0.0
    if node.lossy and not node.only_leaks:
        outflow, overflow = _lose(physics, work, row, i, start, outflow)
    released, missed = min(outflow, limit.usable), max(limit.release_min - outflow, 0.0)
    if node.has_works:
        if node.regulated:
            released, missed = split_outflow(physics, work, row, i, outflow)
        missed += flows.unmoved
    flows.release, flows.spill = released, outflow - released + overflow
    flows.violation = missed + max(limit.required - end, 0.0)
    if not node.can_spill:
        flows.violation += flows.spill

    if node.productivity != NONE:
        _generate(physics, work, row, i, start)
    if not node.waits:
        _pass_on(physics, work, row, i, inflow)
    if node.last_served > node.first_served:
        _serve_waiting(physics, work, row, i, inflow)


@inlined
def _pass_on(physics: Physics, work: Work, row: int, i: int, inflow: Floats) -> None:
    """Serve node `i`'s demands, and send the rest of its outflow down its two routes."""
    node, flows = physics.nodes[i], work.flows[i]
    main = flows.release if node.productivity == NONE else flows.turbine
    side = flows.release - main + flows.spill
    if node.last_link > node.first_link:
        consumed = serve(physics, work, row, i, inflow)
        side = max(side - max(consumed - main, 0.0), 0.0)
        main = max(main - consumed, 0.0)
    if node.has_works:
        flows.sent, flows.sent_aside = main + flows.returned, side
        main, side = flows.sent * node.at_once, side * node.at_once
    flows.passed, flows.diverted = main, side


@only_with(Part.SHARING)
@helper
def _serve_waiting(physics: Physics, work: Work, row: int, i: int, inflow: Floats) -> None:
    for w in range(physics.nodes[i].first_served, physics.nodes[i].last_served):
        _pass_on(physics, work, row, physics.waiting[w], inflow)


@only_with(Part.LOSSES)
@helper
def _lose(
    physics: Physics, work: Work, row: int, i: int, start: float, leaving: Number
) -> tuple[Number, Number]:
    """Divide the water that leaves: set the losses, and return the outflow and the overflow."""
    flows = work.flows[i]
    evaporation, leakage, overflow = drains(physics, row, i, start, flows.end)
    rain = min(evaporation, 0.0)
    lost, there = evaporation - rain + leakage + overflow, max(leaving - rain, 0.0)
    share = (
        where(lost > there, there / lost, 1.0) if some(lost > there) else 1.0
    )  # losses never exceed the water that is there
    flows.evaporation, flows.leakage = rain + share * (evaporation - rain), share * leakage
    outflow = there - share * lost
    return where(outflow > 1e-13 * (there + flows.end), outflow, 0.0), share * overflow


@inlined
def _generate(physics: Physics, work: Work, row: int, i: int, start: float) -> None:
    knots, node, limit, flows = (
        physics.knots,
        physics.nodes[i],
        physics.limits[row, i],
        work.flows[i],
    )
    rate = curve_at(knots, row, node.productivity, start)
    if node.head_weight > 0.0:
        rate += node.head_weight * (curve_at(knots, row, node.productivity, flows.end) - rate)
    if node.tailwater != NONE:
        rate -= curve_at(knots, row, node.tailwater, flows.release + flows.spill)
    flow = min(flows.release, limit.turbine)
    useful = flow if node.power == NONE else curve_at(knots, row, node.power, flow)
    energy = max(rate, 0.0) * useful
    if limit.max_energy < math.inf:
        flow = where(energy > limit.max_energy, flow * (limit.max_energy / energy), flow)
        energy = min(energy, limit.max_energy)
    flows.turbine, flows.energy = flow, energy


@inlined
def step(
    physics: Physics,
    work: Work,
    row: int,
    start: Floats,
    inflow: Floats,
    release: Floats,
    storage: Floats,
) -> None:
    """Walk downstream through one period. All four arrays are (reservoirs,)."""
    begin(physics, work, row, start, inflow)
    for turn in range(len(physics.order)):
        i = physics.order[turn]
        advance(physics, work, row, i, start[i], inflow, release[i], storage[i])


@inlined
def drawn(physics: Physics, work: Work, d: int) -> Number:
    """By demand `d`, from all its sources. The amounts in `physics.needs` are draws too."""
    return work.draws[physics.demands[d].last_link].total


@inlined
def supplied(physics: Physics, work: Work, d: int) -> Number:
    return drawn(physics, work, d) * physics.demands[d].arrives


@inlined
def violation(work: Work) -> Number:
    """The volume by which the period broke hard limits."""
    total = 0.0
    for i in range(len(work.flows)):
        total += work.flows[i].violation
    return total
