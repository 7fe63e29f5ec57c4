"""The methods against each other."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from matplotlib.figure import Figure

from reservoir_cli.reporting.comparison import has_own_weights, value_name
from reservoir_cli.reporting.figures import canvas
from reservoir_cli.reporting.figures.canvas import INK, WIDTH, Chart, axis_title, label
from reservoir_cli.reporting.tables import figure as written
from reservoir_cli.store.reader import Result

_MOST_ROWS = 25


def value_title(result: Result) -> str:
    summary = result.summary
    if summary.goal == "reward":
        return axis_title("expected total reward", summary.units["money"], "reward units")
    unit = {"yield": summary.units["volume"] + " a year"}.get(summary.goal, summary.units["money"])
    return axis_title(value_name(result), unit.removeprefix(" a year"), "the problem's units")


def values(named: Sequence[tuple[str, Result]], colours: Mapping[str, str]) -> Chart | None:
    """`named` is in order of merit."""
    if len(named) < 2 or has_own_weights(named[0][1]):
        return None
    named = named[:_MOST_ROWS]
    figure = Figure((WIDTH, 0.9 + 0.36 * len(named)), layout="constrained")
    panel = figure.add_subplot()
    for row, (name, result) in enumerate(named):
        colour, error = colours.get(name, INK), result.summary.std_error
        face = "white" if result.summary.knew_inflows else colour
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
            written(result.value, 5),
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
        "A hollow mark knew the inflows in advance.": any(r.summary.knew_inflows for _, r in named),
        "Bars are 95% intervals of each value; the table's paired ones are tighter.": any(
            r.summary.std_error for _, r in named
        ),
    }
    return Chart(
        "comparison",
        "The policies' values",
        " ".join(n for n, holds in notes.items() if holds),
        figure,
    )
