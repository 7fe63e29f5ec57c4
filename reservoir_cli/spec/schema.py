"""The keys of a problem file and of a config. Their docstrings are the reference manual's text."""

from __future__ import annotations

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, SkipValidation, WithJsonSchema

from reservoir_cli.spec.checking import Section
from reservoir_cli.spec.document import fold

FORMAT = 1
MAX_RESERVOIRS, MAX_DEMANDS, MAX_PERIODS = 2000, 2000, 100_000
MAX_TRANSFERS, MAX_DELAY, MAX_OBJECTIVES = 2000, 400, 50
MAX_YEARS, MAX_SCENARIOS = 100_000, 10_000_000


def _form(title: str, *types: str) -> Any:
    return WithJsonSchema({"title": title, "type": list(types)})


def _short_for(*keys: str, others: tuple[str, ...] = ()) -> Any:
    """Lets a series stand alone for a section in which it would be the value of these keys."""

    def expand(raw: Any) -> Any:
        is_section = isinstance(raw, dict) and not set(map(fold, raw)).isdisjoint(keys + others)
        return raw if is_section or raw is None else dict.fromkeys(keys, raw)

    return BeforeValidator(expand, json_schema_input_type=Any)


# These take several shapes, which `values.py` reads and explains better than a union could.
Quantity = Annotated[Any, _form("quantity", "number", "string")]
Series = Annotated[Any, _form("series", "number", "string", "array", "object")]
Curve = Annotated[Any, _form("curve", "number", "string", "object")]
Tiers = Annotated[Any, _form("tiers", "number", "string", "array", "object")]
Names = Annotated[Any, _form("name or list of names", "string", "number", "array")]
Odds = Annotated[Any, _form("probabilities", "number", "string", "array", "object")]
Range = Annotated[Any, _form("[first, last]", "array", "string", "integer")]
Column = Annotated[Any, _form("column", "string", "integer", "array", "object", "null")]
SeriesOrCurve = Annotated[Any, _form("series or curve", "number", "string", "array", "object")]
Step = Literal["day", "week", "month", "year"]


class UnitsSpec(Section):
    """The units of numbers that are written without one."""

    volume: str = ""
    """Such as hm3, ML or TAF. Without it volumes are abstract, and no number may carry a unit."""
    level: str = "m"
    """Of levels, heads and evaporation."""
    area: str = "km2"
    """Of the water's surface."""
    energy: str = "MWh"
    """Of generation; prices are per this unit."""
    money: str = ""
    """A label for rewards."""


class TimeSpec(Section):
    """How time is divided."""

    step: Step | None = None
    """The length of a period; absent for abstract periods."""
    horizon: Literal["finite", "cyclic"] | None = None
    """A fixed number of periods, or a year that repeats. Default: finite if `periods` is given."""
    periods: int | None = Field(default=None, ge=1, le=MAX_PERIODS)
    """The length of the horizon or of an abstract cycle. With a step it defaults to one year."""
    start: str | None = None
    """A month, a day (`1 April`) or a date. It begins the water year and every list by period.
    Default: 1 January or, for a finite horizon on a record, the record's first day."""
    discount: float = Field(default=1.0, gt=0, le=1)
    """The value of the next period's reward, per unit."""


class TurbineSpec(Section):
    """A power plant. State one of productivity, power and efficiency."""

    capacity: Series = None
    """The most that flows through it, or its rating if written as a power (`41 MW`)."""
    productivity: Curve = None
    """Energy per volume: a number, or a curve of `storage`, `level`, `head` or `flow`."""
    power: Curve = None
    """Energy per period, or power, as a curve of `flow`."""
    efficiency: Quantity = None
    """The share of the falling water's energy that is generated."""
    head: Quantity = None
    """A fixed head. Without it the head is the reservoir's level less the tailwater's."""
    tailwater: Curve = None
    """The level below the dam: a number, or a curve of `flow`."""
    max_power: Series = None
    """The generator's rating."""
    head_at: Literal["start", "mean"] | None = None
    """When in the period the head is read. Default: start for productivity, else mean."""


class RampSpec(Section):
    """The most by which a release may change from one period to the next."""

    up: Series = None
    """The greatest rise. Written as a rate, it compares the two periods' rates."""
    down: Series = None
    """The greatest fall."""
    initial: Quantity = None
    """The release of the period before the first. Without it the first release is free."""


