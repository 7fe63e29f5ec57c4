"""Quantiles of weighted values that arrive in batches."""

from __future__ import annotations

import numpy as np

from reservoir_cli.arrays import Floats

_EXACT_UP_TO = 250_000
_BITS = 14  # kept beyond that size: about four significant figures


class Distribution:
    """Exact while it is small; beyond that, close values are merged so that memory stays flat."""

    def __init__(self) -> None:
        self._values: list[Floats] = []
        self._weights: list[Floats] = []
        self._pending = 0

    def add(self, values: Floats, weight: Floats) -> None:
        """`values` is (n, ...) and `weight` (n,)."""
        self._values.append(values.ravel())
        self._weights.append(np.repeat(weight, values[0].size))
        self._pending += values.size
        if self._pending > _EXACT_UP_TO:
            fraction, exponent = np.frexp(np.concatenate(self._values))
            rounded = np.ldexp(np.rint(np.ldexp(fraction, _BITS)), exponent - _BITS)
            distinct, index = np.unique(rounded, return_inverse=True)
            self._weights = [np.bincount(index, np.concatenate(self._weights)).astype(float)]
            self._values, self._pending = [distinct], 0

    def _sorted(self) -> tuple[Floats, Floats]:
        values, weights = np.concatenate(self._values), np.concatenate(self._weights)
        order = np.argsort(values, kind="stable")
        return values[order], np.cumsum(weights[order]) / weights.sum()

    def quantiles(self, *shares: float) -> list[float]:
        """For each share, the least value that so much of the weight does not exceed."""
        values, below = self._sorted()
        index = np.searchsorted(below, np.array(shares) - 1e-9)
        return [float(value) for value in values[np.minimum(index, len(values) - 1)]]

    def cvar(self, share: float, highest: bool = False) -> float:
        """The mean of the lowest `share` of the weight, or of the highest."""
        values, below = self._sorted()
        within = np.maximum(below - (1 - share), 0.0) if highest else np.minimum(below, share)
        return float((np.diff(within, prepend=0.0) * values).sum() / share)

    def summary(self) -> dict[str, float]:
        names = ("min", "q05", "q25", "median", "q75", "q95")
        found = dict(zip(names, self.quantiles(0, 0.05, 0.25, 0.5, 0.75, 0.95), strict=True))
        top = max(float(values.max()) for values in self._values)
        return found | {"max": top, "cvar05": self.cvar(0.05)}


def standard_error(values: Floats, weight: Floats, kind: str) -> float | None:
    """Of the weighted mean. Listing every scenario, or replaying the one record, leaves none."""
    if kind == "exact" or (kind == "record" and len(values) == 1):
        return 0.0
    if len(values) == 1:
        return None
    spread = np.sum(weight * (values - np.sum(weight * values)) ** 2)
    return float(np.sqrt(spread / (len(values) - 1)))


def half_interval(values: Floats, weight: Floats, kind: str) -> float | None:
    """Half the width of that mean's 95% confidence interval."""
    if not (error := standard_error(values, weight, kind)):
        return error
    from scipy.special import stdtrit

    return error * float(stdtrit(len(values) - 1, 0.975))


def gap_closed(value: float, baseline: float, bound: float) -> float | None:
    """The share of the way from the baseline to the bound, in percent; None if there is no way."""
    if abs(bound - baseline) <= 1e-7 * max(abs(bound), abs(baseline)):
        return None
    return 100 * (value - baseline) / (bound - baseline) + 0.0
