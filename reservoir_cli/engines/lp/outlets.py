"""The rows of outlet curves, ramps and guide curves."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from reservoir_cli.arrays import Floats, Ints
from reservoir_cli.engines.lp.kinks import Deferred, Option
from reservoir_cli.engines.lp.program import Linear
from reservoir_cli.engines.lp.ranges import extremes
from reservoir_cli.model.curves import Curve
from reservoir_cli.model.works import GuideCurve, Ramp

if TYPE_CHECKING:
    from reservoir_cli.engines.lp.balance import Balance


def regulate(stage: Balance, i: int, release: Linear, spill: Linear, water: Linear) -> None:
    """`water` is what the reservoir would end with if it released nothing."""
    reservoir, program, row = stage.problem.reservoirs[i], stage.program, stage.tree.row
    if reservoir.min_curve is not None:
        lacking = stage.violation(i, "minimum release")
        for line in _lines(stage, i, reservoir.min_curve.scaled(-1.0)):
            program.require(release + lacking + line, low=0.0)
    # The release is at its most where one of these options holds.
    limit = reservoir.release_max[row]
    wide_open = [Option(release - np.where(np.isfinite(limit), limit, 0.0), limit)]
    if (curve := reservoir.max_curve) is not None:
        reach = limit + np.abs(curve.slope).max() * reservoir.capacity
        wide_open = [Option(release - line, reach) for line in _lines(stage, i, curve)]
        for option in wide_open:
            program.require(option.margin, high=0.0)
        limit = curve(stage.traced("start", i), row)
    limiting = np.zeros(len(row), np.int64)
    if reservoir.ramp is not None and (rising := _add_ramp(stage, i, reservoir.ramp, release)):
        limiting[stage.traced("most", i) < limit * (1 - 1e-12)] = len(wide_open)
        wide_open.append(rising)
    slack = 1e-9 * stage.unit
    is_open = stage.traced("release", i) >= stage.traced("most", i) - slack
    if reservoir.guide is not None:
        _add_drawdown(
            stage, i, reservoir.guide, release, water, wide_open, (1 + limiting) * is_open
        )
    if spill.terms and reservoir.can_spill:  # only a full lake spills, and past an open outlet
        high = reservoir.high[row]
        spills = (
            is_open & (stage.traced("spill", i) > slack) & (stage.traced("end", i) > high - slack)
        )
        starts, outlet = _outlet_by_start(stage, i)
        coming = stage.flow_range(i)[1] + extremes(reservoir, row)[0]
        most = np.maximum((starts - outlet).max(axis=1) + coming - high, 0.0)
        surplus, at = stage.end[i] + spill - high, np.where(spills, 0.0, -stage.unit)
        stage.kinks.at_most_surplus(spill - stage.excuse(), surplus, most, (-high, most), at)
        dry = Option(spill * -1.0, most)
        stage.kinks.one_of([dry, *wide_open], (1 + limiting) * spills)


def _lines(stage: Balance, i: int, curve: Curve) -> list[Linear]:
    top, row = stage.problem.reservoirs[i].capacity, stage.tree.row
    own = curve if len(curve.x) == 1 else curve.rows(row)
    return stage.kinks.lines_above(own, stage.start[i], top, stage.known_start(i))


def _add_ramp(stage: Balance, i: int, ramp: Ramp, release: Linear) -> Option | None:
    """Returns the option of rising as fast as it may."""
    program, row, slot = stage.program, stage.tree.row, stage.problem.memory.ramps[i]
    length, up, down = ramp.length[row], ramp.up[row], ramp.down[row]
    program.require(stage.carried[slot] * length - release, 0.0, 0.0)
    if stage.violation_cost is not None and not stage.with_rewards:
        return None  # storage limits outrank it, so it cannot make a problem infeasible
    up, down = (np.where(stage.is_unknown(slot), np.inf, side) for side in (up, down))
    rise, jump = release - stage.brought[slot] * length, stage.violation(i, "ramp")
    stage.ramp_rows[slot] = [
        program.require(rise - jump, high=up),
        program.require(rise + jump, -down),
    ]
    last = max(stage.water_range(i)[1].max(), np.nan_to_num(stage.problem.memory.initial[slot]))
    return Option(rise - np.where(np.isfinite(up), up, 0.0), up + 2 * last * length)


def _add_drawdown(
    stage: Balance,
    i: int,
    guide: GuideCurve,
    release: Linear,
    water: Linear,
    wide_open: list[Option],
    taken: Ints,
) -> None:
    """The release is at least its share of the excess, unless the outlet is wide open."""
    row, program = stage.tree.row, stage.program
    excess, share = water - guide.storage[row], guide.drawdown[row]
    if (
        not any(np.isfinite(option.reach).any() for option in wide_open)
        and not stage.problem.reservoirs[i].ramp
    ):
        program.require(release - excess * share, low=0.0)
        return
    drawn_down = Option(release - excess * share, stage.water_range(i)[1])
    if isinstance(stage.kinks, Deferred):
        stage.kinks.branch(drawn_down, wide_open)
        return
    is_whole = not stage.problem.reservoirs[i].ramp or bool(stage.ramp_rows)
    if is_whole:
        stage.kinks.one_of([drawn_down, *wide_open], taken)
    if stage.kinks.needs_ranges:
        sure = np.minimum(share, _sure_share(stage, i, guide))
        program.require(release + stage.excuse() - excess * sure, low=0.0)


def _outlet_by_start(stage: Balance, i: int) -> tuple[Floats, Floats]:
    """(nodes, points): start storages at which the outlet bends, and what it is sure to pass."""
    reservoir, row = stage.problem.reservoirs[i], stage.tree.row
    low, high = (side[:, None] for side in stage.start_range(i))
    starts, outlet = high, reservoir.release_max[row, None]
    if (curve := reservoir.max_curve) is not None:
        starts = np.hstack([low, high, np.clip(curve.rows(row).x, low, high)])
        outlet = curve(starts, row[:, None])
    if reservoir.ramp is not None:
        outlet = np.minimum(outlet, reservoir.ramp.up[row, None])
    return starts, outlet


def _sure_share(stage: Balance, i: int, guide: GuideCurve) -> Floats:
    """The part of any excess that the outlet is able to pass."""
    starts, outlet = _outlet_by_start(stage, i)
    row = stage.tree.row
    coming = stage.flow_range(i)[1] + extremes(stage.problem.reservoirs[i], row)[0]
    excess = starts + (coming - guide.storage[row])[:, None]
    shares = np.divide(outlet, excess, out=np.full(excess.shape, np.inf), where=excess > 0)
    return np.asarray(shares.min(axis=1))
