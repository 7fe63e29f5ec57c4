"""The keys of the inflow models."""

from __future__ import annotations

from typing import Literal

from pydantic import Field

from reservoir_cli.spec.checking import Section
from reservoir_cli.spec.schema.files import FileSpec
from reservoir_cli.spec.schema.forms import Column, Names, Probabilities, Quantity, Range, Series


class PatternSpec(Section):
    """One set of inflows that a period may bring."""

    total: Series = None
    """The inflow to the whole system, divided by `shares`."""
    inflow: dict[str, Series] = Field(default_factory=dict)
    """By reservoir, in place of a total."""
    probability: Probabilities = None
    """The chance of this pattern: one series, or one for each state."""
    next: Probabilities = None
    """By state, the chance of each following state. One set of chances serves all states."""


class InitialSpec(Section):
    """What is known of the first period."""

    state: Probabilities = None
    """Its state, or the chance of each."""
    pattern: str | None = None
    """Its pattern. Without one, the first pattern is drawn like the others."""
    inflow: dict[str, Series] = Field(default_factory=dict)
    """By reservoir, its inflow, in place of a pattern."""


class EnsembleSpec(FileSpec):
    """One site's ensemble forecasts. Columns with usual names are found without these keys."""

    file: Names
    """A table or a NetCDF file, or several. A name with `*` stands for a file for each issue."""
    unit: str | None = None
    """An amount per row, or a rate. Default: what the file states, or else the record's `unit`."""
    column: str | None = None
    """The site, in a file of several: its heading, its variable, or its name in a column of sites.
    Default: the reservoir's name."""
    issued: str | None = None
    """The column of each forecast's date of issue. Default: one so named, or a date in the file's
    name."""
    valid: str | None = None
    """The column of the dates that are forecast."""
    lead: str | None = None
    """In its place, a column of the hours or periods since the issue."""
    member: str | None = None
    """The column that names the member, where each has rows of its own."""
    stamps: Literal["start", "end"] = "start"
    """Whether a row's date or time is the start of its period, or the end."""
    scale: Quantity = 1
    """A factor on its numbers."""


class RecordSpec(FileSpec):
    """Observed inflows."""

    model: Literal["record"] = "record"
    columns: dict[str, Column] = Field(default_factory=dict)
    """By reservoir: a column, a column with keys of its own, or a list of them to be summed."""
    values: dict[str, Series] = Field(default_factory=dict)
    """By reservoir, the inflows themselves, in place of a file."""
    forecast: Column = None
    """A column that holds, for each period, the forecast known at its start."""
    ensemble: dict[str, EnsembleSpec] = Field(default_factory=dict)
    """By reservoir, the ensemble forecasts that were issued, for `mpc`."""
    range: Range = None
    """The part of the file to use, as [first, last] years, months or dates."""
    train: Range = None
    """The part that methods learn from. Default: all that comes before `test`, or the whole."""
    test: Range = None
    """The part that policies are evaluated on. Default: all that follows `train`, or the whole."""


class MarkovSpec(Section):
    """Inflow patterns whose probabilities depend on a hydrological state."""

    model: Literal["markov"]
    states: list[str] = Field(default_factory=list, max_length=100)
    """Their names. Without any, periods are independent."""
    initial: InitialSpec = InitialSpec()
    """The first period."""
    shares: dict[str, Quantity] = Field(default_factory=dict)
    """By reservoir, its part of each pattern's total."""
    patterns: dict[str, PatternSpec] = Field(default_factory=dict)
    """By name."""
    years: RecordSpec | None = None
    """In place of patterns, a record. Each period brings the inflows that it had in one of the
    years, drawn evenly. Years with gaps are left out, unless `gaps` fills them."""


class SpreadSpec(Section):
    """How one reservoir's inflow varies."""

    cv: Series = None
    """The standard deviation as a share of the mean."""
    skew: Series = 0
    """The coefficient of skewness."""
    percentiles: dict[str, Series] = Field(default_factory=dict, max_length=100)
    """The shape of the distribution, in place of a skew: by percentage, the flow that is not
    exceeded so often, as a share of the mean. They give the deviation too, unless it is stated."""
    lag1: Series = 0
    """The correlation with the period before."""
    higher_lags: list[Series] = Field(default_factory=list, max_length=29)
    """The correlations with two, three and more periods before."""


class SiteSpec(SpreadSpec):
    """The statistics of one reservoir's inflow, by period."""

    mean: Series
    """A volume per period, or a rate."""
    deviation: Series = None
    """The standard deviation, in place of a `cv`."""


class TotalsSpec(Section):
    """The statistics of the totals of years or months. Each is one number, or a list by month."""

    sites: dict[str, SpreadSpec] = Field(default_factory=dict)
    """By reservoir, for each that has an inflow."""
    correlation: Probabilities = 0
    """Between sites: one value for all pairs, or `{a: {b: value}}`."""


class ForecastSpec(Section):
    """Synthetic forecasts of the inflow from each period to the end of a season."""

    correlation: Series
    """Of the forecast with the inflow that then comes; 0 in periods that have no forecast."""
    season_end: Quantity = None
    """The season's last month, or the number of its last period. Default: the last period."""
    sites: list[str] | None = Field(default=None, min_length=1)
    """The reservoirs whose own inflows are summed and forecast. Default: the whole system."""


class ParSpec(Section):
    """A periodic autoregression: stated by `sites`, or fitted to the record under `fit`."""

    model: Literal["par"]
    sites: dict[str, SiteSpec] = Field(default_factory=dict)
    """By reservoir."""
    correlation: Probabilities = 0
    """Between sites within a period: one series for all pairs, or `{a: {b: series}}`."""
    years: TotalsSpec | None = None
    """Each year's total is drawn first, with these statistics, and its periods are made to sum to
    it."""
    months: TotalsSpec | None = None
    """The same for months, where periods are days or weeks."""
    fit: RecordSpec | None = None
    """A record whose training part gives the statistics."""
    order: int = Field(default=1, ge=1, le=30)
    """The number of lags to fit between periods. Years and months have their own."""
    forecast: ForecastSpec | None = None
    """Forecasts that are drawn with the inflows, to find the value of forecasts."""
    in_sample: bool = False
    """Begin the evaluation with the very flows that methods learn from, which flatters them."""
