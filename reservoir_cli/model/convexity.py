"""The shapes of a problem's curves, which decide how a program can hold them."""

from __future__ import annotations

import numpy as np

from reservoir_cli.arrays import Floats
from reservoir_cli.model.curves import Curve
from reservoir_cli.model.problem import Penalty, Problem, Quantity, Reservoir, Term


def has_head_effect(reservoir: Reservoir) -> bool:
    turbine = reservoir.turbine
    if turbine is None:
        return False
    varies = not turbine.productivity.is_constant_on(0.0, reservoir.capacity)
    return varies or turbine.tailwater is not None


def penalised_levels(reservoir: Reservoir, penalty: Penalty) -> Curve:
    """The segments of the level curve that can be reached on the penalised side of a target."""
    assert reservoir.level is not None
    curve = reservoir.level.from_zero
    x, y = curve.x[0], curve.y[0]
    inside = np.append(x[1:], np.inf) > (0.0 if reservoir.is_lossy else reservoir.span[0])
    inside &= x < reservoir.capacity
    if penalty.above:
        inside &= np.append(y[1:], y[-1]) > penalty.target.min()
    else:
        inside &= y < penalty.target.max()
    return Curve(curve.x[:, inside], curve.y[:, inside], curve.slope[:, inside])


def is_concave(term: Term) -> bool:
    """In the quantity that it is a function of."""
    function = term.function
    return function.is_concave if isinstance(function, Curve) else function.exponent >= 1


def is_bent(problem: Problem, term: Term) -> bool:
    """Whether a level's curve bends the wrong way for a target on it."""
    if term.quantity != Quantity.LEVEL or not isinstance(penalty := term.function, Penalty):
        return False
    slope = penalised_levels(problem.reservoirs[term.index], penalty).slope[0]
    return bool((np.diff(-slope if penalty.above else slope) > 1e-12 * slope.max(initial=0)).any())


def has_bent_outlet(reservoir: Reservoir) -> bool:
    """Whether the releases that its curves allow are not a convex set."""
    curves = (reservoir.max_curve, reservoir.min_curve and reservoir.min_curve.scaled(-1.0))
    return any(not curve.within(reservoir.capacity).is_concave for curve in curves if curve)


def has_linear_losses(reservoir: Reservoir) -> bool:
    """A share of the storage is the one loss that never meets the minimum storage as a kink."""
    if reservoir.evaporation is not None or reservoir.spillway is not None:
        return False
    if (leak := reservoir.leakage) is None:
        return True
    is_share = leak.knots == 2 and not leak.x[:, 0].any() and not leak.y[:, 0].any()
    covers = leak.x[:, -1].min() >= reservoir.capacity and leak.slope.max() <= 1
    return bool(is_share and covers and not reservoir.low.any())


def greatest_miss(problem: Problem, term: Term, penalty: Penalty) -> Floats:
    """(rows,): how far a penalised quantity can be from its target."""
    low, high = 0.0, np.inf
    if term.quantity == Quantity.STORAGE:
        high = problem.reservoirs[term.index].capacity
    elif term.quantity == Quantity.LEVEL:
        level = problem.reservoirs[term.index].level
        assert level is not None
        low, high = level.y.min(), level.y.max()
    return np.maximum(high - penalty.target if penalty.above else penalty.target - low, 0.0)


def has_erratic_losses(reservoir: Reservoir) -> bool:
    """Whether the end storage and its drains may not rise steadily with that storage."""
    depth = 0.0 if reservoir.evaporation is None else reservoir.evaporation[:, None]
    gain = 1.0
    for curve, weight in ((reservoir.area, depth), (reservoir.spillway, 1.0)):
        if curve is not None and np.any(weight):
            if (np.diff(curve.x) <= 0).any():  # a jump
                return True
            gain += 0.5 * (weight * curve.slope).min(initial=0.0)
    return gain <= 0.0
