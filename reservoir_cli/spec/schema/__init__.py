"""The keys of a problem file and of a config. Their docstrings are the reference manual's text."""

from __future__ import annotations

from typing import Annotated, Any, Literal

from pydantic import Field, SkipValidation

from reservoir_cli.spec.checking import Section
from reservoir_cli.spec.schema.forms import (
    Curve,
    Names,
    Quantity,
    Series,
    SeriesOrCurve,
    Step,
    Tiers,
    form,
    short_for,
)
from reservoir_cli.spec.schema.inflows import MarkovSpec, ParSpec, RecordSpec
from reservoir_cli.spec.schema.power import PowerSpec

FORMAT = 1
MAX_RESERVOIRS, MAX_DEMANDS, MAX_PERIODS = 2000, 2000, 100_000
MAX_TRANSFERS, MAX_DELAY, MAX_OBJECTIVES = 2000, 400, 50
MAX_YEARS, MAX_SCENARIOS = 100_000, 10_000_000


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
    discount: Quantity = 1.0
    """The value of the next period's reward, per unit; or a rate of interest, as `5%/year`."""


class TurbineSpec(Section):
    """A power plant. State one of productivity, power and efficiency."""

    capacity: Series = None
    """The most that flows through it, or its rating if written as a power (`41 MW`)."""
    productivity: SeriesOrCurve = None
    """Energy per volume: a series, or a curve of `storage`, `level`, `head` or `flow`."""
    power: Curve = None
    """Energy per period, or power, as a curve of `flow`."""
    efficiency: Quantity = None
    """The share of the falling water's energy that is generated."""
    head: Quantity = None
    """A fixed head. Without it the head is the reservoir's level less the tailwater's."""
    tailwater: Curve = None
    """The level below the dam: a number, or a curve of `level` by `flow`."""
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
    ramp: Annotated[RampSpec | None, short_for("up", "down", others=("initial",))] = None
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
    label: str = Field(default="", max_length=200)
    """The name that the report shows. Keys, flags and tables use the entry's own name."""
    initial: Quantity = None
    """The storage at the start: a volume, a share of capacity or a level. It may lie outside the
    storage limits. Default: full."""
    minimum: Series = 0
    """No release takes the storage below this."""
    maximum: Series = None
    """The most that may be held at the end of a period. For a flood pool, see `guide_curve`."""
    guide_curve: Annotated[
        GuideCurveSpec | None, short_for("storage", others=("level", "drawdown"))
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
    """Used per volume taken. It is bought at the first price of `rewards.energy`, or added to the
    load under `power`."""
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
    consumed: Annotated[Any, form("true, false or a share", "boolean", "number", "string")] = True
    """True takes the water from the river, false leaves it there, and a share takes that part."""
    conduits: dict[str, Series] = Field(default_factory=dict)
    """By reservoir, the most that can be delivered from it."""
    turbine: SupplyTurbineSpec | None = None
    """A plant that the supply passes through."""
    intake: Literal["release", "lake"] = "release"
    """A lake intake draws before the release, and its water passes no turbine of the dam."""
    sill: Annotated[Any, form("quantity, or one by reservoir", "number", "string", "object")] = None
    """The storage or level at which a lake intake stops."""
    licence: Annotated[LicenceSpec | None, short_for("volume", others=("renews", "used"))] = None
    """A volume a year, alone or with its date."""
    loss: Quantity = 0
    """The share of a draw that is lost on the way. `amount` is what must arrive."""
    smallest_cut: Quantity = 0
    """A share of the amount. Where a policy would cut the supply by less, it is met in full."""


class RewardsSpec(Section):
    """The terms of a period's reward, beside the demands' shortages. Costs are written positive."""

    energy: Tiers = None
    """The price of the whole system's energy."""
    energy_target: TargetSpec | None = None
    """The cost of generating less than a target, after what pumps use."""
    stored_energy: Tiers = None
    """The price of all the energy in store at the end of a finite horizon: each storage times the
    productivity of the plants from there down. A price may be given by state."""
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
    statistic: Annotated[Any, form("word or share", "string", "number")] = "mean"
    """mean, annual, total, min, max, count, reliability, a quantile (`95%`), or cvar (`cvar
    10%`)."""
    sense: Literal["min", "max", "minimise", "maximise", "minimize", "maximize"] | None = None
    """Which way is better. Default: less of a shortage, an outflow, a spill or a distance."""
    weight: float = Field(default=0.0, ge=0, le=1e30)
    """Also counts it in the reward, so that any method can pursue it."""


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
    power: PowerSpec | None = None
    """A load to be met at the least cost."""
    objectives: dict[str, ObjectiveSpec] = Field(default_factory=dict)
    """By name."""
    goal: Annotated[Any, form("goal", "string", "object")] = None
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
    problem: Annotated[Any, form("file name or problem", "string", "object")]
    """A problem file, relative to this one, or the problem itself."""
    set: dict[str, Any] = Field(default_factory=dict)
    """Changes to the problem, by dotted key."""
    seed: int = Field(default=0, ge=0, lt=2**63)
    """Fixes every random draw."""
    bound: bool = False
    """Give every run the tightest bound that can be proved, and its gap to it."""
    traces: Annotated[Any, form("all, none or a number", "string", "integer")] = "all"
    """How many scenarios' traces a result keeps. Values and metrics are always those of all."""
    methods: Annotated[Any, form("methods", "object", "array", "string")] = None
    """By name, each with its options; or a list of names. With the key `method`, the name is your
    own, for a variant of that method."""
    sweep: dict[str, list[Any]] = Field(default_factory=dict)
    """By dotted key under `problem.` or `methods.`, or `seed`: the values that `reso run` tries."""
