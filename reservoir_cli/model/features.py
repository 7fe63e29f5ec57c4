"""The features that a problem may use. Each says, in a phrase, wherever a problem uses it.

A method or an accelerator takes only the features that its `FeatureTable` declares.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from reservoir_cli.model.convexity import (
    greatest_miss,
    has_bent_outlet,
    has_erratic_losses,
    has_head_effect,
    has_linear_losses,
    is_bent,
    is_concave,
)
from reservoir_cli.model.curves import Curve
from reservoir_cli.model.problem import Penalty, Problem, Quantity, Reservoir, Term, Turbine
from reservoir_cli.model.schedule import contested_links

Places = Iterable[str]


@dataclass(frozen=True, eq=False)
class Feature:
    name: str
    title: str
    find: Callable[[Problem], Places]

    def __repr__(self) -> str:
        return self.name


FEATURES: list[Feature] = []


def feature(title: str) -> Callable[[Callable[[Problem], Places]], Feature]:
    def register(find: Callable[[Problem], Places]) -> Feature:
        FEATURES.append(Feature(find.__name__, title, find))
        return FEATURES[-1]

    return register


def _reservoirs(problem: Problem, has: Callable[[Reservoir], Any], phrase: str) -> Places:
    return (phrase.format(f"'{r.name}'") for r in problem.reservoirs if has(r))


def _turbines(problem: Problem, has: Callable[[Turbine], Any], phrase: str) -> Places:
    return _reservoirs(problem, lambda r: r.turbine and has(r.turbine), phrase)


def _terms(problem: Problem, has: Callable[[Term], Any], what: str) -> Places:
    return (f"the term '{term.name}' {what}" for term in problem.terms if has(term))


@feature("a cyclic horizon")
def cyclic(problem: Problem) -> Places:
    return ["the horizon is cyclic"] * problem.time.cyclic


@feature("unknown inflows")
def unknown_inflow(problem: Problem) -> Places:
    return ["a release is fixed before the inflow is known"] * (not problem.inflow_known)


@feature("inflows without a Markov model")
def unmodelled_inflows(problem: Problem) -> Places:
    is_modelled = problem.inflows.model == "markov" or problem.inflows.is_certain
    return ["the inflows come from a record or a generator"] * (not is_modelled)


@feature("demands")
def demands(problem: Problem) -> Places:
    return (f"'{demand.name}' is a demand" for demand in problem.demands)


@feature("demands that compete")
def competing_demands(problem: Problem) -> Places:
    """For one release, or for the water of one basin."""
    users = np.bincount([source for source, _ in problem.links], minlength=problem.size)
    for nodes in [[i] for i in range(problem.size)] + problem.schedule.basins:
        if users[nodes].sum() > 1:
            yield f"demands compete for the water at '{problem.reservoirs[nodes[-1]].name}'"


@feature("a separate spill route")
def spill_route(problem: Problem) -> Places:
    return _reservoirs(problem, lambda r: r.spill_to != r.to, "{} spills by another route")


@feature("release limits")
def release_limits(problem: Problem) -> Places:
    def has(r: Reservoir) -> bool:
        return bool(r.must_release or np.isfinite(r.release_max).any()) or not r.can_spill

    return _reservoirs(problem, has, "the release of {} is limited")


@feature("seasonal storage limits")
def seasonal_limits(problem: Problem) -> Places:
    def has(r: Reservoir) -> bool:
        return bool(np.ptp(r.low) or np.ptp(r.high) or r.span != (r.low[0], r.high[0]))

    return _reservoirs(problem, has, "the storage limits of {} vary")


@feature("a required storage")
def required_storage(problem: Problem) -> Places:
    return _reservoirs(problem, lambda r: r.required.any(), "{} must be filled to a storage")


@feature("leakage in proportion to storage")
def linear_losses(problem: Problem) -> Places:
    return _reservoirs(problem, lambda r: r.is_lossy and has_linear_losses(r), "{} leaks")


@feature("other losses, or a spillway")
def curved_losses(problem: Problem) -> Places:
    phrase = "the losses of {} are not proportional to the storage above its minimum"
    return _reservoirs(problem, lambda r: not has_linear_losses(r), phrase)


@feature("losses that jump, or fall as fast as the storage rises")
def erratic_losses(problem: Problem) -> Places:
    return _reservoirs(problem, has_erratic_losses, "the losses of {} leave it no one end storage")


@feature("a head that varies")
def varying_head(problem: Problem) -> Places:
    """Energy that earns nothing matters only where a rating decides which way water goes."""
    rewarded = any(term.quantity in (Quantity.ENERGY, Quantity.PLANT) for term in problem.terms)

    def has(r: Reservoir) -> bool:
        steers = r.turbine and r.turbine.max_energy is not None and r.to != r.spill_to
        return has_head_effect(r) and bool(rewarded or steers)

    return _reservoirs(problem, has, "the head varies at {}")


@feature("a head that moves within the period")
def moving_head(problem: Problem) -> Places:
    def has(t: Turbine) -> bool:
        return bool(t.tailwater or (t.head_weight and not t.productivity.is_constant))

    return _turbines(problem, has, "the head at {} moves within the period")


@feature("a power curve or a rating")
def power_curve(problem: Problem) -> Places:
    phrase = "the energy of {} is not proportional to its flow"
    return _turbines(problem, lambda t: t.power or t.max_energy is not None, phrase)


@feature("rewards other than energy revenue")
def other_rewards(problem: Problem) -> Places:
    def has(term: Term) -> bool:
        return term.quantity != Quantity.ENERGY or not isinstance(term.function, Curve)

    return _terms(problem, has, "is no energy revenue")


@feature("curved penalties")
def curved_penalties(problem: Problem) -> Places:
    return _terms(problem, lambda term: getattr(term.function, "exponent", 1) > 1, "is curved")


@feature("prices on supply from several sources or to several demands")
def priced_draws(problem: Problem) -> Places:
    def has(term: Term) -> bool:
        is_drawn = term.quantity in (Quantity.DRAW, Quantity.SUPPLY)
        return is_drawn and isinstance(term.function, Curve) and len(problem.links) > 1

    return _terms(problem, has, "prices a draw")


@feature("rewards or power curves that are not concave")
def non_concave(problem: Problem) -> Places:
    def rises(r: Reservoir) -> bool:
        return r.terminal_value is not None and not r.terminal_value.is_concave

    phrase = "the power curve of {} is not concave"
    yield from _turbines(problem, lambda t: t.power and not t.power.from_zero.is_concave, phrase)
    yield from _reservoirs(problem, rises, "the terminal price of {} rises with storage")
    yield from _terms(problem, lambda term: not is_concave(term), "is not concave")


@feature("a level target that is not concave in the storage")
def bent_levels(problem: Problem) -> Places:
    return _terms(problem, lambda term: is_bent(problem, term), "is not concave")


@feature("a penalty with an exponent below 1, on a flow without limit")
def unbounded_penalties(problem: Problem) -> Places:
    def has(term: Term) -> bool:
        if not isinstance(penalty := term.function, Penalty) or is_concave(term):
            return False
        return bool(np.isinf(greatest_miss(problem, term, penalty)).any())

    return _terms(problem, has, "is not concave")


@feature("a storage that may lie below its minimum")
def below_minimum(problem: Problem) -> Places:
    phrase = "{} starts below a minimum that it need not be filled to"
    return _reservoirs(problem, lambda r: ((r.initial < r.low) & (r.required == 0)).any(), phrase)


@feature("a start outside the storage limits")
def start_outside_limits(problem: Problem) -> Places:
    def has(r: Reservoir) -> bool:
        return not r.low.min() * (1 - 1e-12) <= r.initial <= r.high.max() * (1 + 1e-12)

    return _reservoirs(problem, has, "{} starts outside its storage limits")


@feature("draws that it may pay to hold back")
def contested_draws(problem: Problem) -> Places:
    for source, d in (problem.links[k] for k in contested_links(problem)):
        names = problem.demands[d].name, problem.reservoirs[source].name
        yield "'{}' draws water at '{}' that has another use".format(*names)


@feature("release limits that follow the storage")
def outlet_curves(problem: Problem) -> Places:
    phrase = "the outlet of {} follows its storage"
    return _reservoirs(problem, lambda r: r.min_curve or r.max_curve, phrase)


@feature("an outlet curve that is not concave, or a minimum release that is not convex")
def bent_outlets(problem: Problem) -> Places:
    return _reservoirs(problem, has_bent_outlet, "the outlet curve of {} is not concave")


@feature("a guide curve")
def guide_curves(problem: Problem) -> Places:
    return _reservoirs(problem, lambda r: r.guide, "{} has a guide curve")


@feature("a drawdown that the outlet may limit")
def limited_drawdown(problem: Problem) -> Places:
    def has(r: Reservoir) -> bool:
        return bool(r.guide and (r.ramp or np.isfinite(r.release_max).any()))

    return _reservoirs(problem, has, "the outlet of {} may hold a flood above its guide curve")


@feature("a ramp")
def ramps(problem: Problem) -> Places:
    return _reservoirs(problem, lambda r: r.ramp, "the release of {} has a ramp")


@feature("travel time")
def delays(problem: Problem) -> Places:
    return _reservoirs(problem, lambda r: r.delay, "the outflow of {} arrives later")


@feature("transfers")
def transfers(problem: Problem) -> Places:
    return (f"'{transfer.name}' is a transfer" for transfer in problem.transfers)


@feature("a hands-off flow")
def hands_off(problem: Problem) -> Places:
    return (f"'{t.name}' stops at a hands-off flow" for t in problem.transfers if t.hands_off.any())


@feature("lake intakes")
def lake_intakes(problem: Problem) -> Places:
    return (f"'{demand.name}' draws from a lake" for demand in problem.demands if demand.sills)


@feature("a sill above the minimum storage")
def sills(problem: Problem) -> Places:
    for demand in problem.demands:
        if any(sill > problem.reservoirs[i].span[0] for i, sill in demand.sills.items()):
            yield f"'{demand.name}' stops at a sill"


@feature("a licence")
def licences(problem: Problem) -> Places:
    return (f"'{demand.name}' has a licence" for demand in problem.demands if demand.licence)


@feature("losses on the way to a demand")
def supply_losses(problem: Problem) -> Places:
    return (f"'{demand.name}' loses water on the way" for demand in problem.demands if demand.loss)


@feature("series by date")
def dated_series(problem: Problem) -> Places:
    # Where only one horizon can come, the rows that methods plan on hold its values.
    is_averaged = bool(problem.time.dates) and not problem.inflows.is_certain
    return ["a series is given by date"] * is_averaged


@feature("inflows below zero")
def negative_inflows(problem: Problem) -> Places:
    losing = np.flatnonzero(problem.inflows.losing)
    return (f"the inflow of '{problem.names[i]}' can be below zero" for i in losing)


@feature("an energy target for one plant")
def plant_targets(problem: Problem) -> Places:
    return _terms(problem, lambda term: term.quantity == Quantity.PLANT, "is for one plant")


@feature("a load to meet")
def power(problem: Problem) -> Places:
    return ["the plants meet a load"] * bool(problem.power)


@feature("buses, load blocks or pumps in the dispatch")
def power_network(problem: Problem) -> Places:
    if (own := problem.power) is None or own.is_merit_order:
        return []
    if len(own.balances) > 1:
        return [f"the load has several {'buses' if len(own.buses) > 1 else 'blocks'}"]
    return ["the dispatch tells the plants and the pumps apart"]


@feature("an end value of stored energy")
def stored_energy(problem: Problem) -> Places:
    return ["the energy left in store has a value"] * bool(problem.stored_energy)


@feature("prices, loads or demands that vary with the Markov outcome")
def by_outcome(problem: Problem) -> Places:
    return ["a series varies with the pattern or the state"] * (problem.time.cases > 1)


# What problems could hold before methods declared their features. Never add to it: a plugin without
# a table takes these as they are, and approximates any other.
ORIGINAL = (
    cyclic, unknown_inflow, unmodelled_inflows, demands, competing_demands, spill_route,
    release_limits, seasonal_limits, required_storage, linear_losses, curved_losses, erratic_losses,
    varying_head, moving_head, power_curve, other_rewards, curved_penalties, priced_draws,
    non_concave, bent_levels, unbounded_penalties, below_minimum, contested_draws,
)  # fmt: skip
# What every built-in method takes, unless its table says otherwise.
COMMON = (
    *ORIGINAL, start_outside_limits, outlet_curves, bent_outlets, guide_curves, limited_drawdown,
    lake_intakes, sills, supply_losses, dated_series, negative_inflows, plant_targets, power,
    power_network, stored_energy, by_outcome,
)  # fmt: skip
MEMORY = (delays, ramps, licences)  # these add to the state
TRANSFERS = (transfers, hands_off)
EVERY = (*COMMON, *MEMORY, *TRANSFERS)
