"""A few of the referee's problems. `make referee` runs 2,000."""

import contextlib

import pytest

from reservoir_cli.errors import FaultError
from reservoir_cli.model.features import FEATURES
from tests.helpers import problem
from tests.referee.checks import referee
from tests.referee.problems import draw


def test_it_draws_every_feature():
    drawn = set()
    for seed in range(400):
        with contextlib.suppress(FaultError):
            drawn |= problem(draw(seed)).features.keys()
    assert not set(FEATURES) - drawn, "teach tests/referee/problems.py to draw these"


@pytest.mark.parametrize("seed", [*range(24), 450, 7038])
def test_no_method_claims_what_is_false(seed, tmp_path):
    assert not referee(seed, tmp_path).faults
