"""The methods against each other."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from reservoir_cli.reporting.comparison import value_name
from reservoir_cli.reporting.figures import canvas
from reservoir_cli.reporting.figures.canvas import (
    COLOURS,
    FAINT,
    INK,
    WIDTH,
    Chart,
    axis_title,
    label,
)
from reservoir_cli.reporting.pareto import Front
from reservoir_cli.reporting.tables import precise
from reservoir_cli.store.reader import Result

_MOST_ROWS, _MOST_OBJECTIVES, _MOST_NAMED = 25, 4, 8


def value_title(result: Result) -> str:
    summary = result.summary
    if summary.goal == "reward":
        return axis_title("expected total reward", summary.units["money"], "reward units")
    unit = {"yield": summary.units["volume"] + " a year"}.get(summary.goal, summary.units["money"])
    return axis_title(value_name(result), unit.removeprefix(" a year"), "the problem's units")


def values(named: Sequence[tuple[str, Result]]) -> Chart | None:
    """`named` is in order of merit."""
    if len(named) < 2:
        return None
    named = named[:_MOST_ROWS]
    figure = Figure((WIDTH, 0.9 + 0.36 * len(named)), layout="constrained")
    panel = figure.add_subplot()
    for row, (_, result) in enumerate(named):
        colour, error = COLOURS[row] if row < len(COLOURS) else INK, result.summary.std_error
        face = "white" if result.summary.clairvoyant else colour
        panel.errorbar(
            result.value,
            row,
            xerr=1.96 * error if error else None,
            fmt="o",
            color=colour,
            markerfacecolor=face,
            markersize=7,
        )
        panel.annotate(
            precise(result.value),
            (result.value, row),
            (0, 6),
            textcoords="offset points",
            ha="center",
            fontsize=8,
        )
    panel.set_yticks(range(len(named)), [label(name, 45) for name, _ in named])
    panel.set(ylim=(len(named) - 0.5, -0.8), xlabel=value_title(named[0][1]))
    panel.margins(x=0.08)
    canvas.number_axis(panel.xaxis, 6)
    notes = {
        f"{'Right' if named[0][1].summary.maximise else 'Left'} is better.": True,
        "A hollow mark knew the inflows in advance.": any(r.summary.clairvoyant for _, r in named),
        "Bars are 95% intervals of each value; the table's paired ones are tighter.": any(
            r.summary.std_error for _, r in named
        ),
    }
    return Chart(
        "comparison",
        "The methods compared",
        " ".join(n for n, holds in notes.items() if holds),
        figure,
    )


def pareto(front: Front) -> Chart | None:
    """Pairs of the objectives on which the policies differ most."""
    table = np.array([point.values for point in front.points])
    spread = np.ptp(table, axis=0) / np.maximum(np.abs(table).max(axis=0), 1e-300)
    varied = sorted(
        k for k in np.argsort(-spread, kind="stable")[:_MOST_OBJECTIVES] if spread[k] > 1e-6
    )
    if len(table) < 3 or len(varied) < 2:
        return None
    pairs = list(itertools.combinations(varied, 2))
    figure, axes = canvas.panels(len(pairs), 3.0)
    beaten = np.array([point.dominated for point in front.points])
    styles = [{"color": c, "marker": "o", "linestyle": ""} for c in (COLOURS[0], FAINT)]
    for panel, pair in zip(axes, pairs, strict=True):
        for rows, style in zip((beaten, ~beaten), styles[::-1], strict=True):
            panel.plot(*table[rows][:, pair].T, **style)  # type: ignore[arg-type]
        for point in front.points if len(pairs) == 1 and len(table) <= _MOST_NAMED else ():
            name = label(f"{point.result.summary.method} {point.label}".strip())
            at = (point.values[pair[0]], point.values[pair[1]])
            panel.annotate(name, at, (0, 6), textcoords="offset points", ha="center", fontsize=8)
        panel.margins(0.1)
        across, up = (
            axis_title(label(front.objectives[k].name, 26), front.objectives[k].unit) for k in pair
        )
        panel.set(xlabel=across, ylabel=up)
        canvas.number_axis(panel.xaxis, 4)
    canvas.legend(figure, [], ("non-dominated", styles[0]), ("dominated", styles[1]))
    caption = (
        "Each mark is a policy. One is dominated if another is as good "
        "on every objective, and better on one."
    )
    return Chart("pareto", f"Trade-offs: {front.title}", caption, figure)
