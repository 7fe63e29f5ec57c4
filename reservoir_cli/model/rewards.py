"""The reward of a period that the physics has just walked."""

from __future__ import annotations

from typing import Any

from reservoir_cli.jit.compiler import inlined
from reservoir_cli.jit.simd import Number, some, where
from reservoir_cli.model.curve_kernels import curve_at
from reservoir_cli.model.dispatch import least_cost
from reservoir_cli.model.physics import supplied
from reservoir_cli.model.power import Kind
from reservoir_cli.model.problem import Quantity
from reservoir_cli.model.records import DISPATCH, NONE, Grid, Physics, Work

# Plain integers, which numba folds into the code.
ENERGY, RELEASE, OUTFLOW, SPILL, STORAGE, LEVEL, SUPPLY, DRAW, PLANT, TRANSFER = map(int, Quantity)
DAM, PUMP = int(Kind.DAM), int(Kind.PUMP)


@inlined
def _pipeline_energy(physics: Physics, work: Work, row: int, d: int) -> Number:
    flow = min(supplied(physics, work, d), physics.needs[row, d].turbine)
    return physics.demands[d].productivity * flow


@inlined
def system_energy(physics: Physics, work: Work, row: int) -> Number:
    total = 0.0
    for i in range(len(physics.nodes)):
        total += work.flows[i].energy
    for d in range(len(physics.demands)):
        if physics.demands[d].productivity > 0.0:
            total += _pipeline_energy(physics, work, row, d)
    return total


@inlined
def net_energy(physics: Physics, work: Work, row: int) -> Number:
    """What counts towards a target: the energy generated, less what pumps use."""
    total = system_energy(physics, work, row)
    for k in range(len(physics.transfers)):
        total -= physics.transfers[k].energy * work.moves[k].taken
    return total


@inlined
def _dispatch_cost(
    physics: Physics, work: Work, row: int, grid: Grid | None, tableau: Any
) -> float:
    if grid is None or tableau is None:  # numba decides this as it compiles; vectors have none
        return 0.0
    energy = tableau.marginal  # free until the program has been solved
    for p in range(len(grid.plants)):
        energy[grid.plants[p].group] = 0.0
    for p in range(len(grid.plants)):
        kind, i, group = grid.plants[p].kind, grid.plants[p].index, grid.plants[p].group
        if kind == DAM:
            energy[group] += work.flows[i].energy
        elif kind == PUMP:
            energy[group] += physics.transfers[i].energy * work.moves[i].taken
        else:
            energy[group] += _pipeline_energy(physics, work, row, i)
    return least_cost(grid, tableau, row, energy)


@inlined
def term_reward(physics: Physics, work: Work, row: int, k: int) -> Number:
    term = physics.terms[k]
    i = term.index
    if term.quantity == DISPATCH:
        return -_dispatch_cost(physics, work, row, physics.grid, work.tableau)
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
