"""The record arrays in which compiled kernels take a problem, and leave a period's flows."""

from __future__ import annotations

from enum import IntFlag, auto
from typing import NamedTuple

import numpy as np

from reservoir_cli.arrays import Floats, Ints, Records
from reservoir_cli.simplex.tableau import Planes, Shape, Tableau, new_tableau


def record(floats: str = "", ints: str = "", flags: str = "") -> np.dtype:
    kinds = ((floats, "f8"), (ints, "i8"), (flags, "?"))
    return np.dtype([(name, kind) for names, kind in kinds for name in names.split()], align=True)


# A curve is the index of its first knot in `Physics.knots`, or NONE.
NONE = -1
KNOT = record("x y slope", flags="last")
_NO_KNOTS = np.zeros((0, 0), KNOT)
# `balanced` and `served` are the times of a node's two events, and `turn` its place in the order.
# A node's links are its lake intakes and then those on its release. Its outgoing transfers are
# those from store and then the onward ones. `slot` is that of its last release, in the memory.
NODE = record(
    "head_weight at_once",
    "to spill_to first_feeder last_feeder first_link last_link "
    "turn balanced served first_served last_served first_place last_place "
    "productivity power tailwater level area leakage spillway min_curve max_curve slot "
    "first_intake first_transfer first_onward last_transfer first_incoming last_incoming",
    "stores lossy only_leaks can_spill waits shares has_works regulated is_fed",
)
PLACE = record(ints="node first below")  # `first` and `below` count from the basin's first place
LIMITS = record("low high required release_min release_max usable turbine max_energy evaporation")
# Read in a node's run of links, `ranked` gives the same links in the order of their ranks.
LINK = record("consumed sill", "node demand previous choice rank ranked time")
DEMAND = record("exponent productivity arrives licence", "last_link slot")
NEED = record("amount weight turbine", flags="renews")
RULE = record("guide drawdown up down length")
CANAL = record("arrives energy", "source to time", "saves")
ALLOWANCE = record("capacity minimum hands_off share")
REACH = record("delay takes_main takes_side", "node to first last")
DISPATCH = -1  # the quantity of the term whose value takes a program
TERM = record("exponent side", "quantity index curve")
TARIFF = record("target weight")
PLANT = record(ints="kind index group")

FLOWS = record(
    "end arrival release spill turbine energy evaporation leakage passed diverted violation "
    # The rest are kept only at a node that has works, or is fed by them.
    "start landing "  # what arrives after a delay
    "pumped "  # by transfers from store
    "untaken "  # the part of an inflow below zero that found no water
    "water "  # at hand for the intakes and the onward transfers
    "withdrawn returned unmoved "  # the last is what transfers lack of their minimum
    "owed least most "  # the minimum release, and the range that all the limits leave
    "sent sent_aside "  # down the two routes, before the delay
    "ordered part aims aim locked"  # a stated rule's order: see `ordered_release`
)
# `total` adds what the demand drew from earlier sources, and `licence` is what it has left.
DRAW = record("limit taken total licence")
# A target of NaN follows the default rule, which only saves spills while the transfer `waits`.
MOVE = record("target taken wanted most ordered", flags="waits")
# Record p also holds the figures of place p: `slack`, those from `room` on, `first`, `below`
# and `is_short`.
USER = record(
    "unmet asked wanted weight exponent consumed share slack "
    "aim most floor ceiling give move room price ratio change upstream carried water",
    "place link rank first below",
    "done is_short",
)


class Part(IntFlag):
    """The parts of the physics that are compiled only once a problem has them: see `only_with`."""

    DEMANDS = auto()  # or anything else that calls for water
    SHARING = auto()  # of a shortage among several demands
    LOSSES = auto()
    WORKS = auto()  # outlets' rules, lake intakes, transfers, delays and the memory
    TARGETS = auto()  # for energy, or a load


class Grid(NamedTuple):
    """A power system's dispatch, in units of `unit` and `money`. Its shape has a variant by row."""

    shape: Shape
    planes: Planes  # none
    load: Floats  # (rows, balances)
    fixed: Floats  # (rows,) the cost of what must run
    plants: Records  # PLANT
    unit: float
    money: float


class Physics(NamedTuple):
    nodes: Records  # NODE (reservoirs,)
    limits: Records  # LIMITS (rows, reservoirs)
    order: Ints  # the nodes, as they are balanced
    waiting: Ints  # the nodes that are served after another's turn, in runs
    places: Records  # PLACE: the nodes of each basin, in runs
    feeders: Records  # the nodes that send to each node, in runs
    links: Records  # LINK (links,)
    conduits: Floats  # (rows, links)
    demands: Records  # DEMAND (demands,)
    needs: Records  # NEED (rows, demands)
    terms: Records  # TERM (terms,)
    tariffs: Records  # TARIFF (rows, terms)
    knots: Records  # KNOT (rows, knots)
    rules: Records  # RULE (rows, reservoirs); of no rows unless some node has works
    transfers: Records  # CANAL (transfers,)
    allowances: Records  # ALLOWANCE (rows, transfers)
    outgoing: Ints  # the transfers from each node, in runs
    incoming: Ints  # and those to each
    reaches: Records  # REACH
    slots: int  # of the memory
    parts: Part
    # Only where dispatch takes a program. No other problem's kernels then compile the simplex.
    grid: Grid | None


class Work(NamedTuple):
    """What one period leaves behind. Each thread needs its own."""

    flows: Records  # FLOWS (reservoirs,)
    draws: Records  # DRAW (links,)
    users: Records  # USER (links + reservoirs,): scratch for the allocation
    inverse: Records  # KNOT (reservoirs, knots): scratch for the losses of vectors
    moves: Records  # MOVE (transfers,)
    memory: Floats  # (slots,) as the period starts
    tableau: Tableau | None  # for the grid


def new_work(physics: Physics) -> Work:
    nodes, links = len(physics.nodes), len(physics.links)
    # Spare records at the end keep two threads' arrays off one cache line.
    work = Work(
        np.zeros(nodes + 2, FLOWS)[:nodes],
        np.zeros(links + 6, DRAW)[:links],
        np.zeros(nodes + links + 2, USER),
        _NO_KNOTS,
        np.zeros(len(physics.transfers) + 4, MOVE)[:-4],
        np.zeros(physics.slots + 8)[:-8],
        None if physics.grid is None else new_tableau(physics.grid.shape, physics.grid.planes),
    )
    work.draws["limit"] = work.draws["licence"] = np.inf
    work.moves["target"] = work.moves["ordered"] = np.nan
    return work
