"""The probabilities that `ssdp` works with."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import multivariate_normal, norm

from reservoir_cli.methods.ssdp.probabilities import (
    between,
    normal_classes,
    normal_scores,
    posterior,
    transition,
)
from reservoir_cli.methods.ssdp.signals import wetness
from reservoir_cli.methods.ssdp.years import reduce
from reservoir_cli.model.calendar import Time


def test_five_classes_are_those_of_the_paper():
    values, share = normal_classes(5)
    np.testing.assert_allclose(values, [-1.72, -0.76, 0, 0.76, 1.72], atol=0.006)
    np.testing.assert_allclose(share, [0.107, 0.245, 0.296, 0.245, 0.107], atol=0.002)


def test_bayes_by_hand():
    # The likelihoods exp(-(1 -+ 0.6)^2 / 1.28) are in the ratio exp(1.875).
    both, even = np.array([-1.0, 1.0]), np.full(2, 0.5)
    right = 1 / (1 + np.exp(-1.875))
    np.testing.assert_allclose(
        posterior(both, even, both, even, 0.6), [[right, 1 - right], [1 - right, right]]
    )


@given(st.integers(0, 999), st.integers(1, 60), st.integers(1, 9), st.floats(-1, 1))
def test_the_marginals_return_to_the_weights(seed, count, classes, skill):
    random = np.random.default_rng(seed)
    weight, (values, share) = random.dirichlet(np.full(count, 3)), normal_classes(classes)
    probabilities = posterior(
        values, share, normal_scores(random.random(count), weight), weight, skill
    )
    np.testing.assert_allclose(probabilities.sum(axis=1), 1)
    np.testing.assert_allclose(share @ probabilities, weight, rtol=1e-3)


def test_transitions_are_bayes_on_the_joint_density():
    joint = np.array([[1, 0.5, 0.8], [0.5, 1, 0.3], [0.8, 0.3, 1]])  # state, flow, next state
    seen, (values, share) = np.array([0.76, -0.4]), normal_classes(5)
    probabilities = share * [
        multivariate_normal(cov=joint).pdf([*seen, v]) / norm.pdf(v) for v in values
    ]
    slopes = np.linalg.solve(joint[:2, :2], joint[:2, 2])
    found = transition(np.array(slopes @ seen), 1 - slopes @ joint[:2, 2], 5)
    np.testing.assert_allclose(found, probabilities / probabilities.sum())


def test_a_flow_is_shared_between_the_classes_around_it():
    values = normal_classes(3)[0]
    found = between(np.array([-9, values[2] / 4, 9]), 3)
    np.testing.assert_allclose(found, [[1, 0, 0], [0, 0.75, 0.25], [0, 0, 1]], atol=1e-12)


def test_equal_values_share_a_score_and_gaps_stay():
    found = normal_scores(np.array([0, np.nan, 0, 5, 9]), np.ones(5))
    np.testing.assert_allclose(found, norm.ppf([0.25, np.nan, 0.25, 0.625, 0.875]))


def test_one_wet_month_is_not_taken_for_a_wet_year():
    found = wetness(Time(12, True, step="month"), np.array([[40.0]]), np.array([10.0]))
    np.testing.assert_allclose(found[0], [[0, 0, 0], [1, 1 / 3, 1 / 12]])


def test_reduction_merges_common_years_and_keeps_the_spread():
    total = np.random.default_rng(0).lognormal(0, 0.5, 2000)
    kept, weight = reduce(total, np.full(2000, 1 / 2000), 30)
    assert 25 <= len(kept) <= 30
    assert weight.sum() == pytest.approx(1)
    assert weight @ total[kept] == pytest.approx(total.mean(), rel=0.005)
    assert weight @ total[kept] ** 2 == pytest.approx(np.mean(total**2), rel=0.02)
    assert max(weight[0], weight[-1]) < np.median(weight)
