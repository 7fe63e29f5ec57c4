"""Laying out the guide curves, ramps, transfers and delays of a problem."""

from __future__ import annotations

import numpy as np

from reservoir_cli.arrays import Ints, Records
from reservoir_cli.model.problem import Problem, Quantity
from reservoir_cli.model.ranking import transfer_order
from reservoir_cli.model.records import ALLOWANCE, CANAL, NONE, REACH, RULE


def _saves(problem: Problem, k: int) -> bool:
    """Whether the default rule moves a spill: if that is free, or if a demand can have it."""
    transfer = problem.transfers[k]
    is_priced = any((t.quantity, t.index) == (Quantity.TRANSFER, k) for t in problem.terms)
    is_wanted = problem.pumped_reach[transfer.to, [i for i, _ in problem.links]].any()
    return bool(is_wanted or not (is_priced or transfer.energy))


def _pack_rules(problem: Problem, nodes: Records) -> Records:
    is_needed = bool(problem.transfers or nodes["regulated"].any())
    rules = np.zeros((problem.time.rows * is_needed, problem.size), RULE)
    rules["guide"] = np.inf
    for i, reservoir in enumerate(problem.reservoirs):
        rule = rules[:, i]
        if guide := reservoir.guide:
            rule["guide"], rule["drawdown"] = guide.storage, guide.drawdown
        if ramp := reservoir.ramp:
            rule["up"], rule["down"], rule["length"] = ramp.up, ramp.down, ramp.length
    return rules


def _pack_transfers(problem: Problem, nodes: Records) -> tuple[Records, Records, Ints, Ints]:
    transfers = np.zeros(len(problem.transfers), CANAL)
    allowances = np.zeros((problem.time.rows, len(transfers)), ALLOWANCE)
    for k, t in enumerate(problem.transfers):
        time = -1 if t.from_store else nodes[t.source]["balanced"]
        transfers[k] = (1 - t.loss, t.energy, t.source, t.to, time, _saves(problem, k))
        for name in ALLOWANCE.names or ():
            allowances[name][:, k] = getattr(t, name)
    outgoing = np.array(transfer_order(problem), np.int64)
    incoming = np.argsort(transfers["to"], kind="stable")
    runs = 2 * transfers["source"] + (transfers["time"] >= 0)
    bounds = np.searchsorted(runs[outgoing], np.arange(2 * problem.size + 1))
    nodes["first_transfer"], nodes["first_onward"] = bounds[:-1:2], bounds[1::2]
    nodes["last_transfer"] = bounds[2::2]
    bounds = np.searchsorted(transfers["to"][incoming], np.arange(problem.size + 1))
    nodes["first_incoming"], nodes["last_incoming"] = bounds[:-1], bounds[1:]
    return transfers, allowances, outgoing, incoming


def pack_works(
    problem: Problem, nodes: Records
) -> tuple[Records, Records, Records, Ints, Ints, Records, int]:
    """The last fields of `Physics`. It fills in the `nodes` too, once they have their schedule."""
    memory, delays = problem.memory, np.array([r.delay for r in problem.reservoirs])
    reaches = np.array(
        [
            (r.delay, r.takes_main, r.takes_side, r.node, r.to, r.first, r.slots.stop)
            for r in memory.reaches
        ],
        REACH,
    )
    packed = _pack_transfers(problem, nodes)
    nodes["regulated"] = [reservoir.is_regulated for reservoir in problem.reservoirs]
    nodes["slot"] = [memory.ramps.get(i, NONE) for i in range(problem.size)]
    nodes["at_once"] = np.maximum(1 - delays, 0.0)
    nodes["is_fed"][np.append(reaches["to"], packed[0]["to"])] = True
    nodes["has_works"] = (
        nodes["regulated"]
        | (delays > 0)
        | (nodes["first_link"] > nodes["first_intake"])
        | (nodes["last_transfer"] > nodes["first_transfer"])
        | problem.inflows.losing
    )
    return _pack_rules(problem, nodes), *packed, reaches, len(memory)
