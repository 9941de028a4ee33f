"""The queues of first-in-first-out (FIFO) stockpiles.

A queue holds the opening stock and then, for each period, its blocks followed by its other arrivals as one lot. Within
a period, blocks are ordered by a hash of their position, which is arbitrary but repeatable. A period's blocks are
summed in a tree of two levels, so that finding where a reclaim ends reads few of them.
"""

import zlib
from typing import NamedTuple

import numpy as np
from numba import typeof

from raymine.jit import Array, by_address, inline, lean
from raymine.model.clusters import group_materials
from raymine.model.plan import Plan
from raymine.model.problem import Problem
from raymine.valuation.native import fetch, store
from raymine.valuation.routing import Routing, market_of, node_of

# Rows of `scratch`, each a lot: the most that may leave, all that has left before, the stock, what leaves, and the
# next part of the queue.
ROOM, GONE, AVAILABLE, TAKEN, NEXT = range(5)
_NOISE = 1e-12  # rounding error, relative to all that has left a pile


@by_address
class Queues(NamedTuple):
    """The queues of all first-in-first-out piles.

    A lot's `width` is the number of attributes. Where origins are traced, each attribute has further entries: one
    for each material, and one for opening stocks.
    """

    pile_of: Array  # [node or none] int64: the queue of that node, or -1
    order: Array  # int64: the blocks that can reach a queue, in hash order
    leaf: Array  # [block] int64: its leaf of the tree
    fan: int  # branches per level
    # [pile * period, market * mine * realisation, 1 + fan + fan * fan, width]: each tree's root, branches and leaves
    sums: Array
    lots: Array  # [pile, 1 + period, scenario, width + 1]: the opening stock, then as `enqueue` takes them
    saved: Array  # in a ledger, the lots before the trial
    realisation: Array  # [mine, scenario] int32
    material_of: Array  # [group] int64
    origins: int  # how many those entries are
    scratch: Array  # [5, width]


def block_hashes(problem: Problem) -> Array:
    """[block] uint64: SplitMix64's finaliser on the CRC-32 of the mine's name and the block's cell."""
    keys = [
        (mine.cells.index if mine.cells else mine.row).astype(np.uint64) + (zlib.crc32(mine.name.encode()) << 32)
        for mine in problem.mines
    ]
    mixed = np.concatenate(keys) + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        mixed = (mixed ^ (mixed >> shift)) * np.uint64(factor)
    return mixed ^ (mixed >> 31)


def make_queues(problem: Problem, plan: Plan, routing: Routing, scenarios: Array, opening: Array) -> Queues:
    """The queues under a plan's routing, for some columns of the problem's scenarios. `opening` is [pile, width]."""
    flowsheet = problem.flowsheet
    piles, width = opening.shape
    pile_of = np.full(len(flowsheet.nodes) + 1, -1)
    pile_of[[flowsheet.node_number[name] for name in flowsheet.fifo_piles]] = np.arange(piles)
    order, leaf, fan = np.empty(0, np.int64), np.empty(0, np.int64), 1
    if piles:
        feeds = np.array(
            [bool(set(material.to) & set(flowsheet.fifo_piles)) for material in flowsheet.materials] + [False]
        )
        order = np.flatnonzero(feeds[problem.material].any(axis=1))
        order = order[np.argsort(block_hashes(problem)[order], kind="stable")]
        fan = int(np.clip(np.sqrt(len(order) / 16), 1, 24))
        leaf = np.zeros(problem.block_count, np.int64)
        leaf[order] = np.arange(len(order)) // (len(order) // fan**2 + 1)
    lots = np.zeros((piles, 1 + flowsheet.periods, scenarios.shape[1], width + 1))
    lots[:, 0, :, :width] = opening[:, None]
    sources = len(routing.in_market) * len(problem.mines) * problem.amounts.shape[1]
    sums = np.zeros((piles * flowsheet.periods, sources, 1 + fan + fan**2, width))
    realisation = np.array(scenarios[: len(problem.mines)], np.int32, order="C")
    material_of = group_materials(problem, plan.clusters)
    saved, scratch = np.empty_like(lots), np.zeros((5, width))
    origins = len(flowsheet.materials) + 1
    queues = Queues(pile_of, order, leaf, fan, sums, lots, saved, realisation, material_of, origins, scratch)
    for period in range(flowsheet.periods if piles else 0):
        recount(queues, routing, period)
    return queues


