"""What a node's release is wanted for. Policies use this; the water balance does not."""

from __future__ import annotations

import math

from reservoir_cli.arrays import Floats
from reservoir_cli.jit.compiler import helper, inlined, only_with
from reservoir_cli.jit.simd import where
from reservoir_cli.model.records import NONE, Part, Physics, Work
from reservoir_cli.model.supply import own_water


@inlined
def still_wanted(physics: Physics, work: Work, row: int, k: int, now: int) -> float:
    """What link `k` would draw, if its demand's earlier sources gave their all."""
    link = physics.links[k]
    unmet = min(physics.needs[row, link.demand].amount, work.draws[k].licence)
    other = physics.demands[link.demand].last_link
    while other != NONE:
        source = physics.links[other].node
        if physics.links[other].time < now:
            unmet -= work.draws[other].taken
        elif physics.links[other].choice < link.choice:
            is_known = physics.nodes[source].stores and physics.nodes[source].balanced < now
            unmet -= min(
                physics.conduits[row, other], work.flows[source].release if is_known else math.inf
            )
        other = physics.links[other].previous
    return min(max(unmet, 0.0), physics.conduits[row, k])


@inlined
def _wanted(physics: Physics, work: Work, row: int, i: int, now: int) -> tuple[float, float]:
    """What the demands on node `i`'s release would draw and consume."""
    drawn = consumed = 0.0
    for k in range(physics.nodes[i].first_link, physics.nodes[i].last_link):
        wanted = still_wanted(physics, work, row, k, now)
        drawn += wanted
        consumed += wanted * physics.links[k].consumed
    return drawn, consumed


@only_with(Part.SHARING)
@helper
def _called_by_basin(
    physics: Physics, work: Work, row: int, i: int, inflow: Floats, now: int
) -> float:
    node, users, needed = physics.nodes[i], work.users, 0.0
    on_way = NONE  # the next place that the release reaches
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
            on_way, left = place.below, water - consumed
            needed = where(drawn > 0.0, max(needed, drawn - water), needed)
        else:
            water = max(water, 0.0)
            left = water - consumed * where(drawn > water, water / drawn, 1.0)
        if place.below != NONE:
            users[place.below].water += left + spill
    return needed


@inlined
def called_at(physics: Physics, work: Work, row: int, i: int, inflow: Floats, now: int) -> float:
    """The least release that meets the demands at node `i` and below it in its basin, after what
    the tributaries bring, and the reservoirs that have had their turn by the time `now`."""
    if physics.nodes[i].shares:
        return _called_by_basin(physics, work, row, i, inflow, now)
    return _wanted(physics, work, row, i, now)[0]


@inlined
def called_for(physics: Physics, work: Work, row: int, i: int, inflow: Floats) -> float:
    """The same at its own turn."""
    return called_at(physics, work, row, i, inflow, physics.nodes[i].balanced)


@inlined
def controlled(physics: Physics, work: Work, row: int, i: int) -> float:
    """The release target that repeats what node `i` has just done."""
    flows = work.flows[i]
    over_weir = physics.nodes[i].spillway != NONE and flows.release < physics.limits[row, i].usable
    return flows.release + (0.0 if over_weir else flows.spill)


@helper
def useful_at(physics: Physics, work: Work, row: int, i: int, inflow: Floats, now: int) -> float:
    """The most that the demands and canals below and the next turbine have a use for."""
    at, turbine, canals = physics.nodes[i].to, physics.limits[row, i].turbine, 0.0
    while at != NONE and not physics.nodes[at].stores:
        turbine = turbine or physics.limits[row, at].turbine
        for own in range(physics.nodes[at].first_onward, physics.nodes[at].last_transfer):
            k = physics.outgoing[own]
            terms, wanted = physics.allowances[row, k], work.moves[k].wanted
            if wanted > 0.0 and terms.share > 0.0:
                canals += terms.hands_off + wanted / min(terms.share, 1.0)
        at = physics.nodes[at].to
    called = called_at(physics, work, row, i, inflow, now)
    return max(called + canals, turbine if turbine < math.inf else 0.0)


@inlined
def useful_release(physics: Physics, work: Work, row: int, i: int, inflow: Floats) -> float:
    return useful_at(physics, work, row, i, inflow, physics.nodes[i].balanced)
