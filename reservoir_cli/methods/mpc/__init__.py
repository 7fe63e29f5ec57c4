"""`mpc`: model predictive control on an ensemble forecast.

    x_t = the first of argmax over x of  sum over nodes n of P(n) beta^k r(n) + beta^L E V(end)

The nodes are those of a tree of the members, L periods deep. V is the long-run value of a base
method, which also decides whenever no forecast is out.
"""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import ValidationError

from reservoir_cli.arrays import Labelled
from reservoir_cli.engines.dp.moves import held_back, search_timer
from reservoir_cli.engines.lp.costs import program_size
from reservoir_cli.engines.lp.support import NOT_CONVEX
from reservoir_cli.errors import InputError, UnfitError, suggest
from reservoir_cli.evaluation.costs import simulation_seconds
from reservoir_cli.evaluation.evaluate import evaluate
from reservoir_cli.evaluation.method import (
    Context,
    Estimate,
    Fit,
    Method,
    Options,
    Solution,
    assess,
)
from reservoir_cli.evaluation.policy import Policy
from reservoir_cli.evaluation.registry import find_method, normal_name
from reservoir_cli.inflows.skill import Verification
from reservoir_cli.methods.mpc.branches import widths
from reservoir_cli.methods.mpc.by_program import passes
from reservoir_cli.methods.mpc.options import MpcOptions
from reservoir_cli.methods.mpc.policy import MpcPolicy, PerfectMpcPolicy, archive_of, settled
from reservoir_cli.model import features as uses
from reservoir_cli.model.feature_table import SEASONAL_MEANS, FeatureTable, noting
from reservoir_cli.model.problem import Problem

# These give water values, and quickly. `auto` falls back on them in this order.
_BASES = ("full", "sddp", "water-values", "aggregate", "ssdp", "nsdp", "nrl")
_VERIFIED = 20_000  # the most forecasts that are held against what came


def _base(name: str, given: Mapping[str, Any]) -> tuple[Method[Any], Options]:
    if (name := normal_name(name)) not in (known := ("auto", *_BASES)):
        raise InputError(f"base: '{name}' gives no long-run water values; {suggest(name, known)}")
    method = find_method(name)
    try:
        return method, method.options.model_validate(given)
    except ValidationError as error:
        fault = error.errors()[0]
        key, is_unknown = ".".join(map(str, fault["loc"])), fault["type"] == "extra_forbidden"
        reason = f"is no option of {name}; {suggest(key, method.options.known_keys())}"
        raise InputError(f"base_options.{key}: {reason if is_unknown else fault['msg']}") from None


def _stand_in(problem: Problem) -> tuple[str, Estimate]:
    """The base to take where `auto` has chosen a method that cannot be one."""
    fitting = [
        m for m in map(find_method, _BASES[:4]) if not assess(m, problem, m.options()).refusal
    ]
    if not fitting:
        raise UnfitError("no method that gives water values fits this problem")
    costs = [(m.name, m.estimate(m.posed(problem), m.options())) for m in fitting]
    quickest = min(costs, key=lambda pair: pair[1].seconds)
    return next((pair for pair in costs if pair[1].seconds <= 60), quickest)


def _base_cost(problem: Problem, options: MpcOptions) -> Estimate:
    base, own = _base(options.base, options.base_options)
    cost = base.estimate(posed := base.posed(problem), own)
    if base.first_choice(posed, own).name in _BASES:
        return cost
    other = _stand_in(problem)[1]
    return replace(other, seconds=cost.seconds + other.seconds)


def _solve_base(problem: Problem, options: MpcOptions, context: Context) -> Solution:
    """With the method that was `chosen`."""
    method, own = _base(options.base, options.base_options)
    notices: list[str] = []
    solution = method.solve(method.posed(problem), own, replace(context, notice=notices.append))
    chosen = solution.chosen or (method, own)
    if chosen[0].name in _BASES:
        for text in notices:
            context.notice(f"the base: {text}")
        return replace(solution, chosen=chosen)
    name = _stand_in(problem)[0]
    context.notice(f"auto chose {chosen[0].name}, which cannot be a base, so the base is {name}")
    return _solve_base(
        problem, options.model_copy(update={"base": name, "base_options": {}}), context
    )


