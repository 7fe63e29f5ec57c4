"""Each term of the reward without its weight or price, so that results with other weights compare.

A penalty's objective is the sum of its misses. A priced term's is the quantity that is priced.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from reservoir_cli.arrays import Floats
from reservoir_cli.evaluation.trace import Trace
from reservoir_cli.model.problem import Penalty, Problem, Quantity, Term

_GAINS = (Quantity.ENERGY, Quantity.RELEASE, Quantity.SUPPLY)


def _quantity(problem: Problem, trace: Trace, term: Term) -> Floats:
    """(n, T)"""
    flows, i = trace.flows, term.index
    match term.quantity:
        case Quantity.ENERGY if isinstance(term.function, Penalty):
            return trace.net_energy(problem)
        case Quantity.ENERGY:
            return flows.system_energy[..., 0]
        case Quantity.PLANT:
            return flows.energy[..., i]
        case Quantity.OUTFLOW:
            return flows.release[..., i] + flows.spill[..., i]
        case Quantity.LEVEL:
            level = problem.reservoirs[i].level
            assert level is not None
            return level(flows.storage[..., i])
        case Quantity.DRAW if not flows.draw.size:
            return flows.supply[..., problem.links[i][1]]
    return np.asarray(getattr(flows, term.quantity.name.lower())[..., i])


def unweighted(problem: Problem, trace: Trace) -> Floats:
    """(terms,): the batch's part of each objective's expected total, not discounted."""
    rows, totals = trace.scenarios.timeline.row, np.zeros(len(problem.terms))
    for k, term in enumerate(problem.terms):
        amount, function = _quantity(problem, trace, term), term.function
        if term.power is not None:  # its prices are facts, and no weights
            amount = -trace.flows.reward[..., k]
        elif isinstance(function, Penalty):
            target = function.target[rows]
            amount = amount - target if function.above else target - amount
            amount *= amount > 1e-12 * np.abs(target)  # rounding in the balance is no miss
        elif term.quantity == Quantity.OUTFLOW and function.knots > 1:
            # A first tier that is free marks the flow that the river carries without harm.
            safe = np.where(function.slope[:, 0] == 0, function.x[:, 1], 0.0)
            amount = np.maximum(amount - np.broadcast_to(safe, problem.time.rows)[rows], 0.0)
        totals[k] = np.einsum("n,nt->", trace.scenarios.weight, amount)
    return totals


def describe(problem: Problem, totals: Floats, end_storage: float) -> dict[str, dict[str, Any]]:
    """By term: its `total`, its `unit`, and whether to `maximise` it."""
    units = dict.fromkeys((Quantity.ENERGY, Quantity.PLANT), problem.units.energy)
    units[Quantity.LEVEL] = problem.units.level
    found = {
        term.name: {
            "total": float(total) + 0.0,
            "unit": problem.units.money
            if term.power
            else units.get(term.quantity, problem.units.volume),
            "maximise": term.quantity in _GAINS
            and not (term.power or isinstance(term.function, Penalty)),
        }
        for term, total in zip(problem.terms, totals, strict=True)
    }
    if problem.end_values:
        found["end storage"] = {
            "total": end_storage,
            "unit": problem.units.volume,
            "maximise": True,
        }
    return found
