"""The parametric rule, run for many sets of parameters through the shared physics.

To scale or to hedge a demand, a task rewrites its own copies of `physics.needs` and `limits`.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from reservoir_cli.arrays import Floats, Ints, Records
from reservoir_cli.engines.search.gauges import observe
from reservoir_cli.engines.search.parametric.layout import Layout
from reservoir_cli.engines.search.parametric.sharing import Tools, divide, survey
from reservoir_cli.engines.search.route_kernels import load_period, look_ahead
from reservoir_cli.engines.search.standard_kernels import all_shortages, call_upstream, rewalk
from reservoir_cli.evaluation.metrics import SHORT
from reservoir_cli.jit.compiler import helper, inlined, leaf
from reservoir_cli.jit.references import refer
from reservoir_cli.model.memory_kernels import remember
from reservoir_cli.model.needs import called_for, controlled
from reservoir_cli.model.physics import advance, begin, drawn, supplied, violation
from reservoir_cli.model.records import NONE, Physics, Work
from reservoir_cli.model.rewards import net_energy, reward
from reservoir_cli.model.supply import arriving

TOTALS = np.dtype(
    [
        (name, "f8")
        for name in ("reward", "supply", "failed", "nearest", "energy", "firm", "violated")
    ]
)


class Series(NamedTuple):
    rows: Ints  # (1 or n, T)
    inflow: Floats  # (n, T, reservoirs)
    initial: Floats  # (1 or n, reservoirs)
    memory: Floats  # (1 or n, slots)
    weight: Floats  # (n,)
    trial: Ints  # (T,)
    discount: float


class Output(NamedTuple):
    totals: Records  # TOTALS (rules,) weighted over the scenarios
    end: Floats  # (rules, n, reservoirs)
    release: Floats  # (n, T, reservoirs) of the one rule; empty in a search
    limit: Floats  # (n, T, links)
    transfer: Floats
    sums: Records  # SUMS (rules, objectives that are measured)
    kept: Floats


@inlined
def _walk(tools: Tools, row: int, inflow: Floats) -> None:
    """Release toward the targets, but never less than is owed nor more than is of use."""
    physics, work, layout, scratch = tools.physics, tools.work, tools.layout, tools.scratch
    begin(physics, work, row, scratch.start, inflow)
    for turn in range(len(physics.order)):
        i = physics.order[turn]
        node, place, pool = physics.nodes[i], layout.places[i], scratch.pools[i]
        release = called = called_for(physics, work, row, i, inflow)
        is_free = layout.runs or place.transfers
        if is_free or not place.closes:
            most = max(called, layout.most[row, i]) if is_free else called
            wish = min(
                pool.water - pool.direct + arriving(physics, work, i, node.balanced) - pool.aim,
                most,
            )
            release = max(wish, called if place.closes else pool.own)
        if place.mixed:
            for k in range(node.first_link, node.last_link):
                work.draws[k].limit = np.inf if layout.sole[k] else max(release - pool.own, 0.0)
        scratch.release[i] = release
        advance(physics, work, row, i, scratch.start[i], inflow, release, np.nan)


@helper
def _make_good(tools: Tools, row: int, inflow: Floats) -> None:
    """The demands outrank the targets: draw what is missing from wherever it is."""
    physics, work, calls, scratch = tools.physics, tools.work, tools.calls, tools.scratch
    start, release, stored = scratch.start, scratch.release, 0.0
    for i in range(len(release)):
        limits = physics.limits[row, i]
        stored += max(work.flows[i].end - limits.low - 1e-11 * limits.high, 0.0)  # not rounding
    if stored == 0.0:
        return
    for k in range(len(physics.links)):
        work.draws[k].limit = np.inf
    rewalk(physics, work, row, 0, start, inflow, release)
    for attempt in range(2):
        for d in calls.order:
            call_upstream(
                physics, work, calls, row, d, start, inflow, release, scratch.saved, False
            )
        if attempt or not all_shortages(physics, work, calls, row):
            return
        for turn in range(len(release)):  # demands compete for one release, so open it for them all
            i = physics.order[turn]
            release[i] = max(release[i], called_for(physics, work, row, i, inflow))
            rewalk(physics, work, row, turn, start, inflow, release)


@helper
def _scale(physics: Physics, layout: Layout, factor: float) -> None:
    """What else changes with the yield, as under `with_target`."""
    for d in range(len(physics.demands)):
        if layout.uses[d].scaled:
            lighter, usable = factor ** layout.exponent[d], layout.usable
            for row in range(len(physics.needs)):
                physics.needs[row, d].weight = layout.weight[row, d] / lighter
                for i in range(len(physics.nodes)):
                    drawn = usable[row, i, 1] + usable[row, i, 2] * factor
                    physics.limits[row, i].usable = max(usable[row, i, 0], drawn)


@inlined
def _ask(physics: Physics, layout: Layout, row: int, factor: float, share: float) -> float:
    """Set the period's demands, and return what they take from the system."""
    leaving = 0.0
    for d in range(len(physics.demands)):
        amount = layout.amount[row, d] * share * (factor if layout.uses[d].scaled else 1.0)
        physics.needs[row, d].amount = amount
        leaving += amount * layout.uses[d].leaving
    return leaving


