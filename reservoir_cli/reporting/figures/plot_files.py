"""A plot drawn by matplotlib, for print."""

from __future__ import annotations

import math
import textwrap
from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from reservoir_cli.arrays import Floats
from reservoir_cli.reporting.escaping import visible
from reservoir_cli.reporting.figures import canvas
from reservoir_cli.reporting.figures.canvas import WIDTH, Chart
from reservoir_cli.reporting.figures.plot import SYNTHETIC_ERA, Axis, Line, Panel, Plot, Window
from reservoir_cli.reporting.tables import figure as written

_DASHES = {"dashed": "--", "dotted": ":", "dots": ""}


def _look(line: Line, width: float) -> dict[str, Any]:
    look: dict[str, Any] = {"color": line.colour, "alpha": line.opacity, "linewidth": width}
    if line.style == "dots":
        look |= {"marker": ".", "markersize": 2.5 * width}
    return look | {"linestyle": _DASHES.get(line.style, "-")}


def _draw(axes: Axes, panel: Panel, at: Floats, own: slice) -> None:
    at = at[own]
    for line in sorted(panel.lines, key=lambda line: line.is_limit):
        values, look = line.values[own], _look(line, 0.7 if len(at) > 1000 else 1.3)
        if line.style in ("band", "area"):
            low, step = (0.0, "post") if line.low is None else (line.low[own], None)
            # A long area would make a vector file of many megabytes.
            look |= {"linewidth": 0.5 * (line.low is None), "rasterized": len(at) > 5000}
            axes.fill_between(at, low, values, step=step, **look)  # type: ignore[arg-type]
            continue
        if line.is_limit:
            axes.set_ylim(axes.get_ylim())
        look |= {"marker": "o"} if len(at) == 1 else {}
        axes.plot(at, values, drawstyle="steps-post" if line.style == "steps" else None, **look)
    values = np.concatenate([line.values[own] for line in panel.lines if not line.is_limit])
    low, high = np.fmin.reduce(values, initial=0.0), np.fmax.reduce(values, initial=0.0)
    axes.set_ylim(panel.range or (1.06 * low, 1.06 * high or 1.0))
    canvas.number_axis(axes.yaxis, 4)
    if level := panel.level:
        right = axes.secondary_yaxis("right")
        places = np.interp(level.ticks, level.readings, level.values)
        right.set_yticks(places, [written(tick) for tick in level.ticks])
        right.set_ylabel(f"level ({level.unit})")


def _tick(axes: Axes, axis: Axis, columns: int) -> None:
    if axis.calendar is None:
        axes.xaxis.set_major_locator(MaxNLocator(max(10 // columns, 4), integer=axis.is_whole))
        return
    if axis.calendar == "season":
        axes.xaxis.set_major_locator(dates.MonthLocator(range(1, 13, min(columns, 3))))
        axes.xaxis.set_major_formatter(dates.DateFormatter("%b"))
        return
    days, era = np.ptp(axes.get_xlim()), SYNTHETIC_ERA * (axis.calendar == "synthetic")
    axes.xaxis.set_major_locator(dates.AutoDateLocator(minticks=3, maxticks=max(12 // columns, 7)))

    def date(value: float, _: int) -> str:
        day = dates.num2date(value)
        year = f"year {day.year - era}" if era else str(day.year)
        within = "" if days > 3 * 366 else f"{day:%b}\n" if days > 93 else f"{day.day} {day:%b}\n"
        return within + year

    axes.xaxis.set_major_formatter(FuncFormatter(date))


def drawn(plot: Plot, window: Window | None = None) -> Chart:
    at, rows = plot.axis.values, math.ceil(len(plot.panels) / plot.columns)
    first, last = window.shown if window else (at[0], at[-1])
    own = slice(np.searchsorted(at, first), np.searchsorted(at, last, "right"))
    figure = Figure((WIDTH, 1.0 + (2.6 if rows == 1 else 1.8) * rows), layout="constrained")
    for k, panel in enumerate(plot.panels):
        axes = figure.add_subplot(rows, plot.columns, k + 1)
        _draw(axes, panel, at, own)
        if window:
            axes.axvspan(*window.shaded, color="#fff4d6", linewidth=0, zorder=0)
        axes.set_xlim((first, last) if last > first else (first - 1, last + 1))
        _tick(axes, plot.axis, plot.columns)
        title = visible(panel.title + f" ({panel.unit})" * bool(panel.unit))
        axes.set_title(textwrap.fill(title, 110 // plot.columns), fontsize=9.5)
        axes.set_xlabel(plot.axis.title if k >= len(plot.panels) - plot.columns else "")
    marks = [
        (line.name, _look(line, 7 if line.style in ("band", "area") else 1.5))
        for line in plot.legend
    ]
    canvas.legend(figure, [], *marks, below=True)
    title = textwrap.fill(visible(plot.title), 100)
    figure.suptitle(title, x=0.01, ha="left", fontweight="bold", fontsize=11)
    return Chart(plot.name, plot.title, plot.caption, figure)
