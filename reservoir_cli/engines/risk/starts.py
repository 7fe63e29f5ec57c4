"""Schedules from which the search on the simulator may start, beside those of the linear model."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from reservoir_cli.engines.risk.policy import Schedule
from reservoir_cli.evaluation.trace import Trace


def as_released(schedule: Schedule, trace: Trace) -> list[Schedule]:
    """With the releases that ramps, outlets and guide curves let through, if the problem has any.
    A target beyond such a limit has no slope, so no search would move it."""
    is_regulated = np.array([reservoir.is_regulated for reservoir in schedule.problem.reservoirs])
    released = np.einsum("n,nti->ti", trace.scenarios.weight, trace.flows.release)
    release = np.where(is_regulated, released, schedule.release)
    return [replace(schedule, release=release)] * bool(is_regulated.any())


def extremes(schedule: Schedule, trace: Trace) -> list[Schedule]:
    """To hold all water, and to let all go until the last period. A lake that is full or empty in
    every scenario has no scatter, which no linear model can know."""
    problem, periods = schedule.problem, len(schedule.release)
    least, most = (
        np.column_stack([getattr(reservoir, side)[:periods] for reservoir in problem.reservoirs])
        for side in ("release_min", "release_max")
    )
    water = (problem.initial + trace.scenarios.inflow.max(axis=(0, 1))) @ problem.reaches
    most = np.minimum(most, np.maximum(water, least))
    for i, reservoir in enumerate(problem.reservoirs):
        if (ramp := reservoir.ramp) is not None:
            most[:, i] = np.fmin(most[:, i], ramp.initial + np.cumsum(ramp.up[:periods]))
            least[:, i] = np.fmax(least[:, i], ramp.initial - np.cumsum(ramp.down[:periods]))
    drained = np.vstack([most[:-1], least[-1:]])
    return [replace(schedule, release=release) for release in (drained, least)]
