"""What each policy achieves, in the user's own quantities and units."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from reservoir_cli.model.objectives import OF_DEMANDS, Objective
from reservoir_cli.model.problem import LEAVES, Problem, Quantity
from reservoir_cli.model.yields import Reliable, years_in
from reservoir_cli.reporting.baseline import Study
from reservoir_cli.reporting.power import price_unit
from reservoir_cli.reporting.samples import Sample
from reservoir_cli.reporting.summaries import nearly_met
from reservoir_cli.reporting.tables import figure, share

MORE, LESS, NEITHER = 1, -1, 0  # which is better
SHARE = "share"  # in place of a unit
_NOISE = 1e-7  # of the largest value of a measure, or of a typical amount in its unit
_MOST_PEAKS = 3
_BY_STEP = {"day": "daily", "week": "weekly", "month": "monthly", "year": "annual"}

Getter = Callable[[Sample], float | None]


@dataclass(frozen=True)
class Change:
    text: str
    verdict: str  # better, worse, or empty


@dataclass(frozen=True)
class Measure:
    name: str
    unit: str
    sense: int
    values: dict[Sample, float | None]
    leads: bool = False  # whether it stands at the top of the page
    meaning: str = ""
    has_zero: bool = True  # a level has none, so a percentage of it means nothing

    @property
    def shown_unit(self) -> str:
        return "" if self.unit == SHARE else re.sub(r"\^2\b(?!\.)", "²", self.unit)

    def show(self, value: float) -> str:
        return share(value) if self.unit == SHARE else figure(value, 4)

    def text(self, sample: Sample) -> str:
        return "" if (value := self.values[sample]) is None else self.show(value)

    def change(self, sample: Sample, baseline: Sample | None) -> Change | None:
        """A percentage is given only of a quantity above zero that at most doubles."""
        if baseline is None or sample is baseline:
            return None
        value, base = self.values[sample], self.values[baseline]
        if value is None or base is None:
            return None
        if self.text(sample) == self.text(baseline):
            return Change("no change", "")
        step = value - base
        text = f"{'▲' if step > 0 else '▼'} "
        if self.unit == SHARE:
            points = figure(100 * abs(step), 2)
            text += f"{points} point" + "s" * (points != "1")
        else:
            text += figure(abs(step), 3)
            if self.has_zero and base > 0 and 0 <= value <= 2 * base:
                percent = figure(100 * abs(step) / base, 2)
                text += f" ({'over 99' if percent == '100' and 0 < value < base else percent}%)"
        return Change(text, ("", "better", "worse")[self.sense * (1 if step > 0 else -1)])


def _opposes_floods(objective: Objective) -> bool:
    if objective.of != "outflow" or len(objective.at) != 1 or objective.side < 0:
        return False
    # A reliability counts the periods that stay under the threshold.
    if objective.maximise != (objective.statistic == "reliability"):
        return False
    if objective.statistic == "quantile":
        return objective.share > 0.5
    is_of_peaks = objective.statistic in ("max", "cvar") or objective.exponent > 1
    return objective.statistic != "min" and (is_of_peaks or objective.side > 0)


def flood_sites(problem: Problem) -> list[int]:
    """Where the problem puts a cost or an objective on high flows."""
    terms = [t for t in problem.terms if t.quantity == Quantity.OUTFLOW and t.objective is None]
    stated = [objective.at[0] for objective in problem.objectives if _opposes_floods(objective)]
    return list(dict.fromkeys([term.index for term in terms] + stated))


def main_outlet(problem: Problem, sample: Sample) -> int:
    """Where the most water leaves the system."""
    totals = sample.result.metrics["reservoirs"]
    outlets = [i for i, reservoir in enumerate(problem.reservoirs) if reservoir.to == LEAVES]
    return max(
        outlets, key=lambda i: sum(totals[problem.names[i]][p] for p in ("release", "spill"))
    )


def describe(problem: Problem, objective: Objective) -> str:
    """A stated objective in words."""
    places = [reservoir.shown_name for reservoir in problem.reservoirs]
    places = [demand.name for demand in problem.demands] if objective.of in OF_DEMANDS else places
    names, step = [places[i] for i in objective.at], problem.time.step or "period"
    what: str = objective.of
    if names and len(places) > 1:
        what += f" at {' and '.join(names) if len(names) < 3 else f'{len(names)} places'}"
    if objective.side:
        what += f" {'above' if objective.side > 0 else 'below'} its threshold"
        if objective.statistic not in ("count", "reliability"):
            what = f"distance of the {what}"
    power = ", squared" if objective.exponent == 2 else f", to the power {objective.exponent:g}"
    power *= objective.exponent != 1
    return {
        "mean": f"mean of each {step}'s {what}{power}",
        "annual": f"a year's {what}{power}",
        "total": f"total {what}{power}",
        "min": f"lowest {what} of any {step}{power}",
        "max": f"highest {what} of any {step}{power}",
        "count": f"{step}s with {what}",
        "reliability": f"{step}s with no {what}",
        "quantile": f"{100 * objective.share:g}% quantile of {what}{power}",
        "cvar": f"mean {what} in the worst {100 * objective.share:g}% of {step}s{power}",
    }[objective.statistic]


def _metric(*keys: str) -> Getter:
    def get(sample: Sample) -> float | None:
        found: Any = sample.result.metrics
        for key in keys:
            found = found.get(key) if isinstance(found, dict) else None
        return None if found is None else float(found)

    return get


def _value(sample: Sample) -> float:
    return sample.result.value


class Measures:
    """Totals are by year where the horizon repeats and covers one, and else over all of it."""

    def __init__(self, study: Study) -> None:
        self.study, self.problem, time = study, study.problem, study.problem.time
        self.units, self.step = study.problem.units, time.step or "period"
        self.volume = self.units.volume or "volume units"
        self.energy = self.units.energy or "energy units"
        self.is_annual = time.cyclic and study.best.periods >= time.periods
        self.span = "in all" if not self.is_annual else "a year" if time.step else "a cycle"

    @property
    def _of_shortage(self) -> tuple[int, str]:
        """Its sense and its meaning. Under a yield, each policy has demands of its own size."""
        is_own = self.problem.goal is not None and self.problem.goal.kind == "yield"
        return (NEITHER, "of each policy's own target") if is_own else (LESS, "")

    def _typical(self, unit: str) -> float:
        """A solver leaves traces of spill or shortage, which may be all that a measure has."""
        amounts = {
            self.volume: self.problem.volume_scale,
            self.energy: (_metric("energy")(self.study.best) or 0.0) / self.study.best.periods,
        }
        return amounts.get(unit.removesuffix(f" {self.span}"), 0.0)

    def _measure(
        self, name: str, unit: str, sense: int, get: Getter, **more: Any
    ) -> Iterator[Measure]:
        """Nothing, if no result has it."""
        values = {sample: get(sample) for sample in self.study.ordered}
        if known := [abs(value) for value in values.values() if value is not None]:
            noise = _NOISE * (1.0 if unit == SHARE else max(*known, self._typical(unit)))
            values = {k: v if v is None or abs(v) > noise else 0.0 for k, v in values.items()}
            yield Measure(name, unit, sense, values, **more)

    def _total(
        self, name: str, unit: str, sense: int, get_total: Getter, **more: Any
    ) -> Iterator[Measure]:
        def get(sample: Sample) -> float | None:
            total, time = get_total(sample), self.problem.time
            return total / years_in(time, sample.timeline) if total and self.is_annual else total

        return self._measure(name, f"{unit} {self.span}".strip(), sense, get, **more)

    def _has_every_trace(self, sample: Sample) -> bool:
        return not sample.result.summary.thinning and not self.study.is_merged(sample)

    def _peak(self, site: int, sample: Sample) -> float | None:
        if not self._has_every_trace(sample):
            return None
        return max(float(sample.read("outflow", own)[..., site].max()) for own in sample.batches())

    def _worst_shortage(self, by_year: bool, sample: Sample) -> float | None:
        """As a share of the demand in the worst period or whole year; a mean over the scenarios."""
        if not self._has_every_trace(sample):
            return None
        groups = sample.timeline.year if by_year else np.arange(sample.periods)
        counted = np.flatnonzero(groups >= 0)
        starts, mean = np.flatnonzero(np.diff(groups[counted], prepend=-1)), 0.0
        for own in sample.batches():
            short, supply = (
                np.add.reduceat(sample.amounts(part, own).sum(axis=2)[:, counted], starts, axis=1)
                for part in ("shortage", "supply")
            )
            worst = (short / np.maximum(short + supply, 1e-300)).max(axis=1)
            mean += float(sample.result.trace("weight", own) @ worst)
        return mean

    def all(self) -> list[Measure]:
        parts = (self._goal, self._load, self._supply, self._energy, self._flood, self._objectives)
        return [measure for part in (*parts, self._water) for measure in part()]

    def _goal(self) -> Iterator[Measure]:
        goal, money = self.problem.goal, self.units.money
        if goal is None:
            return
        if goal.kind == "yield":
            yield from self._measure("Yield", f"{self.volume} a year", MORE, _value, leads=True)
        elif goal.kind == "cost":
            yield from self._measure("Cost", f"{money} a year".strip(), LESS, _value, leads=True)
        elif goal.kind == "firm-energy":
            target, met = _metric("goal", "annual_target"), _metric("goal", "periods_on_target")
            unit = f"{self.energy} a year"
            yield from self._measure("Energy target", unit, MORE, target, leads=True)
            yield from self._measure(
                f"{self.step.title()}s on target", SHARE, MORE, met, leads=True
            )
        else:
            spread, tail = _metric("goal", "deviation", "achieved"), _metric("goal", "cvar05")
            yield from self._measure("Mean reward", money, MORE, _value, leads=True)
            yield from self._measure("Its standard deviation", money, LESS, spread, leads=True)
            yield from self._measure("Mean of the worst 5%", money, MORE, tail, leads=True)
        if isinstance(goal, Reliable):
            meaning = f"{share(goal.reliability)} of {goal.basis} is required"
            reached = _metric("goal", "reliability")
            yield from self._measure(
                "Reliability", SHARE, MORE, reached, leads=True, meaning=meaning
            )

    def _load(self) -> Iterator[Measure]:
        if self.problem.power is None:
            return
        energy, cost = self.energy, _metric("objectives", "dispatch", "total")
        yield from self._total("Cost of dispatch", self.units.money, LESS, cost, leads=True)
        yield from self._total("Lost load", energy, LESS, _metric("power", "lost_load"), leads=True)
        met, name = _metric("power", "load_reliability"), f"{self.step.title()}s with the load met"
        yield from self._measure(name, SHARE, MORE, met, leads=True)
        if self.problem.power.thermal:
            yield from self._total("Thermal energy", energy, NEITHER, _metric("power", "thermal"))
        unit = price_unit(self.study.best.result.summary.units)
        yield from self._measure("Mean price", unit, NEITHER, _metric("power", "mean_price"))

    def _supply(self) -> Iterator[Measure]:
        if not self.problem.demands:
            return
        steps, has_goal = f"{self.step.title()}s", self.problem.goal is not None
        sense, meaning = self._of_shortage
        yield from self._total(
            "Shortage", self.volume, sense, _metric("shortage"), leads=True, meaning=meaning
        )
        met = _metric("time_reliability")
        yield from self._measure(
            f"{steps} with no shortage", SHARE, MORE, met, leads=not has_goal, meaning="reliability"
        )
        if any(nearly_met(sample.result) for sample in self.study.ordered):
            near = _metric("near_reliability")
            yield from self._measure(f"{steps} within 1% of the demand", SHARE, MORE, near)
        has_years = self.step not in ("period", "year") and all(
            sample.timeline.year.max() > 0 for sample in self.study.ordered
        )
        if has_years:
            years = _metric("annual_reliability")
            yield from self._measure("Years with no shortage", SHARE, MORE, years)
        yield from self._measure("Demand supplied", SHARE, MORE, _metric("volume_reliability"))
        is_ever_short = any(sample.result.metrics["shortage"] for sample in self.study.ordered)
        for span in (["year"] * has_years + [self.step]) * is_ever_short:
            yield from self._measure(
                f"Shortage in the worst {span}",
                SHARE,
                LESS,
                partial(self._worst_shortage, span != self.step),
                leads=span != self.step or not has_years,
                meaning=f"of that {span}'s demand"
                + ", as a mean over the scenarios" * (self.study.best.result.summary.scenarios > 1),
            )

    def _energy(self) -> Iterator[Measure]:
        problem, energy, money = self.problem, self.energy, self.units.money
        if any(r.turbine for r in problem.reservoirs) or any(
            demand.productivity for demand in problem.demands
        ):
            is_stated = any(
                (o.of, o.statistic, o.side, o.at) == ("energy", "annual", 0, ())
                for o in problem.objectives
            )
            sense = MORE if problem.power is None else NEITHER  # under a load, its cost counts
            yield from self._total(
                "Energy generated", energy, sense, _metric("energy"), leads=not is_stated
            )
            meaning, firm = f"reached in 95% of {self.step}s", _metric("firm_energy")
            meaning += ", less what pumps use" * any(t.energy for t in problem.transfers)
            unit = f"{energy} a {self.step}"
            yield from self._measure("Firm energy", unit, MORE, firm, meaning=meaning)
        terms = self.study.best.result.metrics["terms"]
        bought = [name for name in terms if name.startswith("pumping: ")]
        # Without a currency, revenue says more than the energy does only where pumps buy some.
        if "energy" in terms and (money or bought):
            notes = ["less the cost of pumping"] * bool(bought)
            notes += ["discounted"] * (problem.time.discount != 1)

            def revenue(sample: Sample) -> float | None:
                return sum(_metric("terms", name)(sample) or 0.0 for name in ("energy", *bought))

            yield from self._total(
                "Energy revenue", money, MORE, revenue, leads=True, meaning=", ".join(notes)
            )
        yield from self._total("Energy for pumping", energy, NEITHER, _metric("pumping"))

    def _flood(self) -> Iterator[Measure]:
        problem, stated = self.problem, flood_sites(self.problem)
        if (best := next(filter(self._has_every_trace, self.study.ordered), None)) is None:
            return
        meaning = f"{_BY_STEP[self.step]} mean" if self.step in _BY_STEP else "of one period"
        meaning += ", in any scenario" * (best.result.summary.scenarios > 1)
        for site in stated[:_MOST_PEAKS] or [main_outlet(problem, best)]:
            name = "Peak outflow" + f" at {problem.reservoirs[site].shown_name}" * (
                problem.size > 1
            )
            sense, peak = LESS if stated else NEITHER, partial(self._peak, site)
            found = self._measure(name, best.rates.unit, sense, peak, leads=True, meaning=meaning)
            yield from (measure for measure in found if stated or any(measure.values.values()))

    def _objectives(self) -> Iterator[Measure]:
        for objective in self.problem.objectives:
            unit = SHARE if objective.statistic == "reliability" else objective.unit
            yield from self._measure(
                f"Objective “{objective.name}”",
                unit,
                MORE if objective.maximise else LESS,
                _metric("objectives", objective.name, "value"),
                leads=True,
                meaning=describe(self.problem, objective),
                has_zero=objective.of != "level" or bool(objective.side),
            )

    def _water(self) -> Iterator[Measure]:
        yield from self._total("Spill", self.volume, NEITHER, _metric("spill"))
        if len(self.problem.storing):
            end = _metric("end_storage")
            is_valued = bool(self.problem.end_values)  # then a policy may give up much for it
            sense = MORE if is_valued else NEITHER
            yield from self._measure("Storage at the end", self.volume, sense, end, leads=is_valued)
        if any(sample.result.metrics.get("violation") for sample in self.study.ordered):
            name = "Violation of hard limits"
            yield from self._total(name, self.volume, LESS, _metric("violation"), leads=True)

    def by_demand(self) -> tuple[list[Measure], list[str]]:
        """Of several demands: the measures of those that are ever short, and the others' names."""
        found, met, demands = list[Measure](), list[str](), self.problem.demands
        for name in [demand.name for demand in demands] * (len(demands) > 1):
            keys = "demands", name
            if not any(_metric(*keys, "shortage")(sample) for sample in self.study.ordered):
                met.append(name)
                continue
            (sense, meaning), short = self._of_shortage, _metric(*keys, "shortage")
            found += self._total(f"{name}: shortage", self.volume, sense, short, meaning=meaning)
            reliability = _metric(*keys, "time_reliability")
            found += self._measure(
                f"{name}: {self.step}s with no shortage", SHARE, MORE, reliability
            )
        return found, met
