"""The hydrological state of each period: fitting it to the years, and reading it in operation."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray

from reservoir_cli.arrays import Bools, Floats, Ints, Labelled
from reservoir_cli.evaluation.policy import Observation
from reservoir_cli.inflows.forecasts import total_at
from reservoir_cli.methods.ssdp.options import State
from reservoir_cli.methods.ssdp.probabilities import (
    between,
    correlation,
    is_significant,
    normal_scores,
    regress,
    transition,
)
from reservoir_cli.methods.ssdp.years import Years
from reservoir_cli.model.calendar import Time

KINDS = get_args(State)
NONE, FLOW, FORECAST, BACKCAST, AUTO = range(len(KINDS))
_KNOTS, _SPANS = 101, 12
_FEWEST = {FLOW: 2, FORECAST: 2, BACKCAST: 8}  # years that a fit needs
_AXES = {
    "backcast": ("window",),
    "signal_scores": ("value_or_score", "knot"),
    "flow_scores": ("value_or_score", "knot"),
    "drift": ("coefficient",),
}


@dataclass(frozen=True)
class Signals:
    """All that turns an observation into a hydrological state, as a normal score; by season."""

    kind: Ints
    skill: Floats  # the correlation with the inflow that the state tells of
    mean_flow: Floats
    backcast: Floats  # slopes on the wetness of the recent past
    signal_scores: Floats
    flow_scores: Floats
    stand_in: Floats  # the slope on the last flow, for a forecast that is missing
    drift: Floats  # next state: slopes on state and flow; variance
    sites: Bools | None = None  # (reservoirs,) whose inflows are the flow; None for all

    def arrays(self) -> dict[str, Labelled]:
        found = {
            f"state_{name}": Labelled(values, ("season", *_AXES.get(name, ())))
            for name, values in vars(self).items()
            if name != "sites"
        }
        if self.sites is not None:
            found["state_sites"] = Labelled(self.sites.astype(np.int64), ("reservoir",))
        return found

    @classmethod
    def restore(cls, arrays: Mapping[str, NDArray[Any]]) -> Signals:
        parts = {part.name: arrays[f"state_{part.name}"] for part in fields(cls)[:-1]}
        return cls(**parts, sites=arrays["state_sites"] > 0 if "state_sites" in arrays else None)

    def flow(self, inflow: Floats) -> Floats:
        return total_at(inflow, self.sites)

    def score(self, time: Time, seen: Observation) -> Floats:
        """(n,). What has not been seen counts as normal."""
        t, kind = seen.season, self.kind[seen.season]
        last: Floats = np.zeros(len(seen))
        if len(seen.past_season) and kind != NONE:
            last = self.flow_score(int(seen.past_season[-1]), self.flow(seen.past_inflow[:, -1]))
        if kind == BACKCAST:
            recent = slice(-_windows(time)[-1], None)
            flow, season = self.flow(seen.past_inflow[:, recent]), seen.past_season[recent]
            signal = (wetness(time, flow, self.mean_flow[season])[:, -1] * self.backcast[t]).sum(-1)
        elif kind == FORECAST:
            signal = np.full(len(seen), np.nan) if seen.forecast is None else seen.forecast
        else:
            return last
        score = np.interp(signal, *self.signal_scores[t])
        return np.where(np.isnan(signal), self.stand_in[t] * last, score)

    def flow_score(self, season: int, flow: Floats) -> Floats:
        return np.asarray(np.interp(flow, *self.flow_scores[season]))

    def moves(self, season: int, score: Floats, flow: Floats, classes: int) -> Floats:
        """(..., classes): the probabilities of the next state, from this one and the period's total
        flow."""
        score, came = np.broadcast_arrays(score, self.flow_score(season, flow))
        if self.kind[(season + 1) % len(self.kind)] == FLOW:
            return between(came, classes)
        on_state, on_flow, variance = self.drift[season]
        return transition(on_state * score + on_flow * came, variance, classes)


def _windows(time: Time) -> tuple[int, int, int]:
    """The last period, quarter and year."""
    year = time.per_year or time.periods
    return 1, max(year // 4, 2), max(year, 3)


def wetness(time: Time, flow: Floats, usual: Floats) -> Floats:
    """(n, T + 1, windows): how the flows (n, T) before each period compare with the usual (T,)."""
    end = np.arange(len(usual) + 1)[:, None]
    start = np.maximum(end - _windows(time), 0)
    came, due = np.pad(np.cumsum(flow, axis=1), ((0, 0), (1, 0))), np.append(0, np.cumsum(usual))
    came, due = came[:, end] - came[:, start], due[end] - due[start]
    ratio = np.divide(came, due, out=np.ones(came.shape), where=due > 0)
    # The root takes out most of the skew. The part of a window that was not seen counts as usual.
    return np.asarray((np.sqrt(np.maximum(ratio, 0)) - 1) * (end - start) / _windows(time))


@dataclass(frozen=True)
class _Candidate:
    """One state of one period, over the years."""

    kind: int
    signal: Floats
    score: Floats
    outcome: Floats  # the normal score of the inflow that it tells of
    skill: float
    slopes: Floats | float = 0.0

    @property
    def pairs(self) -> int:
        return int((~np.isnan(self.score)).sum())


class _Fitter:
    def __init__(self, time: Time, years: Years, ends: Bools | None, sites: Bools | None) -> None:
        source, self.weight = years.source, years.weight
        self.time, self.ends = time, ends
        total = total_at(source.inflow, sites)
        self.flow = years.cut(total)
        self.mean = np.average(self.flow, axis=0, weights=self.weight)
        self.last = years.cut(np.pad(total[:, :-1], ((0, 0), (1, 0)), constant_values=np.nan))
        self.wetness = years.cut(wetness(time, total, self.mean[source.timeline.season])[:, :-1])
        forecast = np.full(total.shape, np.nan) if source.forecast is None else source.forecast
        self.forecast = years.cut(forecast)

    def _outcome(self, t: int, span: int) -> Floats:
        """A scenario holds one year, so no outcome reaches beyond it."""
        return normal_scores(self.flow[:, t : t + span].sum(axis=1), self.weight)

    def _season(self, t: int) -> int | None:
        """The periods that are left of a stated season."""
        return None if self.ends is None else int(np.append(self.ends[t:], True).argmax()) + 1

    def candidate(self, kind: int, t: int) -> _Candidate:
        slopes: Floats | float = 0.0
        spans, season = [1], self._season(t)
        if kind == FORECAST:
            signal = self.forecast[:, t]
            left = min(self.time.periods - t, _windows(self.time)[-1])
            every = np.unique(np.linspace(1, left, _SPANS).round().astype(int)).tolist()
            spans = [season, 1] if season else every
        elif kind == BACKCAST:
            spans = [season or _windows(self.time)[1]]
            slopes, _ = regress(self.wetness[:, t], self._outcome(t, spans[0]), self.weight)
            signal = (self.wetness[:, t] * slopes).sum(axis=-1)
        else:
            signal = self.last[:, t] if kind == FLOW else np.zeros(len(self.weight))
        score = normal_scores(signal, self.weight)
        found = (
            _Candidate(kind, signal, score, y, correlation(score, y, self.weight), slopes)
            for y in (self._outcome(t, span) for span in spans)
        )
        return max(found, key=lambda candidate: abs(candidate.skill))

    def best(self, t: int) -> _Candidate:
        """The forecast, unless the last flow tells more of the same inflow; or else that flow."""
        flow = self.candidate(FLOW, t)
        if not np.isnan(self.forecast[:, t]).all():
            forecast = self.candidate(FORECAST, t)
            rival = correlation(flow.score, forecast.outcome, self.weight)
            if is_significant(forecast.skill, forecast.pairs) and abs(forecast.skill) >= abs(rival):
                return forecast
        return flow if is_significant(flow.skill, flow.pairs) else self.candidate(NONE, t)


def _knots(values: Floats, scores: Floats) -> Floats:
    """(2, knots): a table from value to score."""
    order = np.argsort(values)[: (~np.isnan(values)).sum()]
    order = order[np.linspace(0, len(order) - 1, _KNOTS).round().astype(int)]
    return np.array([values[order], scores[order]])


def fit_signals(
    time: Time,
    years: Years,
    kinds: list[int],
    ends: Bools | None,
    sites: Bools | None,
    notice: Callable[[str], None],
) -> tuple[Signals, Floats]:
    """Also the outcomes (periods, years), by which scenarios are weighted."""
    fitter, weight, chosen, dropped = _Fitter(time, years, ends, sites), years.weight, [], []
    for t, kind in enumerate(kinds):
        found = fitter.best(t) if kind == AUTO else fitter.candidate(kind, t)
        if found.pairs < _FEWEST.get(found.kind, 0):
            dropped += [t] if time.cyclic or t or kind == FORECAST else []
            found = fitter.candidate(NONE, t)
        chosen.append(found)
    if dropped:
        notice(
            f"ssdp has too few values to fit the {KINDS[kinds[dropped[0]]]} to in {len(dropped)} "
            f"of {time.periods} periods, first {time.season_name(dropped[0])}; they get no state"
        )
    flow_scores = [normal_scores(flow, weight) for flow in fitter.flow.T]
    # What follows a year's last period is the next year's first.
    after = np.append(chosen[0].score[1:], np.nan) if time.cyclic else np.zeros(len(weight))
    following = [found.score for found in chosen[1:]] + [after]
    drift, stand_in = np.zeros((time.periods, 3)), np.zeros(time.periods)
    for t, found in enumerate(chosen):
        seen = np.column_stack([found.score, flow_scores[t]])
        slopes, explained = regress(seen, following[t], weight)
        drift[t] = *slopes, 1 - explained
        stand_in[t] = correlation(normal_scores(fitter.last[:, t], weight), found.score, weight)
    signals = Signals(
        np.array([found.kind for found in chosen]),
        np.array([found.skill for found in chosen]),
        fitter.mean,
        np.array([np.zeros(len(_windows(time))) + found.slopes for found in chosen]),
        np.array([_knots(found.signal, found.score) for found in chosen]),
        np.array([_knots(*pair) for pair in zip(fitter.flow.T, flow_scores, strict=True)]),
        stand_in,
        drift,
        sites,
    )
    return signals, np.array([found.outcome for found in chosen])
