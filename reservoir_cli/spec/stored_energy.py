"""The end value of all stored energy together."""

from __future__ import annotations

from typing import Any

import numpy as np

from reservoir_cli.model.problem import Reservoir, StoredEnergy
from reservoir_cli.model.works import Transfer
from reservoir_cli.spec.document import Key
from reservoir_cli.spec.network import end_value
from reservoir_cli.spec.quantities import Kind
from reservoir_cli.spec.values import Values

_KEY: Key = ("rewards", "stored_energy")


def build_stored_energy(
    values: Values,
    raw: Any,
    reservoirs: tuple[Reservoir, ...],
    transfers: tuple[Transfer, ...],
    states: tuple[str, ...],
) -> StoredEnergy | None:
    """Water counts for the way down that generates the most, at the last period's productivity."""
    if raw is None:
        return None
    report, rates = values.report, np.zeros(len(reservoirs) + 1)  # the last is for what leaves
    for i, reservoir in reversed(list(enumerate(reservoirs))):
        turbine, last = reservoir.turbine, values.time.periods - 1
        own = turbine.mean_rate(*reservoir.span)[last] if turbine and not report.faults else 0.0
        canals = (t for t in transfers if t.source == i and not t.from_store)
        ways = ((1 - t.loss) * rates[t.to] - t.energy for t in canals)
        rates[i] = max(own + rates[reservoir.to], rates[reservoir.spill_to], *ways)
    rates = rates[:-1] * [reservoir.stores for reservoir in reservoirs]
    most = float(rates @ [reservoir.capacity for reservoir in reservoirs])
    if not most and not report.faults:
        report.add(
            _KEY, "no stored water can reach a turbine that runs in the last period; remove this"
        )
    curve = end_value(values, raw, Kind("energy", whole=most), states, _KEY)
    assert curve is not None
    if report.is_sound(*_KEY) and not curve.is_concave:
        report.add(_KEY, "its price must not rise from one tier to the next")
    return StoredEnergy(rates, curve)
