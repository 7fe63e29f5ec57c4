"""The calls of kernels that nearly every run makes, whatever its method."""

from __future__ import annotations

import numpy as np

from reservoir_cli.engines.search.standard import StandardPolicy
from reservoir_cli.evaluation.simulator import Simulator
from reservoir_cli.model.calendar import Timeline
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.scenarios import Scenarios


def rehearse(problem: Problem) -> None:
    """Simulate the standard policy for one dry period."""
    first = Timeline(np.zeros(1, np.int64), np.zeros((1, 1), np.int64), np.array([-1]))
    dry = Scenarios(first, np.zeros((1, 1, problem.size)), np.ones(1))
    Simulator(problem).run(StandardPolicy(problem), dry)
