"""The mining complex without its blocks: locations, the streams between them, and their economics."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from raymine.errors import Place
from raymine.jit import Array
from raymine.model.business import TOP, Business, Outlays, Stated
from raymine.model.expressions import Expression
from raymine.model.risk import Risk
from raymine.model.transport import Transport

TOLERANCE = 1e-9  # of hard limits, relative to the bound


@dataclass(frozen=True)
class Limit:
    """One side of a target."""

    side: Literal["under", "over"]
    bound: Array  # [period]; infinite where there is none
    penalty: Array | None  # [period]; None if hard
    stated: Stated | None = None  # if the bound depends on the strategy: its value while it counts

    def breach(self, period: int) -> str:
        """How a message says that it is broken in a period."""
        fault = "short of its minimum" if self.side == "under" else "over its maximum"
        return f"is {fault} of {self.bound[period]:,.10g} by"


@dataclass(frozen=True)
class Target:
    name: str  # with its location, as in `mill.throughput`
    of: Expression
    limits: tuple[Limit, ...]
    per: Expression | None = None
    exponent: float = 1.0
    is_cumulative: bool = False

    @property
    def is_hard(self) -> bool:
        return all(limit.penalty is None for limit in self.limits)


@dataclass(frozen=True)
class Stream:
    """What leaves a node: one of its outputs, or what is reclaimed from a stockpile."""

    node: str
    output: str  # empty for a stockpile
    to: tuple[str, ...]
    rule: Literal["split", "share", "fill", "block"]  # what leaves: all; a chosen share; what fits; chosen blocks
    per_scenario: bool = False
    lag: int = 0  # periods in transit
    carries: dict[str, Expression] | None = None

    @property
    def is_decided(self) -> bool:
        return self.rule == "share" or (self.rule == "split" and len(self.to) > 1)


@dataclass(frozen=True)
class Stockpile:
    lag: int
    fifo: bool
    opening: dict[str, float]
    releases: Array  # [period] bool


@dataclass(frozen=True, kw_only=True)
class Location:
    name: str
    place: Place
    define: dict[str, Expression] = field(default_factory=dict)
    cash: Expression | None = None
    cash_lines: dict[str, Expression] = field(default_factory=dict)  # if `cash` is the sum of named lines
    targets: tuple[Target, ...] = ()


class Reaction(NamedTuple):
    """An entry of `reacts_to`."""

    parameter: str
    classes: int


@dataclass(frozen=True)
class Material:
    mine: str
    name: str
    to: tuple[str, ...]  # empty for the stand-in of a mine without materials
    clusters: int = 0
    by: tuple[str, ...] = ()
    by_block: bool = False
    reacts_to: tuple[Reaction, ...] = ()

    @property
    def policy_count(self) -> int:
        """It has a policy for each combination of its classes of price."""
        return math.prod(each.classes for each in self.reacts_to)


@dataclass(frozen=True, kw_only=True)
class Node(Location):
    receives: Array  # [period] bool
    capacity: dict[str, Target] = field(default_factory=dict)  # by attribute
    overflow: str | None = None
    streams: tuple[Stream, ...] = ()
    pile: Stockpile | None = None


@dataclass(frozen=True, kw_only=True)
class Flowsheet:
    attributes: tuple[str, ...]
    discount: Array  # [period]: the factor for cash
    risk_discount: Array  # [period]: the factor for penalties
    parameters: dict[str, Array]  # [period], or [period, path] if uncertain
    mines: dict[str, Location]
    materials: tuple[Material, ...]
    nodes: dict[str, Node]
    top: Location
    transport: Transport | None = None
    business: Business = field(default_factory=Business)
    units: dict[str, str] = field(default_factory=dict)
    risk: Risk | None = None
    # [period, decision], as in `business`; None without such decisions. `model.strategy` sets them.
    strategy: Array | None = None
    levels: Array | None = None

    @property
    def periods(self) -> int:
        return len(self.discount)

    @cached_property
    def period_length(self) -> Array:
        """[period], in years."""
        return np.ones(self.periods) if self.business.period_length is None else self.business.period_length

    @property
    def cash_years(self) -> Array:
        """[period]: when its cash flows."""
        return find_cash_years(self.business, self.periods)

    @cached_property
    def known(self) -> dict[str, Array]:
        """The [period] values that are the same in every scenario and whatever flows."""
        return list_known(self.business, self.parameters, self.attributes, self.periods, self.levels)

    def is_parameter(self, name: str) -> bool:
        """Whether an expression reads a name from its moment, and not from the flows."""
        return name in self.known or name in self.parameters

    def is_open(self, location: str) -> Array:
        """[period] bool, as `life` has it."""
        return np.ones(self.periods, bool) if self.levels is None else self.business.read_open(self.levels, location)

    @property
    def last_period(self) -> int:
        """The last in which the complex is open, or -1."""
        return int(self.is_open(TOP).sum()) - 1

    def receiving(self, node: str) -> Array:
        """[period] bool: whether material may be sent to arrive then. What arrives after the complex's end is lost."""
        if node not in self.business.lives:
            return self.nodes[node].receives
        return self.nodes[node].receives & (self.is_open(node) | ~self.is_open(TOP))

    @cached_property
    def outlays(self) -> Outlays:
        strategy = np.zeros((self.periods, 0), np.int64) if self.strategy is None else self.strategy
        return self.business.find_outlays(strategy, self.period_length, self.known)

    @property
    def locations(self) -> list[Location]:
        return [*self.mines.values(), *self.nodes.values(), self.top]

    @cached_property
    def targets(self) -> dict[str, Target]:
        """All targets and capacities by name."""
        targets = [target for location in self.locations for target in location.targets]
        targets += [target for node in self.nodes.values() for target in node.capacity.values()]
        return {target.name: target for target in targets}

    @cached_property
    def mass(self) -> int:
        """The attribute that measures how much material there is: `tonnes`, or else the first."""
        return self.attributes.index("tonnes") if "tonnes" in self.attributes else 0

    @cached_property
    def uncertain(self) -> list[str]:
        return [name for name, values in self.parameters.items() if values.ndim == 2]

    @cached_property
    def reactions(self) -> list[Reaction]:
        """Those of all materials, each once."""
        return list(dict.fromkeys(each for material in self.materials for each in material.reacts_to))

    @property
    def aversion(self) -> Risk | None:
        """Its `risk`, unless the CVaR has no weight in the objective."""
        return self.risk if self.risk and self.risk.weight else None

    @cached_property
    def node_number(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self.nodes)}

    @cached_property
    def decided(self) -> list[tuple[Stream, slice]]:
        """The streams whose shares a plan sets, each with its rows in `Plan.shares`."""
        streams, row = [], 0
        for node in self.nodes.values():
            for stream in node.streams:
                if stream.is_decided:
                    streams.append((stream, slice(row, row + len(stream.to))))
                    row += len(stream.to)
        return streams

    @property
    def share_count(self) -> int:
        return sum(len(stream.to) for stream, _ in self.decided)

    @property
    def has_recourse(self) -> bool:
        return any(stream.per_scenario for stream, _ in self.decided)

    @cached_property
    def fifo_piles(self) -> list[str]:
        """Those whose queue the valuation follows by itself. A plan says when each block leaves the others."""
        return [
            name for name, node in self.nodes.items() if node.pile and node.pile.fifo and name not in self.block_piles
        ]

    @cached_property
    def block_piles(self) -> list[str]:
        return [name for name, node in self.nodes.items() if node.pile and node.streams[0].rule == "block"]

    @property
    def has_rail_or_reclaim(self) -> bool:
        """Whether its plans decide trips, or when blocks leave a pile."""
        return bool(self.transport or self.block_piles)

    @cached_property
    def shipments(self) -> list[tuple[str, str]]:
        """The flows that go by train, each from a mine or a node to a node at the port."""
        port, senders = (self.transport.port, self.transport.loading) if self.transport else ((), {})
        return [(name, to) for name in senders for to in self.destinations(name) if to in port]

    def destinations(self, location: str) -> list[str]:
        """The nodes that a mine or a node sends to, overflow aside."""
        if location in self.nodes:
            names = [name for stream in self.nodes[location].streams for name in stream.to]
        else:
            names = [name for material in self.materials if material.mine == location for name in material.to]
        return list(dict.fromkeys(names))

    def open_for(self, stream: Stream, to: str) -> Array:
        """[period] bool: whether the stream may leave for a node, which must be open when it arrives."""
        is_open = self.receiving(to).copy()
        if stream.lag:
            is_open[: -stream.lag] = self.receiving(to)[stream.lag :]
            is_open[-stream.lag :] = True
        pile = self.nodes[stream.node].pile
        return is_open & pile.releases & self.is_open(stream.node) if pile else is_open

    def has_choice(self, stream: Stream) -> Array:
        """[period] bool: whether a decided stream's shares matter. A split sends all, so it needs two open ways."""
        return np.sum([self.open_for(stream, to) for to in stream.to], axis=0) > (stream.rule == "split")


def find_cash_years(business: Business, periods: int) -> Array:
    """[period]: the years from time 0 until its cash flows."""
    lengths = np.ones(periods) if business.period_length is None else business.period_length
    return lengths.cumsum() - (1 - business.cash_point) * lengths


def list_known(
    business: Business, parameters: dict[str, Array], attributes: Collection[str], periods: int, levels: Array | None
) -> dict[str, Array]:
    """Parameters without paths, `period` from 1, `period_length`, and what decisions set at some `levels`."""
    known = {"period": np.arange(1.0, periods + 1)}
    if "period_length" not in attributes and "period_length" not in parameters:
        known["period_length"] = np.ones(periods) if business.period_length is None else business.period_length
    known |= {name: values for name, values in parameters.items() if values.ndim == 1}
    return known if levels is None else known | business.read_values(levels)
