"""`observed`: measured releases as a policy, and how far the model then drifts from the measured
storages."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from pydantic import Field

from reservoir_cli.arrays import Floats, Ints, Labelled
from reservoir_cli.errors import UnfitError
from reservoir_cli.evaluation.method import Context, Estimate, Fit, Method, Solution
from reservoir_cli.evaluation.policy import Decision, Observation, Policy
from reservoir_cli.evaluation.read_options import ReadOptions
from reservoir_cli.evaluation.simulator import Simulator
from reservoir_cli.inflows.record import Record, Span
from reservoir_cli.model import features as uses
from reservoir_cli.model.feature_table import FeatureTable, noting
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.scenarios import Scenarios, ScenarioSet
from reservoir_cli.spec.records import build_record
from reservoir_cli.spec.schema.files import FileSpec
from reservoir_cli.spec.schema.forms import Column, Series
from reservoir_cli.spec.schema.inflows import RecordSpec
from reservoir_cli.spec.stocks import read_stocks
from reservoir_cli.spec.values import Values

_OTHER_START = 0.02  # of the capacity


class ObservedOptions(FileSpec, ReadOptions):
    columns: dict[str, Column] = Field(default_factory=dict)
    """By reservoir, its measured outflow with the spill: a column, as for a record of inflows."""
    values: dict[str, Series] = Field(default_factory=dict)
    """By reservoir, the outflows themselves, in place of a file."""
    storage: dict[str, Column] = Field(default_factory=dict)
    """By reservoir, its measured storage or level at the end of each row: a column of the file, one
    with keys of its own such as `unit`, or a list."""

    def build(self, values: Values, problem: Problem) -> Measurements | None:
        if self.file is None and not self.values and not self.columns:
            return None
        releases, storages = _releases(values, problem, self), {}
        for name, raw in self.storage.items():
            key = ("storage", name)
            if (
                i := values.report.find(name, problem.names, key, "reservoir")
            ) is not None and releases:
                storages[i] = read_stocks(values, self, raw, problem.reservoirs[i], releases, key)
        return None if releases is None else Measurements(releases, storages)


@dataclass(frozen=True)
class Measurements:
    releases: Span
    storages: dict[int, Floats]  # by reservoir, in the same periods; NaN where there is none


def _releases(values: Values, problem: Problem, options: ObservedOptions) -> Span | None:
    """Only the dates that are evaluated have to be sound."""
    model = problem.inflows
    given = {name: getattr(options, name) for name in (*FileSpec.model_fields, "columns", "values")}
    edges = model.test.edges if isinstance(model, Record) else None
    if edges is not None and not options.values:
        given["range"] = [str(edges[0]), str(edges[-1] - np.timedelta64(1, "D"))]
    elif edges is not None and options.start is None and isinstance(model, Record):
        lengths = [len(raw) for raw in options.values.values() if isinstance(raw, list)]
        first = model.whole.edges if lengths[:1] == [len(model.whole)] else edges
        given["start"] = None if first is None else str(first[0])
    stores = [problem.names[i] for i in problem.storing]
    if len(stores) == 1 and not options.columns and not options.values:
        given["columns"] = {stores[0]: None}
    record = build_record(values, RecordSpec(**given), problem.names, ())
    if record is None:
        return None
    key = ("values",) if options.values else ("columns",)
    if lacking := [problem.names[i] for i in problem.storing if not record.sites[i]]:
        values.report.add(key, f"has no release for {', '.join(lacking[:20])}; add it")
    scenario_set = model.evaluation(problem.sampling, 0)
    count = scenario_set.count if scenario_set.kind == "record" else 1
    if _periods(problem, record.whole, scenario_set.batch(0, count)) is None:
        values.report.add(key, _uncovered(record.whole))
    return record.whole


def _uncovered(releases: Span) -> str:
    edges = releases.edges
    span = (
        f"{len(releases):,} periods"
        if edges is None
        else f"{edges[0]} to {edges[-1] - np.timedelta64(1, 'D')}"
    )
    return (
        f"the measured releases cover {span}, and not all the periods that are evaluated; "
        "set inflows.test to those years"
    )


def _periods(problem: Problem, releases: Span, scenarios: Scenarios) -> Ints | None:
    """(n, T): the place of each period among the measurements, or None if some has none."""
    model, line, count = problem.inflows, scenarios.timeline, len(scenarios)
    steps = np.arange(len(line))
    if (
        isinstance(model, Record)
        and releases.edges is not None
        and (line.edges is not None or scenarios.start is not None)
    ):
        starts = (
            line.edges[:1]
            if scenarios.start is None and line.edges is not None
            else scenarios.start
        )
        assert starts is not None
        first = np.minimum(np.searchsorted(releases.edges, starts), len(releases))
        is_covered = (releases.edges[first] == starts).all() and first.max() + len(line) <= len(
            releases
        )
        return first[:, None] + steps if is_covered else None
    if len(releases) == len(line):
        return np.tile(steps, (count, 1))
    if not isinstance(model, Record) or len(releases) != len(model.whole):
        return None
    # Without a calendar, each scenario is known by its inflows among the record's rows.
    windows = sliding_window_view(model.whole.inflow, len(line), axis=0).swapaxes(1, 2)
    places = [np.flatnonzero((windows[:, 0] == own[0]).all(axis=1)) for own in scenarios.inflow]
    matches = [
        [k for k in near if np.array_equal(windows[k], own)]
        for near, own in zip(places, scenarios.inflow, strict=True)
    ]
    return (
        np.array([own[0] for own in matches])[:, None] + steps
        if all(len(own) == 1 for own in matches)
        else None
    )


class ObservedPolicy(Policy):
    is_literal = True

    def __init__(
        self, problem: Problem, releases: Span, stored: Mapping[str, NDArray[Any]]
    ) -> None:
        self.problem, self.releases, self.stored = problem, releases, stored

    def decide(self, seen: Observation) -> Decision:
        raise UnfitError(
            "observed replays what was released, so it gives no rule; state one with rule"
        )

    def plan(self, scenarios: Scenarios) -> Decision:
        if (periods := _periods(self.problem, self.releases, scenarios)) is None:
            raise UnfitError(_uncovered(self.releases))
        return Decision(self.releases.inflow[periods])

    def remarks_on(self, problem: Problem, scenario_set: ScenarioSet) -> list[str]:
        """The model's limits hold a drifting storage back, and so flatter the drift."""
        scenarios, remarks = scenario_set.all(), []
        given, flows = self.plan(scenarios).release, Simulator(problem).run(self, scenarios).flows
        assert given is not None
        for i in problem.storing:
            change = (flows.release + flows.spill - given)[..., i] / len(scenarios)
            total = given[..., i].sum() / len(scenarios)
            more, less = change[change > 0].sum(), abs(change[change < 0].sum())
            more, less = (part * (part > 1e-9 * total) for part in (more, less))  # not rounding
            if more + less > 1e-3 * total + 1e-9 * problem.volume_scale:
                remarks.append(
                    f"the model's limits changed the measured outflow of '{problem.names[i]}': of "
                    f"{total:.6g} in all, {less:.4g} was held back and {more:.4g} was added"
                )
        return remarks

    def table(self) -> dict[str, NDArray[Any]]:
        problem, span = self.problem, self.releases
        columns: dict[str, NDArray[Any]] = {"period": np.arange(len(span)) + 1}
        columns |= {} if span.edges is None else {"date": span.edges[:-1]}
        return columns | {
            f"release: {problem.names[i]}": span.inflow[:, i] for i in problem.storing
        }

    def arrays(self) -> Mapping[str, NDArray[Any]]:
        return self.stored


