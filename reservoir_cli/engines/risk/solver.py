"""The program as matrices, and the three questions that Clarabel is asked of them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from reservoir_cli.arrays import Floats, Ints
from reservoir_cli.engines.lp.conic import solve_conic
from reservoir_cli.engines.risk.algebra import Affine, Program, stack
from reservoir_cli.jit.threads import interruptible

_RANK = 1e-12  # directions with less than this share of the greatest variance are dropped
_THRIFT = 1e-6  # the cost of a surplus release, beside the steepest gain


@dataclass(frozen=True)
class Box:
    """Bounds on the variables."""

    low: Floats
    high: Floats

    def __and__(self, other: Box) -> Box:
        return Box(np.maximum(self.low, other.low), np.minimum(self.high, other.high))


@dataclass(frozen=True)
class Cones:
    """Constraints as Clarabel takes them: bound - matrix y lies in the cones."""

    matrix: Any
    bound: Floats
    cones: list[Any]

    def extended(self, matrix: Any, bound: Floats, cone: Any) -> Cones:
        whole = sparse.vstack([self.matrix, matrix], format="csc")
        return Cones(whole, np.append(self.bound, bound), [*self.cones, cone])


def minimise(square: Any, linear: Floats, within: Cones) -> tuple[Floats, Floats] | None:
    """The least y'(square)y / 2 + linear'y, and the duals. None if no y keeps the constraints."""
    data = (square, linear, within.matrix, within.bound, within.cones)
    return interruptible(lambda: solve_conic(data, ((1e-9, 1e-8), (1e-7, 1e-10), (1e-6, 1e-7))))


def _unit_rows(rows: list[Affine], width: int) -> tuple[Any, Floats]:
    matrix, centre = stack(rows, width)
    size = abs(matrix).max(axis=1).toarray().ravel() if len(centre) else centre
    used = size > 0
    return sparse.diags_array(1 / size[used]) @ matrix[used], centre[used] / size[used]


class Region:
    """The schedules that keep the water balance."""

    def __init__(self, program: Program) -> None:
        self.width = program.width
        self.box = Box(np.concatenate(program.low), np.concatenate(program.high))
        self.zero = _unit_rows(program.zero, self.width)
        self.positive = _unit_rows(program.positive, self.width)

    @property
    def free(self) -> Box:
        return Box(np.full(self.width, -np.inf), np.full(self.width, np.inf))

    def cones(self, box: Box) -> Cones:
        eye = sparse.eye_array(self.width, format="csr")
        fixed = np.abs(box.high - box.low) < 1e-12
        low, high = np.isfinite(box.low) & ~fixed, np.isfinite(box.high) & ~fixed
        equal = np.append(self.zero[1], box.low[fixed])
        rest = np.concatenate([self.positive[1], -box.low[low], box.high[high]])
        blocks = [-self.zero[0], eye[fixed], -self.positive[0], -eye[low], eye[high]]
        cones = [clarabel.ZeroConeT(len(equal)), clarabel.NonnegativeConeT(len(rest))]
        return Cones(sparse.vstack(blocks, format="csc"), np.append(equal, rest), cones)

    def nearest(self, box: Box, wanted: Box) -> Floats | None:
        """A point of `box` that lies outside `wanted` by the least in all."""
        low, high = np.flatnonzero(wanted.low > box.low), np.flatnonzero(wanted.high < box.high)
        count, base = len(low) + len(high), self.cones(box)
        eye, miss = sparse.eye_array(self.width, format="csr"), sparse.eye_array(count)
        blocks = [
            [base.matrix, None],
            [sparse.vstack([-eye[low], eye[high]]), -miss],
            [None, -miss],
        ]
        within = Cones(
            sparse.block_array(blocks, format="csc"),
            np.concatenate([base.bound, -wanted.low[low], wanted.high[high], np.zeros(count)]),
            [*base.cones, clarabel.NonnegativeConeT(2 * count)],
        )
        cost = np.append(np.zeros(self.width), np.ones(count))
        found = minimise(sparse.csc_array((len(cost), len(cost))), cost, within)
        return None if found is None else found[0][: self.width]


class Moments:
    """mean = level + gain'y - |curvature y|^2, and the variance is |noise + exposure y|^2."""

    def __init__(self, program: Program) -> None:
        self.width, root = program.width, np.sqrt(program.sample.spread_weight)
        gains, centres = stack(program.gains, self.width)
        self.level, self.gain = float(centres.sum()), gains.sum(axis=0)
        self.surplus = stack(program.surplus, self.width)[0].sum(axis=0)
        curvature = stack(program.squares, self.width)[0]
        self.curvature = curvature[np.diff(curvature.indptr) > 0]
        self.noise = root * sum((gain.noise.sum(axis=1) for gain in program.gains), 0.0)
        parts = [(np.zeros(0, np.int64), np.zeros((len(root), 0))), *program.exposures]
        self.exposed: Ints = np.concatenate([columns for columns, _ in parts])
        self.exposure = root[:, None] * np.hstack([noise for _, noise in parts])

    def mean(self, y: Floats) -> float:
        return float(self.level + self.gain @ y - np.square(self.curvature @ y).sum())

    def deviation(self, y: Floats) -> float:
        return float(np.linalg.norm(self.noise + self.exposure @ y[self.exposed]))


