"""What the base policy thinks the water is worth where a forecast ends."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from reservoir_cli.arrays import Floats, Ints
from reservoir_cli.engines.dp.grid import Grid
from reservoir_cli.evaluation.policy import Observation, Policy
from reservoir_cli.inflows.markov import Markov
from reservoir_cli.model.problem import Problem

_REMEMBERED = 60  # periods, or a year if that is longer; no policy looks further back


def states_along(problem: Problem, seen: Observation, paths: Floats, seasons: Ints) -> Ints | None:
    """(paths,): the likeliest Markov state once the `seasons` have passed."""
    if seen.state is None:
        return None
    state = np.repeat(seen.state, len(paths))
    if isinstance(chain := problem.inflows, Markov):
        for k, season in enumerate(seasons.tolist()):
            state = chain.likeliest_state(season, state, paths[:, k])
    return state


def at_the_end(problem: Problem, seen: Observation, paths: Floats, seasons: Ints) -> Observation:
    """The last period of each path (paths, leads, reservoirs) that follows one situation."""
    count, recent = len(paths), slice(-max(problem.time.per_year or 0, _REMEMBERED), None)

    def each(part: np.ndarray) -> np.ndarray:
        return np.repeat(part, count, axis=0)

    return Observation(
        seen.period + len(seasons) - 1,
        int(seasons[-1]),
        np.full(count, seasons[-1]),
        each(seen.storage),
        paths[:, -1] if problem.inflow_known else None,
        np.concatenate([each(seen.past_inflow[:, recent]), paths[:, :-1]], axis=1),
        np.append(seen.past_season[recent], seasons[:-1]),
        states_along(problem, seen, paths, seasons[:-1]),
        memory=each(seen.remembered(problem)),
    )


def prices_at(base: Policy, end: Observation, storages: Floats) -> Floats:
    """(paths, points, reservoirs): the water values at storages (1, points, reservoirs)."""
    shape = (len(end), *storages.shape[1:])
    every = end.take(np.repeat(np.arange(len(end)), shape[1]))
    found = base.water_values(
        replace(every, storage=np.broadcast_to(storages, shape).reshape(-1, shape[2]))
    )
    assert found is not None
    return np.nan_to_num(found).reshape(shape)


def value_table(base: Policy, grid: Grid, end: Observation) -> Floats:
    """(paths, grid states): the base policy's own table, or else its water values summed along one
    axis after another. Full reservoirs then count as 0, so that a dry path is never the better."""
    if (own := getattr(base, "end_values", None)) and (table := own(grid, end)) is not None:
        return np.asarray(table)
    storages = grid.storages.reshape(*grid.shape, -1)
    table = np.zeros((len(end), *grid.shape))
    for a, i in enumerate(grid.first.tolist()):
        line = storages[tuple(slice(None if b <= a else 1) for b in range(len(grid.shape)))]
        middles = np.delete(line, 0, a) - 0.5 * np.diff(line, axis=a)
        prices = prices_at(base, end, middles.reshape(1, -1, line.shape[-1]))[..., i]
        rises = prices.reshape(len(end), *middles.shape[:-1]) * grid.spacing[i]
        table += np.insert(rises.cumsum(axis=a + 1), 0, 0.0, axis=a + 1)
    table = table.reshape(len(end), -1)
    return table - table[:, -1:]
