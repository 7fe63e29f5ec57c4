"""The parametric rule: its parameters, and the policy that follows it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reservoir_cli.arrays import Floats, Ints, Labelled, packed
from reservoir_cli.engines.search.gauges import SUMS, gauges_of
from reservoir_cli.engines.search.parametric.kernels import TOTALS, Output, Series, run_rules
from reservoir_cli.engines.search.parametric.layout import POOL, layout_of
from reservoir_cli.engines.search.parametric.sharing import Lines, Scratch, Tools
from reservoir_cli.engines.search.route_kernels import new_plan
from reservoir_cli.engines.search.routes import routes_of
from reservoir_cli.engines.search.standard import calls_of
from reservoir_cli.evaluation.goals import Reframing
from reservoir_cli.evaluation.policy import Decision, Observation
from reservoir_cli.jit.threads import spread
from reservoir_cli.model.packing import pack
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.records import new_work
from reservoir_cli.model.scenarios import Scenarios
from reservoir_cli.model.yields import LeastCost, has_target, is_shortage, target_unit, with_target

SECONDS_PER_NODE = 4e-8
_LEAST_SLOPE = 1e-9  # so that a reservoir with b = 0 still moves once the others cannot


@dataclass(frozen=True)
class Rules:
    """Several rules. The first axis of each array but the first two is the rule."""

    season: Ints  # (periods,) which pair of parameters each period of the year takes
    hedging_season: Ints  # (periods,)
    a: Floats  # (rules, seasons, reservoirs)
    b: Floats
    target: Floats  # (rules,) a year; 1 where the goal has none
    floor: Floats  # (rules,)
    trigger: Floats  # (rules, hedging seasons)
    guide: Floats
    rate: Floats

    def __len__(self) -> int:
        return len(self.target)

    def take(self, index: Ints | list[int]) -> Rules:
        return replace(self, **{f.name: getattr(self, f.name)[index] for f in fields(self)[2:]})

    @classmethod
    def stored(cls, arrays: Mapping[str, NDArray[Any]]) -> Rules:
        seasons = (np.asarray(arrays[f.name], np.int64) - 1 for f in fields(cls)[:2])
        return cls(*seasons, *(np.array([arrays[f.name]], float) for f in fields(cls)[2:]))  # type: ignore[arg-type]


def active_storage(problem: Problem) -> tuple[Floats, Floats]:
    """(reservoirs,) each: the storage that is never used, and the capacity above it."""
    low, high = problem.spans
    return low, high - low


class Machine:
    """Runs rules on one problem. A target of 1 is the problem as it is given here."""

    def __init__(
        self, problem: Problem, reserve: Floats | None = None, holds_back: bool = False
    ) -> None:
        self.problem = problem = with_target(problem, 1.0) if has_target(problem) else problem
        self.physics, self.calls, self.layout = pack(problem), calls_of(problem), layout_of(problem)
        self.layout = self.layout._replace(holds_back=holds_back)
        self.routes, self.gauges = routes_of(problem), gauges_of(problem, problem.objectives)
        if reserve is not None:  # only the rule keeps to it, so it is laid over its own limits
            low = self.physics.limits["low"]
            low[:] = np.maximum(low, reserve[problem.time.row_season])
            self.layout = self.layout._replace(reserves=True)
        if problem.goal is not None:  # only the goal `cost` counts any terms
            is_cost = isinstance(problem.goal, LeastCost)
            kept = [k for k, term in enumerate(problem.terms) if is_cost and not is_shortage(term)]
            terms, tariffs = self.physics.terms[kept], packed(self.physics.tariffs[:, kept])
            self.physics = self.physics._replace(terms=terms, tariffs=tariffs)
        self.dead, self.active = active_storage(problem)
        self.stores = np.array([reservoir.stores for reservoir in problem.reservoirs])

    def step_seconds(self) -> float:
        walks = 4 if self.layout.energy.any() else 1
        walks += (4 + 3 * self.routes.depth) * bool(len(self.routes.steps))
        return SECONDS_PER_NODE * walks * self.problem.size

    def run(self, rules: Rules, series: Series, measures: bool = False) -> Output:
        """Each rule's totals and end storages; and if it `measures` them, its objectives' sums."""
        count, length, size = series.inflow.shape
        totals, nothing = np.zeros(len(rules), TOTALS), np.empty((0, 0, 0))
        totals["nearest"] = 1.0
        sums = np.zeros((len(rules), len(self.gauges.gauges) * measures), SUMS)
        kept = np.zeros((len(rules), count * length * self.gauges.series * measures))
        out = Output(
            totals, np.empty((len(rules), count, size)), nothing, nothing, nothing, sums, kept
        )
        lines = self._lines(rules)
        spread(
            lambda first, last: self._run(lines, series, out, (first, last), (0, count)),
            len(rules),
            len(rules) * count * length * self.step_seconds(),
        )
        return out

    def decisions(
        self, rule: Rules, rows: Ints, initial: Floats, memory: Floats, inflow: Floats
    ) -> Output:
        count, length, _ = inflow.shape
        links = len(self.problem.links) * bool(
            self.layout.places["mixed"].any() or self.layout.has_works
        )
        out = Output(
            np.zeros(1, TOTALS),
            np.empty((0, 0, 0)),
            np.empty(inflow.shape),
            np.empty((count, length, links)),
            np.empty((count, length, len(self.problem.transfers))),
            np.zeros((1, 0), SUMS),
            np.zeros((1, 0)),
        )
        trial, lines = np.zeros(length, np.int64), self._lines(rule)
        start = packed(initial), packed(memory)
        series = Series(packed(rows), packed(inflow), *start, np.ones(count), trial, 1.0)
        spread(
            lambda first, last: self._run(lines, series, out, (0, 1), (first, last)),
            count,
            count * length * self.step_seconds(),
        )
        return out

    def _lines(self, rules: Rules) -> Lines:
        by_row, slope = (
            self.problem.time.row_season,
            np.maximum(rules.b, _LEAST_SLOPE) * self.stores,
        )
        slope /= np.maximum(slope.sum(axis=2, keepdims=True), _LEAST_SLOPE)
        # Equation 7 is in active storage, and the kernel counts dead storage too.
        intercept = self.dead + self.active - rules.a * self.active.sum() - slope * self.dead.sum()
        return Lines(
            rules.season[by_row],
            rules.hedging_season[by_row],
            packed(intercept),
            packed(slope),
            *(
                packed(x)
                for x in (rules.target, rules.floor, rules.trigger, rules.guide, rules.rate)
            ),
        )

    def _run(
        self,
        lines: Lines,
        series: Series,
        out: Output,
        rules: tuple[int, int],
        scenarios: tuple[int, int],
    ) -> None:
        shared, size = self.physics, self.problem.size
        physics = shared._replace(needs=shared.needs.copy(), limits=shared.limits.copy())
        # Spare entries keep two threads' arrays off one cache line.
        scratch = Scratch(np.zeros(size + 2, POOL)[:size], *np.zeros((3, size + 8))[:, :size])
        ahead = self.routes, new_plan(physics, self.routes), self.gauges
        tools = Tools(physics, new_work(physics), self.calls, self.layout, lines, scratch, *ahead)
        run_rules(tools, series, out, rules, scenarios)


class RulePolicy(Reframing):
    def __init__(
        self, problem: Problem, rule: Rules, reserve: Floats | None = None, holds_back: bool = False
    ) -> None:
        self.rule, self.reserve = rule, reserve
        self.machine = Machine(problem, reserve, holds_back)
        self.problem = (
            with_target(problem, float(rule.target[0])) if has_target(problem) else problem
        )

    def decide(self, seen: Observation) -> Decision:
        inflow = np.zeros(seen.storage.shape) if seen.inflow is None else seen.inflow
        storage, inflow = (np.asarray(part, float) for part in (seen.storage, inflow))
        start = storage, seen.remembered(self.problem)
        out = self.machine.decisions(self.rule, seen.row[:, None], *start, inflow[:, None])
        limit, moved = (part[:, 0] if part.size else None for part in (out.limit, out.transfer))
        return Decision(out.release[:, 0], None, limit, moved)

    def plan(self, scenarios: Scenarios) -> Decision:
        start = self.problem.initial[None], self.problem.memory.initial[None]
        out = self.machine.decisions(self.rule, scenarios.timeline.row, *start, scenarios.inflow)
        limit, moved = (part if part.size else None for part in (out.limit, out.transfer))
        return Decision(out.release, None, limit, moved)

    def arrays(self) -> dict[str, Labelled]:
        rule, units = self.rule, self.problem.units
        lines, hedging = ("rule_season", "reservoir"), ("hedging_part",)
        kept = (
            {}
            if self.reserve is None
            else {"reserve": Labelled(self.reserve, ("period", "reservoir"), units.volume)}
        )
        return kept | {
            "season": Labelled(rule.season + 1, ("period",)),
            "hedging_season": Labelled(rule.hedging_season + 1, ("period",)),
            "a": Labelled(rule.a[0], lines),
            "b": Labelled(rule.b[0], lines),
            "target": Labelled(np.array(rule.target[0]), (), target_unit(self.problem)),
            "floor": Labelled(np.array(rule.floor[0]), ()),
            "trigger": Labelled(rule.trigger[0], hedging, units.volume),
            "guide": Labelled(rule.guide[0], hedging, units.volume),
            "rate": Labelled(rule.rate[0], hedging),
        }
