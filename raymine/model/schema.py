"""The keys of a problem file. The JSON Schema is generated from these."""

# ruff: noqa: RUF012 (pydantic copies defaults)

from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator

from raymine.model.forms import (
    OR_ONE_TEXT,
    ByPeriod,
    ByPeriodOrFormula,
    Codes,
    Count,
    FileName,
    Finite,
    Formula,
    Length,
    LimitFormula,
    Periodic,
    Positive,
    Price,
    Rate,
    Section,
    StandIn,
    as_formula,
    has_words,
    is_number,
    periodic,
    short_form,
)

FORMAT = 1
MOST_PERIODS = 1000
MOST_REALISATIONS = 10_000
MOST_BLOCKS = 50_000_000  # of one mine
MOST_LOCATIONS = 200  # mines, and again nodes
MOST_NAMES = 100  # attributes, materials or slope zones of one mine
MOST_PHASES = 1000  # the highest number of a given phase
MOST_DESIGNED_PHASES = 50
MOST_YEARS = 100  # of one period
MOST_UNITS = 1000  # of one investment
MOST_DECISIONS = 30  # investments, and again modes and the options of one
MOST_PATHS = 100_000  # that a model draws
MOST_MARKETS = 64  # combinations of the classes of `reacts_to`
MOST_TRAINS = 200  # and again paths and segments
MOST_DESTINATIONS = 100  # of one material or stream; the relaxation keeps a choice in a byte


def _angles(value: Any) -> dict[float, float]:
    by_azimuth = value if isinstance(value, dict) else {0: value}
    if not by_azimuth or not all(is_number(angle) and 0 < angle <= 90 for angle in by_azimuth.values()):
        raise ValueError("must be an angle above 0 and up to 90 degrees, or a map from azimuths to such angles")
    angles: dict[float, float] = {}
    for azimuth, angle in by_azimuth.items():
        if not str(azimuth).removeprefix("-").replace(".", "", 1).isdecimal():
            raise ValueError(f"has the azimuth `{azimuth}`, which must be in degrees clockwise from north")
        if angles.setdefault(float(azimuth) % 360, angle) != angle:
            raise ValueError(f"gives two angles for the azimuth {float(azimuth) % 360:g}; keep one")
    return angles


Names = Annotated[
    list[str],
    Field(min_length=1, max_length=MOST_DESTINATIONS),
    OR_ONE_TEXT,
]
Axes = Annotated[list[str], Field(min_length=3, max_length=3)]
Split = Literal["planned", "per_scenario"]


class PenaltyBySide(Section):
    under: Price = None
    over: Price = None


Penalty = Annotated[
    PenaltyBySide,
    short_form(lambda v: v if has_words(v) else {"under": v, "over": v}, PenaltyBySide | Periodic | Literal["hard"]),
]


class Target(Section):
    of: Formula
    """The quantity to keep within the bounds."""
    per: Formula | None = None
    """What the bounds are multiplied by, as `tonnes` for a grade."""
    min: ByPeriodOrFormula = None
    max: ByPeriodOrFormula = None
    cumulative: bool = False
    """Whether the bounds are on the total up to each period."""
    penalty: Penalty | None = None
    """Cost of a unit of deviation. Without one the target is hard."""
    exponent: Positive = 1.0
    """The power of the deviation in its cost."""


class Capacity(Section):
    max: ByPeriodOrFormula
    penalty: Price = None
    """Cost of a unit beyond the capacity. Without one the capacity is hard."""


class Uncertain(Section):
    holdout: Annotated[int, Field(ge=0)] = 0
    """How many of the last paths only judge the plan."""


class Parameter(Uncertain):
    paths: FileName
    """A table with a row per period and a column per equally likely path."""


