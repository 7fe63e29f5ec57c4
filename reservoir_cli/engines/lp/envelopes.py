"""Concave functions that lie above a problem's own."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from reservoir_cli.arrays import Floats
from reservoir_cli.model.convexity import greatest_miss
from reservoir_cli.model.curves import Curve
from reservoir_cli.model.problem import Problem, Term


def samples(curve: Curve, low: float, high: float) -> tuple[Floats, Floats]:
    """(rows, points) twice: the curve at `low`, at `high`, and at every knot between them."""
    x = np.clip(np.pad(curve.x, ((0, 0), (1, 1)), constant_values=(low, high)), low, high)
    x = x[:, np.append(True, np.diff(x).any(axis=0))]
    return x, curve(x, np.arange(len(x))[:, None])


def _hull(x: Floats, y: Floats) -> Floats:
    """The least concave function through or above the points, at each of them."""
    corners: list[int] = []
    for k in range(len(x)):
        while len(corners) > 1:
            a, b = corners[-2:]
            if (y[b] - y[a]) * (x[k] - x[a]) > (y[k] - y[a]) * (x[b] - x[a]):
                break
            corners.pop()
        corners.append(k)
    return np.asarray(np.interp(x, x[corners], y[corners]))


def envelope(curve: Curve, top: float = np.inf) -> Curve:
    """The least concave function that is nowhere below the curve from 0 to `top`."""
    x, y = samples(curve, 0.0, top if np.isfinite(top) else max(float(curve.x.max()), 0.0))
    if x.shape[1] == 1:
        return Curve(x, y, curve.slope[:, -1:])
    hull = np.array([_hull(*row) for row in zip(x, y, strict=True)])
    widths, slope = np.diff(x), np.full(x.shape, np.inf)
    np.divide(np.diff(hull), widths, out=slope[:, :-1], where=widths > 0)
    slope = np.minimum.accumulate(slope, axis=1)
    # Blocks without width at the start take the slope of the first that has some.
    slope = np.minimum(slope, np.where(np.isinf(slope), slope.min(), slope).max(axis=1)[:, None])
    if not np.isfinite(top):
        slope[:, -1] = curve.slope[:, -1]
        slope = np.maximum(slope, curve.slope[:, -1:])
    hull[:, 1:] = hull[:, :1] + np.cumsum(widths * slope[:, :-1], axis=1)
    return Curve(x, hull, slope)


def convex_envelope(curve: Curve, top: float) -> Curve:
    """The greatest convex function that is nowhere above the curve from 0 to `top`."""
    return envelope(curve.scaled(-1.0), top).scaled(-1.0)


def _concave_term(problem: Problem, term: Term, farthest: float) -> Term:
    function = term.function
    if isinstance(function, Curve):
        return term if function.is_concave else replace(term, function=envelope(function))
    if function.exponent >= 1:
        return term
    reach = greatest_miss(problem, term, function)
    reach = np.where(np.isinf(reach), farthest, np.where(reach > 0, reach, 1.0))
    chord = function.weight * reach ** (function.exponent - 1)
    return replace(term, function=replace(function, weight=chord, exponent=1.0))


def concave_rewards(problem: Problem, farthest: float = np.inf) -> Problem:
    """The problem with envelopes for its rewards, terminal values and power curves.

    A penalty that flattens becomes its chord to the greatest miss or, with none, to `farthest`.
    """
    reservoirs = []
    for reservoir in problem.reservoirs:
        turbine, value = reservoir.turbine, reservoir.terminal_value
        if turbine and turbine.power and not turbine.power.from_zero.is_concave:
            turbine = replace(turbine, power=envelope(turbine.power))
        if value and not value.is_concave:
            value = envelope(value, reservoir.capacity)
        reservoirs.append(replace(reservoir, turbine=turbine, terminal_value=value))
    terms = tuple(_concave_term(problem, term, farthest) for term in problem.terms)
    return replace(problem, reservoirs=tuple(reservoirs), terms=terms)
