"""The material balance of one period: how material moves through the flowsheet's nodes, piles and streams.

This is the only statement of those rules. It is written in the operations of `model.algebra`, so the same code gives
the reported figures from arrays and the compiled flowsheet from symbols.
"""

from raymine.model.algebra import Value, apply, clip, total
from raymine.model.business import TOP
from raymine.model.flowsheet import Flowsheet, Node, Stream
from raymine.model.graph import Event
from raymine.valuation.accounts import Flows, Scope, add_lots, scale_lot, subtract_lot
from raymine.valuation.moment import Carried, Key, Lot, Moment

UNLIMITED = 1e300
FULL = 1 - 1e-13  # of a capacity. What is left is rounding error, and a crumb taken to fill it would have a grade.


class FlowMoment(Moment):
    """A moment that also knows the plan's shares and the queues of first-in-first-out piles."""

    def share(self, row: int) -> Value:
        """The plan's share of that number in this period."""
        raise NotImplementedError

    def reclaimed(self, pile: str, to: str) -> Lot:
        """The total of the blocks that the plan takes off a pile for a node in this period."""
        raise NotImplementedError

    def enqueue(self, pile: int, lot: Lot) -> None:
        """Put this period's arrivals that are not blocks at the back of a pile's queue.

        `pile` is its number among the first-in-first-out piles. The lot has one extra entry at its end: the share of
        each of the period's blocks that stayed on the pile and did not overflow.
        """
        raise NotImplementedError

    def dequeue(self, pile: int, lag: int, room: Lot, gone: Lot, available: Lot) -> Lot:
        """The largest lot from the front of a pile's queue that fits into `room`.

        `gone` is all that has left the pile so far, and `available` its stock. Only material that arrived at least
        `lag` periods ago may leave.
        """
        raise NotImplementedError


def list_opening_stocks(flowsheet: Flowsheet) -> Carried:
    """What is carried into period 1: the piles' opening stocks, with nothing gone and nothing in transit."""
    nothing = [0.0] * len(flowsheet.attributes)
    carried: Carried = {}
    for name, node in flowsheet.nodes.items():
        if node.pile:
            carried["stock", name] = [node.pile.opening.get(attribute, 0.0) for attribute in flowsheet.attributes]
            if name in flowsheet.fifo_piles:
                carried["gone", name] = nothing
        for stream in node.streams:
            carried |= {_make_transit_key(stream, to, wait): nothing for to in stream.to for wait in range(stream.lag)}
    return carried


def _make_transit_key(stream: Stream, to: str, wait: int) -> Key:
    return "transit", stream.node, stream.output, to, str(wait)


