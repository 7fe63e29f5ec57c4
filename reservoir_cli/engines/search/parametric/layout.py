"""What the parametric rule needs to know of a network, as arrays for its kernel."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from reservoir_cli.arrays import Bools, Floats, Ints, Records
from reservoir_cli.engines.search.standard import calls_of
from reservoir_cli.model.packing import sharing_weight, usable_release
from reservoir_cli.model.problem import LEAVES, Problem, Quantity
from reservoir_cli.model.yields import FirmEnergy, ReliableYield, with_target

PLACE = np.dtype(
    [
        ("transfers", "?"),  # its release is stored again further down
        ("closes", "?"),  # no later reservoir can serve the demands along its reach
        ("mixed", "?"),  # it has a demand to itself, and shares another with later reservoirs
    ]
)
USE = np.dtype(
    [
        ("scaled", "?"),  # with the goal's target
        ("leaving", "f8"),  # the share of the supply that is never stored again
    ],
    align=True,
)
POOL = np.dtype(
    [(name, "f8") for name in ("water", "direct", "own", "spare", "low", "high", "aim", "free")]
)


class Layout(NamedTuple):
    places: Records  # PLACE (reservoirs,)
    uses: Records  # USE (demands,)
    sole: Bools  # (links,) the only link of its demand
    most: Floats  # (rows, reservoirs) the largest release that the rule asks for
    usable: Floats  # (rows, reservoirs, 3): the greater of [0] and [1] + [2] * the target
    amount: Floats  # (rows, demands) to be drawn, as stated
    weight: Floats
    exponent: Floats  # (demands,)
    energy: Floats  # (rows,) the target
    energy_rate: float  # a first guess at the energy per volume
    stores: Ints
    scales_energy: bool
    runs: bool  # water may be let out for other ends than the demands
    known: bool
    has_works: bool  # a memory, transfers or lake intakes
    reserves: bool = False  # the rule's own limits hold water back
    holds_back: bool = False  # nothing is released for an energy target that is out of reach


def releases_for_reward(problem: Problem) -> bool:
    """Whether anything but a demand or an energy target can make a release worth while."""
    if problem.goal is not None:
        return False
    served = (Quantity.SUPPLY, Quantity.DRAW, Quantity.TRANSFER)
    return any(term.quantity not in served for term in problem.terms)


def _river(problem: Problem, i: int) -> list[int]:
    """Node `i` and those without storage that follow it."""
    nodes = [i]
    while (to := problem.reservoirs[nodes[-1]].to) != LEAVES and not problem.reservoirs[to].stores:
        nodes.append(to)
    return nodes


def _usable(problem: Problem, scaled: Bools) -> Floats:
    """Where no maximum release is stated, the outflow that counts as release grows with demand."""
    table = np.zeros((problem.time.rows, problem.size, 3))
    unscaled = with_target(problem, 1e-12) if scaled.any() else problem
    for i in range(problem.size):
        table[:, i, 0] = usable_release(unscaled, i)
    for i, d in problem.release_links:
        is_open = np.isinf(problem.reservoirs[i].release_max)
        table[:, i, 1 + int(scaled[d])] += problem.demands[d].asked * is_open
    return table


def layout_of(problem: Problem) -> Layout:
    calls, demands, rows = calls_of(problem), problem.demands, problem.time.rows
    energy = calls.energy_target * (not isinstance(problem.goal, ReliableYield))
    runs = bool(energy.any() or releases_for_reward(problem))
    rivers = [_river(problem, i) for i in range(problem.size)]
    serves = [{d for source, d in problem.release_links if source in river} for river in rivers]
    last = {d: i for i in problem.schedule.order if i in problem.storing for d in serves[i]}
    places, most = np.zeros(problem.size, PLACE), np.zeros((rows, problem.size))
    for i, (reservoir, river) in enumerate(zip(problem.reservoirs, rivers, strict=True)):
        transfers = problem.reservoirs[river[-1]].to != LEAVES
        closes = all(last.get(d) == i for d in serves[i])
        own = any(demand.sources == (i,) and not demand.sills for demand in demands)
        places[i] = (transfers, closes, own and not closes and reservoir.stores)
        for source, d in problem.release_links:
            if source in river:
                most[:, i] += demands[d].most_drawn(source)
        if transfers:
            most[:, i] = np.inf
        if runs:  # through its plant if it has one; demands may call for more
            running = calls.running[:, i]
            most[:, i] = running if running.any() else np.inf
        most[:, i] = np.minimum(most[:, i], reservoir.release_max)
    uses = np.zeros(len(demands), USE)
    for d, demand in enumerate(demands):
        is_kept = places["transfers"][list(demand.sources)].all()
        uses[d]["leaving"] = demand.used_up if is_kept else 1.0
    if isinstance(problem.goal, ReliableYield):
        uses["scaled"][list(problem.goal.demands)] = True
    rates = [r.turbine.productivity.y.max() for r in problem.reservoirs if r.turbine]
    return Layout(
        places,
        uses,
        np.array([len(demands[d].sources) == 1 for _, d in problem.links], bool),
        most,
        _usable(problem, uses["scaled"]),
        np.array([demand.asked for demand in demands]).reshape(-1, rows).T.copy(),
        np.array([sharing_weight(problem, demand) for demand in demands])
        .reshape(-1, rows)
        .T.copy(),
        np.array([max(d.exponent, problem.allocation == "penalty") for d in demands], float),
        energy,
        float(max(rates, default=1.0)) or 1.0,
        problem.storing,
        isinstance(problem.goal, FirmEnergy),
        runs,
        problem.inflow_known,
        bool(len(problem.memory) or problem.transfers or any(d.sills for d in demands)),
    )
