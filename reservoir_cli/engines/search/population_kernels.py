"""Rules that give orders, run through the shared physics: one at a time, or a vector of them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from reservoir_cli.arrays import Floats, Ints, Records
from reservoir_cli.engines.search.gauges import Gauges, observe
from reservoir_cli.engines.search.order_kernels import (
    Basis,
    Book,
    follow_basis,
    follow_book,
    ordered_release,
)
from reservoir_cli.engines.search.route_kernels import Plan, cut_demands, load_period, look_ahead
from reservoir_cli.engines.search.routes import Routes
from reservoir_cli.engines.search.standard_kernels import Calls, rewalk
from reservoir_cli.jit.compiler import helper, inlined, leaf
from reservoir_cli.jit.references import refer
from reservoir_cli.jit.simd import vectors, where
from reservoir_cli.model.memory_kernels import remember
from reservoir_cli.model.needs import called_for
from reservoir_cli.model.physics import advance, drawn, violation
from reservoir_cli.model.records import Physics, Work, record
from reservoir_cli.model.rewards import reward

TOTALS = record("reward violated")


class Shared(NamedTuple):
    """What all the rules of a family have in common. One of `book` and `basis` is empty."""

    book: Book
    basis: Basis
    calls: Calls
    routes: Routes
    gauges: Gauges


class Inflows(NamedTuple):
    rows: Ints  # (1 or n, T)
    inflow: Floats  # (n, T, reservoirs)
    storage: Floats  # (n, reservoirs) at the start
    memory: Floats
    before: Floats  # (n, reservoirs) the inflow of the period before
    before_row: Ints  # (n,)
    weight: Floats
    discount: float
    known: bool


class Population(NamedTuple):
    """By rule or, vectorised, by block of rules."""

    theta: Floats  # (rules, parameters)
    totals: Records  # TOTALS (rules,)
    sums: Records  # SUMS (rules, objectives)
    kept: Floats  # (rules, periods times series)
    end: Floats  # (rules, n times reservoirs)


class Decisions(NamedTuple):
    """Of one rule; empty in a search. Each is (n, T, ...)."""

    release: Floats
    limit: Floats
    transfer: Floats


@inlined
def _give_orders(
    physics: Physics,
    work: Work,
    shared: Shared,
    given: Inflows,
    theta: Floats,
    n: int,
    t: int,
    start: Floats,
    share: Floats,
    room: Floats,
) -> int:
    """Returns the period's row. An inflow that is not known gives way to the last one."""
    rows = given.rows[min(n, len(given.rows) - 1)]
    row, read, read_row = rows[t], given.inflow[n, t], rows[t]
    if not given.known:
        read = given.inflow[n, t - 1] if t else given.before[n]
        read_row = rows[t - 1] if t else given.before_row[n]
    for d in range(len(physics.demands)):
        share[d] = 1.0
    if shared.basis.size:
        follow_basis(work, shared.basis, theta, row, start, read, share, room)
    else:
        follow_book(physics, work, shared.book, theta, row, start, read, read_row, share)
    return row


@helper
def _limit_draws(physics: Physics, work: Work, plan: Plan, row: int, limit: Floats) -> None:
    """Turn each cut into limits on the demand's links, as the simulator takes them."""
    for k in range(len(physics.links)):
        d, draw = physics.links[k].demand, work.draws[k]
        others = drawn(physics, work, d) - draw.taken
        cut = max(plan.share[d] * physics.needs[row, d].amount - others, 0.0)
        limit[k] = cut if plan.share[d] < 1.0 else np.inf
    for k in range(len(physics.links)):
        work.draws[k].limit, work.draws[k].licence = limit[k], np.inf
    load_period(physics, work, plan, 0)


@helper
def _walk_orders(
    physics: Physics,
    work: Work,
    shared: Shared,
    given: Inflows,
    plan: Plan,
    out: Decisions,
    n: int,
    t: int,
    row: int,
    limit: Floats,
) -> None:
    """Follow the orders, and do as `sop` does wherever they leave a choice."""
    nodes, start, release, inflow = (
        len(physics.nodes),
        plan.start[0],
        plan.release[0],
        given.inflow[n, t],
    )
    plan.row[0] = row
    for i in range(nodes):
        plan.inflow[0, i] = inflow[i] if given.known else shared.routes.losses[row, i]
    for k in range(len(physics.links)):
        work.draws[k].limit = np.inf
    look_ahead(physics, work, shared.calls, shared.routes, plan, False)
    if shared.routes.depth:
        load_period(physics, work, plan, 0)
        cut_demands(physics, work, plan, row)
        rewalk(physics, work, row, 0, start, plan.inflow[0], release)
    is_cut = False
    for d in range(len(physics.demands)):
        is_cut |= plan.share[d] < 1.0
    for k in range(len(work.moves) if is_cut and not given.known else 0):
        if physics.nodes[physics.transfers[k].source].stores:  # the default rule sees no cut
            plan.asked[0, nodes + k] = plan.flow[0, nodes + k]
    # Where demands share water, a limit on a link can divide it otherwise than the cut did.
    is_shared = len(physics.links) > 1
    if len(out.release) or not given.known or (is_cut and is_shared):
        _limit_draws(physics, work, plan, row, limit)
        rewalk(physics, work, row, 0, start, inflow, release)
    for k in range(len(physics.links) if len(out.release) else 0):
        out.limit[n, t, k] = limit[k]
    for k in range(len(work.moves) if len(out.release) else 0):
        out.transfer[n, t, k] = plan.asked[0, nodes + k]
    for i in range(nodes if len(out.release) else 0):
        out.release[n, t, i] = release[i]
    if physics.slots:
        remember(physics, work, row, plan.memory[0])


