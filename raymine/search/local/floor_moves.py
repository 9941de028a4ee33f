"""The shared steps of moves that keep a `mining_width`: laying a working floor, and mending what that narrows.

All the blocks of such a move go to one period, its *target*, so none of them changes twice and the slopes hold.
"""

from typing import NamedTuple

import numpy as np

from raymine.jit import Array, inline, lean, signed, unsigned, unsigned32
from raymine.search.local.block_moves import put_block, undo_drags
from raymine.search.local.frontier import Frontier
from raymine.search.local.move_kind import ANY_NODE, BLOCK, OLD_PERIOD, MoveBuffer
from raymine.search.rng import below, uniform
from raymine.valuation.bits import count_bits, lowest_bit
from raymine.valuation.floors import (
    BENCH,
    BENCHES,
    COLUMNS,
    EAST,
    HALO,
    HEIGHT,
    MARGIN,
    MINE,
    NORTH,
    RECTANGLES,
    ROWS,
    STRIDE,
    WIDTH,
    Floors,
)
from raymine.valuation.room import (
    FOUND,
    Room,
    find_block,
    find_ground,
    find_slab,
    forget_changes,
    shift_cell,
    weigh_changes,
)


class FloorMoveParameters(NamedTuple):
    """The chances that shape a move."""

    least_template: int = 8  # cells that a smaller template counts as, in a move's size
    most_blocks: int = 4000  # in a move
    most_mendings: int = 6  # rounds


PARAMETERS = FloorMoveParameters()


class Reach(NamedTuple):
    """How far a kind of move may go. Large ones are seldom accepted, so their drafting is mostly cut short."""

    size: float  # in templates: it may always have so many blocks
    tail: float  # and n to this power times as many, with a chance of 1 in n
    mending: float  # the chance that blocks which lose their room by it join it


def enlarge_buffer(buffer: MoveBuffer, movable: Array) -> MoveBuffer:
    """The buffer for a trial that has a room, where the blocks of the mask `movable` may be mined."""
    return buffer._replace(
        blocks=np.zeros((len(buffer.blocks) + len(movable), 4), np.int32),
        seeds=np.flatnonzero(movable).astype(np.int32),
        cursor=np.zeros(1, np.int64),
        prepared=np.empty(2 * len(movable) + 2, np.int32),
    )


@inline
def draw_neighbour(floors: Floors, block: int, random: Array) -> int:
    """The block in a random one of the six cells around a block, or a negative number for none."""
    bench, mine = signed(floors.cell[block, BENCH]), signed(floors.cell[block, MINE])
    if bench < 0:
        return -1
    side, grids = below(random, 6), floors.grids
    step = 2 * (side & 1) - 1
    bench += step * (side >> 1 == 0)
    north, east = (
        floors.cell[block, NORTH] + step * (side >> 1 == 1),
        floors.cell[block, EAST] + step * (side >> 1 == 2),
    )
    if not (0 <= bench < grids[mine, BENCHES] and 0 <= north < grids[mine, ROWS] and 0 <= east < grids[mine, COLUMNS]):
        return -1
    return find_block(floors, mine, bench, 0, north + grids[mine, MARGIN], east + grids[mine, HALO])


@inline
def _add_block(periods: Array, blocks: Array, size: int, block: int, target: int) -> int:
    put_block(blocks, size, block, target, ANY_NODE)
    blocks[size, OLD_PERIOD], periods[block] = periods[block], target
    return size + 1


@inline
def _drag_cones(frontier: Frontier, periods: Array, blocks: Array, done: int, size: int, largest: int) -> int:
    """Add all that the slopes take along with the buffer's rows from `done` on. The size is negated if that fails."""
    while done < size:
        block = blocks[done, BLOCK]
        target = signed(periods[block])
        earlier = target < blocks[done, OLD_PERIOD]
        arcs = frontier.above if earlier else frontier.below
        done += 1
        if target < frontier.earliest[block]:
            return -size
        for arc in range(unsigned32(arcs.first[block]), unsigned32(arcs.last[block])):
            other = unsigned32(block + arcs.step[arc])
            if (periods[other] > target) if earlier else (periods[other] < target):
                if size >= largest:
                    return -size
                size = _add_block(periods, blocks, size, signed(other), target)
    return size


