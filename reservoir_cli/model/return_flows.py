"""The allocation in a basin where users give back part of what they take.

Each short place then has a price of its own. A primal-dual interior-point method finds them all;
its equations are solved in one pass down the basin and one pass back.

Of a user, `aim` lies between 0 and `most`, and `floor` and `ceiling` are those bounds' prices. Of
a place, `room` is the water to spare. Volumes are shares of the basin's water.
"""

from __future__ import annotations

from reservoir_cli.arrays import Records
from reservoir_cli.jit.compiler import helper, inlined
from reservoir_cli.model.records import NONE

_STEPS = 80
_CENTRING = 0.1
_GAP = 1e-14
_NEGLIGIBLE = 1e-11
_SNAP = 1e-7  # an aim within this share of a bound is that bound


@inlined
def claim(users: Records, user: Records, place: int) -> float:
    """The share of a user's supply that is missing from the river at `place`."""
    if not users[place].first <= user.place <= place:
        return 0.0
    return 1.0 if user.place == place else user.consumed


@helper
def _marginal(user: Records, share: float) -> float:
    return user.weight * user.exponent * (user.unmet - share) ** (user.exponent - 1.0)


@helper
def _direction(
    users: Records, count: int, places: int, water: float, highest: float, gap: float
) -> None:
    """Newton's step towards the central path at `gap`: each `move` and each price's `change`."""
    for u in range(count):
        user = users[u]
        user.give = user.move = 0.0
        if user.most > 0.0:
            above, shortage = user.most - user.aim, user.unmet / water - user.aim
            value = _marginal(user, user.aim * water) / highest
            bend = (user.exponent - 1.0) * value / shortage
            for place in range(user.place, places):
                value -= claim(users, user, place) * users[place].price
            user.give = 1.0 / (bend + user.floor / user.aim + user.ceiling / above)
            user.move = user.give * (value + gap / user.aim - gap / above)
    # Eliminate downstream. All above a place acts as one user who consumes what it takes.
    for place in range(places):
        users[place].upstream = users[place].carried = 0.0
    for place in range(places):
        at = users[place]
        upstream, carried = at.upstream, at.carried
        excess = gap / at.price - at.slack / water - _NEGLIGIBLE - carried
        pivot = at.room / at.price + upstream
        at.ratio = upstream / pivot
        upstream = at.ratio * at.room / at.price
        for u in range(count):
            user = users[u]
            excess += claim(users, user, place) * (user.aim + user.move)
            if user.place == place:  # Welford's update, which cancels nothing
                apart, part = user.consumed - at.ratio, user.give / (pivot + user.give)
                upstream += pivot * part * apart * apart
                at.ratio += part * apart
                pivot += user.give
        at.change = excess / pivot
        if at.below != NONE:
            users[at.below].upstream += upstream
            users[at.below].carried += carried + at.ratio * excess
    for place in range(places - 1, -1, -1):  # `carried` now sums the changes from a place down
        at = users[place]
        below = 0.0 if at.below == NONE else users[at.below].carried
        at.change -= at.ratio * below
        for u in range(count):
            if users[u].place == place:
                users[u].move -= users[u].give * (at.change + users[u].consumed * below)
        at.carried = below + at.change


@helper
def _advance(users: Records, count: int, places: int, gap: float, length: float) -> float:
    """Go `length` along the step, and return the fastest rate at which anything positive falls."""
    fall = 0.0
    for u in range(count):
        user = users[u]
        if user.most > 0.0:
            rise, drop = user.move / user.aim, user.move / (user.most - user.aim)
            floor = gap / (user.aim * user.floor) - 1.0 - rise
            ceiling = gap / ((user.most - user.aim) * user.ceiling) - 1.0 + drop
            fall = max(fall, -rise, drop, -floor, -ceiling)
            user.aim += length * user.move
            user.floor *= 1.0 + length * floor
            user.ceiling *= 1.0 + length * ceiling
    for place in range(places):
        at = users[place]
        price = at.change / at.price
        room = gap / (at.room * at.price) - 1.0 - price
        fall = max(fall, -price, -room)
        at.price *= 1.0 + length * price
        at.room *= 1.0 + length * room
    return fall


@helper
def aim_with_returns(users: Records, count: int, places: int) -> None:
    """Set each user's `aim` to its best share."""
    water, highest = 1e-300, 1e-300
    for place in range(places):
        water = max(water, users[place].slack)
        users[place].room = users[place].price = 1.0
    for u in range(count):
        user = users[u]
        # The bound is kept clear of the water's own limit, so that only one of them binds.
        user.most = min(user.wanted, 2.0 * users[user.place].slack) / water
        if user.weight <= 0.0 or user.most < _NEGLIGIBLE:
            user.most = 0.0
        else:
            highest = max(highest, _marginal(user, 0.0))
        user.aim, user.floor, user.ceiling = 0.5 * user.most, 1.0, 1.0
    for _ in range(_STEPS):
        gap, nearest = 0.0, 1.0
        for u in range(count):
            user = users[u]
            if user.most > 0.0:
                gap += user.aim * user.floor + (user.most - user.aim) * user.ceiling
                nearest = min(nearest, 1.0 - user.aim / user.most)
        for place in range(places):
            gap += users[place].room * users[place].price
        gap /= 2 * count + places
        if gap < _GAP or nearest < 1e-14:  # a further step would be lost in rounding
            break
        _direction(users, count, places, water, highest, _CENTRING * gap)
        fall = _advance(users, count, places, _CENTRING * gap, 0.0)
        _advance(users, count, places, _CENTRING * gap, 0.98 / max(fall, 0.98))
    for u in range(count):
        user = users[u]
        user.aim = user.aim * water if user.aim > _SNAP * user.most else 0.0
        if user.aim > (1.0 - _SNAP) * user.wanted:
            user.aim = user.wanted
