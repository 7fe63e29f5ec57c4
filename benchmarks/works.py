"""One daily network with every kind of work, in reso and in pywr."""

from __future__ import annotations

import time
from itertools import pairwise
from typing import Any

import numpy as np

from reservoir_cli.arrays import Floats

RELEASE = 0.5  # the upper lake's target, which its limits and its guide curve then change
_OUTLET = ([0.0, 100.0, 300.0], [1.0, 3.0, 4.0])
_START = "1901-01-01"


def works(scenarios: int, years: int) -> dict[str, Any]:
    """As a problem file would hold it."""
    site = {"cv": 1.2, "skew": 3, "lag1": 0.95}
    outlet = {"storage": _OUTLET[0], "value": _OUTLET[1]}
    canal = {"capacity": 1.0, "hands_off": 0.4, "share": 0.6, "loss": 0.1}
    return {
        "name": "works",
        "time": {"step": "day", "horizon": "cyclic", "start": _START},
        "reservoirs": {
            "upper": {
                "capacity": 300,
                "initial": 150,
                "release": {"max": outlet, "ramp": {"up": 0.3, "down": 0.2, "initial": RELEASE}},
                "guide_curve": {"storage": 200, "drawdown": 0.1},
                "to": "weir",
                "delay": 2,
            },
            "weir": {"capacity": 0},
            "pond": {"capacity": 60, "initial": 30},
        },
        "transfers": {
            "canal": {"from": "weir", "to": "pond", **canal},
            "pump": {"from": "pond", "to": "upper", "capacity": 0.05, "minimum": 0.05},
        },
        "demands": {
            "town": {"from": "upper", "intake": "lake", "sill": 60, "amount": 0.3},
            "farms": {"from": "pond", "intake": "lake", "amount": 0.4, "loss": 0.2, "licence": 160},
        },
        "inflows": {
            "model": "par",
            "sites": {"upper": {"mean": 1.0, **site}, "weir": {"mean": 0.4, **site}},
        },
        "evaluation": {"scenarios": scenarios, "years": years},
    }


def pywr_works(upper_inflow: Floats, weir_inflow: Floats) -> tuple[float, Floats]:
    """Pywr's seconds, without its set-up, and (n, T, 4): the two storages and the two supplies.

    Every limit is one of pywr's own compiled parameters.
    """
    from pywr import nodes, parameters, recorders
    from pywr.core import Model, Scenario, Timestepper

    (count, length), model, first = upper_inflow.shape, Model(), np.datetime64(_START)
    model.timestepper = Timestepper(str(first), str(first + length - 1), 1)
    members = Scenario(model, "members", size=count)

    def joined(how: str, *parts: Any) -> Any:
        own = [parameters.ConstantParameter(model, p) if isinstance(p, float) else p for p in parts]
        return parameters.AggregatedParameter(model, own, agg_func=how)

    def above(level: float, share: float, *parts: Any) -> Any:
        return joined("max", 0.0, joined("product", share, joined("sum", -level, *parts)))

    def volume(store: Any) -> Any:
        return parameters.StorageParameter(model, store)

    def chain(*route: Any) -> None:
        for source, target in pairwise(route):
            source.connect(target)

    upper = nodes.Storage(model, "upper", max_volume=300, initial_volume=150, cost=-1)
    pond = nodes.Storage(model, "pond", max_volume=60, initial_volume=30, cost=-0.5)
    river, side = (
        parameters.ArrayIndexedScenarioParameter(model, members, flow.T.copy())
        for flow in (upper_inflow, weir_inflow)
    )
    pumped = joined("min", 0.05, volume(pond))
    drawn = joined("min", 0.3, above(60.0, 1.0, volume(upper), river, pumped))
    left = volume(upper), river, pumped, joined("product", -1.0, drawn)
    gates, dam, weir = (nodes.Link(model, name) for name in ("gates", "dam", "weir"))
    last = parameters.FlowParameter(model, gates, initial_value=RELEASE)
    outlet = parameters.InterpolatedVolumeParameter(model, upper, *_OUTLET)
    most = joined("min", outlet, joined("sum", last, 0.3))
    wanted = joined("max", RELEASE, joined("sum", last, -0.2), above(200.0, 0.1, *left))
    gates.max_flow = most
    reach = nodes.DelayNode(model, "reach", timesteps=2)
    arriving = parameters.FlowDelayParameter(model, dam, timesteps=2)
    taken = joined("min", 1.0, above(0.4, 0.6, arriving, side))
    town = nodes.Output(model, "town", max_flow=drawn, cost=-500)
    farms = nodes.Output(model, "farms", max_flow=0.4, cost=-50)
    ditch = nodes.Link(model, "ditch")
    nodes.AnnualVirtualStorage(model, "licence", nodes=[ditch], max_volume=160, initial_volume=160)
    chain(nodes.Catchment(model, "river", flow=river), upper, town)
    chain(upper, nodes.Link(model, "release", max_flow=wanted, cost=-100), gates, dam, reach, weir)
    chain(upper, nodes.Link(model, "surplus", cost=1), gates)
    chain(upper, nodes.Link(model, "spill", cost=2), dam)
    chain(nodes.Catchment(model, "side", flow=side), weir, nodes.Output(model, "sea"))
    seepage = nodes.LossLink(model, "seepage", loss_factor=0.1 / 0.9)
    chain(weir, nodes.Link(model, "canal", max_flow=taken), seepage, pond)
    chain(pond, nodes.Link(model, "pump", max_flow=pumped, cost=-1000), upper)
    chain(pond, ditch, nodes.LossLink(model, "leak", loss_factor=0.2 / 0.8), farms)
    kept = [recorders.NumpyArrayStorageRecorder(model, store) for store in (upper, pond)]
    kept += [recorders.NumpyArrayNodeRecorder(model, user) for user in (farms, town)]
    model.setup()
    started = time.perf_counter()
    model.run()
    seconds = time.perf_counter() - started
    return seconds, np.stack([np.array(recorder.data).T for recorder in kept], axis=2)