@inline
def _read_amount(queues: Queues, routing: Routing, block: int, realisation: int, entry: int) -> float:
    attributes = routing.amounts.shape[2]
    if entry < attributes:
        return routing.amounts[block, realisation, entry]
    is_origin = queues.material_of[routing.group[block, realisation]] == (entry - attributes) % queues.origins
    return routing.amounts[block, realisation, (entry - attributes) // queues.origins] if is_origin else 0.0


@inline
def _find_tree(routing: Routing, market: int, mine: int, realisation: int) -> int:
    return (market * len(routing.realisations) + mine) * routing.amounts.shape[1] + realisation


@lean
def count_block(queues: Queues, routing: Routing, block: int, sign: float) -> None:
    """Add a block to the sums of its period, or with a sign of -1 take it out."""
    periods, mine, leaf = len(routing.policy), routing.mine_of[block], queues.leaf[block]
    if routing.period[block] == periods:
        return
    for market, realisation in np.ndindex(len(routing.in_market), routing.realisations[mine]):
        pile = queues.pile_of[node_of(routing, block, realisation, market)]
        if pile >= 0:
            tree = queues.sums[pile * periods + routing.period[block], _find_tree(routing, market, mine, realisation)]
            for entry in range(tree.shape[1]):
                amount = sign * _read_amount(queues, routing, block, realisation, entry)
                tree[0, entry] += amount
                tree[1 + leaf // queues.fan, entry] += amount
                tree[1 + queues.fan + leaf, entry] += amount


@lean
def recount(queues: Queues, routing: Routing, period: int) -> None:
    """Sum a period's blocks again from nothing."""
    for pile in range(len(queues.lots)):
        queues.sums[pile * len(routing.policy) + period] = 0.0
    for block in queues.order:
        if routing.period[block] == period:
            count_block(queues, routing, block, 1.0)


@inline
def _take_next(scratch: Array, split: bool) -> bool:
    """Take NEXT if all of it fits. If not, return False, having taken the part that fits if it may be split."""
    share = 1.0
    for entry in range(scratch.shape[1]):
        room = scratch[ROOM, entry] - scratch[TAKEN, entry]
        if scratch[NEXT, entry] > max(room, 0.0):
            share = min(share, max(room, 0.0) / scratch[NEXT, entry])
    if share == 1 or split:
        for entry in range(scratch.shape[1]):
            scratch[TAKEN, entry] += share * scratch[NEXT, entry]
    return share == 1


@inline
def _take_blocks(queues: Queues, routing: Routing, pile: int, period: int, scenario: int) -> bool:
    """Take a period's blocks while they fit. Returns whether all did."""
    scratch, fan, market = queues.scratch, queues.fan, market_of(routing, period, scenario)
    trees = queues.sums[pile * len(routing.policy) + period]
    branch, end, kept = 0, 1, queues.lots[pile, period + 1, scenario, -1]
    while branch < end:
        scratch[NEXT] = 0.0
        for mine in range(len(queues.realisation)):
            tree = _find_tree(routing, market, mine, queues.realisation[mine, scenario])
            for entry in range(scratch.shape[1]):
                scratch[NEXT, entry] += kept * trees[tree, branch, entry]
        if _take_next(scratch, False):
            branch += 1
        elif branch <= fan:
            branch = 1 + branch * fan
            end = branch + fan
        else:
            size = len(queues.order) // fan**2 + 1
            for block in queues.order[(branch - 1 - fan) * size : (branch - fan) * size]:
                if routing.period[block] == period:
                    realisation = queues.realisation[routing.mine_of[block], scenario]
                    if queues.pile_of[node_of(routing, block, realisation, market)] == pile:
                        for entry in range(scratch.shape[1]):
                            scratch[NEXT, entry] = kept * _read_amount(queues, routing, block, realisation, entry)
                        if not _take_next(scratch, True):
                            break
            return False
    return end == 1


@lean
def dequeue(queues: Queues, routing: Routing, pile: int, periods: int, scenario: int) -> None:
    """Take from the front of a pile's queue, in one scenario, among the arrivals of its first `periods` periods.

    It reads the scratch rows ROOM, GONE and AVAILABLE, and writes TAKEN.
    """
    scratch = queues.scratch
    for entry in range(scratch.shape[1]):
        scratch[ROOM, entry] += scratch[GONE, entry] + _NOISE * abs(scratch[GONE, entry])
        scratch[TAKEN, entry] = 0.0
    for lot in range(periods + 1):
        if lot and not _take_blocks(queues, routing, pile, lot - 1, scenario):
            break
        for entry in range(scratch.shape[1]):
            scratch[NEXT, entry] = queues.lots[pile, lot, scenario, entry]
        if not _take_next(scratch, True):
            break
    for entry in range(scratch.shape[1]):
        noise = 10 * _NOISE * abs(scratch[TAKEN, entry])
        taken = scratch[TAKEN, entry] - scratch[GONE, entry]
        if abs(taken - scratch[AVAILABLE, entry]) <= noise:
            taken = scratch[AVAILABLE, entry]
        scratch[TAKEN, entry] = 0.0 if abs(taken) <= noise else taken


@lean
def dequeue_all(queues: Queues, routing: Routing, pile: int, periods: int, table: Array) -> None:
    """`dequeue` in every scenario, on a [scenario, scratch row, width] table."""
    for scenario in range(len(table)):
        for row in range(TAKEN):
            for entry in range(table.shape[2]):
                queues.scratch[row, entry] = table[scenario, row, entry]
        dequeue(queues, routing, pile, periods, scenario)
        for entry in range(table.shape[2]):
            table[scenario, TAKEN, entry] = queues.scratch[TAKEN, entry]


def _make_empty(kind: type, dimensions: int) -> Array:
    return np.empty((0,) * dimensions, kind)


_LIST, _SHORT, _TABLE = _make_empty(np.int64, 1), _make_empty(np.int16, 1), _make_empty(float, 4)
_NUMBERS, _POLICY = _make_empty(np.int32, 2), _make_empty(np.int16, 2)


@by_address
class Packed(NamedTuple):
    queues: Queues
    routing: Routing


_PACKED = typeof(
    Packed(
        Queues(_LIST, _LIST, _LIST, 0, _TABLE, _TABLE, _TABLE, _NUMBERS, _LIST, 0, _make_empty(float, 2)),
        Routing(_make_empty(float, 3), _NUMBERS, _SHORT, _LIST, _SHORT, _SHORT, _POLICY, _NUMBERS, _NUMBERS),
    )
)


@lean
def pack(both: Packed, address: int) -> None:
    """Write both to an address, from which the compiled flowsheet can `unpack` them. They take under 2 kB."""
    store(address, both)


@inline
def unpack(address: int) -> tuple[Queues, Routing]:
    """What `pack` wrote to an address."""
    both = fetch(address, _PACKED)
    return both.queues, both.routing


# The ledger calls what follows by address. They are not inlined, so problems with no queue pay nothing for them.


@lean
def count_block_at(address: int, block: int, sign: float) -> None:
    """`count_block` on the packed queues."""
    queues, routing = unpack(address)
    count_block(queues, routing, block, sign)


@lean
def reroute_at(address: int, period: int, old: int, new: int) -> None:
    """Update the packed queues after a period's policy has changed from the node `old` to `new`."""
    queues, routing = unpack(address)
    if max(queues.pile_of[old], queues.pile_of[new]) >= 0:
        recount(queues, routing, period)


@lean
def settle_at(address: int, first: int, last: int, keep: bool) -> None:
    """Keep or undo what a trial did to the packed queues' lots, in the periods from `first` to `last` inclusive."""
    queues = unpack(address)[0]
    source, target = (queues.lots, queues.saved) if keep else (queues.saved, queues.lots)
    for pile in range(len(source)):
        for lot in range(first + 1, last + 2):
            for lane in range(source.shape[2]):
                for entry in range(source.shape[3]):
                    target[pile, lot, lane, entry] = source[pile, lot, lane, entry]
