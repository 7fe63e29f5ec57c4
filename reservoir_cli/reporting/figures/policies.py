"""A policy's releases and water values, as maps over the season and the storage."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from reservoir_cli.arrays import Floats
from reservoir_cli.evaluation.goals import as_operated
from reservoir_cli.model.problem import Problem
from reservoir_cli.reporting.figures import canvas
from reservoir_cli.reporting.figures.canvas import Chart, axis_title, label
from reservoir_cli.reporting.figures.operation import shown_reservoirs
from reservoir_cli.reporting.policy_tables import probe_typical
from reservoir_cli.reporting.rates import Rates
from reservoir_cli.store.reader import Result

_MOST_SEASONS = 73


def policy_maps(name: str, result: Result) -> Iterator[Chart]:
    if result.summary.clairvoyant:
        return
    policy = result.policy()
    problem = as_operated(result.problem, policy)
    if policy.table() is not None or not len(problem.storing):
        return
    seasons = range(0, problem.time.periods, -(-problem.time.periods // _MOST_SEASONS))
    levels = 21 if len(problem.storing) < 3 else 11
    probes = list(probe_typical(problem, policy, levels, seasons))
    units = problem.units
    given = "Under a typical inflow" + (
        ", with all reservoirs equally full." if len(problem.storing) > 1 else "."
    )
    if policy.forecast is not None and policy.forecast != "history":
        given += " With no forecast at hand, so these are the base policy's."
    if len(problem.memory):
        given += " Water in transit, last releases and licences are as at the problem's start."
    outflow, rates = np.array([found.act()[0] for found in probes]), Rates.of(problem)
    outflow[outflow < 1e-8 * problem.volume_scale] = 0.0  # a solver's rounding
    outflow = rates.over(outflow, rates.row_days[seasons, None, None])
    title = axis_title("outflow", rates.unit)
    yield _maps(
        problem, seasons, outflow, "policy", f"What {name} releases", given, title, "start", "Blues"
    )
    values = [policy.water_values(found.seen) for found in probes]
    if all(value is not None for value in values):
        title = f"water value ({units.money or 'reward'} per {units.volume or 'volume unit'})"
        caption = f"The value of one more unit that is kept. {given}"
        yield _maps(
            problem,
            seasons,
            np.array(values),
            "water-values",
            f"Water values under {name}",
            caption,
            label(title, 60),
            "end",
            "YlOrBr",
        )


def _maps(
    problem: Problem,
    seasons: range,
    values: Floats,
    name: str,
    title: str,
    caption: str,
    scale: str,
    when: str,
    colours: str,
) -> Chart:
    """values is (seasons, levels, reservoirs)."""
    shown, remark = shown_reservoirs(problem)
    figure, axes = canvas.panels(len(shown))
    fill = np.linspace(0, 1, values.shape[1])
    edges = np.clip(np.append(fill, 1 + fill[1]) - fill[1] / 2, 0, 1)
    for panel, i in zip(axes, shown, strict=True):
        low, high = problem.reservoirs[i].span
        own = np.nan_to_num(values[..., i].T)
        # The price of breaking a limit would otherwise wash out all the rest.
        least, most = np.quantile(own, (0.02, 0.95))
        most = most if most > 0 else own.max()
        across = np.append(seasons, problem.time.periods) + 0.5
        mesh = panel.pcolormesh(
            across,
            low + edges * (high - low),
            own,
            cmap=colours,
            vmin=min(least, 0),
            vmax=most if most > 1e-12 else 1.0,
            rasterized=True,
        )
        beyond = "max" if own.max() > most * 1.001 else "neither"
        bar = figure.colorbar(
            mesh, ax=panel, pad=0.02, extend=beyond, label=scale if len(shown) == 1 else ""
        )
        canvas.number_axis(bar.ax.yaxis, 4)
        panel.grid(False)
        panel.set_title(label(problem.reservoirs[i].shown_name))
        season = canvas.season_axis(panel, problem.time, len(shown) > 1)
    up = axis_title(f"storage at the period's {when}", problem.units.volume, "volume units")
    if len(shown) == 1:
        axes[0].set(xlabel=season, ylabel=up)
    else:
        canvas.name_axes(figure, f"{season}; colour is {scale}", up)
    return Chart(name, title, caption + remark, figure)
