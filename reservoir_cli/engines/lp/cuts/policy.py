"""The cuts as a policy: each period's program is solved under them, at the true heads."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reservoir_cli.arrays import Floats, Ints, Labelled
from reservoir_cli.engines.inflow_state import chain_arrays, pattern_seen, restore_chain, state_seen
from reservoir_cli.engines.lp.cuts.planes import GUARD, VALUE, Cuts, seasons_of
from reservoir_cli.engines.lp.lookahead import Choice, LookAhead, choose_apart, decision_for
from reservoir_cli.engines.lp.period import Periods
from reservoir_cli.evaluation.metrics import VIOLATED
from reservoir_cli.evaluation.policy import Decision, Observation, Policy
from reservoir_cli.inflows.markov import Markov
from reservoir_cli.model.problem import Problem

_STORED_AS = {VALUE: "cut", GUARD: "guard"}


class CutPolicy(Policy):
    def __init__(self, problem: Problem, chain: Markov, cuts: list[Cuts]) -> None:
        """`cuts` are by season. The end of a finite horizon has none."""
        self.problem, self.chain, self.cuts = problem, chain, cuts
        self.seasons, self.periods = seasons_of(problem, chain), Periods(problem, "decide")
        self._steps: dict[tuple[int, int], LookAhead] = {}

    def _is_end(self, season: int) -> bool:
        return not self.problem.time.cyclic and season == len(self.seasons) - 1

    def _outlook(self, seen: Observation) -> Ints:
        season = self.seasons[seen.season]
        if len(season.following) == 1:
            return np.zeros(len(seen), np.int64)
        state, pattern = state_seen(self.chain, seen), pattern_seen(self.chain, seen)
        return np.asarray(season.outlook[season.outcomes.index[state, pattern]])

    def _step(self, t: int, row: int, outlook: int) -> LookAhead:
        ending, time = (
            self.seasons[t].following[outlook] if self._is_end(t) else None,
            self.problem.time,
        )
        if (key := (row, -1 if ending is None else outlook)) not in self._steps:
            if len(self._steps) > 4 * time.periods * time.cases + 100:  # rows by date come once
                self._steps = {}
            self._steps[key] = LookAhead(self.problem, row, self.periods.make(row, ending))
        return self._steps[key]

    def choose(
        self, t: int, row: Ints, outlook: Ints, storage: Floats, inflow: Floats, memory: Floats
    ) -> Choice:
        def with_one_program(own: Ints) -> Choice:
            step = self._step(t, int(row[own[0]]), int(outlook[own[0]]))
            cuts = self.cuts[t].planes(step.period), outlook[own]
            choose = partial(step.choose, storage[own], inflow[own], cuts=cuts, memory=memory[own])
            return choose(last=choose()) if step.heads_move else choose()

        ending = outlook * self._is_end(t)
        return choose_apart(row * len(self.seasons[t].following) + ending, with_one_program)

    def decide(self, seen: Observation) -> Decision:
        assert seen.inflow is not None
        outlook = self._outlook(seen)
        parts: tuple[Any, ...] = (
            seen.row,
            outlook,
            seen.storage,
            seen.inflow,
            seen.remembered(self.problem),
        )
        return decision_for(
            seen, outlook, lambda own: self.choose(seen.season, *(p[own] for p in parts))
        )

    def _lagged_inflow(self, seen: Observation) -> Floats:
        assert seen.inflow is not None
        return seen.inflow[:, self.cuts[0].lagged]

    def water_values(self, seen: Observation) -> Floats:
        problem, outlook, t = self.problem, self._outlook(seen), seen.season
        storing, found = problem.storing, np.full(seen.storage.shape, np.nan)
        if self._is_end(t):
            prices = problem.terminal_prices(seen.storage, self.seasons[t].following[outlook])
            found[:, storing] = prices[:, storing]
            return found
        memory = np.nan_to_num(seen.remembered(problem))
        state = np.hstack([seen.storage[:, storing], memory, self._lagged_inflow(seen)])
        found[:, storing], cuts, own = 0.0, self.cuts[t], np.arange(len(seen))
        for kind, price in ((VALUE, 1.0), (GUARD, self.periods.violation_cost)):
            lowest, height = cuts.lowest(state, kind)
            counts = (kind == VALUE) | (height[outlook, own] < -VIOLATED * problem.volume_scale)
            slopes = cuts.table[kind, outlook, : len(storing), lowest[outlook, own]]
            found[:, storing] += price * counts[:, None] * slopes
        return found

    def end_cuts(self, seen: Observation) -> list[list[tuple[Floats, Floats]]]:
        """For each scenario, the terms of the value at the period's end. Each is the least of some
        planes: their intercepts, and their slopes on the storages and the memory."""
        cuts, found = self.cuts[seen.season], []
        for outlook, inflow in zip(self._outlook(seen), self._lagged_inflow(seen), strict=True):
            terms = [cuts.of(outlook)]
            if len(guards := cuts.of(outlook, GUARD)):
                terms.append(np.pad(guards, ((0, 1), (0, 0))) * self.periods.violation_cost)
            parts = (np.hsplit(term, [cuts.stocks]) for term in terms)
            found.append([(rest @ np.append(inflow, 1.0), slope) for slope, rest in parts])
        return found

    def arrays(self) -> dict[str, Labelled]:
        problem, units = self.problem, self.problem.units
        found, lagged = chain_arrays(problem, self.chain), self.cuts[0].lagged
        owners = [(t, k) for t, own in enumerate(self.cuts) for k in range(own.count.shape[1])]
        for kind, name in _STORED_AS.items():
            cuts = [self.cuts[t].of(k, kind) for t, k in owners]
            season, outlook = np.repeat(owners, [len(own) for own in cuts], axis=0).T
            if kind == GUARD and not len(season):
                continue
            slope, by_inflow = np.zeros((2, len(season), problem.size))
            edges = [len(problem.storing), self.cuts[0].stocks, -1]
            slope[:, problem.storing], carried, by_inflow[:, lagged], intercept = np.hsplit(
                np.vstack(cuts), edges
            )
            whole, rate = (units.money, units.price) if kind == VALUE else (units.volume, "")
            found |= {
                f"{name}_season": Labelled(season, (name,)),
                f"{name}_outlook": Labelled(outlook, (name,)),
                f"{name}_intercept": Labelled(intercept[:, 0], (name,), whole),
                f"{name}_slope": Labelled(slope, (name, "reservoir"), rate),
            }
            if carried.size:
                found[f"{name}_memory_slope"] = Labelled(carried, (name, "slot"), rate)
            if len(lagged):
                found[f"{name}_inflow_slope"] = Labelled(by_inflow, (name, "reservoir"), rate)
        if len(lagged):
            found["lagged"] = Labelled(np.isin(np.arange(problem.size), lagged), ("reservoir",))
        return found

    @classmethod
    def of_arrays(cls, problem: Problem, arrays: Mapping[str, NDArray[Any]]) -> CutPolicy:
        policy, stocks = (
            cls(problem, restore_chain(problem, arrays), []),
            len(problem.storing) + len(problem.memory),
        )
        lagged = np.flatnonzero(arrays.get("lagged", ()))
        policy.cuts += [Cuts(len(season.following), stocks, lagged) for season in policy.seasons]
        for kind, name in _STORED_AS.items():
            if not len(arrays["cut_season"] if kind == VALUE else arrays.get("guard_season", ())):
                continue
            parts = [arrays[f"{name}_slope"][:, problem.storing]]
            parts += [arrays[f"{name}_memory_slope"]] if len(problem.memory) else []
            parts += [arrays[f"{name}_inflow_slope"][:, lagged]] if len(lagged) else []
            every = np.column_stack([*parts, arrays[f"{name}_intercept"]])
            for t, cuts in enumerate(policy.cuts):
                own = np.flatnonzero(arrays[f"{name}_season"] == t)
                for k in range(cuts.count.shape[1]):
                    cuts.add_to(k, every[own[arrays[f"{name}_outlook"][own] == k]], kind)
        if not all(
            c.count[VALUE].all() for t, c in enumerate(policy.cuts) if not policy._is_end(t)
        ):
            raise ValueError("the cuts do not fit the problem")
        return policy
