"""The options of SDDP."""

from __future__ import annotations

from typing import Literal

from pydantic import Field

from reservoir_cli.engines.inflow_state import DroughtOptions


class SDDPOptions(DroughtOptions):
    usual_classes = (7, 9)  # each has cuts and a program of its own

    classes: int | None = Field(default=None, ge=1, le=50)
    """Inflow classes in each period, where a Markov model has to be fitted. Default: 7, or 9 for
    days."""
    max_iterations: int | None = Field(default=None, ge=1, le=1_000_000)
    """The most forward and backward passes; on a cyclic horizon, the most sweeps round the year.
    Default: 1,000 passes or 20 sweeps; fewer passes where they would take minutes."""
    max_cuts: int | None = Field(default=None, ge=1, le=100_000)
    """The most cuts kept for each period and outlook. Default: 300, or on a cyclic horizon 60;
    fewer there if they would take minutes."""
    tolerance: float = Field(default=1e-4, ge=0, lt=1)
    """Stop once the policy is within this share of the bound or, where that cannot be computed,
    once the estimate moves by less than this share."""
    cvar_weight: float = Field(default=0.0, ge=0, le=1)
    """The weight of the worst outcomes of each period against the mean of them all."""
    cvar_share: float = Field(default=0.1, ge=0, le=1)
    """The share of outcomes that count as the worst; 0 is the one worst outcome."""
    inflow_state: Literal["last", "class"] | None = None
    """What the cuts know of a generator or a record: each site's `last` inflow, or the `class` of
    their total. Default: last for a generator with a lag, unless classes are asked for."""
