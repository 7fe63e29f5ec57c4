"""A stated rule as a rule-curve chart, and measured storages beside the modelled ones."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import numpy as np

from reservoir_cli.reporting.figures import canvas
from reservoir_cli.reporting.figures.canvas import COLOURS, FAINT, Chart, axis_title, label
from reservoir_cli.reporting.figures.limits import storage_panel
from reservoir_cli.reporting.figures.operation import MOST_PANELS
from reservoir_cli.reporting.figures.plot import Plot
from reservoir_cli.reporting.figures.time_series import TimeSeries
from reservoir_cli.reporting.samples import Sample
from reservoir_cli.spec.document import dump, find_key, fold, parse
from reservoir_cli.store.reader import Result

_SIDES = {-1: "below", 0: "steers to", 1: "above"}


def _orders(rules: dict[str, Any], reservoir: str, number: int) -> str:
    entries = rules.get(find_key(rules, reservoir) or "")
    orders = {k: v for k, v in entries[number - 1].items() if fold(k) != "when"} if entries else {}
    return ": " + re.sub(r"[{}:]", "", dump(orders, True)).strip()


def rule_curves(name: str, result: Result) -> Chart | None:
    """A panel for each storage that the rule reads or aims at."""
    arrays = {key: array.values for key, array in result.labelled("diagnostics").items()}
    if "rule_curve" not in arrays:
        return None
    problem, parts = result.problem, ("of", "for", "entry", "side")
    of, owner, entry, side = (arrays[f"rule_curve_{part}"] for part in parts)
    rules = parse(result.details["rule"], "rule", Path()).data["rules"]
    shown = list(dict.fromkeys(of.tolist()))[:MOST_PANELS]
    figure, axes = canvas.panels(len(shown), 3.0)
    edges, curves = np.arange(problem.time.periods + 1) + 0.5, arrays["rule_curve"]
    for panel, place in zip(axes, shown, strict=True):
        nodes = [problem.reservoirs[place - 1]] if place else problem.reservoirs
        top, own = sum(node.capacity for node in nodes), np.flatnonzero(of == place)
        # An earlier entry goes first, so its zone is painted over the later ones.
        for number, k in reversed(list(enumerate(own))):
            colour, whose = COLOURS[number % len(COLOURS)], problem.names[owner[k] - 1]
            if (
                side[k]
                and np.count_nonzero((owner == owner[k]) & (entry == entry[k]) & (side != 0)) == 1
            ):
                zone: dict[str, Any] = {"baseline": top * (side[k] > 0), "fill": True}
                panel.stairs(curves[k], edges, color="white", **zone)
                panel.stairs(curves[k], edges, color=colour, alpha=0.2, **zone)
            text = (
                f"{label(whose, 16)}, " * int(owner[k] != place)
                + f"entry {entry[k]}, {_SIDES[side[k]]}"
            )
            text = label(text + _orders(rules, whose, entry[k]) * int(side[k] != 0), 60)
            style: dict[str, Any] = {
                "linestyle": "-" if side[k] else "--",
                "linewidth": 1.6,
                "zorder": 3,
            }
            panel.stairs(curves[k], edges, baseline=None, color=colour, label=" " + text, **style)
        handles, texts = panel.get_legend_handles_labels()
        panel.legend(
            handles[::-1],
            texts[::-1],
            loc="upper center",
            bbox_to_anchor=(0.5, -0.18),
            ncols=2 if len(shown) == 1 else 1,
        )
        panel.axhline(top, color=FAINT, linestyle=":", linewidth=1.2)
        panel.set(xlim=edges[[0, -1]], ylim=(0, 1.03 * max(top, curves[own].max())))
        panel.set_title(label(nodes[0].shown_name) if place else "several reservoirs together")
        panel.set_xlabel(canvas.season_axis(panel, problem.time, len(shown) > 2))
    axes[0].set_ylabel(
        axis_title("storage at the period's start", problem.units.volume, "volume units")
    )
    caption = (
        "The first entry whose conditions hold decides. The details below have the rule in full; "
        "a condition on an inflow is not drawn."
    )
    return Chart("rule-curves", f"The rule curves of {name}", caption, figure)


def drift(sample: Sample) -> Plot | None:
    result = sample.result
    if not result.details.get("drift") or not sample.kept:
        return None
    problem = result.evaluated.problem
    series, panels = TimeSeries(problem, {sample: COLOURS[1]}, 0), []
    for name in list(result.details["drift"])[:MOST_PANELS]:
        i = problem.names.index(name)
        panels.append(
            storage_panel(problem, i, problem.reservoirs[i].shown_name, series.storages([i]))
        )
    caption = (
        "The model is given the measured releases. A drift shows a loss or an inflow that it lacks."
    )
    title = f"Modelled and measured storage under {sample.name}"
    return Plot("drift", title, caption, series.axis, panels, 1 + (len(panels) > 3))
