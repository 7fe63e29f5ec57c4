"""Sampling SDP in vectorised NumPy, as a baseline. Its physics are those that `feather` needs.

A period is one set of array operations over (levels, targets, scenarios), shared by all states.
"""

from __future__ import annotations

import numpy as np

from reservoir_cli.arrays import Floats
from reservoir_cli.methods.ssdp.outlook import Outlook
from reservoir_cli.methods.ssdp.stage import Stage, mean_inflow
from reservoir_cli.methods.ssdp.years import Sample
from reservoir_cli.model.curves import Curve
from reservoir_cli.model.problem import LEAVES, Problem

Parts = list[Floats | float]


def _at(curve: Curve, where: Floats) -> Floats:
    return np.asarray(np.interp(where, curve.x[0], curve.y[0]))


def _walk(
    problem: Problem, t: int, start: Floats, inflow: Floats, release: Parts, storage: dict
) -> tuple[Floats, list[Floats], list[Floats], list[Floats]]:
    """Reward, and by reservoir the end storage, outflow and loss. `storage` overrides `release`."""
    arrival: Parts = [0.0] * problem.size
    energy: Floats | float = 0.0
    ends: list[Floats] = []
    outflows: list[Floats] = []
    losses: list[Floats] = []
    for i, reservoir in enumerate(problem.reservoirs):
        outflow = inflow[:, i] + arrival[i]
        held = start[:, i, None, None]
        end = loss = np.zeros(1)
        if reservoir.stores:
            water, low, high = held + outflow, reservoir.low[t], reservoir.high[t]
            wanted = np.clip(storage[i], low, high) if i in storage else water - release[i]
            if reservoir.evaporation is None or reservoir.area is None:
                end = np.clip(np.minimum(np.maximum(wanted, low), water), 0, high)
            else:  # end storage plus its evaporation is piecewise linear, and so is its inverse
                area, depth = reservoir.area, reservoir.evaporation[t] / 2
                loss = depth * _at(area, held)
                gross = area.x[0] + depth * area.y[0]
                if i not in storage:
                    wanted = np.interp(wanted - loss, gross, area.x[0])
                most = np.interp(water - loss, gross, area.x[0])
                end = np.minimum(np.minimum(np.maximum(wanted, low), most), high)
                loss = loss + depth * _at(area, end)
            outflow = water - end - loss
        flow = outflow
        if turbine := reservoir.turbine:
            flow = np.minimum(outflow, turbine.capacity[t])
            energy = energy + _at(turbine.productivity, held) * flow
        if reservoir.spill_to == reservoir.to != LEAVES:
            arrival[reservoir.to] = arrival[reservoir.to] + outflow
        elif reservoir.to != LEAVES:
            arrival[reservoir.to] = arrival[reservoir.to] + flow
            arrival[reservoir.spill_to] = arrival[reservoir.spill_to] + (outflow - flow)
        ends.append(end)
        outflows.append(outflow)
        losses.append(loss)
    (demand,) = problem.demands
    (price,) = (term.function for term in problem.terms if isinstance(term.function, Curve))
    short = np.maximum(demand.amount[t] - outflows[demand.sources[0]], 0)
    return price.slope[t, 0] * energy - demand.weight[t] * short, ends, outflows, losses


def tabulate(problem: Problem, stage: Stage, sample: Sample, t: int) -> tuple[Floats, Floats]:
    pool, start, inflow = stage.pool, stage.storages, sample.inflow[t]
    mean, main, nothing = mean_inflow(inflow, sample.weight), pool.main, [0.0] * problem.size
    holding = {i: start[:, i, None, None] for i in problem.storing}
    _, ends, outflows, losses = _walk(problem, t, start, mean, list(nothing), holding)
    water = outflows[main] + sum(pool.feeds[i] * (ends[i] - pool.base[i]) for i in problem.storing)
    most = np.maximum(water + ((inflow - mean) @ pool.feeds).max() + losses[main], 0)
    useful, turbine = np.minimum(pool.useful[t], most), problem.reservoirs[main].turbine
    assert turbine is not None
    special = np.array([problem.demands[0].amount[t], turbine.capacity[t]])
    targets = np.concatenate(
        [
            pool.within[:, None] * useful,
            np.minimum(special[:, None], most),
            useful + pool.beyond[:, None] * (most - useful),
        ],
        axis=1,
    )
    fraction = np.clip((water - targets) / pool.pooled, 0, 1)
    following = {i: pool.base[i] + fraction * pool.span[i] for i in problem.storing if i != main}
    release: Parts = list(_walk(problem, t, start, mean, [targets] * problem.size, following)[2])
    release[main] = targets
    earned, ends, _, _ = _walk(problem, t, start, inflow, release, {})
    held = sum(ends[i] - pool.base[i] for i in problem.storing)
    return earned, np.clip(held * pool.per_volume, 0, pool.top)


def recurse(
    problem: Problem, stage: Stage, sample: Sample, outlook: Outlook, sweeps: int, keep: bool
) -> Floats:
    """The values (scenarios, levels, states) at the start of the year. `keep` reuses the
    physics."""
    count, levels = len(sample.weight), len(stage.storages)
    values, kept = np.zeros((count, levels, outlook.probabilities.shape[1])), {}
    for _ in range(sweeps):
        boundary = np.einsum("vj,jkv->kv", outlook.probabilities[0], values)
        values = np.broadcast_to(boundary - boundary.max(), values.shape)
        for t in reversed(range(problem.time.periods)):
            if not keep or t not in kept:
                kept[t] = tabulate(problem, stage, sample, t)
            earned, place = kept[t]
            future = problem.time.discount * values @ outlook.moves[t].transpose(1, 2, 0)
            below = np.minimum(place.astype(int), levels - 2)
            index, flat = below + levels * np.arange(count), future.reshape(count * levels, -1)
            low, high = flat.take(index, axis=0), flat.take(index + 1, axis=0)
            value = earned[..., None] + low + (place - below)[..., None] * (high - low)
            best = np.einsum("kcil,li->kcl", value, outlook.probabilities[t]).argmax(axis=1)
            values = np.take_along_axis(value, best[:, None, None], axis=1)[:, 0].swapaxes(0, 1)
    return values
