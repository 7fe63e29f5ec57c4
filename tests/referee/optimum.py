"""The optimum of a convex problem, by a plain linear program that shares no code with reso's."""

from collections import defaultdict

import numpy as np
from scipy.optimize import linprog

from reservoir_cli.model.packing import usable_release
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


def _period(lp, problem, row, start, inflow, weight):
    """Adds a period that starts from these storages, and returns its end storages."""
    arrival, ends, energy, amounts = defaultdict(list), [], [], defaultdict(list)
    for i, r in enumerate(problem.reservoirs):
        end, usable = lp.variable(r.low[row], r.high[row]), usable_release(problem, i)[row]
        main = lp.variable(0, r.turbine.capacity[row] if r.turbine else np.inf)
        bypass = lp.variable(0, np.inf if r.turbine else 0)
        spill, release = (
            lp.variable(0, np.inf if r.can_spill and usable < np.inf else 0),
            main + bypass,
        )
        if usable < np.inf:
            lp.at_most(release, [(None, usable)])
        lp.at_most([(None, r.release_min[row])], release)
        if r.stores and r.release_max[row] < np.inf:  # only what comes in or began too high spills
            above = times(start[i], 1 - r.high[row] / r.capacity)
            lp.at_most(spill, [*above, *arrival[i], (None, inflow[i])])
        kept = 1 - r.leakage.rows(row).slope[0, 0] if r.leakage else 1
        water = [*times(start[i], kept), *arrival[i], (None, inflow[i])]
        lp.at_most(end + release + spill, water)
        lp.at_most(water, end + release + spill)
        if r.turbine:
            useful = lp.under(r.turbine.power, row, main) if r.turbine.power else main
            energy += times(useful, float(r.turbine.productivity(0.0)))
        drawn, consumed = [], []
        for k, (source, d) in enumerate(problem.links):
            if source == i:
                demand = problem.demands[d]
                draw = lp.variable(0, demand.conduits[demand.sources.index(i)][row])
                amounts[Quantity.DRAW, k] = draw
                amounts[Quantity.SUPPLY, d] += draw
                drawn, consumed = drawn + draw, consumed + times(draw, demand.consumed)
        lp.at_most(drawn, release)
        from_bypass = lp.variable()
        lp.at_most(from_bypass, bypass)
        lp.at_most(from_bypass, consumed)
        lp.at_most(consumed, main + from_bypass)
        arrival[r.to] += main + from_bypass + times(consumed, -1)
        arrival[r.spill_to] += bypass + spill + times(from_bypass, -1)
        amounts[Quantity.RELEASE, i], amounts[Quantity.SPILL, i] = release, spill
        amounts[Quantity.OUTFLOW, i], amounts[Quantity.STORAGE, i] = release + spill, end
        ends.append(end)
    for d, demand in enumerate(problem.demands):
        lp.at_most(amounts[Quantity.SUPPLY, d], [(None, demand.amount[row])])
    amounts[Quantity.ENERGY, 0] = energy
    for term in problem.terms:
        function, amount = term.function, amounts[term.quantity, term.index]
        if not isinstance(function, Penalty):
            lp.under(function, row, amount, weight)
            continue
        if term.quantity == Quantity.LEVEL:
            amount = lp.under(problem.reservoirs[term.index].level, 0, ends[term.index])
        miss, paid = lp.variable(), lp.variable(gain=-weight * function.weight[row])
        beyond = [*amount, (None, -function.target[row])]
        lp.at_most(times(beyond, 1 if function.above else -1), miss)
        lp.curved.append((miss, paid, function.exponent))
    return ends


def can_state(problem):
    """Its level must be concave everywhere, which is more than reso asks."""
    for term in problem.terms:
        level = problem.reservoirs[term.index].level if term.quantity == Quantity.LEVEL else None
        if level and (term.function.above or level.x[0, 0] > 0):
            return False
    return True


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
        for t, past in enumerate(history):
            if past not in ends:
                row, weight = scenarios.rows[n, t], chance[past] * discount**t
                ends[past] = _period(lp, problem, row, start, scenarios.inflow[n, t], weight)
            start = ends[past]
        for r, end in zip(problem.reservoirs, start, strict=True):
            if r.terminal_value:
                lp.under(r.terminal_value, 0, end, scenarios.weight[n] * discount**length)
    return lp.solve()