class ReleaseSpec(Section):
    """Hard limits on the controlled outflow in a period."""

    min: SeriesOrCurve = 0
    """Must be released. For a flow that may fall short at a cost, use a demand. A curve of
    `storage` or `level` is read at the period's start."""
    max: SeriesOrCurve = None
    """More leaves only as spill, from a full reservoir. It may be such a curve too."""
    ramp: Annotated[RampSpec | None, _short_for("up", "down", others=("initial",))] = None
    """A series alone limits both the rise and the fall. Storage limits outrank it."""


class GuideCurveSpec(Section):
    """The top of the conservation pool. Floods are held above it, and then let go."""

    storage: Series = None
    """The top, as a volume, a share of capacity or a level with its unit."""
    level: Series = None
    """The same as bare levels, in its place."""
    drawdown: Series = 1
    """The share of the water above it that is released in a period, as far as the outlet allows."""


class ReservoirSpec(Section):
    """A reservoir or, with a capacity of 0, a junction or a run-of-river plant."""

    capacity: Quantity
    """The greatest storage."""
    initial: Quantity = None
    """The storage at the start: a volume, a share of capacity or a level. It may lie outside the
    storage limits. Default: full."""
    minimum: Series = 0
    """No release takes the storage below this."""
    maximum: Series = None
    """The most that may be held at the end of a period. For a flood pool, see `guide_curve`."""
    guide_curve: Annotated[
        GuideCurveSpec | None, _short_for("storage", others=("level", "drawdown"))
    ] = None
    """The top of the conservation pool: a series alone, or with its `drawdown`."""
    final: Curve = None
    """The least storage at the end of a finite horizon, or `{min: ..., max: ...}`."""
    to: str | None = None
    """The reservoir that receives the outflow; absent if it leaves the system."""
    spill_to: str | None = None
    """Where the water that passes no turbine goes; `null` if it leaves. Default: as `to`."""
    delay: Quantity = 0
    """The travel time of the outflow, in periods or as a duration (`36 h`). A fraction is split
    between two periods."""
    in_transit: Series = None
    """What is under way to `to` at the start: a steady flow, or what arrives in each of the first
    periods. Default: nothing."""
    spill: bool = True
    """False forbids spill: all outflow must fit within the maximum release."""
    release: ReleaseSpec = ReleaseSpec()
    """Limits on the release."""
    curve: Curve = None
    """The `level`, the `area` or both, by `storage`."""
    evaporation: Series = None
    """A depth per period, or a rate (`4 mm/day`), over the mean area; below zero for net rain."""
    leakage: Curve = None
    """Lost in each period: a flow, a share of the starting storage, or a curve of `storage`."""
    spillway: Curve = None
    """Uncontrolled spill, as a curve of the period's mean `storage`."""
    turbine: TurbineSpec | None = None
    """The plant that the release passes through."""
    terminal_value: Tiers = None
    """The price of water left at the end of a finite horizon; a price may be given by state."""


class PenaltySpec(Section):
    """A cost of weight times the miss to the power of the exponent."""

    weight: Series = 1
    """The cost of a miss of one unit."""
    exponent: float = Field(default=1.0, gt=0, le=10)
    """1 is linear; more makes one large miss worse than several small ones."""
    relative: bool = False
    """Measure the miss as a share of the target."""


class TargetSpec(PenaltySpec):
    """A target, and the cost of missing it."""

    target: Series
    """The amount, storage or level aimed at."""


class BandSpec(Section):
    """Soft limits, on either side or both."""

    min: TargetSpec | None = None
    """Penalises ending a period below the target."""
    max: TargetSpec | None = None
    """Penalises ending a period above the target."""


class SupplyTurbineSpec(Section):
    """A plant on a demand's own pipeline."""

    productivity: Quantity
    """Energy per volume supplied."""
    capacity: Series = None
    """The most that flows through it."""


class LicenceSpec(Section):
    """The most that may be drawn in a year, with what is lost on the way."""

    volume: Quantity
    """For each year, or for the whole of an abstract horizon or cycle."""
    renews: str | None = None
    """The day on which it starts afresh, as `1 April`. Default: `time.start`."""
    used: Quantity = 0
    """What has been drawn on it when the first period starts."""


