"""The reservoirs as one storage, and the work of one period on its levels."""

from __future__ import annotations

from functools import partial

import numpy as np

from reservoir_cli.arrays import Floats, Ints, packed
from reservoir_cli.errors import InputError, spelt, suggest
from reservoir_cli.jit.simd import WIDTH
from reservoir_cli.jit.threads import spread
from reservoir_cli.methods.ssdp.kernels import back_up, choose, tabulate
from reservoir_cli.methods.ssdp.options import SamplingOptions
from reservoir_cli.methods.ssdp.targets import SPECIAL_TARGETS, Pool, Scratch, Tools
from reservoir_cli.model.curves import Curve
from reservoir_cli.model.packing import pack
from reservoir_cli.model.problem import LEAVES, Problem, Quantity
from reservoir_cli.model.records import new_work
from reservoir_cli.model.stakes import planning_discounts, typical_water_value, violation_cost
from reservoir_cli.model.vectorised import VECTORISED, new_batch

_THREADED_FROM = 2e-3  # seconds


def seconds_per_walk(problem: Problem, vectorised: bool, together: int) -> float:
    """For each level, scenario and target, where `together` scenarios share a decision."""
    lossy = sum(reservoir.is_lossy for reservoir in problem.reservoirs)
    alone = 1e-8 + 1.5e-8 * (problem.size + len(problem.links)) + 3e-8 * lossy
    if not vectorised:
        return alone
    return alone / (4 if together == 1 else min(together, 12))


