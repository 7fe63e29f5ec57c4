"""The one-period program that `sddp` and `water-values` decide by, and their stored policies."""

import dataclasses
import json

import numpy as np
import pytest
from pytest import approx

import reservoir_cli
from reservoir_cli.engines.lp import batches
from reservoir_cli.engines.lp.cuts.planes import GUARD, Cuts
from reservoir_cli.engines.lp.lookahead import LookAhead
from reservoir_cli.engines.lp.period import Periods
from reservoir_cli.jit.threads import set_threads
from reservoir_cli.reporting.policy_tables import probe
from tests.helpers import problem, reso, solve
from tests.networks import hydropower, multipurpose

SMALL = {
    "sddp": {"max_iterations": 5, "max_cuts": 8, "classes": 2, "points": 2},
    "water-values": {"levels": 5, "samples": 20, "classes": 2, "points": 2},
}


def situations(built, random, count=12):
    low, high = np.array([reservoir.span for reservoir in built.reservoirs]).T
    return random.uniform(low, high, (count, built.size)), random.uniform(
        0, 40, (count, built.size)
    )


@pytest.mark.parametrize("runs", [None, np.array([0, 5, 12])])
@pytest.mark.parametrize("seed", range(8))
def test_the_compiled_simplex_equals_highs(seed, runs, monkeypatch):
    built, random = problem(multipurpose(seed, 5, convex=seed % 2)), np.random.default_rng(seed)
    period, stores = Periods(built, "plan").make(1), len(built.storing)
    cuts = Cuts(1, stores, np.empty(0, int))
    cuts.add(np.dstack([random.uniform(0, 6, (1, 30, stores)), random.uniform(0, 400, (1, 30))]))
    cuts.add_to(0, np.append(np.ones(stores), -30)[None], GUARD)
    storage, inflow = situations(built, random)
    given, planes = np.hstack([storage[:, built.storing], inflow]), cuts.planes(period)
    batch = batches.Batch.plain(period, given, np.zeros(12, int))
    with monkeypatch.context() as patch:
        patch.delattr(batches, "by_highs")
        ours = batches.solve_batch(period, planes, batch, runs)
    monkeypatch.setattr(batches, "solve_runs", fail)
    plain = batches.solve_batch(period, planes, batch, runs)
    assert ours.value == approx(plain.value, rel=1e-8)
    # A dual need not be unique, but it must give a plane above the optimum everywhere else.
    for found in (ours, plain):
        above = found.value[:, None] + np.einsum("ni,nki->nk", found.rises, given - given[:, None])
        assert (above >= plain.value - 1e-7 * np.abs(plain.value).max()).all()


def fail(shape, planes, inputs, out, first, last):
    out.cost[:] = np.nan


def test_highs_takes_over_a_program_that_fails(monkeypatch):
    built, random = problem(hydropower(1, heads=True)), np.random.default_rng(0)
    step = LookAhead(built, 0, Periods(built, "decide").make(0))
    given = (*situations(built, random), random.uniform(0, 5, (12, built.size)))
    expected = step.choose(*given)
    monkeypatch.setattr(batches, "solve_runs", fail)
    assert step.choose(*given).end == approx(expected.end)


def test_marginals_equal_differences_of_the_optimum():
    built, random = problem(hydropower(3, size=4, heads=True)), np.random.default_rng(0)
    step = LookAhead(built, 0, Periods(built, "decide").make(0))
    (storage, inflow), prices = situations(built, random), random.uniform(0, 5, (12, 4))

    def optimum(start):
        choice = step.choose(start, inflow, prices)
        energy = sum(
            r.turbine.productivity(start[:, i])
            * choice.outflow[:, i].clip(0, r.turbine.capacity[0])
            for i, r in enumerate(built.reservoirs)
        )
        return built.terms[0].function(energy) + (prices * choice.end).sum(axis=1)

    rises = [(optimum(storage + 1e-5 * unit) - optimum(storage)) / 1e-5 for unit in np.eye(4)]
    found = step.choose(storage, inflow, prices).marginals
    assert found == approx(np.transpose(rises), abs=1e-3)


@pytest.mark.parametrize("method", SMALL)
def test_threads_change_nothing(method):
    built, found = problem(hydropower(0, size=20, periods=2, patterns=3, heads=True)), []
    for count in (1, 2):
        set_threads(count)
        solution, evaluation = solve(built, method, **SMALL[method])
        found.append([evaluation.total, *(a.values for a in solution.policy.arrays().values())])
    set_threads(None)
    assert all(np.array_equal(one, two) for one, two in zip(*found, strict=True))


@pytest.mark.parametrize("method", SMALL)
def test_one_situation_is_decided_as_in_a_batch(method):
    built = problem(multipurpose(1, convex=False))
    policy = solve(built, method, **SMALL[method])[0].policy
    seen = next(probe(built, policy, 2)).seen
    parts = ("row", "storage", "inflow", "past_inflow", "state", "pattern")
    together = policy.decide(seen).release
    for n in range(0, len(seen), 5):
        one = dataclasses.replace(seen, **{part: getattr(seen, part)[[n]] for part in parts})
        assert np.array_equal(policy.decide(one).release[0], together[n])


@pytest.mark.parametrize("method", SMALL)
@pytest.mark.parametrize("horizon", ["finite", "cyclic"])
def test_a_stored_policy_replays_and_exports(method, horizon, here):
    flows = np.random.default_rng(0).uniform(0, 30, (120, 2))
    rows = [f"{2000 + k // 12}-{k % 12 + 1:02},{a},{b}" for k, (a, b) in enumerate(flows)]
    (here / "flows.csv").write_text("\n".join(["date,upper,lower", *rows]))
    turbine = {"capacity": 30, "productivity": 1}
    spec = {
        "time": {"step": "month", "horizon": horizon, "periods": 12},
        "reservoirs": {
            "upper": {"capacity": 60, "initial": 30, "to": "lower", "turbine": turbine},
            "lower": {"capacity": 40, "initial": 20, "turbine": turbine},
        },
        "demands": {"town": {"from": "lower", "amount": 25, "shortage": {"exponent": 2}}},
        "rewards": {"energy": [{"up_to": 30, "price": 2}, {"price": 1}]},
        "inflows": {"model": "record", "file": "flows.csv"},
    }
    (here / "river.yaml").write_text(json.dumps(spec))
    result = reservoir_cli.solve("river.yaml", method, options=SMALL[method])
    assert reservoir_cli.simulate(result).value == result.value
    again = reso("simulate", result.path, "--inflows", "flows.csv", "--json").json
    assert again["value"] == approx(result.value, rel=1e-12)
    for what, heading in (("policy", "outflow"), ("water-values", "value")):
        ran = reso("export", result.path, "--what", what)
        assert ran.code == 0, ran.err
        assert heading in ran.out.split("\n")[0]
        assert "nan" not in ran.out