class PathModel(Uncertain):
    model: Literal["geometric", "reverting"]
    """Geometric Brownian motion, or mean reversion of the logarithm."""
    start: Positive
    """The value at time 0."""
    volatility: Annotated[float, Field(ge=0, le=2)]
    """The standard deviation of the logarithm's change over a year, as a fraction: 0.2 for 20 %."""
    drift: Annotated[float, Field(gt=-1, le=1)] | None = None
    """For `geometric`: the yearly growth of the expected value, as a fraction. Default: 0."""
    mean: Positive | None = None
    """For `reverting`: the expected value in the long run. Default: `start`."""
    half_life: Positive | None = None
    """For `reverting`: the years in which half of a departure from the mean fades."""
    paths: Annotated[int, Field(ge=1, le=MOST_PATHS)]
    """How many paths are drawn, held-out ones included."""
    seed: Annotated[int, Field(ge=0, lt=2**32)] = 0
    correlation: dict[str, Annotated[float, Field(ge=-1, le=1)]] = {}
    """Of its yearly changes with those of other parameters that have a model."""


class Zone(Section):
    angle: Annotated[Any, PlainValidator(_angles, json_schema_input_type=float | dict[float, float])]
    """Degrees from the horizontal, or a map from azimuth (clockwise from north) to degrees."""
    benches: Count = 8
    """How many benches up the cone is followed directly."""
    where: Formula | None = None
    """The blocks that have this slope. The first zone that matches counts."""


def _zones(value: Any) -> Any:
    if isinstance(value, list):
        return value
    return [value if has_words(value) else {"angle": value}]


def _realisations(value: Any) -> int | str:
    if isinstance(value, str) or (type(value) is int and 1 <= value <= MOST_REALISATIONS):
        return value
    raise ValueError(f"must be a whole number from 1 to {MOST_REALISATIONS:,}, or a pattern such as sims/*.csv")


class Grid(Section):
    origin: Annotated[list[Finite], Field(min_length=3, max_length=3)]
    """The first block's centre."""
    count: Annotated[list[Count], Field(min_length=3, max_length=3)]
    """Blocks along x, y and z."""


class Material(Section):
    to: Names
    """The nodes that it may be sent to."""
    where: Formula | None = None
    """The blocks of this material. The first material that matches counts."""
    clusters: Annotated[int, Field(ge=1, le=1000)] | None = None
    """Decide the destination by cluster and period."""
    by: Annotated[list[Formula], OR_ONE_TEXT] = []
    """The values to cluster by."""
    decide: Literal["block"] | None = None
    """Decide the destination by block."""
    reacts_to: dict[str, Annotated[int, Field(ge=2, le=MOST_MARKETS)]] = {}
    """By uncertain parameter, the number of classes of its value in a period. Each class gets its own policy."""


class Smoothing(Section):
    radius: Positive
    penalty: ByPeriod
    """Cost, for each mined block, of each block of its bench within the radius that is not mined with it."""


class SinkRate(Section):
    max: ByPeriod
    """The height that a column may be lowered by in a period."""
    penalty: Price = None
    """Cost of each block mined deeper than that. Without one the sink rate is hard."""


class Lead(Section):
    min: Annotated[int, Field(ge=0)] | None = None
    max: Annotated[int, Field(ge=0)] | None = None


class Phases(Section):
    count: Annotated[int, Field(ge=1, le=MOST_DESIGNED_PHASES)] | None = None
    """The most phases that raymine may design."""
    of: Formula | None = None
    """Each block's phase in a given design, from 1. A block of phase 0 is never mined."""
    benches_per_period: ByPeriod = None
    """The most benches that a phase works on in a period."""
    lead: Lead | None = None
    """How many benches a phase is below the next while both are being mined."""


class Life(Section):
    fixed_cost: ByPeriodOrFormula = 0
    """In every open period."""
    opening_cost: ByPeriod = 0
    """In the first open period. It is depreciated."""
    closure_cost: ByPeriod = 0
    """In the last open period."""


