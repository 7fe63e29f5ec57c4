"""One scenario through time, for a reservoir or for the whole system."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reservoir_cli.arrays import Floats, Ints
from reservoir_cli.model.problem import LEAVES, Problem
from reservoir_cli.reporting.figures import limits
from reservoir_cli.reporting.figures.canvas import INK
from reservoir_cli.reporting.figures.plot import Axis, Line, Panel, Plot
from reservoir_cli.reporting.figures.time_axes import scenario_axis
from reservoir_cli.reporting.samples import Sample

_INFLOW = "#b9c4cc"
_POWER = {"thermal": "Thermal energy", "lost_load": "Lost load"}


def _held(values: NDArray[Any]) -> NDArray[Any]:
    """A flow holds until the end of the last period."""
    return np.append(values, values[-1])


def layered(colours: Mapping[Sample, str]) -> list[tuple[Sample, str]]:
    """In the order of drawing: the first two policies lie on top of the others."""
    pairs = list(colours.items())
    return pairs[2:] + pairs[:2]


def outlets(problem: Problem) -> list[int]:
    return [i for i, reservoir in enumerate(problem.reservoirs) if reservoir.to == LEAVES]


@dataclass(frozen=True)
class TimeSeries:
    problem: Problem
    colours: Mapping[Sample, str]  # the policies to draw, which all had the same inflows
    scenario: int

    @property
    def _first(self) -> Sample:
        return next(iter(self.colours))

    @cached_property
    def axis(self) -> Axis:
        return scenario_axis(self.problem.time, self._first, self.scenario)

    @cached_property
    def _rows(self) -> Ints:
        """The row of the problem's tables in each period."""
        problem, summary = self.problem, self._first.result.summary
        if summary.evaluation != "record":
            return self._first.season
        rows = problem.inflows.evaluation(problem.sampling, summary.seed).timeline.row
        return np.asarray(rows[self.scenario % len(rows)])

    @cached_property
    def _measured(self) -> Floats | None:
        """(periods, reservoirs)"""
        for sample in self.colours:
            if sample.result.details.get("drift"):
                stored = sample.result.arrays("diagnostics").get("measured_storage")
                return None if stored is None else stored[self.scenario]
        return None

    def _sum(self, sample: Sample, part: str, places: Any) -> Floats:
        return np.asarray(sample.scenario(part, self.scenario)[:, places].sum(axis=1))

    def _steps(self, part: str, places: Any = slice(None)) -> list[Line]:
        return [
            Line(sample.name, _held(self._sum(sample, part, places)), colour, "steps")
            for sample, colour in layered(self.colours)
            if sample.has(part)
        ]

    def storages(self, places: Sequence[int]) -> list[Line]:
        """From the start of the first period, with the measurements where all places have some."""
        lines = []
        for sample, colour in layered(self.colours):
            initial = sample.result.trace("initial_storage")[list(places)].sum()
            values = np.append(initial, self._sum(sample, "storage", places))
            lines.append(Line(sample.name, values, colour))
        if self._measured is not None:
            measured = np.append(np.nan, self._measured[:, list(places)].sum(axis=1))
            if not np.isnan(measured).all():
                lines.append(Line("measured storage", measured, INK, "dots"))
        return lines

    def _flows(self, place: int | None) -> Iterator[Panel]:
        problem, first, unit = self.problem, self._first, self._first.rates.unit
        if place is None:
            inflow, outflows = self._sum(first, "inflow", slice(None)), outlets(problem)
            area = Line("inflow", _held(inflow), _INFLOW, "area")
            yield Panel(
                "Inflow, and outflow at the outlets",
                unit,
                [area, *self._steps("outflow", outflows)],
            )
            return
        is_fed = any(place in own for own in problem.receivers)
        is_fed |= any(transfer.to == place for transfer in problem.transfers)
        lines, title = self._steps("outflow", [place]), "Outflow"
        if is_fed and len(self.colours) > 1:  # then each policy has its own inflow
            yield Panel("Inflow", unit, self._steps("arriving", [place]))
        else:
            area = Line("inflow", _held(self._sum(first, "arriving", [place])), _INFLOW, "area")
            lines, title = [area, *lines], "Inflow and outflow"
        reached = max(line.values.max() for line in lines)
        lines += limits.outflow_limits(problem, place, _held(self._rows), reached)
        yield Panel(title, unit, lines)
        for k, transfer in enumerate(problem.transfers):
            if transfer.source == place:
                yield Panel(f"Transfer: {transfer.name}", unit, self._steps("transfer", [k]))

    def _panels(self, place: int | None) -> Iterator[Panel]:
        problem, is_all = self.problem, place is None or self.problem.size == 1
        if place is None and len(problem.storing):
            lines = self.storages(problem.storing.tolist())
            yield limits.storage_panel(problem, None, "Total storage", lines)
        elif place is not None and problem.reservoirs[place].stores:
            at_ends = np.append(self._rows[0], self._rows)
            lines = limits.storage_limits(problem, place, at_ends) + self.storages([place])
            yield limits.storage_panel(problem, place, "Storage", lines)
        yield from self._flows(place)
        served = [d for d, own in enumerate(problem.demands) if is_all or place in own.sources]
        if served:
            names = [problem.demands[d].name for d in served]
            whose = " and ".join(names) if len(names) < 3 else f"{len(names)} demands"
            lines = self._steps("shortage", served)
            yield Panel(f"Shortage of {whose}", self._first.rates.unit, lines)
        energy = f"{problem.units.energy or 'energy units'} a {problem.time.step or 'period'}"
        if is_all:
            for part, title in ({"system_energy": "Hydropower"} | _POWER).items():
                yield Panel(title, energy, self._steps(part))
        elif place is not None and problem.reservoirs[place].turbine:
            yield Panel("Hydropower", energy, self._steps("energy", [place]))

    def plot(self, place: int | None) -> Plot:
        """No place is the whole system. A quantity that stays at zero is named, and not drawn."""
        panels, absent = list[Panel](), list[str]()
        for panel in (panel for panel in self._panels(place) if panel.lines):
            if panels and all(np.abs(line.values).max() < 1e-9 for line in panel.lines):
                absent.append(f"{panel.title}: none throughout.")
            else:
                panels.append(panel)
        title = "The whole system" if place is None else self.problem.reservoirs[place].shown_name
        return Plot("history", title, " ".join(absent), self.axis, panels)
