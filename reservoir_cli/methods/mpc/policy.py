"""The policy of `mpc`: plan over the members, carry out the first period, and plan again."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reservoir_cli.arrays import Floats, Ints, Labelled
from reservoir_cli.engines.dp.moves import held_back
from reservoir_cli.engines.dp.planner import finest_levels
from reservoir_cli.engines.lp.cuts.risk import Risk
from reservoir_cli.evaluation.policy import Decision, Observation, Policy
from reservoir_cli.inflows.ensembles import Archive, Forecaster, usual_age
from reservoir_cli.inflows.synthetic_ensembles import Climate, perfect
from reservoir_cli.methods.mpc.branches import Branches, branch
from reservoir_cli.methods.mpc.by_program import ByProgram
from reservoir_cli.methods.mpc.on_grid import OnGrid
from reservoir_cli.methods.mpc.options import MpcOptions
from reservoir_cli.model.calendar import Timeline
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.scenarios import Scenarios, ScenarioSet

_LEADS = {"day": 14, "week": 8, "month": 6}
_PAST_YEARS = 100  # drawn for members, where the inflows are no record


def archive_of(problem: Problem) -> Archive | None:
    found: Archive | None = getattr(problem.inflows, "ensemble", None)
    return found


def settled(problem: Problem, options: MpcOptions) -> MpcOptions:
    """With the defaults that depend on the problem."""
    archive, is_plain = archive_of(problem), not (len(problem.memory) or problem.transfers)
    usual = "ensemble" if archive else "history"
    engine = "dp" if len(problem.storing) == 1 and is_plain and not held_back(problem) else "lp"
    found = {
        "forecast": usual if options.skill is None else "synthetic",
        "lead": max(archive.reach + (not problem.inflow_known), 1)
        if archive
        else _LEADS.get(problem.time.step or "", 3),
        "max_age": usual_age(problem.time),
        "structure": "fan" if options.cvar_weight else "tree",
        "branches": 60 if (options.engine or engine) == "dp" else 12,
        "engine": engine,
        "levels": finest_levels(problem),
    }
    return options.model_copy(
        update={k: v for k, v in found.items() if getattr(options, k) is None}
    )


class MpcPolicy(Policy):
    def __init__(
        self,
        problem: Problem,
        options: MpcOptions,
        base: Policy,
        stored: Mapping[str, NDArray[Any] | Labelled],
        seed: int,
    ) -> None:
        """`stored` is all that restores it."""
        self.problem, self.base, self.stored, self.seed = problem, base, stored, seed
        self.options = options = settled(problem, options)
        self.forecast = options.forecast
        self.periods = (options.lead or 0) + problem.inflow_known
        risk = Risk(options.cvar_weight, options.cvar_share)
        self.engine = (
            OnGrid(problem, base, options.levels or 0, risk)
            if options.engine == "dp"
            else ByProgram(problem, base, risk)
        )

    def arrays(self) -> Mapping[str, NDArray[Any] | Labelled]:
        return self.stored

    @cached_property
    def past(self) -> Scenarios:
        return self.problem.inflows.training(self.seed, _PAST_YEARS)

    @cached_property
    def _climate(self) -> Climate:
        return Climate(self.problem.time, self.past, self.periods, self.problem.inflow_known)

    def forecaster(self, problem: Problem, scenarios: Scenarios) -> Forecaster | None:
        options, known = self.options, self.problem.inflow_known
        if options.forecast == "perfect":
            return perfect(scenarios, self.periods)
        if options.forecast in ("history", "synthetic"):
            skill = None
            if options.forecast == "synthetic":
                stated = np.atleast_1d(np.asarray(options.skill, float))
                places = np.linspace(0, len(stated) - 1, self.periods - known)
                skill = np.append([1.0] * known, np.interp(places, np.arange(len(stated)), stated))
            return self._climate.forecaster(scenarios, skill, options.members, self.seed)
        if (archive := archive_of(problem)) is None:
            return None
        return archive.forecaster(scenarios, options.max_age or 0, self.problem.inflows.normal)

    def _past_years(self, seen: Observation) -> Floats | None:
        """They need nothing but the last inflow, so advice can use them too."""
        now = np.zeros(seen.storage.shape) if seen.inflow is None else seen.inflow
        seasons = np.append(seen.past_season[-1:], seen.season)
        rows = np.append(
            seasons[:-1] if seen.last_row is None else seen.last_row[: len(seasons) - 1], seen.row
        )
        flows = np.concatenate([seen.past_inflow[:, -1:], now[:, None]], axis=1)
        recent = Scenarios(Timeline(seasons, rows[None], 0 * seasons), flows, np.ones(1))
        return self._climate.forecaster(recent, None, self.options.members, 0)(len(seasons) - 1)[0]

    def _tree(self, seen: Observation) -> tuple[Branches, Ints] | None:
        """Of one situation, with the seasons of its leads; None if it has nothing to look at."""
        options, members = self.options, None if seen.ensemble is None else seen.ensemble[0]
        if members is None and options.forecast == "history":
            members = self._past_years(seen)
        if members is None:
            return None
        seasons = self.problem.time.seasons_ahead(seen.season, min(members.shape[1], self.periods))
        if len(seasons) <= self.engine.has_root and not self.engine.decides_alone(seasons):
            return None
        members = members[:, : len(seasons)].copy()
        if seen.inflow is not None:
            members[:, 0] = seen.inflow
        leaves = 1 if options.forecast == "mean" else options.branches or 1
        return branch(members, leaves, self.engine.has_root, options.structure == "fan"), seasons

    def decide(self, seen: Observation) -> Decision:
        problem, found, without = self.problem, list[tuple[Any, Decision]](), []
        for n in range(len(seen)):
            if (tree := self._tree(own := seen.take(slice(n, n + 1)))) is None:
                without.append(n)
            else:
                found.append(([n], self.engine.decide(own, *tree)))
        if len(without) == len(seen):
            return self.base.decide(seen)
        if without:
            found.append(
                (without, self.base.decide(seen).in_full(problem, len(seen)).take(without))
            )
        whole = Decision().in_full(problem, len(seen))
        for rows, decision in found:
            parts = vars(decision.in_full(problem, len(rows))).values()
            for target, part in zip(vars(whole).values(), parts, strict=True):
                target[rows] = part
        return whole

    def water_values(self, seen: Observation) -> Floats | None:
        return self.base.water_values(seen)

    def prices_after(self, seen: Observation, after: Observation) -> Floats | None:
        if (tree := self._tree(seen)) is None:
            return self.water_values(after)
        return self.engine.water_values(seen, *tree, after.storage)

    def for_members(self, seen: Observation) -> Policy:
        if (tree := self._tree(seen)) is None:
            return self.base
        later = self.engine.later(seen, *tree)
        return _Plan(self.base, seen.period, len(tree[1]), self.decide(seen), later)

    def without_forecast(self, problem: Problem, scenario_set: ScenarioSet) -> int:
        """How many of its decisions find no issue in the archive."""
        if self.options.forecast not in ("ensemble", "mean"):
            return 0
        if (archive := archive_of(problem)) is None:
            return scenario_set.count * len(scenario_set.timeline)
        return int((archive.issues_for(scenario_set.all(), self.options.max_age or 0)[0] < 0).sum())

    def remarks_on(self, problem: Problem, scenario_set: ScenarioSet) -> list[str]:
        if not (count := self.without_forecast(problem, scenario_set)):
            return []
        every = scenario_set.count * len(scenario_set.timeline)
        return [
            f"{count:,} of {every:,} decisions had no forecast, and were left to the base policy"
        ]


class PerfectMpcPolicy(MpcPolicy):
    """Another one, had its forecasts been right: on the same days, and as far ahead."""

    def __init__(self, real: MpcPolicy) -> None:
        told = real.options.model_copy(update={"forecast": "perfect", "skill": None})
        super().__init__(real.problem, told, real.base, real.stored, real.seed)
        self.real = real

    def forecaster(self, problem: Problem, scenarios: Scenarios) -> Forecaster | None:
        true = perfect(scenarios, self.periods)
        if self.real.forecast not in ("ensemble", "mean"):
            return true
        if (real := self.real.forecaster(problem, scenarios)) is None:
            return None
        return lambda t: [
            None if own is None or came is None else came[:, : own.shape[1]]
            for own, came in zip(real(t), true(t), strict=True)
        ]


class _Plan(Policy):
    """What one plan would do under each of its members, and the base policy after its end."""

    def __init__(
        self,
        base: Policy,
        period: int,
        leads: int,
        first: Decision,
        later: Callable[[int, Observation], Decision],
    ) -> None:
        self.base, self.period, self.leads, self.first, self.later = (
            base,
            period,
            leads,
            first,
            later,
        )

    def decide(self, seen: Observation) -> Decision:
        lead = seen.period - self.period
        if lead >= self.leads:
            return self.base.decide(replace(seen, ensemble=None))
        return self.later(lead, seen) if lead else self.first

    def arrays(self) -> dict[str, Labelled]:
        return {}
