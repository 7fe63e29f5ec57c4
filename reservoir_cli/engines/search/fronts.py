"""The search for rules that no other beats on every objective, by pymoo's NSGA-II.

It goes in stages. Each starts from the last one's population and a seed of its own, so that a
search which is stopped and resumed ends where it would have.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from reservoir_cli.arrays import Floats, Ints

GENERATIONS = 10  # in a stage
_EXACT_OBJECTIVES = 6  # beyond which a hypervolume is estimated

# From points to their costs (rules, objectives), and to how far each is beyond the limits.
Costs = Callable[[Floats], tuple[Floats, Floats]]


@dataclass(frozen=True)
class Stage:
    points: Floats  # (rules, parameters)
    costs: Floats
    excess: Floats
    box: Floats  # (2, objectives) the costs that count as 0 and as 1 in a hypervolume
    hypervolumes: Floats  # after each stage so far

    @property
    def evaluations(self) -> int:
        return len(self.points) * (1 + GENERATIONS * (len(self.hypervolumes) - 1))

    def front(self) -> Ints:
        """The rules within the limits that are not dominated, and one of any that tie."""
        kept = np.flatnonzero(self.excess <= 0)
        return kept[undominated(self.costs[kept])]


def undominated(costs: Floats) -> Ints:
    """Costs that differ only by rounding are equal."""
    import moocore

    if not len(costs):
        return np.zeros(0, np.int64)
    rounded = np.round(costs / np.maximum(np.abs(costs).max(axis=0), 1e-300), 9)
    return np.flatnonzero(moocore.is_nondominated(rounded))


def box_around(costs: Floats, others: Floats) -> Floats:
    """From the best of each cost to a little beyond the worst. The `others` lend a width."""
    best = costs.min(axis=0)
    widths = [np.ptp(costs, axis=0), np.median(others, axis=0) - best, np.abs(best), 1 + 0 * best]
    return np.array([best, best + 1.1 * np.select([width > 0 for width in widths], widths)])


def hypervolume(costs: Floats, box: Floats) -> float:
    import moocore

    scaled, corner = (costs - box[0]) / (box[1] - box[0]), np.ones(box.shape[1])
    if not len(scaled := scaled[(scaled < 1).all(axis=1)]):
        return 0.0
    if len(corner) <= _EXACT_OBJECTIVES:
        return float(moocore.hypervolume(scaled, ref=corner))
    return float(moocore.hv_approx(scaled, ref=corner, nsamples=20_000, seed=0))


def spread_out(costs: Floats, count: int) -> Ints:
    """So many of a front: the best in each objective, and then each the farthest from those."""
    scaled = costs / np.maximum(np.ptp(costs, axis=0), 1e-300)
    chosen = list(dict.fromkeys(costs.argmin(axis=0).tolist()))[:count]
    while len(chosen) < min(count, len(costs)):
        apart = np.linalg.norm(scaled[:, None] - scaled[chosen], axis=2).min(axis=1)
        chosen.append(int(apart.argmax()))
    return np.array(sorted(chosen, key=lambda k: tuple(costs[k])))


def first_stage(costs_of: Costs, starts: Floats, count: int, random: np.random.Generator) -> Stage:
    """A Latin hypercube with the starts in it. Half of it is drawn in towards them."""
    points = (random.permuted(np.indices((starts.shape[1], count))[1], axis=1).T + 0.5) / count
    near = starts[np.arange(count // 2) % len(starts)]
    points[: len(near)] = near + random.random((len(near), 1)) * (points[: len(near)] - near)
    points[: len(starts)] = starts
    costs, excess = costs_of(points)
    box = box_around(costs[np.append(undominated(costs), 0)], costs)
    return Stage(points, costs, excess, box, np.array([hypervolume(costs[excess <= 0], box)]))


def next_stage(costs_of: Costs, last: Stage, seed: int) -> Stage:
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.config import Config
    from pymoo.core.population import Population
    from pymoo.core.problem import Problem
    from pymoo.core.termination import NoTermination
    from pymoo.operators.survival.rank_and_crowding import RankAndCrowding

    Config.warnings["not_compiled"] = False  # it would print on standard output
    (count, size), objectives = last.points.shape, last.costs.shape[1]
    rules: Any = Population.new(X=last.points, F=last.costs, G=last.excess[:, None])
    survival = RankAndCrowding(crowding_func="cd" if objectives == 2 else "mnn")
    search = NSGA2(count, sampling=rules, survival=survival, eliminate_duplicates=False)
    cube = Problem(n_var=size, n_obj=objectives, n_ieq_constr=1, xl=0.0, xu=1.0)
    search.setup(cube, termination=NoTermination(), seed=seed)
    search.tell(infills=search.ask())
    for _ in range(GENERATIONS):
        rules = search.ask()
        costs, excess = costs_of(rules.get("X"))
        search.tell(infills=rules.set("F", costs, "G", excess[:, None]))
    points, costs, excess = search.pop.get("X", "F", "G")
    reached = hypervolume(costs[excess[:, 0] <= 0], last.box)
    return Stage(points, costs, excess[:, 0], last.box, np.append(last.hypervolumes, reached))