@leaf
def run_each(
    physics: Physics,
    work: Work,
    shared: Shared,
    given: Inflows,
    plan: Plan,
    rules: Population,
    out: Decisions,
    room: Floats,
    span: tuple[int, int, int, int],
) -> None:
    """`span` is a range of rules, and one of scenarios. `room` is (2, any size that is needed)."""
    physics, work, shared, given = refer(physics), refer(work), refer(shared), refer(given)
    plan, rules, out = refer(plan), refer(rules), refer(out)
    nodes, start, length = len(physics.nodes), plan.start[0], given.inflow.shape[1]
    for r in range(span[0], span[1]):
        theta, totals = rules.theta[r], rules.totals[r]
        for n in range(span[2], span[3]):
            weight = discounted = given.weight[n]
            for i in range(nodes):
                start[i] = given.storage[n, i]
            for m in range(physics.slots):
                plan.memory[0, m] = given.memory[n, m]
            for t in range(length):
                row = _give_orders(
                    physics, work, shared, given, theta, n, t, start, plan.share, room[0]
                )
                _walk_orders(physics, work, shared, given, plan, out, n, t, row, room[1])
                for i in range(nodes):
                    start[i] = work.flows[i].end
                if not len(out.release):
                    totals.reward += discounted * reward(physics, work, row)
                    totals.violated += weight * violation(work)
                    observe(
                        physics,
                        work,
                        row,
                        shared.gauges,
                        weight,
                        n * length + t,
                        rules.sums[r],
                        rules.kept[r],
                    )
                    discounted *= given.discount
            for i in range(0 if len(out.release) else nodes):
                rules.end[r, n * nodes + i] = start[i]


class Block(NamedTuple):
    """Room for one block of rules. Each thread needs its own."""

    flows: Records
    draws: Records
    users: Records
    start: Records
    release: Records
    share: Records
    room: Records


@leaf
def run_blocks(
    physics: Physics,
    plain: Work,
    shared: Shared,
    given: Inflows,
    block: Block,
    rules: Population,
    first: int,
    last: int,
) -> None:
    """The same for blocks of rules, where no demand has to call beyond its one reservoir."""
    own = vectors(block.flows), vectors(block.draws), vectors(block.users)
    work = refer(Work(own[0], own[1], own[2], plain.inverse, plain.moves, plain.memory, None))
    physics, shared, given = refer(physics), refer(shared), refer(given)
    start, release, share = vectors(block.start), vectors(block.release), vectors(block.share)
    nodes, length, calls, room = (
        len(physics.nodes),
        given.inflow.shape[1],
        shared.calls,
        vectors(block.room),
    )
    for b in range(first, last):
        theta, totals, end = (
            vectors(rules.theta[b]),
            vectors(rules.totals)[b],
            vectors(rules.end[b]),
        )
        sums, kept = vectors(rules.sums[b]), vectors(rules.kept[b])
        for n in range(len(given.inflow)):
            weight = discounted = given.weight[n]
            for i in range(nodes):
                start[i] = given.storage[n, i]
            for t in range(length):
                row = _give_orders(physics, work, shared, given, theta, n, t, start, share, room)
                for k in range(len(physics.links)):
                    d = physics.links[k].demand
                    work.draws[k].licence = share[d] * physics.needs[row, d].amount
                for attempt in range(1 if given.known else 2):
                    inflow = (
                        given.inflow[n, t] if given.known or attempt else shared.routes.losses[row]
                    )
                    for turn in range(nodes):
                        i = physics.order[turn]
                        if not attempt and physics.nodes[i].stores:
                            ordered = ordered_release(physics, work, row, i, start[i], inflow)
                            usual = max(
                                called_for(physics, work, row, i, inflow),
                                calls.running[row, i] if calls.always_run[i] else 0.0,
                            )
                            release[i] = where(
                                work.flows[i].locked > 0.0, ordered, max(usual, ordered)
                            )
                        advance(physics, work, row, i, start[i], inflow, release[i], np.nan)
                for i in range(nodes):
                    start[i] = work.flows[i].end
                totals.reward += discounted * reward(physics, work, row)
                totals.violated += weight * violation(work)
                observe(physics, work, row, shared.gauges, weight, n * length + t, sums, kept)
                discounted *= given.discount
            for i in range(nodes):
                end[n * nodes + i] = start[i]
