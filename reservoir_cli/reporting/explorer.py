"""The part of a report that follows the operation through time, by reservoir and by event."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

from reservoir_cli.model.problem import Problem
from reservoir_cli.reporting.escaping import visible
from reservoir_cli.reporting.events import Event, median_scenario, worst_drought, worst_flood
from reservoir_cli.reporting.figures.operation import Spreads
from reservoir_cli.reporting.figures.plot import Plot, Window
from reservoir_cli.reporting.figures.plot_data import PlotData
from reservoir_cli.reporting.figures.time_axes import is_water_year, period_name
from reservoir_cli.reporting.figures.time_series import TimeSeries
from reservoir_cli.reporting.measures import flood_sites, main_outlet
from reservoir_cli.reporting.samples import Sample
from reservoir_cli.reporting.summaries import with_unit
from reservoir_cli.reporting.tables import Column, Table, figure

MOST_VALUES = 5_000_000  # in all the time series of a page
_MOST_POINTS = 100_000  # of one line
_SHOWN_AT_ONCE = 3  # reservoirs


@dataclass(frozen=True)
class View:
    name: str  # for its files
    label: str
    text: str
    series: TimeSeries
    window: Window | None = None


class Explorer:
    def __init__(self, problem: Problem, colours: Mapping[Sample, str]) -> None:
        self.problem, self.colours, self.first = problem, colours, next(iter(colours))
        self.count = min(sample.kept for sample in colours)
        self.total = self.first.result.summary.scenarios
        drought = worst_drought(problem.time, list(colours), self.count)
        flood = worst_flood(problem.time, self.first, self.count)
        self.events = [event for event in (drought, flood) if event]
        self._typical = median_scenario(self.first, self.count)
        numbers = [self._typical, *(event.scenario for event in self.events)]
        self._series = {n: TimeSeries(problem, colours, n) for n in numbers}
        self.views = [self._whole(), *map(self._event, self.events)]
        self.notes = list[str]()

    def _which(self, scenario: int) -> str:
        among = f"the first {self.count:,}" if self.count < self.total else f"{self.total:,}"
        return f"scenario {scenario + 1:,} of {among}"

    def _whole(self) -> View:
        series = self._series[self._typical]
        span = self._span(series, range(self.first.periods))
        if self.total > 1:
            text = f"The median by total inflow is {self._which(self._typical)}, {span}."
            return View("history", "A typical scenario", text, series)
        return View("history", "The whole period", f"The whole period, {span}.", series)

    def _span(self, series: TimeSeries, periods: range) -> str:
        first, step = period_name(series.axis, periods[0]), series.axis.step
        if len(periods) > 1 or is_water_year(series.axis):
            return f"from {first} to {period_name(series.axis, periods[-1], is_last=True)}"
        return f"{'on' if step == 'day' else 'in the week of' if step == 'week' else 'in'} {first}"

    def _event(self, event: Event) -> View:
        series, label = self._series[event.scenario], f"Worst {event.kind}"
        at, when = series.axis.values, self._span(series, event.periods)
        shown, shaded = ((at[own.start], at[own.stop]) for own in (event.shown, event.periods))
        where = f", in {self._which(event.scenario)}" * (self.total > 1)
        text = f"The worst {event.kind} is shaded: {event.reason}, {when}{where}."
        return View(event.kind, label, text, series, Window(shown, shaded))

    def table(self) -> Table:
        """How each policy fared in the events."""
        problem, volume = self.problem, self.problem.units.volume
        site = (flood_sites(problem) or [main_outlet(problem, self.first)])[0]
        rows: list[dict[str, Any]] = [{"name": sample.name} for sample in self.colours]
        for row, sample in zip(rows, self.colours, strict=True):
            for event in self.events:
                scenario = slice(event.scenario, event.scenario + 1)
                own = slice(event.shown.start, event.shown.stop)
                if event.kind == "flood":
                    row["peak"] = float(sample.read("outflow", scenario)[0, own, site].max())
                    continue
                if len(problem.storing):
                    row["storage"] = float(sample.amounts("storage", scenario)[0, own].sum(1).min())
                for part in {"shortage", "lost_load"} & set(sample.stored):
                    row[part] = float(sample.amounts(part, scenario)[0, own].sum())
        at = f" at {problem.reservoirs[site].shown_name}" * (problem.size > 1)
        headings = {
            "shortage": with_unit("drought: shortage", volume),
            "lost_load": with_unit("drought: lost load", problem.units.energy),
            "storage": with_unit("drought: lowest total storage", volume),
            "peak": with_unit(f"flood: peak outflow{at}", self.first.rates.unit),
        }
        columns = [Column(k, h, lambda v: figure(round(v, 6), 4)) for k, h in headings.items()]
        note = "Each figure covers the whole stretch that is drawn for its event."
        title = "In the worst " + " and ".join(event.kind for event in self.events)
        return Table(title, [Column("name", "policy"), *columns], rows, [note])

    def _run(self, budget: int, places: int) -> int:
        """Of how many periods a line keeps only the lowest and the highest value."""
        periods, policies = self.first.periods, len(self.colours)
        plants = sum(r.turbine is not None for r in self.problem.reservoirs)
        lines = (3 * places + plants) * policies
        excess = max(lines * periods * len(self._series) / budget, periods / _MOST_POINTS)
        # A kept value costs as much again for its date.
        return 1 if excess <= 1 else int(4 * excess) + 1

    def data(
        self,
        data: PlotData,
        spreads: Spreads,
        budget: int,
        keep: Callable[[Plot, Window | None], None],
    ) -> dict[str, Any]:
        """For `plots.js`. `keep` gets each figure that the reader can call up."""
        problem, is_single = self.problem, self.problem.size == 1
        places: list[int | None] = [0] if is_single else [None, *problem.listed]
        numbers, run = dict[tuple[int, int | None], int](), self._run(budget, len(places))
        suffixes: dict[int | None, str] = {i: f"-{problem.names[i]}" for i in problem.listed}
        suffixes = {} if is_single else suffixes
        for scenario, series in self._series.items():
            views = [view for view in self.views if view.series is series]
            windows = [view.window for view in views if view.window]
            for place in places:
                plot = series.plot(place)
                is_whole = place == places[0] and self.first.periods <= _MOST_POINTS
                numbers[scenario, place] = data.add(plot, 1 if is_whole else run, windows)
                for view in views:
                    name = view.name + suffixes.get(place, "")
                    title = f"{plot.title}: {view.label.lower()}"
                    keep(replace(plot, name=name, title=title), view.window)
            for sample in self.colours:
                sample.forget()
        if run > 1:
            self.notes.append(
                "To keep the page small, each reservoir's lines hold the lowest and the highest "
                f"value of every {run:,} {problem.time.step or 'period'}s. The worst drought and "
                "the worst flood hold every value."
            )
        seasonal = dict[int | None, int]()
        for i, suffix in suffixes.items() if spreads.exist else ():
            if found := spreads.plot(f"seasons{suffix}", i, ("storage", "outflow")):
                seasonal[i] = data.add(found)
                keep(found, None)
        return {
            "views": [
                {
                    "text": visible(view.text),
                    "window": view.window and asdict(view.window),
                    "plots": [numbers[view.series.scenario, place] for place in places],
                }
                for view in self.views
            ],
            "seasonal": [seasonal.get(place) for place in places],
        }

    @property
    def choices(self) -> list[tuple[str, str, bool]]:
        """The menu of reservoirs: each entry's value, its text, and whether it is shown first."""
        problem = self.problem
        if problem.size == 1:
            return []
        is_few = problem.size <= _SHOWN_AT_ONCE
        largest = max(problem.listed, key=lambda i: problem.reservoirs[i].capacity)
        entries = [
            (str(k), problem.reservoirs[i].shown_name, i == largest and not is_few)
            for k, i in enumerate(problem.listed, 1)
        ]
        return [("all", f"All {problem.size}", is_few), *entries]
