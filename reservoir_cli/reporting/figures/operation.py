"""What the policies did: bands by season, the run of years, and duration curves."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from reservoir_cli.arrays import Floats, Ints
from reservoir_cli.model.problem import Problem
from reservoir_cli.reporting.figures import canvas
from reservoir_cli.reporting.figures.canvas import COLOURS, FAINT, Chart, axis_title, label
from reservoir_cli.store.reader import Result

MOST_PANELS = 20
_MOST_CELLS = 2_000_000  # read from one array of a trace
_COLUMNS = 1200  # a longer series is drawn as its range within each


@dataclass(frozen=True)
class Sample:
    """A result's scenarios, or an even choice of them if there are too many to hold."""

    name: str
    result: Result
    chosen: slice
    weight: Floats
    season: Ints

    @classmethod
    def of(cls, name: str, result: Result) -> Sample:
        kept, units = result.summary.kept, result.metrics.get("power", {}).get("units", ())
        cells = (
            kept * result.metrics["periods"] * (len(result.metrics["reservoirs"]) + len(units) // 4)
        )
        stride = -(-cells // _MOST_CELLS)
        # Listed scenarios repeat their last branches, so the stride should share no factor with
        # them.
        while stride > 1 and not all(stride % factor for factor in (2, 3, 5, 7)):
            stride += 1
        chosen = slice(None, kept, stride)
        return cls(name, result, chosen, result.trace("weight", chosen), result.trace("season") - 1)

    def part(self, name: str) -> Floats:
        if name == "outflow":
            return self.part("release") + self.part("spill")
        return self.result.trace(name, self.chosen)


def quantiles(values: Floats, weight: Floats, shares: Sequence[float] | Floats) -> Floats:
    """Of values (scenarios, periods), where each scenario has a weight."""
    weights = np.repeat(weight, values.shape[1])
    return np.asarray(np.quantile(values.ravel(), shares, weights=weights, method="inverted_cdf"))


def shown_reservoirs(problem: Problem, most: int = MOST_PANELS) -> tuple[list[int], str]:
    """Those with storage, in the file's order, and a remark if only the largest fit."""
    stores = [i for i in problem.listed if problem.reservoirs[i].stores] or list(problem.listed)
    largest = sorted(stores, key=lambda i: -problem.reservoirs[i].capacity)[:most]
    remark = f" The {most} largest of {len(stores)} reservoirs are shown." * (len(stores) > most)
    return [i for i in stores if i in largest], remark


def bands(problem: Problem, samples: Sequence[Sample], part: str) -> Chart:
    (shown, remark), time = shown_reservoirs(problem), problem.time
    figure, axes = canvas.panels(len(shown))
    for sample, colour in zip(samples, COLOURS, strict=False):
        values, order = sample.part(part), np.argsort(sample.season, kind="stable")
        seasons, firsts = np.unique(sample.season[order], return_index=True)
        stride = -(-len(seasons) // 400)
        periods = np.split(order, firsts[1:])[::stride]
        for panel, i in zip(axes, shown, strict=True):
            spread = np.array(
                [quantiles(values[:, own, i], sample.weight, (0.05, 0.5, 0.95)) for own in periods]
            ).T
            at = seasons[::stride] + 1
            if part == "storage" and not time.cyclic:
                at, spread = np.append(0, at), np.column_stack([[problem.initial[i]] * 3, spread])
            panel.fill_between(at, spread[0], spread[2], color=colour, alpha=0.14, linewidth=0)
            panel.plot(at, spread[1], color=colour, marker="o" if len(at) == 1 else "")
    limit = {"color": FAINT, "linestyle": ":", "linewidth": 1.2}
    guide = limit | {"linestyle": "--"}
    marks = [("limits", limit)] + [("guide curve", guide)] * any(
        problem.reservoirs[i].guide for i in shown
    )
    for panel, i in zip(axes, shown, strict=True):
        reservoir = problem.reservoirs[i]
        panel.set_title(label(reservoir.name))
        for bound in (reservoir.low, reservoir.high) if part == "storage" else ():
            panel.plot(np.arange(time.periods) + 1, bound[: time.periods], **limit)  # type: ignore[arg-type]
        if part == "storage" and reservoir.guide is not None:
            top = reservoir.guide.storage[: time.periods]
            panel.plot(np.arange(time.periods) + 1, top, **guide)  # type: ignore[arg-type]
        panel.set_ylim(bottom=0)
        across = canvas.season_axis(panel, time, len(shown) > 2)
    unit = problem.units.volume or "volume units"
    up = (
        axis_title("storage at the period's end", unit)
        if part == "storage"
        else axis_title("outflow", f"{unit} a {time.step or 'period'}")
    )
    canvas.name_axes(figure, across, up)
    canvas.legend(figure, [sample.name for sample in samples], *marks * (part == "storage"))
    over = "years" if time.cyclic else "scenarios"
    caption = f"The line is the median, and the band holds 90% of {over}.{remark}"
    return Chart(part, "Storage" if part == "storage" else "Release and spill", caption, figure)


def years_axis(problem: Problem, result: Result) -> tuple[Floats, str]:
    """Where each period of the first scenario ends, and the axis's title."""
    if problem.time.step is None or "date" not in result.trace_names():
        return np.arange(result.metrics["periods"]) + 1.0, "period"
    days = result.trace("date") + result.trace("length")
    if result.summary.evaluation == "record":
        return 1970 + days / 365.2425, "year"
    return (days - result.trace("date")[0]) / 365.2425, "synthetic year"


def history(problem: Problem, samples: Sequence[Sample]) -> Chart | None:
    first, time = samples[0].result, problem.time
    length = first.metrics["periods"]
    if not time.cyclic or length <= time.periods or not len(problem.storing):
        return None
    at, across = years_axis(problem, first)
    figure, (panel,) = canvas.panels(1)
    firsts = np.arange(0, length, -(-length // _COLUMNS))
    for sample, colour in zip(samples, COLOURS, strict=False):
        total = sample.result.trace("storage", slice(1))[0].sum(axis=1)
        if len(total) == length:
            least, most = np.minimum.reduceat(total, firsts), np.maximum.reduceat(total, firsts)
            panel.plot(
                np.repeat(at[firsts], 2),
                np.column_stack([least, most]).ravel(),
                color=colour,
                linewidth=0.8,
                alpha=0.85,
            )
    panel.set_ylim(bottom=0)
    panel.margins(x=0)
    canvas.name_axes(
        figure, across, axis_title("total storage", problem.units.volume, "volume units")
    )
    canvas.legend(figure, [sample.name for sample in samples])
    which = "the record" if first.summary.evaluation == "record" else "the first scenario"
    return Chart(
        "history", "Storage over the years", f"All the water in store, through {which}.", figure
    )


def durations(problem: Problem, samples: Sequence[Sample]) -> Chart:
    stored, units = samples[0].result.trace_names(), problem.units
    each = f" a {problem.time.step or 'period'}"
    volume = units.volume or "volume units"
    parts = {"storage": axis_title("total storage", volume)} if len(problem.storing) else {}
    if "shortage" in stored:
        parts["shortage"] = axis_title("shortage", volume + each)
    if "system_energy" in stored:
        parts["system_energy"] = axis_title("energy", (units.energy or "energy units") + each)
    if len(parts) < 3:
        parts["spill"] = axis_title("spill", volume + each)
    figure, axes = canvas.panels(len(parts))
    exceeded = np.linspace(0, 1, 501)
    for panel, (part, title) in zip(axes, parts.items(), strict=True):
        for sample, colour in zip(samples, COLOURS, strict=False):
            values = sample.part(part)
            total = values.sum(axis=2) if values.ndim == 3 else values
            panel.plot(100 * exceeded, quantiles(total, sample.weight, 1 - exceeded), color=colour)
        panel.set(xlabel="periods in which it is reached (%)", ylabel=title, xlim=(0, 100))
    canvas.legend(figure, [sample.name for sample in samples])
    return Chart(
        "durations",
        "Duration curves",
        "Totals over the whole system, in every period and scenario.",
        figure,
    )
