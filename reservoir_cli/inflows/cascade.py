"""Drawing from the coarsest time scale down, each level summing to the one above it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from reservoir_cli.arrays import Floats, Ints
from reservoir_cli.inflows.autoregression import Process, Statistics, prepare
from reservoir_cli.inflows.marginals import SCORES
from reservoir_cli.inflows.streams import CHECK, stream
from reservoir_cli.inflows.totals import blocks, has_months
from reservoir_cli.model.calendar import Time, Timeline

_BLOCK = 4096  # periods that are drawn together, where there are no totals to meet
_ROUNDS, _FLOWS, _YEARS = 3, 60_000, (150, 1500)  # of the trial draws
_MOST_SHIFT, _SPREADS = 0.6, (0.7, 1.8)


@dataclass(frozen=True)
class Level:
    """One time scale on a timeline."""

    season: Ints  # (T,)
    stretch: Floats  # (T,) each period's length over its season's mean length
    starts: Ints  # of the periods of the level above, and the end
    gain: Floats | None  # (those periods, sites): what a leap day adds to their totals


def levels_on(
    time: Time, line: Timeline, mean: Floats, totals: Mapping[str, Statistics]
) -> list[Level]:
    """The coarsest first."""
    season, stretch = line.season, time.row_stretch[line.row[0]]
    year, own_season, levels = np.maximum.accumulate(line.year), season, []
    for name, above in reversed(list(totals.items())):
        block = blocks(time, name)[season]
        first = np.flatnonzero(np.append(True, np.diff(year) | np.diff(block)))
        usual = np.add.reduceat(mean[own_season] * stretch[:, None], first)
        gain = usual / np.maximum(above.mean[block[first]], 1e-300)
        levels.append(Level(own_season, stretch, np.append(first, len(block)), gain))
        season, year, own_season = season[first], year[first], block[first]
        stretch, mean = np.ones(len(first)), above.mean
    starts = np.append(np.arange(0, len(season), _BLOCK), len(season))
    return [Level(own_season, stretch, starts, None), *levels[::-1]]


def draw(
    processes: Sequence[Process],
    levels: Sequence[Level],
    random: np.random.Generator,
    scores: Floats | None = None,
) -> tuple[Floats, int]:
    """The last level's flows (T, sites), and how many of them were raised to zero. `scores` gets
    their scores."""
    from reservoir_cli.inflows.par_kernels import autoregress

    # Each level has a stream of its own, so a longer run begins like a shorter one.
    streams = [*random.spawn(len(levels))[1:], random] if len(levels) > 1 else [random]
    sites, clipped = processes[0].lags.shape[1], 0.0
    flows = none = np.empty((0, sites))
    for process, level, own in zip(processes, levels, streams, strict=True):
        past = (process.opening @ own.standard_normal(len(process.opening))).reshape(-1, sites)
        totals = flows if level.gain is None else flows * level.gain
        flows = own.standard_normal((len(level.season), sites))
        kept = scores if scores is not None and level is levels[-1] else none
        periods = level.season, level.stretch, level.starts
        clipped += autoregress(process, past, *periods, totals, flows, kept) / len(flows)
    return flows, round(min(clipped, sites) * len(flows))


def _moments(scores: Floats, season: Ints, seasons: int, cyclic: bool) -> tuple[Floats, Floats]:
    """The mean and the deviation (seasons, sites) of scores (n, T, sites). Short periods borrow
    from their neighbours."""
    from scipy.ndimage import uniform_filter1d

    sums = np.zeros((2, seasons, scores.shape[2]))
    for total, part in zip(sums, (scores, scores**2), strict=True):
        np.add.at(total, season, part.mean(axis=0))
    sums /= np.maximum(np.bincount(season, minlength=seasons), 1)[:, None]
    mode = "wrap" if cyclic else "nearest"
    mean, square = uniform_filter1d(sums, 1 + 2 * (seasons // 100), axis=1, mode=mode)
    return mean, np.sqrt(np.maximum(square - mean**2, 1e-6))


def _rescored(process: Process, shift: Floats, spread: Floats, is_fine: bool) -> Process:
    """Its scores give the stated flows if they have this mean and deviation (seasons, sites).

    Days and weeks keep their wider wet side: a flood is sharper than an autoregression makes it,
    and would be too low without that.
    """
    score = (SCORES - shift[..., None]) / spread[..., None]
    place = np.interp(
        np.maximum(score, SCORES) if is_fine else score, SCORES, np.arange(len(SCORES))
    )
    below = np.minimum(place.astype(np.int64), len(SCORES) - 2)
    low, high = (np.take_along_axis(process.quantiles, k, 2) for k in (below, below + 1))
    return process._replace(quantiles=low + (place - below) * (high - low))


def prepare_all(time: Time, own: Statistics, totals: Mapping[str, Statistics]) -> list[Process]:
    """The coarsest first.

    Meeting totals that vary more than a level would by itself spreads its scores, and its flows
    would reach too low and too high. So trial draws measure that spread, and it is taken out.
    """
    processes = [prepare(one, time.cyclic) for one in (*totals.values(), own)]
    years = int(np.clip(_FLOWS // time.periods, *_YEARS))
    levels = levels_on(time, time.timeline(years), own.mean, totals) if totals else []
    for k, level in enumerate(levels[1:], 1):
        stated, shape = processes[k], processes[k].deviation.shape
        scores = np.empty((1 if time.cyclic else years // 2, len(level.season), shape[1]))
        for _ in range(_ROUNDS):
            for n, found in enumerate(scores):
                draw(processes[: k + 1], levels[: k + 1], stream(1, CHECK, n), found)
            shift, spread = _moments(scores, level.season, shape[0], time.cyclic)
            shift, spread = shift.clip(-_MOST_SHIFT, _MOST_SHIFT), spread.clip(*_SPREADS)
            processes[k] = _rescored(stated, shift, spread, has_months(time) and k == len(totals))
    return processes
