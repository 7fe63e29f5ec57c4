"""The scenarios that means, covariances and quantiles are taken from."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from reservoir_cli.arrays import Floats, Ints
from reservoir_cli.engines.inflow_state import record_years
from reservoir_cli.engines.risk.options import RiskOptions
from reservoir_cli.inflows.markov import Markov
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.risk import MeanVariance
from reservoir_cli.model.scenarios import Sampling, Scenarios

_MULTIPLE = 10  # times as many scenarios check a search as are searched on,
_MOST_CELLS = 2e6  # unless they have more periods and nodes in all than this
_SEARCHED_CELLS = 6e4  # simulated for one set of derivatives, unless too few scenarios are left
_FEWEST, _IN_A_TAIL = 100, 20


@dataclass(frozen=True)
class Sample:
    scenarios: Scenarios
    listed: bool = False  # every scenario is there, at its probability
    drawn: bool = False  # others could have been drawn instead

    @property
    def weight(self) -> Floats:
        return self.scenarios.weight

    @property
    def spread_weight(self) -> Floats:
        """The weights of squared deviations: a sample's are over n - 1 (eqs. 33 and 37)."""
        count = len(self.scenarios)
        return self.weight * (1 if self.listed else count / max(count - 1, 1))

    def mean(self, values: Floats) -> Floats:
        """Of (scenarios or 1, periods)."""
        return values[0] if len(values) == 1 else np.einsum("n,nt->t", self.weight, values)

    def deviation(self, noise: Floats) -> Floats:
        return np.sqrt((self.spread_weight[:, None] * noise**2).sum(axis=0))

    def quantile(self, noise: Floats, share: float | Floats) -> Floats:
        """The least value in each period that `share` of the weight does not exceed."""
        whole = np.broadcast_to(noise, (len(self.weight), noise.shape[1]))
        share = np.maximum(share - 1e-12, 0)  # so that 9 scenarios in 10 count as 0.9
        return np.quantile(whole, share, axis=0, weights=self.weight, method="inverted_cdf")


def _listable(problem: Problem, most: int) -> Markov | None:
    chain = problem.inflows
    return chain if isinstance(chain, Markov) and chain.tree_sizes()[-1] <= most else None


def sample_size(problem: Problem, most: int) -> int:
    if chain := _listable(problem, most):
        return int(chain.tree_sizes()[-1])
    return record_years(problem) or most


def draw(problem: Problem, most: int, seed: int) -> Sample:
    """A record's training windows, a whole Markov tree if it is small, or else `most` draws."""
    if chain := _listable(problem, most):
        return Sample(chain.evaluation(Sampling(exact_limit=most), seed).all(), listed=True)
    drawn = record_years(problem) is None and not problem.inflows.is_certain
    return Sample(problem.inflows.training(seed, most), drawn=drawn)


def checking_size(problem: Problem, options: RiskOptions) -> int:
    """The most scenarios that a settled schedule is checked on."""
    fitting = int(_MOST_CELLS / (problem.time.periods * problem.size))
    return max(options.scenarios, min(_MULTIPLE * options.scenarios, fitting))


def probes(problem: Problem) -> int:
    """About how many runs of the horizon one set of derivatives takes."""
    return 1 + 3 * len(problem.storing) + len(problem.memory) + 2 * len(problem.transfers)


def searched_size(problem: Problem, options: RiskOptions, available: int) -> int:
    limits = problem.goal.limits if isinstance(problem.goal, MeanVariance) else ()
    needed = max([_FEWEST] + [_IN_A_TAIL / (1 - limit.reliability) for limit in limits])
    fitting = _SEARCHED_CELLS / (problem.time.periods * problem.size * probes(problem))
    return min(available, options.scenarios, round(max(needed, fitting)))


def thinned(sample: Sample, count: int, also: Ints) -> Sample:
    """So many scenarios, spread from the driest to the wettest. Extreme ones decide the variance
    and the limits, so more of them are taken, at less weight. Those in `also` have no weight."""
    if count >= len(sample.weight):
        return sample
    total = sample.scenarios.inflow.sum(axis=(1, 2))[:, None]
    noise = total - sample.mean(total)
    favour = 1 + np.square(noise[:, 0] / (sample.deviation(noise)[0] or 1.0))
    order = total[:, 0].argsort(kind="stable")
    running = np.cumsum((sample.weight * favour)[order])
    chosen = order[np.searchsorted(running, (np.arange(count) + 0.5) / count * running[-1])]
    weight = np.append(1 / favour[chosen], np.zeros(len(also := np.unique(also))))
    scenarios = sample.scenarios.take(np.append(chosen, also))
    return Sample(replace(scenarios, weight=weight / weight.sum()))


def stand_in(problem: Problem) -> Sample:
    """Two made-up scenarios, which suffice to learn what is random in a model and what is not."""
    flows = np.ones(2) if problem.inflows.is_certain else np.array([0.5, 1.5])
    periods = problem.time.periods
    inflow = flows[:, None, None] * np.ones((periods, 1)) * problem.inflows.sites
    inflow *= problem.volume_scale / periods
    return Sample(Scenarios(problem.time.timeline(), inflow, np.full(2, 0.5)))
