"""How the parametric rule shares the system's storage among its reservoirs."""

from __future__ import annotations

from typing import NamedTuple

from reservoir_cli.arrays import Floats, Ints, Records
from reservoir_cli.engines.search.gauges import Gauges
from reservoir_cli.engines.search.parametric.layout import Layout
from reservoir_cli.engines.search.route_kernels import Plan
from reservoir_cli.engines.search.routes import Routes
from reservoir_cli.engines.search.standard_kernels import Calls
from reservoir_cli.jit.compiler import helper, inlined
from reservoir_cli.model.losses import drains
from reservoir_cli.model.records import Physics, Work


class Lines(NamedTuple):
    """The first axis of each array but the first two is the rule."""

    season: Ints  # (rows,) of the storage lines
    hedging_season: Ints  # (rows,)
    intercept: Floats  # (rules, seasons, reservoirs): the target is intercept + slope * storage
    slope: Floats
    factor: Floats  # (rules,) on the goal's target
    floor: Floats  # (rules,) the share of the demand that is still asked for when empty
    trigger: Floats  # (rules, hedging seasons) the water at hand below which demands are cut
    guide: Floats  # the system storage above which more is let out
    rate: Floats  # the share of that excess


class Scratch(NamedTuple):
    pools: Records  # POOL (reservoirs,)
    start: Floats
    release: Floats
    saved: Floats


class Tools(NamedTuple):
    """All that the rule's kernels work with. Each thread needs its own."""

    physics: Physics
    work: Work
    calls: Calls
    layout: Layout
    lines: Lines
    scratch: Scratch
    routes: Routes
    plan: Plan
    gauges: Gauges


@inlined
def survey(tools: Tools, row: int, inflow: Floats) -> tuple[float, float, float]:
    """Bound each end storage. Returns the system's water, and the sums of the two bounds."""
    physics, layout, scratch = tools.physics, tools.layout, tools.scratch
    pools, water, lows, highs = scratch.pools, 0.0, 0.0, 0.0
    for i in range(len(pools)):
        node, limit, pool, start = physics.nodes[i], physics.limits[row, i], pools[i], scratch.start
        pool.water = max(start[i] + inflow[i], 0.0)
        if node.lossy:
            evaporation, leakage, overflow = drains(physics, row, i, start[i], start[i])
            pool.water = max(pool.water - evaporation - leakage - overflow, 0.0)
        pool.direct = 0.0
        for k in range(node.first_intake, node.first_link):
            pool.direct += physics.needs[row, physics.links[k].demand].amount * layout.sole[k]
        pool.own, used, within_reach = 0.0, 0.0, max(pool.water - pool.direct, 0.0)
        for k in range(node.first_link, node.last_link):
            if layout.sole[k]:
                amount = physics.needs[row, physics.links[k].demand].amount
                pool.own += amount
                used += amount * physics.links[k].consumed
        for f in range(node.first_feeder, node.last_feeder):
            if physics.nodes[physics.feeders[f]].to == i:
                within_reach += pools[physics.feeders[f]].spare
        pool.spare = max(within_reach - limit.low - used, 0.0)
        least = min(limit.low, within_reach)
        pool.high = max(min(within_reach - max(pool.own, limit.release_min), limit.high), least)
        pool.low = min(max(pool.water - pool.direct - layout.most[row, i], least), pool.high)
        water, lows, highs = water + pool.water, lows + pool.low, highs + pool.high
    return water, lows, highs


@inlined
def _divide_pair(tools: Tools, rule: int, season: int, total: float) -> None:
    """Between two reservoirs, the adjustment is one clip."""
    layout, lines, scratch = tools.layout, tools.lines, tools.scratch
    i = layout.stores[0]
    first, second = scratch.pools[i], scratch.pools[layout.stores[1]]
    aim = lines.intercept[rule, season, i] + lines.slope[rule, season, i] * total
    first.aim = min(
        max(aim, max(first.low, total - second.high)), min(first.high, total - second.low)
    )
    second.aim = total - first.aim


@helper
def _divide_many(lines: Lines, scratch: Scratch, rule: int, season: int, total: float) -> None:
    """Equation 7 within the bounds: targets that pass theirs stay there, and the others share
    the difference by their slopes. Each pass settles the side that is further out."""
    pools = scratch.pools
    for i in range(len(pools)):
        pools[i].free = lines.slope[rule, season, i]
        pools[i].aim = 0.0
    for _ in range(len(pools)):
        rest, slopes = total, 0.0
        for i in range(len(pools)):
            rest -= lines.intercept[rule, season, i] if pools[i].free else pools[i].aim
            slopes += pools[i].free
        beyond = under = 0.0
        for i in range(len(pools)):
            pool = pools[i]
            if pool.free:
                pool.aim = lines.intercept[rule, season, i] + pool.free * (rest / slopes)
                beyond += max(pool.aim - pool.high, 0.0)
                under += max(pool.low - pool.aim, 0.0)
        if beyond + under == 0.0:
            return
        for i in range(len(pools)):
            pool = pools[i]
            if pool.free and (pool.aim >= pool.high if beyond > under else pool.aim <= pool.low):
                pool.aim, pool.free = min(max(pool.aim, pool.low), pool.high), 0.0


@inlined
def divide(tools: Tools, rule: int, season: int, total: float) -> None:
    """Set each pool's `aim`. `total` must lie between the sums of their bounds."""
    layout, lines, scratch = tools.layout, tools.lines, tools.scratch
    if len(layout.stores) == 2:
        _divide_pair(tools, rule, season, total)
    elif len(layout.stores) == 1:
        scratch.pools[layout.stores[0]].aim = total
    else:
        _divide_many(lines, scratch, rule, season, total)
