"""Puts the blocks of one mine's phases in sequence, and finds what each part of a sequence waits for.

A phase is dug bench by bench and each bench as a front, so all its blocks stand in one order. A *cut* is a place in
that order at which a period may end. Slopes, the floors of a `mining_width` and a hard `sink_rate` then say only how
far other phases must be before a cut is reached. So the rules need no arcs between blocks.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from raymine.jit import Array, kernel
from raymine.model.problem import Mine, Problem
from raymine.pit.arcs import Arcs, top_down
from raymine.search.local.fronts.benches import NO_FLOOR, SHARED_FLOOR, count_joins, order_front, slice_front
from raymine.valuation.floors import AIR, BENCH, EAST, NORTH, Floors, list_template, view_blocks

MOST_CUTS = 128  # of one bench of a phase
_FREE = -1  # as a place: it has no mass and needs no rock


class Ground(NamedTuple):
    """What the sequences of all designs of a problem have in common."""

    problem: Problem
    floors: Floors  # with a grid for each mine that has phases
    worth: Array  # [block]: a rough value, which decides from which side a bench is begun
    earliest: Array  # [block]: with that of all blocks above it


class Sequence(NamedTuple):
    """One mine's phases. Each has a first cut at which nothing of it is mined. Cuts count on from phase to phase."""

    order: Array  # its blocks
    air: Array  # blocks with no mass that the phases need, and that need no rock themselves
    numbers: Array  # [phase]: as the user knows it
    first_cut: Array  # [phase + 1]
    place: Array  # [cut]: how many blocks of `order` lie before it
    level: Array  # [cut]: the lowest bench that is begun, from 0 at the bottom; above the grid at a first cut
    ends_bench: Array  # [cut] bool
    is_whole: Array  # [cut] bool: whether what the phase has mined is one body
    earliest: Array  # [cut]: the first period in which it may be reached
    needs: Array  # [(same period, the one before), cut, phase]: the cut that must be reached by then


def make_sequence(ground: Ground, number: int, phase: Array, keeps_width: bool) -> Sequence:
    """For the mine of that `number`, with [block] phases from 1."""
    problem, floors, mine = ground.problem, ground.floors, ground.problem.mines[number]
    cell, owner = floors.cell, view_blocks(floors, number)
    phase = np.where((problem.mine_of == number) & (cell[:, BENCH] >= 0), phase, 0).astype(np.int16)
    template = np.array(list_template(floors, number)) if keeps_width else np.zeros((2, 1), np.int64)
    rock, witness, pieces = _order_rock(ground, owner, phase, template)
    count, level = len(rock), cell[rock, BENCH]
    numbers, starts, own = np.unique(phase[rock], return_index=True, return_inverse=True)

    # A block with no mass under rock rides along with the last of the rock that it needs.
    needed, place = top_down(problem.arcs, rock), np.where(cell[:, BENCH] >= 0, count, _FREE)
    place[rock] = np.arange(count)
    waits = _follow_slopes(problem.arcs, needed, cell[:, BENCH] >= 0, place, own)
    riders = needed[(place[needed] >= 0) & (place[needed] < count)]
    order = riders[np.argsort(place[riders], kind="stable")]
    waits = np.concatenate([waits, *_list_floor_waits(owner, cell, place, rock, witness, template)])
    is_stuck = witness == NO_FLOOR
    is_stuck[waits[waits[:, 1] == count, 0]] = True
    waits = waits[waits[:, 1] < count]

    ends_bench = (np.diff(level, append=-1) != 0) | (np.diff(own, append=-1) != 0)
    joins = count_joins(owner, place, phase, rock, cell)
    is_cut = (witness != SHARED_FLOOR) & (np.cumsum(1 - joins[:, 0] - pieces) == 0) | ends_bench
    ends = _thin_cuts(np.flatnonzero(is_cut), ends_bench)
    bodies = np.cumsum(1 - joins[:, 1])
    is_whole = bodies - (bodies[starts] - 1)[own] == 1

    # Cut numbers leave a gap before each phase for its first cut.
    cut_of = np.searchsorted(ends, np.arange(count)) + own + 1  # [place]: the first cut that has passed it
    first_cut = np.append(cut_of[starts] - 1, len(ends) + len(numbers))

    def by_cut(values: Array, at_first: Array | int) -> Array:
        return np.insert(values[ends], np.searchsorted(ends, starts), at_first)

    earliest, needs = np.zeros(first_cut[-1], np.int64), np.tile(first_cut[:-1], (2, first_cut[-1], 1))
    np.maximum.at(earliest, cut_of, np.where(is_stuck, problem.periods, ground.earliest[rock]))
    for lag, pairs in enumerate((waits, _list_sink_waits(mine, owner, cell, place, rock))):
        np.maximum.at(needs[lag], (cut_of[pairs[:, 0]], own[pairs[:, 1]]), cut_of[pairs[:, 1]])
    for first, last in pairwise(first_cut):
        earliest[first:last] = np.maximum.accumulate(earliest[first:last])
        needs[:, first:last] = np.maximum.accumulate(needs[:, first:last], axis=1)
    return Sequence(
        order=order,
        air=needed[place[needed] == _FREE],
        numbers=numbers,
        first_cut=first_cut,
        place=np.searchsorted(place[order], by_cut(np.arange(1, count + 1), starts)),
        level=by_cut(level, len(owner)),
        ends_bench=by_cut(ends_bench, True),
        is_whole=by_cut(is_whole, True),
        earliest=earliest,
        needs=needs,
    )


