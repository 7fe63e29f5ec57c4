"""The options of `mpc`."""

from __future__ import annotations

from typing import Annotated, Any, Literal

from pydantic import Field

from reservoir_cli.evaluation.method import Options

_Correlation = Annotated[float, Field(ge=0, le=1)]


class MpcOptions(Options):
    forecast: Literal["ensemble", "mean", "perfect", "history", "synthetic"] | None = None
    """The members of `inflows.ensemble`; their mean; the inflows that really follow; past years;
    or made-up members of a stated `skill`. Default: synthetic if a skill is given, else the
    ensemble if there is one, else history."""
    lead: int | None = Field(default=None, ge=1, le=1000)
    """The most periods that it looks beyond the known ones. Default: as far as the ensemble goes,
    or else 14 days, 8 weeks, 6 months or 3 other periods."""
    skill: _Correlation | Annotated[list[_Correlation], Field(min_length=1)] | None = None
    """Of synthetic forecasts: their correlation with what comes. A list runs evenly from the first
    lead to the last."""
    members: int = Field(default=30, ge=1, le=1000)
    """Of synthetic forecasts, and the most past years."""
    max_age: int | None = Field(default=None, ge=0, le=10_000)
    """The days for which an issue stays in use. Default: for one decision."""
    structure: Literal["tree", "fan"] | None = None
    """In a fan each member knows its own future from the next period on. In a tree, members share
    their decisions until they have drawn apart. Default: a tree, or a fan under a CVaR."""
    branches: int | None = Field(default=None, ge=1, le=1000)
    """The most branches at the forecast's end; like members are merged. Default: 60 on a grid, and
    12 in a program."""
    engine: Literal["dp", "lp"] | None = None
    """A storage grid, or a linear program. Default: the grid for one reservoir, unless it has a
    ramp, a delay, a licence, a transfer or a draw that may be held back."""
    levels: int | None = Field(default=None, ge=2, le=10_000)
    """Storage levels of the grid. Default: 101 for one reservoir, 21 for two and 11 for more."""
    cvar_weight: float = Field(default=0.0, ge=0, le=1)
    """The weight of the worst branches against the mean of them all."""
    cvar_share: float = Field(default=0.1, ge=0, le=1)
    """The share of the members that count as the worst; 0 is the one worst branch."""
    base: str = "auto"
    """The method that values the water left where a forecast ends, and decides without one."""
    base_options: dict[str, Any] = Field(default_factory=dict)
    """That method's options."""
    compare: bool = True
    """Also simulate the base policy alone and a perfect forecast, to show what forecasts earn."""
