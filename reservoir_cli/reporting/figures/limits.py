"""A reservoir's limits, guide curve and levels, as lines and scales of a plot."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.ticker import MaxNLocator

from reservoir_cli.arrays import Floats, Ints
from reservoir_cli.model.problem import Penalty, Problem, Quantity
from reservoir_cli.reporting.figures.plot import Line, Panel, Scale
from reservoir_cli.reporting.rates import Rates

_LIMIT, _GUIDE, _TARGET, _FLOOD = "#777777", "#666666", "#8c6d1f", "#c1121f"


def _targets(problem: Problem, i: int, part: str) -> Iterator[tuple[str, Floats]]:
    """By row: what the rewards and the objectives ask of one of a reservoir's quantities."""
    for term in problem.terms:
        if (term.quantity, term.index, term.objective) != (Quantity[part.upper()], i, None):
            continue
        name, function = "flood threshold" if part == "outflow" else "target", term.function
        if isinstance(function, Penalty):
            yield name, function.target
        elif function.knots > 1 and not function.slope[:, 0].any():  # the first tier is free
            yield name, np.broadcast_to(function.x[:, 1], problem.time.rows)
    for objective in problem.objectives:
        if (objective.of, objective.at) == (part, (i,)) and objective.side:
            yield f"threshold of {objective.name}", objective.threshold


def storage_limits(problem: Problem, i: int, rows: Ints) -> list[Line]:
    reservoir = problem.reservoirs[i]
    bounds = [reservoir.high, *[reservoir.low] * bool(reservoir.low.any())]
    lines = [Line("storage limits", own[rows], _LIMIT, "dotted", is_limit=True) for own in bounds]
    if reservoir.guide is not None:
        lines.append(
            Line("guide curve", reservoir.guide.storage[rows], _GUIDE, "dashed", is_limit=True)
        )
    targets = list(_targets(problem, i, "storage"))
    if (curve := reservoir.level) is not None:
        levels = _targets(problem, i, "level")
        targets += [(name, np.interp(own, curve.y[0], curve.x[0])) for name, own in levels]
    return lines + [Line(n, own[rows], _TARGET, "dashed", is_limit=True) for n, own in targets]


def outflow_limits(problem: Problem, i: int, rows: Ints, reached: float) -> list[Line]:
    """Those that are not far above the highest flow, which is `reached`."""
    reservoir, rates = problem.reservoirs[i], Rates.of(problem)
    limits = [
        ("release limits", own, _LIMIT) for own in (reservoir.release_min, reservoir.release_max)
    ]
    limits += [(name, own, _FLOOD) for name, own in _targets(problem, i, "outflow")]
    lines = []
    for name, volumes, colour in limits:
        values = rates.of_rows(volumes)[rows]
        if values.any() and values.min() <= 1.06 * reached:
            values, is_outlet = np.where(np.isfinite(values), values, np.nan), colour == _LIMIT
            lines.append(
                Line(name, values, colour, "dotted" if is_outlet else "dashed", is_limit=True)
            )
    return lines


def storage_panel(problem: Problem, place: int | None, title: str, lines: Sequence[Line]) -> Panel:
    """From empty to full, with levels where the reservoir has a curve. No place is all of them."""
    reservoirs = problem.reservoirs if place is None else [problem.reservoirs[place]]
    top = max(sum(r.capacity for r in reservoirs), *(np.nanmax(line.values) for line in lines))
    unit, level = problem.units.volume or "volume units", None
    if place is not None and (curve := reservoirs[0].level) is not None and not curve.is_constant:
        storages, levels = curve.x[0], curve.y[0]
        low, high = curve(np.array([0.0, top]))
        ticks = list[float]()
        # From the top down, since levels crowd together where a lake is narrow.
        for tick in MaxNLocator(16, steps=[1, 2, 5, 10]).tick_values(low, high)[::-1]:
            above, own = np.interp([ticks[-1] if ticks else high, tick], levels, storages)
            if low <= tick <= high and (not ticks or above - own > 0.13 * top):
                ticks.append(round(float(tick), 9))
        level = Scale(problem.units.level, storages, levels, np.array(ticks))
    return Panel(title, unit, list(lines), (0.0, 1.04 * float(top)), level)
