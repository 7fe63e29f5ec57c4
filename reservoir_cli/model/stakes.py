"""What water can earn in a problem. Scales, tolerances and the cost of a violation come from
this."""

from __future__ import annotations

import numpy as np

from reservoir_cli.arrays import Floats
from reservoir_cli.model.curves import Curve
from reservoir_cli.model.problem import Problem, Quantity
from reservoir_cli.model.ranking import transfer_order

_MOST_GROWTH = 1e3  # of a violation's cost, to make up for the discount


def _water_values(problem: Problem) -> list[float]:
    """For each term that counts, and for the terminal value."""
    scale = problem.volume_scale
    yields = sum(demand.productivity for demand in problem.demands)
    for turbine in (r.turbine for r in problem.reservoirs if r.turbine):
        yields += turbine.best_rate
    found = []
    for term in problem.terms:
        per_volume, reach = 1.0, scale
        if term.quantity in (Quantity.ENERGY, Quantity.PLANT):
            per_volume = yields + sum(transfer.energy for transfer in problem.transfers)
        elif term.quantity == Quantity.LEVEL:
            level = problem.reservoirs[term.index].level
            assert level is not None
            per_volume, reach = float(level.slope.max()), float(np.ptp(level.y))
        if isinstance(term.function, Curve):
            found.append(per_volume * np.abs(term.function.slope).max())
            continue
        penalty = term.function
        if not penalty.above and term.quantity != Quantity.LEVEL:
            reach = max(penalty.target.max(), 1e-9 * scale)
        steepest = penalty.exponent * penalty.weight.max() * reach ** (penalty.exponent - 1)
        found.append(per_volume * steepest)
    ends = [np.abs(curve.slope).max() * weights.max() for weights, curve in problem.end_values]
    return [float(value) for value in (*found, max(ends, default=0.0)) if value] or [1.0 / scale]


def max_water_value(problem: Problem) -> float:
    """A generous guess at the most that a unit of water can earn or save in one period."""
    return float(sum(_water_values(problem)))


def least_water_value(problem: Problem) -> float:
    """The same for the slightest term. Tolerances use it, so that no large weight can widen
    them."""
    return min(_water_values(problem))


def typical_water_value(problem: Problem) -> float:
    """A value in units of which a solver can see both the slightest term and the greatest."""
    most = max_water_value(problem)
    return max(min(most, 100 * least_water_value(problem)), 1e-6 * most)


def has_hard_limits(problem: Problem) -> bool:
    """Whether some operation could be infeasible."""
    return any(transfer.minimum.any() for transfer in problem.transfers) or any(
        r.must_release or r.required.any() or not r.can_spill or r.ramp for r in problem.reservoirs
    )


def violation_cost(problem: Problem, discount: float | None = None) -> float:
    """What methods charge per unit for violating a hard limit: far more than the water could earn,
    yet finite, so that states which cannot keep the limit still have a best decision.

    It must outweigh a gain that is made long before, or in every period until then. Under the
    problem's own Markov model, it must also outweigh one that is made in all but the rarest
    scenarios. `discount` is the one that a method plans with, if that is not the problem's.
    """
    time, factor = problem.time, 100.0
    discount = time.discount if discount is None else discount
    if has_hard_limits(problem):
        growth = 1 / max(discount**time.periods, 1 / _MOST_GROWTH)
        is_held = any(term.quantity in (Quantity.STORAGE, Quantity.LEVEL) for term in problem.terms)
        span = min(time.periods, 1 / max(1 - discount, 1e-9)) if is_held else 1.0
        factor = max(factor, 10 * growth, 2 * growth * span)
        factor *= 100 if problem.inflows.model == "markov" else 1
    return factor * max_water_value(problem)


def planning_discounts(problem: Problem, discount: float | None = None) -> Floats:
    """(seasons,): the discount that a recursion applies after each.

    Under hard limits it stops once next to nothing is left, or a late violation would cost nothing.
    """
    time = problem.time
    discounts = np.full(time.periods, time.discount if discount is None else discount)
    if has_hard_limits(problem) and not time.cyclic:
        discounts[np.cumprod(discounts) < 1 / _MOST_GROWTH] = 1.0
    return discounts


def keeping_weights(problem: Problem) -> tuple[Floats, Floats]:
    """What breaks a tie, for a unit in each reservoir and for a unit supplied to each demand.

    Of equal decisions, the best meets the demands, keeps the most water, and keeps it highest up;
    the larger of two reservoirs gives first.
    """
    rank, demand_rank = problem.ranks
    height = problem.reaches.sum(axis=1) - 1 + 0.5 * rank / problem.size
    return 1 + height / problem.size, 3 - 0.5 * demand_rank / max(len(demand_rank), 1)


def moving_weights(problem: Problem) -> Floats:
    """(transfers,): what a unit moved counts against a tie, so that none is moved for nothing."""
    stored = keeping_weights(problem)[0]
    gains = [stored[t.to] - stored[t.source] for t in problem.transfers]
    return np.maximum(gains, 0.0) + 0.01 * (
        1 + np.argsort(transfer_order(problem)) / (len(gains) or 1)
    )
