"""Performance measures, gathered batch by batch and weighted by each scenario's probability."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np

from reservoir_cli.arrays import Floats, Ints
from reservoir_cli.evaluation import dispatch
from reservoir_cli.evaluation.distribution import Distribution
from reservoir_cli.evaluation.objectives import Objectives
from reservoir_cli.evaluation.terms import describe, unweighted
from reservoir_cli.evaluation.trace import Trace
from reservoir_cli.jit.compiler import kernel
from reservoir_cli.model.calendar import Timeline
from reservoir_cli.model.problem import Problem

SHORT = 1e-9  # a supply fails when it is short by more than this share of the demand
SLIGHT = 0.01  # a shortage of at most this share of the demand nearly meets it
VIOLATED = 1e-7  # a violation counts from this share of a typical volume
FIRM = 0.95  # firm energy is reached in this share of periods


_FLOWS = ("release", "spill", "energy", "evaporation", "leakage", "withdrawal", "untaken")


@kernel
def count_failures(supply: Floats, demand: Floats, year: Ints, weight: Floats) -> Floats:
    """Weighted sums for each demand and then for the system, which fails when any demand does:
    failed periods, failed years, runs of failure, their worst shares, shortage, demand, and
    periods of more than a slight shortage."""
    count, length, demands = supply.shape
    sums = np.zeros((demands + 1, 7))
    worst, failed_in = np.zeros(demands + 1), np.zeros(demands + 1, np.int64)
    for n in range(count):
        worst[:], failed_in[:] = 0.0, -1
        for t in range(length):
            all_short = all_wanted = 0.0
            for d in range(demands + 1):
                short, wanted = all_short, all_wanted
                if d < demands:
                    wanted = demand[min(n, len(demand) - 1), t, d]
                    short = wanted - supply[n, t, d]
                    short = short if short > SHORT * wanted else 0.0
                    all_short += short
                    all_wanted += wanted
                sums[d, 5] += weight[n] * wanted
                if short == 0.0:
                    worst[d] = 0.0
                    continue
                sums[d, 0] += weight[n]
                sums[d, 6] += weight[n] * (short > (SLIGHT + SHORT) * wanted)
                if year[t] > failed_in[d]:
                    sums[d, 1] += weight[n]
                    failed_in[d] = year[t]
                if worst[d] == 0.0:
                    sums[d, 2] += weight[n]
                sums[d, 3] += weight[n] * max(short / wanted - worst[d], 0.0)
                sums[d, 4] += weight[n] * short
                worst[d] = max(worst[d], short / wanted)
    return sums


class Metrics:
    def __init__(self, problem: Problem, timeline: Timeline) -> None:
        self.problem, self.length = problem, len(timeline)
        self.whole_years = int(timeline.year.max()) + 1
        # A horizon shorter than a year counts as one.
        self.year = timeline.year if self.whole_years else np.zeros(self.length, np.int64)
        self.sums: dict[str, Any] = defaultdict(float)
        self.power: dict[str, Any] = defaultdict(float)
        self.totals, self.annual, self.energy = Distribution(), Distribution(), Distribution()
        self.stated, self.count = Objectives(problem, timeline), 0

    def add(self, trace: Trace) -> None:
        problem, flows, weight, sums = self.problem, trace.flows, trace.scenarios.weight, self.sums
        self.count += len(weight)
        for name in ("storage", *_FLOWS, "system_energy", "transfer", "supply"):
            sums[name] += _weighted(weight, getattr(flows, name))
        sums["inflow"] += _weighted(weight, trace.scenarios.inflow)
        sums["end"] += np.einsum("n,ni->i", weight, flows.storage[:, -1])
        sums["memory"] += np.einsum("n,ni->i", weight, flows.memory[:, -1])
        discounts = problem.time.discount ** np.arange(self.length)
        discounted = (
            flows.reward if problem.time.discount == 1 else flows.reward * discounts[:, None]
        )
        sums["terms"] += _weighted(weight, discounted)
        sums["objectives"] += unweighted(problem, trace)
        sums["terminal"] += float(np.sum(weight * trace.terminal))
        sums["clipped"] += trace.scenarios.clipped
        self.totals.add(trace.total, weight)
        self.stated.add(trace)
        if self.whole_years > 1:
            within = np.flatnonzero(self.year >= 0)
            starts = np.searchsorted(self.year[within], np.arange(self.whole_years))
            by_period = flows.reward[:, within[0] : within[-1] + 1].sum(axis=2)
            self.annual.add(np.add.reduceat(by_period, starts, axis=1), weight)
        if flows.system_energy.size:
            self.energy.add(trace.net_energy(problem)[..., None], weight)
        if trace.dispatch is not None:
            for name, total in dispatch.totals(trace.dispatch, weight).items():
                self.power[name] += total
        if problem.demands:
            demand = np.ascontiguousarray(trace.demand(problem))
            sums["failures"] += count_failures(flows.supply, demand, self.year, weight.copy())
        if flows.violation.size:
            broken = np.where(flows.violation > VIOLATED * problem.volume_scale, flows.violation, 0)
            sums["violation"] += float(_weighted(weight, broken).sum())
            sums["violating"] += float(weight[broken.any(axis=(1, 2))].sum())

    def summary(self) -> dict[str, Any]:
        """Volumes and energy are expected totals over a scenario."""
        problem, sums = self.problem, self.sums
        parts = {"end_storage": sums["end"], "mean_storage": sums["storage"] / self.length}
        for name in ("inflow", *_FLOWS):
            if len(sums[name]):
                parts[name] = sums[name]
        for name in ("spill", "end_storage"):  # without the rounding of the balance
            parts[name] = np.where(parts[name] > 1e-11 * problem.volume_scale, parts[name], 0.0)
        found: dict[str, Any] = {}
        if problem.demands:
            found |= self._reliability(sums["failures"][-1])
        if len(sums["system_energy"]):
            found["energy"] = float(sums["system_energy"][0])
            found["firm_energy"] = self.energy.quantiles(1 - FIRM)[0]
        for name in ("inflow", "spill", "evaporation", "leakage", "untaken", "end_storage"):
            if name in parts:
                found[name] = float(parts[name].sum())
        # What flows past a junction's users has not been lost to any store or plant.
        can_lose = [reservoir.stores or bool(reservoir.turbine) for reservoir in problem.reservoirs]
        found["spill"] = float(parts["spill"][can_lose].sum())
        if "violation" in sums:
            found["violation"], found["violation_chance"] = sums["violation"], sums["violating"]
        if problem.inflows.model == "par":
            drawn = self.count * self.length * problem.inflows.sites.sum()
            found["clipped_share"] = float(sums["clipped"] / drawn)
        found["periods"] = self.length
        found["reward"] = self.totals.summary()
        if self.whole_years > 1:
            found["annual_reward"] = self.annual.summary()
        found["terms"] = {
            t.name: float(v) for t, v in zip(problem.terms, sums["terms"], strict=True)
        }
        if problem.end_values:
            found["terms"]["terminal value"] = sums["terminal"]
        stated, terms = (
            self.stated.summary(),
            describe(problem, sums["objectives"], found["end_storage"]),
        )
        found["objectives"] = stated | terms | stated
        found["demands"] = {
            demand.name: self._reliability(sums["failures"][d])
            for d, demand in enumerate(problem.demands)
        }
        found["reservoirs"] = {
            problem.reservoirs[i].name: {part: float(by[i]) for part, by in parts.items()}
            for i in problem.listed or range(problem.size)
        }
        self._add_works(found)
        if problem.power is not None:
            found["power"] = dispatch.summary(problem.power, self.power, self.length)
        return found

    def _add_works(self, found: dict[str, Any]) -> None:
        problem, sums = self.problem, self.sums
        for demand, supply in zip(problem.demands, sums["supply"].tolist(), strict=True):
            if demand.loss or demand.licence:
                drawn = supply / (1 - demand.loss)
                found["demands"][demand.name] |= {"drawn": drawn, "lost": drawn - supply}
        if problem.memory.reaches:
            found["in_transit"] = float(
                problem.memory.under_way(sums["memory"], problem.size).sum()
            )
        if problem.transfers:
            found["transfers"] = {
                t.name: {"taken": taken, "lost": taken * t.loss, "energy": taken * t.energy}
                for t, taken in zip(problem.transfers, sums["transfer"].tolist(), strict=True)
            }
        if any(transfer.energy for transfer in problem.transfers):
            found["pumping"] = sum(own["energy"] for own in found["transfers"].values())

    def _reliability(self, sums: Floats) -> dict[str, float | None]:
        periods, years, runs, worst, shortage, demand, marked = map(float, sums)
        return {
            "annual_reliability": max(0.0, 1 - years / max(self.whole_years, 1)),
            "time_reliability": max(0.0, 1 - periods / self.length),
            "near_reliability": max(0.0, 1 - marked / self.length),
            "volume_reliability": max(0.0, 1 - shortage / demand) if demand else 1.0,
            "resilience": runs / periods if periods else None,
            "vulnerability": worst / runs if runs else None,
            "shortage": shortage,
        }


def _weighted(weight: Floats, values: Floats) -> Floats:
    """The expected sum over periods of (n, T, k)."""
    by_period = np.einsum("n,nj->j", weight, values.reshape(len(values), -1))
    return np.asarray(by_period.reshape(values.shape[1:]).sum(axis=0))
