"""The transfers of a problem file, and what they cost."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from reservoir_cli.model.curves import Curve
from reservoir_cli.model.problem import LEAVES, Problem, Quantity, Reservoir, Term
from reservoir_cli.model.works import Transfer
from reservoir_cli.spec.checking import Report
from reservoir_cli.spec.document import Key
from reservoir_cli.spec.quantities import FLOW, FLOW_LIMIT, PRICE, PRODUCTIVITY, SHARE
from reservoir_cli.spec.routes import Link
from reservoir_cli.spec.schema import TransferSpec
from reservoir_cli.spec.values import Values


def build_transfers(
    values: Values,
    specs: dict[str, TransferSpec],
    links: dict[str, Link],
    reservoirs: tuple[Reservoir, ...],
) -> tuple[Transfer, ...]:
    place = {reservoir.name: i for i, reservoir in enumerate(reservoirs)}
    found = []
    for name, link in links.items():
        spec, key = specs[name], ("transfers", name)
        if link.from_store:
            _check_upstream(values.report, spec, link, reservoirs[place[link.source]], key)
        most = math.inf if spec.capacity is None else spec.capacity
        capacity = values.series(most, FLOW_LIMIT, (*key, "capacity"))
        minimum = values.series(spec.minimum, FLOW, (*key, "minimum"))
        values.check_order(minimum, capacity, (*key, "minimum"), "the capacity")
        hands_off = values.series(spec.hands_off, FLOW, (*key, "hands_off"))
        share = np.full(len(capacity), 1.0 if "hands_off" in spec.model_fields_set else math.inf)
        if spec.share is not None:
            share = values.series(spec.share, SHARE, (*key, "share"))
        found.append(
            Transfer(
                name,
                place[link.source],
                place[link.to],
                capacity,
                minimum,
                hands_off,
                share,
                loss_share(values, spec.loss, (*key, "loss")),
                values.number(spec.energy, PRODUCTIVITY, (*key, "energy")),
                link.from_store,
            )
        )
    return tuple(found)


def loss_share(values: Values, raw: Any, key: Key) -> float:
    loss = values.number(raw, replace(PRICE, whole=1.0), key)
    if loss < 0:
        values.report.add(key, f"{raw} would make water out of nothing; give a share from 0 on")
    elif loss >= 1:
        values.report.add(key, f"{raw} leaves nothing to arrive; give a share, as 0.2 or 20%")
    return loss if 0 <= loss < 1 else 0.0


def _check_upstream(
    report: Report, spec: TransferSpec, link: Link, source: Reservoir, key: Key
) -> None:
    reason = f"points upstream, to '{link.to}', so it takes only what '{link.source}' has in store"
    if source.capacity == 0:
        remedy = f"give that a capacity, or let '{link.to}' flow to a second junction below it"
        report.add(key, f"{reason}, which is nothing; {remedy}")
    for part in sorted({"hands_off", "share"} & spec.model_fields_set):
        report.add((*key, part), f"needs a flow, and this transfer {reason}; remove it")


def transfer_terms(
    values: Values,
    specs: dict[str, TransferSpec],
    transfers: tuple[Transfer, ...],
    others: tuple[Term, ...],
) -> tuple[Term, ...]:
    """Each one's cost, and the energy that it buys."""
    prices = [t.function for t in others if t.quantity == Quantity.ENERGY]
    price = next((curve for curve in prices if isinstance(curve, Curve)), None)
    terms = []
    for k, transfer in enumerate(transfers):
        key, name = ("transfers", transfer.name), transfer.name
        if (raw := specs[name].cost) is not None:
            cost = values.tiers(raw, FLOW, (*key, "cost")).scaled(-1)
            terms.append(Term(f"transfer: {name}", Quantity.TRANSFER, k, cost))
        if transfer.energy and price is not None:
            bought = Curve.tiers([0.0], -transfer.energy * price.slope[:, :1])
            terms.append(Term(f"pumping: {name}", Quantity.TRANSFER, k, bought))
        elif transfer.energy and not prices and not values.report.document.at(("power",)):
            values.report.notice((*key, "energy"), "costs nothing, since rewards.energy is absent")
    return tuple(terms)


def remark_on_loops(report: Report, problem: Problem) -> None:
    """A pump that uses less than its water generates on the way back is a slip of the unit."""
    for transfer in problem.transfers:
        node, made = transfer.to, 0.0
        while node not in (LEAVES, transfer.source):
            turbine = problem.reservoirs[node].turbine
            made += turbine.best_rate * (1 - transfer.loss) if turbine else 0.0
            node = problem.reservoirs[node].to
        if node == transfer.source and made > transfer.energy * (1 + 1e-9):
            reason = f"uses {transfer.energy:g} per volume, and its water generates up to {made:g}"
            key = ("transfers", transfer.name)
            report.notice(key, f"{reason} on the way back, so the loop makes energy; check energy")