def seconds_per_backup(states: int, together: int) -> float:
    """The same for backing values up."""
    return (2e-9 + 3e-9 / together) * -(-states // WIDTH)


def sees_inflow(problem: Problem, options: SamplingOptions) -> bool:
    return problem.inflow_known and options.use_inflow and options.target == "release"


def mean_inflow(inflow: Floats, weight: Floats) -> Floats:
    """(1, reservoirs), over the scenarios."""
    return np.asarray(np.einsum("j,ji->i", weight, inflow)[None])


def main_reservoir(problem: Problem, options: SamplingOptions) -> int:
    if options.main is None:
        return int(np.lexsort((problem.ranks[0], -np.ptp(problem.spans, axis=0)))[0])
    names = [r.name for r in problem.reservoirs if np.ptp(r.span) > 0]
    if (main := spelt(options.main, names)) is None:
        raise InputError(
            f"main: '{options.main}' is no reservoir with useful storage; "
            + suggest(options.main, names)
        )
    return problem.names.index(main)


def _useful_release(problem: Problem) -> Floats:
    """(rows,): enough for the largest plant, and for all demands at once."""
    reservoirs = problem.reservoirs
    uses = [r.turbine.capacity for r in reservoirs if r.turbine]
    needs = [demand.asked for demand in problem.demands] + [r.release_min for r in reservoirs]
    useful = np.max([*uses, np.sum(needs, axis=0)], axis=0)
    paid = any(term.quantity == Quantity.RELEASE for term in problem.terms)
    return np.where(paid or not (uses or problem.demands), np.inf, useful)


def _water_can_harm(problem: Problem) -> bool:
    """Whether it may pay to make room, so that releases beyond the useful one matter."""
    return any(not r.can_spill or r.min_curve for r in problem.reservoirs) or any(
        term.function.slope.min() < 0 if isinstance(term.function, Curve) else term.function.above
        for term in problem.terms
    )


def target_shares(problem: Problem, options: SamplingOptions) -> tuple[Floats, Floats]:
    """Targets up to the useful release, and beyond it."""
    beyond = options.releases if _water_can_harm(problem) else 3
    return np.linspace(0, 1, options.releases), (np.arange(1, beyond + 1) / beyond) ** 3


def make_pool(problem: Problem, options: SamplingOptions, vectorised: bool) -> Pool:
    main, seen = main_reservoir(problem, options), sees_inflow(problem, options)
    base, full = problem.spans
    span, feeds = full - base, np.zeros(problem.size)
    feeds[main] = 1.0
    for i in reversed(range(main)):
        feeds[i] = (to := problem.reservoirs[i].to) != LEAVES and feeds[to]
    by_storage = options.target == "storage"
    return Pool(
        main,
        packed(base),
        span,
        feeds,
        float(np.sum(feeds * span)) or problem.volume_scale,
        float((options.levels - 1) / (span.sum() or np.inf)),
        options.levels - 1.0,
        _useful_release(problem),
        *target_shares(problem, options),
        violation_cost(problem),
        1e-13 * typical_water_value(problem) * problem.volume_scale,
        by_storage,
        not seen and not by_storage and len(problem.storing) > 1,
        40 if seen else 16,  # a try costs one walk if the inflow is seen, and else one a scenario
        vectorised,
    )


class Stage:
    def __init__(self, problem: Problem, options: SamplingOptions) -> None:
        self.physics = pack(problem)
        self.pool = make_pool(problem, options, VECTORISED.covers(problem))
        self.seen, self.discounts = sees_inflow(problem, options), planning_discounts(problem)
        self.storages = self.pool.base + np.linspace(0, 1, options.levels)[:, None] * self.pool.span
        self.targets = len(self.pool.within) + SPECIAL_TARGETS + len(self.pool.beyond)
        self._seconds = partial(seconds_per_walk, problem, self.pool.vectorised)

    def _tools(self, scenarios: int) -> Tools:
        # Spare entries keep two threads' arrays off one cache line.
        nodes, walks = len(self.pool.base), max(self.targets, 1 if self.seen else scenarios)
        sizes = (nodes, nodes, self.targets, walks, walks)
        parts = [np.zeros(size + 16)[8 : 8 + size] for size in sizes]
        scratch = Scratch._make([*parts, np.zeros((self.targets, nodes))])
        batch = new_batch(self.physics, walks if self.pool.vectorised else 0)
        return Tools(self.physics, new_work(self.physics), batch, self.pool, scratch)

    def tabulate(self, seasons: range, inflow: Floats, weight: Floats) -> Floats:
        """(seasons, 2, levels, targets, scenarios): each reward, and the place at which it ends.

        Neither depends on the hydrological state or on the values, so one table serves them all.
        """
        levels, count = len(self.storages), len(weight)
        tables = np.empty((len(seasons), 2, levels, self.targets, count))

        def part(first: int, last: int) -> None:
            tools = self._tools(count)
            for n in range(first // levels, (last - 1) // levels + 1):
                t, own = seasons[n], slice(max(first - n * levels, 0), last - n * levels)
                expected = inflow[t] if self.seen else mean_inflow(inflow[t], weight)
                earned, place = tables[n, :, own]
                tabulate(tools, t, self.storages[own], expected, inflow[t], earned, place)

        seconds = tables[:, 0].size * self._seconds(1 if self.seen else count)
        spread(part, len(seasons) * levels, seconds if seconds > _THREADED_FROM else 0.0)
        return tables

    def back_up(
        self, table: Floats, probabilities: Floats, future: Floats, evaluated: Floats
    ) -> Floats:
        """Values (scenarios, levels, states) at the period's start; probabilities (states,
        scenarios)."""
        probabilities = np.ones(probabilities.T.shape) if self.seen else probabilities.T
        probabilities, evaluated = (
            np.concatenate([flat.ravel(), np.zeros(WIDTH)]) for flat in (probabilities, evaluated)
        )
        values, (earned, place), tie = np.empty(future.shape), table, self.pool.tie

        def part(first: int, last: int) -> None:
            back_up(
                earned, place, probabilities, future, evaluated, self.seen, tie, values, first, last
            )

        seconds = earned.size * seconds_per_backup(future.shape[2], 1 if self.seen else len(future))
        spread(part, len(self.storages), seconds if seconds > _THREADED_FROM else 0.0)
        return values

    def choose(
        self,
        rows: Ints,
        storage: Floats,
        expected: Floats,
        inflow: Floats,
        belief: Floats,
        probabilities: Floats,
        future: Floats,
    ) -> tuple[Floats, Floats]:
        """The best release and storage targets from n storages."""
        rows = packed(np.asarray(rows, np.int64))
        storage, expected, belief = (
            packed(np.asarray(part, float)) for part in (storage, expected, belief)
        )
        release, end = np.empty((2, *storage.shape))

        def part(first: int, last: int) -> None:
            own = slice(first, last)
            situations = rows[own], storage[own], expected[own], inflow, belief[own]
            tools = self._tools(len(inflow))
            choose(tools, *situations, probabilities, future, release[own], end[own])

        walks = len(rows) * len(probabilities) * (self.targets + self.pool.refinements)
        spread(part, len(rows), walks * self._seconds(len(inflow) or 1))
        return release, end