def _drift(modelled: Floats, measured: Floats) -> dict[str, float | None]:
    """The bias is modelled less measured. NSE is Nash and Sutcliffe's efficiency, of 1 at best."""
    known = ~np.isnan(measured)
    error, spread = (modelled - measured)[known], measured[known].var()
    nse = float(1 - np.square(error).mean() / spread) if spread else None
    return {
        "bias": float(error.mean()),
        "rmse": float(np.sqrt(np.square(error).mean())),
        "nse": nse,
        "periods": len(error),
    }


class Observed(Method[ObservedOptions]):
    name = "observed"
    summary = "Measured releases as a policy; shows the model's drift from measured storages"
    options = ObservedOptions
    feature_table = FeatureTable(
        uses.EVERY,
        approximated=noting("leaves each transfer to the default rule: {}", *uses.TRANSFERS),
    )

    def fit(self, problem: Problem, options: ObservedOptions) -> Fit:
        if options.reading(problem).built is None:
            return Fit("it needs measured releases, in its option file or values")
        return Fit()

    def estimate(self, problem: Problem, options: ObservedOptions) -> Estimate:
        return Estimate(0.0, 0.0)

    def solve(self, problem: Problem, options: ObservedOptions, context: Context) -> Solution:
        measured: Measurements = options.reading(problem).built
        policy = ObservedPolicy(problem, measured.releases, options.file_arrays(problem))
        if not measured.storages:
            return Solution(policy)
        scenarios = problem.inflows.evaluation(problem.sampling, context.seed).all()
        modelled, drift = Simulator(problem).run(policy, scenarios).flows.storage, {}
        stocks, periods = (
            np.full(modelled.shape, np.nan),
            _periods(problem, measured.releases, scenarios),
        )
        for i, storage in measured.storages.items():
            stocks[..., i], name = storage[periods], problem.names[i]
            if np.isnan(stocks[..., i]).all():
                context.notice(
                    f"no storage of '{name}' was measured in the periods that are evaluated"
                )
            else:
                drift[name] = _drift(modelled[..., i], stocks[..., i])
            errors = np.nan_to_num(modelled[:, 0, i] - stocks[:, 0, i])
            if abs(error := max(errors, key=abs)) > _OTHER_START * problem.reservoirs[i].capacity:
                side = "above" if error > 0 else "below"
                context.notice(
                    f"'{name}' is {abs(error):.4g} {side} its measured storage after one period, "
                    f"so the drift may come from its start; check reservoirs.{name}.initial"
                )
        diagnostics = {
            "measured_storage": Labelled(
                stocks, ("evaluated", "period", "reservoir"), problem.units.volume
            )
        }
        return Solution(policy, {"drift": drift}, diagnostics)

    def restore(
        self, problem: Problem, options: ObservedOptions, arrays: Mapping[str, NDArray[Any]]
    ) -> Policy:
        return ObservedPolicy(
            problem, options.restored(problem, arrays).reading(problem).built.releases, arrays
        )
