"""The mining complex without its blocks: locations, the streams between them, and their economics."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from raymine.errors import Place
from raymine.jit import Array
from raymine.model.expressions import Expression
from raymine.model.transport import Transport

TOP = "complex"  # the name of the top level
TOLERANCE = 1e-9  # of hard limits, relative to the bound


@dataclass(frozen=True)
class Limit:
    """One side of a target."""

    side: Literal["under", "over"]
    bound: Array  # [period]; infinite where there is none
    penalty: Array | None  # [period]; None if hard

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
    targets: tuple[Target, ...] = ()


@dataclass(frozen=True)
class Material:
    mine: str
    name: str
    to: tuple[str, ...]  # empty for the stand-in of a mine without materials
    clusters: int = 0
    by: tuple[str, ...] = ()
    by_block: bool = False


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

    @property
    def periods(self) -> int:
        return len(self.discount)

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
        is_open = self.nodes[to].receives.copy()
        if stream.lag:
            is_open[: -stream.lag] = self.nodes[to].receives[stream.lag :]
            is_open[-stream.lag :] = True
        pile = self.nodes[stream.node].pile
        return is_open & pile.releases if pile else is_open

    def has_choice(self, stream: Stream) -> Array:
        """[period] bool: whether a decided stream's shares matter. A split sends all, so it needs two open ways."""
        return np.sum([self.open_for(stream, to) for to in stream.to], axis=0) > (stream.rule == "split")
