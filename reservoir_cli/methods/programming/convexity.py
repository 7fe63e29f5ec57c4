"""Which parts of a problem a convex programme cannot hold exactly."""

from __future__ import annotations

import numpy as np

from reservoir_cli.arrays import Floats
from reservoir_cli.model.curves import Curve
from reservoir_cli.model.problem import Penalty, Problem, Quantity, Reservoir, Term

UNKNOWN_INFLOW = "a release fixed before the inflow is cut short in a drought, which is not linear"


def has_head_effect(reservoir: Reservoir) -> bool:
    turbine = reservoir.turbine
    if turbine is None:
        return False
    varies = not turbine.productivity.is_constant_on(0.0, reservoir.capacity)
    return varies or turbine.tailwater is not None


def level_slopes(reservoir: Reservoir, penalty: Penalty) -> Floats:
    """The level curve's slopes on the penalised side of a target, in order of storage."""
    curve = reservoir.level
    assert curve is not None
    x, y = curve.x[0], curve.y[0]
    inside = np.append(x[1:], np.inf) > reservoir.span[0]
    inside &= x < reservoir.capacity
    if penalty.above:
        inside &= np.append(y[1:], y[-1]) > penalty.target.min()
    else:
        inside &= y < penalty.target.max()
    return curve.slope[0, inside]


def is_concave(problem: Problem, term: Term) -> bool:
    function = term.function
    if isinstance(function, Curve):
        return function.is_concave
    if term.quantity == Quantity.LEVEL:
        bends = np.diff(level_slopes(problem.reservoirs[term.index], function))
        if ((-bends if function.above else bends) > 0).any():
            return False
    return function.exponent >= 1


def non_concave_parts(problem: Problem) -> list[str]:
    parts = []
    rewarded = any(term.quantity == Quantity.ENERGY for term in problem.terms)
    for reservoir in problem.reservoirs:
        name, turbine = f"'{reservoir.name}'", reservoir.turbine
        # Energy that earns nothing matters only where a rating decides which way water goes.
        steers = turbine and turbine.max_energy is not None and reservoir.to != reservoir.spill_to
        if has_head_effect(reservoir) and (rewarded or steers):
            parts.append(f"the head varies at {name}")
        if turbine and turbine.power and not turbine.power.is_concave:
            parts.append(f"the power curve of {name} is not concave")
        if reservoir.terminal_value and not reservoir.terminal_value.is_concave:
            parts.append(f"the terminal price of {name} rises with storage")
    for term in problem.terms:
        if not is_concave(problem, term):
            parts.append(f"the term '{term.name}' is not concave")
    return parts


def has_linear_losses(reservoir: Reservoir) -> bool:
    """A share of the storage is the one loss that never meets the minimum storage as a kink."""
    if reservoir.evaporation is not None or reservoir.spillway is not None:
        return False
    if (leak := reservoir.leakage) is None:
        return True
    is_share = leak.knots == 2 and not leak.x[:, 0].any() and not leak.y[:, 0].any()
    covers = leak.x[:, -1].min() >= reservoir.capacity and leak.slope.max() <= 1
    return bool(is_share and covers and not reservoir.low.any())


def curved_losses(problem: Problem) -> list[str]:
    return [
        f"the losses of '{reservoir.name}' are not proportional to its storage"
        for reservoir in problem.reservoirs
        if not has_linear_losses(reservoir)
    ]


def curved_parts(problem: Problem) -> list[str]:
    """What one period's programme cannot hold exactly even once the start storages are known."""
    known = [
        f"the head varies at '{r.name}'"
        for r in problem.reservoirs
        if r.turbine and not r.turbine.head_weight and r.turbine.tailwater is None
    ]
    return [
        part for part in non_concave_parts(problem) + curved_losses(problem) if part not in known
    ]
