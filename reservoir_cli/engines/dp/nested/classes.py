"""Inflow classes by K-means, season by season, and the Markov chain between them."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from reservoir_cli.arrays import Bools, Floats, Ints, Labelled
from reservoir_cli.engines.dp.nested.options import GridOptions
from reservoir_cli.engines.inflow_state import (
    FEWEST_PER_CLASS,
    TRAINING_YEARS,
    ChainOptions,
    chain_arrays,
    chain_from,
    chain_note,
    chain_shape,
    pattern_seen,
    record_years,
    restore_chain,
    state_seen,
)
from reservoir_cli.evaluation.method import Context
from reservoir_cli.evaluation.policy import Observation
from reservoir_cli.inflows.fitting import (
    at_mean_length,
    class_pools,
    class_samples,
    class_transitions,
    season_pools,
)
from reservoir_cli.inflows.markov import Markov
from reservoir_cli.model import features as uses
from reservoir_cli.model.calendar import Time
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.scenarios import Scenarios

_CLASSES, _PATTERNS = 5, 25


class ClassOptions(GridOptions):
    classes: int | None = Field(default=None, ge=1, le=50)
    """K-means classes of inflow in each period, as in the paper. Default: the smooth model that
    `full` plans on, without its drought index. Markov inflows keep their own states."""
    points: int | None = Field(default=None, ge=1, le=50)
    """Inflows that stand for the spread within each class; the paper has 1, the class's mean.
    Default: enough for 25 inflows a period in K-means classes, and else 1."""
    smoothing: float = Field(default=1.0, ge=0, le=1e6)
    """Imagined observations, at the period's own probabilities, added to each row of
    transitions between K-means classes."""
    years: int = Field(default=TRAINING_YEARS, ge=1, le=20_000)
    """Years or horizons drawn to learn from. A record gives its training part instead."""
    discount: float | None = Field(default=None, gt=0, le=1)
    """Per period, while planning or learning. Default: the problem's, by which the policy is
    always evaluated."""
    policy: Literal["look-ahead", "table"] | None = None
    """Decide afresh on the actual storage and inflow, or as in the paper look the action up for the
    nearest level and the inflow's class. Default: table for nrl's visited updates; else
    look-ahead."""


@dataclass(frozen=True)
class Hydrology:
    """The chain that a method plans on. In a fitted one, a state is the last period's class."""

    chain: Markov
    # (seasons, groups, classes, reservoirs): NaN outside a group's sites, infinite if unused.
    centres: Floats | None = None

    @classmethod
    def restore(cls, problem: Problem, arrays: Mapping[str, NDArray[Any]]) -> Hydrology:
        if "class_centre" not in arrays:
            return cls(restore_chain(problem, arrays))
        chain = _chain(problem.time, arrays["pattern_inflow"], arrays["pattern_probability"])
        return cls(chain, arrays["class_centre"])

    def arrays(self, problem: Problem) -> dict[str, Labelled]:
        chain, unit = self.chain, problem.units.volume
        if self.centres is None:
            return chain_arrays(problem, chain)
        return {
            "class_centre": Labelled(self.centres, ("season", "group", "class", "reservoir"), unit),
            "pattern_inflow": Labelled(chain.inflow, ("season", "pattern", "reservoir"), unit),
            "pattern_probability": Labelled(chain.probability, ("season", "state", "pattern")),
        }

    def discounted(self, discount: float) -> Hydrology:
        time = replace(self.chain.time, discount=discount)
        return replace(self, chain=replace(self.chain, time=time))

    @property
    def points(self) -> int:
        return len(self.chain.patterns) // len(self.chain.states)

    def state(self, seen: Observation) -> Ints:
        if self.centres is None:
            return state_seen(self.chain, seen)
        if not len(seen.past_season):
            return np.full(len(seen), self.chain.initial_state.argmax())
        return classify(self.centres[seen.past_season[-1]], seen.past_inflow[:, -1])

    def pattern(self, seen: Observation) -> Ints:
        """Under a fitted chain, the first of the inflow's class."""
        if self.centres is None:
            return pattern_seen(self.chain, seen)
        assert seen.inflow is not None
        return self.points * classify(self.centres[seen.season], seen.inflow)


def _chain(time: Time, inflow: Floats, probability: Floats) -> Markov:
    chain = Markov.of_classes(time, np.empty((time.periods, 0)), inflow, probability)
    return replace(chain, class_edges=None)


def _scaled(flow: Floats) -> Floats:
    """K-means on the flows themselves would spend most of its classes on rare floods."""
    return np.sqrt(np.maximum(flow, 0.0))


def classify(centres: Floats, inflow: Floats) -> Ints:
    """(n,): the nearest centre in each group of sites, as one number."""
    label = np.zeros(len(inflow), np.int64)
    for group in centres:
        own = ~np.isnan(group[0])
        distance = np.square(_scaled(inflow[:, None, own]) - _scaled(group[:, own])).sum(axis=2)
        label = label * len(group) + distance.argmin(axis=1)
    return label


