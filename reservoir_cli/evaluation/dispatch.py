"""How the load was met in each period of a trace."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from reservoir_cli.arrays import Floats, Ints, packed
from reservoir_cli.jit.threads import spread
from reservoir_cli.model.dispatch import dispatch_each
from reservoir_cli.model.power import Kind, Power

_ROUNDING = 1e-9  # a smaller share of a typical energy is none


class Dispatch(NamedTuple):
    """Each is (n, T, ...), with an entry for each block of each bus, unit or line."""

    load: Floats
    hydro: Floats  # what the bus took from its plants, less what it gave to pumps
    thermal: Floats
    line_flow: Floats  # as it is sent
    lost_load: Floats
    curtailed: Floats  # what the plants and the units that must run made beyond any use
    price: Floats


def dispatch(power: Power, rows: Ints, energies: dict[Kind, Floats], stated: Floats) -> Dispatch:
    """`energies` are (n, T, reservoirs, demands or transfers), and `rows` (n, T).

    With the plants' energies fixed, a unit less of load may save far less than a unit more would
    cost. The water's value settles the price between those two, so it is the one that the policy
    has `stated`, if that lies between them. For NaN it is the higher.
    """
    row, blocks, balances = packed(rows.ravel()), power.share.shape[1], len(power.balances)
    energy = np.zeros((len(row), len(power.groups)))
    for g, group in enumerate(power.groups):
        energy[:, g] = np.sum([energies[p.kind][..., p.index] for p in group], axis=0).ravel()
    flows, price = np.empty((len(row), len(power.columns))), np.empty((len(row), 2, balances))
    spread(
        lambda a, b: dispatch_each(power.grid, row[a:b], energy[a:b], flows[a:b], price[a:b]),
        len(row),
        len(row) * power.seconds,
    )
    supplied, lines, plants = np.hsplit(flows, [balances, balances + blocks * len(power.lines)])
    thermal = np.empty((len(row), len(power.thermal), blocks))
    hydro, lost, curtailed = np.zeros((3, len(row), len(power.buses), blocks))
    share = power.share[row]
    for k, (bus, block) in enumerate(power.balances):
        taken, surplus = _taken(power, bus, block, row, supplied[:, k])
        units = [u for u, unit in enumerate(power.thermal) if unit.bus == bus]
        thermal[:, units, block] = taken[:, 1 : 1 + len(units)]
        lost[:, bus, block] = taken[:, 1 + len(units) :].sum(axis=1)
        curtailed[:, bus, block] = surplus - taken[:, 0]
    for u, unit in enumerate(power.thermal):
        if unit.least.any():
            thermal[:, u] += unit.least[row, None] * share
    for (plant, *_), own in zip(
        power.groups, plants.reshape(len(row), -1, blocks + 1).swapaxes(0, 1), strict=True
    ):
        is_pump, forfeit = plant.kind == Kind.PUMP, own[:, -1:] * share
        hydro[:, plant.bus] += -(own[:, :-1] + forfeit) if is_pump else own[:, :-1]
        (lost if is_pump else curtailed)[:, plant.bus] += forfeit
    for part in (lost, thermal, lines, curtailed):
        part[part < _ROUNDING * power.typical_energy] = 0.0
    least, most = np.minimum(price, power.price_caps[row, None]).swapaxes(0, 1)
    price = (
        np.fmin(
            np.maximum(stated.reshape(most.shape), np.minimum(least, most)), np.maximum(least, most)
        )
        + 0.0
    )
    load = np.hstack([bus.load for bus in power.buses])[row]
    parts = (load, hydro, thermal, lines, lost, curtailed, price)
    return Dispatch(*(part.reshape(*rows.shape, part.size // len(row)) for part in parts))


def _taken(
    power: Power, bus: int, block: int, row: Ints, supplied: Floats
) -> tuple[Floats, Floats]:
    """(n, offers): what each gives, in merit order; and the amount of the first."""
    own, back = np.unique(row, return_inverse=True)
    amounts, prices = (part[own] for part in power.offers(bus, block))
    order, before = np.argsort(prices, axis=1, kind="stable"), np.zeros(amounts.shape)
    np.put_along_axis(
        before, order[:, 1:], np.take_along_axis(amounts, order[:, :-1], 1).cumsum(1), 1
    )
    return np.clip(supplied[:, None] - before[back], 0.0, amounts[back]), amounts[back, 0]


def totals(found: Dispatch, weight: Floats) -> dict[str, Floats]:
    """A batch's part of the expected sums over a scenario."""
    parts = found._asdict() | {"priced": found.price * found.load}
    parts["short"] = found.lost_load.any(axis=2, keepdims=True)
    return {name: np.einsum("n,ntk->k", weight, part) for name, part in parts.items()}


def summary(power: Power, sums: dict[str, Floats], periods: int) -> dict[str, Any]:
    """Energies are expected totals over a scenario. A mean price is weighted by the load."""
    blocks = power.share.shape[1]
    by = {
        name: own.reshape(-1, blocks).sum(axis=1) for name, own in sums.items() if name != "short"
    }
    units, buses = by["thermal"], np.array([unit.bus for unit in power.thermal], np.int64)
    by["thermal"] = np.bincount(buses, units, len(power.buses))
    kept = ("load", "hydro", "thermal", "lost_load", "curtailed")
    found: dict[str, Any] = {name: float(by[name].sum()) for name in kept}
    found["load_reliability"] = max(0.0, 1 - float(sums["short"][0]) / periods)
    found["mean_price"] = float(by["priced"].sum() / (found["load"] or 1.0))
    plain = by["price"] / (periods * blocks)
    price = np.divide(by["priced"], by["load"], out=plain, where=by["load"] > 0)
    found["buses"] = {
        bus.name: {name: float(by[name][b]) for name in kept} | {"mean_price": float(price[b])}
        for b, bus in enumerate(power.buses)
    }
    found["units"] = {u.name: float(v) for u, v in zip(power.thermal, units, strict=True)}
    found["lines"] = {n.name: float(v) for n, v in zip(power.lines, by["line_flow"], strict=True)}
    return found
