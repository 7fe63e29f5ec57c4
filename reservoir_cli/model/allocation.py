"""Sharing a release among the demands that compete for it.

The users at a node compete with those further down the same *reach*: the run of nodes without
storage below it. Tributaries along the reach serve their users first, since they cannot be kept.
Shares minimise the sum of weight * shortage ** exponent. Linear users are filled by falling
weight; the others are cut until their marginal penalties are equal.
"""

from __future__ import annotations

import numpy as np

from reservoir_cli.arrays import Records
from reservoir_cli.compiled import helper


@helper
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
def _claim(user: Records, place: int) -> float:
    """The share of a user's supply that is missing from the river at `place`."""
    if user.place > place:
        return 0.0
    return 1.0 if user.place == place else user.consumed


@helper
def _taken(users: Records, count: int, place: int, price: float) -> float:
    total = 0.0
    for u in range(count):
        total += _claim(users[u], place) * share_at(users[u], price)
    return total


@helper
def _clearing_price(users: Records, count: int, place: int, water: float) -> float:
    """The lowest price at which the users down to `place` take no more than `water`."""
    low, high = 0.0, np.inf
    taken_low = _taken(users, count, place, 0.0)
    if taken_low <= water:
        return 0.0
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
            taken_high += _claim(users[u], place) * users[u].wanted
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
def allocate(users: Records, count: int, places: int) -> None:
    """Set the `share` of the first `count` users; those of the users at place 0 are final.

    On entry `users[p].slack` is all the water that has joined the reach by place p.
    """
    price = 0.0
    for place in range(places):  # water upstream can serve any place, so it is worth the most
        price = max(price, _clearing_price(users, count, place, users[place].slack))
    for u in range(count):
        users[u].share = 0.0
        users[u].done = False
    for u in range(count):
        _give(users, u, places, share_at(users[u], price))
    for _ in range(count):  # what is left goes by falling weight, then in order
        best = -1
        for u in range(count):
            if not users[u].done and (best < 0 or users[u].weight > users[best].weight):
                best = u
        users[best].done = True
        _give(users, best, places, users[best].wanted - users[best].share)


@helper
def _give(users: Records, u: int, places: int, amount: float) -> None:
    user = users[u]
    for place in range(user.place, places):
        if _claim(user, place) > 0.0:
            amount = min(amount, users[place].slack / _claim(user, place))
    if amount > 0.0:
        user.share += amount
        for place in range(user.place, places):
            users[place].slack -= amount * _claim(user, place)
