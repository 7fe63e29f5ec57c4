"""The limits on a release that follow the storage, the last release and the guide curve."""

from __future__ import annotations

import math

from reservoir_cli.jit.compiler import helper, inlined, only_with
from reservoir_cli.jit.simd import Number
from reservoir_cli.model.curve_kernels import curve_at
from reservoir_cli.model.losses import drained
from reservoir_cli.model.records import NONE, Part, Physics, Work


@only_with(Part.WORKS)
@helper
def regulate(physics: Physics, work: Work, row: int, i: int, start: float, water: Number) -> None:
    """Set the range of node `i`'s release. The outlet outranks the minimum release, that outranks
    the ramp, and the ramp outranks the guide curve."""
    node, limit, flows = physics.nodes[i], physics.limits[row, i], work.flows[i]
    rule, owed, outlet = physics.rules[row, i], limit.release_min, limit.release_max
    if node.min_curve != NONE:
        owed = curve_at(physics.knots, row, node.min_curve, start)
    if node.max_curve != NONE:
        outlet = curve_at(physics.knots, row, node.max_curve, start)
    lowest, highest = ramp_range(physics, work, row, i)
    least, most = max(owed, lowest), min(outlet, max(highest, owed))
    flows.owed, flows.most, flows.least = owed, most, min(least, most)
    if rule.drawdown > 0.0:
        lost = drained(physics, row, i, start, rule.guide) if node.lossy else 0.0
        flows.least = min(max(rule.drawdown * (water - lost - rule.guide), least), most)


@inlined
def ramp_range(physics: Physics, work: Work, row: int, i: int) -> tuple[float, float]:
    slot, rule = physics.nodes[i].slot, physics.rules[row, i]
    if slot == NONE or math.isnan(work.memory[slot]):
        return 0.0, math.inf
    last = work.memory[slot] * rule.length
    return last - rule.down, last + rule.up


@inlined
def release_range(physics: Physics, work: Work, row: int, i: int) -> tuple[Number, Number]:
    """Once the node's water is at hand."""
    if physics.nodes[i].regulated:
        return work.flows[i].least, work.flows[i].most
    return physics.limits[row, i].release_min, physics.limits[row, i].release_max


@only_with(Part.WORKS)
@helper
def split_outflow(
    physics: Physics, work: Work, row: int, i: int, outflow: Number
) -> tuple[Number, Number]:
    """A regulated node's release, and the volume by which that violates its limits."""
    flows = work.flows[i]
    release = min(outflow, flows.most)
    lowest, highest = ramp_range(physics, work, row, i)
    jump = max(lowest - release, 0.0) + max(release - highest, 0.0)
    return release, max(flows.owed - release, 0.0) + jump
