"""The shared steps of moves that change blocks: drawing from the frontier, building cones and applying the buffer.

A *cone* is a block together with all the blocks that must change their period with it, to keep the slopes.
"""

from typing import NamedTuple

import numpy as np

from raymine.jit import Array, inline, lean, signed, unsigned32
from raymine.search.local.frontier import EARLIER, Frontier, draw_member, shift_block
from raymine.search.local.move_kind import (
    ANY_NODE,
    BLOCK,
    NO_MOVE,
    NODE,
    OLD_PERIOD,
    PERIOD,
    MoveBuffer,
)
from raymine.search.local.search_space import Choices, is_open
from raymine.search.rng import below, uniform
from raymine.valuation.ledger import (
    BLOCKS,
    Ledger,
    move_block,
    prefetch_block,
    prefetch_surroundings,
)
from raymine.valuation.native import address_of, prefetch

LARGEST_CONE = 40  # blocks in one cone of a move
MOST_BLOCKS = 3 * (LARGEST_CONE + 1)  # in a move, which has at most three cones


class BlockMoveParameters(NamedTuple):
    """The chances that shape a move of blocks."""

    far_if_unmined: float = 0.7  # that an unmined block may go to any period that it can reach, not just the last
    far_if_mined: float = 0.1  # that a mined block may go to any period that it can reach, not just an adjacent one
    new_destination: float = 0.2  # that a move also redirects one of its blocks whose destination is its own


PARAMETERS = BlockMoveParameters()


def new_buffer(periods: int, random: Array, most_blocks: int = MOST_BLOCKS) -> MoveBuffer:
    """A buffer for moves of up to `most_blocks` blocks, which draws from the state `random`.

    Its `rows` have room for every boundary between periods several times over.
    """
    rows = np.zeros(max(1024, 16 * periods), np.int32)
    unused = np.zeros(0, np.int32), np.zeros(0, np.int64), np.zeros(0, np.int32)
    return MoveBuffer(np.zeros((most_blocks, 4), np.int32), rows, np.zeros((3, 3)), random, *unused)


@inline
def put_block(blocks: Array, change: int, block: int, period: int, node: int) -> None:
    """Write a row of a buffer's `blocks`."""
    blocks[change, BLOCK], blocks[change, PERIOD], blocks[change, NODE] = block, period, node


@lean
def drag_cone(
    frontier: Frontier, periods: Array, blocks: Array, size: int, seed: int, target: int, largest: int
) -> int:
    """Append to the first `size` rows of a buffer's `blocks` the cone that moves the block `seed` to period `target`.

    The new periods stay written in the [block] `periods` until `undo_drags`. Returns the new size, negated if the cone
    is not allowed or has more than `largest` blocks.
    """
    earlier = target < periods[seed]
    arcs = frontier.above if earlier else frontier.below
    start = done = size
    put_block(blocks, size, seed, target, ANY_NODE)
    blocks[size, OLD_PERIOD], periods[seed] = periods[seed], target
    size += 1
    while done < size:
        block = blocks[done, BLOCK]
        done += 1
        if target < frontier.earliest[block] or size - start > largest:
            return -size
        for earlier_change in range(start):
            if blocks[earlier_change, BLOCK] == block:
                return -size
        for arc in range(unsigned32(arcs.first[block]), unsigned32(arcs.last[block])):
            other = unsigned32(block + arcs.step[arc])
            if (periods[other] > target) if earlier else (periods[other] < target):
                if size - start > largest:
                    return -size
                put_block(blocks, size, other, target, ANY_NODE)
                blocks[size, OLD_PERIOD], periods[other] = periods[other], target
                size += 1
    return size


@inline
def undo_drags(periods: Array, blocks: Array, size: int) -> int:
    """Restore `periods` after `drag_cone` has returned a size. Returns that size, or `NO_MOVE` if it was negative."""
    for change in range(abs(size) - 1, -1, -1):
        periods[blocks[change, BLOCK]] = blocks[change, OLD_PERIOD]
    return max(size, NO_MOVE)


@inline
def _find_farthest_period(frontier: Frontier, periods: Array, block: int, direction: int, unmined: int) -> int:
    """The farthest period that a block can move to alone."""
    arcs = frontier.above if direction == EARLIER else frontier.below
    period = frontier.earliest[block] if direction == EARLIER else unmined
    for arc in range(unsigned32(arcs.first[block]), unsigned32(arcs.last[block])):
        other = periods[unsigned32(block + arcs.step[arc])]
        period = max(period, other) if direction == EARLIER else min(period, other)
    return period


@inline
def _skip_closed_periods(frontier: Frontier, periods: Array, block: int, direction: int, target: int) -> int:
    """The first period from `target` on in which the block's mine is open, as far as the block can move alone.

    Otherwise the periods after a closure would be a wall between the mined and the unmined blocks.
    """
    mine, unmined = frontier.mine_of[block], frontier.is_closed.shape[1] - 1
    if frontier.is_closed[mine, target]:
        farthest = signed(_find_farthest_period(frontier, periods, block, direction, unmined))
        while target != farthest and frontier.is_closed[mine, target]:
            target += 2 * direction - 1
    return target


