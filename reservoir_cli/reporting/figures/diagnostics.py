"""Each method's own figure, from the diagnostics that it stored."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from reservoir_cli.arrays import Labelled
from reservoir_cli.reporting.figures import canvas
from reservoir_cli.reporting.figures.canvas import COLOURS, Chart, axis_title, label
from reservoir_cli.reporting.figures.rankings import value_title
from reservoir_cli.store.reader import Result

_PROGRESS = ("sweep", "generation", "iteration", "checkpoint")  # dimensions that count work done
_TITLES = {
    ("sweep", "convergence"): "unevenness of a year's gain",
    ("checkpoint", "learning_curve"): "reward of a training year",
    ("checkpoint", "learning_update"): "size of the updates",
}


def workings(name: str, result: Result) -> Iterator[Chart]:
    """A frontier, and any method's diagnostics that run along one of the dimensions above."""
    arrays = result.labelled("diagnostics")
    if "frontier_mean" in arrays:
        yield _frontier(name, result, arrays)
    for dim in _PROGRESS:
        along = {k: a for k, a in arrays.items() if a.dims == (dim,) and len(a.values) > 1}
        across = along.pop("episodes", None)
        if along:
            yield _progress(name, result, dim, along, across)


def _progress(
    name: str, result: Result, dim: str, arrays: dict[str, Labelled], episodes: Labelled | None
) -> Chart:
    figure, axes = canvas.panels(len(arrays))
    money = result.summary.units["money"]
    for panel, (key, array) in zip(axes, arrays.items(), strict=True):
        at = np.arange(len(array.values)) + 1 if episodes is None else episodes.values
        panel.plot(
            at, array.values, color=COLOURS[0], marker="o" if len(at) < 30 else "", markersize=3
        )
        up = axis_title(
            _TITLES.get((dim, key), label(key.replace("_", " "))),
            array.unit,
            money or "reward units",
        )
        if (dim, key) == ("sweep", "convergence"):
            if (array.values > 0).all():
                panel.set_yscale("log")
                panel.yaxis.set_major_formatter("{x:g}")  # the default is TeX, which is off
                panel.yaxis.set_minor_formatter("")
        elif dim == "generation":
            up = f"best {value_title(result).removeprefix('expected ')}"
        panel.set(xlabel=dim if episodes is None else "episodes", ylabel=up)
        canvas.number_axis(panel.xaxis, 6, whole=True)
    if episodes is not None:
        return Chart(
            "learning", f"How {name} learned", "On the years that it learned from.", figure
        )
    return Chart(
        "convergence",
        f"How {name} converged",
        "The method's own figures, before simulation.",
        figure,
    )


def _frontier(name: str, result: Result, arrays: dict[str, Labelled]) -> Chart:
    line = {"color": COLOURS[0], "marker": "o", "markersize": 3.5}
    adopted = {"color": COLOURS[1], "marker": "o", "markersize": 9, "linestyle": ""}
    achieved = {"color": COLOURS[2], "marker": "s", "markersize": 7, "linestyle": ""}
    details, money = result.details, result.summary.units["money"]
    marks = [
        ("promised", (arrays["frontier_deviation"].values, arrays["frontier_mean"].values), line),
        ("adopted", (details["promised_deviation"], details["promised_mean"]), adopted),
    ]
    if result.summary.scenarios > 1:
        total, weight = result.trace("total"), result.trace("weight")
        deviation = np.sqrt(np.sum(weight * (total - result.value) ** 2))
        marks.append(("achieved in simulation", (deviation, result.value), achieved))
    # What is achieved may lie so far off that the frontier needs a panel of its own.
    figure, axes = canvas.panels(len(marks) - 1)
    for count, panel in enumerate(axes, 2):
        for _, point, style in marks[:count]:
            panel.plot(*point, **style)  # type: ignore[arg-type]
        canvas.number_axis(panel.xaxis, 4)
    titles = (
        axis_title(f"{what} of the reward", money, "reward units")
        for what in ("standard deviation", "mean")
    )
    canvas.name_axes(figure, *titles)
    canvas.legend(figure, [], *((text, style) for text, _, style in marks))
    caption = "Each point is the schedule of least risk for its mean."
    return Chart("frontier", f"The frontier of {name}", caption, figure)
