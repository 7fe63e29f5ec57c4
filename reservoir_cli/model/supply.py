"""What the demands at a node draw from its release, beside the others in its basin."""

from __future__ import annotations

from reservoir_cli.arrays import Floats
from reservoir_cli.jit.compiler import helper, inlined, only_with
from reservoir_cli.jit.simd import Number, by_form, some
from reservoir_cli.model.allocation import allocate
from reservoir_cli.model.records import NONE, Part, Physics, Work

_ROUNDS = 40  # of offering a demand's next source what its earlier ones refuse


@only_with(Part.WORKS)
@helper
def _brought(physics: Physics, work: Work, i: int, now: int) -> Number:
    total = work.flows[i].landing
    for own in range(physics.nodes[i].first_incoming, physics.nodes[i].last_incoming):
        k = physics.incoming[own]
        if physics.transfers[k].time < now:
            total += work.moves[k].taken * physics.transfers[k].arrives
    return total


@inlined
def arriving(physics: Physics, work: Work, i: int, now: int) -> Number:
    """What has been sent to node `i` before the time `now`."""
    total = _brought(physics, work, i, now) if physics.nodes[i].is_fed else 0.0
    for f in range(physics.nodes[i].first_feeder, physics.nodes[i].last_feeder):
        sender = physics.feeders[f]
        if physics.nodes[sender].served < now:
            if physics.nodes[sender].to == i:
                total += work.flows[sender].passed
            if physics.nodes[sender].spill_to == i:
                total += work.flows[sender].diverted
    return total


@inlined
def drawn_before(physics: Physics, work: Work, k: int, now: int) -> Number:
    """What link `k`'s demand has drawn along its other links before the time `now`."""
    k = physics.links[k].previous
    while k != NONE and physics.links[k].time >= now:
        k = physics.links[k].previous
    return 0.0 if k == NONE else work.draws[k].total


@inlined
def own_water(
    physics: Physics, work: Work, i: int, now: int, inflow: Floats
) -> tuple[float, float]:
    """What a node that is not yet served is known to have for its demands, and to spill past
    them."""
    node = physics.nodes[i]
    if node.balanced < now:
        flows = work.flows[i]
        return flows.release, flows.returned + (flows.spill if node.spill_to == node.to else 0.0)
    return 0.0 if node.stores else inflow[i] + arriving(physics, work, i, now), 0.0


@inlined
def _may_draw(physics: Physics, work: Work, row: int, k: int, unmet: float) -> float:
    draw, amount = work.draws[k], physics.needs[row, physics.links[k].demand].amount
    licensed = max(draw.licence - (amount - unmet), 0.0)
    return min(unmet, physics.conduits[row, k], draw.limit, licensed)


@inlined
def list_user(physics: Physics, work: Work, row: int, k: int, now: int, place: int, u: int) -> None:
    link, user = physics.links[k], work.users[u]
    need = physics.needs[row, link.demand]
    user.unmet = max(need.amount - drawn_before(physics, work, k, now), 0.0)
    user.share = user.asked = _may_draw(physics, work, row, k, user.unmet)
    user.weight, user.exponent = need.weight, physics.demands[link.demand].exponent
    user.consumed, user.place, user.link, user.rank = link.consumed, place, k, link.rank


@inlined
def _list_users(
    physics: Physics, work: Work, row: int, i: int, now: int, place: int, count: int
) -> int:
    for own in range(physics.nodes[i].first_link, physics.nodes[i].last_link):
        # By rank, so that no name decides on whom rounding falls.
        list_user(physics, work, row, physics.links[own].ranked, now, place, count)
        count += 1
    return count


@helper
def _list_basin(physics: Physics, work: Work, row: int, i: int, inflow: Floats) -> tuple[int, int]:
    """List the users who are still to be served, and the water that can reach each place."""
    node, users, count = physics.nodes[i], work.users, 0
    if not node.shares:
        users[0].first, users[0].below, users[0].water = 0, NONE, work.flows[i].release
        return _list_users(physics, work, row, i, node.served, 0, 0), 1
    places = node.last_place - node.first_place
    for p in range(places):
        users[p].water = 0.0
    for p in range(places):
        place = physics.places[node.first_place + p]
        users[p].first, users[p].below = place.first, place.below
        if physics.nodes[place.node].served >= node.served:
            water, spill = own_water(physics, work, place.node, node.served, inflow)
            users[p].water = max(users[p].water + water, 0.0)
            if place.below != NONE:
                users[place.below].water += users[p].water + spill
            count = _list_users(physics, work, row, place.node, node.served, p, count)
    return count, places


@helper
def _ask_again(physics: Physics, work: Work, row: int, now: int, count: int) -> bool:
    """Ask each source for what the demand's earlier choices leave. False if nothing has changed."""
    users, changed = work.users, False
    for u in range(count):
        user, link = users[u], physics.links[users[u].link]
        if link.choice:
            amount = physics.needs[row, link.demand].amount
            unmet = amount - drawn_before(physics, work, user.link, now)
            for v in range(count):
                other = physics.links[users[v].link]
                if other.demand == link.demand and other.choice < link.choice:
                    unmet -= users[v].share
            changed |= abs(max(unmet, 0.0) - user.unmet) > 1e-13 * amount
            user.unmet = max(unmet, 0.0)
            user.asked = _may_draw(physics, work, row, user.link, user.unmet)
    return changed


@only_with(Part.SHARING)
@helper
def _ration(physics: Physics, work: Work, row: int, i: int, inflow: Floats, wanted: float) -> None:
    """Share the basin's water among all who are still to be served, and keep node `i`'s shares."""
    users, now = work.users, physics.nodes[i].served
    count, places = _list_basin(physics, work, row, i, inflow)
    for attempt in range(_ROUNDS):
        if not _ask_again(physics, work, row, now, count) and attempt:
            break
        allocate(users, count, places)
    for u in range(count):
        if physics.links[users[u].link].node == i:
            work.draws[users[u].link].taken = users[u].share


@inlined
def _never(physics: Physics, work: Work, row: int, i: int, inflow: Floats, wanted: Number) -> None:
    """Demands that compete are never vectorised."""


_share = by_form(_ration, _never)


@only_with(Part.DEMANDS)
@inlined
def serve(physics: Physics, work: Work, row: int, i: int, inflow: Floats) -> Number:
    """Give the node's demands their part of its release, and return what they consume."""
    node = physics.nodes[i]
    first, wanted = node.first_link, 0.0
    for k in range(first, node.last_link):
        draw, before = work.draws[k], physics.links[k].previous
        draw.total = 0.0 if before == NONE else work.draws[before].total
        allowed = min(physics.needs[row, physics.links[k].demand].amount, draw.licence)
        unmet = max(allowed - draw.total, 0.0)
        draw.taken = min(min(unmet, physics.conduits[row, k]), draw.limit)
        wanted += draw.taken
    if not node.shares and node.last_link == first + 1:
        work.draws[first].taken = min(wanted, work.flows[i].release)
    elif node.shares or some(wanted > work.flows[i].release):
        _share(physics, work, row, i, inflow, wanted)
    consumed = 0.0
    for k in range(first, node.last_link):
        work.draws[k].total += work.draws[k].taken
        consumed += work.draws[k].taken * physics.links[k].consumed
    return consumed
