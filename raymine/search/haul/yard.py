"""The queues of piles that are reclaimed by block, kept in order through the trials of a ledger.

Taking a block out of a queue never breaks its order, and a block that joins may leave in any period between those of
its two neighbours. So no trial has to move a block that it did not choose.
"""

from typing import NamedTuple

import numpy as np

from raymine.jit import Array, inline, signed
from raymine.model.plan import Haul, Plan
from raymine.search.chance import below, uniform
from raymine.search.moves import MOST_BLOCKS
from raymine.valuation.block_piles import queue_of
from raymine.valuation.book import Book
from raymine.valuation.fifo import block_hashes
from raymine.valuation.ledger import BLOCKS, Ledger, move_share, share_of

ANY = -1  # as a wish


class Yard(NamedTuple):
    reclaim: Array  # [block] int16
    onward: Array  # [block] int16
    pile_of: Array  # [node or none] int64: its number among these piles, or -1
    rank: Array  # [block] int64: its place by hash
    order: Array  # the blocks by rank
    queue: Array  # [pile, place] int64: ascending keys, each the period of arrival times the blocks, plus the rank
    length: Array  # [pile] int64
    lag: Array  # [pile] int64
    is_open: Array  # [pile, period, node or none] bool: whether a block may leave for there
    rows: Array  # [pile, node, attribute] int64: of the ledger's feed; -1 where nothing reads it
    wishes: Array  # [change, 2] int64: when a block of the trial should leave its pile, and for where
    log: Array  # [change, 2] int16: the same before the trial


def make_yard(book: Book, plan: Plan, haul: Haul) -> Yard:
    problem, sheet = book.problem, book.problem.sheet
    piles, nodes = len(sheet.block_piles), len(sheet.nodes) + 1
    order = np.argsort(block_hashes(problem), kind="stable")
    yard = Yard(
        haul.reclaim.copy(),
        haul.onward.copy(),
        np.full(nodes, -1),
        np.argsort(order),
        order,
        np.empty((piles, problem.block_count), np.int64),
        np.zeros(piles, np.int64),
        np.array([rules.lag for name in sheet.block_piles if (rules := sheet.nodes[name].pile)], np.int64),
        np.zeros((piles, sheet.periods, nodes), bool),
        np.full((piles, nodes, len(sheet.attributes)), -1),
        np.full((MOST_BLOCKS, 2), ANY),
        np.zeros((MOST_BLOCKS, 2), np.int16),
    )
    for pile, name in enumerate(sheet.block_piles):
        blocks, stream = queue_of(problem, plan, name), sheet.nodes[name].streams[0]
        yard.pile_of[sheet.node_number[name]], yard.length[pile] = pile, len(blocks)
        yard.queue[pile, : len(blocks)] = plan.period[blocks].astype(np.int64) * len(order) + yard.rank[blocks]
        for to in stream.to:
            keys = [("reclaimed", name, to, attribute) for attribute in range(len(sheet.attributes))]
            yard.rows[pile, sheet.node_number[to]] = [book.compiled.inputs.get(key, -1) for key in keys]
            yard.is_open[pile, :, sheet.node_number[to]] = sheet.open_for(stream, to)
    return yard


@inline
def pile_at(yard: Yard, period: int, node: int) -> int:
    """The pile that holds a block of that period and destination, or -1."""
    return yard.pile_of[node] if period < yard.is_open.shape[1] else -1


@inline
def block_at(yard: Yard, pile: int, place: int) -> int:
    return yard.order[yard.queue[pile, place] % len(yard.order)]


@inline
def _place_of(yard: Yard, pile: int, key: int) -> int:
    low, high = 0, yard.length[pile]
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if yard.queue[pile, middle] < key else (low, middle)
    return low


@inline
def gone_by(yard: Yard, pile: int, period: int) -> int:
    """How many blocks have left a pile by the end of a period."""
    low, high = 0, yard.length[pile]
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if yard.reclaim[block_at(yard, pile, middle)] <= period else (low, middle)
    return low


@inline
def _join(yard: Yard, pile: int, block: int, period: int) -> int:
    key, queue = period * len(yard.order) + yard.rank[block], yard.queue[pile]
    place = _place_of(yard, pile, key)
    for later in range(yard.length[pile], place, -1):
        queue[later] = queue[later - 1]
    queue[place] = key
    yard.length[pile] += 1
    return place


