"""The same jobs in other tools. They come with the `bench` extra, and reso needs none of them."""

from __future__ import annotations

import time
from typing import Any

import numpy as np

from reservoir_cli.arrays import Floats

CAPACITY, DEMAND = (300.0, 150.0), 22.0


def two_reservoirs(scenarios: int, years: int) -> dict[str, Any]:
    """Two reservoirs in series that supply a town, as a problem file would hold them."""
    site = {"cv": 0.8, "skew": 1.6, "lag1": 0.5}
    return {
        "name": "two",
        "time": {"step": "month", "horizon": "cyclic"},
        "reservoirs": {
            "upper": {"capacity": CAPACITY[0], "initial": "100%", "to": "lower"},
            "lower": {"capacity": CAPACITY[1], "initial": "100%"},
        },
        "demands": {"town": {"from": "lower", "amount": DEMAND}},
        "inflows": {
            "model": "par",
            "sites": {"upper": {"mean": 15, **site}, "lower": {"mean": 9, **site}},
            "correlation": 0.7,
        },
        "evaluation": {"scenarios": scenarios, "years": years},
    }


def pywr_two_reservoirs(inflow: Floats) -> tuple[float, Floats]:
    """Pywr's seconds, without its set-up, and end storages, for inflows (n, T, 2) under `sop`."""
    from pywr.core import Model, Scenario, Timestepper
    from pywr.nodes import Catchment, Link, Output, Storage
    from pywr.parameters import ArrayIndexedScenarioParameter
    from pywr.recorders import NumpyArrayStorageRecorder

    count, length, _ = inflow.shape
    model, first = Model(), np.datetime64("1700-01-01")
    # Steps of a day make pywr's rates the same numbers as our volumes.
    model.timestepper = Timestepper(str(first), str(first + length - 1), 1)
    members = Scenario(model, "members", size=count)
    stores, recorders = [], []
    for i, capacity in enumerate(CAPACITY):
        store = Storage(
            model, f"store {i}", max_volume=capacity, initial_volume=capacity, cost=i - 2
        )
        flow = ArrayIndexedScenarioParameter(model, members, inflow[..., i].T.copy())
        Catchment(model, f"river {i}", flow=flow).connect(store)
        stores.append(store)
        recorders.append(NumpyArrayStorageRecorder(model, store))
    link = Link(model, "link")
    stores[0].connect(link)
    link.connect(stores[1])
    stores[1].connect(Output(model, "town", max_flow=DEMAND, cost=-10))
    stores[1].connect(Output(model, "sea"))
    model.setup()
    started = time.perf_counter()
    model.run()
    seconds = time.perf_counter() - started
    return seconds, np.stack([np.array(recorder.data).T for recorder in recorders], axis=2)
