"""What the policies did over all years and scenarios: spreads by season, and duration curves."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from reservoir_cli.arrays import Floats
from reservoir_cli.model.problem import Problem
from reservoir_cli.reporting.figures import limits
from reservoir_cli.reporting.figures.plot import Axis, Line, Panel, Plot
from reservoir_cli.reporting.figures.time_axes import season_axis
from reservoir_cli.reporting.figures.time_series import layered, outlets
from reservoir_cli.reporting.samples import Sample, quantiles

MOST_PANELS = 20
SHARES = (0.05, 0.25, 0.5, 0.75, 0.95)
_FEWEST_CASES = 3  # years or scenarios


def shown_reservoirs(problem: Problem, most: int = MOST_PANELS) -> tuple[list[int], str]:
    """Those with storage, in the file's order, and a remark if only the largest fit."""
    stores = [i for i in problem.listed if problem.reservoirs[i].stores] or list(problem.listed)
    largest = sorted(stores, key=lambda i: -problem.reservoirs[i].capacity)[:most]
    remark = f" The {most} largest of {len(stores)} reservoirs are shown." * (len(stores) > most)
    return [i for i in stores if i in largest], remark


def sampling_remark(samples: Sequence[Sample]) -> str:
    count, total = min((len(one.weight), one.result.summary.scenarios) for one in samples)
    return f" This is drawn from {count:,} of the {total:,} scenarios." * (count < total)


def band(name: str, low: Floats, high: Floats, colour: str, opacity: float) -> Line:
    return Line(name, high, colour, "band", low, opacity)


class Spreads:
    """Each policy has a panel of its own, so that no two bands overlap."""

    def __init__(self, problem: Problem, colours: Mapping[Sample, str]) -> None:
        self.problem, self.colours = problem, colours
        self._found: dict[tuple[Sample, str], Floats] = {}

    @property
    def exist(self) -> bool:
        """Whether each season comes often enough. One season has only a duration curve."""
        periods = self.problem.time.periods
        cases = [len(one.weight) * one.periods // periods for one in self.colours]
        return periods > 1 and min(cases, default=0) >= _FEWEST_CASES

    def _quantiles(self, sample: Sample, part: str) -> Floats:
        """(shares, seasons, reservoirs and then the system)"""
        if (sample, part) not in self._found:
            values = sample.part(part)
            summed = values if part == "storage" else values[..., outlets(self.problem)]
            values = np.concatenate([values, summed.sum(axis=2, keepdims=True)], axis=2)
            self._found[sample, part] = sample.seasonal_quantiles(values, SHARES)
        return self._found[sample, part]

    def _row(self, place: int | None, part: str) -> list[Panel]:
        problem, seasons = self.problem, np.arange(self.problem.time.periods)
        column = -1 if place is None else place
        spreads = {one: self._quantiles(one, part)[..., column] for one in self.colours}
        first, top = next(iter(spreads)), max(float(np.nanmax(own)) for own in spreads.values())
        panels, reference = (
            [],
            Line(f"median of {first.name}", spreads[first][2], self.colours[first]),
        )
        for sample, (least, low, median, high, most) in spreads.items():
            colour, title = self.colours[sample], f"{sample.name}: {part}"
            lines = [
                band("5% to 95%", least, most, colour, 0.16),
                band("25% to 75%", low, high, colour, 0.3),
                *[reference] * (sample is not first),
                Line(f"median of {sample.name}", median, colour),
            ]
            if part == "storage":
                lines += [] if place is None else limits.storage_limits(problem, place, seasons)
                panels.append(limits.storage_panel(problem, place, title, lines))
            else:
                lines += (
                    [] if place is None else limits.outflow_limits(problem, place, seasons, top)
                )
                panels.append(Panel(title, sample.rates.unit, lines, (0.0, 1.06 * top or 1.0)))
        return panels

    def plot(self, name: str, place: int | None, parts: Sequence[str]) -> Plot | None:
        problem, time = self.problem, self.problem.time
        stores = len(problem.storing) if place is None else problem.reservoirs[place].stores
        if not (parts := [part for part in parts if stores or part != "storage"]):
            return None
        when = "through the year" if time.cyclic and time.step else "over all scenarios"
        title = f"{' and '.join(parts)} {when}"
        title = title.replace("outflow", "outflow at the outlets") if place is None else title
        if problem.size > 1:
            whose = "The whole system" if place is None else problem.reservoirs[place].shown_name
            title = f"{whose}: {title}"
        caption = (
            f"The bands hold 90% and 50% of all {'years' if time.cyclic else 'scenarios'}."
            + f" A storage is that at the end of the {time.step or 'period'}."
            * ("storage" in parts)
            + sampling_remark(list(self.colours))
        )
        panels = [panel for part in parts for panel in self._row(place, part)]
        columns = 2 if len(self.colours) == 4 or len(panels) == 2 else len(self.colours)
        plot = Plot(name, title, caption, season_axis(time), panels, columns)
        return plot if problem.size > 1 else replace(plot, title=title.capitalize())


def durations(problem: Problem, colours: Mapping[Sample, str]) -> Plot:
    first, units, step = next(iter(colours)), problem.units, problem.time.step or "period"
    parts = {"storage": ("Total storage", units.volume or "volume units")}
    parts = parts if len(problem.storing) else {}
    if any(sample.result.metrics.get("shortage") for sample in colours):
        parts["shortage"] = ("Shortage", first.rates.unit)
    if "system_energy" in first.stored:
        parts["system_energy"] = ("Hydropower", f"{units.energy or 'energy units'} a {step}")
    if len(parts) < 3:
        parts["outflow"] = ("Outflow" + " at the outlets" * (problem.size > 1), first.rates.unit)
    exceeded, panels = np.linspace(0, 1, 501), []
    for part, (title, unit) in parts.items():
        lines, places = [], outlets(problem) if part == "outflow" else slice(None)
        for sample, colour in layered(colours):
            totals = sample.part(part)[..., places].sum(axis=2, keepdims=True)
            curve = quantiles(totals, sample.weight, 1 - exceeded)[:, 0]
            # The scenarios that were passed over may hold the extremes.
            for batch in sample.batches() if len(totals) < sample.kept else ():
                totals = sample.read(part, batch)[..., places].sum(axis=2)
                curve[[0, -1]] = max(curve[0], totals.max()), min(curve[-1], totals.min())
            lines.append(Line(sample.name, curve, colour))
        panels.append(Panel(title, unit, lines))
    caption = f"Each curve gives the share of {step}s in which a total is reached or passed."
    axis = Axis(100 * exceeded, f"% of {step}s")
    caption += sampling_remark(list(colours))
    return Plot("durations", "Duration curves", caption, axis, panels, len(panels))
