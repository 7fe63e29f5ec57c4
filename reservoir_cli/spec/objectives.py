"""The objectives of a problem file, and the terms of the reward that stand for weighted ones."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from reservoir_cli.arrays import Floats
from reservoir_cli.errors import suggest
from reservoir_cli.model.curves import Curve
from reservoir_cli.model.objectives import OF_DEMANDS, Objective
from reservoir_cli.model.problem import Demand, Penalty, Quantity, Reservoir, Term
from reservoir_cli.spec.checking import Report, describe
from reservoir_cli.spec.document import Key, fold
from reservoir_cli.spec.network import storage_kind
from reservoir_cli.spec.quantities import ENERGY, FLOW, LEVEL, Kind
from reservoir_cli.spec.schema import ObjectiveSpec
from reservoir_cli.spec.values import Values

_WORDS = ("mean", "annual", "total", "min", "max", "count", "reliability", "median", "cvar")
_OTHER_WORDS = {"average": "mean", "sum": "total", "minimum": "min", "maximum": "max"}
_QUANTITIES = {
    "shortage": Quantity.SUPPLY,
    "supply": Quantity.SUPPLY,
    "outflow": Quantity.OUTFLOW,
    "spill": Quantity.SPILL,
    "storage": Quantity.STORAGE,
    "level": Quantity.LEVEL,
    "energy": Quantity.PLANT,
}


def places_named(
    report: Report, raw: Any, names: list[str], key: Key, what: str
) -> tuple[int, ...] | None:
    """Of one name or a list of them. None stands for the whole system."""
    if raw is None or (fold(str(raw)) == "system" and "system" not in map(fold, names)):
        return None
    if raw == []:
        report.add(key, f"is empty; name a {what}")
    found = (
        report.find(name, names, key, what) for name in (raw if isinstance(raw, list) else [raw])
    )
    return tuple(dict.fromkeys(k for k in found if k is not None))


def kind_of(of: str, members: list[Reservoir]) -> Kind:
    """Of a measure that is summed over these reservoirs."""
    if of == "storage":
        level = members[0].level if len(members) == 1 else None
        return storage_kind(sum(member.capacity for member in members), level)
    return {"level": LEVEL, "energy": ENERGY}.get(of, FLOW)


def build_objectives(
    values: Values,
    specs: dict[str, ObjectiveSpec],
    reservoirs: tuple[Reservoir, ...],
    demands: tuple[Demand, ...],
) -> tuple[tuple[Objective, ...], tuple[Term, ...]]:
    objectives, terms = [], list[Term]()
    for name, spec in specs.items():
        key: Key = ("objectives", name)
        at = _members(values.report, spec, reservoirs, demands, key) if spec.of else ()
        if values.report.is_sound(*key):
            members = [] if spec.of in OF_DEMANDS else [reservoirs[i] for i in at]
            objectives.append(objective := _objective(values, name, spec, at, members, key))
            if spec.weight and (reason := why_no_weight(objective)):
                values.report.add((*key, "weight"), f"cannot {reason}; remove it")
            elif spec.weight and values.report.is_sound():
                terms += weighted_terms(objective, spec.weight, reservoirs, demands)
    return tuple(objectives), tuple(terms)


def _members(
    report: Report,
    spec: ObjectiveSpec,
    reservoirs: tuple[Reservoir, ...],
    demands: tuple[Demand, ...],
    key: Key,
) -> tuple[int, ...]:
    place = (*key, "at")
    if spec.of in OF_DEMANDS:
        if not demands:
            report.add((*key, "of"), "needs a demand, and the problem has none; add one")
        at = places_named(report, spec.at, [demand.name for demand in demands], place, "demand")
        return tuple(range(len(demands))) if at is None else at
    at = places_named(report, spec.at, [r.name for r in reservoirs], place, "reservoir")
    if spec.of == "energy":
        plants = [reservoirs[i].turbine for i in at or ()]
        if not all(plants) or not any(
            [*(r.turbine for r in reservoirs), *(d.productivity for d in demands)]
        ):
            report.add(place if at else (*key, "of"), "needs a turbine; add one, or remove this")
        return at or ()
    if at is None:
        # What flows past a junction has not been lost to any store or plant.
        at = tuple(
            i for i, r in enumerate(reservoirs) if r.stores or (r.turbine and spec.of == "spill")
        )
        if spec.of == "outflow":
            at = tuple(range(len(reservoirs)))
        if spec.of in ("outflow", "level") and len(at) != 1:
            report.add(place, f"is required, since each reservoir has its own {spec.of}; name one")
    if spec.of == "level" and (len(at) != 1 or reservoirs[at[0]].level is None):
        report.add(place, "needs one reservoir, with a curve of its level")
    return at


def _statistic(values: Values, raw: Any, key: Key) -> tuple[Any, float]:
    """Its kind, and its share."""
    if isinstance(raw, dict) and len(raw) == 1:
        raw = " ".join(map(str, *raw.items()))
    text = str(raw).strip().casefold()
    if (word := _OTHER_WORDS.get(text, text)) in _WORDS:
        return {"median": ("quantile", 0.5), "cvar": ("cvar", 0.05)}.get(word, (word, 0.0))
    if not (match := re.fullmatch(r"(cvar|quantile|q|p)?[\s_:]*(\d*\.?\d+)\s*(%?)", text)):
        reason = f"cannot be {describe(raw)}; {suggest(text, _WORDS)}, or a quantile such as 95%"
        values.report.add(key, reason)
        return "mean", 0.0
    is_percent = match[3] or (match[1] and "." not in match[2])
    share = float(match[2]) / (100 if is_percent else 1)
    if share > 1 or (match[1] == "cvar" and not 0 < share <= 0.5):
        remedy = (
            "give the worst share, up to a half, as cvar 5%"
            if match[1] == "cvar"
            else "write it as 95%"
        )
        values.report.add(key, f"{describe(raw)} is no share of the periods; {remedy}")
    return "cvar" if match[1] == "cvar" else "quantile", share


def _objective(
    values: Values,
    name: str,
    spec: ObjectiveSpec,
    at: tuple[int, ...],
    members: list[Reservoir],
    key: Key,
) -> Objective:
    report, kind = values.report, kind_of(spec.of, members)
    side = 0
    threshold: Floats = np.zeros(values.time.rows)
    for word, raw, sign in (("above", spec.above, 1), ("below", spec.below, -1)):
        if raw is not None and side:
            report.add((*key, word), "stands beside above; keep one, or state two objectives")
        elif raw is not None:
            side, threshold = sign, values.series(raw, kind, (*key, word))
    statistic, share = _statistic(values, spec.statistic, (*key, "statistic"))
    if statistic in ("count", "reliability") and not side and spec.of not in ("shortage", "spill"):
        report.add((*key, "statistic"), f"needs a threshold on the {spec.of}; add above or below")
    if spec.exponent != 1 and not side and (spec.of == "level" or (spec.of == "energy" and not at)):
        report.add((*key, "exponent"), f"needs a threshold on the {spec.of}; add above or below")
    is_gain = not side and spec.of in ("supply", "storage", "level", "energy")
    maximise = {"count": False, "reliability": True}.get(statistic, is_gain)
    unit = values.unit_of(kind)
    unit = f"{unit}^{spec.exponent:g}" if unit and spec.exponent != 1 else unit
    units = {"count": "periods", "reliability": "", "annual": unit and f"{unit} a year"}
    maximise = maximise if spec.sense is None else spec.sense.startswith("max")
    shape = (side, threshold, spec.exponent, statistic, share)
    return Objective(name, spec.of, at, *shape, maximise, units.get(statistic, unit))


def why_no_weight(objective: Objective) -> str | None:
    """What no term of the reward can do."""
    if objective.statistic in ("count", "reliability"):
        is_usual = objective.maximise == (objective.statistic == "reliability")
        return None if is_usual else "reward failures"
    if objective.maximise and (objective.side or objective.of == "shortage"):
        return "reward a shortage, or a distance from a threshold"
    is_sum = objective.statistic in ("mean", "annual", "total")
    return (
        "reward a power of a gain"
        if objective.maximise and is_sum and objective.exponent != 1
        else None
    )


def weighted_terms(
    objective: Objective,
    weight: float,
    reservoirs: tuple[Reservoir, ...],
    demands: tuple[Demand, ...],
) -> list[Term]:
    """A sum over the periods that moves as the objective does. For a mean or a total it is the
    objective itself. A count becomes the distance, and an extreme twice the power."""
    is_sum, is_count = (
        objective.statistic in ("mean", "annual", "total"),
        objective.statistic in ("count", "reliability"),
    )
    exponent = 1.0 if is_count else objective.exponent * (1 if is_sum else 2)
    wants_more = objective.side < 0 or (not objective.side and objective.maximise and not is_count)
    weights, terms = np.full(len(objective.threshold), weight), []
    quantity = _QUANTITIES[objective.of] if objective.at else Quantity.ENERGY
    sizes = np.array(
        [reservoirs[i].capacity if objective.of == "storage" else 1.0 for i in objective.at]
        or [1.0]
    )
    for i, part in zip(objective.at or (0,), sizes / (sizes.sum() or 1.0), strict=True):
        target = objective.threshold * part
        function: Curve | Penalty = Penalty(target, weights, exponent, not wants_more)
        if objective.of == "shortage":
            function = Penalty(
                np.maximum(demands[i].amount - target, 0.0), weights, exponent, wants_more
            )
        elif (
            wants_more
            and not objective.side
            and quantity in (Quantity.ENERGY, Quantity.PLANT)
            and is_sum
        ):
            function = Curve.tiers([0.0], [weight])
        elif wants_more and not objective.side:
            top = _top(objective, i, reservoirs, demands)
            function = Penalty(top + 0 * weights, weights, 1.0 if is_sum else exponent, False)
        where = (demands if objective.of in OF_DEMANDS else reservoirs)[i].name
        name = f"objective: {objective.name}" + f" at {where}" * (len(sizes) > 1)
        terms.append(Term(name, quantity, i, function, objective.name))
    return terms


def _top(
    objective: Objective, i: int, reservoirs: tuple[Reservoir, ...], demands: tuple[Demand, ...]
) -> Floats | float:
    """About the most that a measure can be."""
    if objective.of == "supply":
        return demands[i].amount
    if objective.of == "energy":
        nodes = [reservoirs[i]] if objective.at else reservoirs
        most = max(r.capacity for r in reservoirs)
        return float(
            sum(
                r.turbine.best_rate * min(r.turbine.capacity.max(), most)
                for r in nodes
                if r.turbine
            )
        )
    level = reservoirs[i].level
    if objective.of == "level" and level is not None:
        return float(level.y.max())
    return (
        reservoirs[i].capacity if objective.of == "storage" else max(r.capacity for r in reservoirs)
    )
