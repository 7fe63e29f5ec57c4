"""A map of where each policy still meets its limits."""

from __future__ import annotations

from typing import Any

from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from reservoir_cli.inflows.changes import Change, written
from reservoir_cli.reporting.figures import canvas
from reservoir_cli.reporting.figures.canvas import INK, Chart, label
from reservoir_cli.reporting.stress import TITLES, Stressed, StressTest

_MEETS, _FAILS = "#cfe5f3", "#f0a878"
MOST_POLICIES, _MOST_LABELLED = 20, 12


def _plane(panel: Axes, test: StressTest, one: Stressed, across: str, up: str | None) -> None:
    columns, rows = test.axes[across], test.axes[up] if up else [0.0]

    def change(x: float, y: float) -> Change:
        steps: dict[str, Any] = {across: x} | ({up: y} if up else {})
        return Change(**steps)

    points = [[one.by_change[change(x, y)] for x in columns] for y in rows]
    meets = [[float(point.meets) for point in row] for row in points]
    colours = ListedColormap([_FAILS, _MEETS])
    panel.pcolormesh(meets, cmap=colours, vmin=0, vmax=1, edgecolors="white", linewidth=1)
    for j, row in enumerate(points if max(len(columns), len(rows)) <= _MOST_LABELLED else []):
        for k, point in enumerate(row):
            weight = "normal" if point.change else "bold"
            text = test.show(0)(point.figures[0])
            panel.text(
                k + 0.5, j + 0.5, text, ha="center", va="center", size=7, weight=weight, color=INK
            )
    for axis, name, steps in ((panel.xaxis, across, columns), (panel.yaxis, up, rows)):
        shown = range(0, len(steps) * bool(name), -(-len(steps) // _MOST_LABELLED))
        axis.set_ticks([k + 0.5 for k in shown], [written(name or "", steps[k]) for k in shown])
        axis.set_label_text(TITLES.get(name or "", ""))
    panel.tick_params(length=0, labelsize=8)
    panel.grid(False)
    panel.spines[:].set_visible(False)


def stress_map(test: StressTest) -> Chart:
    """A row for each policy, and a panel for the first change against each other one."""
    across, *others = test.axes
    ups: list[str | None] = [*others] or [None]
    shown = list(zip(test.names, test.policies, strict=True))[:MOST_POLICIES]
    height = 1.0 + 0.27 * min(max((len(test.axes[up]) for up in others), default=1), 15)
    figure = Figure((max(5.0 * len(ups), 10), 0.6 + height * len(shown)), layout="constrained")
    panels = figure.subplots(len(shown), len(ups), squeeze=False)
    for row, (name, one) in zip(panels, shown, strict=True):
        for panel, up in zip(row, ups, strict=True):
            _plane(panel, test, one, across, up)
        row[0].set_title(label(name, 60))
    meets, fails = ({"color": colour, "linewidth": 8} for colour in (_MEETS, _FAILS))
    canvas.legend(figure, [], (test.requirement, meets), ("fails", fails))
    return Chart("stress", f"{test.title}: {test.limits[0][0]}", "", figure)
