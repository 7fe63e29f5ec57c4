"""The demands of a problem file."""

from __future__ import annotations

import math
import re
from dataclasses import replace

import numpy as np

from reservoir_cli.arrays import Floats
from reservoir_cli.model.problem import Demand, Reservoir
from reservoir_cli.model.works import Licence
from reservoir_cli.series.dates import parse_date
from reservoir_cli.spec.document import Key
from reservoir_cli.spec.network import storage_kind
from reservoir_cli.spec.quantities import FLOW, FLOW_LIMIT, PRODUCTIVITY, SHARE, VOLUME, Kind
from reservoir_cli.spec.routes import natural
from reservoir_cli.spec.schema import DemandSpec, LicenceSpec, PenaltySpec
from reservoir_cli.spec.transfers import loss_share
from reservoir_cli.spec.values import Values


def build_demands(
    values: Values, specs: dict[str, DemandSpec], reservoirs: tuple[Reservoir, ...]
) -> tuple[Demand, ...]:
    return tuple(_demand(values, n, specs[n], reservoirs) for n in sorted(specs, key=natural))


def _demand(
    values: Values, name: str, spec: DemandSpec, reservoirs: tuple[Reservoir, ...]
) -> Demand:
    key: Key = ("demands", name)
    report, names = values.report, [reservoir.name for reservoir in reservoirs]
    listed = spec.sources if isinstance(spec.sources, list) else [spec.sources]
    if not listed:
        report.add((*key, "from"), "is empty; name a reservoir")
    found = [report.find(source, names, (*key, "from"), "reservoir") for source in listed]
    sources = sorted({source for source in found if source is not None})
    conduits = dict.fromkeys(sources, np.broadcast_to(math.inf, values.time.rows))
    for source, raw in spec.conduits.items():
        place = (*key, "conduits", source)
        if (k := report.find(source, [names[i] for i in sources], place, "source")) is not None:
            conduits[sources[k]] = values.series(raw, FLOW_LIMIT, place)
    amount = values.series(spec.amount, FLOW, (*key, "amount"))
    word = {"true": 1, "yes": 1, "false": 0, "no": 0}.get(str(spec.consumed).casefold())
    consumed = values.number(spec.consumed if word is None else word, SHARE, (*key, "consumed"))
    productivity, capacity = 0.0, None
    if spec.turbine is not None:
        place = (*key, "turbine")
        productivity = values.number(
            spec.turbine.productivity, PRODUCTIVITY, (*place, "productivity")
        )
        if spec.turbine.capacity is not None:
            capacity = values.series(spec.turbine.capacity, FLOW_LIMIT, (*place, "capacity"))
    weight = penalty_weight(values, spec.shortage, amount, (*key, "shortage"))
    return Demand(
        name,
        tuple(sources),
        amount,
        weight,
        spec.shortage.exponent,
        consumed,
        tuple(conduits.values()),
        productivity,
        capacity,
        tuple(dict.fromkeys(source for source in found if source is not None)),
        _sills(values, spec, {i: reservoirs[i] for i in sources}, key),
        None if spec.licence is None else _licence(values, spec.licence, (*key, "licence")),
        loss_share(values, spec.loss, (*key, "loss")),
        values.number(spec.smallest_cut, SHARE, (*key, "smallest_cut")),
        spec.shortage.relative,
    )


def _sills(
    values: Values, spec: DemandSpec, sources: dict[int, Reservoir], key: Key
) -> dict[int, float]:
    """For each source that it draws on by a lake intake. A junction has no lake."""
    report, place = values.report, (*key, "sill")
    if spec.intake != "lake":
        if spec.sill is not None and report.is_sound(*key, "intake"):
            report.add(place, "belongs to a lake intake; add intake: lake")
        return {}
    lakes = [i for i, reservoir in sources.items() if reservoir.capacity != 0]
    if sources and not lakes:
        report.add(
            (*key, "intake"), "needs a source with storage, and the capacity is 0; remove it"
        )
    given = dict.fromkeys(lakes, (0 if spec.sill is None else spec.sill, place))
    if isinstance(spec.sill, dict):
        given, names = dict.fromkeys(lakes, (0, place)), [sources[i].name for i in lakes]
        for name, raw in spec.sill.items():
            if (k := report.find(name, names, (*place, name), "lake")) is not None:
                given[lakes[k]] = raw, (*place, name)
    sills = {}
    for i, (raw, at) in given.items():
        lake = sources[i]
        sills[i] = values.number(raw, storage_kind(lake.capacity, lake.level), at)
        if sills[i] > lake.capacity:
            reason = f"{sills[i]:g} is above the capacity of '{lake.name}', {lake.capacity:g}"
            report.add(at, f"{reason}; lower it, or write a level with its unit, as 412 m")
    return sills


def _licence(values: Values, spec: LicenceSpec, key: Key) -> Licence:
    report, time = values.report, values.time
    place = key if report.document.at((*key, "volume")) is None else (*key, "volume")
    raw = spec.volume
    if isinstance(raw, str):
        raw = re.sub(r"\s*(/|\bper\b|\ba\b)\s*(year|yr|y|a|annum)$", "", raw.strip(), flags=re.I)
    volume, used = values.number(raw, VOLUME, place), (*key, "used")
    spent = values.number(spec.used, replace(VOLUME, whole=volume), used)
    if spent > volume:
        report.add(used, f"{spent:g} is above the licence, {volume:g}; lower it")
    renews, year = np.arange(time.periods) == 0, time
    if spec.renews is not None:
        date = parse_date(spec.renews)
        if time.step is None or date is None or date[0] is not None or date[1:] == (2, 29):
            remedy = "write it as 1 April" if time.step else "set time.step"
            report.add((*key, "renews"), f"must be a day of every year; {remedy}")
        else:
            year = replace(time, month=date[1], day=date[2] or 1)
    if time.step is not None:
        edges = time.nominal_edges
        count = year.water_year(edges[:-1] + np.diff(edges) // 2)
        renews = np.diff(count, prepend=count[-1] - 1 if time.cyclic else count[0]) > 0
    elif not time.cyclic:
        renews[0] = False
    if spent and renews[time.row_season[values.first_rows(1)[0]]]:
        report.notice(
            used, "has no effect, since the licence renews in the first period; see renews"
        )
    is_leap_day = time.usual_row == (time.periods if time.step == "day" else -1)
    return Licence(volume, renews[time.row_season] & ~is_leap_day, spent)


def penalty_weight(values: Values, spec: PenaltySpec, target: Floats, key: Key) -> Floats:
    weight = values.series(spec.weight, Kind(), (*key, "weight"))
    if not spec.relative:
        return weight
    scale = np.abs(target) ** spec.exponent
    return np.divide(weight, scale, out=np.zeros(len(weight)), where=scale > 1e-200)
