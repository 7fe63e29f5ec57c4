"""The dispatch program of `model/power.py`, as rows and columns of a stage."""

from __future__ import annotations

import numpy as np

from reservoir_cli.arrays import Ints
from reservoir_cli.engines.lp.balance import Balance
from reservoir_cli.engines.lp.program import Linear
from reservoir_cli.model.power import Kind, Plant, Power


def _energy(stage: Balance, plant: Plant) -> Linear:
    if plant.kind == Kind.PUMP:
        return stage.transfers[plant.index] * stage.problem.transfers[plant.index].energy
    return (stage.plants if plant.kind == Kind.DAM else stage.pipelines)[plant.index]


def add_dispatch(stage: Balance, power: Power) -> list[Ints]:
    """Returns the rows of each balance of energy."""
    program, row, weight = stage.program, stage.tree.row, stage.tree.weight
    sides = [Linear(constant=-np.maximum(load[row], 0.0)) for load in power.net_load.T]
    sides += [
        Linear() - sum((_energy(stage, p) for p in group), Linear()) for group in power.groups
    ]
    for entries, widths, costs in power.columns:
        amount = program.pieces(power.typical_energy, widths[row], costs[row] * weight[:, None])
        for k, factor in entries.items():
            sides[k] += amount * factor
    program.earn(Linear(constant=-power.fixed_cost[row] * weight))
    return [program.require(side, 0.0, 0.0) for side in sides][: len(power.balances)]
