"""Fitting a generator to a problem's inflows, and drawing from it."""

from __future__ import annotations

import textwrap
from collections.abc import Callable

import numpy as np

from reservoir_cli.errors import InputError, UnfitError
from reservoir_cli.inflows.checks import fit_warnings
from reservoir_cli.inflows.par import Par
from reservoir_cli.inflows.record import Record, Span
from reservoir_cli.inflows.totals import MAX_SCORES
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.scenarios import Sampling, Scenarios
from reservoir_cli.reporting.escaping import visible
from reservoir_cli.spec.document import dump
from reservoir_cli.spec.generators import describe_par
from reservoir_cli.spec.problem import MAX_TRACE_CELLS

SAMPLE_YEARS = 100


def extent(span: Span) -> str:
    if span.edges is None:
        return f"a record of {len(span):,} periods"
    return f"the record from {span.edges[0]} to {span.edges[-1] - np.timedelta64(1, 'D')}"


def fitted(problem: Problem, order: int, seed: int) -> Par:
    model = problem.inflows
    if isinstance(model, Par):
        if order == 1:
            return model
        if model.record is None:
            raise InputError("--order is for a fit, and this generator is stated; see higher_lags")
        return Par.fitted(model.time, model.sites, model.record, order)
    if model.losing.any():
        raise UnfitError("a generator draws no flow below zero; set inflows.negative to clip")
    training = model.training(seed, 1000)
    if training.inflow[..., 0].size < 3 * problem.time.periods:
        raise InputError("the record has under three years, too few to fit a generator to")
    if model.sites.sum() * order > MAX_SCORES:
        raise UnfitError(f"sites times lags is above the limit of {MAX_SCORES}")
    return Par.fitted(problem.time, model.sites, training, order)


def fitted_yaml(problem: Problem, order: int, seed: int, notice: Callable[[str], None]) -> str:
    model, time = problem.inflows, problem.time
    source = (
        extent(model.train) if isinstance(model, Record) else f"the problem's {model.model} inflows"
    )
    generator = fitted(problem, order, seed)
    unit = f" in {problem.units.volume}" if problem.units.volume else ""
    heading = (
        f"# Fitted to {source}.\n# Volumes per period{unit}; lists "
        f"begin with {time.season_name(0)}.\n"
    )
    for warning in fit_warnings(generator, problem.names):
        notice(warning)
        lines = textwrap.wrap(f"Warning: {visible(warning)}.", 96)
        heading += "".join(f"# {line}\n" for line in lines)
    return heading + dump({"inflows": describe_par(generator, problem.names)})


def generate(
    problem: Problem, years: int, order: int, seed: int, notice: Callable[[str], None]
) -> Scenarios:
    """One long scenario or, under a finite horizon, one for each year."""
    if (cells := years * problem.time.periods * problem.size) > MAX_TRACE_CELLS:
        raise UnfitError(
            f"{cells:,} flows are above the limit of {MAX_TRACE_CELLS:,}; draw fewer years"
        )
    model = fitted(problem, order, seed) if problem.inflows.model != "markov" else problem.inflows
    for warning in fit_warnings(model, problem.names):
        notice(warning)
    sampling = Sampling(1, years) if problem.time.cyclic else Sampling(years)
    scenarios = model.evaluation(sampling, seed).all()
    if scenarios.clipped:
        share = scenarios.clipped / (years * problem.time.periods * model.sites.sum())
        notice(f"{share:.2%} of the generated flows fell below zero and were raised to it")
    return scenarios
