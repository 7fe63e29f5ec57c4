"""Sharing the water of a basin among the demands that compete for it.

Shares minimise the sum of weight * shortage ** exponent. Linear users are filled by falling weight,
and those of one weight in proportion to what they ask. The others are cut until their marginal
penalties are equal. A price at each short place settles that, from upstream down, unless a return
flow links two such places.
"""

from __future__ import annotations

import numpy as np

from reservoir_cli.arrays import Records
from reservoir_cli.jit.compiler import helper, inlined
from reservoir_cli.model.records import NONE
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
        total += claim(users, users[u], place) * share_at(users[u], price)
    return total


@helper
def _clearing_price(users: Records, count: int, place: int) -> float:
    """The lowest price at which the users leave `place` enough water."""
    water, low, high = users[place].slack, 0.0, np.inf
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
            taken_high += claim(users, users[u], place) * users[u].wanted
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
        wanted += claim(users, users[u], place) * users[u].wanted
    return wanted > users[place].slack


@helper
def _has_linked_places(users: Records, count: int, places: int) -> bool:
    """Whether some user's draw counts for more at one short place than at another."""
    for u in range(count):
        user, place = users[u], users[users[u].place].below
        if user.consumed < 1.0 and user.wanted > 0.0:
            while place != NONE and not users[place].is_short:
                place = users[place].below
            if place != NONE and (user.consumed > 0.0 or users[user.place].is_short):
                return True
    return False


@inlined
def _is_tied(users: Records, user: Records, place: int, price: float) -> bool:
    is_linear = user.exponent == 1.0 or user.weight <= 0.0
    return is_linear and user.weight == price and claim(users, user, place) > 0.0


@helper
def _cut_to_fit(users: Records, count: int, place: int) -> None:
    """Lower what the users at and above a place may want, until its water is enough."""
    price, left = _clearing_price(users, count, place), users[place].slack
    for u in range(count):
        user = users[u]
        user.done = not _is_tied(users, user, place, price)
        if user.done and claim(users, user, place) > 0.0:
            user.wanted = share_at(user, price)
            left -= user.wanted
    for _ in range(count):  # those who are held lower upstream leave more to the others
        asked, is_settled = 0.0, True
        for u in range(count):
            asked += 0.0 if users[u].done else users[u].asked
        part = max(left, 0.0) / asked if asked > 0.0 else 0.0
        for u in range(count):
            if not users[u].done and users[u].wanted < part * users[u].asked:
                users[u].done, is_settled = True, False
                left -= users[u].wanted
        if is_settled:
            break
    for u in range(count):
        if not users[u].done:
            users[u].wanted = part * users[u].asked


@helper
def allocate(users: Records, count: int, places: int) -> None:
    """Set the `share` of the first `count` users, from what each has `asked`.

    Each place has the `water` that can reach it, and comes after those that are above it.
    """
    is_short = False
    for u in range(count):
        users[u].share = users[u].wanted = users[u].asked
    for place in range(places):
        users[place].slack = users[place].water
        users[place].is_short = _is_short(users, count, place)
        is_short |= users[place].is_short
    if not is_short:
        return
    if _has_linked_places(users, count, places):
        aim_with_returns(users, count, places)
    else:
        for place in range(places):
            if users[place].is_short and _is_short(users, count, place):
                _cut_to_fit(users, count, place)
        for u in range(count):
            users[u].aim = users[u].wanted
    for u in range(count):
        users[u].share, users[u].done = 0.0, False
    for in_full in (True, False):  # so that rounding falls on those who are short anyway
        for u in range(count):
            if (users[u].aim == users[u].asked) == in_full:
                _give(users, u, places, users[u].aim)
    for _ in range(count):  # what is left goes by falling weight, then by rank
        best = -1
        for u in range(count):
            if not users[u].done and (best < 0 or _rank(users[u]) > _rank(users[best])):
                best = u
        users[best].done = True
        _give(users, best, places, users[best].asked - users[best].share)


@inlined
def _rank(user: Records) -> tuple[float, int]:
    """Only a linear user can be left wanting water that is worth its price."""
    return user.weight if user.exponent == 1.0 else 0.0, -user.rank


@helper
def _give(users: Records, u: int, places: int, amount: float) -> None:
    user = users[u]
    for place in range(user.place, places):
        if claim(users, user, place) > 0.0:
            amount = min(amount, users[place].slack / claim(users, user, place))
    if amount > 0.0:
        user.share += amount
        for place in range(user.place, places):
            users[place].slack -= amount * claim(users, user, place)
