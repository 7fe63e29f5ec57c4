"""A fitted generator beside its record."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from reservoir_cli.arrays import Floats
from reservoir_cli.inflows.checks import RANGE, Check
from reservoir_cli.model.problem import Problem
from reservoir_cli.reporting.figures import canvas
from reservoir_cli.reporting.figures.canvas import COLOURS, INK, Chart, axis_title

_RECORD: dict[str, Any] = {"color": INK, "marker": "o", "linestyle": "none"}


def _compare(panel: Axes, across: Any, pair: tuple[Floats, Floats]) -> None:
    """The last of the sites is their sum."""
    low, middle, high = np.quantile(pair[1][..., -1], [RANGE[0], 0.5, RANGE[1]], axis=0)
    panel.fill_between(across, low, high, color=COLOURS[0], alpha=0.2, linewidth=0)
    panel.plot(across, middle, color=COLOURS[0])
    panel.plot(across, pair[0][:, -1], **_RECORD, markersize=3 if len(low) < 200 else 1.2)
    panel.set_ylim(bottom=0)


def check_chart(problem: Problem, check: Check) -> Chart:
    time, unit, (figure, panels) = problem.time, problem.units.volume, canvas.panels(4, 3.0)
    year, period = "year" if time.cyclic else "horizon", time.step or "period"
    share = 100 * (np.arange(check.years) + 0.5) / check.years
    _compare(panels[0], share, check.totals)
    panels[0].set(title=axis_title(f"Inflow of a {year}", unit), xlabel=f"% of {year}s with less")
    _compare(panels[1], np.arange(len(check.droughts[0])) + 1, check.droughts)
    canvas.number_axis(panels[1].xaxis, 10, whole=True)
    panels[1].set(title=axis_title("Mean of the driest run", unit), xlabel=f"{year}s in the run")
    _compare(panels[2], 100 / (100 - share), check.floods)
    panels[2].set(xscale="log", xlabel=f"return period in {year}s")
    panels[2].xaxis.set_major_formatter("{x:g}")
    panels[2].xaxis.set_minor_formatter("")
    panels[2].set_title(axis_title(f"Wettest {period} of a {year}", unit))
    _compare(panels[3], np.arange(time.periods) + 1, check.seasons)
    panels[3].set_xlabel(canvas.season_axis(panels[3], time, narrow=False))
    panels[3].set_title(axis_title(f"Mean of each {period}", unit))
    band = {"color": COLOURS[0], "alpha": 0.2, "linewidth": 8}
    canvas.legend(figure, ["generator"], ("95% range", band), ("record", _RECORD))
    summed = ", all sites together" * bool(problem.inflows.sites.sum() > 1)
    caption = f"The median and range of {check.series} series as long as the record."
    return Chart("generator", f"{problem.name}{summed}", caption, figure)
