"""How the load was met, and at what prices."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from matplotlib import colormaps

from reservoir_cli.arrays import Floats
from reservoir_cli.model.power import Power
from reservoir_cli.model.problem import Problem
from reservoir_cli.reporting.figures import canvas
from reservoir_cli.reporting.figures.canvas import INK, Chart, axis_title, label
from reservoir_cli.reporting.figures.operation import band
from reservoir_cli.reporting.figures.plot import Line, Panel, Plot
from reservoir_cli.reporting.figures.time_axes import season_axis
from reservoir_cli.reporting.power import price_unit
from reservoir_cli.reporting.samples import Sample

_MOST_LAYERS = 6  # of thermal units; more are joined by their cost
_MOST_BUSES = 6


def dispatch_figures(problem: Problem, colours: Mapping[Sample, str]) -> Iterator[Chart | Plot]:
    colours = {sample: colour for sample, colour in colours.items() if "price" in sample.stored}
    if problem.power is not None and colours:
        yield _stacks(problem, problem.power, list(colours))
        yield _prices(problem, problem.power, colours)


def _by_block(power: Power, values: Floats) -> Floats:
    """(..., buses or units, blocks)"""
    return values.reshape(*values.shape[:-1], -1, power.share.shape[1])


def _seasonal(sample: Sample, values: Floats) -> Floats:
    """(seasons, ...): the mean of values (scenarios, periods, ...), or NaN if there are none."""
    means = np.tensordot(sample.weight / sample.weight.sum(), values, 1)
    counts = np.bincount(sample.season)
    sums = np.zeros((len(counts), *means.shape[1:]))
    np.add.at(sums, sample.season, means)
    return np.asarray((sums.T / np.where(counts > 0, counts, np.nan)).T)


def _layers(power: Power) -> list[tuple[str, list[int]]]:
    """The thermal units from the cheapest up, in a few groups."""
    costs = np.array([unit.cost.mean() for unit in power.thermal])
    order, layers = np.argsort(costs, kind="stable"), []
    for own in np.array_split(order, min(len(order), _MOST_LAYERS)) if len(order) else ():
        several = f"{len(own)} units at {costs[own[0]]:.3g} to {costs[own[-1]]:.3g}"
        layers.append((power.thermal[own[0]].name if len(own) == 1 else several, own.tolist()))
    return layers


def _stacks(problem: Problem, power: Power, samples: Sequence[Sample]) -> Chart:
    figure, axes = canvas.panels(len(samples))
    layers = _layers(power)
    names = ["hydropower", *(name for name, _ in layers), "lost load"]
    colours = ["#56B4E9", *colormaps["YlOrBr"](np.linspace(0.25, 0.95, len(layers))), "#CC0066"]
    for panel, sample in zip(axes, samples, strict=True):
        load, hydro, lost = (
            _seasonal(sample, sample.part(p)).sum(axis=1) for p in ("load", "hydro", "lost_load")
        )
        units = _by_block(power, _seasonal(sample, sample.part("thermal"))) if layers else load
        parts = [
            np.maximum(hydro, 0.0),
            *(units[:, own].sum(axis=(1, 2)) for _, own in layers),
            lost,
        ]
        edges, base = np.arange(len(load) + 1) + 0.5, np.zeros(len(load))
        for part, colour in zip(parts, colours, strict=True):
            panel.stairs(
                base + part,
                edges,
                baseline=np.nan_to_num(base),
                fill=True,
                color=colour,
                linewidth=0,
            )
            base = base + part
        panel.stairs(load, edges, baseline=None, color=INK, linewidth=1)
        panel.set_title(label(sample.name))
        panel.set_ylim(0, 1.05 * np.nanmax([load, base]) or 1.0)
        panel.margins(x=0)
        across = canvas.season_axis(panel, problem.time, len(samples) > 2)
    each = f"{problem.units.energy or 'energy units'} a {problem.time.step or 'period'}"
    canvas.name_axes(figure, across, axis_title("energy", each))
    marks = [(name, {"color": c, "linewidth": 7}) for name, c in zip(names, colours, strict=True)]
    canvas.legend(figure, [], *marks, ("load", {"color": INK, "linewidth": 1}))
    caption = (
        "The sum over the buses, as a mean over the scenarios, with the thermal units in order of "
        "cost. What lies above the load is lost on the lines, or must run and has no use. Pumps "
        "count against hydropower."
    )
    return Chart("dispatch", "How the load is met", caption, figure)


def _prices(problem: Problem, power: Power, colours: Mapping[Sample, str]) -> Plot:
    """A panel for each bus and policy, since one policy's lost load can dwarf all other prices."""
    shown = sorted(range(len(power.buses)), key=lambda b: -power.buses[b].load.sum())[:_MOST_BUSES]
    unit, panels = price_unit(next(iter(colours)).result.summary.units), {}
    for sample, colour in colours.items():
        price, load = (_by_block(power, sample.part(part)) for part in ("price", "load"))
        total = load.sum(axis=3)
        price = np.divide(
            (price * load).sum(axis=3), total, out=price.mean(axis=3), where=total > 0
        )
        mean, (low, high) = _seasonal(sample, price), sample.seasonal_quantiles(price, (0.05, 0.95))
        seasons = ((0, problem.time.periods - len(mean)), (0, 0))
        mean, low, high = (np.pad(v, seasons, constant_values=np.nan) for v in (mean, low, high))
        for b in shown:
            lines = [
                band("5% to 95%", low[:, b], high[:, b], colour, 0.16),
                Line(f"mean of {sample.name}", mean[:, b], colour),
            ]
            title = sample.name + f": {power.buses[b].name}" * (len(power.buses) > 1)
            panels[b, sample] = Panel(title, unit, lines)
    caption = (
        "The cost of a unit more of load, as a mean over the blocks. Each panel has its own scale."
        + f" The {len(shown)} largest buses are shown." * (len(shown) < len(power.buses))
    )
    ordered = [panels[b, sample] for b in shown for sample in colours]
    columns = len(colours) if len(colours) > 1 else min(len(shown), 2)
    return Plot("prices", "Marginal prices", caption, season_axis(problem.time), ordered, columns)
