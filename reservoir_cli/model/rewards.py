"""The reward of a period that the physics has just walked."""

from __future__ import annotations

from reservoir_cli.jit.compiler import inlined
from reservoir_cli.jit.simd import Number, some, where
from reservoir_cli.model.curve_kernels import curve_at
from reservoir_cli.model.physics import supplied
from reservoir_cli.model.problem import Quantity
from reservoir_cli.model.records import NONE, Physics, Work

# Plain integers, which numba folds into the code.
ENERGY, RELEASE, OUTFLOW, SPILL, STORAGE, LEVEL, SUPPLY, DRAW, PLANT, TRANSFER = map(int, Quantity)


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
def net_energy(physics: Physics, work: Work, row: int) -> Number:
    """What counts towards a target: the energy generated, less what pumps use."""
    total = system_energy(physics, work, row)
    for k in range(len(physics.transfers)):
        total -= physics.transfers[k].energy * work.moves[k].taken
    return total


@inlined
def term_reward(physics: Physics, work: Work, row: int, k: int) -> Number:
    term = physics.terms[k]
    i = term.index
    if term.quantity == SUPPLY:
        amount = supplied(physics, work, i)
    elif term.quantity == ENERGY:
        is_target = term.curve == NONE
        amount = net_energy(physics, work, row) if is_target else system_energy(physics, work, row)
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
    elif term.quantity == DRAW:
        amount = work.draws[i].taken
    elif term.quantity == PLANT:
        amount = work.flows[i].energy
    else:
        amount = work.moves[i].taken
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
