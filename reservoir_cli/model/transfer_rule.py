"""The default rule of a transfer: move water to meet a shortage, or to save a spill.

It looks no further than the period, and never takes what the demands at the source need.
"""

from __future__ import annotations

from reservoir_cli.arrays import Floats
from reservoir_cli.jit.compiler import helper, inlined
from reservoir_cli.model.curve_kernels import curve_at
from reservoir_cli.model.needs import called_at, still_wanted, useful_at
from reservoir_cli.model.records import NONE, Physics, Work
from reservoir_cli.model.supply import arriving


@inlined
def _top(physics: Physics, row: int, i: int) -> float:
    return min(physics.limits[row, i].high, physics.rules[row, i].guide)


@inlined
def _outlet(physics: Physics, work: Work, row: int, i: int) -> float:
    curve = physics.nodes[i].max_curve
    if curve == NONE:
        return physics.limits[row, i].release_max
    return curve_at(physics.knots, row, curve, work.flows[i].start)


@helper
def _lacking(physics: Physics, work: Work, row: int, i: int, now: int, inflow: Floats) -> float:
    """What node `i` has a call for, less the water that it is known to have at the time `now`."""
    node, limit = physics.nodes[i], physics.limits[row, i]
    wanted = max(called_at(physics, work, row, i, inflow, now), limit.release_min)
    dead = limit.low
    for k in range(node.first_intake, node.first_link):
        drawn = still_wanted(physics, work, row, k, now)
        wanted, dead = wanted + drawn, max(dead, physics.links[k].sill * (drawn > 0.0))
    for own in range(node.first_transfer, node.last_transfer):
        move = work.moves[physics.outgoing[own]]
        wanted += move.taken if own < node.first_onward else move.wanted
    return wanted + dead - work.flows[i].start - inflow[i] - arriving(physics, work, i, now)


@helper
def _room_below(physics: Physics, work: Work, row: int, i: int, inflow: Floats) -> float:
    """In the reservoirs that a spill from node `i` would pass."""
    room = 0.0
    while physics.nodes[i].spill_to != NONE:
        i = physics.nodes[i].spill_to
        if physics.nodes[i].stores:
            room += max(_top(physics, row, i) - work.flows[i].start - inflow[i], 0.0)
    return room


@helper
def find_wants(physics: Physics, work: Work, row: int, inflow: Floats) -> None:
    """From downstream up, so that a want passes along a chain of canals."""
    for k in range(len(work.moves)):
        work.moves[k].wanted = work.moves[k].taken = 0.0
    for turn in range(len(physics.order) - 1, -1, -1):
        node = physics.nodes[physics.order[turn]]
        for own in range(node.first_onward, node.last_transfer):
            k = physics.outgoing[own]
            transfer, terms = physics.transfers[k], physics.allowances[row, k]
            lacking = _lacking(physics, work, row, transfer.to, 0, inflow) / transfer.arrives
            work.moves[k].wanted = min(max(lacking, terms.minimum), terms.capacity)


@helper
def by_default(
    physics: Physics, work: Work, row: int, k: int, now: int, inflow: Floats, water: float
) -> float:
    """What transfer `k` should take of the `water` at its source."""
    transfer = physics.transfers[k]
    i, to = transfer.source, transfer.to
    spare, flows = water - physics.limits[row, i].low, work.flows[i]
    called = min(called_at(physics, work, row, i, inflow, now), _outlet(physics, work, row, i))
    # The source's release is still to come, and is taken to be what is called for.
    flows.release, flows.spill = max(min(called, spare), 0.0), 0.0
    lacking, wanted = _lacking(physics, work, row, to, now + 1, inflow), 0.0
    if lacking > 0.0 and not work.moves[k].waits:
        wanted = min(lacking / transfer.arrives, spare - called)
    surplus = water - _top(physics, row, i)
    if transfer.saves and surplus > wanted:
        surplus -= useful_at(physics, work, row, i, inflow, now)
        surplus -= _room_below(physics, work, row, i, inflow)
        room = lacking + _top(physics, row, to) - physics.limits[row, to].low
        room += _room_below(physics, work, row, to, inflow)
        wanted = max(wanted, min(surplus, room / transfer.arrives))
    return wanted