@inline
def draw_deeper_block(frontier: Frontier, periods: Array, block: int, direction: int, random: Array) -> int:
    """A block of the same period that lies up to a few arcs behind one on the frontier, or else that one."""
    arcs = frontier.below if direction == EARLIER else frontier.above
    seed = block
    for _ in range(1 + below(random, 4)):
        count = arcs.last[seed] - arcs.first[seed]
        if count:
            other = seed + arcs.step[arcs.first[seed] + below(random, count)]
            if periods[other] == periods[block]:
                seed = other
    return seed


@inline
def draw_block(ledger: Ledger, frontier: Frontier, row: int, random: Array) -> int:
    """A random block of a row of the frontier that is not empty. The data of the likely next one is prefetched."""
    block, following = draw_member(frontier, row, random)
    if following >= 0:
        prefetch_block(ledger, following)
        prefetch_surroundings(ledger, following)
        for table in (frontier.above.first, frontier.above.last, frontier.below.first, frontier.below.last):
            prefetch(address_of(table, following))
    return block


@inline
def draw_crossing(ledger: Ledger, frontier: Frontier, buffer: MoveBuffer) -> tuple[int, int]:
    """A random block of the frontier, or -1 for none, and a period, mostly adjacent, that it can move to alone."""
    random, unmined = buffer.random, ledger.sizes.periods
    row = buffer.rows[below(random, len(buffer.rows))]
    if not frontier.sizes[row]:
        return -1, 0
    block = draw_block(ledger, frontier, row, random)
    period, direction = row >> 1, row & 1
    target = period + 2 * direction - 1
    if uniform(random) < (PARAMETERS.far_if_unmined if period == unmined else PARAMETERS.far_if_mined):
        farthest = _find_farthest_period(frontier, ledger.routing.period, block, direction, unmined)
        if uniform(random) < 0.5:
            return block, signed(farthest)
        target = min(target, farthest) + below(random, abs(target - farthest) + 1)
    if len(frontier.is_closed):
        return block, _skip_closed_periods(frontier, ledger.routing.period, block, direction, signed(target))
    return block, signed(target)


@inline
def draw_other_node(choices: Choices, period: int, group: int, node: int, random: Array) -> int:
    """A random destination that is open to a group in a period, and not `node` if there is any other."""
    material = choices.material_of[group]
    count = choices.node_count[period, material]
    other = choices.nodes[period, material, below(random, max(count - 1, 1))]
    return choices.nodes[period, material, count - 1] if other == node else other


@inline
def complete_block_move(ledger: Ledger, choices: Choices, buffer: MoveBuffer, size: int) -> int:
    """Give each of the buffer's first `size` blocks a destination, if it has ANY_NODE.

    Returns the first period that the move touches, or -1 if it touches one that is not free, or another's block.
    """
    routing, blocks, unmined = ledger.routing, buffer.blocks, ledger.sizes.periods
    first = unmined
    for change in range(size):
        block, period = signed(blocks[change, BLOCK]), signed(blocks[change, PERIOD])
        if not (choices.is_free[period] and choices.is_free[routing.period[block]]):
            return -1
        if len(choices.is_own) and not choices.is_own[block]:
            return -1
        first = min(first, period, routing.period[block])
    for change in range(size if ledger.sizes.lanes > 1 else 0):
        prefetch_block(ledger, signed(blocks[change, BLOCK]))
    for change in range(size):
        if blocks[change, NODE] != ANY_NODE:
            continue
        block, period = signed(blocks[change, BLOCK]), signed(blocks[change, PERIOD])
        node = signed(routing.destination[block])
        if len(choices.own) and period < unmined and routing.policy[0, routing.group[block, 0]] < 0:
            group = routing.group[block, 0]
            is_closed = not is_open(choices, period, choices.material_of[group], node)
            if is_closed or uniform(buffer.random) < PARAMETERS.new_destination / size:
                node = draw_other_node(choices, period, group, node, buffer.random)
        blocks[change, NODE] = node
    return first


@inline
def apply_block_move(ledger: Ledger, buffer: MoveBuffer, size: int) -> None:
    """Add the buffer's first `size` blocks to the ledger's trial."""
    blocks = buffer.blocks
    for change in range(size):
        move_block(ledger, signed(blocks[change, BLOCK]), signed(blocks[change, PERIOD]), signed(blocks[change, NODE]))


@inline
def follow_blocks(ledger: Ledger, frontier: Frontier) -> None:
    """Bring the frontier up to date with a trial that is about to be accepted."""
    periods, log = ledger.routing.period, ledger.block_log
    for change in range(ledger.counts[BLOCKS]):
        periods[log[change, 0]], log[change, 1] = log[change, 1], periods[log[change, 0]]
    for change in range(ledger.counts[BLOCKS]):
        block, new, log[change, 1] = log[change, 0], log[change, 1], periods[log[change, 0]]
        if frontier.earliest[block] == ledger.sizes.periods:  # it belongs to a phase, and not to the frontier
            periods[block] = new
        elif new != periods[block]:
            shift_block(frontier, periods, signed(block), signed(new))
