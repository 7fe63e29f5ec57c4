"""The `markov` inflows of a problem file."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from reservoir_cli.arrays import Floats
from reservoir_cli.inflows.markov import FIRST, Markov
from reservoir_cli.series.dates import month_named
from reservoir_cli.spec.cases import BY
from reservoir_cli.spec.checking import describe
from reservoir_cli.spec.document import Key, fold
from reservoir_cli.spec.quantities import FACTOR, FLOW, SHARE
from reservoir_cli.spec.schema.inflows import MarkovSpec, PatternSpec
from reservoir_cli.spec.values import Values
from reservoir_cli.spec.years import read_years

TOLERANCE = 1e-6
_KEY: Key = ("inflows",)


def is_series(raw: Any, names: tuple[str, ...] | list[str]) -> bool:
    """Whether a value is one series, and not a mapping from some of `names` to series."""
    if not isinstance(raw, dict):
        return True
    if any(name in names for name in raw):
        return False
    return any(fold(name) in ("values", "dates", "file", *BY) or month_named(name) for name in raw)


def build_markov(values: Values, spec: MarkovSpec, names: list[str]) -> Markov | None:
    chain = (_of_patterns if spec.years is None else _of_years)(values, spec, names)
    if chain is None:
        return None
    report, key = values.report, (*_KEY, "initial")
    if spec.initial.pattern is not None:
        if spec.initial.inflow:
            report.add((*key, "inflow"), "stands in place of a pattern; keep one")
        first = report.find(spec.initial.pattern, chain.patterns, (*key, "pattern"), "pattern")
        return replace(chain, initial_pattern=first)
    return _with_first(values, chain, spec, names) if spec.initial.inflow else chain


def _with_first(values: Values, chain: Markov, spec: MarkovSpec, names: list[str]) -> Markov:
    """With one more pattern, which only the first period has. It leads on as its nearest does."""
    assert chain.by_row is not None
    key, time = (*_KEY, "initial", "inflow"), values.time
    first = _pattern_inflow(values, PatternSpec(inflow=spec.initial.inflow), None, names, key[:-1])
    stated = {name.casefold() for name in spec.initial.inflow}
    unstated = chain.sites & [name.casefold() not in stated for name in names]
    if unstated.any() and values.report.is_sound(*key):
        values.report.add(key, f"has none for '{names[unstated.argmax()]}'; add it")
    nearest = chain.nearest_pattern(0, np.nan_to_num(first[:1]))
    # It cannot come in any other season, and must not widen the range of their inflows.
    first = np.where(time.row_season[:, None] == 0, first, chain.by_row[:, nearest[0]])
    by_row = np.concatenate([chain.by_row, first[:, None]], axis=1)
    return replace(
        chain,
        patterns=(*chain.patterns, FIRST),
        inflow=by_row[: time.periods],
        probability=np.pad(chain.probability, ((0, 0), (0, 0), (0, 1))),
        transition=np.concatenate([chain.transition, chain.transition[:, :, nearest]], axis=2),
        initial_pattern=len(chain.patterns),
        by_row=by_row,
    )


def _of_years(values: Values, spec: MarkovSpec, names: list[str]) -> Markov | None:
    """Each period draws one of the years, evenly, and the same one for all reservoirs."""
    assert spec.years is not None
    for part in sorted({"patterns", "states", "shares"} & spec.model_fields_set):
        values.report.add((*_KEY, part), "has no place beside years; keep one")
    if spec.initial.state is not None:
        values.report.add((*_KEY, "initial", "state"), "has no place beside years; remove it")
    if not (years := read_years(values, spec.years, names)):
        return None
    values.reserve(len(years) * len(names), (*_KEY, "years"))
    inflow, shape = np.stack(list(years.values()), axis=1), (values.time.periods, 1, len(years))
    chances = np.full(shape, 1 / len(years)), np.ones((*shape, 1)), np.ones(1)
    return Markov(
        values.time, ("normal",), tuple(years), inflow[: shape[0]], *chances, by_row=inflow
    )


def _of_patterns(values: Values, spec: MarkovSpec, names: list[str]) -> Markov:
    report, seasons = values.report, values.time.periods
    states = tuple(spec.states) or ("normal",)
    if len(set(states)) < len(states):
        report.add((*_KEY, "states"), "names a state twice; keep one")
    if not spec.patterns:
        report.add(
            (*_KEY, "patterns"), "is required; add at least one pattern, or a record under years"
        )
    count = len(spec.patterns)
    values.reserve(count * (len(names) + len(states) ** 2), (*_KEY, "patterns"))
    shares = _shares(values, spec, names)
    inflow = np.zeros((values.time.rows, count, len(names)))
    probability = np.zeros((seasons, len(states), count))
    transition = np.zeros((seasons, len(states), count, len(states)))
    for j, (name, pattern) in enumerate(spec.patterns.items()):
        key = (*_KEY, "patterns", name)
        inflow[:, j] = _pattern_inflow(values, pattern, shares, names, key)
        if pattern.probability is None and count > 1:
            report.add((*key, "probability"), "is required; add it")
        raw = 1 if pattern.probability is None else pattern.probability
        if is_series(raw, states):
            probability[:, :, j] = values.series(raw, SHARE, (*key, "probability"))[:seasons, None]
        else:
            probability[:, :, j] = _by_state(values, raw, states, (*key, "probability"))
        transition[:, :, j] = _next(values, pattern.next, states, probability[:, :, j], key)
    for s, state in enumerate(states if count else ()):
        if all(report.is_sound(*_KEY, "patterns", name, "probability") for name in spec.patterns):
            whose = f"the patterns' probabilities{f' in state {state!r}' if spec.states else ''}"
            key = (*_KEY, "patterns", next(iter(spec.patterns)), "probability")
            probability[:, s] = _summed(values, probability[:, s], (*key, state), whose)
    return Markov(
        values.time,
        states,
        tuple(spec.patterns),
        inflow[:seasons],
        probability,
        transition,
        _initial_state(values, spec.initial.state, states),
        by_row=inflow,
    )


def _shares(values: Values, spec: MarkovSpec, names: list[str]) -> Floats | None:
    key = (*_KEY, "shares")
    if not spec.shares:
        return np.ones(1) if len(names) == 1 else None
    shares = np.zeros(len(names))
    for name, raw in spec.shares.items():
        if (i := values.report.find(name, names, (*key, name), "reservoir")) is not None:
            shares[i] = values.number(raw, FACTOR, (*key, name))
    if abs(shares.sum() - 1) > 0.01 and values.report.is_sound(*key):
        values.report.notice(
            key, f"these sum to {shares.sum():.4g}, not 1, and are used as they are"
        )
    return shares


def _pattern_inflow(
    values: Values, spec: PatternSpec, shares: Floats | None, names: list[str], key: Key
) -> Floats:
    report, inflow = values.report, np.zeros((values.time.rows, len(names)))
    if (spec.total is None) == (not spec.inflow):
        if report.is_sound(*key):
            report.add(key, "needs either a total, or an inflow for each reservoir")
    elif spec.total is not None:
        total = values.series(spec.total, FLOW, (*key, "total"))[:, None]
        if shares is None and names:
            report.add((*_KEY, "shares"), "is required to divide a total among the reservoirs")
        inflow += total * (0 if shares is None else shares)
    for name, raw in spec.inflow.items():
        if (i := report.find(name, names, (*key, "inflow", name), "reservoir")) is not None:
            inflow[:, i] = values.series(raw, FLOW, (*key, "inflow", name))
    return inflow


def _by_state(values: Values, raw: Any, states: tuple[str, ...], key: Key) -> Floats:
    """(seasons, states). A state that is not named has no chance."""
    probabilities = np.zeros((values.time.periods, len(states)))
    if isinstance(raw, str):
        raw = {raw: 1}
    if not isinstance(raw, dict):
        values.report.add(key, f"must give a chance for each state, not be {describe(raw)}")
        return probabilities * np.nan
    for name, chance in raw.items():
        if (s := values.report.find(name, states, (*key, name), "state")) is None:
            return probabilities * np.nan
        probabilities[:, s] = values.series(chance, SHARE, (*key, name))[: len(probabilities)]
    return probabilities


def _summed(values: Values, probabilities: Floats, key: Key, whose: str) -> Floats:
    total = probabilities.sum(axis=-1, keepdims=True)
    if (wrong := np.abs(total[:, 0] - 1) > TOLERANCE).any():
        season = int(wrong.argmax())
        when = "" if wrong.all() else f" in {values.time.season_name(season)}"
        reason = f"{whose} sum to {total[season, 0]:.7g}{when}, not 1"
        values.report.add(key, f"{reason}; correct one (a fraction such as 1/3 is allowed)")
        return probabilities
    return np.asarray(probabilities / total)


def _next(values: Values, raw: Any, states: tuple[str, ...], chance: Floats, key: Key) -> Floats:
    """(seasons, states, next states)"""
    key, report = (*key, "next"), values.report
    rows = np.tile(np.eye(len(states)), (values.time.periods, 1, 1))
    if raw is None:
        if len(states) > 1 and report.is_sound(*key[:-1]):
            report.add(key, "is required where there are several states; add it")
        return rows

    def row(raw: Any, key: Key) -> Floats:
        return _summed(values, _by_state(values, raw, states, key), key, "the probabilities")

    def is_row(value: Any) -> bool:
        return not is_series(value, states) or (isinstance(value, str) and value in states)

    if not (isinstance(raw, dict) and any(map(is_row, raw.values()))):
        return np.repeat(row(raw, key)[:, None], len(states), axis=1)
    given = set()
    for name, probabilities in raw.items():
        if (s := report.find(name, states, (*key, name), "state")) is not None:
            rows[:, s] = row(probabilities, (*key, name))
            given.add(s)
    for s, state in enumerate(states):
        if s not in given and chance[:, s].any() and report.is_sound(*key):
            report.add(key, f"does not say what follows state '{state}'; add it")
    return rows


def _initial_state(values: Values, raw: Any, states: tuple[str, ...]) -> Floats:
    key = (*_KEY, "initial", "state")
    if raw is None:
        if len(states) > 1 and values.report.is_sound(*key[:-1]):
            values.report.add(key, f"is required; name one of {', '.join(states)}")
        return np.eye(len(states))[0]
    probabilities = _by_state(
        values, raw if isinstance(raw, dict | list) else str(raw), states, key
    )
    return _summed(values, probabilities, key, "the probabilities")[0]