@inlined
def _follow_rule(tools: Tools, rule: int, row: int, seen: Floats, firm: float) -> float:
    """Walk one period on the inflow that is seen, and return the share of demand asked for."""
    physics, work, layout, lines, scratch = (
        tools.physics,
        tools.work,
        tools.layout,
        tools.lines,
        tools.scratch,
    )
    factor, part, share = lines.factor[rule], lines.hedging_season[row], 1.0
    if lines.trigger[rule, part] > 0.0:
        at_hand = 0.0
        for i in range(len(scratch.pools)):
            at_hand += max(scratch.start[i] + seen[i] - physics.limits[row, i].low, 0.0)
        floor = lines.floor[rule]
        share = min(floor + (1 - floor) * at_hand / lines.trigger[rule, part], 1.0)
    leaving = _ask(physics, layout, row, factor, share)
    water, lows, highs = survey(tools, row, seen)
    total = water - leaving
    if layout.runs:
        total -= lines.rate[rule, part] * max(total - lines.guide[rule, part], 0.0)
    total = max(min(total, highs), lows)
    # The system's end storage is lowered until the energy target is just met: a guarded secant.
    wanted, slope, enough = firm * share, layout.energy_rate, lows
    lacking = before = miss = 0.0
    undrawn = total
    for attempt in range(61):
        divide(tools, rule, lines.season[row], total)
        _walk(tools, row, seen)
        if wanted == 0.0:
            break
        last, miss = miss, wanted - net_energy(physics, work, row)
        is_settled = abs(miss) <= 0.1 * SHORT * wanted or attempt == 59
        if is_settled or (total == lows if miss > 0.0 else attempt == 0):
            if not layout.holds_back or miss <= SHORT * wanted:
                break
            total, wanted = undrawn, 0.0  # one more walk, as if there were no target
            continue
        enough, lacking = (enough, total) if miss > 0.0 else (total, lacking)
        if attempt:
            slope = (miss - last) / (total - before)
        before, total = total, max(total - miss / slope, lows)
        if attempt == 58:
            total = enough
        elif not (enough <= total < lacking):
            total = lows if enough == lows else 0.5 * (enough + lacking)
    return share


@helper
def _call_ahead(tools: Tools, row: int, inflow: Floats, factor: float, share: float) -> None:
    """Add what must go by a delay or a transfer, as `sop` would for demands cut to this share."""
    physics, work, routes, plan = tools.physics, tools.work, tools.routes, tools.plan
    scratch, later = tools.scratch, row
    for _ in range(routes.depth):
        later = routes.next_row[later]
        if later == NONE:
            break
        _ask(physics, tools.layout, later, factor, share)
    for k in range(len(physics.links)):
        work.draws[k].limit = np.inf
    for i in range(len(physics.nodes)):
        plan.start[0, i], plan.inflow[0, i] = scratch.start[i], inflow[i]
        plan.asked[0, i] = scratch.release[i]
    look_ahead(physics, work, tools.calls, routes, plan, True)
    for i in range(len(physics.nodes)):
        scratch.release[i] = plan.release[0, i]
    load_period(physics, work, plan, 0)
    rewalk(physics, work, row, 0, scratch.start, inflow, scratch.release)


@helper
def _open_period(tools: Tools, row: int) -> None:
    physics, work, plan = tools.physics, tools.work, tools.plan
    plan.row[0] = row
    for k in range(len(work.moves)):
        plan.asked[0, len(physics.nodes) + k] = np.nan
    for k in range(len(physics.links)):
        work.draws[k].limit = np.inf
    load_period(physics, work, plan, 0)


