"""`equivalent`: the system merged into one reservoir. It is a benchmark, and operates nothing."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reservoir_cli.arrays import Floats
from reservoir_cli.engines.search.parametric.tuning import (
    TUNED,
    PsoOptions,
    SearchOptions,
    holding_notes,
    restore_rule,
    rule_fit,
    tune_rule,
    tuning_cost,
)
from reservoir_cli.evaluation.method import Context, Estimate, Fit, Method, Solution
from reservoir_cli.evaluation.policy import Policy
from reservoir_cli.model import features as uses
from reservoir_cli.model.convexity import has_linear_losses
from reservoir_cli.model.curves import Curve
from reservoir_cli.model.feature_table import noting
from reservoir_cli.model.objectives import OF_DEMANDS
from reservoir_cli.model.problem import LEAVES, Problem, Quantity, Reservoir, Turbine
from reservoir_cli.model.stakes import has_hard_limits
from reservoir_cli.model.works import GuideCurve
from reservoir_cli.model.yields import FirmEnergy, ReliableYield

NAME = "equivalent reservoir"
_MERGED_AWAY = (
    uses.delays,
    uses.ramps,
    uses.lake_intakes,
    uses.plant_targets,
    uses.power_network,
    *uses.TRANSFERS,
)
_CHANGED = (
    *_MERGED_AWAY,
    uses.guide_curves,
    uses.outlet_curves,
    uses.licences,
    uses.negative_inflows,
)


def _summed(stores: Sequence[Reservoir], parts: Sequence[Curve | None]) -> Curve | None:
    """The sum of curves of storage, as a curve of the total when all are equally full."""
    given = [(r.capacity, curve) for r, curve in zip(stores, parts, strict=True) if curve]
    if not given:
        return None
    fill = np.concatenate([[0.0, 1.0], *(curve.x.ravel() / size for size, curve in given)])
    fill = np.unique(np.clip(fill, 0, 1).round(12))
    rows = range(max(len(curve.x) for _, curve in given))
    values = [sum(curve(fill * size, row) for size, curve in given) for row in rows]
    return Curve.through(fill * sum(r.capacity for r in stores), np.array(values))


def _total(nodes: Sequence[Reservoir], part: str) -> Floats:
    return np.asarray(np.sum([getattr(node, part) for node in nodes], axis=0))


def _values_energy(problem: Problem) -> bool:
    paid = problem.goal is None and any(t.quantity == Quantity.ENERGY for t in problem.terms)
    return paid or isinstance(problem.goal, FirmEnergy)


def _merged_turbine(stores: Sequence[Reservoir]) -> Turbine | None:
    """Each plant takes a share of the flow in proportion to its reservoir's capacity."""
    plants = [r.turbine for r in stores if r.turbine]
    if len(stores) == 1 or not plants:
        return plants[0] if plants else None
    whole = sum(r.capacity for r in stores)
    parts = [
        r.turbine.productivity.scaled(r.capacity / whole) if r.turbine else None for r in stores
    ]
    productivity, ratings = _summed(stores, parts), [plant.max_energy for plant in plants]
    assert productivity is not None
    return Turbine(
        np.sum([plant.capacity for plant in plants], axis=0),
        productivity,
        float(np.mean([plant.head_weight for plant in plants])),
        max_energy=None if any(r is None for r in ratings) else np.sum(np.array(ratings), axis=0),
    )


def _merged_outlet(
    stores: Sequence[Reservoir], outlets: Sequence[Reservoir], side: str
) -> Curve | None:
    """The sum of the limits on these outlets, when all reservoirs are equally full."""
    curves, limits = (
        [getattr(r, part) for r in outlets] for part in (f"{side}_curve", f"release_{side}")
    )
    fixed = np.sum(
        [np.zeros(len(own)) if c else own for c, own in zip(curves, limits, strict=True)], axis=0
    )
    if not any(curves) or np.isinf(fixed).any():
        return None
    by_name = dict(zip((r.name for r in outlets), curves, strict=True))
    whole = _summed(stores, [by_name.get(r.name) for r in stores])
    assert whole is not None
    return Curve.through(whole.x[:1], whole.y + fixed[:, None])


def _merged_guide(stores: Sequence[Reservoir]) -> GuideCurve | None:
    if not (guides := [r.guide for r in stores if r.guide]):
        return None
    top = np.sum([r.guide.storage if r.guide else r.high for r in stores], axis=0)
    return GuideCurve(top, np.mean([guide.drawdown for guide in guides], axis=0))


def _merged_reservoir(problem: Problem) -> Reservoir:
    stores = [r for r in problem.reservoirs if r.stores] or problem.reservoirs[-1:]
    outlets = [r for r in problem.reservoirs if r.to == LEAVES]
    drawn = [problem.reservoirs[i] for i in sorted({source for source, _ in problem.links})]
    gates = list({r.name: r for r in (*outlets, *drawn)}.values())
    has_intake = any(demand.sills for demand in problem.demands)
    depths = [r.evaporation for r in stores if r.evaporation is not None]
    lakes = [None if r.evaporation is None else r.area for r in stores]
    areas = [float(lake.y.max()) + 1e-300 for lake in lakes if lake]
    return Reservoir(
        NAME,
        float(_total(stores, "capacity")),
        float(_total(stores, "initial")),
        LEAVES,
        LEAVES,
        _total(stores, "low"),
        _total(stores, "high"),
        _total(stores, "required"),
        _total(outlets, "release_min"),
        _total(gates, "release_max") + (np.inf if has_intake else 0.0),
        any(r.can_spill for r in outlets),
        _merged_turbine(stores) if _values_energy(problem) else None,
        None,
        _summed(stores, lakes),
        np.average(depths, axis=0, weights=areas) if depths else None,
        _summed(stores, [r.leakage for r in stores]),
        _summed(stores, [r.spillway for r in stores]),
        _summed(stores, [r.terminal_value for r in stores]),
        _merged_outlet(stores, outlets, "min"),
        None if has_intake else _merged_outlet(stores, gates, "max"),
        guide=_merged_guide(stores),
    )


