"""The limits that a policy is held to."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from reservoir_cli.errors import InputError, suggest
from reservoir_cli.evaluation.evaluate import Evaluation
from reservoir_cli.model.objectives import OF_DEMANDS
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.yields import Reliable
from reservoir_cli.spec.objectives import kind_of
from reservoir_cli.spec.quantities import LARGEST, SHARE, Kind
from reservoir_cli.studies.readings import Reader

USUAL = "volume_reliability", 0.95
_RELIABILITIES = ("annual", "time", "near", "volume")
_OF_DEMANDS = (*(f"{kind}_reliability" for kind in _RELIABILITIES), "vulnerability", "shortage")
_ANY = Kind(low=-LARGEST)


@dataclass(frozen=True)
class Limit:
    name: str
    path: tuple[str, ...]  # within the metrics; none is the value itself
    bound: float
    is_least: bool
    is_share: bool

    def measured(self, found: Evaluation) -> float:
        own: Any = found.metrics
        for key in self.path:
            own = own.get(key)
        return float(own or 0.0) if self.path else found.value

    def holds(self, value: float) -> bool:
        slack = 1e-9 * abs(self.bound) + 1e-12
        return value >= self.bound - slack if self.is_least else value <= self.bound + slack


def _figures(problem: Problem) -> dict[str, tuple[tuple[str, ...], Kind]]:
    """By name: where each lies among the metrics, and how a limit on it is written."""
    volume, energy = Kind("volume"), Kind("energy", low=-LARGEST)
    found: dict[str, tuple[tuple[str, ...], Kind]] = {"value": ((), _ANY)}
    found |= {name: ((name,), volume) for name in ("spill", "end_storage", "violation")}
    if any(r.turbine for r in problem.reservoirs) or any(d.productivity for d in problem.demands):
        found["energy"] = ("energy",), energy
        found["firm_energy"] = ("firm_energy",), replace(energy, per_period=True)
    if problem.power is not None:
        kinds = {"lost_load": energy, "load_reliability": SHARE, "mean_price": _ANY}
        found |= {name: (("power", name), kind) for name, kind in kinds.items()}
    for name in _OF_DEMANDS * bool(problem.demands):
        kind = volume if name == "shortage" else SHARE
        found[name] = (name,), kind
        found |= {f"{d.name}.{name}": (("demands", d.name, name), kind) for d in problem.demands}
    if isinstance(problem.goal, Reliable):
        found["reliability"] = ("goal", "reliability"), SHARE
    for own in problem.objectives:
        kind = SHARE if own.statistic == "reliability" else _ANY
        if own.exponent == 1 and own.statistic not in ("count", "reliability"):
            members = [] if own.of in OF_DEMANDS else [problem.reservoirs[i] for i in own.at]
            kind = kind_of(own.of, members)
            is_sum = own.statistic in ("annual", "total")
            kind = replace(kind, per_period=kind.per_period and not is_sum, high=LARGEST)
            kind = replace(kind, level=None) if own.side or is_sum else kind
        found[own.name] = ("objectives", own.name, "value"), kind
    return found


def read_limits(problem: Problem, least: Mapping[str, Any], most: Mapping[str, Any]) -> list[Limit]:
    """Without any, the goal's reliability or else the usual limit."""
    figures, reader, limits = _figures(problem), Reader(problem), []
    if not least and not most:
        if isinstance(problem.goal, Reliable):
            least = {"reliability": problem.goal.reliability}
        elif problem.demands or problem.power:
            least = {USUAL[0] if problem.demands else "load_reliability": USUAL[1]}
        else:
            raise InputError(f"state a limit, as --at-least value=100; {suggest('', figures)}")
    folded = {name.casefold().replace("-", "_").replace(" ", "_"): name for name in figures}
    for flag, given in (("--at-least", least), ("--at-most", most)):
        for written, raw in given.items():
            key = written.strip().casefold().replace("-", "_").replace(" ", "_")
            if (name := written if written in figures else folded.get(key)) is None:
                raise InputError(f"{flag}: unknown '{written}'; {suggest(written, figures)}")
            path, kind = figures[name]
            days = problem.time.row_days[: problem.time.periods].mean()
            bound = reader.values.over(raw, kind, (flag, name), days)
            limits.append(Limit(name, path, bound, flag == "--at-least", kind == SHARE))
    reader.report.finish()
    return limits
