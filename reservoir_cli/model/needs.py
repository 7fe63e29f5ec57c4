"""What a node's release is wanted for. Policies use this; the water balance does not."""

from __future__ import annotations

import math

from reservoir_cli.arrays import Floats
from reservoir_cli.jit.compiler import helper, inlined
from reservoir_cli.model.packing import NONE, Physics, Work
from reservoir_cli.model.physics import arriving, drawn_before


@inlined
def called_for(physics: Physics, work: Work, row: int, i: int, inflow: Floats) -> float:
    """The least release that meets every demand along node `i`'s reach, tributaries first."""
    first = physics.nodes[i].first_link
    at, needed, gone = i, 0.0, 0.0
    while at != NONE:
        if at != i:
            gone -= inflow[at] + arriving(physics, work, at, i)
        drawn = consumed = 0.0
        for k in range(physics.nodes[at].first_link, physics.nodes[at].last_link):
            link = physics.links[k]
            if link.previous < first:
                unmet = physics.needs[row, link.demand].amount - drawn_before(
                    physics, work, k, first
                )
                wanted = min(max(unmet, 0.0), physics.conduits[row, k])
                drawn += wanted
                consumed += wanted * link.consumed
        needed = max(needed, gone + drawn)
        gone += consumed
        at = physics.nodes[at].reach
    return needed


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