@inline
def _quit(yard: Yard, pile: int, block: int, period: int) -> None:
    queue, place = yard.queue[pile], _place_of(yard, pile, period * len(yard.order) + yard.rank[block])
    yard.length[pile] -= 1
    for later in range(place, yard.length[pile]):
        queue[later] = queue[later + 1]


@inline
def _post(ledger: Ledger, yard: Yard, pile: int, block: int, sign: float) -> None:
    """Add a block to what leaves its pile, or with a sign of -1 take it out."""
    period, routing = signed(yard.reclaim[block]), ledger.routing
    for attribute in range(yard.rows.shape[2] if period < ledger.sizes.periods else 0):
        row = yard.rows[pile, yard.onward[block], attribute]
        for lane in range(ledger.sizes.lanes if row >= 0 else 0):
            amount = routing.amounts[block, ledger.realisation[routing.mine_of[block], lane], attribute]
            move_share(ledger, row, period, lane, share_of(ledger, row, period, lane) + sign * amount)


@inline
def _open_node(yard: Yard, pile: int, period: int, wish: int, random: Array) -> int:
    """The wish if it is open, else any node that is, else -1."""
    if wish >= 0 and yard.is_open[pile, period, wish]:
        return wish
    chosen, seen = -1, 0
    for node in range(yard.is_open.shape[2]):
        if yard.is_open[pile, period, node]:
            seen += 1
            chosen = node if below(random, seen) == 0 else chosen
    return chosen


@inline
def restack(ledger: Ledger, yard: Yard, random: Array) -> bool:
    """Follow the blocks of an open trial out of their piles and into new ones. False if one has no way to leave.

    With no wish, a block stays with its product, and half the time with the period in which it got there.
    """
    routing, log, never, is_allowed = ledger.routing, ledger.block_log, ledger.sizes.periods, True
    for change in range(ledger.counts[BLOCKS]):
        block, period, node = signed(log[change, 0]), signed(log[change, 1]), signed(log[change, 2])
        yard.log[change, 0], yard.log[change, 1] = yard.reclaim[block], yard.onward[block]
        pile = pile_at(yard, period, node)
        if pile >= 0:
            _post(ledger, yard, pile, block, -1.0)
            _quit(yard, pile, block, period)
        else:
            yard.reclaim[block], yard.onward[block] = period, node
    for change in range(ledger.counts[BLOCKS]):
        block, when, node = signed(log[change, 0]), yard.wishes[change, 0], yard.wishes[change, 1]
        yard.wishes[change, 0] = yard.wishes[change, 1] = ANY
        period = signed(routing.period[block])
        pile = pile_at(yard, period, signed(routing.destination[block]))
        if pile < 0:
            continue
        place = _join(yard, pile, block, period)
        first = max(period + yard.lag[pile], signed(yard.reclaim[block_at(yard, pile, place - 1)]) if place else 0)
        last = signed(yard.reclaim[block_at(yard, pile, place + 1)]) if place + 1 < yard.length[pile] else never
        if when == ANY:
            when = signed(yard.reclaim[block]) if uniform(random) < 0.5 else first + below(random, last - first + 1)
        when = min(max(when, first), last)
        node = (
            _open_node(yard, pile, when, signed(yard.onward[block]) if node == ANY else node, random)
            if when < never
            else 0
        )
        yard.reclaim[block], yard.onward[block] = when, max(node, 0)
        is_allowed &= node >= 0
        _post(ledger, yard, pile, block, 1.0)
    return is_allowed


@inline
def unstack(ledger: Ledger, yard: Yard) -> None:
    """Undo `restack`, before the ledger rejects the trial."""
    routing, log = ledger.routing, ledger.block_log
    for change in range(ledger.counts[BLOCKS]):
        block, period, node = signed(log[change, 0]), signed(log[change, 1]), signed(log[change, 2])
        pile = pile_at(yard, signed(routing.period[block]), signed(routing.destination[block]))
        if pile >= 0:
            _quit(yard, pile, block, signed(routing.period[block]))
        pile = pile_at(yard, period, node)
        if pile >= 0:
            _join(yard, pile, block, period)
        yard.reclaim[block], yard.onward[block] = yard.log[change, 0], yard.log[change, 1]
