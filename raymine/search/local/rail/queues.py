"""The first-in-first-out queues of piles that are reclaimed by block, kept in order through a ledger's trials.

Taking a block out of a queue never breaks its order, and a block that joins may leave in any period between those of
its two neighbours. So no trial has to move a block that it did not choose.
"""

from typing import NamedTuple

import numpy as np

from raymine.jit import Array, by_address, inline, signed
from raymine.model.plan import Plan
from raymine.search.rng import below, uniform
from raymine.valuation.block_piles import list_queue
from raymine.valuation.fifo import block_hashes
from raymine.valuation.ledger import BLOCKS, Ledger, move_share, share_of
from raymine.valuation.ledger_factory import LedgerFactory

ANY = -1  # in `wishes`: no preference


@by_address
class PileQueues(NamedTuple):
    """Each pile's blocks in order, with when each leaves and where it goes."""

    reclaim: Array  # [block] int16: the period in which it leaves its pile
    onward: Array  # [block] int16: the node that it then goes to
    pile_of: Array  # [node or none] int64: its number among these piles, or -1
    rank: Array  # [block] int64: its place by hash
    order: Array  # the blocks by rank
    queue: Array  # [pile, place] int64: ascending keys, each the period of arrival times the blocks, plus the rank
    length: Array  # [pile] int64
    lag: Array  # [pile] int64
    is_open: Array  # [pile, period, node or none] bool: whether a block may leave for there
    rows: Array  # [pile, node, attribute] int64: of the ledger's feed; -1 where nothing reads it
    wishes: Array  # [change, 2] int64: when a move would like its block to leave its pile, and for where
    log: Array  # [change, 2] int16: that block's `reclaim` and `onward` before the trial


def make_pile_queues(ledgers: LedgerFactory, plan: Plan) -> PileQueues:
    """The plan's queues, for use with the factory's ledgers."""
    problem, flowsheet = ledgers.problem, ledgers.problem.flowsheet
    piles, nodes = len(flowsheet.block_piles), len(flowsheet.nodes) + 1
    order = np.argsort(block_hashes(problem), kind="stable")
    queues = PileQueues(
        plan.reclaim.copy(),
        plan.onward.copy(),
        np.full(nodes, -1),
        np.argsort(order),
        order,
        np.empty((piles, problem.block_count), np.int64),
        np.zeros(piles, np.int64),
        np.array([rules.lag for name in flowsheet.block_piles if (rules := flowsheet.nodes[name].pile)], np.int64),
        np.zeros((piles, flowsheet.periods, nodes), bool),
        np.full((piles, nodes, len(flowsheet.attributes)), -1),
        np.full((problem.block_count + 1, 2), ANY),
        np.zeros((problem.block_count, 2), np.int16),
    )
    for pile, name in enumerate(flowsheet.block_piles):
        blocks, stream = list_queue(problem, plan, name), flowsheet.nodes[name].streams[0]
        queues.pile_of[flowsheet.node_number[name]], queues.length[pile] = pile, len(blocks)
        queues.queue[pile, : len(blocks)] = plan.period[blocks].astype(np.int64) * len(order) + queues.rank[blocks]
        for to in stream.to:
            keys = [("reclaimed", name, to, attribute) for attribute in range(len(flowsheet.attributes))]
            queues.rows[pile, flowsheet.node_number[to]] = [ledgers.compiled.inputs.get(key, -1) for key in keys]
            queues.is_open[pile, :, flowsheet.node_number[to]] = flowsheet.open_for(stream, to)
    return queues


@inline
def pile_at(queues: PileQueues, period: int, node: int) -> int:
    """The pile that holds a block of that period and destination, or -1."""
    return queues.pile_of[node] if period < queues.is_open.shape[1] else -1


@inline
def block_at(queues: PileQueues, pile: int, place: int) -> int:
    """The block at a place in a pile's queue, counted from the front."""
    return queues.order[queues.queue[pile, place] % len(queues.order)]


@inline
def _find_place(queues: PileQueues, pile: int, key: int) -> int:
    low, high = 0, queues.length[pile]
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if queues.queue[pile, middle] < key else (low, middle)
    return low


@inline
def count_gone_by(queues: PileQueues, pile: int, period: int) -> int:
    """How many blocks have left a pile by the end of a period."""
    low, high = 0, queues.length[pile]
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if queues.reclaim[block_at(queues, pile, middle)] <= period else (low, middle)
    return low


@inline
def _join_queue(queues: PileQueues, pile: int, block: int, period: int) -> int:
    key, queue = period * len(queues.order) + queues.rank[block], queues.queue[pile]
    place = _find_place(queues, pile, key)
    for later in range(queues.length[pile], place, -1):
        queue[later] = queue[later - 1]
    queue[place] = key
    queues.length[pile] += 1
    return place


