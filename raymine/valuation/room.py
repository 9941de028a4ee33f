"""Finds the blocks that break a `mining_width` or a hard `sink_rate`, and follows them as the schedule changes.

A cell can be *stood on* in a period if it is air or mined by then, and the cell beneath was not mined before. A
*working floor* is a placing of the template on such cells only, and a block has room if one covers it in its own
period. So the blocks with room are a morphological opening, which shifts and masks work out for a whole row of cells at
once.

A *breach* is a block with no room, or one that lies too far below another of its period. A change is tried with
`shift_cell` and `weigh_changes`. It is then kept with `keep_changes`, or undone by shifting back and `forget_changes`.
"""

from typing import Any, NamedTuple

import numpy as np

from raymine.jit import Array, by_address, inline, lean, signed, unsigned
from raymine.valuation.bits import BAND, list_set_rows, load_band, lowest_bit, store_band
from raymine.valuation.floors import (
    ACROSS,
    BENCH,
    BENCHES,
    COLUMNS,
    DOWN,
    EAST,
    FIRST_CELL,
    FIRST_GROUND,
    FIRST_SLAB,
    FIRST_WORD,
    HALO,
    HEIGHT,
    HOLES,
    LEFT,
    MARGIN,
    MINE,
    NORTH,
    NOTHING,
    RECTANGLES,
    ROWS,
    SLAB_ROWS,
    STRIDE,
    TILES,
    TOP,
    Floors,
)

# Entries of `counts`
BREACHES = 0  # how many blocks are in `members`
QUEUED = 1  # how many slabs are in `queue`
FOUND = 2  # how many blocks are in `found`

_MOST_FOUND = 512


@by_address
class Room(NamedTuple):
    """A schedule as bits, with its breaches. `open_room` makes one."""

    floors: Floors
    mined: Array  # [mine, bench, period, tile, row], flat, int64: the cells that are mined by the end of the period
    breach: Array  # the same for the breaches of each period
    changed: Array  # [slab, 2] int32: the first row that has changed, and the one after the last; 0 for none
    queue: Array  # [entry, (slab, mine, bench, period, tile)] int32: the slabs that have changed
    corners: Array  # [row] int64: scratch, for where the working floors of a slab lie
    band: Array  # int64: scratch
    members: Array  # int32: the breaches, in no order
    place: Array  # [block] int32: its place in `members`, or -1
    found: Array  # int32: the first of the new breaches that `weigh_changes` has last found
    price: Array  # [period]: what a search pays for a breach
    weight: Array  # [block] float32: a factor on that price
    counts: Array  # int64: see BREACHES to FOUND above


def open_room(floors: Floors, period: Array) -> Room:
    """The room of a schedule of [block] periods. Every breach has a price of 1."""
    count = len(floors.cell)
    room = Room(
        floors,
        np.zeros(floors.words + BAND, np.int64),
        np.zeros(floors.words + BAND, np.int64),
        np.zeros((floors.slabs, 2), np.int32),
        np.empty((floors.slabs, 5), np.int32),
        np.zeros(floors.grids[:, SLAB_ROWS].max() + BAND, np.int64),
        np.zeros(BAND, np.int64),
        np.empty(count, np.int32),
        np.full(count, -1, np.int32),
        np.empty(_MOST_FOUND, np.int32),
        np.ones(floors.periods),
        np.ones(count, np.float32),
        np.zeros(3, np.int64),
    )
    _enter_schedule(room, np.asarray(period, np.int16))
    return room


def find_breaches(floors: Floors, period: Array) -> Array:
    """The blocks that break the rules under a schedule of [block] periods, in ascending order."""
    if not len(floors.cell):
        return np.zeros(0, np.int32)
    return np.sort(list_breaches(open_room(floors, period)))


def list_breaches(room: Room) -> Array:
    """The blocks that break the rules, in no order. The array changes with the room."""
    return room.members[: room.counts[BREACHES]]


@inline
def find_slab(floors: Floors, mine: int, bench: int, period: int, tile: int) -> int:
    """Where a slab's rows start in `mined` and `breach`. Outside the grid or before the first period, all are 0."""
    grids = floors.grids
    if bench < 0 or period < 0 or bench >= grids[mine, BENCHES]:
        return NOTHING
    slab = (bench * floors.periods + period) * grids[mine, TILES] + tile
    return grids[mine, FIRST_WORD] + slab * grids[mine, SLAB_ROWS]


@inline
def find_ground(floors: Floors, mine: int, bench: int, tile: int) -> int:
    """Where a tile's rows start in `air` and `rock`."""
    grids = floors.grids
    return grids[mine, FIRST_GROUND] + (bench * grids[mine, TILES] + tile) * grids[mine, SLAB_ROWS]


