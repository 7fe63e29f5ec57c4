"""The terms of the reward."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from reservoir_cli.model.problem import Demand, Penalty, Quantity, Reservoir, Term, links_of
from reservoir_cli.spec.demands import penalty_weight
from reservoir_cli.spec.document import Key, fold
from reservoir_cli.spec.network import storage_kind
from reservoir_cli.spec.quantities import ENERGY, FLOW, LEVEL, Kind
from reservoir_cli.spec.schema import RewardsSpec, TargetSpec
from reservoir_cli.spec.values import Values


def _penalty(values: Values, spec: TargetSpec, kind: Kind, above: bool, key: Key) -> Penalty:
    target = values.series(spec.target, kind, (*key, "target"))
    return Penalty(target, penalty_weight(values, spec, target, key), spec.exponent, above)


def build_terms(
    values: Values,
    spec: RewardsSpec,
    reservoirs: tuple[Reservoir, ...],
    demands: tuple[Demand, ...],
    pumps: bool,
) -> tuple[Term, ...]:
    report = values.report
    names, users = [r.name for r in reservoirs], [demand.name for demand in demands]

    def each(
        given: dict[str, Any], known: list[str], what: str, *key: str
    ) -> Iterator[tuple[int, Any, Key]]:
        found = []
        for name, raw in given.items():
            place = ("rewards", *key, name)
            if (index := report.find(name, known, place, what)) is not None:
                found.append((index, raw, place))
        return iter(sorted(found, key=lambda entry: entry[0]))

    terms = []
    if spec.energy is not None:
        price = values.tiers(spec.energy, ENERGY, ("rewards", "energy"))
        terms.append(Term("energy", Quantity.ENERGY, 0, price))
    if spec.energy_target is not None:
        miss = _penalty(values, spec.energy_target, ENERGY, False, ("rewards", "energy_target"))
        terms.append(Term("energy target", Quantity.ENERGY, 0, miss))
    generates = any(r.turbine for r in reservoirs) or any(d.productivity for d in demands)
    if terms and not generates and not pumps and not report.faults:
        part = "energy" if spec.energy is not None else "energy_target"
        report.add(("rewards", part), "no reservoir has a turbine; add one, or remove this")
    for i, target, key in each(spec.plant_target, names, "reservoir", "plant_target"):
        if reservoirs[i].turbine is None and report.is_sound("reservoirs", names[i]):
            report.add(key, f"'{names[i]}' has no turbine; add one, or remove this")
        miss = _penalty(values, target, ENERGY, False, key)
        terms.append(Term(f"plant target: {names[i]}", Quantity.PLANT, i, miss))
    for d, demand in enumerate(demands):
        miss = Penalty(demand.amount, demand.weight, demand.exponent, False)
        terms.append(Term(f"shortage: {demand.name}", Quantity.SUPPLY, d, miss))
    for d, raw, key in each(spec.supply, users, "demand", "supply"):
        terms.append(Term(f"supply: {users[d]}", Quantity.SUPPLY, d, values.tiers(raw, FLOW, key)))
    for i, raw, key in each(spec.release, names, "reservoir", "release"):
        terms.append(
            Term(f"release: {names[i]}", Quantity.RELEASE, i, values.tiers(raw, FLOW, key))
        )
    for part, quantity in (("level", Quantity.LEVEL), ("storage", Quantity.STORAGE)):
        for i, band, key in each(getattr(spec, part), names, "reservoir", part):
            reservoir = reservoirs[i]
            kind = LEVEL if part == "level" else storage_kind(reservoir.capacity, reservoir.level)
            if part == "level" and reservoir.level is None and report.is_sound("reservoirs"):
                report.add(key, f"needs the level of '{names[i]}'; give that reservoir a curve")
            for side, target in (("min", band.min), ("max", band.max)):
                if target is not None:
                    miss = _penalty(values, target, kind, side == "max", (*key, side))
                    terms.append(Term(f"{side} {part}: {names[i]}", quantity, i, miss))
    for i, raw, key in each(spec.flood, names, "reservoir", "flood"):
        if isinstance(raw, dict) and set(map(fold, raw)) & set(TargetSpec.known_keys()):
            miss = _penalty(values, report.check(TargetSpec, raw, key), FLOW, True, key)
            terms.append(Term(f"flood: {names[i]}", Quantity.OUTFLOW, i, miss))
        else:
            cost = values.tiers(raw, FLOW, key).scaled(-1)
            terms.append(Term(f"flood: {names[i]}", Quantity.OUTFLOW, i, cost))
    for i, raw, key in each(spec.spill, names, "reservoir", "spill"):
        cost = values.tiers(raw, FLOW, key).scaled(-1)
        terms.append(Term(f"spill: {names[i]}", Quantity.SPILL, i, cost))
    links = {link: k for k, link in enumerate(links_of(demands))}
    for d, costs, above in each(spec.conveyance, users, "demand", "conveyance"):
        sources = demands[d].sources
        for k, raw, key in each(costs, [names[i] for i in sources], "source", *map(str, above[1:])):
            name = f"conveyance: {names[sources[k]]} to {users[d]}"
            cost = values.tiers(raw, FLOW, key).scaled(-1)
            terms.append(Term(name, Quantity.DRAW, links[sources[k], d], cost))
    return tuple(terms)