class TransferSpec(Section):
    """A canal, a pipe, a pump or a river split. It takes its water before the release."""

    source: str = Field(alias="from")
    """The node that it takes from. If it points upstream, it takes only what was in store."""
    to: str
    """The node that it delivers to."""
    capacity: Series = None
    """The most that it takes in a period."""
    minimum: Series = 0
    """The least that it must take: a hard limit."""
    cost: Tiers = None
    """Per volume taken."""
    loss: Quantity = 0
    """The share that is lost on the way."""
    energy: Quantity = 0
    """Used per volume taken, and bought at the first price of `rewards.energy`."""
    hands_off: Series = 0
    """It takes only from the part of the flow into its source that is above this."""
    share: Series = None
    """The most that it may take of that part."""


class DemandSpec(Section):
    """A use of water, served from one or more reservoirs."""

    sources: Names = Field(alias="from")
    """The reservoir or reservoirs that it draws on, in the order of drawing."""
    amount: Series
    """A volume per period, or a rate."""
    shortage: PenaltySpec = PenaltySpec(exponent=2, relative=True)
    """The cost of falling short. Default: the square of the share that is missing."""
    consumed: Annotated[Any, _form("true, false or a share", "boolean", "number", "string")] = True
    """True takes the water from the river, false leaves it there, and a share takes that part."""
    conduits: dict[str, Series] = Field(default_factory=dict)
    """By reservoir, the most that can be delivered from it."""
    turbine: SupplyTurbineSpec | None = None
    """A plant that the supply passes through."""
    intake: Literal["release", "lake"] = "release"
    """A lake intake draws before the release, and its water passes no turbine of the dam."""
    sill: Annotated[Any, _form("quantity, or one by reservoir", "number", "string", "object")] = (
        None
    )
    """The storage or level at which a lake intake stops."""
    licence: Annotated[LicenceSpec | None, _short_for("volume", others=("renews", "used"))] = None
    """A volume a year, alone or with its date."""
    loss: Quantity = 0
    """The share of a draw that is lost on the way. `amount` is what must arrive."""


class RewardsSpec(Section):
    """The terms of a period's reward, beside the demands' shortages. Costs are written positive."""

    energy: Tiers = None
    """The price of the whole system's energy."""
    energy_target: TargetSpec | None = None
    """The cost of generating less than a target, after what pumps use."""
    plant_target: dict[str, TargetSpec] = Field(default_factory=dict)
    """By reservoir, the cost of its plant generating less than a target."""
    release: dict[str, Tiers] = Field(default_factory=dict)
    """By reservoir, the benefit per volume released."""
    supply: dict[str, Tiers] = Field(default_factory=dict)
    """By demand, the benefit per volume supplied."""
    level: dict[str, BandSpec] = Field(default_factory=dict)
    """By reservoir, targets for its level."""
    storage: dict[str, BandSpec] = Field(default_factory=dict)
    """By reservoir, targets for its storage."""
    flood: dict[str, Tiers] = Field(default_factory=dict)
    """By reservoir, the damage by its whole outflow: tiers, or a target not to be passed."""
    spill: dict[str, Tiers] = Field(default_factory=dict)
    """By reservoir, the cost per volume spilled."""
    conveyance: dict[str, dict[str, Tiers]] = Field(default_factory=dict)
    """By demand and then by reservoir, the cost per volume drawn."""


class ObjectiveSpec(Section):
    """A named measure of operation, which every result reports."""

    of: Literal["shortage", "supply", "outflow", "spill", "storage", "level", "energy"]
    """What is measured in each period. A storage or a level is that at its end."""
    at: Names = None
    """A demand or a reservoir, or several to be summed. Default: the whole system."""
    above: Series = None
    """Measure only the part above this."""
    below: Series = None
    """Measure only how far it is below this."""
    exponent: float = Field(default=1.0, gt=0, le=10)
    """The power that each period's figure is raised to."""
    statistic: Annotated[Any, _form("word or share", "string", "number")] = "mean"
    """mean, annual, total, min, max, count, reliability, a quantile (`95%`), or cvar (`cvar
    10%`)."""
    sense: Literal["min", "max", "minimise", "maximise", "minimize", "maximize"] | None = None
    """Which way is better. Default: less of a shortage, an outflow, a spill or a distance."""
    weight: float = Field(default=0.0, ge=0, le=1e30)
    """Also counts it in the reward, so that any method can pursue it."""


