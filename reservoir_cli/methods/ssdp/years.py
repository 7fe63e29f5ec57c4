"""The years that are learnt from, and the scenarios that stand for them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reservoir_cli.arrays import Floats, Ints
from reservoir_cli.errors import InputError
from reservoir_cli.inflows.fitting import at_mean_length
from reservoir_cli.inflows.markov import Markov
from reservoir_cli.methods.ssdp.options import SamplingOptions
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.scenarios import Sampling, Scenarios


@dataclass(frozen=True)
class Years:
    """Whole years of a cyclic problem, in their order, or horizons of a finite one."""

    source: Scenarios
    index: Ints | None  # (years, periods) within the one long scenario of a cyclic problem
    weight: Floats

    def cut(self, series: NDArray[Any]) -> NDArray[Any]:
        """(years, periods, ...), from an array that is laid out like the source."""
        return series if self.index is None else series[0, self.index]

    def final_state(self) -> Floats:
        """(years, states): the probabilities of the Markov state that follows each year."""
        final, state = self.source.final_state, self.source.state
        if final is None or state is None:
            return np.ones((len(self.weight), 1))
        if self.index is None:
            return final
        return np.vstack([np.eye(final.shape[1])[state[0, 1:]], final])[self.index[:, -1]]


def listed_scenarios(problem: Problem, options: SamplingOptions) -> int | None:
    """How many scenarios a Markov model has, if all of them can be scenarios."""
    chain = problem.inflows
    if isinstance(chain, Markov) and chain.is_listable(Sampling(exact_limit=options.scenarios)):
        return int(chain.tree_sizes()[-1])
    return None


def training_years(problem: Problem, options: SamplingOptions, seed: int) -> Years:
    time, index = problem.time, None
    if listed_scenarios(problem, options):
        source = problem.inflows.evaluation(Sampling(exact_limit=options.scenarios), seed).all()
    else:
        source = problem.inflows.training(seed, options.years)
    weight = source.weight
    if time.cyclic:
        index = source.year_index(time.periods)
        weight = np.ones(len(index))
    if options.weights is not None:
        if len(options.weights) != len(weight):
            raise InputError(
                f"weights: has {len(options.weights)} values for {len(weight)} years to learn "
                "from; give one for each"
            )
        weight = weight * options.weights
    return Years(source, index, weight / weight.sum())


@dataclass(frozen=True)
class Sample:
    """The scenarios."""

    year: Ints  # (scenarios,) which of the years each one is
    weight: Floats  # (scenarios,)
    inflow: Floats  # (periods, scenarios, reservoirs) in periods of mean length


def choose_sample(problem: Problem, years: Years, most: int) -> Sample:
    chain, source = problem.inflows, years.source
    if isinstance(chain, Markov):
        inflow = years.cut(chain.inflow[source.timeline.season, source.pattern])
    else:
        inflow = years.cut(at_mean_length(problem.time, source))
    year, weight = reduce(inflow.sum(axis=(1, 2)), years.weight, most)
    return Sample(year, weight, np.ascontiguousarray(inflow[year].swapaxes(0, 1)))


def reduce(total: Floats, weight: Floats, most: int) -> tuple[Ints, Floats]:
    """At most so many years, each with the weight of its neighbours in total inflow.

    Groups are spaced by the root of the density, which moves the least probability: common years
    are merged, and droughts and floods are kept.
    """
    if len(total) <= most:
        return np.arange(len(total)), weight
    order = np.argsort(total, kind="stable")
    total, weight = total[order], weight[order]
    room = np.sqrt(weight * (np.gradient(total) + 1e-9 * (np.ptp(total) or 1.0)))
    group = ((np.cumsum(room) - room / 2) / room.sum() * most).astype(np.int64)
    kept, weights = [], []
    for members in np.split(np.arange(len(total)), np.flatnonzero(np.diff(group)) + 1):
        mean = np.average(total[members], weights=weight[members])
        distance = np.abs(total[members] - mean)
        # Two years of one weight always tie; the drier is kept, whatever the rounding.
        kept.append(members[(distance <= distance.min() + 1e-12 * mean).argmax()])
        weights.append(weight[members].sum())
    return order[kept], np.array(weights)
