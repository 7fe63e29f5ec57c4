"""A reservoir's label is for readers, and changes nothing else."""

import re

from tests.helpers import ROOT, definition

L17 = ROOT / "problems" / "l17.yaml"


def test_results_from_before_the_labels_are_of_the_same_problem():
    labelled = definition(L17)
    bare = definition(re.sub(r" +label: .*\n", "", L17.read_text("utf-8")))
    assert labelled.problem.reservoirs[-1].label == "Itaipu" != bare.problem.reservoirs[-1].label
    assert labelled.problem.names == bare.problem.names
    assert labelled.fingerprint == bare.fingerprint
    assert definition(L17, reservoirs__r13__capacity=7000).fingerprint != bare.fingerprint
