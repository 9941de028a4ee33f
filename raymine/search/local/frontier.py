"""The blocks on the boundaries between periods: those that can move without taking others along."""

from typing import NamedTuple

import numpy as np

from raymine.jit import Array, inline, lean, signed, unsigned32
from raymine.pit.arcs import Arcs
from raymine.search.rng import below

EARLIER, LATER = range(2)
_RUNS = 24  # that a row is as long as, on average; longer ones carry too much across a boundary at once


class Frontier(NamedTuple):
    above: Arcs
    below: Arcs
    earliest: Array  # [block] int16; the number of periods for a block that the search leaves alone
    held_by: Array  # [direction, block] int32: neighbours in its own period that would have to move too
    members: Array  # [2 * (period or unmined) + direction, place] int32
    sizes: Array  # [2 * (period or unmined) + direction] int64
    place: Array  # [block, direction] int32: its place in `members`, or -1
    cursor: Array  # [row of `members`] int64: the place to draw next; empty if each draw is on its own


def make_frontier(
    above: Arcs, below: Arcs, earliest: Array, period: Array, periods: int, in_runs: bool = False
) -> Frontier:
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
    )
    _count(frontier, period)
    return frontier


@inline
def draw(frontier: Frontier, row: int, random: Array) -> tuple[int, int]:
    """A member of a row that has some, and the likely next one, or -1.

    A large problem's moves wait for memory. So it draws runs of members, which `sort_members` makes neighbours.
    """
    size = frontier.sizes[row]
    if not len(frontier.cursor):
        return signed(frontier.members[row, below(random, size)]), -1
    place = frontier.cursor[row] if frontier.cursor[row] < size else below(random, size)
    following = place + 1 if place + 1 < size and below(random, size // _RUNS) else below(random, size)
    frontier.cursor[row] = following
    return signed(frontier.members[row, place]), signed(frontier.members[row, following])


def sort_members(frontier: Frontier) -> None:
    for row, size in enumerate(frontier.sizes):
        members = frontier.members[row, :size]
        members.sort()
        frontier.place[members, row & 1] = np.arange(size)


@inline
def _enter(frontier: Frontier, block: int, period: int, direction: int) -> None:
    row = 2 * period + direction
    if (period > frontier.earliest[block]) if direction == EARLIER else (row < len(frontier.sizes) - 2):
        frontier.members[row, frontier.sizes[row]], frontier.place[block, direction] = block, frontier.sizes[row]
        frontier.sizes[row] += 1


@inline
def _leave(frontier: Frontier, block: int, period: int, direction: int) -> None:
    row, place = 2 * period + direction, frontier.place[block, direction]
    if place >= 0:
        frontier.sizes[row] -= 1
        last = frontier.members[row, frontier.sizes[row]]
        frontier.members[row, place], frontier.place[last, direction] = last, place
        frontier.place[block, direction] = -1


@lean
def _count(frontier: Frontier, periods: Array) -> None:
    for block in range(len(periods)):
        if frontier.earliest[block] < len(frontier.sizes) // 2 - 1:
            for direction, arcs in enumerate((frontier.above, frontier.below)):
                for arc in range(arcs.first[block], arcs.last[block]):
                    frontier.held_by[direction, block] += periods[block + arcs.step[arc]] == periods[block]
                if not frontier.held_by[direction, block]:
                    _enter(frontier, block, periods[block], direction)


@inline
def shift(frontier: Frontier, periods: Array, block: int, new: int) -> None:
    """Give a block another period and bring the frontier up to date."""
    old, periods[block] = periods[block], new
    for direction in (EARLIER, LATER):
        arcs = frontier.above if direction == EARLIER else frontier.below
        _leave(frontier, block, old, direction)
        held = 0
        for arc in range(unsigned32(arcs.first[block]), unsigned32(arcs.last[block])):
            other = unsigned32(block + arcs.step[arc])
            change = signed(periods[other] == new) - signed(periods[other] == old)  # too irregular to branch on
            held += change > 0
            count = frontier.held_by[1 - direction, other] + change
            frontier.held_by[1 - direction, other] = count
            if 2 * count - change == 1:  # it went from 1 to 0, or from 0 to 1
                if count:
                    _leave(frontier, other, new, 1 - direction)
                else:
                    _enter(frontier, other, old, 1 - direction)
        frontier.held_by[direction, block] = held
        if not held:
            _enter(frontier, block, new, direction)
