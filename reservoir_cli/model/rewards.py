"""The reward of a period that the physics has just walked."""

from __future__ import annotations

from reservoir_cli.jit.compiler import inlined
from reservoir_cli.jit.simd import Number, some, where
from reservoir_cli.model.curve_kernels import curve_at
from reservoir_cli.model.packing import NONE, Physics, Work
from reservoir_cli.model.physics import supplied
from reservoir_cli.model.problem import Quantity

# Plain integers, which numba folds into the code.
ENERGY, RELEASE, OUTFLOW, SPILL, STORAGE, LEVEL, SUPPLY, DRAW = map(int, Quantity)


@inlined
def system_energy(physics: Physics, work: Work, row: int) -> Number:
    total = 0.0
    for i in range(len(physics.nodes)):
        total += work.flows[i].energy
    for d in range(len(physics.demands)):
        if physics.demands[d].productivity > 0.0:
            flow = min(supplied(physics, work, d), physics.needs[row, d].turbine)
            total += physics.demands[d].productivity * flow
    return total


@inlined
def term_reward(physics: Physics, work: Work, row: int, k: int) -> Number:
    term = physics.terms[k]
    i = term.index
    if term.quantity == SUPPLY:
        amount = supplied(physics, work, i)
    elif term.quantity == ENERGY:
        amount = system_energy(physics, work, row)
    elif term.quantity == RELEASE:
        amount = work.flows[i].release
    elif term.quantity == OUTFLOW:
        amount = work.flows[i].release + work.flows[i].spill
    elif term.quantity == SPILL:
        amount = work.flows[i].spill
    elif term.quantity == STORAGE:
        amount = work.flows[i].end
    elif term.quantity == LEVEL:
        amount = curve_at(physics.knots, row, physics.nodes[i].level, work.flows[i].end)
    else:
        amount = work.draws[i].taken
    if term.curve != NONE:
        return curve_at(physics.knots, row, term.curve, amount)
    tariff = physics.tariffs[row, k]
    distance = term.side * (amount - tariff.target)
    is_missed = distance > 1e-12 * abs(tariff.target)  # rounding in the balance is no miss
    if not some(is_missed):
        return 0.0
    distance = where(is_missed, distance, 0.0)
    if term.exponent == 2.0:
        return -tariff.weight * distance * distance
    return -tariff.weight * (distance if term.exponent == 1.0 else distance**term.exponent)


@inlined
def reward(physics: Physics, work: Work, row: int) -> Number:
    total = 0.0
    for k in range(len(physics.terms)):
        total += term_reward(physics, work, row, k)
    return total
