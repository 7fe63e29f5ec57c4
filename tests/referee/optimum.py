"""The optimum of a convex problem, by a plain linear program that shares no code with reso's."""

from collections import defaultdict

import numpy as np
from scipy.optimize import linprog

from reservoir_cli.model.packing import usable_release
from reservoir_cli.model.power import Kind
from reservoir_cli.model.problem import Penalty, Quantity


class _Program:
    """Maximises. An expression is a list of (column, coefficient); column None is the constant."""

    def __init__(self):
        self.bounds, self.gain, self.rows, self.curved = [], defaultdict(float), [], []

    def variable(self, low=0.0, high=np.inf, gain=0.0):
        self.gain[len(self.bounds)] = gain
        self.bounds.append((low, high))
        return [(len(self.bounds) - 1, 1.0)]

    def at_most(self, left, right):
        self.rows.append(left + times(right, -1))

    def under(self, curve, row, amount, gain=0.0):
        """A variable that lies under a concave curve of an amount."""
        below, own = self.variable(-np.inf, gain=gain), curve.rows(row)
        for x, y, slope in zip(own.x[0], own.y[0], own.slope[0], strict=True):
            self.at_most(below, [*times(amount, slope), (None, y - slope * x)])
        return below

    def solve(self):
        """Curved penalties get tangents until these no longer matter."""
        for _ in range(100):
            matrix = np.zeros((len(self.rows), len(self.bounds) + 1))
            for r, row in enumerate(self.rows):
                for column, coefficient in row:
                    matrix[r, -1 if column is None else column] += coefficient
            cost = [-self.gain[k] for k in range(len(self.bounds))]
            exact = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
            found = linprog(cost, matrix[:, :-1], -matrix[:, -1], bounds=self.bounds, options=exact)
            if found.status:
                return None
            error = 0.0
            for miss, paid, power in self.curved:
                at = max(found.x[miss[0][0]], 0.0)
                error -= self.gain[paid[0][0]] * (at**power - found.x[paid[0][0]])
                slope = power * at ** (power - 1)
                self.at_most([*times(miss, slope), (None, at**power - slope * at)], paid)
            if error <= 1e-8 * np.abs(cost * found.x).sum() + 1e-12:
                return -found.fun
        return None


def times(expression, factor):
    return [(column, coefficient * factor) for column, coefficient in expression]


def _limit_release(lp, r, row, start, release, water, past):
    if r.max_curve:
        lp.at_most(release, lp.under(r.max_curve, row, start))
    if r.min_curve:
        lp.at_most(times(release, -1), lp.under(r.min_curve.scaled(-1), row, start))
    if r.guide:
        lp.at_most(times([*water, (None, -r.guide.storage[row])], r.guide.drawdown[row]), release)
    if r.ramp:
        length, first = r.ramp.length[row], r.ramp.initial
        last = past.get(("release", r.name), None if np.isnan(first) else [(None, first)])
        for side, most in ((1, r.ramp.up[row]), (-1, r.ramp.down[row])):
            if last is not None and most < np.inf:
                lp.at_most(times(release + times(last, -length), side), [(None, most)])
        past["release", r.name] = times(release, 1 / length)


def _dispatch(lp, problem, row, amounts, weight):
    power, given = problem.power, defaultdict(list)
    for k, share in enumerate(power.share[row]):
        sides = [[(None, -bus.load[row, k])] for bus in power.buses]
        for b, bus in enumerate(power.buses):
            must_run = share * sum(unit.least[row] for unit in power.thermal if unit.bus == b)
            sides[b] += times(lp.variable(0, max(must_run - bus.load[row, k], 0)), -1)
            for width, price in zip(bus.tiers[row, k], bus.prices[row], strict=True):
                sides[b] += lp.variable(0, width, -weight * price)
        for unit in power.thermal:
            limits = share * unit.least[row], share * unit.most[row]
            sides[unit.bus] += lp.variable(*limits, -weight * unit.cost[row])
        for line in power.lines:
            sent = lp.variable(0, share * line.capacity[row], -weight * line.cost[row])
            sides[line.source] += times(sent, -1)
            sides[line.to] += times(sent, 1 - line.loss)
        for p, plant in enumerate(power.plants):
            part = lp.variable(0, share * plant.most[row])
            given[p] += part
            sides[plant.bus] += times(part, -1 if plant.kind == Kind.PUMP else 1)
        for side in sides:
            lp.at_most(side, [])
            lp.at_most([], side)
    for p, plant in enumerate(power.plants):
        energy = amounts[Quantity.PLANT, plant.index]
        if plant.kind == Kind.PUMP:
            used = problem.transfers[plant.index].energy
            energy = times(amounts[Quantity.TRANSFER, plant.index], used)
        given[p] += lp.variable(gain=-weight * plant.forfeit[row])
        lp.at_most(given[p], energy)
        lp.at_most(energy, given[p])