@inline
def find_block(floors: Floors, mine: int, bench: int, tile: int, row: int, bit: int) -> int:
    """The entry of `block_at` for a bit of a tile's row, which must lie within the grid."""
    grids = floors.grids
    north, east = row - grids[mine, MARGIN], tile * grids[mine, STRIDE] + bit - grids[mine, HALO]
    return signed(
        floors.block_at[grids[mine, FIRST_CELL] + (bench * grids[mine, ROWS] + north) * grids[mine, COLUMNS] + east]
    )


@inline
def _mark_row(room: Room, mine: int, bench: int, period: int, tile: int, row: int) -> None:
    grids, changed = room.floors.grids, room.changed
    slab = unsigned(grids[mine, FIRST_SLAB] + (bench * room.floors.periods + period) * grids[mine, TILES] + tile)
    if changed[slab, 1]:
        changed[slab, 0], changed[slab, 1] = min(changed[slab, 0], row), max(changed[slab, 1], row + 1)
        return
    changed[slab, 0], changed[slab, 1] = row, row + 1
    queue, entry = room.queue, unsigned(room.counts[QUEUED])
    queue[entry, 0], queue[entry, 1], queue[entry, 2], queue[entry, 3], queue[entry, 4] = (
        slab,
        mine,
        bench,
        period,
        tile,
    )
    room.counts[QUEUED] += 1


@inline
def shift_cell(room: Room, block: int, old: int, new: int, marks: bool) -> None:
    """Move a block from one period to another. With `marks`, queue the slabs whose breaches that can change."""
    floors, first, last = room.floors, min(old, new), max(old, new)
    top, mine = signed(floors.cell[block, BENCH]), signed(floors.cell[block, MINE])
    if top < 0 or old == new:
        return
    grids, periods = floors.grids, floors.periods
    row, place = floors.cell[block, NORTH] + grids[mine, MARGIN], floors.cell[block, EAST] + grids[mine, HALO]
    for tile in range(grids[mine, TILES]):
        bit = place - tile * grids[mine, STRIDE]
        for bench in range(top - floors.cell[block, HOLES], top + 1 if 0 <= bit < 64 else 0):
            for period in range(first, last):
                room.mined[unsigned(find_slab(floors, mine, bench, period, tile) + row)] ^= 1 << bit
            for period in range(first, min(last + 1, periods) if marks else 0):
                _mark_row(room, mine, bench, period, tile, row)
                if period > first and bench + 1 < grids[mine, BENCHES]:
                    _mark_row(room, mine, bench + 1, period, tile, row)
                if 0 < floors.sink[mine, period] <= bench:
                    _mark_row(room, mine, bench - floors.sink[mine, period], period, tile, row)


@inline
def _find_working_floors(room: Room, mine: int, now: int, ground: int, beneath: int) -> Any:
    """Erosion: the band of the corners of working floors, given where its rows start in the three tables."""
    shapes, mined, air = room.floors.rectangles, room.mined, room.floors.air
    corners = everywhere = ~load_band(mined, NOTHING)
    for shape in range(room.floors.grids[mine, RECTANGLES]):
        top, width, band, span = shapes[mine, shape, TOP], shapes[mine, shape, ACROSS], everywhere, 1
        for row in range(top, top + shapes[mine, shape, DOWN]):
            band = (
                band & (load_band(mined, now + row) | load_band(air, ground + row)) & ~load_band(mined, beneath + row)
            )
        while 2 * span < width:
            band, span = band & band >> span, 2 * span
        corners = corners & (band & band >> (width - span)) >> shapes[mine, shape, LEFT]
    return corners


@inline
def _cover_band(room: Room, mine: int, start: int) -> Any:
    """Dilation: the cells that the working floors in `corners` cover, in the band that starts at a row."""
    shapes = room.floors.rectangles
    covered = nowhere = load_band(room.mined, NOTHING)
    for shape in range(room.floors.grids[mine, RECTANGLES]):
        top, width, band, span = shapes[mine, shape, TOP], shapes[mine, shape, ACROSS], nowhere, 1
        for row in range(top, top + shapes[mine, shape, DOWN]):
            band = band | load_band(room.corners, start - row)
        while 2 * span < width:
            band, span = band | band << span, 2 * span
        covered = covered | (band | band << (width - span)) << shapes[mine, shape, LEFT]
    return covered


@inline
def _toggle_member(room: Room, block: int) -> None:
    """A block that breaks the rules in its old and in its new period comes here twice, and so stays listed."""
    place, count = room.place[block], room.counts[BREACHES]
    if place < 0:
        room.members[count], room.place[block], room.counts[BREACHES] = block, count, count + 1
    else:
        last = room.members[count - 1]
        room.members[place], room.place[last], room.counts[BREACHES] = last, place, count - 1
        room.place[block] = -1


