"""How material moves through the flowsheet in one period. This is the only statement of those rules."""

from raymine.model.algebra import Value, apply, clip, total
from raymine.model.flowsheet import Flowsheet, Node, Stream
from raymine.model.graph import Event
from raymine.valuation.accounts import Flows, Lot, Moment, Scope, added, less, scaled

Key = tuple[str, ...]
Carried = dict[Key, Lot]  # what one period hands to the next: stocks and material in transit

UNLIMITED = 1e300


class FlowMoment(Moment):
    """A moment that also knows the plan's shares and the queues of first-in-first-out piles."""

    def share(self, row: int) -> Value:
        raise NotImplementedError

    def reclaimed(self, pile: str, to: str) -> Lot:
        """The blocks that the plan takes off a pile for a node."""
        raise NotImplementedError

    def enqueue(self, pile: int, lot: Lot) -> None:
        """Put this period's arrivals that are not blocks at the back of a pile's queue.

        One more entry after the lot's is the share of each of the period's blocks that stayed and did not overflow.
        """
        raise NotImplementedError

    def dequeue(self, pile: int, lag: int, room: Lot, gone: Lot, available: Lot) -> Lot:
        """The most from the front of a pile's queue that fits the room, after what has gone already."""
        raise NotImplementedError


def opening(flowsheet: Flowsheet) -> Carried:
    """What period 1 starts with."""
    nothing = [0.0] * len(flowsheet.attributes)
    carried: Carried = {}
    for name, node in flowsheet.nodes.items():
        if node.pile:
            carried["stock", name] = [node.pile.opening.get(attribute, 0.0) for attribute in flowsheet.attributes]
            if name in flowsheet.fifo_piles:
                carried["gone", name] = nothing
        for stream in node.streams:
            carried |= {_transit(stream, to, wait): nothing for to in stream.to for wait in range(stream.lag)}
    return carried


def _transit(stream: Stream, to: str, wait: int) -> Key:
    return "transit", stream.node, stream.output, to, str(wait)


