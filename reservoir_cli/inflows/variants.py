"""Years that are made from a record's own, so that a search cannot learn its droughts by heart.

Runs of whole years are drawn again, which keeps their floods and their persistence at any step.
Each year and each decade is then made a little wetter or drier, since rivers have longer spells
than a short record shows, and each run is moved a little earlier or later.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from reservoir_cli.inflows.fitting import at_mean_length
from reservoir_cli.model.calendar import Time
from reservoir_cli.model.scenarios import Scenarios

_RUN = 3.0  # years, on average
# Of the years' coefficient of variation. With it, decades vary as under a Hurst coefficient of 0.7.
_SCALING, _SPELL = 0.35, 10
_DEPTH, _DRY_WEIGHT = (0.5, 1.5), 0.1  # of a dry decade, in coefficients of variation
_SHIFT = 1 / 24  # of a year, at most


def with_variants(
    time: Time,
    record: Scenarios,
    copies: int,
    random: np.random.Generator,
    with_droughts: bool = False,
) -> Scenarios:
    """The record, and then so many variants of it on the same calendar.

    `with_droughts`, every third variant is far drier and less likely. A rule then learns what to do
    at storages that the record never fell to.
    """
    if not copies:
        return record
    years = at_mean_length(time, record)[:, record.year_index(time.periods)]
    years = years.reshape(-1, time.periods, years.shape[-1])
    totals = years.sum(axis=(1, 2))
    variation = min(float(totals.std() / max(abs(totals.mean()), 1e-300)), 1.0)
    deviation = _SCALING * variation
    season, count = record.timeline.season, copies * len(record)
    year = np.cumsum(np.diff(season, prepend=season[0]) < 0) if time.cyclic else 0 * season
    shape, reach = (count, year[-1] + 1), int(_SHIFT * time.periods) * time.cyclic
    # Each run of years begins at a year of its own choosing, and goes on from there.
    begins = np.maximum.accumulate(
        np.where(random.random(shape) < 1 / _RUN, np.arange(shape[1]), 0), axis=1
    )
    first, shift = (
        np.take_along_axis(random.integers(*span, shape), begins, 1)
        for span in ((0, len(years)), (-reach, reach + 1))
    )
    chosen = first + np.arange(shape[1]) - begins
    place = (chosen * time.periods + shift)[:, year] + season
    own, shared = random.normal(-0.5 * deviation**2, deviation, (2, *shape))
    factor = np.exp(own[:, year] + shared[:, year // _SPELL])
    is_dry = np.repeat(np.arange(copies + 1) % 3 == 2, len(record)) & with_droughts
    depth = random.uniform(*_DEPTH, shape)[:, year // _SPELL] * is_dry[len(record) :, None]
    factor *= np.exp(-variation * depth)
    repeated = record.take(np.tile(np.arange(len(record)), copies + 1))
    inflow, stretch = repeated.inflow.copy(), time.row_stretch[repeated.rows[len(record) :]]
    flat = years.reshape(-1, years.shape[-1])
    inflow[len(record) :] = flat[place % len(flat)] * (factor * stretch)[..., None]
    weight = repeated.weight * np.where(is_dry, _DRY_WEIGHT, 1.0)
    return replace(repeated, inflow=inflow, weight=weight / weight.sum(), forecast=None)
