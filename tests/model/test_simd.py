"""The physics gives the same on vectors as on plain numbers."""

import numpy as np
import pytest

from reservoir_cli.jit.compiler import leaf
from reservoir_cli.jit.references import refer
from reservoir_cli.jit.simd import store
from reservoir_cli.model.packing import pack
from reservoir_cli.model.physics import step, violation
from reservoir_cli.model.records import new_work
from reservoir_cli.model.rewards import reward
from reservoir_cli.model.vectorised import BLOCK, VECTORISED, new_batch, step_block
from tests.helpers import problem, shipped
from tests.networks import multipurpose

SITUATIONS = BLOCK
TURBINES = [
    {"capacity": 40, "efficiency": 0.9, "tailwater": {"flow": [0, 30, 90], "value": [0, 4, 25]}},
    {"power": {"flow": [0, 10, 50], "value": [0, 30, 70]}},
    {"capacity": 50, "productivity": 2, "max_power": 45},
    {"productivity": {"storage": [0, 30, 200], "value": [1, 2, 3]}, "head_at": "mean"},
]


@leaf
def one(physics, work, row, start, inflow, release, storage):
    physics, work = refer(physics), refer(work)
    step(physics, work, row, start, inflow, release, storage)
    return reward(physics, work, row), violation(work)


@leaf
def many(physics, batch, row, start, totals):
    earned, violated = step_block(refer(physics), refer(batch), 0, row, start)
    store(totals, 0, earned)
    store(totals, BLOCK, violated)


def assert_equal_to_the_scalar_form(river, seed):
    random, physics = np.random.default_rng(seed), pack(river)
    assert VECTORISED.covers(river)
    work, batch = new_work(physics), new_batch(physics, SITUATIONS)
    full, shape = physics.limits["high"].max(axis=0), (SITUATIONS, river.size)
    for row in random.integers(river.time.rows, size=12):
        start = full * random.uniform(-0.2, 1.2, river.size).clip(0, 1)
        inflow, release = random.uniform(-0.3, 1, (2, *shape)).clip(0) ** 3 * (full + 80)
        release[random.random(shape) < 0.05] = np.inf
        storage = full * random.uniform(-0.2, 1.2, shape)
        storage[random.random(shape) < random.choice([0, 0.5, 1])] = np.nan
        for name, given in (("inflow", inflow), ("release", release), ("storage", storage)):
            getattr(batch, name)["each"] = given.T
        many(physics, batch, row, start, found := np.empty((2, BLOCK)))

        expected = []
        for given in zip(inflow, release, storage, strict=True):
            totals = one(physics, work, row, start, *given)
            flows = [work.flows[name] for name in batch.flows.dtype.names]
            expected.append(np.concatenate([totals, *flows, work.draws["taken"]]))
        found = list(found)
        found += [batch.flows[name] for name in batch.flows.dtype.names] + [batch.draws["taken"]]
        found = np.vstack([part.reshape(-1, SITUATIONS) for part in found])
        np.testing.assert_allclose(found.T, expected, rtol=1e-10, atol=1e-9)


def without_rivals(spec):
    """Drop the last demands until no two compete."""
    while not VECTORISED.covers(problem(spec)):
        spec["demands"].popitem()
    return spec


def with_every_feature(spec, seed):
    random, rewards = np.random.default_rng([seed, 2]), spec["rewards"]
    spec["units"] = {"volume": "hm3", "level": "m", "area": "km2", "energy": "GWh"}
    tiers = [{"up_to": 12, "price": 2}, {"price": 0.5}]
    for name, node in spec["reservoirs"].items():
        rewards.setdefault(random.choice(["release", "flood", "spill"]), {})[name] = tiers
        if node["capacity"]:
            node["turbine"] = TURBINES[random.integers(len(TURBINES))]
            node["release"] = {"min": random.uniform(0, 15), "max": random.uniform(30, 90)}
            node["final"] = 0.5 * node["capacity"]
            if "spillway" not in node and "spill_to" not in node:
                node["spill"] = bool(random.integers(2))
            band = {"min": {"target": 15, "exponent": 1.5}, "max": {"target": 22}}
            rewards.setdefault("level", {})[name] = band
            rewards["energy_target"] = {"target": 60, "exponent": 2}
    for name, demand in spec["demands"].items():
        source = demand["from"][0]
        demand |= {"conduits": {source: 15}, "turbine": {"capacity": 9, "productivity": 1.5}}
        rewards.setdefault("supply", {})[name] = tiers
        rewards.setdefault("conveyance", {})[name] = {source: tiers}
    return spec


@pytest.mark.parametrize("convex", [True, False])
@pytest.mark.parametrize("seed", range(20))
def test_random_networks(seed, convex):
    spec = without_rivals(multipurpose(seed, size=1 + seed % 6, convex=convex))
    assert_equal_to_the_scalar_form(problem(spec), seed)


@pytest.mark.parametrize("seed", range(20))
def test_every_turbine_limit_and_reward(seed):
    spec = without_rivals(multipurpose(seed, size=2 + seed % 4, convex=False))
    spec["time"]["step"] = "year"
    assert_equal_to_the_scalar_form(problem(with_every_feature(spec, seed)), seed)


def test_the_feather():
    assert_equal_to_the_scalar_form(shipped("feather"), 0)


@pytest.mark.parametrize(
    ("sources", "evaporation", "expected"),
    [
        (["lake"], 1, True),
        (["weir"], -1, True),
        (["lake", "lake"], 1, False),
        (["lake", "weir"], 1, False),
        (["lake"], -3, False),  # a unit more of storage would catch 1.5 more of rain
    ],
)
def test_when_it_applies(sources, evaporation, expected):
    lake = {"capacity": 10, "to": "weir", "curve": {"storage": [0, 10], "area": [0, 10]}}
    river = problem(
        {
            "time": {"periods": 1},
            "reservoirs": {"lake": lake | {"evaporation": evaporation}, "weir": {"capacity": 0}},
            "demands": {f"d{k}": {"from": at, "amount": 1} for k, at in enumerate(sources)},
            "inflows": {"model": "record", "values": {"lake": [1]}},
        }
    )
    assert VECTORISED.covers(river) == expected