def k_means(sample: Floats, classes: int) -> Floats:
    """(classes, sites), the driest first. Starting from equal slices leaves nothing to chance."""
    from scipy.cluster.vq import kmeans2

    scaled = _scaled(sample[np.argsort(sample.sum(axis=1), kind="stable")])
    slices = np.array_split(scaled, min(classes, len(scaled)))
    start = np.unique([part.mean(axis=0) for part in slices], axis=0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # a class may end up empty
        centres, label = kmeans2(scaled, start, iter=30, minit="matrix", check_finite=False)
    centres = np.square(centres[np.unique(label)])
    found = np.full((classes, sample.shape[1]), np.inf)
    found[: len(centres)] = centres[np.argsort(centres.sum(axis=1), kind="stable")]
    return found


def _smooth(options: ClassOptions, groups: int) -> ChainOptions | None:
    """The options of the shared inflow model, unless K-means is asked for or sites are grouped."""
    is_smooth = options.classes is None and groups == 1 and options.smoothing == 1
    return ChainOptions(points=options.points) if is_smooth else None


def _counts(problem: Problem, options: ClassOptions, groups: int) -> tuple[int, int]:
    """Classes in each group of sites, and points in each combination of classes."""
    years, time = record_years(problem), problem.time
    years = max(options.years if years is None else years, 1)
    samples = class_samples(time, years)
    classes = min(options.classes or _CLASSES, samples)
    points = options.points or max(1, _PATTERNS // classes**groups)
    return classes, min(points, samples if groups == 0 else -(-samples // classes))


def chain_size(problem: Problem, options: ClassOptions, groups: int) -> tuple[int, int]:
    """States and patterns."""
    if isinstance(chain := problem.inflows, Markov):
        return len(chain.states), len(chain.patterns)
    if (smooth := _smooth(options, groups)) is not None:
        return chain_shape(problem, smooth)[:2]
    classes, points = _counts(problem, options, groups)
    return classes**groups, classes**groups * points


def class_note(problem: Problem, options: ClassOptions, groups: int) -> tuple[str, ...]:
    if uses.unmodelled_inflows not in problem.features:
        return ()
    if (smooth := _smooth(options, groups)) is not None:
        return chain_note(problem, smooth)
    states, patterns = chain_size(problem, options, groups)
    classes = f" in {states} K-means classes" if states > 1 else ""
    return (f"reduces each period's inflows to at most {patterns}{classes}",)


def fit_classes(
    problem: Problem, options: ClassOptions, groups: Sequence[Bools], training: Scenarios
) -> tuple[Hydrology, Ints]:
    """The chain, and the pattern (n, T) of each training period.

    Each group of sites is classed apart. Within a combination of classes, the patterns are the
    means of equal slices by total inflow, so that each season's mean is kept.
    """
    time, flow, season = (
        problem.time,
        at_mean_length(problem.time, training),
        training.timeline.season,
    )
    if (smooth := _smooth(options, len(groups))) is not None:
        chain = chain_from(problem, smooth, training)
        pattern = np.zeros(flow.shape[:2], np.int64)
        for t, periods in enumerate(season_pools(time, season, 0)):
            nearest = chain.nearest_pattern(t, flow[:, periods].reshape(-1, problem.size))
            pattern[:, periods] = nearest.reshape(len(flow), -1)
        return Hydrology(chain), pattern
    classes, points = _counts(problem, options, len(groups))
    states = classes ** len(groups)
    centres = np.full((time.periods, len(groups), classes, problem.size), np.nan)
    inflow = np.zeros((time.periods, states * points, problem.size))
    frequency, pattern = np.zeros(inflow.shape[:2]), np.zeros(flow.shape[:2], np.int64)
    for t, periods in enumerate(class_pools(time, season)):
        sample = flow[:, periods].reshape(-1, problem.size)
        for g, sites in enumerate(groups):
            centres[t, g][:, sites] = k_means(sample[:, sites], classes)
        label = classify(centres[t], sample)
        order, sizes = np.lexsort((sample.sum(axis=1), label)), np.bincount(label)
        rank = np.argsort(order) - (sizes.cumsum() - sizes)[label]
        own = label * points + rank * points // sizes[label]
        members = np.bincount(own, minlength=states * points)
        np.add.at(inflow[t], own, sample / members[own, None])
        frequency[t] = members / len(sample)
        is_own = season[periods] == t
        pattern[:, periods[is_own]] = own.reshape(len(flow), -1)[:, is_own]
    frequency = frequency.reshape(time.periods, states, points)
    probabilities = class_transitions(time, season, pattern // points, frequency, options.smoothing)
    return Hydrology(_chain(time, inflow, probabilities), centres), pattern


def training_set(problem: Problem, options: ClassOptions, context: Context) -> Scenarios:
    years, classes = record_years(problem), options.classes or _CLASSES
    if (
        years is not None
        and options.classes
        and classes > max(1, years / FEWEST_PER_CLASS)
        and not problem.inflows.is_certain
    ):
        context.notice(
            f"{years} years of record are few for {classes} K-means classes; "
            f"try --option classes={max(1, years // FEWEST_PER_CLASS)}"
        )
    return problem.inflows.training(context.seed, options.years)


def all_sites(problem: Problem) -> Bools:
    sites = problem.inflows.sites
    return sites if sites.any() else ~sites