def _period(lp, problem, t, row, start, inflow, weight, past):
    """Adds a period that starts from these storages, and returns its end storages. It brings `past`
    up to date: what is under way, the last releases, and what has been drawn in the year."""
    arrival, ends, energy, amounts = defaultdict(list), [], [], defaultdict(list)
    taken, pumped, used = defaultdict(list), defaultdict(list), []
    for k, canal in enumerate(problem.transfers):
        flow = amounts[Quantity.TRANSFER, k] = lp.variable(canal.minimum[row], canal.capacity[row])
        arrival[canal.to] += times(flow, 1 - canal.loss)
        (pumped if canal.from_store else taken)[canal.source] += flow
        used += times(flow, -canal.energy)
    for i, r in enumerate(problem.reservoirs):
        arrival[i] += past.get(("due", i, t), [])
        end, usable = lp.variable(r.low[row], r.high[row]), usable_release(problem, i)[row]
        is_limited = usable < np.inf or r.ramp
        main = lp.variable(0, r.turbine.capacity[row] if r.turbine else np.inf)
        bypass = lp.variable(0, np.inf if r.turbine else 0)
        spill, release = lp.variable(0, np.inf if r.can_spill and is_limited else 0), main + bypass
        if usable < np.inf:
            lp.at_most(release, [(None, usable)])
        lp.at_most([(None, r.release_min[row])], release)
        coming = [*arrival[i], (None, inflow[i])]
        if r.stores and r.release_max[row] < np.inf:  # only what comes in or began too high spills
            lp.at_most(spill, times(start[i], 1 - r.high[row] / r.capacity) + coming)
        stored = times(start[i], 1 - r.leakage.rows(row).slope[0, 0] if r.leakage else 1)
        if pumped[i]:
            lp.at_most([*pumped[i], (None, r.low[row])], stored)
        for k, canal in enumerate(problem.transfers):
            if canal.source == i and canal.follows_flow:
                lp.at_most(amounts[Quantity.TRANSFER, k], times(coming, canal.share[row]))
        if r.turbine:
            useful = lp.under(r.turbine.power, row, main) if r.turbine.power else main
            amounts[Quantity.PLANT, i] = times(useful, float(r.turbine.productivity(0.0)))
            energy += amounts[Quantity.PLANT, i]
        drawn, consumed, returned = [], [], []
        for k, (source, d) in enumerate(problem.links):
            if source == i:
                demand = problem.demands[d]
                supply = lp.variable(0, demand.conduits[demand.sources.index(i)][row])
                draw = amounts[Quantity.DRAW, k] = times(supply, 1 / (1 - demand.loss))
                amounts[Quantity.SUPPLY, d] += supply
                back = times(supply, 1 - demand.consumed)
                if i in demand.sills:
                    taken[i], returned = taken[i] + draw, returned + back
                else:
                    drawn, consumed = drawn + draw, consumed + draw + times(back, -1)
        water = stored + coming + times(taken[i] + pumped[i], -1)
        lp.at_most(end + release + spill, water)
        lp.at_most(water, end + release + spill)
        _limit_release(lp, r, row, start[i], release, water, past)
        lp.at_most(drawn, release)
        from_bypass = lp.variable()
        lp.at_most(from_bypass, bypass)
        lp.at_most(from_bypass, consumed)
        lp.at_most(consumed, main + from_bypass)
        for to, flow in (
            (r.to, main + from_bypass + times(consumed, -1) + returned),
            (r.spill_to, bypass + spill + times(from_bypass, -1)),
        ):
            whole, late = int(r.delay), r.delay % 1
            for lag, share in ((whole, 1 - late), (whole + 1, late)):
                if lag:
                    past["due", to, t + lag] = past.get(("due", to, t + lag), []) + times(
                        flow, share
                    )
                else:
                    arrival[to] += times(flow, share)
        amounts[Quantity.RELEASE, i], amounts[Quantity.SPILL, i] = release, spill
        amounts[Quantity.OUTFLOW, i], amounts[Quantity.STORAGE, i] = release + spill, end
        ends.append(end)
    for d, demand in enumerate(problem.demands):
        lp.at_most(amounts[Quantity.SUPPLY, d], [(None, demand.amount[row])])
        if licence := demand.licence:
            before = [] if licence.renews[row] else past.get(("drawn", d), [(None, licence.used)])
            past["drawn", d] = before + times(amounts[Quantity.SUPPLY, d], 1 / (1 - demand.loss))
            lp.at_most(past["drawn", d], [(None, licence.volume)])
    amounts[Quantity.ENERGY, 0] = energy
    for term in problem.terms:
        function, amount = term.function, amounts[term.quantity, term.index]
        if term.power:
            _dispatch(lp, problem, row, amounts, weight)
            continue
        if not isinstance(function, Penalty):
            lp.under(function, row, amount, weight)
            continue
        if term.quantity == Quantity.LEVEL:
            amount = lp.under(problem.reservoirs[term.index].level, 0, ends[term.index])
        miss, paid = lp.variable(), lp.variable(gain=-weight * function.weight[row])
        beyond = [
            *amount,
            *used * (term.quantity == Quantity.ENERGY),
            (None, -function.target[row]),
        ]
        lp.at_most(times(beyond, 1 if function.above else -1), miss)
        lp.curved.append((miss, paid, function.exponent))
    return ends