def _cash(value: Any) -> str | dict[str, str]:
    cash = {name: as_formula(line) for name, line in value.items()} if isinstance(value, dict) else as_formula(value)
    if isinstance(cash, str) or (has_words(cash) and all(isinstance(line, str) for line in cash.values())):
        return cash
    raise ValueError("must be an expression, or named lines such as {revenue: price * metal, milling: -9 * tonnes}")


class Location(Section):
    cash: Annotated[Any, PlainValidator(_cash, json_schema_input_type=Formula | dict[str, Formula])] | None = None
    """Cash flow in a period: an expression, or named lines that are summed."""
    targets: dict[str, Target] = {}
    """Bounds on quantities in each period."""
    life: Life | None = None
    """The plan opens the place for one unbroken run of periods, or never."""
    define: dict[str, Formula] = {}
    """Named quantities for `cash`, `targets` and `carries`."""


Lengths = Annotated[list[Length], Field(min_length=3, max_length=3)]
BlockSize = Annotated[Lengths, short_form(lambda v: [v] * 3 if is_number(v) else v, Lengths | Length)]
Zones = Annotated[
    list[Zone],
    Field(min_length=1, max_length=MOST_NAMES),
    short_form(_zones, float | dict[float, float] | Zone | list[Zone]),
]


class Mine(Location):
    blocks: FileName | None = None
    """The block file."""
    columns: list[str] | None = None
    """Column names, for a file with no header."""
    coordinates: Axes | None = None
    """The columns of block centres. Default: found by the usual names."""
    indices: Axes | None = None
    """The columns of cell indices, in place of coordinates. `-k` is a column `k` that counts the other way."""
    origin: Annotated[list[Finite], Field(min_length=3, max_length=3)] | None = None
    """With `indices`: the centre of the block that has the lowest index on each axis."""
    grid: Grid | None = None
    """For a file with no positions: x fastest, then y, then z upward."""
    block_size: BlockSize | None = None
    """Along x, y and z. With sub-blocks, the parents'. Default: from size columns or the spacing."""
    rotation: Annotated[float, Field(ge=-360, le=360)] | None = None
    """The bearing of the grid's y axis, in degrees clockwise from north. Default: found from the centres, or 0."""
    realisations: Annotated[Any, PlainValidator(_realisations, json_schema_input_type=Count | str)] = 1
    """How many numbered columns each simulated variable has, or a pattern that matches a file per realisation."""
    holdout: Annotated[int, Field(ge=0)] = 0
    """How many of the last realisations only judge the plan."""
    prefer: Literal["realisations", "plain"] | None = None
    """Which to read where a file has both `cu` and `cu_1`."""
    missing: dict[str, StandIn] = {}
    """By column, what a blank or a code such as -99 stands for; `keep` if its codes are real values."""
    no_data: Codes = []
    """Further codes that count as missing."""
    topography: FileName | None = None
    """A surface. Only the ground under it is there."""
    boundary: FileName | None = None
    """Closed polygons. A block whose centre lies in none of them is never mined."""
    exclude: Formula | None = None
    """A block for which this holds is never mined."""
    slope: Zones | None = None
    """An angle from the horizontal, a zone, or a list of zones."""
    precedence: str | None = None
    """A MineLib `.prec` file, in place of `slope`."""
    earliest: Formula | None = None
    """Each block's first allowed period."""
    edges: Literal["open", "closed"] = "open"
    """`closed` never mines a block whose cone leaves the model's sides below the ground. `open` warns of it."""
    attributes: Annotated[dict[str, Formula], Field(min_length=1, max_length=MOST_NAMES)]
    """Additive quantities that each block carries through the complex."""
    materials: Annotated[dict[str, Material], Field(max_length=MOST_NAMES)] = {}
    """Kinds of rock and where each may go."""
    mining_width: Annotated[float, Field(gt=0, allow_inf_nan=False)] | None = None
    """The width of the floor that every block needs to be dug from, in the model's units of length. It is hard."""
    phases: Phases | None = None
    """Pushbacks that are mined bench by bench."""
    smoothing: Smoothing | None = None
    sink_rate: SinkRate | None = None