def _order_rock(ground: Ground, owner: Array, phase: Array, template: Array) -> tuple[Array, Array, Array]:
    """The blocks with mass in sequence, their witnesses, and which of them begin a piece of a bench."""
    cell, blocks = ground.floors.cell, np.flatnonzero(phase)
    unit = phase[blocks].astype(np.int64) * len(owner) - cell[blocks, BENCH]
    by_unit, is_taken, piece = np.argsort(unit, kind="stable"), np.zeros(len(phase), bool), np.zeros(len(phase), int)
    orders, witnesses = [blocks[:0]], [blocks[:0]]
    for own in np.split(blocks[by_unit], np.flatnonzero(np.diff(unit[by_unit])) + 1) if len(blocks) else ():
        own = _sort_from_richest_side(own, cell[own, NORTH : EAST + 1], ground.worth[own])
        order, begins = order_front(*cell[own, NORTH : EAST + 1].T.astype(np.int64, order="C"))
        own = own[order]
        piece[own] = own[begins][np.cumsum(begins) - 1]
        north, east = cell[own, NORTH : EAST + 1].T.astype(np.int64, order="C")
        order, witness = slice_front(owner, phase, is_taken, template, int(cell[own[0], BENCH]), north, east)
        orders.append(order)
        witnesses.append(witness)
    rock = np.concatenate(orders)
    begins = np.zeros(len(rock), np.int64)
    begins[np.unique(piece[rock], return_index=True)[1]] = 1
    return rock, np.concatenate(witnesses), begins


def _sort_from_richest_side(blocks: Array, position: Array, worth: Array) -> Array:
    """A bench's blocks along the direction in which their worth falls, or else along its length."""
    offset = position - position.mean(axis=0)
    direction = (worth - worth.mean()) @ offset
    if not np.abs(direction).max() > 1e-9 * np.abs(worth).sum():
        direction = np.eye(2)[np.ptp(position, axis=0).argmax()]
    return blocks[np.argsort(-offset @ direction, kind="stable")]


@kernel
def _follow_slopes(arcs: Arcs, needed: Array, is_rock: Array, place: Array, own: Array) -> Array:
    """[wait, 2]: places, and places that they wait for though the order does not see to it.

    `needed` has the blocks from the top down. It gives those with no mass their `place`. `own` is [place] its phase.
    """
    waits, count = [(0, 0)][:0], len(own)
    for block in needed:
        for arc in range(arcs.first[block], arcs.last[block] if not is_rock[block] else 0):
            place[block] = max(place[block], place[block + arcs.step[arc]])
        at = place[block]
        for arc in range(arcs.first[block], arcs.last[block] if 0 <= at < count else 0):
            other = place[block + arcs.step[arc]]
            if other > at or (other != _FREE and own[other] != own[at]):
                waits.append((at, other))
    table = np.empty((len(waits), 2), np.int64)
    for row, (at, other) in enumerate(waits):
        table[row, 0], table[row, 1] = at, other
    return table


def _list_floor_waits(
    owner: Array, cell: Array, place: Array, rock: Array, witness: Array, template: Array
) -> Iterator[Array]:
    """A block waits for the cells of its witness, and the cells beneath those wait for it."""
    at = np.flatnonzero(witness >= 0)
    if template.shape[1] == 1:
        return
    margin, count = int(template.max()), len(rock)
    padded = np.pad(owner, ((1, 0), (margin, margin), (margin, margin)), constant_values=AIR)
    bench, corner = cell[rock[at], BENCH], cell[rock[at], NORTH : EAST + 1].T - template[:, witness[at]] + margin
    for step in template.T:
        floor, beneath = (padded[bench + up, corner[0] + step[0], corner[1] + step[1]] for up in (1, 0))
        yield np.column_stack([at, place[floor]])[floor >= 0]
        yield np.column_stack([place[beneath], at])[(beneath >= 0) & (place[beneath] < count)]


def _list_sink_waits(mine: Mine, owner: Array, cell: Array, place: Array, rock: Array) -> Array:
    """A block comes a period after the nearest one of its column that is too far above it, by the strictest rate."""
    if mine.hard_sink_rate is None or mine.cells is None:
        return np.zeros((0, 2), np.int64)
    reach = int(min(mine.hard_sink_rate.min() / mine.cells.size[2] + 1e-9, len(owner))) + 1
    at = np.flatnonzero(cell[rock, BENCH] + reach < len(owner))
    bench, north, east = cell[rock[at], : EAST + 1].T
    above = owner[bench + reach, north, east]
    return np.column_stack([at, place[above]])[(above >= 0) & (place[above] < len(rock))]


def _thin_cuts(ends: Array, ends_bench: Array) -> Array:
    """Of the places after which a cut could be, so many that no bench has more than `MOST_CUTS`."""
    lasts = np.flatnonzero(ends_bench)
    bench = np.searchsorted(lasts, ends)
    steps = (lasts[bench] - ends) * MOST_CUTS // np.diff(lasts, prepend=-1)[bench]
    return ends[np.diff(bench * MOST_CUTS - steps, append=len(lasts) * MOST_CUTS) != 0]
