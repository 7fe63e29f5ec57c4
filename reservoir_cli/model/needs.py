"""What a node's release is wanted for. Policies use this; the water balance does not."""

from __future__ import annotations

import math

from reservoir_cli.arrays import Floats
from reservoir_cli.jit.compiler import helper, inlined
from reservoir_cli.model.packing import NONE, Physics, Work
from reservoir_cli.model.supply import own_water


@inlined
def _wanted(physics: Physics, work: Work, row: int, i: int, now: int) -> tuple[float, float]:
    """What the demands at node `i` would draw and consume, if their earlier sources gave their
    all."""
    drawn = consumed = 0.0
    for k in range(physics.nodes[i].first_link, physics.nodes[i].last_link):
        link = physics.links[k]
        unmet, other = (
            physics.needs[row, link.demand].amount,
            physics.demands[link.demand].last_link,
        )
        while other != NONE:
            source = physics.links[other].node
            if physics.nodes[source].served < now:
                unmet -= work.draws[other].taken
            elif physics.links[other].choice < link.choice:
                is_known = physics.nodes[source].stores and physics.nodes[source].balanced < now
                unmet -= min(
                    physics.conduits[row, other],
                    work.flows[source].release if is_known else math.inf,
                )
            other = physics.links[other].previous
        wanted = min(max(unmet, 0.0), physics.conduits[row, k])
        drawn += wanted
        consumed += wanted * link.consumed
    return drawn, consumed


@helper
def _called_by_basin(physics: Physics, work: Work, row: int, i: int, inflow: Floats) -> float:
    node, users, needed = physics.nodes[i], work.users, 0.0
    now, on_way = node.balanced, NONE  # the next place that the release reaches
    for p in range(node.last_place - node.first_place):
        users[p].water = 0.0
    for p in range(node.last_place - node.first_place):
        place = physics.places[node.first_place + p]
        if physics.nodes[place.node].served < now:
            continue
        water, spill = (
            (0.0, 0.0) if place.node == i else own_water(physics, work, place.node, now, inflow)
        )
        drawn, consumed = _wanted(physics, work, row, place.node, now)
        water += users[p].water
        if place.node == i or p == on_way:
            needed, on_way, left = max(needed, drawn - water), place.below, water - consumed
        else:
            left = water - consumed * (water / drawn if drawn > water else 1.0)
        if place.below != NONE:
            users[place.below].water += left + spill
    return needed


@inlined
def called_for(physics: Physics, work: Work, row: int, i: int, inflow: Floats) -> float:
    """The least release that meets the demands at node `i` and below it in its basin, after what
    the tributaries and the reservoirs that have had their turn bring."""
    if physics.nodes[i].shares:
        return _called_by_basin(physics, work, row, i, inflow)
    return _wanted(physics, work, row, i, physics.nodes[i].balanced)[0]


@inlined
def controlled(physics: Physics, work: Work, row: int, i: int) -> float:
    """The release target that repeats what node `i` has just done."""
    flows = work.flows[i]
    over_weir = physics.nodes[i].spillway != NONE and flows.release < physics.limits[row, i].usable
    return flows.release + (0.0 if over_weir else flows.spill)


@helper
def useful_release(physics: Physics, work: Work, row: int, i: int, inflow: Floats) -> float:
    """The most that the demands below and the next turbine have a use for."""
    at, turbine = i, physics.limits[row, i].turbine
    while (
        turbine == 0.0
        and physics.nodes[at].to != NONE
        and not physics.nodes[physics.nodes[at].to].stores
    ):
        at = physics.nodes[at].to
        turbine = physics.limits[row, at].turbine
    return max(called_for(physics, work, row, i, inflow), turbine if turbine < math.inf else 0.0)
