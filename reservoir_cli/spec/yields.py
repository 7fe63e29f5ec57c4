"""The goals `yield`, `cost` and `firm-energy`."""

from __future__ import annotations

from typing import Literal

from pydantic import Field

from reservoir_cli.model.problem import Demand, Goal, Reservoir
from reservoir_cli.model.yields import Basis, FirmEnergy, LeastCost, ReliableYield
from reservoir_cli.spec.checking import Section
from reservoir_cli.spec.quantities import SHARE
from reservoir_cli.spec.schema.forms import Names, Quantity
from reservoir_cli.spec.values import Values


class _ReliableSpec(Section):
    kind: str
    """The goal's name."""
    reliability: Quantity
    """The least share of years in which every demand is met throughout, as 0.95 or `95%`."""
    basis: Basis = "years"
    """Count the reliability in years or in periods."""


class YieldSpec(_ReliableSpec):
    """The largest supply at a reliability. The demands' amounts give only its shape."""

    demands: Names = None
    """The demands that are scaled, all by one factor. Default: every one."""
    measure: Literal["release", "target"] = "release"
    """The value: the mean annual supply plus the mean gain in storage, or the annual demand."""


class CostSpec(_ReliableSpec):
    """The least mean annual cost at a reliability. Every reward term but shortage is counted."""


class FirmEnergySpec(Section):
    """The greatest mean annual benefit of firm and secondary energy."""

    kind: str
    """The goal's name."""
    firm_price: float = Field(default=1.0, gt=0)
    """Paid for the target, in a period that reaches it. The target is the same in all periods."""
    secondary_price: float = Field(default=0.5, ge=0)
    """Paid for energy above the target, and for all the energy of a period that misses it."""
    keep_storage: bool = True
    """The system must end with as much water as it began with, on average over the scenarios."""


SECTIONS = {"yield": YieldSpec, "cost": CostSpec, "firm-energy": FirmEnergySpec}


def build(
    values: Values,
    spec: YieldSpec | CostSpec | FirmEnergySpec,
    reservoirs: tuple[Reservoir, ...],
    demands: tuple[Demand, ...],
) -> Goal | None:
    report = values.report
    if values.time.discount < 1:
        report.notice(("time", "discount"), "has no effect on this goal, which is an annual mean")
    if isinstance(spec, FirmEnergySpec):
        if not any(r.turbine for r in reservoirs) and not any(d.productivity for d in demands):
            report.add(("goal",), "no reservoir has a turbine; add one, or choose another goal")
        if spec.secondary_price > spec.firm_price:
            report.add(("goal", "secondary_price"), "is above the firm price; lower it")
        return FirmEnergy(spec.firm_price, spec.secondary_price, spec.keep_storage)
    reliability = values.number(spec.reliability, SHARE, ("goal", "reliability"))
    if reliability == 0:
        report.add(("goal", "reliability"), "must be above 0; write it as 0.95 or 95%")
    if not demands:
        report.add(("goal",), "needs a demand; add one under demands")
        return None
    if isinstance(spec, CostSpec):
        return LeastCost(reliability, spec.basis)
    key, names = ("goal", "demands"), [demand.name for demand in demands]
    listed = spec.demands if isinstance(spec.demands, list) else [spec.demands]
    found = [report.find(n, names, key, "demand") for n in (listed if spec.demands else names)]
    scaled = tuple(sorted({d for d in found if d is not None}))
    if scaled and not any(demands[d].amount.any() for d in scaled):
        reason = "is 0 throughout; give it the yield's shape, as 1 for a steady one"
        report.add(("demands", names[scaled[0]], "amount"), reason)
    return ReliableYield(reliability, spec.basis, scaled, spec.measure)