@inline
def _lay_floor(room: Room, periods: Array, buffer: MoveBuffer, size: int, block: int, target: int, draws: int) -> int:
    """Add the blocks that stand in the way of a working floor over a block, and those dug too early beneath it.

    Of so many random placings it takes the one that changes least. The size is negated if that has solid rock.
    """
    floors, mined = room.floors, room.mined
    bench, mine = signed(floors.cell[block, BENCH]), signed(floors.cell[block, MINE])
    if bench < 0 or target == floors.periods or not floors.grids[mine, RECTANGLES]:
        return size
    grids, template = floors.grids, floors.template
    tile, height = floors.cell[block, EAST] // grids[mine, STRIDE], grids[mine, HEIGHT]
    own_row = floors.cell[block, NORTH] + grids[mine, MARGIN]
    own_bit = floors.cell[block, EAST] + grids[mine, HALO] - tile * grids[mine, STRIDE]
    now, beneath = find_slab(floors, mine, bench, target, tile), find_slab(floors, mine, bench - 1, target - 1, tile)
    ground, least, top, left = find_ground(floors, mine, bench, tile), 1 << 30, 0, 0
    while draws > 0 and least:
        down, across = below(buffer.random, height), below(buffer.random, grids[mine, WIDTH])
        if not template[mine, down] >> across & 1:
            continue
        draws, changes = draws - 1, 0
        for at in range(height):
            row, cells = own_row - down + at, template[mine, at] << (own_bit - across)
            changes += count_bits(cells & ~(mined[unsigned(now + row)] | floors.air[unsigned(ground + row)]))
            changes += count_bits(cells & mined[unsigned(beneath + row)])
        if changes < least:
            least, top, left = changes, own_row - down, own_bit - across
    for at in range(height if least else 0):
        row, cells = top + at, template[mine, at] << left
        for depth in range(2):
            wrong = cells & (mined[beneath + row] if depth else ~(mined[now + row] | floors.air[ground + row]))
            while wrong:
                other, wrong = (
                    find_block(floors, mine, bench - depth, tile, row, lowest_bit(wrong)),
                    wrong & (wrong - 1),
                )
                if other < 0:
                    return -size if size else size
                if periods[other] != target:
                    size = _add_block(periods, buffer.blocks, size, other, target)
    return size


@lean
def draft_floor(
    room: Room, frontier: Frontier, periods: Array, buffer: MoveBuffer, seed: int, target: int, reach: Reach
) -> int:
    """Write into the buffer a move that gives the block `seed` room in period `target`. Returns its size, or NO_MOVE.

    If it mends, the blocks that lose their room by it join the target too, and so on in turn.
    """
    blocks, random, grids, mine = buffer.blocks, buffer.random, room.floors.grids, max(room.floors.cell[seed, MINE], 0)
    placings = grids[mine, HEIGHT] * grids[mine, WIDTH]
    usual, mends = reach.size * max(placings, PARAMETERS.least_template), uniform(random) < reach.mending
    largest = int(min(usual / (1 - uniform(random)) ** reach.tail, PARAMETERS.most_blocks))
    room.found[0], room.counts[FOUND] = seed, 1
    size = entered = 0
    for mending in range(1 + PARAMETERS.most_mendings * mends):
        before = size
        for block in room.found[: room.counts[FOUND]]:
            is_joining = periods[block] != target
            if is_joining:
                size = _add_block(periods, blocks, size, signed(block), target)
            if not (is_joining and mending):  # one that joins later mostly has room already
                draws = 2 * placings if mending else 1 + below(random, 2 * placings)
                size = _lay_floor(room, periods, buffer, size, signed(block), target, draws)
            if size >= 0:
                size = _drag_cones(frontier, periods, blocks, entered, size, largest)
            if size < 0 or size > largest:
                size = -abs(size)
                break
            for change in range(entered, size if mends else 0):
                shift_cell(room, signed(blocks[change, BLOCK]), signed(blocks[change, OLD_PERIOD]), target, True)
                entered += 1
        if size <= before or not mends:
            break
        weigh_changes(room, np.inf)
        forget_changes(room)
    forget_changes(room)
    for change in range(entered):
        shift_cell(room, signed(blocks[change, BLOCK]), target, signed(blocks[change, OLD_PERIOD]), False)
    return undo_drags(periods, blocks, size)


def queue_prepared(buffer: MoveBuffer, blocks: Array, part: Array, target: int) -> int:
    """Prepare moves of the `blocks` to a period, one for each number in `part`. Returns how many those are.

    `prepared` then holds the place of the next move, the target, and each move's blocks followed by -1.
    """
    if not len(blocks):
        return 0
    order = np.argsort(part, kind="stable")
    ends = np.append(np.flatnonzero(np.diff(part[order])) + 1, len(blocks))
    buffer.prepared[:2] = 2, target
    buffer.prepared[2 : 2 + len(blocks) + len(ends)] = np.insert(blocks[order], ends, -1)
    return len(ends)


@lean
def draft_prepared(frontier: Frontier, periods: Array, buffer: MoveBuffer) -> int:
    """Write the next of the buffer's `prepared` moves into its `blocks`. Returns its size, or NO_MOVE."""
    prepared, size = buffer.prepared, 0
    place, target = prepared[0], signed(prepared[1])
    while prepared[place] >= 0:
        if periods[prepared[place]] != target:
            size = _add_block(periods, buffer.blocks, size, signed(prepared[place]), target)
        place += 1
    prepared[0] = place + 1
    return undo_drags(periods, buffer.blocks, _drag_cones(frontier, periods, buffer.blocks, 0, size, len(periods)))
