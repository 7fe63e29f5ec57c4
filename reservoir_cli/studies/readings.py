"""What an operator reads off the gauges, in any unit that the problem file would take."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from reservoir_cli.arrays import Floats
from reservoir_cli.errors import InputError
from reservoir_cli.model.calendar import Time, days_between, step_edges
from reservoir_cli.model.memory import licence_of
from reservoir_cli.model.problem import Problem
from reservoir_cli.spec.checking import Report
from reservoir_cli.spec.document import Document
from reservoir_cli.spec.network import storage_kind
from reservoir_cli.spec.quantities import FLOW, NET_FLOW, VOLUME, Kind, Quantities

Readings = Mapping[str | None, Any]  # by reservoir; the key None stands for the only one


@dataclass(frozen=True)
class Question:
    date: str | None = None
    period: int | None = None
    storage: Readings = field(default_factory=dict)
    inflow: Readings = field(default_factory=dict)
    previous_inflow: Readings = field(default_factory=dict)
    state: str | None = None
    pattern: str | None = None
    forecast: Any = None
    in_transit: Readings = field(default_factory=dict)  # each a list, or its items between commas
    last_release: Readings = field(default_factory=dict)
    licence_used: Readings = field(default_factory=dict)  # by demand
    history: Path | None = None  # a record of the inflows up to this period
    ensembles: Readings = field(default_factory=dict)  # files; the key None stands for all sites
    unit: str | None = None  # of their numbers
    max_age: int | None = None  # in days


class Reader:
    """Readings in any unit that the problem file would take."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.report = problem, Report(Document({}, "", Path()))
        self.values = Quantities(self.report, problem.time, problem.units)

    def read(self, flag: str, given: Readings, needed: Sequence[int], row: int) -> Floats:
        problem, found = self.problem, np.zeros(self.problem.size)
        names, seen = [problem.names[i] for i in needed], set()
        only = needed or range(problem.size)
        for name, raw in given.items():
            if name is None and len(only) != 1:
                raise InputError(
                    f"{flag} needs a name for each value, as {flag} {problem.names[0]}={raw}"
                )
            i = (
                only[0]
                if name is None
                else self.report.find(name, problem.names, (flag,), "reservoir")
            )
            if i is None:
                continue
            reservoir = problem.reservoirs[i]
            kind = NET_FLOW if problem.inflows.losing.any() else FLOW
            if flag == "--storage":
                kind = storage_kind(reservoir.capacity, reservoir.level)
            found[i] = self.number(raw, kind, (flag, reservoir.name), row)
            if flag == "--storage" and found[i] > reservoir.capacity * 1.2:
                reason = (
                    f"{found[i]:g} is far above the capacity, "
                    f"{reservoir.capacity:g}; check its unit"
                )
                self.report.add((flag, reservoir.name), reason)
            seen.add(reservoir.name)
        self.report.finish()
        if lacking := [name for name in names if name not in seen]:
            raise InputError(
                f"{flag} lacks {', '.join(lacking[:20])}; add {flag} {lacking[0]}=VALUE"
            )
        return found

    def number(self, raw: Any, kind: Kind, key: tuple[str, ...], row: int) -> float:
        return float(self.values.by_row(raw, kind, key)[row])


def _lengths_ahead(time: Time, row: int, start: np.datetime64 | None, count: int) -> Floats:
    """In days, of this period and of those after it."""
    if time.step in ("month", "year") and start is not None:
        return days_between(step_edges(time.step, start, count))
    later = (time.row_season[row] + np.arange(1, count)) % time.periods
    return time.row_days[np.append(row, later)]


def carried_on(problem: Problem, memory: Floats, row: int) -> dict[str, float]:
    """By label, what the next period's readings should be."""
    memory = memory.copy()
    for i, slot in problem.memory.ramps.items():
        ramp = problem.reservoirs[i].ramp
        memory[slot] *= ramp.length[row] if ramp else 1.0
    return dict(zip(problem.memory.labels, memory.tolist(), strict=True))


def read_memory(
    reader: Reader, question: Question, row: int, date: str | None, notices: list[str]
) -> Floats:
    """(slots,). What is not given is taken as the problem starts, with a notice."""
    problem, report, memory = reader.problem, reader.report, reader.problem.memory
    found, names, time = memory.initial.copy(), problem.names, problem.time
    start = None if date is None else np.datetime64(date)
    reaches = {names[r.node] + ("" if r.takes_main else " spill"): r for r in memory.reaches}
    ramps = {names[i]: i for i in memory.ramps}
    licences = {problem.demands[d].name: d for d in memory.licences}

    def each(
        flag: str, given: Readings, known: Collection[str], what: str
    ) -> Iterator[tuple[str, Any]]:
        left = list(known)
        if given and not known:
            raise InputError(f"{flag} has no use, since this problem has no {what}")
        for name, raw in given.items():
            if name is None and len(known) > 1:
                raise InputError(f"{flag} needs a name for each value, as {flag} {left[0]}={raw}")
            k = 0 if name is None else report.find(name, known, (flag,), f"name with a {what}")
            if k is not None and (own := list(known)[k]) in left:
                left.remove(own)
                yield own, raw
        if left and (time.cyclic or time.row_season[row]):
            notices.append(
                f"{flag} is not given for {', '.join(left)}, so it is taken as at the "
                "problem's start"
            )

    for name, raw in each("--in-transit", question.in_transit, reaches, "delay"):
        reach, key = reaches[name], ("--in-transit", name)
        parts = raw.split(",") if isinstance(raw, str) else np.ravel(np.array(raw, object)).tolist()
        shares = np.ones(len(parts))
        if len(parts) == 1 < len(reach.slots):  # a steady flow, as in the file
            shares = np.minimum(reach.delay - np.arange(len(reach.slots)), 1.0)
            parts *= len(shares)
        lengths = _lengths_ahead(time, row, start, len(parts))
        flows = [
            reader.values.over(part, FLOW, key, days)
            for part, days in zip(parts, lengths, strict=True)
        ]
        if len(flows) == len(reach.slots):
            found[reach.slots] = shares * flows
        else:
            reason = (
                f"needs a steady flow or {len(reach.slots)} values between commas, not {len(flows)}"
            )
            report.add(key, f"{reason}: what arrives in this period and in each one after it")
    for name, raw in each("--last-release", question.last_release, ramps, "ramp"):
        ramp = problem.reservoirs[ramps[name]].ramp
        assert ramp is not None
        days = time.days_before(row, start)
        last = reader.values.over(raw, FLOW, ("--last-release", name), days)
        is_rate = np.ptp(ramp.length) > 0
        found[memory.ramps[ramps[name]]] = (
            last * (time.row_days[row] / days if is_rate else 1.0) / ramp.length[row]
        )
    for name, raw in each("--licence-used", question.licence_used, licences, "licence"):
        volume = licence_of(problem, licences[name]).volume
        used = reader.number(raw, replace(VOLUME, whole=volume), ("--licence-used", name), row)
        found[memory.licences[licences[name]]] = min(used, volume)
        if used and licence_of(problem, licences[name]).renews[row]:
            notices.append(
                f"the licence of {name} renews as this period starts, so --licence-used does not "
                "count; the advice is for the whole period"
            )
    report.finish()
    return found