class PatternSpec(Section):
    """One set of inflows that a period may bring."""

    total: Series = None
    """The inflow to the whole system, divided by `shares`."""
    inflow: dict[str, Series] = Field(default_factory=dict)
    """By reservoir, in place of a total."""
    probability: Odds = None
    """The chance of this pattern: one series, or one for each state."""
    next: Odds = None
    """By state, the chance of each following state. One set of chances serves all states."""


class InitialSpec(Section):
    """What is known of the first period."""

    state: Odds = None
    """Its state, or the chance of each."""
    pattern: str | None = None
    """Its pattern. Without one, the first pattern is drawn like the others."""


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


class FileSpec(Section):
    """A table of numbers. Every key but `file` is needed only where the file leaves it open."""

    file: Names = None
    """A CSV, text or spreadsheet file, relative to the YAML file; several are joined in order."""
    unit: str | None = None
    """Of the numbers: an amount per row, or a rate. Default: the problem's own unit."""
    sheet: str | None = None
    """The sheet of a workbook."""
    encoding: str | None = None
    """Such as cp1250."""
    separator: str | None = None
    """comma, semicolon, tab, bar, space or one character."""
    decimal: Literal[".", ",", "point", "comma"] | None = None
    """The decimal mark."""
    dates: Literal["day-first", "month-first", "year-first"] | None = None
    """The order of a date such as 01/02/03."""
    year_label: Literal["start", "end"] | None = None
    """Whether a water year is named for the calendar year of its start or of its end."""
    start: str | None = None
    """The first date of a file that has none, or whose years have two digits."""
    step: Step | None = None
    """The length of a row. Default: what the dates show, or else the problem's step."""
    where: dict[str, str] = Field(default_factory=dict)
    """Keep only the rows in which these columns have these values."""
    missing: Names = None
    """More marks or numbers that stand for a gap."""
    gaps: Literal["refuse", "interpolate", "seasonal", "zero"] = "refuse"
    """Fill gaps along a straight line, with the mean of that time of year, or with 0."""
    repeats: Literal["refuse", "first", "last", "mean"] = "refuse"
    """What to keep of a date that is given twice."""
    negative: Literal["refuse", "clip", "keep"] = "refuse"
    """Clip reads an inflow below zero as zero, and keep as a loss."""
    spread: bool = False
    """Let rows longer than the step be divided evenly."""


class ColumnSpec(FileSpec):
    """One column of a file. Under `columns`, absent keys are those of the record."""

    column: Column = None
    """Its heading, or its position counted from 1. A file with one column of numbers needs none."""
    scale: Quantity = 1
    """A factor on its numbers."""


class SeriesSpec(ColumnSpec):
    """A series, or one of a record's `columns`, whose absent keys are those of the record."""

    by_date: bool = False
    """For a series: give each period of the record the value of its own date, and not its
    season's mean."""


class RecordSpec(FileSpec):
    """Observed inflows."""

    model: Literal["record"] = "record"
    columns: dict[str, Column] = Field(default_factory=dict)
    """By reservoir: a column, a column with keys of its own, or a list of them to be summed."""
    values: dict[str, Series] = Field(default_factory=dict)
    """By reservoir, the inflows themselves, in place of a file."""
    forecast: Column = None
    """A column that holds, for each period, the forecast known at its start."""
    range: Range = None
    """The part of the file to use, as [first, last] years, months or dates."""
    train: Range = None
    """The part that methods learn from. Default: all that comes before `test`, or the whole."""
    test: Range = None
    """The part that policies are evaluated on. Default: all that follows `train`, or the whole."""


class SiteSpec(Section):
    """The statistics of one reservoir's inflow, by period."""

    mean: Series
    """A volume per period, or a rate."""
    deviation: Series = None
    """The standard deviation."""
    cv: Series = None
    """The deviation as a share of the mean, in its place."""
    skew: Series = 0
    """The coefficient of skewness."""
    lag1: Series = 0
    """The correlation with the period before."""
    higher_lags: list[Series] = Field(default_factory=list, max_length=29)
    """The correlations with two, three and more periods before."""


