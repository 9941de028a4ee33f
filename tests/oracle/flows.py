"""The material of one scenario. Each figure asks for those that it depends on, so no order of nodes is worked out."""

import functools
import zlib

import numpy as np

from tests.oracle.expressions import calculate
from tests.oracle.money import Strategy
from tests.oracle.reading import as_list, in_period, is_map_with


def remembered(method):
    @functools.wraps(method)
    def recall(self, *arguments):
        key = (method, *arguments)
        if key not in self.memory:
            self.memory[key] = method(self, *arguments)
        return self.memory[key]

    return recall


def queue_rank(mine, block):
    """Where a block stands among those that reach a first-in-first-out pile in its period."""
    (x, y, z), (columns, rows, _) = mine.cell[block].tolist(), (mine.cell.max(axis=0) + 1).tolist()
    mixed = ((zlib.crc32(mine.name.encode()) << 32) + (z * rows + y) * columns + x + 0x9E3779B97F4A7C15) % 2**64
    mixed = (mixed ^ mixed >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    mixed = (mixed ^ mixed >> 27) * 0x94D049BB133111EB % 2**64
    return mixed ^ mixed >> 31


def split_queue(lots, room):
    """The longest start of a queue that adds no more than `room` to each entry of a lot, and the rest of the queue."""
    taken = []
    for number, lot in enumerate(lots):
        share = min(
            [
                1.0,
                *(
                    max(0.0, room[entry] - sum(t[entry] for t in taken)) / lot[entry]
                    for entry in room
                    if lot[entry] > 0
                ),
            ]
        )
        taken.append(lot * share)
        if share < 1:
            return taken, [lot * (1 - share), *lots[number + 1 :]]
    return taken, []


class Flows:
    """A lot is a vector: its attributes, and then each of those by origin."""

    def __init__(self, problem, plan, scenario, number):
        self.problem, self.plan, self.scenario, self.number, self.memory = problem, plan, scenario, number, {}
        self.origins = [f"{name}.{material}" for name, mine in problem.mines.items() for material in mine.materials]
        self.origins.append("opening")
        self.nothing = np.zeros(len(problem.attributes) * (1 + len(self.origins)))
        self.strategy = Strategy(problem, plan.decisions)

    def limit(self, value, period):
        return self.calculate(value, "complex", period) if isinstance(value, str) else in_period(value, period)

    def receives(self, node, period):
        """What arrives after the complex has closed is lost, as it is after the last period."""
        is_open = self.strategy.is_open(node, period) or not self.strategy.is_open("complex", period)
        return is_open and self.problem.receives(node, period)

    @remembered
    def cash(self, location, period):
        cash = self.problem.locations[location].get("cash", 0)
        lines = cash.values() if isinstance(cash, dict) else [cash]
        return sum(self.calculate(line, location, period) for line in lines) * self.strategy.is_open(location, period)

    def total(self, lots):
        return sum(lots, self.nothing)

    def lot(self, amounts, origin):
        return np.array(
            [*amounts, *(amount * (origin == other) for amount in amounts for other in self.origins)], float
        )

    @remembered
    def dug(self, period):
        """(mine, block, destination, lot) for each block that is mined in the period."""
        found = []
        prices = tuple((name, self.quantity("complex", name, period)) for name in self.problem.paths)
        for (name, block), when in self.plan.period.items():
            if when == period:
                mine, realisation = self.problem.mines[name], self.scenario[name]
                lot = self.lot(mine.amounts(block, realisation), f"{name}.{mine.material(block, realisation)}")
                found.append((mine, block, self.plan.destination(mine, block, realisation, prices), lot))
        return found

    def capacities(self, node, period):
        """By the attribute's entry in a lot."""
        return {
            self.problem.attributes.index(name): self.limit(
                given["max"] if is_map_with(given, "max") else given, period
            )
            for name, given in self.problem.nodes[node].get("capacity", {}).items()
            if self.strategy.is_open("complex", period)
        }

    @remembered
    def arriving(self, node, period):
        """Direct feed, before any overflow."""
        lots = [lot for _, _, to, lot in self.dug(period) if to == node]
        for stream in self.problem.streams:
            arrives = period > stream.lag and (not stream.lag or self.strategy.is_open("complex", period))
            if node in stream.to and stream.rule != "fill" and arrives:
                lots.append(self.sent(stream, node, period - stream.lag))
        for other, spec in self.problem.nodes.items():
            if spec.get("overflow") == node:
                lots.append(self.arriving(other, period) * self.overflow_share(other, period))
        return self.total(lots)

    def overflow_share(self, node, period):
        if "overflow" not in self.problem.nodes[node]:
            return 0.0
        feed, limits = self.arriving(node, period), self.capacities(node, period).items()
        return max([0.0, *((feed[entry] - most) / feed[entry] for entry, most in limits if feed[entry] > most)])

    def feed(self, node, period, before=None):
        """What a node keeps: all of it, or what it has when the turn of the pile `before` comes."""
        lots = [self.arriving(node, period) * (1 - self.overflow_share(node, period))]
        for stream in self.problem.streams:
            if stream.rule == "fill" and node in stream.to:
                if stream.node == before:
                    break
                lots.append(self.sent(stream, node, period))
        return self.total(lots)

    def is_open(self, stream, to, period):
        held = stream.node in self.problem.piles and not (
            self.problem.releases(stream.node, period) and self.strategy.is_open(stream.node, period)
        )
        return not held and self.receives(to, period + stream.lag)

    def shares(self, stream, period):
        """By open destination, its share of what is available to a stream that does not fill."""
        open_ones = [to for to in stream.to if self.is_open(stream, to, period)]
        shares = {to: self.plan.share(stream, to, period, self.number) for to in open_ones}
        if stream.rule != "all":
            return shares
        if not shares:
            return {stream.to[0]: 1.0} if stream.output else {}
        whole = sum(shares.values())
        return {to: share / whole if whole else 1 / len(shares) for to, share in shares.items()}

    def piled(self, pile, until):
        """((period, product), lot) for each block that is sent to a pile of whole blocks up to a period."""
        dug = [each for period in range(1, until + 1) for each in self.dug(period)]
        never = len(self.problem.periods) + 1, None
        return [(self.plan.reclaim.get((mine.name, block), never), lot) for mine, block, to, lot in dug if to == pile]

    def sent(self, stream, to, period):
        if stream.rule == "block":
            return self.total(lot for leaves, lot in self.piled(stream.node, period) if leaves == (period, to))
        if stream.rule == "fill":
            return self.total(self.filled(stream.node, to, period)[0])
        shares = self.shares(stream, period)
        if not shares.get(to):
            return self.nothing
        leaving = self.produced(stream, period) if stream.output else self.total(self.reclaimed(stream.node, period)[0])
        return leaving * shares[to] / sum(shares.values())

    def produced(self, stream, period):
        feed = self.feed(stream.node, period)
        if not self.strategy.is_open(stream.node, period):
            return self.nothing
        if stream.carries is None:
            return feed
        amounts = [self.calculate(stream.carries.get(name, 0), stream.node, period) for name in self.problem.attributes]
        by_origin = feed[len(amounts) :].reshape(len(amounts), -1)  # each attribute is taken to come from itself
        scaled = [
            own * (amount / fed if fed else 0.0) for own, amount, fed in zip(by_origin, amounts, feed, strict=False)
        ]
        return np.concatenate([amounts, *scaled])

    def received(self, pile, period):
        """The lots that join a pile, in their order."""
        kept = 1 - self.overflow_share(pile, period)
        blocks = sorted((queue_rank(mine, block), lot) for mine, block, to, lot in self.dug(period) if to == pile)
        lots = [lot * kept for _, lot in blocks]
        others = self.feed(pile, period) - self.total(lots)
        return [*lots, others] if np.abs(others).max() > 1e-9 else lots

    def available(self, pile, period):
        """The lots that a pile may release, oldest first. A blended pile has one."""
        spec = self.problem.piles[pile]
        lots = self.stock(pile, period - 1) + (self.received(pile, period) if spec.get("lag", 1) == 0 else [])
        return lots if spec.get("mixing") == "fifo" else [self.total(lots)]

    def stream_of(self, pile):
        return next(stream for stream in self.problem.streams if stream.node == pile)

    @remembered
    def filled(self, pile, to, period):
        """The lots that a pile fills a node with, and the available lots that are left after that."""
        stream = self.stream_of(pile)
        turn = stream.to.index(to)
        lots = self.filled(pile, stream.to[turn - 1], period)[1] if turn else self.available(pile, period)
        if not self.is_open(stream, to, period):
            return [], lots
        feed = self.feed(to, period, before=pile)
        room = {entry: most - feed[entry] for entry, most in self.capacities(to, period).items()}
        return split_queue(lots, {entry: gap if gap > 1e-9 else 0.0 for entry, gap in room.items()})  # less is rounding

    @remembered
    def reclaimed(self, pile, period):
        """The lots that leave a pile that does not fill, and the available lots that are left."""
        lots, share = self.available(pile, period), sum(self.shares(self.stream_of(pile), period).values())
        if share > 1 - 1e-12:
            return lots, []
        if self.problem.piles[pile].get("mixing") != "fifo":
            return [lots[0] * share], [lots[0] * (1 - share)]
        return split_queue(lots, {self.problem.mass: share * self.total(lots)[self.problem.mass]})

    @remembered
    def stock(self, pile, period):
        """The lots in a pile at the end of a period."""
        spec, stream = self.problem.piles[pile], self.stream_of(pile)
        if stream.rule == "block":
            return [lot for (leaves, _), lot in self.piled(pile, period) if leaves > period]
        if period == 0:
            return [self.lot([spec.get("opening", {}).get(name, 0) for name in self.problem.attributes], "opening")]
        _, left = self.filled(pile, stream.to[-1], period) if stream.rule == "fill" else self.reclaimed(pile, period)
        return left + (self.received(pile, period) if spec.get("lag", 1) == 1 else [])

    def in_transit(self):
        """What has left a plant and not arrived by the end of the last period."""
        periods, streams = self.problem.periods, self.problem.streams
        return self.total(
            self.produced(s, period)
            for s in streams
            for period in periods
            if s.lag and not self.strategy.is_open("complex", period + s.lag)
        )

    def destinations(self, location):
        if location in self.problem.mines:
            return {to for kind in self.problem.mines[location].materials.values() for to in as_list(kind["to"])}
        return {to for stream in self.problem.streams if stream.node == location for to in stream.to}

    @remembered
    def figure(self, location, prefix, period):
        """The lot behind the names `ATTR` (no prefix), `out.ATTR`, `out.NODE.ATTR` and `stock.ATTR`."""
        if prefix == "stock":
            return self.total(self.stock(location, period))
        if prefix == "out":
            return self.total(self.figure(location, f"out.{to}", period) for to in sorted(self.destinations(location)))
        node = prefix.removeprefix("out.")
        if location in self.problem.mines:
            return self.total(
                lot for mine, _, to, lot in self.dug(period) if mine.name == location and node in ("", to)
            )
        if not prefix:
            return self.feed(location, period)
        return self.total(
            self.sent(s, node, period) for s in self.problem.streams if s.node == location and node in s.to
        )

    @remembered
    def quantity(self, location, name, period):
        problem = self.problem
        if name == "period":
            return period
        if name in problem.paths:
            return problem.paths[name][period - 1][self.scenario[name]]
        if name in problem.parameters:
            return in_period(problem.parameters[name], period)
        if name in (define := problem.locations[location].get("define", {})):
            return self.calculate(define[name], location, period)
        if name in (decided := self.strategy.values(period) | {"period_length": problem.years(period)}):
            return decided[name]
        if location == "complex":
            return self.quantity(*name.split(".", 1), period)
        if name == "cash":
            return self.cash(location, period)
        prefix, _, attribute = name.rpartition(".")
        return float(self.figure(location, prefix, period)[problem.attributes.index(attribute)])

    def calculate(self, text, location, period):
        return calculate(text, lambda name: self.quantity(location, name, period), self.problem.curves)
