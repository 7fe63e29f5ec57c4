"""The options of `risk-qp`."""

from __future__ import annotations

from typing import Literal

from pydantic import Field, ValidationInfo, field_validator

from reservoir_cli.evaluation.method import Options

CHOICES = ("point", "risk_aversion", "required_mean")


class RiskOptions(Options):
    points: int = Field(default=21, ge=2, le=1000)
    """Points on the frontier, at even steps of the mean."""
    point: int | None = Field(default=None, ge=1)
    """The point to adopt, from 1 (least variance) to `points` (greatest mean). Default: the knee
    under the goal mean-variance, and otherwise the greatest mean."""
    risk_aversion: float | None = Field(default=None, ge=0)
    """In place of `point`: adopt the greatest mean less half this times the variance. It is per
    unit of money."""
    required_mean: float | None = None
    """In place of `point`: adopt the least variance with at least this mean."""
    rule: Literal["fixed", "affine"] = "fixed"
    """Whether each release is fixed in advance, or also rises with the storage and the inflow."""
    settle: bool = True
    """Whether each point is settled on the simulator, which then gives the promise. False keeps
    the linear model's own schedules and promises."""
    objective: Literal["exact", "printed"] = "exact"
    """The linear model's reward: the problem's own, or equation 11 of Loaiciga and Mariño (1986),
    which serves only to reproduce that paper."""
    quantiles: Literal["normal", "empirical"] = "normal"
    """Whether the linear model takes the storage as normal, or counts the scenarios."""
    scenarios: int = Field(default=2000, ge=2, le=1_000_000)
    """Scenarios drawn for the linear model and the search. Up to ten times as many check a settled
    schedule. A record gives its own."""
    max_rounds: int = Field(default=10, ge=1)
    """The most times that a problem which is not linear is approximated."""
    max_steps: int = Field(default=40, ge=1)
    """The most steps of one search on the simulator."""

    @field_validator(*CHOICES)
    @classmethod
    def _one_choice(cls, value: float | None, info: ValidationInfo) -> float | None:
        if value is None or info.context:  # a second pass, after a fault, must not fail again
            return value
        if others := [name for name in CHOICES if info.data.get(name) is not None]:
            raise ValueError(f"picks a point, and so does {others[0]}; keep one")
        if info.field_name == "point" and value > info.data.get("points", value):
            raise ValueError(f"is past the last of {info.data['points']} points; lower it")
        return value
