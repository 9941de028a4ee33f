"""The frontier of a schedule: the blocks that can change their period alone without breaking a slope.

A block can move earlier if no block that it needs is in its own period, and later if no block that needs it is. These
blocks lie on the boundaries between periods. Moves are drawn from them, so that few draws are wasted.
"""

from typing import NamedTuple

import numpy as np

from raymine.jit import Array, by_address, inline, lean, signed, unsigned32
from raymine.pit.arcs import Arcs
from raymine.search.rng import below

EARLIER, LATER = range(2)  # directions
_RUNS = 24  # a run of draws covers one part in so many of its row; longer ones carry too much across a boundary at once


@by_address
class Frontier(NamedTuple):
    """For each period and direction, a row that lists the blocks which can move that way alone."""

    above: Arcs  # from each block to those that it needs
    below: Arcs  # from each block to those that need it
    earliest: Array  # [block] int16; the number of periods for a block that the search leaves alone
    held_by: Array  # [direction, block] int32: neighbours in its own period that would have to move too
    members: Array  # [2 * (period or unmined) + direction, place] int32: the blocks of each row
    sizes: Array  # [row of `members`] int64: how many blocks it has
    place: Array  # [block, direction] int32: its place in `members`, or -1
    cursor: Array  # [row of `members`] int64: the place to draw next; empty if each draw is on its own
    mine_of: Array  # [block] int16; may be empty if `is_closed` is
    is_closed: Array  # [mine, period or unmined] bool, as `life` has it; empty if no mine is ever closed
    is_own: Array  # [block] bool: whether it may be a member; empty if all may


def make_frontier(
    above: Arcs,
    below: Arcs,
    earliest: Array,
    period: Array,
    periods: int,
    in_runs: bool = False,
    is_own: Array | None = None,
) -> Frontier:
    """The frontier of a schedule of [block] periods. With `in_runs`, `draw_member` draws runs of neighbours."""
    count, lists = len(period), 2 * (periods + 1)
    frontier = Frontier(
        above,
        below,
        earliest,
        np.zeros((2, count), np.int32),
        np.empty((lists, np.count_nonzero(earliest < periods) + 1), np.int32),  # only the used part takes memory
        np.zeros(lists, np.int64),
        np.full((count, 2), -1, np.int32),
        np.zeros(lists * in_runs, np.int64),
        np.zeros(0, np.int16),
        np.zeros((0, periods + 1), bool),
        np.zeros(0, bool) if is_own is None else is_own,
    )
    _find_members(frontier, period)
    return frontier


@inline
def draw_member(frontier: Frontier, row: int, random: Array) -> tuple[int, int]:
    """A random block of a row that is not empty, and the block that the next draw will likely give, or -1.

    A large problem's moves spend their time waiting for memory. So its frontier is drawn in runs of consecutive
    members, which `sort_members` makes neighbours in memory.
    """
    size = frontier.sizes[row]
    if not len(frontier.cursor):
        return signed(frontier.members[row, below(random, size)]), -1
    place = frontier.cursor[row] if frontier.cursor[row] < size else below(random, size)
    following = place + 1 if place + 1 < size and below(random, size // _RUNS) else below(random, size)
    frontier.cursor[row] = following
    return signed(frontier.members[row, place]), signed(frontier.members[row, following])


def sort_members(frontier: Frontier) -> None:
    """Sort each row by block number."""
    for row, size in enumerate(frontier.sizes):
        members = frontier.members[row, :size]
        members.sort()
        frontier.place[members, row & 1] = np.arange(size)


@inline
def _add_member(frontier: Frontier, block: int, period: int, direction: int) -> None:
    row = 2 * period + direction
    if len(frontier.is_own) and not frontier.is_own[block]:
        return
    if (period > frontier.earliest[block]) if direction == EARLIER else (row < len(frontier.sizes) - 2):
        frontier.members[row, frontier.sizes[row]], frontier.place[block, direction] = block, frontier.sizes[row]
        frontier.sizes[row] += 1


@inline
def _remove_member(frontier: Frontier, block: int, period: int, direction: int) -> None:
    row, place = 2 * period + direction, frontier.place[block, direction]
    if place >= 0:
        frontier.sizes[row] -= 1
        last = frontier.members[row, frontier.sizes[row]]
        frontier.members[row, place], frontier.place[last, direction] = last, place
        frontier.place[block, direction] = -1


@lean
def _find_members(frontier: Frontier, periods: Array) -> None:
    for block in range(len(periods)):
        if frontier.earliest[block] < len(frontier.sizes) // 2 - 1:
            for direction, arcs in enumerate((frontier.above, frontier.below)):
                for arc in range(arcs.first[block], arcs.last[block]):
                    frontier.held_by[direction, block] += periods[block + arcs.step[arc]] == periods[block]
                if not frontier.held_by[direction, block]:
                    _add_member(frontier, block, periods[block], direction)


@inline
def shift_block(frontier: Frontier, periods: Array, block: int, new: int) -> None:
    """Give a block the period `new` in the [block] `periods`, and bring the frontier up to date."""
    old, periods[block] = periods[block], new
    for direction in (EARLIER, LATER):
        arcs = frontier.above if direction == EARLIER else frontier.below
        _remove_member(frontier, block, old, direction)
        held = 0
        for arc in range(unsigned32(arcs.first[block]), unsigned32(arcs.last[block])):
            other = unsigned32(block + arcs.step[arc])
            change = signed(periods[other] == new) - signed(periods[other] == old)  # too irregular to branch on
            held += change > 0
            count = frontier.held_by[1 - direction, other] + change
            frontier.held_by[1 - direction, other] = count
            if 2 * count - change == 1:  # it went from 1 to 0, or from 0 to 1
                if count:
                    _remove_member(frontier, other, new, 1 - direction)
                else:
                    _add_member(frontier, other, old, 1 - direction)
        frontier.held_by[direction, block] = held
        if not held:
            _add_member(frontier, block, new, direction)