def can_state(problem):
    """Its level must be concave everywhere, which is more than reso asks."""
    for term in problem.terms:
        level = problem.reservoirs[term.index].level if term.quantity == Quantity.LEVEL else None
        if level and (term.function.above or level.x[0, 0] > 0):
            return False
    for r in (problem.reservoirs[t.source] for t in problem.transfers if t.from_store):
        if r.low.max() > r.span[0]:  # a pump may then find the lake below its minimum
            return False
    outlets = [c for r in problem.reservoirs for c in (r.min_curve, r.max_curve) if c]
    return not any(curve.x[0, 0] > 0 for curve in outlets)


def is_loose(problem):
    """Whether this program admits more than the simulator in ways that reso's does not."""
    plants = problem.power.plants if problem.power else ()
    if problem.demands and any(p.kind != Kind.PUMP and p.forfeit.any() for p in plants):
        return True  # it may serve a demand past an idle turbine, and so not pay for the surplus
    return any(r.ramp or r.max_curve or r.min_curve for r in problem.reservoirs)


def optimum(problem, scenarios, foresight):
    """Scenarios with the same past share their decisions, unless there is `foresight`."""
    lp, discount, (count, length, _) = _Program(), problem.time.discount, scenarios.inflow.shape
    histories = [
        [(n * foresight, scenarios.inflow[n, : t + 1].tobytes()) for t in range(length)]
        for n in range(count)
    ]
    chance, ends = defaultdict(float), {}
    for history, weight in zip(histories, scenarios.weight, strict=True):
        for past in history:
            chance[past] += weight
    for n, history in enumerate(histories):
        start = [[(None, storage)] for storage in problem.initial]
        memory = defaultdict(list)
        for r in problem.reservoirs:
            for t, volume in enumerate(r.in_transit):
                memory["due", r.to, t].append((None, volume))
        for t, past in enumerate(history):
            if past not in ends:
                row, weight = scenarios.rows[n, t], chance[past] * discount**t
                inflow, memory = scenarios.inflow[n, t], dict(memory)
                ends[past] = _period(lp, problem, t, row, start, inflow, weight, memory), memory
            start, memory = ends[past]
        for r, end in zip(problem.reservoirs, start, strict=True):
            if r.terminal_value:
                lp.under(r.terminal_value, 0, end, scenarios.weight[n] * discount**length)
        if stored := problem.stored_energy:
            energy = [part for own in map(times, start, stored.rates) for part in own]
            lp.under(stored.value, 0, energy, scenarios.weight[n] * discount**length)
    return lp.solve()