@inline
def _leave_queue(queues: PileQueues, pile: int, block: int, period: int) -> None:
    queue, place = queues.queue[pile], _find_place(queues, pile, period * len(queues.order) + queues.rank[block])
    queues.length[pile] -= 1
    for later in range(place, queues.length[pile]):
        queue[later] = queue[later + 1]


@inline
def _add_to_reclaims(ledger: Ledger, queues: PileQueues, pile: int, block: int, sign: float) -> None:
    """Add a block to what leaves its pile, or with a sign of -1 take it out."""
    period, routing = signed(queues.reclaim[block]), ledger.routing
    for attribute in range(queues.rows.shape[2] if period < ledger.sizes.periods else 0):
        row = queues.rows[pile, queues.onward[block], attribute]
        for lane in range(ledger.sizes.lanes if row >= 0 else 0):
            amount = routing.amounts[block, ledger.realisation[routing.mine_of[block], lane], attribute]
            move_share(ledger, row, period, lane, share_of(ledger, row, period, lane) + sign * amount)


@inline
def _choose_open_node(queues: PileQueues, pile: int, period: int, wish: int, random: Array) -> int:
    """The wish if it is open, else any node that is, else -1."""
    if wish >= 0 and queues.is_open[pile, period, wish]:
        return wish
    chosen, seen = -1, 0
    for node in range(queues.is_open.shape[2]):
        if queues.is_open[pile, period, node]:
            seen += 1
            chosen = node if below(random, seen) == 0 else chosen
    return chosen


@inline
def update_queues(ledger: Ledger, queues: PileQueues, is_free: Array, random: Array) -> bool:
    """Take the blocks of an open trial out of their old piles and put them into their new ones, as `wishes` asks.

    With no wish, a block keeps its product, and half the time the period in which it reaches that. Returns False if a
    block has no open destination, or its old or new reclaim is outside the mask `is_free` [period or never].
    """
    routing, log, never, is_allowed = ledger.routing, ledger.block_log, ledger.sizes.periods, True
    for change in range(ledger.counts[BLOCKS]):
        block, period, node = signed(log[change, 0]), signed(log[change, 1]), signed(log[change, 2])
        queues.log[change, 0], queues.log[change, 1] = queues.reclaim[block], queues.onward[block]
        pile = pile_at(queues, period, node)
        if pile >= 0:
            is_allowed &= is_free[queues.reclaim[block]]
            _add_to_reclaims(ledger, queues, pile, block, -1.0)
            _leave_queue(queues, pile, block, period)
        else:
            queues.reclaim[block], queues.onward[block] = period, node
    for change in range(ledger.counts[BLOCKS]):
        block, when, node = signed(log[change, 0]), queues.wishes[change, 0], queues.wishes[change, 1]
        queues.wishes[change, 0] = queues.wishes[change, 1] = ANY
        period = signed(routing.period[block])
        pile = pile_at(queues, period, signed(routing.destination[block]))
        if pile < 0:
            continue
        place = _join_queue(queues, pile, block, period)
        first = max(
            period + queues.lag[pile], signed(queues.reclaim[block_at(queues, pile, place - 1)]) if place else 0
        )
        last = signed(queues.reclaim[block_at(queues, pile, place + 1)]) if place + 1 < queues.length[pile] else never
        if when == ANY:
            when = signed(queues.reclaim[block]) if uniform(random) < 0.5 else first + below(random, last - first + 1)
        when = min(max(when, first), last)
        node = (
            _choose_open_node(queues, pile, when, signed(queues.onward[block]) if node == ANY else node, random)
            if when < never
            else 0
        )
        queues.reclaim[block], queues.onward[block] = when, max(node, 0)
        is_allowed &= node >= 0 and is_free[when]
        _add_to_reclaims(ledger, queues, pile, block, 1.0)
    return is_allowed


@inline
def undo_queues(ledger: Ledger, queues: PileQueues) -> None:
    """Undo `update_queues`, before the ledger rejects the trial."""
    routing, log = ledger.routing, ledger.block_log
    for change in range(ledger.counts[BLOCKS]):
        block, period, node = signed(log[change, 0]), signed(log[change, 1]), signed(log[change, 2])
        pile = pile_at(queues, signed(routing.period[block]), signed(routing.destination[block]))
        if pile >= 0:
            _leave_queue(queues, pile, block, signed(routing.period[block]))
        pile = pile_at(queues, period, node)
        if pile >= 0:
            _join_queue(queues, pile, block, period)
        queues.reclaim[block], queues.onward[block] = queues.log[change, 0], queues.log[change, 1]
