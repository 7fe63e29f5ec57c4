"""What the hydrological state says of the scenarios, period by period."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from reservoir_cli.arrays import Bools, Floats
from reservoir_cli.errors import InputError, spelt, suggest
from reservoir_cli.inflows.markov import Markov
from reservoir_cli.inflows.par import Par
from reservoir_cli.methods.ssdp.options import SamplingOptions
from reservoir_cli.methods.ssdp.probabilities import (
    correlation,
    normal_classes,
    normal_scores,
    posterior,
)
from reservoir_cli.methods.ssdp.signals import KINDS, NONE, Signals, fit_signals
from reservoir_cli.methods.ssdp.years import Sample, Years
from reservoir_cli.model.problem import Problem
from reservoir_cli.spec.generators import season_ends


@dataclass(frozen=True)
class Outlook:
    """States are l now and v next; scenarios are i."""

    probabilities: Floats  # (periods, l, i)
    moves: Floats  # (periods, l, i, v) as the operator expects them
    own_moves: Floats  # as they happen in the scenario, where it records its states
    share: Floats  # (l,) in the last period
    states: Signals | Markov  # what tells the state in operation

    @property
    def closing(self) -> Floats:
        """(v, i): the probabilities that it was scenario i which ended, given the state after
        it."""
        joint = (
            np.einsum("l,li,liv->vi", self.share, self.probabilities[-1], self.own_moves[-1])
            + 1e-300
        )
        return np.asarray(joint / joint.sum(axis=1, keepdims=True))


def own_chain(problem: Problem, options: SamplingOptions) -> Markov | None:
    """The problem's Markov model, if its states serve as they are."""
    chain = problem.inflows
    return chain if isinstance(chain, Markov) and options.state == "auto" else None


def wanted_kinds(problem: Problem, options: SamplingOptions) -> list[int]:
    periods = problem.time.periods
    words = options.state if isinstance(options.state, list) else [options.state] * periods
    if len(words) != periods:
        raise InputError(
            f"state: has {len(words)} values for {periods} periods; give one for each period, or "
            "a single word"
        )
    return [KINDS.index(word) if options.classes > 1 else NONE for word in words]


def stated_ends(problem: Problem, options: SamplingOptions) -> Bools | None:
    if options.season_end is None:
        return None
    try:
        return season_ends(problem.time, options.season_end)
    except ValueError as error:
        raise InputError(f"season_end: {error}") from None


def state_sites(problem: Problem, options: SamplingOptions) -> Bools | None:
    """(reservoirs,): those whose inflows the hydrological state tells of; None for all."""
    model = problem.inflows
    if options.sites is None:
        return model.forecasts.sites if isinstance(model, Par) and model.forecasts else None
    fed = [name for name, is_fed in zip(problem.names, model.sites, strict=True) if is_fed]
    for name in options.sites:
        if spelt(name, fed) is None:
            raise InputError(f"sites: no reservoir '{name}' has an inflow; {suggest(name, fed)}")
    return np.isin(problem.names, [spelt(name, fed) or name for name in options.sites])


def make_outlook(
    problem: Problem,
    options: SamplingOptions,
    years: Years,
    sample: Sample,
    notice: Callable[[str], None],
) -> Outlook:
    if chain := own_chain(problem, options):
        return _of_chain(chain, years, sample)
    kinds, ends = wanted_kinds(problem, options), stated_ends(problem, options)
    sites = state_sites(problem, options)
    signals, outcome = fit_signals(problem.time, years, kinds, ends, sites, notice)
    classes = options.classes if (signals.kind != NONE).any() else 1
    values, share = normal_classes(classes)
    flow = signals.flow(years.cut(years.source.inflow)[sample.year]).T
    probabilities = [
        posterior(values, share, scores[sample.year], sample.weight, skill)
        for scores, skill in zip(outcome, signals.skill, strict=True)
    ]
    moves = np.array([signals.moves(t, values[:, None], q, classes) for t, q in enumerate(flow)])
    return Outlook(np.array(probabilities), moves, moves, share, signals)


def _of_chain(chain: Markov, years: Years, sample: Sample) -> Outlook:
    """Each pattern keeps its true probabilities, shared among the scenarios that met it in that
    state."""
    assert years.source.state is not None and years.source.pattern is not None
    state, pattern = (
        years.cut(part)[sample.year].T for part in (years.source.state, years.source.pattern)
    )
    each = np.eye(len(chain.states))
    probabilities, moves = [], []
    for t, (states, patterns) in enumerate(zip(state, pattern, strict=True)):
        # The floor lends scenarios to a state in which none met the pattern.
        met = (each[:, states] + 1e-12) * sample.weight
        alike = np.array([np.bincount(patterns, row)[patterns] for row in met])
        found = (chain.probability[t][:, patterns] + 1e-300) * (met / alike)
        probabilities.append(found / found.sum(axis=1, keepdims=True))
        moves.append(chain.transition[t][:, patterns])
    own = np.concatenate([each[state[1:]], years.final_state()[None, sample.year]])
    share = np.einsum("i,il->l", sample.weight, each[state[-1]])
    expected = np.array(moves)
    return Outlook(
        np.array(probabilities),
        expected,
        np.broadcast_to(own[:, None], expected.shape),
        share,
        chain,
    )


def annual_correlation(years: Years) -> tuple[Floats, float]:
    """The normal score of each year's inflow, and its correlation with the year before."""
    scores = normal_scores(years.cut(years.source.inflow).sum(axis=(1, 2)), years.weight)
    return scores, correlation(scores[:-1], scores[1:], years.weight[1:])


def succession(outlook: Outlook, sample: Sample, scores: Floats, persistence: float) -> Floats:
    """(v, i, j): the probabilities that scenario j follows scenario i, when the new year opens in
    state v.

    Without persistence the middle axis has one entry.
    """
    opening = outlook.probabilities[0][:, None]
    if not persistence:
        return opening
    scores, weight = scores[sample.year], sample.weight
    joint = opening * posterior(scores, weight, scores, weight, persistence) / weight + 1e-300
    return np.asarray(joint / joint.sum(axis=-1, keepdims=True))
