"""The blocks on the boundaries between periods: those that can move without taking others along."""

from typing import NamedTuple

import numpy as np

from raymine.jit import Array, inline, lean, unsigned32
from raymine.pit.arcs import Arcs

EARLIER, LATER = range(2)


class Frontier(NamedTuple):
    above: Arcs
    below: Arcs
    earliest: Array  # [block] int16; the number of periods for a block that the search leaves alone
    held_by: Array  # [block, direction] int32: neighbours in its own period that would have to move too
    members: Array  # [2 * (period or unmined) + direction, place] int32
    sizes: Array  # [2 * (period or unmined) + direction] int64
    place: Array  # [block, direction] int32: its place in `members`, or -1


def make_frontier(above: Arcs, below: Arcs, earliest: Array, period: Array, periods: int) -> Frontier:
    count, lists = len(period), 2 * (periods + 1)
    frontier = Frontier(
        above,
        below,
        earliest,
        np.zeros((count, 2), np.int32),
        np.empty((lists, np.count_nonzero(earliest < periods) + 1), np.int32),  # only the used part takes memory
        np.zeros(lists, np.int64),
        np.full((count, 2), -1, np.int32),
    )
    _count(frontier, period)
    return frontier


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
                    frontier.held_by[block, direction] += periods[block + arcs.step[arc]] == periods[block]
                if not frontier.held_by[block, direction]:
                    _enter(frontier, block, periods[block], direction)


@inline
def shift(frontier: Frontier, periods: Array, block: int, new: int) -> None:
    """Give a block a new period and bring the frontier up to date."""
    old, periods[block] = periods[block], new
    for direction in (EARLIER, LATER):
        arcs = frontier.above if direction == EARLIER else frontier.below
        _leave(frontier, block, old, direction)
        held = 0
        for arc in range(unsigned32(arcs.first[block]), unsigned32(arcs.last[block])):
            other = unsigned32(block + arcs.step[arc])
            if periods[other] == old:
                frontier.held_by[other, 1 - direction] -= 1
                if not frontier.held_by[other, 1 - direction]:
                    _enter(frontier, other, old, 1 - direction)
            elif periods[other] == new:
                held += 1
                frontier.held_by[other, 1 - direction] += 1
                _leave(frontier, other, new, 1 - direction)
        frontier.held_by[block, direction] = held
        if not held:
            _enter(frontier, block, new, direction)