def merged(problem: Problem) -> Problem:
    """The last node holds all the storage. The others only pass their inflows on to it, so the
    problem's inflows serve as they are."""
    if problem.size == 1:
        return problem
    last, nothing = problem.size - 1, np.zeros(problem.time.rows)
    limits = (nothing, nothing, nothing, nothing, nothing + np.inf)
    gauges = [Reservoir(name, 0.0, 0.0, last, last, *limits) for name in problem.names[:-1]]
    demands = tuple(
        replace(demand, sources=(last,), conduits=(np.sum(demand.conduits, axis=0),), sills={})
        for demand in problem.demands
    )
    kept = (Quantity.SUPPLY, Quantity.ENERGY) if _values_energy(problem) else (Quantity.SUPPLY,)
    return replace(
        problem,
        reservoirs=(*gauges, _merged_reservoir(problem)),
        demands=demands,
        terms=tuple(replace(term, power=None) for term in problem.terms if term.quantity in kept),
        stored_energy=None,
        listed=tuple(range(problem.size)),
        transfers=(),
        objectives=tuple(o for o in problem.objectives if o.of in OF_DEMANDS),
    )


def why_no_bound(problem: Problem) -> str | None:
    """None if no rule that meets the demands whenever it can has a higher yield."""
    stores = [r for r in problem.reservoirs if r.stores]
    if not isinstance(problem.goal, ReliableYield):
        return "only a yield is bounded by it"
    if problem.size == 1:
        return None
    shares = [np.zeros(1) if r.leakage is None else r.leakage.slope[:, 0] for r in stores]
    alike = all(np.allclose(share, shares[0], rtol=1e-9, atol=0) for share in shares)
    if not alike or not all(map(has_linear_losses, stores)):
        return "the reservoirs do not all lose one share of the water that they can release"
    if any(r.initial < r.low.max() for r in stores):
        return "merging lets one reservoir's water fill another's dead storage"
    if changed := [feature for feature in problem.features if feature in _CHANGED]:
        return f"merging changes the effect of {changed[0].title}"
    if any(demand.consumed < 1 for demand in problem.demands):
        return "the real system may use the same water twice"
    if has_hard_limits(problem):
        return "hard limits hold for each reservoir alone"
    limits = [r.release_max for r in problem.reservoirs]
    limits += [conduit for demand in problem.demands for conduit in demand.conduits]
    reach = all(
        problem.reaches[problem.storing][:, d.sources].any(axis=1).all() for d in problem.demands
    )
    if problem.goal.reliability < 1 and (not reach or np.isfinite(limits).any()):
        return "the real system can fail with water in store, and so save it for a later year"
    return None


def _as_pso(options: SearchOptions) -> PsoOptions:
    return PsoOptions(**options.model_dump(), seasons=1)


class Equivalent(Method[SearchOptions]):
    name = "equivalent"
    summary = "The system merged into one reservoir: a benchmark, and often a bound on the yield"
    options = SearchOptions
    feature_table = replace(
        TUNED, approximated={**TUNED.approximated} | noting("", uses.delays, *uses.TRANSFERS)
    )
    goals = ("reward", ReliableYield.kind, FirmEnergy.kind)

    def fit(self, problem: Problem, options: SearchOptions) -> Fit:
        if problem.size == 1:
            return rule_fit(problem, _as_pso(options))
        merges = (Quantity.SUPPLY, Quantity.ENERGY, Quantity.PLANT, Quantity.TRANSFER)
        local = [t for t in problem.terms if t.quantity not in merges]
        if local and problem.goal is None:
            return Fit(f"the term '{local[0].name}' depends on which reservoir the water is in")
        if problem.stored_energy and problem.goal is None:
            return Fit("the value of stored energy depends on which reservoir the water is in")
        for i, node in enumerate(problem.reservoirs if _values_energy(problem) else ()):
            if node.turbine and (not node.stores or problem.reaches[problem.storing, i].sum() > 1):
                return Fit(
                    f"the plant at '{node.name}' is not fed by its own reservoir alone, so stored "
                    "water has no one productivity"
                )
            if node.turbine and (node.turbine.power or node.turbine.tailwater):
                return Fit(f"the productivity at '{node.name}' follows its own flow or period")
        reason = why_no_bound(problem)
        standing = "its yield bounds that of any rule which meets the demands whenever it can"
        gone = ", ".join(feature.title for feature in problem.features if feature in _MERGED_AWAY)
        note = (
            f"simulates one merged reservoir in place of the system{gone and ', without '}{gone}; "
        )
        note += f"it is no bound, since {reason}" if reason else standing
        return Fit(approximations=(note, *holding_notes(merged(problem), options)))

    def estimate(self, problem: Problem, options: SearchOptions) -> Estimate:
        return tuning_cost(merged(problem), _as_pso(options))

    def solve(self, problem: Problem, options: SearchOptions, context: Context) -> Solution:
        solution = tune_rule(merged(problem), _as_pso(options), context)
        return replace(
            solution, details={"bounds_rules": not why_no_bound(problem), **solution.details}
        )

    def restore(
        self, problem: Problem, options: SearchOptions, arrays: Mapping[str, NDArray[Any]]
    ) -> Policy:
        return restore_rule(merged(problem), _as_pso(options), arrays)