@inline
def _weigh_row(room: Room, mine: int, bench: int, tile: int, row: int, old: int, new: int, keeps: bool) -> float:
    """The weight of a row's `new` breaches less that of its `old` ones. They go into `members`, or else `found`."""
    weight, different = 0.0, old ^ new
    while different:
        bit, different = lowest_bit(different), different & (different - 1)
        block, is_new = find_block(room.floors, mine, bench, tile, row, bit), new >> bit & 1
        weight += room.weight[unsigned(block)] * (2 * is_new - 1)
        if keeps:
            _toggle_member(room, block)
        elif is_new and room.counts[FOUND] < len(room.found):
            room.found[room.counts[FOUND]] = block
            room.counts[FOUND] += 1
    return weight


@inline
def _recount_slab(room: Room, entry: int, keeps: bool) -> float:
    """How much more a queued slab's breaches cost than those on record. With `keeps`, they replace those."""
    floors, mined, queue = room.floors, room.mined, room.queue
    slab, mine, bench = unsigned(queue[entry, 0]), unsigned(queue[entry, 1]), signed(queue[entry, 2])
    period, tile = signed(queue[entry, 3]), signed(queue[entry, 4])
    grids, reach, margin = floors.grids, floors.grids[mine, HEIGHT] - 1, floors.grids[mine, MARGIN]
    now, before = find_slab(floors, mine, bench, period, tile), find_slab(floors, mine, bench, period - 1, tile)
    ground, beneath = find_ground(floors, mine, bench, tile), find_slab(floors, mine, bench - 1, period - 1, tile)
    far = bench + floors.sink[mine, period] if floors.sink[mine, period] else -1
    start, end = (
        max(room.changed[slab, 0] - reach, margin),
        min(room.changed[slab, 1] + reach, margin + grids[mine, ROWS]),
    )
    weight, eroded = 0.0, 0
    while start < end:
        own = (load_band(mined, now + start) ^ load_band(mined, before + start)) & load_band(
            floors.rock, ground + start
        )
        old, inside = load_band(room.breach, now + start), (1 << min(end - start, BAND)) - 1
        if list_set_rows(own | old) & inside:
            eroded = max(eroded, start - reach)
            while eroded < min(start + BAND, end):
                corners = _find_working_floors(room, mine, now + eroded, ground + eroded, beneath + eroded)
                store_band(room.corners, eroded, corners)
                eroded += BAND
            new = own & ~_cover_band(room, mine, start) if grids[mine, RECTANGLES] else own ^ own
            if far >= 0:
                by_now, by_then = (
                    find_slab(floors, mine, far, period, tile),
                    find_slab(floors, mine, far, period - 1, tile),
                )
                new = new | own & (load_band(mined, by_now + start) ^ load_band(mined, by_then + start))
            rows = list_set_rows(new ^ old) & inside
            store_band(room.band, 0, new)
            while rows:
                at, rows = lowest_bit(rows), rows & (rows - 1)
                word = unsigned(now + start + at)
                weight += _weigh_row(room, mine, bench, tile, start + at, room.breach[word], room.band[at], keeps)
                if keeps:
                    room.breach[word] = room.band[at]
        start += BAND
    return weight * room.price[period]


@lean
def _recount_queue(room: Room, most: float, keeps: bool) -> float:
    cost, room.counts[FOUND] = 0.0, 0
    for entry in range(room.counts[QUEUED]):
        cost += _recount_slab(room, entry, keeps)
        if cost > most and not room.counts[BREACHES]:  # no other slab can make up for it
            break
    return cost


@inline
def weigh_changes(room: Room, most: float) -> float:
    """How much more the breaches cost since the last change that was kept. Above `most` it may be too low."""
    return _recount_queue(room, most, False)


@inline
def forget_changes(room: Room) -> None:
    """Empty the queue."""
    for entry in range(room.counts[QUEUED]):
        room.changed[room.queue[entry, 0], 1] = 0
    room.counts[QUEUED] = 0


@inline
def keep_changes(room: Room) -> None:
    """Bring the record of breaches up to date."""
    _recount_queue(room, np.inf, True)
    forget_changes(room)


@lean
def _enter_schedule(room: Room, schedule: Array) -> None:
    grids = room.floors.grids
    for block in range(len(room.place)):
        shift_cell(room, block, signed(schedule[block]), room.floors.periods, False)
    for mine in range(len(grids)):
        for bench in range(grids[mine, BENCHES]):
            for period in range(room.floors.periods):
                for tile in range(grids[mine, TILES]):
                    _mark_row(room, mine, bench, period, tile, 0)
                    _mark_row(room, mine, bench, period, tile, grids[mine, SLAB_ROWS])
    keep_changes(room)
