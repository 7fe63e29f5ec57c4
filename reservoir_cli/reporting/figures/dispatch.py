"""How the load was met, and at what prices."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib import colormaps

from reservoir_cli.arrays import Floats
from reservoir_cli.model.power import Power
from reservoir_cli.model.problem import Problem
from reservoir_cli.reporting.figures import canvas
from reservoir_cli.reporting.figures.canvas import COLOURS, INK, Chart, axis_title, label
from reservoir_cli.reporting.figures.operation import MOST_PANELS, Sample, quantiles
from reservoir_cli.reporting.power import price_unit

_MOST_LAYERS = 6  # of thermal units; more are joined by their cost


def dispatch_charts(problem: Problem, samples: Sequence[Sample]) -> Iterator[Chart]:
    samples = [sample for sample in samples if "price" in sample.result.trace_names()]
    if problem.power is not None and samples:
        yield _stacks(problem, problem.power, samples)
        yield _prices(problem, problem.power, samples)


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
        "cost. What lies "
        "above the load is lost on the lines, or must run and has no use. Pumps count against "
        "hydropower."
    )
    return Chart("dispatch", "How the load is met", caption, figure)


def _prices(problem: Problem, power: Power, samples: Sequence[Sample]) -> Chart:
    shown = sorted(range(len(power.buses)), key=lambda b: -power.buses[b].load.sum())[:MOST_PANELS]
    figure, axes = canvas.panels(len(shown))
    for k, (sample, colour) in enumerate(zip(samples, COLOURS, strict=False)):
        price, load = (_by_block(power, sample.part(part)) for part in ("price", "load"))
        total = load.sum(axis=3)
        price = np.divide(
            (price * load).sum(axis=3), total, out=price.mean(axis=3), where=total > 0
        )
        mean = _seasonal(sample, price)
        at, marker = np.arange(len(mean)) + 1, "o" if len(mean) == 1 else ""
        for panel, b in zip(axes, shown, strict=True):
            panel.plot(at, mean[:, b], color=colour, marker=marker)
            if k == 0:
                seasons = np.unique(sample.season)[:: -(-len(mean) // 400)]
                own = (price[:, sample.season == season, b] for season in seasons)
                low, high = np.array([quantiles(p, sample.weight, (0.05, 0.95)) for p in own]).T
                panel.fill_between(seasons + 1, low, high, color=colour, alpha=0.14, linewidth=0)
    for panel, b in zip(axes, shown, strict=True):
        panel.set_title(label(power.buses[b].name) if len(power.buses) > 1 else "")
        panel.set_ylim(bottom=min(0.0, panel.dataLim.y0))
        across = canvas.season_axis(panel, problem.time, len(shown) > 2)
    canvas.name_axes(
        figure, across, axis_title("price", price_unit(samples[0].result.summary.units))
    )
    canvas.legend(figure, [sample.name for sample in samples])
    caption = (
        "The cost of a unit more of load. Each line is a mean over the scenarios and the blocks, "
        f"and the band holds 90% of the periods under {samples[0].name}."
    )
    return Chart("prices", "Marginal prices", caption, figure)