class Output(Section):
    to: Names
    carries: dict[str, Formula] | None = None
    """The attributes of the output; others are 0. Default: everything passes."""
    lag: Annotated[int, Field(ge=0, le=MOST_PERIODS)] = 0
    """Periods in transit."""
    split: Split = "planned"
    """Whether the shares of several destinations are decided per period, or per period and scenario."""


class Stockpile(Section):
    to: Names
    reclaim: Literal["fill", "all", "planned", "per_scenario", "block"] = "fill"
    split: Split | None = None
    """With `reclaim: all`, how the shares of several destinations are decided."""
    lag: Annotated[int, Field(ge=0, le=1)] = 1
    """1: only the stock at the period's start is available. 0: this period's arrivals too."""
    mixing: Literal["blend", "fifo"] = "blend"
    opening: dict[str, Finite] = {}
    """Attribute totals in stock before period 1."""
    releases: Formula | None = None
    """The periods in which it may be reclaimed, as a condition on `period`."""


class Node(Location):
    capacity: dict[
        str,
        Annotated[
            Capacity, short_form(lambda v: v if has_words(v) else {"max": v}, Capacity | Periodic | LimitFormula)
        ],
    ] = {}
    """By attribute, the most that it takes in a period."""
    overflow: str | None = None
    """The node that takes direct feed beyond the capacities."""
    outputs: dict[str, Output] = {}
    stockpile: Stockpile | None = None
    receives: Formula | None = None
    """The periods in which it is open, as a condition on `period`."""
    releases: Formula | None = None
    """The periods in which a stockpile may be reclaimed, as a condition on `period`."""


Label = Annotated[str, Field(min_length=1)]


class Loading(Section):
    at: Label | None = None
    """The place on the network. Default: the one that has the mine's or node's own name."""
    cost: ByPeriod = 0
    """Of loading a unit of mass."""


class Segment(Section):
    between: Annotated[list[Label], Field(min_length=2, max_length=2)]
    """The two places that it joins. The port is called `port`."""
    hours: Annotated[float, Field(ge=1e-6, le=1e6)]
    """To pass it once."""
    capacity: ByPeriod = None
    """The most passes in a period, both ways together."""
    cost: ByPeriod = 0
    """Of passing it once, on paths that have no `cost` of their own."""


class Path(Section):
    via: Annotated[list[Label], Field(min_length=3)]
    """Every place on the round trip, from `port` to `port`."""
    cost: ByPeriod = None
    """Of a trip. Default: that of its segments."""


class Train(Section):
    capacity: Annotated[float, Field(ge=1e-6, le=1e12)]
    """The mass that it takes on a trip."""
    hours: ByPeriod
    """For travelling and loading, in a period."""
    loading_rate: Annotated[float, Field(ge=1e-6, le=1e12)] | None = None
    """Mass per hour. Default: loading takes no time."""
    fixed_cost: ByPeriod = 0
    """In each period from its first trip on."""
    min_trips: ByPeriod = 0
    """In each period from its first trip on."""


class Transport(Section):
    port: Names
    """The nodes at the port. Whatever they get from elsewhere comes by train."""
    loading: dict[str, Loading] = {}
    """By mine or node, where it loads and at what cost."""
    segments: Annotated[list[Segment], Field(min_length=1, max_length=MOST_TRAINS)]
    """The network."""
    paths: Annotated[dict[Label, Path], Field(max_length=MOST_TRAINS)] = {}
    """The round trips. Default: the quickest to each loading place, and to each two and three of them."""
    fleet: Annotated[dict[Label, Train], Field(min_length=1, max_length=MOST_TRAINS)]
    """The trains, by name."""
    unused_penalty: ByPeriod = 0
    """For each unit of the trips' capacity that stays empty."""