class Solver:
    """The mean and the variance, each scaled so that its greatest coefficient is 1."""

    def __init__(self, moments: Moments, within: Cones, risky: bool = True) -> None:
        """Unless `risky` the variance is left out, which spares factoring it."""
        used = slice(None if risky else 0)
        self.moments, width = moments, moments.width
        exposed, exposure = moments.exposed[used], moments.exposure[:, used]
        loss = 2 * (moments.curvature.T @ moments.curvature)
        self.mean_unit = max(np.abs(moments.gain).max(), loss.diagonal().max()) or 1.0
        # Covariances from a short record are singular. A factor of their own rank cannot be
        # indefinite by rounding, and it is smaller.
        _, sizes, axes = np.linalg.svd(exposure, full_matrices=False)
        factor = (sizes[:, None] * axes)[sizes**2 > _RANK * sizes.max(initial=0.0) ** 2]
        tilt = np.zeros(width)
        tilt[exposed] = 2 * moments.noise @ exposure
        self.is_risky = bool(len(factor))
        steepest = 2 * np.square(factor).sum(axis=0).max(initial=0.0)
        self.variance_unit = max(np.abs(tilt).max(), steepest) or 1.0
        factor /= np.sqrt(self.variance_unit)

        # A thin factor gets a variable for each of its rows; a wide one is multiplied out.
        extra = len(factor) if 2 * len(factor) < len(exposed) else 0
        size = width + extra
        pick = sparse.eye_array(size, format="csr")
        self.pad = pick[:width]
        self.within = Cones((within.matrix @ self.pad).tocsc(), within.bound, within.cones)
        if extra:
            rows = sparse.csr_array(factor) @ pick[exposed] - pick[width:]
            self.within = self.within.extended(rows, np.zeros(extra), clarabel.ZeroConeT(extra))
            risk = 2 * pick[width:].T @ pick[width:]
        else:
            risk = pick[exposed].T @ sparse.csr_array(2 * factor.T @ factor) @ pick[exposed]
        self.risk = sparse.triu(risk, format="csc"), tilt @ self.pad / self.variance_unit
        self.loss = (
            sparse.triu(self.pad.T @ loss @ self.pad, format="csc") / self.mean_unit,
            -moments.gain @ self.pad / self.mean_unit,
        )

    def weighted(self, on_mean: float, on_variance: float) -> Floats | None:
        """The best trade at these weights on the scaled mean and variance."""
        square, linear = (
            on_mean * loss + on_variance * risk
            for loss, risk in zip(self.loss, self.risk, strict=True)
        )
        found = minimise(square, linear, self.within)
        return None if found is None else found[0][: self.moments.width]

    def thrifty(self) -> Floats | None:
        """The greatest mean, with no water let go for nothing."""
        square, linear = self.loss
        found = minimise(square, linear + _THRIFT * self.moments.surplus @ self.pad, self.within)
        return None if found is None else found[0][: self.moments.width]

    def utility(self, aversion: float) -> Floats | None:
        """The greatest mean less aversion / 2 times the variance (eq. 23)."""
        ratio = min(aversion / 2 * float(self.variance_unit / self.mean_unit), 1e30)
        return self.weighted(1 / (1 + ratio), ratio / (1 + ratio))


class LeastVariance:
    """The least variance at a required mean (eqs. 29 and 30). Only a bound differs between means.

    With s the linear part of the mean less what is required, s >= |c|^2 is the cone
    |(s - 1, 2c)| <= s + 1. Both are counted in `span`, the range of the means.
    """

    def __init__(self, solver: Solver, span: float) -> None:
        self.solver, self.span, moments = solver, span, solver.moments
        gain = sparse.csr_array(moments.gain[None] / span)
        rows = sparse.vstack([gain, gain, 2 / np.sqrt(span) * moments.curvature]) @ solver.pad
        bound = np.append([1.0, -1.0], np.zeros(rows.shape[0] - 2))
        cone = clarabel.SecondOrderConeT(len(bound))
        if len(bound) == 2:
            rows, bound, cone = gain @ solver.pad, np.zeros(1), clarabel.NonnegativeConeT(1)
        self.within = solver.within.extended(-rows, bound, cone)
        self.rows = len(solver.within.bound) + np.arange(min(len(bound), 2))

    def __call__(self, mean: float) -> tuple[Floats, float] | None:
        """The schedule, and the risk aversion that would choose it."""
        solver, bound = self.solver, self.within.bound.copy()
        bound[self.rows] += (solver.moments.level - mean) / self.span
        found = minimise(*solver.risk, Cones(self.within.matrix, bound, self.within.cones))
        if found is None:
            return None
        price = found[1][self.rows].sum() * solver.variance_unit / self.span
        return found[0][: solver.moments.width], 2 / price if price > 0 else np.inf
