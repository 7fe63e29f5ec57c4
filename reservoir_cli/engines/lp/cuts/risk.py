"""How much the worst outcomes of a period count."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from reservoir_cli.arrays import Floats


@dataclass(frozen=True)
class Risk:
    """The mean is mixed with the CVaR, which is the mean of the worst `share` of the outcomes. A
    share of 0 is the one worst."""

    weight: float = 0.0
    share: float = 1.0

    def averse(self, probabilities: Floats, values: Floats) -> Floats:
        """Probabilities (n, sets, outcomes) under which the mean of the values (n, outcomes) is
        that mixture, from the true ones (sets, outcomes)."""
        if not self.weight:
            return np.broadcast_to(probabilities, (len(values), *probabilities.shape))
        order = np.argsort(values, axis=1, kind="stable")
        so_far = probabilities[:, order].swapaxes(0, 1).cumsum(axis=2)
        filled = np.minimum(so_far / max(self.share, 1e-300), so_far[..., -1:])
        worst = np.empty(filled.shape)
        np.put_along_axis(worst, order[:, None], np.diff(filled, prepend=0), axis=2)
        return (1 - self.weight) * probabilities + self.weight * worst