class ForecastSpec(Section):
    """Synthetic forecasts of the whole system's inflow from each period to the end of a season."""

    correlation: Series
    """Of the forecast with the inflow that then comes; 0 in periods that have no forecast."""
    season_end: Quantity = None
    """The season's last month, or the number of its last period. Default: the last period."""


class ParSpec(Section):
    """A periodic autoregression: stated by `sites`, or fitted to the record under `fit`."""

    model: Literal["par"]
    sites: dict[str, SiteSpec] = Field(default_factory=dict)
    """By reservoir."""
    correlation: Odds = 0
    """Between sites within a period: one series for all pairs, or `{a: {b: series}}`."""
    fit: RecordSpec | None = None
    """A record whose training part gives the statistics."""
    order: int = Field(default=1, ge=1, le=30)
    """The number of lags to fit."""
    forecast: ForecastSpec | None = None
    """Forecasts that are drawn with the inflows, to find what forecasts would be worth."""
    in_sample: bool = False
    """Begin the evaluation with the very flows that methods learn from, which flatters them."""


class EvaluationSpec(Section):
    """The scenarios that evaluate a policy. A record is always replayed as it is."""

    scenarios: int | None = Field(default=None, ge=1, le=MAX_SCENARIOS)
    """How many to draw. Stating it forces a sample even where all could be listed."""
    years: int | None = Field(default=None, ge=1, le=MAX_YEARS)
    """The length of each, under a cyclic horizon."""
    exact_limit: int = Field(default=20_000, ge=0, le=MAX_SCENARIOS)
    """Markov scenarios are all listed if there are at most this many."""


class ProblemSpec(Section):
    """A system of reservoirs."""

    format: int = FORMAT
    """The version of this file format."""
    name: str | None = Field(default=None, min_length=1, max_length=200)
    """Default: the file's name."""
    description: str = ""
    """Free text."""
    units: UnitsSpec = UnitsSpec()
    """The units of bare numbers."""
    time: TimeSpec
    """Periods and horizon."""
    inflow_known: bool = True
    """Whether a period's inflow is seen before its release is chosen."""
    reservoirs: dict[str, ReservoirSpec] = Field(default_factory=dict)
    """By name, in any order."""
    demands: dict[str, DemandSpec] = Field(default_factory=dict)
    """By name."""
    transfers: dict[str, TransferSpec] = Field(default_factory=dict)
    """By name."""
    allocation: Literal["penalty", "linear", "quadratic"] = "penalty"
    """Share scarce water to minimise the stated penalties, by falling weight, or least squares."""
    rewards: RewardsSpec = RewardsSpec()
    """What operation earns and costs."""
    objectives: dict[str, ObjectiveSpec] = Field(default_factory=dict)
    """By name."""
    goal: Annotated[Any, _form("goal", "string", "object")] = None
    """What is sought, chosen by its key `kind`. Default: the greatest expected reward."""
    inflows: SkipValidation[MarkovSpec | RecordSpec | ParSpec]
    """The inflow model, chosen by its key `model`."""
    evaluation: EvaluationSpec = EvaluationSpec()
    """How policies are evaluated."""


class ConfigSpec(Section):
    """An experiment: a problem, methods, and values to sweep."""

    format: int = FORMAT
    """The version of this file format."""
    description: str = ""
    """Free text."""
    problem: Annotated[Any, _form("file name or problem", "string", "object")]
    """A problem file, relative to this one, or the problem itself."""
    set: dict[str, Any] = Field(default_factory=dict)
    """Changes to the problem, by dotted key."""
    seed: int = Field(default=0, ge=0, lt=2**63)
    """Fixes every random draw."""
    bound: bool = False
    """Give every run the tightest bound that can be proved, and its gap to it."""
    methods: Annotated[Any, _form("methods", "object", "array", "string")] = None
    """By name, each with its options; or a list of names. With the key `method`, the name is your
    own, for a variant of that method."""
    sweep: dict[str, list[Any]] = Field(default_factory=dict)
    """By dotted key under `problem.` or `methods.`, or `seed`: the values that `reso run` tries."""
