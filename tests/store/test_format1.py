"""Results of format 1 open whole and replay. Never write the files in format1/ or in
format1_additions/ again.

They are small runs on shipped problems, and some on synthetic records whose files are gone.
"""

from pathlib import Path

import numpy as np
import pytest

from reservoir_cli.experiments.replay import replay
from reservoir_cli.store.reader import Result
from tests.helpers import reso
from tests.small import METHODS

KEPT = sorted(Path(__file__).parent.glob("format1*/*.h5"))


def test_every_method_has_a_kept_result():
    assert {Result(file).summary.method for file in KEPT} == set(METHODS)


@pytest.mark.parametrize("file", KEPT, ids=lambda file: file.stem)
def test_a_kept_result_opens_and_replays(here, file):
    kept = Result(file)
    again = replay(kept, here / "again.h5")
    assert again.value == pytest.approx(kept.value, rel=1e-6)
    assert set(kept.trace_names()) <= set(again.trace_names())
    np.testing.assert_allclose(again.trace("inflow"), kept.trace("inflow"), rtol=1e-9)
    assert kept.summary.label in reso("show", str(file)).out
    assert reso("export", str(file), "-o", "tables").code == 0


def test_a_result_on_an_earlier_generator_opens_and_says_that_it_replays_on_other_draws(here):
    kept = Result(Path(__file__).parent / "other_draws" / "fitted.h5")
    again = replay(kept, here / "again.h5")
    assert kept.trace("inflow").shape == again.trace("inflow").shape == (2, 60, 1)
    assert "reso 0.1.0 may have drawn other inflows" in " ".join(again.summary.notices)