class Period:
    """Moves one period's material when it is constructed.

    `events` are the steps in an order that respects the streams, `mines` has each mine's flows, and `carried` is what
    the period before left. Afterwards `scopes` has each location's flows, and `carried` what the next period starts
    with.
    """

    def __init__(self, now: FlowMoment, events: list[Event], mines: dict[str, Flows], carried: Carried) -> None:
        self.now, self.flowsheet = now, now.flowsheet
        self.carried = dict(carried)
        self.width = len(next(iter(mines.values())).own)
        self.scopes = {name: Scope(now, self.flowsheet.mines[name], flows) for name, flows in mines.items()}
        self.scopes |= {name: Scope(now, node, Flows([])) for name, node in self.flowsheet.nodes.items()}
        self._mined = {
            name: add_lots([flows.sent[name] for flows in mines.values() if name in flows.sent], self.width)
            for name in self.flowsheet.nodes
        }
        self._others: dict[str, list[Lot]] = {name: [] for name in self.flowsheet.nodes}  # arrivals that are not blocks
        self._kept: dict[str, Value] = {}  # the share of the direct feed that does not overflow
        for node in self.flowsheet.nodes.values():
            for stream in node.streams:
                for to in stream.to if stream.lag else ():
                    self._others[to].append(self._while_open(TOP, carried[_make_transit_key(stream, to, 0)]))
                    for wait in range(1, stream.lag):
                        self.carried[_make_transit_key(stream, to, wait - 1)] = carried[
                            _make_transit_key(stream, to, wait)
                        ]
        for kind, name, to in events:
            node = self.flowsheet.nodes[name]
            if kind == "arrive":
                self._receive_feed(node)
            elif kind == "fill":
                self._fill_from_pile(node, self.flowsheet.nodes[to])
            elif kind == "close":
                self._close_arrivals(node)
            else:
                self._send_streams(node)
        for name, node in self.flowsheet.nodes.items():
            if node.pile:
                if node.pile.lag:
                    self._add_to_stock(node)
                self._get_flows(name).stock = self.carried["stock", name]

    def _while_open(self, location: str, lot: Lot) -> Lot:
        return [self.now.while_open(location, amount) for amount in lot]

    def _get_flows(self, name: str) -> Flows:
        return self.scopes[name].flows

    def _find_capacities(self, node: Node) -> dict[int, Value]:
        return {
            self.flowsheet.attributes.index(name): self.now.series(target.limits[0].bound.clip(max=UNLIMITED))
            for name, target in node.capacity.items()
        }

    def _receive_feed(self, node: Node) -> None:
        """Add up a node's direct feed, and pass on to its `overflow` what exceeds its capacity."""
        flows = self._get_flows(node.name)
        flows.own = flows.direct = add_lots([self._mined[node.name], *self._others[node.name]], self.width)
        if node.overflow:
            kept: Value = 1.0
            for attribute, capacity in self._find_capacities(node).items():
                feed = flows.direct[attribute]
                kept = apply("min", kept, apply("if", apply(">", feed, capacity), apply("/", capacity, feed), 1.0))
            flows.own = scale_lot(flows.direct, kept)
            self._others[node.overflow].append(subtract_lot(flows.direct, flows.own))
            self._others[node.name], self._kept[node.name] = (
                [scale_lot(lot, kept) for lot in self._others[node.name]],
                kept,
            )

    def _fill_from_pile(self, pile: Node, node: Node) -> None:
        """Top a node up to its capacity from a pile."""
        flows, stock = self._get_flows(node.name), self.carried["stock", pile.name]
        rooms = {
            attribute: apply(
                "if", apply(">", flows.own[attribute], FULL * capacity), 0.0, capacity - flows.own[attribute]
            )
            for attribute, capacity in self._find_capacities(node).items()
        }
        is_open = self.now.series(self.flowsheet.open_for(pile.streams[0], node.name))
        if pile.name in self.flowsheet.fifo_piles:
            taken = scale_lot(self._read_queue_front(pile, rooms), is_open)
        else:
            share: Value = 1.0
            for attribute, room in rooms.items():
                fits = apply("if", apply(">", stock[attribute], room), apply("/", room, stock[attribute]), 1.0)
                share = apply("min", share, fits)
            taken = scale_lot(stock, share * is_open)
        self._take_from_stock(pile, taken)
        self._deliver_lot(pile.streams[0], node.name, taken)
        flows.own = add_lots([flows.own, taken], self.width)

    def _close_arrivals(self, node: Node) -> None:
        """Once all has arrived at a pile, queue it, and add it to the stock unless the pile has a lag."""
        if node.name in self.flowsheet.fifo_piles:
            others = add_lots(self._others[node.name], self.width)
            self.now.enqueue(self.flowsheet.fifo_piles.index(node.name), [*others, self._kept.get(node.name, 1.0)])
        if node.pile and node.pile.lag == 0:
            self._add_to_stock(node)

    def _add_to_stock(self, pile: Node) -> None:
        key = "stock", pile.name
        self.carried[key] = add_lots([self.carried[key], self._get_flows(pile.name).own], self.width)

    def _send_streams(self, node: Node) -> None:
        for stream in node.streams:
            for to in stream.to if stream.rule == "block" else ():
                self._take_from_stock(node, blocks := self.now.reclaimed(node.name, to))
                self._deliver_lot(stream, to, blocks)
            if stream.rule in ("fill", "block"):
                continue
            leaving, parts = self._find_shares(stream, keeps=node.pile is not None)
            if node.pile is None:
                lot = self._while_open(node.name, self.scopes[node.name].carried(stream.carries))
            else:
                lot = stock = self.carried["stock", node.name]
                if node.pile.fifo and stream.rule == "share":
                    front = self._read_queue_front(node, {self.flowsheet.mass: stock[self.flowsheet.mass] * leaving})
                    lot = scale_lot(front, apply(">", leaving, 0.0))
                else:
                    lot = scale_lot(lot, leaving)
                self._take_from_stock(node, lot)
            for to, part in zip(stream.to, parts, strict=True):
                self._deliver_lot(stream, to, scale_lot(lot, part))

    def _find_shares(self, stream: Stream, keeps: bool) -> tuple[Value, list[Value]]:
        """The share of the available material that leaves, and each destination's part of that.

        `keeps` says whether the node can keep material when every destination is closed, as a pile can.
        """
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

    def _read_queue_front(self, pile: Node, rooms: dict[int, Value]) -> Lot:
        assert pile.pile is not None
        room = [rooms.get(attribute, UNLIMITED) for attribute in range(self.width)]
        gone, stock = self.carried["gone", pile.name], self.carried["stock", pile.name]
        return self.now.dequeue(self.flowsheet.fifo_piles.index(pile.name), pile.pile.lag, room, gone, stock)

    def _take_from_stock(self, pile: Node, lot: Lot) -> None:
        self.carried["stock", pile.name] = subtract_lot(self.carried["stock", pile.name], lot)
        if ("gone", pile.name) in self.carried:
            self.carried["gone", pile.name] = add_lots([self.carried["gone", pile.name], lot], self.width)

    def _deliver_lot(self, stream: Stream, to: str, lot: Lot) -> None:
        sent = self._get_flows(stream.node).sent
        sent[to] = add_lots([sent[to], lot], self.width) if to in sent else lot
        if stream.lag:
            self.carried[_make_transit_key(stream, to, stream.lag - 1)] = lot
        else:
            self._others[to].append(lot)
