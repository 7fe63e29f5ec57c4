"""Sharing a release among the demands that compete for it.

The users at a node compete with those further down the same *reach*: the run of nodes without
storage below it. Tributaries along the reach serve their users first, since they cannot be kept.
Shares minimise the sum of weight * shortage ** exponent. Linear users are filled by falling
weight; the others are cut until their marginal penalties are equal.

One price of water settles that, unless a return flow links two places that are both short.
"""

from __future__ import annotations

import numpy as np

from reservoir_cli.arrays import Records
from reservoir_cli.jit.compiler import helper, inlined
from reservoir_cli.model.return_flows import aim_with_returns, claim


@inlined
def share_at(user: Records, price: float) -> float:
    """What a user takes when water is worth `price`."""
    if user.weight <= 0.0:
        return 0.0
    if user.exponent == 1.0:
        return user.wanted if user.weight > price else 0.0
    shortage = price / (user.exponent * user.weight)
    if user.exponent != 2.0:
        shortage **= 1.0 / (user.exponent - 1.0)
    return min(max(user.unmet - shortage, 0.0), user.wanted)


@helper
def _taken(users: Records, count: int, place: int, price: float) -> float:
    total = 0.0
    for u in range(count):
        total += claim(users[u], place) * share_at(users[u], price)
    return total


@helper
def _clearing_price(users: Records, count: int, place: int, low: float) -> float:
    """The lowest price, from `low` up, at which the users leave `place` enough water."""
    water, high = users[place].slack, np.inf
    taken_low = _taken(users, count, place, low)
    if taken_low <= water:
        return low
    # Bracket the price between two at which some user starts or stops taking.
    taken_high, curved = 0.0, False
    for u in range(count):
        user = users[u]
        curved |= user.exponent != 1.0 and user.exponent != 2.0
        for shortage in (user.unmet - user.wanted, user.unmet):
            price = user.weight
            if user.exponent == 2.0:
                price *= 2.0 * shortage
            elif user.exponent != 1.0:
                price *= user.exponent * shortage ** (user.exponent - 1.0)
            if low < price < high:
                taken = _taken(users, count, place, price)
                if taken > water:
                    low, taken_low = price, taken
                else:
                    high, taken_high = price, taken
    if high == np.inf:  # only rounding is left to cut
        return low
    for u in range(count):  # just below `high`, the linear users of that weight take their fill
        if users[u].exponent == 1.0 and users[u].weight == high:
            taken_high += claim(users[u], place) * users[u].wanted
    if taken_high >= water:
        return high
    if not curved:
        return low + (high - low) * (taken_low - water) / (taken_low - taken_high)
    for _ in range(60):
        middle = 0.5 * (low + high)
        if _taken(users, count, place, middle) > water:
            low = middle
        else:
            high = middle
    return high


@helper
def _is_short(users: Records, count: int, place: int) -> bool:
    wanted = 0.0
    for u in range(count):
        wanted += claim(users[u], place) * users[u].wanted
    return wanted > users[place].slack


@helper
def _has_one_price(users: Records, count: int, places: int) -> bool:
    """Whether a unit that any user takes is a unit less at each short place, or matters at none."""
    for u in range(count):
        user = users[u]
        is_linked = user.place < places - 1 and user.consumed < 1.0 and user.wanted > 0.0
        if is_linked and (user.consumed > 0.0 or _is_short(users, count, user.place)):
            return False
    return True


@helper
def allocate(users: Records, count: int, places: int) -> None:
    """Set the `share` of the first `count` users; those of the users at place 0 are final.

    Users are in order of place. On entry `users[p].slack` is all the water that has joined the
    reach by place p.
    """
    consumes = False
    for u in range(count):
        users[u].share, users[u].done = users[u].wanted, False
        consumes |= users[u].place == 0 and users[u].consumed > 0.0
    if not consumes:  # nothing done here is felt below
        places = 1
    while places > 0 and not _is_short(users, count, places - 1):
        places -= 1
    while count > 0 and users[count - 1].place >= places:
        count -= 1
    if _has_one_price(users, count, places):
        price = 0.0
        for place in range(places - 1, -1, -1):  # water upstream can serve any place
            price = _clearing_price(users, count, place, price)
        for u in range(count):
            users[u].aim = share_at(users[u], price)
    else:
        aim_with_returns(users, count, places)
    for u in range(count):
        users[u].share = 0.0
    for in_full in (True, False):  # so that rounding falls on those who are short anyway
        for u in range(count):
            if (users[u].aim == users[u].wanted) == in_full:
                _give(users, u, places, users[u].aim)
    for _ in range(count):  # what is left goes by falling rank, then in order
        best = -1
        for u in range(count):
            if not users[u].done and (best < 0 or _rank(users[u]) > _rank(users[best])):
                best = u
        users[best].done = True
        _give(users, best, places, users[best].wanted - users[best].share)


@inlined
def _rank(user: Records) -> float:
    """Only a linear user can be left wanting water that is worth its price."""
    return user.weight if user.exponent == 1.0 else 0.0


@helper
def _give(users: Records, u: int, places: int, amount: float) -> None:
    user = users[u]
    for place in range(user.place, places):
        if claim(user, place) > 0.0:
            amount = min(amount, users[place].slack / claim(user, place))
    if amount > 0.0:
        user.share += amount
        for place in range(user.place, places):
            users[place].slack -= amount * claim(user, place)