@helper
def _limit_intakes(physics: Physics, work: Work) -> None:
    """No release can cut a lake intake or a transfer, so each is held to what it has just taken."""
    for k in range(len(physics.links)):
        if k < physics.nodes[physics.links[k].node].first_link:
            work.draws[k].limit = work.draws[k].taken
    for k in range(len(work.moves)):
        work.moves[k].target = work.moves[k].taken


@helper
def _observe(
    tools: Tools, series: Series, out: Output, rule: int, row: int, n: int, t: int
) -> None:
    period, sums, kept = n * len(series.trial) + t, out.sums[rule], out.kept[rule]
    observe(tools.physics, tools.work, row, tools.gauges, series.weight[n], period, sums, kept)


@leaf
def run_rules(
    tools: Tools, series: Series, out: Output, rules: tuple[int, int], scenarios: tuple[int, int]
) -> None:
    """Add a range of scenarios to the totals of a range of rules."""
    tools = refer(tools)
    physics, work, layout, lines, scratch = (
        tools.physics,
        tools.work,
        tools.layout,
        tools.lines,
        tools.scratch,
    )
    series, out = refer(series), refer(out)
    nodes, start = len(scratch.pools), scratch.start
    for rule in range(rules[0], rules[1]):
        factor, totals = lines.factor[rule], out.totals[rule]
        _scale(physics, layout, factor)
        for n in range(scenarios[0], scenarios[1]):
            for i in range(nodes):
                start[i] = series.initial[min(n, len(series.initial) - 1), i]
            for m in range(physics.slots):
                tools.plan.memory[0, m] = series.memory[min(n, len(series.memory) - 1), m]
            earned = supply = energy = firm_energy = violated = lack = 0.0
            failed, nearest, value, length = 0, 1.0, 1.0, len(series.trial)
            for t in range(length):
                row = series.rows[min(n, len(series.rows) - 1), t]
                firm = layout.energy[row] * (factor if layout.scales_energy else 1.0)
                inflow = series.inflow[n, t]
                seen = inflow if layout.known else tools.routes.losses[row]
                if layout.has_works:
                    _open_period(tools, row)
                share = _follow_rule(tools, rule, row, seen, firm)
                if len(tools.routes.steps):
                    _call_ahead(tools, row, seen, factor, share)
                elif all_shortages(physics, work, tools.calls, row):
                    _make_good(tools, row, seen)
                for i in range(nodes * layout.reserves):
                    scratch.release[i] = min(scratch.release[i], controlled(physics, work, row, i))
                if share < 1.0 and layout.has_works:
                    _limit_intakes(physics, work)
                if share < 1.0 or not layout.known:
                    _ask(physics, layout, row, factor, 1.0)
                    rewalk(physics, work, row, 0, start, inflow, scratch.release)
                for i in range(nodes):
                    start[i] = work.flows[i].end
                if physics.slots:
                    remember(physics, work, row, tools.plan.memory[0])
                if len(out.release):
                    for k in range(len(work.moves)):
                        out.transfer[n, t, k] = work.moves[k].target
                    for i in range(nodes):
                        out.release[n, t, i] = scratch.release[i]
                    for k in range(out.limit.shape[2]):
                        out.limit[n, t, k] = work.draws[k].limit
                    continue
                earned += value * reward(physics, work, row)
                value *= series.discount
                violated += violation(work)
                if out.sums.shape[1]:
                    _observe(tools, series, out, rule, row, n, t)
                for d in range(len(physics.demands)):
                    amount, given = physics.needs[row, d].amount, drawn(physics, work, d)
                    supply += supplied(physics, work, d) if layout.uses[d].scaled else 0.0
                    if given < amount * (1 - SHORT):
                        lack += 1 - given / amount
                if lack and (t + 1 == length or series.trial[t + 1] != series.trial[t]):
                    if series.trial[t] >= 0:
                        failed, nearest = failed + 1, min(nearest, lack / (1 + lack))
                    lack = 0.0
                if layout.scales_energy:
                    made = net_energy(physics, work, row)
                    energy += made
                    firm_energy += firm if made >= firm * (1 - SHORT) else 0.0
            if len(out.release):
                continue
            for i in range(nodes):
                out.end[rule, n, i] = start[i]
            weight = series.weight[n]
            totals.reward += weight * earned
            totals.supply += weight * supply
            totals.failed += weight * failed
            totals.energy += weight * energy
            totals.firm += weight * firm_energy
            totals.violated += weight * violated
            totals.nearest = min(totals.nearest, nearest)
