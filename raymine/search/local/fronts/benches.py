"""The order in which the blocks of one bench of one phase are dug: an advancing front, in slices that have room.

Kernels here read a mine's `owner` [bench, y, x], as `view_blocks` gives it, and each block's phase, with 0 for none.
"""

import heapq

import numpy as np

from raymine.jit import Array, inline, kernel
from raymine.valuation.floors import AIR, SOLID

NO_FLOOR, SHARED_FLOOR = -2, -1  # as a witness: it has none, or it has that of the next block of the order
_OUT_OF_TURN = 1000.0  # what a floor costs for each cell that ties a phase to a later one; its own cells cost 1
_SHARED = 0.05  # and for each that only needs the phases to keep their turns


@inline
def _owner_at(owner: Array, bench: int, north: int, east: int) -> int:
    is_inside = bench >= 0 and 0 <= north < owner.shape[1] and 0 <= east < owner.shape[2]
    return owner[bench, north, east] if is_inside else AIR


@kernel
def order_front(north: Array, east: Array) -> tuple[Array, Array]:
    """The order of some cells by their distance, within them, from the first cell of their connected piece.

    Each cell but the first of a piece shares a side with an earlier one. Also returns which of the order begin a piece.
    """
    top, left = north.min() - 1, east.min() - 1
    place = np.full((north.max() - top + 2, east.max() - left + 2), -1, np.int64)
    for cell in range(len(north)):
        place[north[cell] - top, east[cell] - left] = cell
    distance, order = np.full(len(north), np.inf), np.empty(len(north), np.int64)
    is_done, begins, size = np.zeros(len(north), np.bool_), np.zeros(len(north), np.bool_), 0
    for seed in range(len(north)):
        if is_done[seed]:
            continue
        heap, begins[size], distance[seed] = [(0.0, seed)], True, 0.0
        while heap:
            cell = heapq.heappop(heap)[1]
            if is_done[cell]:
                continue
            is_done[cell], order[size] = True, cell
            size += 1
            for down in range(-1, 2):
                for across in range(-1, 2):
                    other = place[north[cell] - top + down, east[cell] - left + across]
                    if other >= 0 and not is_done[other]:
                        distance[other] = min(distance[other], distance[cell] + np.hypot(down, across))
                        if not (down and across):
                            heapq.heappush(heap, (distance[other], other))
    return order, begins


@inline
def _price_floor(
    owner: Array, phase: Array, is_taken: Array, template: Array, own: int, at: tuple[int, int, int], most: float
) -> float:
    """What the placing of the template `at` a bench, row and column asks of a block of phase `own`."""
    bench, top, left = at
    cost = 0.0
    for step in range(template.shape[1]):
        north, east = top + template[0, step], left + template[1, step]
        block, beneath = _owner_at(owner, bench, north, east), _owner_at(owner, bench - 1, north, east)
        if block == SOLID or (block >= 0 and phase[block] == 0):
            return np.inf
        if block >= 0 and phase[block] == own:
            cost += not is_taken[block]
        elif block >= 0:
            cost += _SHARED if phase[block] < own else _OUT_OF_TURN
        if beneath >= 0 and beneath == block:  # an omitted cell, which goes with the block above
            cost += _OUT_OF_TURN * (is_taken[block] or phase[block] != own)
        elif beneath >= 0 and phase[beneath] != own and phase[beneath] != 0:
            cost += _SHARED if phase[beneath] > own else _OUT_OF_TURN
        if cost >= most:
            break
    return cost


@kernel
def slice_front(
    owner: Array, phase: Array, is_taken: Array, template: Array, bench: int, north: Array, east: Array
) -> tuple[Array, Array]:
    """The blocks of a front's cells in slices, each of which completes a floor. `template` is [(y, x), cell].

    Returns them in order, and for each the cell of the template at which it lies in its *witness*, the floor that it is
    dug from. Blocks with no floor come last. `is_taken` [block] marks those of earlier fronts, and gains these.
    """
    order, witness, size = np.empty(len(north), np.int64), np.full(len(north), NO_FLOOR, np.int64), 0
    for cell in range(len(north)):
        block = owner[bench, north[cell], east[cell]]
        if is_taken[block]:
            continue
        best, least = NO_FLOOR, np.inf
        for step in range(template.shape[1]):
            at = bench, north[cell] - template[0, step], east[cell] - template[1, step]
            cost = _price_floor(owner, phase, is_taken, template, phase[block], at, least)
            if cost < least:
                best, least = step, cost
        if best == NO_FLOOR:
            continue
        top, left = north[cell] - template[0, best], east[cell] - template[1, best]
        for step in range(template.shape[1]):
            other = _owner_at(owner, bench, top + template[0, step], left + template[1, step])
            if other >= 0 and other != block and phase[other] == phase[block] and not is_taken[other]:
                is_taken[other], order[size], witness[size] = True, other, SHARED_FLOOR
                size += 1
        is_taken[block], order[size], witness[size] = True, block, best
        size += 1
    for cell in range(len(north)):
        block = owner[bench, north[cell], east[cell]]
        if not is_taken[block]:
            is_taken[block], order[size] = True, block
            size += 1
    return order, witness


@inline
def _join(root: Array, one: int, other: int) -> bool:
    """Join two sets by Rem's algorithm. Returns whether they were separate."""
    while root[one] != root[other]:
        one, other = (one, other) if root[one] > root[other] else (other, one)
        above, root[one] = root[one], root[other]
        if above == one:
            return True
        one = above
    return False


@kernel
def count_joins(owner: Array, place: Array, phase: Array, order: Array, cell: Array) -> Array:
    """[place in `order`, 2]: how many separate sets of earlier blocks of its phase a block joins face to face.

    The first column counts only on its bench. `place` [block] is the inverse of `order`, and `cell` has (z, y, x).
    """
    joins, flat, solid = np.zeros((len(order), 2), np.int64), np.arange(len(order)), np.arange(len(order))
    for at, block in enumerate(order):
        bench, north, east = cell[block, 0], cell[block, 1], cell[block, 2]
        for up, down, across in ((0, 0, 1), (0, 0, -1), (0, 1, 0), (0, -1, 0), (1, 0, 0)):
            other = _owner_at(owner, bench + up, north + down, east + across) if bench + up < len(owner) else AIR
            if other >= 0 and phase[other] == phase[block] and cell[other, 0] == bench + up and place[other] < at:
                joins[at, 1] += _join(solid, at, place[other])
                if not up:
                    joins[at, 0] += _join(flat, at, place[other])
    return joins