def _verified(problem: Problem, policy: MpcPolicy, seed: int) -> dict[str, Labelled]:
    """The forecasts' bias and skill by lead, on the inflows that evaluate."""
    found, left = Verification(problem.time, policy.past, policy.periods, problem.size), _VERIFIED
    for scenarios in problem.inflows.evaluation(problem.sampling, seed).batches(problem.size):
        scenarios = scenarios.take(slice(max(left // len(scenarios.timeline), 1)))
        forecaster = policy.forecaster(problem, scenarios)
        for t in range(min(len(scenarios.timeline), _VERIFIED)) if forecaster else ():
            for n, members in enumerate(forecaster(t) if forecaster else ()):
                if members is not None:
                    found.add(members, scenarios, n, t)
        if (left := left - scenarios.inflow[..., 0].size) <= 0:
            break
    archive = archive_of(problem) if policy.options.forecast in ("ensemble", "mean") else None
    sites, first = archive.sites if archive else problem.inflows.sites, int(problem.inflow_known)
    return {
        f"forecast_{name}": Labelled(np.where(sites, values, np.nan)[first:], ("lead", "reservoir"))
        for name, values in found.measures().items()
    }


class ModelPredictive(Method[MpcOptions]):
    name = "mpc"
    summary = "Model predictive control on ensemble forecasts, with a base method's long-run values"
    options = MpcOptions
    feature_table = FeatureTable(
        uses.EVERY,
        # It sees only some periods ahead, so it proves nothing of any problem.
        approximated=noting("", uses.cyclic, uses.unmodelled_inflows) | SEASONAL_MEANS,
        refused={uses.by_outcome: "its forecasts hold inflows alone, and {}"},
    )

    def fit(self, problem: Problem, options: MpcOptions) -> Fit:
        own, notes = settled(problem, options), list[str]()
        if own.forecast in ("ensemble", "mean") and archive_of(problem) is None:
            return Fit(
                "the inflows have no ensemble; add inflows.ensemble, or use forecast=history"
            )
        if (own.forecast == "synthetic") != (own.skill is not None):
            return Fit("a skill goes with forecast=synthetic, and that needs one, as skill=0.8")
        if not problem.storing.size:
            return Fit("there is no storage, so a forecast could change nothing")
        if own.engine == "dp" and (len(problem.memory) or problem.transfers):
            return Fit(
                "a grid holds no ramp, delay, licence or transfer; leave out the option engine"
            )
        base, base_options = _base(own.base, own.base_options)
        if (refusal := assess(base, problem, base_options).refusal) is not None:
            return Fit(f"its base {base.name} does not fit ({refusal})")
        made_up = {
            "perfect": f"is told the true inflows of {own.lead} periods ahead, as no operator is",
            "synthetic": "plans on synthetic forecasts, which are made from the true inflows",
            "history": "plans on past years as members, since it is given no forecasts",
        }
        notes += [made_up[own.forecast]] if own.forecast in made_up else []
        bent = [problem.features[f] for f in NOT_CONVEX if f in problem.features]
        if own.engine == "lp" and bent:
            notes.append(f"linearises the periods ahead, since {bent[0]}")
        if own.engine == "lp" and not problem.inflow_known:
            notes.append("takes the period's own inflow at the members' mean")
        if own.engine == "dp" and held_back(problem):
            notes.append("holds no demand back in the periods ahead")
        return Fit(approximations=tuple(notes))

    def estimate(self, problem: Problem, options: MpcOptions) -> Estimate:
        own, archive = settled(problem, options), archive_of(problem)
        first = _base_cost(problem, own)
        scenario_set = problem.inflows.evaluation(problem.sampling, 0)
        decisions, members = scenario_set.count * len(scenario_set.timeline), own.members
        if archive and own.forecast in ("ensemble", "mean"):
            issues = archive.issues_for(scenario_set.all(), own.max_age or 0)[0]
            decisions, members = int((issues >= 0).sum()), archive.flow.shape[1]
        leaves = 1 if own.forecast in ("mean", "perfect") else min(members, own.branches or 1)
        leads = min((own.lead or 0) + 1, problem.time.periods if not problem.time.cyclic else 1001)
        nodes = float(widths(leaves, max(leads, 2), True, own.structure == "fan").sum())
        nodes += leads * own.compare
        if own.engine == "dp":
            shape = [own.levels or 2] * len(problem.storing)
            search = search_timer(problem, 1)([[i] for i in problem.storing], shape)
            listed = 0.05 if problem.inflows.sites.sum() == 1 else 0.7
            each = 1e-3 + 5e-6 * nodes + nodes * np.prod(shape, dtype=float) * search * listed
            size = 4e8 + nodes * np.prod(shape, dtype=float) * search / 5e-8 * 16 * listed
        else:
            rows = program_size(problem)[0]
            each = passes(problem) * (1 + own.compare) * (4e-3 + 1.5e-5 * (nodes * rows) ** 1.1)
            size = 1e4 * nodes * rows
        words = f"{decisions:,} decisions on {nodes:,.0f} nodes"
        # To compare, solving simulates the base alone and the policy on perfect forecasts.
        share = 0.4 * own.compare
        comparing = share * decisions * each
        comparing += own.compare * simulation_seconds(problem, scenario_set, first)
        deciding = (1 - share) * each * decisions / scenario_set.count / len(scenario_set.timeline)
        return replace(
            first,
            seconds=first.seconds + comparing,
            bytes=first.bytes + size,
            size=words,
            per_decision=first.per_decision + deciding,
        )

    def solve(self, problem: Problem, options: MpcOptions, context: Context) -> Solution:
        solution = _solve_base(problem, options, context)
        assert solution.chosen is not None
        (method, own), base = solution.chosen, solution.policy
        described = json.dumps([method.name, own.model_dump(mode="json"), context.seed])
        stored: dict[str, Any] = {f"base_{name}": array for name, array in base.arrays().items()}
        stored["settings"] = np.frombuffer(described.encode(), np.uint8)
        policy = MpcPolicy(problem, options, base, stored, context.seed)
        own, scenario_set = (
            policy.options,
            problem.inflows.evaluation(problem.sampling, context.seed),
        )
        details: dict[str, Any] = {
            "base": method.name,
            "engine": own.engine,
            "forecast": own.forecast,
        }
        details |= {"lead": own.lead, "structure": own.structure}
        details["decisions"] = scenario_set.count * len(scenario_set.timeline)
        details["without_forecast"] = policy.without_forecast(problem, scenario_set)
        if options.compare:
            details["value_without_forecasts"] = evaluate(problem, base, scenario_set).value
        if options.compare and own.forecast != "perfect":
            best = PerfectMpcPolicy(policy)
            details["value_with_perfect_forecasts"] = evaluate(problem, best, scenario_set).value
        diagnostics = {} if own.forecast == "perfect" else _verified(problem, policy, context.seed)
        return Solution(policy, details, diagnostics)

    def restore(
        self, problem: Problem, options: MpcOptions, arrays: Mapping[str, NDArray[Any]]
    ) -> Policy:
        name, given, seed = json.loads(arrays["settings"].tobytes())
        method, own = _base(name, given)
        parts = {k.removeprefix("base_"): v for k, v in arrays.items() if k.startswith("base_")}
        base = method.restore(method.posed(problem), own, parts)
        labelled = {f"base_{key}": array for key, array in base.arrays().items()}
        return MpcPolicy(problem, options, base, {**labelled, "settings": arrays["settings"]}, seed)
