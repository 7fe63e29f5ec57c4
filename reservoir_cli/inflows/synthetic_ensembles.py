"""Ensembles that are made up, to ask what a forecast would be worth.

In normal scores, the flow k periods ahead is what persists of the last one that is known, plus
news u. A forecast sees a noisy signal of the news, and its members spread about that signal:

    signal = r u + sqrt(1 - r^2) e,    member = r signal + sqrt(1 - r^2) e'

The errors e and e' are the news of past years at the same season, so they have the river's own
persistence and its correlation between sites. Such an ensemble has no bias and the right spread.
With r = 0 its members are the past years themselves.
"""

from __future__ import annotations

import zlib

import numpy as np

from reservoir_cli.arrays import Floats, Ints
from reservoir_cli.errors import UnfitError
from reservoir_cli.inflows.chains import reach_of
from reservoir_cli.inflows.ensembles import Forecaster
from reservoir_cli.inflows.fitting import at_mean_length, season_pools
from reservoir_cli.inflows.scores import place_among, rank_scores
from reservoir_cli.inflows.streams import FORECAST
from reservoir_cli.model.calendar import Time
from reservoir_cli.model.scenarios import Scenarios

_KNOTS, _FAR = 41, 8.0  # of a season's distribution, and the score that its tails reach


def perfect(scenarios: Scenarios, leads: int) -> Forecaster:
    return lambda t: list(scenarios.inflow[:, None, t : t + leads])


class Climate:
    """The past years as normal scores. A `known` inflow is the start of each forecast; otherwise
    that is the inflow of the period before."""

    def __init__(self, time: Time, past: Scenarios, leads: int, known: bool) -> None:
        self.time, self.leads, self.known = time, leads, known
        flow, self.season = at_mean_length(time, past), past.timeline.season
        years = max(flow[..., 0].size // time.periods, 1)
        self.reach = reach_of(time, years) // 6
        pools = season_pools(time, self.season, self.reach)
        self.tables = [self._table(flow[:, pool].reshape(-1, flow.shape[2])) for pool in pools]
        self.least = np.minimum(flow.min(axis=(0, 1)), 0.0)
        score = self.score = self._scores(flow, self.season)
        square = np.maximum(np.square(score).mean(axis=(0, 1)), 1e-9)
        lags = range(1, min(leads + 1, score.shape[1]))
        kept = [(score[:, lag:] * score[:, :-lag]).mean(axis=(0, 1)) / square for lag in lags]
        ahead = np.vstack([np.ones(len(square)), *kept, *[0 * square] * leads]).clip(0, 1)
        self.persistence = ahead[1 - known : leads + 1 - known]  # (leads, reservoirs)

    @staticmethod
    def _table(sample: Floats) -> tuple[Floats, Floats]:
        """Scores (knots,) and their flows (knots, reservoirs). The tails go straight on."""
        own, sample = rank_scores(len(sample)), np.sort(sample, axis=0)
        knots = np.linspace(min(own[0], -0.1), max(own[-1], 0.1), _KNOTS)
        flows = np.column_stack([np.interp(knots, own, site) for site in sample.T])
        inner, outer = flows[[8, -9]], flows[[0, -1]]
        ends = outer + (outer - inner) * (_FAR - knots[-1]) / (knots[8] - knots[0])
        return np.concatenate([[-_FAR], knots, [_FAR]]), np.vstack([ends[0], flows, ends[1]])

    def _scores(self, flow: Floats, seasons: Ints) -> Floats:
        """Of flows (n, periods, reservoirs)."""
        score = np.zeros(flow.shape)
        for season in np.unique(seasons).tolist():
            (knots, flows), own = self.tables[season], seasons == season
            for i in np.flatnonzero(flows[0] < flows[-1]):
                score[:, own, i] = place_among(flow[:, own, i], flows[:, i], knots)
        return score

    def _flows(self, score: Floats, seasons: Ints) -> Floats:
        flow = np.empty(score.shape)
        for k, season in enumerate(seasons.tolist()):
            knots, flows = self.tables[season]
            for i, site in enumerate(flows.T):
                flow[:, k, i] = np.interp(score[:, k, i], knots, site)
        return np.asarray(np.maximum(flow, self.least))

    def _start(self, score: Floats, n: Ints | int, t: Ints | int) -> Floats:
        """(..., 1, reservoirs): the last score that is known."""
        last = np.asarray(t) - (not self.known)
        return np.asarray(score[n, np.maximum(last, 0)] * (last >= 0)[..., None])[..., None, :]

    def news(self, season: int, leads: int, reach: int) -> Floats:
        """(runs, leads, reservoirs), of the past runs that start within `reach` of this season."""
        length = self.score.shape[1]
        apart = np.abs(self.season[: max(length - leads + 1, 0)] - season)
        around = self.time.periods - apart if self.time.cyclic else apart
        first = np.flatnonzero(np.minimum(apart, around) <= reach)
        if not len(first):
            raise UnfitError(f"the years to learn from hold no run of {leads} periods for members")
        n, t = (part.ravel() for part in np.meshgrid(np.arange(len(self.score)), first))
        paths = self.score[n[:, None], t[:, None] + np.arange(leads)]
        return paths - self.persistence[:leads] * self._start(self.score, n, t)

    def forecaster(
        self, scenarios: Scenarios, skill: Floats | None, members: int, seed: int
    ) -> Forecaster:
        """`skill` (leads,) is the correlation of the members' mean score with the true one. It is
        never less than persistence gives. Without it, the members are past years."""
        score = self._scores(at_mean_length(self.time, scenarios), scenarios.timeline.season)
        # A scenario's errors follow from its first inflow, and so not from its place in a batch.
        keys = [zlib.crc32(first.tobytes()) for first in scenarios.inflow[:, 0]]
        kept = np.minimum(self.persistence**2, 1 - 1e-9)
        told = 0 * kept if skill is None else (skill[:, None] ** 2 - kept) / (1 - kept)
        seen, unseen = np.sqrt(told.clip(0, 1)), np.sqrt(1 - told.clip(0, 1))

        def issue(t: int) -> list[Floats | None]:
            leads = self.leads if skill is None else min(self.leads, score.shape[1] - t)
            seasons = self.time.seasons_ahead(int(scenarios.timeline.season[t]), leads)
            leads, found = len(seasons), list[Floats | None]()
            past, r, rest = (
                self.news(int(seasons[0]), leads, self.reach * (skill is not None)),
                seen[:leads],
                unseen[:leads],
            )
            for n, key in enumerate(keys):
                lasting = self.persistence[:leads] * self._start(score, n, t)
                if skill is None:
                    paths = past[-members:]
                else:
                    random = np.random.default_rng([seed, FORECAST, key, t])
                    errors = past[np.resize(random.permutation(len(past)), members + 1)]
                    signal = r * (score[n, t : t + leads] - lasting) + rest * errors[0]
                    paths = r * signal + rest * errors[1:]
                found.append(self._flows(lasting + paths, seasons))
            return found

        return issue
