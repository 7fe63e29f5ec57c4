"""The rows of transfers, of lake intakes, and of inflows below zero."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from reservoir_cli.arrays import Floats
from reservoir_cli.engines.lp.program import Linear
from reservoir_cli.model.convexity import has_linear_losses
from reservoir_cli.model.problem import Reservoir

if TYPE_CHECKING:
    from reservoir_cli.engines.lp.balance import Balance


def add_transfers(stage: Balance) -> list[Linear]:
    flows, row = [], stage.tree.row
    for transfer in stage.problem.transfers:
        flows.append(flow := stage.volumes(high=transfer.capacity[row]))
        stage.arrival[transfer.to] += flow * (1 - transfer.loss)
        if transfer.minimum.any():
            lacking = stage.violation(transfer.source, "minimum transfer")
            stage.program.require(flow + lacking, low=transfer.minimum[row])
    return flows


def untaken(stage: Balance, i: int, water: Linear, floor: Floats | float = 0.0) -> Linear:
    """The part of an inflow below zero that is waived, once the water is down to a floor."""
    most = np.maximum(-stage.inflow_range(i)[0], 0.0)
    amount = stage.volumes(high=most)
    is_lossy = not has_linear_losses(stage.problem.reservoirs[i])
    if amount.terms and not (is_lossy and stage.kinks.needs_ranges):
        at = stage.traced("untaken", i) - stage.traced("water", i) - 2e-9 * stage.unit
        low, high = stage.water_range(i)
        low = low - _most_taken_first(stage, i)
        stage.kinks.at_most_surplus(amount, floor - water, most, (floor - high, floor - low), at)
    return amount


def _most_taken_first(stage: Balance, i: int) -> Floats:
    """By leakage and by pumps, before the inflow comes."""
    problem = stage.problem
    is_taken = any(t.source == i and t.from_store for t in problem.transfers)
    return stage.start_range(i)[0] * (is_taken or problem.reservoirs[i].is_lossy)


def take_from_store(stage: Balance, i: int, lost: Linear) -> Linear:
    """All that the transfers which point upstream take as the period starts."""
    problem, row, reservoir = stage.problem, stage.tree.row, stage.problem.reservoirs[i]
    own = [k for k, t in enumerate(problem.transfers) if t.source == i and t.from_store]
    pumped, dead = sum((stage.transfers[k] for k in own), Linear()), reservoir.low[row]
    if pumped.terms:
        most = np.sum([problem.transfers[k].capacity[row] for k in own], axis=0)
        spare = stage.start[i] - dead - (lost if has_linear_losses(reservoir) else 0.0)
        low, high = stage.start_range(i)
        within = (low * _has_no_leak(reservoir) - dead, high - dead)
        stage.kinks.at_most_surplus(pumped, spare, most, within, stage.traced("start", i) - dead)
    return pumped


def _has_no_leak(reservoir: Reservoir) -> bool:
    return not (reservoir.is_lossy and has_linear_losses(reservoir))


def draw_from_lake(stage: Balance, i: int, water: Linear) -> tuple[Linear, Linear]:
    """What the intakes draw, and the part of it that returns to the river."""
    problem, row = stage.problem, stage.tree.row
    own = {k: problem.demands[d] for k, (source, d) in enumerate(problem.links) if source == i}
    own = {k: demand for k, demand in own.items() if i in demand.sills}
    for sill in sorted({demand.sills[i] for demand in own.values()} - {0.0}):
        above = [k for k, demand in own.items() if demand.sills[i] >= sill]
        drawn = sum((stage.draws[k] for k in above), Linear())
        most = np.sum([np.minimum(own[k].asked, own[k].most_drawn(i))[row] for k in above], axis=0)
        low, high = stage.water_range(i)
        if any(t.source == i and t.from_store for t in problem.transfers):
            low = low - stage.start_range(i)[0]
        within, at = (low - sill, high - sill), stage.traced("water", i) - sill
        if drawn.terms:
            stage.kinks.at_most_surplus(drawn, water - sill, most, within, at)
    returned = (stage.draws[k] * (1 - demand.used_up) for k, demand in own.items())
    return sum((stage.draws[k] for k in own), Linear()), sum(returned, Linear())


def take_onward(stage: Balance, i: int) -> Linear:
    """All that the other transfers take, each within its part of the flow."""
    problem, row, moved = stage.problem, stage.tree.row, Linear()
    most_moved, moved_at = np.zeros((2, len(row)))
    for k in stage.transfer_order:
        transfer, taken = problem.transfers[k], stage.transfers[k]
        if transfer.source != i or transfer.from_store:
            continue
        if transfer.follows_flow and taken.terms:
            left, most = transfer.hands_off[row], transfer.capacity[row]
            surplus, share = stage.arrival[i] + stage.tree.inflow[:, i] - left, transfer.share[row]
            low, high = (side - left for side in stage.flow_range(i))
            at = stage.traced("arrival", i) + stage.tree.inflow[:, i] - left
            within = (low * share, high * share)
            stage.kinks.at_most_surplus(taken, surplus * share, most, within, at)
            if moved.terms:
                within = (low - np.minimum(most_moved, stage.water_range(i)[1]), high)
                at = at - moved_at
                stage.kinks.at_most_surplus(taken, surplus - moved, most, within, at)
        moved, most_moved = moved + taken, most_moved + transfer.capacity[row]
        if stage.trajectory is not None:
            moved_at = moved_at + stage.trajectory.transfer[:, k]
    return moved
