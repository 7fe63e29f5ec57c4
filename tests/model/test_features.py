"""A problem knows its features, and the tables decide what takes it."""

import pickle

import pytest

from reservoir_cli.engines.dp.hydropower import HYDROPOWER
from reservoir_cli.engines.lp.support import CONVEX, RELAXATION
from reservoir_cli.evaluation.method import Fit, assess, table_of
from reservoir_cli.evaluation.registry import find_method, method_names
from reservoir_cli.model import features as uses
from reservoir_cli.model.feature_table import FeatureTable
from reservoir_cli.model.vectorised import VECTORISED
from tests.helpers import problem
from tests.plugins import Unruly

LAKE = """
time: {periods: 2}
reservoirs: {lake: {capacity: 10, initial: 5, turbine: {capacity: 4, productivity: 1}}}
rewards: {energy: 1}
inflows: {model: record, values: {lake: [1, 2]}}
"""


@pytest.fixture
def tides(monkeypatch):
    """A feature that no table knows, and that every problem has."""
    new = uses.Feature("tides", "tides", lambda problem: ["the sea reaches 'lake'"])
    monkeypatch.setattr(uses, "FEATURES", [*uses.FEATURES, new])
    return new


def test_a_problem_knows_its_features_and_where_it_uses_them():
    assert problem(LAKE).features == {}
    leaky = problem(LAKE, reservoirs__lake__leakage=1, inflow_known=False)
    assert set(leaky.features) == {uses.curved_losses, uses.unknown_inflow}
    assert "'lake'" in leaky.features[uses.curved_losses]
    assert pickle.loads(pickle.dumps(leaky)).features == leaky.features


@pytest.mark.parametrize("name", method_names())
def test_an_undeclared_feature_is_refused_by_every_built_in_method(name, request):
    method = find_method(name)
    options = method.options(**({"values": {"lake": [1, 1]}} if name == "observed" else {}))
    assert assess(method, problem(LAKE), options).refusal is None
    request.getfixturevalue("tides")
    refusal = assess(method, problem(LAKE), options).refusal
    assert "it cannot honour tides: the sea reaches 'lake'" in refusal


def test_an_undeclared_feature_turns_every_accelerator_and_bound_off(tides):
    for table in (HYDROPOWER, VECTORISED, CONVEX, RELAXATION):
        assert not table.covers(problem(LAKE)) and not table.bounds(problem(LAKE))


def test_a_plugin_without_a_table_approximates_only_what_is_new(request):
    leaky = problem(LAKE, reservoirs__lake__leakage=1)
    assert assess(Unruly(), leaky, Unruly.options()) == Fit()
    assert table_of(Unruly()).bounds(leaky)
    request.getfixturevalue("tides")
    (note,) = assess(Unruly(), problem(LAKE), Unruly.options()).approximations
    assert "the sea reaches 'lake'" in note
    assert not table_of(Unruly()).bounds(problem(LAKE))


def test_only_what_is_exact_or_relaxed_leaves_a_bound():
    leaky, note = problem(LAKE, reservoirs__lake__leakage=1), {uses.curved_losses: "since {}"}
    assert FeatureTable(relaxed=note).bounds(leaky) and not FeatureTable(relaxed=note).covers(leaky)
    assert not FeatureTable(approximated=note).bounds(leaky)
    assert FeatureTable(approximated=note).notices(leaky) == (
        "since the losses of 'lake' are not proportional to the storage above its minimum",
    )