def _parameter(value: Any) -> Any:
    if not has_words(value):
        return periodic(value)
    is_model = value.keys() & (PathModel.model_fields.keys() - Parameter.model_fields.keys())
    return (PathModel if is_model else Parameter).model_validate(value)


ParameterValue = Annotated[Any, PlainValidator(_parameter, json_schema_input_type=Parameter | PathModel | Periodic)]
Curve = Annotated[list[Annotated[list[Finite], Field(min_length=2, max_length=2)]], Field(min_length=1)]


class Tax(Section):
    rate: Annotated[float, Field(ge=0, lt=1)]
    """As a fraction of taxable income. Losses are carried forward."""
    depreciation: Annotated[float, Field(ge=0, allow_inf_nan=False)] | None = None
    """The years over which capital is depreciated evenly. With 0 it is deducted at once."""


class Risk(Section):
    weight: Annotated[float, Field(ge=0, le=1)]
    """Of the CVaR in the objective. The mean has the rest."""
    tail: Annotated[float, Field(gt=0, le=1)] = 0.1
    """The share of the scenarios, from the worst, whose mean value is the CVaR."""


class Investment(Section):
    cost: ByPeriod
    """Of a unit, paid in the period of buying."""
    lead: Annotated[int, Field(ge=0, le=MOST_PERIODS)] = 0
    """Periods until a unit serves."""
    lasts: Annotated[int, Field(ge=1, le=1_000_000)] | None = None
    """Periods that a unit serves. Default: to the end."""
    max: Annotated[int, Field(ge=0, le=MOST_UNITS)] = 1
    """The most units that are bought in all."""


Mode = Annotated[dict[Label, dict[str, ByPeriod]], Field(min_length=1, max_length=MOST_DECISIONS)]


class ProblemFile(Location):
    """A raymine problem: mines, a flowsheet and its economics."""

    format: Literal[1]
    """The version of this file format."""
    name: Annotated[str, short_form(as_formula, str | float)] | None = None
    periods: Annotated[int, Field(ge=1, le=MOST_PERIODS)]
    period_length: ByPeriod = 1
    """In years."""
    discount_rate: Rate
    """Per year, as a fraction: 0.1 for 10 %."""
    risk_discount_rate: Rate | None = None
    """For penalties. Default: `discount_rate`."""
    discounting: Literal["end", "start", "middle"] = "end"
    """When in its period cash counts as flowing."""
    scenarios: Literal["all", "paired"] = "all"
    """All combinations of realisations and paths, or first with first."""
    risk: Risk | None = None
    """Weighs the worst scenarios more than the others."""
    units: dict[str, Annotated[str, Field(max_length=40)]] = {}
    """Labels for reports: of `currency`, `length`, attributes and defined names. Nothing is converted."""
    initial_capital: Annotated[float, Field(ge=0, le=1e18)] = 0.0
    """Spent at time 0, so it is not discounted."""
    capital: Formula | None = None
    """An outlay in a period that is depreciated."""
    tax: Tax | None = None
    investments: Annotated[dict[Label, Investment], Field(max_length=MOST_DECISIONS)] = {}
    """What may be bought in whole units. Expressions read each name as the number in service."""
    modes: Annotated[dict[Label, Mode], Field(max_length=MOST_DECISIONS)] = {}
    """Each takes one of its options in each period, and the option sets parameters."""
    parameters: dict[str, ParameterValue] = {}
    """Named numbers: constant, by period or uncertain."""
    curves: dict[str, Curve] = {}
    """Piecewise linear functions, as [x, y] points, flat beyond both ends."""
    mines: Annotated[dict[str, Mine], Field(min_length=1, max_length=MOST_LOCATIONS)]
    nodes: Annotated[dict[str, Node], Field(max_length=MOST_LOCATIONS)] = {}
    """Plants, stockpiles and dumps."""
    transport: Transport | None = None
    """The trains that take material to a port."""
