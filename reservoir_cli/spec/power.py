"""The power system of a problem file."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from reservoir_cli.arrays import Floats
from reservoir_cli.model.curves import Curve
from reservoir_cli.model.power import Bus, Kind, Line, Plant, Power
from reservoir_cli.model.problem import Demand, Quantity, Reservoir, Term
from reservoir_cli.model.works import Transfer
from reservoir_cli.spec.document import Key, fold
from reservoir_cli.spec.patterns import is_series
from reservoir_cli.spec.quantities import ENERGY, SHARE
from reservoir_cli.spec.routes import natural
from reservoir_cli.spec.schema import power as schema
from reservoir_cli.spec.thermal import COST, ENERGY_LIMIT, build_thermal
from reservoir_cli.spec.transfers import loss_share
from reservoir_cli.spec.values import Values

_KEY: Key = ("power",)
_UNSUPPLIED = 1000.0  # times the highest price, for energy that a pump uses and no one can give
Works = tuple[tuple[Reservoir, ...], tuple[Demand, ...], tuple[Transfer, ...]]


def dispatch_term(
    values: Values, spec: schema.PowerSpec | None, works: Works, others: tuple[Term, ...]
) -> tuple[Term, ...]:
    """None where there is no power system, or after a fault."""
    if spec is None:
        return ()
    report = values.report
    _check_size(values, spec, works)
    if (spec.load is None) == (not spec.buses) and report.is_sound(*_KEY):
        reason = (
            "is required; add it, or state buses"
            if spec.load is None
            else "belongs to a bus; move it there"
        )
        report.add((*_KEY, "load"), reason)
    specs = {n: spec.buses[n] for n in sorted(spec.buses, key=natural)} or {
        "system": schema.BusSpec(load=spec.load or 0)
    }
    share, names = _shares(values, spec.blocks), list(specs)
    buses = tuple(_bus(values, spec, name, own, share) for name, own in specs.items())
    thermal = build_thermal(values, spec.thermal, names)
    lines = tuple(_line(values, n, spec.lines[n], names) for n in sorted(spec.lines, key=natural))
    power = Power(buses, tuple(spec.blocks), share, thermal, lines, ())
    places = _places(values, specs, works)
    values.reserve(
        3 * len(share.T) * (len(thermal) + len(lines) + len(places) + 4 * len(buses)), _KEY
    )
    if report.faults:
        return ()
    power = replace(power, plants=tuple(_plant(power, works, others, *place) for place in places))
    power = replace(power, lines=tuple(_without_burning(power, line) for line in lines))
    for b, own in enumerate(specs.values()):
        if own.lost_load is None and spec.lost_load is None:
            _check_firm(values, power, b)
    if any(term.name == "energy" for term in others):
        reason = "prices all energy, and so does meeting the load under power; both count"
        report.notice(("rewards", "energy"), reason)
    return (Term("dispatch", Quantity.ENERGY, 0, power.merit_curve(), power=power),)


def _check_size(values: Values, spec: schema.PowerSpec, works: Works) -> None:
    report = values.report
    limits = {"buses": schema.MAX_BUSES, "blocks": schema.MAX_BLOCKS, "lines": schema.MAX_LINES}
    for part, limit in limits.items():
        if len(getattr(spec, part)) > limit:
            report.add((*_KEY, part), f"has more than the limit of {limit:,}")
            report.finish()
    plants = sum(bool(r.turbine) for r in works[0]) * (len(spec.blocks) > 1)
    if (count := max(len(spec.buses), 1) * len(spec.blocks) + plants) > schema.MAX_BALANCES:
        reason = f"buses times blocks, with the plants, is {count:,}"
        report.add((*_KEY, "blocks"), f"{reason}, above the limit of {schema.MAX_BALANCES}")
        report.finish()


def _shares(values: Values, blocks: dict[str, Any]) -> Floats:
    key = (*_KEY, "blocks")
    if not blocks:
        return np.ones((values.time.rows, 1))
    share = np.column_stack([values.series(raw, SHARE, (*key, n)) for n, raw in blocks.items()])
    total = share.sum(axis=1, keepdims=True)
    if (wrong := np.abs(total[:, 0] - 1) > 1e-6).any():
        when = "" if wrong.all() else f" in {values.time.row_name(int(wrong.argmax()))}"
        reason = f"their shares sum to {total[wrong.argmax(), 0]:.7g}{when}, not 1"
        values.report.add(key, f"{reason}; correct one (a fraction such as 79/168 is allowed)")
    return np.asarray(share / np.where(total > 0, total, 1.0))


def _load(values: Values, raw: Any, blocks: list[str], share: Floats, key: Key) -> Floats:
    """(rows, blocks). One series for all blocks is level through the period."""
    if not blocks or is_series(raw, blocks):
        return values.series(raw, ENERGY, key)[:, None] * share
    load = np.full(share.shape, math.nan)
    for name, own in raw.items():
        if (k := values.report.find(name, blocks, (*key, name), "block")) is not None:
            load[:, k] = values.series(own, replace(ENERGY, part=share[:, k]), (*key, name))
    if values.report.is_sound(*key) and np.isnan(load[0]).any() and not values.report.faults:
        values.report.add(key, f"has no load for '{blocks[np.isnan(load[0]).argmax()]}'; add one")
    return load


def _bus(
    values: Values, spec: schema.PowerSpec, name: str, own: schema.BusSpec, share: Floats
) -> Bus:
    key = (*_KEY, "buses", name) if spec.buses else _KEY
    load = _load(values, own.load, list(spec.blocks), share, (*key, "load"))
    raw, key = (spec.lost_load, _KEY) if own.lost_load is None else (own.lost_load, key)
    if raw is None:
        return Bus(name, load, np.zeros((*load.shape, 0)), np.zeros((len(load), 0)))
    return Bus(name, load, *_lost_load(values, raw, load, share, (*key, "lost_load")))


def _lost_load(
    values: Values, raw: Any, load: Floats, share: Floats, key: Key
) -> tuple[Floats, Floats]:
    """The load in each tier, and its price. The last tier takes all that is left."""
    report = values.report
    is_tiered = isinstance(raw, list) and any(isinstance(tier, dict) for tier in raw)
    ends = (
        [
            next((v for k, v in t.items() if fold(k) == "up_to"), None)
            for t in raw
            if isinstance(t, dict)
        ]
        if is_tiered
        else []
    )
    by_share = ["%" in str(end) for end in ends if end is not None]
    if any(by_share) and not all(by_share):
        report.add(key, "has tiers by share and by amount; write each up_to in the same way")
    curve = values.tiers(raw, replace(SHARE, high=math.inf) if any(by_share) else ENERGY, key)
    count = max(len(ends), 1)
    starts, prices = (
        np.broadcast_to(p, (len(load), curve.knots))[:, :count] for p in (curve.x, curve.slope)
    )
    if (prices < 0).any() or (np.diff(prices) < 0).any():
        report.add(key, "its price must be at least 0, and must not fall from tier to tier")
    if count > 1 and not any(by_share) and 0 < starts.max() <= 1 and load.sum(axis=1).max() > 50:
        report.add(
            (*key, 0, "up_to"), "looks like a share; write it as 5%, or as an energy with its unit"
        )
    starts = starts[:, None] * (load if any(by_share) else share)[..., None]
    return np.diff(np.minimum(starts, load[..., None]), append=load[..., None]), prices


def _line(values: Values, name: str, spec: schema.LineSpec, buses: list[str]) -> Line:
    key, report = (*_KEY, "lines", name), values.report
    source, to = (
        report.find(n, buses, (*key, p), "bus") for n, p in ((spec.source, "from"), (spec.to, "to"))
    )
    if source is not None and source == to:
        report.add((*key, "to"), "is the bus that it comes from; name another")
    capacity = math.inf if spec.capacity is None else spec.capacity
    return Line(
        name,
        source or 0,
        to or 0,
        values.series(capacity, ENERGY_LIMIT, (*key, "capacity")),
        values.series(spec.cost, COST, (*key, "cost")),
        loss_share(values, spec.loss, (*key, "loss")),
    )


def _places(
    values: Values, buses: dict[str, schema.BusSpec], works: Works
) -> list[tuple[Kind, int, int]]:
    """The kind, the index and the bus of each plant."""
    report, (reservoirs, demands, transfers) = values.report, works
    plants = [(Kind.DAM, i, r.name) for i, r in enumerate(reservoirs) if r.turbine]
    plants += [(Kind.PIPELINE, d, u.name) for d, u in enumerate(demands) if u.productivity]
    plants += [(Kind.PUMP, k, t.name) for k, t in enumerate(transfers) if t.energy]
    names, bus_of = list(dict.fromkeys(name for *_, name in plants)), dict[str, int]()
    for b, (bus, spec) in enumerate(buses.items()):
        key = (*_KEY, "buses", bus, "plants")
        for name in spec.plants if isinstance(spec.plants, list) else filter(None, [spec.plants]):
            if name not in names and name in [r.name for r in reservoirs]:
                report.add(key, f"'{name}' has no turbine; add one, or remove it here")
            elif (k := report.find(name, names, key, "plant")) is not None and bus_of.setdefault(
                names[k], b
            ) != b:
                report.add(key, f"'{name}' is at '{list(buses)[bus_of[names[k]]]}' too; keep one")
    if (
        len(buses) > 1
        and report.is_sound(*_KEY)
        and (left := [n for n in names if n not in bus_of])
    ):
        report.add((*_KEY, "buses"), f"no bus has the plant '{left[0]}'; add it to one's plants")
    return [(kind, index, bus_of.get(name, 0)) for kind, index, name in plants]


def _plant(
    power: Power, works: Works, terms: tuple[Term, ...], kind: Kind, index: int, bus: int
) -> Plant:
    nothing = np.zeros(len(power.share))
    if kind == Kind.PUMP:
        transfer = works[2][index]
        return Plant(
            kind,
            index,
            bus,
            transfer.capacity * transfer.energy,
            _UNSUPPLIED * power.price_caps.max(axis=1),
        )
    if kind == Kind.PIPELINE:
        demand = works[1][index]
        flow = np.minimum(
            demand.amount, math.inf if demand.turbine_capacity is None else demand.turbine_capacity
        )
        return Plant(kind, index, bus, flow * demand.productivity, nothing)
    reservoir = works[0][index]
    turbine = reservoir.turbine
    assert turbine is not None
    # Water that the load has no use for is spilled, unless the outlet has room beside the turbine.
    spills = [t.function for t in terms if t.name == f"spill: {reservoir.name}"]
    price = next((-curve.slope[:, 0] for curve in spills if isinstance(curve, Curve)), nothing)
    has_bypass = np.isfinite(reservoir.release_max) & (reservoir.release_max > turbine.capacity)
    rate = turbine.mean_rate(*reservoir.span)
    forfeit = np.divide(
        np.maximum(price, 0.0) + nothing, rate, out=nothing.copy(), where=(rate > 0) & ~has_bypass
    )
    return Plant(kind, index, bus, turbine.most_energy(reservoir.capacity), forfeit)


def _without_burning(power: Power, line: Line) -> Line:
    """Energy could go round a loop of lines until it is lost, to save the price of curtailing it.
    So what a line on a loop loses pays a little more than that price."""
    reached, forfeits = [line.to], [p.forfeit for p in power.plants if p.kind != Kind.PUMP]
    for bus in reached if line.loss and np.any(forfeits) else ():  # grows as it goes
        reached += {own.to for own in power.lines if own.source == bus}.difference(reached)
    if line.source not in reached:
        return line
    return replace(line, cost=line.cost + 1.001 * line.loss * np.max(forfeits, axis=0))


def _check_firm(values: Values, power: Power, b: int) -> None:
    """A bus may do without a price of lost load only if its own units can always meet it."""
    bus, units = power.buses[b], power.units_at(b)
    pumps = sum(p.most for p in power.plants if p.kind == Kind.PUMP and p.bus == b)
    firm = sum((unit.most for unit in units), np.zeros(len(bus.load))) * (1 + 1e-9)
    with np.errstate(divide="ignore"):
        needed = np.where(bus.load > 0, bus.load / power.share, 0.0).max(axis=1) + pumps
    if (needed > firm).any():
        where = f" at '{bus.name}'" if len(power.buses) > 1 else ""
        reason = f"is required, since the thermal units{where} alone cannot always meet the load"
        values.report.add((*_KEY, "lost_load"), f"{reason}; add the cost of a unit that is not met")
