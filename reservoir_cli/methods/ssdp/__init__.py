"""`ssdp`: sampling stochastic dynamic programming.

Kelman, Stedinger, Cooper, Hsu and Yuan (1990), equations 5 and 6. At storage k and in hydrological
state l, one release is chosen for all scenarios i, but each keeps a future value of its own:

    R*         = argmax over R of  sum over i of P(i | l) * g(R, i)
    f_t(k,l,i) = g(R*, i),  where  g(R, i) = B_t(R, i) + alpha * sum over v of PX(v | l, i) f_t+1
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reservoir_cli.arrays import Floats, Labelled, packed
from reservoir_cli.engines.inflow_state import record_years
from reservoir_cli.evaluation.costs import SECONDS_PER_CALL
from reservoir_cli.evaluation.method import Context, Estimate, Fit, Method, Solution, settling
from reservoir_cli.evaluation.policy import Policy
from reservoir_cli.inflows.markov import Markov
from reservoir_cli.inflows.par import Par
from reservoir_cli.inflows.record import Record
from reservoir_cli.methods.ssdp.options import SamplingOptions
from reservoir_cli.methods.ssdp.outlook import (
    annual_correlation,
    make_outlook,
    own_chain,
    state_sites,
    stated_ends,
    succession,
    wanted_kinds,
)
from reservoir_cli.methods.ssdp.policy import SamplingPolicy, Tables, restore_tables
from reservoir_cli.methods.ssdp.recursion import KEPT_BYTES, Recursion
from reservoir_cli.methods.ssdp.signals import AUTO, FORECAST, KINDS, NONE, Signals
from reservoir_cli.methods.ssdp.stage import (
    Stage,
    main_reservoir,
    seconds_per_backup,
    seconds_per_walk,
    sees_inflow,
    target_shares,
)
from reservoir_cli.methods.ssdp.years import choose_sample, listed_scenarios, training_years
from reservoir_cli.model import features as uses
from reservoir_cli.model.feature_table import (
    BY_STORAGE_ALONE,
    HOLDS_NO_DRAW,
    OUTCOME_MEANS,
    FeatureTable,
)
from reservoir_cli.model.problem import Problem, Quantity
from reservoir_cli.model.vectorised import VECTORISED

_TYPICAL_SWEEPS = 12


def _has_forecasts(problem: Problem) -> bool:
    model = problem.inflows
    if isinstance(model, Record):
        return model.train.forecast is not None
    return isinstance(model, Par) and model.forecasts is not None


def _terminal(problem: Problem, recursion: Recursion, final_state: Floats) -> Floats:
    """The values after a finite horizon."""
    value = problem.terminal_values(recursion.stage.storages, final_state.shape[1])
    if not isinstance(recursion.outlook.states, Markov):
        value = np.einsum("is,ks->ik", final_state, value)[..., None]
    return np.broadcast_to(value, recursion.shape)


class SamplingDP(Method[SamplingOptions]):
    name = "ssdp"
    summary = "Sampling SDP on whole years of inflow, with forecasts; for one main reservoir"
    options = SamplingOptions
    has_storage_grid = True
    feature_table = FeatureTable(
        uses.COMMON,
        approximated={uses.contested_draws: HOLDS_NO_DRAW} | BY_STORAGE_ALONE | OUTCOME_MEANS,
    )

    def preference(self, problem: Problem) -> int:
        # It alone plans on forecasts of a season.
        return 95 if _has_forecasts(problem) and len(problem.storing) == 1 else 0

    def fit(self, problem: Problem, options: SamplingOptions) -> Fit:
        kinds, main = wanted_kinds(problem, options), main_reservoir(problem, options)
        stated_ends(problem, options)
        state_sites(problem, options)
        if options.target == "storage" and not problem.inflow_known:
            return Fit(
                "steering to a storage needs the period's inflow, which is not known; leave out "
                "the option target"
            )
        if FORECAST in kinds and not _has_forecasts(problem):
            return Fit("the inflows have no forecast; add inflows.forecast, or use state=backcast")
        if options.persistence and not problem.time.cyclic:
            return Fit("no year follows a finite horizon; leave out the option persistence")
        notes = ["interpolates values between storage levels"] * bool(problem.storing.size)
        if (others := len(problem.storing) - 1) > 0:
            which = "the other reservoir" if others == 1 else f"the {others} other reservoirs"
            notes.append(f"keeps {which} as full as '{problem.names[main]}'")
        if not isinstance(problem.inflows, Record) and not listed_scenarios(problem, options):
            notes.append(
                f"plans on at most {min(options.scenarios, options.years)} drawn scenarios"
            )
        elif (record_years(problem) or 0) > options.scenarios:
            notes.append(f"merges the record's years into at most {options.scenarios} scenarios")
        if problem.inflow_known and not sees_inflow(problem, options):
            notes.append("chooses its targets without the period's inflow, as asked")
        if _has_forecasts(problem) and not {AUTO, FORECAST} & set(kinds):
            notes.append("leaves the forecasts unused, as asked")
        has_floods = any(term.quantity == Quantity.OUTFLOW for term in problem.terms)
        if has_floods and problem.time.step in ("day", "week"):
            notes.append("expects floods only on the dates when its years had them; full does not")
        chain = problem.inflows
        if isinstance(chain, Markov) and len(chain.states) > 1 and not own_chain(problem, options):
            notes.append("leaves the Markov state unused, as asked")
        if options.sites and own_chain(problem, options):
            notes.append("takes the Markov state as it is, so the option sites has no effect")
        elif options.sites and set(kinds) == {NONE}:
            notes.append("has no hydrological state, so the option sites has no effect")
        return Fit(approximations=tuple(notes))

    def estimate(self, problem: Problem, options: SamplingOptions) -> Estimate:
        time, chain = problem.time, own_chain(problem, options)
        years = listed_scenarios(problem, options) or record_years(problem) or options.years
        count = min(years, options.scenarios)
        has_state = set(wanted_kinds(problem, options)) != {NONE}
        states = len(chain.states) if chain else options.classes if has_state else 1
        cells = options.levels * count * sum(map(len, target_shares(problem, options)))
        tables, sweeps = 16.0 * cells * time.periods, _TYPICAL_SWEEPS if time.cyclic else 1
        walks = cells * (1 + (sweeps - 1) * max(1 - KEPT_BYTES / tables, 0))
        together = 1 if sees_inflow(problem, options) else count
        backups = sweeps * (cells * seconds_per_backup(states, together) + 1e-4)
        each = seconds_per_walk(problem, VECTORISED.covers(problem), together)
        seconds = 1.6 * (walks * each + backups) + 3e-3 + 1e-6 * years
        values = 8.0 * options.levels * states * count
        kept = values / count if sees_inflow(problem, options) else values
        by_period = kept + 16 * count * states**2 + 8 * years * (3 * problem.size + 20)
        memory = time.periods * by_period + 16 * cells + min(tables, KEPT_BYTES) * time.cyclic
        memory += 5 * values + 24 * states * count**2 * options.persistence
        size = f"{count:,} scenarios at {options.levels:,} levels"
        deciding = 3e-6 * (2 + problem.size + 2 * len(problem.links)) * (1 if together == 1 else 3)
        targets = cells / (options.levels * count)
        deciding += targets * together * problem.dispatch_seconds
        stored = time.periods * kept
        return Estimate(time.periods * seconds, memory, size, deciding, SECONDS_PER_CALL, stored)

    def solve(self, problem: Problem, options: SamplingOptions, context: Context) -> Solution:
        time, stage = problem.time, Stage(problem, options)
        years = training_years(problem, options, context.seed)
        sample = choose_sample(problem, years, options.scenarios)
        outlook = make_outlook(problem, options, years, sample, context.notice)
        recursion = Recursion(
            time, stage, sample, outlook, lambda *done: context.progress("periods", *done)
        )
        details: dict[str, Any] = {
            "levels": options.levels,
            "scenarios": len(sample.weight),
            "classes": recursion.shape[-1],
            "main": problem.names[stage.pool.main],
        }
        diagnostics = {"scenario_weight": Labelled(sample.weight, ("scenario",))}
        if isinstance(outlook.states, Signals):
            used = Counter(KINDS[kind] for kind in outlook.states.kind)
            details["state"] = ", ".join(f"{kind} in {count}" for kind, count in used.items())
            diagnostics["state_correlation"] = Labelled(outlook.states.skill, ("season",))

        if time.cyclic:
            scores, persistence = annual_correlation(years)
            follows = succession(outlook, sample, scores, persistence * options.persistence)
            settled = recursion.settle(follows, options)
            details |= settling(len(settled.changes), settled.converged, context)
            details |= {"annual_correlation": persistence} if options.persistence else {}
            details |= {"reward_per_cycle": settled.gain} if time.discount == 1 else {}
            diagnostics["convergence"] = Labelled(
                np.array(settled.changes), ("sweep",), "share of the gain"
            )
        else:
            recursion.sweep(_terminal(problem, recursion, years.final_state()[sample.year]))

        if stage.seen:
            tables = Tables.of_mean(problem, recursion.ahead)
        else:
            probabilities = packed(outlook.probabilities.swapaxes(1, 2))
            tables = Tables(recursion.ahead, probabilities, sample.inflow, sample.weight)
        return Solution(
            SamplingPolicy(problem, stage, outlook.states, tables), details, diagnostics
        )

    def restore(
        self, problem: Problem, options: SamplingOptions, arrays: Mapping[str, NDArray[Any]]
    ) -> Policy:
        stage, states = Stage(problem, options), own_chain(problem, options)
        tables = restore_tables(problem, stage, arrays)
        return SamplingPolicy(problem, stage, states or Signals.restore(arrays), tables)
