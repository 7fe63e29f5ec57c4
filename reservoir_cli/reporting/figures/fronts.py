"""The trade-offs between objectives, as a scatter and as parallel axes."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from reservoir_cli.arrays import Floats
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
from reservoir_cli.reporting.tables import figure as written

_MOST_PAIRED, _MOST_AXES, _MOST_NAMED = 4, 9, 8


def _varied(front: Front, most: int) -> tuple[Floats, list[int]]:
    """The points' values, and the objectives on which they differ most; none if too few do."""
    table = np.array([point.values for point in front.points])
    spread = np.ptp(table, axis=0) / np.maximum(np.abs(table).max(axis=0), 1e-300)
    varied = sorted(int(k) for k in np.argsort(-spread, kind="stable")[:most] if spread[k] > 1e-6)
    least = 2 if front.points[0].result.summary.objectives else 3
    return table, varied if len(table) >= least and len(varied) >= 2 else []


def _series(front: Front, given: Mapping[str, str]) -> tuple[list[str], dict[str, str]]:
    """Each point's colour, and the colours by name. The points of a searched front share one, and
    a policy keeps that which it was `given` in other figures."""
    summaries = [point.result.summary for point in front.points]
    names = [str(summary.sweep.get("front", summary.label)) for summary in summaries]
    known = {name: given[name] for name in given if name in names}
    others = sorted(set(names) - set(known), key=lambda name: (-names.count(name), name))
    known |= zip(others, (c for c in COLOURS if c not in known.values()), strict=False)
    return [known.get(name, FAINT) for name in names], known


def _names(front: Front) -> list[tuple[int, str]]:
    """The points to name: those of no searched front if they are few, and then that front's."""
    own, searched = list[tuple[int, str]](), list[tuple[int, str]]()
    for k, point in enumerate(front.points):
        if "front" in (summary := point.result.summary).sweep:
            searched.append((k, summary.label.rpartition("-")[2]))
        else:
            own.append((k, label(f"{summary.label} {point.label}".strip())))
    return own * (len(own) <= _MOST_NAMED) + searched


def scatter(front: Front, given: Mapping[str, str]) -> Chart | None:
    table, varied = _varied(front, _MOST_PAIRED)
    if not varied:
        return None
    pairs, (colours, names) = list(itertools.combinations(varied, 2)), _series(front, given)
    figure, axes = canvas.panels(len(pairs), 3.0)
    faces = [
        "white" if point.dominated else c for point, c in zip(front.points, colours, strict=True)
    ]
    for panel, pair in zip(axes, pairs, strict=True):
        panel.scatter(table[:, pair[0]], table[:, pair[1]], c=faces, edgecolors=colours, zorder=3)
        places, named = table[:, pair] / np.ptp(table[:, pair], axis=0), list[int]()
        for k, name in _names(front) if len(pairs) == 1 else ():
            if (
                not (np.abs(places[named] - places[k]) < (0.012 * len(name), 0.06))
                .all(axis=1)
                .any()
            ):
                named.append(k)
                at = table[k, pair[0]], table[k, pair[1]]
                panel.annotate(name, at, (5, 4), textcoords="offset points", fontsize=8)
        panel.margins(0.1)
        across, up = (
            axis_title(label(front.objectives[k].name, 26), front.objectives[k].unit) for k in pair
        )
        panel.set(xlabel=across, ylabel=up)
        canvas.number_axis(panel.xaxis, 4)
    hollow = {"color": INK, "marker": "o", "markerfacecolor": "white", "linestyle": ""}
    marks: list[tuple[str, dict[str, Any]]] = [
        (name, {"color": colour, "marker": "o", "linestyle": ""}) for name, colour in names.items()
    ]
    canvas.legend(figure, [], *marks, *[("dominated", hollow)] * ("white" in faces))
    caption = (
        "Each mark is a policy. One is dominated if another is as good "
        "on every objective, and better on one."
    )
    return Chart("pareto", f"Objectives in pairs: {front.title}", caption, figure)


def parallel_axes(front: Front, given: Mapping[str, str]) -> Chart | None:
    table, varied = _varied(front, _MOST_AXES)
    if not varied or not front.points[0].result.summary.objectives:
        return None
    objectives, table = [front.objectives[k] for k in varied], table[:, varied]
    ends = np.array([table.max(axis=0), table.min(axis=0)])
    worst, best = np.where([objective.maximise for objective in objectives], ends[::-1], ends)
    figure, (colours, names) = Figure((WIDTH, 3.8), layout="constrained"), _series(front, given)
    panel = figure.add_subplot()
    for point, own, colour in zip(front.points, table, colours, strict=True):
        style = ":" if point.dominated else "-"
        panel.plot((own - worst) / (best - worst), color=colour, linestyle=style, linewidth=1.2)
    for k in range(len(objectives)):
        panel.plot([k, k], [0, 1], color=INK, linewidth=1.0)
        panel.text(k, 1.03, written(best[k], 4), ha="center", va="bottom", fontsize=8.5)
        panel.text(k, -0.03, written(worst[k], 4), ha="center", va="top", fontsize=8.5)
    titles = [f"{label(o.name, 110 // len(objectives))}\n{label(o.unit, 18)}" for o in objectives]
    panel.set_xticks(range(len(objectives)), titles)
    panel.set_yticks([0, 1], ["worst", "best"])
    panel.set(ylim=(-0.12, 1.12), xlim=(-0.15, len(objectives) - 0.85))
    panel.tick_params(length=0)
    panel.spines[:].set_visible(False)
    panel.grid(False)
    dotted = ("dominated", {"color": INK, "linestyle": ":"})
    marks = [(name, {"color": colour}) for name, colour in names.items()]
    canvas.legend(figure, [], *marks, *[dotted] * any(point.dominated for point in front.points))
    caption = "Each line is a policy, and up is better. Lines that cross show a trade-off."
    return Chart("parallel-axes", f"Every objective at once: {front.title}", caption, figure)
