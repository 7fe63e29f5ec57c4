"""The skill of forecasts by lead, what they earned, and fan charts of an outlook."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from reservoir_cli.reporting.figures import canvas
from reservoir_cli.reporting.figures.canvas import COLOURS, FAINT, WIDTH, Chart, axis_title, label
from reservoir_cli.reporting.figures.rankings import value_title
from reservoir_cli.reporting.forecasts import earnings, skill_by_lead
from reservoir_cli.reporting.tables import figure as written
from reservoir_cli.store.reader import Result

_BANDS = (("min", "max", 0.1), ("5%", "95%", 0.18), ("25%", "75%", 0.3))
MOST_FANS = 12


def hindcast_charts(name: str, result: Result) -> Iterator[Chart]:
    if sites := dict(list(skill_by_lead(result).items())[: len(COLOURS)]):
        figure, panels = canvas.panels(3)
        titles = {"bias": "Bias of the mean", "correlation": "Correlation", "skill": "Skill (CRPS)"}
        for panel, (measure, title) in zip(panels, titles.items(), strict=True):
            for colour, found in zip(COLOURS, sites.values(), strict=False):
                leads = np.arange(len(found[measure])) + 1
                panel.plot(leads, found[measure], color=colour, marker="o", markersize=3)
            panel.axhline(0, color=FAINT, linewidth=1)
            panel.set(title=title, xlabel=f"lead in {result.problem.time.step or 'period'}s")
            canvas.number_axis(panel.xaxis, 7, whole=True)
        panels[0].yaxis.set_major_formatter(PercentFormatter(1))
        canvas.legend(figure, list(sites))
        caption = "A skill of 1 is perfect, and 0 is no better than the season's usual flows."
        yield Chart("forecast-skill", f"The forecasts that {name} used", caption, figure)
    if values := earnings(result):
        figure = Figure((WIDTH, 1.0 + 0.4 * len(values)), layout="constrained")
        panel, base = figure.add_subplot(), next(iter(values.values()))
        bars = panel.barh(
            list(values), [v - base for v in values.values()], 0.5, base, color=COLOURS[0]
        )
        panel.bar_label(bars, [written(value, 4) for value in values.values()], padding=4)
        panel.axvline(base, color=FAINT, linewidth=1)
        panel.use_sticky_edges = False
        panel.margins(x=0.12)
        panel.invert_yaxis()
        panel.set_xlabel(value_title(result))
        canvas.number_axis(panel.xaxis, 6)
        caption = "Bars start at the value without any forecast. The perfect one has the same lead."
        yield Chart("forecast-value", f"What the forecasts earned under {name}", caption, figure)


def _fan(panel: Axes, dates: list[str], quantiles: dict[str, list[float]]) -> None:
    at = np.arange(len(dates))
    for low, high, shade in _BANDS:
        panel.fill_between(at, quantiles[low], quantiles[high], color=COLOURS[0], alpha=shade, lw=0)
    panel.plot(at, quantiles["50%"], color=COLOURS[0])
    shown = at[:: -(-len(at) // 4)]
    panel.set_xticks(shown, [dates[k] for k in shown], fontsize=8)


def fan_charts(answer: dict[str, Any]) -> Iterator[Chart]:
    """For each reservoir, and then for the demands that may be short."""
    found, unit = answer["outlook"], answer["units"]["volume"]
    bands = [
        (
            f"{low} to {high}".replace("min to max", "all members"),
            {"color": COLOURS[0], "alpha": 1.5 * a, "lw": 8},
        )
        for low, high, a in _BANDS
    ]
    for name, parts in list(found["reservoirs"].items())[:MOST_FANS]:
        figure, panels = canvas.panels(len(parts))
        named: list[tuple[str, dict[str, Any]]] = []
        for panel, (part, quantiles) in zip(panels, parts.items(), strict=True):
            _fan(panel, found["dates"], quantiles)
            panel.set_title(axis_title(part.capitalize(), unit))
            low, high = panel.get_ylim()
            reach = max(high - low, 0.1 * abs(high))
            for limit in (one for one in found["limits"] if (one["of"], one["at"]) == (part, name)):
                line = np.array(limit["threshold"], float)
                if ((line < high + reach) & (line > low - reach)).any():
                    style: dict[str, Any] = {
                        "color": COLOURS[1 + len(named) % 5],
                        "linestyle": "--",
                    }
                    panel.plot(line, **style)
                    named.append((label(limit["name"].partition(":")[0]), style))
        canvas.legend(figure, ["median"], *bands[::-1], *named)
        yield Chart(f"outlook-{name}", name, "By period. A storage is that at its end.", figure)
    short = [(n, d["shortage"]) for n, d in found["demands"].items() if any(d["shortage"]["max"])]
    if short := short[:MOST_FANS]:
        figure, panels = canvas.panels(len(short))
        for panel, (name, quantiles) in zip(panels, short, strict=True):
            _fan(panel, found["dates"], quantiles)
            panel.set_title(axis_title(label(name), unit))
        canvas.legend(figure, ["median"], *bands[::-1])
        yield Chart("outlook-shortage", "Shortages", "Of the demands that may be short.", figure)
