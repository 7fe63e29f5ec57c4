"""The options of `ssdp`."""

from __future__ import annotations

from typing import Annotated, Any, Literal, get_args

from pydantic import BeforeValidator, Field

from reservoir_cli.errors import suggest
from reservoir_cli.evaluation.method import Options
from reservoir_cli.spec.schema import MAX_YEARS

State = Literal["none", "flow", "forecast", "backcast", "auto"]


def _known_states(value: Any) -> Any:
    """One fault with a remedy, where the union would give one for each of its members."""
    words = [str(word).casefold() for word in (value if isinstance(value, list) else [value])]
    for word in words:
        if word not in get_args(State):
            raise ValueError(f"cannot be '{word[:60]}'; {suggest(word, get_args(State))}")
    return words if isinstance(value, list) else words[0]


class SamplingOptions(Options):
    levels: int = Field(default=51, ge=2, le=100_000)
    """Storage levels."""
    releases: int = Field(default=21, ge=2, le=10_000)
    """Evenly spaced targets that are tried in each state. The policy refines the best of them."""
    state: Annotated[State | list[State], BeforeValidator(_known_states)] = "auto"
    """The hydrological state, or a list with one for each period: none; the last period's flow;
    the problem's forecast; or a backcast, which is a regression on past flows. auto takes the
    state of Markov inflows, and otherwise the forecast or the flow where they tell something."""
    classes: int = Field(default=5, ge=1, le=50)
    """Values of the hydrological state."""
    season_end: str | None = None
    """The last month, or the number of the last period, of the season that is forecast. Default:
    the span that a forecast correlates with best, and a quarter of a year for a backcast."""
    sites: list[str] | None = Field(default=None, min_length=1)
    """The reservoirs whose own inflows the state tells of. Default: those of a synthetic forecast,
    or else the whole system."""
    scenarios: int = Field(default=100, ge=1, le=10_000)
    """The most scenarios. Of more years, similar ones are merged and their weights added."""
    years: int = Field(default=1000, ge=1, le=MAX_YEARS)
    """Years or horizons to draw where inflows are generated. A record gives all that it has."""
    weights: list[Annotated[float, Field(gt=0, le=1e30)]] | None = None
    """The relative probability of each year that is learnt from. Default: all alike."""
    persistence: bool = False
    """Make a year like the last one likelier to follow it, as far as annual flows correlate."""
    use_inflow: bool = True
    """False chooses each target without the period's inflow, even where that is known."""
    target: Literal["release", "storage"] = "release"
    """What is chosen. A storage is chosen without the period's inflow, which must then be known
    to steer to it."""
    main: str | None = None
    """The reservoir whose release is chosen. Default: that with the most useful storage."""
    tolerance: float = Field(default=1e-3, gt=0, lt=1)
    """A cyclic horizon has converged when a year adds the same to every state, within this
    share."""
    max_sweeps: int = Field(default=200, ge=1)
    """The most years that a cyclic horizon is iterated."""
