"""One period's water and rewards as rows and columns, for every node of a tree at once.

Its optimum is a bound where the problem is concave, and the simulator shows whether that is
reached. A reward that is not concave is replaced by its tangent along a given trajectory.
"""

from __future__ import annotations

import numpy as np

from reservoir_cli.arrays import Floats, Ints
from reservoir_cli.engines.lp.balance import Balance
from reservoir_cli.engines.lp.kinks import exactly
from reservoir_cli.engines.lp.power import add_dispatch
from reservoir_cli.engines.lp.program import Linear
from reservoir_cli.engines.lp.support import KINKED
from reservoir_cli.engines.lp.tree import Targets
from reservoir_cli.model import features as uses
from reservoir_cli.model.convexity import is_bent, penalised_levels
from reservoir_cli.model.curves import Curve
from reservoir_cli.model.problem import Penalty, Problem, Quantity, Term
from reservoir_cli.model.stakes import keeping_weights, moving_weights


class Stage(Balance):
    def __post_init__(self) -> None:
        super().__post_init__()
        self.loads: list[Ints] = []  # the rows of each bus's balance in each block
        if self.with_rewards:
            for term in self.problem.terms:
                self._add_term(term)
            self._add_terminal_values()

    def _amount(self, term: Term) -> tuple[Linear, Floats | None]:
        """What a term is a function of, and its value along the trajectory."""
        i, trajectory, quantity = term.index, self.trajectory, term.quantity
        if quantity == Quantity.ENERGY and isinstance(term.function, Penalty):
            return self.net_energy, None if trajectory is None else trajectory.energy
        if quantity == Quantity.ENERGY:
            used = np.array([transfer.energy for transfer in self.problem.transfers])
            return self.energy, trajectory and trajectory.energy + trajectory.transfer @ used
        if quantity == Quantity.PLANT:
            return self.plants[i], self.traced("energy", i)
        if quantity == Quantity.TRANSFER:
            return self.transfers[i], None if trajectory is None else trajectory.transfer[:, i]
        if quantity == Quantity.SUPPLY:
            own = [k for k, (_, d) in enumerate(self.problem.links) if d == i]
            arrives = 1 - self.problem.demands[i].loss
            return self.supply[i], trajectory and trajectory.draw[:, own].sum(axis=1) * arrives
        if quantity == Quantity.DRAW:
            return self.draws[i], None if trajectory is None else trajectory.draw[:, i]
        if quantity in (Quantity.STORAGE, Quantity.LEVEL):
            return self.end[i], None if trajectory is None else self._along("end", i)
        parts = {Quantity.RELEASE: ["release"], Quantity.SPILL: ["spill"]}.get(
            quantity, ["release", "spill"]
        )
        amount = sum((getattr(self, part)[i] for part in parts), Linear())
        return amount, None if trajectory is None else np.sum(
            [self._along(part, i) for part in parts], axis=0
        )

    def _add_term(self, term: Term) -> None:
        if term.power is not None:
            self.loads = add_dispatch(self, term.power)
            return
        tree, function = self.tree, term.function
        amount, at = self._amount(term)
        is_energy = term.quantity in (Quantity.ENERGY, Quantity.PLANT)
        unit = (self.energy_unit or 1.0) if is_energy else self.unit
        if isinstance(function, Curve):
            at = None if function.is_concave else at
            self.program.earn(
                self._piecewise(function.rows(tree.row), amount, unit, at) * tree.weight
            )
            return
        target, weight = function.target[tree.row], function.weight[tree.row] * tree.weight
        side = 1.0 if function.above else -1.0
        measures = [amount]
        if term.quantity == Quantity.LEVEL:
            level = self.problem.reservoirs[term.index].level
            assert level is not None
            measures = self._levels(term, function, amount, at)
            unit, at = float(np.ptp(level.y)) or 1.0, None if at is None else level(at)
        elif target.max() > 0:
            unit = float(target.max())
        exponent = function.exponent
        if exponent < 1:  # a chord from no miss to the present one, or to the greatest
            assert at is not None
            missed = side * (at - target)
            weight = weight * np.where(missed > 1e-3 * unit, missed, 1e-3 * unit) ** (exponent - 1)
        miss = self.program.variables(unit, weight=weight, exponent=max(exponent, 1.0))
        for measure in measures:
            self.program.require(miss - (measure - target) * side, low=0.0)

    def _levels(
        self, term: Term, penalty: Penalty, storage: Linear, at: Floats | None
    ) -> list[Linear]:
        """Lines that stand for the level on the penalised side of its target."""
        reservoir = self.problem.reservoirs[term.index]
        if not is_bent(self.problem, term):
            lines = penalised_levels(reservoir, penalty)
            parts = zip(lines.x[0], lines.y[0], lines.slope[0], strict=True)
            return [(storage - x) * slope + y for x, y, slope in parts]
        if not self.mixed:
            return self._bent_levels(term.index, penalty, storage, at)
        assert reservoir.level is not None
        return [exactly(self.program, reservoir.level, storage, reservoir.capacity)]

    def _bent_levels(
        self, i: int, penalty: Penalty, storage: Linear, at: Floats | None
    ) -> list[Linear]:
        """The chord from the target to the trajectory, or the tangent at the target."""
        level = self.problem.reservoirs[i].level
        assert level is not None
        meets = np.interp(penalty.target[self.tree.row], level.y[0], level.x[0])
        rise = level.gradient(meets * (1.0 if penalty.above else 1 - 1e-9))
        if at is not None:
            beyond = (at - meets) * (1.0 if penalty.above else -1.0) > 1e-9 * self.unit
            rise = np.divide(level(at) - level(meets), at - meets, out=rise, where=beyond)
        return [(storage - meets) * rise + level(meets)]

    def keep_water(self) -> None:
        """Break ties by `keeping_weights`. A supply counts for all the periods that remain, as its
        water would in store, so that no demand is put off without a gain."""
        tree, (stored, supplied) = self.tree, keeping_weights(self.problem)
        share = tree.chance / (self.unit * tree.chance[tree.parent < 0].max())
        for end, weight in zip(self.end, stored, strict=True):
            self.program.prefer(end * (weight * share))
        for supply, weight in zip(self.supply, supplied, strict=True):
            self.program.prefer(supply * ((weight + 3 * (tree.period.max() - tree.period)) * share))
        remaining = tree.period.max() + 1 - tree.period
        for flow, weight in zip(self.transfers, moving_weights(self.problem), strict=True):
            self.program.prefer(flow * (-weight * remaining * share))

    def _add_terminal_values(self) -> None:
        ending = self.tree.ending
        is_last = ending.any(axis=1)
        for weights, curve in self.problem.end_values if is_last.any() else ():
            by_state, own = curve.rows(np.arange(ending.shape[1])), np.flatnonzero(weights).tolist()
            x = np.broadcast_to(curve.x[0], (len(ending), curve.knots))
            expected = Curve(x, ending @ by_state.y, ending @ by_state.slope)
            at = None if curve.is_concave else self._along("end", own[0])  # a lake's own, then
            # Only the last periods have any blocks to fill.
            held = sum((self.end[i] * (weights[i] * is_last) for i in own), Linear())
            self.program.earn(self._piecewise(expected, held, self.unit * weights.max(), at))

    def targets(self, solution: Floats) -> Targets:
        parts = (self.release, self.end, self.draws, self.transfers)
        unknown = np.full((len(self.tree), self.problem.balances), np.nan)
        return Targets._make([*(self.values(part, solution) for part in parts), unknown])

    def values(self, parts: list[Linear], solution: Floats) -> Floats:
        """(nodes, parts)"""
        table = np.zeros((len(self.tree), len(parts)))
        for k, part in enumerate(parts):
            table[:, k] = part.value(solution)
        return table


def can_mix(problem: Problem, nodes: int) -> bool:
    """Whether it has a use for whole numbers, and HiGHS would solve that program quickly."""
    if not problem.features.keys() & {uses.bent_levels, *KINKED, uses.ramps, uses.outlet_curves}:
        return False
    curves = [r.level for r in problem.reservoirs if uses.bent_levels in problem.features]
    curves += [curve for r in problem.reservoirs for curve in (r.min_curve, r.max_curve)]
    switches = sum(curve.knots for curve in curves if curve) + len(problem.transfers)
    switches += sum(len(d.sills) for d in problem.demands) + int(problem.inflows.losing.sum())
    switches += 3 * sum(r.is_regulated for r in problem.reservoirs)
    return uses.curved_penalties not in problem.features and nodes * switches <= 200


def scenarios_together(problem: Problem, length: int, count: int) -> int:
    """How many scenarios of this length share one program, so that short ones are not slow.

    With whole numbers, a bound holds only for a program as a whole.
    """
    is_mixed = can_mix(problem, length) and (uses.bent_levels in problem.features or count <= 200)
    return 1 if is_mixed else max(1, 1500 // (length * problem.size))