class Period:
    """Moves a period's material. `scopes` then has each location's flows, and `carried` what the next starts with."""

    def __init__(self, now: FlowMoment, events: list[Event], mines: dict[str, Flows], carried: Carried) -> None:
        self.now, self.flowsheet = now, now.flowsheet
        self.carried = dict(carried)
        self.width = len(next(iter(mines.values())).own)
        self.scopes = {name: Scope(now, self.flowsheet.mines[name], flows) for name, flows in mines.items()}
        self.scopes |= {name: Scope(now, node, Flows([])) for name, node in self.flowsheet.nodes.items()}
        self._mined = {
            name: added([flows.sent[name] for flows in mines.values() if name in flows.sent], self.width)
            for name in self.flowsheet.nodes
        }
        self._others: dict[str, list[Lot]] = {name: [] for name in self.flowsheet.nodes}  # arrivals that are not blocks
        self._kept: dict[str, Value] = {}  # the share of the direct feed that does not overflow
        for node in self.flowsheet.nodes.values():
            for stream in node.streams:
                for to in stream.to if stream.lag else ():
                    self._others[to].append(carried[_transit(stream, to, 0)])
                    for wait in range(1, stream.lag):
                        self.carried[_transit(stream, to, wait - 1)] = carried[_transit(stream, to, wait)]
        for kind, name, to in events:
            node = self.flowsheet.nodes[name]
            if kind == "arrive":
                self._arrive(node)
            elif kind == "fill":
                self._fill(node, self.flowsheet.nodes[to])
            elif kind == "close":
                self._close(node)
            else:
                self._send(node)
        for name, node in self.flowsheet.nodes.items():
            if node.pile:
                if node.pile.lag:
                    self._stock(node)
                self._flows(name).stock = self.carried["stock", name]

    def _flows(self, name: str) -> Flows:
        return self.scopes[name].flows

    def _capacities(self, node: Node) -> dict[int, Value]:
        return {
            self.flowsheet.attributes.index(name): self.now.series(target.limits[0].bound.clip(max=UNLIMITED))
            for name, target in node.capacity.items()
        }

    def _arrive(self, node: Node) -> None:
        flows = self._flows(node.name)
        flows.own = flows.direct = added([self._mined[node.name], *self._others[node.name]], self.width)
        if node.overflow:
            kept: Value = 1.0
            for attribute, capacity in self._capacities(node).items():
                feed = flows.direct[attribute]
                kept = apply("min", kept, apply("if", apply(">", feed, capacity), apply("/", capacity, feed), 1.0))
            flows.own = scaled(flows.direct, kept)
            self._others[node.overflow].append(less(flows.direct, flows.own))
            self._others[node.name], self._kept[node.name] = (
                [scaled(lot, kept) for lot in self._others[node.name]],
                kept,
            )

    def _fill(self, pile: Node, node: Node) -> None:
        flows, stock = self._flows(node.name), self.carried["stock", pile.name]
        rooms = {
            attribute: apply("max", capacity - flows.own[attribute], 0.0)
            for attribute, capacity in self._capacities(node).items()
        }
        is_open = self.now.series(self.flowsheet.open_for(pile.streams[0], node.name))
        if pile.name in self.flowsheet.fifo_piles:
            taken = scaled(self._dequeue(pile, rooms), is_open)
        else:
            share: Value = 1.0
            for attribute, room in rooms.items():
                fits = apply("if", apply(">", stock[attribute], room), apply("/", room, stock[attribute]), 1.0)
                share = apply("min", share, fits)
            taken = scaled(stock, share * is_open)
        self._take(pile, taken)
        self._deliver(pile.streams[0], node.name, taken)
        flows.own = added([flows.own, taken], self.width)

    def _close(self, node: Node) -> None:
        if node.name in self.flowsheet.fifo_piles:
            others = added(self._others[node.name], self.width)
            self.now.enqueue(self.flowsheet.fifo_piles.index(node.name), [*others, self._kept.get(node.name, 1.0)])
        if node.pile and node.pile.lag == 0:
            self._stock(node)

    def _stock(self, pile: Node) -> None:
        key = "stock", pile.name
        self.carried[key] = added([self.carried[key], self._flows(pile.name).own], self.width)

    def _send(self, node: Node) -> None:
        for stream in node.streams:
            for to in stream.to if stream.rule == "block" else ():
                self._take(node, blocks := self.now.reclaimed(node.name, to))
                self._deliver(stream, to, blocks)
            if stream.rule in ("fill", "block"):
                continue
            leaving, parts = self._shares(stream, keeps=node.pile is not None)
            if node.pile is None:
                lot = self.scopes[node.name].carried(stream.carries)
            else:
                lot = stock = self.carried["stock", node.name]
                if node.pile.fifo and stream.rule == "share":
                    front = self._dequeue(node, {self.flowsheet.mass: stock[self.flowsheet.mass] * leaving})
                    lot = scaled(front, apply(">", leaving, 0.0))
                else:
                    lot = scaled(lot, leaving)
                self._take(node, lot)
            for to, part in zip(stream.to, parts, strict=True):
                self._deliver(stream, to, scaled(lot, part))

    def _shares(self, stream: Stream, keeps: bool) -> tuple[Value, list[Value]]:
        """The share of the available material that leaves, and each destination's part of that."""
        is_open = [self.now.series(self.flowsheet.open_for(stream, to)) for to in stream.to]
        open_count = total(is_open)
        any_open = apply(">", open_count, 0.0)
        rows = next((rows for decided, rows in self.flowsheet.decided if decided is stream), None)
        if rows is None:
            return any_open, [1.0]
        shares = [self.now.share(rows.start + index) * flag for index, flag in enumerate(is_open)]
        whole = total(shares)
        if stream.rule == "share":
            return clip(whole, 0.0, 1.0), [apply("/", share, whole) for share in shares] if shares[1:] else [1.0]
        even = [apply("/", flag, open_count) for flag in is_open]
        if not keeps:
            even[0] = even[0] + (1.0 - any_open)
        pairs = zip(shares, even, strict=True)
        return any_open, [apply("if", whole, apply("/", share, whole), fallback) for share, fallback in pairs]

    def _dequeue(self, pile: Node, rooms: dict[int, Value]) -> Lot:
        assert pile.pile is not None
        room = [rooms.get(attribute, UNLIMITED) for attribute in range(self.width)]
        gone, stock = self.carried["gone", pile.name], self.carried["stock", pile.name]
        return self.now.dequeue(self.flowsheet.fifo_piles.index(pile.name), pile.pile.lag, room, gone, stock)

    def _take(self, pile: Node, lot: Lot) -> None:
        self.carried["stock", pile.name] = less(self.carried["stock", pile.name], lot)
        if ("gone", pile.name) in self.carried:
            self.carried["gone", pile.name] = added([self.carried["gone", pile.name], lot], self.width)

    def _deliver(self, stream: Stream, to: str, lot: Lot) -> None:
        sent = self._flows(stream.node).sent
        sent[to] = added([sent[to], lot], self.width) if to in sent else lot
        if stream.lag:
            self.carried[_transit(stream, to, stream.lag - 1)] = lot
        else:
            self._others[to].append(lot)
