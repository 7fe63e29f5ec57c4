"""On random networks: tuned equals plain, balances close, and no policy beats the program."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from benchmarks.plain import plain_values
from reservoir_cli.engines.dp.decomposition import partition
from reservoir_cli.evaluation.policy import Policy
from reservoir_cli.jit.threads import set_threads
from tests.helpers import imbalance, problem, solve, trace, value
from tests.networks import hydropower, multipurpose

SEEDS = st.integers(0, 10**6)
SHAPES = st.fixed_dictionaries(
    {
        "states": st.integers(1, 3),
        "patterns": st.integers(1, 3),
        "heads": st.booleans(),
        "concave": st.booleans(),
        "junctions": st.booleans(),
    }
)


@given(SEEDS, st.integers(1, 4), st.integers(2, 7), SHAPES)
def test_full_equals_the_plain_recursion(seed, size, levels, shape):
    built = problem(hydropower(seed, size, **shape))
    solution, found = solve(built, "full", levels=levels)
    expected = plain_values(built, [[i] for i in built.storing], levels)
    assert solution.policy.values[0] == approx(expected, rel=1e-11)
    assert found.value == approx(solution.details["estimate"], rel=1e-11)  # from off the grid


@given(SEEDS, st.integers(1, 12), st.sampled_from([3, 5, 9]), SHAPES)
@settings(max_examples=25)
def test_subproblems_equal_the_plain_recursion(seed, size, levels, shape):
    built = problem(hydropower(seed, size, **shape))
    for sub in solve(built, "aggregate", levels=levels)[0].policy.subproblems:
        groups, _ = partition(built, sub.focus, levels, levels)
        assert sub.values[0] == approx(plain_values(built, groups, levels), rel=1e-11)


def test_full_equals_trying_every_sequence_of_levels():
    built = problem(hydropower(5, size=1, periods=4, states=1, patterns=1, heads=True))
    (lake,), inflow, best = built.reservoirs, built.inflows.inflow[:, 0, 0], -np.inf
    for ends in itertools.product(np.linspace(*lake.span, 6), repeat=4):
        starts = np.array([lake.initial, *ends[:-1]])
        release = starts + inflow - ends
        if release.min() >= 0:
            energy = lake.turbine.productivity(starts) * np.minimum(release, lake.turbine.capacity)
            rewards = [
                *built.terms[0].function(energy, np.arange(4)),
                lake.terminal_value(ends[-1]),
            ]
            best = max(best, np.dot(rewards, built.time.discount ** np.arange(5)))
    assert value(built, "full", levels=6) == approx(best)


@given(SEEDS, st.integers(1, 4), st.booleans())
@settings(max_examples=30)
def test_no_policy_beats_lp_and_lp_does_not_beat_foresight(seed, size, plain):
    built = problem(hydropower(seed, size, junctions=True) if plain else multipurpose(seed, size))
    exact, measured = solve(built, "lp")
    slack = 1e-6 * abs(exact.bound) + 1e-6
    assert measured.value <= exact.bound + slack
    assert exact.claim == "optimal" or not plain
    assert exact.bound <= solve(built, "foresight")[0].bound + slack
    for name, options in (("full", {"levels": 5}), ("aggregate", {"levels": 4}), ("sop", {})):
        solution, found = solve(built, name, **options)
        assert found.value <= exact.bound + slack
        assert imbalance(built, trace(built, solution.policy)) < 1e-12


@pytest.mark.parametrize("seed", range(4))
def test_a_fine_grid_approaches_lp(seed):
    built = problem(multipurpose(seed, size=1))
    exact = solve(built, "lp")[0].bound
    assert value(built, "full", levels=401) == approx(exact, rel=2e-3)


@pytest.mark.parametrize("seed", range(4))
def test_with_losses_and_heads_foresight_and_a_fine_grid_agree_on_a_certain_future(seed):
    spec = multipurpose(seed, size=1, periods=6, convex=False)
    spec["reservoirs"]["r0"]["terminal_value"] = 2
    built = problem(spec, inflows={"model": "record", "values": {"r0": [30, 5, 0, 60, 10, 0]}})
    solution, found = solve(built, "foresight")
    assert solution.bound is None
    assert found.value == approx(value(built, "full", levels=401), rel=5e-3)


def test_some_reservoir_meets_a_shared_demand_under_aggregate():
    built = problem(multipurpose(2))
    assert value(built, "aggregate", levels=7) > 0.9 * value(built, "lp")


@given(SEEDS, st.integers(1, 4), st.booleans())
@settings(max_examples=15)
def test_a_plan_is_what_deciding_period_by_period_gives(seed, size, known):
    built = problem(multipurpose(seed, size, convex=known), inflow_known=known)
    for name in ("sop", "lp") if known else ("sop",):
        policy = solve(built, name)[0].policy
        planned = trace(built, policy).flows
        policy.plan = Policy.plan.__get__(policy)
        assert np.array_equal(trace(built, policy).flows.storage, planned.storage)


@pytest.mark.parametrize("name", ["full", "aggregate", "lp", "foresight"])
@pytest.mark.parametrize("decisions", ["grid", "interpolated"])
def test_twin_reservoirs_give_the_same_arrays_on_one_thread_and_two(name, decisions):
    spec = hydropower(3, size=4)
    nodes = spec["reservoirs"]
    first, second = list(nodes)[:2]
    nodes[first] = nodes[second]
    for pattern in spec["inflows"]["patterns"].values():
        pattern["inflow"][first] = pattern["inflow"][second]
    if decisions == "interpolated":
        spec["demands"] = {"town": {"from": [first, second], "amount": 20}}
    built, found = problem(spec), []
    options = {"levels": 9 if decisions == "grid" else 4} if name in ("full", "aggregate") else {}
    for count in (1, 2):
        set_threads(count)
        policy = solve(built, name, **options)[0].policy
        found.append(
            [*(array.values for array in policy.arrays().values()), *trace(built, policy).flows]
        )
    set_threads(None)
    for one, two in zip(*found, strict=True):
        assert np.array_equal(one, two, equal_nan=True)
